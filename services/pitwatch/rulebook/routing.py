"""Which products a record is for. The publisher and the engine ask the same question here."""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from pitwatch.messages import records
from pitwatch.messages.codec import parse_record
from pitwatch.messages.errors import RecordError, shown
from pitwatch.messages.streams import RawRecord
from pitwatch.rulebook.book import Rulebook
from pitwatch.rulebook.instruments import Future, Instrument, Option, Series
from pitwatch.rulebook.symbols import parse_symbol

_NAMES = {Future: "a future", Series: "an option series", Option: "an option"}

# What a record's `symbol` or `series` may name; a future, unless it is listed here.
_TRADED = (Future, Option)
_ALLOWED: dict[type[records.Record], tuple[type, ...]] = {
    records.Trade: _TRADED,
    records.TradeCancel: _TRADED,
    records.Quote: _TRADED,
    records.StrikeRequest: (Series,),
    records.OpenInterest: (Option,),
}


class Routed(NamedTuple):
    """`owner` is the product that the record is about, and comes first in `products`."""

    record: records.Record
    instrument: Instrument | None
    owner: str | None
    products: tuple[str, ...]

    def starts(self, product: str) -> bool:
        """Only a product's own record starts its engine, and no copy does."""
        return self.owner == product


class Router:
    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._equity: tuple[str, ...] = ()
        self._trades_go_to: dict[str, tuple[str, ...]] = {c: (c,) for c in rulebook.products}
        for code in rulebook.products:
            specs = [version.spec for version in rulebook.product(code).versions]
            if any(spec.market_halts for spec in specs):
                self._equity += (code,)
            for linked in {s.fixing.linked.product for s in specs if s.fixing and s.fixing.linked}:
                self._trades_go_to[linked] += (code,)
        self.route_symbol = lru_cache(maxsize=65_536)(self._route_symbol)

    def route(self, raw: RawRecord) -> tuple[str, ...]:
        """Every product that needs a copy. Raises RecordError if the record is not valid."""
        return self.inspect(raw).products

    def inspect(self, raw: RawRecord) -> Routed:
        record = parse_record(raw)
        if isinstance(record, records.Clock):
            return Routed(record, None, None, self._rulebook.products)
        if isinstance(record, records.MarketHalt | records.MarketResume):
            return Routed(record, None, None, self._equity)
        instrument = self._instrument(record)
        owner = instrument.product if instrument else self._named_product(record)
        if isinstance(record, records.Trade | records.TradeCancel) and type(instrument) is Future:
            return Routed(record, instrument, owner, self._trades_go_to[owner])
        return Routed(record, instrument, owner, (owner,))

    def _instrument(self, record: records.Record) -> Instrument | None:
        field = "series" if hasattr(record, "series") else "symbol"
        symbol = getattr(record, field, None)
        if symbol is None:
            return None
        try:
            instrument = self._rulebook.resolve(symbol, record.ts)
        except RecordError as error:
            raise RecordError(f"{field}: {error}") from None
        allowed = _ALLOWED.get(type(record), (Future,))
        if not isinstance(instrument, allowed):
            wanted = " or ".join(_NAMES[kind] for kind in allowed)
            raise RecordError(
                f"{field}: {shown(symbol)} is {_NAMES[type(instrument)]}, not {wanted}"
            )
        return instrument

    def _named_product(self, record: records.Record) -> str:
        named: str | None = getattr(record, "product", None)
        if named is None:
            raise RecordError("product: missing")
        if (code := named.strip().upper()) not in self._rulebook.products:
            raise RecordError(f"product: {shown(named)} is not in the rulebook")
        return code

    def _route_symbol(self, symbol: str) -> tuple[str, ...]:
        """Where a symbol's trades go, by its code alone; quotes go to the first only.

        Empty if the symbol is no product's.
        """
        with suppress(RecordError):
            root = parse_symbol(symbol, 2000).root
            if code := self._rulebook.product_of_root(root):
                return self._trades_go_to[code] if root == code else (code,)
        return ()
