"""The files and flags of every command that reads input."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, TypeVar

import click

from pitwatch.feed.jsonl import read_jsonl
from pitwatch.feed.merge import Stream, merge, with_closing_clock
from pitwatch.feed.text import read_lines
from pitwatch.feed.unpack import chunks_of, unpack
from pitwatch.messages.streams import Batch, Refusal
from pitwatch.rulebook import Rulebook
from pitwatch.rulebook.routing import Router

_Command = TypeVar("_Command", bound=Callable[..., Any])


def input_options(command: _Command) -> _Command:
    return click.argument("files", nargs=-1, required=True)(command)


def read_inputs(rulebook: Rulebook, *, files: tuple[str, ...]) -> Iterator[Batch | Refusal]:
    """Every input's records in order of time, and then a clock record."""
    with ExitStack() as stack:
        streams = []
        for name in files:
            path = sys.stdin.fileno() if name == "-" else name
            file = stack.enter_context(open(path, "rb", buffering=0, closefd=name != "-"))
            lines = read_lines(name, unpack(name, chunks_of(file.read)), None)
            streams.append(Stream(read_jsonl(name, lines), not file.seekable()))
        yield from with_closing_clock(merge(streams), Router(rulebook))
