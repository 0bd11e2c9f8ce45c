"""Which months trade, and when they stop: Rules 19.01, 19.03, 19.205-206 and their twins."""

import pytest


def listed(market, kind, **fields):
    return [event["symbol"] for event in market.events(kind, **fields)]


@pytest.mark.parametrize("product", ["R", "RM", "GG", "VV", "TO", "TH", "YU", "MU"])
def test_four_quarterly_months_trade(open_pit, product):
    months = [product + month for month in ("H08", "M08", "U08", "Z08")]
    assert listed(open_pit(product), "contract_listed") == months


@pytest.mark.parametrize("product", ["R", "GG", "VV", "TO", "TH", "YU"])
def test_options_trade_in_two_spot_and_four_quarterly_months(open_pit, product):
    series = open_pit(product).events("series_listed", style="american")
    months = zip("FGHMUZ", "HHHMUZ", strict=True)
    assert [(event["symbol"], event["underlying"]) for event in series] == [
        (f"O{product}{own}08", f"{product}{future}08") for own, future in months
    ]


@pytest.mark.parametrize("product", ["RM", "MU"])
def test_the_small_contracts_have_no_options(open_pit, product):
    market = open_pit(product).trade(f"O{product}H08 C750", "5")
    assert not market.events("series_listed", "strikes_listed")
    assert len(market.refusals) == 1


def test_a_future_and_its_options_stop_at_the_close_before_the_final_day(pit, code, lead):
    pit.until("2008-03-19 16:14:59")
    assert lead not in listed(pit, "trading_terminated")
    pit.until("16:15")
    ended = pit.events("trading_terminated", ts="2008-03-19T20:15:00Z")
    rules = {"R": ["19.03", "19.206"], "YU": ["18.04", "18.25"]}[code]
    assert [event["symbol"] for event in ended] == [lead, f"O{lead}"]
    assert [event["rule"] for event in ended] == rules


def test_a_new_future_is_listed_at_the_opening_after_a_last_trading_day(pit, code):
    event = pit.until("2008-03-20 09:30").event("contract_listed", symbol=f"{code}H09")
    assert (event["ts"], event["expiry"]) == ("2008-03-20T13:30:00Z", "2009-03-19")


def test_a_spot_month_stops_on_its_third_friday_and_the_next_business_day_lists_another(pit, code):
    pit.until("2008-01-22 09:30")
    assert pit.event("trading_terminated", symbol=f"O{code}F08")["ts"] == "2008-01-18T21:15:00Z"
    april = pit.event("series_listed", symbol=f"O{code}J08")
    assert (april["trade_date"], april["underlying"]) == ("2008-01-22", f"{code}M08")


@pytest.mark.parametrize(("product", "first_day"), [("R", "2008-03-20"), ("YU", "2008-03-24")])
def test_only_chapter_18_lists_a_quarterly_option_a_day_after_its_future(
    open_pit, product, first_day
):
    market = open_pit(product, eve="2008-03-18", day="2008-03-19").until("2008-03-24 09:30")
    assert market.event("series_listed", symbol=f"O{product}H09")["trade_date"] == first_day
