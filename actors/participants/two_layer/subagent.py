"""One owner's resource inside a VPP (Gao et al., section 3.2). It deals with its centre and no one else."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.actors.participants.base import ParticipantSpec
from gridbid.actors.participants.roles import roles_for_whole_days
from gridbid.actors.participants.two_layer.bidder import AssetBidder, LinearSupply
from gridbid.actors.participants.two_layer.devices import DEVICES, SubagentSettings
from gridbid.actors.participants.two_layer.forecasts import ProfileForecasts, forecasts_for
from gridbid.actors.participants.two_layer.inside import post_deviation
from gridbid.core.errors import InputError
from gridbid.core.records import MEMBER_PERIOD
from gridbid.market.messages import METERING, Bid, Call, Conversation

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs


class Subagent(AssetBidder):
    Settings = SubagentSettings
    INSIDE = True
    SUPPLY_COST = {"cash_running": -1}

    @classmethod
    def prepare(cls, spec: ParticipantSpec, inputs: Inputs) -> tuple[list[ProfileForecasts | None], bool]:
        name = roles_for_whole_days(spec, cls.ROLES).energy
        settings = spec.markets[name]
        if settings.operator is None:
            hint = f"Give a group of kind 'centre' as markets.{name}.operator, or use the kind 'plant'."
            raise InputError(f"a subagent bids inside a VPP, but no centre runs '{name}'", hint=hint)
        profiles: list[ProfileForecasts | None] = []
        for index, member, key in zip(spec.indices, spec.members, spec.traits(), strict=True):
            try:
                renewable = member.asset in ("wind", "pv")
                profiles.append(
                    forecasts_for(member.asset, member, settings.minutes, inputs, key) if renewable else None
                )
            except InputError as error:
                raise error.within(place=f"members.{member.name or index}") from None
        return profiles, inputs.scenario.data.days == "mean"

    def __init__(self, spec: ParticipantSpec, data: Any = None):
        super().__init__(spec, data)
        profiles, same_day = data
        self.devices = [
            DEVICES[member.asset](member, keys, self.hours, forecasts, same_day)
            for member, keys, forecasts in zip(spec.members, spec.keys, profiles, strict=True)
        ]

    def offer(self, call: Call) -> LinearSupply:
        day, ceiling = call.window.day, self.ceiling(call)
        price = np.where(np.isnan(self.last_price), ceiling, self.last_price)
        parts = np.empty((3, *self.shape))
        for member, device in enumerate(self.devices):
            offered = device.offer(day, price[member], ceiling, self.award_mw[member] if day else None)
            for into, part in zip(parts, offered, strict=True):
                into[member] = part
        return LinearSupply(*parts)

    def bid(self, call: Call) -> Bid | Conversation[Bid] | None:
        return self._metered(call) if call.product == METERING else super().bid(call)

    def _metered(self, call: Call) -> Bid:
        parts = np.empty((3, *self.shape))
        for member, device in enumerate(self.devices):
            delivery = device.deliver(call.window.day, self.award_mw[member], call.public["factors"])
            for into, part in zip(parts, delivery, strict=True):
                into[member] = part
        output_mw, cost, stored_mwh = parts
        deviation_mw = output_mw - self.award_mw
        charge = post_deviation(self.ledger, call, deviation_mw)
        self.profit = self.profit + charge - cost
        self.ledger.cash("running", cost, -self.hours)
        self.ledger.energy("output", output_mw, self.hours)
        if self.records.detailed:
            self.records.add("output", MEMBER_PERIOD, {"output_mw": output_mw, "stored_mwh": stored_mwh})
        return {"deviation_mw": deviation_mw}
