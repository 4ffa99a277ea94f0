"""The last digits of a peak, by L-BFGS-B or by Newton's method, and a look along each axis from where that stops."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.newton import Newton
from compartc.infer.fit.objective import Climb, Objective
from compartc.infer.fit.settings import Search
from compartc.infer.likelihood.surface import is_possible

_RESTARTS = 8
_WORTH_A_TAPE = 16  # unknowns; the differences of fewer fit into one block of lanes
_FIRST_STEP = 0.25  # in lengths
_SHARED_STEP, _SEPARATE_STEP = 1e-7, 1e-5  # of a difference, in lengths, by whether trajectories share their steps
_LADDER = 4.0 ** np.arange(-5, 1)  # distances along an axis, in spreads
_WAY_BACK = np.array([0.25, 0.5, 0.75, 0.9, 1])  # from far out on a logarithm or a logit, where the gradient vanishes
_FAR_OUT = 2  # on a logarithm or a logit, or in spreads where those are longer
_GAIN = 1e-4  # of log likelihood, which is worth another search
_CLEAR_BEND = 1e-3  # a second difference that is well above the solver's error
_LAST_GAIN, _PATIENCE = 1e-8, 10  # of each of so many iterations; it takes several to find the way along a ridge


def _reach(objective: Objective, search: Search) -> Floats:
    return np.where(objective.surface.scale.is_natural, np.inf, _FAR_OUT * np.maximum(search.spreads, 1))


def follow_gradients(objective: Objective, search: Search, climb: Climb, iterations: int) -> bool:
    """Carries `climb` on. Tells whether it ended on a smooth top, with nothing impossible close by."""
    start, anywhere = climb.points[0], np.full(len(search.lengths), np.inf)
    reach = _reach(objective, search)
    if not is_possible(climb.logliks[-1]):
        return False
    for _ in range(_RESTARTS):
        # While the others are still far off, a parameter is easily driven to the end of its range, and stays there.
        before = climb.points[-1]
        if len(before) >= _WORTH_A_TAPE and objective.from_tape(before[None]):
            finished = Newton(objective, search).carry_on(climb, exactly=True)
        else:
            finished = _quasi_newton(objective, search, climb, reach, iterations)
            if (np.abs(climb.points[-1] - before) > 0.99 * reach).any():
                finished = _quasi_newton(objective, search, climb, anywhere, iterations)
        x = climb.points[-1]
        ladder = np.multiply.outer(np.outer([-1, 1], _LADDER), np.diag(search.spreads))
        far = np.abs(x - start) > reach
        back = np.multiply.outer(_WAY_BACK, np.diag(start - x)[far])
        offsets = np.vstack([ladder.reshape(-1, len(x)), back.reshape(-1, len(x))])
        changes = objective.around(x, offsets)[1]
        bends = -changes[: ladder.size // len(x)].reshape(ladder.shape[:-1]).sum(axis=0)
        gains = np.nan_to_num(changes, nan=-np.inf)
        if gains.max() > _GAIN:
            higher = x + offsets[gains.argmax()]
            if (loglik := objective(higher)) > climb.logliks[-1]:
                climb.add(higher, loglik)
                continue
        climb.rested = finished
        if finished:
            return all(map(_is_smooth, bends.T))
    climb.rested = False
    return False


def _is_smooth(bends: Floats) -> bool:
    """Second differences grow 16 times from rung to rung on a parabola, 4 times at a kink, and not at all at a jump.
    On a stair they begin as nothing."""
    if np.isnan(bends[:2]).any():
        return False
    if not len(clear := np.flatnonzero(np.abs(bends[1:]) > _CLEAR_BEND)):
        return True
    inner, outer = np.abs(bends[clear[0] : clear[0] + 2])
    return bool(outer / 1000 < inner < outer / 10)


def _quasi_newton(
    objective: Objective, search: Search, climb: Climb, reach: Floats, iterations: int, near: bool = False
) -> bool:
    """Goes no further than `reach` along any axis. Tells whether it stopped of its own accord."""
    from scipy import optimize

    start, base, count = climb.points[-1], climb.logliks[-1], len(reach)
    scale, gains = _FIRST_STEP * search.lengths, [np.inf] * 3

    def is_forward() -> bool:
        """Forward differences cost half as much, but their bias matters near the top of a narrow ridge."""
        return objective.shares_steps and not near and max(gains[-3:]) > _GAIN

    def slopes(x: Floats) -> tuple[float, Floats]:
        forward = is_forward()
        steps = search.lengths * (_SHARED_STEP if objective.shares_steps else _SEPARATE_STEP)
        steps = (x + np.maximum(steps, 16 * np.spacing(np.abs(x)))) - x
        loglik, changes = objective.around(
            x, np.diag(steps) if forward else np.vstack([np.diag(steps), -np.diag(steps)])
        )
        return loglik, (changes if forward else (changes[:count] - changes[count:]) / 2) / steps * scale

    # Between bounds SciPy's first step is as long as the gradient, so the cost is scaled to make that 1.
    size = float(np.linalg.norm(slopes(start)[1]))
    if not size > 0:
        return True

    def cost(offset: Floats) -> tuple[float, Floats]:
        loglik, gradient = slopes(start + offset * scale)
        if is_possible(loglik) and np.isfinite(gradient).all():
            return (base - loglik) / size, -gradient / size
        # Infinity would end the line search, whereas a modest rise makes it step back.
        return (base - climb.logliks[-1] + 1) / size, np.zeros(count)

    def keep(intermediate_result: optimize.OptimizeResult) -> None:
        loglik = base - intermediate_result.fun * size
        gains.append(loglik - climb.logliks[-1])
        if gains[-1] > 0:
            climb.add(start + intermediate_result.x * scale, loglik)
        if (
            max(gains[-_PATIENCE:]) < _LAST_GAIN
        ):  # SciPy's own test is relative, and a log likelihood's size means nothing
            raise StopIteration

    most, bounds = iterations * count, optimize.Bounds(-reach / scale, reach / scale)
    options = {"maxiter": most, "maxfun": 3 * most, "maxcor": min(3 * count + 5, 40), "ftol": 0, "gtol": 0}
    result = optimize.minimize(
        cost, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, callback=keep, options=options
    )
    finished = bool(result.get("status") != 1)  # it has none if no unknown is free to move
    if finished and is_forward():  # the bias may have stopped it
        left = np.maximum(reach - np.abs(climb.points[-1] - start), 0)
        return _quasi_newton(objective, search, climb, left, iterations, near=True)
    return finished
