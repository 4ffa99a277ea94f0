"""The likelihood given the values of the random quantities, which are then unknowns like any other."""

import math
from dataclasses import replace

import numpy as np

from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Scale, Unknown
from compartc.ir.model import Draw, Random


def given_random_values(task: Task, unknowns: list[Unknown]) -> Surface:
    """They follow `unknowns`. Each has for its offset its place among the values that a run is given."""
    plan = replace(task.plan, randoms_given=True, units=None)
    layout, due, show = plan.program.layout, plan.schedule.redraws, plan.program.model.time.clock.show
    by_row = {layout.slots[random.name].first: random for random in layout.model.randoms}
    draws: list[tuple[Random, Draw | None, str]] = [(random, random.initial, "") for random in by_row.values()]
    for row, time in zip(due.columns.tolist(), np.repeat(plan.schedule.times, np.diff(due.starts)), strict=True):
        draws.append((by_row[row], by_row[row].redraw, f" at {show(time)}"))
    values, first = [], 0
    for random, draw, when in draws:
        assert draw
        scale = Scale(
            -math.inf if draw.distribution.signed else 0.0, 1.0 if draw.distribution.name == "beta" else math.inf
        )
        for offset in random.domain.offsets.tolist():
            values.append(
                Unknown(random.domain.entry_name(random.name, offset) + when, random.name, first + offset, scale, False)
            )
        first += random.domain.size
    return Surface(Task(plan, task.data), [*unknowns, *values])


def with_random_draws(task: Task) -> Task:
    return Task(replace(task.plan, randoms_given=False), task.data) if task.plan.randoms_given else task
