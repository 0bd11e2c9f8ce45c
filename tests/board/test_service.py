import asyncio
from contextlib import ExitStack

import orjson
import pytest

from pitwatch import Subscriber
from pitwatch.bus.clients import open_producer
from pitwatch.bus.embedded import EmbeddedBroker, free_port
from pitwatch.messages import topics
from tests.board.support import (
    BEFORE_THE_LIMIT,
    IN_THE_HALT,
    BoardService,
    between,
    halt,
    publish,
    resume,
    scenario_events,
    send,
    violation,
)
from tests.support import apache
from tests.support.brokers import connection_environment
from tests.support.services import PATIENCE_SECONDS, eventually, pitwatch
from tests.support.traffic import expire, put


async def test_the_api_follows_the_market(broker, board):
    assert (await board.api("state"))["products"] == {}
    events = between(None, IN_THE_HALT)
    await publish(broker.connection, events)
    state = await board.has_read(events)

    product = await board.api("products/rty")
    assert product["limit_state"] == "limit_offered"
    assert state["products"]["RTY"].items() <= product.items()
    assert (await board.api("products"))["products"]["RTY"].items() <= product.items()
    day = await board.api("products/RTY/days/2025-10-08")
    assert [(each["scope"], each["end"]) for each in day["halts"]] == [
        ("futures", None),
        ("options", None),
    ]


async def test_a_second_board_rebuilds_the_same_state_and_metrics(broker, board, tmp_path):
    def of_the_market(metrics):
        wall_clock = "pitwatch_scheduled_open"
        return {k: v for k, v in metrics.items() if "RTY" in k and k[0] != wall_clock}

    events = scenario_events()
    await publish(broker.connection, [*events[:2000], *events[1500:]])
    before = await board.has_read(events)
    with BoardService(tmp_path, "--brokers", broker.address) as again:
        after = await (await again.ready()).api("state")
        metrics = await again.metrics()
    assert (after["products"], after["positions"]) == (before["products"], before["positions"])
    assert of_the_market(metrics) == of_the_market(await board.metrics())
    assert metrics["pitwatch_halts_total", "RTY", "futures"] == 1
    assert metrics["pitwatch_board_records_total", "repeat"] == 500


async def test_a_late_joiner_goes_on_from_the_state_with_no_gap(broker, board):
    events = scenario_events()
    await publish(broker.connection, between(None, BEFORE_THE_LIMIT))
    await board.has_read(between(None, BEFORE_THE_LIMIT))
    # The state is taken while the rest of the day is on its way.
    _, state = await asyncio.gather(
        publish(broker.connection, between(BEFORE_THE_LIMIT, IN_THE_HALT)), board.api("state")
    )
    await publish(broker.connection, between(IN_THE_HALT, None))
    await board.has_read(events)

    after = state["positions"]
    async with Subscriber(broker.connection, topics.EVENT_TOPICS, after=after, follow=False) as s:
        rest = [item async for item in s]
    in_state = [each for each in events if each.seq <= after[each.topic].get("RTY", 0)]
    assert sorted(each.data for each in [*in_state, *rest]) == sorted(e.data for e in events)
    product = state["products"]["RTY"]
    assert len(product["halts"]) == after[topics.HALTS].get("RTY", 0)
    assert len(product["alerts"]) == after[topics.ALERTS].get("RTY", 0)


async def test_an_aborted_halt_is_never_shown(apache_broker, tmp_path):
    connection = apache_broker.connection
    await publish(connection)
    async with open_producer(connection, transactional_id="board-test") as producer:
        with BoardService(tmp_path, "--brokers", apache_broker.address) as live:
            await live.ready()
            await producer.begin_transaction()
            await send(producer, [halt(1, reason="venue")])
            await publish(connection, [violation(1)])
            assert (await live.has_read([violation(1)]))["products"]["RTY"]["halts"] == []

            await producer.abort_transaction()
            async with producer.transaction():
                await send(producer, [halt(1, reason="regulatory")])
            followed = await live.has_read([halt(1)])
        # The log now ends in an aborted record and a marker, which a rebuild must get past.
        await producer.begin_transaction()
        await send(producer, [resume(2)])
        await producer.abort_transaction()
    with BoardService(tmp_path, "--brokers", apache_broker.address) as board:
        rebuilt = await (await board.ready()).api("state")
    for state in (followed, rebuilt):
        assert [each["reason"] for each in state["products"]["RTY"]["halts"]] == ["regulatory"]


async def test_events_that_are_gone_are_reported(apache_broker, tmp_path):
    await publish(apache_broker.connection, [halt(1), resume(2), halt(3)])
    await expire(apache_broker.connection, topics.HALTS, before=2)
    with BoardService(tmp_path, "--brokers", apache_broker.address) as board:
        assert (await (await board.ready()).metrics())["pitwatch_missed_events", "RTY"] == 2


@pytest.mark.parametrize("login", ["mutual TLS", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
async def test_it_reads_a_secured_broker_and_logs_no_secret(secure_kafka, tmp_path, login):
    connection = secure_kafka.mutual_tls() if login == "mutual TLS" else secure_kafka.sasl(login)
    await publish(secure_kafka.connection, [halt(1)])
    env = connection_environment(connection)
    with BoardService(tmp_path, "--log-level", "debug", env=env) as board:
        assert (await (await board.ready()).api("products/RTY"))["halts"]
    assert apache.PASSWORD not in board.stderr


def test_a_wrong_password_stops_it_with_the_reason(secure_kafka):
    env = connection_environment(secure_kafka.sasl("SCRAM-SHA-256", "wrong"))
    result = pitwatch("board", "--port", 0, env=env)
    assert result.returncode == 2
    assert b"refused the login" in result.stderr


async def test_a_record_that_is_no_event_is_skipped_and_named(broker, board):
    await put(broker.connection, topics.HALTS, b"not JSON", None, halt(1).data)
    assert (await board.has_read([halt(1)]))["products"]["RTY"]["halts"]
    assert [each["offset"] for each in board.logs("skipped a record that is no event")] == [0, 1]


async def test_it_gives_no_market_until_it_has_caught_up(broker, tmp_path):
    with BoardService(tmp_path, "--brokers", broker.address) as board:
        await board.serving()
        assert await board.get("/readyz") == (503, "connecting to the brokers\n")
        assert (await board.get("/healthz"))[0] == 200
        assert (await board.get("/api/v1/state"))[0] == 503
        assert "pitwatch_halted" not in (await board.get("/metrics"))[1]
        await publish(broker.connection, [halt(1)])
        await (await board.ready()).has_read([halt(1)])


async def test_it_says_when_the_broker_has_gone_and_stops_at_a_new_log(tmp_path):
    async def is_unready():
        return (await board.get("/readyz"))[0] == 503

    with ExitStack() as stack:
        with EmbeddedBroker() as broker:
            await publish(broker.connection, [halt(1), resume(2), halt(3)])
            board = stack.enter_context(BoardService(tmp_path, "--brokers", broker.address))
            await board.ready()
        await eventually(is_unready, "the board to notice")
        state = await board.api("state")
        assert state["stale"][0].startswith("no progress")
        assert state["products"]["RTY"]["halts"]

        with EmbeddedBroker(broker.port) as empty:
            await publish(empty.connection, [halt(1, reason="venue")])
            assert await board.exit_status() == 2
    assert "pitwatch.halts is shorter than what was read" in board.stderr


async def test_it_stops_cleanly_and_leaves_nothing_behind(broker, tmp_path, monkeypatch):
    await publish(broker.connection, [halt(1)])
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    with BoardService(tmp_path, "--brokers", broker.address) as board:
        await board.ready()
        async with asyncio.timeout(PATIENCE_SECONDS):
            assert await board.stop() == 0
    assert list((tmp_path / "work").iterdir()) == []
    assert {orjson.loads(line)["level"] for line in board.stderr.splitlines()} == {"info"}


async def test_mistakes_are_answered_in_words(broker, board):
    await publish(broker.connection, [halt(1)])
    await board.has_read([halt(1)])
    for path, status, words in [
        ("/api/v1/products/ZZ", 404, "the products with events are RTY"),
        ("/api/v1/products/RTY/days/yesterday", 404, "no trade date 'yesterday'"),
        ("/api/v1/events?topic=halt", 400, "'halt' is not an event topic"),
        ("/api/v1/events?topic=halts,rejects", 400, "does not read rejects"),
        ("/api/v1/events?products=RTY", 400, "unknown parameter 'products'"),
        *((path, 404, "not found") for path in ("/table/", "/router/", "/graph/", "/assignment/")),
    ]:
        answer = await board.get(path)
        assert answer[0] == status
        assert words in orjson.loads(answer[1])["error"]
    assert (await board.get("/api/v1/state", method="POST"))[0] == 405


async def test_a_port_in_use_is_named(broker, board):
    result = pitwatch("board", "--brokers", broker.address, "--port", board.port)
    assert result.returncode == 2
    assert f"cannot serve on 127.0.0.1:{board.port}".encode() in result.stderr


def test_no_broker_is_named():
    result = pitwatch("board", "--brokers", f"127.0.0.1:{free_port()}", "--port", 0)
    assert result.returncode == 2
    assert b"no broker answers" in result.stderr
