"""From `by` to the units of a filter."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.axes import Axis
from compartc.common.errors import DataError, ModelDataError, quote, suggest
from compartc.ir.model import CheckedModel, Lag
from compartc.run.plan.plan import Plan
from compartc.run.plan.units import Units
from compartc.tables.labels import Matcher
from compartc.units.coupling import Coupling, find_coupling
from compartc.units.one_unit import is_separable
from compartc.units.rewriting import without_zero_terms

_FORMS = 'by is an axis, as in "town"; groups of its labels, as in {"town": [["A", "B"]]}; or False'


def choose_units(plan: Plan, by: Any, estimated: Iterable[str]) -> Units | None:
    """Without `by`, the largest observed axis whose labels are independent, if there is one."""
    model = plan.program.model
    if by is False or (by is None and not model.strata):
        return None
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
        name = (
            ""
            if cause is None
            else cause.span.text
            if isinstance(cause, Lag)
            else getattr(cause, "whole_name", cause.name)
        )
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
