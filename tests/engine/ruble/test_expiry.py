"""Rules 260A01.D, 260A01.H and 260A03.A."""

import pytest


def test_twelve_monthly_options_are_each_on_their_own_future(ruble):
    monthly = ruble.events("series_listed", rule="260A01.D.1")
    assert [event["symbol"] for event in monthly] == [
        f"O{event['symbol']}" for event in ruble.events("contract_listed")[:12]
    ]
    assert all(event["symbol"] == f"O{event['underlying']}" for event in monthly)


def test_a_weekly_is_on_the_nearest_future_that_outlives_it(ruble):
    weekly = ruble.events("series_listed", rule="260A01.D.2")
    assert [(event["symbol"], event["underlying"]) for event in weekly] == [
        ("6R1H14", "6RH14"),
        ("6R2H14", "6RH14"),
        ("6R3H14", "6RJ14"),
        ("6R4H14", "6RJ14"),
    ]


def test_a_monthly_stops_with_its_future_at_11_00_in_moscow(ruble):
    ended = ruble.until("2014-03-17 02:00").events("trading_terminated", ts="2014-03-17T07:00:00Z")
    assert [event["symbol"] for event in ended] == ["6RH14", "O6RH14"]


@pytest.mark.parametrize("record", ["settlement", "final_price"])
def test_a_call_at_the_strike_is_exercised_and_a_put_is_not(ruble, record):
    ruble.at("2014-03-17 05:00").send(record, symbol="6RH14", price="0.0275").until("16:00")
    event = ruble.event("options_expired", series="O6RH14", rule="260A03.A")
    assert (event["calls_exercised"][-1], event["calls_abandoned"][0]) == ("0.0275", "0.02775")
    assert (event["puts_abandoned"][-1], event["puts_exercised"][0]) == ("0.0275", "0.02775")


@pytest.mark.parametrize(
    ("settlement", "calls", "puts"), [("0.028", ["0.028"], []), ("0.027995", [], ["0.028"])]
)
def test_a_weekly_stops_at_14_00_and_expires_against_that_settlement(
    ruble, settlement, calls, puts
):
    ruble.send("strike_request", series="6R1H14", strike="0.028")
    ruble.at("2014-03-07 14:05").settle("6RH14", settlement).until("16:00")
    assert ruble.event("trading_terminated")["ts"] == "2014-03-07T20:00:00Z"
    event = ruble.event("options_expired", series="6R1H14")
    assert (event["calls_exercised"], event["puts_exercised"]) == (calls, puts)


def test_a_weekly_expires_on_the_next_open_day_if_the_market_does_not_open(ruble):
    ruble.send("venue_closed", product="6R", date="2014-03-07")
    ruble.at("2014-03-10 14:05").settle("6RH14", "0.0275").until("16:00")
    assert ruble.event("expiry_postponed")["until"] == "2014-03-10T19:00:00Z"
    event = ruble.event("options_expired", series="6R1H14")
    assert (event["expiry"], event["price"]) == ("2014-03-10", "0.027500")


@pytest.mark.parametrize("record", ["settlement", "final_price"])
@pytest.mark.parametrize(
    ("future", "eve", "day"),
    [("6RG21", "2021-02-12", "2021-02-15"), ("6RJ22", "2022-04-14", "2022-04-15")],
    ids=["Presidents' Day", "Good Friday"],
)
def test_a_monthly_expires_on_a_us_holiday_when_moscow_works(market, future, eve, day, record):
    market.at(f"{eve} 09:00").settle(future, "0.0135").at("14:05").settle(future, "0.0135")
    market.at(f"{day} 06:00").send(record, symbol=future, price="0.01375").until("16:00")
    event = market.event("options_expired", series=f"O{future}", expiry=day)
    assert event["calls_exercised"][-1] == "0.01375"


def test_the_future_settles_at_2_500_000_rubles(ruble):
    ruble.at("2014-03-14 14:05").settle("6RH14", "0.0275")
    ruble.at("2014-03-17 05:00").send("final_price", symbol="6RH14", price="0.027805")
    assert ruble.event("final_settlement")["amount"] == "762.50"


def test_a_weekly_put_off_past_the_end_of_its_future_expires_against_the_final_price(ruble):
    ruble.send("venue_closed", product="6R", date="2014-03-14")
    ruble.at("2014-03-17 05:00").send("final_price", symbol="6RH14", price="0.0275").until("16:00")
    assert ruble.event("options_expired", series="6R2H14")["price"] == "0.027500"
