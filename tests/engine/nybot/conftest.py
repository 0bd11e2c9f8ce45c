import pytest


@pytest.fixture(params=["R", "YU"])
def code(request):
    """One product of Chapter 19 and one of Chapter 18, for what both word alike."""
    return request.param


@pytest.fixture
def open_pit(nybot):
    """Opens a day with AP at 768.40, so with limits 70, 140 and 210 below the settlement."""

    def open_pit(code, settlement="750", month="H08", eve="2008-01-07", day="2008-01-08"):
        nybot.at(f"{eve} 16:20").send("quarter_average", product=code, price="768.40")
        return nybot.settle(code + month, settlement).at(f"{day} 09:30")

    return open_pit


@pytest.fixture
def pit(open_pit, code):
    """Tuesday 2008-01-08, 09:30. March settled at 750: its limits are 680, 610 and 540."""
    return open_pit(code)


@pytest.fixture
def lead(code):
    return f"{code}H08"
