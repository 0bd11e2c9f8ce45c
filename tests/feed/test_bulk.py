"""The columnar path against the record-by-record one."""

import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pitwatch.engine.bulk import loud_parts
from pitwatch.engine.exchange import Exchange
from pitwatch.messages.streams import RecordBatch
from pitwatch.messages.ticks import NO_PRICE, TickBatch
from tests.feed.helpers import RULEBOOK, SECOND, chicago

TICK = 10**8
OTHERS = ["RTYH6", "RTYZ25", "ESZ5", "SPZ5", "RTOZ5 C2400", "RTYX5"]
CROWD = [f"RTY{month}{year}" for month in "HMUZ" for year in range(26, 31)]


def started():
    """Tuesday's 7% limit is 2232.00."""
    exchange = Exchange(RULEBOOK)
    close = {"ts": chicago("2025-10-13 15:00"), "price": "2400"}
    rows = [
        close | {"type": "index_close", "product": "RTY"},
        close | {"type": "reference_price", "symbol": "RTYZ25"},
    ]
    exchange.feed(RecordBatch("reference", [1, 2], rows))
    return exchange


def market(seed, start, level, oddness, others, count=1500):
    """A random walk, in which each kind of oddity comes with the chance `oddness`."""
    chance = random.Random(seed)
    symbols, rows, ts, level = ["RTYZ5", *others], [], chicago(start), level * 10

    def odd(usual, *unusual):
        return chance.choice(unusual) if chance.random() < oddness else usual

    for number in range(count):
        ts += odd(chance.choice([0, SECOND // 20, SECOND // 5]), 7 * SECOND, 30 * SECOND)
        level += chance.choice([-1, 1]) * (chance.random() < 0.1)
        stamp = odd(ts, ts - 1, ts - 3 * SECOND, ts + 5000 * SECOND, ts - ts % (30 * SECOND))
        symbol = chance.randrange(len(symbols)) if chance.random() < 0.2 else 0
        is_trade, bid = chance.random() < 0.2, level * TICK
        bid = odd(bid, NO_PRICE, bid + 1, bid + 5 * TICK, 0, 10**17)
        ask = odd((level + 1) * TICK, NO_PRICE, (level + 9) * TICK)
        sizes = odd(chance.randint(1, 9), 0, 10**9, 10**9 + 1), odd(3, 0)
        trade_id = odd(str(number), str(chance.randint(max(0, number - 30), number)), "", "x" * 129)
        rows.append((number + 1, symbol, stamp, is_trade, bid, ask, *sizes, trade_id))
    *numbers, ids = zip(*rows, strict=True)
    return TickBatch("ticks", symbols, *map(np.array, numbers), np.array(ids, object))


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    start=st.sampled_from(["2025-10-14 09:00", "2025-10-14 14:58:30", "2025-10-14 15:58"]),
    level=st.sampled_from([2400, 2232]),
    oddness=st.sampled_from([0, 0.001, 0.004, 0.03]),
    others=st.sampled_from([[], OTHERS[:1], OTHERS[:3], OTHERS, CROWD]),
    cuts=st.lists(st.integers(0, 1500), max_size=4),
)
def test_events_and_checkpoints_are_those_of_single_records(
    seed, start, level, oddness, others, cuts
):
    ticks, bulk, single = market(seed, start, level, oddness, others), started(), started()
    edges = sorted([0, *cuts, len(ticks)])
    for part in map(ticks.part, edges, edges[1:]):
        assert bulk.feed(part) == single.feed(RecordBatch("ticks", part.positions, part.records))
        assert bulk.products == single.products
        for product in bulk.products:
            assert bulk.snapshot(product) == single.snapshot(product)


def test_most_of_a_calm_market_never_becomes_records():
    exchange, singly = started(), 0
    for part in loud_parts(exchange.lanes, market(1, "2025-10-14 09:00", 2400, 0, [], 10_000)):
        exchange.feed(part)
        singly += len(part.records)
    assert singly < 2000
