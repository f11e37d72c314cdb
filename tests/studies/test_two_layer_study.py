from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

from gridbid.analysis.equilibrium.lines import gains
from gridbid.analysis.intervals import exact
from gridbid.analysis.two_layer import Layer, settled
from gridbid.policies.forecasting import forecast_errors
from gridbid.simulation.scenario.file import preset_table
from gridbid.studies.framework.claims import Claim, above
from gridbid.studies.framework.study import Context
from gridbid.studies.two_layer import study
from gridbid.studies.two_layer.cases import SUMMED, Games, untested_unless_met
from gridbid.studies.two_layer.forecasts import errors


def test_a_quote_settles_when_it_enters_its_last_band():
    rounds = np.arange(60)
    quotes = np.array([np.maximum(300 - 30.0 * rounds, 30), 100 + 30 * (rounds % 2), np.full(60, np.nan)])
    quote = quotes.T[None, None]
    layer = Layer("em", None, ["g"], ["a"], range(60), 1000.0, quote, quote, quote, quote[0])
    np.testing.assert_array_equal(layer.settled_rounds(), [[[10, np.inf, np.nan]]])
    assert np.ravel(settled([layer])).tolist() == [np.inf, 0.5]


@pytest.mark.parametrize(("measured", "verdict"), [(1, "holds"), (-1, "unclear")])
def test_a_test_stricter_than_the_paper_cannot_fail_it(measured, verdict):
    assert untested_unless_met(Claim("", "", exact(measured), above(0)), "Ours.").verdict == verdict


@pytest.fixture(scope="module")
def ctx(tmp_path_factory):
    small = {"learners.swarm.steps": 0, "learners.swarm.scenarios": 2, "learners.genetic.generations": 1}
    scenario = deepcopy(preset_table("two-layer"))
    scenario["paper"]["markets"]["em"] |= {"population": 4, "generations": 2}
    ctx = Context(scenario, tmp_path_factory.mktemp("study"), small, quick=True, placement="inline")
    cases = Games.of(ctx)
    cases.by_round = cases.short = cases.brief = 2
    return ctx


@pytest.mark.slow
def test_every_experiment_runs_and_redraws_the_papers_figures(ctx):
    found = {experiment.name: experiment.function(ctx) for experiment in study.STUDY.experiments}
    titles = {block.title.split(":")[0] for each in found.values() for block in each.blocks}
    assert titles >= {f"Figure {number}" for number in range(7, 14)}
    claims = [claim for each in found.values() for claim in each.claims]
    assert all(claim.control or claim.identity or claim.untested for claim in claims)
    assert (found["example"].claims[0].verdict, found["forecast"].claims[0].basis) == ("holds", "not tested")
    assert all(claim.measured.value > 5 for claim in found["equilibrium"].claims)  # so little search
    assert found["equilibrium"].claims[0].basis == "not tested"
    assert len(found["equilibrium"].blocks[0].rows) == 17
    assert SUMMED not in {reading.name for claim in claims for reading in claim.readings}


@pytest.mark.slow
def test_each_reading_plays_another_game_and_the_control_searches_nothing(ctx):
    cases = Games.of(ctx)
    assert len({played.run.digest for played in cases.shown.values()}) == 4
    control = cases.at_random().run
    assert all((control.private(group, "bids").slope == 0).all() for group in ("vpp_a", "subagents_a"))


@pytest.mark.slow
def test_the_measures_agree_with_the_runs_own_tables(ctx):
    played = Games.of(ctx).main()
    bids = played.run.private("subagents_b", "bids").query("name == 'WT2' and day >= 1 and replica == 1")
    quote, windy = bids.price + bids.slope * bids.quantity_mw / 2, bids.period.isin([21, 22, 23, 0])
    assert played.change("windy", "WT2")[1] == pytest.approx(quote[windy].mean() - quote[~windy].mean())
    inside = played.run.private("vpp_b", "inside").query("day >= 1 and replica == 1")
    by_day, by_night = inside.groupby(inside.period.isin([21, 22, 23, 0])).outside_price.mean()
    assert played.change("windy", "WT2", "ceiling")[1] == pytest.approx(by_night - by_day)
    sold_mw = played.run.private("vpp_c", "bids").award_mw.sum()
    assert played.outside(played.vpps[2], "award_mw").sum() == pytest.approx(sold_mw)


@pytest.mark.slow
def test_eq_29_values_an_award_at_the_agents_own_bid(ctx):
    run = Games.of(ctx).main().run
    last = f"day == {run.summary['days'] - 1}"
    bids, offers = (run.private("plants", table).query(last) for table in ("bids", "offers"))
    rows = bids.merge(offers, on=["member", "replica", "period"])
    margin = rows.price - rows.cost + (rows.slope - rows.cost_slope / 2) * rows.award_mw
    at_bid = gains(run, "plants", at_bid=True)[0].sum()
    assert at_bid == pytest.approx((margin * rows.award_mw).sum(), rel=1e-4)
    assert at_bid < gains(run, "plants")[0].sum()


def test_on_rye_s_later_months_the_network_forecasts_load_better_than_persistence(real_data):
    rye = pd.concat([pd.read_csv(real_data / "rye" / name) for name in ("train.csv.gz", "test.csv")])
    found = errors(rye["consumption"].to_numpy()[11:-1].reshape(-1, 24), 24, range(1))
    assert found["corrected"] < found["persistence"]


def test_wind_errors_fit_rts_gmlc(real_data):
    folder = real_data / "rts_gmlc"
    forecast = pd.read_csv(folder / "DAY_AHEAD_wind.csv").iloc[:, 4:].to_numpy()
    outcome = pd.read_csv(folder / "REAL_TIME_wind.csv.gz").iloc[:, 4:].to_numpy().reshape(-1, 12, 4).mean(1)
    assert np.abs((forecast - outcome).sum(1)).mean() == pytest.approx(305.316, abs=1e-3)
    _, light, moderate, strong, _ = forecast_errors.fit_wind_errors(
        forecast, outcome, forecast.max(0)
    ).classes
    assert light.sigma > moderate.sigma > strong.sigma > 0.2
