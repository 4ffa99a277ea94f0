"""What a fit by unit says of its estimate."""

import numpy as np

from compartc.common.errors import listing
from compartc.infer.by_unit.search import UnitSearches
from compartc.infer.by_unit.unknowns import axis_of, labels_of_unknowns
from compartc.infer.fit.verdict import Verdict
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.units import describe
from compartc.infer.likelihood.unknowns import Unknown


def judge_units(searches: UnitSearches) -> Verdict:
    units, near = searches.task.plan.units, searches.near_best
    assert units and near is not None and searches.widths and searches.refined is not None
    verdict, starts = Verdict(notes=[describe(units)]), len(near)
    if flat := searches.names(searches.widths.flat):
        verdict.warnings.append(
            f"the likelihood is flat in {flat}, so the estimate is arbitrary. Fix what the data say nothing about"
        )
    if unclear := searches.names(searches.widths.unclear):
        verdict.notes.append(f"Monte Carlo error hides whether the likelihood is flat in {unclear}.")
    agree = near.sum(axis=0) >= max(2, starts / 2)
    verdict.peak = bool(agree.all()) and not flat
    if near.shape[1] > 1:
        verdict.notes.append("Each unit's estimate is from its own best start.")
    if searches.refined.any() and near.shape[1] == 1:
        verdict.notes.append("The estimate is the best start's end, refined on the likelihood of plain filters.")
    elif searches.refined.any():
        verdict.notes.append(f"An evolution strategy then refined the estimates of {searches.refined.sum():,} units.")
    if starts == 1:
        verdict.notes.append("With one start there is no telling whether this is the highest maximum.")
    elif agree.all():
        verdict.notes.append("The starts agree, as far as Monte Carlo error can tell.")
    else:
        where = f" in {listing(units.names[n] for n in np.flatnonzero(~agree))}" if near.shape[1] > 1 else ""
        verdict.notes.append(
            f"The starts do not agree{where}. Fit again from this estimate, or with more iterations or particles."
        )
    if len(stayed := np.flatnonzero(~near.any(axis=0) & ~searches.refined)):
        where = f" in {listing(units.names[n] for n in stayed)}" if near.shape[1] > 1 else ""
        verdict.notes.append(
            f"Every search ended below the first start{where}, so that is the estimate. Try a smaller step_size."
        )
    return verdict


def table_by_unit(task: Task, unknowns: list[Unknown]) -> list[str]:
    """The shared estimates, and then a row for each label."""
    import pandas

    axis, lines = axis_of(task), []
    columns: dict[str, dict[str, float]] = {}
    for unknown, label in zip(unknowns, labels_of_unknowns(task, unknowns).tolist(), strict=True):
        value, domain = (
            unknown.value_in(task.plan.sets)[0],
            task.plan.program.model.declarations[unknown.parameter].domain,
        )
        if label < 0:
            lines.append(f"  {unknown.name}  {value:.6g}")
            continue
        others = [
            a.labels[at] for a, at in zip(domain.axes, np.unravel_index(unknown.offset, domain.shape), strict=True)
        ]
        del others[domain.axes.index(axis)]
        columns.setdefault(unknown.parameter + f"[{','.join(others)}]" * bool(others), {})[axis.labels[label]] = value
    return lines + [pandas.DataFrame(columns).to_string(float_format="{:.4g}".format, max_rows=40, na_rep="")] * bool(
        columns
    )
