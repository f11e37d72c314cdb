from dataclasses import fields, replace

import numpy as np
import pytest
from clearing_oracle import check_auction, check_balance, random_book, random_grid
from numpy.testing import assert_allclose, assert_array_equal

from gridbid.core.errors import InputError
from gridbid.core.grid import Grid
from gridbid.market.book import Book, Reserve
from gridbid.market.clearing import fallback, highs, pools, rules
from gridbid.market.clearing.merit import clear_zone
from gridbid.market.clearing.rules import PayAsBid, Uniform

NETWORKS = ["zone", "radial", "mesh"]


def case(seed, network, **features):
    rng, round_numbers = np.random.default_rng(seed), seed % 3 > 0
    grid = None if network == "zone" else random_grid(rng, network == "mesh", round_numbers)
    return grid, random_book(rng, grid, round_numbers, **features)


def day(prices, quantities, demands, **more):
    """One block a bidder, the same in every period unless given for each."""
    shape = (len(prices), len(demands))
    price, quantity = (
        np.broadcast_to(np.reshape(each, (shape[0], -1)), shape)[:, None, :, None]
        for each in (prices, quantities)
    )
    return Book(price, quantity, np.array([demands], float), 200.0, **more)


def chain(*limits, parallel=False):
    """Buses in a row. Doubling each line at half its limit makes the same network a mesh."""
    start, copies = np.arange(len(limits)), 2 if parallel else 1
    start, limit = start.repeat(copies), np.repeat(limits, copies) / copies
    buses = len(limits) + 1
    return Grid(tuple(map(str, range(buses))), np.eye(buses)[0], start, start + 1, np.ones(len(start)), limit)


def skip_the_compiled_loop(patch):
    """Every auction is then treated as one with many slopes."""
    patch.setattr(rules, "clear_coupled", lambda *arguments: arguments[-1])
    patch.setattr(fallback, "DENSE_SLOPES", 0)


def assert_same_bits(one, other):
    for field in fields(one):
        assert_array_equal(getattr(one, field.name), getattr(other, field.name), field.name)


@pytest.mark.slow
@pytest.mark.parametrize("reserve", [False, True])
@pytest.mark.parametrize("ramps", [False, True])
@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.parametrize("network", NETWORKS)
def test_random_books_clear_as_highs_does_and_balance(network, slopes, ramps, reserve):
    compared = 0
    for seed in range(12):
        grid, book = case(seed, network, slopes=slopes, ramps=ramps, reserve=reserve)
        outcome = Uniform(grid=grid).clear(book)
        check_balance(book, outcome)
        check_balance(book, PayAsBid(grid=grid).clear(book))
        compared += sum(check_auction(book, grid, outcome, 0, period) for period in range(4))
    assert compared >= (30 if ramps else 48)


def test_the_comparison_notices_a_dearer_dispatch_and_a_wrong_price():
    book = day([10, 20], [5, 5], [6])
    outcome = Uniform().clear(book)
    for planted in ({"award_mw": outcome.award_mw[::-1]}, {"price": outcome.price + 1}):
        with pytest.raises(AssertionError):
            check_auction(book, None, replace(outcome, **planted), 0, 0)


@pytest.mark.parametrize("network", NETWORKS)
def test_the_simplex_shares_ties_and_prices_edges_as_the_merit_order_does(network):
    for seed in range(150):
        grid, book = case(seed, network)
        if grid:  # a line exactly at its limit leaves several valid price sets
            grid = replace(grid, limit_mw=grid.limit_mw + 0.013)
        axes = book.price.shape[:3]
        idle = Reserve(np.zeros(1), np.zeros(1), np.full(axes, np.inf), np.zeros(1), np.ones(1))
        plain, joint = (Uniform(grid=grid).clear(each) for each in (book, replace(book, reserve=idle)))
        assert_allclose(joint.award_mw, plain.award_mw, atol=1e-9)
        assert_allclose(joint.price, plain.price, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.parametrize("network", NETWORKS)
def test_highs_gives_the_outcome_of_the_compiled_methods(network, slopes, monkeypatch):
    monkeypatch.setattr(highs, "solve", counted := Counted(highs.solve))
    for seed in range(8):
        grid, book = case(seed, network, slopes=slopes, reserve=True)
        counted.calls = 0
        compiled = Uniform(grid=grid).clear(book)
        assert counted.calls == 0
        with monkeypatch.context() as patch:
            skip_the_compiled_loop(patch)
            solved = Uniform(grid=grid).clear(book)
        assert counted.calls >= book.demand_mw.size
        assert_allclose(solved.award_mw, compiled.award_mw, atol=1e-8)
        assert_allclose(solved.reserve_mw, compiled.reserve_mw, atol=1e-8)
        assert_allclose(solved.reserve_price, compiled.reserve_price, atol=1e-6)


def test_the_tableau_stands_in_where_highs_gives_up(monkeypatch):
    grid, book = case(1, "mesh", slopes=True, reserve=True)
    expected = Uniform(grid=grid).clear(book)
    skip_the_compiled_loop(monkeypatch)
    monkeypatch.setattr(highs, "solve", gives_up := Counted(lambda *_: False))
    assert_same_bits(Uniform(grid=grid).clear(book), expected)
    assert gives_up.calls


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, *arguments):
        self.calls += 1
        return self.function(*arguments)


@pytest.mark.parametrize("rule", [Uniform, PayAsBid])
@pytest.mark.parametrize("reserve", [False, True])
@pytest.mark.parametrize("network", NETWORKS)
def test_no_bit_depends_on_history_padding_or_the_order_of_replicas(network, reserve, rule):
    for seed in range(6):
        grid, book = case(seed, network, slopes=seed > 3, ramps=True, reserve=reserve)
        expected, used = rule(grid=grid).clear(book), rule(grid=grid)
        used.clear(replace(book, price=book.price[::-1]))
        assert_same_bits(used.clear(book), expected)

        def pad(values, filler):
            return None if values is None else np.insert(values, [0, 1], filler, axis=3)

        padding = {
            "price": pad(book.price, -77),
            "quantity_mw": pad(book.quantity_mw, 0),
            "slope": pad(book.slope, 3),
        }
        assert_same_bits(
            used.clear(replace(book, **padding)), replace(expected, award_mw=pad(expected.award_mw, 0))
        )
        other_first = used.clear(replace(book, demand_mw=book.demand_mw + np.array([[1], [0]])))
        assert_array_equal(other_first.award_mw[:, 1], expected.award_mw[:, 1])


@pytest.mark.parametrize("network", ["radial", "mesh"])
def test_an_uncongested_network_gives_the_single_zone_result(network):
    for seed in range(20):
        grid, book = case(seed, network, slopes=True)
        zone, nodal = (
            Uniform().clear(book),
            Uniform(grid=replace(grid, limit_mw=grid.limit_mw + 99)).clear(book),
        )
        assert_allclose(nodal.award_mw, zone.award_mw, atol=1e-12)
        assert_allclose(nodal.price, np.broadcast_to(zone.price, nodal.price.shape))
        assert not nodal.rent.any()


@pytest.mark.parametrize("network", ["radial", "mesh"])
def test_rent_is_flows_times_price_differences(network):
    total = 0
    for seed in range(20):
        grid, book = case(seed, network)
        outcome = Uniform(grid=grid).clear(book)
        price = np.nan_to_num(outcome.price)
        rent = (outcome.flow_mw * (price[..., grid.to_bus] - price[..., grid.from_bus])).sum(2)
        assert_allclose(outcome.rent, rent, atol=1e-8)
        total += rent.sum()
    assert total > 0


def test_the_compiled_entry_gives_the_bits_of_the_rule():
    for seed in range(40):
        _, book = case(seed, "zone")
        outcome = Uniform().clear(book)
        price, quantity = book.price[:, 0, 0].flatten(), book.quantity_mw[:, 0, 0].flatten()
        award = np.full(len(price), np.nan)
        totals = clear_zone(price, quantity, book.demand_mw[0, 0], book.price_cap, book.backstop, award)
        assert_array_equal(award, outcome.award_mw[:, 0, 0].ravel())
        assert_array_equal(
            totals, [outcome.price[0, 0, 0], outcome.backstop_mw[0, 0], outcome.unserved_mw[0, 0]]
        )


def test_one_periods_price_does_not_leak_into_another():
    assert Uniform().clear(day([15, 35, 95], [10, 10, 10], [6, 16])).price.ravel().tolist() == [15, 35]


def test_a_silent_seller_is_not_free():
    outcome = Uniform().clear(day([0, 30], [0, 10], [4]))
    assert outcome.award_mw.ravel().tolist() == [0, 4] and outcome.paid_price.ravel().tolist() == [0, 30]


def test_the_backstop_follows_all_sellers_and_serves_a_buyer_at_the_cap():
    outcome = Uniform().clear(day([200, 200, 199], [1, -3, -5], [2], backstop=True))
    assert outcome.award_mw.ravel().tolist() == [1, -3, 0]
    assert (outcome.price.item(), outcome.backstop_mw.item(), outcome.unserved_mw.item()) == (200, 4, 0)


def test_negative_demand_is_sold_to_whoever_buys():
    outcome = Uniform().clear(day([30, 10], [5, -4], [-3]))
    assert outcome.award_mw.ravel().tolist() == [0, -3] and outcome.demand_payment.item() == -30


def test_ramps_narrow_each_offer_by_the_previous_award():
    ramp = np.array([[2], [np.inf]])
    outcome = Uniform().clear(day([[10, 10, 90], [50, 50, 50]], [10, 10], [3, 9, 9], ramp_mw=ramp))
    assert outcome.award_mw[:, 0, :, 0].tolist() == [[3, 5, 3], [0, 4, 6]]
    assert outcome.price.ravel().tolist() == [10, 50, 50]


@pytest.mark.parametrize("parallel", [False, True])
def test_minimums_give_way_pro_rata_at_the_lowest_offered_price(parallel):
    book = day([10, 50], [7, 4], [11, 3], ramp_mw=np.ones((2, 1)), bus=np.array([1, 1]))
    outcome = Uniform(grid=chain(20, parallel=parallel)).clear(book)
    assert_allclose(outcome.award_mw[:, 0, 1, 0], [2, 1])
    assert outcome.price[0, 1].tolist() == [10, 10]


@pytest.mark.parametrize("parallel", [False, True])
def test_a_minimum_gives_way_to_a_line(parallel):
    book = day([30, 50, 90], [[8, 8], [9, 9], [-6, 0]], [5, 5], ramp_mw=np.array([[1], [99], [99]]))
    outcome = Uniform(grid=chain(2, parallel=parallel)).clear(replace(book, bus=np.array([1, 0, 1])))
    assert_allclose(outcome.award_mw[:, 0, :, 0], [[8, 2], [3, 3], [-6, 0]])
    assert_allclose(outcome.price[0, 1], [50, 30])


@pytest.mark.parametrize("parallel", [False, True])
def test_a_tie_is_pro_rata_as_far_as_the_lines_allow(parallel):
    book = day([40, 40, 40], [10, 30, 20], [12], bus=np.array([0, 1, 2]))
    outcome = Uniform(grid=chain(50, 2, parallel=parallel)).clear(book)
    assert_allclose(outcome.award_mw.ravel(), [2.5, 7.5, 2])


def test_a_tie_is_pro_rata_in_energy_and_in_reserve():
    both = np.array([30.0, 10.0]).reshape(2, 1, 1, 1)
    reserve = Reserve(np.full_like(both, 5), both, both[..., 0], np.full((1, 1, 1), 8), np.array([250]))
    outcome = Uniform().clear(day([45, 45], [30, 10], [20], reserve=reserve))
    assert_allclose(outcome.award_mw.ravel(), [15, 5])
    assert_allclose(outcome.reserve_mw.ravel(), [6, 2])


@pytest.mark.parametrize("network", NETWORKS)
def test_ten_thousand_bidders_balance_and_follow_their_prices(network):
    rng, count = np.random.default_rng(1), 10_000
    grid = None if network == "zone" else chain(100, 300, 50, parallel=network == "mesh")
    price, quantity, bus = (
        np.sort(rng.integers(1, 150, count)),
        np.full(count, 0.1),
        rng.integers(4, size=count),
    )
    book = day(price, quantity, [300], bus=bus)
    outcome = Uniform(grid=grid).clear(book)
    check_balance(book, outcome)
    local, award = outcome.price[0, 0, bus if grid else 0], outcome.award_mw.ravel()
    assert (award[price < local - 1e-6] == 0.1).all() and not award[price > local + 1e-6].any()


def test_read_only_strided_and_integer_inputs_compile_nothing_new():
    book = day([20, 35], [4, 6], [7])
    Uniform().clear(book)
    Uniform().clear(
        replace(book, price=book.price.astype(float), quantity_mw=book.quantity_mw.astype(np.float32))
    )
    assert len(rules.clear_zones.signatures) == 1


def test_a_bus_outside_the_grid_is_refused():
    with pytest.raises(InputError, match="bus"):
        Uniform(grid=chain(1)).clear(day([1], [1], [1], bus=np.array([2])))


@pytest.mark.slow
@pytest.mark.parametrize("reserve", [False, True])
def test_pooled_orders_clear_as_they_do_singly(reserve, monkeypatch):
    monkeypatch.setattr(pools, "Pool", made := Counted(pools.Pool))
    compared = 0
    for seed in range(12):
        grid, book = case(seed, "mesh", slopes=True, ramps=seed % 2 == 1, reserve=reserve, periods=2)
        singly = Uniform(grid=grid).clear(book)
        with monkeypatch.context() as patch:
            skip_the_compiled_loop(patch)
            patch.setattr(pools, "LEAST_ORDERS", 2)
            patch.setattr(pools, "CUTS", 2)
            pooled = Uniform(grid=grid).clear(book)
        assert_allclose(pooled.award_mw, singly.award_mw, atol=1e-7)
        compared += sum(check_auction(book, grid, pooled, 0, period) for period in range(2))
    assert made.calls and compared >= 18


def test_ten_thousand_slopes_on_a_congested_mesh_follow_their_prices():
    rng, shape = np.random.default_rng(2), (10_000, 1, 1, 1)
    bus, quantity = rng.integers(4, size=shape[0]), rng.choice([0.1, 0.1, 0.1, -0.1], shape)
    price, slope = rng.uniform(1, 150, shape), rng.uniform(0, 400, shape) * (rng.random(shape) < 0.8)
    book = Book(price, quantity, np.array([[200.0]]), 200.0, slope, bus)
    mesh, feeder = (Uniform(grid=chain(100, 60, 50, parallel=each)).clear(book) for each in (True, False))
    assert np.ptp(feeder.price) > 1
    assert_allclose(mesh.price, feeder.price)
    assert_allclose(mesh.award_mw, feeder.award_mw, atol=1e-9)
