"""The search of an exact likelihood: by curvature and gradients, and by Nelder-Mead too where they are not enough."""

from collections.abc import Iterable

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.threads import one_thread_for_algebra
from compartc.infer.fit.gradient_search import follow_gradients
from compartc.infer.fit.nelder_mead import nelder_mead
from compartc.infer.fit.newton import Newton
from compartc.infer.fit.objective import Climb, Objective
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.pieces import Piece, Result, Worker
from compartc.infer.likelihood.surface import Surface, is_possible
from compartc.infer.likelihood.unknowns import Unknown
from compartc.ir.expressions import Apply, Expr, walk
from compartc.ir.model import CheckedModel, Declaration, Depends, expressions_of
from compartc.ir.operations import OPERATIONS
from compartc.run.arguments.numbers import stream

_STEPWISE = {"floor", "ceil", "round", "mod"} | {name for name, o in OPERATIONS.items() if o.gives_truth}
_TOLERANCE, _SAME = 1e-6, 1e-4
_POLISHED, _PATIENCE, _MOST_IN_A_SIMPLEX = 8, 5, 6
_RETREATS = (0.7, 0.4, 0.2)


def optimise(job: Job, surface: Surface, search: Search, starts: Floats) -> list[Result]:
    """Each start's "trace" and "trace_loglik", whether it is "unfinished", and whether it needed the "simplex"."""
    one, first = search.for_one_start, search.first_start(surface)
    jumps = may_jump(surface.task.plan.program.model, surface.unknowns)
    seeds = [stream(job.seed, "hops", n) for n in range(len(starts))]
    pieces = [Piece(f"newton-{n}", _by_curvature, surface, one, x, first, seeds[n]) for n, x in enumerate(starts)]
    ends = job.between(0, 0.5).run(pieces)
    # Only the best are worth their last digits, and only the very best many more hops.
    order = np.argsort([-end["trace_loglik"][-1] for end in ends], kind="stable").tolist()
    best = order if jumps else order[:_POLISHED]
    pieces = [Piece(f"search-{n}", _by_gradients, surface, one, ends[n], first, n == order[0], seeds[n]) for n in best]
    for n, end in zip(best, job.between(0.5, 0.7).run(pieces), strict=True):
        ends[n] = end
    # The simplex is slow, and is spent on no start that is stuck below another's smooth top.
    top = max((ends[n]["trace_loglik"][-1] for n in best if ends[n]["smooth"]), default=-np.inf)
    stuck = [n for n in best if jumps or not (ends[n]["smooth"] or ends[n]["trace_loglik"][-1] < top + _SAME)]
    pieces = [Piece(f"simplex-{n}", _by_simplex, surface, one, ends[n]) for n in stuck]
    for n, end in zip(stuck, job.between(0.7, 1).run(pieces), strict=True):
        ends[n] = end
    return [
        end | {"trace_loglik": np.where(is_possible(end["trace_loglik"]), end["trace_loglik"], -np.inf)} for end in ends
    ]


def _result(climb: Climb, **flags: bool) -> Result:
    path = {"trace": climb.points, "trace_loglik": climb.logliks, "unfinished": not climb.rested}
    return {name: np.array(value) for name, value in (path | flags).items()}


@one_thread_for_algebra()
def _by_curvature(worker: Worker, surface: Surface, search: Search, start: Floats, first: Floats, seed: int) -> Result:
    climb = Climb(objective := Objective(surface), start)
    # A start on which the solver gives up is dear and flat all round, so the way back to the first is tried instead.
    for share in _RETREATS if len(start) > _MOST_IN_A_SIMPLEX else ():
        x = first + share * (start - first)
        if not is_possible(climb.logliks[-1]) and is_possible(loglik := objective(x)):
            climb.add(x, loglik)
    # A gradient leads to the nearest peak. A few steps of a wide simplex first make the highest one likelier.
    if len(start) <= _MOST_IN_A_SIMPLEX or not is_possible(climb.logliks[-1]):
        nelder_mead(objective, search, climb, tolerance=0.1, iterations=min(10, 5 * search.iterations), rounds=1)
    (newton := Newton(objective, search)).carry_on(climb)
    newton.hop(climb, first, 1, seed)
    climb.rested = True
    return _result(climb, smooth=False, simplex=False)


@one_thread_for_algebra()
def _by_gradients(
    worker: Worker, surface: Surface, search: Search, before: Result, first: Floats, is_best: bool, seed: int
) -> Result:
    climb = Climb(objective := Objective(surface), before["trace"][0])
    climb.points, climb.logliks = list(before["trace"]), before["trace_loglik"].tolist()
    if is_best:
        (newton := Newton(objective, search)).carry_on(climb)
        newton.hop(climb, first, _PATIENCE, stream(seed, "best"))
    return _result(climb, smooth=follow_gradients(objective, search, climb, 5 * search.iterations), simplex=False)


def _by_simplex(worker: Worker, surface: Surface, search: Search, before: Result) -> Result:
    """Gradients stop at the first jump, so the simplex has its own try from the start."""
    climb, iterations = Climb(objective := Objective(surface), before["trace"][0]), 5 * search.iterations
    nelder_mead(objective, search, climb, _TOLERANCE, iterations)
    if before["trace_loglik"][-1] > climb.logliks[-1] + 10 * _TOLERANCE:
        climb.points, climb.logliks = list(before["trace"]), before["trace_loglik"].tolist()
        nelder_mead(objective, search, climb, _TOLERANCE, iterations)
    return _result(climb, simplex=True)


def may_jump(model: CheckedModel, unknowns: list[Unknown]) -> bool:
    """Whether the model's own text allows jumps in the likelihood, which may lie far from where a search ends."""
    names = {unknown.parameter for unknown in unknowns}
    if names & model.timing_names or any(event.when for event in model.events):
        return True

    def stepwise(owners: Iterable[Declaration]) -> list[Expr]:
        parts = walk(*(part for owner in owners for part in expressions_of(owner)))
        return [part for part in parts if isinstance(part, Apply) and part.operation in _STEPWISE]

    if names & model.names_used(*stepwise(model.declarations.values())):
        return True
    # A switch in a rate only bends the trajectory, but one in an observation moves its density at once.
    observed = model.names_used(*(part for o in model.observations for part in expressions_of(o)), only_now=True)
    owners = [*model.observations, *(d for d in model.definitions if d.name in observed)]
    return Depends.STATE in model.depends(*stepwise(owners))


def describe_searches(results: list[Result]) -> str:
    others = sum(bool(done["simplex"]) for done in results)
    if not others:
        return "The searches followed gradients and curvature."
    which = "The searches" if others == len(results) else f"{others} of the {len(results)} searches"
    rest = "" if others == len(results) else " The others followed gradients and curvature."
    return f"{which} fell back on Nelder-Mead, since gradients may miss a jump, a kink or an impossible region.{rest}"
