"""What the demo costs once its scenario is over: broker, processor, board and the demo itself."""

import asyncio
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.results import Row
from tests.support.services import Service, eventually

_SECONDS = 30


def idle_demo(folder: Path) -> Iterator[Row]:
    with Service(folder, "demo", "--speed", 100) as demo:
        asyncio.run(eventually(lambda: "Ctrl-C" in demo.stderr and "expired" in demo.stdout))
        time.sleep(10)
        parent = psutil.Process(demo.process.pid)
        family = [parent, *parent.children(recursive=True)]

        def cpu_seconds() -> float:
            return sum(sum(process.cpu_times()[:2]) for process in family)

        before = cpu_seconds()
        time.sleep(_SECONDS)
        share = (cpu_seconds() - before) / _SECONDS
        asyncio.run(demo.stop())
    result = f"{share:.1%} of a core, in {len(family)} processes"
    yield Row("Idle demo", result, "under 10%", share < 0.1)
