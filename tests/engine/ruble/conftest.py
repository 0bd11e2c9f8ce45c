import pytest


@pytest.fixture
def ruble(market):
    """Tuesday 2014-03-04, 09:00. March settled at 0.028, and stops on Monday the 17th."""
    return market.at("2014-03-03 14:05").settle("6RH14", "0.028").at("2014-03-04 09:00")
