"""Small scenarios of portfolios."""

from gridbid.simulation.running.driver import run

DEMAND_MW = [60] * 6 + [100] * 6 + [90] * 4 + [140] * 5 + [80] * 3


def generator(capacity_mw, cost_per_mwh, **keys):
    return {"kind": "generator", "capacity_mw": capacity_mw, "cost_per_mwh": cost_per_mwh, **keys}


def battery(power_mw=10, energy_mwh=30, **keys):
    return {"kind": "battery", "power_mw": power_mw, "energy_mwh": energy_mwh, **keys}


def scenario(members, markets=None, em=None, group=None, **top):
    """`members` gives each one's assets by its name."""
    firms = {"kind": "portfolio", "members": [{"name": name, "assets": own} for name, own in members.items()]}
    auction = {"demand_mw": DEMAND_MW, "price_cap": 300} if "kind" not in (em or {}) else {}
    return {
        "days": 4,
        "placement": "inline",
        "markets": {"em": auction | (em or {}), **(markets or {})},
        "participants": {"firms": firms | (group or {})},
        **top,
    }


def played(out, *parts, overrides=None, **keys):
    result = run(scenario(*parts, **keys), out, overrides=overrides)
    assert max(result.summary["balance"].values()) < 1e-9 and not result.summary["rejected_bids"]
    return result


EVERY_ASSET = {
    "North": [
        generator(70, 15, quadratic_cost=0.1, min_mw=10, emission_t_per_mwh=0.9, outage_rate=0.1),
        {"kind": "wind", "capacity_mw": 20},
    ],
    "South": [generator(90, 0, cost_points=[[0, 0], [40, 1600], [90, 5600]], emission_t_per_mwh=0.4)],
    "Store": [battery(standing_loss_per_hour=0.002, wear_per_mwh=1), {"kind": "solar", "capacity_mw": 15}],
    "Town": [
        {"kind": "load", "load_mw": [4, 8]},
        {"kind": "flexible-load", "power_mw": 3, "energy_mwh": 10},
        generator(40, 120),
    ],
}
EVERY_MARKET = {
    "up": {"product": "reserve", "demand_mw": 25, "price_cap": 50},
    "down": {"product": "reserve", "direction": "down", "demand_mw": 25, "price_cap": 50},
    "lfas": {"kind": "lfas", "mode": "auction", "need_mw": 8, "day_need_mw": 12, "called_energy": "em"},
    "rt": {
        "kind": "balancing",
        "call_reserve": True,
        "scenarios": [{"probability": 0.5, "wind": 0.3, "load": 1.1}, {"probability": 0.5, "solar": 1.2}],
    },
    "ceam": {"product": "carbon", "timing": "after", "price_floor": 5, "price_cap": 40},
}
