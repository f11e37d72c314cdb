"""A 1 MW generator that takes a seat over gRPC, and keeps its cost to itself.

gridbid serve alliances --seat VPP1 --days 200 --out runs/served
python examples/outside_bidder.py runs/served.tokens.json VPP1
"""

import json
import sys
from pathlib import Path

import numpy as np

import gridbid

CAPACITY_MW, COST_PER_MWH = 1.0, 120.0
profits = []


def bid(call):
    """Undercut yesterday's energy price, but never its own cost. It abstains from the other markets."""
    if call.market != "em":
        return None
    settings = call.public
    last_price = np.nan_to_num(settings["last_price"], nan=settings["price_cap"])  # [replica, period]
    price = np.clip(last_price - 1, max(COST_PER_MWH, settings["price_floor"]), settings["price_cap"])
    return {"price": price[..., None], "quantity_mw": np.full((*price.shape, 1), CAPACITY_MW)}


def settle(award):
    if award.market == "em":
        margin = award.own["award_mw"] * (award.own["paid_price"] - COST_PER_MWH) * award.window.hours
        profits.append(margin.sum(1).mean())


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    file, seat = sys.argv[1:]
    server = json.loads(Path(file).read_text(encoding="utf-8"))
    with gridbid.Client(server["address"], server["tokens"][seat], tls=server["tls"]) as client:
        client.play(bid, settle)
    print(f"{seat} earned {np.mean(profits):,.2f} a day over {len(profits)} days")
