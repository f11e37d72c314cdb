"""Which seats a served run opens, and the file that holds their tokens."""

import json
import os
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridbid.core.errors import InputError, suggest
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.keys import write_private
from gridbid.gateway.listener import File, new_token
from gridbid.gateway.private_terms import private_terms
from gridbid.gateway.seats import OUTSIDE
from gridbid.gateway.validation import FORMS
from gridbid.simulation.running.checkpoints import Checkpoint, stored
from gridbid.simulation.scenario.plan import RunPlan


def markets_of(plan: RunPlan, group: str) -> dict[str, Any]:
    """Those in which it bids, and any that it operates."""
    markets = plan.scenario.markets.items()
    return {name: settings for name, settings in markets if group in (*settings.bidders, settings.operator)}


def choose_seats(plan: RunPlan, names: Sequence[str], deadline_s: float) -> list[pb.Seat]:
    """Refuses what cannot be served. With no names, the first member that can be."""
    if plan.scenario.shards > 1:
        raise InputError("a seat bids for all replicas in one call", plan.origin, "shards", "Set it to 1.")
    places = [_find(plan, name) for name in names]
    if not names:
        group = next((group for group in plan.groups if not _obstacle(plan, group)), None)
        if group is None:
            reasons = "; ".join(f"'{group}' {_obstacle(plan, group)}" for group in plan.groups)
            hint = "Add a bidder to an auction, a posted price or load following."
            raise InputError(f"no seat can be opened: {reasons}", plan.origin, hint=hint)
        names, places = [plan.groups[group].member_name(0)], [(group, 0)]
    for position, (name, place) in enumerate(zip(names, places, strict=True)):
        if obstacle := _obstacle(plan, place[0]):
            raise InputError(f"'{name}' {obstacle}", plan.origin, "--seat", "Open another member's seat.")
        if place in places[:position]:
            raise InputError(f"'{name}' is named twice", place="--seat", hint="Name it once.")
    return [_seat(plan, name, *place, deadline_s) for name, place in zip(names, places, strict=True)]


def _members(plan: RunPlan) -> Iterator[tuple[str, str, int]]:
    for group in plan.groups.values():
        yield from ((group.member_name(index), group.name, index) for index in range(group.size))


def _find(plan: RunPlan, wanted: str) -> tuple[str, int]:
    found = [(group, index) for name, group, index in _members(plan) if wanted in (name, f"{group}/{name}")]
    if not found:
        hint = suggest(wanted, [name for name, *_ in _members(plan)])
        raise InputError(f"there is no member '{wanted}'", plan.origin, "--seat", hint)
    if len(found) > 1:
        hint = f"Put its group first, as in '{found[0][0]}/{wanted}'."
        raise InputError(f"several members are called '{wanted}'", plan.origin, "--seat", hint)
    return found[0]


def _operated(plan: RunPlan, group: str) -> list[str]:
    return [name for name, settings in plan.scenario.markets.items() if settings.operator == group]


def _obstacle(plan: RunPlan, group: str) -> str:
    if plan.scenario.device:
        return "bids on a device, where no message is sent (device)"
    for summed in filter(plan.is_summed, markets_of(plan, group)):
        return f"bids in a summed market, whose operator hears no single bid (markets.{summed}.summed)"
    if [plan.scenario.markets[name].BID for name in _operated(plan, group)] not in ([], ["flows"]):
        return "operates a market, and an outside bidder can operate only a shared-storage service"
    for name, settings in (markets := markets_of(plan, group)).items():
        if settings.BID not in FORMS:
            return f"takes part in '{name}', a kind of market with no default bid for an absent seat"
    return "" if markets else "bids in no market"


def _seat(plan: RunPlan, name: str, group: str, member: int, deadline_s: float) -> pb.Seat:
    return pb.Seat(
        name=name,
        group=group,
        member=member,
        days=plan.clock.days,
        replicas=plan.scenario.replicas,
        detail_from_day=plan.detail_from_day,
        deadline_seconds=deadline_s,
        units=plan.roster(group).units,
        privacy=private_terms(plan, group),
        service=next(iter(_operated(plan, group)), ""),
        markets={market: settings.model_dump_json() for market, settings in markets_of(plan, group).items()},
    )


def check_same_seats(plan: RunPlan, seats: Sequence[pb.Seat], folder: Path) -> None:
    """A checkpoint holds no state for an open seat, so a resumed run must open the same ones."""
    for path in stored(folder):
        before = None
        with suppress(OSError, ValueError, zipfile.BadZipFile):  # the run reports the damage
            before = {
                (entry["group"], entry["members"][0])
                for entry in Checkpoint(path).manifest["files"]
                if _is_outside(path / entry["file"])
            }
        if before is not None and before != {(seat.group, seat.member) for seat in seats}:
            names = [f"'{name}'" for name, *place in _members(plan) if tuple(place) in before]
            hint = "Give the same --seat options." if names else "Resume it with `gridbid run`."
            raise InputError(
                f"cannot resume: its open seats were {', '.join(names) or 'none'}", folder, hint=hint
            )


def _is_outside(file: Path) -> bool:
    with zipfile.ZipFile(file) as archive:
        return f"{OUTSIDE}.npy" in archive.namelist()


class TokenFile:
    """Beside the results and never among them. It stays until the run is complete, for --resume."""

    def __init__(self, path: File, folder: Path, names: Sequence[str], resume: bool, overwrite: bool):
        whole = Path(os.path.abspath(folder))
        self.path = Path(f"{whole}.tokens.json" if path is None else path)
        if self.path.resolve().is_relative_to(folder.resolve()):
            raise InputError("tokens do not belong among results", self.path, hint="Choose another --tokens.")
        kept = self._read() if os.path.lexists(self.path) else {}
        if kept and not (resume or overwrite):
            hint = "Remove it if that run is over, or choose another --tokens."
            raise InputError("it holds the tokens of another run", self.path, hint=hint)
        self.tokens = {name: kept[name] if resume and name in kept else new_token() for name in names}
        self._written = False
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path.parent).close()
        except OSError as error:
            hint = "Choose another --tokens."
            raise InputError(f"cannot write here ({error.strerror})", self.path, hint=hint) from None

    def _read(self) -> dict[str, str]:
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            held = json.loads(self.path.read_bytes())
            tokens, ours = (
                held["tokens"],
                set(held) == {"address", "tls", "tokens"} and not self.path.is_symlink(),
            )
            if ours and tokens and all(len(bytes.fromhex(token)) >= 32 for token in tokens.values()):
                return tokens
        raise InputError("this is not a file of tokens", self.path, hint="Choose another --tokens.")

    def write(self, address: str, tls: bool) -> None:
        write_private(
            self.path, json.dumps({"address": address, "tls": tls, "tokens": self.tokens}, indent=1)
        )
        self._written = True

    def remove(self) -> None:
        if self._written:
            self.path.unlink(missing_ok=True)
