"""Units of energy, power and price, as people write them in settings, headers and file names."""

import re
from typing import Literal, NamedTuple

_PREFIX = {"": ("", 1e-6), "k": ("k", 1e-3), "m": ("M", 1.0), "g": ("G", 1e3)}
_MONEY = r"[a-z]{0,2}\$|€|£|¥|aud|eur|euro|usd|gbp|nok|sek|dkk|chf|nzd|cad|cny|rmb|yuan|jpy|inr|pln|money"
_CENTS = r"c|ct|¢|(?:euro?)?cents?|ct?€|p|pence|øre|öre|ore"
_PRICE = re.compile(
    rf"(?:(?<![^\W_])(?:(?P<money>{_MONEY})|(?P<cents>{_CENTS}))[. _]*(?:/|per|_| )|/|(?<![a-z])per)"
    r"[ _]*(?P<prefix>[km]) ?w ?(?P<hour>h?)(?:(?<=h)rs?)?(?![a-z])",
    re.IGNORECASE,
)
_FUEL_MWH = {"GJ": 1 / 3.6, "MMBtu": 0.29307107, "therm": 0.029307107}
_FUEL_PRICE = re.compile(
    rf"(?<![^\W_])(?:(?P<money>{_MONEY})|(?P<cents>{_CENTS})|dollars)[. _]*(?:/|per)[ _]*"
    rf"(?P<fuel>{'|'.join(_FUEL_MWH)})(?![a-z])",
    re.IGNORECASE,
)
_AMOUNT = re.compile(
    r"(?<![^\W_])(?:(?P<prefix>[kmg]) ?)?w[ ·]?(?P<hour>h?)(?:(?<=h)rs?)?(?![^\W_]|/)", re.IGNORECASE
)
_SPELT = re.compile(r"\b(?:(k)ilo|(m)ega|(g)iga)?watts?(?:[ -]?(h)ours?)?\b", re.IGNORECASE)
_RUN_ON = re.compile(r"(?<=[a-z])(?=[kMG]Wh?$|K[wW]h?$|Mwh?$)")  # loadMW
CHOICES = "Wh, kWh, MWh or GWh an interval; W, kW, MW or GW; or a price such as $/MWh, c/kWh or $/GJ"


class MeasureUnit(NamedTuple):
    name: str
    kind: Literal["energy", "power", "price"]
    scale: float  # to MWh, to MW, or to money a MWh


def unit_in(text: str | None, bare_watts: bool = True) -> MeasureUnit | None:
    """The unit that `text` mentions. In a file's name a lone W is too likely to be something else."""
    text = _SPELT.sub(r"\1\2\3w\4", _RUN_ON.sub(" ", (text or "")[:200]))
    if price := _PRICE.search(text):
        prefix, scale = _PREFIX[price["prefix"].lower()]
        money = (
            (price["money"] or "").upper().replace("MONEY", "") or (price["cents"] or "").lower() or "money"
        )
        name = f"{money}/{prefix}W{price['hour'].lower()}"
        return MeasureUnit(name, "price", (0.01 if price["cents"] else 1.0) / scale)
    if price := _FUEL_PRICE.search(text):
        fuel = next(each for each in _FUEL_MWH if each.lower() == price["fuel"].lower())
        money = (price["cents"] or "").lower() or (price["money"] or "$").upper()
        return MeasureUnit(f"{money}/{fuel}", "price", (0.01 if price["cents"] else 1.0) / _FUEL_MWH[fuel])
    # A unit in brackets goes before one in the name, as in `Output (W) of 5 kW PV`.
    bracketed = " ".join(re.findall(r"[(\[](\w+)[)\]]", text))
    for amount in reversed(list(_AMOUNT.finditer(f"{text} {bracketed}"))):
        prefix, scale = _PREFIX[(amount["prefix"] or "").lower()]
        if amount["hour"]:
            return MeasureUnit(f"{prefix}Wh", "energy", scale)
        if prefix or bare_watts:
            return MeasureUnit(f"{prefix}W", "power", scale)
    return None


def is_fuel_price(unit: MeasureUnit) -> bool:
    return unit.name.endswith(tuple(_FUEL_MWH))


def is_energy(name: str | None) -> bool:
    """Energy is shared out when an interval is cut, while a power or a price holds throughout."""
    unit = unit_in(name)
    return unit is not None and unit.kind == "energy"
