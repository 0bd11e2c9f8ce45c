"""A table with one price a day: settlements, or an index's closes."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time
from typing import Literal

from pitwatch.feed.batches import Item, gather
from pitwatch.feed.order import OrderCheck
from pitwatch.feed.reading import Ambiguous
from pitwatch.feed.tables.cells import Cells
from pitwatch.messages.errors import RecordError
from pitwatch.messages.streams import RawRecord
from pitwatch.messages.times import DAY, local_instant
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
        self._previous: tuple[date, list[str]] | None = None
        places = cells.places
        self._day_role = next(role for role in ("trade_date", "date", "time") if role in places)
        prices = [role for role in ("settle", "close", "last", "price") if role in places]
        if not prices:
            raise cells.stop("no column holds a settlement or a close: see --columns")
        self._price_role = prices[0]
        self._subject = (daily.subject or "").strip().upper()
        if not self._subject:
            cells.require_symbol()
        elif len(symbols := set(map(str.upper, cells.table.column("symbol"))) - {""}) > 1:
            if daily.kind == "index_close" or not all(map(self._schedule_of, symbols)):
                raise cells.stop("the rows name several symbols, so they are not one series")
            self._subject = ""

    def day(self, row: list[str]) -> date:
        return self._cells.need(row, self._day_role, self._cells.stamps.read_date)

    def records(self, row: list[str]) -> list[RawRecord]:
        cells, daily, day = self._cells, self._daily, self.day(row)
        subject = self._subject or cells.symbol(row)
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
        self._check_one_row_a_day(day, row)
        hours = product.hours(day)
        self._order.see(hours.closes)
        if daily.kind == "index_close":
            named = {"ts": hours.regular_closes, "product": product.code}
        else:
            symbol = self._month(schedule, day) if subject == product.code else subject
            named = {"ts": hours.closes, "symbol": symbol}
        return [{"type": daily.kind, **named, "price": price, "date": day.isoformat()}]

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

    def _check_one_row_a_day(self, day: date, row: list[str]) -> None:
        places = self._cells.places
        stamp = [row[places[role]] for role in ("date", "time") if role in places]
        if self._previous and self._previous[0] == day and self._previous[1] != stamp:
            raise Ambiguous(
                f"{day} has rows at several times of day, so these are not daily prices"
            )
        self._previous = day, stamp

    def _skip(self, what: str, example: str = "") -> list[RawRecord]:
        self._cells.reading.summary.skip(self._cells.table.name, what, example)
        return []
