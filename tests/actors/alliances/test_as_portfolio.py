"""The alliance's fused kernels against the general path, and truthful bids against the least cost."""

import numpy as np
import pytest

import gridbid
from gridbid.core import draws
from gridbid.core.errors import InputError
from gridbid.simulation.running.driver import run

UNITS = {
    "Overlapping": [
        {"capacity_mw": 4, "cost_per_mwh": 10, "quadratic_cost": 5, "emission_t_per_mwh": 0.9},
        {"capacity_mw": 3, "cost_per_mwh": 22, "quadratic_cost": 2, "emission_t_per_mwh": 0.3},
        {"capacity_mw": 1, "cost_per_mwh": 27, "emission_t_per_mwh": 0.5},
    ],
    "Plain": [{"capacity_mw": 5, "cost_per_mwh": 15, "quadratic_cost": 3, "emission_t_per_mwh": 0.6}],
}
DEMAND_MW = np.linspace(0.5, 16, 24).tolist()


class Scripted(gridbid.Policy):
    """Its true curve, raised by an amount that follows from the member and the day."""

    def quote(self, view):
        cost, slope, mw = view.costs.curve()
        extra = 9 * draws.uniform(self.game.keys, view.day, range(1), 0)[..., None]
        return gridbid.Quote(np.clip(cost, 0, 80) + extra, quantity_mw=mw, slope=slope)


class Line(gridbid.Policy):
    """All that it has on one rising line, whatever it costs."""

    def quote(self, view):
        price = 60 * draws.uniform(self.game.keys, view.day, range(self.game.periods), 0)
        mw = view.quantity_mw[..., :1]
        return gridbid.Quote(price[..., None], quantity_mw=mw, slope=np.ones(mw.shape))


def both(folder, learner, markets, units=None, wind_mw=0.5, load_mw=0):
    units, keys = units or UNITS.values(), {"solar_mw": 1.5, "wind_mw": wind_mw}
    others = [{"kind": kind, "capacity_mw": mw} for kind, mw in (("solar", 1.5), ("wind", wind_mw)) if mw]
    if load_mw:
        keys |= {"own_load": True, "load_mw": load_mw, "load_profile": [1]}
        others.append({"kind": "load", "load_mw": load_mw})
    alliances = [{"units": own, **keys} for own in units]
    firms = [{"assets": [{"kind": "generator", **unit} for unit in own] + others} for own in units]
    for kind, members in (("alliance", alliances), ("portfolio", firms)):
        group = {"kind": kind, "members": members, "learner": learner, "quota_t_per_hour": 2.5}
        scenario = {"markets": markets, "participants": {"firms": group}}
        yield run(scenario, folder / kind, days=3, replicas=2, placement="inline")


def assert_alike(alliances, portfolios, lines):
    assert alliances.prices.price.tolist() == pytest.approx(
        portfolios.prices.price.tolist(), abs=1e-4, nan_ok=True
    )
    ours, theirs = alliances.private("firms"), portfolios.private("firms")
    theirs["mwh_units"], theirs["mwh_renewables"] = (
        theirs.mwh_generation,
        theirs.mwh_solar + theirs.get("mwh_wind", 0),
    )
    for line in ("profit", "cash_em", "cash_fuel", "mwh_units", "mwh_renewables", "emissions_t", *lines):
        assert ours[line].abs().sum() > 1, line
        assert ours[line].tolist() == pytest.approx(theirs[line].tolist(), rel=1e-6), line


def test_the_same_assets_and_scripted_bids_give_the_same_books(tmp_path):
    markets = {
        "em": {"demand_mw": DEMAND_MW, "price_cap": 90},
        "asm": {"product": "reserve", "demand_mw": 3, "price_cap": 90},
    }
    assert_alike(*both(tmp_path, Scripted, markets), ["cash_asm", "sold_asm"])


def test_truthful_bids_give_the_same_books_with_carbon(tmp_path):
    # A portfolio bids its permits at the price that it expects, so that price is kept at nothing here.
    markets = {
        "em": {"demand_mw": DEMAND_MW, "price_cap": 90},
        "ceam": {"product": "carbon", "timing": "after", "price_cap": 1e-9},
    }
    assert_alike(*both(tmp_path, "truthful", markets), ["sold_ceam"])


def test_shortfalls_give_the_same_ledgers(tmp_path):
    """With one unit and one renewable each, since an alliance pools what a portfolio dispatches apart."""
    weather = [{"probability": 0.5, "solar": 0.4}, {"probability": 0.5, "solar": 1.2}]
    markets = {
        "em": {"demand_mw": DEMAND_MW, "price_cap": 90},
        "rt": {"kind": "balancing", "scenarios": weather},
    }
    runs = both(tmp_path, Line, markets, [own[:1] for own in UNITS.values()], wind_mw=0)
    assert_alike(*runs, ["cash_rt", "mwh_rt"])


def test_an_own_load_that_is_cheapest_served_at_home_gives_the_same_ledgers(tmp_path):
    markets = {"em": {"demand_mw": np.linspace(4, 11, 24).tolist(), "price_cap": 90}}
    assert_alike(*both(tmp_path, "truthful", markets, load_mw=1.2), ["mwh_load"])


KINDS = {
    "alliance": {"units": [{"capacity_mw": 10, "cost_per_mwh": 10, "quadratic_cost": 2}]},
    "portfolio": {
        "assets": [{"kind": "generator", "capacity_mw": 10, "cost_per_mwh": 10, "quadratic_cost": 2}]
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_truthful_block_is_split_where_it_crosses_the_floor_and_ends_at_the_cap(kind, tmp_path):
    # The marginal cost is 10 + 4x: under the floor up to 5 MW, and over the cap from 9.
    em = {"minutes": 360, "demand_mw": [2, 5, 7, 9.5], "price_floor": 30, "price_cap": 46}
    group = {"kind": kind, "learner": "truthful", **KINDS[kind]}
    result = run(
        {"markets": {"em": em}, "participants": {"firm": group}}, tmp_path, days=1, placement="inline"
    )
    assert result.prices.price.tolist() == pytest.approx([30, 30, 38, 46], abs=1e-4)
    assert result.private("firm").mwh_em.item() == pytest.approx(-6 * (2 + 5 + 7 + 9))


def test_a_load_worth_more_than_the_cap_bids_the_cap_until_its_value_falls_below(tmp_path):
    load = {"kind": "load", "load_mw": 10, "value_per_mwh": 200, "value_fall_per_mwh": 200}
    plant = {"kind": "generator", "capacity_mw": 20, "cost_per_mwh": 60}
    firms = {"kind": "portfolio", "members": [{"assets": [load]}, {"assets": [plant]}]}
    scenario = {"markets": {"em": {"price_cap": 100}}, "participants": {"firms": firms}}
    assert run(scenario, tmp_path, days=1, placement="inline").prices.volume_mw.tolist() == pytest.approx(
        [7] * 24
    )


# The generators of PGLib's case30_as: bus, least and most MW, and the linear and quadratic terms of the cost.
CASE30 = [
    (1, 50, 200, 2, 0.00375),
    (2, 20, 80, 1.75, 0.0175),
    (5, 15, 50, 1, 0.0625),
    (8, 10, 35, 3.25, 0.00834),
    (11, 10, 30, 3, 0.025),
    (13, 12, 40, 3, 0.025),
]


def truthful_on_case30(folder, real_data, kind, minimums):
    members = []
    for bus, least_mw, mw, linear, quadratic in CASE30:
        unit = {"capacity_mw": mw, "cost_per_mwh": linear, "quadratic_cost": quadratic}
        unit |= {"min_mw": least_mw} if minimums else {}
        owns = {"units": [unit]} if kind == "alliance" else {"assets": [{"kind": "generator", **unit}]}
        members.append({"bus": bus, **owns})
    scenario = {
        "grid": {"case": real_data / "pglib" / "pglib_opf_case30_as.m"},
        "markets": {"em": {"network": True, "price_cap": 10, "demand_mw": 283.4}},
        "participants": {"firms": {"kind": kind, "learner": "truthful", "members": members}},
    }
    summary = run(scenario, folder, days=1, placement="inline").summary
    return summary["supply_cost"], summary["markets"]["em"]["mean_price"]


@pytest.mark.parametrize("kind", KINDS)
def test_truthful_firms_give_the_least_cost_of_their_quadratic_curves(tmp_path, real_data, kind):
    linear, quadratic = np.array(CASE30).T[3:]
    price = (283.4 + (linear / (2 * quadratic)).sum()) / (1 / (2 * quadratic)).sum()  # no limit binds
    mw = (price - linear) / (2 * quadratic)
    least = linear @ mw + quadratic @ mw**2, price
    assert least == pytest.approx((767.14, 3.42), abs=0.005)
    assert truthful_on_case30(tmp_path, real_data, kind, False) == pytest.approx(least)


def test_with_the_cases_minimum_outputs_they_give_its_published_cost(tmp_path, real_data):
    found = truthful_on_case30(tmp_path, real_data, "portfolio", True)
    assert found == pytest.approx((767.60, 3.39), abs=0.005)
    with pytest.raises(InputError, match=r'(?s)min_mw.*kind = "portfolio"'):
        truthful_on_case30(tmp_path / "refused", real_data, "alliance", True)
