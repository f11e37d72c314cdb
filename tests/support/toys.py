"""The smallest participants and markets that exercise the loop."""

import numpy as np

import gridbid
from gridbid.core import draws
from gridbid.market.messages import Call


class Seller(gridbid.Participant):
    """Offers its capacity at a noisy markup, which follows what it has sold so far."""

    class Settings(gridbid.MemberSettings):
        cost: float = 10.0
        capacity_mw: float = 4.0
        noise: float = 0.0
        fault: str = ""

    STATE = ("sold_mwh",)
    SHARED = ("fault",)

    def __init__(self, spec, data):
        super().__init__(spec, data)
        self.sold_mwh = np.zeros(spec.shape)
        self.cost = spec.column("cost")[:, None, None]
        self.fault = spec.members[0].fault

    def bid(self, call):
        window = call.window
        draw = draws.uniform(self.spec.keys, window.day, range(window.span.start, window.span.stop), 1)
        markup = self.spec.column("noise")[:, None, None] * (draw + self.sold_mwh[:, :, None] % 1)
        return self.offer(self.cost + markup, window.day)

    def offer(self, price, day=0):
        quantity_mw = np.broadcast_to(self.spec.column("capacity_mw")[:, None, None], price.shape)
        if self.fault == "raise" and day == 1:
            raise KeyError("planted")
        price = {"nan": price * np.nan, "dear": price + 1e9, "shape": price[:, :, :2]}.get(self.fault, price)
        return (
            None
            if self.fault == "silent"
            else {"price": price[..., None], "quantity_mw": quantity_mw[..., None]}
        )

    def settle(self, award):
        super().settle(award)
        made_mw = award.own["award_mw"]
        self.sold_mwh = self.sold_mwh + made_mw.sum(2) / 7
        self.ledger.energy("made", made_mw * (1.000001 if self.fault == "energy" else 1), award.window.hours)
        self.ledger.cash("fuel", -made_mw * self.cost, award.window.hours)
        if self.fault == "money":
            self.ledger.cash(award.market, np.full(self.spec.shape, 0.01))

    def spaces(self):
        return {"em": (1, 1)}

    def observe(self, call):
        return self.sold_mwh[:, :, None]

    def act(self, call, action):
        return self.offer((50 + 50 * action).repeat(call.window.periods, 2))


class Fussy(Seller):
    """Sends one more term, named by its `fault`."""

    def bid(self, call):
        bid = super().bid(call)
        settings = {
            "ramp": {"ramp_mw": np.ones(self.spec.shape)},
            "slope": {"slope": np.zeros(bid["price"].shape)},
            "wide slope": {"slope": bid["price"].repeat(3, 3)},
            "blocks": {name: values.repeat(2, 3) for name, values in bid.items()},
        }
        return bid | settings.get(self.fault, {})


class Gossip(Seller):
    def offer(self, price, day=0):
        return super().offer(price + self.cost.mean(), day)


class Amnesiac(Seller):
    STATE = ()


class Reseller(gridbid.Participant):
    """Buys 5 MW in its own auction and offers it outside at the inside price."""

    def bid(self, call):
        wanted_mw = np.full((self.spec.shape[1], call.window.periods), 5.0)
        outcome = yield from self.markets["inside"].run(call.window, wanted_mw)
        self.ledger.trade(
            "inside", "energy", -wanted_mw[None], -outcome.demand_payment[None], call.window.hours
        )
        return {"price": outcome.price[None], "quantity_mw": wanted_mw[None, :, :, None]}


class SecondChance(gridbid.Market):
    """Two exchanges: it announces the lowest first offer, and records the lowest second one."""

    def run(self, window):
        first = yield from self.ask(window, {"lowest": None})
        second = yield from self.ask(window, {"lowest": self.lowest(first)})
        self.publish(self.name, window, self.lowest(second), np.zeros((self.replicas, window.periods)), 2)

    def lowest(self, bids):
        return np.concatenate([bid["price"] for bid in bids.values()]).min((0, 3))


class Undercutter(Seller):
    def bid(self, call: Call):
        lowest = call.public["lowest"]
        shape = (*self.spec.shape, call.window.periods)
        return self.offer(
            np.broadcast_to(2 * self.cost if lowest is None else np.maximum(lowest - 1, self.cost), shape)
        )


def town(*members, demand_mw=7.0, **top):
    members = members or (
        {"cost": 20, "noise": 30},
        {"cost": 35, "capacity_mw": 6, "noise": 5},
        {"noise": 40},
    )
    return {
        "days": 3,
        "placement": "inline",
        "markets": {"em": {"demand_mw": demand_mw, "price_cap": 300}},
        "participants": {"sellers": {"kind": "toys:Seller", "members": list(members)}},
        **top,
    }


def nested_town(**top):
    scenario = town({"cost": 50, "capacity_mw": 9, "noise": 3}, **top)
    scenario["markets"]["inside"] = {"operator": "centre", "bidders": ["owners"], "backstop": False}
    scenario["participants"]["centre"] = {"kind": "toys:Reseller"}
    scenario["participants"]["owners"] = {"kind": "toys:Seller", "members": [{"cost": 10}, {"cost": 30}]}
    return scenario
