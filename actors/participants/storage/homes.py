"""The compiled step of many households, in kW, kWh and money a kWh.

`accounts` is [cohort, replica, line, home]. Smaller cohorts are padded, and `sizes` says where each ends.
"""

import numpy as np

from gridbid.assets.battery import Physics, step
from gridbid.core.kernels import njit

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

BLOCK = 1024  # homes stepped together, so that what passes between the loops stays in the cache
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
    accounts: np.ndarray,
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
    need_kw, alone_kw, own_kw = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    for cohort in range(accounts.shape[0]):
        for replica in range(accounts.shape[1]):
            book, row, scale = accounts[cohort, replica], rows[cohort, replica], scales[cohort, replica]
            total = sums[:, cohort, replica]
            total[:] = 0
            for first in range(0, sizes[cohort], BLOCK):
                at = slice(first, min(first + BLOCK, sizes[cohort]))
                size, need = scale[BATTERY, at], need_kw[: at.stop - first]
                need[:] = 0
                total[6] += _gather(need, 1.0, load_kw[replica], row[LOAD, at], scale[LOAD, at])
                total[7] += _gather(need, -1.0, pv_kw[replica], row[PV, at], scale[PV, at])
                _self_consume(battery, hours, book[BASELINE_STORE, at], need, size, alone_kw)
                prices = rates[replica] * hours, feed_in * hours
                if _serve_members(
                    book, at, need, size, alone_kw, prices, hours, most_withdrawn_kw, total
                ) < len(need):
                    # A member's own store is set when it leaves, so stepping it meanwhile does no harm.
                    _self_consume(battery, hours, book[OWN_STORE, at], need, size, own_kw)
                    _sum_others(book[MEMBER, at], need, own_kw, total)


@njit(cache=True, inline="always")
def _gather(
    need_kw: np.ndarray, sign: float, pool_kw: np.ndarray, rows: np.ndarray, scales: np.ndarray
) -> float:
    total = 0.0
    for home in range(len(need_kw)):
        kw = pool_kw[rows[home]] * scales[home]
        need_kw[home] += sign * kw
        total += kw
    return total


@njit(cache=True, error_model="numpy")
def _self_consume(
    battery: Physics,
    hours: float,
    store: np.ndarray,
    need_kw: np.ndarray,
    size: np.ndarray,
    power_kw: np.ndarray,
) -> None:
    """Each home's own battery meets what it can of its need. This loop stands alone to be vectorised."""
    for home in range(len(need_kw)):
        store[home], power, _ = step(battery, store[home], need_kw[home] / size[home], hours)
        power_kw[home] = power * size[home]


@njit(cache=True, inline="always")
def _serve_members(
    book: np.ndarray,
    at: slice,
    need_kw: np.ndarray,
    size: np.ndarray,
    alone_kw: np.ndarray,
    prices: tuple[float, float],
    hours: float,
    most_withdrawn_kw: float,
    total: np.ndarray,
) -> float:
    """Returns how many are members."""
    member, credits, flows = book[MEMBER, at], book[CREDIT, at], book[FLOW, at]
    bill, baseline, feed_in = book[BILL, at], book[BASELINE_BILL, at], book[BASELINE_FEED_IN, at]
    members = deposits = withdrawals = retail = imports = exports = held = 0.0
    for home in range(len(need_kw)):
        need, rest = need_kw[home] * member[home], (need_kw[home] - alone_kw[home]) * member[home]
        short, bought = max(need, 0.0), max(rest, 0.0)
        withdrawal = min(short, most_withdrawn_kw * size[home]) * (credits[home] > 0)
        flows[home] = (short - need - withdrawal) * hours
        bill[home] += prices[0] * (short - withdrawal)
        baseline[home] += prices[0] * bought
        feed_in[home] += prices[1] * (bought - rest)
        deposits, withdrawals, retail = (
            deposits + (short - need),
            withdrawals + withdrawal,
            retail + (short - withdrawal),
        )
        imports, exports = imports + bought, exports + (bought - rest)
        held, members = held + credits[home], members + member[home]
    for index, value in enumerate((deposits, withdrawals, retail, imports, exports, held)):
        total[index] += value
    return members


@njit(cache=True, inline="always")
def _sum_others(member: np.ndarray, need_kw: np.ndarray, own_kw: np.ndarray, total: np.ndarray) -> None:
    imports = exports = power = 0.0
    for home in range(len(need_kw)):
        rest = (need_kw[home] - own_kw[home]) * (1 - member[home])
        imports, exports = imports + max(rest, 0.0), exports + max(-rest, 0.0)
        power += own_kw[home] * (1 - member[home])
    for index, value in enumerate((imports, exports, power)):
        total[8 + index] += value


@njit(cache=True)
def credit(accounts: np.ndarray, for_deposit: np.ndarray, for_withdrawal: np.ndarray) -> None:
    """Eq. 1, with each replica's credit for a kWh deposited and for one withdrawn."""
    for cohort in range(accounts.shape[0]):
        for replica in range(accounts.shape[1]):
            credits, flows = accounts[cohort, replica, CREDIT], accounts[cohort, replica, FLOW]
            gained, spent = for_deposit[replica], for_withdrawal[replica]
            for home in range(len(flows)):
                credits[home] += flows[home] * (gained if flows[home] > 0 else spent)
                flows[home] = 0.0
