"""Databento's live feed, through its own client, as the bytes of a DBN stream."""

import logging
import os
import queue
import threading
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Any

import databento_dbn as dbn

from pitwatch.messages.errors import PitwatchError, shown

KEY_VARIABLE = "DATABENTO_API_KEY"
DATASET = "GLBX.MDP3"
SCHEMAS = ("mbp-1", "statistics", "status", "definition")

# When this many records wait, the client's thread stops reading, and the gateway holds the rest.
_MAX_WAITING = 100_000
_MAX_IN_CHUNK = 4096
_HEARTBEAT_SECONDS = 5


def live_chunks(name: str, symbols: list[str], gateway: tuple[str, int] | None) -> Generator[bytes]:
    """Ends when the gateway closes. A lost connection is an error: ticks would be missing."""
    key = os.environ.get(KEY_VARIABLE, "").strip()
    if not symbols:
        raise PitwatchError(f"{name}: name what to follow, as in databento:RTY.FUT,ESZ5")
    if not key:
        raise PitwatchError(f"{name}: set {KEY_VARIABLE} to your Databento key")
    try:
        import databento
    except ImportError:
        raise PitwatchError(
            f"{name}: install the client: pip install 'pitwatch[databento]'"
        ) from None
    # Its errors come back as exceptions, and its debug lines show part of the key.
    logging.getLogger("databento").setLevel(logging.CRITICAL)

    inbox = _Inbox()
    place: dict[str, Any] = {"gateway": gateway[0], "port": gateway[1]} if gateway else {}
    client = databento.Live(key, heartbeat_interval_s=_HEARTBEAT_SECONDS, **place)
    try:
        client.add_callback(inbox.put_record)
        for schema in SCHEMAS:
            for kind, group in _by_kind(name, symbols).items():
                client.subscribe(DATASET, schema, group, stype_in=kind)
        client.start()
        threading.Thread(target=inbox.await_end, args=(client,), daemon=True).start()
        yield dbn.Metadata(DATASET, 0, None, dbn.SType.from_str("instrument_id"), None).encode()
        yield from inbox.chunks()
    except (databento.BentoError, ValueError) as error:
        cause = str(error).replace(key, "<key>")
        raise PitwatchError(f"{name}: the feed failed: {shown(cause, 300)}") from None
    finally:
        inbox.close()
        with suppress(ValueError):
            client.terminate()


def _by_kind(name: str, symbols: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for symbol in symbols:
        if not symbol.isprintable() or set(symbol) & set("|="):
            raise PitwatchError(f"{name}: {shown(symbol)} is not a symbol")
        is_parent = symbol.upper().endswith((".FUT", ".OPT"))
        groups.setdefault("parent" if is_parent else "raw_symbol", []).append(symbol.upper())
    return groups


class _Inbox:
    """Carries records from the client's thread. None is the end."""

    def __init__(self) -> None:
        self._queue: queue.Queue[bytes | Exception | None] = queue.Queue(_MAX_WAITING)
        self._closed = False

    def put_record(self, record: Any) -> None:
        self._put(bytes(record))

    def await_end(self, client: Any) -> None:
        try:
            client.block_for_close()
        except Exception as error:
            self._put(error)
        else:
            self._put(None)

    def chunks(self) -> Iterator[bytes]:
        records: list[bytes] = []
        while isinstance(item := self._queue.get(), bytes):
            records.append(item)
            if self._queue.empty() or len(records) == _MAX_IN_CHUNK:
                yield b"".join(records)
                records.clear()
        yield b"".join(records)
        if item:
            raise item

    def close(self) -> None:
        self._closed = True

    def _put(self, item: bytes | Exception | None) -> None:
        while not self._closed:
            with suppress(queue.Full):
                return self._queue.put(item, timeout=0.5)
        return None
