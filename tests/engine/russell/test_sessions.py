"""Trade dates, hours, the lead month, and a market that does not open."""

import pytest


def sessions(market):
    return [(e["ts"], e["state"], e["trade_date"]) for e in market.events("session")]


@pytest.mark.parametrize(
    ("when", "trade_date"),
    [
        ("2021-10-07 15:59:59", "2021-10-07"),
        ("2021-10-07 16:59:59", "2021-10-07"),
        ("2021-10-07 17:00", "2021-10-08"),
        ("2021-10-09 12:00", "2021-10-08"),
        ("2021-10-10 17:00", "2021-10-11"),
        pytest.param("2022-01-17 10:00", "2022-01-18", id="holiday morning"),
        pytest.param("2022-04-14 18:00", "2022-04-14", id="eve of Good Friday"),
    ],
)
def test_trade_dates(market, when, trade_date):
    market.stamped(when).trade("RTYM22", "2000")
    assert {event["trade_date"] for event in market.events()} == {trade_date}


def test_the_weekend_on_which_clocks_go_forward(market):
    market.stamped("2025-03-07 15:30").trade("RTYH25", "2000").until("2025-03-10 16:30")
    assert sessions(market)[1:] == [
        ("2025-03-07T22:00:00Z", "closed", "2025-03-07"),
        ("2025-03-09T22:00:00Z", "open", "2025-03-10"),
        ("2025-03-10T21:00:00Z", "closed", "2025-03-10"),
    ]


def test_thanksgiving_and_its_early_close_are_one_trade_date(market):
    market.stamped("2021-11-24 16:30").settle("RTYZ21", "2000").until("2021-11-26 18:00")
    assert sessions(market)[1:] == [
        ("2021-11-24T23:00:00Z", "open", "2021-11-26"),
        ("2021-11-25T18:00:00Z", "paused", "2021-11-26"),
        ("2021-11-25T23:00:00Z", "open", "2021-11-26"),
        ("2021-11-26T18:15:00Z", "closed", "2021-11-26"),
    ]
    assert market.event("fixing", "fixing_unavailable")["ts"] == "2021-11-26T18:00:00Z"


@pytest.mark.parametrize(
    ("day", "states"),
    [("2021-06-25", ["open", "paused", "open", "closed"]), ("2021-06-28", ["open", "closed"])],
)
def test_the_afternoon_pause_ends_on_2021_06_28(market, day, states):
    market.stamped(f"{day} 15:10").trade("RTYU21", "2000").until("16:05")
    assert [state for _, state, _ in sessions(market)] == states
    assert market.halts() == []


def test_the_lead_rolls_eight_days_before_the_third_friday(market):
    market.stamped("2021-12-08 15:30").trade("RTYZ21", "2000").until("18:00")
    leads = [(e["trade_date"], e["lead_month"]) for e in market.events("session", state="open")]
    assert leads == [("2021-12-08", "RTYZ21"), ("2021-12-09", "RTYH22")]


def test_a_named_lead_stands_until_it_stops_trading(market):
    market.stamped("2021-12-16 15:30").send("lead_month", symbol="RTYZ21").until("2021-12-17 09:00")
    before, after = market.events("session")[-2:]
    assert (before["trade_date"], before["lead_month"]) == ("2021-12-17", "RTYZ21")
    assert (market.local(after["ts"]), after["lead_month"]) == ("08:30:00", "RTYH22")


def test_a_terminated_month_cannot_be_the_lead(rty):
    rty.send("lead_month", symbol="RTYU21")
    assert rty.refusals == ["symbol: RTYU21 has stopped trading"]


@pytest.mark.parametrize("told", ["2021-10-07 16:45", "2021-10-08 07:00"])
def test_a_weekly_moves_to_the_next_day_when_the_market_does_not_open(rty, told):
    rty.at(told).send("venue_closed", product="RTY", date="2021-10-08")
    postponed = rty.event("expiry_postponed")
    assert (postponed["series"], postponed["reason"], postponed["until"], postponed["rule"]) == (
        "R2EV21",
        "market_closed",
        "2021-10-11T20:00:00Z",
        "393A01.I.2",
    )
    rty.at("2021-10-11 14:59:40").trade("R2EV21 C2000", "10").trade("RTYZ21", "2010")
    rty.until("15:00:01")
    assert rty.event("trading_terminated", symbol="R2EV21")["ts"] == "2021-10-11T20:00:00Z"
    expired = {(e["series"], e["expiry"], e["price"]) for e in rty.events("options_expired")}
    assert expired == {("R2EV21", "2021-10-11", "2010.00"), ("R2AV21", "2021-10-11", "2010.00")}
    assert rty.event("fixing", "fixing_unavailable")["trade_date"] == "2021-10-11"
    assert rty.violations() == []


def test_the_day_after_a_closure_uses_the_last_open_days_prices(rty):
    rty.send("venue_closed", product="RTY", date="2021-10-08").until("2021-10-11 09:00")
    assert rty.limits("RTYZ21") == ("1860.00", None)
    assert "2000" in rty.strikes("R2AV21")


def test_a_month_end_option_moves_into_the_next_month_and_on_again(market):
    market.stamped("2021-10-28 16:30").send("venue_closed", product="RTY", date="2021-10-29")
    market.send("venue_closed", product="RTY", date="2021-11-01").until("2021-11-02 15:00")
    moves = [(e["until"], e["rule"]) for e in market.events("expiry_postponed", series="RTMV21")]
    assert moves == [("2021-11-01T20:00:00Z", "393A01.I.3"), ("2021-11-02T20:00:00Z", "393A01.I.3")]
    assert market.event("trading_terminated", symbol="RTMV21")["ts"] == "2021-11-02T20:00:00Z"


def test_a_weekly_moved_onto_an_early_close_ends_at_noon(market):
    market.stamped("2021-11-23 16:30").send("venue_closed", product="RTY", date="2021-11-24")
    assert market.event("expiry_postponed", series="R4CX21")["until"] == "2021-11-26T18:00:00Z"


@pytest.mark.parametrize(
    ("day", "reason"), [("2021-10-09", "not a business day"), ("2021-10-06", "is over")]
)
def test_a_closure_that_cannot_apply_is_refused(rty, day, reason):
    rty.send("venue_closed", product="RTY", date=day)
    (refusal,) = rty.refusals
    assert reason in refusal
