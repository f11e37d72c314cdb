"""Section 4.3 and Fig. 7 of Zhu et al.: the reserve price against changes in load."""

import numpy as np

from gridbid.analysis.intervals import Estimate, paired_difference
from gridbid.analysis.report.charts import Axis
from gridbid.studies.alliances.cases import Cases, both_cases, lacking, mean_over
from gridbid.studies.alliances.whole_day import (
    STRONG,
    by_hour,
    by_reading,
    claim,
    described,
    follows_demand,
    rise,
    run_of,
    unchanged,
)
from gridbid.studies.framework.claims import above
from gridbid.studies.framework.study import Context, Findings


def reserve(ctx: Context) -> Findings:
    if missing := lacking(ctx, "reserve"):
        return missing
    main = both_cases(ctx)[0]
    market, runs = str(main.reserve), [run_of(main)]
    claims = [
        claim(
            main,
            runs,
            "The reserve price is strongly correlated with changes in load",
            lambda cases: follows_demand(cases, market),
            market,
            paper="strongly",
            holds_if=STRONG,
            measure="r over the hours",
            source="sections 4.3 and 5, Fig. 7",
        ),
        claim(
            main,
            runs,
            "The reserve price peaks when load changes most",
            _peaks,
            market,
            paper="hours 9 and 12",
            holds_if=above(0),
            measure="price in the two hours of greatest change, less that in the dearest other two",
            unit=main.per_mwh,
            source="section 4.3, Fig. 7",
        ),
        claim(
            main,
            runs,
            "The reserve market hardly moves the energy price",
            _effect_on_energy,
            paper="not significantly",
            holds_if=unchanged(main, main.energy),
            measure="rise of the day's mean price",
            unit=main.per_mwh,
            source="section 4.3",
            control=None,
            note="The claim is of no effect, and the run without reserve is its control.",
        ),
    ]
    blocks = [
        by_reading(main, "Fig. 7: the reserve price, under each reading", market),
        by_hour(main, "The need for reserve", Axis("Need", "MW"), {"need": main.demand_mw(market)}),
    ]
    return Findings(claims, blocks, described(main, "uncertainty or the carbon market"))


def _peaks(cases: Cases) -> Estimate:
    prices = cases.prices(run_of(cases), cases.reserve)
    sharpest = np.argsort(-cases.demand_mw(str(cases.reserve)))[:2]
    dearest = [period for period in np.argsort(-mean_over(prices.T)) if period not in sharpest][:2]
    return paired_difference(mean_over(prices[:, sharpest]), mean_over(prices[:, dearest]))


def _effect_on_energy(cases: Cases) -> Estimate:
    """With no reserve market there is nothing to set aside for."""
    alone = cases.without(cases.reserve) | cases.members(reserve_set_aside=0)
    return rise(cases, cases.energy, run_of(cases), run_of(cases, **alone))
