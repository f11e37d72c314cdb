"""Repeats the experiments of Behi et al. on a VPP that follows load in Western Australia."""

import time
from typing import Any

import numpy as np

from gridbid.actors.participants.lfas.planning import export_price, import_price
from gridbid.actors.participants.lfas.settings import VppSettings
from gridbid.analysis.finance import member_settings
from gridbid.analysis.intervals import exact, mean
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import table
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import Array
from gridbid.core.settings import validate
from gridbid.market.load_following.control import commands
from gridbid.policies.planning.lfas_plans import PLANNERS, DayForecast, Planner
from gridbid.simulation.results.result import Result
from gridbid.studies.framework.claims import Claim, above, at_least, at_most, between, near
from gridbid.studies.framework.study import Context, Experiment, Findings, Study
from gridbid.studies.lfas.cases import ENERGY_ONLY, case, energy_run, estimate, lfas_run, profit
from gridbid.studies.lfas.money import enablement, life, parts, returns, spread

ASSUMED = "It rests on the fitted consumption, the assumed hours and network tariff, and the load's shape."


def gamification(ctx: Context) -> Findings:
    off: dict[str, Any] = {"shifting__participation": 0.0}
    pairs = {
        "With LFAS": (lfas_run(ctx), lfas_run(ctx, **off)),
        ENERGY_ONLY: (energy_run(ctx), energy_run(ctx, **off)),
        "With LFAS, fivefold load": (lfas_run(ctx, load_scale=5), lfas_run(ctx, load_scale=5, **off)),
    }
    appraised = {key: [case(ctx, run) for run in pair] for key, pair in pairs.items()}
    gains = {key: (profit(on) - profit(without)) / 1e3 for key, (on, without) in appraised.items()}
    on, without = appraised["With LFAS"]
    money, what = f"{on.currency} k", "gain in NPV before capital"
    claims = [
        Claim(
            f"Gamification adds {paper} k {when}",
            paper,
            estimate(gains[key]),
            near(paper, 0.25),
            what,
            money,
            "Sec. 4.5",
            calibration=True,
            note=ASSUMED,
        )
        for key, paper, when in zip(
            gains, (80, 54, 220), ("with LFAS", "with energy only", "at fivefold load"), strict=True
        )
    ]
    sooner = without.measures["payback_years"] - on.measures["payback_years"]
    claims += [
        Claim(
            "It is worth more with LFAS than with energy only",
            26,
            estimate(gains["With LFAS"] - gains[ENERGY_ONLY]),
            above(0),
            "gap between the gains",
            money,
            "Fig. 8",
        ),
        Claim(
            "It shortens the payback by a fraction of a year",
            "a fraction",
            estimate(sooner),
            between(1e-6, 1),
            "shortening, with LFAS",
            "years",
            "Fig. 9",
        ),
    ]
    series = {"Measured": [estimate(each) for each in gains.values()], "Paper": [80, 54, 220]}
    chart = charts.bars("What gamification adds", Axis("Case", None), Axis("NPV", money), list(gains), series)
    return Findings(claims, [chart], "Each case with and without load shifting, on the same control signals.")


def optimiser(ctx: Context) -> Findings:
    runs = {policy: energy_run(ctx, policy) for policy in ("energy-rule", "energy-lp")}
    rule, best = (_trading_cash(run) for run in runs.values())
    idle = _trading_cash(energy_run(ctx, "expert"))  # with no LFAS market it leaves the battery alone
    yearly = [case(ctx, run).measures["yearly_cash"][0] for run in runs.values()]
    forecasts, planners = _forecasts(runs["energy-rule"])
    seconds = np.array(
        [[_seconds(planner, forecasts) for planner in planners] for _ in range(ctx.size(3, quick=2))]
    )
    missed = 100 * (best - rule).sum() / (best - idle).sum()
    note = "The paper's rule is in another publication, so this is ours."
    claims = [
        Claim(
            "The fast rule's yearly profit is within 2.7% of the optimiser's",
            2.7,
            exact(100 * (1 - yearly[0] / yearly[1])),
            at_most(2.7),
            "shortfall in operating cash",
            "%",
            "Fig. 13",
            calibration=True,
            note=f"{note} Of what the battery itself can earn, the rule misses {missed:.1f}%.",
        ),
        Claim(
            "Its daily error averages 2.7%",
            2.7,
            exact(100 * np.mean(np.abs(best - rule) / np.abs(best))),
            at_most(2.7),
            "mean gap in a day's cash, without fixed revenue",
            "%",
            "Fig. 12",
            calibration=True,
            note=note,
        ),
        Claim(
            "It is 1435 times faster",
            1435,
            mean(seconds[:, 1] / seconds[:, 0]),
            at_least(1435 / 2),
            "CPU time to plan every day, optimiser over rule",
            "times",
            "Table 3",
            note="With box uncertainty the robust problem is an ordinary linear programme.",
        ),
    ]
    money = case(ctx, runs["energy-lp"]).currency
    rows = {"Policy": ["Rule", "Robust LP"], f"Operating cash ({money} a year)": yearly}
    rows[f"The battery's part ({money} a year)"] = [365 * (each - idle).mean() for each in (rule, best)]
    rows[f"Seconds to plan {len(forecasts)} days"] = seconds.mean(0)
    axes = Axis("Robust LP", f"{money} a day"), Axis("Rule", f"{money} a day")
    chart = charts.scatter("What the battery adds each day", *axes, {"Days": (best - idle, rule - idle)})
    return Findings(
        claims, [table("Rule and optimiser", rows), chart], "Energy only. Both plan on the day's worst case."
    )


def _trading_cash(run: Result) -> Array:
    daily = run.private("vpp")
    return (daily.profit - daily.cash_other_revenue - daily.cash_capacity_credit).to_numpy()


def _forecasts(run: Result) -> tuple[list[DayForecast], list[Planner]]:
    """The run's own days, from its records."""
    settings = validate(VppSettings, member_settings(run, "vpp", 0))
    battery, prices = run.private("vpp", "battery"), run.prices
    periods = battery.period.nunique()
    site_mw, price = (column.to_numpy().reshape(-1, periods) for column in (battery.site_mw, prices.price))
    network = 1000 * (1 + settings.network_margin) * settings.network.rates_per_kwh(1440 // periods)
    rest = np.zeros((periods, 2)), commands(0, "printed"), settings.battery.initial_mwh, 24 / periods
    forecasts = [
        DayForecast(site, export_price(settings, day), import_price(settings, day, network), *rest)
        for site, day in zip(site_mw, price[-len(site_mw) :], strict=True)
    ]
    return forecasts, [PLANNERS[name](settings.battery.physics) for name in ("energy-rule", "energy-lp")]


def _seconds(planner: Planner, forecasts: list[DayForecast]) -> float:
    started = time.process_time()
    for forecast in forecasts:
        planner.plan(forecast)
    return max(time.process_time() - started, 1e-6)


def divided(ctx: Context) -> Findings:
    dedicated = lfas_run(ctx, fidelity="recommended")
    expert, data = case(ctx, dedicated), dedicated.scenario["data"]
    ours = case(ctx, lfas_run(ctx, fidelity="recommended", policy="divided"))
    money, cash = expert.currency, [each.measures["yearly_cash"] for each in (expert, ours)]
    claim = Claim(
        "Dedicating the battery to LFAS is the best use of it",
        "optimal",
        estimate(cash[1] - cash[0]),
        at_most(0),
        "gain in operating cash from dividing it, a year",
        money,
        "Sec. 1.2 and 3",
        calibration=not (data["prices"] or data["lfas_prices"]),
        note="In the recommended model: unpaid called energy would flatter the division.",
    )
    columns = {
        f"Operating cash ({money} a year)": "yearly_cash",
        f"NPV ({money})": "npv",
        "Throughput (MWh a year)": "throughput_mwh",
    }
    rows = [
        {"Policy": key} | {column: estimate(each.measures[what]) for column, what in columns.items()}
        for key, each in (("Expert", expert), ("Divided", ours))
    ]
    rows.append(
        {"Policy": "Gain"}
        | {column: estimate(ours.measures[what] - expert.measures[what]) for column, what in columns.items()}
    )
    text = "Each day a linear programme divides the battery, on forecasts from past days alone."
    return Findings([claim], [table("Expert and divided", rows)], text)


def auction(ctx: Context) -> Findings:
    settings = {"markets.lfas.mode": "auction", "participants.rivals.enabled": True}
    days, replicas, rows = ctx.size(28, quick=2), ctx.size(20, quick=4), []
    for asked in (0, 45, 55, 65):
        offer = {"participants.vpp.offer_price": asked, "record.detail_days": days}
        run = ctx.run(settings | offer, fidelity="recommended", days=days, replicas=replicas)
        offers, money = (
            run.private("vpp", "lfas_offers").groupby("replica").sum(numeric_only=True),
            run.scenario["currency"],
        )
        daily = run.private("vpp").groupby("replica").mean(numeric_only=True)
        rows.append(
            {
                f"Offer ({money} a MW and hour)": asked,
                "Enabled (% of offered)": mean(100 * offers.award_mw / offers.quantity_mw),
                f"Mean price up ({money})": run.summary["markets"]["lfas_up"]["mean_price"],
                f"LFAS revenue ({money} a day)": mean(daily.cash_lfas_up + daily.cash_lfas_down),
            }
        )
    text = "Enablement follows from the VPP's offer here, against made-up rivals."
    return Findings([], [table("Enablement by offer price", rows)], text)


STUDY = Study(
    "Load following in Western Australia",
    paper="Behi et al., A Robust Participation in the Load Following Ancillary Service and Energy "
    "Markets for a Virtual Power Plant in Western Australia",
    experiments=[
        Experiment("enablement", "Does profit rise with enablement, and beat energy only?", enablement),
        Experiment("returns", "How soon does it pay back?", returns),
        Experiment("parts", "Where does the money come from and go?", parts),
        Experiment("life", "How long does the battery last?", life),
        Experiment("gamification", "What is load shifting worth?", gamification),
        Experiment("spread", "How much do Monte Carlo years differ?", spread),
        Experiment("optimiser", "Is a fast rule as good as the robust optimiser?", optimiser),
        Experiment("divided", "Can a policy beat the expert rule?", divided),
        Experiment("auction", "What if enablement follows from the bids?", auction),
    ],
    departures=[
        "The paper's homes, PV and prices are not published. Without data files, ours are synthetic.",
        "Capital, LFAS price, consumption, capacity credit and a fixed revenue are fitted to its results.",
        "Margins, network tariff, fees, upkeep and the hours of load shifting are assumed.",
        "Eq 10 creates energy as the battery charges. Here all loss is on discharge, as in eq 8.",
        "Eq 5 makes imports negative, so that buying would earn. Imports cost.",
        "Under eq 11 profit cannot fall with enablement. Here a bid earns only if a command comes.",
        "The energy-only rule and optimiser are ours, since the paper describes neither.",
        "Every year repeats the simulated one, and the capital is charged once, in year 0.",
    ],
)
