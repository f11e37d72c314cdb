"""Every method against brute force: all profiles of actions, cleared by the market's own rule."""

import itertools

import numpy as np
import pytest
import small_auctions as small
from numpy.testing import assert_allclose

from gridbid.analysis.equilibrium import exploitability, merit
from gridbid.core.errors import InputError
from gridbid.market.book import Book
from gridbid.market.clearing.rules import PayAsBid, Uniform

HOURS = 6


def learned(run, market):
    """[member, replica, period, action]."""
    rows = run.private("all", "policy", filters=[("market", "=", market)])
    rows = rows.sort_values(["member", "replica", "period", "option", "level"])
    return rows.probability.to_numpy(float).reshape(3, 2, 4, -1)


def cleared(market, level, quantity_mw, demand_mw, rule=None, **network):
    low, high = small.RANGES[market]
    price = np.where(quantity_mw < 0, high, np.linspace(low, high, 3)[level])
    demand_mw = np.broadcast_to(demand_mw, price.shape[1:]).copy()
    book = Book(
        price[..., None], quantity_mw[..., None].copy(), demand_mw, float(high), backstop=True, **network
    )
    outcome = (rule or Uniform()).clear(book)
    return outcome.award_mw[..., 0], outcome.award_mw[..., 0] * outcome.paid_price


def profiles(*sizes):
    """[choice, profile, period]."""
    return np.array(list(itertools.product(*map(range, sizes)))).T[..., None].repeat(4, 2)


def energy(action, **how):
    cheap_mw, dear_mw, cheap = (each[:, None, None] for each in (small.CHEAP_MW, small.DEAR_MW, small.CHEAP))
    sold, money = cleared("em", action % 3, cheap_mw + dear_mw * (action < 3), small.DEMAND_MW, **how)
    return sold, money - cheap * np.minimum(sold, cheap_mw) - small.DEAR * np.maximum(sold - cheap_mw, 0)


def brute_force(payoff, chances):
    """From payoff [member, a, b, c, period], each member's gain [member, replica, period] a period."""
    gains = []
    for member, own in enumerate("abc"):
        rivals = [(chances[other], f"rp{'abc'[other]}") for other in range(3) if other != member]
        value = np.einsum(
            f"abcp,{rivals[0][1]},{rivals[1][1]}->rp{own}", payoff[member], rivals[0][0], rivals[1][0]
        )
        gains.append(value.max(-1) - (value * chances[member]).sum(-1))
    return HOURS * np.array(gains)


def energy_gains(run, **how):
    payoff = energy(profiles(6, 6, 6), **how)[1].reshape(3, 6, 6, 6, 4)
    return brute_force(payoff, learned(run, "em")[..., :6])


def assert_brackets(gains, truth):
    assert gains.method == "sampled"
    assert gains.interval[0] <= truth <= gains.interval[1]
    assert gains.interval[1] - gains.interval[0] < 0.2 * truth


@pytest.mark.parametrize(("name", "rule"), [("uniform", Uniform), ("pay_as_bid", PayAsBid)])
def test_enumeration_equals_brute_force(tmp_path, name, rule):
    run = small.play(tmp_path / "run", **{"markets.em.rule": name})
    gains, truth = exploitability(run.folder, ["energy"])["energy"], energy_gains(run, rule=rule())
    assert gains.method == "exact" and truth.max() > 100
    assert_allclose(gains.table.gain.to_numpy().reshape(3, 2, 4), truth, atol=1e-3)
    assert_allclose(gains.by_replica, truth.sum(0).mean(1), rtol=1e-5)
    assert gains.value == pytest.approx(truth.sum(0).mean(), rel=1e-5)


def test_drawn_rivals_bracket_brute_force(tmp_path, monkeypatch):
    monkeypatch.setattr(merit, "_MOST_CASES", 1)
    run = small.play(tmp_path / "run")
    assert_brackets(exploitability(run, ["energy"])["energy"], energy_gains(run).sum(0).mean())


def test_the_search_brackets_brute_force_on_a_congested_feeder(tmp_path):
    run = small.play(tmp_path / "run", **{"markets.em.network": True})
    network = {
        "bus": np.array(run.groups["all"]["bus"]),
        "demand_share": run.grid.load_mw / run.grid.load_mw.sum(),
    }
    truth = energy_gains(run, rule=Uniform(grid=run.grid), **network).sum(0).mean()
    assert abs(truth / energy_gains(run).sum(0).mean() - 1) > 0.1  # the line matters
    assert_brackets(exploitability(run, ["energy"], effort=3)["energy"], truth)


@pytest.mark.slow
def test_the_search_brackets_brute_force_in_three_markets(tmp_path):
    run = small.play(tmp_path / "run", ("em", "asm", "ceam"))
    choices = profiles(6, 6, 6, 3, 3, 3)
    sold, profit = energy(choices[:3])
    spare_mw = (small.CHEAP_MW + small.DEAR_MW)[:, None, None] - sold
    reserve = cleared("asm", choices[3:], spare_mw, small.RESERVE_MW)[1]
    carbon = cleared("ceam", choices[3:], small.QUOTA[:, None, None] - small.TONNES * sold, 0.0)[1]
    # A member's action is a triple, and reserve and carbon do not affect each other.
    by_reserve = (profit + reserve).reshape(3, 6, 6, 6, 3, 3, 3, 1, 1, 1, 4)
    payoff = by_reserve + carbon.reshape(3, 6, 6, 6, 1, 1, 1, 3, 3, 3, 4)
    payoff = payoff.transpose(0, 1, 4, 7, 2, 5, 8, 3, 6, 9, 10).reshape(3, 54, 54, 54, 4)
    mixed = learned(run, "em")[..., :6], learned(run, "asm"), learned(run, "ceam")
    truth = brute_force(payoff, np.einsum("mrpe,mrpa,mrpc->mrpeac", *mixed).reshape(3, 2, 4, 54))
    assert_brackets(exploitability(run, ["all"], effort=3)["all"], truth.sum(0).mean())


@pytest.mark.slow
def test_a_ramp_that_never_binds_changes_nothing_and_one_that_binds_does(tmp_path):
    def with_ramp(mw_per_hour):
        settings = {"participants.all.ramps": True, "participants.all.ramp_mw_per_hour": mw_per_hour}
        run = small.play(tmp_path / str(mw_per_hour), **settings)
        return exploitability(run, ["energy"], effort=4)["energy"], energy_gains(run).sum(0).mean()

    assert_brackets(*with_ramp(10))
    gains, without = with_ramp(0.02)
    assert not gains.interval[0] <= without <= gains.interval[1]


@pytest.mark.parametrize(
    ("policy", "method", "price"), [("BidsCap", "exact", 200), ("Undercuts", "sampled", 199)]
)
def test_a_users_own_policy_by_hand(tmp_path, policy, method, price):
    run = small.play(tmp_path / "run", learner=f"small_auctions:{policy}", days=3)
    gains = exploitability(run, ["energy"])["energy"]
    # With 2 MW wanted, C sells a third of them. Bidding lower, it would sell its 1.5 MW at the same price.
    row = gains.table.query("name == 'C' and replica == 0 and period == 1").iloc[0]
    assert gains.method == method
    assert row.profit == pytest.approx(HOURS * (price - 40) * 2 / 3)
    assert row.gain == pytest.approx(HOURS * (price - 40) * (1.5 - 2 / 3))


def test_members_with_different_learners_and_levels(tmp_path):
    members = {"A.learner": "truthful", "B.price_levels": 5, "C.learner": "small_auctions:Undercuts"}
    run = small.play(
        tmp_path / "run", **{f"participants.all.members.{key}": each for key, each in members.items()}
    )
    gains = exploitability(run)
    # With one market and no uncertainty, the two scopes are one game.
    assert gains["energy"].value == pytest.approx(gains["all"].value) and gains["all"].value > 0
    assert list(gains["all"].table.name.unique()) == ["A", "B", "C"]


def test_of_many_bidders_a_sample_speaks_for_all(tmp_path):
    gains = exploitability(small.play(tmp_path / "run", bidders=600, days=2, replicas=1), effort=2)
    assert gains["energy"].table.member.nunique() == 600 > 5 * gains["all"].table.member.nunique()
    assert gains["all"].interval[0] < gains["energy"].value < gains["all"].interval[1]


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"scopes": ["enrgy"]}, "no scope 'enrgy'. Did you mean 'energy'"),
        ({"effort": 0}, "effort: 0 is not valid"),
        ({"effort": np.nan}, "effort: nan is not valid"),
        ({"effort": 1e308}, "effort: 1e.308 is not valid"),
        ({"replicas": 0}, "replicas: 0 is not valid"),
    ],
)
def test_bad_arguments_are_named(tmp_path, wrong, said):
    with pytest.raises(InputError, match=said):
        exploitability(tmp_path, **wrong)


def test_a_masked_run_is_examined_as_a_sealed_one(tmp_path):
    run = small.play(tmp_path / "run", days=3, **{"privacy.mode": "masked", "privacy.transcript": True})
    assert exploitability(run, ["energy"])["energy"].value == pytest.approx(energy_gains(run).sum(0).mean())


def test_a_group_without_a_learner_bids_as_recorded(tmp_path, monkeypatch):
    run = small.play(tmp_path / "run", **{"participants.buyer.kind": "small_auctions:Buyer"})
    gains, alone = exploitability(run, ["energy"], effort=3)["energy"], energy_gains(run).sum(0)
    monkeypatch.setattr(small, "DEMAND_MW", np.add(small.DEMAND_MW, 0.8))
    truth = np.array([alone[0], energy_gains(run).sum(0)[1]])  # [replica, period]
    found = gains.table.gain.to_numpy().reshape(3, 2, 4).sum(0)
    assert np.abs(found - truth).max() < 0.2 * np.abs(alone - truth).max()
    assert gains.left_out == ("buyer",)


def test_a_penalty_shared_with_a_group_that_cannot_be_replayed_leaves_energy_alone(tmp_path):
    def scopes(name, **groups):
        shared = {"markets.rt": {"kind": "balancing", "minutes": 360, "penalty": "cost"}}
        return list(exploitability(small.play(tmp_path / name, days=2, **shared, **groups), effort=0.1))

    assert scopes("buyer", **{"participants.buyer.kind": "small_auctions:Buyer"}) == ["energy", "all"]
    operator = {
        "markets.inside": {"operator": "centre", "bidders": ["owners"], "backstop": False, "minutes": 360},
        "participants.centre": {"kind": "centre", "learner": "truthful"},
        "participants.owners": {"kind": "plant", "learner": "truthful", "power_kw": 100, "cost_per_mwh": 120},
    }
    assert scopes("operator", **operator) == ["energy"]
