import numpy as np
import pytest

from gridbid.core.draws import keys_for
from gridbid.market.load_following.control import chance_of_pay, expected_call, paid_mw, signal

KEYS = keys_for(1, "lfas", range(1), range(2000))[0]


@pytest.mark.parametrize(("directions", "shares"), [("printed", [0.25, 0.5, 0.25]), ("thirds", [1 / 3] * 3)])
def test_commands_come_as_often_and_as_long_as_the_paper_says(directions, shares):
    called = signal(KEYS, 3, slice(0, 48), 0.8, directions)
    up, down = called[..., 0] > 0, called[..., 1] > 0
    seen = [(up & ~down).mean(), (down & ~up).mean(), (up & down).mean()]
    assert seen == pytest.approx(0.8 * np.array(shares), abs=0.005)
    assert called[up & down].max() <= 0.5 < 0.99 < called.max() < 1
    assert called.mean((0, 1)) == pytest.approx(expected_call(0.8, directions), abs=0.003)
    for pay in ("commanded", "commanded-side", "always"):
        paid = paid_mw(np.ones(2), np.ones(2), called, pay).mean((0, 1))
        assert paid == pytest.approx(chance_of_pay(0.8, directions, pay), abs=0.005)


def test_a_higher_enablement_only_adds_commands():
    low, high = (signal(KEYS, 0, slice(0, 48), rate, "printed") for rate in (0.5, 0.9))
    assert np.array_equal(high[low > 0], low[low > 0])


def test_a_called_side_earns_only_on_what_it_delivered():
    paid = paid_mw(np.array([4.0, 3.0]), np.array([1.0, 0.0]), np.array([0.5, 0.0]), "always")
    assert paid.tolist() == [1, 3]
