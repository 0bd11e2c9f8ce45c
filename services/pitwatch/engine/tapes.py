"""Puts ticks on their tapes: repeats, busts, slices and price samples."""

from dataclasses import dataclass, field
from itertools import islice

from pitwatch.engine.alerts import INPUT_RULE, Alerts, as_evidence
from pitwatch.engine.market import Market
from pitwatch.engine.mechanism import Mechanism, handles
from pitwatch.engine.tape import NO_ASK, NO_BID, Slice, Tape
from pitwatch.engine.timers import timer
from pitwatch.messages.events import Evidence, PriceSample
from pitwatch.messages.records import Quote, Trade, TradeCancel
from pitwatch.messages.times import SECOND
from pitwatch.rulebook.flex import Holdable
from pitwatch.rulebook.instruments import Future, Option

# Older ids are forgotten, unless a window that is still open could hold their trades.
REMEMBERED_IDS = 20_000
_FORGOTTEN_AT_ONCE = 10_000
_NO_MIDPOINTS = -1

# A trade's price and size. Either is 0 where it is not known.
_Terms = tuple[int, int]


@dataclass(slots=True)
class TapesState:
    tapes: dict[str, Tape] = field(default_factory=dict)
    option_ids: dict[str, _Terms] = field(default_factory=dict)
    earlier_option_ids: dict[str, _Terms] = field(default_factory=dict)
    slice_start: int = 0
    slice_is_open: bool = False


class Tapes(Mechanism):
    def __init__(self, market: Market, alerts: Alerts) -> None:
        super().__init__(market)
        self._alerts = alerts
        self.state = market.state_of("tapes", TapesState)
        self.by_symbol = self.state.tapes

    def add_trade(self, trade: Trade, instrument: Holdable) -> bool:
        """False for a repeat, and for a trade of no size, which is no transaction."""
        if trade.size == 0:
            return False
        if not isinstance(instrument, Future):
            return trade.id is None or self._add_option_trade(trade, instrument)
        tape = self._tape(instrument.symbol)
        # Tier 3 is a plain mean, so a linked product's trades all weigh the same.
        # The legs of a spread are no part of an outright's average.
        weight = 0 if trade.strategy else trade.size if self._is_own(instrument) else 1
        if trade.id is not None:
            if first := tape.ids.get(str(trade.id)):
                self._report_if_different(trade, instrument, first[1:])
                return False
            tape.ids[str(trade.id)] = (int(trade.ts), int(trade.price), weight)
        if weight:
            tape.add_trade(int(trade.ts), self.slice_of(trade.ts), int(trade.price), weight)
        return True

    def _add_option_trade(self, trade: Trade, option: Holdable) -> bool:
        key = f"{option.symbol} {trade.id}"
        if first := self.state.option_ids.get(key):
            self._report_if_different(trade, option, first)
            return False
        self._remember_option_trade(key, (int(trade.price), trade.size))
        return True

    def _report_if_different(self, repeat: Trade, instrument: Holdable, first: _Terms) -> None:
        price, size = first
        is_same = price in (0, repeat.price) and size in (0, repeat.size)
        if not is_same and self._is_own(instrument):
            message = "A trade has an earlier one's id but not its price or size, and is left out."
            evidence = {
                "record": as_evidence(repeat),
                "first_price": self.market.price(price),
                "first_size": size or None,
            }
            self._alerts.notice(
                "reused_id", instrument.symbol, INPUT_RULE, message, evidence, fold=True
            )

    def add_quote(self, quote: Quote, instrument: Future | Option) -> None:
        if isinstance(instrument, Future):
            tape = self._tape(instrument.symbol)
            tape.add_quote(int(quote.ts), self.slice_of(quote.ts), *sides(quote))

    @handles(TradeCancel)
    def _bust(self, cancel: TradeCancel, instrument: Holdable) -> None:
        if isinstance(instrument, Future):
            tape = self._tape(instrument.symbol)
            known = tape.ids.get(str(cancel.id))
            # The id stays, so that a repeat of the trade, or a trade behind its bust, is dropped.
            ts, price, weight = known or (self.market.now, 0, 0)
            tape.ids[str(cancel.id)] = (ts, price, 0)
            if weight:
                tape.remove_trade(ts, self.slice_of(ts), price, weight)
                self._report_if_window_closed(cancel, instrument, ts)
            is_known = known is not None
        else:
            key = f"{instrument.symbol} {cancel.id}"
            # Ids begin again each day, so a bust of the last day's must not use up today's.
            is_earlier = self.market.is_evening(cancel.ts) and key in self.state.earlier_option_ids
            is_known = is_earlier or key in self.state.option_ids
            if not is_known:
                self._remember_option_trade(key, (0, 0))
        if not self._is_own(instrument):
            return
        if not is_known:
            message = "A cancellation names a trade that is not among today's recent ones."
            evidence = {"record": as_evidence(cancel)}
            self._alerts.notice(
                "unknown_trade", instrument.symbol, INPUT_RULE, message, evidence, fold=True
            )
        for mechanism in self.market.mechanisms:
            mechanism.on_bust(instrument.symbol, str(cancel.id))

    def _report_if_window_closed(self, cancel: TradeCancel, future: Future, traded: int) -> None:
        market = self.market
        fixing, end = market.spec.fixing, market.hours.regular_closes
        if not fixing or market.now < end + market.grace_ns:
            return
        if end - fixing.window_seconds * SECOND <= traded < end:
            message = "A trade in the fixing window was busted after the window had closed."
            evidence = {"record": as_evidence(cancel)}
            self._alerts.notice(
                "late_input", future.symbol, fixing.rule, message, evidence, fold=True
            )

    def book(self, symbol: str) -> Evidence:
        tape = self.by_symbol.get(symbol)
        return {
            "bid": self.market.price(tape.bid) if tape and tape.bid != NO_BID else None,
            "ask": self.market.price(tape.ask) if tape and tape.ask != NO_ASK else None,
        }

    def slice_of(self, ts: int) -> int:
        return ts - ts % (self.market.spec.monitoring.sample_seconds * SECOND)

    def on_close(self) -> None:
        """Orders do not outlive the session."""
        for symbol in self.by_symbol:
            now = self.market.now
            self._tape(symbol).add_quote(now, self.slice_of(now), NO_BID, NO_ASK)

    def on_open(self) -> None:
        """Only a book built before the opening carries over."""
        books = [(s, t) for s, t in self.by_symbol.items() if (t.bid, t.ask) != (NO_BID, NO_ASK)]
        self.by_symbol.clear()
        self.state.earlier_option_ids, self.state.option_ids = self.state.option_ids, {}
        for symbol, old in books:
            tape = self._tape(symbol)
            tape.bid = tape.current.opening_bid = old.bid
            tape.ask = tape.current.opening_ask = old.ask

    def _is_own(self, instrument: Holdable) -> bool:
        return instrument.product == self.market.code

    def _remember_option_trade(self, key: str, terms: _Terms) -> None:
        ids = self.state.option_ids
        ids[key] = terms
        if len(ids) > 2 * REMEMBERED_IDS:
            self.state.option_ids = dict(islice(ids.items(), REMEMBERED_IDS, None))

    def _tape(self, symbol: str) -> Tape:
        state = self.state
        self.open_slice()
        tape = self.by_symbol.get(symbol)
        if tape is None:
            fixing = self.market.spec.fixing
            max_spread = int(fixing.max_spread) if fixing else _NO_MIDPOINTS
            tape = self.by_symbol[symbol] = Tape(max_spread, current=Slice(state.slice_start))
        return tape

    def open_slice(self) -> None:
        """Slices are opened by ticks, so silence costs nothing."""
        market, state = self.market, self.state
        if state.slice_is_open:
            return
        state.slice_start, state.slice_is_open = self.slice_of(market.now), True
        for tape in self.by_symbol.values():
            tape.current.start = state.slice_start
        length = market.spec.monitoring.sample_seconds * SECOND
        market.timers.set(self._cut, state.slice_start + length)

    @timer("tapes.cut", order=-9, quiet=True)
    def _cut(self) -> None:
        market = self.market
        self.state.slice_is_open = False
        for symbol, tape in self.by_symbol.items():
            if tape.cut(market.now) and symbol == market.lead and market.in_session:
                last = market.price_or_none(tape.last)
                sample = PriceSample(symbol=symbol, last=last, **self.book(symbol))
                market.emit(sample, market.spec.session.rule)
            if len(tape.ids) > REMEMBERED_IDS + _FORGOTTEN_AT_ONCE:
                self._forget_old_ids(tape)

    def _forget_old_ids(self, tape: Tape) -> None:
        # Twice the open window's trades leaves room for the busts and spread legs among them.
        surplus = len(tape.ids) - max(REMEMBERED_IDS, 2 * self._trades_in_open_window(tape))
        if surplus > _FORGOTTEN_AT_ONCE:
            for trade_id in list(islice(tape.ids, surplus)):
                del tape.ids[trade_id]

    def _trades_in_open_window(self, tape: Tape) -> int:
        market = self.market
        if not (fixing := market.spec.fixing):
            return 0
        ends = [market.hours.regular_closes]
        if fixing.deferred_until:
            ends.append(market.hours.at(fixing.deferred_until))
        return sum(
            tape.window(end - fixing.window_seconds * SECOND, market.now).trades
            for end in ends
            if market.now <= end + market.grace_ns
        )


def sides(quote: Quote) -> tuple[int, int]:
    return (
        NO_BID if quote.bid is None or quote.bid_size == 0 else int(quote.bid),
        NO_ASK if quote.ask is None or quote.ask_size == 0 else int(quote.ask),
    )
