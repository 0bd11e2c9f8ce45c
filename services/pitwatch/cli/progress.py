"""A progress bar on standard error, for work that takes more than a moment."""

import sys
import time

_FIRST_SECONDS = 0.5
_EVERY_SECONDS = 0.2
_CELLS = 20


class ProgressBar:
    """It is short, and leaves the cursor at its start, so that any event's line covers it."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._due = self._started + _FIRST_SECONDS
        self._is_drawn = False

    def update(self, done: int, total: int) -> None:
        now = time.monotonic()
        if now < self._due or not done:
            return
        self._due, self._is_drawn = now + _EVERY_SECONDS, True
        share = done / max(total, done)
        minutes, seconds = divmod(round((now - self._started) * (1 / share - 1)), 60)
        bar = "#" * int(share * _CELLS)
        self._write(f"[{bar:-<{_CELLS}}] {share:4.0%} {minutes:d}:{seconds:02d} left")

    def clear(self) -> None:
        if self._is_drawn:
            self._write("")
            self._is_drawn = False

    @staticmethod
    def _write(text: str) -> None:
        sys.stderr.write(f"\r{text}\x1b[K\r")
        sys.stderr.flush()
