"""Every asset in every market: nothing is sold twice, and all that is sold is delivered."""

import numpy as np
import pytest
from portfolios import EVERY_ASSET, EVERY_MARKET, battery, generator, played, scenario

import gridbid
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.check import make_plan

RANDOM = {"learner": "random", "quota_t_per_hour": 20, "withhold": [0.3]}


class Lottery(gridbid.Rule):
    """Accepts a random share of each block, knowing nothing of stores."""

    def clear(self, book):
        award_mw = book.quantity_mw * np.random.default_rng(int(book.price.sum())).choice(
            [0, 0.4, 1], book.price.shape
        )
        net_mw, price = award_mw.sum(3), np.tile(np.repeat([10.0, 90], 12), (len(book.demand_mw), 1))
        paid, nothing = np.broadcast_to(price, net_mw.shape), 0 * price
        return gridbid.Outcome(
            award_mw, price[..., None], paid, net_mw.sum(0) * price, nothing, -net_mw.sum(0), nothing
        )


class Halves(gridbid.Policy):
    def quote(self, view):
        return gridbid.Quote([30.0, 70.0], quantity_mw=view.quantity_mw[..., :1] * [0.5, 0.5])


MARKETS = {
    "energy": ({}, {}),
    "pay as bid": ({"rule": "pay_as_bid"}, {}),
    "all": ({}, EVERY_MARKET),
    "joint": ({}, {"up": EVERY_MARKET["up"] | {"cleared_with": "em"}}),
    "posted": ({"kind": "posted"}, {"lfas": {"kind": "lfas"}}),
    "any rule": ({"rule": Lottery, "demand_mw": 0, "backstop": False}, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", MARKETS)
def test_whichever_bids_clear_a_store_delivers_them(case, tmp_path):
    em, markets = MARKETS[case]
    result = played(tmp_path, EVERY_ASSET, markets, em, RANDOM, days=8, replicas=3)
    for store in ("name == 'Store' and asset == 0", "name == 'Town' and asset == 1"):
        rows = result.private("firms", "assets").query(store)
        assert rows.output_mw.abs().sum() > 50
        assert rows.output_mw.tolist() == pytest.approx(rows.setpoint_mw.tolist(), abs=1e-9)


@pytest.mark.parametrize("case", ["all", "joint"])
def test_capacity_is_never_sold_twice(case, tmp_path):
    """The need for reserve passes all that there is, so every spare MW is taken."""
    hungry = {"demand_mw": 500}, {"need_mw": 500, "day_need_mw": 500}
    markets = {
        name: each | {"up": hungry[0], "lfas": hungry[1]}.get(name, {})
        for name, each in MARKETS[case][1].items()
    }
    markets.pop("rt", None)
    result = played(
        tmp_path,
        {"Plant": [generator(200, 20, quadratic_cost=0.2, min_mw=30)], "Store": [battery()]},
        markets,
    )
    bids = result.private("firms", "bids").pivot_table(
        "award_mw", ["name", "day", "period"], "market", "sum", observed=True
    )
    sold = bids.reindex(columns=["em", "up", "down"], fill_value=0)
    sold = sold.assign(high=sold.em + sold.up, low=sold.em - sold.down)
    if case == "all":
        offers = result.private("firms", "lfas_offers").assign(period=lambda rows: rows.period // 2)
        held = offers.pivot_table("award_mw", ["name", "day", "period"], "market", "max", observed=True)
        sold = sold.assign(high=sold.high + held.lfas_up, low=sold.low - held.lfas_down)
        assert sold.low["Plant"].min() >= 30 - 1e-9 and sold.low["Store"].min() >= -10 - 1e-9
    assert sold.high["Plant"].tolist() == pytest.approx([200] * 96)
    assert sold.high["Store"].max() == pytest.approx(10)
    store = result.private("firms", "assets").query("name == 'Store'")
    before_mwh = np.append(15, store.stored_mwh[:-1])
    assert (store.output_mw + store.up_mw <= 0.95 * before_mwh + 1e-9).all()


def test_the_price_of_permits_enters_a_truthful_bid(tmp_path):
    """Nobody has a quota, so permits clear at the cap of 40, and coal at 20 + 40 passes gas at 35 + 16."""
    members = {
        "Coal": [generator(200, 20, emission_t_per_mwh=1)],
        "Gas": [generator(200, 35, emission_t_per_mwh=0.4)],
    }
    result = played(tmp_path, members, {"ceam": EVERY_MARKET["ceam"]}, days=2)
    assert result.prices.query("market == 'em'").groupby("day").price.mean().tolist() == pytest.approx(
        [25, 51]
    )


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["truthful", "random", "mlwolf", "hybrid", "exp3", "swarm", Halves])
def test_results_depend_on_neither_slicing_nor_checkpoints(learner):
    group = RANDOM | {"learner": {"em": learner, "up": learner, "lfas": "hybrid"}, "levels": 3}
    learners = {"hybrid": {"taker_days": 2}, "swarm": {"particles": 4, "steps": 1, "scenarios": 2}}
    if learner is Halves:
        group["learner"] = {"em": learner}
    gridbid.check_scenario(scenario(EVERY_ASSET, EVERY_MARKET, group=group, learners=learners))


def test_a_policys_own_blocks_are_filled_from_the_cheapest_assets(tmp_path):
    units = [generator(60, 25), generator(40, 5)]
    result = played(tmp_path, {"Firm": units}, em={"demand_mw": 55}, group={"learner": Halves}, days=1)
    assert set(result.prices.price) == {70}
    bids = result.private("firms", "bids").query("period == 0 and quantity_mw > 0")
    assert sorted(zip(bids.unit, bids.price, bids.quantity_mw, strict=True)) == [
        (0, 30, 10),
        (0, 70, 50),
        (1, 30, 40),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["hybrid", "exp3", "tuned-wolf", "mlwolf"])
def test_a_learner_finds_the_markup_that_just_undercuts_its_rival(learner, tmp_path):
    """At a cost of 20 against a rival at 33, the best of the markups 0, 0.2, ... 1 is 0.6."""
    table = scenario({"Firm": [generator(200, 20)]}, group={"learner": learner, "levels": 6}, days=1200)
    table["participants"]["rival"] = {"kind": "portfolio", "assets": [generator(200, 33)]}
    result = gridbid.run(table, tmp_path, report=False, progress=False)
    assert result.prices.price.mode().item() == pytest.approx(32)
    assert result.profits.query("name == 'Firm' and day >= 1100").profit.mean() > 0.75 * 12 * 2260


def test_an_outside_agent_decides_in_every_market():
    stepper = Stepper(make_plan(scenario(EVERY_ASSET, EVERY_MARKET, days=1)), ["firms"])
    decisions, seen = stepper.reset(), {}
    spaces = stepper.participants("firms")[0].spaces()
    while decisions:
        (decision,) = decisions
        assert np.isfinite(decision.observation).all()
        seen[decision.market] = decision.observation.shape[2]
        decisions = stepper.step([np.tile([0.0, 1.0], (4, 1, spaces[decision.market][1] // 2))])
    assert seen == {market: sizes[0] for market, sizes in spaces.items()}
    bids = next(
        each for each in stepper.records() if (each.table, each.market) == ("private/firms/bids", "em")
    )
    assert bids.columns["price"][0, 1, 0, 0, :2].tolist() == pytest.approx([1.5 * 42, 1.5 * 82])


@pytest.mark.parametrize(
    ("markets", "keys", "message"),
    [
        ({"up": {"product": "reserve", "minutes": 30}}, {}, "markets.up.minutes = 60"),
        ({"lfas": {"kind": "lfas"}, "up": {"product": "reserve"}}, {}, "List them as em, up, lfas"),
        ({"lfas": {"kind": "lfas", "called_energy": "meter"}}, {}, "no balancing market reads one"),
        ({}, {"learner": {"en": "q"}}, "no bid in 'en'. Choose from: em"),
        ({}, {"learner": "swarm", "action": "markup"}, "'swarm' chooses prices"),
    ],
)
def test_what_it_cannot_follow_is_refused(markets, keys, message):
    with pytest.raises(gridbid.InputError, match=message):
        make_plan(scenario({"Firm": [generator(5, 1)]}, markets, group=keys))
