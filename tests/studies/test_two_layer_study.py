import numpy as np
import pandas as pd
import pytest

from gridbid.analysis.two_layer import Layer, settled
from gridbid.policies.forecasting import forecast_errors
from gridbid.studies.framework.study import Context
from gridbid.studies.two_layer import study
from gridbid.studies.two_layer.forecasts import errors


def test_a_quote_settles_when_it_enters_its_last_band():
    rounds = np.arange(60)
    quotes = np.array([np.maximum(300 - 30.0 * rounds, 30), 100 + 30 * (rounds % 2), np.full(60, np.nan)])
    quote = quotes.T[None, None]
    layer = Layer("em", None, ["g"], ["a"], range(60), 1000.0, quote, quote, quote, quote[0])
    np.testing.assert_array_equal(layer.settled_rounds(), [[[10, np.inf, np.nan]]])
    assert np.ravel(settled([layer])).tolist() == [np.inf, 0.5]


def test_every_experiment_runs_and_the_papers_seven_claims_are_measured(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "_long", lambda ctx: 21)
    monkeypatch.setattr(study, "_short", lambda ctx: 2)
    small = {"learners.swarm.steps": 0, "learners.swarm.scenarios": 2, "learners.genetic.generations": 1}
    ctx = Context("two-layer", tmp_path, small, quick=True, placement="inline")
    found = {experiment.name: experiment.function(ctx) for experiment in study.STUDY.experiments}
    assert all(each.blocks for each in found.values())
    assert sum(bool(each.claims) for each in found.values()) == 7
    assert found["example"].claims[0].verdict == "holds"
    assert found["equilibrium"].claims[0].measured.value > 5  # so little search leaves much to gain
    assert len(found["equilibrium"].blocks[0].rows) == 17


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
