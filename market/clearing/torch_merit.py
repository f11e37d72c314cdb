"""The merit order of one zone in torch, for sellers and a fixed demand. It mirrors `merit.fill`.

No step depends on a value, so a GPU is never waited for.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from gridbid.market.clearing.merit import CRUMB


class Cleared(NamedTuple):
    award_mw: Tensor  # [block, replica, period]
    price: Tensor  # [replica, period]: the cap where supply falls short, whether or not anything trades
    short_mw: Tensor  # [replica, period]


def clear_sellers(
    price: Tensor, slope: Tensor, quantity_mw: Tensor, demand_mw: Tensor, price_cap: float, sloped: bool
) -> Cleared:
    """Blocks are [block, replica, period], and demand is [replica, period]. `sloped` if any block is."""
    end = price + slope * quantity_mw if sloped else price
    mw_per_price = torch.where(slope > 0, 1 / slope, 0.0) if sloped else slope

    def offered_mw(level: Tensor) -> Tensor:
        if not sloped:
            return quantity_mw * (level >= price)
        return torch.where(level >= end, quantity_mw, (level - price).clamp(min=0) * mw_per_price)

    corners = torch.cat([price, *[end] * sloped, torch.full_like(price[:1], price_cap)])
    corners = corners.clamp(max=price_cap).sort(0).values
    low = torch.zeros_like(corners[:1], dtype=torch.int64)
    high = low + len(corners) - 1
    for _ in range((len(corners) - 1).bit_length()):  # finds the first corner with enough supply
        middle = (low + high) // 2
        supply_mw = offered_mw(corners.gather(0, middle)).sum(0)
        enough = supply_mw >= demand_mw - CRUMB * (supply_mw + demand_mw)
        low, high = torch.where(enough, low, high.minimum(middle + 1)), torch.where(enough, middle, high)
    level = corners.gather(0, high)[0]

    marginal_mw = quantity_mw * ((price == level) & (end == level))
    award_mw = offered_mw(level) - marginal_mw
    firm_mw, tied_mw = award_mw.sum(0), marginal_mw.sum(0)
    gap_mw, crumb_mw = demand_mw - firm_mw, CRUMB * (firm_mw + demand_mw)
    share = torch.where(gap_mw >= tied_mw - crumb_mw, 1.0, gap_mw / tied_mw).masked_fill(
        gap_mw <= crumb_mw, 0
    )
    short_mw = (gap_mw - tied_mw).masked_fill(gap_mw <= tied_mw + crumb_mw, 0)
    if not sloped:
        return Cleared(award_mw + share * marginal_mw, level, short_mw)

    # Where the curve crosses between two corners, every block is linear in the price.
    before = corners.gather(0, (high - 1).clamp(min=0))[0]
    before_mw, between = offered_mw(before), gap_mw < -crumb_mw
    way = (demand_mw - before_mw.sum(0)) / (firm_mw - before_mw.sum(0))
    return Cleared(
        torch.where(between, before_mw + way * (award_mw - before_mw), award_mw + share * marginal_mw),
        torch.where(between, before + way * (level - before), level),
        short_mw,
    )
