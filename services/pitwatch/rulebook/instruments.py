"""Futures months, option series and single options."""

from dataclasses import dataclass
from datetime import date

from pitwatch.rulebook.option_rules import SeriesRule
from pitwatch.rulebook.symbols import Right, option_symbol


@dataclass(frozen=True, slots=True)
class Future:
    product: str
    symbol: str
    year: int
    month: int
    last_trading_day: date
    terminates: int
    final_day: date


@dataclass(frozen=True, slots=True)
class Series:
    """`kind` is the name of its table in the contract file."""

    product: str
    symbol: str
    kind: str
    rule: SeriesRule
    underlying: Future
    last_trading_day: date
    terminates: int


@dataclass(frozen=True, slots=True)
class Option:
    series: Series
    right: Right
    strike: int

    @property
    def product(self) -> str:
        return self.series.product

    @property
    def symbol(self) -> str:
        return option_symbol(self.series.symbol, self.right, self.strike)


Instrument = Future | Series | Option
