"""The settings of a search for the maximum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartc.codegen.layout import Store
from compartc.common import limits
from compartc.common.arrays import Floats, Ints
from compartc.common.cache import fingerprint
from compartc.common.errors import DataError, SimulationError, quote, suggest
from compartc.common.threads import NO_PROGRESS
from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown
from compartc.run.arguments.numbers import positive, whole
from compartc.run.arguments.parameters import read_parameters
from compartc.run.driver.filter import MOST_PARTICLES
from compartc.run.driver.trajectories import Run

INITIAL_STEP = 0.2  # of a parameter that only sets the initial state, which is perturbed once in a pass
LAST_COOLING = 0.1  # by default steps shrink to this share of their size
EVALUATION_FACTOR = 5  # a likelihood that is reported takes this many times the search's particles
FEWEST_PARTICLES = 200


@dataclass(frozen=True)
class Search:
    """Arrays are by unknown, and on the scale of the search."""

    lengths: Floats  # the distance that steps and scatter are shares of
    spreads: Floats  # the same or longer, for starts that an optimiser can bring back from afar
    errors: Floats  # the standard error with the others held, or infinity
    noise: Floats  # by unit: the standard deviation of its log likelihood, with the search's particles
    steps: Floats
    given: NDArray[np.bool_]  # which steps are the user's
    particles: int
    iterations: int
    cooling: float | None  # what is left of each step after 50 iterations, if the user says
    replicates: int
    starts: Floats | int  # the user's, as (starts, unknowns), or how many to choose

    @property
    def count(self) -> int:
        return self.starts if isinstance(self.starts, int) else len(self.starts)

    @property
    def evaluation_particles(self) -> int:
        return min(self.particles * EVALUATION_FACTOR, MOST_PARTICLES)

    @property
    def for_one_start(self) -> "Search":
        """Without the limits that one start need not know, so that raising them does not repeat its work."""
        return replace(self, starts=1, replicates=1)

    def particles_at(self, share: float) -> int:
        """For the many filters that need only be rough."""
        return min(max(int(self.particles * share), FEWEST_PARTICLES), self.particles)

    def cooled(self, iterations: Floats) -> Floats:
        """The share of each step that is left after so many."""
        return (
            LAST_COOLING ** (iterations / self.iterations)
            if self.cooling is None
            else self.cooling ** (iterations / 50)
        )

    def first_start(self, surface: Surface) -> Floats:
        return surface.scale.to_search(surface.values) if isinstance(self.starts, int) else self.starts[0]

    def identity(self, surface: Surface) -> dict[str, Any]:
        return {
            "estimate": surface.names,
            "particles": self.particles,
            "cooling": self.cooling,
            "step_size": self.steps.tolist(),
            "choice of step_size": self.given.tolist(),
            "starts": None if isinstance(self.starts, int) else fingerprint(self.starts),
        }

    @property
    def limits(self) -> dict[str, int]:
        return {"iterations": self.iterations, "replicates": self.replicates, "starts": self.count}


def read_search(
    surface: Surface, particles: Any, iterations: Any, starts: Any, step_size: Any, cooling: Any, replicates: Any
) -> Search:
    """The lengths are first guesses, for the likelihood to correct."""
    task, unknowns = surface.task, surface.unknowns
    if surface.noisy:
        _check_can_be_perturbed(task, unknowns)
    lengths = surface.scale.guess_length(surface.values)
    steps, given = lengths * step_shares(surface), np.zeros(len(unknowns), bool)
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
    if cooling is not None and (cooling := positive("cooling", cooling)) > 1:
        raise DataError(
            f"cooling is the share of each step that is left after 50 iterations, so at most 1, not {cooling:g}"
        )
    counts = whole("particles", particles, most=MOST_PARTICLES), whole("iterations", iterations, most=10**6)
    rest = whole("replicates", replicates, most=10**5), _read_starts(task, unknowns, starts)
    return Search(
        lengths, lengths, np.full(len(steps), np.inf), np.zeros(surface.units), steps, given, *counts, cooling, *rest
    )


def perturbations(surface: Surface) -> Ints:
    """Of each unknown, in one pass of iterated filtering."""
    return np.where([unknown.initial_only for unknown in surface.unknowns], 1, len(surface.task.data.times))


def step_shares(surface: Surface) -> Floats:
    """Of a length, in one step of iterated filtering. A pass wanders about as far whatever the length of the data."""
    regular = min(0.05, 0.35 / np.sqrt(len(surface.task.data.times)))
    return np.array([INITIAL_STEP if unknown.initial_only else regular for unknown in surface.unknowns])


def _check_can_be_perturbed(task: Task, unknowns: list[Unknown]) -> None:
    program = task.plan.program
    timing = program.model.names_used(*(part for event in program.model.events for part in event.timing))
    for name in (unknown.parameter for unknown in unknowns):
        others = "profile it, or " + ("sample it" if program.model.randoms else "fit it under a deterministic method")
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


def _read_starts(task: Task, unknowns: list[Unknown], starts: Any) -> Floats | int:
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


def try_out(surface: Surface, search: Search) -> None:
    """A search forgives faults, so one that every particle would meet must show before it."""
    nearby = surface.at(surface.scale.to_natural(search.first_start(surface) + 1e-3 * np.pi * search.lengths)).first(1)
    try:
        Run(replace(nearby.plan, units=None), 1, 0, [], 1, nearby.data).arrays(0, 1, lambda _: NO_PROGRESS)
    except SimulationError as error:
        raise SimulationError(f"the search cannot begin, because next to its first start {error}") from None
