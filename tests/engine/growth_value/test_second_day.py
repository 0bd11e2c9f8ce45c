"""Rules 355B02.I and 356B02.I: Second Day Limits."""

import pytest


@pytest.fixture
def second_day(pit, fall_to, lead):
    """Tuesday closed limit offered at 490. Wednesday's limits are 463, 435, 408 and 380."""
    return fall_to("490").at("15:20").settle(lead, "490").at("2001-04-11 08:30")


def test_ten_minutes_at_each_limit_end_in_a_two_minute_halt(second_day, lead):
    for hour, limit, wider in (("09", 463, 435), ("10", 435, 408), ("11", 408, 380)):
        second_day.at(f"{hour}:00").quote(lead, None, limit).until(f"{hour}:12")
        assert second_day.halts()[-2:] == [
            (f"{hour}:10:00", "halt", "limit"),
            (f"{hour}:12:00", "resume", "limit"),
        ]
        assert second_day.limits(lead) == (f"{wider}.00", None)
    second_day.at("12:00").quote(lead, None, "380").until("15:14")
    assert (len(second_day.halts()), second_day.limits(lead)) == (6, ("380.00", None))


def test_a_market_that_has_left_the_limit_gets_the_next_without_a_halt(second_day, lead):
    second_day.at("09:00").quote(lead, None, "463").at("09:09:59").quote(lead, "463", "463.10")
    assert second_day.limits(lead) == ("463.00", None)
    assert (second_day.until("09:10").limits(lead), second_day.halts()) == (("435.00", None), [])


def test_the_lesser_limits_cease_45_minutes_before_the_close(second_day, lead):
    assert second_day.until("14:29:59").limits(lead) == ("463.00", None)
    assert (second_day.until("14:30").limits(lead), second_day.halts()) == (("380.00", None), [])


def test_a_market_limit_offered_45_minutes_before_the_close_halts(second_day, lead):
    second_day.at("14:25").quote(lead, None, "463").until("15:00")
    assert second_day.halts() == [("14:30:00", "halt", "limit"), ("14:32:00", "resume", "limit")]
    assert second_day.limits(lead) == ("380.00", None)


def test_any_market_halt_is_followed_and_reopens_at_20_percent(second_day, lead):
    second_day.at("10:00").send("market_halt", level=1).at("11:00").send("market_resume")
    assert [time for time, _, _ in second_day.halts()] == ["10:00:00", "11:00:00"]
    assert second_day.limits(lead) == ("380.00", None)


def test_second_day_limits_wait_for_the_next_session_that_opens(pit, fall_to, code, lead):
    fall_to("490").at("15:20").settle(lead, "490")
    pit.at("2001-04-11 07:00").send("venue_closed", product=code, date="2001-04-11")
    assert pit.until("2001-04-12 14:30").limits(lead) == ("380.00", None)


def test_the_third_day_is_an_ordinary_one(second_day, lead):
    second_day.at("15:20").settle(lead, "490").until("2001-04-12 15:00")
    assert second_day.limits(lead) == ("463.00", None)


def test_a_close_just_off_the_limit_brings_no_second_day(pit, fall_to, lead):
    fall_to("490").at("15:14:59").quote(lead, "490", "490.10").at("15:20").settle(lead, "490")
    assert pit.until("2001-04-11 15:00").limits(lead) == ("463.00", None)


def test_a_close_at_the_15_percent_limit_brings_no_second_day(pit, fall_to, lead):
    fall_to("518").at("15:20").settle(lead, "518")
    assert pit.until("2001-04-11 15:00").limits(lead) == ("491.00", None)
