import numpy as np
import pandas as pd
import pytest
from lfas_scenarios import AUCTION, ENERGY_ONLY, three_markets
from sliced import digest_resumed, digest_sliced

from gridbid.core.errors import InputError, InputWarning
from gridbid.policies.planning.lfas_plans import Plan, Planner

pytestmark = pytest.mark.filterwarnings("ignore:the frame")

PAPER = {"fidelity": "paper"}


def table(columns, days=1):
    """Half-hourly columns from the preset's first day on."""
    index = pd.date_range("2021-01-01", periods=48 * days, freq="30min")
    return pd.DataFrame({name: np.resize(values, len(index)) for name, values in columns.items()}, index)


def test_the_papers_year(play):
    daily = play(PAPER, days=365, replicas=10).private("vpp")
    assert daily.throughput_mwh.sum() / 10 == pytest.approx(497, rel=0.02)
    assert daily.least_stored_mwh.min() > -1e-15 and daily.most_stored_mwh.max() < 0.7 + 1e-15
    assert -daily.mwh_battery_loss.sum() == pytest.approx(
        daily.throughput_mwh.sum() * (1 / 0.85 - 1), rel=1e-12
    )
    assert not daily.cash_capacity_credit.any() and not daily.cash_lfas_energy.any()


def test_a_day_of_money_by_hand(play):
    data = {
        "data.load": table({"load (kW)": [1.0]}),
        "data.pv": table({"pv (kW)": [0.0, 10.0]}),
        "data.prices": table(
            {"price ($/MWh)": [100.0, -50.0], "price_up ($/MWh)": [10.0], "price_down ($/MWh)": [20.0]}
        ),
    }
    settings = {"markets.lfas.enablement": 0, "markets.lfas.pay": "always", "households": 10}
    day = (
        play(PAPER | data | settings, days=1, pv_kw="measured", costs={}, shifting={"participation": 0})
        .private("vpp")
        .iloc[0]
    )
    bought, sold = 0.010 * 12, (0.090 - 0.010) * 12
    assert day.cash_customers == pytest.approx(10 * (0.9463 + 24 * 0.2639))
    assert day.cash_energy + day.cash_energy_price_risk + day.cash_retail_margin == pytest.approx(
        sold * -55 - bought * 110 * 1.05
    )
    assert day.cash_network + day.cash_fees == pytest.approx(-bought * (60 * 1.05 + 5))
    assert day.cash_lfas_up + day.cash_lfas_down + day.cash_lfas_price_risk == pytest.approx(
        0.35 * 30 * 24 * 0.8
    )


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["expert", "divided"])
def test_blocks_of_1_and_48_give_one_digest(play, policy):
    ways = [{"markets.lfas.block": block} for block in (48, 1, 7)]
    ways.append({"markets.lfas.block": 1, "markets.energy.block": 1, "markets.energy.timing": "ahead"})
    assert len({play(way, policy=policy, days=2).digest for way in ways}) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "overrides"), [("lfas", {}), ("lfas", AUCTION), (three_markets(), {})])
def test_slicing_and_resuming_change_nothing(play, scenario, overrides):
    overrides = overrides | {
        "days": 3,
        "replicas": 2,
        "participants.vpp.policy": "divided",
        "participants.vpp.count": 2,
    }
    digest = play(overrides, scenario).digest
    assert digest_sliced(scenario, overrides | {"shards": 2}) == digest == digest_resumed(scenario, overrides)


@pytest.mark.parametrize("overrides", [{"participants.vpp.policy": "divided"}, ENERGY_ONLY])
def test_a_policy_sees_no_price_before_its_time(play, overrides):
    price = np.tile(50 + 40 * np.sin(np.arange(48) / 7), 4)
    spiked = np.where(np.arange(192) >= 52, 9000 - 50 * price, price)
    shares = {"price ($/MWh)": 1, "price_up ($/MWh)": 0.2, "price_down ($/MWh)": 0.2}
    tables = [table({name: each * share for name, share in shares.items()}, 4) for each in (price, spiked)]
    runs = [play(overrides | {"data.prices": each}, days=4) for each in tables]
    usual, changed = (run.private("vpp", "battery").set_index("day") for run in runs)
    assert usual.loc[:1].equals(changed.loc[:1]) and not usual.equals(changed)


def test_the_optimiser_beats_the_rule_which_beats_an_idle_battery(play):
    runs = [
        play(PAPER | ENERGY_ONLY, days=20, replicas=1, policy=name)
        for name in ("expert", "energy-rule", "energy-lp")
    ]
    idle, rule, best = (run.private("vpp").sum(numeric_only=True) for run in runs)
    assert idle.profit < rule.profit < best.profit and idle.throughput_mwh == 0
    assert rule.cash_capacity_credit == pytest.approx(166 * 350 * 20 / 365)


@pytest.mark.parametrize("policy", ["energy-rule", "energy-lp"])
def test_a_feed_in_above_the_import_rate_is_planned_for_and_loses_nothing(play, policy):
    network = {"per_kwh": 0.1, "feed_in_per_kwh": 0.44}
    idle, planned = (
        play(PAPER | ENERGY_ONLY, days=3, replicas=1, policy=name, network=network).profits.profit.sum()
        for name in ("expert", policy)
    )
    assert planned > idle


def test_trading_is_held_back_to_make_the_warranty_last(play):
    free, held = (play(days=12, policy="divided", steering=0.5, warranty_years=years) for years in (1, 20))
    used = [run.private("vpp").throughput_mwh.mean() * 365 for run in (free, held)]
    assert used[0] > 750 and used[1] == pytest.approx(13_000 / 20, rel=0.05)


def test_dividing_the_battery_beats_the_expert_on_real_prices_it_was_not_tuned_on(play, real_data):
    prices = real_data / "aemo_mms" / "PUBLIC_DVD_DISPATCHPRICE_202112010000.parquet"
    month = {"data.prices": prices, "start": "2021-12-01", "utc_offset_hours": 10}
    with pytest.warns(InputWarning, match="NSW1"):
        expert, divided = (play(month, days=31, replicas=5, policy=name) for name in ("expert", "divided"))
    assert expert.summary["markets"]["lfas_up"]["mean_price"] == pytest.approx(18.6343, abs=1e-3)
    assert (
        divided.profits.groupby("replica").profit.sum() > expert.profits.groupby("replica").profit.sum()
    ).all()


def test_a_net_meters_file_gives_both_load_and_pv(play, real_data):
    meter = {"data.load": real_data / "nem12" / "Example_NEM12_month_solar.csv", "start": "2023-03-01"}
    own = {"pv_kw": "measured", "homes": 1, "costs": {}, "worst_case": {}}
    daily = play(ENERGY_ONLY | meter | {"utc_offset_hours": 10}, days=31, replicas=1, **own).private("vpp")
    assert [-1000 * daily.mwh_load.sum(), 1000 * daily.mwh_pv.sum()] == pytest.approx([270.738, 589.172])


def test_prices_without_regulation_prices_warn(play):
    with pytest.warns(InputWarning, match="no regulation prices"):
        play({"data.prices": table({"price ($/MWh)": [40.0]})}, days=1)


class UpOnly(Planner):
    def plan(self, forecast):
        return Plan(0 * forecast.site_mw, np.tile([0.1, 0], (48, 1)))


class UpOnlyWithoutForecast(UpOnly):
    needs_outlook = False


@pytest.mark.parametrize("policy", [UpOnly, UpOnlyWithoutForecast])
def test_a_policy_of_ones_own(play, policy):
    battery = play(days=1, policy=policy).private("vpp", "battery")
    assert battery.up_mw.max() == 0.1 and not battery.down_mw.any()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"markets.energy.enabled": False}, "no market settles"),
        ({"markets.energy.minutes": 5}, "markets.energy.minutes = 30"),
        ({"markets.energy.timing": "ahead", "markets.lfas.block": 4}, 'timing = "after"'),
        ({"markets.lfas.called_energy": "metre"}, r'markets.lfas.called_energy.*"meter"'),
        ({"markets.lfas.enablement": 90}, "markets.lfas.enablement"),
        ({"participants.vpp.pv_kw": "measured"}, "no rating to cost"),
        ({"participants.vpp.policy": "lp"}, "participants.vpp.policy"),
        ({"participants.vpp.shifting.opt_outs": [{"homes": [67]}]}, "no home 67"),
    ],
)
def test_a_bad_scenario_is_refused_before_it_starts(play, overrides, message):
    with pytest.raises(InputError, match=message):
        play(overrides)
