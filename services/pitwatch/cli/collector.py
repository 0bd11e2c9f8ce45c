"""Python's garbage collector, set for commands that take many ticks."""

import gc


def collect_rarely() -> None:
    """Ticks are in no cycle, and what was imported never dies: looking at either only pauses."""
    gc.freeze()
    gc.set_threshold(50_000)
