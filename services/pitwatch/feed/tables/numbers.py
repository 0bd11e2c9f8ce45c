"""Numbers with decimal points or decimal commas, and with their thousands set apart."""

import re
from collections.abc import Sequence
from functools import lru_cache

from pitwatch.feed.reading import Ambiguous, Reading
from pitwatch.messages.errors import RecordError, shown
from pitwatch.messages.prices import MAX_PRICE_CHARACTERS, format_price, parse_price

EMPTY = frozenset({"", "-", "--", ".", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "<na>"})

# A no-break space is \udca0 in a legacy code page.
_SPACES = " '_\u2019\xa0\u202f\u2009\udca0"
_SHAPES = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+)"
        rf"(?:[{own}][0-9]*)?(?:[eE][+-]?[0-9]{{1,2}})?"
    )
    for mark, own, other in (("point", ".", ","), ("comma", ",", "."))
}
# Databento's fixed point. No contract here is priced at a million, and no future at a thousandth.
_BILLIONTHS = re.compile(r"-?[1-9][0-9]{6,}(?:[.,]0+)?")
_TO_PLAIN = {
    "point": str.maketrans("", "", "," + _SPACES),
    "comma": str.maketrans(",", ".", "." + _SPACES),
}


class NumberReader:
    """One file's numbers. The file has one decimal mark; 1,234 alone does not tell which."""

    def __init__(
        self, reading: Reading, delimiter: str, sample: Sequence[str], from_databento: bool = False
    ) -> None:
        votes = {"point": 0, "comma": 0}
        for cell in sample:
            if len(readings := _readings(cell)) == 1:
                votes[next(iter(readings))] += 1
        self._mark: str | None = reading.decimal_mark
        if (reading.several_inputs or not self._mark) and votes["point"] != votes["comma"]:
            self._mark = max(votes, key=votes.__getitem__)
        self._delimiter = delimiter
        self._in_billionths = from_databento and any(map(_BILLIONTHS.fullmatch, sample))
        self.price = lru_cache(maxsize=4096)(self._price)
        self.count = lru_cache(maxsize=4096)(self._count)

    def _plain(self, cell: str) -> str | None:
        """With a point and no groups. None for an empty cell."""
        if cell.lower() in EMPTY:
            return None
        readings = _readings(cell)
        if not readings:
            raise RecordError(f"{shown(cell)} is not a number")
        if self._mark is None and len(readings) == 1:
            self._mark = next(iter(readings))
        if self._mark:
            if self._mark not in readings:
                raise RecordError(f"{shown(cell)} is not a number with a decimal {self._mark}")
            return readings[self._mark]
        # No one who writes decimal commas sets columns apart with them.
        if readings["point"] == readings["comma"] or (self._delimiter == "," and "." in cell):
            return readings["point"]
        raise Ambiguous(
            f"{shown(cell)} may be {readings['point']} or {readings['comma']}:"
            " use --decimal-mark point or comma"
        )

    def _price(self, cell: str) -> str | None:
        """In one spelling, so that events are the same however the file was saved."""
        plain = self._plain(cell)
        if plain and self._in_billionths:
            return _from_billionths(plain)
        return None if plain is None else format_price(parse_price(plain))

    def _count(self, cell: str) -> int | None:
        if (plain := self._plain(cell)) is None:
            return None
        whole, _, fraction = plain.removeprefix("+").partition(".")
        if not whole.isdigit() or fraction.strip("0") or len(whole) > 18:
            raise RecordError(f"{shown(cell)} is not a whole number, of 18 digits at most")
        return int(whole)


def _from_billionths(plain: str) -> str | None:
    if len(plain) > 17 and plain.replace(".", "").startswith("922337203685477"):
        return None  # The largest 64-bit integer, perhaps by way of a float, means undefined.
    whole, _, fraction = plain.partition(".")
    if not whole.lstrip("-").isdigit() or fraction.strip("0"):
        raise RecordError(f"{shown(plain)} is not in billionths, as the file's other prices are")
    return format_price(parse_price(format_price(int(whole))))


def _readings(cell: str) -> dict[str, str]:
    text = cell.replace("\u2212", "-").removeprefix("$").removesuffix("$").strip()
    if len(text) > MAX_PRICE_CHARACTERS or not any(digit in text for digit in "0123456789"):
        return {}
    return {
        mark: text.translate(_TO_PLAIN[mark])
        for mark, shape in _SHAPES.items()
        if shape.fullmatch(text)
    }
