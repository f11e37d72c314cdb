"""Green Button's XML (NAESB's ESPI): an Atom feed of meters, reading types and blocks of readings."""

from datetime import timedelta, timezone
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError
from gridbid.readers.documents import fields, instant_s, number
from gridbid.readers.join import Fragment, Reading
from gridbid.readers.source import zone_named
from gridbid.readers.timeline import stated_timeline

_WATT_HOURS, _WATTS = "72", "38"
_FLOWS = {"0": "import", "1": "import", "19": "export", "4": "net"}
_ELECTRICITY = ("0", "1", "2")  # commodities: unstated, and metered on either side of a transformer
_TOTALS = ("1", "3", "9")  # accumulation behaviours of a register that is never reset
_MEASURED = ("0", "14", "17", "18", "19")  # qualities: valid, raw, validated, verified, revenue grade


class _Entry(NamedTuple):
    element: Element
    own: str  # the address of its link `self`, or else `up`
    related: list[str]


class _MeterReading(NamedTuple):
    meter: str
    flow: str
    power: bool
    start_s: IntArray
    length_s: IntArray
    kwh: Array


def read_green_button(root: Element, reading: Reading) -> bool:
    if not any(next(root.iter(tag), None) is not None for tag in ("IntervalReading", "UsagePoint")):
        return False
    reading.format = "green_button"
    channels = [_channel(*each, reading.notes) for each in _blocks(root, reading.notes)]
    kept = _once([each for each in channels if each], reading.notes)
    if not kept:
        problem = "; ".join(["it holds no interval readings of electricity", *reading.notes[:3]])
        raise InputError(problem, hint="Download the electricity meter's interval data.")
    clock = next(map(fields, root.iter("LocalTimeParameters")), {"tzOffset": "0"})
    offset = timezone(timedelta(seconds=number(clock, "tzOffset", -50_400, 50_400)))
    zone = zone_named(reading.source.zone) if reading.source.zone else offset
    for each in sorted(kept, key=lambda each: each.flow == "export"):
        flows = {each.flow: each.kwh}
        if each.flow == "net":
            flows = {"import": each.kwh.clip(0), "export": (-each.kwh).clip(0)}
            reading.notes.append("parted its net readings into import and export by their sign")
        line = stated_timeline(each.start_s, each.length_s, zone)
        reading.pieces += [
            Fragment(way, each.meter, "kWh", line, kwh, lambda _: "") for way, kwh in flows.items()
        ]
    return True


def _entries(root: Element, tag: str) -> list[_Entry]:
    found = []
    for entry in list(root.iter("entry")) or [root]:
        links = [(link.get("rel"), link.get("href", "").rstrip("/")) for link in entry.findall("link")]
        own = dict(links).get("self") or dict(links).get("up", "")
        found += [
            _Entry(each, own, [to for rel, to in links if rel == "related"]) for each in entry.iter(tag)
        ]
    return found


def _owner(address: str, owners: dict[str, _Entry]) -> _Entry | None:
    """The entry that links to this address, or whose own address it lies under."""
    parts = address.split("/")[:30]
    above = ("/".join(parts[:count]) for count in range(len(parts), 0, -1))
    return next((owners[each] for each in above if each and each in owners), None)


def _blocks(root: Element, notes: list[str]) -> list[tuple[str, dict[str, str], list[Element]]]:
    """For each meter and reading type, its blocks. Without links, a block belongs to the type above it."""
    types = _entries(root, "ReadingType")
    linked = {each.own: each.element for each in types if each.own}
    points, readings = (
        {address: each for each in _entries(root, tag) for address in (*each.related, each.own)}
        for tag in ("UsagePoint", "MeterReading")
    )
    above, last = {}, types[0].element if types else None
    for element in root.iter():
        last = element if element.tag == "ReadingType" else last
        if element.tag == "IntervalBlock":
            above[element] = last
    grouped: dict[tuple[str, Element | None], list[Element]] = {}
    for block in _entries(root, "IntervalBlock"):
        owner = _owner(block.own, readings)
        kind = next((linked[to] for to in (owner.related if owner else ()) if to in linked), None)
        if kind is None:
            kind = above[block.element]
            if len(types) != 1:
                taken = "as the type above them" if types else "in Wh"
                notes.append(f"took readings with no link to their type {taken}")
        point = _owner(owner.own if owner else block.own, points)
        if point and (service := point.element.findtext("ServiceCategory/kind", "0").strip()) != "0":
            notes.append(f"left out a usage point whose service is of kind {service:.10}, not electricity")
            continue
        meter = point.own.rpartition("/")[2] if point else ""
        grouped.setdefault((meter or "meter", kind), []).append(block.element)
    return [
        (meter, {} if kind is None else fields(kind), blocks) for (meter, kind), blocks in grouped.items()
    ]


def _channel(
    meter: str, kind: dict[str, str], blocks: list[Element], notes: list[str]
) -> _MeterReading | None:
    kind = {"uom": _WATT_HOURS, "flowDirection": "1", "commodity": "0", "powerOfTenMultiplier": "0"} | {
        tag: text for tag, text in kind.items() if text
    }
    for tag, known in (
        ("uom", (_WATT_HOURS, _WATTS)),
        ("commodity", _ELECTRICITY),
        ("flowDirection", _FLOWS),
    ):
        if kind[tag] not in known:
            notes.append(f"left out the readings whose <{tag}> is {kind[tag]:.10}")
            return None
    rows = [row for block in blocks for row in _rows(block, kind)]
    if not rows:
        return None
    start_s, length_s, values, estimated = map(np.array, zip(*sorted(rows), strict=True))
    if kind.get("accumulationBehaviour") in _TOTALS and (np.diff(values) >= 0).all():
        notes.append("left out a register's running totals")
        return None
    if estimated.any():
        notes.append(f"kept {estimated.sum():,} readings that are estimated, edited or in doubt")
    kwh = values * 10.0 ** (number(kind, "powerOfTenMultiplier", -12, 12) - 3)
    power = kind["uom"] == _WATTS
    return _MeterReading(
        meter,
        _FLOWS[kind["flowDirection"]],
        power,
        start_s,
        length_s,
        kwh * (length_s / 3600 if power else 1),
    )


def _rows(block: Element, kind: dict[str, str]) -> list[tuple[int, int, float, bool]]:
    """A reading with no period of its own follows the one before it."""
    rows = []
    usual = {"start": fields(block).get("start", ""), "duration": kind.get("intervalLength", "")}
    for at, element in enumerate(block.iter("IntervalReading"), 1):
        found = usual | fields(element)
        try:
            start_s, length_s = instant_s(found, "start"), int(number(found, "duration", 1, 400 * 86_400))
            value = number(found, "value") if found.get("value") else np.nan
        except InputError as error:
            raise error.within(place=f"reading {at} of a block") from None
        rows.append((start_s, length_s, value, found.get("quality", "0") not in _MEASURED))
        usual["start"] = str(start_s + length_s)
    return rows


def _once(channels: list[_MeterReading], notes: list[str]) -> list[_MeterReading]:
    """The same energy may also come as net readings, as demand or as daily totals."""
    kept: list[_MeterReading] = []
    for each in sorted(channels, key=_form):
        rivals = [
            other
            for other in kept
            if other.meter == each.meter
            and (other.flow == each.flow or "net" in (other.flow, each.flow))
            and other.start_s[0] < each.start_s[-1] + each.length_s[-1]
            and each.start_s[0] < other.start_s[-1] + other.length_s[-1]
        ]
        if any(_form(other) != _form(each) for other in rivals):
            what = "demand" if each.power else each.flow
            notes.append(
                f"left out its {np.median(each.length_s) / 60:g}-minute {what} readings, which others cover"
            )
        else:
            kept.append(each)
    return kept


def _form(channel: _MeterReading) -> tuple[bool, float, bool]:
    return channel.power, float(np.median(channel.length_s)), channel.flow == "net"
