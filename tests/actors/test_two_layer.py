import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sliced import Wire, digest_resumed, digest_sliced, run_sliced

from gridbid.analysis import two_layer
from gridbid.analysis.equilibrium.lines import gains
from gridbid.analysis.report.sections.two_layer import sections
from gridbid.core.errors import InputError
from gridbid.simulation.results.result import Result
from gridbid.simulation.running.driver import run
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.check import make_plan

pytestmark = pytest.mark.filterwarnings("error::gridbid.core.errors.RunWarning")

SMALL = {
    "days": 4,
    "learners.swarm": {"scenarios": 4, "particles": 6, "steps": 3},
    "learners.genetic": {"scenarios": 4, "population": 8, "generations": 3},
}
PAPER = {"fidelity": "paper", "markets.em.population": 10, "markets.em.generations": 4}


def play(folder, overrides=None, scenario="two-layer", **flags):
    return run(scenario, folder, overrides=SMALL | (overrides or {}), placement="inline", **flags)


def plants(count, market=None, **keys):
    """Like plants with the marginal cost 100 + 200 * MW, and one period a day."""
    plant = {"kind": "plant", "count": count, "power_kw": 2000, "cost_per_mwh": 100, "cost_rise_per_mwh": 400}
    auction = {"kind": "auction", "minutes": 1440, "demand_mw": 4, "price_cap": 1000, "disclosure": "bids"}
    return {"markets": {"em": auction | (market or {})}, "participants": {"plants": plant}, **keys}


@pytest.fixture(scope="module")
def preset(tmp_path_factory):
    return play(tmp_path_factory.mktemp("preset"), days=24, replicas=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        PAPER,
        {
            "markets.inside_a.rule": "uniform",
            "markets.inside_b.rule": "pay_as_bid",
            "markets.em.disclosure": "prices",
        },
        {
            "markets.inside_a.rule_settings": {"objective": "weighted"},
            "markets.inside_b.disclosure": "prices",
        },
        {"markets.balancing.enabled": False},
        {
            "markets.balancing.scenarios": [
                {"probability": 0.5, "wind": 0.5},
                {"probability": 0.5, "load": 1.1},
            ]
        },
        {"grid.case": "ieee30"},
        *({"learner": name} for name in ("mlwolf", "hybrid", "truthful", "random", "swarm", "genetic")),
    ],
    ids=str,
)
def test_energy_and_money_balance_and_no_bid_is_rejected(overrides, tmp_path):
    result = play(tmp_path, overrides)
    assert max(result.summary["balance"].values()) < 1e-12
    assert result.private("subagents_a")["mwh_output"].sum() > 1


@pytest.mark.slow
def test_subagents_make_what_the_vpp_needs_unless_it_buys_outside(preset):
    outside, inside, *_ = two_layer.layers(preset)
    rows = preset.private("vpp_a", "inside").sort_values(["replica", "day", "period"])
    load_mw, ceiling = (
        rows[name].to_numpy().reshape(inside.price.shape) for name in ("load_mw", "outside_price")
    )
    net_mw, sold_mw = (each[outside.names.index("VPP A")] for each in (outside.quantity_mw, outside.award_mw))
    assert (sold_mw > 0).any() and (sold_mw < 0).any()
    assert_allclose(inside.award_mw.sum(0), load_mw + np.where(net_mw > 0, sold_mw, net_mw), atol=1e-9)
    assert (inside.price <= ceiling).all()
    assert_allclose(load_mw.sum(2), load_mw[0, 0].sum())  # the transferable load moves within its day
    assert np.ptp(load_mw, axis=1).max() > 1e-3


def test_storage_and_diesel_keep_their_limits_and_storage_ends_each_day_empty(preset):
    output = preset.private("subagents_a", "output")
    store, diesel = (
        output[output.name == name].sort_values(["replica", "day", "period"]) for name in ("ES1", "DE1")
    )
    assert store.output_mw.between(-0.015 - 1e-12, 0.065).all() and store.stored_mwh.between(0, 0.1).all()
    assert store.stored_mwh.max() > 0.005
    assert store[store.period == 23].stored_mwh.max() < 1e-12
    assert np.abs(np.diff(diesel.output_mw.to_numpy().reshape(-1, 24))).max() == pytest.approx(0.09)


def by_period(result, group, table, name):
    return result.private(group, table).query("name == @name").sort_values(["replica", "day", "period"])


def test_load_is_interrupted_from_its_contract_price_and_paid_twice(preset):
    outside = by_period(preset, "vpp_a", "inside", "VPP A").outside_price.to_numpy()
    offered = by_period(preset, "subagents_a", "offers", "DR1").available_mw.to_numpy()
    assert_array_equal(offered, 0.025 * (outside >= 620))
    daily = preset.private("subagents_a").query("name == 'DR1'")
    assert 0 < offered.mean() < 0.025 and daily.mwh_output.max() > 0
    assert_allclose(daily.cash_running, -(24 * 0.025 * 10 + 620 * daily.mwh_output))


def test_storage_follows_the_last_price_and_stores_all_that_it_buys(preset, tmp_path):
    bought = by_period(preset, "subagents_a", "bids", "ES1").award_mw.to_numpy()
    output = by_period(preset, "subagents_a", "output", "ES1").output_mw.to_numpy()
    assert (bought < 0).any()
    assert_allclose(output[bought < 0], bought[bought < 0])
    own = {"markets.em.price_cap": 300, "participants.subagents_a.members.ES1.storage.threshold": 9}
    first = by_period(play(tmp_path, own, days=1), "subagents_a", "offers", "ES1").available_mw.to_numpy()
    assert_allclose(first[[0, 8]], [-0.015 * (0.6255 - 0.8327 * 0.3), 0.065 * 1.5895 * 0.3])


def test_a_truthful_line_is_split_at_the_floor_and_ends_at_the_cap(tmp_path):
    market = {"minutes": 480, "demand_mw": [0.2, 1, 2], "price_floor": 200, "price_cap": 450}
    result = run(plants(1, market, learner="truthful"), tmp_path, days=1, placement="inline")
    assert_allclose(result.prices.price, [200, 300, 450], atol=1e-3)
    assert_allclose(result.private("plants").mwh_generation, 8 * (0.2 + 1 + 1.75))
    assert sections(result) and np.isfinite(gains(result, "plants")).all()


@pytest.mark.slow
def test_neither_slicing_nor_resuming_changes_the_digest():
    usual, paper = SMALL | {"replicas": 2}, SMALL | PAPER
    assert digest_sliced("two-layer", usual, "inline") == digest_sliced("two-layer", usual | {"shards": 2})
    assert digest_sliced("two-layer", paper, "inline") == digest_resumed("two-layer", paper)


def messages_by_group(folder, overrides):
    """What each group received and answered, with every member in a slice of its own."""
    groups, heard, said = {}, {}, {}

    class Labelled(Wire):
        def install(self, slot, make, *arguments):
            groups[slot] = getattr(getattr(arguments[0], "spec", None), "group", None)
            super().install(slot, make, *arguments)

    run_sliced("two-layer", folder, SMALL | overrides, wire=(wire := Labelled()))
    for slot, method, arguments, answer in wire.seen:
        if method in ("deliver", "resume"):
            heard.setdefault(groups[slot], []).append(arguments)
            said.setdefault(groups[slot], []).append(answer)
    return heard, said


def test_no_quote_or_cost_of_a_subagent_leaves_its_vpp(tmp_path):
    secret = 561.803398875
    heard, said = messages_by_group(tmp_path, {"participants.subagents_a.members.DE1.cost_per_mwh": secret})
    slopes = {slope for bid in said["subagents_a"] if bid and "slope" in bid for slope in bid["slope"].flat}
    secrets = [np.float64(number).tobytes() for number in {secret, *slopes} - {0}]
    outside = [answer for answer in said["vpp_a"] if isinstance(answer, dict)]
    assert {name for bid in outside for name in bid} == {"price", "slope", "quantity_mw", "deviation_mw"}
    assert len(secrets) > 50 and all(each in pickle.dumps(heard["vpp_a"]) for each in secrets)
    seen = pickle.dumps([outside, *(heard[group] for group in ("plants", "vpp_b", "subagents_b"))])
    assert not any(
        each in seen or each[::-1] in seen for each in secrets
    )  # a plain float is pickled reversed


@pytest.mark.slow
def test_a_losing_subagent_s_secret_changes_nothing_outside(tmp_path):
    def with_cost(cost):
        own = {
            "participants.subagents_a.members.DE1.cost_per_mwh": cost,
            "participants.subagents_a.learner": "truthful",
        }
        with np.printoptions(threshold=10**9, floatmode="unique"):
            heard, _ = messages_by_group(tmp_path / str(cost), own | {"days": 2})
            return {group: repr(heard[group]) for group in ("vpp_a", "plants")}

    first, second = with_cost(1300), with_cost(1400)
    assert first["vpp_a"] != second["vpp_a"]
    assert first["plants"] == second["plants"]


@pytest.mark.parametrize("learner", ["swarm", "genetic"])
def test_the_rounds_reach_the_supply_function_equilibrium(learner, tmp_path):
    """In linear supply functions, n firms with the cost slope c quote the slope c (n - 1) / (n - 2)."""
    doubt = {"demand_sigma": 0.25, "quote_sigma": 0.002, "tolerance": 0, "scenarios": 40}
    game = plants(4, learner=learner, learners={learner: doubt})
    bids = run(game, tmp_path, days=80, placement="inline").private("plants", "bids").query("day >= 70")
    assert_allclose(bids.paid_price, 100 + 300 * 1, rtol=0.01)  # at cost it would be 300
    assert_allclose(bids.slope.mean(), 300, rtol=0.05)
    assert_allclose(bids.award_mw, 1, rtol=0.02)


def test_a_best_response_to_truthful_rivals_by_hand(tmp_path):
    # Against three rivals the price is 100 + 200 (4 - q) / 3, so the best q is 0.8, which earns 320 / 3.
    profit, gain = gains(run(plants(4, learner="truthful"), tmp_path, days=1, placement="inline"), "plants")
    assert_allclose(profit, 100)
    assert_allclose(gain, 20 / 3, rtol=1e-3)


def test_a_subagent_s_profit_is_measured_by_the_clearing_that_ran(preset):
    profit, gain = gains(preset, "subagents_b")
    wind = (
        preset.private("subagents_b", "bids")
        .query("day == 23 and name == 'WT2'")
        .sort_values(["replica", "period"])
    )
    assert_allclose(profit[1].ravel(), wind.award_mw * wind.paid_price, atol=1e-9)
    assert gain.max() > 0


@pytest.mark.parametrize(
    ("market", "low", "high"),
    [({}, 300, 400), ({"selection": "summed-profit"}, 950, 1000)],
    ids=["own-profit", "summed-profit"],
)
def test_the_joint_search_competes_unless_it_selects_on_summed_profit(market, low, high, tmp_path):
    """Marginal cost is 300, the linear supply-function equilibrium 400, and a cartel's price the cap."""
    game = plants(4, {"kind": "joint-genetic", "disclosure": "prices"} | market)
    assert low < run(game, tmp_path, days=10, replicas=3, placement="inline").prices.price.mean() < high


def test_a_run_stored_without_a_selection_opens_as_the_summed_profit_that_it_was(tmp_path):
    game = plants(4, {"kind": "joint-genetic", "disclosure": "prices", "selection": "summed-profit"})
    digest, file = run(game, tmp_path / "old", days=2, placement="inline").digest, tmp_path / "old/run.json"
    stored = json.loads(file.read_text())
    del stored["scenario"]["markets"]["em"]["selection"]
    file.write_text(json.dumps(stored))
    assert run(Result(file.parent).scenario, tmp_path / "again").digest == digest


@pytest.mark.slow
def test_a_centre_without_memory_announces_the_means_of_all_rounds(tmp_path):
    result = play(tmp_path, {"participants.vpp_a.memory": 0, "markets.em.network": False}, days=6)
    outside = two_layer.layers(result)[0]
    announced = result.private("vpp_a", "inside").query("day == 5").sort_values("period")
    assert_allclose(announced.outside_price, outside.price[0, :5].mean(0))


@pytest.mark.slow
@pytest.mark.parametrize("follows", [True, False])
def test_an_offer_follows_a_falling_outside_price_but_not_below_its_cost(follows, tmp_path):
    result = play(tmp_path, {"learners.swarm.follows_ceiling": follows}, days=30)
    ceiling = result.private("vpp_b", "inside")[["day", "period", "outside_price"]]
    bids = result.private("subagents_b", "bids").query("name == 'DE2'").merge(ceiling)
    taken, pays = bids.price <= bids.outside_price, bids.outside_price > 560
    assert taken[pays].all() == follows
    assert not taken[~pays].all()


@pytest.mark.slow
def test_the_quotes_of_the_joint_preset_settle_among_rivals_who_bid_at_random(tmp_path):
    result = run("joint", tmp_path, replicas=1, placement="inline")
    found = two_layer.layers(result)
    assert found[0].price[0, -20:].std(0).mean() > 100
    assert two_layer.settled(found)[1] > 0.85


@pytest.mark.parametrize("group", ["subagents_b", "plants", "vpp_b"])
def test_an_open_member_quotes_the_line_that_it_is_given(group):
    stepper = Stepper(make_plan("two-layer", SMALL), [group])
    decisions = stepper.reset()
    for _ in range(SMALL["days"]):
        (decision,) = decisions
        assert decision.observation.shape[1:] == (1, 144) and np.abs(decision.observation).max() <= 1
        decisions = stepper.step([np.tile(np.repeat([-0.5, 0.0], 24), (len(decision.members), 1, 1))])
    assert not decisions
    bids = [block.columns for block in stepper.records() if block.table == f"private/{group}/bids"]
    price, slope, mw = (
        np.concatenate([each[name] for each in bids]) for name in ("price", "slope", "quantity_mw")
    )
    cap = 1500 if group == "subagents_b" else 1200
    assert (mw > 0).any()
    assert_allclose(price[mw > 0], cap / 4)
    assert_allclose((price + slope * mw)[mw > 0], cap * 5 / 8)


def hourly_file(folder, days):
    hour = np.arange(24 * days)
    values = 5 + 3 * np.sin(2 * np.pi * hour / 24) + np.random.default_rng(0).random(len(hour))
    stamps = np.datetime64("2021-07-01T00:00") + hour.astype("timedelta64[h]")
    (file := folder / "site.csv").write_text(
        "time,kW\n" + "".join(f"{at},{kw}\n" for at, kw in zip(stamps, values, strict=True))
    )
    return str(file), values / values.max()


def test_with_cycled_data_a_centre_forecasts_and_the_measurements_come_true(tmp_path):
    file, shares = hourly_file(tmp_path, 30)
    own = {"data.load": file, "data.days": "cycle", "participants.vpp_a.transferable_share": 0}
    rows = play(tmp_path / "run", own).private("vpp_a", "inside").sort_values(["day", "period"])
    assert_allclose(rows.used_mw, 0.18 * shares[:96])
    assert 0 < np.abs(rows.used_mw - rows.load_mw).mean() < 0.18 * 0.05


def test_with_the_mean_day_errors_are_fitted_to_the_data(tmp_path):
    file, shares = hourly_file(tmp_path, 30)
    forecasts, _ = (
        make_plan("two-layer", {"participants.vpp_a.data": file}).blueprint("vpp_a", range(1), range(1)).data
    )
    days = shares.reshape(30, 24)
    assert_array_equal(forecasts.forecast(5), forecasts.forecast(0))
    spread = (days - days.mean(0)).std() / np.sqrt((days.mean(0) ** 2).mean())
    assert forecasts.errors.classes[0].sigma == pytest.approx(spread)


def test_a_stray_reading_at_night_does_not_set_the_error_of_noon():
    hour = np.arange(24 * 30)
    kw = np.maximum(-np.cos(2 * np.pi * hour / 24), 0).round(3) * np.random.default_rng(0).normal(
        5, 0.25, 720
    )
    kw[:5] = 0.001
    frame = pd.DataFrame({"pv (kW)": kw}, pd.date_range("2021-07-01", periods=720, freq="h", tz="+08:00"))
    (pv,), *_ = (
        make_plan("two-layer", {"data.pv": frame}).blueprint("subagents_c", range(1, 2), range(1)).data
    )
    forecasts = pv.data["forecasts"]
    assert forecasts.errors.classes[0].sigma == pytest.approx(0.05, abs=0.005)


def test_the_report_shows_both_layers_by_hour_and_round_and_says_if_they_settled(preset, tmp_path):
    settling, *markets = sections(preset)
    verdict = settling.blocks[0].figures["Every quote settled"]
    assert re.fullmatch(r"no, only \d+% did in 24 rounds", verdict) and settling.blocks[-1].rows
    assert two_layer.convergence_note(preset) == verdict
    assert [section.title[:5] for section in markets] == ["Upper", "Lower", "Lower", "Lower"]
    titles = [block.title.split(":")[0] for block in markets[1].blocks]
    assert titles == ["Quotes by hour", "Awards by hour", "Quotes by round", "Awards by round"]
    still = run(plants(4, learner="truthful"), tmp_path, days=20, placement="inline")
    assert sections(still)[0].blocks[0].figures["Every quote settled"] == "yes, by round 1"


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"markets.inside_a.backstop": True}, "backstop"),
        ({"markets.inside_a.minutes": 30}, "differ in their periods"),
        ({"markets.em.block": 6}, "whole day"),
        ({"participants.subagents_a.members.DE1.asset": "storage"}, "energy_kwh"),
        ({"participants.subagents_a.members.WT1.profile": [1, 0.5]}, "WT1.profile: it has 2 values"),
        ({"markets.em.rule": "least_variance"}, "one zone"),
    ],
)
def test_a_bad_scenario_is_refused_before_it_runs(overrides, words):
    with pytest.raises(InputError, match=words):
        make_plan("two-layer", overrides)
