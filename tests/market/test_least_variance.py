import highspy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from gridbid.core.errors import InputError
from gridbid.market.book import Book
from gridbid.market.clearing import least_variance
from gridbid.market.clearing.least_variance import LeastVariance


def book_of(price, slope, quantity, cost, demand, cap=1000.0, **more):
    price, slope, quantity, cost = (
        np.array(x, float).reshape(-1, 1, 1, 1) for x in (price, slope, quantity, cost)
    )
    return Book(price, quantity, np.array([[demand]], float), cap, slope, declared_cost=cost, **more)


def random_lines(rng, buyers=0.2, flat=0.0):
    count = rng.integers(2, 9)
    quantity = rng.uniform(0.1, 2, count) * np.where(rng.random(count) < buyers, -1, 1)
    quantity[0] = abs(quantity[0])
    slope = rng.uniform(1, 60, count) * (rng.random(count) >= flat)
    cost = rng.uniform(0, 100, count)
    return (
        cost + rng.uniform(0, 80, count),
        slope,
        quantity,
        cost,
        rng.random() * quantity[quantity > 0].sum(),
    )


def highs_qp(hessian, linear, quantity, demand):
    count = len(linear)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("qp_iteration_limit", 10_000)
    solver.addVars(count, np.minimum(quantity, 0), np.maximum(quantity, 0))
    solver.changeColsCost(count, np.arange(count), linear)
    solver.addRow(demand, demand, count, np.arange(count), np.ones(count))
    columns, rows = np.triu_indices(count)
    solver.passHessian(
        count, len(rows), 1, np.searchsorted(columns, np.arange(count)), rows, hessian[rows, columns]
    )
    solver.run()
    return np.array(solver.getSolution().col_value)


def test_two_sellers_end_with_equal_margins():
    outcome = LeastVariance().clear(book_of([60, 10], [10, 10], [5, 5], [50, 10], demand=4))
    assert_allclose(outcome.award_mw.ravel(), [1.5, 2.5])  # both margins are 25
    assert outcome.price.item() == pytest.approx(75)


def test_the_lowest_accepted_quote_ignores_a_seller_without_award():
    book = book_of([60, 10, 30], [10, 10, 1], [5, 5, 5], [50, 10, -99], demand=4)
    award = np.array([1.5, 2.5, 0]).reshape(3, 1, 1, 1)
    assert least_variance.lowest_accepted(book, award).item() == 35


@pytest.mark.parametrize("flat", [0.0, 0.3])
def test_the_variance_is_as_low_as_highs_finds(flat):
    rng = np.random.default_rng(1)
    for _ in range(300):
        price, slope, quantity, cost, demand = random_lines(rng, flat=flat)
        award = LeastVariance().clear(book_of(price, slope, quantity, cost, demand)).award_mw.ravel()
        start, gradient = np.sign(quantity) * (price - cost), np.sign(quantity) * slope
        centring = np.eye(len(price)) - 1 / len(price)
        best = highs_qp(
            gradient[:, None] * centring * gradient, gradient * (centring @ start), quantity, demand
        )
        assert award.sum() == pytest.approx(demand, abs=1e-9)
        assert (np.abs(award) <= np.abs(quantity)).all() and (award * quantity >= 0).all()
        ours, theirs = np.std(start + gradient * award), np.std(start + gradient * best)
        assert ours == pytest.approx(theirs, abs=2e-3 if flat else 1e-5)


def test_a_start_from_another_solution_ends_the_same():
    rng = np.random.default_rng(2)
    for _ in range(100):
        price, slope, quantity, cost, demand = random_lines(rng, buyers=0)
        warm = np.zeros((least_variance.FIELDS, len(price)))
        for _ in range(5):
            price[0], cold = rng.uniform(0, 200), np.zeros_like(warm)
            for orders in (warm, cold):
                for order, line in enumerate(zip(price, slope, quantity, cost, strict=True)):
                    least_variance.describe(orders, order, *line, 170.0)
                least_variance.clear_one(orders, demand, 170.0, False)
            assert_allclose(warm[least_variance.AWARD], cold[least_variance.AWARD], atol=1e-8)


def test_the_weighted_objective_is_as_low_as_slsqp_finds():
    rng, rule = np.random.default_rng(3), LeastVariance(LeastVariance.Settings(objective="weighted"))
    for _ in range(40):
        price, slope, quantity, cost, demand = random_lines(rng, buyers=0)
        award = rule.clear(book_of(price, slope, quantity, cost, demand)).award_mw.ravel()

        def squares(mw, margin=price - cost, slope=slope):
            return ((margin + slope * mw) ** 2 * mw).sum() / 1e4

        balance = {"type": "eq", "fun": lambda mw, demand=demand: mw.sum() - demand}
        bounds = [(0, most) for most in quantity]
        best = minimize(squares, quantity / 2, bounds=bounds, constraints=balance, tol=1e-12)
        assert award.sum() == pytest.approx(demand)
        assert squares(award) == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.parametrize("objective", ["variance", "weighted"])
def test_what_is_dearer_than_the_cap_is_bought_outside(objective):
    book = book_of([60, 120], [10, 0], [5, 5], [50, 10], demand=6, cap=100, backstop=True)
    outcome = LeastVariance(LeastVariance.Settings(objective=objective)).clear(book)
    assert_allclose(outcome.award_mw.ravel(), [4, 0])
    assert (outcome.price.item(), outcome.backstop_mw.item()) == pytest.approx((100, 2))


def test_no_trade_has_no_price():
    for quantity in ([5, 5], [0, 0]):
        assert np.isnan(
            LeastVariance().clear(book_of([60, 10], [1, 1], quantity, [0, 0], demand=0)).price
        ).all()


def test_it_refuses_a_book_without_costs():
    with pytest.raises(InputError, match="declared cost"):
        LeastVariance().clear(Book(np.ones((1, 1, 1, 1)), np.ones((1, 1, 1, 1)), np.ones((1, 1)), 10.0))
