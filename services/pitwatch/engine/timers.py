"""Timers in event time. They are data, so that a checkpoint holds them."""

import heapq
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from pitwatch.messages.times import NEVER

Callback = Callable[..., None]
_Method = TypeVar("_Method", bound=Callback)


class TimerKind(NamedTuple):
    name: str
    order: int
    daily: bool
    quiet: bool


def timer(
    name: str, *, order: int = 0, daily: bool = False, quiet: bool = False
) -> Callable[[_Method], _Method]:
    """Marks a method that a timer can call. Checkpoints hold `name`, so it never changes.

    At one instant, timers fire by `order` and then by name. A `daily` one is dropped when the
    session closes. A `quiet` one calls `Market.changed` itself if it changes a limit, a halt or
    what a tick would do.
    """

    def mark(method: _Method) -> _Method:
        method.__dict__["timer"] = TimerKind(name, order, daily, quiet)
        return method

    return mark


class Timers:
    """At most one timer for each method and key. A method gets its key, if it has one."""

    def __init__(self, pending: dict[str, int]) -> None:
        self._pending = pending
        self._methods: dict[str, tuple[TimerKind, Callback]] = {}
        self._queue: list[tuple[int, int, str]] = []

    def register(self, methods: list[Callback]) -> None:
        self._methods = {_kind(method).name: (_kind(method), method) for method in methods}
        self._queue = sorted(
            (at, self._entry(label)[0].order, label) for label, at in self._pending.items()
        )

    def set(self, method: Callback, at: int, key: str = "") -> None:
        kind = _kind(method)
        label = f"{kind.name}:{key}"
        self._pending[label] = at
        heapq.heappush(self._queue, (at, kind.order, label))

    def cancel(self, method: Callback, key: str = "") -> None:
        self._pending.pop(f"{_kind(method).name}:{key}", None)

    def is_set(self, method: Callback, key: str = "") -> bool:
        return f"{_kind(method).name}:{key}" in self._pending

    def cancel_daily(self) -> None:
        for label in [label for label in self._pending if self._entry(label)[0].daily]:
            del self._pending[label]

    def next_due(self) -> int:
        queue = self._queue
        while queue:
            at, _, label = queue[0]
            if self._pending.get(label) == at:
                return at
            heapq.heappop(queue)
        return NEVER

    def fire_next(self) -> TimerKind:
        """Fire the timer that `next_due` has just named."""
        _, _, label = heapq.heappop(self._queue)
        del self._pending[label]
        name, _, key = label.partition(":")
        kind, method = self._methods[name]
        if key:
            method(key)
        else:
            method()
        return kind

    def _entry(self, label: str) -> tuple[TimerKind, Callback]:
        return self._methods[label.partition(":")[0]]


def _kind(method: Callback) -> TimerKind:
    kind: TimerKind = method.__dict__["timer"]
    return kind
