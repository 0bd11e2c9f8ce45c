"""The per-tick path, for ticks that only add to a tape.

When the full rules have passed a price without effect, the engine admits it to its symbol's lane.
Until something changes, another tick at admitted prices can have no effect either, so it needs only
the sums below. The lanes are a cache: emptying them changes no event.
"""

from collections.abc import Iterator
from typing import Any

from pitwatch.engine.market import Clock
from pitwatch.engine.tape import Tape
from pitwatch.messages.errors import RecordError
from pitwatch.messages.records import MAX_NAME_LENGTH, MAX_SIZE
from pitwatch.messages.times import parse_time

# A price as the feed spells it, and its value.
Admitted = dict[object, int]
# The clock, the tape, and the admitted bids, asks and trade prices. A plain tuple unpacks fastest.
Lane = tuple[Clock, Tape, Admitted, Admitted, Admitted]
Lanes = dict[str, Lane]


def skim(lanes: Lanes, records: Iterator[Any]) -> bool:
    """Take records until one needs the full rules (True), or there are no more (False).

    A record that stops it is left wholly unapplied. Counting fields rules out any that are not
    read here.
    """
    for record in records:
        try:
            clock, tape, bids, asks, prices = lanes[record["symbol"]]
            ts = record["ts"]
            if type(ts) is not int:
                ts = parse_time(ts)
            if not clock.now <= ts < clock.quiet_until:
                return True
            kind = record["type"]
            if kind == "quote":
                if len(record) != 5:
                    bid_size, ask_size = record["bid_size"], record["ask_size"]
                    if len(record) != 7 or type(bid_size) is not int or type(ask_size) is not int:
                        return True
                    if bid_size <= 0 or ask_size <= 0:
                        return True
                bid, ask = bids[record["bid"]], asks[record["ask"]]
                if bid != tape.bid or ask != tape.ask:
                    tape.bid, tape.ask = bid, ask
                    if 0 <= ask - bid <= tape.max_spread:
                        current = tape.current
                        current.midpoints += 1
                        current.doubled_sum += bid + ask
                clock.now = tape.quoted_at = ts
            elif kind == "trade":
                price, size = prices[record["price"]], record["size"]
                if type(size) is not int or not 0 < size <= MAX_SIZE:
                    return True
                if len(record) != 5:
                    trade_id = record["id"]
                    if type(trade_id) is int:
                        trade_id = str(trade_id)
                    elif type(trade_id) is not str or not 0 < len(trade_id) <= MAX_NAME_LENGTH:
                        return True
                    if len(record) != 6 or trade_id in tape.ids:
                        return True
                    tape.ids[trade_id] = (ts, price, size)
                current = tape.current
                current.trades += 1
                current.volume += size
                current.notional += price * size
                tape.last = price
                clock.now = tape.traded_at[price] = ts
            else:
                return True
        except (KeyError, TypeError, RecordError):
            return True
    return False
