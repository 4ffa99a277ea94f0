"""The log likelihoods of many sets of parameters, with everything else prepared once."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartc.codegen.layout import Store
from compartc.common.arrays import Floats, Ints
from compartc.common.errors import ModelDataError, SimulationError
from compartc.common.memory import check_memory
from compartc.common.threads import cancel_flag, run_threads
from compartc.native.library import Struct
from compartc.run.arguments.data import Data
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.driver.faults import NO_MEMORY, HistoryFull, Outcome
from compartc.run.plan.plan import Plan

Seeds = NDArray[np.uint64]
_MANY = 4096  # sets, to ask how many a block can hold
_WORTH_A_THREAD = 64  # sets under a deterministic method


@dataclass(frozen=True)
class Scores:
    """Of each set, with any paths that were drawn from its filter. Those are undefined where its likelihood is 0."""

    logliks: Floats  # (sets, units)
    forgiven: Ints  # (sets): how often a particle met a fault
    states: Floats  # (sets, picks, times, layout.path_rows)
    ends: Floats  # (sets, picks, plan.particle_rows)
    roots: Ints  # (sets, picks, units): equal for paths of one filter that begin as one


def sets_at(base: ParameterSets, entries: Sequence[tuple[str, int]], values: Floats) -> ParameterSets:
    """`values` is (sets, entries)."""
    names = {name for name, _ in entries} & base.values.keys()  # and not those of random quantities
    changed = {name: np.repeat(base.values[name], len(values), axis=0) for name in names}
    for (name, offset), column in zip(entries, values.T, strict=True):
        if name in names:
            changed[name].reshape(len(values), -1)[:, offset] = column
    return ParameterSets(base.values | changed, len(values))


def empty_scores(plan: Plan, sets: int, picks: int, rows: int) -> Scores:
    shape = (sets, picks, len(plan.times), plan.program.layout.path_rows)
    check_memory(float(np.prod(shape, dtype=float)), "the paths", "ask for fewer")
    return Scores(
        np.full((sets, plan.unit_count), -np.inf),
        np.zeros(sets, np.int64),
        np.zeros(shape),
        np.zeros((sets, picks, rows)),
        np.zeros((sets, picks, plan.unit_count), np.int64),
    )


class Batches:
    """`entries` are the parameters that differ between sets, each with its offset, and any given values.

    Any thread may call it.

    A log likelihood is minus infinity for values out of range, and NaN where a fault ends the run. No time
    counts for less than `least`.
    """

    def __init__(self, plan: Plan, data: Data, entries: Sequence[tuple[str, int]], particles: int) -> None:
        self.plan, self.data, self.entries = plan, data, list(entries)
        self.stochastic = plan.is_random
        self.particles = particles if self.stochastic else 1
        model, slots = plan.program.model, plan.program.layout.slots
        parameters = {parameter.name: parameter for parameter in model.parameters}
        self.lows, self.highs = (
            np.array([getattr(parameters.get(name), end, widest) for name, _ in entries], float)
            for end, widest in (("low", -np.inf), ("high", np.inf))
        )
        windows = model.names_used(
            *(part for a in model.accumulators if not isinstance(a.delay, tuple) for part in a.delay_arguments)
        )
        self._apart = np.array(
            [name in model.timing_names | windows or slots[name].store is Store.MATRIX for name, _ in entries], bool
        )
        self.one_by_one = bool(self._apart.any())
        self._local = threading.local()

    @property
    def lanes(self) -> int:
        """How many sets in a row share the steps of a deterministic method."""
        return 1 if self.one_by_one else self.plan.lanes(_MANY)

    def one(self, values: Any, least: float = -np.inf) -> float:
        """One exact log likelihood, with the least work in Python. Ctrl-C waits for it, except in a worker."""
        if not self.one_by_one:
            call = getattr(self._local, "one", None) or self._prepare_one()
            call.values[0], call.c.next_set, call.c.least = values, 0, least
            call.evaluate(call.job.c, call.c, call.outcome.c)
            if not call.outcome.c.fault:
                return sum(call.logliks.tolist())
            del self._local.one
        return float(self.score(np.array([values], float), None, 1, least).logliks.sum())

    def _prepare_one(self) -> Any:
        call: Any = self._struct()
        call.values, call.logliks = np.zeros((1, len(self.entries))), np.zeros(self.plan.unit_count)
        call.update(sets=1, values=call.values, logliks=call.logliks)
        call.job, call.outcome = self._job(cancel_flag()), Outcome(self.plan)
        call.evaluate = self.plan.program.library.cc_evaluate
        self._local.one = call
        return call

    def _job(self, flag: Ints) -> Struct:
        return self.plan.job(self.particles if self.stochastic else _MANY, 0, flag, forgiving=True)

    def _struct(self) -> Struct:
        plan = self.plan
        return Struct(
            "cc_likelihood",
            unknowns=len(self.entries),
            times=len(plan.times),
            rows=np.array([plan.parameter_row(*entry) for entry in self.entries], np.int64),
            lows=self.lows,
            highs=self.highs,
            stops=np.flatnonzero(plan.schedule.outputs >= 0).astype(np.int64),
            data=self.data.for_c(plan.program),
            unit_rows=plan.unit_rows(),
            path_rows=plan.path_rows(),
        )

    def score(self, values: Floats, seeds: Seeds | None, threads: int, least: float, picks: int = 0) -> Scores:
        values = np.ascontiguousarray(values, float)
        seeds = np.zeros(len(values), np.uint64) if seeds is None else np.ascontiguousarray(seeds)
        if self.one_by_one:
            return self._score_one_by_one(values, seeds, threads, least, picks)
        while True:
            plan = self.plan
            try:
                return self._call(values, seeds, threads, least, picks)
            except HistoryFull:
                self.plan, self._local = plan.with_more_room(), threading.local()

    def _prepared(self, plan: Plan, flag: Ints) -> tuple[Struct, Struct]:
        """A job and a call, copied from those that this thread has made once."""
        if getattr(local := self._local, "plan", None) is not plan:
            local.plan, local.job, local.fixed = plan, self._job(flag), self._struct()
        return local.job.copy(cancelled=flag), local.fixed.copy()

    def _call(self, values: Floats, seeds: Seeds, threads: int, least: float, picks: int) -> Scores:
        plan, flag = self.plan, cancel_flag()
        threads = max(min(threads, len(values) // (1 if self.stochastic else _WORTH_A_THREAD)), 1)
        if plan.history:
            plan.history.check_memory(threads * (2 * self.particles + 32))
        check_memory(2 * threads * self.particles * (plan.particle_rows + 1), "the particles", "use fewer")
        result = empty_scores(self.plan, len(values), picks, plan.particle_rows)
        if not len(values):
            return result
        job, call = self._prepared(plan, flag)
        call.update(sets=len(values), least=least, picks=picks)
        call.update(values=values, seeds=seeds, logliks=result.logliks, forgiven=result.forgiven)
        if picks:
            call.update(paths=result.states, ends=result.ends, roots=result.roots)
        outcomes, library = [Outcome(plan) for _ in range(threads)], plan.program.library
        tasks = [lambda o=outcome: library.cc_evaluate(job.c, call.c, o.c) for outcome in outcomes]
        run_threads(tasks, flag, quick=not self.stochastic and len(values) < _WORTH_A_THREAD)
        if faults := {outcome.c.fault for outcome in outcomes} - {0}:
            raise HistoryFull if library.CC_HISTORY_FULL in faults else SimulationError(NO_MEMORY)
        return result

    def terms(self, values: Floats) -> Floats:
        """(sets, rows of the data and then of its further replicates, entries): each datum's log density, or NaN.
        All are minus infinity for a set that meets a fault. The sets are in range, and nothing is random."""
        if self.one_by_one:
            return np.vstack([self._terms_alone(row) for row in values])
        count, lanes = len(values), min(self.lanes, len(values))
        values = np.ascontiguousarray(np.pad(values, ((0, -count % lanes), (0, 0)), "edge"))
        shape = (len(values), len(self.data.measurements.times), self.data.values.shape[1])
        check_memory(math.prod(shape), "the log densities of all the data", "use fewer draws")
        terms, logliks = np.full(shape, np.nan), np.zeros((len(values), self.plan.unit_count))
        while True:
            job, call = self._prepared(self.plan, flag := cancel_flag())
            call.update(sets=len(values), values=values, logliks=logliks, terms=terms, data_size=terms[0].size)
            outcome = Outcome(self.plan)
            run_threads(
                [partial(self.plan.program.library.cc_evaluate, job.c, call.c, outcome.c)],
                flag,
                quick=count < _WORTH_A_THREAD,
            )
            if outcome.c.fault != self.plan.program.library.CC_HISTORY_FULL:
                terms[np.isnan(logliks).any(axis=1)] = -np.inf
                return terms[:count]
            self.plan, self._local = self.plan.with_more_room(), threading.local()

    def _terms_alone(self, values: Floats) -> Floats:
        try:
            return self._alone(values).terms(values[None, ~self._apart])
        except ModelDataError:
            return np.full((1, *self.data.measurements.values.shape), -np.inf)

    def _alone(self, values: Floats) -> "Batches":
        """For the sets that share with this one the entries that keep sets apart."""
        plan = replace(self.plan, sets=sets_at(self.plan.sets, self.entries, values[None]))
        others = [entry for entry, apart in zip(self.entries, self._apart, strict=True) if not apart]
        return Batches(plan, self.data, others, self.particles)

    def _score_one_by_one(self, values: Floats, seeds: Seeds, threads: int, least: float, picks: int) -> Scores:
        """For parameters that decide the schedule or the history, or that lie in a large matrix. Trajectories that
        agree on those still share the lanes."""
        inside = (np.isfinite(values) & (values >= self.lows) & (values <= self.highs)).all(axis=1)
        groups: dict[object, list[int]] = {}
        for n in np.flatnonzero(inside).tolist():
            groups.setdefault(n if self.stochastic else values[n, self._apart].tobytes(), []).append(n)
        result, queue, ends = empty_scores(self.plan, len(values), picks, 0), iter(groups.values()), dict[int, Floats]()

        def work() -> None:
            for rows in queue:
                try:
                    done = self._alone(values[rows[0]]).score(
                        values[rows][:, ~self._apart], seeds[rows], 1, least, picks
                    )
                except ModelDataError:
                    result.logliks[rows] = np.nan
                    continue
                result.logliks[rows], result.states[rows], result.roots[rows] = done.logliks, done.states, done.roots
                result.forgiven[rows] = done.forgiven
                ends.update(zip(rows, done.ends, strict=True))

        run_threads([work] * (max(min(threads, len(values)), 1) if self.stochastic else 1), cancel_flag())
        padded = np.zeros((len(values), picks, max((end.shape[1] for end in ends.values()), default=0)))
        for n, end in ends.items():
            padded[n, :, : end.shape[1]] = end
        return replace(result, ends=padded)
