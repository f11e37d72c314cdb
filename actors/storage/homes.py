"""The compiled step of many households, in kW, kWh and money a kWh.

`books` is [cohort, replica, line, home]; cohorts of unequal size are padded, and `sizes` says where each ends.
"""

import numpy as np
from numba import njit

from gridbid.assets.battery import Physics, step

# What each home keeps. Money is summed over the days on which it was a member.
(
    MEMBER,  # 1 or 0
    CREDIT,  # kWh
    FLOW,  # this period's deposit, or its withdrawal if negative, in kWh
    BASELINE_STORE,  # kWh in a standard battery that the home would have run alone
    OWN_STORE,  # kWh in a standard battery, while it is not a member
    BILL,
    BASELINE_BILL,  # eq. 10b: imports alone
    BASELINE_FEED_IN,
) = range(LINES := 8)

LOAD, PV, BATTERY = range(3)  # of `rows` (the first two) and `scales`

# What `meter` sums, in mean kW unless said.
SUMS = (
    "deposit",
    "withdrawal",
    "retail",
    "baseline_import",
    "baseline_export",
    "credit",  # kWh, as the period begins
    "load",
    "pv",
    "others_import",  # of the homes that are not members
    "others_export",
    "others_battery",
)


@njit(cache=True, error_model="numpy")
def meter(
    books: np.ndarray,
    sizes: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray,
    load_kw: np.ndarray,
    pv_kw: np.ndarray,
    rates: np.ndarray,
    feed_in: float,
    battery: Physics,
    hours: float,
    most_withdrawn_kw: float,
    sums: np.ndarray,
) -> None:
    """One period of eq. 21, 22, 24 and 10b, into `sums` [sum, cohort, replica].

    `load_kw` and `pv_kw` are pools [replica, row], and `rates` the retail rate [replica].
    """
    for cohort in range(books.shape[0]):
        for replica in range(books.shape[1]):
            book, row, scale = books[cohort, replica], rows[cohort, replica], scales[cohort, replica]
            rate = rates[replica] * hours
            deposits = withdrawals = retail = imports = exports = credit = loads = pvs = 0.0
            others_import = others_export = others_battery = 0.0
            for home in range(sizes[cohort]):
                load = load_kw[replica, row[LOAD, home]] * scale[LOAD, home]
                pv = pv_kw[replica, row[PV, home]] * scale[PV, home]
                loads, pvs, need, size = loads + load, pvs + pv, load - pv, scale[BATTERY, home]
                book[BASELINE_STORE, home], power, _ = step(
                    battery, book[BASELINE_STORE, home], need / size, hours
                )
                if not book[MEMBER, home]:
                    book[OWN_STORE, home], power, _ = step(battery, book[OWN_STORE, home], need / size, hours)
                    others_battery += power * size
                    others_import += max(need - power * size, 0.0)
                    others_export += max(power * size - need, 0.0)
                    continue
                bought, sold = max(need - power * size, 0.0), max(power * size - need, 0.0)
                deposit, short = max(-need, 0.0), max(need, 0.0)
                withdrawal = min(short, most_withdrawn_kw * size) * (book[CREDIT, home] > 0)
                book[FLOW, home] = (deposit - withdrawal) * hours
                book[BILL, home] += rate * (short - withdrawal)
                book[BASELINE_BILL, home] += rate * bought
                book[BASELINE_FEED_IN, home] += feed_in * hours * sold
                deposits, withdrawals = deposits + deposit, withdrawals + withdrawal
                retail, credit = retail + (short - withdrawal), credit + book[CREDIT, home]
                imports, exports = imports + bought, exports + sold
            found = (deposits, withdrawals, retail, imports, exports, credit, loads, pvs)
            for index, value in enumerate((*found, others_import, others_export, others_battery)):
                sums[index, cohort, replica] = value


@njit(cache=True)
def credit(books: np.ndarray, for_deposit: np.ndarray, for_withdrawal: np.ndarray) -> None:
    """Eq. 1, with each replica's credit for a kWh deposited and for one withdrawn."""
    for cohort in range(books.shape[0]):
        for replica in range(books.shape[1]):
            credits, flows = books[cohort, replica, CREDIT], books[cohort, replica, FLOW]
            gained, spent = for_deposit[replica], for_withdrawal[replica]
            for home in range(len(flows)):
                credits[home] += flows[home] * (gained if flows[home] > 0 else spent)
                flows[home] = 0.0
