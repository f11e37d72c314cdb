"""XML documents, and the fields in them."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError

from gridbid.core.errors import InputError
from gridbid.readers.stamps import OUT_OF_YEARS, YEARS
from gridbid.readers.text import decode

_SPAN_S = [datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (YEARS.start, YEARS.stop)]


def from_xml(data: bytes) -> Element:
    """The document, with tags that have no namespace."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(decode(data).lstrip())
    except DefusedXmlException:
        raise InputError("it declares XML entities, which are not expanded", hint="Remove them.") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"the XML is damaged or cut short ({error})", hint="Download it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def fields(element: Element) -> dict[str, str]:
    """The texts of an element's children and grandchildren, by tag."""
    return dict(_leaves(element))


def _leaves(element: Element) -> Iterator[tuple[str, str]]:
    for child in element:
        if child.tag not in ("Period", "Point", "IntervalReading"):
            yield from (
                (leaf.tag, (leaf.text or "").strip()) for leaf in (list(child) or [child]) if not len(leaf)
            )


def number(found: dict[str, str], tag: str, low: float = -1e100, high: float = 1e100) -> float:
    try:
        value = float(found.get(tag, ""))
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"'{found.get(tag, ''):.30}' is not a valid <{tag}>", hint="Correct it.")
    return value


def instant_s(found: dict[str, str], tag: str) -> int:
    """From Unix time or ISO 8601, which is in UTC unless it says otherwise."""
    try:
        if found.get(tag, "").isdecimal():
            raise ValueError
        written = datetime.fromisoformat(found.get(tag, ""))
        seconds = written.replace(tzinfo=written.tzinfo or UTC).timestamp()
    except ValueError:
        seconds = number(found, tag)
    if not _SPAN_S[0] <= seconds <= _SPAN_S[1]:
        raise InputError(f"'{found[tag]:.30}' {OUT_OF_YEARS}", hint="Correct it.")
    return int(seconds)
