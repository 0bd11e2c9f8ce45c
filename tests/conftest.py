import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.brokers", "tests.support.market"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real CME data, which is not ours to ship."""
    folder = os.environ.get("PITWATCH_MARKET_DATA")
    if not folder:
        pytest.skip("set PITWATCH_MARKET_DATA to the folder of real CME data")
    return Path(folder)
