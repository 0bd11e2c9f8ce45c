"""GET /api/v1/events: the journal as server-sent events."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass

from aiohttp import web

from pitwatch.board.journal import Entry, Journal
from pitwatch.bus.topics import full_name
from pitwatch.messages.errors import PitwatchError
from pitwatch.messages.topics import REJECTS

MAX_CLIENTS = 256
KEEPALIVE_SECONDS = 10
STALLED_SECONDS = 30
_EVENTS_PER_WRITE = 200


@dataclass(frozen=True)
class Filter:
    """An empty set lets everything through."""

    topics: frozenset[str]
    products: frozenset[str]
    types: frozenset[str]

    @classmethod
    def of(cls, request: web.Request) -> "Filter":
        topics = frozenset(map(full_name, listed(request, "topic")))
        if REJECTS in topics:
            raise PitwatchError("the board does not read rejects: `pitwatch tail rejects` does")
        return cls(
            topics,
            frozenset(map(str.upper, listed(request, "product"))),
            frozenset(map(str.lower, listed(request, "type"))),
        )

    def passes(self, entry: Entry) -> bool:
        return (
            (not self.topics or entry.topic in self.topics)
            and (not self.products or entry.product in self.products)
            and (not self.types or entry.type in self.types)
        )


def listed(request: web.Request, name: str) -> list[str]:
    """`?topic=a,b` and `?topic=a&topic=b` are the same."""
    return ",".join(request.query.getall(name, [])).replace(",", " ").split()


class Streams:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.clients = 0
        self.resets = 0

    async def serve(self, request: web.Request, wanted: Filter) -> web.StreamResponse:
        journal = self._journal
        # A browser that reconnects repeats its first URL, so the header is the newer of the two.
        cursor = request.headers.get("Last-Event-ID") or request.query.get("after")
        place = journal.place_of(cursor) if cursor else journal.end
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        self.clients += 1
        try:
            await response.prepare(request)
            await _write(response, b"retry: 1000\n\n")
            await self._follow(response, place, wanted)
        except (TimeoutError, ConnectionError):
            if request.transport:
                request.transport.abort()
        finally:
            self.clients -= 1
        return response

    async def _follow(
        self, response: web.StreamResponse, place: int | None, wanted: Filter
    ) -> None:
        journal, quiet_until = self._journal, 0.0
        while not journal.closed:
            entries = None if place is None else journal.read(place, _EVENTS_PER_WRITE)
            if place is None or entries is None:
                self.resets += 1
                place = journal.end
                frames = b"event: reset\n%sdata: {}\n\n" % self._id(place)
            else:
                frames = b"".join(
                    b"%sdata: %s\n\n" % (self._id(number), entry.data)
                    for number, entry in enumerate(entries, place + 1)
                    if wanted.passes(entry)
                )
                place += len(entries)
            if frames or time.monotonic() >= quiet_until:
                # An id alone is no event. It keeps a narrow filter's place from growing old.
                await _write(response, frames or self._id(place) + b"\n")
                quiet_until = time.monotonic() + KEEPALIVE_SECONDS
            await asyncio.sleep(0)
            with suppress(TimeoutError):
                async with asyncio.timeout(quiet_until - time.monotonic()):
                    await journal.wait_beyond(place)

    def _id(self, place: int) -> bytes:
        return f"id: {self._journal.cursor(place)}\n".encode()


async def _write(response: web.StreamResponse, data: bytes) -> None:
    async with asyncio.timeout(STALLED_SECONDS):
        await response.write(data)
