"""Passes of iterated filtering in which every unit has a swarm of its own.

A swarm has a column for each of its unit's unknowns, and for each label a copy of every shared one, as in the iterated
block particle filter (Ionides, Ning and Wheeler). Between pieces a swarm is kept as its mean and covariance.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.errors import SimulationError
from compartc.infer.by_unit.unknowns import axis_of, labels_of_unknowns
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Worker
from compartc.infer.likelihood.filters import IMPOSSIBLE
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown
from compartc.run.arguments.data import Data
from compartc.run.arguments.numbers import stream
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.driver.filter import Filter, Perturbation
from compartc.run.plan.plan import Plan
from compartc.run.program import derived


@dataclass(frozen=True)
class Columns:
    """Unit by unit."""

    unknown: Ints
    label: Ints
    unit: Ints

    @classmethod
    def of(cls, task: Task, unknowns: list[Unknown]) -> "Columns":
        assert task.plan.units
        labels, everywhere = labels_of_unknowns(task, unknowns), np.arange(axis_of(task).size)
        own, shared = np.flatnonzero(labels >= 0), np.flatnonzero(labels < 0)
        unknown = np.append(own, np.repeat(shared, len(everywhere)))
        label = np.append(labels[own], np.tile(everywhere, len(shared)))
        order = np.argsort(task.plan.units.of_label[label], kind="stable")
        return cls(unknown[order], label[order], task.plan.units.of_label[label[order]])

    def within(self, units: range) -> slice:
        return slice(*np.searchsorted(self.unit, [units.start, units.stop]))

    def take(self, part: slice) -> "Columns":
        return Columns(self.unknown[part], self.label[part], self.unit[part])

    @cached_property
    def blocks(self) -> list[slice]:
        ends = np.append(np.flatnonzero(np.diff(self.unit, prepend=-1)), len(self.unit)).tolist()
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    def split(self, covariances: Floats) -> list[tuple[slice, Floats]]:
        """Each unit's columns, with its flattened covariance matrix."""
        sizes = [(block.stop - block.start) ** 2 for block in self.blocks]
        return list(zip(self.blocks, np.split(covariances, np.cumsum(sizes)[:-1]), strict=True))


def _separate_run(task: Task, unknowns: list[Unknown], columns: Columns) -> tuple[Plan, Data, list[int]]:
    separated, label, rows = task.separated, int(columns.label[0]), []
    plan, data = separated.unit(label)
    for unknown in (unknowns[n] for n in columns.unknown):
        offset = separated.offset_alone(unknown.parameter, unknown.offset, label)
        rows.append(plan.program.layout.slots[unknown.parameter].first + offset)
    return plan, data, rows


def _joint_run(task: Task, unknowns: list[Unknown], columns: Columns) -> tuple[Plan, Data, list[int]]:
    axis, names, values = axis_of(task), frozenset(u.parameter for u in unknowns), dict(task.plan.sets.values)
    program = derived(task.plan.program, axis.name, False, names)
    copied = {name for name in names if axis not in task.plan.program.model.declarations[name].domain.axes}
    values |= {name: np.repeat(values[name][..., None], axis.size, axis=-1) for name in copied}
    rows = []
    for unknown, label in zip((unknowns[n] for n in columns.unknown), columns.label.tolist(), strict=True):
        offset = unknown.offset * axis.size + label if unknown.parameter in copied else unknown.offset
        rows.append(program.layout.slots[unknown.parameter].first + offset)
    return replace(task.plan, program=program, sets=ParameterSets(values), perturbed=names), task.data, rows


def run_passes(
    worker: Worker,
    task: Task,
    unknowns: list[Unknown],
    columns: Columns,
    swarms: Result,
    steps: Floats,
    cooling: Floats,
    particles: int,
    seed: int,
) -> Result:
    """One pass for each of `cooling`, from `swarms`: the columns' "means", and their blocks' "covariances" end to end.

    Also gives, by pass, the "averages" of the swarms over the times, and the "logliks".
    """
    assert task.plan.units
    separable, times, generator = task.plan.units.separable, len(task.data.times), np.random.default_rng(seed)
    covariances = [covariance for _, covariance in columns.split(swarms["covariances"])]
    result = {
        "means": np.empty(len(steps)),
        "averages": np.empty((len(cooling), len(steps))),
        "logliks": np.zeros(len(cooling)),
    }
    ended: list[Floats] = []
    worker.fraction = lambda: len(ended) / len(covariances)
    for run in [[n] for n in range(len(covariances))] if separable else [list(range(len(covariances)))]:
        part = slice(columns.blocks[run[0]].start, columns.blocks[run[-1]].stop)
        own = columns.take(part)
        plan, data, rows = (_separate_run if separable else _joint_run)(task, unknowns, own)
        listed = [unknowns[n] for n in own.unknown]
        estimated = [
            {"row": row, "initial_only": u.initial_only, "low": u.scale.low, "high": u.scale.high, "sd": float(step)}
            for u, row, step in zip(listed, rows, steps[part], strict=True)
        ]
        initial, units = np.array([unknown.initial_only for unknown in listed]), () if separable else own.unit.tolist()
        swarm = swarms["means"][part, None] + np.vstack([_scatter(covariances[n], particles, generator) for n in run])
        running = Filter(plan, data, particles, worker.threads, len(rows))
        for n, factor in enumerate(cooling):
            perturbation = Perturbation(estimated, swarm, np.full(times, factor), units)
            try:
                done = running.run(stream(seed, run[0], n), means=True, forgiving=True, perturbation=perturbation)
            except SimulationError as error:
                raise task.separated.located(error, int(own.label[0])) if separable else error from None
            assert done.population is not None and done.means is not None
            swarm, means = done.population[-len(rows) :], done.means[:, -len(rows) :]
            average = np.where(np.isnan(means), swarm.mean(axis=1), means).mean(axis=0)
            # Long after the start an initial value has one survivor, picked by chance. Its average is steadier.
            swarm[initial] += (average - swarm.mean(axis=1))[initial, None]
            result["averages"][n, part] = average
            result["logliks"][n] += np.maximum(done.unit_loglik, IMPOSSIBLE).sum()
        result["means"][part] = swarm.mean(axis=1)
        ended += [np.atleast_2d(np.cov(swarm[block], bias=True)).ravel() for block in own.blocks]
    return result | {"covariances": np.concatenate(ended)}


def _scatter(covariance: Floats, particles: int, generator: np.random.Generator) -> Floats:
    size = round(len(covariance) ** 0.5)
    spreads = np.sqrt(covariance[:: size + 1]) + 1e-300  # so that small unknowns keep their digits beside large ones
    values, vectors = np.linalg.eigh(covariance.reshape(size, size) / spreads / spreads[:, None])
    noise = generator.standard_normal((size, particles))
    return np.asarray(
        spreads[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ (noise - noise.mean(axis=1, keepdims=True))
    )
