"""The settings of a search for the maximum, and where it starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartc.codegen.layout import Store
from compartc.common import limits
from compartc.common.arrays import Floats
from compartc.common.errors import DataError, SimulationError, quote, suggest
from compartc.infer.likelihood.task import Task, fingerprint
from compartc.infer.likelihood.unknowns import Unknown, to_natural, with_values
from compartc.run.arguments.numbers import positive, whole
from compartc.run.arguments.parameters import read_parameters
from compartc.run.driver.filter import MOST_PARTICLES
from compartc.run.driver.trajectories import Run
from compartc.run.threads import NO_PROGRESS

START_SPREAD = 0.5  # of further starts about the first, in units
INITIAL_STEP = 0.2  # of a parameter that only sets the initial state, which is perturbed once in a pass
LAST_COOLING = 0.1  # by default steps shrink to this share of their size
RANKING_REPLICATES = 4
_FEWEST_PARTICLES = 200
EVALUATION_FACTOR = 5  # a likelihood that is reported takes this many times the search's particles


@dataclass(frozen=True)
class Search:
    unknowns: list[Unknown]
    units: Floats  # the distance on the scale of the search that steps and scatter are shares of
    spreads: Floats  # the same or longer, for starts that an optimiser can bring back from afar
    steps: Floats
    given: NDArray[np.bool_]  # which steps are the user's
    particles: int
    iterations: int
    cooling: float  # what is left of each step after 50 iterations
    replicates: int

    @property
    def evaluation_particles(self) -> int:
        return min(self.particles * EVALUATION_FACTOR, MOST_PARTICLES)

    def fewer_particles(self, divisor: int) -> int:
        """For the many filters that need only be rough."""
        return max(self.particles // divisor, min(self.particles, _FEWEST_PARTICLES))

    def rescaled(self, units: Floats, spreads: Floats) -> "Search":
        steps = np.where(self.given, self.steps, self.steps / self.units * units)
        return replace(self, units=units, spreads=spreads, steps=steps)

    def identity(self, starts: Floats | int) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in ("particles", "iterations", "cooling", "replicates")}
        given = starts if isinstance(starts, int) else fingerprint(starts)
        return settings | {
            "estimate": [u.name for u in self.unknowns],
            "step_size": self.steps.tolist(),
            "choice of step_size": self.given.tolist(),
            "starts": given,
        }


def plan_search(
    task: Task,
    unknowns: list[Unknown],
    particles: Any,
    iterations: Any,
    step_size: Any,
    cooling: Any,
    replicates: Any,
) -> Search:
    """The units are first guesses, for the likelihood to correct."""
    if task.stochastic:
        _check_can_be_perturbed(task, unknowns)
    units = np.array([u.scale.guess_unit(u.value_in(task.plan.sets)[0]) for u in unknowns], float)
    # A pass wanders about as far whatever the length of the data.
    regular = min(0.05, 0.35 / np.sqrt(len(task.data.times)))
    steps = units * [INITIAL_STEP if unknown.initial_only else regular for unknown in unknowns]
    given = np.zeros(len(unknowns), bool)
    if step_size is not None:
        for name, size in (
            step_size if isinstance(step_size, Mapping) else {u.name: step_size for u in unknowns}
        ).items():
            if not (chosen := [i for i, u in enumerate(unknowns) if name in (u.name, u.parameter)]):
                raise DataError(
                    f"step_size names {quote(name)}, which is not estimated; "
                    f"{suggest(str(name), [u.name for u in unknowns])}"
                )
            steps[chosen], given[chosen] = positive("step_size", size), True
    iterations = whole("iterations", iterations, most=10**6)
    cooling = LAST_COOLING ** (50 / iterations) if cooling is None else positive("cooling", cooling)
    if cooling > 1:
        raise DataError(
            f"cooling is the share of each step that is left after 50 iterations, so at most 1, not {cooling:g}"
        )
    particles, replicates = (
        whole("particles", particles, most=MOST_PARTICLES),
        whole("replicates", replicates, most=10**5),
    )
    return Search(unknowns, units, units, steps, given, particles, iterations, cooling, replicates)


def _check_can_be_perturbed(task: Task, unknowns: list[Unknown]) -> None:
    program = task.plan.program
    timing = program.model.names_used(*(part for event in program.model.events for part in event.timing))
    for name in (unknown.parameter for unknown in unknowns):
        others = "profile it, or fit it under a deterministic method"
        if name in timing:
            raise DataError(
                f"{quote(name)} sets the time of an event, which the particles of iterated filtering share; to "
                f"estimate it, write the event with 'when: t >= {name}', or {others}"
            )
        if name in program.model.timing_names:
            raise DataError(
                f"{quote(name)} sets a fixed delay, which the particles of iterated filtering share; {others}"
            )
        if program.layout.slots[name].store is Store.MATRIX and not task.plan.units:
            raise DataError(
                f"{quote(name)} has several axes and over {limits.VARYING_MATRIX_ENTRIES} entries, which particles "
                "share; estimate a parameter that scales it"
            )


def read_starts(task: Task, unknowns: list[Unknown], starts: Any) -> Floats | int:
    """A number of starts, or a table's rows as (starts, unknowns) on the scale of the search."""
    counted = isinstance(starts, int | float | np.number)
    sets = task.plan.sets if counted else read_parameters(task.plan.program.model, starts, base=task.plan.sets)
    x = (
        np.array([unknown.scale.to_search(unknown.value_in(sets)) for unknown in unknowns])
        .reshape(len(unknowns), sets.count)
        .T
    )
    if not np.isfinite(x).all():
        row, column = np.argwhere(~np.isfinite(x))[0]
        unknown = unknowns[column]
        raise DataError(
            f"{unknown.name} starts at {unknown.value_in(sets)[row]:g}, the end of its range, where a search cannot "
            "move; start it inside"
        )
    estimated = {unknown.parameter for unknown in unknowns}
    for name, values in sets.values.items():
        if name not in estimated and (values != task.plan.sets.values[name]).any():
            raise DataError(f"starts gives {quote(name)}, which is not estimated; fix it in params, or estimate it")
    return whole("starts", starts, most=10**5) if counted else x


def is_matched(number: int) -> bool:
    """Of starts that we scatter ourselves, every second one is first matched to the deterministic model."""
    return number % 2 == 1


def spread_starts(task: Task, search: Search, starts: Floats | int, seed: int) -> Floats:
    """The given values, and the other starts scattered about them."""
    if not isinstance(starts, int):
        return starts
    centre = np.array([unknown.scale.to_search(unknown.value_in(task.plan.sets)[0]) for unknown in search.unknowns])
    scatter = np.random.default_rng(seed).normal(0, START_SPREAD, (starts, len(centre)))
    scatter *= [search.spreads if is_matched(n) or not task.stochastic else search.units for n in range(starts)]
    scatter[0] = 0
    return centre + scatter


def try_out(task: Task, search: Search, start: Floats) -> None:
    """A search forgives faults, so one that every particle would meet must show before it."""
    nearby = to_natural(search.unknowns, start + 1e-3 * np.pi * search.units)
    plan = replace(
        task.plan, sets=with_values(task.plan.sets, search.unknowns, nearby), times=task.plan.times[:1], units=None
    )
    try:
        Run(plan, 1, 0, [], 1, task.data.first(1)).arrays(0, 1, lambda _: NO_PROGRESS)
    except SimulationError as error:
        raise SimulationError(f"the search cannot begin, because next to its first start {error}") from None
