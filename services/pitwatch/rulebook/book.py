"""All products, and the look-up from a symbol to what it names."""

from functools import lru_cache
from hashlib import blake2b

from pitwatch.messages.errors import PitwatchError, RecordError, shown
from pitwatch.messages.times import to_datetime
from pitwatch.rulebook.instruments import Instrument, Option, Series
from pitwatch.rulebook.product import Product
from pitwatch.rulebook.schedule import Schedule
from pitwatch.rulebook.symbols import contract_symbol, parse_symbol


class Rulebook:
    def __init__(self, products: list[Product], roots: dict[str, str]) -> None:
        self.products = tuple(product.code for product in products)
        self._schedules = {product.code: Schedule(product) for product in products}
        self._roots = roots
        self._resolve = lru_cache(maxsize=65_536)(self._look_up)

    def product(self, code: str) -> Product:
        return self.schedule(code).product

    def schedule(self, code: str) -> Schedule:
        try:
            return self._schedules[code.strip().upper()]
        except KeyError:
            known = ", ".join(self.products)
            raise PitwatchError(f"unknown product {shown(code)}; there are {known}") from None

    def product_of_root(self, root: str) -> str | None:
        """The product that a future's or a series' code belongs to."""
        return self._roots.get(root)

    def resolve(self, symbol: str, ts: int) -> Instrument:
        """What a symbol names at `ts`. Raises RecordError if that is nothing."""
        return self._resolve(symbol, to_datetime(ts).year)

    def fingerprint(self, code: str) -> str:
        """Changes when a parameter of the product does; not with its sources or comments."""
        versions = [
            (version.effective, sorted((path, p.value) for path, p in version.parameters.items()))
            for version in self.product(code).versions
        ]
        return blake2b(repr(versions).encode(), digest_size=12).hexdigest()

    def _look_up(self, symbol: str, this_year: int) -> Instrument:
        root, year, month, right, strike = parse_symbol(symbol, this_year)
        if root not in self._roots:
            raise RecordError(f"{shown(symbol)}: no product in the rulebook has the code {root}")
        name = contract_symbol(root, year, month)
        contract = self._schedules[self._roots[root]].contract(name)
        if contract is None:
            raise RecordError(f"{shown(symbol)}: the listing rules give no contract {name}")
        if right is None or strike is None:
            return contract
        if not isinstance(contract, Series):
            raise RecordError(f"{shown(symbol)}: {name} is a future, and has no strikes")
        return Option(contract, right, strike)
