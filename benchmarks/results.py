"""Runs contestants side by side, and prints medians and ratios."""

import subprocess
import sys
from collections.abc import Callable
from statistics import median
from typing import NamedTuple


class Row(NamedTuple):
    measure: str
    result: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "met", False: "MISSED", None: ""}[self.met]
        return f"| {self.measure} | {self.result} | {self.target} | {verdict} |"


def rate_of(contestant: str, *arguments: object) -> float:
    """Records a second, from a process of its own."""
    command = [sys.executable, "-m", "benchmarks.contestants", contestant, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    if done.returncode:
        raise RuntimeError(f"{contestant} failed:\n{done.stderr}")
    return float(done.stdout.split()[-1])


def in_turns(rounds: int, **contestants: Callable[[], float]) -> dict[str, list[float]]:
    """Taking turns spreads any drift of the machine evenly."""
    rates: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, measure in contestants.items():
            rates[name].append(measure())
    return rates


def ratio_row(measure: str, ours: list[float], theirs: list[float], target: float) -> Row:
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    ratio = median(ratios)
    result = (
        f"{ratio:.2f}x ({min(ratios):.2f} to {max(ratios):.2f}):"
        f" {median(ours):,.0f}/s against {median(theirs):,.0f}/s"
    )
    return Row(measure, result, f"{target:g}x", ratio >= target)
