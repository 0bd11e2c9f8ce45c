"""CME's statistics, definitions and status messages as reference records."""

from collections.abc import Iterator
from datetime import date

from databento_dbn import (
    UNDEF_TIMESTAMP,
    InstrumentDefMsg,
    StatMsg,
    StatType,
    StatUpdateAction,
    StatusAction,
    StatusMsg,
    StatusReason,
)

from pitwatch.feed.reading import Reading
from pitwatch.messages.errors import RecordError
from pitwatch.messages.prices import MAX_PRICE, format_price
from pitwatch.messages.streams import RawRecord
from pitwatch.messages.times import NEVER, SECOND, format_time, parse_time, to_datetime
from pitwatch.rulebook.instruments import Future
from pitwatch.rulebook.product import Product

Numbered = tuple[int, RawRecord]

# The longest --grace-ms. By then our own fixing is out, so CME's is compared and does not prevail.
_FIXING_WAITS = 30 * SECOND
_INTRADAY, _NO_FLAGS = 8, 128
_SIDES = {StatType.UPPER_PRICE_LIMIT: "upper", StatType.LOWER_PRICE_LIMIT: "lower"}
_STOPPED = (StatusAction.HALT, StatusAction.PAUSE, StatusAction.SUSPEND)
_MARKET_HALTS = {
    StatusReason.MARKET_WIDE_HALT_LEVEL1: 1,
    StatusReason.MARKET_WIDE_HALT_LEVEL2: 2,
    StatusReason.MARKET_WIDE_HALT_LEVEL3: 3,
}
_BY_THE_RULES = (StatusReason.MARKET_EVENT, StatusReason.REGULATORY, StatusReason.LULD_PAUSE)
_ROUTINE = (
    StatusReason.SCHEDULED,
    StatusReason.INSTRUMENT_ACTIVATION,
    StatusReason.INSTRUMENT_EXPIRATION,
)


class ReferenceConverter:
    """Some records wait for a later one. `due` gives them out as the stream's time passes."""

    def __init__(self, name: str, reading: Reading) -> None:
        self._name = name
        self._reading = reading
        self._latest = 0
        self._limits: dict[str, Numbered] = {}
        self._fixings: dict[str, Numbered] = {}
        self._defined_at: dict[str, int] = {}
        self._halted_month: dict[str, str] = {}
        self._market_halt: tuple[date, int] | None = None

    def due(self, ts: int = NEVER) -> Iterator[Numbered]:
        """What has to go out before a record of time `ts`."""
        for waiting in (self._limits, self._fixings):
            for symbol in [s for s, (_, record) in waiting.items() if record["ts"] < ts]:
                yield waiting.pop(symbol)

    @property
    def next_due(self) -> int:
        waiting = (*self._limits.values(), *self._fixings.values())
        return min((int(record["ts"]) for _, record in waiting), default=NEVER)

    def convert(
        self, position: int, symbol: str, message: StatMsg | StatusMsg | InstrumentDefMsg
    ) -> Iterator[Numbered]:
        """Raises RecordError for a wrong time or symbol."""
        ts = parse_time(message.ts_event)
        yield from self.due(ts)
        if " " in symbol:
            self._skip("statistics, status and definitions of options", symbol)
            return
        future = self._reading.rulebook.resolve(symbol, ts)
        if not isinstance(future, Future):
            raise RecordError(f"{symbol} is an option series")
        product = self._reading.rulebook.product(future.product)
        if isinstance(message, StatMsg):
            record = self._statistic(position, message, ts, future, product)
        elif isinstance(message, StatusMsg):
            record = self._status(message, ts, future, product)
        else:
            record = self._definition(message, ts, future, product)
        self._latest = max(self._latest, ts)
        if record:
            yield position, record

    def _statistic(
        self, position: int, stat: StatMsg, ts: int, future: Future, product: Product
    ) -> RawRecord | None:
        if stat.update_action == StatUpdateAction.DELETE:
            return self._skip("withdrawn statistics", future.symbol)
        if stat.stat_type in _SIDES:
            return self._limit(position, _SIDES[stat.stat_type], stat.price, ts, future, product)
        if stat.stat_type not in (StatType.SETTLEMENT_PRICE, StatType.FIXING_PRICE):
            return self._skip("statistics that no rule uses")
        if (price := _price(stat.price)) is None:
            return self._skip("statistics with no price", future.symbol)
        day = product.trade_date(ts)
        if stat.ts_ref != UNDEF_TIMESTAMP:
            day = to_datetime(parse_time(stat.ts_ref)).date()
        if day not in product.business_days and day != future.last_trading_day:
            return self._skip("prices for days that are not business days", day.isoformat())
        fields = {"ts": ts, "symbol": future.symbol, "price": price, "date": day.isoformat()}
        if stat.stat_type == StatType.FIXING_PRICE:
            return self._fixing(position, {"type": "fixing_price", **fields}, day, product)
        if stat.stat_flags & (_INTRADAY | _NO_FLAGS) == _INTRADAY:
            return self._skip("intraday settlements", future.symbol)
        if stat.ts_ref == UNDEF_TIMESTAMP:
            del fields["date"]  # The engine tells the day from the time.
        return {"type": "settlement", **fields}

    def _fixing(
        self, position: int, record: RawRecord, day: date, product: Product
    ) -> RawRecord | None:
        """CME fixes prices at several times of day, and repeats Friday's on Sunday."""
        closes = product.hours(day).regular_closes
        is_ours = closes <= record["ts"] <= product.hours(day).closes
        if not is_ours or not product.spec_on(day).fixing:
            return self._skip("fixings for another time of day, or repeated", record["symbol"])
        if record["ts"] >= closes + _FIXING_WAITS:
            return record
        self._fixings[record["symbol"]] = position, record | {"ts": closes + _FIXING_WAITS}
        return None

    def _limit(
        self, position: int, side: str, price: int, ts: int, future: Future, product: Product
    ) -> RawRecord | None:
        """CME sends both sides in one message, which comes as a record for each side it has."""
        if not self._takes_limits(ts, future, product):
            return None
        record = {"type": "exchange_limits", "ts": ts, "symbol": future.symbol}
        record |= {"lower": None, "upper": None}
        if waiting := self._limits.pop(future.symbol, None):
            other = "upper" if side == "lower" else "lower"
            if waiting[1][other] is not None:
                return waiting[1] | {side: _price(price)}
        self._limits[future.symbol] = position, record | {side: _price(price)}
        return None

    def _definition(
        self, definition: InstrumentDefMsg, ts: int, future: Future, product: Product
    ) -> RawRecord | None:
        if definition.expiration not in (future.terminates, UNDEF_TIMESTAMP):
            self._reading.summary.note(
                self._name,
                f"CME ends {future.symbol} at {format_time(parse_time(definition.expiration))},"
                f" and the rulebook at {format_time(future.terminates)}",
            )
        lower, upper = _price(definition.low_limit_price), _price(definition.high_limit_price)
        if not (lower or upper) or not self._takes_limits(ts, future, product):
            return None
        # Each day's file repeats a definition, with the limits of the session it was sent for.
        is_repeat = ts <= self._defined_at.get(future.symbol, 0)
        if is_repeat or _session(product, ts) < _session(product, max(ts, self._latest)):
            return self._skip("definitions with an earlier session's limits", future.symbol)
        self._defined_at[future.symbol] = ts
        limits = {"symbol": future.symbol, "lower": lower, "upper": upper}
        return {"type": "exchange_limits", "ts": ts, **limits}

    def _takes_limits(self, ts: int, future: Future, product: Product) -> bool:
        if ts < future.terminates and product.spec_on(product.trade_date(ts)).limits:
            return True
        self._skip("limits of contracts that have none in the rulebook", future.symbol)
        return False

    def _status(
        self, status: StatusMsg, ts: int, future: Future, product: Product
    ) -> RawRecord | None:
        """A halt that the rules derive is left to them: as a venue halt it would move a fixing."""
        day, code = product.trade_date(ts), product.code
        if status.reason in _MARKET_HALTS:
            halt = day, _MARKET_HALTS[status.reason]
            is_new, self._market_halt = halt != self._market_halt, halt
            return {"type": "market_halt", "ts": ts, "level": halt[1]} if is_new else None
        if status.is_trading:
            if self._halted_month.get(code) == future.symbol:
                del self._halted_month[code]
                return {"type": "venue_resume", "ts": ts, "product": code}
            if self._market_halt:
                self._market_halt = None
                return {"type": "market_resume", "ts": ts}
        elif status.reason in _BY_THE_RULES:
            what = "halts for a market event: a regulatory one needs a market_halt record"
            return self._skip(what, format_time(ts))
        elif status.action in _STOPPED and status.reason not in _ROUTINE:
            lead = self._reading.rulebook.schedule(code).lead_month(day, ts)
            if future != lead:
                return self._skip("halts of a month other than the lead", future.symbol)
            if code not in self._halted_month:
                self._halted_month[code] = future.symbol
                return {"type": "venue_halt", "ts": ts, "product": code}
        return self._skip("routine status messages")

    def _skip(self, what: str, example: str = "") -> RawRecord | None:
        self._reading.summary.skip(self._name, what, example)
        return None


def _price(price: int) -> str | None:
    return format_price(price) if 0 < price < MAX_PRICE else None


def _session(product: Product, ts: int) -> date:
    """The trade date that is open, or else the next."""
    day = product.trade_date(ts)
    return day if ts < product.hours(day).closes else product.business_days.after(day)
