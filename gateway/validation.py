"""What each market's call may be answered with. Whatever passes here, the market can clear."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridbid.assets.curves import NO_STORE
from gridbid.core.arrays import Array
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.wire import floats, from_array, invalid
from gridbid.market.messages import METERING, Bid, Call
from gridbid.market.shared_storage.market import METERED, REVIEWED, fields_for
from gridbid.market.storage_limits import CHARGE_EFFICIENCY

Shape = tuple[int, ...]
BLOCKS = 0  # in a shape
_MOST_BLOCKS = 64  # the book is as wide as its widest bid, for every bidder
_MOST_MW = 1e6  # beyond it, rounding would swamp the others' awards
_MOST_MONEY = 1e12
_LEAST_SHARE = 1e-6
_COUNTS = ("members", "batteries")


class Part(NamedTuple):
    name: str
    shape: Shape
    required: bool = True
    least: float = -_MOST_MW
    most: float = _MOST_MW


def form_of(call: Call, settings: Any, seat: pb.Seat) -> list[Part]:
    each = (seat.replicas, call.window.periods)
    if call.product == METERING:
        return [Part("deviation_mw", each)]
    return FORMS[settings.BID](call, settings, each, seat.units)


def _blocks_form(call: Call, settings: Any, each: Shape, units: int) -> list[Part]:
    each = (units, *each) if units > 1 else each
    blocks = (*each, BLOCKS)
    limits = [
        Part("min_mw", each, False, -np.inf),
        Part("storage", (*each[:-1], len(NO_STORE)), False, 0, np.inf),
    ]
    return [
        Part("price", blocks, True, settings.price_floor, settings.price_cap),
        Part("quantity_mw", blocks),
        Part("slope", blocks, False, 0, _MOST_MONEY),
        Part("declared_cost", blocks, False, -_MOST_MONEY, _MOST_MONEY),
        Part("ramp_mw", each[:-1], False, 0, np.inf),
        Part("capacity_mw", each, False, 0, np.inf),
        *(limits if call.public.get("keeps_limits") else ()),
    ]


def _quantity_form(call: Call, settings: Any, each: Shape, units: int) -> list[Part]:
    return [Part("quantity_mw", each)]


def _deviation_form(call: Call, settings: Any, each: Shape, units: int) -> list[Part]:
    return [Part("deviation_mw", each), Part("reserve_mw", each, False), Part("deliverable_mw", each, False)]


def _sides_form(call: Call, settings: Any, each: Shape, units: int) -> list[Part]:
    offered, delivered = (Part(name, (*each, 2), least=0) for name in ("quantity_mw", "delivered_mw"))
    if settings.mode == "posted":
        return [offered, delivered]
    price = Part("price", (*each, 2), True, 0, settings.price_cap)
    return [delivered] if call.public.get("meter") else [price, offered]


def _flows_form(call: Call, settings: Any, each: Shape, units: int) -> list[Part]:
    fields = fields_for(call.public)
    shape = each if fields == METERED else each[:1]
    return [Part(name, shape, True, 0 if name in _COUNTS else -_MOST_MONEY, _MOST_MONEY) for name in fields]


FORMS = {
    "blocks": _blocks_form,
    "quantity": _quantity_form,
    "deviation": _deviation_form,
    "sides": _sides_form,
    "flows": _flows_form,
}
"""By what a market declares as its `BID`. Only these have a default bid for an absent seat."""


def default_bid(form: Sequence[Part]) -> Bid:
    """No offer, and meters that read 0. Load following and the storage service need every meter."""
    if tuple(part.name for part in form) in (("delivered_mw",), METERED, REVIEWED):
        return {part.name: np.zeros((1, *part.shape)) for part in form}
    return {}


def checked_bid(form: Sequence[Part], arrays: Mapping[str, pb.Array]) -> Bid:
    if not arrays:
        return default_bid(form)
    if not form:
        raise invalid("this event takes no arrays")
    names = [part.name for part in form]
    if unknown := set(arrays) - set(names):
        raise invalid(f"this call takes no {min(unknown)!r:.40}, only {', '.join(names)}")
    if missing := [part.name for part in form if part.required and part.name not in arrays]:
        raise invalid(f"'{missing[0]}' is missing")
    bid = {name: floats(arrays[name], name) for name in names if name in arrays}
    given, blocks = [part for part in form if part.name in bid], _blocks(form[0], bid[names[0]])
    for part in given:
        if bid[part.name].shape != (shape := tuple(size or blocks for size in part.shape)):
            raise invalid(f"'{part.name}' has the shape {bid[part.name].shape}, and needs {shape}")
    for part in given:
        _check_values(part, bid)
    return {name: values[None] for name, values in bid.items()}


def checked_answer(absent: Bid, arrays: Mapping[str, pb.Array]) -> Bid:
    """The answer to a step has the names, shapes and types of the zeros that stand for an `absent` one."""
    if not arrays:
        return absent
    if set(arrays) != set(absent):
        raise invalid(f"this step takes {', '.join(absent) or 'no arrays'}")
    answer = {name: from_array(arrays[name], name)[None] for name in absent}
    for name, like in absent.items():
        if (answer[name].shape, answer[name].dtype) != (like.shape, like.dtype):
            raise invalid(f"'{name}' needs the type {like.dtype} and the shape {like.shape[1:]}")
    return answer


def _blocks(first: Part, values: Array) -> int:
    blocks = values.shape[-1] if first.shape[-1] == BLOCKS and values.ndim == len(first.shape) else 1
    if not 1 <= blocks <= _MOST_BLOCKS:
        raise invalid(f"a bid has from 1 to {_MOST_BLOCKS} blocks, not {blocks}")
    return blocks


def _check_values(part: Part, bid: Bid) -> None:
    values = bid[part.name]
    fits = (values >= part.least) & (values <= part.most)
    if part.name == "price":
        fits |= np.isfinite(values) & (bid["quantity_mw"] == 0)
    if not fits.all():
        at = tuple(np.argwhere(~fits)[0].tolist())
        raise invalid(f"'{part.name}' is {values[at]:g} at {at}, outside {part.least:g} to {part.most:g}")
    shares = values[..., CHARGE_EFFICIENCY:]
    if part.name == "storage" and not ((shares >= _LEAST_SHARE) & (shares <= 1)).all():
        raise invalid(f"'storage' needs two efficiencies and a retention from {_LEAST_SHARE:g} to 1")
