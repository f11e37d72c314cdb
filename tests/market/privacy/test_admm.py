"""ADMM on a meshed grid, against sealed bids and a general solver."""

import numpy as np
import pytest
from cases import branch, bus, dcline, two_buses, written
from private_runs import ordered, play, town
from scipy.optimize import minimize
from sliced import digest_resumed, digest_sliced

import gridbid
from gridbid.actors.participants.base import Registration
from gridbid.core import draws
from gridbid.core.errors import InputError, InputWarning, ResultWarning
from gridbid.market.privacy.masking.curves import Blocks
from gridbid.market.privacy.mpc.admm.iteration import respond
from gridbid.market.privacy.mpc.session import Sharers
from gridbid.simulation.scenario.check import make_plan

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.InputWarning")

MPC = {"privacy.mode": "mpc"}
RING = {
    "case": "ieee9",
    "limits": [{"between": [6, 7], "limit_mw": 0.2}, {"between": [1, 4], "limit_mw": 0.7}],
}
THREE = [bus(1, 10, kind=3), bus(2, 30), bus(3, 60)]
GRIDS = {
    "a feeder with a negative load": {
        "bus": [bus(1, 20, kind=3), bus(2, -10), bus(3, 90)],
        "branch": [branch(1, 2, rating=3), branch(2, 3, rating=0.8)],
    },
    "a phase shifter": {
        "bus": THREE,
        "branch": [branch(1, 2), branch(2, 3, shift=0.01), branch(1, 3, rating=0.3)],
    },
    "islands and a DC line with losses": {
        "bus": [*THREE[:2], bus(3, 60, kind=3)],
        "branch": [branch(1, 2, rating=0.3)],
        "dcline": [dcline(1, 3, most=0.4, loss=(0, 0.1))],
    },
}


class Liner(gridbid.Participant):
    """It buys under the prices at which it sells. No two prices tie, and half of its blocks slope."""

    @classmethod
    def registration(cls, spec, data, market):
        return Registration(size_mw=1.0)

    def bid(self, call):
        periods = range(call.window.first_period, call.window.first_period + call.window.periods)
        price, size, slope = (
            np.stack(
                [draws.uniform(self.spec.keys, call.window.day, periods, use, at) for at in range(3)], -1
            )
            for use in range(3)
        )
        return {
            "price": 60 * np.sort(price),
            "quantity_mw": size * [-0.5, 0.5, 0.5],
            "slope": 10 * slope * (slope < 0.5),
        }


class AtTheCap(gridbid.Participant):
    """The first member offers 0.5 MW at the cap, and the second bids that for 0.1 MW."""

    def bid(self, call):
        shape = (*self.spec.shape, call.window.periods, 1)
        quantity_mw = np.array([0.5, -0.1])[self.spec.indices, None, None, None]
        return {"price": np.full(shape, 63.0), "quantity_mw": quantity_mw * np.ones(shape)}


def meshed(buses=(1, 2, 3, 3, 5, 7), kind="Liner", grid=RING, **market):
    members = [{"bus": each} for each in buses]
    people = {"town": {"kind": f"{__name__}:{kind}", "members": members}}
    return town(network=True, **market) | {"days": 1, "grid": grid, "participants": people}


def awards(run):
    bids = ordered(run.private("town", "bids"))
    return bids.groupby(["member", "replica", "period"]).award_mw.sum().to_numpy().reshape(-1, 2, 8)


def assert_alike(sealed, shared):
    assert shared.summary["privacy"]["admm"]["em"]["unconverged"] == 0
    np.testing.assert_allclose(awards(shared), awards(sealed), rtol=0, atol=1e-4)
    for table, column, within in (("nodal_prices", "price", 1e-3), ("flows", "flow_mw", 1e-4)):
        ours, theirs = (ordered(run.public(table))[column] for run in (shared, sealed))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=within)
    ours, theirs = shared.public("system"), sealed.public("system").select_dtypes("number")
    np.testing.assert_allclose(ours[theirs.columns], theirs, rtol=1e-4, atol=1e-2)
    assert max(shared.summary["balance"].values()) < 1e-12


def test_a_response_is_the_proximal_point():
    rng = np.random.default_rng(0)
    price, quantity_mw = rng.integers(0, 5, (60, 4)).astype(float), rng.integers(-2, 4, (60, 4)).astype(float)
    slope, penalty = rng.choice([0, 0, 0.7], (60, 4)), rng.choice([0.1, 1, 10], 60)
    paid, target_mw = rng.uniform(-1, 6, (2, 60))
    found = respond(Blocks(price, quantity_mw, slope), paid, target_mw, penalty)
    for at, own in enumerate(found):

        def cost(mw, at=at):
            asked = mw @ (price[at] + slope[at] * mw / 2)
            return asked - paid[at] * mw.sum() + penalty[at] / 2 * (mw.sum() - target_mw[at]) ** 2

        bounds = np.sort([0 * quantity_mw[at], quantity_mw[at]], 0).T
        assert (bounds[:, 0] <= own).all() and (own <= bounds[:, 1]).all()
        assert cost(own) <= minimize(cost, np.zeros(4), bounds=bounds, tol=1e-12).fun + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(("backstop", "verify"), [(True, False), (False, True)])
def test_a_ring_clears_as_under_sealed_bids(tmp_path, backstop, verify):
    scenario = meshed(backstop=backstop)
    sealed = play(scenario, tmp_path / "a")
    with pytest.warns(InputWarning, match="'em' clears by ADMM.*opens more than the price"):
        shared = play(scenario, tmp_path / "b", mode="mpc", verify=verify)
    assert_alike(sealed, shared)
    assert sealed.public("system").cash_rent.min() > 1 and sealed.public("system").unserved.min() > 1
    assert shared.summary["privacy"]["rounded_bids"] == 0 and not shared.summary["privacy"].get(
        "invalid_bids"
    )
    assert shared.public("admm").rounds.nunique() > 3


@pytest.mark.slow
@pytest.mark.parametrize("name", GRIDS)
def test_other_grids_too(tmp_path, name):
    (tmp_path / "case.m").write_text(written(two_buses(**GRIDS[name])))
    demand_mw = [0.1, 0.2, 0.3, 0.5, 0.8, 1, 2, 4]
    scenario = meshed((1, 1, 2, 2, 3, 3), grid={"case": str(tmp_path / "case.m")}, demand_mw=demand_mw)
    assert_alike(play(scenario, tmp_path / "a"), play(scenario, tmp_path / "b", mode="mpc"))


def test_a_firm_with_generators_at_two_buses(tmp_path):
    def firm(*units):
        keys = ("bus", "capacity_mw", "cost_per_mwh")
        return {"assets": [{"kind": "generator", **dict(zip(keys, each, strict=True))} for each in units]}

    members = [firm((1, 0.95, 10), (3, 0.45, 30)), firm((2, 0.85, 20), (5, 0.35, 40))]
    firms = {"town": {"kind": "portfolio", "learner": "truthful", "members": members}}
    scenario = meshed(demand_mw=[0.1, 0.3, 0.6, 0.9, 1.2, 1.5, 2.1, 4]) | {"participants": firms}
    assert_alike(play(scenario, tmp_path / "a"), play(scenario, tmp_path / "b", mode="mpc", verify=True))


def test_bids_at_the_cap_go_before_the_backstop(tmp_path):
    scenario = meshed((2, 4), "AtTheCap", {"case": "ieee9"}, demand_mw=3)
    found = awards(play(scenario, tmp_path, mode="mpc"))
    np.testing.assert_allclose(found, np.broadcast_to([[[0.5]], [[-0.1]]], found.shape), atol=1e-5)


def test_a_trade_within_one_bus_has_a_price(tmp_path):
    scenario = meshed((5,) * 6, demand_mw=0)
    assert_alike(play(scenario, tmp_path / "a"), play(scenario, tmp_path / "b", mode="mpc"))


def test_too_few_rounds_bring_a_warning_and_an_imbalance(tmp_path):
    with pytest.warns(ResultWarning, match=r"did not converge in \d+ of the 16 auctions of 'em'"):
        run = play(meshed(), tmp_path, mode="mpc", admm_rounds=3)
    privacy = run.summary["privacy"]
    assert privacy["admm"]["em"]["most_rounds"] == 3 and privacy["imbalance"]["em"] > 0.01
    assert max(run.summary["balance"].values()) < 1e-12


def test_a_looser_tolerance_takes_fewer_rounds(tmp_path):
    loose, tight = (
        play(meshed(), tmp_path / str(each), mode="mpc", admm_tolerance=each).public("admm")
        for each in (1e-2, 1e-5)
    )
    assert loose.rounds.sum() < 0.7 * tight.rounds.sum() and tight.residual_mw.max() < loose.residual_mw.max()


def tampering(monkeypatch, change):
    """The first member's uploads [replica, period, value] are changed, after it has worked them out."""
    upload = Sharers.upload

    def changed(self, step, quanta, late=None):
        late = change(step.public, quanta[0], self.parameters.per_mw, late.copy())
        return upload(self, step, quanta, late)

    monkeypatch.setattr(Sharers, "upload", changed)


def assert_cleared_without_the_first(run):
    assert not awards(run)[0].any() and awards(run)[1:].any()
    assert run.summary["privacy"]["admm"]["em"]["unconverged"] == 0
    assert run.summary["privacy"]["imbalance"]["em"] < 1e-3 and max(run.summary["balance"].values()) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(("value", "mw"), [(0, 1.01), (1, 1.01), (2, -1)])
def test_an_injection_beyond_its_size_is_left_out(tmp_path, monkeypatch, value, mw):
    def lie(public, own, per_mw, late):
        if "call" in public:
            own[..., value] = mw * per_mw
        return late

    tampering(monkeypatch, lie)
    run = play(meshed(), tmp_path, mode="mpc", verify=True, admm_tolerance=1e-5)
    assert_cleared_without_the_first(run)
    assert run.summary["privacy"]["invalid_bids"] == 16


def test_a_bidder_that_misses_a_round_needs_no_restart(tmp_path, monkeypatch):
    def miss(public, own, per_mw, late):
        late[0] = public["number"] == 3  # the second round
        return late

    tampering(monkeypatch, miss)
    run = play(meshed(), tmp_path, mode="mpc")
    assert_cleared_without_the_first(run)
    assert (run.summary["privacy"]["dropped"], run.summary["privacy"]["restarts"]) == (1, 0)


@pytest.mark.slow
def test_no_upload_after_an_auction_has_closed_is_billed(tmp_path, monkeypatch):
    def claim(public, own, per_mw, late):
        own[~public["open"], 0] = per_mw
        return late

    honest = play(meshed(), tmp_path / "a", mode="mpc")
    tampering(monkeypatch, claim)
    assert play(meshed(), tmp_path / "b", mode="mpc").digest == honest.digest


@pytest.mark.slow
def test_one_digest_in_every_slicing_and_after_a_resume():
    scenario = meshed((1, 2, 3, 3)) | {"days": 3}
    chances = {"privacy.dropout": 0.15, "privacy.dropout_after_upload": 0.15, "privacy.admm_tolerance": 1e-3}
    digest = digest_sliced(scenario, MPC | chances, "inline")
    assert digest == digest_sliced(scenario, MPC | chances | {"shards": 2, "privacy.transcript": True})
    assert digest == digest_resumed(scenario, MPC | chances)


def test_the_audit_traces_bids_from_the_sums(tmp_path):
    run = play(meshed((1, 2, 3)), tmp_path, mode="mpc", transcript=True)
    error = gridbid.audit(run, report=False).leakage.query("target == 'bids'").groupby("observer").error.min()
    assert error["operator"] < 0.7 * error["public"]


def test_only_independent_sums_are_opened():
    """Of nine limited lines, two say all that the balance does not of three buses."""
    assert make_plan(meshed((1, 2, 3)), MPC).masked["em"].parameters.factors.shape == (3, 3)


def test_what_admm_cannot_do_or_does_not_use_is_named():
    with pytest.raises(InputError, match=r'markets\.em\.rule.*ADMM.*\s*.*"uniform"'):
        make_plan(meshed(rule="pay_as_bid"), MPC)
    for scenario, key in ((meshed(), "price_levels"), (meshed(grid={"case": "feeder33"}), "admm_rounds")):
        assert any(
            f"privacy.{key}" in each for each in make_plan(scenario, MPC | {f"privacy.{key}": 9}).warnings
        )


@pytest.mark.slow
def test_the_two_layer_preset_runs(tmp_path):
    run = play("two-layer", tmp_path, {"days": 2, "learner": "truthful"}, mode="mpc")
    assert (
        run.summary["privacy"]["unmasked"] == [] and run.summary["privacy"]["admm"]["em"]["unconverged"] == 0
    )
    assert max(run.summary["balance"].values()) < 1e-9
