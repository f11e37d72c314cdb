"""The alliance's fused kernels against the general path, and truthful bids against the least cost."""

import numpy as np
import pytest

import gridbid
from gridbid.core import draws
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


def both(folder, learner, markets):
    renewables = {"solar_mw": 1.5, "wind_mw": 0.5}
    alliances = [{"units": units, **renewables} for units in UNITS.values()]
    weather = [{"kind": "solar", "capacity_mw": 1.5}, {"kind": "wind", "capacity_mw": 0.5}]
    firms = [{"assets": [{"kind": "generator", **unit} for unit in own] + weather} for own in UNITS.values()]
    for kind, members in (("alliance", alliances), ("portfolio", firms)):
        group = {"kind": kind, "members": members, "learner": learner, "quota_t_per_hour": 2.5}
        scenario = {"markets": markets, "participants": {"firms": group}}
        yield run(scenario, folder / kind, days=3, replicas=2, placement="inline")


def assert_alike(alliances, portfolios, lines):
    assert alliances.prices.price.tolist() == pytest.approx(
        portfolios.prices.price.tolist(), abs=1e-4, nan_ok=True
    )
    ours, theirs = alliances.private("firms"), portfolios.private("firms")
    theirs["mwh_units"], theirs["mwh_renewables"] = theirs.mwh_generation, theirs.mwh_solar + theirs.mwh_wind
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


def test_truthful_alliances_give_a_cases_least_cost(tmp_path, real_data):
    """PGLib's 767.60 at 3.39 also holds the last three to 10, 10 and 12 MW, which no alliance can state."""
    costs = [
        (200, 2, 0.00375),
        (80, 1.75, 0.0175),
        (50, 1, 0.0625),
        (35, 3.25, 0.00834),
        (30, 3, 0.025),
        (40, 3, 0.025),
    ]
    members = [
        {
            "bus": bus,
            "units": [dict(zip(("capacity_mw", "cost_per_mwh", "quadratic_cost"), unit, strict=True))],
        }
        for bus, unit in zip((1, 2, 5, 8, 11, 13), costs, strict=True)
    ]
    scenario = {
        "grid": {"case": real_data / "pglib" / "pglib_opf_case30_as.m"},
        "markets": {"em": {"network": True, "price_cap": 10, "demand_mw": 283.4}},
        "participants": {"firms": {"kind": "alliance", "learner": "truthful", "members": members}},
    }
    summary = run(scenario, tmp_path, days=1, placement="inline").summary
    _, linear, quadratic = np.array(costs).T
    price = (283.4 + (linear / (2 * quadratic)).sum()) / (1 / (2 * quadratic)).sum()  # no limit binds
    mw = (price - linear) / (2 * quadratic)
    assert (price, linear @ mw + quadratic @ mw**2) == pytest.approx((3.42, 767.14), abs=0.005)
    assert summary["supply_cost"] == pytest.approx(linear @ mw + quadratic @ mw**2)
    assert summary["markets"]["em"]["mean_price"] == pytest.approx(price)
