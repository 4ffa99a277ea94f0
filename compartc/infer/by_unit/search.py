"""The search for the maximum by unit: rounds of iterated filtering, with the copies of shared unknowns pooled after
each pass, and the estimate taken as an average over the last passes."""

from dataclasses import dataclass, field

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import listing
from compartc.infer.by_unit.filtering import label_ranges
from compartc.infer.by_unit.passes import Columns, run_passes
from compartc.infer.by_unit.refinement import refine
from compartc.infer.by_unit.scaling import Widths, find_widths
from compartc.infer.by_unit.shared_refinement import refine_shared
from compartc.infer.by_unit.unknowns import are_separate_problems, units_of
from compartc.infer.fit.ranking import AGREEMENT, Ranking, rank
from compartc.infer.fit.settings import START_SPREAD, Search, spread_starts
from compartc.infer.fit.slices import Slice
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Piece, WorkerPool
from compartc.infer.likelihood.filters import IMPOSSIBLE, evaluate
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import at_point, to_natural
from compartc.infer.multistart import Searches, maximise
from compartc.run.arguments.numbers import stream

_PASSES_IN_A_PIECE = 10
_RESCALED_AT, _AVERAGED_FROM = 0.3, 0.65  # shares of the iterations
_WIDTHS_IN_A_UNIT = 30
_RANKING_FILTERS = 2


@dataclass
class _Start:
    key: str
    task: Task
    x: Floats  # by unknown
    swarms: dict[range, Result] = field(default_factory=dict)
    trace: list[Floats] = field(default_factory=list)
    logliks: list[float] = field(default_factory=lambda: [np.nan])


@dataclass
class UnitSearches(Searches):
    """Where the units are separate problems, the estimate takes each unit's unknowns from its best start."""

    chosen: Floats | None = None
    near_best: np.ndarray | None = None  # (starts, units or 1): whether a start ended about as high as the best
    widths: Widths | None = None
    refined: np.ndarray | None = None  # like a row of `near_best`: whether the estimate is the refinement's

    @property
    def estimate(self) -> Floats:
        assert self.chosen is not None
        return self.chosen

    def names(self, picked: np.ndarray) -> str:
        return listing(self.search.unknowns[n].name for n in np.flatnonzero(picked))


class _Search:
    def __init__(self, pool: WorkerPool, task: Task, search: Search, seed: int) -> None:
        assert task.plan.units
        self.pool, self.search, self.seed, self.count = pool, search, seed, task.plan.unit_count
        self.owners, self.columns = units_of(task, search.unknowns), Columns.of(task, search.unknowns)
        ranges = label_ranges(task) if task.plan.units.separable else [range(self.count)]
        self.parts = {units: part for units in ranges if (part := self.columns.within(units)).stop > part.start}
        self.shared = np.flatnonzero(self.owners < 0)

    def rescale(self, key: str, task: Task, centre: Floats) -> None:
        search = self.search
        self.widths = find_widths(self.pool, key, task, search, centre, stream(self.seed, key))
        # A copy of a shared unknown sees only its own unit's data.
        errors = self.widths.errors * np.where(self.owners < 0, np.sqrt(self.count) / 2, 1)
        guess = np.array([u.scale.guess_unit(x) for u, x in zip(search.unknowns, centre, strict=True)], float)
        free = np.array([unknown.scale.is_natural for unknown in search.unknowns]) & np.isfinite(errors)
        units = np.minimum(_WIDTHS_IN_A_UNIT * errors, np.where(free, np.inf, guess))
        self.search = search.rescaled(units, np.minimum(units, 4 * self.widths.errors))

    def iterate(self, starts: list[_Start], first: int, last: int) -> None:
        search, size = self.search, 1 if len(self.shared) else _PASSES_IN_A_PIECE
        for begin in range(first, last, size):
            cooling, pieces = search.cooling ** (np.arange(begin, min(begin + size, last)) / 50), []
            # A wide swarm of a unit's own unknowns averages over them where it should maximise. That shifts the shared
            # ones by the same amount however many units there are, so with many the swarms must end narrower.
            narrower = self.count ** (-0.5 * begin / search.iterations) if len(self.shared) else 1
            # The swarm of a shared one cools half as fast, since a narrow swarm gives a noisy score.
            steps = search.steps * np.where(self.owners < 0, cooling[0] ** -0.5, narrower)
            for start in starts:
                for units, part in self.parts.items():
                    own = self.columns.take(part)
                    cells = sum((block.stop - block.start) ** 2 for block in own.blocks)
                    swarms = start.swarms.get(units, {"means": start.x[own.unknown], "covariances": np.zeros(cells)})
                    key = f"{start.key}-pass-{begin}-unit-{units.start}"
                    given = (own, swarms, steps[own.unknown], cooling, search.particles, stream(self.seed, key))
                    pieces.append(Piece(key, run_passes, start.task, search.unknowns, *given))
            results = iter(self.pool.run("searching", pieces))
            for start in starts:
                self._take_in(start, [next(results) for _ in self.parts])

    def _take_in(self, start: _Start, results: list[Result]) -> None:
        means, averages = (
            np.concatenate([result[name] for result in results], axis=-1) for name in ("means", "averages")
        )
        trace = np.tile(start.x, (len(averages), 1))
        trace[:, self.columns.unknown] = averages
        if len(self.shared):
            variances = np.concatenate([
                covariance[:: block.stop - block.start + 1]
                for result, part in zip(results, self.parts.values(), strict=True)
                for block, covariance in self.columns.take(part).split(result["covariances"])
            ])  # fmt: skip
            for n in self.shared.tolist():
                copies = self.columns.unknown == n
                trace[-1, n] = means[copies] = start.x[n] + self._pooled_move(
                    n, means[copies] - start.x[n], variances[copies]
                )
        start.x = trace[-1]
        start.trace += list(trace)
        start.logliks += np.sum([result["logliks"] for result in results], axis=0).tolist()
        for (units, part), result in zip(self.parts.items(), results, strict=True):
            start.swarms[units] = {"means": means[part], "covariances": result["covariances"]}

    def _pooled_move(self, unknown: int, moves: Floats, variances: Floats) -> float:
        """A copy moves by about its swarm's variance times its unit's score, so the mean move is a step of gradient
        ascent. Once the swarms are narrow that is far shorter than Newton's, and is lengthened."""
        newton = len(moves) * self.widths.errors[unknown] ** 2 / (variances.mean() + 1e-300)
        factor = np.clip(newton / (2 * len(self.shared)), 1, 10) if np.isfinite(newton) else 1
        return float(factor * moves.mean())


def find_maxima(
    pool: WorkerPool, tasks: dict[str, Task], scaled_at: Task, search: Search, starts: Floats | int, seed: int
) -> tuple[list[Searches], list[Slice]]:
    """As `maximise`, but by unit where the task has units. There are then no slices."""
    if scaled_at.plan.units:
        return _maximise_by_unit(pool, tasks, scaled_at, search, starts, seed), []
    return maximise(pool, tasks, scaled_at, search, starts, seed)


def _maximise_by_unit(
    pool: WorkerPool, tasks: dict[str, Task], scaled_at: Task, search: Search, starts: Floats | int, seed: int
) -> list[Searches]:
    running = _Search(pool, scaled_at, search, seed)
    first = spread_starts(scaled_at, search, 1 if isinstance(starts, int) else starts, 0)[0]
    running.rescale(f"{next(iter(tasks))}-scale", scaled_at, first)
    groups = {}
    for key, task in tasks.items():
        scatter = (
            np.random.default_rng(stream(seed, key)).normal(0, START_SPREAD, (starts, len(first)))
            if isinstance(starts, int)
            else None
        )
        points = starts if scatter is None else first + np.vstack([0 * first, scatter[1:] * running.search.spreads])
        groups[key] = [_Start(f"{key}-{n}", task, x, trace=[x]) for n, x in enumerate(np.atleast_2d(points))]
    everyone, middle = [start for group in groups.values() for start in group], int(_RESCALED_AT * search.iterations)
    running.iterate(everyone, 0, middle)
    if middle:
        leader = max(everyone, key=lambda start: np.mean(start.logliks[1:][-3:]))
        running.rescale(f"{leader.key}-rescale", leader.task, np.mean(leader.trace[1:][-3:], axis=0))
    running.iterate(everyone, middle, search.iterations)
    for start in everyone:
        start.trace.append(np.mean(start.trace[1 + int(_AVERAGED_FROM * search.iterations) :], axis=0))
        start.logliks.append(np.nan)
    return _choose(pool, groups, running, seed)


def _choose(pool: WorkerPool, groups: dict[str, list[_Start]], running: _Search, seed: int) -> list[Searches]:
    """The first start's own beginning is a candidate too, so that a search never ends below it. So is the refinement
    of the best of all these."""
    search, found = running.search, list[Searches]()

    def rate(candidates: dict[str, list[Floats]], first: int) -> dict[str, list[list[Result]]]:
        pieces = [
            Piece(
                f"{key}-rank-{n}-{k}",
                evaluate,
                at_point(groups[key][0].task, search.unknowns, x),
                search.evaluation_particles,
                [stream(seed, key, "rank", n, k)],
            )
            for key, points in candidates.items()
            for n, x in enumerate(points, first)
            for k in range(_RANKING_FILTERS)
        ]
        results = iter(pool.run("ranking", pieces))
        return {
            key: [[next(results) for _ in range(_RANKING_FILTERS)] for _ in points]
            for key, points in candidates.items()
        }

    candidates = {key: [*(start.trace[-1] for start in group), group[0].trace[0]] for key, group in groups.items()}
    for key, rated in rate(candidates, 0).items():  # in one batch, so that a profile's points share the workers
        group, points, task = groups[key], candidates[key], groups[key][0].task
        chosen, rankings = _best(task, running, points, rated)
        is_refined = np.zeros(len(rankings), bool)
        refined = (
            refine_shared(pool, key, task, search, running.widths, running.shared, chosen, seed)
            if len(running.shared)
            else refine(pool, key, task, search, chosen, seed)
        )
        if refined is not None:
            rated += rate({key: [refined]}, len(points))[key]
            is_refined[running.owners[refined != chosen]] = True  # a shared one has -1, and there is one ranking
            chosen, rankings = _best(task, running, [*points, refined], rated)
        near = np.array([ranking.within(AGREEMENT + ranking.margin)[: len(group)] for ranking in rankings]).T
        is_refined &= np.array([ranking.order[0] == len(points) for ranking in rankings])
        ends = [
            {"trace": to_natural(search.unknowns, np.array(start.trace)), "trace_loglik": np.array(start.logliks)}
            | {"cond_loglik": np.vstack([done["cond_loglik"] for done in filters])}
            for start, filters in zip(group, rated, strict=False)
        ]
        estimate = to_natural(search.unknowns, chosen)
        found.append(UnitSearches(key, task, search, ends, estimate, estimate, near, running.widths, is_refined))
    return found


def _best(
    task: Task, running: _Search, points: list[Floats], rated: list[list[Result]]
) -> tuple[Floats, list[Ranking]]:
    """The best point, and the ranking behind it: one for each unit where they are separate problems."""
    nothing = np.full((1, running.count), len(task.data.times) * IMPOSSIBLE)
    logliks = np.array([[done.get("unit_terms", nothing)[0] for done in filters] for filters in rated])
    separate = are_separate_problems(task, running.search.unknowns)
    logliks = logliks if separate else logliks.sum(axis=2, keepdims=True)
    rankings = [rank(list(unit)) for unit in logliks.transpose(2, 0, 1)]
    best = np.array([ranking.order[0] for ranking in rankings])
    return np.array(points)[best[running.owners * separate], np.arange(len(running.owners))], rankings
