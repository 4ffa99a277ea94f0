"""Searches from several starts, for one task or for each point of a profile: scale, search, rank, and look again."""

from dataclasses import dataclass, replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.ranking import AGREEMENT, Ranking, rank
from compartc.infer.fit.settings import RANKING_REPLICATES, Search, is_matched, spread_starts
from compartc.infer.fit.slices import Slice, take_slices
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Piece, WorkerPool
from compartc.infer.likelihood.filters import evaluate, log_mean_exp
from compartc.infer.likelihood.task import Task, fingerprint
from compartc.infer.likelihood.unknowns import to_search, with_values
from compartc.infer.local_search import run_search
from compartc.run.arguments.numbers import stream

_FURTHER_ROUNDS = 2
_WRONG_SCALE = 5  # the factor between the units at the start and at the estimate that calls for another round
_LONG_STEPS = 2  # the factor from which steps that are too long bias the estimate, and call for a short round
_FURTHER_FILTERS = 3 * RANKING_REPLICATES


@dataclass
class Searches:
    """Those of one task."""

    key: str
    task: Task
    search: Search
    results: list[Result]
    first_choice: Floats | None = None

    @property
    def ranking(self) -> Ranking:
        return rank([done["cond_loglik"].sum(axis=1) for done in self.results])

    @property
    def ends(self) -> Floats:
        """(starts, unknowns), on the natural scale."""
        return np.array([done["trace"][-1] for done in self.results])

    @property
    def estimate(self) -> Floats:
        return np.asarray(self.ends[self.ranking.order[0]])

    def at(self, natural: Floats) -> Task:
        return self.task.at(with_values(self.task.plan.sets, self.search.unknowns, natural))

    def final_key(self, number: int) -> str:
        """Release 0.1.0 kept filters at the first choice under the plain key, so any other estimate needs its own."""
        plain = np.array_equal(self.estimate, np.asarray(self.first_choice))
        return f"final-{number}" + ("" if plain else f"-{fingerprint(self.estimate)}")


def maximise(
    pool: WorkerPool, tasks: dict[str, Task], scaled_at: Task, search: Search, starts: Floats | int, seed: int
) -> tuple[list[Searches], list[Slice]]:
    """The searches of each task, and the slices through the best estimate of all."""
    first = spread_starts(scaled_at, search, 1 if isinstance(starts, int) else starts, 0)[0]
    each = starts if isinstance(starts, int) else len(starts)
    search = _rescaled(search, take_slices(pool, scaled_at, search, first, each * len(tasks), stream(seed, "slices")))
    scattered = isinstance(starts, int)
    pieces = [
        Piece(f"{key}-{n}", run_search, task, search, start, scattered and is_matched(n), stream(seed, key, n))
        for key, task in tasks.items()
        for n, start in enumerate(spread_starts(task, search, starts, stream(seed, key)))
    ]
    results = pool.run("searching", pieces)
    groups = [
        Searches(key, task, search, results[n * each : (n + 1) * each]) for n, (key, task) in enumerate(tasks.items())
    ]
    for group in groups:
        logliks = [log_mean_exp(done["cond_loglik"].sum(axis=1))[0] for done in group.results]
        group.first_choice = group.ends[np.argmax(logliks)]

    shortened = False
    for further in range(_FURTHER_ROUNDS + 1):
        _separate(pool, groups, seed)
        best = max(groups, key=lambda group: group.ranking.logliks.max())
        centre = to_search(search.unknowns, best.estimate)
        slices = take_slices(pool, best.task, search, centre, len(pieces), stream(seed, "slices", further))
        better = _rescaled(search, slices)
        _, distance, index = max((*part.highest, i) for i, part in enumerate(slices))
        higher = slices[index].rises
        misscaled = (np.abs(np.log(better.steps / search.steps)) > np.log(_WRONG_SCALE)).any()
        if further == _FURTHER_ROUNDS or shortened:
            break
        if not (misscaled if best.task.stochastic else higher):
            # An initial value is perturbed before all the data, so its steps do not favour the last of them.
            moving = [not unknown.initial_only for unknown in search.unknowns]
            shortened = best.task.stochastic and bool((search.steps > _LONG_STEPS * better.steps)[moving].any())
            if not shortened:
                break
            better = _last_quarter(better)
        search, centre[index] = better, centre[index] + distance * higher
        _carry_on(pool, groups, search, best, centre, stream(seed, "round", further))
    return groups, slices


def _rescaled(search: Search, slices: list[Slice]) -> Search:
    return search.rescaled(*np.array([part.scales() for part in slices]).T)


def _last_quarter(search: Search) -> Search:
    skipped = search.iterations * 3 // 4
    return replace(
        search, iterations=search.iterations - skipped, steps=search.steps * search.cooling ** (skipped / 50)
    )


def _carry_on(
    pool: WorkerPool, groups: list[Searches], search: Search, best: Searches, centre: Floats, seed: int
) -> None:
    """Every search goes on from its end with new scales, and the best of all from `centre`."""
    pieces, leader = [], best.ranking.order[0]
    for group in groups:
        for n, end in enumerate(group.ends):
            start = centre if group is best and n == leader else to_search(search.unknowns, end)
            key = f"{group.key}-{n}-from-{fingerprint(start, search.steps, len(group.results[n]['trace']))}"
            pieces.append(Piece(key, run_search, group.task, search, start, False, stream(seed, group.key, n)))
    results = iter(pool.run("searching again", pieces))
    for group in groups:
        for n, (before, after) in enumerate(zip(group.results, results, strict=False)):
            joined = {name: np.concatenate([before[name], after[name]]) for name in ("trace", "trace_loglik")}
            group.results[n] = after | joined


def _separate(pool: WorkerPool, groups: list[Searches], seed: int) -> None:
    """More filters for the estimates that might be the best, where the error is too large to tell."""
    pieces, owners = [], []
    for group in groups:
        ranking = group.ranking
        if ranking.margin < AGREEMENT or ranking.agreeing.sum() < 2:
            continue
        for n in np.flatnonzero(ranking.agreeing).tolist():
            end = group.results[n]["trace"][-1]
            seeds = [stream(seed, group.key, n, "again", k) for k in range(_FURTHER_FILTERS)]
            key = f"rank-{group.key}-{n}-{fingerprint(end)}"
            pieces.append(Piece(key, evaluate, group.at(end), group.search.evaluation_particles, seeds))
            owners.append((group, n))
    for (group, n), more in zip(owners, pool.run("ranking", pieces), strict=True):
        joined = np.vstack([group.results[n]["cond_loglik"], more["cond_loglik"]])
        group.results[n] = group.results[n] | {"cond_loglik": joined}
