"""Shows events: readable lines on a terminal, JSON Lines in a pipe."""

import sys
from typing import Any, BinaryIO

import click
import orjson

from pitwatch.messages.describe import describe, printable
from pitwatch.messages.streams import Refusal

_COLOURS = {
    "halt": "red",
    "halt_changed": "red",
    "violation": "red",
    "limit_state": "yellow",
    "limit_reached": "yellow",
    "notice": "yellow",
    "indicator": "yellow",
    "alert_summary": "yellow",
    "expiry_postponed": "yellow",
    "fixing_unavailable": "yellow",
    "resume": "green",
    "fixing": "cyan",
    "options_expired": "cyan",
    "final_settlement": "cyan",
}


class EventPrinter:
    """`readable` forces one form or the other. Output is buffered until `flush`."""

    def __init__(self, readable: bool | None = None, *, flush_each: bool = True) -> None:
        self._readable = sys.stdout.isatty() if readable is None else readable
        self._flush_each = flush_each
        self._out: BinaryIO = sys.stdout.buffer
        self.refused = 0

    def show(self, data: bytes) -> None:
        if self._readable:
            click.echo(readable_line(orjson.loads(data)))
            return
        self._out.write(data + b"\n")
        if self._flush_each:
            self._out.flush()

    def refuse(self, refusal: Refusal) -> None:
        self.refused += 1
        click.echo(printable(f"{refusal.source}:{refusal.position}: {refusal.reason}"), err=True)

    def flush(self) -> None:
        self._out.flush()


def readable_line(event: dict[str, Any]) -> str:
    kind = printable(str(event.get("type", "")))
    when = printable(str(event.get("ts", ""))[:19].replace("T", " "))
    rule = printable(f"[{event['rule']}]") if event.get("rule") else ""
    return " ".join(
        (
            click.style(f"{when}Z", dim=True),
            printable(f"{event.get('product') or '-'!s:<3}"),
            click.style(f"{kind:<18}", fg=_COLOURS.get(kind), bold=kind in _COLOURS),
            describe(event),
            click.style(rule, dim=True),
        )
    )
