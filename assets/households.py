"""Households' load and PV: a small pool of profiles, and any number of homes that point into it."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from gridbid.core import draws
from gridbid.core.arrays import Array, IntArray, Keys
from gridbid.core.clock import MINUTES_A_DAY

# A home may live a profile's week early or late, which keeps weekdays and the season.
WEEK_SHIFTS = (0, -1, 1, -2, 2)
# A roof's best hours give about this share of its rating (Ausgrid's homes: 0.7 to 0.9).
PEAK_SHARE_OF_RATING = 0.8
SYNTHETIC_MEAN_PRICE = 80.0


@dataclass(frozen=True)
class Profiles:
    """Measured or synthetic series. Days beyond the last start again from the first."""

    load_kw: Array  # [day, period, profile]
    pv_kw: Array  # [day, period, profile]; the two pools may differ in days and profiles
    rating_kw: Array | None = None  # [profile] of PV, where it is known

    def load_pool(self, day: int) -> Array:
        """[period, row]: every load profile on this day, then on the same weekday of nearby weeks."""
        days = len(self.load_kw)
        shifted = [day % days + 7 * weeks for weeks in WEEK_SHIFTS]
        return np.concatenate([self.load_kw[d if 0 <= d < days else day % days] for d in shifted], axis=1)

    def pv_pool(self, day: int) -> Array:
        """[period, row]. PV is never shifted, since neighbours share their weather."""
        return self.pv_kw[day % len(self.pv_kw)]

    def pv_rating_kw(self) -> Array:
        """[profile]: each roof's rating, estimated from its best hours where it is not known."""
        if self.rating_kw is not None:
            return self.rating_kw
        return np.quantile(self.pv_kw, 0.999, axis=(0, 1)) / PEAK_SHARE_OF_RATING


@dataclass(frozen=True)
class Households:
    """Each home is two rows of the pools and two scales: 24 bytes, however long the profiles are."""

    profiles: Profiles
    load_row: IntArray  # [home]
    load_scale: Array  # [home]
    pv_row: IntArray  # [home]
    pv_scale: Array  # [home]

    @classmethod
    def drawn(
        cls, profiles: Profiles, keys: Keys, pv_kw: float | None = None, load_spread: float = 0.2
    ) -> "Households":
        """One home a key [home]. A home depends on its own key alone, so on no split into cohorts.

        Roofs are scaled to a rating of `pv_kw`, or left as measured. Loads are scaled by a lognormal
        factor of mean 1. Where both pools have as many profiles, a home keeps its own roof.
        """
        loads, roofs = profiles.load_kw.shape[2], profiles.pv_kw.shape[2]
        picks = draws.uniform(keys, 0, range(2), draws.purpose("household profile"))
        load_row = (picks[:, 0] * loads * len(WEEK_SHIFTS)).astype(np.int32)
        pv_row = load_row % loads if loads == roofs else (picks[:, 1] * roofs).astype(np.int32)
        size = draws.normal(keys, 0, range(1), draws.purpose("household size"))[:, 0]
        pv_scale = np.ones(roofs)
        if pv_kw is not None:
            rating_kw = profiles.pv_rating_kw()
            pv_scale = np.divide(pv_kw, rating_kw, out=np.zeros(roofs), where=rating_kw > 0)
        load_scale = np.exp(load_spread * size - load_spread**2 / 2)
        return cls(profiles, load_row, load_scale, pv_row, pv_scale[pv_row])

    def __len__(self) -> int:
        return len(self.load_row)

    def load_kw(self, day: int) -> Array:
        """[home, period]"""
        return self.profiles.load_pool(day).T[self.load_row] * self.load_scale[:, None]

    def pv_kw(self, day: int) -> Array:
        """[home, period]"""
        return self.profiles.pv_pool(day).T[self.pv_row] * self.pv_scale[:, None]


def synthetic_profiles(start: date, days: int, minutes: int = 60, count: int = 24, seed: int = 0) -> Profiles:
    """Made-up homes in Sydney's seasons: about 15 kWh of load a day, and roofs of 1 kW under one sky.

    A day depends on the seed and its date alone, so a longer run begins as a shorter one does.
    """
    hour = _hours(minutes)[:, None]
    strategy = draws.generator(seed, 0, draws.purpose("synthetic habits"))
    base_kw, morning_kw, evening_kw, daytime_kw = strategy.uniform(
        [[0.15], [0.2], [0.5], [0.0]], [[0.45], [0.9], [1.7], [0.4]], (4, count)
    )
    wakes, dines, faces = strategy.normal([[7.2], [18.8], [12.0]], [[0.7], [0.9], [0.4]], (3, count))
    load_kw, pv_kw = np.empty((2, days, len(hour), count))
    for day in range(days):
        today = start + timedelta(days=day)
        rng = draws.generator(seed, today.toordinal(), draws.purpose("synthetic day"))
        summer, weekend = _summer(today), today.weekday() >= 5
        peaks_kw = morning_kw * _bump(hour, wakes + weekend, 1.2) + evening_kw * _bump(hour, dines, 2.0)
        usual_kw = base_kw + peaks_kw * (0.9 + 0.3 * summer**2 - 0.15 * summer)
        usual_kw = usual_kw + daytime_kw * (1 + weekend) * _bump(hour, 13.0, 3.0)
        clear_sky = np.cos(np.pi * np.clip((hour - faces) / (12 + 2.2 * summer), -0.5, 0.5)).clip(0) ** 1.6
        sunshine = rng.beta(2.6, 0.9) * rng.uniform(0.85, 1, (len(hour), count))
        pv_kw[day] = (0.76 + 0.1 * summer) * clear_sky * sunshine
        load_kw[day] = (
            usual_kw * rng.lognormal(-0.02, 0.2, count) * rng.lognormal(-0.06, 0.35, usual_kw.shape)
        )
    return Profiles(load_kw, pv_kw, np.ones(count))


def synthetic_prices(start: date, days: int, minutes: int = 60, seed: int = 0) -> Array:
    """Made-up spot prices a MWh [day, period]: a midday dip, an evening peak and rare spikes."""
    hour = _hours(minutes)
    prices = np.empty((days, len(hour)))
    for day in range(days):
        today = start + timedelta(days=day)
        rng = draws.generator(seed, today.toordinal(), draws.purpose("synthetic prices"))
        level = (
            1.04 * SYNTHETIC_MEAN_PRICE * np.exp(0.2 * np.sin(today.toordinal() / 9) + rng.normal(0, 0.12))
        )
        peak = _bump(hour, 18.4 + 0.5 * _summer(today) + rng.normal(0, 0.4), 1.3)
        shape = 0.85 + 0.35 * _bump(hour, 7.3, 1.2) + rng.uniform(0.6, 1.7) * peak
        shape -= rng.uniform(0.25, 0.95) * _bump(hour, 12.3, 2.4)
        spike = rng.exponential(900) * (rng.random() < 0.06) * peak**4
        prices[day] = level * (shape + rng.normal(0, 0.07, len(hour))) + spike
    return prices


def _hours(minutes: int) -> Array:
    """The middle of each period of a day, in hours."""
    return (np.arange(MINUTES_A_DAY // minutes) + 0.5) * minutes / 60


def _summer(day: date) -> float:
    """1 at the southern summer solstice, -1 in midwinter."""
    return float(np.cos(2 * np.pi * (day.timetuple().tm_yday + 10) / 365.25))


def _bump(hour: Array, centre: Array | float, width: float) -> Array:
    return np.exp(-0.5 * ((hour - centre) / width) ** 2)
