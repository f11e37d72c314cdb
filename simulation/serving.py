"""Runs a scenario with some members' seats open to outside bidders."""

import os
import sys
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from gridbid.actors.gateway import gateway_pb2 as pb
from gridbid.actors.gateway.books import COSTS_UNKNOWN, MISSED, from_awards, storable
from gridbid.actors.gateway.desk import Desk
from gridbid.actors.gateway.seats import Gated, OpenSeat
from gridbid.actors.gateway.server import Endpoint, File, listening
from gridbid.actors.records import Block
from gridbid.core.errors import InputError, RunWarning
from gridbid.simulation.cast import Cast, Stage
from gridbid.simulation.driver import run_plan
from gridbid.simulation.folder import ENTRIES, MARKER
from gridbid.simulation.output import check_claim, new_folder, write_json
from gridbid.simulation.placement import Layout, Piece
from gridbid.simulation.plan import Plan, make_plan
from gridbid.simulation.result import Result
from gridbid.simulation.scenario_file import ScenarioSource, with_flags
from gridbid.simulation.serving_seats import TokenFile, check_same_seats, choose_seats, markets_of
from gridbid.simulation.staging import staged


def serve(
    scenario: ScenarioSource = "alliances",
    out: str | os.PathLike[str] | None = None,
    *,
    seats: Sequence[str] = (),
    port: int = 50051,
    host: str = "127.0.0.1",
    cert: File = None,
    key: File = None,
    tokens: File = None,
    deadline_seconds: float = 30,
    wait_seconds: float = 60,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    days: int | None = None,
    replicas: int | None = None,
    placement: str | None = None,
    address: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Like `run`, with the named members' seats taken over gRPC: by default the first that can be.

    Once it listens, it writes its address and the seats' tokens to `tokens`, by default
    `<out>.tokens.json`. A call stays open for `deadline_seconds`. A silent bidder is waited for
    during `wait_seconds`, at the start and after its last request. It writes no report.
    """
    endpoint = Endpoint(host, port, cert, key)
    for flag, seconds in (("--deadline", deadline_seconds), ("--wait", wait_seconds)):
        if not 0 < seconds <= 1e6:
            raise InputError(f"it is {seconds:g}", place=flag, mend="Give seconds above 0, up to a million.")
    flags = with_flags(overrides, seed=seed, days=days, replicas=replicas, placement=placement)
    plan = make_plan(scenario, flags)
    chosen = choose_seats(plan, [seats] if isinstance(seats, str) else seats, deadline_seconds)
    if "://" in str(out):
        raise InputError("a served run writes to a folder, not a URL", place="--out", mend="Name a folder.")
    check_claim(out, MARKER, ENTRIES, overwrite, resume)
    folder = new_folder(plan.scenario.name) if out is None else Path(out)
    try:
        if resume:
            check_same_seats(plan, chosen, folder)
        token_file = TokenFile(tokens, folder, [seat.name for seat in chosen], resume, overwrite)
        gateway = _Gateway(plan, chosen, wait_seconds, token_file, progress)
        with gateway.open(endpoint):
            options = {"resume": resume, "overwrite": overwrite, "progress": progress}
            result = run_plan(plan, folder, address=address, staging=gateway.staged, **options)
    finally:
        if out is None:
            with suppress(OSError):
                folder.rmdir()  # only if nothing was written
    if gateway.actors is not None:
        _add_to_summary(result, chosen, gateway.actors)
    token_file.remove()
    return result


class _Gateway:
    """Outlives the casts, so that bidders keep their connections when a lost actor is rebuilt."""

    def __init__(self, plan: Plan, seats: Sequence[pb.Seat], wait_s: float, tokens: TokenFile, loud: bool):
        self.seats = [OpenSeat(Desk(seat, wait_s), markets_of(plan, seat.group)) for seat in seats]
        self.desks = [seat.desk for seat in self.seats]
        self.wait_s, self.tokens, self.loud = wait_s, tokens, loud
        self.actors: int | None = None  # once it has staged a cast

    @contextmanager
    def open(self, endpoint: Endpoint) -> Iterator[None]:
        self.tls, complete = endpoint.certificate is not None, False
        keys = [(self.tokens.tokens[desk.seat.name], desk) for desk in self.desks]
        with listening(endpoint, keys) as self.address:
            try:
                yield
                complete = True
            finally:
                for desk in self.desks:
                    desk.close_all()
                ends = [desk.post(pb.Event(end=pb.End(complete=complete))) for desk in self.desks]
            for desk, end in zip(self.desks, ends, strict=True):
                desk.wait_until_read(end)

    @contextmanager
    def staged(self, plan: Plan, layout: Layout) -> Iterator[Cast]:
        places = {(seat.desk.seat.group, seat.desk.seat.member): seat for seat in self.seats}
        pieces = tuple(part for piece in layout.pieces for part in _cut(piece, list(places)))
        seats = {
            slot: places[str(piece.group), piece.members.start]
            for slot, piece in enumerate(pieces)
            if (piece.group, piece.members.start) in places
        }
        layout = replace(layout, pieces=pieces)
        here = {0, *seats}  # the operator too
        first = self.actors is None
        hosted = tuple(piece for slot, piece in enumerate(pieces) if slot not in here)
        self.actors = replace(layout, pieces=hosted).actors
        with staged(plan, layout, partial(_ServedCast, seats=seats), here) as cast:
            if first:
                self._invite()
            yield cast

    def _invite(self) -> None:
        """Only now that the folder is ours, so that no running server's tokens are replaced."""
        self.tokens.write(self.address, self.tls)
        names = ", ".join(repr(desk.seat.name) for desk in self.desks)
        self._say(f"Listening on {self.address}{' with TLS' * self.tls}. Tokens: {self.tokens.path}")
        self._say(f"Waiting up to {self.wait_s:g} s for {names}")
        until = time.monotonic() + self.wait_s
        for desk in self.desks:
            if not desk.wait_until_taken(until):
                self._say(f"Starting without {desk.seat.name!r}, which may still join")

    def _say(self, text: str) -> None:
        if self.loud:
            print(text, file=sys.stderr, flush=True)


def _cut(piece: Piece, places: Sequence[tuple[str, int]]) -> list[Piece]:
    """With each open seat as a piece of its own."""
    members = piece.members
    cuts = [member for group, member in places if group == piece.group and member in members]
    edges = sorted({members.start, members.stop, *cuts, *(member + 1 for member in cuts)})
    return [piece._replace(members=range(*span)) for span in pairwise(edges)] or [piece]


class _ServedCast(Cast):
    def __init__(self, plan: Plan, layout: Layout, inside: Stage, seats: Mapping[int, OpenSeat]):
        super().__init__(plan, layout, Gated(inside, 0, seats))
        self.seats = list(seats.values())
        self.day: int | None = None  # the next to be played

    def start(self, days: range) -> Any:
        for seat in self.seats if self.day is None else ():
            seat.begin(days.start)
        self.day = days.stop
        return days, super().start(days)

    def finish(self, ticket: Any) -> list[Block]:
        days, running = ticket
        blocks = super().finish(running)
        for seat, due in [(seat, seat.ask_for_books(days)) for seat in self.seats]:
            own = due and seat.desk.answer_to(due)
            blocks += own or [from_awards(seat.desk.seat, days, blocks)]
        groups = {seat.desk.seat.group for seat in self.seats}
        return [storable(block, groups) for block in blocks]

    def states(self) -> Iterator[tuple[Piece, Any]]:
        """Bidders take their copies first, so that they hold every checkpoint that the run may go back to."""
        desks = [seat.desk for seat in self.seats]
        posts = [desk.post(pb.Event(checkpoint=pb.Checkpoint(day=self.day))) for desk in desks]
        for desk, posted in zip(desks, posts, strict=True):
            desk.wait_until_read(posted)
        yield from super().states()


def _add_to_summary(result: Result, seats: Sequence[pb.Seat], actors: int) -> None:
    result.summary |= {"actors": actors, "seats": {}}
    for seat in seats:
        missed = _total(result, seat, MISSED, "calls")
        result.summary["seats"][seat.name] = {
            "group": seat.group,
            "member": seat.member,
            "missed": missed,
            "days_without_books": _total(result, seat, "daily", COSTS_UNKNOWN) // seat.replicas,
        }
        if missed:
            message = f"seat '{seat.name}' missed {missed:,} calls, and the default bid stood in"
            warnings.warn(f"{message}: see private/{seat.group}/{MISSED}.parquet", RunWarning, stacklevel=3)
    write_json(result.folder / MARKER, result.description)


def _total(result: Result, seat: pb.Seat, table: str, column: str) -> int:
    file = result.folder / "private" / seat.group / f"{table}.parquet"
    if not file.exists() or column not in pq.read_schema(file).names:
        return 0
    rows = pq.ParquetFile(file).read(["member", column])
    return int(rows[column].to_numpy()[rows["member"].to_numpy() == seat.member].sum())
