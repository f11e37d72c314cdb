"""The storage study's experiments on learning: Fig. 3, Table III, our own set-up and the forecasters."""

from datetime import timedelta
from typing import Any, get_args

import numpy as np

from gridbid.analysis.intervals import Estimate, exact, mean, paired_difference
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.sections.storage import member_charts, week_charts
from gridbid.market.posted import price_series
from gridbid.policies.deep.settings import Algorithm
from gridbid.policies.forecasting.price_median import median_forecast, usual_by_day
from gridbid.studies.framework.claims import Claim, above, at_least, near
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.storage.cases import Lab
from gridbid.training.page import learning_curves
from gridbid.training.tasks.base import SeedResult

COMPARED: tuple[Algorithm, ...] = ("cnepr-td3", "td3")
JANUARY, MONTH_DAYS = 184, 31  # days after 1 July
PAPER_PROFIT = {0: 1086.48, JANUARY: 1435.60}  # Table III, CNEPR-TD3


def _paper_policies(lab: Lab) -> dict[str, list[SeedResult]]:
    return {name.upper(): lab.trained({}, lab.budget.seeds, name) for name in get_args(Algorithm)}


def _extended_policies(lab: Lab) -> dict[str, list[SeedResult]]:
    return {name.upper(): lab.trained({}, lab.budget.seeds, name, "recommended") for name in COMPARED}


def _tested(policies: list[SeedResult], figure: str) -> np.ndarray:
    return np.array([each.test[figure] for each in policies])


def learners(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    task, policies, unit = lab.task({}), _paper_policies(lab), f"{lab.money} a day"

    def lead(first: str, second: str, among: dict[str, list[SeedResult]] = policies) -> Estimate:
        return paired_difference(
            *(lab.households * _tested(among[name], "objective") for name in (first, second))
        )

    shared: dict[str, Any] = {
        "measure": "lead in eq. 27 on the test episodes",
        "unit": unit,
        "source": "Fig. 3",
    }
    claims = [
        *(
            Claim(
                f"CNEPR-TD3 gains over 500 a day on {name}",
                500,
                lead("CNEPR-TD3", name),
                at_least(500),
                **shared,
            )
            for name in ("MEPR-TD3", "MLEPR-TD3")
        ),
        Claim(
            "CNEPR-TD3 beats plain TD3",
            "higher",
            lead("CNEPR-TD3", "TD3"),
            above(0),
            recommended=lead("CNEPR-TD3", "TD3", _extended_policies(lab)),
            **shared,
        ),
        Claim("TD3 beats DDPG", "higher", lead("TD3", "DDPG"), above(0), **shared),
    ]
    rows = [
        {
            "Learner": name,
            "Seeds": len(seeds),
            f"Objective ({unit})": mean(lab.households * _tested(seeds, "objective")),
            f"Arbitrage a member ({unit})": mean(_tested(seeds, "arbitrage")),
        }
        for name, seeds in policies.items()
    ]
    references = task.references["test"]
    caption = "Arbitrage by the rule is {rule:.2f}, and with perfect foresight {bound:.2f}.".format(
        **references
    )
    blocks: list[Block] = [
        learning_curves("The five learners: eq. 27", task, policies, "objective"),
        learning_curves("The five learners: arbitrage", task, policies),
        table("The five learners on the test episodes", rows, caption),
    ]
    text = (
        f"The paper's state, action and reward, for {lab.budget.paper_updates:,} updates. An episode is "
        f"{task.settings.episode_days} days: a trial, matching, operation and any rebuilding."
    )
    return Findings(claims, blocks, text)


def profits(ctx: Context) -> Findings:
    lab, unit = Lab.of(ctx), f"{Lab.of(ctx).money} a day"
    days = min(MONTH_DAYS, lab.days)
    starts = [start for start in ctx.size([0, JANUARY], [0]) if start + days <= lab.days]
    months = {start: f"{lab.start + timedelta(days=start):%B %Y}" for start in starts}
    rows, found = [], {}
    for name, policies in _paper_policies(lab).items():
        runs = lab.runs(policies, {}, days, starts)
        for replica, (start, month) in enumerate(months.items()):
            found[name, start] = each = lab.summaries(runs, replica=replica)
            rows.append(
                {
                    "Month": month,
                    "Learner": name,
                    "Bill reduction": mean(each.bill_reduction),
                    "Like for like": mean(each.like_for_like),
                    "A member's share": mean(each.profit_share),
                    "Provider's profit": mean(each.provider_profit),
                }
            )
    first = found["CNEPR-TD3", 0]
    shared: dict[str, Any] = {"unit": unit, "source": "Table III"}
    claims = [
        Claim(
            f"The provider's profit in {month}",
            paper := PAPER_PROFIT[start],
            mean(found["CNEPR-TD3", start].provider_profit),
            near(paper, 0.25),
            "with CNEPR-TD3",
            **shared,
        )
        for start, month in months.items()
    ]
    claims += [
        Claim(
            f"A member's bill reduction in {months[0]}",
            1.56,
            mean(first.bill_reduction),
            near(1.56, 0.25),
            "against the paper's baseline",
            **shared,
        ),
        Claim(
            f"Members' bills fall in {months[0]}",
            "they fall",
            mean(first.like_for_like),
            above(0),
            "like for like, with feed-in revenue",
            **shared,
        ),
    ]
    rows.sort(key=lambda row: list(months.values()).index(str(row["Month"])))
    text = "Each month begins with a trial. As in the paper, its days include some that were trained on."
    return Findings(claims, [table("Table III: profit by learner", rows, f"In {unit}.")], text)


def extended(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    task, policies = lab.task({}, "recommended"), _extended_policies(lab)
    rule, bound = (task.references["test"][key] for key in ("rule", "bound"))
    earned = {name: mean(_tested(seeds, "arbitrage")) for name, seeds in policies.items()}
    arbitrage = {name: _tested(seeds, "arbitrage") for name, seeds in policies.items()}
    earned["CNEPR-TD3 less TD3"] = paired_difference(arbitrage["CNEPR-TD3"], arbitrage["TD3"])
    earned |= {
        "Threshold rule": exact(rule),
        "Perfect foresight": exact(bound),
    }
    rows = {
        "Policy": list(earned),
        f"{lab.money} a day": list(earned.values()),
        "% of the rule": [each.scaled(100 / rule) for each in earned.values()],
        "% of foresight": [each.scaled(100 / bound) for each in earned.values()],
    }
    best = max(policies["TD3"], key=lambda each: each.validation_score)
    (run,) = lab.runs([best], {}, min(lab.days, ctx.size(lab.days, 28)), fidelity="recommended")
    blocks: list[Block] = [
        learning_curves("The extended set-up", task, policies),
        table(
            "The extended set-up on the test weeks",
            rows,
            f"Arbitrage a member, over {len(policies['TD3'])} seeds.",
        ),
        *week_charts(run, lab.provider),
        *member_charts(run, lab.provider),
    ]
    text = (
        f"The default set-up sees prices and the hour too. It has {lab.budget.extended_updates:,} updates. "
        "The week, the membership and the gains are those of the TD3 seed that did best in validation."
    )
    return Findings((), blocks, text)


def forecasters(ctx: Context) -> Findings:
    from gridbid.policies.forecasting.price_ctsgan import FIRST_FIT_DAYS, ctsgan_forecast

    lab = Lab.of(ctx)
    task = lab.task({})
    series, scale = price_series(task.market, task.plan.inputs), task.provider.typical_price
    price, first = series.price, max(series.past_days, FIRST_FIT_DAYS)
    forecasts = {
        "Seasonal median": median_forecast(usual_by_day(price, scale), price, scale),
        "CTSGAN": ctsgan_forecast(price, scale, series.past_days),
        "The present price": price,
    }
    week, errors = 7 * price.shape[1], {}
    for name, forecast in forecasts.items():
        error = np.abs(forecast[first:].ravel()[:-1] - price[first:].ravel()[1:])
        errors[name] = error[: len(error) // week * week].reshape(-1, week).mean(1)
    rows = {
        "Forecaster": list(errors),
        f"Mean absolute error ({lab.money}/MWh)": [float(each.mean()) for each in errors.values()],
        "Less the median's": [paired_difference(each, errors["Seasonal median"]) for each in errors.values()],
    }
    caption = (
        f"Intervals are over {len(errors['CTSGAN'])} weeks, taken as independent, for one seed of CTSGAN."
    )
    text = "Each forecasts the next period's price. CTSGAN is scored only on days after those of its fit."
    return Findings((), [table("Forecast errors", rows, caption)], text)
