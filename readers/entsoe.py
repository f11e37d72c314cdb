"""ENTSO-E's market documents: prices, load and generation, as numbered points within periods in UTC."""

import re
from datetime import UTC
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError
from gridbid.readers.documents import fields, instant_s, number
from gridbid.readers.files import SPLIT_IT
from gridbid.readers.join import Fragment, Reading
from gridbid.readers.source import zone_named
from gridbid.readers.table import key_of
from gridbid.readers.timeline import stated_timeline

MAX_POINTS = 5_000_000
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_DIRECTION = "flowDirection.direction"
_SOURCES = {"B16": "pv", "B18": "wind_offshore", "B19": "wind_onshore"}
_UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh"}
_STEPS_S = {"M": 60, "H": 3600, "D": 86_400}
# Where a document has several of them, these tell its series apart.
_TRAITS = (
    "businessType",
    "contract_MarketAgreement.type",
    "auction.type",
    "type_MarketAgreement.type",
    "currency_Unit.name",
    "imbalance_Price.category",
    _DIRECTION,
)


class _Curve(NamedTuple):
    """The points of one period that belong to one series."""

    about: dict[str, str]  # the fields of its series, period and first point
    tag: str  # of its values
    start_s: IntArray
    length_s: IntArray
    values: Array


def read_entsoe(root: Element, reading: Reading) -> bool:
    if not root.tag.endswith("_MarketDocument"):
        return False
    reading.format = "entsoe"
    curves = _curves(root, reading)
    if not curves:
        reason = root.findtext("Reason/text") or "none has a point"
        raise InputError(f"it holds no time series ({reason:.200})", hint="Ask for another area or period.")
    grouped: dict[tuple[str, str, str | None], list[_Curve]] = {}
    for curve, name in zip(curves, _names(curves), strict=True):
        quantity, unit = _quantity(curve)
        grouped.setdefault((quantity, name, unit), []).append(curve)
    zone = zone_named(reading.source.zone) if reading.source.zone else UTC
    for (quantity, name, unit), group in grouped.items():
        for suffix, own in _by_resolution(group).items():
            start_s, length_s, values = (np.concatenate(each) for each in list(zip(*own, strict=True))[2:])
            line = stated_timeline(start_s, length_s, zone)
            reading.pieces.append(Fragment(quantity, name + suffix, unit, line, values, lambda _: ""))
    return True


def _curves(root: Element, reading: Reading) -> list[_Curve]:
    """Of several auctions for one day, the first is the coupled day-ahead market's."""
    series = [(each, fields(each)) for each in root.iter("TimeSeries")]
    if any(about.get("cancelledTS") == "A01" for _, about in series):
        reading.notes.append("left out its cancelled time series")
    series = [(each, about) for each, about in series if about.get("cancelledTS") != "A01"]
    auctions = {f"sequence{about.get(_SEQUENCE, '1')}" for _, about in series}
    asked = auctions & set(map(key_of, reading.source.columns))
    kept = asked or {min(auctions, default="")}
    if not asked and (others := sorted(auctions - kept)):
        reading.notes.append(
            f'left out its other auctions; set column = "sequence {others[0][8:]}" for the next'
        )
    curves: list[_Curve] = []
    room = MAX_POINTS
    for at, (element, about) in enumerate(series, 1):
        if f"sequence{about.get(_SEQUENCE, '1')}" in kept:
            about |= {"auction": f"sequence {about.get(_SEQUENCE, '1')}"} if asked else {}
            for period in element.iter("Period"):
                try:
                    found = _period(period, about | fields(period), room)
                except InputError as error:
                    raise error.within(place=f"time series {at}") from None
                room -= sum(len(curve.values) for curve in found)
                curves += found
    return curves


def _period(period: Element, about: dict[str, str], room: int) -> list[_Curve]:
    step = re.fullmatch(r"PT([1-9][0-9]{0,3})([MH])|P([1-9][0-9]{0,2})(D)", about.get("resolution", ""))
    if step is None:
        problem = f"the resolution '{about.get('resolution', ''):.20}' is not in minutes, hours or days"
        raise InputError(problem, hint="Download finer data.")
    step_s = int(step[1] or step[3]) * _STEPS_S[step[2] or step[4]]
    begin_s, end_s = instant_s(about, "start"), instant_s(about, "end")
    count = round((end_s - begin_s) / step_s)  # a day may have 23 or 25 hours
    points: dict[tuple[str, str, str], list[dict[str, str]]] = {}
    for point in map(fields, period.iter("Point")):
        for tag in [tag for tag in point if tag.endswith(".amount") or tag == "quantity"]:
            key = tag, point.get("imbalance_Price.category", ""), point.get(_DIRECTION, "")
            points.setdefault(key, []).append(point)
    if count * len(points) > room:
        raise InputError(f"it is over the limit of {MAX_POINTS:,} points", hint=SPLIT_IT)
    curves = []
    for (tag, *_), own in points.items():
        at = np.array([number(point, "position", 1, count) for point in own], dtype=np.int64) - 1
        if len(np.unique(at)) < len(at):
            raise InputError("a period gives one position twice", hint="Remove one.")
        values = np.full(count, np.nan)
        values[at] = [number(point, tag) for point in own]
        if about.get("curveType") == "A03":  # a value holds until the next point
            values = values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(count)))]
        edges_s = np.append(begin_s + step_s * np.arange(count), end_s)
        curves.append(_Curve(about | own[0], tag, edges_s[:-1], np.diff(edges_s), values))
    return curves


def _quantity(curve: _Curve) -> tuple[str, str | None]:
    about = curve.about
    if curve.tag != "quantity":
        side = {"A01": "_up", "A02": "_down"}.get(about.get(_DIRECTION, ""), "")
        per = _UNITS.get(about.get("price_Measure_Unit.name", "").upper(), "MWh")
        return f"price{side}", f"{about.get('currency_Unit.name') or 'money'}/{per}"
    unit = _UNITS.get(about.get("quantity_Measure_Unit.name", "").upper())
    drawn = "outBiddingZone_Domain.mRID" in about
    if source := about.get("psrType"):
        return _SOURCES.get(source, source) + "_consumption" * drawn, unit
    return "demand" if drawn else "quantity", unit


def _names(curves: list[_Curve]) -> list[str]:
    """The area or the plant, and whatever else differs among the curves of one quantity."""
    seen: dict[tuple[str, str], set[str]] = {}
    for curve in curves:
        for trait in _TRAITS:
            seen.setdefault((_quantity(curve)[0], trait), set()).add(curve.about.get(trait, ""))
    names = []
    for curve in curves:
        about, quantity = curve.about, _quantity(curve)[0]
        places = [text for tag, text in about.items() if tag.endswith(("Domain.mRID", "Resource.mRID"))]
        traits = [about.get(each) for each in _TRAITS if len(seen[quantity, each]) > 1]
        parts = dict.fromkeys(filter(None, [*places, about.get("auction"), *traits]))
        names.append("/".join(parts) or quantity)
    return names


def _by_resolution(curves: list[_Curve]) -> dict[str, list[_Curve]]:
    """A series may change its resolution. Where it has two at once, they are two products."""
    parts: dict[str, list[_Curve]] = {}
    for curve in curves:
        parts.setdefault(f"/{curve.about['resolution']}", []).append(curve)
    starts = [np.unique(np.concatenate([curve.start_s for curve in each])) for each in parts.values()]
    return parts if len(np.unique(np.concatenate(starts))) < sum(map(len, starts)) else {"": curves}
