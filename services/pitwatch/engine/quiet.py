"""The per-tick path, for ticks that only add to a tape.

When the full rules have passed a price without effect, the engine admits it to its symbol's lane.
Until something changes, another tick at admitted prices can have no effect either, so it needs
only the sums below. The lanes are a cache: emptying them changes no event.
"""

from collections.abc import Iterator
from typing import Any

from pitwatch.engine.market import Clock
from pitwatch.engine.tape import Tape
from pitwatch.messages.plain import PlainQuote, PlainTick
from pitwatch.messages.times import parse_time

# A price as the feed spells it, and its value.
Admitted = dict[object, int]
# The clock, the tape, and the admitted bids, asks and trade prices. A plain tuple unpacks fastest.
Lane = tuple[Clock, Tape, Admitted, Admitted, Admitted]
Lanes = dict[str, Lane]


def skim(lanes: Lanes, ticks: Iterator[Any]) -> PlainTick | None:
    """Take ticks, and return the first that needs more, wholly unapplied; None at their end.

    Raises one of NOT_PLAIN if that one is not plain.
    """
    for tick in ticks:
        try:
            clock, tape, bids, asks, prices = lanes[tick.symbol]
            ts = tick.ts
            if type(ts) is str:
                ts = tick.ts = parse_time(ts)
            if not clock.now <= ts < clock.quiet_until:
                break
            if type(tick) is PlainQuote:
                bid, ask = bids[tick.bid], asks[tick.ask]
                if bid != tape.bid or ask != tape.ask:
                    tape.bid, tape.ask = bid, ask
                    if 0 <= ask - bid <= tape.max_spread:
                        current = tape.current
                        current.midpoints += 1
                        current.doubled_sum += bid + ask
                clock.now = tape.quoted_at = ts
            else:
                price, size = prices[tick.price], tick.size
                if tick.id is not None:
                    trade_id = str(tick.id)
                    if trade_id in tape.ids:
                        break
                    tape.ids[trade_id] = (ts, price, size)
                current = tape.current
                current.trades += 1
                current.volume += size
                current.notional += price * size
                tape.last = price
                clock.now = tape.traded_at[price] = ts
        except KeyError:
            break
    else:
        return None
    stopped_at: PlainTick = tick
    return stopped_at


def is_admitted(lanes: Lanes, tick: PlainTick) -> bool:
    """If so, the tick is valid, and at most its time keeps it from the quiet path."""
    if tick.symbol not in lanes:
        return False
    _, _, bids, asks, prices = lanes[tick.symbol]
    if isinstance(tick, PlainQuote):
        return tick.bid in bids and tick.ask in asks
    return tick.price in prices
