"""One future's book and trades for the day, summed in slices of time.

Every window that the rules use is a run of whole slices, so no tick has to be kept.
"""

from bisect import bisect_left
from dataclasses import dataclass, field

# An empty side is never a price: with these it never crosses, meets a limit or gives a midpoint.
NO_BID = -(2**62)
NO_ASK = 2**62


@dataclass(slots=True)
class Slice:
    """`midpoints` counts the changes of the book, and `doubled_sum` adds their bids and asks."""

    start: int = 0
    opening_bid: int = NO_BID
    opening_ask: int = NO_ASK
    trades: int = 0
    volume: int = 0
    notional: int = 0
    midpoints: int = 0
    doubled_sum: int = 0
    quoted_at: int = 0

    def add_trade(self, price: int, size: int) -> None:
        """A negative size takes a trade out again."""
        self.trades += 1 if size > 0 else -1
        self.volume += size
        self.notional += price * size

    def add_midpoint(self, bid: int, ask: int, max_spread: int) -> None:
        """Rule 393A02.A.2, Tier 2: a wide, crossed or one-sided book gives no midpoint."""
        if 0 <= ask - bid <= max_spread:
            self.midpoints += 1
            self.doubled_sum += bid + ask

    def absorb(self, other: "Slice") -> None:
        self.trades += other.trades
        self.volume += other.volume
        self.notional += other.notional
        self.midpoints += other.midpoints
        self.doubled_sum += other.doubled_sum


@dataclass(slots=True)
class Tape:
    """`ids` gives each recent trade's time, price and size; `traded_at` each price's last time."""

    max_spread: int
    bid: int = NO_BID
    ask: int = NO_ASK
    quoted_at: int = 0
    last: int | None = None
    traded_at: dict[int, int] = field(default_factory=dict)
    ids: dict[str, tuple[int, int, int]] = field(default_factory=dict)
    current: Slice = field(default_factory=Slice)
    slices: list[Slice] = field(default_factory=list)

    @property
    def last_tick_at(self) -> int:
        return max(self.quoted_at, 0 if self.last is None else self.traded_at[self.last])

    @property
    def is_crossed(self) -> bool:
        return self.bid > self.ask

    def add_trade(self, ts: int, start: int, price: int, size: int) -> None:
        self.slice_at(start).add_trade(price, size)
        if self.last is None or ts >= self.traded_at[self.last]:
            self.last = price
        self.traded_at[price] = max(ts, self.traded_at.get(price, 0))

    def remove_trade(self, ts: int, start: int, price: int, size: int) -> None:
        """A bust. Of earlier trades at its price, only those with remembered ids are known."""
        self.slice_at(start).add_trade(price, -size)
        if self.traded_at.get(price) != ts:
            return
        if others := [at for at, other, live in self.ids.values() if live and other == price]:
            self.traded_at[price] = max(others)
        else:
            del self.traded_at[price]
        if self.last == price:
            self.last = max(sorted(self.traded_at), key=self.traded_at.__getitem__, default=None)

    def add_quote(self, ts: int, start: int, bid: int, ask: int) -> None:
        if start == self.current.start and ts >= self.quoted_at:
            if (bid, ask) != (self.bid, self.ask):
                self.current.add_midpoint(bid, ask, self.max_spread)
            self.bid, self.ask, self.quoted_at = bid, ask, ts
        else:
            self._add_late_quote(ts, start, bid, ask)

    def _add_late_quote(self, ts: int, start: int, bid: int, ask: int) -> None:
        """It counts in its own slice, and stands at the start of later ones until replaced."""
        self._stamp_current()
        own = self.slice_at(start)
        later = [] if own is self.current else self._from(start + 1)
        closing = (later[0].opening_bid, later[0].opening_ask) if later else (self.bid, self.ask)
        if (bid, ask) != closing:
            own.add_midpoint(bid, ask, self.max_spread)
        if ts < own.quoted_at:
            return
        own.quoted_at = ts
        for following in later:
            following.opening_bid, following.opening_ask = bid, ask
            if following.quoted_at:
                return
        self.bid, self.ask, self.quoted_at = bid, ask, ts

    def slice_at(self, start: int) -> Slice:
        if start == self.current.start:
            return self.current
        index = self._index(start)
        following = self.slices[index] if index < len(self.slices) else self.current
        if following.start != start:
            self.slices.insert(index, Slice(start, following.opening_bid, following.opening_ask))
        return self.slices[index]

    def cut(self, next_start: int) -> bool:
        """Close the current slice. Tells whether anything happened in it."""
        self._stamp_current()
        active = bool(self.current.trades or self.current.quoted_at)
        if active:
            self.slices.append(self.current)
        self.current = Slice(next_start, self.bid, self.ask)
        return active

    def window(self, start: int, end: int) -> Slice:
        """The sums from `start` up to `end`, with the midpoint of the quote standing at `start`."""
        total = Slice(start)
        total.add_midpoint(*self.book_at(start), self.max_spread)
        for piece in self._from(start):
            if start <= piece.start < end:
                total.absorb(piece)
        return total

    def book_at(self, start: int) -> tuple[int, int]:
        """The bid and ask that stood as a slice began."""
        following = self._from(start)[0]
        return following.opening_bid, following.opening_ask

    def last_priced_before(self, end: int, *, by_quotes: bool) -> int | None:
        """The start of the last slice before `end` that holds a trade, or a usable midpoint."""
        for piece in reversed(self.slices[: self._index(end)]):
            stood = 0 <= piece.opening_ask - piece.opening_bid <= self.max_spread
            if piece.trades or (by_quotes and (piece.midpoints or stood)):
                return piece.start
        return None

    def _stamp_current(self) -> None:
        if self.quoted_at >= self.current.start:
            self.current.quoted_at = self.quoted_at

    def _index(self, start: int) -> int:
        return bisect_left(self.slices, start, key=lambda piece: piece.start)

    def _from(self, start: int) -> list[Slice]:
        return [*self.slices[self._index(start) :], self.current]
