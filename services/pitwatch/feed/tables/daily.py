"""A table with one price a day: settlements, or an index's closes."""

from calendar import FRIDAY, SUNDAY
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, time
from typing import Literal

from pitwatch.feed.batches import Item, gather
from pitwatch.feed.order import OrderCheck
from pitwatch.feed.reading import Ambiguous
from pitwatch.feed.tables.cells import Cells
from pitwatch.messages.errors import RecordError
from pitwatch.messages.streams import RawRecord
from pitwatch.messages.times import DAY, local_instant, to_datetime
from pitwatch.rulebook.schedule import Schedule


@dataclass(frozen=True, slots=True)
class Daily:
    """`subject` is a product, one month, or None if the rows name their months.

    `roll` says when a product's continuous series goes on to the next month: after its `expiry`,
    or when the rulebook's `lead` month changes.
    """

    kind: Literal["settlement", "index_close"] = "settlement"
    subject: str | None = None
    roll: Literal["expiry", "lead"] = "expiry"
    since: date | None = None


def read_daily(cells: Cells, daily: Daily) -> Iterator[Item]:
    series = _Series(cells, daily)
    cells.put_in_order(lambda row: series.day(row).toordinal() * DAY)
    for results in cells.convert(series.records):
        yield from gather(cells.table.name, results)


class _Series:
    def __init__(self, cells: Cells, daily: Daily) -> None:
        self._cells, self._daily = cells, daily
        self._rulebook = cells.reading.rulebook
        self._order = OrderCheck()
        self._previous: tuple[date, list[str], str, str] | None = None
        places = cells.places
        self._day_role = next(role for role in ("trade_date", "date", "time") if role in places)
        prices = [role for role in ("settle", "close", "last", "price") if role in places]
        if not prices:
            raise cells.stop("no column holds a settlement or a close: see --columns")
        self._price_role = prices[0]
        self._subject = self._daily_subject = (daily.subject or "").strip().upper()
        if not self._subject:
            cells.require_symbol()
        elif len(symbols := set(map(str.upper, cells.table.column("symbol"))) - {""}) > 1:
            if daily.kind == "index_close" or not all(map(self._schedule_of, symbols)):
                raise cells.stop("the rows name several symbols, so they are not one series")
            self._subject = ""
        self._stamped_at_opening = self._is_stamped_at_opening()
        if self._stamped_at_opening:
            cells.reading.summary.note(
                cells.table.name, "rows stamped at an evening's opening are the next trade date's"
            )

    def _is_stamped_at_opening(self) -> bool:
        """As TradingView stamps a day's bar. No session opens on a Friday evening."""
        if self._daily.kind == "index_close" or self._day_role == "trade_date":
            return False
        openings = filter(None, map(self._opening, self._cells.table.sample))
        weekdays = {evening.weekday() for evening, _ in openings}
        is_likely = SUNDAY in weekdays or "high" in self._cells.places
        return bool(weekdays) and is_likely and FRIDAY not in weekdays

    def _opening(self, row: list[str]) -> tuple[date, date] | None:
        """The evening and its trade date, if the row's stamp is an overnight session's opening."""
        if schedule := self._schedule_of(self._daily_subject):
            product = schedule.product
            with suppress(RecordError, Ambiguous):
                moment = to_datetime(self._cells.instant(row), product.zone)
                session = product.spec_on(evening := moment.date()).session
                if moment.time() == session.opens > session.closes:
                    return evening, product.business_days.after(evening)
        return None

    def day(self, row: list[str]) -> date:
        if self._stamped_at_opening and (opening := self._opening(row)):
            return opening[1]
        return self._cells.need(row, self._day_role, self._cells.stamps.read_date)

    def records(self, row: list[str]) -> list[RawRecord]:
        cells, daily, day = self._cells, self._daily, self.day(row)
        own_month = self._own_month(row)
        subject = own_month or self._subject or cells.symbol(row)
        if daily.since and day < daily.since:
            return self._skip("days before --since")
        if reason := cells.reading.reason_to_skip(subject):
            return self._skip(reason, subject)
        if (schedule := self._schedule_of(subject)) is None:
            raise RecordError(f"symbol: {subject[:40]!a} is not a product or one of its months")
        if (price := cells.get(row, self._price_role, cells.numbers.price)) is None:
            return self._skip("days with no price", day.isoformat())
        product = schedule.product
        if day not in product.business_days:
            return self._skip("days that are not business days", day.isoformat())
        # A holiday's session may have a bar of its own, which the next one replaces.
        if not (self._stamped_at_opening and self._opening(row)):
            self._check_one_row_a_day(day, row, subject, "" if own_month else price)
        hours = product.hours(day)
        self._order.see(hours.closes)
        if daily.kind == "index_close":
            named = {"ts": hours.regular_closes, "product": product.code}
        else:
            symbol = self._month(schedule, day) if subject == product.code else subject
            named = {"ts": hours.closes, "symbol": symbol}
        return [{"type": daily.kind, **named, "price": price, "date": day.isoformat()}]

    def _own_month(self, row: list[str]) -> str | None:
        """A row that names one of the rulebook's months is that month's, whatever the series."""
        symbol = (self._cells.get(row, "symbol", str.upper) or "").lstrip("/@")
        is_month = symbol[-1:].isdigit() and self._schedule_of(symbol)
        return symbol if is_month and self._daily.kind == "settlement" else None

    def _schedule_of(self, subject: str) -> Schedule | None:
        rulebook = self._rulebook
        if subject in rulebook.products:
            return rulebook.schedule(subject)
        code = subject.rstrip("0123456789")[:-1]
        return rulebook.schedule(code) if code in rulebook.products else None

    def _month(self, schedule: Schedule, day: date) -> str:
        product = schedule.product
        if self._daily.roll == "lead":
            return schedule.lead_month(day, product.hours(day).opens).symbol
        midnight = local_instant(day, time(), product.zone)
        months = schedule.futures_after(midnight - DAY, day)
        return next(month for month in months if month.last_trading_day >= day).symbol

    def _check_one_row_a_day(self, day: date, row: list[str], subject: str, price: str) -> None:
        places = self._cells.places
        stamp = [row[places[role]] for role in ("date", "time") if role in places]
        previous, self._previous = self._previous, (day, stamp, subject, price)
        if previous is None or previous[0] != day:
            return
        if previous[1] != stamp:
            raise Ambiguous(
                f"{day} has rows at several times of day, so these are not daily prices."
                " If they are trades, name their columns in --columns"
            )
        if previous[2] == subject and previous[3] != price:
            raise Ambiguous(
                f"{day} has two prices, {previous[3]} and {price}. Keep one row a day, or give"
                " each row's month, such as RTYZ25, in a column called symbol"
            )

    def _skip(self, what: str, example: str = "") -> list[RawRecord]:
        self._cells.reading.summary.skip(self._cells.table.name, what, example)
        return []
