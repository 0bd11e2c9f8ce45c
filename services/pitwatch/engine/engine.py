"""One product's engine: moves time, hands records to the mechanisms, and brings them to rest."""

from collections import defaultdict
from dataclasses import dataclass, field

from pitwatch.engine.assembly import assemble
from pitwatch.engine.checkpoint import Checkpoint, write_checkpoint
from pitwatch.engine.market import Market
from pitwatch.engine.mechanism import Mechanism, marked_methods
from pitwatch.engine.quiet import Lanes
from pitwatch.engine.tapes import sides
from pitwatch.engine.timers import Callback
from pitwatch.messages.codec import decode_json
from pitwatch.messages.errors import RecordError
from pitwatch.messages.records import Clock, Quote, Record, Trade
from pitwatch.messages.streams import Published, RawRecord, Refusal
from pitwatch.messages.times import DAY, HOUR, LATEST, NEVER, format_time
from pitwatch.rulebook import Rulebook
from pitwatch.rulebook.instruments import Future, Option
from pitwatch.rulebook.routing import Routed, Router

_MAX_ADMITTED = 20_000
_MAX_KEPT_BEFORE_START = 16


@dataclass(slots=True)
class Kept:
    """A record that waits, with where it came from."""

    source: str
    position: int
    text: str
    ts: int


@dataclass(slots=True)
class InputState:
    """`held` has jumped ahead in time; `before_start` are stock-market halts and resumptions."""

    held: Kept | None = None
    before_start: list[Kept] = field(default_factory=list)


class Engine:
    def __init__(
        self,
        rulebook: Rulebook,
        router: Router,
        code: str,
        grace_ns: int,
        output: list[Published | Refusal],
        shared_lanes: Lanes,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._router = router
        self._output = output
        self._shared_lanes = shared_lanes
        self._ceiling = NEVER
        self.lanes: Lanes = {}
        market = self._market = Market(
            rulebook, code, grace_ns, output, checkpoint.parts if checkpoint else {}
        )
        self._clock = market.clock
        self._clock.now = checkpoint.now if checkpoint else 0
        self._state = market.state_of("input", InputState)
        self._parts = assemble(market)

        market.timers.register([method for _, method in self._marked("timer")])
        self._handlers: dict[object, list[Callback]] = defaultdict(list)
        for kind, method in self._marked("handles"):
            self._handlers[kind].append(method)
        self._on_trade = [m.on_trade for m in self._overriding("on_trade")]
        self._on_copied_trade = [m.on_copied_trade for m in self._overriding("on_copied_trade")]
        self._on_quote = [m.on_quote for m in self._overriding("on_quote")]
        self._may_need_trades = self._overriding("needs_every_trade")

    @property
    def horizon(self) -> int:
        return self._state.held.ts if self._state.held else self._clock.now

    def snapshot(self) -> bytes:
        return write_checkpoint(self._market.code, self._clock.now, self._market.states)

    def number_on_from(self, seqs: dict[str, int]) -> None:
        self._market.state.seqs = dict(seqs)

    def check_contracts(self) -> None:
        """Raises LookupError if the rulebook no longer has a contract that is trading."""
        contracts = self._parts.contracts
        _ = contracts.futures, contracts.trading_series

    def set_ceiling(self, ts: int) -> None:
        """Ticks stamped after `ts` must leave the quiet path, to be looked at singly."""
        self._ceiling = ts
        self._update_quiet_until()

    def apply(
        self, routed: Routed, raw: RawRecord, text: bytes, source: str, position: int
    ) -> None:
        """Take one valid record. Raises RecordError if the product's state refuses it."""
        ts = int(routed.record.ts)
        try:
            if not self._market.state.started_at:
                self._before_start(routed, Kept(source, position, text.decode(), ts))
                return
            if self._state.held:
                self._decide_held(self._state.held, ts)
            if ts > self._clock.now + HOUR and not isinstance(routed.record, Clock):
                self._state.held = Kept(source, position, text.decode(), ts)
            else:
                self._run(routed, raw)
        finally:
            self._update_quiet_until()

    def pass_time(self, ts: int) -> None:
        """Do for a valid tick what must be done before it is applied: timers, and a new slice."""
        now = self._clock.now
        if self._state.held is None and now <= ts <= min(now + HOUR, self._ceiling, LATEST - 1):
            self._advance(ts)
            self._parts.tapes.open_slice()
            self._update_quiet_until()

    def _before_start(self, routed: Routed, kept: Kept) -> None:
        market, waiting = self._market, self._state.before_start
        if not routed.starts(market.code):
            if routed.owner is None and not isinstance(routed.record, Clock):
                recent = [other for other in waiting if other.ts > kept.ts - DAY]
                waiting[:] = [*recent, kept][-_MAX_KEPT_BEFORE_START:]
            return
        self._clock.now = kept.ts
        self._parts.session.start()
        self._fire_timers()
        self._come_to_rest()
        # A product that starts during a regulatory halt, or after one, must know of it.
        for earlier in waiting:
            if market.hours.opens <= earlier.ts <= kept.ts:
                self._run_kept(earlier)
        waiting.clear()
        self._run(routed, None)

    def _decide_held(self, held: Kept, next_ts: int) -> None:
        """The jump stands if the next record has come along with it."""
        self._state.held = None
        if next_ts >= held.ts - min(HOUR, (held.ts - self._clock.now) // 2):
            self._run_kept(held)
            return
        self._refuse(
            held,
            f"ts: {format_time(held.ts)} jumps ahead of {format_time(self._clock.now)},"
            f" and the next record is back at {format_time(next_ts)}",
        )

    def _run_kept(self, kept: Kept) -> None:
        try:
            self._run(self._router.inspect(decode_json(kept.text.encode())), None)
        except RecordError as error:
            self._refuse(kept, str(error))

    def _refuse(self, kept: Kept, reason: str) -> None:
        self._output.append(Refusal(kept.source, kept.position, kept.text.encode(), reason))

    def _run(self, routed: Routed, raw: RawRecord | None) -> None:
        record, instrument = routed.record, routed.instrument
        self._advance(int(record.ts))
        if isinstance(record, Trade | Quote) and isinstance(instrument, Future | Option):
            if self._tick(record, instrument) and raw and isinstance(instrument, Future):
                self._admit(record, instrument, raw)
            if self._market.has_changed:
                self._come_to_rest()
        else:
            self._hand_over(record, routed)

    def _hand_over(self, record: Record, routed: Routed) -> None:
        arguments = (record,) if routed.instrument is None else (record, routed.instrument)
        self._market.record_ts = int(record.ts)
        try:
            for handler in self._handlers[type(record)]:
                handler(*arguments)
            if not isinstance(record, Clock):
                self._come_to_rest()
        finally:
            self._market.record_ts = NEVER
        # A late record can set a timer that is already due.
        self._advance(self._clock.now)

    def _tick(self, tick: Trade | Quote, instrument: Future | Option) -> bool:
        """True if the tick was in order and had no effect beyond its tape."""
        market, parts = self._market, self._parts
        alerts_before, is_own = parts.alerts.raised, instrument.product == market.code
        if tick.ts < market.now - market.grace_ns and is_own:
            parts.feed.report_late(tick, instrument)
        if tick.ts < market.hours.opens:
            return False
        if isinstance(tick, Quote):
            parts.tapes.add_quote(tick, instrument)
            for on_quote in self._on_quote:
                on_quote(tick, instrument)
        elif not parts.tapes.add_trade(tick, instrument):
            return False
        elif is_own:
            for on_trade in self._on_trade:
                on_trade(tick, instrument)
        else:
            for on_trade in self._on_copied_trade if tick.buyer or tick.seller else ():
                on_trade(tick, instrument)
            return False
        unremarkable = parts.alerts.raised == alerts_before and not market.has_changed
        return unremarkable and tick.ts == market.now

    def _admit(self, tick: Trade | Quote, future: Future, raw: RawRecord) -> None:
        symbol = tick.symbol
        if symbol not in self.lanes:
            if len(self.lanes) >= _MAX_ADMITTED:
                return
            tape = self._parts.tapes.by_symbol[future.symbol]
            self.lanes[symbol] = (self._clock, tape, {}, {}, {})
            # A trade that other products need a copy of has to be routed.
            if len(self._router.route_symbol(symbol)) == 1:
                self._shared_lanes[symbol] = self.lanes[symbol]
        _, _, bids, asks, prices = self.lanes[symbol]
        if isinstance(tick, Trade):
            if tick.strategy or any(m.needs_every_trade() for m in self._may_need_trades):
                return
            passed = [(prices, "price", int(tick.price))]
        else:
            bid, ask = sides(tick)
            if bid > ask or 0 in (tick.bid_size, tick.ask_size):
                return
            passed = [(bids, "bid", bid), (asks, "ask", ask)]
        for admitted, name, price in passed:
            if name in raw and len(admitted) < _MAX_ADMITTED:
                admitted[raw[name]] = price

    def _advance(self, ts: int) -> None:
        clock, timers = self._clock, self._market.timers
        while (due := timers.next_due()) <= ts:
            clock.now = max(due, clock.now)
            self._fire_timers()
            if self._market.has_changed:
                self._come_to_rest()
        clock.now = max(ts, clock.now)

    def _fire_timers(self) -> None:
        """All of one instant fire before anything is published about limits or halts."""
        market = self._market
        while market.timers.next_due() <= market.now:
            if not market.timers.fire_next().quiet:
                market.changed()

    def _come_to_rest(self) -> None:
        market = self._market
        self.close_lanes()
        market.changed()
        while market.has_changed:
            while market.has_changed:
                market.has_changed = False
                for mechanism in market.mechanisms:
                    mechanism.reconcile()
            for mechanism in market.mechanisms:
                mechanism.at_rest()

    def close_lanes(self) -> None:
        for symbol in self.lanes:
            self._shared_lanes.pop(symbol, None)
        self.lanes.clear()

    def _update_quiet_until(self) -> None:
        is_quiet = self._state.held is None and self._parts.tapes.state.slice_is_open
        until = min(self._market.timers.next_due(), self._ceiling + 1, LATEST)
        self._clock.quiet_until = min(until, self._clock.now + HOUR) if is_quiet else 0

    def _marked(self, mark: str) -> list[tuple[object, Callback]]:
        return [each for m in self._market.mechanisms for each in marked_methods(m, mark)]

    def _overriding(self, hook: str) -> list[Mechanism]:
        inherited = getattr(Mechanism, hook)
        return [m for m in self._market.mechanisms if getattr(type(m), hook) is not inherited]
