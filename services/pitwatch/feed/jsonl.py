"""JSON Lines. Clean lines go to the engine as they are, unread."""

import re
from collections.abc import Iterable, Iterator

import msgspec
import orjson

from pitwatch.feed.text import NAME_THE_ENCODING, Lines
from pitwatch.messages.catalog import RECORD_TYPES
from pitwatch.messages.codec import MAX_RECORD_BYTES
from pitwatch.messages.errors import RecordError
from pitwatch.messages.streams import JsonBatch, Refusal

_FIELDS = {field.name for kind in RECORD_TYPES.values() for field in msgspec.structs.fields(kind)}
# Byte-order marks turn up inside files that were joined with `cat`.
_PADDING = " \t\f\v\x1a\x1e\xa0\ufeff\u200b"
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_jsonl(name: str, blocks: Iterable[Lines]) -> Iterator[JsonBatch | Refusal]:
    for first, lines, is_ascii in blocks:
        # Blank and indented lines sort below "{".
        if is_ascii and min(lines) >= b"{":
            yield JsonBatch(name, range(first, first + len(lines)), lines)
        else:
            yield from _tidied(name, first, lines)


def _tidied(name: str, first: int, lines: list[bytes]) -> Iterator[JsonBatch | Refusal]:
    numbers: list[int] = []
    kept: list[bytes] = []
    for number, line in enumerate(lines, first):
        try:
            if tidy := _tidy(line):
                numbers.append(number)
                kept.append(tidy)
        except RecordError as error:
            if kept:
                yield JsonBatch(name, numbers, kept)
                numbers, kept = [], []
            yield Refusal(name, number, line, str(error))
    if kept:
        yield JsonBatch(name, numbers, kept)


def _tidy(line: bytes) -> bytes:
    if len(line) > MAX_RECORD_BYTES:
        return line
    text = line.decode(errors="surrogateescape").strip(_PADDING)
    if not _UNDECODED.search(text):
        return text.encode()
    # An unknown code page does no harm in a field that nobody reads.
    legible = _UNDECODED.sub("\ufffd", text).encode()
    try:
        fields = orjson.loads(legible)
    except orjson.JSONDecodeError:
        raise RecordError(f"the line {NAME_THE_ENCODING}") from None
    for field, value in fields.items() if isinstance(fields, dict) else ():
        if field.strip().lower() in _FIELDS and isinstance(value, str) and "\ufffd" in value:
            raise RecordError(f"{field}: the text {NAME_THE_ENCODING}")
    return legible
