"""From `by` to the units of a filter."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.axes import Axis
from compartc.common.errors import BuildError, DataError, ModelDataError, quote, suggest
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown
from compartc.ir.expressions import Number, references
from compartc.ir.model import CheckedModel, Lag, expressions_of
from compartc.run.plan.plan import Plan
from compartc.run.plan.units import Units
from compartc.run.program import derived
from compartc.tables.labels import Matcher
from compartc.units.coupling import Coupling, find_coupling
from compartc.units.one_unit import is_separable
from compartc.units.rewriting import all_declarations, own_index, without_zero_terms

_FORMS = 'by is an axis, as in "town"; groups of its labels, as in {"town": [["A", "B"]]}; or False'


def with_units(task: Task, by: Any, estimated: Iterable[str] = ()) -> Task:
    units = _choose_units(task.plan, by, estimated)
    if units and not task.stochastic:
        units = replace(units, coupled_by="")  # one trajectory is exact, however it is coupled
    elif units and units.separable:
        try:
            _ = derived(task.plan.program, units.axis, True, units.zeros).library
        except BuildError:  # a built package needs no compiler, and can run the units side by side instead
            units = replace(units, separable=False)
    return Task(replace(task.plan, units=units), task.data) if units else task


def for_estimating(task: Task, by: Any, unknowns: list[Unknown]) -> Task:
    """One trajectory gains nothing from units, though a wrong `by` is still told."""
    if not task.stochastic and not by:
        return task
    divided = with_units(task, by, {unknown.parameter for unknown in unknowns})
    return divided if task.stochastic else task


def for_searching(task: Task, by: Any, unknowns: list[Unknown]) -> Task:
    """Iterated filtering asks more of the units. Where nobody asked for them and they will not do, it goes jointly."""
    divided, names = for_estimating(task, by, unknowns), frozenset(unknown.parameter for unknown in unknowns)
    units, plan = divided.plan.units, divided.plan
    if units and units.separable and not names <= divided.part(0).plan.program.model.declarations.keys():
        divided = Task(replace(plan, units=replace(units, separable=False)), task.data)  # one label alone lacks it
    if divided.plan.units and not divided.plan.units.separable:
        try:
            _check_own_entries(divided, names)
            _ = derived(task.plan.program, divided.plan.units.axis, False, names).library
        except (ModelDataError, BuildError):
            if by:
                raise
            return Task(replace(task.plan, units=None), task.data)
    return divided


def axis_of(task: Task) -> Axis:
    return next(
        axis for axis in task.plan.program.model.strata if task.plan.units and axis.name == task.plan.units.axis
    )


def _check_own_entries(task: Task, names: frozenset[str]) -> None:
    """An entry is resampled with the label of its first index on the axis, so only that label's data move it."""
    units, axis = task.plan.units, axis_of(task)
    assert units
    model = without_zero_terms(task.plan.program.model, units.zeros)
    for parameter in (p for p in model.parameters if p.name in names and axis in p.domain.axes):
        if units.exact:
            reader = find_coupling(model, axis, units.of_label, frozenset([parameter.name])).coupled_by
        else:  # the block filter is an approximation anyway, and fails only if no unit reads its own entry
            reads = [
                (owner, reference.indices[parameter.domain.axes.index(axis)])
                for owner in all_declarations(model)
                for reference in references(*expressions_of(owner))
                if reference.name == parameter.name
            ]
            is_own = any(isinstance(at, Number) or own_index(o.domain, axis) in (None, at) for o, at in reads)
            reader = None if is_own or not reads else reads[0][0]
        if reader:
            hint = f"let the first {axis.name} index be that of the reader, or fit jointly with by=False (--by none)"
            raise ModelDataError(
                f"{quote(parameter.name)} cannot be estimated by {axis.name}, since one {axis.name} reads the entry "
                f"of another\n{reader.span.show(hint)}"
            )


def _choose_units(plan: Plan, by: Any, estimated: Iterable[str]) -> Units | None:
    """Without `by`, the largest observed axis whose labels are independent, if there is one."""
    model = plan.program.model
    if by is False or (by is None and not model.strata):
        return None
    if plan.is_random and plan.settings.method.name == "ode" and model.fixed_delays:
        if by is None:  # the solver's record of the past is one for all labels
            return None
        hint = "leave by out, or use euler_ode"
        raise ModelDataError(
            f"under ode, a model with a fixed delay cannot be filtered by unit\n{model.fixed_delays[0].span.show(hint)}"
        )
    zeros = frozenset(name for name, values in plan.sets.values.items() if not values.any()) - set(estimated)
    if by is None:
        observed = [
            axis for axis in model.strata if axis.size > 1 and any(axis in o.domain.axes for o in model.observations)
        ]
        for axis in sorted(observed, key=lambda axis: -axis.size):
            units, coupling = _units(plan, axis, np.arange(axis.size), zeros)
            if units.exact and not coupling.refusal:
                return units
        return None
    if not isinstance(by, str) and not (isinstance(by, Mapping) and len(by) == 1):
        raise DataError(f"{_FORMS}; not {quote(by)}")
    name, groups = (by, []) if isinstance(by, str) else next(iter(by.items()))
    axes = {axis.name: axis for axis in model.strata}
    if name not in axes:
        raise DataError(
            f"by names {quote(name)}, which is no axis; "
            f"{suggest(str(name), axes) if axes else 'the model has no strata'}"
        )
    units, coupling = _units(plan, axes[name], _read_groups(axes[name], groups), zeros)
    if coupling.refusal:
        owner, reason, hint = coupling.refusal
        raise ModelDataError(f"the model cannot be filtered by {name}, since {reason}\n{owner.span.show(hint)}")
    return units


def _read_groups(axis: Axis, groups: Any) -> Ints:
    """By label: its unit. Units are in the order of their first labels."""
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise DataError(f"{_FORMS}; not {quote(groups)}")
    firsts, seen, matcher = np.arange(axis.size), set(), Matcher(axis.labels)
    for group in groups:
        if isinstance(group, str) or not isinstance(group, Iterable):
            raise DataError(f"each group in by is a list of labels, as in [[{quote(group)}, ...]]")
        positions = []
        for label in group:
            if (position := axis.positions.get(str(label), matcher.position(str(label)))) is None:
                raise DataError(f"{quote(label)} is not a label of {axis.name}; {suggest(str(label), axis.labels)}")
            if position in seen:
                raise DataError(f"by names {quote(label)} twice; a label is in one group")
            seen.add(position)
            positions.append(position)
        firsts[positions] = min(positions, default=0)
    return np.unique(firsts, return_inverse=True)[1].astype(np.int64)


def _units(plan: Plan, axis: Axis, of_label: Ints, zeros: frozenset[str]) -> tuple[Units, Coupling]:
    memo, key = plan.program.memo, ("units", axis.name, of_label.tobytes(), zeros)
    if key not in memo:
        model: CheckedModel = without_zero_terms(plan.program.model, zeros)
        coupling, members = find_coupling(model, axis, of_label), [list[str]() for _ in range(of_label.max() + 1)]
        for label, unit in zip(axis.labels, of_label.tolist(), strict=True):
            members[unit].append(label)
        cause = coupling.coupled_by
        name = "" if cause is None else cause.span.text if isinstance(cause, Lag) else cause.whole_name
        separable = not name and len(members) == axis.size and is_separable(model, axis)
        memo[key] = (
            Units(axis.name, tuple(map(" + ".join, members)), of_label, coupling.owners, name, zeros, separable),
            coupling,
        )
    return memo[key]


def describe(units: Units) -> str:
    count = f"by {units.axis}, in {len(units):,} " + ("groups" if len(units) < len(units.of_label) else "units")
    if units.exact:
        return f"Filtered {count}, which is exact since nothing couples them."
    cause = quote(units.coupled_by)
    return f"Filtered {count}, with the block particle filter: an approximation, since {cause} couples them."
