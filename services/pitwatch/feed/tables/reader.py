"""Tells what kind of table a file is."""

from collections.abc import Iterator

from pitwatch.feed.batches import Item
from pitwatch.feed.reading import Ambiguous, Reading
from pitwatch.feed.stamps import has_time_of_day
from pitwatch.feed.tables.cells import Cells
from pitwatch.feed.tables.daily import Daily, read_daily
from pitwatch.feed.tables.rows import open_table
from pitwatch.feed.tables.ticks import read_ticks
from pitwatch.feed.text import Lines


def read_table(
    name: str, lines: Iterator[Lines], reading: Reading, daily: Daily, is_live: bool
) -> Iterator[Item]:
    if (table := open_table(name, lines, reading, is_live)) is None:
        return
    if not table.sample:
        reading.summary.note(name, "has no whole row below its header")
    cells = Cells(table, reading)
    places = cells.places
    dates = table.column("date", "trade_date")
    only_dates = "time" not in places and not any(map(has_time_of_day, dates))
    try:
        if daily.subject or ("settle" in places and not {"bid", "ask"} & places.keys()):
            yield from read_daily(cells, daily)
        elif only_dates:
            raise cells.stop(
                "these are daily prices. Say whose, with --settlements PRODUCT FILE or"
                " --index-closes PRODUCT FILE"
            )
        elif "rtype" in places:
            from pitwatch.feed.tables.databento import read_export  # NumPy is slow to load.

            yield from read_export(cells)
        else:
            yield from read_ticks(cells)
    except Ambiguous as error:
        raise cells.stop(str(error)) from None
