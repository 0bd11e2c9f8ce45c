"""Exchange rulebooks as a live Kafka service.

What is named here is the whole of the public Python API. See docs/python-api.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pitwatch.messages.errors import PitwatchError, RecordError

if TYPE_CHECKING:
    from pitwatch.bus.publisher import Publisher
    from pitwatch.bus.settings import Connection
    from pitwatch.bus.subscriber import Event, Gap, Subscriber

__all__ = ["Connection", "Event", "Gap", "PitwatchError", "Publisher", "RecordError", "Subscriber"]

# Loaded on use, so that the engine and `replay` never import Kafka.
_HOMES = {
    "Connection": "settings",
    "Event": "subscriber",
    "Gap": "subscriber",
    "Publisher": "publisher",
    "Subscriber": "subscriber",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'pitwatch' has no attribute {name!r}")
        return getattr(import_module(f"pitwatch.bus.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
