"""Scenarios: other values for parameters and covariates, by name."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from compartc.check.files import word
from compartc.check.inputs import check_covariate, check_parameter, read_values
from compartc.check.layout import KEYS, as_mapping, read_keys, require
from compartc.check.names import Context, Entry, article
from compartc.check.scope import Reported, Scope
from compartc.common.arrays import Floats
from compartc.common.axes import Axis, shape_of
from compartc.common.errors import listing, quote, suggest
from compartc.common.source import Problem
from compartc.ir.expressions import Kind
from compartc.ir.model import BASELINE, CheckedModel, Covariate, Parameter, Scenario
from compartc.syntax.outline import Mapping, Text, Value
from compartc.tables.cells import is_number
from compartc.tables.dates import is_date
from compartc.tables.labels import Matcher

_EXAMPLE = "closure: {set: {mixing: 0.4}}"
_TABLE_KEYS = ("values", "file", "time", "column", "sheet", "where", "absent", "recode", "names", "between", "every")


def check_scenarios(section: Value, model: CheckedModel, context: Context) -> tuple[Scenario, ...]:
    scenarios = []
    for key, value in as_mapping(section, _EXAMPLE).pairs:
        with context.report.collecting():
            scenarios.append(_scenario(key, value, model, context))
    return tuple(scenarios)


def _scenario(key: Text, value: Value, model: CheckedModel, context: Context) -> Scenario:
    if key.value == BASELINE:
        raise Problem(key.span, f"{quote(BASELINE)} is the model as it stands", "give this scenario another name")
    if not key.value.strip():
        raise Problem(key.span, "a scenario needs a name", f"write it like {_EXAMPLE}")
    keys = read_keys(value, KEYS["scenarios"], _EXAMPLE, context.report)
    pairs = as_mapping(require(keys, "set", key.span, _EXAMPLE), "set: {mixing: 0.4}").pairs
    parameters, covariates = dict[str, Floats](), list[Covariate]()
    for name, given in sorted(pairs, key=lambda pair: "[" in pair[0].value):  # an entry overrides the whole
        with context.report.collecting(), suppress(Reported):
            entry = _entry(name, context)
            declared = model.declarations.get(entry.name)  # None after a fault of its own
            if isinstance(declared, Parameter):
                values = parameters.setdefault(entry.name, np.full(declared.domain.shape, np.nan))
                _set_parameter(values, declared, replace(entry, value=given), _positions(name, entry), context)
            elif declared and "[" in name.value:
                raise Problem(name.span, "a scenario replaces a covariate as a whole", "give a value for each label")
            elif declared:
                covariates.append(_covariate(entry, given, context))
    return Scenario(key.value, word(keys, "description") or "", parameters, tuple(covariates))


def _entry(key: Text, context: Context) -> Entry:
    name, kinds = key.value.partition("[")[0].strip(), (Kind.PARAMETER, Kind.COVARIATE)
    entry = context.values.get(name) or context.processes.get(name)
    if entry is None and name in context.broken:
        raise Reported
    if entry is None:
        known = [other.name for other in context.entries if other.kind in kinds]
        raise Problem(key.span, f"unknown parameter or covariate {quote(name)}", suggest(name, known))
    if entry.kind not in kinds:
        message = f"{quote(name)} is {article(entry.kind)}, and a scenario sets only parameters and covariates"
        raise Problem(key.span, message, "write it with a parameter, and set that")
    return entry


def _position(label: str, axis: Axis, place: Text) -> int:
    if (position := Matcher(axis.labels).position(label)) is None:
        raise Problem(place.span, f"{quote(label)} is not a label of {axis.name}", suggest(label, axis.labels))
    return position


def _positions(key: Text, entry: Entry) -> tuple[int, ...]:
    """Of `N[child]`; none for plain `N`."""
    _, bracket, inside = key.value.strip().removesuffix("]").partition("[")
    labels = [] if not bracket else [inside] if len(entry.axes) == 1 else inside.split(",")
    if bracket and len(labels) != len(entry.axes):
        strata = listing(axis.name for axis in entry.axes) or "none"
        raise Problem(key.span, f"{quote(key.value)} does not fit {entry.name}", f"its strata are: {strata}")
    return tuple(_position(text.strip(" \"'"), axis, key) for text, axis in zip(labels, entry.axes, strict=False))


def _set_parameter(values: Floats, parameter: Parameter, entry: Entry, at: tuple[int, ...], context: Context) -> None:
    given, axes = entry.value, entry.axes[len(at) :]
    if isinstance(given, Mapping) and not at and "file" in {k.value for k, _ in given.pairs}:
        read_keys(
            given, ("file", "column", "sheet", "where", "absent", "recode", "names", "values"), "", context.report
        )
        found = check_parameter(entry, context).value
    elif isinstance(given, Mapping) and axes:
        for label, inner in as_mapping(given, "{child: 1}").pairs:
            position = _position(label.value, axes[0], label)
            _set_parameter(values, parameter, replace(entry, value=inner), (*at, position), context)
        return
    else:
        scope, domain, _ = Scope(context).enter(entry)
        found = read_values(given, scope, domain, axes)
    found = np.broadcast_to(np.asarray(found), shape_of(axes))
    if not (inside := np.isfinite(found) & (parameter.low <= found) & (found <= parameter.high)).all():
        what = f"{entry.name} would be {found[~inside][0]:g}"
        if not np.isfinite(found[~inside][0]):
            raise Problem(given.span, what, "it must be a finite number")
        message = f"{what}, outside its range [{parameter.low:g}, {parameter.high:g}]"
        raise Problem(given.span, message, "change the value or the range")
    values[at] = found


def _covariate(entry: Entry, given: Value, context: Context) -> Covariate:
    """From a value for all times, values by time, or the keys of a table."""
    words = [key.value for key, _ in given.pairs] if isinstance(given, Mapping) else []
    labels = Matcher(entry.axes[0].labels if entry.axes else ())
    by_label = any(not is_number(w) and not is_date(w) and labels.position(w) is not None for w in words)
    constant = by_label or not isinstance(given, Mapping)
    if constant:
        given = Mapping(((Text("0", given.span), given),), given.span)
    if constant or not set(words) & set(KEYS["covariates"]):
        given = Mapping(((Text("values", given.span), given),), given.span)
    elif len(read_keys(given, _TABLE_KEYS, "", context.report)) < len(words):
        raise Reported
    covariate = check_covariate(replace(entry, value=given), context)
    if covariate.values is None or not len(covariate.times):
        hint = "write numbers; or use a parameter in the covariate's own values, and set that"
        raise Problem(given.span, f"a scenario's values for {quote(entry.name)} must be constants", hint)
    if constant:
        return replace(covariate, times=np.array([-1e300, 1e300]), values=covariate.values.repeat(2, axis=0))
    return covariate
