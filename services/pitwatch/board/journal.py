"""The latest events, numbered, for the server-sent stream.

A client holds only its place in the journal. The writer never waits for one and keeps nothing on
its behalf, so a slow client costs the others nothing: it falls off the end, and is told so.
"""

import asyncio
import secrets
from collections import deque
from itertools import islice
from typing import NamedTuple

JOURNAL_EVENTS = 10_000


class Entry(NamedTuple):
    topic: str
    product: str
    type: str
    data: bytes


class Journal:
    def __init__(self, size: int = JOURNAL_EVENTS) -> None:
        # The order between topics differs from run to run, so a cursor is good for one run only.
        self._run = secrets.token_hex(4)
        self._entries: deque[Entry] = deque(maxlen=size)
        self._grown = asyncio.Event()
        self.end = 0
        self.closed = False

    def append(self, entry: Entry) -> None:
        self._entries.append(entry)
        self.end += 1
        self._grown.set()

    def close(self) -> None:
        self.closed = True
        self._grown.set()

    def cursor(self, place: int) -> str:
        return f"{self._run}-{place}"

    def place_of(self, cursor: str) -> int | None:
        """None for a cursor that this run did not give out."""
        run, _, number = cursor.partition("-")
        is_number = number.isascii() and number.isdigit() and len(number) < 20
        return int(number) if run == self._run and is_number and int(number) <= self.end else None

    def read(self, place: int, limit: int) -> list[Entry] | None:
        """The entries after `place`, or None if the next of them is no longer held."""
        start = len(self._entries) - (self.end - place)
        return None if start < 0 else list(islice(self._entries, start, start + limit))

    async def wait_beyond(self, place: int) -> None:
        while self.end <= place and not self.closed:
            self._grown.clear()
            await self._grown.wait()
