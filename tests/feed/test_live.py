from importlib.util import find_spec

import databento_dbn as dbn
import pytest

from pitwatch.messages.errors import PitwatchError
from tests.feed.gateway import KEY, Gateway
from tests.feed.helpers import SECOND, book, chicago, dbn_file, items, mapping, read, replay, trade
from tests.support.brokers import unavailable
from tests.support.services import pitwatch

AT = chicago("2025-10-14 14:59:40")
SESSION = [
    mapping(1, "RTYZ5"),
    dbn.SystemMsg(AT, "Heartbeat"),
    *(trade(AT + n * 10**7, 2400.1, sequence=n, met=(2400, 2400.1)) for n in range(3000)),
    book(AT + 40 * SECOND, 2400, 2400.1),
]


@pytest.fixture(autouse=True)
def key(monkeypatch):
    if not find_spec("databento"):
        unavailable("install the extra: pip install 'pitwatch[databento]'")
    monkeypatch.setenv("DATABENTO_API_KEY", KEY)


def test_a_live_session_gives_the_events_of_its_recording(saved):
    with Gateway(SESSION) as gateway:
        events = replay("databento:RTY.FUT,ESZ5", databento_gateway=gateway.address)
    assert events == replay(saved(dbn_file(None, SESSION, {})))
    assert [event["price"] for event in events if event["type"] == "fixing"] == ["2400.10"]
    assert gateway.login["dataset"] == "GLBX.MDP3"
    assert {(s["schema"], s["stype_in"], s["symbols"]) for s in gateway.subscriptions} == {
        (schema, *symbols)
        for schema in ("mbp-1", "statistics", "status", "definition")
        for symbols in (("parent", "RTY.FUT"), ("raw_symbol", "ESZ5"))
    }


def test_a_tick_comes_at_once_and_a_lost_connection_is_an_error():
    with Gateway(SESSION[:3], reset=True) as gateway:
        gateway.may_close.clear()
        source = items("databento:RTYZ5", databento_gateway=gateway.address)
        assert next(source).records[0]["price"] == "2400.1"
        gateway.may_close.set()
        with pytest.raises(PitwatchError, match="the feed failed"):
            next(source)


def test_the_gateways_error_ends_the_feed():
    with (
        Gateway([dbn.ErrorMsg(AT, "Not entitled")]) as gateway,
        pytest.raises(PitwatchError, match="Not entitled"),
    ):
        read("databento:RTYZ5", databento_gateway=gateway.address)


def test_a_wrong_key_is_reported_and_not_shown():
    with Gateway(SESSION) as gateway:
        flag = "--databento-gateway={}:{}".format(*gateway.address)
        done = pitwatch("replay", "databento:RTYZ5", flag, env={"DATABENTO_API_KEY": "db-wrongkey"})
    assert done.returncode == 2
    assert b"Authentication failed" in done.stderr
    assert b"ngkey" not in done.stderr + done.stdout


def test_a_missing_key_is_named(monkeypatch):
    monkeypatch.delenv("DATABENTO_API_KEY")
    with Gateway([]) as gateway:
        with pytest.raises(PitwatchError, match="set DATABENTO_API_KEY"):
            read("databento:RTYZ5", databento_gateway=gateway.address)
        monkeypatch.setenv("DATABENTO_API_KEY", KEY)
        assert read("databento:RTYZ5", databento_gateway=gateway.address).records == []
