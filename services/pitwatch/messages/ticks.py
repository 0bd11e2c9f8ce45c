"""Trades and quotes as columns, for sources that are binary to begin with."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from pitwatch.messages.prices import format_price

if TYPE_CHECKING:
    from numpy.typing import NDArray

NO_PRICE = 2**63 - 1


@lru_cache(maxsize=16_384)
def spell(price: int) -> str | None:
    """A price as it stands in a record."""
    return None if price == NO_PRICE else format_price(price)


@dataclass(frozen=True)
class TickBatch:
    """Stands for `records`, which are built only if they are asked for.

    `symbol` indexes `symbols`. A trade has its price in `bid`, its size in `bid_size`, and its id
    in `trade_id`. An empty side of a quote is NO_PRICE.
    """

    source: str
    symbols: Sequence[str]
    position: "NDArray[Any]"
    symbol: "NDArray[Any]"
    ts: "NDArray[Any]"
    is_trade: "NDArray[Any]"
    bid: "NDArray[Any]"
    ask: "NDArray[Any]"
    bid_size: "NDArray[Any]"
    ask_size: "NDArray[Any]"
    trade_id: "NDArray[Any]"

    def __len__(self) -> int:
        return len(self.ts)

    @cached_property
    def positions(self) -> list[int]:
        positions: list[int] = self.position.tolist()
        return positions

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        return self.records_between(0, len(self))

    def part(self, start: int, stop: int) -> "TickBatch":
        return TickBatch(self.source, self.symbols, *self._columns(start, stop))

    def records_between(self, start: int, stop: int) -> list[dict[str, Any]]:
        records = []
        rows = zip(*[column.tolist() for column in self._columns(start, stop)[1:]], strict=True)
        for symbol, ts, is_trade, bid, ask, bid_size, ask_size, trade_id in rows:
            kind = "trade" if is_trade else "quote"
            record = {"type": kind, "ts": ts, "symbol": self.symbols[symbol]}
            if is_trade:
                record["price"], record["size"], record["id"] = spell(bid), bid_size, trade_id
            else:
                record["bid"], record["ask"] = spell(bid), spell(ask)
                if bid != NO_PRICE and ask != NO_PRICE:
                    record["bid_size"], record["ask_size"] = bid_size, ask_size
            records.append(record)
        return records

    def _columns(self, start: int, stop: int) -> list["NDArray[Any]"]:
        return [getattr(self, name)[start:stop] for name in _COLUMNS]


_COLUMNS = [field.name for field in fields(TickBatch)][2:]
