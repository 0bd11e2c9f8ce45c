"""Reading and writing symbols: RTYZ1, RTYZ21, RTYZ2021, R2EV21, RTOZ21 C2300."""

import re
from typing import Literal, NamedTuple

from pitwatch.messages.errors import RecordError, shown
from pitwatch.messages.prices import format_price, parse_price
from pitwatch.messages.times import FIRST_YEAR

MONTH_CODES = "FGHJKMNQUVXZ"
Right = Literal["call", "put"]

_SYMBOL = re.compile(rf"([A-Z0-9]+)([{MONTH_CODES}])(\d|\d\d|\d{{4}})(?: +([CP])([\d.]+))?", re.A)


class ParsedSymbol(NamedTuple):
    root: str
    year: int
    month: int
    right: Right | None
    strike: int | None


def parse_symbol(text: str, this_year: int = FIRST_YEAR) -> ParsedSymbol:
    """A one-digit year is the next such year, counting from the one before `this_year`."""
    match = _SYMBOL.fullmatch(text.strip().upper())
    if match is None:
        hint = "; send a spread as its legs, each with `strategy`" if "-" in text else ""
        raise RecordError(f"{shown(text)} is not a symbol such as RTYZ21 or RTOZ21 C2300{hint}")
    root, month, digits, right, strike = match.groups()
    if len(digits) == 1:
        year = this_year - 1 + (int(digits) - this_year + 1) % 10
    elif len(digits) == 2:
        year = FIRST_YEAR + (int(digits) - FIRST_YEAR) % 100
    else:
        year = int(digits)
    if not FIRST_YEAR <= year < FIRST_YEAR + 100:
        raise RecordError(f"{shown(text)}: the year {year} is out of range")
    if right is None:
        return ParsedSymbol(root, year, MONTH_CODES.index(month) + 1, None, None)
    if (price := parse_price(strike)) == 0:
        raise RecordError(f"{shown(text)}: a strike is above zero")
    return ParsedSymbol(
        root, year, MONTH_CODES.index(month) + 1, "call" if right == "C" else "put", price
    )


def contract_symbol(root: str, year: int, month: int) -> str:
    return f"{root}{MONTH_CODES[month - 1]}{year % 100:02d}"


def option_symbol(series: str, right: Right, strike: int) -> str:
    return f"{series} {'C' if right == 'call' else 'P'}{format_price(strike)}"
