"""Reads one table's cells by the name of their column."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

from pitwatch.feed.order import NEWEST_FIRST, falls, reverse
from pitwatch.feed.reading import Ambiguous, Reading
from pitwatch.feed.stamps import StampReader
from pitwatch.feed.tables.numbers import EMPTY, NumberReader
from pitwatch.feed.tables.rows import Table
from pitwatch.feed.text import NAME_THE_ENCODING
from pitwatch.messages.errors import PitwatchError, RecordError
from pitwatch.messages.streams import Refusal

PRICES = ("price", "last", "bid", "ask", "settle", "close", "high")

_Value = TypeVar("_Value")


class Cells:
    def __init__(self, table: Table, reading: Reading) -> None:
        self.table, self.reading = table, reading
        layout = table.layout
        self.places = layout.places
        self.numbers = NumberReader(
            reading, layout.delimiter, table.column(*PRICES), layout.is_databento
        )
        self.stamps = self._stamp_reader()

    def _stamp_reader(self) -> StampReader:
        stamps = StampReader(self.reading, self.table.layout.zone)
        stamps.learn(self.table.column("date", "trade_date", "time"))
        return stamps

    def get(self, row: list[str], role: str, read: Callable[[str], _Value]) -> _Value | None:
        """None if the table has no such column."""
        if (place := self.places.get(role)) is None:
            return None
        try:
            return read(row[place])
        except RecordError as error:
            raise RecordError(f"{role}: {error}") from None

    def need(self, row: list[str], role: str, read: Callable[[str], _Value | None]) -> _Value:
        if (value := self.get(row, role, read)) is None:
            raise RecordError(f"{role}: missing")
        return value

    def instant(self, row: list[str]) -> int:
        places = self.places
        try:
            if "time" not in places:
                return self.stamps.read(row[places["date"]])
            day = row[places["date"]] if "date" in places else ""
            return self.stamps.read(row[places["time"]], day)
        except RecordError as error:
            raise RecordError(f"time: {error}") from None

    def symbol(self, row: list[str]) -> str:
        symbol = self.get(row, "symbol", text) or self.reading.symbol
        if not symbol:
            raise RecordError("symbol: missing")
        return symbol.upper().lstrip("/@")

    def require_symbol(self) -> None:
        if "symbol" not in self.places and not self.reading.symbol:
            raise self.stop("no column names the contract: use --symbol, such as --symbol RTYZ25")

    def stop(self, cause: str) -> PitwatchError:
        return PitwatchError(f"{self.table.name}: {cause}")

    def put_in_order(self, when: Callable[[list[str]], int]) -> None:
        times = []
        for row in self.table.sample:
            with suppress(RecordError, Ambiguous):
                times.append(when(row))
        self.stamps = self._stamp_reader()  # The sample may have led it into a repeated hour.
        if self.reading.newest_first:
            if falls(times, at_least=1) or times[:1] >= times[-1:]:
                self.table.blocks = reverse(block[::-1] for block in self.table.blocks)
        elif falls(times, at_least=1):
            raise self.stop(NEWEST_FIRST)

    def convert(
        self, read: Callable[[list[str]], list[_Value]]
    ) -> Iterator[list[tuple[int, _Value] | Refusal]]:
        """What `read` makes of each row, a block at a time."""
        name = self.table.name
        for block in self.table.blocks:
            results: list[tuple[int, _Value] | Refusal] = []
            for number, line in block:
                try:
                    if row := self.table.cells(line):
                        for value in read(row):
                            results.append((number, value))
                except RecordError as error:
                    raw = line.encode(errors="surrogateescape")
                    results.append(Refusal(name, number, raw, str(error)))
                except Ambiguous as error:
                    raise PitwatchError(f"{name}:{number}: {error}") from None
            yield results


def text(cell: str) -> str | None:
    if not cell.isascii() and any("\udc80" <= character <= "\udcff" for character in cell):
        raise RecordError(f"the text {NAME_THE_ENCODING}")
    return None if cell.lower() in EMPTY else cell
