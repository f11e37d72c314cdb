"""ADMM on meshed grids, beside the exact clearing of the very same bids.

`python -m benchmarks.admm` prints its rounds, its gap and its leakage. The PGLib cases are read from the
folder GRIDBID_DATA, as in the tests, and are left out without it.
"""

import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gridbid
from benchmarks.harness import ROOT, Row
from gridbid.analysis.views import dense
from gridbid.market.book import Book
from gridbid.market.clearing.rules import Uniform
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.check import make_plan

DAYS, PERIODS = 2, 24
LOAD = 0.8 + 0.2 * np.sin(np.linspace(0, 2 * np.pi, PERIODS, endpoint=False))
CASES = ("case5_pjm", "case30_ieee", "case118_ieee")
HEADS = (
    "Grid", "Bidders", "Sums", "Rounds: mean, most", "Unconverged", "Cost", "Price", "Award", "Overload",
    "Leakage: public, operator",
)  # fmt: skip


def scenarios() -> Iterator[tuple[str, Any]]:
    """The preset's learners bid sloped lines. On a case, each generator bids flat at a random markup."""
    from gridbid.readers.matpower import read_case

    yield "two-layer", "two-layer"
    for name in CASES:
        file = Path(
            os.environ.get("GRIDBID_DATA", ROOT.parent / "shared" / "data"), "pglib", f"pglib_opf_{name}.m"
        )
        if file.exists():
            demand_mw = (read_case(file).load_mw.sum() * LOAD).tolist()
            market = {"network": True, "price_cap": 300, "demand_mw": demand_mw}
            firms = {"kind": "portfolio", "members_from": "grid", "learner": "random", "max_markup": 1.0}
            yield (
                name,
                {"grid": {"case": str(file)}, "markets": {"em": market}, "participants": {"firms": firms}},
            )


def recorded(run: Any) -> tuple[Book, np.ndarray]:
    """The run's bids as one book whose replicas are its days, and each bidder's award."""
    plan, columns = run.plan(), ("price", "quantity_mw", "slope", "award_mw")
    settings, when = plan.scenario.markets["em"], {"day": range(DAYS), "period": range(PERIODS)}
    frames = {group: run.private(group, "bids").query("market == 'em'") for group in settings.bidders}
    blocks = range(max(frame.block.max() for frame in frames.values()) + 1)
    price, quantity_mw, slope, award_mw = (
        np.nan_to_num(
            np.concatenate(
                [
                    dense(frame, name, member=range(plan.groups[group].size), **when, block=blocks)
                    for group, frame in frames.items()
                ]
            )
        )
        for name in columns
    )
    bus = np.concatenate([plan.roster(group).bus for group in settings.bidders])
    demand_mw = np.tile(settings.demand_mw, (DAYS, 1))
    return Book(price, quantity_mw, demand_mw, settings.price_cap, slope, bus, backstop=True), award_mw


def cost(book: Book, award_mw: np.ndarray) -> np.ndarray:
    """[day, period]: what the awards were bid at. Demand that they leave unmet counts at the cap."""
    short_mw = (book.demand_mw - award_mw.sum((0, 3))).clip(0)
    return (award_mw * (book.price + book.slope * award_mw / 2)).sum((0, 3)) + book.price_cap * short_mw


def gaps(run: Any) -> list[str]:
    """The median and the worst auction's, as shares of its demand's bill, its mean price, and its demand."""
    (book, award_mw), grid = recorded(run), run.plan().grid
    exact, when = Uniform(grid=grid).clear(book), {"day": range(DAYS), "period": range(PERIODS)}
    price = dense(run.public("nodal_prices"), "price", **when, bus=range(len(grid.buses)))
    flow_mw = dense(run.public("flows"), "flow_mw", **when, line=range(len(grid.limit_mw)))
    low_mw, high_mw = grid.flow_range_mw
    shares = (
        np.abs(cost(book, award_mw) - cost(book, exact.award_mw)) / exact.demand_payment,
        np.abs(price - exact.price).max(2) / exact.price.mean(2),
        np.abs((award_mw - exact.award_mw).sum(3)).max(0) / book.demand_mw,
        np.maximum(flow_mw - high_mw, low_mw - flow_mw).clip(0).max(2) / book.demand_mw,
    )
    return [f"{np.median(each):.0e}, {each.max():.0e}" for each in shares]


def cells(scenario: Any, folder: Path) -> list[str]:
    overrides = {"days": DAYS, "replicas": 1, "privacy.mode": "mpc", "privacy.transcript": True}
    run = gridbid.run(scenario, folder, overrides=overrides, placement="inline", report=False, progress=False)
    admm, parameters = run.summary["privacy"]["admm"]["em"], run.plan().masked["em"].parameters
    leakage = gridbid.audit(run, market="em", report=False).summary["leakage"]
    removed = {
        row["attack"]: 1 - row["error"] / row["baseline_error"] for row in leakage if row["target"] == "bids"
    }
    return [
        f"{len(parameters.node)} at {len(parameters.node_bus)} buses",
        str(len(parameters.factors)),
        f"{admm['mean_rounds']:.0f}, {admm['most_rounds']}",
        f"{admm['unconverged']} of {admm['auctions']}",
        *gaps(run),
        f"{removed['inverting prices']:.0%}, {removed['tracing summed flows']:.0%}",
    ]


def day_seconds(scenario: Any, mode: str) -> float:
    stepper = Stepper(make_plan(scenario, {"days": DAYS, "replicas": 1, "privacy.mode": mode}))
    stepper.reset(days=0)
    stepper.play(range(1))  # compiles, and agrees keys
    started = time.process_time()
    stepper.play(range(1, DAYS))
    return (time.process_time() - started) / (DAYS - 1)


def measure() -> list[Row]:
    with warnings.catch_warnings(action="ignore", category=gridbid.InputWarning):
        return [
            Row(
                f"ADMM on shares, {name}",
                "days/s",
                1 / day_seconds(each, "mpc"),
                "sealed",
                1 / day_seconds(each, "sealed"),
            )
            for name, each in scenarios()
            if name in CASES  # sealed, the preset has other rules inside its VPPs
        ]


def main() -> None:
    warnings.simplefilter("ignore")
    print("|", " | ".join(HEADS), "|\n" + "|---" * len(HEADS) + "|")
    for name, scenario in scenarios():
        with tempfile.TemporaryDirectory() as folder:
            print("|", " | ".join([name, *cells(scenario, Path(folder, "run"))]), "|", flush=True)


if __name__ == "__main__":
    main()
