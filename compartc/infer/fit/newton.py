"""Newton's method with damping, which finds a peak in few steps however ill-conditioned it is, and hops between peaks.

The curvature comes from differences of a tape's gradient. Without a tape it comes from the slopes of the data's log
densities, as in the method of Gauss and Newton. Several dampings are tried at once, in the lanes.
"""

from dataclasses import replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.objective import Climb, Objective
from compartc.infer.fit.settings import Search
from compartc.infer.likelihood.gradients import gradients_of
from compartc.infer.likelihood.surface import Surface, is_possible
from compartc.infer.likelihood.task import Task

_RTOL, _STEP = 1e-6, 1e-6  # of the solver, whose error the lanes share; and of a difference, in units
_REACH, _FARTHEST = 1.5, 30  # of one step, in units; and on a logarithm or a logit
_DAMPINGS = 3.0 ** np.arange(-8, 8)
_ROUGH_GAIN, _LAST_GAIN, _CLEAR_GAIN = 5e-4, 1e-7, 0.01
_FLAT, _FAR_OUT = 0.1, 2  # a curvature that holds an unknown nowhere, and a distance from the first start, in units
_MOST_HOPS, _TRACED = 12, 12


def _loosened(surface: Surface) -> Surface:
    plan = surface.task.plan
    if plan.settings.method.euler or surface.lanes == 1 or plan.settings.rtol >= _RTOL:
        return surface
    if "loosened" not in surface.memo:
        settings = replace(plan.settings, rtol=_RTOL, atol=plan.settings.atol * _RTOL / plan.settings.rtol)
        surface.memo["loosened"] = Surface(Task(replace(plan, settings=settings), surface.task.data), surface.unknowns)
    return surface.memo["loosened"]


class Newton:
    def __init__(self, objective: Objective, search: Search) -> None:
        self.objective, self.scale, self._rough = objective, objective.surface.scale, _loosened(objective.surface)
        self.units, self._iterations = np.where(self.scale.is_natural, search.spreads, 1), 3 * search.iterations
        self._steps = np.minimum(self.units, search.lengths) * _STEP * (1 if objective.shares_steps else 10)
        self._has_tape, self._rtol, self._last_gain = True, _RTOL, np.inf
        self.curvatures = np.full(len(self.units), np.inf)  # along the axes, where the last climb ended

    def _taped(self, x: Floats) -> tuple[Floats, Floats]:
        logliks, gradients = gradients_of(self.objective.surface).from_tape(self.scale.to_natural(x), self._rtol)
        return logliks, gradients * self.scale.slope(x) * self.units

    def _logliks(self, x: Floats) -> Floats:
        found = self._taped(x)[0] if self._has_tape else self._rough.logliks(self.scale.to_natural(x))[0][:, 0]
        return np.where(np.isnan(found), -np.inf, found)

    def _expansion(self, x: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, its gradient and its curvature, in units."""
        steps = (x + np.maximum(self._steps, 64 * np.spacing(np.abs(x)))) - x
        points, steps = x + np.diag(steps), (steps / self.units)[:, None]
        if self._has_tape:
            logliks, gradients = gradients_of(self.objective.surface).around(
                self.scale.to_natural(x), self.scale.to_natural(points), self._rtol
            )
            if np.isfinite(gradients).all():
                gradients *= self.scale.slope(np.stack([np.broadcast_to(x, points.shape), points])) * self.units
                bends = (gradients[0] - gradients[1]) / steps
                return logliks, gradients[0, 0], (bends + bends.T) / 2
            self._has_tape = False
        terms, changes = self._rough.terms_around(self.scale.to_natural(x), self.scale.to_natural(points))
        slopes = np.nan_to_num(changes / steps, posinf=0, neginf=0)
        # The square of a slope is the curvature times the deviance, which is about 1 only where the datum fits.
        deviances = np.maximum(2 * (np.quantile(terms, 0.9) - terms), 1) if len(terms) else 1
        return float(terms.sum()), slopes.sum(axis=1), slopes / deviances @ slopes.T

    @np.errstate(all="ignore")
    def climb(self, x: Floats, least_gain: float = _ROUGH_GAIN) -> list[Floats]:
        """The points that it passed."""
        path, damping, farthest = [x], 100.0, np.where(self.scale.is_natural, np.inf, np.maximum(np.abs(x), _FARTHEST))
        for _ in range(self._iterations):
            loglik, gradient, curvature = self._expansion(x)
            if not np.isfinite(loglik + gradient.sum() + curvature.sum()):
                break
            self.curvatures, (values, vectors) = np.abs(curvature.diagonal()), np.linalg.eigh(curvature)
            dampings = damping * _DAMPINGS
            # Where the likelihood bends upwards the step still goes uphill, by as much as if it bent downwards.
            moves = (gradient @ vectors / (np.abs(values) + dampings[:, None])) @ vectors.T
            moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _REACH, 1)
            points = np.clip(x + moves * self.units, -farthest, farthest)
            gains = self._logliks(points) - loglik
            best = len(gains) - 1 - int(gains[::-1].argmax())
            if gains[best] > 0:
                path.append(x := points[best])
            damping, self._last_gain = max(dampings[best], 1e-9), gains[best]
            if not gains[best] > least_gain and (best < len(gains) - 1 or damping > 1e14):
                break
        return path

    def carry_on(self, climb: Climb, *, exactly: bool = False) -> bool:
        """The real likelihood decides which of its points count. Tells whether it has as good as stopped."""
        if exactly:
            self._rtol = self.objective.surface.task.plan.settings.rtol
        if is_possible(climb.logliks[-1]):
            path = self.climb(climb.points[-1], _LAST_GAIN if exactly else _ROUGH_GAIN)
            for x in path[: 0 : -max(len(path) // _TRACED, 1)][::-1]:
                if (loglik := self.objective(x)) > climb.logliks[-1]:
                    climb.add(x, loglik)
        return bool(self._last_gain < _ROUGH_GAIN)

    def hop(self, climb: Climb, first: Floats, patience: int, seed: int) -> None:
        """A peak at which an unknown has run off to where it no longer matters is often a minor one. Such unknowns are
        put back to the first start, or some of them anywhere on the way there, until that has failed so many times."""
        generator, failures, curvatures = np.random.default_rng(seed), 0, self.curvatures
        for hop in range(_MOST_HOPS):
            x = climb.points[-1]
            is_lost = (curvatures < _FLAT) & (np.abs(x - first) > _FAR_OUT * self.units)
            if failures == patience or not is_lost.any():
                return
            back = first
            if hop:
                is_lost &= (draws := generator.random(len(x))) <= max(0.6, draws[is_lost].min())
                back = first + generator.uniform(-0.5, 0.5, len(x)) * np.clip(
                    x - first, -20 * self.units, 20 * self.units
                )
            end = self.climb(np.where(is_lost, back, x))[-1]
            failures += 1
            if (loglik := self.objective(end)) > climb.logliks[-1] + _CLEAR_GAIN:
                climb.add(end, loglik)
                failures, curvatures = 0, self.curvatures
