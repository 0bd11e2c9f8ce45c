from pitwatch.bus.live import CLOCK_LAG, LiveClock
from pitwatch.messages.streams import RecordBatch
from pitwatch.messages.times import DAY, MINUTE, SECOND, parse_time

NOON = parse_time("2021-10-04T17:00:00Z")


def ticks(*stamps):
    quotes = [
        {"type": "quote", "ts": ts, "symbol": "RTYZ21", "bid": None, "ask": None} for ts in stamps
    ]
    return RecordBatch("feed", range(len(quotes)), quotes)


def test_before_any_record_it_is_the_wall_clock():
    assert LiveClock().tell(NOON) == NOON - CLOCK_LAG


def test_a_delayed_feed_runs_on_in_its_own_time():
    clock = LiveClock()
    clock.observe(ticks(NOON - 10 * MINUTE), NOON)
    clock.tell(NOON)
    assert clock.tell(NOON + 5 * SECOND) == NOON - 10 * MINUTE + 5 * SECOND - CLOCK_LAG


def test_it_does_not_overtake_a_backlog():
    clock = LiveClock()
    clock.observe(ticks(NOON, NOON), NOON)
    clock.tell(NOON)
    clock.observe(ticks(NOON + SECOND, NOON + SECOND), NOON + MINUTE)
    assert clock.tell(NOON + MINUTE) == NOON + SECOND - CLOCK_LAG


def test_one_wrong_stamp_moves_nothing():
    clock = LiveClock()
    clock.observe(ticks(NOON - 300 * DAY, NOON), NOON)
    assert clock.tell(NOON) == NOON - 300 * DAY - CLOCK_LAG
    assert clock.tell(NOON + SECOND) == NOON - 300 * DAY + SECOND - CLOCK_LAG


def test_it_is_never_in_the_future_and_never_goes_back():
    clock = LiveClock()
    clock.observe(ticks(NOON + DAY, NOON + DAY), NOON)
    assert clock.tell(NOON) == NOON - CLOCK_LAG
    assert clock.tell(NOON - MINUTE) is None
