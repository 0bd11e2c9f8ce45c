"""The base of every rule mechanism: the moments at which one can act."""

from collections.abc import Callable
from datetime import date
from functools import cache
from inspect import getmembers, isfunction
from typing import TYPE_CHECKING, TypeVar

from pitwatch.messages.records import Quote, Record, Trade
from pitwatch.rulebook.instruments import Future, Option, Series

if TYPE_CHECKING:
    from pitwatch.engine.market import Market

_Method = TypeVar("_Method", bound=Callable[..., None])


def handles(kind: type[Record]) -> Callable[[_Method], _Method]:
    """Marks a method that takes a record, and its instrument if it names one.

    The method refuses a record by raising RecordError, before it has changed anything.
    """

    def mark(method: _Method) -> _Method:
        method.__dict__["handles"] = kind
        return method

    return mark


def marked_methods(mechanism: "Mechanism", mark: str) -> list[tuple[object, Callable[..., None]]]:
    """The methods that `handles` or `timer` has marked, each after its mark."""
    kind: type = type(mechanism)
    return [(value, getattr(mechanism, name)) for name, value in _marks(kind, mark)]


@cache
def _marks(kind: type, mark: str) -> list[tuple[str, object]]:
    methods = getmembers(kind, isfunction)
    return [(name, method.__dict__[mark]) for name, method in methods if mark in method.__dict__]


class Mechanism:
    """Hooks run in the order in which `assembly` builds the mechanisms.

    All that a mechanism remembers lives in the state that it takes from `Market.state_of`.
    """

    def __init__(self, market: "Market") -> None:
        self.market = market

    def on_open(self) -> None:
        """A new trade date has opened: forget yesterday. `on_day` follows."""

    def on_day(self) -> None:
        """A trade date has opened, or the engine has started within one: set the day's timers."""

    def on_close(self) -> None:
        """The trade date's session is about to end."""

    def on_trade(self, trade: Trade, instrument: Future | Option) -> None:
        """A new trade, with size.

        A futures trade with no optional field but `id` comes here only if its price has not been
        seen since the last change of state, or while `needs_every_trade`.
        """

    def on_copied_trade(self, trade: Trade, instrument: Future | Option) -> None:
        """A new trade in another product, which names a buyer or a seller."""

    def on_quote(self, quote: Quote, instrument: Future | Option) -> None:
        """A quote. A future's comes here only if one of its prices is new, as for trades."""

    def needs_every_trade(self) -> bool:
        """May become true only with a record other than a tick, or a timer that is not quiet."""
        return False

    def on_bust(self, symbol: str, trade_id: str) -> None:
        """A trade is cancelled."""

    def on_settlement(self, future: Future, day: date, price: int) -> None:
        """A daily settlement has come, or has been replaced."""

    def on_strikes_listed(self, series: Series, strikes: list[int]) -> None:
        """These strikes are new."""

    def on_terminated(self, contract: Future | Series) -> None:
        """A contract has stopped trading for good."""

    def on_fixing(self, future: Future, price: int, window: tuple[int, int]) -> None:
        """A fixing has been computed from the window, and nothing has expired against it yet."""

    def on_expired(self, series: Series, price: int) -> None:
        """The price that decides a series is known. Its strikes are still there to be read."""

    def reconcile(self) -> None:
        """Something has changed: bring derived state up to date. Repeats until all is at rest."""

    def at_rest(self) -> None:
        """Publish what should not flicker while other mechanisms reconcile."""
