"""Rules 355C01.A and 356C01.A."""

import pytest


@pytest.mark.parametrize("book", [("627", None), (None, "573")], ids=["bid", "offered"])
def test_options_stop_while_the_lead_month_is_at_either_limit(after_close, lead, chapter, book):
    market = after_close().at("20:00").quote(lead, *book).at("20:10").quote(lead, "599", "601")
    assert [time for time, _, _ in market.halts("options")] == ["20:00:00", "20:10:00"]
    assert market.event("halt")["rule"] == f"{chapter}C01.A"


def test_options_stay_stopped_through_the_two_minute_halt(pit, fall_to, code, lead):
    fall_to("573").at("09:10").send("limit_lapse", product=code, halt=True)
    pit.at("09:11").quote(lead, "574", "575").until("09:15")
    assert [time for time, _, _ in pit.halts("options")] == ["09:00:00", "09:12:00"]


@pytest.mark.parametrize(
    ("limit", "stopped"), [("573", "JM"), ("545", "JM"), ("518", "JM"), ("490", "M")]
)
def test_a_series_on_its_last_day_trades_on_only_at_the_total_daily_limit(
    after_close, fall_to, code, limit, stopped
):
    market = after_close("2001-04-19").at("2001-04-20 08:30")
    market.send("strike_request", series=f"O{code}J01", strike="600")
    fall_to(limit).at("14:30").trade(f"O{code}J01 P600", "90").trade(f"O{code}M01 P600", "95")
    assert [e["symbol"] for e in market.events("violation", kind="trade_during_halt")] == [
        f"O{code}{month}01 P600" for month in stopped
    ]
