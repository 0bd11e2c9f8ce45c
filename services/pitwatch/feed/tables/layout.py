"""Finds a table's delimiter and header, and which column holds what."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from pitwatch.messages.errors import PitwatchError, shown

MAX_COLUMNS = 1000

# Each column's spellings, without case, spaces or punctuation. Of two in a file, the earlier wins.
_SPELLINGS = {
    "time": "tsevent ts timestamp datetime dateandtime tradetime transacttime eventtime time"
    " localtime gmttime utctime quotetime tsrecv",
    "date": "date day calendardate",
    "trade_date": "tradedate businessdate tradingday sessiondate",
    "symbol": "symbol rawsymbol contract ticker sym instrument security contractsymbol",
    "type": "type recordtype eventtype event",
    "price": "price tradeprice tradepx px prc",
    "last": "last lastprice lastpx",
    "size": "size tradesize quantity qty tradequantity tradeqty lastsize lastqty lots contracts"
    " tradevolume volume vol",
    "id": "tradeid matchid execid id",
    "buyer": "buyer",
    "seller": "seller",
    "account": "account",
    "strategy": "strategy",
    "net_premium": "netpremium",
    "bid": "bid bidpx00 bidprice bidpx bestbid bid1",
    "ask": "ask askpx00 askprice askpx bestask ask1 offer offerprice bestoffer",
    "bid_size": "bidsize bidsz00 bidsz bidqty bidquantity bidvolume bidvol",
    "ask_size": "asksize asksz00 asksz askqty askquantity askvolume askvol offersize offerqty",
    "settle": "settle settlement settleprice settlementprice",
    "close": "close closeprice closingprice closelast adjclose value",
    "high": "high",
    "ts_recv": "tsrecv",
    "rtype": "rtype",
    "action": "action",
    "flags": "flags",
    "sequence": "sequence",
    "instrument_id": "instrumentid",
}
_NAMES = {role: spellings.split() for role, spellings in _SPELLINGS.items()}
_WHEN = {"time", "date", "trade_date"}
_WHAT = {"price", "last", "bid", "ask", "settle", "close", "rtype"}
_DELIMITERS = "\t;|, "
_PADDING = " \0\t\xa0\ufeff\u200b\u202f\udca0\x1a"
_REMARK = re.compile(r"\(.*\)|\[.*\]")
_UTC = re.compile(r"(?:utc|gmt)(?! ?[+-])")
_US_ZONE = re.compile(r"(?:^|[^a-z]|time|stamp)([ecmp])[sd]?t(?![a-z])")
_TIME_SUFFIX = re.compile(r"(?<=time|tamp)(?:utc|gmt|[ce][sd]?t|[mun]?s)$|(?<=^ts)(?:utc|[mun]?s)$")


@dataclass(frozen=True)
class Layout:
    """`places` gives each known column's index; `names` are the header's own words."""

    delimiter: str
    names: list[str]
    places: dict[str, int]

    @property
    def is_databento(self) -> bool:
        return not {"tsevent", "tsrecv", "rtype", "bidpx00"}.isdisjoint(map(_key, self.names))

    @property
    def has_databentos_book(self) -> bool:
        return "bidpx00" in map(_key, self.names)

    @property
    def zone(self) -> str:
        """What the header says of it: utc, one such as et, or nothing."""
        for role in ("time", "date"):
            name = self.names[self.places[role]].lower() if role in self.places else ""
            if _UTC.search(name):
                return "utc"
            if match := _US_ZONE.search(name):
                return f"{match[1]}t"  # A heading says CST all the year round.
        return ""


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        # Spreadsheets keep long numbers whole by writing them as ="123".
        cells = [cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell for cell in cells]
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip(_PADDING) for cell in cells]


def is_blank(line: str) -> bool:
    return not line.strip(_PADDING + _DELIMITERS + '"')


def header_layout(line: str) -> Layout | None:
    """None unless the line names a time and a price."""
    for delimiter in _DELIMITERS:
        names = split(line.lstrip("#"), delimiter)
        places = _places(names)
        # A title such as "Price by date" is no header.
        if delimiter == " " and len(set(places.values())) < max(3, len(names) - 2):
            continue
        if _WHEN & places.keys() and _WHAT & places.keys():
            return Layout(delimiter, names, places)
    return None


def yfinance_layout(lines: Sequence[str]) -> Layout | None:
    """Three rows, which start with Price, Ticker and Date."""
    rows = [split(line, ",") for line in lines]
    if [row[0].lower() for row in rows if row] != ["price", "ticker", "date"]:
        return None
    return header_layout(",".join(["date", *rows[0][1:]]))


def named_layout(columns: str, line: str) -> Layout | None:
    """The layout of --columns, if the line is a row of it."""
    names = [column.strip() for column in columns.split(",")]
    places = _places(names)
    for column in names:
        if column not in ("", "-", "_") and not _places([column]) and _key(column) not in _UNUSED:
            known = ", ".join(list(_NAMES)[: list(_NAMES).index("high")])
            raise PitwatchError(f"--columns: {shown(column)} is not one of {known}, or - to skip")
    if not (_WHEN & places.keys() and _WHAT & places.keys()):
        raise PitwatchError("--columns: name a time or a date, and a price, bid, ask or settle")
    for delimiter in _DELIMITERS:
        cells = split(line, delimiter)
        if len(cells) >= len(names) and (delimiter != " " or len(cells) == len(names)):
            used = [cells[index] for role, index in places.items() if role in _WHEN]
            if all(re.search("[0-9]", cell) for cell in used):
                padded = names + ["-"] * (len(cells) - len(names))
                return Layout(delimiter, padded, places)
    return None


def renames(columns: str, header: Layout) -> bool:
    """True if --columns can be about this header: as many columns, and none of another kind."""
    names = columns.split(",")
    return len(names) == len(header.names) and all(
        len({_kind(ours), _kind(theirs)} - {None}) < 2
        for ours, theirs in zip(names, header.names, strict=True)
    )


_UNUSED = ("open", "low", "side", "openinterest")
_KINDS = dict.fromkeys(_WHEN, "time") | dict.fromkeys(("last", "settle", "close"), "price")


def _kind(column: str) -> str | None:
    role = next(iter(_places([column])), _key(column) if _key(column) in _UNUSED else None)
    return role and _KINDS.get(role, role)


def _key(column: str) -> str:
    return _TIME_SUFFIX.sub("", re.sub(r"[^a-z0-9]", "", _REMARK.sub("", column[:100].lower())))


def _places(names: list[str]) -> dict[str, int]:
    keys = [_key(name) for name in names[: MAX_COLUMNS + 1]]
    places = {}
    for role, spellings in _NAMES.items():
        if found := next((spelling for spelling in spellings if spelling in keys), None):
            places[role] = keys.index(found)
    return places


def checked(name: str, layout: Layout) -> Layout:
    if len(layout.names) > MAX_COLUMNS:
        raise PitwatchError(f"{name}: the table has more than {MAX_COLUMNS:,} columns")
    keys = [_key(column) for column in layout.names]
    for index in layout.places.values():
        if keys.count(keys[index]) > 1:
            raise PitwatchError(
                f"{name}: two columns are called {shown(layout.names[index])}: use --columns"
            )
    return layout
