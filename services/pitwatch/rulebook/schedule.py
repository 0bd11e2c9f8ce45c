"""Which futures and option series exist, when they stop trading, and when they are listed."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from itertools import islice
from typing import get_args
from zoneinfo import ZoneInfo

from pitwatch.messages.times import local_instant
from pitwatch.rulebook.business_days import BusinessDays
from pitwatch.rulebook.instruments import Future, Series
from pitwatch.rulebook.option_rules import SeriesRule, Weekday
from pitwatch.rulebook.product import Product
from pitwatch.rulebook.symbols import contract_symbol, parse_symbol

_FRIDAY = 4
_SEARCH_MONTHS = 240


class Schedule:
    def __init__(self, product: Product) -> None:
        self.product = product
        self.future = cache(self._future)
        self.series_of_month = cache(self._series_of_month)
        self.contract = cache(self._contract)

    def futures_listed(self, day: date) -> list[Future]:
        """The months listed at the opening of a trade date, nearest first."""
        rule = self.product.spec_on(day).future
        futures = self.futures_after(self.product.hours(day).opens, day)
        listed = list(islice(futures, rule.listed))
        quarterlies = (future for future in futures if future.month % 3 == 0)
        return listed + list(islice(quarterlies, rule.quarterlies_after))

    def series_listed(self, day: date) -> list[Series]:
        """The series listed at the opening of a trade date, in order of termination."""
        options = self.product.spec_on(day).options
        if options is None:
            return []
        opens = self.product.hours(day).opens
        listed: list[Series] = []
        for kind, rule in options.series.items():
            coming = (
                series
                for month in _months_from(day)
                for series in self.series_of_month(*month)
                if series.kind == kind and series.terminates > opens
            )
            nearest = list(islice(coming, rule.listed))
            if rule.listed_a_day_after_future:
                yesterday = self.futures_listed(self.product.business_days.before(day))
                nearest = [series for series in nearest if series.underlying in yesterday]
            listed += nearest
        return sorted(listed, key=_by_termination)

    def lead_month(self, day: date, now: int) -> Future:
        """The nearest month that still trades and has not reached its roll date."""
        roll = timedelta(self.product.spec_on(day).future.roll_days)
        return next(
            future
            for future in self.futures_after(now, day)
            if not roll or day < future.final_day - roll
        )

    def futures_after(self, ts: int, day: date) -> Iterator[Future]:
        for month in _months_from(day):
            future = self.future(*month)
            if future and future.terminates > ts:
                yield future

    def terminating(self, first: date, last: date) -> list[Future | Series]:
        """Every contract whose last trading day is in the range, both ends included."""
        found: list[Future | Series] = []
        months = 12 * (last.year - first.year) + last.month - first.month + 3
        for month in _months_from(first, months):
            found += filter(None, [self.future(*month)])
            found += self.series_of_month(*month)
        due = [contract for contract in found if first <= contract.last_trading_day <= last]
        return sorted(due, key=_by_termination)

    def _contract(self, symbol: str) -> Future | Series | None:
        """Look up a future or series by its symbol with a two-digit year."""
        root, year, month, _, _ = parse_symbol(symbol)
        if root == self.product.code:
            return self.future(year, month)
        return next((s for s in self.series_of_month(year, month) if s.symbol == symbol), None)

    def _future(self, year: int, month: int) -> Future | None:
        product = self.product
        rule = product.spec_on(date(year, month, 15)).future
        if month not in rule.months:
            return None
        calendar = product.business_days
        if rule.final_day_calendar:
            calendar = BusinessDays(rule.final_day_calendar)
        if rule.final_day_of_month:
            nominal = date(year, month, rule.final_day_of_month)
        else:
            nominal = _nth_weekday(year, month, _FRIDAY, 3)
        final_day = calendar.adjust(nominal, rule.on_holiday)
        last_day = final_day if rule.last_trading_day == "final_day" else calendar.before(final_day)
        if rule.terminates is None:
            terminates = product.hours(last_day).regular_closes
        else:
            zone = ZoneInfo(rule.terminates_timezone) if rule.terminates_timezone else product.zone
            terminates = local_instant(last_day, rule.terminates, zone)
        symbol = contract_symbol(product.code, year, month)
        return Future(product.code, symbol, year, month, last_day, terminates, final_day)

    def _series_of_month(self, year: int, month: int) -> list[Series]:
        """A series follows the version in force on its last trading day."""
        found = [
            series
            for version in self.product.versions
            if version.spec.options
            for kind, rule in version.spec.options.series.items()
            if month in rule.months
            for series in self._series(kind, rule, year, month)
            if self.product.version_on(series.last_trading_day) is version
        ]
        return sorted(found, key=_by_termination)

    def _series(self, kind: str, rule: SeriesRule, year: int, month: int) -> Iterator[Series]:
        code = self.product.code
        if rule.schedule == "with_future":
            if future := self.future(year, month):
                symbol = contract_symbol(rule.code, year, month)
                yield Series(
                    code, symbol, kind, rule, future, future.last_trading_day, future.terminates
                )
            return
        for root, day in self._expiry_days(rule, year, month):
            terminates = self.product.hours(day).regular_closes
            underlying = next(self.futures_after(terminates, day))
            symbol = contract_symbol(root, year, month)
            yield Series(code, symbol, kind, rule, underlying, day, terminates)

    def _expiry_days(self, rule: SeriesRule, year: int, month: int) -> Iterator[tuple[str, date]]:
        calendar = self.product.business_days
        if rule.schedule == "month_end":
            yield rule.code, calendar.last_of_month(year, month)
            return
        future = self.future(year, month)
        for week in rule.weeks:
            nominal = _nth_weekday(year, month, get_args(Weekday).index(rule.weekday), week)
            if nominal.month != month:
                continue
            day = calendar.adjust(nominal, rule.on_holiday)
            # Rule 393A01.I.2: this also drops a first weekly that a holiday moves out of its month.
            if rule.not_on == "month_end" and day == calendar.last_of_month(day.year, day.month):
                continue
            # Rule 260A01.H.2 excludes the Friday itself, wherever a holiday would move it.
            if (
                rule.not_on == "future_termination"
                and future
                and nominal == future.last_trading_day
            ):
                continue
            yield rule.code.format(week=week), day


def _by_termination(contract: Future | Series) -> tuple[int, bool, str]:
    return contract.terminates, isinstance(contract, Series), contract.symbol


def _nth_weekday(year: int, month: int, weekday: int, rank: int) -> date:
    first = date(year, month, 1)
    return first + timedelta((weekday - first.weekday()) % 7 + 7 * (rank - 1))


def _months_from(day: date, count: int = _SEARCH_MONTHS) -> Iterator[tuple[int, int]]:
    """Starts a month early, since a holiday can move an expiry into the next month."""
    start = day.year * 12 + day.month - 2
    for index in range(start, start + count):
        yield index // 12, index % 12 + 1
