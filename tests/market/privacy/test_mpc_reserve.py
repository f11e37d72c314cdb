"""Energy with reserve, and ramps, on shares, against the sealed clearing."""

import numpy as np
import pytest
from private_runs import ordered, play, town
from scipy.optimize import linprog
from sliced import digest_resumed, digest_sliced

import gridbid
from gridbid.actors.participants.base import MemberSettings, Registration
from gridbid.core import draws
from gridbid.core.errors import GridbidError, InputError
from gridbid.market.privacy.mpc.markets.reserve_bidding import CoupledBidding
from gridbid.market.privacy.settings import SERVERS
from gridbid.simulation.results import transcripts
from gridbid.simulation.scenario.check import make_plan

pytestmark = pytest.mark.filterwarnings("ignore:.*(sat at the cap|out of scale):gridbid.ResultWarning")

FEEDER = {
    "case": "feeder33",
    "limits": [
        {"between": ends, "limit_mw": mw}
        for ends, mw in (([6, 26], 0.3), ([29, 30], 0.1), ([2, 19], 0.2), ([2, 3], 0.7))
    ],
}
BUSES, LIMITED = (2, 27, 10, 30, 20, 33, 4, 1), [24, 28, 17, 1]
KEYS = "price", "quantity_mw"
BIDS = {}  # by market, of the last day that was run


class Holder(gridbid.Participant):
    """Two random blocks in each market, on eight levels, and a capacity that often binds."""

    class Settings(MemberSettings):
        ramp_mw: float | None = None

        def ramp_key(self):
            return "ramp_mw" if self.ramp_mw else None

    @classmethod
    def registration(cls, spec, data, market):
        return Registration(size_mw=1.0, price_levels=8)

    def bid(self, call):
        periods, first = range(8), 3 * (call.product == "reserve")
        level, size, capacity = (
            np.stack(
                [draws.uniform(self.spec.keys, call.window.day, periods, use, at) for at in range(2)], -1
            )
            for use in range(first, first + 3)
        )
        prices = np.linspace(call.public["price_floor"], call.public["price_cap"], 8)
        bid = {"price": prices[(8 * level).astype(int)], "quantity_mw": np.floor(9 * size - 3) / 10}
        BIDS[call.market] = bid | {"capacity_mw": np.floor(12 * capacity[..., 0]) / 10}
        bid = {name: values[:, :, call.window.span] for name, values in BIDS[call.market].items()}
        ramp_mw = self.spec.members[0].ramp_mw
        return bid | ({"ramp_mw": np.full(self.spec.shape, ramp_mw)} if ramp_mw else {})


def scenario(count=6, reserve=None, ramp_mw=None, replicas=20, kind="Holder", **energy):
    own = town(count, **energy) | {"days": 1, "replicas": replicas}
    own["participants"]["town"] |= {"kind": f"{__name__}:{kind}"} | ({"ramp_mw": ramp_mw} if ramp_mw else {})
    if reserve is not False:
        terms = {"price_floor": 5, "price_cap": 47, "demand_mw": [0.3, 0, 0.1, 0.6, 1, 0.2, 0.5, 0.4]}
        own["markets"]["asm"] = {"product": "reserve", "cleared_with": "em", "minutes": 180, **terms}
        own["markets"]["asm"] |= reserve or {}
    if energy.get("network"):
        own["grid"], own["participants"]["town"]["members"] = FEEDER, [{"bus": bus} for bus in BUSES[:count]]
    return own


def both(own, folder, **privacy):
    """The sealed run, and the one on shares. `BIDS` then holds the bids of either."""
    detail = {"record.detail_days": 1}
    return play(own, folder / "a", detail), play(
        own, folder / "b", detail, mode="mpc", price_levels=8, **privacy
    )


def awards(run, market):
    """[member, replica, period]."""
    net = run.private("town", "bids").query("market == @market").groupby(["member", "replica", "period"])
    return net.award_mw.sum().to_numpy().reshape(BIDS[market]["price"].shape[:3])


def prices(run, market):
    """[member, replica, period], at each member's bus."""
    members, *shape, _ = BIDS[market]["price"].shape
    if market == "em" and run.plan().grid is not None:
        nodal = ordered(run.public("nodal_prices")).price.to_numpy().reshape(*shape, -1)
        return nodal.transpose(2, 0, 1)[np.array(BUSES[:members]) - 1]
    return (
        ordered(run.prices).query("market == @market").price.to_numpy().reshape(1, *shape).repeat(members, 0)
    )


def capacities():
    return np.minimum(BIDS["em"]["capacity_mw"], BIDS["asm"]["capacity_mw"])


def indifferent(run):
    """[replica, period]: whether some MW gains as much from energy as from reserve, and loses in neither."""
    price, reserve_price, capacity = prices(run, "em"), prices(run, "asm"), np.rint(10 * capacities())
    found = np.zeros(price.shape, bool)
    for at in np.ndindex(price.shape):
        tenths = {name: np.rint(10 * BIDS[name]["quantity_mw"][at]).astype(int) for name in BIDS}
        costs = np.sort(BIDS["em"]["price"][at].repeat(abs(tenths["em"])))
        asks = np.sort(BIDS["asm"]["price"][at].repeat(tenths["asm"].clip(0)))
        for place, cost in enumerate(costs, tenths["em"].clip(max=0).sum()):
            if 0 <= (depth := int(capacity[at]) - place - 1) < len(asks) and price[at] >= cost:
                found[at] |= np.isclose(price[at] - cost, reserve_price[at] - asks[depth])
    return found.any(0)


def assert_same_prices(sealed, shared, where=...):
    for market in BIDS:
        ours, theirs = (prices(run, market)[:, where] for run in (shared, sealed))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-10)


def assert_same_bills(sealed, shared, where=...):
    """`where` is [replica, period]."""
    for market in BIDS:
        ours, theirs = (awards(run, market)[:, where] for run in (shared, sealed))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=5e-12)
    ours, theirs = (ordered(run.private("town", "bids")) for run in (shared, sealed))
    traded = theirs.groupby(["market", "member", "replica", "period"]).award_mw.transform("sum").abs() > 1e-9
    traded &= True if where is ... else where[theirs.replica, theirs.period]
    np.testing.assert_allclose(ours.paid_price[traded], theirs.paid_price[traded], rtol=0, atol=1e-7)
    assert max(shared.summary["balance"].values()) < 1e-12
    assert max(shared.summary["privacy"]["imbalance"].values()) < 1e-9


@pytest.fixture(autouse=True)
def _no_bids():
    BIDS.clear()


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        {},
        {"count": 1},
        {"count": 2, "backstop": False, "reserve": {"backstop": False}, "replicas": 100},
        {"rule": "pay_as_bid"},
        {"reserve": {"price_floor": 0, "price_cap": 63}},
        {"reserve": {"price_floor": -3, "price_cap": 100 * np.pi}},
        {"count": 8, "network": True},
        {"count": 8, "network": True, "backstop": False, "rule": "pay_as_bid"},
    ],
    ids=str,
)
def test_prices_are_the_sealed_ones_and_so_are_awards_unless_a_bidder_is_indifferent(tmp_path, case):
    sealed, shared = both(scenario(**case), tmp_path, verify=True)
    assert_same_prices(sealed, shared)
    plain = ~indifferent(sealed)
    assert_same_bills(sealed, shared, plain)
    full = np.isclose(awards(shared, "em") + awards(shared, "asm"), capacities()) & (
        awards(shared, "asm") > 0
    )
    assert plain.mean() > 0.4 and full.any(0)[plain].mean() > 0.1
    if case.get("network"):
        flows = shared.public("flows")
        most_mw = flows.flow_mw.abs().groupby(flows.line).max()[LIMITED]
        np.testing.assert_allclose(most_mw, [each["limit_mw"] for each in FEEDER["limits"]], atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("reserve", [None, {"price_floor": 0, "price_cap": 63}])
def test_every_dispatch_is_feasible_and_as_cheap_as_that_of_highs(tmp_path, reserve):
    own = scenario(reserve=reserve)
    run = play(own, tmp_path, mode="mpc", price_levels=8)
    energy, held, capacity = awards(run, "em"), awards(run, "asm"), capacities()
    assert (energy + held <= capacity + 5e-12).all() and indifferent(run).sum() > 20
    markets, members = [own["markets"][name] for name in BIDS], len(energy)
    owner = np.c_[np.tile(np.eye(members).repeat(2, 1), 2), np.zeros((members, 2))]
    product = np.c_[np.eye(2).repeat(2 * members, 1), np.eye(2)]
    for replica, period in np.ndindex(energy.shape[1:]):
        price, mw = (np.ravel([bid[key][:, replica, period] for bid in BIDS.values()]) for key in KEYS)
        bounds = np.c_[mw.clip(max=0) * (np.arange(len(mw)) < 2 * members), mw.clip(0)].tolist()
        terms = {
            "c": [*price, *(each["price_cap"] for each in markets)],
            "bounds": [*bounds, (0, None), (0, None)],
            "A_ub": owner,
            "b_ub": capacity[:, replica, period] + 1e-10,
        }
        demand = [each["demand_mw"][period] for each in markets]
        best = linprog(**terms, A_eq=product, b_eq=demand)
        fixed = np.vstack([product, owner * product[0], owner * product[1]])
        ours = linprog(
            **terms, A_eq=fixed, b_eq=[*demand, *energy[:, replica, period], *held[:, replica, period]]
        )
        assert ours.fun == pytest.approx(best.fun, abs=1e-7)


class Twin(Holder):
    def bid(self, call):
        """Every second member bids as the one before it."""
        return {name: values[::2].repeat(2, 0) for name, values in super().bid(call).items()}


def test_equal_bidders_get_equal_awards(tmp_path):
    run = play(scenario(kind="Twin"), tmp_path, mode="mpc", price_levels=8)
    for market in BIDS:
        np.testing.assert_array_equal(awards(run, market)[::2], awards(run, market)[1::2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        {"replicas": 100},
        {"rule": "pay_as_bid", "block": 4},
        {"backstop": False},
        {"count": 8, "network": True, "replicas": 40},
    ],
    ids=str,
)
def test_ramps_give_the_sealed_prices_and_awards(tmp_path, case):
    sealed, shared = both(scenario(reserve=False, ramp_mw=0.2, **case), tmp_path / "ramps", verify=True)
    assert_same_prices(sealed, shared)
    assert_same_bills(sealed, shared)
    assert np.isclose(abs(np.diff(awards(shared, "em"))), 0.2).mean() > 0.1


@pytest.mark.slow
def test_ramps_with_reserve_on_a_feeder_are_sealed_until_a_tie_is_shared_otherwise(tmp_path):
    sealed, shared = both(scenario(8, ramp_mw=0.2, network=True, replicas=60), tmp_path)
    differs = np.any([abs(awards(sealed, each) - awards(shared, each)) > 1e-10 for each in BIDS], (0, 1))
    alike_so_far = differs.cumsum(1) - differs == 0
    assert_same_prices(sealed, shared, alike_so_far)
    assert alike_so_far.mean() > 0.8 and indifferent(sealed)[alike_so_far & differs].all()


@pytest.mark.slow
def test_the_prices_decide_all_that_a_server_is_told(tmp_path):
    own = scenario(2, backstop=False) | {"days": 6, "replicas": 1}
    run = play(own, tmp_path, mode="mpc", price_levels=8, transcript=True)
    price, reserve_price = (ordered(run.prices).price.to_numpy().reshape(2, 6, 8))[::-1]
    views = [entry for entry in transcripts.read(run.folder) if entry.group in SERVERS]
    assert len(views) == 18 and np.isnan(price).any() and (reserve_price == 47).any()
    for view in views:  # a tick is 3
        final, expected = (reserve_price[view.window.day] - 5) / 3, []
        low, high = np.zeros(8), np.where(np.isnan(final), 0, 14)
        while (searching := low < high).any():
            rises = final > (probe := (low + high) // 2)
            expected.append(rises[searching])
            low, high = np.where(rises, probe + 1, low), np.where(rises, high, probe)
        expected += [~np.isnan(price[view.window.day]), np.nan_to_num(price[view.window.day]) / 3]
        assert len(view.answer) == len(expected) + 1  # and its share
        for at, values in enumerate(expected):
            np.testing.assert_array_equal(view.answer[f"opened_{at}"].ravel(), values)


def falls(table):
    table[5, :2] = 10**9, 0


def oversells(table):
    table[2, -2:] += 2 * 10**12


def holds_too_much(table):
    table[-1] += 2 * 10**12


def buys_at_any_price(table):
    table[:] = 0
    table[3, -1] = 10**11


@pytest.mark.slow
@pytest.mark.parametrize("lie", [falls, oversells, holds_too_much, buys_at_any_price])
def test_verify_leaves_out_a_lie_and_nothing_else(tmp_path, monkeypatch, lie):
    honest = CoupledBidding._table

    def changed(change):
        def table(self, stretch):
            words = honest(self, stretch)
            change(self.parameters.layout.table(words)[0, 0, 4])
            return words

        monkeypatch.setattr(CoupledBidding, "_table", table)

    own, privacy = scenario(replicas=2), {"mode": "mpc", "price_levels": 8, "verify": True}
    changed(lambda table: table.fill(0))
    without = play(own, tmp_path / "a", **privacy)
    changed(lie)
    with pytest.warns(gridbid.ResultWarning, match="1 bids? failed"):
        checked = play(own, tmp_path / "b", **privacy)
    assert_same_prices(without, checked)
    assert_same_bills(without, checked)


@pytest.mark.slow
@pytest.mark.parametrize("ramp_mw", [None, 0.2])
def test_who_drops_out_gets_nothing_in_either_market(tmp_path, ramp_mw):
    own, privacy = scenario(12, ramp_mw=ramp_mw), {"mode": "mpc", "price_levels": 8}
    late = play(own, tmp_path / "a", dropout=0.3, **privacy)
    absent = ~(awards(late, "em").any((1, 2)) | awards(late, "asm").any((1, 2)))
    assert absent.sum() == late.summary["privacy"]["dropped"] > 0
    silent = play(own, tmp_path / "b", dropout_after_upload=0.3, **privacy)
    gone = ~awards(silent, "em")[..., 1:].any((1, 2))  # with ramps, each period is an upload
    assert silent.summary["privacy"]["dropped"] > 0
    assert gone.sum() == (silent.summary["privacy"]["dropped"] if ramp_mw else 0)


@pytest.mark.slow
def test_one_digest_in_every_slicing_and_after_a_resume():
    halves = {"minutes": 720, "demand_mw": 0.4}
    own = scenario(reserve=halves, ramp_mw=0.2, rule="pay_as_bid", replicas=2, **halves) | {"days": 2}
    overrides = {"privacy.mode": "mpc", "privacy.price_levels": 8, "privacy.dropout": 0.2}
    digest = digest_sliced(own, overrides, "inline")
    assert digest == digest_sliced(own, overrides | {"shards": 2}) == digest_resumed(own, overrides)


@pytest.mark.slow
def test_the_alliances_paper_runs_on_shares(tmp_path):
    run = play("alliances", tmp_path, {"fidelity": "paper", "days": 1, "replicas": 1}, mode="mpc")
    assert run.summary["privacy"]["unmasked"] == [] and max(run.summary["balance"].values()) < 1e-12
    net_mw = run.private("alliances", "bids").query("market == 'em'").groupby(["member", "period"]).award_mw
    assert np.diff(net_mw.sum().unstack()).max() == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"privacy.markets": ["em"]}, "both or neither"),
        ({"privacy.markets": ["asm"]}, "both or neither"),
        ({"markets.asm.backstop_price": "highest_offer"}, 'asm.backstop_price.*nearest, "cap"'),
        ({"privacy.price_levels": 1000}, "privacy.price_levels.*GB"),
        (
            {
                "markets.em.network": True,
                "grid.case": "ieee30",
                "participants.alliances.members": [{"units": ["fc"]}],
            },
            "one zone or a radial feeder.*clear them in turn",
        ),
    ],
)
def test_what_cannot_be_computed_is_named_with_the_nearest_that_can(overrides, message):
    with pytest.raises(InputError, match=message):
        make_plan("alliances", {"privacy.mode": "mpc", "markets.asm.cleared_with": "em"} | overrides)


def test_a_ramp_that_the_scenario_does_not_declare_is_not_dropped_silently(tmp_path):
    own = scenario()
    own["participants"]["town"]["kind"] = "private_runs:Ramper"
    with pytest.raises(GridbidError, match="ramp_key"):
        play(own, tmp_path, mode="mpc", price_levels=8)
