"""The attack on an auction that cleared by ADMM, by the operator or any one server.

Each round's summed flows are equations in what the nodes inject. An injection, its target and the round's
price then give a marginal cost: one point of a supply curve a round.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gridbid.actors.runtime.tap import Entry
from gridbid.analysis.leakage import inference, replay
from gridbid.analysis.leakage.findings import Finding, scored
from gridbid.analysis.leakage.truth import truth_of
from gridbid.analysis.views import price_unit
from gridbid.core.arrays import Array, IntArray
from gridbid.core.clock import Window
from gridbid.core.errors import InputError
from gridbid.market.privacy.mpc.admm.iteration import Iterate
from gridbid.market.privacy.mpc.admm.parameters import AdmmParameters
from gridbid.market.privacy.mpc.admm.pricing import gap_at_nodes
from gridbid.market.privacy.mpc.session import by_row
from gridbid.market.privacy.settings import SERVERS
from gridbid.simulation.results.result import Result

_QUANTILES = (np.arange(64) + 0.5) / 64  # of a node's size, at which its curve is read


def cleared_by_admm(run: Result, market: str) -> bool:
    masking = run.plan().masked.get(market)
    return masking is not None and isinstance(masking.parameters, AdmmParameters)


def findings(run: Result, entries: Sequence[Entry], market: str) -> list[Finding]:
    """Every bidder is a victim. As in the other attacks, the side knowledge is each one's usual size."""
    parameters = run.plan().masked[market].parameters
    assert isinstance(parameters, AdmmParameters) and parameters.grid is not None
    grid, opened = parameters.grid, _opened(entries, market)
    calls = [call for call in replay.calls(entries, market, list(parameters.spans)) if _whole(call, opened)]
    if not calls:
        raise InputError("its transcript lacks the servers' views", hint="Raise privacy.transcript_mb.")
    heard = [_announced(call) for call in calls]
    truth = truth_of(run, market, parameters.spans, heard)
    share = np.zeros((len(truth.cost), len(parameters.node_bus)))  # of each bidder's units, at each node
    np.add.at(
        share, (parameters.member, parameters.node), 1 / np.bincount(parameters.member)[parameters.member]
    )
    size_mw = share.T @ truth.usual_mw
    points = [each for call in calls for each in _points(parameters, call[:-1], opened[call[0][0].window])]
    by_node = np.array(
        [
            [
                _mean_offer(grid, mw[node], cost[node], size_mw[node, at])
                for at, (mw, cost) in enumerate(points)
            ]
            for node in range(len(size_mw))
        ]
    )
    price, demand_mw = (
        np.concatenate([getattr(call, key) for call in heard]) for key in ("price", "demand_mw")
    )
    supply = inference.through_prices(grid, price, demand_mw, truth.usual_mw.sum(0))
    guesses = {
        ("public", "inverting prices"): inference.median_price(grid, inference.steps_of(supply, 0.0)),
        ("operator", "tracing summed flows"): share @ by_node,
    }
    about = {"market": market, "unit": price_unit(run, market)}
    return [
        row
        for (observer, attack), guess in guesses.items()
        for row in scored(observer, "bids", attack, guess, grid.mean(), truth.price, **about)
    ]


def _opened(entries: Sequence[Entry], market: str) -> dict[Window, list[IntArray]]:
    """Each round's [sum, 1, period], which its job opens last. Of a day played twice, the last counts."""
    found: dict[Window, list[IntArray]] = {}
    rounds: list[IntArray] = []
    for entry in entries:
        if (entry.market, entry.group) != (market, SERVERS[0]):
            continue
        if entry.public["job"] == "flows":
            rounds.append([values for name, values in entry.answer.items() if name.startswith("opened_")][-1])
        else:
            found[entry.window], rounds = rounds, []
    return found


def _whole(call: list[list[Entry]], opened: dict[Window, list[IntArray]]) -> bool:
    """A server's transcript may be full before the operator's, and a fault may have cut a call short."""
    return "award" in call[-1][0].public and len(opened.get(call[0][0].window, ())) >= len(call) - 1


def _announced(call: list[list[Entry]]) -> replay.Heard:
    opening, award = call[0][0], call[-1][0]
    return replay.Heard(
        opening.window, opening.public["call"]["demand_mw"][0], award.public["award"]["price"][0]
    )


def _points(
    parameters: AdmmParameters, rounds: list[list[Entry]], sums: list[IntArray]
) -> Iterator[tuple[Array, Array]]:
    """For each period, [node, round]: what the node injected, and its bidders' mean marginal cost there.

    With fewer sums than nodes, it takes the injections that lie nearest to the targets.
    """
    first_row, rows_at = np.unique(parameters.node, return_index=True)[1], parameters.rows_at
    opening = rounds[0][0].public
    iterate, found = Iterate(opening["start_price"], opening["penalty"] / rows_at), []
    gap_mw = None
    for exchange, opened in zip(rounds, sums[-len(rounds) :], strict=True):
        public = exchange[0].public
        price = np.concatenate([by_row(entry.own["price"]) for entry in exchange])[first_row]
        if gap_mw is not None:
            iterate.advance(gap_mw, public["age"])
        target_mw = iterate.aim(price, public["penalty"] / rows_at, public["age"])
        gap_mw = gap_at_nodes(parameters, opened[:-1], target_mw) * public["open"]
        found.append([target_mw + gap_mw, price - iterate.penalty * gap_mw])
    still, by_period = (
        np.array([each[0].public["open"][0] for each in rounds]).T,
        np.array(found)[..., 0, :].T,
    )
    for kept, own in zip(still, by_period, strict=True):
        yield own[:, 0, kept], own[:, 1, kept]


def _mean_offer(grid: Array, mw: Array, cost: Array, size_mw: float) -> float:
    """The mean price of a rising curve through these points, from nothing to the size.

    Where a node sold nothing or its most, a point only bounds its price, which then lies between that bound
    and the cap or the floor. Beyond its other points, the curve goes on as it went between them.
    """
    most_mw = max(mw.max(), size_mw)
    crumb_mw = 1e-4 * most_mw
    at_most = mw >= mw.max() - crumb_mw
    full = at_most & (mw.max() >= size_mw - crumb_mw or np.ptp(cost[at_most]) > 1e-3 * np.ptp(grid))
    idle = mw <= crumb_mw
    high = cost[full & ~idle].min(initial=grid[-1])
    low = min(cost[idle].max(initial=grid[0]), high)
    if not (inside := ~idle & ~full).any():
        return float(np.clip((low + high) / 2, grid[0], grid[-1]))
    mw, cost = np.sort(mw[inside]), np.sort(cost[inside])
    slope = np.ptp(cost) / np.ptp(mw) if np.ptp(mw) > crumb_mw else 0.0
    at_mw = _QUANTILES * (size_mw if not (full & ~idle).any() else most_mw)
    curve = np.interp(at_mw, mw, cost) + slope * (at_mw - at_mw.clip(mw[0], mw[-1]))
    return float(curve.clip(low, high).clip(grid[0], grid[-1]).mean())
