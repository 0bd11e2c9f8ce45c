"""The clock records that move a live market on while its feed is quiet."""

from contextlib import suppress

from pitwatch.messages.codec import decode_json, parse_record
from pitwatch.messages.errors import RecordError
from pitwatch.messages.streams import Batch, JsonBatch
from pitwatch.messages.times import SECOND

CLOCK_LAG = SECOND // 2


class LiveClock:
    """Says what time it is for a feed, without getting ahead of ticks that are on their way.

    While ticks flow, it is the time of the last one, so a backlog is never made late. In
    silence it runs on with the wall clock, less the feed's own delay. It is never in the future.
    """

    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._delay: int | None = None
        self.flowing = False
        self._told = 0

    def observe(self, batch: Batch, now: int) -> None:
        self.flowing = True
        for index in range(len(batch.positions))[-2:]:
            with suppress(RecordError):
                raw = (
                    decode_json(batch.lines[index])
                    if isinstance(batch, JsonBatch)
                    else batch.records[index]
                )
                self._stamps = [*self._stamps[-1:], parse_record(raw).ts]
        if self._stamps:
            # The earlier of two, so that one wrong stamp moves nothing.
            delay = max(now - min(self._stamps), 0)
            self._delay = delay if self._delay is None else min(self._delay, delay)

    def tell(self, now: int) -> int | None:
        """The time for a clock record, or None if it has not moved."""
        flowing, self.flowing = self.flowing, False
        ts = min([now, *self._stamps]) if flowing else now - (self._delay or 0)
        if ts - CLOCK_LAG <= self._told:
            return None
        self._told = ts - CLOCK_LAG
        return self._told
