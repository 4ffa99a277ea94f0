"""The log likelihoods of many sets of parameters, with everything else prepared once."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartc.codegen.layout import Store
from compartc.common.arrays import Floats, Ints
from compartc.common.errors import ModelDataError, SimulationError
from compartc.native.library import Struct
from compartc.run.arguments.data import Data
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.driver.faults import NO_MEMORY, HistoryFull, Outcome
from compartc.run.memory import check_memory
from compartc.run.plan.plan import Plan
from compartc.run.threads import cancel_flag, run_threads

Seeds = NDArray[np.uint64]
_MANY = 4096  # sets, to ask how many a block can hold
_WORTH_A_THREAD = 64  # sets under a deterministic method


@dataclass(frozen=True)
class Paths:
    """Draws from each set's filter. They are undefined where its likelihood is 0."""

    logliks: Floats  # (sets, units)
    states: Floats  # (sets, picks, times, layout.path_rows)
    ends: Floats  # (sets, picks, plan.particle_rows)
    roots: Ints  # (sets, picks, units): equal for paths of one filter that begin as one


class Batches:
    """`entries` are the parameters that differ between sets, each with its offset. Any thread may call it.

    A log likelihood is minus infinity for values out of range, and NaN where the model faults.
    """

    def __init__(self, plan: Plan, data: Data, entries: Sequence[tuple[str, int]], particles: int) -> None:
        self.plan, self.data, self.entries = plan, data, list(entries)
        self.stochastic = plan.settings.method.stochastic
        self.particles = particles if self.stochastic else 1
        model, slots = plan.program.model, plan.program.layout.slots
        parameters = {parameter.name: parameter for parameter in model.parameters}
        self.lows, self.highs = (
            np.array([getattr(parameters[name], end) for name, _ in entries], float) for end in ("low", "high")
        )
        windows = model.names_used(
            *(part for a in model.accumulators if not isinstance(a.delay, tuple) for part in a.delay_arguments)
        )
        self.one_by_one = any(
            name in model.timing_names | windows or slots[name].store is Store.MATRIX for name, _ in entries
        )
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Batches, (replace(self.plan), self.data, self.entries, self.particles)

    @property
    def lanes(self) -> int:
        """How many sets in a row share the steps of a deterministic method."""
        return 1 if self.one_by_one else self.plan.lanes(_MANY)

    def sets_at(self, values: Floats) -> ParameterSets:
        """`values` is (sets, entries)."""
        base = self.plan.sets.values
        changed = {name: np.repeat(base[name], len(values), axis=0) for name, _ in self.entries}
        for (name, offset), column in zip(self.entries, values.T, strict=True):
            changed[name].reshape(len(values), -1)[:, offset] = column
        return ParameterSets(base | changed, len(values))

    def logliks(self, values: Floats, seeds: Seeds | None = None, threads: int = 1, least: float = -np.inf) -> Floats:
        """(sets), from (sets, entries). No time counts for less than `least`."""
        return np.asarray(self.logliks_by_unit(values, seeds, threads, least).sum(axis=1))

    def logliks_by_unit(
        self, values: Floats, seeds: Seeds | None = None, threads: int = 1, least: float = -np.inf
    ) -> Floats:
        return self._evaluate(values, seeds, threads, least, 0).logliks

    def paths(self, values: Floats, seeds: Seeds, picks: int, threads: int = 1) -> Paths:
        return self._evaluate(values, seeds, threads, -np.inf, picks)

    def one(self, values: Any, seed: int = 0, least: float = -np.inf) -> float:
        """The same for one set, with the least possible work in Python. Ctrl-C waits for it, except in a worker."""
        if not self.one_by_one:
            call = getattr(self._local, "one", None) or self._prepare_one()
            call.values[0], call.seeds[0], call.c.next_set, call.c.least = values, seed, 0, least
            call.evaluate(call.job.c, call.c, call.outcome.c)
            if not call.outcome.c.fault:
                return sum(call.logliks.tolist())
            del self._local.one
        return float(self.logliks(np.array([values], float), np.array([seed], np.uint64), least=least)[0])

    def _prepare_one(self) -> Any:
        call: Any = self._struct()
        call.values, call.seeds, call.logliks = (
            np.zeros((1, len(self.entries))),
            np.zeros(1, np.uint64),
            np.zeros(self.plan.unit_count),
        )
        call.update(sets=1, values=call.values, seeds=call.seeds, logliks=call.logliks, least=-np.inf)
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

    def _evaluate(self, values: Floats, seeds: Seeds | None, threads: int, least: float, picks: int) -> Paths:
        values = np.ascontiguousarray(values, float)
        seeds = np.zeros(len(values), np.uint64) if seeds is None else np.ascontiguousarray(seeds)
        if self.one_by_one:
            return self._evaluate_one_by_one(values, seeds, threads, least, picks)
        while True:
            plan = self.plan
            try:
                return self._call(values, seeds, threads, least, picks)
            except HistoryFull:
                self.plan, self._local = plan.with_more_room(), threading.local()

    def _empty(self, sets: int, picks: int, rows: int) -> Paths:
        shape = (sets, picks, len(self.plan.times), self.plan.program.layout.path_rows)
        check_memory(float(np.prod(shape, dtype=float)), "the paths", "ask for fewer")
        return Paths(
            np.full((sets, self.plan.unit_count), -np.inf),
            np.zeros(shape),
            np.zeros((sets, picks, rows)),
            np.zeros((sets, picks, self.plan.unit_count), np.int64),
        )

    def _call(self, values: Floats, seeds: Seeds, threads: int, least: float, picks: int) -> Paths:
        local, plan, flag = self._local, self.plan, cancel_flag()
        threads = max(min(threads, len(values) // (1 if self.stochastic else _WORTH_A_THREAD)), 1)
        if plan.history:
            plan.history.check_memory(threads * (2 * self.particles + 32))
        check_memory(2 * threads * self.particles * (plan.particle_rows + 1), "the particles", "use fewer")
        result = self._empty(len(values), picks, plan.particle_rows)
        if not len(values):
            return result
        if getattr(local, "plan", None) is not plan:
            local.plan, local.job, local.fixed = plan, self._job(flag), self._struct()
        job, call = local.job.copy(cancelled=flag), local.fixed.copy(sets=len(values), least=least, picks=picks)
        call.update(values=values, seeds=seeds, logliks=result.logliks)
        if picks:
            call.update(paths=result.states, ends=result.ends, roots=result.roots)
        outcomes, library = [Outcome(plan) for _ in range(threads)], plan.program.library
        tasks = [lambda o=outcome: library.cc_evaluate(job.c, call.c, o.c) for outcome in outcomes]
        run_threads(tasks, flag, quick=not self.stochastic and len(values) < _WORTH_A_THREAD)
        if faults := {outcome.c.fault for outcome in outcomes} - {0}:
            raise HistoryFull if library.CC_HISTORY_FULL in faults else SimulationError(NO_MEMORY)
        return result

    def _evaluate_one_by_one(self, values: Floats, seeds: Seeds, threads: int, least: float, picks: int) -> Paths:
        """For parameters that decide the schedule or the history, or that lie in a large matrix."""
        inside = (np.isfinite(values) & (values >= self.lows) & (values <= self.highs)).all(axis=1)
        result, queue, ends = self._empty(len(values), picks, 0), iter(np.flatnonzero(inside).tolist()), {}

        def work() -> None:
            for n in queue:
                alone = Batches(replace(self.plan, sets=self.sets_at(values[n : n + 1])), self.data, [], self.particles)
                try:
                    done = alone._evaluate(values[n : n + 1, :0], seeds[n : n + 1], 1, least, picks)
                except ModelDataError:
                    result.logliks[n] = np.nan
                    continue
                result.logliks[n], result.states[n], result.roots[n] = done.logliks[0], done.states[0], done.roots[0]
                ends[n] = done.ends[0]

        run_threads([work] * (max(min(threads, len(values)), 1) if self.stochastic else 1), cancel_flag())
        padded = np.zeros((len(values), picks, max((end.shape[1] for end in ends.values()), default=0)))
        for n, end in ends.items():
            padded[n, :, : end.shape[1]] = end
        return replace(result, ends=padded)
