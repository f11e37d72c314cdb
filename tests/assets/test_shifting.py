from datetime import date

import numpy as np
import pytest

from gridbid.assets.shifting import Shifter, Shifting
from gridbid.core.errors import InputError
from gridbid.core.settings import validate

DAY = date(2021, 3, 1)


def shifted(today=DAY, **scheme):
    return Shifter(Shifting(**scheme), 2, 60).shifted(np.ones((2, 24)), today)


@pytest.mark.parametrize(("formula", "kept"), [("solved", 1 / 1.4), ("direct", 0.6)])
def test_evening_load_moves_evenly_into_pv_hours(formula, kept):
    load = shifted(formula=formula)[0]
    assert load[17:21] == pytest.approx(kept)
    assert load[10:15] == pytest.approx(1 + 4 * (1 - kept) / 5)
    assert load.sum() == pytest.approx(24)


def test_the_factors_can_vary_by_hour():
    load = shifted(participation=[0.0] * 18 + [1.0] * 6, reduction=1.0)[0]
    assert load[17:21] == pytest.approx([1, 0.5, 0.5, 0.5])


def test_a_home_opts_out_by_hour_appliance_and_date():
    refusal = {"homes": [1], "hours": [18, 19], "appliances": ["dryer"], "dates": [DAY]}
    load, usual = shifted(formula="direct", opt_outs=[refusal]), shifted(formula="direct")
    assert load[0] == pytest.approx(usual[0])
    assert load[1, 17:21] == pytest.approx([0.6, 0.68, 0.6, 0.6])
    assert load.sum(1) == pytest.approx(24)
    assert shifted(date(2021, 3, 2), formula="direct", opt_outs=[refusal]) == pytest.approx(usual)


def test_load_with_nowhere_to_go_stays():
    assert shifted(opt_outs=[{"hours": [9, 16]}]) == pytest.approx(np.ones((2, 24)))


def test_a_misspelt_appliance_is_refused():
    with pytest.raises(InputError, match=r"opt_outs.0.appliances.*Did you mean 'dryer'"):
        validate(Shifting, {"opt_outs": [{"appliances": ["drier"]}]})
