"""The likelihood as a function of the unknowns: all that a search or a sampler knows of a model.

A particle that meets a fault has no weight, and the others count. So a trajectory that meets one has the likelihood 0.
Every result says where that happened, and `Surface.fault` says it in the model's words.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.cache import digest
from compartc.common.errors import ModelDataError, SimulationError
from compartc.infer.likelihood.parts import Part
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.units import axis_of
from compartc.infer.likelihood.unknowns import Scale, Unknown
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.driver.batches import Batches, Scores, Seeds, empty_scores, sets_at
from compartc.run.driver.filter import Filter, FilterPass, check_filter_memory, score_trajectory
from compartc.units.coupling import find_coupling
from compartc.units.rewriting import without_zero_terms

IMPOSSIBLE = -1e12  # stands in for the log likelihood of one time, so that a search can count those it cannot explain


def is_possible(loglik: Any) -> Any:
    return loglik > IMPOSSIBLE / 2


def fresh_seeds(generator: np.random.Generator, *shape: int) -> Seeds:
    return generator.integers(2**64, size=shape, dtype=np.uint64)


def in_blocks(centre: Floats, points: Floats, lanes: int) -> tuple[Floats, Ints, Ints]:
    """Sets in which each block of lanes begins with the centre; and for each point, its row and its centre's."""
    numbers = np.arange(len(points))
    blocks = numbers // (lanes - 1) if lanes > 1 else 0 * numbers
    rows = numbers + blocks + 1
    sets = np.repeat(centre[None], rows[-1] + 1, axis=0)
    sets[rows] = points
    return sets, rows, blocks * lanes


class Surface:
    """Values are on the natural scale, with the unknowns along the last axis. `scale` takes them to that of a search.

    A log likelihood has a term for each unit. An exact one, or that of a joint filter, has one unit.
    """

    def __init__(self, task: Task, unknowns: list[Unknown]) -> None:
        self.task, self.unknowns, self.scale = task, unknowns, Scale.of(unknowns)
        self.noisy, self.units = task.stochastic, task.plan.unit_count
        self._batches: dict[tuple[int, int], tuple[Batches, Ints]] = {}
        self.memo: dict[str, Any] = {}  # what others have worked out from it

    def __reduce__(self) -> tuple[Any, ...]:
        return Surface, (self.task, self.unknowns)

    @cached_property
    def names(self) -> list[str]:
        return [unknown.name for unknown in self.unknowns]

    @cached_property
    def fingerprint(self) -> str:
        settings = self.task.plan.settings  # a particle that meets max_events has no weight, so it decides results
        return digest(
            [self.task.fingerprint, str(settings.max_events) * (settings.method.name == "gillespie"), *self.names]
        )

    @property
    def values(self) -> Floats:
        """Those that the task has."""
        return np.array([unknown.value_in(self.task.plan.sets)[0] for unknown in self.unknowns])

    def sets_at(self, values: Floats) -> ParameterSets:
        return sets_at(self.task.plan.sets, [(u.parameter, u.offset) for u in self.unknowns], np.atleast_2d(values))

    def at(self, values: Floats) -> Task:
        return self.task.at(self.sets_at(values))

    @cached_property
    def labels(self) -> Ints:
        """By unknown, its position on the axis of the units, or -1 if they share it."""
        labels, declarations = np.zeros(len(self.unknowns), np.int64), self.task.plan.program.model.declarations
        if self.task.plan.units:
            axis = axis_of(self.task)
            for n, (u, domain) in enumerate((u, declarations[u.parameter].domain) for u in self.unknowns):
                at = dict(zip(domain.axes[::-1], np.unravel_index(u.offset, domain.shape)[::-1], strict=True))
                labels[n] = at.get(axis, -1)
        return labels

    @cached_property
    def owners(self) -> Ints:
        """By unknown, its unit, or -1 if the units share it."""
        units = self.task.plan.units
        return np.where(self.labels < 0, -1, units.of_label[self.labels]) if units else self.labels

    @cached_property
    def problems(self) -> int:
        """One for each unit if its likelihood depends on its own unknowns alone, and else one in all."""
        if not (units := self.task.plan.units) or not units.exact or (self.labels < 0).any():
            return 1
        if units.separable:
            return self.units
        model = without_zero_terms(self.task.plan.program.model, units.zeros)
        estimated = frozenset(unknown.parameter for unknown in self.unknowns)
        return 1 if find_coupling(model, axis_of(self.task), units.of_label, estimated).coupled_by else self.units

    @property
    def problem_of(self) -> Ints:
        """By unknown."""
        return self.owners * (self.problems > 1)

    def by_problem(self, logliks: Floats) -> Floats:
        """From a last axis of units to one of problems."""
        return logliks if self.problems > 1 else logliks.sum(axis=-1, keepdims=True)

    def _prepared(self, number: int, particles: int) -> tuple[Batches, Ints]:
        """With the unknowns that this part reads."""
        if (key := (number, particles if self.noisy else 1)) not in self._batches:
            part = self.task.part(number)
            read = np.flatnonzero((self.owners < 0) | (self.owners == number) | (self.task.part_count == 1))
            read = read[[self.unknowns[n].parameter in part.plan.program.model.declarations for n in read]]
            entries = [(u.parameter, part.offset(u.parameter, u.offset)) for u in (self.unknowns[n] for n in read)]
            self._batches[key] = Batches(part.plan, part.data, entries, particles), read
        return self._batches[key]

    @property
    def lanes(self) -> int:
        """How many sets in a row share the steps of one run."""
        return 1 if self.noisy else self._prepared(0, 1)[0].lanes

    @property
    def moves_schedule(self) -> bool:
        """Whether each set needs a schedule or a history of its own."""
        return self._prepared(0, 1)[0].one_by_one

    def check_memory(self, particles: int, perturbed: bool = False) -> float:
        """Refuses filters that cannot fit, and else gives the number of values that one holds."""
        units = swarm_columns(self)[2] if perturbed else np.zeros(0)
        estimated = int((units < self.task.part(0).units.stop).sum())
        return check_filter_memory(self.task.part(0).plan, particles if self.noisy else 1, estimated)

    @cached_property
    def _exact(self) -> Batches:
        return self._prepared(0, 1)[0]

    def exact_loglik(self, values: Any, least: float = -np.inf) -> float:
        """Of one set, where the likelihood is not noisy, with the least work in Python."""
        loglik = self._exact.one(values, least)
        return loglik if loglik > -np.inf else least * (len(self.task.data.times) + 1)

    def logliks(
        self,
        values: Floats,
        particles: int = 1,
        seeds: Seeds | None = None,
        threads: int = 1,
        least: float = -np.inf,
        wanted: np.ndarray | None = None,
    ) -> tuple[Floats, np.ndarray]:
        """The log likelihoods, and where a fault was met, both as (sets, units). No time counts for less than `least`.
        Terms that are not `wanted` may be left at 0."""
        logliks, faulty = np.zeros((len(values), self.units)), np.zeros((len(values), self.units), bool)
        every = wanted is None or self.task.part_count == 1
        for number in range(self.task.part_count) if every else np.flatnonzero(np.any(wanted, axis=0)).tolist():
            part, (batches, read) = self.task.part(number), self._prepared(number, particles)
            rows: Any = slice(None) if every or wanted is None else wanted[:, number]
            own = None if seeds is None else part.seeds(seeds[rows])
            done = batches.score(values[rows][:, read], own, threads, least)
            ended = np.isnan(done.logliks)
            logliks[rows, part.units] = np.where(
                done.logliks > -np.inf, done.logliks, least * (len(self.task.data.times) + 1)
            )
            faulty[rows, part.units] = ended | (done.forgiven > 0)[:, None]
        return logliks, faulty

    def around(self, centre: Floats, points: Floats, threads: int = 1) -> tuple[float, Floats]:
        """The exact log likelihood at `centre`, and its change from there to each point, which is NaN where either is
        impossible. Every block of lanes begins with the centre, so that the solver's error cancels."""
        sets, rows, centres = in_blocks(centre, points, self.lanes)
        logliks = self.logliks(sets, threads=threads)[0].sum(axis=1)
        logliks[np.isinf(logliks)] = np.nan
        return float(logliks[0]), logliks[rows] - logliks[centres]

    def terms_around(self, centre: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The same for the log density of each datum that is scored."""
        sets, rows, centres = in_blocks(centre, points, self.lanes)
        terms = self.terms(sets).reshape(len(sets), -1)
        terms = terms[:, ~np.isnan(terms[0])]
        return terms[0], terms[rows] - terms[centres]

    def terms(self, values: Floats) -> Floats:
        """As `Batches.terms`, of an exact likelihood."""
        return self._exact.terms(values)

    def paths(self, values: Floats, particles: int, seeds: Seeds, picks: int, threads: int) -> Scores:
        """From the filters that `logliks` runs with these seeds."""

        def drawn(number: int) -> Scores:
            batches, read = self._prepared(number, particles)
            return batches.score(values[:, read], self.task.part(number).seeds(seeds), threads, -np.inf, picks)

        if self.task.part_count == 1:
            return drawn(0)
        whole = empty_scores(self.task.plan, len(values), picks, self.task.plan.particle_rows)
        for number in range(self.task.part_count):
            part, done = self.task.part(number), drawn(number)
            whole.logliks[:, part.units], whole.roots[..., part.units] = done.logliks, done.roots
            whole.states[..., part.rows(done.states.shape[-1])] = done.states
            whole.ends[..., part.rows(done.ends.shape[-1])] = done.ends
        return whole

    def filter(self, values: Floats, particles: int, seed: int, threads: int = 1) -> dict[str, np.ndarray]:
        """One filter in full: its "terms" and "ess" as (times, units), its "cutbacks", and its first "fault"."""
        task, fault, cutbacks = self.at(values), "", 0
        terms, ess = np.zeros((2, len(task.data.times), self.units))
        for part in map(task.part, range(task.part_count)):
            try:
                done = filter_part(part, particles, seed, threads, forgiving=True)
            except (SimulationError, ModelDataError) as error:
                if self.noisy and isinstance(error, SimulationError):  # a lack of memory, which is no particle's fault
                    raise
                terms[:, part.units], fault = -np.inf, fault or str(error)
                continue
            terms[:, part.units], ess[:, part.units] = done.unit_loglik, done.unit_ess
            cutbacks += done.cutbacks
            try:
                if done.forgiven and not fault:
                    filter_part(part, particles, seed, threads)
            except SimulationError as error:
                fault = str(error)
        return {"terms": terms, "ess": ess, "cutbacks": np.array(cutbacks), "fault": np.array(fault)}

    def fault(self, values: Floats, particles: int, seed: int) -> str:
        """The first that this filter meets, or nothing."""
        return str(self.filter(values, particles, seed)["fault"])


def swarm_columns(surface: Surface) -> tuple[Ints, Ints, Ints]:
    """The unknown, label and unit of each column of the swarms of iterated filtering, unit by unit. Each label has a
    copy of every shared unknown."""
    of_label = units.of_label if (units := surface.task.plan.units) else np.zeros(1, np.int64)
    own, shared = np.flatnonzero(surface.labels >= 0), np.flatnonzero(surface.labels < 0)
    unknown = np.append(own, np.repeat(shared, len(of_label)))
    label = np.append(surface.labels[own], np.tile(np.arange(len(of_label)), len(shared)))
    order = np.argsort(of_label[label], kind="stable")
    return unknown[order], label[order], of_label[label[order]]


def filter_part(
    part: Part, particles: int, seed: int, threads: int, watch: Callable[[Any], Any] = id, **options: Any
) -> FilterPass:
    """`watch` is given a function that tells how far the filter is. `options` are those of `Filter.run`."""
    with part.naming_faults():
        if not part.plan.is_random:
            return score_trajectory(part.plan, part.data, bands=options.get("bands", False))
        running = Filter(part.plan, part.data, particles, threads)
        watch(running.fraction_done)
        return running.run(part.seeds(seed), **options)
