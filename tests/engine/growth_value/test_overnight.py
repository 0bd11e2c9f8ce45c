"""Rules 355B02.I and 356B02.I: Opening Time, and Electronic Trading Hours."""


def test_the_night_has_the_5_percent_limit_on_both_sides(after_close, lead):
    market = after_close().until("17:00")
    assert market.limits(lead) == ("573.00", "627.00")
    assert market.until("2001-04-10 08:29:59").limits(lead) == ("573.00", "627.00")
    assert market.until("08:30").limits(lead) == ("573.00", None)


def test_limit_bid_two_minutes_before_the_opening_removes_the_upper_limit(after_close, lead):
    market = after_close().at("2001-04-10 08:00").quote(lead, "627", None)
    assert market.until("08:27:59").limits(lead) == ("573.00", "627.00")
    assert market.until("08:28").limits(lead) == ("573.00", None)
    assert market.at("15:20").settle(lead, "640").until("17:00").limits(lead)[1] == "667.00"


def test_limit_bid_only_before_or_after_that_moment_removes_nothing(after_close, lead):
    market = after_close().at("2001-04-10 08:00").quote(lead, "627", None)
    market.at("08:27:59").quote(lead, "626.90", "627").at("08:28:01").quote(lead, "627", None)
    assert market.until("08:29:59").limits(lead) == ("573.00", "627.00")


def test_a_lapse_does_not_widen_the_night(after_close, code, lead):
    market = after_close().at("20:00").quote(lead, None, "573")
    market.send("limit_lapse", product=code, halt=False)
    assert market.until("2001-04-10 08:30").limits(lead) == ("573.00", None)


def test_the_opening_is_delayed_with_the_sp_500s_for_one_evening(after_close, code):
    market = after_close().send("delayed_opening", product=code).until("2001-04-10 19:00")
    assert market.halts() == [
        ("17:00:00", "halt", "delayed_opening"),
        ("18:00:00", "resume", "delayed_opening"),
    ]
