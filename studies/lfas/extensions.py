"""Two questions that Behi et al. do not ask, so they judge no claim."""

from gridbid.analysis.intervals import mean
from gridbid.analysis.report.blocks import table
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.lfas.cases import case, estimate, lfas_run


def divided(ctx: Context) -> Findings:
    expert = case(ctx, lfas_run(ctx, fidelity="recommended"))
    ours = case(ctx, lfas_run(ctx, fidelity="recommended", policy="divided"))
    money = expert.currency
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
    text = (
        "Each day a linear programme divides the battery, on forecasts from past days alone. This uses the "
        "recommended model, since unpaid called energy would flatter the division. The paper calls its rule "
        "simple but effective, and does not claim that none is better."
    )
    return Findings([], [table("Expert and divided", rows)], text)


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
