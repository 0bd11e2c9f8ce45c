"""Lines as numbered rows of cells, below whatever stands above the table."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from pitwatch.feed.reading import Reading
from pitwatch.feed.tables.layout import (
    Layout,
    checked,
    header_layout,
    is_blank,
    named_layout,
    renames,
    split,
    yfinance_layout,
)
from pitwatch.feed.text import Lines
from pitwatch.messages.codec import MAX_RECORD_BYTES
from pitwatch.messages.errors import PitwatchError, RecordError, shown

MAX_TITLE_LINES = 100
MAX_LINES_IN_ROW = 20
SAMPLE_ROWS = 1000

Row = tuple[int, str]


@dataclass
class Table:
    """`sample` is the cells of the first rows, which `blocks` will give too."""

    name: str
    layout: Layout
    sample: list[list[str]]
    blocks: Iterator[list[Row]]

    def column(self, *roles: str) -> list[str]:
        places = [self.layout.places[role] for role in roles if role in self.layout.places]
        return [cells[place] for cells in self.sample for place in places]

    def cells(self, line: str) -> list[str] | None:
        """None for the header again, as in files that were joined. Raises RecordError."""
        if len(line) > MAX_RECORD_BYTES:
            raise RecordError(f"the row is longer than {MAX_RECORD_BYTES:,} bytes")
        names, cells = self.layout.names, split(line, self.layout.delimiter)
        if cells == names:
            return None
        if len(cells) != len(names):
            # A row that is short of a header's unnamed last column lacks nothing.
            if any(cells[len(names) :]) or any(names[len(cells) :]):
                raise RecordError(f"the row has {len(cells)} cells, and the table {len(names)}")
            cells += [""] * (len(names) - len(cells))
        return cells


def open_table(name: str, lines: Iterator[Lines], reading: Reading, is_live: bool) -> Table | None:
    """None if there is nothing but blank lines."""
    blocks = map(_decoded, lines)
    above: list[str] = []
    for block in blocks:
        for index, (_, line) in enumerate(block):
            line = line[:MAX_RECORD_BYTES]
            above.append(line)
            layout, start = header_layout(line) or yfinance_layout(above[-3:]), index + 1
            if columns := reading.columns:
                named = named_layout(columns, line)
                if layout and reading.several_inputs and not renames(columns, layout):
                    reading.summary.note(name, "read by its header, which --columns does not fit")
                else:
                    layout, start = named, index
            if layout:
                if any(character.isdigit() for title in above[:-1] for character in title):
                    what = "lines above the table"
                    reading.summary.skip(name, what, above[0], len(above) - 1)
                rows = _joined(chain([block[start:]], blocks), layout.delimiter)
                return _sampled(Table(name, checked(name, layout), [], rows), is_live)
            if len(above) > MAX_TITLE_LINES:
                raise _no_table(name, above[0], reading)
    if above:
        raise _no_table(name, above[0], reading)
    return None


def _no_table(name: str, first: str, reading: Reading) -> PitwatchError:
    if reading.columns:
        return PitwatchError(f"{name}: no row fits --columns; the first line is {shown(first)}")
    return PitwatchError(
        f"{name}: not JSON Lines or DBN, and no header names a time and a price; the first line is"
        f" {shown(first)}. Name the columns, as in --columns time,symbol,price,size"
    )


def _decoded(block: Lines) -> list[Row]:
    lines = b"\n".join(block.lines).decode(errors="surrogateescape")
    return [row for row in enumerate(lines.split("\n"), block.first) if not is_blank(row[1])]


def _joined(blocks: Iterator[list[Row]], delimiter: str) -> Iterator[list[Row]]:
    """A quoted cell may hold line ends. A quote that never closes spoils only its own line."""
    waiting: list[Row] = []
    for block in blocks:
        if not waiting and not any('"' in line for _, line in block):
            yield [(number, line[: MAX_RECORD_BYTES + 1]) for number, line in block]
            continue
        whole: list[Row] = []
        for row in block:
            waiting.append(row)
            text = " ".join(line for _, line in waiting)[: MAX_RECORD_BYTES + 1]
            state = _quoting(text, delimiter)
            if state == "closed":
                whole.append((waiting[0][0], text))
            elif state == "broken" or len(waiting) > MAX_LINES_IN_ROW:
                whole += waiting
            else:
                continue
            waiting = []
        yield whole
    yield waiting


def _quoting(text: str, delimiter: str) -> str:
    try:
        next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        return "open" if "end of data" in str(error) else "broken"
    return "closed"


def _sampled(table: Table, is_live: bool) -> Table:
    head = []
    for block in table.blocks:
        head.append(block)
        for _, line in block[:SAMPLE_ROWS]:
            try:
                table.sample += filter(None, [table.cells(line)])
            except RecordError:
                continue
        rows = sum(map(len, head))
        if rows >= SAMPLE_ROWS or (rows and is_live):
            break
    del table.sample[SAMPLE_ROWS:]
    table.blocks = chain(head, table.blocks)
    return table
