"""Which of a file's columns a run takes as its load, its PV or its prices."""

import re

import numpy as np

from gridbid.core.errors import InputError, suggest
from gridbid.core.series import Quantity, TimeSeries
from gridbid.readers.units import unit_in

PRICES = ("price", "price_up", "price_down")
_OWN_NAMES = {
    "load": ("load", "controlled_load", "demand", "import"),
    "pv": ("pv", "export"),
    **{name: (name,) for name in PRICES},
}
# In order: `pv_price` is a price, and `wind_generation` is not PV.
_WORDS = {
    "price_up": "raiseregrrp",
    "price_down": "lowerregrrp",
    "price": "price prices rrp lmp tariff spot preis prix precio",
    "other": "wind temp temperature humidity irradiance ghi dni rad radiation voltage frequency soc cloud "
    "precip quality flag status capacity postcode",
    "pv": "pv solar photovoltaic gg",
    "load": "load loads demand totaldemand consumption consumed usage gc cl verbrauch",
    "import": "import imports imported",
    "generation": "generation generated production produced",
    "export": "export exports exported",
}
_ROLES = {"load": ("load", "import"), "pv": ("pv", "generation", "export")}  # the first that a table has
# Beside the real thing, these would count it twice. Each kind goes unless nothing else is left.
_DOUBLES = (
    "cost costs kvar kvarh kva kvah mvar mva reactive apparent factor",
    "forecast predicted",
    "self net residual max min",
    "total sum average mean avg",
)


def words_of(header: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header).lower()))


def role_of(header: str, unit_name: str | None = None) -> str | None:
    """What a plain table's header says that its column is."""
    words, unit = words_of(header), unit_in(unit_name)
    role = next((role for role, known in _WORDS.items() if words & set(known.split())), None)
    if role not in PRICES and unit and unit.kind == "price":
        role = "price"
    if role in ("price", None) and words & {"up", "raise", "upward"}:
        return "price_up"
    if role in ("price", None) and words & {"down", "lower", "downward"}:
        return "price_down"
    return role


def has(series: TimeSeries, quantity: str) -> bool:
    """Whether the file names such a quantity, as only some price files do `price_up`."""
    return bool(_named(series, quantity))


def choose(series: TimeSeries, quantity: str, notes: list[str]) -> list[Quantity]:
    plain = series.format == "table"
    if quantity == "value":  # the file's one column, or those that the user chose, whatever they hold
        found = _columns(series)
        if len(found) > 1 and not series.chosen:
            raise InputError(
                f"it has several columns: {', '.join(list(found)[:8])}", hint="Set `column` to one."
            )
        return list(found.values())
    if series.chosen and quantity in _OWN_NAMES:
        # A user's choice stands, unless it spans several uses, as load and PV in one table do.
        uses = {use for use in _OWN_NAMES if _named(series, use)}
        found = _named(series, quantity) if len(uses) > 1 else _columns(series)
    else:
        found = _named(series, quantity)
        if not found and plain and quantity in _OWN_NAMES:
            found = _once({name: each for name, each in _columns(series).items() if not _role(name, each)})
    if not found:
        if quantity not in _OWN_NAMES:
            raise InputError(f"it has no column '{quantity}'", hint=suggest(quantity, series.quantities))
        held = ", ".join(list(series.quantities)[:12])
        raise InputError(f"it holds no {quantity}, only {held}", hint="Give another file, or set `column`.")
    if series.format.startswith("aemo"):
        return [_one_region(next(iter(found.values())), notes)]
    names = [name for each in found.values() for name in each.names]
    listed = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
    if quantity in PRICES and len(names) > 1:
        raise InputError(f"several columns could be the {quantity}: {listed}", hint="Set `column` to one.")
    if plain and not series.chosen:
        if {"energy", "power"} <= {unit.kind for each in found.values() if (unit := unit_in(each.unit))}:
            problem = f"{listed} may be the same {quantity} as power and as energy"
            raise InputError(problem, hint="Set `columns` to those that add up to it.")
        numbered = len({re.sub(r"\d+", "", name) for name in found}) == 1
        if len(names) < len(_columns(series)) or not numbered:
            notes.append(f"took {listed} as {quantity}; set `columns` to choose others")
    return list(found.values()) if plain else [_by_home(list(found.values()))]


def _role(name: str, column: Quantity) -> str | None:
    return role_of(name, column.unit)


def _columns(series: TimeSeries) -> dict[str, Quantity]:
    """A long table's series count as columns of their own."""
    if series.format != "table":
        return dict(series.quantities)
    columns = {}
    for header, each in series.quantities.items():
        for at, name in enumerate(each.names):
            label = header if name == header else f"{header} {name}"
            columns[label] = Quantity(each.unit, (name,), each.values[:, at : at + 1])
    return columns


def _named(series: TimeSeries, quantity: str) -> dict[str, Quantity]:
    held = series.quantities
    if quantity not in _OWN_NAMES:
        return {name: each for name, each in held.items() if name.lower() == quantity.strip().lower()}
    if series.format != "table":
        return {name: held[name] for name in _OWN_NAMES[quantity] if name in held}
    columns = _columns(series)
    for role in _ROLES.get(quantity, (quantity,)):
        if found := {name: each for name, each in columns.items() if _role(name, each) == role}:
            return found if series.chosen and quantity not in PRICES else _once(found)
    return {}


def _once(found: dict[str, Quantity]) -> dict[str, Quantity]:
    words = {name: words_of(name) | set(re.findall("[a-z]+", name.lower())) for name in found}
    for doubles in _DOUBLES:
        found = {
            name: each for name, each in found.items() if words[name].isdisjoint(doubles.split())
        } or found
    return found


def _one_region(prices: Quantity, notes: list[str]) -> Quantity:
    at = prices.names.index("NSW1") if "NSW1" in prices.names else 0
    if len(prices.names) > 1:
        notes.append(f"took {prices.names[at]} of {', '.join(prices.names)}; set `region` to choose another")
    return Quantity(prices.unit, (prices.names[at],), prices.values[:, at : at + 1])


def _by_home(parts: list[Quantity]) -> Quantity:
    """Sum each home's channels. Its first says when the home is missing; the others may come and go."""
    homes: dict[str, np.ndarray] = {}
    for part in parts:
        for name, values in zip(part.names, part.values.T, strict=True):
            home = name.split("/")[0]
            homes[home] = homes[home] + np.nan_to_num(values) if home in homes else values
    return Quantity(parts[0].unit, tuple(homes), np.column_stack(list(homes.values())))
