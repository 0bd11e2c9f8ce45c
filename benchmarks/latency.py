"""From a tick being published to its halt being read, committed, under a steady load.

The product is SG, where one quote at the limit halts the options (Rule 355C01.A).
"""

import asyncio
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median, quantiles

import orjson
import psutil

from benchmarks.results import Row
from benchmarks.throughput import start_processor
from pitwatch.bus.clients import open_producer
from pitwatch.bus.settings import Connection
from pitwatch.bus.subscriber import Event, Subscriber
from pitwatch.bus.topics import DEFAULT_PARTITIONS, partition_for
from pitwatch.messages.times import SECOND, parse_time
from pitwatch.messages.topics import TICKS
from tests.support.brokers import delete_topics
from tests.support.services import eventually
from tests.support.traffic import publish_lines

RATE = 20_000
WARM_UP_SECONDS = 20
_SENDS_PER_SECOND = 200
_SENDS_PER_HALT = 20
_START = parse_time("2006-02-08T10:00:00-06:00")
# With P at 600, the 5% limit is 30 below the settlement.
_QUOTE = (
    b'{"type":"quote","ts":%d,"symbol":"SGH06","bid":"%s","ask":"%s","bid_size":9,"ask_size":7}'
)
_TRADE = b'{"type":"trade","ts":%d,"symbol":"SGH06","price":"%s","size":2,"id":%d}'
_AT_LIMIT, _CLEAR = (b"569.9", b"570.0"), (b"570.1", b"570.2")


def publish(address: str, seconds: int) -> dict[int, float]:
    """When each halting tick was due to be sent, by its stamp: a slow sender counts too."""

    async def send() -> dict[int, float]:
        size, partition = RATE // _SENDS_PER_SECOND, partition_for(b"SG", DEFAULT_PARTITIONS)
        due_at = {}
        async with open_producer(Connection(address), max_batch_size=1 << 16) as producer:
            started = time.monotonic()
            for turn in range(seconds * _SENDS_PER_SECOND):
                phase = turn % _SENDS_PER_HALT
                bid, ask = _AT_LIMIT if phase >= _SENDS_PER_HALT // 2 else _CLEAR
                batch = producer.create_batch()
                for number in range(turn * size, (turn + 1) * size):
                    ts = _START + number * SECOND // RATE
                    is_trade = number % size % 7 == 6
                    value = _TRADE % (ts, ask, number) if is_trade else _QUOTE % (ts, bid, ask)
                    batch.append(key=b"SG", value=value, timestamp=None)
                due = started + (turn + 1) / _SENDS_PER_SECOND
                await asyncio.sleep(due - time.monotonic())
                if phase == _SENDS_PER_HALT // 2 and turn >= WARM_UP_SECONDS * _SENDS_PER_SECOND:
                    due_at[_START + turn * size * SECOND // RATE] = due
                await producer.send_batch(batch, TICKS, partition=partition)
        return due_at

    return asyncio.run(send())


async def _measure(kafka: Connection, folder: Path, seconds: int) -> list[float]:
    await delete_topics(kafka)
    closing = {"ts": "2006-02-07T15:30:00-06:00", "price": "600"}
    reference = [
        {"type": "quarter_average", "product": "SG", **closing},
        {"type": "settlement", "symbol": "SGH06", **closing},
        {"type": "clock", "ts": _START},
    ]
    await publish_lines(kafka, list(map(orjson.dumps, reference)))
    read_at: dict[int, float] = {}

    async def read(events: Subscriber) -> None:
        async for event in events:
            if isinstance(event, Event) and event.type == "halt":
                read_at[event.ts] = time.monotonic()

    with (
        start_processor(kafka, folder) as processor,
        ProcessPoolExecutor(1, get_context("spawn")) as publisher,
    ):
        await eventually(lambda: len(processor.logs("restored")) == DEFAULT_PARTITIONS)
        async with Subscriber(kafka, ["halts"]) as events:
            reading = asyncio.create_task(read(events))
            sending = publisher.submit(publish, kafka.brokers, WARM_UP_SECONDS + seconds)
            due_at = await asyncio.wrap_future(sending)
            await eventually(lambda: due_at.keys() <= read_at.keys(), "every halt")
            reading.cancel()
    return [1000 * (read_at[ts] - due) for ts, due in due_at.items()]


def latency(kafka: Connection, folder: Path, seconds: int) -> Iterator[Row]:
    psutil.cpu_times_percent()
    delays = asyncio.run(_measure(kafka, folder, seconds))
    stolen = psutil.cpu_times_percent().steal
    p99 = quantiles(delays, n=100, method="inclusive")[98]
    result = (
        f"p99 {p99:.0f} ms; median {median(delays):.0f} ms;"
        f" worst {max(delays):.0f} ms of {len(delays)} halts;"
        f" the host withheld {stolen:.1f}% of the CPU"
    )
    measure = f"Tick to committed halt, at {RATE:,} ticks/s"
    yield Row(measure, result, "p99 under 50 ms", p99 < 50)
