"""Builds the rulebook from the packaged contract files and the user's."""

import copy
import difflib
import re
from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from pitwatch.messages.codec import decode_field, explain
from pitwatch.messages.errors import PitwatchError
from pitwatch.rulebook.book import Rulebook
from pitwatch.rulebook.checks import find_faults
from pitwatch.rulebook.layers import (
    Definition,
    KeyPath,
    Layer,
    Parameters,
    RulebookError,
    dotted,
    read_definitions,
    read_layer,
    read_toml,
)
from pitwatch.rulebook.product import Product, Version
from pitwatch.rulebook.spec import Spec

_PACKAGED = Path(__file__).with_name("contracts")
_DEFAULTS = Path(__file__).with_name("defaults.toml")
_ANY_KEY = "[...]"


def load_rulebook(dirs: Sequence[Path] = ()) -> Rulebook:
    """A later folder's product replaces an earlier one, or amends it if it extends itself."""
    return _load(dirs) if dirs else _packaged_rulebook()


@cache
def _packaged_rulebook() -> Rulebook:
    return _load(())


def _load(dirs: Sequence[Path]) -> Rulebook:
    defaults = [read_layer(_DEFAULTS, read_toml(_DEFAULTS))]
    stacks: dict[str, list[Layer]] = {}
    for folder in (_PACKAGED, *map(Path, dirs)):
        pending = _definitions_in(folder)
        while pending:
            _stack(next(iter(pending)), pending, stacks, defaults)
    products = [Product(code, list(_versions(code, layers))) for code, layers in stacks.items()]
    _check_links(products)
    return Rulebook(products, _roots(products, stacks))


def _definitions_in(folder: Path) -> dict[str, Definition]:
    files = sorted(
        file
        for file in folder.iterdir()
        if file.suffix.lower() == ".toml" and not file.name.startswith(".")
    )
    if not files:
        raise PitwatchError(f"{folder}: no .toml file in this rulebook folder")
    definitions: dict[str, Definition] = {}
    for file in files:
        for definition in read_definitions(file):
            if other := definitions.get(definition.code):
                cause = f"also defined in {other.file.name}"
                raise RulebookError(file, f"products.{definition.code}", cause)
            definitions[definition.code] = definition
    return definitions


def _stack(
    code: str,
    pending: dict[str, Definition],
    stacks: dict[str, list[Layer]],
    defaults: list[Layer],
) -> None:
    definition = pending.pop(code)
    parent = definition.extends
    if parent in pending:
        _stack(parent, pending, stacks, defaults)
    if parent is not None and parent not in stacks:
        cause = f"no product {parent!r} to extend; there are {', '.join(stacks)}"
        raise RulebookError(definition.file, f"products.{code}.extends", cause)
    inherited = defaults if parent is None else stacks[parent]
    if definition.renumber:
        inherited = [layer.renumbered(definition.renumber) for layer in inherited]
    stacks[code] = inherited + definition.layers


def _versions(code: str, layers: list[Layer]) -> Iterator[Version]:
    unused = {(layer.file, key) for layer in layers for key in layer.removes}
    for effective in sorted({layer.effective for layer in layers}):
        parameters: Parameters = {}
        for layer in (layer for layer in layers if layer.effective <= effective):
            for key in layer.removes:
                for path in [path for path in parameters if path[: len(key)] == key]:
                    del parameters[path]
                    unused.discard((layer.file, key))
            parameters |= layer.sets
        try:
            yield Version(effective, _build_spec(parameters), parameters)
        except _FaultError as fault:
            path, cause = fault.args
            since = "" if effective == date.min else f", from {effective}"
            file = _blame(path, parameters, layers)
            raise RulebookError(file, dotted(path), f"{cause} (product {code}{since})") from None
    for file, key in sorted(unused):
        raise RulebookError(file, "remove", f"{code} has no key {dotted(key)}")


class _FaultError(Exception):
    """A key path and a cause, before the file is known."""


def _build_spec(parameters: Parameters) -> Spec:
    tables: dict[str, Any] = {}
    for path, parameter in parameters.items():
        table = tables
        for key in path[:-1]:
            table = table.setdefault(key, {})
            if not isinstance(table, dict):
                raise _FaultError(path, f"{key} is a value, not a table")
        table[path[-1]] = parameter.value
    try:
        spec = msgspec.convert(tables, Spec, dec_hook=decode_field)
    except msgspec.ValidationError as error:
        raise _FaultError(*_locate(tables, error)) from None
    for fault in find_faults(spec):
        raise _FaultError(*fault)
    return spec


def _locate(tables: dict[str, Any], error: msgspec.ValidationError) -> tuple[KeyPath, str]:
    """msgspec leaves the names of named tables out of its paths; find them by trial."""
    place, _, cause = explain(error).partition(": ") if " - at `" in str(error) else ("", "", "")
    cause = cause or explain(error)
    trial = table = copy.deepcopy(tables)
    path: list[str] = []
    for key in re.findall(r"\[\.\.\.\]|[a-z_0-9]+(?![^\[]*\])", place):
        if key == _ANY_KEY:
            for key, value in list(table.items()):
                table.clear()
                table[key] = value
                if _error_in(trial) == str(error):
                    break
        path.append(key)
        table = table.get(key, {})
    if field := re.fullmatch(r"(contains unknown|missing required) field `(.*)`", cause):
        path.append(field[2])
        cause = "missing" if field[1] == "missing required" else f"unknown key{_hint(field[2])}"
    elif "`time" in cause or "encoded time" in cause:
        cause = "expected a time with seconds, such as 08:30:00"
    return tuple(path), cause


def _error_in(tables: dict[str, Any]) -> str:
    try:
        msgspec.convert(tables, Spec, dec_hook=decode_field)
    except msgspec.ValidationError as error:
        return str(error)
    return ""


def _hint(key: str) -> str:
    _, components = msgspec.json.schema_components([Spec], schema_hook=lambda _: {"type": "string"})
    known = {name for table in components.values() for name in table["properties"]}
    close = difflib.get_close_matches(key.lower(), sorted(known - {key}), n=1)
    return f"; is it {close[0]}?" if close else ""


def _blame(path: KeyPath, parameters: Parameters, layers: list[Layer]) -> Path:
    """The last file that set something under the path, or else the product's own."""
    files = {p.file for key, p in parameters.items() if key[: len(path)] == path}
    own = layers[-1].file
    return next(
        (
            layer.file
            for layer in reversed(layers)
            if layer.file in files and Path(__file__).parent not in layer.file.parents
        ),
        own,
    )


def _check_links(products: list[Product]) -> None:
    codes = {product.code for product in products}
    for product in products:
        for version in product.versions:
            for path, parameter in version.parameters.items():
                if path[-1] == "product" and parameter.value not in codes - {product.code}:
                    cause = f"{parameter.value!r} is not another product in the rulebook"
                    raise RulebookError(parameter.file, dotted(path), cause)


def _roots(products: list[Product], stacks: dict[str, list[Layer]]) -> dict[str, str]:
    """Each code must lead to one product, and within a version to one kind of series."""
    roots = {product.code: product.code for product in products}
    for product in products:
        for version in product.versions:
            taken = {(product.code, month) for month in range(1, 13)}
            options = version.spec.options
            for kind, rule in options.series.items() if options else ():
                for root in sorted({rule.code.format(week=week) for week in rule.weeks}):
                    months = {(root, month) for month in rule.months}
                    owner = roots.setdefault(root, product.code)
                    if owner != product.code or months & taken:
                        path = ("options", "series", kind, "code")
                        cause = f"{root} is already a code of {owner} (product {product.code})"
                        file = _blame(path, version.parameters, stacks[product.code])
                        raise RulebookError(file, dotted(path), cause)
                    taken |= months
    return roots
