"""Flags that several commands share, and the rule that gives each an environment twin."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, TypeVar

import click

from pitwatch.messages.times import FIRST_YEAR, LAST_YEAR

EXIT_REJECTS = 1
EXIT_FAILED = 2

_Command = TypeVar("_Command", bound=Callable[..., Any])


class _Date(click.ParamType):
    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> date:
        try:
            day = datetime.now(UTC).date() if value == "today" else date.fromisoformat(str(value))
        except ValueError:
            self.fail(f"{value!r} is not a date such as 2026-06-18", param, ctx)
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            self.fail(f"{value} is outside the years {FIRST_YEAR} to {LAST_YEAR}", param, ctx)
        return day


DATE = _Date()


def option(flag: str, *names: str, **settings: Any) -> Callable[[_Command], _Command]:
    """A click option with its twin: `--metrics-port` is also PITWATCH_METRICS_PORT."""
    twin = "PITWATCH_" + flag.removeprefix("--").replace("-", "_").upper()
    defaults: dict[str, Any] = {"envvar": twin, "show_envvar": True, "show_default": True}
    return click.option(flag, *names, **defaults | settings)


def rulebook_option(command: _Command) -> _Command:
    return option(
        "--rulebook",
        "rulebook_dirs",
        multiple=True,
        metavar="DIR",
        type=click.Path(exists=True, file_okay=False, path_type=Path),
        help="A folder of TOML files that add or override contracts.",
    )(command)


def grace_option(command: _Command) -> _Command:
    return option(
        "--grace-ms",
        type=click.IntRange(0, 30_000),
        default=1000,
        help="How long a window stays open after its end, for slightly late ticks.",
    )(command)
