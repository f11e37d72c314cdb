"""Energy and reserve cleared together in a run, against sums by hand."""

import numpy as np
import pytest
from pytest import approx

import gridbid


class Fixed(gridbid.Participant):
    """Bids the same blocks every day: (price, MW, slope) for each market."""

    class Settings(gridbid.MemberSettings):
        em: tuple[tuple[float, float, float], ...]
        asm: tuple[tuple[float, float, float], ...]
        capacity_in: str = "asm"

    def bid(self, call):
        own, axes = self.spec.members[0], (*self.spec.shape, call.window.periods)
        parts = np.array(getattr(own, call.market)).T[:, None, None, None] * np.ones((*axes, 1))
        bid = dict(zip(("price", "quantity_mw", "slope"), parts, strict=True))
        return bid | ({"capacity_mw": np.full(axes, 50.0)} if call.market == own.capacity_in else {})

    def settle(self, award):
        super().settle(award)
        if award.market == "em":
            self.ledger.energy("made", award.own["award_mw"], award.window.hours)


def joint(folder, reserve, demand_mw=10, capacity_in="asm", **overrides):
    day = {"minutes": 1440, "price_cap": 300}
    asm = {"product": "reserve", "demand_mw": 10, "cleared_with": "em"}
    members = {
        "a": {"em": [(20, 50, 0)], "asm": reserve, "capacity_in": capacity_in},
        "b": {"em": [(60, 50, 0)], "asm": [(0, 0, 0)]},
    }
    scenario = {
        "markets": {"em": day | {"demand_mw": demand_mw}, "asm": day | asm},
        "participants": {
            name: {"kind": f"{__name__}:Fixed", "members": [member]} for name, member in members.items()
        },
    }
    quiet = {"placement": "inline", "report": False, "progress": False}
    result = gridbid.run(scenario, folder, days=1, replicas=1, overrides=overrides, **quiet)
    assert max(result.summary["balance"].values()) < 1e-12
    return result.prices.set_index("market").price["asm"], result.private("a", "bids").query(
        "market == 'asm'"
    )


@pytest.mark.parametrize(
    ("reserve", "price", "awards"),
    [
        ([(5, 6, 0), (90, 20, 0), (8, 6, 0)], 8, [6, 0, 4]),
        ([(5, 20, 2), (13, 20, 0)], 13, [4, 6]),
    ],
)
def test_each_block_of_reserve_keeps_its_price_and_slope(tmp_path, reserve, price, awards):
    cleared, bids = joint(tmp_path, reserve)
    assert cleared == approx(price) and bids.award_mw.tolist() == approx(awards)
    assert bids.paid_price.tolist() == approx([price] * len(awards))


def test_pay_as_bid_pays_each_block_its_own_price(tmp_path):
    _, bids = joint(tmp_path, [(5, 6, 0), (8, 6, 0)], **{"markets.em.rule": "pay_as_bid"})
    assert (bids.paid_price * bids.award_mw).sum() == approx(6 * 5 + 4 * 8)


@pytest.mark.parametrize("capacity_in", ["em", "asm"])
def test_a_capacity_counts_whichever_bid_brings_it(tmp_path, capacity_in):
    assert joint(tmp_path, [(0, 50, 0)], 50, capacity_in)[0] == 40


def test_a_shortfall_follows_the_reserve_markets_own_backstop(tmp_path):
    assert joint(tmp_path / "none", [(5, 6, 0)], **{"markets.asm.backstop": False})[0] == 300
    assert joint(tmp_path / "offer", [(5, 6, 1)], **{"markets.asm.backstop_price": "highest_offer"})[0] == 11


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"markets.asm.rule": "pay_as_bid"}, "by the rule of 'em'"),
        ({"markets.slow": {"minutes": 1440, "cleared_with": "em"}}, "only one reserve market"),
    ],
)
def test_what_a_joint_clearing_would_ignore_is_refused(tmp_path, overrides, said):
    with pytest.raises(gridbid.InputError, match=said):
        joint(tmp_path, [(5, 6, 0)], **overrides)
