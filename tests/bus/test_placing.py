import orjson
import pytest

from pitwatch.bus.placing import Placer
from pitwatch.messages.errors import RecordError
from pitwatch.rulebook import load_rulebook
from pitwatch.rulebook.routing import Router
from tests.support.chaos import Chaos


def outcome(placer, line):
    try:
        return placer.places(line)
    except RecordError as error:
        return str(error)


@pytest.mark.parametrize("product", ["RTY", "SP", "SG", "6R"])
def test_remembering_what_has_passed_changes_no_outcome(product):
    router = Router(load_rulebook())
    seasoned = Placer(router, 4)
    records = Chaos(product, seed=1).records
    spoilt = [
        r | change for r in records[:99] for change in ({"price": "0"}, {"ts": 5}, {"ask": "x"})
    ]
    for line in map(orjson.dumps, records + spoilt):
        assert outcome(seasoned, line) == outcome(Placer(router, 4), line)
