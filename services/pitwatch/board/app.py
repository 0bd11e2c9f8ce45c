"""The Faust app: one agent and one table for each event topic."""

import asyncio
import logging
from collections.abc import Iterable
from typing import Any

import faust
from aiokafka import ConsumerRecord, TopicPartition
from faust.app.base import BootStrategy as FaustBootStrategy
from faust.types import TP, ConsumerMessage, StreamT

from pitwatch.board.journal import Entry, Journal
from pitwatch.board.market import Market, UnreadableEvent
from pitwatch.board.progress import Progress
from pitwatch.messages.topics import EVENT_TOPICS

log = logging.getLogger(__name__)

BATCH_RECORDS = 1000


class _DerivedTable(faust.Table[str, Any]):
    """A table with no changelog: the event topics are one already, and the board only reads."""

    def on_key_set(self, key: str, value: object) -> None:
        pass


class _App(faust.App):
    logger = logging.getLogger("faust.app")

    class BootStrategy(FaustBootStrategy):
        # Records come from `reader`, which says why. The web server is ours too.
        enable_kafka = False
        enable_web = False

    def _create_directories(self) -> None:
        """The tables are in memory."""


class Board:
    """`async with Board() as board:` runs the agents, and `deliver` gives them records."""

    def __init__(self) -> None:
        self.progress = Progress()
        self.journal = Journal()
        self._app = _App(
            "pitwatch-board",
            store="memory://",
            Table=_DerivedTable,
            key_serializer="raw",
            value_serializer="raw",
            stream_buffer_maxsize=4 * BATCH_RECORDS,
            web_enabled=False,
            loop=asyncio.get_running_loop(),
        )
        self.market = Market({topic: self._app.Table(topic) for topic in EVENT_TOPICS})
        self._unfolded = 0
        self._all_folded = asyncio.Event()
        for name in EVENT_TOPICS:
            topic = self._app.topic(name, acks=False, allow_empty=True)
            self._app.agent(topic, name=name)(self._agent)

    async def __aenter__(self) -> "Board":
        await self._app.start()
        self._app.flow_control.resume()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._app.stop()

    async def assign(self, partitions: Iterable[TopicPartition]) -> None:
        await self._app.topics.on_partitions_assigned({TP(*each) for each in partitions})

    async def deliver(self, records: list[ConsumerRecord]) -> None:
        """Returns once every record is in its table."""
        self._unfolded = len(records)
        self._all_folded.clear()
        for record in records:
            await self._app.topics.on_message(self._as_message(record))
        if self._unfolded:
            await self._all_folded.wait()

    async def _agent(self, stream: StreamT[Any]) -> None:
        async for event in stream.events():
            self.progress.records[self._fold(event.message)] += 1
            self._unfolded -= 1
            if not self._unfolded:
                self._all_folded.set()

    def _fold(self, message: ConsumerMessage) -> str:
        """No await parts the table from the journal, so a state and its cursor always agree."""
        data = message.value or b""
        try:
            event = self.market.apply(message.topic, data, message.timestamp)
        except UnreadableEvent as error:
            place = {name: getattr(message, name) for name in ("topic", "partition", "offset")}
            log.warning("skipped a record that is no event", extra=place | {"error": str(error)})
            return "unreadable"
        if event is None:
            return "repeat"
        if self.progress.rebuilt:
            # In JSON a line break is only spacing. In the stream it would end the frame.
            line = data.translate(None, b"\r\n")
            self.journal.append(Entry(message.topic, event["product"], event["type"], line))
        return "folded"

    def _as_message(self, record: ConsumerRecord) -> ConsumerMessage:
        return ConsumerMessage(
            record.topic,
            record.partition,
            record.offset,
            record.timestamp / 1000,
            record.timestamp_type,
            headers=None,
            key=record.key,
            value=record.value,
            checksum=None,
            generation_id=self._app.consumer_generation_id,
        )
