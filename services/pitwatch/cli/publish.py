"""`pitwatch publish`"""

import asyncio
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import click

from pitwatch.bus.live import LiveClock
from pitwatch.bus.publisher import BatchPublisher
from pitwatch.bus.settings import Connection
from pitwatch.cli.connection import connection_options, run_until_signal
from pitwatch.cli.inputs import input_options, read_inputs
from pitwatch.cli.options import EXIT_REJECTS, option, rulebook_option
from pitwatch.cli.printing import EventPrinter
from pitwatch.logs import silence_libraries
from pitwatch.messages.errors import PitwatchError
from pitwatch.messages.streams import Batch, Refusal
from pitwatch.rulebook import load_rulebook

_CLOCK_SECONDS = 1
_SILENCE_SECONDS = 0.1
_READ_AHEAD = 4


@click.command("publish")
@input_options
@option("--live", is_flag=True, help="Add a clock record each second, to move a quiet market on.")
@rulebook_option
@connection_options
def command(
    connection: Connection, live: bool, rulebook_dirs: tuple[Path, ...], **inputs: Any
) -> int:
    """Send records to the ticks topic. `-` is standard input.

    Each record is checked, and copied to every product that depends on it. One that is wrong is
    named on standard error and left out. Missing topics are created.
    """
    silence_libraries()
    printer = EventPrinter()
    source = read_inputs(load_rulebook(rulebook_dirs), **inputs)

    async def publish(stop: asyncio.Event) -> None:
        async with BatchPublisher(connection, rulebooks=rulebook_dirs) as publisher:
            inbox = _Inbox(source, stop)
            await _relay(inbox, publisher, printer, live)
        if not (inbox.read_to_end or live):
            raise PitwatchError("stopped before the end of the input")

    run_until_signal(publish)
    return EXIT_REJECTS if printer.refused else 0


class _Inbox:
    """Reads a blocking source in a daemon thread, which a silent pipe cannot keep alive.

    It yields None after each moment of silence. Once `stop` is set, it ends with what it has read.
    """

    def __init__(self, source: Iterator[Batch | Refusal], stop: asyncio.Event) -> None:
        self.read_to_end = False
        self._stop = stop
        self._loop = asyncio.get_running_loop()
        self._items: asyncio.Queue[Batch | Refusal | Exception] = asyncio.Queue()
        self._room = threading.Semaphore(_READ_AHEAD)
        threading.Thread(target=self._read, args=(source,), daemon=True).start()

    @property
    def empty(self) -> bool:
        return self._items.empty()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Batch | Refusal | None:
        if self._stop.is_set() and self.empty:
            raise StopAsyncIteration
        try:
            async with asyncio.timeout(_SILENCE_SECONDS):
                item = await self._items.get()
        except TimeoutError:
            return None
        if isinstance(item, Exception):
            self.read_to_end = True
            raise item
        if not self._stop.is_set():
            self._room.release()
        return item

    def _read(self, source: Iterator[Batch | Refusal]) -> None:
        try:
            for item in source:
                self._put(item)
                self._room.acquire()
        except Exception as error:
            self._put(error)
        else:
            self._put(StopAsyncIteration())

    def _put(self, item: Batch | Refusal | Exception) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._items.put_nowait, item)


async def _relay(
    inbox: _Inbox, publisher: BatchPublisher, printer: EventPrinter, live: bool
) -> None:
    clock, due = LiveClock(), time.monotonic() + _CLOCK_SECONDS
    async for item in inbox:
        if isinstance(item, Refusal):
            printer.refuse(item)
        elif item is not None:
            if live:
                clock.observe(item, time.time_ns())
            for refusal in await publisher.publish_batch(item):
                printer.refuse(refusal)
        if live and time.monotonic() >= due and (inbox.empty or clock.flowing):
            if ts := clock.tell(time.time_ns()):
                await publisher.publish({"type": "clock", "ts": ts})
            due = time.monotonic() + _CLOCK_SECONDS
        if item is None:
            await publisher.flush()  # A failure must not wait for the next record to show.
