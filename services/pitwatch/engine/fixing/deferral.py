"""Rule 393A02.A.2: a regulatory halt at the limit puts expiry off to the next morning."""

from dataclasses import dataclass, field

from pitwatch.engine.contracts import Contracts
from pitwatch.engine.expiry import Expiries
from pitwatch.engine.fixing import tiers
from pitwatch.engine.fixing.fixings import Due, Fixings
from pitwatch.engine.limits.halts import Halts
from pitwatch.engine.limits.price_limits import PriceLimits
from pitwatch.engine.market import Market
from pitwatch.engine.mechanism import Mechanism
from pitwatch.engine.timers import timer
from pitwatch.messages.records import Trade
from pitwatch.messages.times import SECOND, format_time
from pitwatch.rulebook.instruments import Future, Option


@dataclass(slots=True)
class KeptTrade:
    symbol: str
    id: str | None
    ts: int
    price: int
    size: int


@dataclass(slots=True)
class DeferralState:
    """After a halt in the morning's window, trades are kept singly from `lifted_at` to `ends`."""

    dues: list[Due] = field(default_factory=list)
    awaits_lifting: bool = False
    lifted_at: int | None = None
    ends: int = 0
    trades: list[KeptTrade] = field(default_factory=list)


class Deferral(Mechanism):
    def __init__(
        self,
        market: Market,
        contracts: Contracts,
        limits: PriceLimits,
        halts: Halts,
        expiries: Expiries,
        fixings: Fixings,
    ) -> None:
        super().__init__(market)
        self._contracts = contracts
        self._limits = limits
        self._halts = halts
        self._expiries = expiries
        self._fixings = fixings
        self._state = market.state_of("deferral", DeferralState)
        fixings.deferred = self._state.dues

    def takes(self, due: Due) -> bool:
        """Called at the scheduled time of the fixing. True if it is put off."""
        if not (
            due.series
            and self._fixings.rule.deferred_until
            and self._halts.is_active("regulatory")
            and self._limits.lead.state == "limit_offered"
        ):
            return False
        self._put_off(due)
        if earlier := next((d for d in self._state.dues if d.symbol == due.symbol), None):
            earlier.series += due.series
        else:
            self._state.dues.append(due)
        return True

    def _put_off(self, due: Due) -> None:
        market, expires = self.market, self._fixings.rule.deferred_until
        assert expires
        due.day = market.day_after(market.today)
        until = market.product.hours(due.day).at(expires)
        for symbol in due.series:
            self._expiries.postpone(self._contracts.series(symbol), "regulatory_halt", until=until)

    @property
    def _window(self) -> tuple[int, int]:
        rule = self._fixings.rule
        assert rule.deferred_until
        end = self.market.hours.at(rule.deferred_until)
        return end - rule.window_seconds * SECOND, end

    def on_day(self) -> None:
        for due in self._state.dues:
            due.day = self.market.today
        if self._state.dues:
            self.market.timers.set(self._window_opens, self._window[0])

    @timer("deferral.open", order=1, daily=True)
    def _window_opens(self) -> None:
        self.market.timers.set(self._window_closes, self._window[1] + self.market.grace_ns)

    def reconcile(self) -> None:
        market, state = self.market, self._state
        halted = self._halts.is_active("regulatory")
        if halted and market.timers.is_set(self._window_closes) and market.now < self._window[1]:
            market.timers.cancel(self._window_closes)
            state.awaits_lifting = True
        elif state.awaits_lifting and not halted:
            # No trade of the scheduled window counts, even after the halt is lifted inside it.
            state.awaits_lifting, state.lifted_at = False, market.now
            start, end = self._window
            state.ends = market.now + end - start
            market.timers.set(self._lifted_window_closes, state.ends + market.grace_ns)
        elif halted and state.lifted_at is not None and market.now < state.ends:
            state.ends = market.now

    def needs_every_trade(self) -> bool:
        return self._state.lifted_at is not None

    def on_trade(self, trade: Trade, instrument: Future | Option) -> None:
        state = self._state
        if state.lifted_at is None or trade.strategy:
            return
        if any(due.symbol == instrument.symbol for due in state.dues):
            trade_id = None if trade.id is None else str(trade.id)
            kept = KeptTrade(
                instrument.symbol, trade_id, int(trade.ts), int(trade.price), trade.size
            )
            state.trades.append(kept)

    def on_bust(self, symbol: str, trade_id: str) -> None:
        state = self._state
        state.trades = [t for t in state.trades if (t.symbol, t.id) != (symbol, trade_id)]

    @timer("deferral.close", daily=True)
    def _window_closes(self) -> None:
        for due in self._state.dues:
            self._fixings.fix_from_tiers(due, self._window[1])
        self._state.dues.clear()

    @timer("deferral.close_after_halt", daily=True)
    def _lifted_window_closes(self) -> None:
        """The rule asks for trades here, so no other tier stands in for them."""
        state = self._state
        assert state.lifted_at is not None
        start = max(state.lifted_at, self._window[1])
        context = {"halt_lifted": format_time(state.lifted_at)}
        for due in state.dues:
            trades = [
                t for t in state.trades if t.symbol == due.symbol and start <= t.ts < state.ends
            ]
            notional, volume = sum(t.price * t.size for t in trades), sum(t.size for t in trades)
            average = tiers.volume_weighted(notional, volume, len(trades), start, state.ends)
            self._fixings.fix(due, average if trades else None, 1, max(start, state.ends), context)
        state.dues.clear()
        self._reset()

    def on_close(self) -> None:
        """The halt lasted all day, or the market did not open."""
        for due in self._state.dues:
            if due.day == self.market.today:
                self._put_off(due)
        self._reset()

    def _reset(self) -> None:
        self._state.awaits_lifting, self._state.lifted_at, self._state.trades = False, None, []
