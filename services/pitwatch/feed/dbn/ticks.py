"""Databento's trade and book rows as pitwatch's trades and quotes, a column at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pitwatch.feed.reading import Summary
from pitwatch.messages.ticks import NO_PRICE, TickBatch

TRADES, MBP_1, MBP_10 = 0, 1, 10
BBO_TYPES = (195, 196)
TICK_TYPES = (TRADES, MBP_1, MBP_10, *BBO_TYPES)

LAST, SNAPSHOT, MAYBE_BAD_BOOK = 128, 32, 4
_REMEMBERED_EVENTS = 4096


class TickConverter:
    """`trades_carry_books` is for tbbo, where the book before each trade is all that there is."""

    def __init__(self, name: str, summary: Summary, trades_carry_books: bool | None = None) -> None:
        self._name = name
        self._summary = summary
        self._trades_carry_books = trades_carry_books
        self._fills: dict[tuple[str, int, int], int] = {}

    def convert(
        self,
        rtype: int,
        rows: NDArray[Any],
        positions: NDArray[Any],
        symbols: Sequence[str],
        codes: NDArray[Any],
    ) -> Iterator[TickBatch]:
        flags = rows["flags"].copy()
        is_snapshot = flags & SNAPSHOT != 0
        if rtype in BBO_TYPES:
            # Its price is the last trade's, however old, and ts_event is that trade's too.
            trades, quotes = np.zeros(len(rows), bool), np.ones(len(rows), bool)
            ts = rows["ts_recv"].astype(np.int64)
        else:
            acts_as_trade = rows["action"].view(np.uint8) == ord("T")
            trades = acts_as_trade & ~is_snapshot
            # Until an event's last row, the book is half way from one state to the next.
            quotes = (flags & LAST != 0) & (rtype != TRADES)
            if rtype == MBP_1 and self._is_tbbo(acts_as_trade):
                quotes |= trades
            ts = rows["ts_event"].astype(np.int64)
            ts[is_snapshot] = rows["ts_recv"][is_snapshot]
        trades = self._without(trades, rows["price"] == NO_PRICE, "trades with no price")
        quotes = self._without(quotes, flags & MAYBE_BAD_BOOK != 0, "books marked as doubtful")

        # A row that is both gives its book first: that is the book which the trade met.
        source = np.repeat(np.arange(len(rows)), quotes.astype(np.intp) + trades)
        if not len(source):
            return
        is_trade = trades[source]
        is_trade[:-1] &= source[1:] != source[:-1]
        bid, bid_size = self._side(rtype, rows, "bid", source)
        ask, ask_size = self._side(rtype, rows, "ask", source)
        traded, trade_id = np.flatnonzero(is_trade), np.empty(len(source), object)
        of_trades = source[traded]
        bid[traded], bid_size[traded] = rows["price"][of_trades], rows["size"][of_trades]
        trade_id[traded] = self._ids(
            [symbols[code] for code in codes[of_trades].tolist()],
            ts[of_trades].tolist(),
            rows["sequence"][of_trades].tolist(),
        )
        columns = (positions[source], codes[source], ts[source], is_trade)
        yield TickBatch(self._name, symbols, *columns, bid, ask, bid_size, ask_size, trade_id)

    def _is_tbbo(self, acts_as_trade: NDArray[Any]) -> bool:
        """A CSV export does not name its schema. It is tbbo while it has nothing but trades."""
        if self._trades_carry_books is None and not acts_as_trade.all():
            self._trades_carry_books = False
        return self._trades_carry_books is not False

    def _without(self, chosen: NDArray[Any], unfit: NDArray[Any], what: str) -> NDArray[Any]:
        self._summary.skip(self._name, what, count=int(np.count_nonzero(chosen & unfit)))
        fit: NDArray[Any] = chosen & ~unfit
        return fit

    @staticmethod
    def _side(
        rtype: int, rows: NDArray[Any], side: str, source: NDArray[Any]
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        if rtype == TRADES:
            return np.zeros(len(source), np.int64), np.zeros(len(source), np.int64)
        price, size = rows[f"{side}_px_00"][source], rows[f"{side}_sz_00"][source].astype(np.int64)
        price[size == 0] = NO_PRICE
        return price, size

    def _ids(self, symbols: list[str], times: list[int], sequences: list[int]) -> list[str]:
        """The same in every schema that holds the trade, so that the engine counts it once.

        One message from the exchange can hold several fills, equal in every field.
        """
        fills, ids = self._fills, []
        for event in zip(symbols, times, sequences, strict=True):
            fills[event] = fill = fills.get(event, 0) + 1
            ids.append(f"{event[1]}-{event[2]}-{fill}")
        if len(fills) > 4 * _REMEMBERED_EVENTS:
            self._fills = {event: fills[event] for event in list(fills)[-_REMEMBERED_EVENTS:]}
        return ids
