"""One pass of the particle filter, with or without perturbed parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from compartc.codegen.layout import Slot, Store
from compartc.common.arrays import Floats
from compartc.common.bands import BAND_LEVELS
from compartc.common.memory import check_memory, too_large
from compartc.common.threads import NO_PROGRESS, cancel_flag, run_threads
from compartc.native.library import Struct
from compartc.run.arguments.data import Data
from compartc.run.driver.faults import HistoryFull, Outcome, raise_first_fault
from compartc.run.driver.recording import raw_rows, state_totals
from compartc.run.driver.trajectories import Run
from compartc.run.plan.plan import Plan

MOST_PARTICLES = 2**31 - 1024  # ancestors are 32-bit in C


@dataclass(frozen=True)
class Perturbation:
    estimated: list[dict[str, Any]]  # the fields of each cc_estimated
    swarm: Floats  # (estimated, particles), on the scale of the search
    cooling: Floats  # by observation time
    units: Sequence[int] = ()  # of each, in a filter by unit


@dataclass
class FilterPass:
    unit_loglik: Floats  # (times, units)
    unit_ess: Floats
    means: Floats | None  # (times, state rows + estimated)
    population: Floats | None  # (states + history + estimated, particles), resampled at the last time
    cutbacks: int
    forgiven: int = 0
    bands: dict[str, Floats] = field(default_factory=dict)  # (levels, times, entries)

    @property
    def cond_loglik(self) -> Floats:
        return np.asarray(self.unit_loglik.sum(axis=1))

    @property
    def ess(self) -> Floats:
        return np.asarray(self.unit_ess.min(axis=1))


def check_filter_memory(plan: Plan, particles: int, estimated: int = 0, threads: int = 1) -> float:
    """Refuses a filter that cannot fit, and else gives the number of values that it holds."""
    values = (3 * (plan.particle_rows + estimated) + 2 * plan.unit_count) * particles
    check_memory(3 * plan.program.layout.states * particles, "the particles", "use fewer")
    if plan.history:
        plan.history.check_memory(3 * particles + 32 * threads)
    check_memory(values, "the particles", "use fewer")
    return values


class Filter:
    """Buffers that one pass after another can use. Their size does not depend on the length of the data."""

    def __init__(self, plan: Plan, data: Data, particles: int, threads: int, estimated: int = 0) -> None:
        self.plan, self.data, self.particles, self.estimated = plan, data, particles, estimated
        self.blocks = -(-particles // plan.lanes(particles))
        self.threads = min(threads, self.blocks)
        self._filter: Struct | None = None
        self._allocate()

    def _allocate(self) -> None:
        rows, particles = self.plan.particle_rows + self.estimated, self.particles
        values = check_filter_memory(self.plan, particles, self.estimated, self.threads)
        try:
            self.population = (np.zeros((rows, particles)), np.zeros((rows, particles)))
            self.weights = (np.empty((self.plan.unit_count, particles)), np.empty((self.plan.unit_count, particles)))
        except MemoryError:
            raise too_large(values, "the particles", "use fewer") from None

    def fraction_done(self) -> float:
        return min(self._filter.c.done / len(self.data.times), 1) if self._filter else 0

    def run(
        self,
        seed: int,
        *,
        means: bool = False,
        bands: bool = False,
        forgiving: bool = False,
        perturbation: Perturbation | None = None,
    ) -> FilterPass:
        times, quantiles = len(self.data.times), []
        counts = range(1, times + 1) if bands else [times]
        for result in self.paused(seed, counts, means=means, forgiving=forgiving, perturbation=perturbation):
            if bands:
                assert result.population is not None
                totals = state_totals(self.plan, result.population)
                quantiles.append({name: np.quantile(values, BAND_LEVELS, axis=1) for name, values in totals.items()})
        if bands:
            result.bands = {name: np.stack([at[name] for at in quantiles], axis=1) for name in quantiles[0]}
        return result

    def paused(
        self,
        seed: int,
        counts: Sequence[int],
        *,
        means: bool = False,
        forgiving: bool = False,
        perturbation: Perturbation | None = None,
    ) -> Iterator[FilterPass]:
        """The pass so far, after each of these increasing numbers of the data's times."""
        given = 0
        while True:
            try:
                for result in self._run(seed, counts[given:], means, forgiving, perturbation):
                    given += 1
                    yield result
                return
            except HistoryFull:
                self.plan = self.plan.with_more_room()
                self._allocate()

    def _run(
        self, seed: int, counts: Sequence[int], means: bool, forgiving: bool, perturbation: Perturbation | None
    ) -> Iterator[FilterPass]:
        plan, library, flag = self.plan, self.plan.program.library, cancel_flag()
        times, states, units = len(self.data.times), plan.program.layout.states, plan.unit_count
        result = FilterPass(
            np.empty((times, units)),
            np.empty((times, units)),
            np.empty((times, states + self.estimated)) if means else None,
            None,
            0,
        )
        if perturbation:
            self.population[1][plan.particle_rows :] = perturbation.swarm
        assert times == len(plan.times)
        job = plan.job(self.particles, seed, flag, forgiving=forgiving)
        self._filter = state = Struct(
            "cc_filter",
            blocks=self.blocks,
            stops=np.flatnonzero(plan.schedule.outputs >= 0).astype(np.int64),
            data=self.data.for_c(plan.program),
            estimated_count=self.estimated,
            estimated=perturbation.estimated if perturbation else None,
            cooling=perturbation.cooling if perturbation else None,
            population=self.population,
            weights=self.weights,
            unit_rows=plan.unit_rows((perturbation and perturbation.units) or [0] * self.estimated),
            summaries=np.empty((units, self.blocks, 3)),
            sums=np.empty((self.blocks, states + self.estimated)),
            resamples=np.zeros(units, np.int64),
            shares=np.empty((units, self.blocks + 1, 2)),
            started=np.zeros(self.blocks, np.int64),
            cond_loglik=result.unit_loglik,
            ess=result.unit_ess,
            means=result.means,
        )
        outcomes = [Outcome(plan) for _ in range(self.threads)]
        tasks = [
            lambda n=n: library.cc_run_filter(job.c, state.c, outcomes[n].c, n, self.threads)
            for n in range(self.threads)
        ]
        result.population = np.empty_like(self.population[0])
        for until in counts:
            state.c.until = until
            run_threads(tasks, flag)
            result.cutbacks = raise_first_fault(plan, outcomes, self.particles, "particle")
            result.forgiven = sum(outcome.c.forgiven for outcome in outcomes)
            library.cc_resampled(job.c, state.c, Struct("cc_record", values=result.population).c.values)
            yield result


def score_trajectory(plan: Plan, data: Data, *, bands: bool = False) -> FilterPass:
    """The exact likelihood of a deterministic method's one trajectory."""
    layout = plan.program.layout
    record = [raw_rows("log likelihood", layout.loglik), raw_rows("states", Slot(Store.OWN, 0, layout.states))]
    run = Run(replace(plan, units=None) if plan.units else plan, 1, 0, record, 1, data, keeps_end=True)
    cond_loglik, path = (values[0] for values in run.arrays(0, 1, lambda _: NO_PROGRESS).values())
    result = FilterPass(cond_loglik, np.isfinite(cond_loglik) * 1.0, path, run.end, run.cutbacks)
    if bands:
        result.bands = {name: np.stack([v.T] * len(BAND_LEVELS)) for name, v in state_totals(plan, path.T).items()}
    return result
