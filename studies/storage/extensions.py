"""What we add to the paper: our own set-up, the forecasters, and terms that suit both sides."""

import numpy as np

from gridbid.analysis.intervals import exact, mean, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.report.sections.storage import member_charts, week_charts
from gridbid.analysis.storage import storage_summary
from gridbid.market.posted import price_series
from gridbid.policies.deep.settings import Algorithm
from gridbid.policies.forecasting.price_median import median_forecast, usual_by_day
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.storage.cases import Lab, tested
from gridbid.training.page import learning_curves

COMPARED: tuple[Algorithm, ...] = ("cnepr-td3", "td3")


def extended(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    task = lab.task({}, "recommended")
    policies = {name.upper(): lab.trained({}, name, lab.budget.seeds, "recommended") for name in COMPARED}
    rule, bound = (task.references["test"][key] for key in ("rule", "bound"))
    earned = {name: mean(tested(seeds, "arbitrage")) for name, seeds in policies.items()}
    arbitrage = {name: tested(seeds, "arbitrage") for name, seeds in policies.items()}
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
    (run,) = lab.runs([best.weights], {}, min(lab.days, ctx.size(lab.days, 28)), fidelity="recommended")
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
        f"The default set-up sees prices and the hour too. It has {lab.updates(task):,} updates. "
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


def mutual_gain(ctx: Context) -> Findings:
    """A one-dimensional search: a coarse grid, then halving steps around its best."""
    lab, found = Lab.of(ctx), {}
    days = min(lab.days, ctx.size(lab.days, 14))
    matching = {"enabled": True, "test": "like-for-like", "trial_days": days, "rebuild": False}
    shared = {f"service.matching.{key}": value for key, value in matching.items()} | {"record.detail_days": 0}

    def best_of(values: list[float]) -> float:
        variants = {
            value: lab.keys(
                shared | {"provider.deposit_coefficient": value, "provider.withdrawal_coefficient": 1}
            )
            for value in (round(each, 4) for each in values if each >= 1)
        }
        for value, run in ctx.run_each(variants, fidelity="recommended", days=2 * days, replicas=1).items():
            found[value] = storage_summary(run, lab.provider, range(days, 2 * days)).iloc[0]
        return max(found, key=lambda value: found[value].provider_profit)

    best = best_of(np.linspace(1, 1.8, 5).tolist())
    for step in ctx.size((0.1, 0.05, 0.025), (0.1,)):
        best = best_of([best - step, best + step])
    values, there = sorted(found), found[best]
    labels = {"members": "Members", "provider_profit": "Provider's profit", "like_for_like": "Like for like"}
    labels |= {"bill_reduction": "Bill reduction", "profit_share": "A member's share"}
    rows = {"Deposit coefficient": [f"{value:g}" for value in values]}
    rows |= {label: [found[value][name] for value in values] for name, label in labels.items()}
    axes = Axis("Deposit coefficient", None), Axis("Provider's profit", f"{lab.money} a day")
    blocks: list[Block] = [
        charts.lines("The provider's profit", *axes, {"Profit": rows["Provider's profit"]}, at=values),
        table("The search for the deposit coefficient", rows, f"Money is in {lab.money} a day."),
    ]
    verdict = "No coefficient lets both sides gain."
    if there.provider_profit > 0 and there.like_for_like > 0:
        verdict = (
            f"Both sides gain at {best:g}: the provider earns {there.provider_profit:,.0f} {lab.money} "
            f"a day, and {there.members:,.0f} homes save {there.like_for_like:.2f} each, before their share."
        )
    text = (
        f"The rule trades at a fixed deposit coefficient. After a trial of {days} days only the homes "
        f"whose bill is no worse, like for like, stay for {days} more, which are scored. Data that ends "
        f"sooner repeats. {verdict}"
    )
    return Findings((), blocks, text)
