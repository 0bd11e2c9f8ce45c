"""Metrics, health, logs and rejects, seen from outside a running processor."""

import socket
import time

import orjson
import pytest

from pitwatch.bus.embedded import EmbeddedBroker
from pitwatch.bus.rejects import CAUSES
from pitwatch.bus.topics import ensure_topics
from pitwatch.messages.topics import EVENT_TOPICS, HALTS, TICKS
from pitwatch.processor import metrics as metrics_module
from pitwatch.processor.metrics import Metrics, PartitionStatus
from tests.support.services import (
    ProcessorService,
    all_processed,
    eventually,
    pitwatch,
    read_topics,
)
from tests.support.synthetic import synthetic_market
from tests.support.traffic import RTY_PARTITION, publish_lines, put


async def test_the_metrics_start_at_zero_and_count_what_is_on_the_topics(broker, tmp_path):
    with ProcessorService(tmp_path, *broker.run_flags) as processor:
        await processor.ready()
        assert processor.get("/healthz") == (200, "ok\n")
        assert processor.get("/nothing")[0] == 404
        assert processor.metric("pitwatch_events_total") == dict.fromkeys(EVENT_TOPICS, 0)
        assert processor.metric("pitwatch_rejects_total") == dict.fromkeys(CAUSES, 0)
        assert processor.metric("pitwatch_records_total")["RTY"] == 0
        assert processor.metric("pitwatch_commits_total").keys() == {"ok", "aborted"}
        assert processor.metric("pitwatch_restores_total")[""] >= 4
        assert processor.metric("pitwatch_feed_age_seconds") == {}

        await publish_lines(broker.connection, synthetic_market().lines)
        await all_processed(broker.connection, processor)
        ticks = await read_topics(broker.connection, [TICKS])
        for product in ("RTY", "ES", "6R"):
            sent = sum(record.key == product.encode() for record in ticks)
            await eventually(
                lambda p=product, n=sent: processor.metric("pitwatch_records_total")[p] == n
            )
        events = await read_topics(broker.connection, EVENT_TOPICS)
        halts = sum(record.topic == HALTS for record in events)
        assert processor.metric("pitwatch_events_total")[HALTS] == halts > 0
        assert processor.metric("pitwatch_tick_to_event_seconds_count") == {"": len(events)}
        assert processor.metric("pitwatch_commit_duration_seconds_count")[""] > 0
        assert processor.metric("pitwatch_feed_age_seconds").keys() == {"RTY", "ES", "6R"}
        assert processor.metric("pitwatch_consumer_lag_records") == dict.fromkeys("0123", 0)
        assert min(processor.metric("pitwatch_checkpoint_bytes").values()) > 0
        assert processor.metric("pitwatch_ready") == {"": 1}
        assert await processor.stop() == 0
    logs = [orjson.loads(line) for line in processor.stderr.splitlines()]
    assert logs[-1]["message"] == "stopped"


async def test_a_bad_record_goes_to_the_rejects_topic_and_the_stream_goes_on(broker, tmp_path):
    await ensure_topics(broker.connection)
    await put(broker.connection, TICKS, b"\x1b[2Joops")
    await publish_lines(broker.connection, synthetic_market().lines)
    with ProcessorService(tmp_path, *broker.run_flags) as processor:
        await all_processed(broker.connection, processor)
        await eventually(lambda: processor.metric("pitwatch_rejects_total")["malformed"] == 1)
        assert await processor.stop() == 0
    shown = pitwatch("tail", "rejects", "--no-follow", "--brokers", broker.address)
    reject = orjson.loads(shown.stdout)
    assert (reject["partition"], reject["offset"], reject["key"]) == (RTY_PARTITION, 0, "RTY")
    assert (reject["record"], reject["cause"]) == ("\x1b[2Joops", "malformed")
    assert processor.logs("rejected records")[0]["causes"] == {"malformed": 1}
    assert await read_topics(broker.connection, [HALTS])


def test_a_metrics_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = pitwatch("run", "--metrics-port", port, "--brokers", f"127.0.0.1:{port}")
    assert result.returncode == 2
    assert f"cannot serve metrics on 127.0.0.1:{port}".encode() in result.stderr


@pytest.fixture
def serving():
    metrics = Metrics(["RTY"])
    metrics.in_group = True
    metrics.partitions[1] = PartitionStatus(1, serving=True, lag=0)
    assert metrics.why_unready() == metrics.why_unhealthy() == []
    return metrics


@pytest.mark.parametrize(("seconds", "healthy"), [(20, True), (100, False)])
def test_a_partition_that_stops_moving_is_unready_and_later_unhealthy(
    serving, monkeypatch, seconds, healthy
):
    later = time.monotonic() + seconds
    monkeypatch.setattr(metrics_module.time, "monotonic", lambda: later)
    serving.brokers.note_progress()
    (reason,) = serving.why_unready()
    assert reason.startswith("partition 1: no progress for")
    assert (serving.why_unhealthy() == []) is healthy


def test_a_partition_far_behind_is_healthy_but_not_ready(serving):
    serving.partitions[1].lag = 250_000
    assert serving.why_unready() == ["partition 1: 250,000 records behind"]
    assert serving.why_unhealthy() == []


async def test_readiness_is_lost_with_the_broker_and_sigterm_still_stops_the_processor(tmp_path):
    with (
        EmbeddedBroker() as broker,
        ProcessorService(tmp_path, "--brokers", broker.address, "--no-transactions") as processor,
    ):
        await processor.ready()
        broker.__exit__()
        await eventually(lambda: processor.get("/readyz")[0] == 503)
        assert processor.metric("pitwatch_ready") == {"": 0}
        assert await processor.stop() == 0
