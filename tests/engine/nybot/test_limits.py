"""Rules 19.06 and 18.08."""

import pytest


def announcements(market):
    return [(market.local(e["ts"]), e["action"]) for e in market.events("limit_reached")]


@pytest.mark.parametrize("product", ["R", "RM", "GG", "VV", "TO", "TH", "YU", "MU"])
def test_the_day_opens_with_a_lower_limit_only(open_pit, product):
    assert open_pit(product).limits(f"{product}H08") == ("680.00", None)


@pytest.mark.parametrize(("average", "lower"), [("799.99", "680.00"), ("800", "670.00")])
def test_a_tenth_of_ap_is_rounded_down_to_ten_points(pit, code, lead, average, lower):
    assert pit.send("quarter_average", product=code, price=average).limits(lead) == (lower, None)


def test_each_month_has_a_limit_below_its_own_settlement(pit, code):
    assert pit.settle(f"{code}M08", "755.50").limits(f"{code}M08") == ("685.50", None)


def test_ap_is_the_mean_of_the_lead_months_settlements_in_the_month_before(nybot, code, lead):
    # December leads for eight days and March for twelve: (8 x 810 + 12 x 790) / 20 = 798.
    for day in (3, 4, 5, 6, 7, 10, 11, 12, 13, 14, 17, 18, 19, 20, 21, 24, 26, 27, 28, 31):
        nybot.at(f"2007-12-{day:02} 16:20").settle(lead, "790")
        if day <= 20:
            nybot.settle(f"{code}Z07", "810")
    event = nybot.until("2008-01-02 09:30").event("limits_set", symbol=lead)
    assert (event["evidence"]["quarter_average"], event["lower"]) == ("798.00", "720.00")


def test_last_quarters_ap_gives_no_limit_in_the_next(open_pit, code):
    market = open_pit(code, month="M08", eve="2008-03-28", day="2008-03-31")
    market.at("16:20").settle(f"{code}M08", "750").at("2008-04-01 09:31")
    market.trade(f"{code}M08", "600").until("10:00")
    assert market.limits(f"{code}M08") == (None, None)
    assert market.events("notice", kind="missing_reference_data", trade_date="2008-04-01")
    assert market.violations() == []


def test_an_offer_at_the_limit_brings_the_announcement(pit, lead):
    pit.at("11:00").quote(lead, "680", "680.50").at("11:01").quote(lead, None, "680")
    assert announcements(pit) == [("11:01:00", "hold")]
    assert pit.limit_states(lead) == [("11:01:00", "limit_offered")]


def test_a_trade_at_the_limit_brings_the_announcement(pit, lead):
    pit.at("11:00").trade(lead, "680.50").at("11:01").trade(lead, "680")
    assert announcements(pit) == [("11:01:00", "hold")]


def test_a_back_month_at_its_limit_announces_and_halts_nothing(pit, code, lead):
    june = f"{code}M08"
    pit.settle(june, "755").at("14:45").quote(june, None, "685").trade(june, "685")
    assert pit.limit_states(june) == [("14:45:00", "limit_offered")]
    assert (announcements(pit), pit.halts("options")) == ([], [])
    assert pit.limits(lead) == ("680.00", None)


def test_an_offer_at_the_limit_at_14_30_moves_every_month_to_20_percent(pit, code, lead):
    pit.settle(f"{code}M08", "755").at("14:30").quote(lead, None, "680")
    assert (pit.limits(lead)[0], pit.limits(f"{code}M08")[0]) == ("610.00", "615.00")
    assert pit.halts() == pit.halts("options") == []


def test_a_trade_at_the_limit_after_14_30_moves_it_too(pit, lead):
    assert pit.at("15:00").trade(lead, "680").limits(lead) == ("610.00", None)


def test_a_limit_reached_before_14_30_stays_for_the_day(pit, lead):
    pit.at("14:29:59.999").quote(lead, None, "680")
    pit.at("14:40").quote(lead, "682", "683").at("14:50").quote(lead, None, "680")
    assert pit.until("16:14").limits(lead) == ("680.00", None)
    assert announcements(pit) == [("14:29:59", "hold")]


def test_only_a_level_2_halt_ends_the_20_percent_limit(pit, lead):
    pit.at("14:35").quote(lead, None, "680").at("14:40").quote(lead, None, "610")
    pit.at("14:45").send("market_halt", level=1).at("15:00").send("market_resume")
    assert pit.limits(lead) == ("610.00", None)


@pytest.mark.parametrize(("level", "lower"), [(1, "610.00"), (2, "540.00")])
def test_a_rule_80b_halt_stops_trading_and_the_reopening_widens_the_limit(pit, lead, level, lower):
    pit.at("11:00").send("market_halt", level=level).at("12:00")
    assert pit.limits(lead) == ("680.00", None)
    pit.send("market_resume")
    assert pit.halts() == [("11:00:00", "halt", "regulatory"), ("12:00:00", "resume", "regulatory")]
    assert pit.limits(lead) == (lower, None)


def test_the_30_percent_limit_holds_to_the_close(pit, lead):
    pit.at("11:00").send("market_halt", level=2).at("13:00").send("market_resume")
    pit.at("14:45").quote(lead, None, "540").until("16:14")
    assert pit.limits(lead) == ("540.00", None)


def test_a_level_3_halt_lasts_to_the_next_opening(pit):
    pit.at("13:00").send("market_halt", level=3).at("14:00").send("market_resume")
    assert pit.until("2008-01-09 09:30").event("resume", scope="futures")["ts"] == (
        "2008-01-09T14:30:00Z"
    )


def test_the_next_day_starts_again_at_10_percent(pit, lead):
    pit.at("11:00").quote(lead, None, "680").send("market_halt", level=1)
    pit.at("16:20").send("market_resume").settle(lead, "680").at("2008-01-09 09:30")
    assert pit.limits(lead) == ("610.00", None)
    assert pit.at("14:45").quote(lead, None, "610").limits(lead) == ("540.00", None)
