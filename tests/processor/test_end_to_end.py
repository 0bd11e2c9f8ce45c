"""`publish` and `run`, as processes, against `replay` of the same file."""

from itertools import pairwise

import orjson
import pytest

from pitwatch.bus.embedded import EmbeddedBroker
from pitwatch.bus.topics import DEFAULT_PARTITIONS, partition_for
from pitwatch.messages.topics import EVENT_TOPICS, FIXINGS, HALTS
from tests.support.services import (
    ProcessorService,
    all_processed,
    eventually,
    pitwatch,
    published_streams,
    read_topics,
    replayed_streams,
)
from tests.support.synthetic import synthetic_market
from tests.support.traffic import publish_lines


async def through_kafka(broker, path, folder):
    assert pitwatch("publish", path, "--brokers", broker.address).returncode == 0
    with ProcessorService(folder, *broker.run_flags) as processor:
        await all_processed(broker.connection, processor)
        assert await processor.stop() == 0
    return await published_streams(broker.connection)


async def test_three_products_give_the_bytes_of_replay_each_on_its_own_partition(broker, tmp_path):
    days = synthetic_market(days=2).write(tmp_path / "days.jsonl")
    streams = await through_kafka(broker, days, tmp_path)
    assert streams == replayed_streams(days)
    assert {product for _, product in streams} == {"RTY", "ES", "6R"}
    for record in await read_topics(broker.connection, EVENT_TOPICS):
        assert record.key.decode() == orjson.loads(record.value)["product"]
        assert record.partition == partition_for(record.key, DEFAULT_PARTITIONS)


@pytest.mark.parametrize(
    ("day", "topic", "known_answer"),
    [
        ("es-2019-08-09.jsonl.gz", FIXINGS, b'"price":"2918.91"'),
        ("es-2020-03-09.jsonl", HALTS, b'"ts":"2020-03-09T13:34:13Z"'),
    ],
)
async def test_a_real_day_gives_the_bytes_of_replay(
    broker, market_data, tmp_path, day, topic, known_answer
):
    streams = await through_kafka(broker, market_data / day, tmp_path)
    assert streams == replayed_streams(market_data / day)
    assert any(known_answer in event for event in streams[topic, "ES"])


@pytest.mark.parametrize("ending", ["sigterm", "sigkill"])
async def test_a_restart_in_a_halt_and_another_in_the_fixing_window_change_nothing(
    broker, tmp_path, ending
):
    market = synthetic_market()
    cuts = [0, market.first("halt timer"), market.first("fixing window"), len(market.lines)]
    for start, stop in pairwise(cuts):
        await publish_lines(broker.connection, market.lines[start:stop])
        with ProcessorService(tmp_path, *broker.run_flags) as processor:
            await all_processed(broker.connection, processor)
            if ending == "sigterm":
                assert await processor.stop() == 0
    expected = replayed_streams(market.write(tmp_path / "day.jsonl"))
    assert await published_streams(broker.connection) == expected


async def test_a_second_processor_takes_half_the_partitions_and_gives_them_back(broker, tmp_path):
    market = synthetic_market()
    halted, fixing = market.first("halt timer"), market.first("fixing window")
    await publish_lines(broker.connection, market.lines[:halted])
    with ProcessorService(tmp_path, *broker.run_flags) as first:
        await all_processed(broker.connection, first)
        with ProcessorService(tmp_path, *broker.run_flags) as second:
            shares = lambda: [len(p.metric("pitwatch_checkpoint_bytes")) for p in (first, second)]  # noqa: E731
            await eventually(lambda: shares() == [2, 2])
            await publish_lines(broker.connection, market.lines[halted:fixing])
            await all_processed(broker.connection, first, second)
            assert await second.stop() == 0
        await publish_lines(broker.connection, market.lines[fixing:])
        await all_processed(broker.connection, first)
        assert await first.stop() == 0
    expected = replayed_streams(market.write(tmp_path / "day.jsonl"))
    assert await published_streams(broker.connection) == expected


def test_forgetting_no_transactions_gives_a_message_that_says_so():
    with EmbeddedBroker() as broker:
        result = pitwatch("run", "--brokers", broker.address, "--metrics-port", 0)
    assert result.returncode == 2
    assert result.stderr.endswith(b"has no transactions: add --no-transactions\n")
