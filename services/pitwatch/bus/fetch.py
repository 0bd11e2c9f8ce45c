"""Follows one partition's committed records, at a fraction of a consumer's cost.

aiokafka's consumer copies each record into a Python object, which takes longer than the rules do,
and fetches only when all are taken. This hands on the records of its C decoder, and fetches ahead.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from itertools import chain, dropwhile, islice
from operator import itemgetter
from typing import Any, Protocol

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords

from pitwatch.bus.clients import open_client
from pitwatch.bus.settings import Connection

log = logging.getLogger(__name__)

_READ_COMMITTED = 1
_FETCH_BYTES = 1024 * 1024
_LONG_POLL_MS = 500
_RETRY_SECONDS = 0.1


class KafkaRecord(Protocol):
    """What the records of a fetcher and of a consumer have in common."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


@dataclass(frozen=True)
class _Fetched:
    records: Iterator[KafkaRecord]
    next_offset: int


class Fetcher:
    """`position` is the next offset to read, and passes markers and aborted records too.

    `end` is where the committed records ended when the broker last answered, at `answered_at`.
    """

    def __init__(self, client: AIOKafkaClient, partition: TopicPartition, position: int) -> None:
        self.position = position
        self.end: int | None = None
        self.answered_at = time.monotonic()
        self._client = client
        self._partition = partition
        self._unread: _Fetched | None = None
        self._fetching = asyncio.create_task(self._fetch(position))

    async def read(self, max_records: int, wait_seconds: float) -> list[KafkaRecord]:
        """The next records, perhaps none. Raises OffsetOutOfRangeError if they are gone."""
        if self._unread is None:
            await asyncio.wait([self._fetching], timeout=wait_seconds)
            if not self._fetching.done():
                return []
            self._unread = self._fetching.result()
            self._fetching = asyncio.create_task(self._fetch(self._unread.next_offset))
        records = list(islice(self._unread.records, max_records))
        if len(records) == max_records:
            self.position = records[-1].offset + 1
        else:
            self.position, self._unread = self._unread.next_offset, None
        return records

    async def close(self) -> None:
        self._fetching.cancel()
        await asyncio.gather(self._fetching, return_exceptions=True)

    async def _fetch(self, offset: int) -> _Fetched:
        """Outlasts the loss of a leader."""
        reported = False
        while True:
            try:
                return await self._ask_leader(offset)
            except errors.KafkaError as error:
                if not error.retriable:
                    raise
                if not reported:
                    fields = {"partition": self._partition.partition, "error": str(error)}
                    log.warning("fetching again", extra=fields)
                    reported = True
            await self._client.force_metadata_update()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _ask_leader(self, offset: int) -> _Fetched:
        topic, number = self._partition
        if topic in self._client.cluster.unauthorized_topics:
            raise errors.TopicAuthorizationFailedError(topic)
        leader = self._client.cluster.leader_for_partition(self._partition)
        if leader in (None, -1):
            raise errors.LeaderNotAvailableError
        wanted = [(topic, [(number, offset, _FETCH_BYTES)])]
        request = FetchRequest(_LONG_POLL_MS, 1, _FETCH_BYTES, _READ_COMMITTED, wanted)
        response = await self._client.send(leader, request)
        answers = [answer for _, partitions in response.topics for answer in partitions]
        if not answers:  # The broker is enforcing a quota.
            return _Fetched(iter(()), offset)
        _, code, _, end, *rest, data = answers[0]
        if code:
            raise errors.for_code(code)(f"{topic}[{number}] at offset {offset}")
        self.end, self.answered_at = end, time.monotonic()
        aborted = rest[-2 if response.API_VERSION >= 11 else -1]
        return _committed(data or b"", aborted or [], offset)


@asynccontextmanager
async def open_fetcher(
    connection: Connection, partition: TopicPartition, position: int
) -> AsyncIterator[Fetcher]:
    async with open_client(connection) as client:
        await client.set_topics([partition.topic])
        fetcher = Fetcher(client, partition, position)
        try:
            yield fetcher
        finally:
            await fetcher.close()


def _committed(data: bytes, aborted: list[tuple[int, int]], start: int) -> _Fetched:
    """`aborted` has producers and first offsets. Each runs to its marker (KIP-98)."""
    upcoming = sorted(aborted, key=itemgetter(1), reverse=True)
    aborting: set[int] = set()
    kept: list[Iterable[KafkaRecord]] = []
    next_offset = start
    for batch in _batches(data):
        while upcoming and upcoming[-1][1] <= batch.base_offset:
            aborting.add(upcoming.pop()[0])
        if batch.is_control_batch:
            aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            # A broker sends whole batches, so one may begin before `start`.
            is_whole = batch.base_offset >= start
            kept.append(batch if is_whole else dropwhile(lambda r: r.offset < start, batch))
        next_offset = max(next_offset, batch.next_offset)
    return _Fetched(chain.from_iterable(kept), next_offset)


def _batches(data: bytes) -> Iterator[Any]:
    records = MemoryRecords(data)
    while records.has_next():
        batch = records.next_batch()
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"the batch before offset {batch.next_offset}")
        yield batch
