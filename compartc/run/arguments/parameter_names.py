"""What a caller's name for a parameter or one of its entries refers to."""

from dataclasses import dataclass

import numpy as np

from compartc.common.axes import Axis, entry_names
from compartc.common.errors import DataError, listing, quote, suggest
from compartc.ir.model import CheckedModel, Noise, Parameter, Random
from compartc.tables.labels import Matcher


@dataclass(frozen=True)
class Entry:
    """A whole parameter, or one entry of it."""

    parameter: Parameter
    offset: int | None


def find_entry(model: CheckedModel, key: object) -> Entry:
    """Reads `Beta`, `N` or `N[child]`."""
    name, bracket, inside = str(key).strip().partition("[")
    parameter = model.declarations.get(name)
    if not isinstance(parameter, Parameter):
        section = type(parameter).__name__.lower() + "s" * (not isinstance(parameter, Noise | Random))
        kind = f" (it is declared, but under {section})" if parameter else ""
        raise DataError(f"unknown parameter {quote(key)}{kind}; {suggest(name, [p.name for p in model.parameters])}")
    if not bracket:
        return Entry(parameter, None)
    axes, inside = parameter.domain.axes, inside.removesuffix("]")
    labels = [inside] if len(axes) == 1 else inside.split(",")
    if len(labels) != len(axes):
        raise DataError(
            f"{quote(key)} does not fit {name}, whose strata are: {listing(a.name for a in axes) or 'none'}"
        )
    positions = [_position(label.strip().strip("\"'"), axis, name) for label, axis in zip(labels, axes, strict=True)]
    return Entry(parameter, int(np.ravel_multi_index(positions, parameter.domain.shape)))


def _position(label: object, axis: Axis, name: str) -> int:
    position = axis.positions.get(str(label))
    if position is None and (position := Matcher(axis.labels).position(str(label))) is None:
        raise DataError(f"{name}: {quote(label)} is not a label of {axis.name}; {suggest(str(label), axis.labels)}")
    return position


def single_entries(model: CheckedModel, key: object) -> dict[str, Entry]:
    """Every entry that a name covers, by its full name."""
    entry = find_entry(model, key)
    names = entry_names(entry.parameter.name, entry.parameter.domain.axes)
    offsets = range(len(names)) if entry.offset is None else [entry.offset]
    return {names[offset]: Entry(entry.parameter, offset) for offset in offsets}
