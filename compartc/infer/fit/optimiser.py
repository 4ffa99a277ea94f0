"""The search under a deterministic method: by gradients, and by Nelder-Mead too where they are not enough."""

from collections.abc import Iterable

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.gradient_search import follow_gradients
from compartc.infer.fit.nelder_mead import nelder_mead
from compartc.infer.fit.objective import Climb, Objective, is_possible
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown, to_natural
from compartc.ir.expressions import Apply, Expr, walk
from compartc.ir.model import CheckedModel, Declaration, Depends, expressions_of
from compartc.ir.operations import OPERATIONS

_STEPWISE = {"floor", "ceil", "round", "mod"} | {name for name, o in OPERATIONS.items() if o.gives_truth}
_TOLERANCE = 1e-6


def search_deterministic(task: Task, search: Search, start: Floats) -> Result:
    objective, iterations = Objective(task, search.unknowns), 5 * search.iterations
    climb = Climb(objective, start)
    # A gradient leads to the nearest peak. A few steps of a wide simplex first make the highest one likelier.
    nelder_mead(objective, search, climb, tolerance=0.1, iterations=min(10, iterations), rounds=1)
    smooth = follow_gradients(objective, search, climb, iterations)
    if not smooth or may_jump(task.plan.program.model, search.unknowns):
        smooth = False
        # Gradients stop at the first jump, so the simplex has its own try from the start.
        other = Climb(objective, start)
        nelder_mead(objective, search, other, _TOLERANCE, iterations)
        if climb.logliks[-1] > other.logliks[-1] + 10 * _TOLERANCE:
            nelder_mead(objective, search, climb, _TOLERANCE, iterations)
        else:
            climb = other
    return {
        "trace": to_natural(search.unknowns, np.array(climb.points)),
        "trace_loglik": np.array([loglik if is_possible(loglik) else -np.inf for loglik in climb.logliks]),
        "unfinished": np.array(not climb.rested),
        "gradients alone": np.array(smooth),
    }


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
    """A checkpoint of release 0.1.0, which had only Nelder-Mead, does not say."""
    others = sum(not done.get("gradients alone", False) for done in results)
    if not others:
        return "The searches followed gradients (L-BFGS-B)."
    which = "The searches" if others == len(results) else f"{others} of the {len(results)} searches"
    rest = "" if others == len(results) else " The others followed gradients (L-BFGS-B)."
    return f"{which} fell back on Nelder-Mead, since gradients may miss a jump, a kink or an impossible region.{rest}"
