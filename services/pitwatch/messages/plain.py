"""The commonest shapes of a tick, checked as they are decoded.

Each is a strict part of what `codec.parse_record` accepts, but for the text of its time, symbol
and prices, which the caller has to know or check. Any other record raises one of NOT_PLAIN.
"""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from pitwatch.messages.records import MAX_SIZE, Name

_Size = Annotated[int, Meta(gt=0, le=MAX_SIZE)]


class _PlainTick(Struct, tag_field="type", forbid_unknown_fields=True, gc=False):
    ts: int | str
    symbol: str


class PlainQuote(_PlainTick, tag="quote"):
    bid: str | float | None
    ask: str | float | None
    bid_size: _Size = 1
    ask_size: _Size = 1


class PlainTrade(_PlainTick, tag="trade"):
    price: str | float
    size: _Size
    id: Name | Annotated[int, Meta(ge=0, lt=2**63 - 1)] | None = None


PlainTick = PlainQuote | PlainTrade
NOT_PLAIN = (ValueError, RecursionError)
decode_plain = msgspec.json.Decoder(PlainTick).decode
