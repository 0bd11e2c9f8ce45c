"""The audit: recompute one partition's events from its ticks, and compare the published ones."""

import asyncio
from array import array
from collections import defaultdict, deque
from contextlib import AsyncExitStack
from dataclasses import dataclass

import orjson
from aiokafka import ConsumerRecord
from msgspec.structs import replace

from pitwatch.bus.settings import Connection
from pitwatch.messages.errors import PitwatchError
from pitwatch.messages.streams import Published
from pitwatch.messages.topics import EVENT_TOPICS, TICKS
from pitwatch.processor.checkpoint import Era, Manifest, Tally
from pitwatch.processor.history import History, open_history
from pitwatch.processor.partition import Output, PartitionState, Place, current_terms
from pitwatch.processor.restore import check_partition_count
from pitwatch.processor.settings import Settings
from pitwatch.rulebook import Rulebook


@dataclass
class Difference(Exception):
    """One side is None for an event that is missing, or that the input does not explain."""

    topic: str
    product: str
    seq: int | None
    offset: int | None
    published: bytes | None
    recomputed: bytes | None


@dataclass
class Audit:
    """`pending` events are not yet published; `expired` ones have been removed by retention."""

    ticks: range
    from_snapshot: bool
    matched: int = 0
    repeats: int = 0
    pending: int = 0
    expired: int = 0
    difference: Difference | None = None


async def verify_partition(
    connection: Connection, rulebook: Rulebook, place: Place, *, embedded: bool, from_start: bool
) -> Audit:
    """The processor may be running. The checkpoint is read first and the end of the ticks last,
    so all that the first claims has been published, and all that is published can be recomputed.
    """
    async with AsyncExitStack() as stack:
        history, *readers = [
            await stack.enter_async_context(
                open_history(connection, place.number, embedded=embedded)
            )
            for _ in (TICKS, *EVENT_TOPICS)
        ]
        manifest = await history.manifest()
        state = await _origin(history, rulebook, place, manifest, from_start)
        spans = [await reader.span(t) for reader, t in zip(readers, EVENT_TOPICS, strict=True)]
        ticks = range(state.progress.offset, (await history.span(TICKS)).stop)
        audit = Audit(ticks, from_snapshot=bool(ticks.start or state.era.number))
        claimed = manifest.progress.tally if manifest else Tally()
        cursors = {
            topic: _Cursor(reader, topic, span, state.progress.tally, claimed, audit)
            for reader, topic, span in zip(readers, EVENT_TOPICS, spans, strict=True)
        }
        try:
            async for records in history.read(TICKS, audit.ticks.start, audit.ticks.stop):
                output = Output()
                state.apply(records, output)
                for event in output.events:
                    await cursors[event.topic].match(event)
            for cursor in cursors.values():
                await cursor.finish()
        except Difference as difference:
            audit.difference = difference
        return audit


async def _origin(
    history: History, rulebook: Rulebook, place: Place, manifest: Manifest | None, from_start: bool
) -> PartitionState:
    """The first tick if it can be; else the oldest snapshot from which the input is unbroken."""
    ticks, settings, era = await history.span(TICKS), Settings(), Era()
    if manifest:
        check_partition_count(manifest.partitions, place.count)
        latest = await history.snapshot(manifest.snapshot.position, manifest.snapshot.digest)
        settings = Settings(
            grace_ns=latest.terms.grace_ns, check_timestamps=latest.terms.check_timestamps
        )
        era = era if from_start else latest.era
    terms = current_terms(rulebook, place, settings)
    if ticks.start == era.number == 0:
        return PartitionState(rulebook, place, terms)
    if not from_start:
        offsets = range(ticks.start, ticks.stop + 1)
        async for snapshot in history.snapshots(offsets, newest_first=False):
            if snapshot.era == era:
                return PartitionState.from_snapshot(rulebook, place, replace(snapshot, terms=terms))
    raise PitwatchError(
        f"{place}: there is nothing to recompute from: {TICKS} starts at offset {ticks.start:,}"
    )


class _Cursor:
    """Walks one topic's published events, reading only as far as the recomputation has come."""

    def __init__(
        self, history: History, topic: str, span: range, origin: Tally, claimed: Tally, audit: Audit
    ) -> None:
        self._history = history
        self._topic = topic
        self._span = span
        self._audit = audit
        self._before = dict(origin.sequences.get(topic, {}))
        self._claimed = claimed.sequences.get(topic, {})
        self._batches = history.read(topic, span.start, span.stop)
        self._waiting: defaultdict[str, deque[tuple[int, ConsumerRecord]]] = defaultdict(deque)
        self._hashes: defaultdict[str, array[int]] = defaultdict(lambda: array("q"))

    async def match(self, event: Published) -> None:
        product = event.product
        found = await self._peek(product)
        owed = event.seq <= self._claimed.get(product, 0)
        removed = self._span.start > 0 and not self._hashes[product]
        if found is None and owed and not removed:
            # A commit reaches its topics one by one, so the checkpoint's may have been first.
            await asyncio.sleep(1)
            end = (await self._history.span(self._topic)).stop
            self._batches = self._history.read(self._topic, self._span.stop, end)
            found = await self._peek(product)
        if found is None and not owed:
            self._audit.pending += 1
        elif removed and (found is None or found[0] > event.seq):
            self._audit.expired += 1
            self._before[product] = event.seq
        elif found is None or found[0] > event.seq:
            raise Difference(self._topic, product, event.seq, None, None, event.data)
        elif found[1].value != event.data:
            record = found[1]
            raise Difference(
                self._topic, product, event.seq, record.offset, record.value, event.data
            )
        else:
            self._waiting[product].popleft()
            self._hashes[product].append(hash(event.data))
            self._audit.matched += 1

    async def finish(self) -> None:
        """Whatever is left over must be a repeat."""
        while await self._read_more():
            pass
        for product in list(self._waiting):
            if (found := await self._peek(product)) and found[1].offset < self._span.stop:
                seq, record = found
                raise Difference(self._topic, product, seq, record.offset, record.value, None)

    async def _peek(self, product: str) -> tuple[int, ConsumerRecord] | None:
        """The product's next published event, past exact repeats and those before the origin."""
        waiting, hashes = self._waiting[product], self._hashes[product]
        while waiting or await self._read_more():
            if not waiting:
                continue
            seq, record = waiting[0]
            index = seq - self._before.get(product, 0) - 1
            if index >= len(hashes):
                return seq, record
            if index >= 0:
                if hashes[index] != hash(record.value):
                    raise Difference(self._topic, product, seq, record.offset, record.value, None)
                self._audit.repeats += 1
            waiting.popleft()
        return None

    async def _read_more(self) -> bool:
        records: list[ConsumerRecord] = await anext(self._batches, [])
        for record in records:
            product = (record.key or b"").decode(errors="backslashreplace")
            try:
                seq = orjson.loads(record.value)["seq"]
            except (ValueError, KeyError, TypeError):
                seq = None
            if type(seq) is not int or seq < 1:
                value = record.value or b""
                raise Difference(self._topic, product, None, record.offset, value, None)
            self._waiting[product].append((seq, record))
        return bool(records)
