"""The folds of every product, in one table for each topic. The board and the report share it."""

from collections.abc import Mapping, MutableMapping
from typing import Literal, TypeVar, get_args, get_origin

import msgspec
import orjson

from pitwatch.board.folds import FOLDS, Fields, Fold
from pitwatch.messages import topics
from pitwatch.messages.catalog import EVENT_TYPES
from pitwatch.messages.events import Envelope, Event
from pitwatch.messages.times import parse_time

Table = MutableMapping[str, Fold]
_Fold = TypeVar("_Fold", bound=Fold)


class UnreadableEvent(ValueError):
    """A record on an event topic that is not an event, or lacks what its type must have."""


class Market:
    def __init__(self, tables: Mapping[str, Table] | None = None) -> None:
        self.tables: Mapping[str, Table] = tables or {topic: {} for topic in FOLDS}

    def apply(self, topic: str, data: bytes, published_at: float = 0) -> Fields | None:
        """Fold an event in, and return it. One whose `seq` has been seen gives None."""
        event = _read_envelope(data)
        table, product, seq = self.tables[topic], event["product"], event["seq"]
        fold = table[product] if product in table else FOLDS[topic]()
        if seq <= fold.seq:
            return None
        # Retention takes the oldest price samples away, and nothing depends on them.
        if fold.seq or topic != topics.MARKET:
            fold.missed += seq - fold.seq - 1
        fold.seq, fold.published_at = seq, published_at
        table[product] = fold
        try:
            if shape := _SHAPES.get(event["type"]):
                msgspec.convert(event, shape)
            fold.apply(event, published_at)
        except (ValueError, OverflowError) as error:
            fold.missed += 1
            raise UnreadableEvent(str(error)) from None
        return event

    @property
    def products(self) -> list[str]:
        return sorted({product for table in self.tables.values() for product in table})

    @property
    def positions(self) -> dict[str, dict[str, int]]:
        """The last `seq` folded in, as a subscriber takes it for `after`."""
        return {
            topic: {product: fold.seq for product, fold in table.items()}
            for topic, table in self.tables.items()
        }

    def folds(self, product: str) -> dict[str, Fold]:
        return {topic: table[product] for topic, table in self.tables.items() if product in table}

    def fold(self, product: str, kind: type[_Fold]) -> _Fold:
        found = (fold for fold in self.folds(product).values() if isinstance(fold, kind))
        return next(found, None) or kind()


class _TypedEnvelope(Envelope, kw_only=True):
    type: str


def _read_envelope(data: bytes) -> Fields:
    try:
        event: Fields = orjson.loads(data)
        parse_time(msgspec.convert(event, _TypedEnvelope).ts)
    except ValueError as error:
        raise UnreadableEvent(str(error)) from None
    return event


def _shape_of(event: type[Event]) -> type[msgspec.Struct]:
    """The type's fields, open to new values: a halt for a reason not known here is still a halt."""
    fields = [
        (each.name, _opened(each.type)) for each in msgspec.structs.fields(event) if each.required
    ]
    return msgspec.defstruct(event.__name__, fields)


def _opened(annotation: object) -> type:
    if get_origin(annotation) is Literal:
        return type(get_args(annotation)[0])
    return annotation  # type: ignore[return-value]


_SHAPES = {name: _shape_of(event) for name, event in EVENT_TYPES.items()}
