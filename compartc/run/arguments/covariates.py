"""The covariate tables of a run: the model's own, or the caller's in their place."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import Axis, distinct_names
from compartc.common.errors import DataError, ModelDataError, listing, quote, suggest
from compartc.ir.model import CheckedModel, Covariate
from compartc.ir.splines import Spline
from compartc.tables.cells import as_cell, is_number
from compartc.tables.covariates import NoSuchColumn, read_covariate
from compartc.tables.dates import is_date
from compartc.tables.labelled import read_labelled
from compartc.tables.labels import Matcher, labels_found
from compartc.tables.request import Quantity
from compartc.tables.source import TableSource, open_table
from compartc.tables.table import is_frame


@dataclass(frozen=True)
class Knots:
    times: Floats
    values: Floats | None  # None where the model's formulas give them
    spline: Spline | None = None
    jumps: Floats | None = None  # where a run stops for a step covariate, if not just where these values change


Replacements = dict[str, Knots]


def read_covariates(model: CheckedModel, given: Any) -> Replacements:
    """`given` maps names to tables, to {time: value} or to one number; or is one table with a column for each."""
    if given is None:
        return {}
    known = {covariate.name: covariate for covariate in model.covariates}
    if isinstance(given, Mapping) and not hasattr(given, "to_dataframe"):
        for name in given:
            if name not in known:
                raise DataError(f"unknown covariate {quote(name)}; {suggest(str(name), known)}")
        return {name: _knots(model, known[name], value) for name, value in given.items()}
    source, found = open_table(given), {}
    if len(known) > 1 and source.keys.column:
        raise DataError("the model has several covariates; say which one the table is for, as in {'name': table}")
    for covariate in model.covariates:
        with suppress(NoSuchColumn):
            found[covariate.name] = _from_table(model, covariate, source, by_name=len(known) > 1)
    if not found:
        raise DataError(
            f"{source.name} has a column for none of the covariates: {listing(known) or 'the model has none'}"
        )
    return found


def _from_table(model: CheckedModel, covariate: Covariate, source: TableSource, *, by_name: bool = False) -> Knots:
    """`by_name` is for a table that may be meant for another covariate, so that it must name this one."""
    known = [*(other.name for other in model.covariates), *distinct_names(model.strata)]
    known += [*distinct_names(covariate.domain.axes), *(observation.name for observation in model.observations)]
    if unknown := [name for name in source.keys.columns if name not in known]:
        raise DataError(f"columns names {quote(unknown[0])}, which is no covariate; {suggest(unknown[0], known)}")
    named = source.keys.columns.get(covariate.name, source.keys.column)
    headings = (named,) if named else tuple(dict.fromkeys((covariate.column, covariate.name)))
    rivals = [other for other in model.covariates if by_name and other.domain.axes == covariate.domain.axes]
    quantity = Quantity(headings, covariate.domain.axes, alone=len(rivals) <= 1)
    times, values, reading = read_covariate(
        source, model.time.clock, quantity, model.strata, time=covariate.time_column, stepped=covariate.stepped
    )
    reading.warn()
    return Knots(times, values)


def _knots(model: CheckedModel, covariate: Covariate, value: Any) -> Knots:
    name, axes = covariate.name, covariate.domain.axes
    if isinstance(value, Knots):
        return value
    if hasattr(value, "dims") and value.ndim > len(axes):
        value = _through_time(value, name, distinct_names(axes))
    elif getattr(getattr(value, "index", None), "nlevels", 1) > 1 and not is_frame(value):
        value = value.rename(name).to_frame()
    if isinstance(value, str | os.PathLike | TableSource) or is_frame(value):
        return _from_table(model, covariate, open_table(value))
    constant = not hasattr(value, "items") or _is_by_label(value, axes)
    pairs = [(-1e300, value), (1e300, value)] if constant else list(value.items())
    times = np.array([model.time.clock.read(time) for time, _ in pairs])
    values = np.array([read_labelled(v, name, axes, subject=f"the covariate {name}").ravel() for _, v in pairs])
    if not pairs or len(np.unique(times)) < len(times) or not np.isfinite(values).all():
        raise DataError(
            f"the covariate {name} needs finite values{' for every label' * bool(axes)}, "
            "at one or more times that are all different"
        )
    return Knots(np.sort(times), values[np.argsort(times)])


def _through_time(array: Any, name: str, strata: list[str]) -> Any:
    """A DataArray as a long table. Its one dimension that is no axis is the time."""
    others = [dimension for dimension in array.dims if Matcher(strata).position(str(dimension)) is None]
    if len(others) != 1 or others[0] not in array.coords:
        raise DataError(
            f"the covariate {name} needs a dimension with times, and one named after each axis: "
            f"{listing(strata) or 'it has none'}"
        )
    return array.reset_coords(drop=True).rename({others[0]: "time"}).rename(name).to_dataframe().reset_index()


def _is_by_label(value: Any, axes: tuple[Axis, ...]) -> bool:
    """Keys that are numbers stay times, unless the index has the axis's name."""
    if not axes:
        return False
    keys = [as_cell(key[0] if isinstance(key, tuple) else key) for key in value.keys()]  # noqa: SIM118 (a Series)
    worded = [key for key in keys if not is_number(key) and not is_date(key)]
    return getattr(getattr(value, "index", None), "name", None) == axes[0].name or labels_found(worded, axes[0]) > 0


def knots_of(covariate: Covariate, replacements: Replacements) -> Knots:
    return replacements.get(covariate.name) or Knots(covariate.times, covariate.values, covariate.spline)


def check_coverage(model: CheckedModel, replacements: Replacements, start: float, end: float, tolerance: float) -> None:
    show = model.time.clock.show
    for covariate in model.covariates:
        times = knots_of(covariate, replacements).times
        if not len(times):
            hint = f"give it a file or values, or pass covariates={{'{covariate.name}': ...}}"
            raise ModelDataError(f"the covariate {quote(covariate.name)} has no values\n{covariate.span.show(hint)}")
        must_reach_end = not covariate.stepped or knots_of(covariate, replacements).spline
        if times[0] > start + tolerance or (must_reach_end and times[-1] < end - tolerance):
            hint = (
                "extend its table, or shorten the run"
                if times[0] <= start + tolerance
                else "give it a value at the start"
            )
            if knots_of(covariate, replacements).spline:
                hint = "move its 'from' and 'to' apart, or shorten the run"
            raise ModelDataError(
                f"the covariate {quote(covariate.name)} covers times {show(times[0])} to {show(times[-1])}, but the "
                "run "
                f"goes from {show(start)} to {show(end)}\n{covariate.span.show(hint)}"
            )
