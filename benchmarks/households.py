"""The compiled household step beside the same step in plain NumPy, which it must also equal."""

from datetime import date

import numpy as np

from benchmarks.harness import Row, best_seconds
from gridbid.actors.participants.storage import homes
from gridbid.assets.battery import step
from gridbid.assets.households import Households
from gridbid.assets.synthetic import synthetic_profiles
from gridbid.core.draws import keys_for
from gridbid.market.shared_storage.settings import ServiceSettings

BATTERY = ServiceSettings().battery_kw
RATE, FEED_IN, FOR_DEPOSIT, FOR_WITHDRAWAL = 0.25, 0.07, 1.24, 0.9


def measure() -> list[Row]:
    rows = []
    for count in (2_000, 250_000):
        town = Town(count)
        np.testing.assert_allclose(town.compiled_day(), town.numpy_day(), rtol=1e-9, atol=1e-9)
        ours, theirs = (24 * count / best_seconds(day) for day in (town.compiled_day, town.numpy_day))
        rows.append(Row(f"Household step, {count:,} homes", "home-hours/s", ours, "plain NumPy", theirs, 3))
    return rows


class Town:
    """Members only, so that NumPy needs no second battery and no mask for those who left."""

    def __init__(self, count: int):
        profiles = synthetic_profiles(date(2021, 10, 1), 1)
        self.homes = Households.drawn(profiles, keys_for(0, "homes", range(count), range(1))[:, 0], 10)
        self.load_kw, self.pv_kw = profiles.load_pool(0), profiles.pv_pool(0)
        self.rows = np.array([[[self.homes.load_row, self.homes.pv_row]]], np.uint32)
        self.scales = np.array([[[self.homes.load_scale, self.homes.pv_scale, np.ones(count)]]])
        self.accounts = np.zeros((1, 1, homes.LINES, count))

    def compiled_day(self) -> np.ndarray:
        accounts, sums = self._fresh_accounts(), np.zeros((24, len(homes.SUMS), 1, 1))
        town = (accounts, np.array([len(self.homes)]), self.rows, self.scales)
        rates, gained, spent = np.array([[RATE], [FOR_DEPOSIT], [FOR_WITHDRAWAL]])
        for hour in range(24):
            pools = (self.load_kw[hour, None], self.pv_kw[hour, None])
            homes.meter(*town, *pools, rates, FEED_IN, BATTERY, 1.0, BATTERY.power_mw, sums[hour])
            homes.credit(accounts, gained, spent)
        return sums[:, :8, 0, 0]

    def numpy_day(self) -> np.ndarray:
        book, size, sums = self._fresh_accounts()[0, 0], self.scales[0, 0, homes.BATTERY], np.zeros((24, 8))
        for hour in range(24):
            load = self.load_kw[hour].take(self.homes.load_row) * self.homes.load_scale
            pv = self.pv_kw[hour].take(self.homes.pv_row) * self.homes.pv_scale
            need = load - pv
            book[homes.BASELINE_STORE], power, _ = step(BATTERY, book[homes.BASELINE_STORE], need / size, 1.0)
            rest = need - power * size
            bought, sold = np.maximum(rest, 0), np.maximum(-rest, 0)
            deposit, short = np.maximum(-need, 0), np.maximum(need, 0)
            withdrawal = np.minimum(short, BATTERY.power_mw * size) * (book[homes.CREDIT] > 0)
            retail = short - withdrawal
            book[homes.BILL] += RATE * retail
            book[homes.BASELINE_BILL] += RATE * bought
            book[homes.BASELINE_FEED_IN] += FEED_IN * sold
            sums[hour] = [
                each.sum()
                for each in (deposit, withdrawal, retail, bought, sold, book[homes.CREDIT], load, pv)
            ]
            book[homes.CREDIT] += FOR_DEPOSIT * deposit - FOR_WITHDRAWAL * withdrawal
        return sums

    def _fresh_accounts(self) -> np.ndarray:
        self.accounts[:] = 0
        self.accounts[:, :, homes.MEMBER] = 1
        return self.accounts
