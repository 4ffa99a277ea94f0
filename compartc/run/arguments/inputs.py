"""The inputs of a simulation: what the caller gives, and otherwise what came with the data."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, listing, quote, suggest, warn
from compartc.ir.model import DataInput, expressions_of
from compartc.run.arguments.data import Data, columns_of, request_for
from compartc.run.program import Program
from compartc.tables.frames import has_default_labels
from compartc.tables.labelled import read_labelled
from compartc.tables.series import Series, read_series
from compartc.tables.source import TableSource, open_table
from compartc.tables.table import Table, is_frame


def read_inputs(program: Program, given: Any, times: Floats, data: Data | None, needed: Sequence[str]) -> Floats | None:
    """(times, entries of all inputs). It warns where one of the names `needed` can have no value at all."""
    model = program.model
    if not model.inputs:
        if given is not None and not (isinstance(given, Mapping) and not given):
            raise DataError("the model has no inputs; name them in its 'data' section, as in inputs: [tested]")
        return None
    values, found = np.full((len(times), program.layout.inputs.size), np.nan), _given(program, given, times)
    if data and data.inputs is not None:
        values = _at(program, times, data.times, data.inputs)
    for owner in model.inputs:
        if owner.name in found:
            values[:, columns_of(program, owner)] = found[owner.name]
        elif data and _differs_among_replicates(program, data, owner) and (readers := _readers(program, owner, needed)):
            warn(
                f"the input {quote(owner.name)} differs among the replicates of the data, and a run draws "
                f"{listing(map(quote, readers))} once at each time, with that of the first; "
                "give it in inputs= (--inputs) to choose"
            )
        elif np.isnan(values[:, columns_of(program, owner)]).all() and (readers := _readers(program, owner, needed)):
            warn(
                f"the input {quote(owner.name)} has no value at these times, so {listing(map(quote, readers))} is left "
                f"missing; give it a number or a table in inputs= (--inputs), or NaN if this is meant"
            )
    return values


def _differs_among_replicates(program: Program, data: Data, owner: DataInput) -> bool:
    if not data.further or data.inputs is None or data.further.inputs is None:
        return False
    columns = columns_of(program, owner)
    further = data.further.inputs[:, columns]
    return bool(((further != data.inputs[data.rows_of_further, columns]) & ~np.isnan(further)).any())


def _readers(program: Program, owner: DataInput, names: Sequence[str]) -> list[str]:
    model = program.model
    reading = {owner.name}
    for _ in model.observations:  # through a chain of them
        reading |= {o.name for o in model.observations if o.needs and reading & model.names_used(o.needs)}
    reading |= {d.name for d in model.definitions if owner.name in model.names_used(*expressions_of(d))}
    return [name for name in names if name in reading and name != owner.name]


def _given(program: Program, given: Any, times: Floats) -> dict[str, Floats]:
    inputs = {owner.name: owner for owner in program.model.inputs}
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return _from_table(program, open_table(given), list(inputs.values()), times)
    if unknown := [name for name in given if name not in inputs]:
        if len(given) > 1 and all(isinstance(v, list | tuple | range) or getattr(v, "ndim", 0) for v in given.values()):
            return _from_table(program, open_table(dict(given)), list(inputs.values()), times)
        raise DataError(f"unknown input {quote(unknown[0])}; {suggest(str(unknown[0]), inputs)}")
    return {name: _one(program, inputs[name], value, times) for name, value in given.items()}


def _one(program: Program, owner: DataInput, value: Any, times: Floats) -> Floats:
    name, domain = owner.name, owner.domain
    if not domain.axes and not is_frame(value) and has_default_labels(getattr(value, "index", None)):
        value = np.asarray(value)  # pandas's default index only numbers the rows
    if not domain.axes and hasattr(value, "items") and not is_frame(value):  # by time
        pairs = list(value.items())
        value = open_table({"time": [time for time, _ in pairs], name: [number for _, number in pairs]})
    if isinstance(value, str | os.PathLike | TableSource) or is_frame(value):
        return _from_table(program, open_table(value), [owner], times)[name]
    subject = f"the input {name}"
    if not hasattr(value, "items") and np.array(value, object).ndim == len(domain.axes) + 1:
        if len(value) != len(times):
            raise DataError(f"{subject} has {len(value)} values for {len(times)} times; give one for each, or a table")
        rows = list(value)
    else:
        rows = [value]
    values = np.array([read_labelled(np.nan if r is None else r, name, domain.axes, subject=subject) for r in rows])
    if np.isinf(values).any():
        raise DataError(f"{subject} must be finite, or NaN if missing")
    return values.reshape(len(rows), -1)


def _from_table(program: Program, source: TableSource, wanted: list[DataInput], times: Floats) -> dict[str, Floats]:
    if source.keys.replicates:
        raise DataError(
            "a run draws one measurement at each time, so inputs take no 'replicates'; keep one row for each"
        )
    request = request_for(program, source, wanted)

    def read(table: Table) -> Series:
        series = read_series(table, source.keys, request)
        if all(values is None for values in series.values):
            raise DataError(f"{table.name} has no column {quote(request.quantities[0].names[0])}; {series.nearest}")
        return series

    series, reading = source.read(request.expected, read)
    reading.warn()
    if np.isnan(_at(program, times, series.times, series.times[:, None])).all():
        show = program.model.time.clock.show
        raise DataError(
            f"{source.name} has no row at any of the output times, which begin at {show(times[0])}, while its own "
            f"begin at {show(series.times[0])}; inputs are not interpolated, so pass its times as the output times"
        )
    found = zip(wanted, series.values, strict=True)
    return {owner.name: _at(program, times, series.times, values) for owner, values in found if values is not None}


def _at(program: Program, times: Floats, known: Floats, values: Floats) -> Floats:
    """The rows of `values` at some times, and NaN at a time that has none."""
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, times)
    slack = 1e-6 * program.model.time.dt + 4 * np.spacing(np.abs(times))
    return np.where((np.abs(known[nearest] - times) <= slack)[:, None], values[nearest], np.nan)
