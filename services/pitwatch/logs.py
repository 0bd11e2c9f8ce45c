"""Structured logs: one JSON object a line, on standard error.

Fields go in `extra`: `log.info("restored", extra={"partition": 3})`.
"""

import logging
import sys

import orjson

from pitwatch.messages.times import format_time

LEVELS = ("debug", "info", "warning", "error")

_REPEAT_SECONDS = 10
_BUILT_IN = frozenset(vars(logging.makeLogRecord({}))) | {"message", "asctime"}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "ts": format_time(int(record.created * 1000) * 10**6),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="backslashreplace").decode(),
        }
        fields |= {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return orjson.dumps(fields, default=str, option=orjson.OPT_NON_STR_KEYS).decode()


class RepeatFilter(logging.Filter):
    """Passes a library's message once in ten seconds: in an outage it retries far faster."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith("pitwatch"):
            return True
        place = (record.pathname, record.lineno)
        if record.created - self._last.get(place, 0) < _REPEAT_SECONDS:
            return False
        self._last[place] = record.created
        return True


def configure_logging(level: str = "info") -> None:
    """Log pitwatch at `level`, and libraries from warnings up.

    Libraries never go lower, because aiokafka's debug log holds the SASL exchange.
    """
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    handler.addFilter(RepeatFilter())
    threshold = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(level=max(threshold, logging.WARNING), handlers=[handler], force=True)
    logging.getLogger("pitwatch").setLevel(threshold)


def silence_libraries() -> None:
    """For commands that talk to a person, and put each failure in their own words."""
    for name in ("aiokafka", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
