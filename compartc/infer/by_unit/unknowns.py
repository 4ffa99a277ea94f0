"""Which unit each estimated entry belongs to."""

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.axes import Axis
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown
from compartc.units.coupling import find_coupling
from compartc.units.rewriting import without_zero_terms


def axis_of(task: Task) -> Axis:
    return next(
        axis for axis in task.plan.program.model.strata if task.plan.units and axis.name == task.plan.units.axis
    )


def labels_of_unknowns(task: Task, unknowns: list[Unknown]) -> Ints:
    """The position on the axis, or -1 for one that is shared."""
    axis, declarations = axis_of(task), task.plan.program.model.declarations
    domains = [declarations[unknown.parameter].domain for unknown in unknowns]
    return np.array(
        [
            np.unravel_index(u.offset, d.shape)[d.axes.index(axis)] if axis in d.axes else -1
            for u, d in zip(unknowns, domains, strict=True)
        ],
        np.int64,
    )


def units_of(task: Task, unknowns: list[Unknown]) -> Ints:
    assert task.plan.units
    labels = labels_of_unknowns(task, unknowns)
    return np.where(labels < 0, -1, task.plan.units.of_label[labels])


def are_separate_problems(task: Task, unknowns: list[Unknown]) -> bool:
    """Whether each unit's likelihood depends on its own unknowns alone."""
    units = task.plan.units
    if not units or not units.exact or (labels_of_unknowns(task, unknowns) < 0).any():
        return False
    if units.separable:
        return True
    model = without_zero_terms(task.plan.program.model, units.zeros)
    return not find_coupling(model, axis_of(task), units.of_label, frozenset(u.parameter for u in unknowns)).coupled_by
