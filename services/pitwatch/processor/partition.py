"""One input partition's engines: Kafka records in, events and rejects out. No I/O, no clock."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Self
from zlib import crc32

from msgspec import Raw

from pitwatch.bus.fetch import KafkaRecord
from pitwatch.bus.rejects import Reject
from pitwatch.bus.topics import partition_for
from pitwatch.engine import Exchange
from pitwatch.messages.errors import PitwatchError
from pitwatch.messages.streams import JsonBatch, Published
from pitwatch.messages.times import NEVER
from pitwatch.messages.topics import TICKS
from pitwatch.processor.checkpoint import Era, Progress, Snapshot, Terms, UnreadableCheckpoint
from pitwatch.processor.rejecting import Rejecter, latest_allowed
from pitwatch.processor.settings import Settings
from pitwatch.rulebook import Rulebook

_CLOCK = re.compile(rb'"\s*type\s*"\s*:\s*"\s*clock\s*"', re.IGNORECASE)
_timestamp = attrgetter("timestamp")


@dataclass(frozen=True)
class Place:
    """Which partition, of how many."""

    number: int
    count: int

    def __str__(self) -> str:
        return f"partition {self.number}"

    def holds(self, product: str) -> bool:
        return partition_for(product.encode(), self.count) == self.number


@dataclass(slots=True)
class Output:
    """`stamps_ms` has, for each event, the oldest Kafka timestamp among the ticks fed with it."""

    events: list[Published] = field(default_factory=list)
    stamps_ms: list[int] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    records: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))

    def __len__(self) -> int:
        return len(self.events) + len(self.rejects)


def current_terms(rulebook: Rulebook, place: Place, settings: Settings) -> Terms:
    rules = {code: rulebook.fingerprint(code) for code in rulebook.products if place.holds(code)}
    return Terms(rules, settings.grace_ns, settings.check_timestamps)


class PartitionState:
    def __init__(self, rulebook: Rulebook, place: Place, terms: Terms) -> None:
        self.place = place
        self.terms = terms
        self.era = Era()
        self.progress = Progress()
        self._exchange = Exchange(rulebook, grace_ns=terms.grace_ns)
        self._rejecter = Rejecter(rulebook, place.number, place.count)
        self._products = {code.encode(): code for code in terms.rules if code in rulebook.products}
        # The state of a product that has left the rulebook is kept, in case it comes back.
        self._dormant: dict[str, Raw] = {}

    @classmethod
    def from_snapshot(cls, rulebook: Rulebook, place: Place, snapshot: Snapshot) -> Self:
        state = cls(rulebook, place, snapshot.terms)
        state.era = snapshot.era
        state.progress = deepcopy(snapshot.progress)
        for product, data in snapshot.engines.items():
            if product.encode() not in state._products:
                state._dormant[product] = data
                continue
            try:
                state._exchange.restore(product, bytes(data))
            except PitwatchError as error:
                raise UnreadableCheckpoint(str(error)) from None
        return state

    def snapshot(self) -> Snapshot:
        engines = {code: Raw(self._exchange.snapshot(code)) for code in self._exchange.products}
        return Snapshot(
            terms=self.terms,
            era=self.era,
            progress=deepcopy(self.progress),
            engines=self._dormant | engines,
        )

    def continue_from(self, progress: Progress) -> None:
        """Jump over input that is lost. Its events were published, so their numbers are used up."""
        self.progress = deepcopy(progress)
        for product in progress.tally.products.intersection(self._products.values()):
            sequences = progress.tally.sequences.items()
            used = {topic: seqs[product] for topic, seqs in sequences if product in seqs}
            self._exchange.number_on_from(product, used)

    def apply(self, records: list[KafkaRecord], output: Output) -> None:
        """Run consecutive records through their products' engines, adding to `output`."""
        for key, keyed in _by_key(records).items():
            if product := self._products.get(key):
                self._feed(product, keyed, output)
            else:
                output.rejects += map(self._rejecter.for_key, keyed)
        last = records[-1]
        self.progress.offset = last.offset + 1
        self.progress.last_record = record_mark(last)

    def _feed(self, product: str, records: list[KafkaRecord], output: Output) -> None:
        first, last = records[0].offset, records[-1].offset
        unbroken = last - first + 1 == len(records)
        offsets = range(first, last + 1) if unbroken else [record.offset for record in records]
        batch = JsonBatch(TICKS, offsets, [record.value or b"" for record in records])
        oldest_ms = min(map(_timestamp, records))
        guard: dict[str, Any] = {}
        if self.terms.check_timestamps:
            least = latest_allowed(oldest_ms) if oldest_ms >= 0 else None
            guard = {"not_after": _Allowances(records), "not_after_min": least}
        refused = set()
        for result in self._exchange.feed(batch, product, **guard):
            if isinstance(result, Published):
                output.events.append(result)
                output.stamps_ms.append(oldest_ms)
                self.progress.tally.add(result)
            else:
                refused.add(result.position)
                index = bisect_left(offsets, result.position)
                # A record held over from an earlier batch has already passed the guard.
                guarded = guard and index < len(records) and offsets[index] == result.position
                allowed = latest_allowed(records[index].timestamp) if guarded else NEVER
                output.rejects.append(self._rejecter.for_refusal(result, product, allowed))
        output.records[product] += len(records)
        self._note_feed(product, records, refused)

    def _note_feed(self, product: str, records: list[KafkaRecord], refused: set[int]) -> None:
        for record in reversed(records):
            if record.offset not in refused and not _CLOCK.search(record.value or b""):
                # A stock-market halt is copied to products that have no feed, and starts none.
                if product in self.progress.tally.products:
                    self.progress.fed_at_ms[product] = record.timestamp
                return


class _Allowances(Sequence[int]):
    """The latest time that each record may claim, worked out only for the few that are asked."""

    def __init__(self, records: list[KafkaRecord]) -> None:
        self._records = records

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: Any) -> Any:
        return latest_allowed(self._records[index].timestamp)


def record_mark(record: KafkaRecord) -> tuple[int, int]:
    """Tells this record from the one at the same offset of a topic that was recreated."""
    return record.offset, crc32(record.value or b"", record.timestamp & 0xFFFFFFFF)


def _by_key(records: list[KafkaRecord]) -> dict[Any, list[KafkaRecord]]:
    keys = [record.key for record in records]
    if keys.count(keys[0]) == len(keys):
        return {keys[0]: records}
    groups = defaultdict(list)
    for key, record in zip(keys, records, strict=True):
        groups[key].append(record)
    return groups
