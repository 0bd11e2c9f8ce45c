"""The twin of `quiet.skim` for columns: a whole stretch of quiet ticks at a time.

It takes only ticks that `skim` would take, and leaves each tape as `skim` would. All others go the
ordinary way. NumPy finds the few rows that matter.
"""

from bisect import bisect_left
from collections.abc import Iterator
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pitwatch.engine.quiet import Admitted, Lane, Lanes
from pitwatch.engine.tape import NO_ASK, NO_BID
from pitwatch.messages.records import MAX_NAME_LENGTH, MAX_SIZE
from pitwatch.messages.streams import RecordBatch
from pitwatch.messages.ticks import NO_PRICE, TickBatch, spell

_MAX_TRACKS = 16
_SHORT_STRETCH = 16
_MAX_SINGLY = 512
_FIRST_REACH = 8192
_FEW = 64
_LOW = 2**32 - 1


def loud_parts(lanes: Lanes, batch: TickBatch) -> Iterator[RecordBatch]:
    """Apply the quiet stretches, and yield what lies between them. Apply each part as it comes."""
    if len(batch) < 2 * _SHORT_STRETCH:
        yield _as_records(batch, 0, len(batch))
        return
    stretches = _Stretches(batch)
    start, singly = 0, 1
    while start < len(batch):
        stop = stretches.skim(lanes, start)
        # Where stretches keep coming out short, single records are faster.
        singly = 1 if stop - start >= _SHORT_STRETCH else min(2 * singly, _MAX_SINGLY)
        start = stop + singly
        if stop < len(batch):
            yield _as_records(batch, stop, start)


def _as_records(batch: TickBatch, start: int, stop: int) -> RecordBatch:
    positions = batch.position[start:stop].tolist()
    return RecordBatch(batch.source, positions, batch.records_between(start, stop))


class _Stretches:
    def __init__(self, batch: TickBatch) -> None:
        self._ts = batch.ts
        counts = np.bincount(batch.symbol) if len(batch.symbols) > 1 else np.ones(1)
        busiest = [code for code in np.argsort(-counts)[:_MAX_TRACKS].tolist() if counts[code]]
        self._tracks = [_Track(batch, code) for code in busiest]

        sized = (batch.bid_size > 0) & (batch.ask_size > 0)
        one_sided = (batch.bid == NO_PRICE) | (batch.ask == NO_PRICE)
        sound_trade = (batch.bid_size > 0) & (batch.bid_size <= MAX_SIZE) & (batch.bid != NO_PRICE)
        plain = np.where(batch.is_trade, sound_trade, sized | one_sided)
        if len(busiest) == _MAX_TRACKS:
            plain &= np.isin(batch.symbol, busiest)
        plain[1:] &= batch.ts[1:] >= batch.ts[:-1]
        self._breaks: list[int] = [*np.flatnonzero(~plain).tolist(), len(batch)]

    def skim(self, lanes: Lanes, start: int) -> int:
        """Apply quiet ticks from `start`, and return the first row that was left."""
        last, reach = self._breaks[bisect_left(self._breaks, start)], _FIRST_REACH
        tracks = self._with_lanes(lanes)
        while start < last:
            stop = limit = min(last, start + reach)
            for track, lane in tracks:
                stop = track.quiet_up_to(lane, self._ts, start, stop)
            for track, lane in tracks:
                if lane and start < stop:
                    track.apply(lane, start, stop)
            if stop < limit:
                return stop
            start, reach = stop, 2 * reach
        return start

    def _with_lanes(self, lanes: Lanes) -> list[tuple["_Track", Lane | None]]:
        """Two spellings of a month share a tape. Only one may write to it out of turn."""
        tracks, tapes = [], set()
        for track in self._tracks:
            lane = lanes.get(track.symbol)
            tracks.append((track, lane if lane and id(lane[1]) not in tapes else None))
            tapes.add(lane and id(lane[1]))
        return tracks


class _Track:
    """One symbol's rows: its trades, its quotes, and those of its quotes that move the book."""

    def __init__(self, batch: TickBatch, code: int) -> None:
        self.symbol = batch.symbols[code]
        own = batch.symbol == code
        self._batch = batch
        self._quotes = quotes = np.flatnonzero(own & ~batch.is_trade)
        bids, asks = batch.bid[quotes], batch.ask[quotes]
        moved = np.ones(len(quotes), bool)
        moved[1:] = (bids[1:] != bids[:-1]) | (asks[1:] != asks[:-1])
        moves = np.flatnonzero(moved)
        self._moves = quotes[moves]
        self._bids, self._asks = _Prices(bids[moves]), _Prices(asks[moves])

        trades = np.flatnonzero(own & batch.is_trade)
        self._trades: list[int] = trades.tolist()
        self._times: list[int] = batch.ts[trades].tolist()
        self._traded = _Prices(batch.bid[trades])
        self._prices: list[int] = self._traded.values.tolist()
        self._sizes: list[int] = batch.bid_size[trades].tolist()
        self._ids: list[str] = batch.trade_id[trades].tolist()
        lengths = set(map(len, self._ids)) or {1}
        self._ids_are_plain = len(set(self._ids)) == len(trades) and (
            min(lengths) > 0 and max(lengths) <= MAX_NAME_LENGTH
        )

    def quiet_up_to(self, lane: Lane | None, ts: NDArray[Any], start: int, stop: int) -> int:
        """Bring `stop` back to this symbol's first row that is not quiet. `ts` rises up to it."""
        first_quote = self._first_quote(start, stop)
        low, high = bisect_left(self._trades, start), bisect_left(self._trades, stop)
        first = min(first_quote, self._trades[low]) if low < high else first_quote
        if first == stop:
            return stop
        if lane is None or ts[first] < lane[0].now:
            return first
        clock, tape, bids, asks, prices = lane
        stop = first + int(ts[first:stop].searchsorted(clock.quiet_until))

        if first_quote < stop:
            books = self._books(first_quote, stop)
            for admitted, side in ((bids, self._bids), (asks, self._asks)):
                if (index := side.first_not_in(admitted, books)) is not None:
                    stop = min(stop, max(self._moves.item(books.start + index), first_quote))
        high = bisect_left(self._trades, stop, low)
        if (index := self._traded.first_not_in(prices, slice(low, high))) is not None:
            high = low + index
            stop = self._trades[high]
        ids = self._ids[low:high]
        if not (self._ids_are_plain and tape.ids.keys().isdisjoint(ids)):
            seen = set()
            for index, trade_id in enumerate(ids, low):
                is_repeat = trade_id in tape.ids or trade_id in seen
                if is_repeat or not 0 < len(trade_id) <= MAX_NAME_LENGTH:
                    return self._trades[index]
                seen.add(trade_id)
        return stop

    def apply(self, lane: Lane, start: int, stop: int) -> None:
        clock, tape, *_ = lane
        current = tape.current
        if (first_quote := self._first_quote(start, stop)) < stop:
            books = self._books(first_quote, stop)
            bids, asks = self._bids.values[books], self._asks.values[books]
            spreads = asks - bids
            counts = (spreads >= 0) & (spreads <= tape.max_spread) & (asks != NO_PRICE)
            counts[0] &= _book(bids, asks, 0) != (tape.bid, tape.ask)
            doubled = (bids + asks)[counts]
            current.midpoints += len(doubled)
            # In two halves, which cannot overflow.
            current.doubled_sum += (int((doubled >> 32).sum()) << 32) + int((doubled & _LOW).sum())
            tape.bid, tape.ask = _book(bids, asks, -1)
            tape.quoted_at = self._batch.ts.item(self._quotes[self._quotes.searchsorted(stop) - 1])
            clock.now = max(clock.now, tape.quoted_at)

        trades = slice(bisect_left(self._trades, start), bisect_left(self._trades, stop))
        if times := self._times[trades]:
            prices, sizes = self._prices[trades], self._sizes[trades]
            facts = zip(times, prices, sizes, strict=True)
            tape.ids.update(zip(self._ids[trades], facts, strict=True))
            current.trades += len(times)
            current.volume += sum(sizes)
            current.notional += sum(map(mul, prices, sizes))
            tape.last = prices[-1]
            tape.traded_at.update(zip(prices, times, strict=True))
            clock.now = max(clock.now, times[-1])

    def _books(self, first_quote: int, stop: int) -> slice:
        """The book as of a quote, and each move from there up to `stop`."""
        standing, end = self._moves.searchsorted((first_quote + 1, stop)).tolist()
        return slice(standing - 1, end)

    def _first_quote(self, start: int, stop: int) -> int:
        """`stop` if there is none."""
        index = self._quotes.searchsorted(start)
        return min(int(self._quotes[index]), stop) if index < len(self._quotes) else stop


class _Prices:
    """A column of prices. It holds few distinct ones, so only those are looked up."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values
        ordered = np.sort(values)
        distinct = [*ordered[:1].tolist(), *ordered[1:][ordered[1:] != ordered[:-1]].tolist()]
        self._spellings = {spell(price): price for price in distinct}

    def first_not_in(self, admitted: Admitted, rows: slice) -> int | None:
        new = [price for spelling, price in self._spellings.items() if spelling not in admitted]
        run = self.values[rows]
        if not new or not len(run):
            return None
        is_new = (run == np.array(new)[:, None]).any(0) if len(new) < _FEW else np.isin(run, new)
        first = int(is_new.argmax())
        return first if is_new[first] else None


def _book(bids: NDArray[Any], asks: NDArray[Any], index: int) -> tuple[int, int]:
    bid, ask = bids.item(index), asks.item(index)
    return NO_BID if bid == NO_PRICE else bid, NO_ASK if ask == NO_PRICE else ask
