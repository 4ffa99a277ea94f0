"""One search from one start, which never ends below that start."""

from dataclasses import replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.if2 import iterate_filters
from compartc.infer.fit.nelder_mead import nelder_mead
from compartc.infer.fit.objective import Climb, Objective, is_possible
from compartc.infer.fit.optimiser import search_deterministic
from compartc.infer.fit.settings import RANKING_REPLICATES, Search
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Worker
from compartc.infer.likelihood.filters import evaluate, summarise
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import at_point, to_natural, with_values
from compartc.ir.methods import METHODS
from compartc.run.arguments.numbers import stream

MATCHING_REACH = 5  # in spreads
_FAR_BELOW = 10  # log likelihood units, which a single filter can tell


def run_search(worker: Worker, task: Task, search: Search, start: Floats, matched: bool, seed: int) -> Result:
    """The trace on the natural scale, which ends with the estimate, and fresh filters there to rank it by."""

    def rate(x: Floats, replicates: int = RANKING_REPLICATES) -> Floats:
        seeds = [stream(seed, "rank", n) for n in range(replicates)]
        return evaluate(worker, at_point(task, search.unknowns, x), search.evaluation_particles, seeds)["cond_loglik"]

    if not task.stochastic:
        result = search_deterministic(task, search, start)
        end = task.at(with_values(task.plan.sets, search.unknowns, result["trace"][-1]))
        return result | {"cond_loglik": evaluate(worker, end, 1, [seed])["cond_loglik"]}

    beginnings = [start, _match_trajectory(task, search, start)] if matched else [start]
    logliks, trace = iterate_filters(worker, task, search, beginnings[-1], seed)
    ranking = rate(trace[-1])
    highest = ended = summarise(task, ranking)[0]
    error = ranking.sum(axis=1).std() if np.isfinite(ranking).all() else np.inf
    for x in beginnings:
        if rate(x, 1).sum() < highest - _FAR_BELOW - 4 * error:
            continue
        if (loglik := summarise(task, other := rate(x))[0]) > highest:
            highest, ranking = loglik, other
            logliks, trace = np.append(logliks, np.nan), np.vstack([trace, x])
    result = {"cond_loglik": ranking, "shortfall": np.array(highest - ended if highest > ended else 0.0)}
    return result | {"trace": to_natural(search.unknowns, trace), "trace_loglik": logliks}


def _match_trajectory(task: Task, search: Search, start: Floats) -> Floats:
    """Where data are precise and a start is poor, a filter collapses to one particle and iterated filtering can run
    away from the maximum. The deterministic model's optimum is then a far better place to begin."""
    skeleton = Task(replace(task.plan, settings=replace(task.plan.settings, method=METHODS["euler_ode"])), task.data)
    objective = Objective(skeleton, search.unknowns)
    climb = Climb(objective, start)
    nelder_mead(objective, search, climb, tolerance=0.05, iterations=50)
    reach = MATCHING_REACH * search.spreads  # an optimum at the end of a range would hold the search there
    return np.clip(climb.points[-1], start - reach, start + reach) if is_possible(climb.logliks[-1]) else start
