"""Parameters and covariates: what a model takes from outside."""

import math

import numpy as np

from compartc.check.files import keep_reading, open_file, table_faults_at, table_keys, time_heading, word
from compartc.check.layout import KEYS, SPLINE_KEYS, as_mapping, read_keys
from compartc.check.names import Context, Entry
from compartc.check.scope import Scope
from compartc.check.splines import check_spline
from compartc.common import limits
from compartc.common.arrays import Floats
from compartc.common.axes import Axis, shape_of
from compartc.common.errors import listing, quote, suggest
from compartc.common.source import Problem
from compartc.ir.domains import Domain
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import is_static
from compartc.ir.model import Covariate, Parameter
from compartc.syntax.outline import Items, Mapping, Text, Value
from compartc.tables.arrays import read_array
from compartc.tables.covariates import read_covariate
from compartc.tables.labels import Matcher
from compartc.tables.request import Quantity


def _enter(entry: Entry, context: Context) -> tuple[Scope, Domain]:
    scope, domain, _ = Scope(context).enter(entry)
    if domain.guard:
        raise Problem(entry.span, f"a {entry.kind.value} takes no guard", "write 'x if condition else 0' as its value")
    context.input_values += domain.size
    if context.input_values > limits.PARAMETER_VALUES:
        message = f"parameters and covariates hold more values than the limit of {limits.PARAMETER_VALUES:,}"
        raise Problem(entry.span, message, "use fewer strata, or a formula under definitions")
    return scope, domain


def check_parameter(entry: Entry, context: Context) -> Parameter:
    scope, domain = _enter(entry, context)
    keys = {"value": entry.value}
    if isinstance(entry.value, Mapping):
        written = {key.value for key, _ in entry.value.pairs}
        if not entry.axes or not written or (written & set(KEYS["parameters"])) - set(entry.axes[0].labels):
            keys = read_keys(entry.value, KEYS["parameters"], "{value: 0.5, range: [0, 1]}", context.report)
    low, high = _range(keys["range"], scope) if "range" in keys else (-math.inf, math.inf)
    value, given = None, keys.get("file") or keys.get("value")
    if "values" in keys and "file" not in keys:
        raise Problem(
            keys["values"].span, "'values' names a column of a file, and there is none", "did you mean 'value'?"
        )
    table_keys(keys)
    if "file" in keys:
        if "value" in keys:
            raise Problem(keys["value"].span, "a parameter has both a value and a file", "keep one")
        with table_faults_at(keys["file"].span):
            value, reading = read_array(open_file(keys, context), entry.name, entry.axes, context.values)
        keep_reading(reading, entry.name, keys["file"].span, context)
    elif given and not (isinstance(given, Text) and given.value in ("", "~", "null")):
        value = read_values(given, scope, domain, entry.axes)
    if given and value is not None and not (inside := np.isfinite(value) & (low <= value) & (value <= high)).all():
        offset = int(np.argmin(inside))
        what = f"{domain.entry_name(entry.name, offset)} is {value.flat[offset]:g}"
        if not np.isfinite(value.flat[offset]):
            raise Problem(given.span, what, "it must be a finite number")
        raise Problem(given.span, f"{what}, outside its range [{low:g}, {high:g}]", "change the value or the range")
    description = word(keys, "description") or ""
    if "prior" in keys:
        context.priors[entry.name] = keys["prior"]
    return Parameter(entry.name, domain, entry.span, value, low, high, "range" in keys, description)


def _range(value: Value, scope: Scope) -> tuple[float, float]:
    if not isinstance(value, Items) or len(value.items) != 2:
        raise Problem(value.span, "a range has two ends", "write it like [0, 1] or [0, inf], with decimal points")
    low, high = (Scope(scope.context).number(end, infinite_ok=True) for end in value.items)
    if low >= high:
        raise Problem(value.span, "the range is empty", "write the lower end first")
    return low, high


def read_values(value: Value, scope: Scope, domain: Domain, axes: tuple[Axis, ...]) -> Floats:
    """Nested lists, mappings by label, or one formula for all entries."""
    if isinstance(value, Text):
        if len(axes) < len(domain.axes):
            return np.full(shape_of(axes), _plain_number(value, scope.context))
        grid = dict(zip(domain.indices, np.indices(domain.shape, sparse=True), strict=True))
        return np.broadcast_to(evaluate(scope.constant(value), grid), domain.shape).astype(float)
    if not axes:
        hint = "remove a level of brackets" if domain.axes else "to give it strata, write its name like N[age]"
        raise Problem(value.span, "found several values where one belongs", hint)
    axis = axes[0]
    if isinstance(value, Items):
        if len(value.items) != axis.size:
            message = f"wrong shape: {len(value.items)} values for the {axis.size} strata of {axis.name}"
            raise Problem(value.span, message, "give one for each stratum, with decimal points and not commas")
        if len(axes) > 1 and (flat := [item for item in value.items if isinstance(item, Text)]):
            message = f"wrong shape: one value where a row over {axes[1].name} belongs"
            raise Problem(flat[0].span, message, "write a matrix as a list of rows, like [[1, 2], [3, 4]]")
        return np.array([read_values(item, scope, domain, axes[1:]) for item in value.items])
    by_label, labels = {}, Matcher(axis.labels)
    for key, inner in as_mapping(value, "{child: 1, adult: 2}").pairs:
        if (position := labels.position(key.value)) is None:
            hint = suggest(key.value, [*axis.labels, *KEYS["parameters"]])
            raise Problem(key.span, f"{quote(key.value)} is not a label of {axis.name}", hint)
        if axis.labels[position] in by_label:
            raise Problem(key.span, f"the label {quote(axis.labels[position])} comes twice", "remove one")
        by_label[axis.labels[position]] = read_values(inner, scope, domain, axes[1:])
    if absent := [label for label in axis.labels if label not in by_label]:
        raise Problem(value.span, f"no value for {listing(absent)}", f"give one for each label of {axis.name}")
    return np.array([by_label[label] for label in axis.labels])


def _plain_number(text: Text, context: Context) -> float:
    """Long lists hold plain numbers, which need no parser."""
    if text.value.isascii() and text.value.replace(".", "", 1).isdigit() and len(text.value) < 100:
        return float(text.value)
    return Scope(context).number(text)


def check_covariate(entry: Entry, context: Context) -> Covariate:
    scope, domain = _enter(entry, context)
    keys = read_keys(entry.value, KEYS["covariates"], "{file: population.csv, time: year}", context.report)
    if keys.keys() & SPLINE_KEYS:
        return check_spline(entry, domain, keys, scope)
    interpolate, time, column = (
        word(keys, "interpolate") or "linear",
        time_heading(keys),
        word(keys, "column"),
    )
    if interpolate not in ("linear", "step"):
        hint = suggest(interpolate, ("linear", "step"))
        raise Problem(keys["interpolate"].span, f"unknown interpolation {quote(interpolate)}", hint)

    def covariate(times: Floats, values: Floats | None, formulas: tuple = ()) -> Covariate:
        stepped = interpolate == "step"
        return Covariate(entry.name, domain, entry.span, stepped, times, values, formulas, time, column or entry.name)

    if "file" in keys:
        if "values" in keys and "names" not in keys:
            raise Problem(keys["values"].span, "a covariate has both values and a file", "keep one")
        with table_faults_at(keys["file"].span):
            times, values, reading = read_covariate(
                open_file(keys, context),
                context.clock,
                Quantity((column or entry.name,), entry.axes),
                list(context.axes.values()),
                time=time,
                stepped=interpolate == "step",
                own=True,
            )
        keep_reading(reading, entry.name, keys["file"].span, context)
        return covariate(times, values)
    table_keys(keys)
    if "values" not in keys:
        return covariate(np.zeros(0), np.zeros((0, domain.size)))
    knots = _knots(keys["values"], context)
    context.input_values += domain.size * len(knots)
    if context.input_values > limits.PARAMETER_VALUES:
        raise Problem(entry.span, f"more values than the limit of {limits.PARAMETER_VALUES:,}", "use fewer times")
    times = np.array(sorted(knots))
    written = [knots[time] for time in times]
    formulas = [scope.read(value) for value in written if isinstance(value, Text)]
    if all(map(is_static, formulas)):
        values = np.array([read_values(value, scope, domain, entry.axes).ravel() for value in written])
        if not np.isfinite(values).all():
            raise Problem(keys["values"].span, "a value is not a finite number", "check the arithmetic")
        return covariate(times, values)
    if len(formulas) < len(written):
        raise Problem(keys["values"].span, "lists and parameters cannot be mixed here", "make the list a parameter")
    return covariate(times, None, tuple(formulas))


def _knots(section: Value, context: Context) -> dict[float, Value]:
    knots: dict[float, Value] = {}
    for key, value in as_mapping(section, "values: {0: 1, 30: 0.5}").pairs:
        time = _plain_number(key, context)
        if time in knots:
            raise Problem(key.span, "this time comes twice", "remove one", also=knots[time].span)
        knots[time] = value
    if not knots:
        raise Problem(section.span, "a covariate needs at least one value", "write it like {0: 1, 30: 0.5}")
    return knots
