"""Passes of iterated filtering (IF2; Ionides, Nguyen, Atchade, Stoev and King 2015, PNAS 112:719).

Every unit has a swarm of its own, with a column for each of its unknowns and for each label a copy of every shared one,
as in the iterated block particle filter (Ionides, Ning and Wheeler). Between pieces a swarm is kept as its mean and
covariance.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.jobs.pieces import Result, Worker
from compartc.infer.likelihood.parts import Part
from compartc.infer.likelihood.surface import IMPOSSIBLE, Surface
from compartc.infer.likelihood.units import axis_of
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

    def within(self, units: slice) -> slice:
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


def _perturbed(surface: Surface, part: Part, columns: Columns) -> tuple[Plan, list[int]]:
    """The plan that perturbs these columns, and the row of each in it."""
    plan, names = part.plan, frozenset(unknown.parameter for unknown in surface.unknowns)
    listed = [surface.unknowns[n] for n in columns.unknown]
    offsets = np.array([part.offset(unknown.parameter, unknown.offset) for unknown in listed])
    if plan.units:
        axis, values = axis_of(surface.task), dict(plan.sets.values)
        copied = {name for name in names if axis not in plan.program.model.declarations[name].domain.axes}
        values |= {name: np.repeat(values[name][..., None], axis.size, axis=-1) for name in copied}
        offsets = np.where(surface.owners[columns.unknown] < 0, offsets * axis.size + columns.label, offsets)
        plan = replace(plan, program=derived(plan.program, axis.name, False, names), sets=ParameterSets(values))
    slots = plan.program.layout.slots
    rows = [slots[unknown.parameter].first + int(offset) for unknown, offset in zip(listed, offsets, strict=True)]
    return replace(plan, perturbed=names), rows


def run_passes(
    worker: Worker,
    surface: Surface,
    parts: range,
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
    times, generator = len(surface.task.data.times), np.random.default_rng(seed)
    before, ended = columns.split(swarms["covariances"]), list[Floats]()
    means, averages, logliks = np.empty(len(steps)), np.empty((len(cooling), len(steps))), np.zeros(len(cooling))
    worker.fraction = lambda: len(ended) / len(before)
    for number in parts:
        part = surface.task.part(number)
        if not len((own := columns.take(span := columns.within(part.units))).unknown):
            continue
        (plan, rows), listed = _perturbed(surface, part, own), [surface.unknowns[n] for n in own.unknown]
        estimated = [
            {"row": row, "initial_only": u.initial_only, "low": u.scale.low, "high": u.scale.high, "sd": float(step)}
            for u, row, step in zip(listed, rows, steps[span], strict=True)
        ]
        initial, units = np.array([u.initial_only for u in listed]), (own.unit - part.units.start).tolist()
        covariances = [covariance for _, covariance in before[len(ended) :][: len(own.blocks)]]
        swarm = swarms["means"][span, None] + np.vstack([_scatter(c, particles, generator) for c in covariances])
        running = Filter(plan, part.data, particles, worker.threads, len(rows))
        for n, factor in enumerate(cooling):
            perturbation = Perturbation(estimated, swarm, np.full(times, factor), units)
            with part.naming_faults():
                done = running.run(stream(seed, number, n), means=True, forgiving=True, perturbation=perturbation)
            assert done.population is not None and done.means is not None
            swarm, filtered = done.population[-len(rows) :], done.means[:, -len(rows) :]
            averages[n, span] = np.where(np.isnan(filtered), swarm.mean(axis=1), filtered).mean(axis=0)
            # Long after the start an initial value has one survivor, picked by chance. Its average is steadier.
            swarm[initial] += (averages[n, span] - swarm.mean(axis=1))[initial, None]
            logliks[n] += np.maximum(done.unit_loglik, IMPOSSIBLE).sum()
        means[span] = swarm.mean(axis=1)
        ended += [np.atleast_2d(np.cov(swarm[block], bias=True)).ravel() for block in own.blocks]
    return {"means": means, "covariances": np.concatenate(ended), "averages": averages, "logliks": logliks}


def _scatter(covariance: Floats, particles: int, generator: np.random.Generator) -> Floats:
    size = round(len(covariance) ** 0.5)
    spreads = np.sqrt(covariance[:: size + 1]) + 1e-300  # so that small unknowns keep their digits beside large ones
    values, vectors = np.linalg.eigh(covariance.reshape(size, size) / spreads / spreads[:, None])
    noise = generator.standard_normal((size, particles))
    return np.asarray(
        spreads[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ (noise - noise.mean(axis=1, keepdims=True))
    )
