"""`replay` of files: JSON Lines against a loop that only decodes, and DBN against JSON Lines."""

import gzip
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import databento_dbn as dbn
import zstandard

from benchmarks import ticks
from benchmarks.results import Row, in_turns, rate_of, ratio_row
from pitwatch.messages.prices import parse_price
from tests.feed.helpers import dbn_file

_LAST_OF_EVENT = 128


def replay_json(folder: Path, count: int, rounds: int) -> Iterator[Row]:
    files = {"synthetic": (ticks.write_json_lines(folder / "ticks.jsonl", count), count)}
    if data := os.environ.get("PITWATCH_MARKET_DATA"):
        day = gzip.decompress((Path(data) / "es-2019-08-09.jsonl.gz").read_bytes())
        (folder / "es.jsonl").write_bytes(day)
        files["the real ES day"] = (folder / "es.jsonl", day.count(b"\n"))
    for name, (path, lines) in files.items():
        rates = in_turns(
            rounds,
            replay=partial(rate_of, "replay", lines, path),
            bare=partial(rate_of, "read_and_decode", lines, path),
        )
        measure = f"`replay` against reading and `orjson.loads`, {name}"
        yield ratio_row(measure, rates["replay"], rates["bare"], 0.4)


def replay_dbn(folder: Path, count: int, rounds: int) -> Iterator[Row]:
    lines = ticks.write_json_lines(folder / "ticks.jsonl", count)
    plain = write_dbn(folder / "ticks.dbn", count)
    packed = folder / "ticks.dbn.zst"
    packed.write_bytes(zstandard.compress(plain.read_bytes()))
    # With no ticks, the JSON Lines file holds only the reference data.
    reference = ticks.write_json_lines(folder / "reference.jsonl", 0)
    rates = in_turns(
        rounds,
        lines=partial(rate_of, "replay", count, lines),
        plain=partial(rate_of, "replay", count, reference, plain),
        packed=partial(rate_of, "replay", count, reference, packed),
    )
    yield ratio_row("`replay` of `.dbn` against JSON Lines", rates["plain"], rates["lines"], 3)
    yield ratio_row("`replay` of `.dbn.zst` against JSON Lines", rates["packed"], rates["lines"], 3)


def write_dbn(path: Path, count: int) -> Path:
    """The same ticks, as mbp-1."""
    with path.open("wb") as file:
        file.write(dbn_file("mbp-1", [], {ticks.SYMBOL: 1}))
        book = dbn.BidAskPair()
        for sequence, tick in enumerate(ticks.ticks(count)):
            is_trade = tick["type"] == "trade"
            if not is_trade:
                bid, ask = parse_price(tick["bid"]), parse_price(tick["ask"])
                book = dbn.BidAskPair(bid, ask, tick["bid_size"], tick["ask_size"])
            message = dbn.MBP1Msg(
                publisher_id=1,
                instrument_id=1,
                ts_event=tick["ts"],
                ts_recv=tick["ts"],
                price=parse_price(tick["price"]) if is_trade else book.bid_px,
                size=tick.get("size", 1),
                action=dbn.Action.TRADE if is_trade else dbn.Action.MODIFY,
                side=dbn.Side.BID,
                depth=0,
                flags=0 if is_trade else _LAST_OF_EVENT,
                sequence=sequence,
                levels=book,
            )
            file.write(bytes(message))
    return path
