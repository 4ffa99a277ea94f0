"""Whether a job that estimates parameters goes by unit."""

from dataclasses import replace

from compartc.common.errors import BuildError, ModelDataError, quote
from compartc.infer.by_unit.unknowns import axis_of
from compartc.infer.likelihood.task import Task, with_units
from compartc.infer.likelihood.unknowns import Unknown
from compartc.ir.expressions import Number, references
from compartc.ir.model import expressions_of
from compartc.run.arguments.options import Options
from compartc.run.program import derived
from compartc.units.coupling import find_coupling
from compartc.units.rewriting import all_declarations, own_index, without_zero_terms


def for_estimating(task: Task, options: Options, unknowns: list[Unknown]) -> Task:
    """One trajectory gains nothing from units, though a wrong `by` is still told."""
    if not task.stochastic and not options.by:
        return task
    divided = with_units(task, options, {unknown.parameter for unknown in unknowns})
    return divided if task.stochastic else task


def for_searching(task: Task, options: Options, unknowns: list[Unknown]) -> Task:
    """Iterated filtering asks more of the units. Where nobody asked for them and they will not do, it goes jointly."""
    divided, names = for_estimating(task, options, unknowns), frozenset(unknown.parameter for unknown in unknowns)
    if divided.plan.units and not divided.plan.units.separable:
        try:
            _check_own_entries(divided, names)
            _ = derived(task.plan.program, divided.plan.units.axis, False, names).library
        except (ModelDataError, BuildError):
            if options.by:
                raise
            return Task(replace(task.plan, units=None), task.data)
    return divided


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
