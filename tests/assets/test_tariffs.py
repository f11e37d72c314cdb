import numpy as np
import pytest

from gridbid.assets.tariffs import Tariff, within
from gridbid.core.errors import InputError
from gridbid.core.settings import validate

PEAK = {"hours": [14, 20.5], "per_kwh": 0.5, "days": "weekdays"}
NIGHT = {"hours": [22, 7], "per_kwh": 0.1}


@pytest.mark.parametrize("periods", [24, 48, 288])
def test_a_bill_by_hand_at_any_step(periods):
    tariff = Tariff(per_kwh=0.2, bands=[PEAK, NIGHT], per_day=1, feed_in_per_kwh=0.05)
    one_kw = np.full(periods, 24 / periods)
    assert tariff.bill(one_kw, one_kw / 2) == pytest.approx(1 + 6.5 * 0.5 + 9 * 0.1 + 8.5 * 0.2 - 0.6)
    assert tariff.bill(one_kw, weekday=6) == pytest.approx(1 + 9 * 0.1 + 15 * 0.2)


def test_hours_run_through_midnight():
    assert within((21, 3), 360).tolist() == [0.5, 0, 0, 0.5]


def test_overlapping_bands_are_refused():
    with pytest.raises(InputError, match="overlap"):
        validate(Tariff, {"bands": [NIGHT, {"hours": [6, 9], "per_kwh": 0.3}]})
