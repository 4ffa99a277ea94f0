"""Parameter values from a caller: a mapping, a table with one set to a row, or a file."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import shape_of
from compartc.common.errors import DataError, listing, quote, warn
from compartc.common.files import decode, read_table_bytes
from compartc.common.source import Report, Source
from compartc.ir.model import CheckedModel, Parameter
from compartc.run.arguments.parameter_names import Entry, find_entry
from compartc.run.arguments.parameter_names import single_entries as single_entries
from compartc.run.arguments.parameter_tables import SetColumns, read_parameter_table
from compartc.syntax.outline import Items, Text, Value, read_outline
from compartc.tables.labelled import read_labelled
from compartc.tables.records import is_json_lines
from compartc.tables.source import TableSource, open_table, parse_table
from compartc.tables.table import is_frame

FIT_FORMAT, FIT_VERSION = "compartc-fit", 1
POSTERIOR_FORMAT, POSTERIOR_VERSION = "compartc-posterior", 1
_DATE = r"\d{4}-\d\d-\d\d([T ][\d:]+)?"
KEPT = -1.25e-300  # stands for an entry that a value leaves as it is, which may differ from set to set


class SeveralSets(DataError):
    """Where only one set of parameters will do."""


class Layers(list[Any]):
    """Several sources of values, each of which overrides those before it."""


@dataclass(frozen=True)
class ParameterSets:
    values: dict[str, Floats]  # each is (1 or `count`, *its shape)
    count: int = 1
    columns: tuple[str, ...] = ()  # the entries that a table gave
    named: frozenset[tuple[str, int | None]] = (
        frozenset()
    )  # what the caller gave: each with its offset, or None for all
    chained: bool = False  # whether the sets are a posterior's draws, chain after chain

    def plain(self) -> dict[str, Any]:
        """As users see them: floats and arrays, with a first axis over sets where a table gave the value."""
        return {
            n: v.copy() if len(v) > 1 else v[0].copy() if v.ndim > 1 else float(v[0]) for n, v in self.values.items()
        }


def read_parameters(model: CheckedModel, *layers: Any, base: ParameterSets | None = None) -> ParameterSets:
    """The values of `base`, or else the file's, overridden by each layer in turn."""
    if base is None and len(layers) == 1 and isinstance(layers[0], ParameterSets):
        return layers[0]
    base = base or ParameterSets({p.name: p.value[None] for p in model.parameters if p.value is not None})
    values, count, columns, touched = dict(base.values), base.count, base.columns, {}
    named, chained = set[tuple[str, int | None]](), base.chained
    for given in _load_all(model, layers):
        if isinstance(given, SetColumns):
            rows, chained, given = given.rows, chained or given.chained, given.columns
            if rows > 1:
                if rows % count:
                    raise DataError(
                        f"a table of {rows} parameter sets does not fit the {count} that are already in use"
                    )
                values = {name: np.repeat(v, rows // count, axis=0) if len(v) > 1 else v for name, v in values.items()}
                count, columns = rows, tuple(dict.fromkeys((*columns, *given)))
            changes = [(find_entry(model, key), column) for key, column in given.items()]
        else:
            entries = [(find_entry(model, key), value) for key, value in given.items()]
            changes = [(entry, _convert(model, entry, value, values)) for entry, value in entries]
        if len({entry for entry, _ in changes}) < len(changes):
            raise DataError(f"params names one entry twice, among {listing(given)}; keep one")
        for entry, value in sorted(changes, key=lambda change: change[0].offset is not None):
            touched[entry.parameter.name] = entry.parameter
            named.add((entry.parameter.name, entry.offset))
            _assign(values, entry, value)
    if absent := [p for p in model.parameters if p.name not in values]:
        hint = f"give it in params, or with --set {absent[0].name}=..."
        raise DataError(f"no value for the parameter {listing(p.name for p in absent)}\n{absent[0].span.show(hint)}")
    for parameter in touched.values():
        _check(parameter, values[parameter.name])
    return ParameterSets({p.name: values[p.name] for p in model.parameters}, count, columns, frozenset(named), chained)


def _assign(values: dict[str, Floats], entry: Entry, value: Floats) -> None:
    name, shape = entry.parameter.name, entry.parameter.domain.shape
    if entry.offset is None:
        spread = value.reshape(value.shape + (1,) * (1 + len(shape) - value.ndim))
        values[name] = np.broadcast_to(spread, (len(value), *shape)) if shape else value
        return
    before = values.get(name, np.full((1, *shape), np.nan))
    values[name] = np.broadcast_to(before, (max(len(value), len(before)), *shape)).copy()
    values[name].reshape(len(values[name]), -1)[:, entry.offset] = value


def _check(parameter: Parameter, value: Floats) -> None:
    inside = (parameter.low <= value) & (value <= parameter.high)
    if not inside.all():
        row, offset = divmod(int(np.argmin(inside)), parameter.domain.size)
        found = value[row].flat[offset]
        what = parameter.domain.entry_name(parameter.name, offset) + (f" in set {row + 1}" if len(value) > 1 else "")
        if np.isnan(found):
            raise DataError(f"the parameter {what} is missing or NaN; give it a number")
        raise DataError(f"the parameter {what} is {found:g}, outside its range [{parameter.low:g}, {parameter.high:g}]")


def _convert(model: CheckedModel, entry: Entry, value: Any, current: dict[str, Floats]) -> Floats:
    name, axes = entry.parameter.name, entry.parameter.domain.axes if entry.offset is None else ()
    if type(value) is float and not axes:
        return np.array([value])
    is_date = isinstance(value, date | np.datetime64) or (isinstance(value, str) and re.fullmatch(_DATE, value))
    if is_date and model.time.clock.origin:
        return np.array([model.time.clock.read(value)])
    if axes and (
        isinstance(value, os.PathLike) or (isinstance(value, str) and not re.fullmatch(r"[-+\d.,eE ]+", value))
    ):
        value = open_table(value)
    base = np.full(shape_of(axes), KEPT)
    read = read_labelled(value, name, axes, subject=f"the parameter {name}", base=base, known=model.declarations)[None]
    return np.where(read == KEPT, current.get(name, np.nan), read) if axes and (read == KEPT).any() else read


def _load_all(model: CheckedModel, layers: Iterable[Any]) -> Iterator[Mapping[Any, Any] | SetColumns]:
    for layer in layers:
        loaded = layer._layers() if hasattr(type(layer), "_layers") else _load(model, layer)
        if isinstance(loaded, Layers):
            yield from _load_all(model, loaded)
        else:
            yield loaded


def _load(model: CheckedModel, given: Any) -> Mapping[Any, Any] | SetColumns | Layers:
    if isinstance(given, Layers | SetColumns):
        return given
    if given is None:
        return {}
    if is_frame(given) or isinstance(given, TableSource):
        return read_parameter_table(model, open_table(given))
    if hasattr(given, "items"):
        if len(values := dict(given.items())) < len(list(given.items())):
            raise DataError("params names a parameter twice")
        return values
    if not isinstance(given, str | os.PathLike):
        raise DataError(f"params must be a dict, a DataFrame or a path, not {type(given).__name__}")
    name, raw = os.fspath(given), read_table_bytes(given)
    if name.lower().endswith((".yaml", ".yml")):
        return _yaml_values(name, decode(raw))
    if re.match(r"\s*\{", decode(raw[:400])) and not is_json_lines(decode(raw)):
        return _json_values(name, decode(raw))
    return read_parameter_table(model, parse_table(name, raw))


def _json_values(name: str, text: str) -> Mapping[Any, Any] | Layers:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name} is not valid JSON: {error}") from None
    if content.get("format") == POSTERIOR_FORMAT:
        return _saved_posterior(name, content)
    if content.get("format") != FIT_FORMAT:
        return dict(content)
    if content.get("version") != FIT_VERSION or not isinstance(content.get("params"), dict):
        raise DataError(
            f"{name} is a fit of format version {quote(content.get('version'))}, which this release cannot read; "
            "upgrade compartc"
        )
    return dict(content["params"])


def _saved_posterior(name: str, content: dict[str, Any]) -> Layers:
    if content.get("version") != POSTERIOR_VERSION:
        raise DataError(
            f"{name} is a posterior of format version {quote(content.get('version'))}, which this release cannot read; "
            "upgrade compartc"
        )
    try:
        draws = np.array(list(content["draws"].values()), float)
        layers = Layers(
            [dict(content["params"]), SetColumns(draws.shape[1], dict(zip(content["draws"], draws, strict=True)), True)]
        )
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):
        raise DataError(f"{name} is a posterior without proper draws; save it again, with save() or -o") from None
    if not content.get("converged"):
        warn(f"the draws in {name} had not converged")
    return layers


def _yaml_values(name: str, text: str) -> Mapping[Any, Any]:
    def plain(value: Value) -> Any:
        if isinstance(value, Text):
            return value.value
        return (
            [plain(item) for item in value.items]
            if isinstance(value, Items)
            else {k.value: plain(v) for k, v in value.pairs}
        )

    report, content = Report(), None
    with report.collecting():
        content = plain(read_outline(Source(name, text), report))
    if report.errors or not isinstance(content, dict):
        raise DataError(
            report.errors[0].show() if report.errors else f"{name} must hold entries of the form name: value"
        )
    return content


def varied_columns(model: CheckedModel, sets: ParameterSets) -> dict[str, Floats]:
    """Each column that a table gave, by set."""
    entries = {key: find_entry(model, key) for key in sets.columns}
    flat = {
        key: sets.values[e.parameter.name].reshape(len(sets.values[e.parameter.name]), -1) for key, e in entries.items()
    }
    return {key: np.broadcast_to(flat[key][:, entry.offset or 0], sets.count) for key, entry in entries.items()}


def one_set(sets: ParameterSets, purpose: str) -> ParameterSets:
    if sets.count > 1:
        onwards = "; to go on from a posterior, use sample(...).forecast or .compare" * (purpose == "pfilter")
        raise SeveralSets(f"{purpose} takes one set of parameters, and {sets.count} were given{onwards}")
    return sets
