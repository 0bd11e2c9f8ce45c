import pytest


@pytest.fixture
def rty(market):
    """Thursday 2021-10-07 has closed at 2000 all round. R2EV21 expires on Friday.

    Friday's limits for RTYZ21 are 1860 to 2140 overnight, then 1860, 1740 and 1600, and the
    dynamic breaker is 70 wide. The limits of RTYH22 are 10 lower.
    """
    market.stamped("2021-10-07 16:30").send("index_close", product="RTY", price="2000")
    market.send("reference_price", symbol="RTYZ21", price="2000")
    market.send("reference_price", symbol="RTYH22", price="1990")
    return market.settle("RTYZ21", "2000")


@pytest.fixture
def es(market):
    """ES on the same evening, at 4000: limits of 3720 to 4280, then 3720, 3480 and 3200."""
    market.stamped("2021-10-07 16:30").send("index_close", product="ES", price="4000")
    market.send("reference_price", symbol="ESZ21", price="4000")
    return market.settle("ESZ21", "4000")
