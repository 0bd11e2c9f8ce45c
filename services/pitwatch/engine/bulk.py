"""The twin of `quiet.skim` for columns: a whole stretch of quiet ticks at a time.

It takes only ticks that `skim` would take, and leaves each tape as `skim` would. All others go the
ordinary way. NumPy finds the few rows that matter; the sums are in Python's integers, which cannot
overflow.
"""

from bisect import bisect_left, bisect_right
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
_FIRST_REACH = 2048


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
        self._moves: list[int] = quotes[moved].tolist()
        self._bids: list[int] = bids[moved].tolist()
        self._asks: list[int] = asks[moved].tolist()

        trades = np.flatnonzero(own & batch.is_trade)
        self._trades: list[int] = trades.tolist()
        self._times: list[int] = batch.ts[trades].tolist()
        self._prices: list[int] = batch.bid[trades].tolist()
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
            book = bisect_right(self._moves, first_quote) - 1
            for admitted, side in ((bids, self._bids), (asks, self._asks)):
                run = side[book : bisect_left(self._moves, stop)]
                if (index := _first_not_in(admitted, run)) is not None:
                    stop = max(self._moves[book + index], first_quote)
        high = bisect_left(self._trades, stop, low)
        if (index := _first_not_in(prices, self._prices[low:high])) is not None:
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
            books = slice(
                bisect_right(self._moves, first_quote) - 1, bisect_left(self._moves, stop)
            )
            bids, asks = self._bids[books], self._asks[books]
            if NO_PRICE in bids or NO_PRICE in asks:
                bids = [NO_BID if bid == NO_PRICE else bid for bid in bids]
                asks = [NO_ASK if ask == NO_PRICE else ask for ask in asks]
            standing, widest = (bids[0], asks[0]) == (tape.bid, tape.ask), tape.max_spread
            pairs = zip(bids[standing:], asks[standing:], strict=True)
            doubled = [bid + ask for bid, ask in pairs if 0 <= ask - bid <= widest]
            current.midpoints += len(doubled)
            current.doubled_sum += sum(doubled)
            tape.bid, tape.ask = bids[-1], asks[-1]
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

    def _first_quote(self, start: int, stop: int) -> int:
        """`stop` if there is none."""
        index = self._quotes.searchsorted(start)
        return min(int(self._quotes[index]), stop) if index < len(self._quotes) else stop


def _first_not_in(admitted: Admitted, prices: list[int]) -> int | None:
    new = [price for price in set(prices) if spell(price) not in admitted]
    return min(map(prices.index, new)) if new else None
