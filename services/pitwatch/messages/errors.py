"""The two ways in which input can be wrong."""


class PitwatchError(Exception):
    """The work cannot go on. The message names the place and the cause."""


class RecordError(ValueError):
    """One record is refused. The stream goes on."""


def shown(value: object, limit: int = 60) -> str:
    """Quote a user's value in a message: escaped, and cut short."""
    text = repr(value)
    return text if len(text) <= limit else f"{text[:limit]}..."
