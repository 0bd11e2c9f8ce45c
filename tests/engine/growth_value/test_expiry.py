"""Rules 355B02.G, 355B03, 355C01.D, 355C01.I and 355C02.A, and their twins."""

import pytest


@pytest.fixture
def april_expiring(after_close, code):
    market = after_close("2001-04-18").at("2001-04-19 09:00")
    for strike in ("597.5", "600", "602.5"):
        market.send("strike_request", series=f"O{code}J01", strike=strike)
    return market


def test_each_option_is_on_the_quarterly_future_of_its_month_or_the_next(pit, code):
    underlyings = {e["symbol"][3:]: e["underlying"][2:] for e in pit.events("series_listed")}
    quarterlies = {month: month for month in ("M01", "U01", "Z01", "H02")}
    assert underlyings == {"J01": "M01", "K01": "M01", **quarterlies}


def test_a_future_and_its_option_stop_on_the_day_before_the_final_price(after_close, lead, chapter):
    market = after_close("2001-06-13").until("2001-06-14 15:15")
    ended = market.events("trading_terminated", ts="2001-06-14T20:15:00Z")
    assert [(event["symbol"], event["rule"]) for event in ended] == [
        (lead, f"{chapter}B02.G"),
        (f"O{lead}", f"{chapter}C01.I.1"),
    ]


@pytest.mark.parametrize("day", ["2001-06-15", "2001-06-18"], ids=["on time", "stocks shut"])
def test_the_final_price_settles_the_future_at_250_dollars_a_point(after_close, lead, day):
    market = after_close("2001-06-14").at(f"{day} 09:30")
    event = market.send("final_price", symbol=lead, price="602.51").event("final_settlement")
    assert (event["amount"], event["payment_date"]) == ("627.50", day)


def test_a_quarterly_is_exercised_against_the_final_price(after_close, lead):
    market = after_close("2001-06-13").at("2001-06-14 15:20").settle(lead, "600")
    market.at("2001-06-15 09:30").send("final_price", symbol=lead, price="610")
    event = market.event("options_expired", price="610.00")
    assert (event["calls_exercised"][-1], event["puts_exercised"]) == ("607.5", ["612.5", "615"])


def test_a_serial_is_exercised_at_19_00_against_the_settlement(april_expiring, lead):
    market = april_expiring.at("2001-04-20 15:20").settle(lead, "600").until("19:00")
    event = market.event("options_expired", ts="2001-04-21T00:00:00Z")
    assert (event["calls_exercised"], event["puts_exercised"]) == (["597.5"], ["602.5"])


@pytest.mark.parametrize("told", ["2001-04-19 12:00", "2001-04-20 07:00"])
def test_a_serial_expires_on_the_next_open_day_if_the_market_does_not_open(
    april_expiring, code, lead, told
):
    market = april_expiring.at(told).send("venue_closed", product=code, date="2001-04-20")
    market.at("2001-04-23 15:00").trade(f"O{code}J01 C600", "3")
    market.at("15:20").settle(lead, "603").until("19:00")
    assert market.event("expiry_postponed")["reason"] == "market_closed"
    assert market.event("trading_terminated")["ts"] == "2001-04-23T20:15:00Z"
    event = market.event("options_expired", expiry="2001-04-23")
    assert (event["calls_exercised"], market.violations()) == (["597.5", "600", "602.5"], [])


@pytest.mark.parametrize(
    "key",
    [
        "future.final_settlement.paid",
        "options.series.quarterly.expires_against",
        "options.series.serial.expires_against",
    ],
)
def test_what_the_chapters_leave_unsaid_is_shown_as_assumed(market, code, key):
    parameters = market.rulebook.product(code).versions[-1].parameters
    assert parameters[tuple(key.split("."))].source == "assumed"
