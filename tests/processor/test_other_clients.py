"""Programs that are not the processor's own: kcat, and the example."""

import subprocess
import sys
from pathlib import Path
from zlib import crc32

import orjson
import pytest

from pitwatch.bus.topics import DEFAULT_PARTITIONS, ensure_topics, partition_for
from pitwatch.messages.topics import HALTS, LISTINGS, REJECTS, TICKS
from tests.support.brokers import require_program
from tests.support.services import (
    PATIENCE_SECONDS,
    ProcessorService,
    Service,
    all_processed,
    eventually,
    published_streams,
    read_topics,
    replayed_streams,
)
from tests.support.synthetic import synthetic_market
from tests.support.traffic import publish_lines

EXAMPLE = Path(__file__).parents[2] / "examples/new_strikes.py"


def kcat(broker, *arguments, stdin=b""):
    command = [require_program("kcat"), "-b", broker.address, "-q", *arguments]
    options = {"capture_output": True, "check": True, "timeout": PATIENCE_SECONDS}
    return subprocess.run(command, input=stdin, **options).stdout.splitlines()


@pytest.mark.system
@pytest.mark.parametrize("codec", ["none", "lz4"])
async def test_kcat_produces_ticks_and_reads_the_events(apache_broker, tmp_path, codec):
    market = synthetic_market()
    market.lines = [line for line in market.lines if b'"RTY' in line or b'"clock"' in line]
    day = market.write(tmp_path / "day.jsonl")
    await ensure_topics(apache_broker.connection)
    settings = ["-X", "partitioner=murmur2_random", "-X", "enable.idempotence=true", "-z", codec]
    kcat(apache_broker, "-P", "-t", TICKS, "-k", "RTY", *settings, stdin=day.read_bytes())
    with ProcessorService(tmp_path, *apache_broker.run_flags) as processor:
        await all_processed(apache_broker.connection, processor)
        assert await processor.stop() == 0
    expected = replayed_streams(day)
    assert await published_streams(apache_broker.connection) == expected
    assert kcat(apache_broker, "-C", "-t", HALTS, "-e") == expected[HALTS, "RTY"]


@pytest.mark.system
async def test_kcats_default_partitioner_is_caught_and_the_reject_names_the_setting(
    apache_broker, tmp_path
):
    # librdkafka places a key by its CRC-32.
    key = next(
        key
        for key in (b"RTY", b"ES", b"6R")
        if crc32(key) % DEFAULT_PARTITIONS != partition_for(key, DEFAULT_PARTITIONS)
    )
    await ensure_topics(apache_broker.connection)
    clock = b'{"type":"clock","ts":"2021-10-04T15:00:00Z"}\n'
    kcat(apache_broker, "-P", "-t", TICKS, "-k", key, stdin=clock)
    with ProcessorService(tmp_path, *apache_broker.run_flags) as processor:
        await all_processed(apache_broker.connection, processor)
        assert await processor.stop() == 0
    (reject,) = await read_topics(apache_broker.connection, [REJECTS])
    assert "partitioner=murmur2_random" in orjson.loads(reject.value)["reason"]


async def test_the_example_acts_on_each_listing_once_across_a_restart(broker, tmp_path):
    market, bookmark, printed = synthetic_market(), tmp_path / "positions.json", []
    rally = {
        "type": "settlement",
        "ts": "2021-10-04T20:06:00Z",
        "symbol": "RTYZ21",
        "price": "2300",
    }
    next_day = {"type": "clock", "ts": "2021-10-05T12:00:00Z"}
    with ProcessorService(tmp_path, *broker.run_flags) as processor:
        for lines in (market.lines, [orjson.dumps(rally), orjson.dumps(next_day)]):
            await publish_lines(broker.connection, lines)
            await all_processed(broker.connection, processor)
            streams = await published_streams(broker.connection)
            ends = {product: len(s) for (topic, product), s in streams.items() if topic == LISTINGS}
            with Service(
                tmp_path, broker.address, bookmark, program=[sys.executable, EXAMPLE]
            ) as example:
                done = orjson.dumps({LISTINGS: ends})
                await eventually(
                    lambda done=done: (
                        bookmark.exists()
                        and orjson.loads(bookmark.read_bytes()) == orjson.loads(done)
                    )
                )
            printed.append(example.stdout.splitlines())
        assert await processor.stop() == 0
    listings = [
        orjson.loads(e) for (topic, _), s in streams.items() if topic == LISTINGS for e in s
    ]
    wanted = [
        f"{each['series']}: add {' '.join(each['strikes'])}"
        for each in listings
        if each["type"] == "strikes_listed"
    ]
    assert printed[0]
    assert printed[1]
    assert sorted(printed[0] + printed[1]) == sorted(wanted)
