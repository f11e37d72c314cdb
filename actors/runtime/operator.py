"""The system operator: its markets, the loop, and the router that carries the loop's messages."""

import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from gridbid.actors.runtime.blueprint import MarketBlueprint, open_markets
from gridbid.actors.runtime.loop import blamed, trading_day
from gridbid.actors.runtime.router import Link, Routed, Router
from gridbid.actors.runtime.tap import Entry, Tap
from gridbid.actors.runtime.transport import Local, Transport
from gridbid.core.clock import Clock
from gridbid.core.errors import GridbidError
from gridbid.core.records import Block
from gridbid.core.state import Stateful


class Operator(Stateful):
    STATE = ("markets",)

    def __init__(
        self,
        clock: Clock,
        markets: tuple[MarketBlueprint, ...],
        links: Mapping[str, Sequence[Link]],
        transport: Transport,
        tap: Tap | None = None,
    ):
        self.clock = clock
        with blamed("the operator"):
            self.markets = open_markets(markets)
        self.router = Router(links, transport, tap)
        operating = [group for group in links if links[group][0].operates]
        self._closing = [groups for groups in (operating, [g for g in links if g not in operating]) if groups]

    def play(self, days: range) -> Routed[None]:
        """Nothing is left undelivered at the end, so every party's state is then whole."""
        markets = list(self.markets.values())
        for day in days:
            yield from self.router.route(trading_day(self.clock, day, markets, self._closing))
        yield from self.router.flush()

    def run(self, days: range) -> dict[str, float]:
        """Returns what these days cost the operator."""
        router, started = self.router, time.process_time()
        router.bytes_received, router.others_seconds = 0, 0.0
        for decisions in self.play(days):
            raise GridbidError(f"nobody drives the open member '{decisions[0].group}'")
        cpu_seconds = time.process_time() - started - router.others_seconds
        return {"cpu_seconds": cpu_seconds, "bytes_received": router.bytes_received}

    def transcript(self) -> list[Entry]:
        return self.router.tap.drain() if self.router.tap else []

    def collect(self) -> list[Block]:
        return [block for market in self.markets.values() for block in market.records.drain()]


class DeviceOperator(Operator):
    """Shares a process with its bidders, and plays the days before `until_day` on a torch device."""

    def __init__(
        self,
        clock: Clock,
        markets: tuple[MarketBlueprint, ...],
        links: Mapping[str, Sequence[Link]],
        local: Local,
        device: str,
        until_day: int,
    ):
        super().__init__(clock, markets, links, local)
        self.local, self.device, self.until_day = local, device, until_day

    @cached_property
    def device_days(self) -> Any:
        """Made late: the bidders are installed after the operator, and an analysis needs no device."""
        from gridbid.actors.runtime.device_days import DeviceDays

        auction: Any = next(iter(self.markets.values()))
        slots = [link.slot for group in auction.spec.rosters for link in self.router.links[group]]
        return DeviceDays(auction, [self.local.parties[slot].participant for slot in slots], self.device)

    def run(self, days: range) -> dict[str, float]:
        if on_device := range(days.start, min(days.stop, self.until_day)):
            self.device_days.run(on_device)
        return super().run(days[len(on_device) :])
