"""A table of trades, of quotes, or of both."""

from collections import OrderedDict
from collections.abc import Iterator
from functools import lru_cache

from pitwatch.feed.batches import Item, gather
from pitwatch.feed.order import OrderCheck
from pitwatch.feed.tables.cells import Cells, text
from pitwatch.messages.errors import RecordError, shown
from pitwatch.messages.streams import RawRecord
from pitwatch.rulebook.routing import Router

_KINDS = {"trade": "trade", "t": "trade", "last": "trade", "quote": "quote", "q": "quote"}
_PRICED_KINDS = ("settlement", "final_price", "reference_price", "fixing_price")
_TRADE_TEXT = ("id", "buyer", "seller", "account", "strategy")
# No more than the engine remembers, so that no trade is refused which it would have counted.
_REMEMBERED_IDS = 20_000


def read_ticks(cells: Cells) -> Iterator[Item]:
    ticks = _Ticks(cells)
    cells.put_in_order(cells.instant)
    for results in cells.convert(ticks.records):
        yield from gather(cells.table.name, results)


class _Ticks:
    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._order = OrderCheck()
        self._reason_to_skip = lru_cache(maxsize=4096)(cells.reading.reason_to_skip)
        places, table = cells.places, cells.table
        if "high" in places or not {"price", "last", "bid", "ask"} & places.keys():
            raise cells.stop(
                "these are bars, which give no trades or quotes. For daily prices use"
                " --settlements PRODUCT FILE or --index-closes PRODUCT FILE"
            )
        if "trade_date" in places and not ("date" in places or "time" in places):
            places["date"] = places["trade_date"]
        elif "trade_date" in places and "date" not in places and self._lacks_dates():
            raise cells.stop(
                "an evening's trade date is not its calendar date. If this column holds calendar"
                " dates, call it date in --columns"
            )
        if ("bid" in places) != ("ask" in places):
            raise cells.stop("a quote needs both a bid and an ask column: see --columns")
        cells.require_symbol()
        self._has_quotes = "bid" in places
        if "price" not in places and "last" in places:
            if self._has_quotes and "type" not in places:
                cells.reading.summary.note(
                    table.name,
                    "a last price beside quotes repeats from row to row, so it was not read as"
                    " trades; if each row is a trade, call it price in --columns",
                )
            else:
                places["price"] = places["last"]
        self._has_trades = "price" in places
        if self._has_trades and "size" not in places:
            raise cells.stop("trades need a size, and no column gives one: see --columns")
        # In Databento's books, price and size are an order's unless the action is T.
        self._has_actions = table.layout.is_databento and "action" in places
        if self._has_trades and table.layout.has_databentos_book and not self._has_actions:
            raise cells.stop(
                "in Databento's books, only the action column tells which prices are trades. Keep"
                " it in the export; or, in --columns, leave price out or call the book bid and ask"
            )
        self._trades: OrderedDict[tuple[str, str], tuple[int, str, int]] = OrderedDict()
        self._router = Router(cells.reading.rulebook)
        ids = table.column("id")
        if len(ids) > 2 and len(set(ids)) == 1 and len(set(map(tuple, table.sample))) > 1:
            del places["id"]  # It is the instrument's.
        self._trade_text = [role for role in _TRADE_TEXT if role in places]

    def _lacks_dates(self) -> bool:
        return any(len(cell.split(":")[0]) <= 2 for cell in self._cells.table.column("time"))

    def records(self, row: list[str]) -> list[RawRecord]:
        cells = self._cells
        symbol = cells.symbol(row)
        if reason := self._reason_to_skip(symbol):
            cells.reading.summary.skip(cells.table.name, reason, symbol)
            return []
        ts = cells.instant(row)
        self._order.see(ts)
        if kind := cells.get(row, "type", str.lower):
            return [self._of_kind(kind, row, ts, symbol)]
        if self._has_actions and cells.get(row, "action", str.upper) != "T":
            if self._has_quotes:
                return [self._quote(row, ts, symbol)]
            cells.reading.summary.skip(cells.table.name, "rows whose action is not T, a trade")
            return []
        if not self._has_quotes:
            return [self._trade(row, ts, symbol)]
        quote = self._quote(row, ts, symbol)
        if not self._has_trades or cells.get(row, "price", cells.numbers.price) is None:
            return [quote]
        # Beside a trade, blank sides mean that the row says nothing of the book.
        trade = self._trade(row, ts, symbol)
        return [quote, trade] if quote["bid"] or quote["ask"] else [trade]

    def _of_kind(self, kind: str, row: list[str], ts: int, symbol: str) -> RawRecord:
        cells = self._cells
        if _KINDS.get(kind) == "trade":
            return self._trade(row, ts, symbol)
        if _KINDS.get(kind) == "quote" and self._has_quotes:
            return self._quote(row, ts, symbol)
        if kind in _PRICED_KINDS:
            price = cells.need(row, "price", cells.numbers.price)
            return {"type": kind, "ts": ts, "symbol": symbol, "price": price}
        raise RecordError(
            f"type: {shown(kind)} is not a trade, or a quote with bid and ask columns"
        )

    def _trade(self, row: list[str], ts: int, symbol: str) -> RawRecord:
        cells = self._cells
        price = cells.need(row, "price", cells.numbers.price)
        size = cells.need(row, "size", cells.numbers.count)
        trade = {"type": "trade", "ts": ts, "symbol": symbol, "price": price, "size": size}
        for role in self._trade_text:
            if value := cells.get(row, role, text):
                trade[role] = value.lower() if role == "strategy" else value
        if premium := cells.get(row, "net_premium", cells.numbers.price):
            trade["net_premium"] = premium
        if "id" in trade:
            self._check_id(symbol, str(trade["id"]), (ts, price, size))
        return trade

    def _check_id(self, symbol: str, trade_id: str, facts: tuple[int, str, int]) -> None:
        """The engine would drop the trade as a repeat. Spreadsheets round long ids into one."""
        key = symbol, trade_id
        first = self._trades.pop(key, facts)
        is_clash = first != facts and self._on_one_trade_date(symbol, first[0], facts[0])
        self._trades[key] = first if is_clash else facts
        if is_clash:
            raise RecordError(
                f"id: {shown(trade_id)} is also that of a different trade. If the column does not"
                " tell trades apart, leave it out with - in --columns"
            )
        if len(self._trades) > _REMEMBERED_IDS:
            self._trades.popitem(last=False)

    def _on_one_trade_date(self, symbol: str, earlier: int, later: int) -> bool:
        """Ids begin again at each opening."""
        products = map(self._cells.reading.rulebook.product, self._router.route_symbol(symbol)[:1])
        return any(each.trade_date(earlier) == each.trade_date(later) for each in products)

    def _quote(self, row: list[str], ts: int, symbol: str) -> RawRecord:
        cells = self._cells
        bid = cells.get(row, "bid", cells.numbers.price)
        ask = cells.get(row, "ask", cells.numbers.price)
        bid_size = cells.get(row, "bid_size", cells.numbers.count)
        ask_size = cells.get(row, "ask_size", cells.numbers.count)
        bid = None if bid == "0" or bid_size == 0 else bid
        ask = None if ask == "0" or ask_size == 0 else ask
        quote: RawRecord = {"type": "quote", "ts": ts, "symbol": symbol, "bid": bid, "ask": ask}
        if bid and ask and bid_size and ask_size:
            quote["bid_size"], quote["ask_size"] = bid_size, ask_size
        return quote
