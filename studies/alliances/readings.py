"""The ways in which Zhu et al. can be read, and a claim measured under each of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gridbid.analysis.intervals import Estimate
from gridbid.analysis.report.blocks import Notes
from gridbid.studies.alliances.cases import Cases, both_cases
from gridbid.studies.framework.claims import Alternative, Claim
from gridbid.studies.framework.study import Context

MAIN = "main"  # fidelity = "paper" as it stands
_MAIN = (
    'Main: fidelity = "paper". In the preset, equation 14 takes the running mean of an action\'s profit in '
    "the worst scenario, and under equation 15 the cautious policy jumps to the safest action."
)
Measure = Callable[[Cases], Estimate]
_QUICK = "The quick study is too short, and tries too few readings, to say that a claim is not reproduced."


class OtherReading(NamedTuple):
    """One change to the main reading."""

    name: str
    meaning: str
    overrides: Callable[[Cases], dict[str, Any]]


LOWEST_EVER = OtherReading(
    "lowest ever",
    "Equation 14 takes an action's lowest worst-case profit so far, so it guards against rivals' bids too.",
    lambda cases: cases.members(worst_case="scenarios"),
)
LOWEST_SEEN = OtherReading(
    "lowest seen",
    "Equation 14 takes the lowest profit that an action has really earned.",
    lambda cases: cases.members(worst_case="seen"),
)
CLIMBING = OtherReading(
    "climbing",
    "Under equation 15 the cautious policy climbs towards the safest action, as WoLF-PHC's does.",
    lambda cases: cases.members(jump=False),
)
FIXED_EPSILON = OtherReading(
    "fixed epsilon",
    "A tenth of all bids explore, from the first day to the last. The paper gives no figure.",
    lambda cases: cases.learning(explore_floor=0.1, explore_days=1),
)
FAST = OtherReading(
    "fast",
    "WoLF-PHC has a fixed epsilon and a learning rate of 0.1. Table IV's rates are for MLWoLF-PHC alone.",
    lambda cases: cases.learning(alpha=0.1) | FIXED_EPSILON.overrides(cases),
)
ONE_PRICE = OtherReading(
    "one price",
    "No line limit binds, so all are paid one price. The paper does not print its limits.",
    lambda cases: {f"markets.{cases.energy}.network": False},
)
PRICE_LEVELS = OtherReading(
    "price levels",
    "An action is a price level and the state an award, as in section 4.2, not section 2.3's change of bid.",
    lambda cases: cases.members(markov=False),
)
SET_ASIDE = OtherReading(
    "set aside",
    "An alliance divides its capacity between the markets before it bids (section 2.1): 15% for reserve.",
    lambda cases: cases.members(reserve_set_aside=0.15),
)


def read_as(cases: Cases, readings: Sequence[OtherReading]) -> dict[str, Cases]:
    """The main reading, and then the others. The quick study has time for the first alone."""
    others = cases.ctx.size(readings, quick=())
    return {MAIN: cases} | {each.name: cases.varied(each.overrides(cases)) for each in others}


def explained(ctx: Context, readings: Sequence[OtherReading]) -> list[Notes]:
    items = [_MAIN, *(f"{each.name.capitalize()}: {each.meaning}" for each in readings)]
    return ctx.size([Notes("Readings of the paper, each one change to the main one", items)], quick=[])


def claim(cases: Cases, text: str, of: Measure, readings: Sequence[OtherReading], **fields: Any) -> Claim:
    """Measured under each reading and in the recommended model. The usual null control is random bids."""
    ctx = cases.ctx
    main, *others = (Alternative(name, of(each)) for name, each in read_as(cases, readings).items())
    others += fields.pop("other_readings", ())
    if "control" not in fields:
        fields["control"] = Alternative("random bids", of(cases.at_random()))
    if "recommended" not in fields and not ctx.quick:
        fields["recommended"] = of(both_cases(ctx)[1].varied(cases.overrides))
    found = Claim(text, measured=main.measured, reading=MAIN, other_readings=others, **fields)
    return replace(found, untested=_QUICK) if ctx.quick and found.verdict == "fails" else found
