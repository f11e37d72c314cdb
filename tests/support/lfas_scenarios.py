"""The load-following VPP in a day-ahead auction, an LFAS auction and balancing."""

import numpy as np

import gridbid

AUCTION = {"markets.lfas.mode": "auction", "participants.rivals.enabled": True}
ENERGY_ONLY = {"markets.lfas.enabled": False, "participants.vpp.policy": "energy-rule"}


class Generator(gridbid.Participant):
    """Ten steps of 1 MW, from 20 to 290."""

    def bid(self, call):
        if call.market != "em":
            return None
        shape = (*self.spec.shape, call.window.periods, 10)
        return {"price": np.broadcast_to(20.0 + 30 * np.arange(10), shape), "quantity_mw": np.ones(shape)}

    def settle(self, award):
        if award.market == "em":
            super().settle(award)


def three_markets(**vpp):
    demand_mw = [3.5] * 6 + [5.5] * 4 + [2.5] * 6 + [8.5] * 5 + [4.5] * 3
    battery = {"power_kw": 1000, "energy_kwh": 2000, "wear_per_mwh": 5}
    rivals = [{"up_mw": 2, "down_mw": 2, "cost": cost, "markup": 0.1} for cost in (10, 30)]
    return {
        "days": 3,
        "replicas": 2,
        "placement": "inline",
        "markets": {
            "em": {"demand_mw": demand_mw, "price_cap": 500, "bidders": ["generator", "vpp"]},
            "lfas": {
                "kind": "lfas",
                "mode": "auction",
                "need_mw": 2.5,
                "day_need_mw": 3.5,
                "called_energy": "em",
            },
            "rt": {"kind": "balancing", "penalty_per_mwh": 400, "bidders": ["vpp"]},
        },
        "participants": {
            "generator": {"kind": Generator},
            "vpp": {
                "kind": "lfas-vpp",
                "battery": battery,
                "homes": 100,
                "pv_kw": 500,
                "policy": "divided",
                **vpp,
            },
            "rivals": {"kind": "lfas-provider", "members": rivals},
        },
    }
