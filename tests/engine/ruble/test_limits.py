"""Rule 260A01.F, with the assumed reading of Rule 589."""

import pytest

UP = ["0.032000", "0.036000", "0.040000", "0.044000", None]
DOWN = ["0.024000", "0.020000", "0.016000", "0.012000", None]


@pytest.mark.parametrize("side", ["bid", "offered"])
def test_each_level_is_watched_for_two_minutes_then_halts_for_two_and_the_fourth_is_the_last(
    ruble, side
):
    assert ruble.limits("6RH14") == (DOWN[0], UP[0])
    for level, hour in enumerate((10, 11, 12, 13)):
        book = (UP[level], None) if side == "bid" else (None, DOWN[level])
        ruble.at(f"{hour}:00").quote("6RH14", *book).until(f"{hour}:04")
        halt = [(f"{hour}:02:00", "halt", "limit"), (f"{hour}:04:00", "resume", "limit")]
        assert ruble.halts("futures")[2 * level :] == ruble.halts("options")[2 * level :] == halt
        assert ruble.limits("6RH14") == (DOWN[level + 1], UP[level + 1])


def test_a_market_that_leaves_the_limit_gets_the_next_level_without_a_halt(ruble):
    ruble.quote("6RH14", "0.032", None).at("09:01:59").quote("6RH14", "0.031995", "0.032")
    assert ruble.limits("6RH14") == (DOWN[0], UP[0])
    assert (ruble.until("09:02").limits("6RH14"), ruble.halts()) == ((DOWN[1], UP[1]), [])


def test_the_limits_apply_from_the_evening_opening(market):
    market.at("2014-03-03 14:05").settle("6RH14", "0.028").at("17:00").quote("6RH14", None, "0.024")
    assert market.until("17:02").halts() == [("17:02:00", "halt", "limit")]


def test_only_the_lead_month_starts_the_monitoring(ruble):
    ruble.settle("6RJ14", "0.0275").quote("6RJ14", None, "0.0235").until("09:10")
    assert ruble.limit_states("6RJ14") == [("09:00:00", "limit_offered")]
    assert (ruble.halts(), ruble.limits("6RH14")) == ([], (DOWN[0], UP[0]))


@pytest.mark.parametrize("reached", ["15:50", "15:57", "15:59"])
def test_each_trading_day_starts_at_the_first_level(ruble, reached):
    ruble.at("14:05").settle("6RH14", "0.025").at(reached).quote("6RH14", None, "0.024")
    assert ruble.until("17:10").limits("6RH14") == ("0.021000", "0.029000")
    assert len(ruble.events("halt")) == len(ruble.events("resume"))


def test_the_stock_markets_halt_does_not_stop_the_ruble(ruble):
    ruble.send("market_halt", level=1).at("09:10").trade("6RH14", "0.028")
    assert (ruble.halts(), ruble.violations()) == ([], [])


def test_a_level_wider_than_the_price_publishes_no_negative_limit(market):
    market.at("2021-03-01 14:05").settle("6RH21", "0.0135").at("2021-03-02 09:00")
    for hour, limit in ((10, "0.0095"), (11, "0.0055"), (12, "0.0015")):
        market.at(f"{hour}:00").quote("6RH21", None, limit).until(f"{hour}:04")
    assert market.limits("6RH21") == (None, "0.029500")
