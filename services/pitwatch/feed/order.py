"""Notices rows that are not in order of time, and turns a falling file round."""

import pickle
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from tempfile import TemporaryFile
from typing import TypeVar

from pitwatch.feed.reading import Ambiguous
from pitwatch.messages.times import HOUR, SECOND, format_time

NEWEST_FIRST = "the rows run from newest to oldest: use --newest-first"

_Block = TypeVar("_Block")
_WITNESSES = 3
_FALLS_IN_A_ROW = 20


def falls(times: Sequence[int], at_least: int) -> bool:
    """True if falling is the rule here, and no mere disorder."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    down, up = sum(step < 0 for step in steps), sum(step > 0 for step in steps)
    return down >= at_least and down > 3 * up and times[0] - times[-1] >= SECOND


def reverse(blocks: Iterable[_Block]) -> Iterator[_Block]:
    """The blocks from last to first, by way of a temporary file."""
    with TemporaryFile() as spool:
        starts = []
        for block in blocks:
            starts.append(spool.tell())
            pickle.dump(block, spool)
        for start in reversed(starts):
            spool.seek(start)
            yield pickle.load(spool)


class OrderCheck:
    """One wrong stamp is the engine's to judge. Rows that go back and stay back end the work."""

    def __init__(self) -> None:
        self._recent: deque[int] = deque([0] * 2 * _WITNESSES, maxlen=2 * _WITNESSES)
        self._falls = 0

    def see(self, ts: int) -> None:
        recent = self._recent
        if ts != recent[-1]:
            self._falls = self._falls + 1 if ts < recent[-1] else 0
        recent.append(ts)
        if self._falls >= _FALLS_IN_A_ROW:
            raise Ambiguous(NEWEST_FIRST)
        if recent[0] > ts + HOUR:
            times = list(recent)
            before, after = min(times[:_WITNESSES]), max(times[_WITNESSES:])
            if before > after + HOUR:
                raise Ambiguous(
                    f"the rows go back from {format_time(before)} to {format_time(after)}:"
                    " sort them by time, or give each part as a file of its own"
                )
