"""SciPy's Nelder-Mead, which needs no gradients and copes with jumps and impossible regions."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.objective import Climb, Objective
from compartc.infer.fit.settings import Search

_FIRST_SIZE = 0.5  # of the simplex, in spreads


def nelder_mead(
    objective: Objective, search: Search, climb: Climb, tolerance: float, iterations: int, rounds: int = 6
) -> None:
    """Carries `climb` on, and restarts from the result until that gains nothing."""
    from scipy import optimize

    start = climb.points[-1]
    offset = 0 * start

    def cost(offset: Floats) -> float:
        return -objective(start + offset * search.spreads)

    def keep(intermediate_result: optimize.OptimizeResult) -> None:
        climb.add(start + intermediate_result.x * search.spreads, -intermediate_result.fun)

    options = {
        "xatol": 10 * tolerance,
        "fatol": tolerance,
        "maxiter": iterations * len(start),
        "adaptive": len(start) > 2,
    }
    for _ in range(rounds):
        before, simplex = climb.logliks[-1], offset + np.vstack([0 * start, _FIRST_SIZE * np.eye(len(start))])
        settings = options | {"initial_simplex": simplex}
        keep(result := optimize.minimize(cost, offset, method="Nelder-Mead", callback=keep, options=settings))
        offset, gain = result.x, climb.logliks[-1] - before
        if gain < 10 * tolerance:
            break
    climb.rested = gain < 0.01
