"""The compiled pieces one at a time, for algorithms of the user's own."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import Axis
from compartc.common.errors import DataError, listing, quote, suggest
from compartc.common.memory import check_memory
from compartc.common.threads import NO_PROGRESS
from compartc.run.arguments.data import default_data
from compartc.run.arguments.inputs import read_inputs
from compartc.run.arguments.method import check_step
from compartc.run.arguments.numbers import positive, read_seed, stream
from compartc.run.arguments.observed import observed_row
from compartc.run.arguments.parameters import ParameterSets, read_parameters
from compartc.run.driver.faults import warn_of_cutbacks
from compartc.run.driver.recording import Recorded, raw_rows, recordable, state_totals
from compartc.run.driver.trajectories import Run
from compartc.run.plan.plan import Plan
from compartc.run.plan.schedule import Origin, read_times
from compartc.run.results.simulation import NotRecorded
from compartc.tables.labelled import read_labelled


@dataclass(frozen=True, repr=False, eq=False)
class Particles:
    """A set of model states at one time, as `Model.rinit` gives them, with their parameters and settings.

    `particles[name]` is a copy of a compartment, variable or accumulator, with an axis for the particles and then one
    for each axis of strata. `len(particles)` is their number. Nothing changes a set in place: each method gives a new
    one.

    Attributes:
        time: The time that the particles have reached.

    Examples:
        >>> model = compartc.load("models/consett_sir.yaml")
        >>> particles = model.rinit(100, seed=1)
        >>> particles["S"].shape
        (100,)
    """

    _plan: Plan
    _states: Floats  # (state rows, particles)
    _origin: Origin
    _seed: int
    _calls: Iterator[int]  # shared with all that descend from it, so that no two calls draw the same numbers
    _threads: int

    @property
    def time(self) -> float:
        """The time that the particles have reached, as a number in the model's unit of time."""
        return self._origin.time

    def __len__(self) -> int:
        return self._states.shape[1]

    def keys(self) -> list[str]:
        """Lists the compartments, variables and accumulators.

        Returns:
            The names that `particles[name]` takes.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> particles = model.rinit(100, seed=1)
            >>> particles.keys()
            ['S', 'I', 'R', 'H']
        """
        return [name for name, item in recordable(self._plan.program).items() if item.kind == "state"]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, name: str) -> Floats:
        """A compartment, variable or accumulator: (particles), then one axis for each stratum.

        It is a copy, so editing it changes nothing; `replace` gives particles with other values.
        """
        if name not in self.keys():
            raise NotRecorded(f"particles have no state {quote(name)}; {suggest(str(name), self.keys())}")
        shape = self._plan.program.model.declarations[name].domain.shape
        return state_totals(self._plan, self._states, [name])[name].T.reshape(len(self), *shape)

    def replace(self, /, **states: Any) -> Particles:
        """Gives the same particles with other values for some states.

        In a compartment with stages, a total that changes goes to the first stage, as with an event's `set`. A
        compartment with a fixed stay cannot be changed.

        Args:
            **states: The new values, by name. Each is one number, one for each stratum, or an array shaped like
                `particles[name]`.

        Returns:
            New particles with these values.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> particles = model.rinit(100, seed=1)
            >>> particles.replace(I=5)["I"][:3].tolist()
            [5.0, 5.0, 5.0]
        """
        model, rows = self._plan.program.model, self._states.copy()
        for name, given in states.items():
            before, axes = self[name], model.declarations[name].domain.axes
            if not hasattr(given, "items") and np.shape(given) == before.shape:
                axes = (Axis("particle", len(self)), *axes)
            values = np.broadcast_to(read_labelled(given, name, axes, subject=f"the state {name}"), before.shape)
            counted = name in model.compartment
            if any(flow.delay and flow.sources[0].place.name == name for flow in model.flows):
                raise DataError(
                    f"{name} has an exit with 'after', so its members have times of arrival; change it by an event"
                )
            whole = counted and self._plan.settings.method.whole
            if not np.isfinite(values).all() or (counted and (values < 0).any()) or (whole and (values % 1).any()):
                needs = "whole numbers of at least 0" if whole else "finite numbers" + " of at least 0" * counted
                raise DataError(f"the state {name} takes {needs}, for every particle and stratum")
            slot = self._plan.program.layout.slots[model.compartment[name].name if counted else name]
            totals, changed = values.reshape(len(self), -1).T, (values != before).reshape(len(self), -1).T
            stages = rows[slot.rows].reshape(len(totals), -1, len(self))
            stages *= ~changed[:, None]
            stages[:, 0] += totals * changed
        return replace(self, _states=rows)

    def resample(self, indices: Any) -> Particles:
        """Picks particles by their positions, as the resampling step of a particle filter does.

        Args:
            indices: A list or flat array of integer positions, counted from 0. They may repeat.

        Returns:
            New particles, one for each position, each with the parameters that it had.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> particles = model.rinit(100, seed=1)
            >>> len(particles.resample([0, 0, 7]))
            3
        """
        try:
            picked = np.asarray(indices)
        except ValueError:
            picked = np.zeros((0, 0))
        if picked.ndim != 1 or not len(picked) or picked.dtype.kind not in "iu":
            raise DataError(
                f"resample takes a flat array of one or more integers, not {picked.dtype} of shape {picked.shape}"
            )
        if picked.min() < 0 or picked.max() >= len(self):
            raise DataError(
                f"resample takes positions from 0 to {len(self) - 1}, and was given {picked.min()} to {picked.max()}"
            )
        sets = self._plan.sets
        if sets.count > 1:
            rows = picked.astype(np.int64) // (len(self) // sets.count)
            sets = ParameterSets({name: v[rows] if len(v) > 1 else v for name, v in sets.values.items()}, len(rows))
        return replace(
            self, _plan=replace(self._plan, sets=sets), _states=np.ascontiguousarray(self._states[:, picked])
        )

    def __repr__(self) -> str:
        return (
            f"<{len(self)} particles of {self._plan.program.model.name} at time {self.time:g}: {listing(self.keys())}>"
        )


def initial_particles(plan: Plan, count: int, seed: int, threads: int) -> Particles:
    check_memory(plan.program.layout.states * count, "the particles", "use fewer")
    run = Run(replace(plan, carries_on=True), count, stream(seed, "rinit"), [], threads, keeps_end=True)
    run.arrays(0, count, lambda _: NO_PROGRESS)
    warn_of_cutbacks(plan, run.cutbacks)
    assert run.end is not None
    return Particles(run.plan, run.end, run.plan.end(at_output=False), seed, itertools.count(), threads)


def _prepare(particles: Particles, time: float, params: Any, seed: Any, record: list[Recorded]) -> Run:
    plan = particles._plan
    if params is not None:
        plan = replace(plan, sets=read_parameters(plan.program.model, params, base=plan.sets))
        if plan.sets.count not in (1, len(particles), particles._plan.sets.count):
            raise DataError(
                f"params has {plan.sets.count} rows for {len(particles)} particles; give one, or one for each"
            )
    key = stream(particles._seed, "call", next(particles._calls)) if seed is None else stream(read_seed(seed), "call")
    return Run(
        replace(plan, times=np.array([time]), origin=particles._origin), len(particles), key, record, particles._threads
    )


def advance(particles: Particles, time: Any, params: Any, seed: Any, *, is_output: bool) -> Particles:
    times = read_times(particles._plan.program.model, time, particles.time)
    if len(times) != 1:
        raise DataError(f"rprocess takes one time, not {len(times)}")
    run = replace(_prepare(particles, times[0], params, seed, []), keeps_end=True)
    run.arrays(0, len(particles), lambda _: NO_PROGRESS, start=particles._states)
    assert run.end is not None
    warn_of_cutbacks(run.plan, run.cutbacks)
    return replace(particles, _plan=run.plan, _states=run.end, _origin=run.plan.end(at_output=is_output))


def one_step(particles: Particles, dt: Any, params: Any, seed: Any) -> Particles:
    settings = particles._plan.settings
    length = settings.dt if dt is None else positive("dt", dt)
    check_step(particles._plan.program.model, length)
    # Adding the step to a large time can round it up by more than the schedule's slack.
    stepping = replace(
        particles._plan,
        settings=replace(
            settings,
            dt=length * (1 + 1e-6)
            if settings.method.euler and not particles._plan.program.model.discrete_part
            else length,
        ),
    )
    moved = advance(replace(particles, _plan=stepping), particles.time + length, params, seed, is_output=False)
    return replace(moved, _plan=replace(moved._plan, settings=settings))


def draw_observations(particles: Particles, params: Any, seed: Any, inputs: Any) -> dict[str, Floats]:
    record = [item for item in recordable(particles._plan.program).values() if item.kind == "observation"]
    run = _prepare(particles, particles.time, params, seed, record)
    program = run.plan.program
    data = default_data(program) if program.model.inputs else None
    run.inputs = read_inputs(program, inputs, run.plan.times, data, [item.name for item in record])
    arrays = run.arrays(0, len(particles), lambda _: NO_PROGRESS, start=particles._states)
    return {name: values[:, 0] for name, values in arrays.items()}


def score_observations(particles: Particles, observed: Any, params: Any, inputs: Any) -> Floats:
    run = _prepare(particles, particles.time, params, 0, [raw_rows("loglik", particles._plan.program.layout.loglik)])
    run.data = observed_row(run.plan.program, run.plan.times, observed, inputs)
    return run.arrays(0, len(particles), lambda _: NO_PROGRESS, start=particles._states)["loglik"][:, 0, 0]
