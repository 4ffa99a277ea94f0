"""A confidence interval from the points of a profile likelihood.

Noisy points get the Monte Carlo adjusted profile of Ionides, Breto, Park, Smith and King (2017, J. R. Soc. Interface
14:20170126): a local quadratic smooth, and a cutoff that is raised by the Monte Carlo error of the maximum's place.
Exact points are interpolated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from compartc.common.arrays import Floats
from compartc.infer.likelihood.unknowns import Scale

FEWEST_TO_SMOOTH = 5
_SPAN = 0.75
_RELEVANT_DROP = 10  # points further below the top say nothing of the interval, and would bend a quadratic
_NOISE_DEPTH = 6  # standard deviations, since the highest point lies two or three above the curve
_GRID = 2001
Axis = tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]  # from a parameter's values, and back


@dataclass(frozen=True)
class Interval:
    grid: Floats
    curve: Floats
    cutoff: float  # below the curve's top
    adjusted: bool  # whether Monte Carlo error could be allowed for
    coarse: bool  # whether the points are too far apart to place the ends

    @property
    def best(self) -> float:
        return float(self.grid[self.curve.argmax()])

    @property
    def inside(self) -> NDArray[np.bool_]:
        return np.asarray(self.curve >= self.curve.max() - self.cutoff)

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """The stretches between the interval's ends that lie below the cutoff."""
        inside = np.flatnonzero(self.inside)
        return [(self.grid[inside[n]], self.grid[inside[n + 1]]) for n in np.flatnonzero(np.diff(inside) > 1)]


def _local_quadratic(x: Floats, y: Floats, at: float) -> tuple[Floats, Floats]:
    """The coefficients about `at`, lowest power first, and their covariance. The weights are tricube."""
    distance = np.abs(x - at)
    reach = np.sort(distance)[min(max(int(_SPAN * len(x)), FEWEST_TO_SMOOTH), len(x)) - 1] * 1.1
    weights = np.clip(1 - (distance / reach) ** 3, 0, None) ** 3
    design = np.vander(x - at, 3, increasing=True)
    inverse = np.linalg.pinv(design.T * weights @ design)
    coefficients = inverse @ (design.T * weights) @ y
    variance = weights @ (y - design @ coefficients) ** 2 / (np.count_nonzero(weights) - 3)
    return coefficients, variance * inverse


def choose_axis(scale: Scale, values: Floats, logliks: Floats) -> Axis:
    """The scale of the search, unless the highest points lie much closer to a parabola on another."""
    least = np.abs(values[values != 0]).min()
    axes: list[Axis] = [
        (scale.to_search, scale.to_natural),
        (np.asarray, np.asarray),
        (np.log, np.exp),
        (partial(_signed_log, least), partial(_signed_exp, least)),
    ]
    with np.errstate(all="ignore"):
        axes = [
            axis for axis in axes if (np.abs(np.diff(axis[0](values))) > 0).all() and np.isfinite(axis[0](values)).all()
        ]
    count = max((logliks >= logliks.max() - _RELEVANT_DROP).sum(), min(np.isfinite(logliks).sum(), 4))
    if count < 4:
        return axes[0]
    highest = np.argsort(-logliks)[:count]
    misfits = np.array([_misfit(to_axis(values)[highest], logliks[highest]) + 1e-9 for to_axis, _ in axes])
    return axes[0 if misfits[0] < 1.5 * misfits.min() else misfits.argmin()]


def _signed_log(least: float, values: Floats) -> Floats:
    """Like the logarithm, but it takes zero and negative values too."""
    return np.arcsinh(values / least)


def _signed_exp(least: float, x: Floats) -> Floats:
    return least * np.sinh(x)


def _misfit(x: Floats, y: Floats) -> float:
    """How far each point is from the parabola of the others, so that a distant one cannot pull the curve to itself."""
    basis = np.linalg.qr(np.vander((x - x.min()) / np.ptp(x), 3))[0]
    residuals, leverages = y - basis @ (basis.T @ y), (basis**2).sum(axis=1)
    return float(np.sqrt(np.mean((residuals / np.maximum(1 - leverages, 1e-12)) ** 2)))


def _scatter(x: Floats, y: Floats) -> float:
    """The standard deviation of four or more points about a parabola."""
    design = np.vander((x - x.min()) / np.ptp(x), 3)
    return float(np.linalg.norm(y - design @ np.linalg.lstsq(design, y, rcond=None)[0]) / np.sqrt(len(x) - 3))


def find_interval(x: Floats, logliks: Floats, level: float, *, noisy: bool) -> Interval:
    """`x` rises, and at least two log likelihoods are finite."""
    from scipy import stats

    quantile = float(stats.chi2.ppf(level, 1))
    drop = max(_RELEVANT_DROP, quantile)
    near = _points_to_smooth(x, logliks, drop) if noisy else []
    if len(near) < FEWEST_TO_SMOOTH:
        grid, curve, doubtful = _interpolate(x, logliks)
        inside = grid[curve >= curve.max() - quantile / 2]
        low, high = np.searchsorted(x, inside[0], "right") - 1, np.searchsorted(x, inside[-1])
        cliff = min(logliks[low], logliks[high]) < logliks.max() - drop
        coarse = doubtful or cliff or (logliks >= logliks.max() - drop).sum() < 3
        return Interval(grid, curve, quantile / 2, not noisy, bool(coarse))
    grid = np.linspace(x[near[0]], x[near[-1]], _GRID)
    curve, widening = _smooth(x[near], logliks[near])
    cutoff, coarse = quantile * (0.5 + (widening or 0)), False

    # Beyond the points near the top there may be a cliff, which a smooth would turn into a false peak. There the
    # root of the drop is interpolated, which is exact for a parabola and cannot overshoot.
    top = curve.max()
    for end, beyond in ((0, near[0] - 1), (-1, near[-1] + 1)):
        if 0 <= beyond < len(x):
            coarse |= bool(curve[end] > top - cutoff)
            roots = np.sqrt(top - np.array([curve[end], np.clip(logliks[beyond], top - 1e4, top)]))
            more_grid = np.linspace(grid[end], x[beyond], _GRID)
            more = top - np.linspace(roots[0], roots[1], _GRID) ** 2
            grid = np.append(more_grid[::-1], grid) if end == 0 else np.append(grid, more_grid)
            curve = np.append(more[::-1], curve) if end == 0 else np.append(curve, more)
    return Interval(grid, curve, cutoff, widening is not None, coarse)


def _points_to_smooth(x: Floats, y: Floats, drop: float) -> list[int]:
    """Those around the top, or none if they do not form one hill. To leave a point out for its own noise would
    flatten the curve and hide the noise, so the depth that counts grows with the scatter of the points."""
    depth = drop
    for _ in range(3):
        near = np.flatnonzero(y >= y.max() - depth)
        if len(near) < 4:
            break
        depth = max(depth, drop + _NOISE_DEPTH * _roughness(x[near], y[near]))
    near = np.flatnonzero(y >= y.max() - depth)
    if len(near) < FEWEST_TO_SMOOTH or np.diff(near).max() > 3:  # one or two low points are failed searches
        return []
    scaled = (x[near] - x[near[0]]) / np.ptp(x[near])
    some = slice(None, None, 1 + len(near) // 100)
    misses = y[near][some] - [_local_quadratic(scaled, y[near], at)[0][0] for at in scaled[some]]
    follows = misses.std() < 0.25 + 3 * _roughness(x[near], y[near])
    return near.tolist() if follows else []


def _roughness(x: Floats, y: Floats) -> float:
    """The noise of the points, from how far each run of four is from a parabola. A median ignores a cliff."""
    return float(np.median([_scatter(x[n : n + 4], y[n : n + 4]) for n in range(len(x) - 3)])) / 0.6745


def _interpolate(x: Floats, y: Floats) -> tuple[Floats, Floats, bool]:
    """A curve through the points, and whether its top is in doubt. The signed root of the drop is straight for a
    parabola, and a monotone interpolant of it cannot overshoot."""
    from scipy import interpolate

    y = np.maximum(y, y.max() - 1e4)
    place, top, doubtful = _find_top(x, y)
    others = x != place
    knots = np.append(x[others], place)
    roots, order = np.append(np.sign(x - place)[others] * np.sqrt(top - y[others]), 0), np.argsort(knots)
    knots, roots = knots[order], roots[order]
    each = max(_GRID * 4 // len(knots), 2)
    grid = np.unique(np.linspace(knots[:-1], knots[1:], each))
    return grid, top - interpolate.PchipInterpolator(knots, roots)(grid) ** 2, doubtful


def _find_top(x: Floats, y: Floats) -> tuple[float, float, bool]:
    """Its place and height, by a parabola through the highest point and its neighbours; and whether to doubt it."""
    from scipy import interpolate

    best = int(y.argmax())
    first = min(max(best - 1, 0), len(x) - 3)
    if first < 0:
        return x[best], y[best], False
    span = x[first + 2] - x[first]
    bend, slope, _ = np.linalg.solve(np.vander((x[first : first + 3] - x[best]) / span), y[first : first + 3] - y[best])
    if bend >= 0 or not x[0] < (place := x[best] - span * slope / (2 * bend)) < x[-1]:
        return x[best], y[best], False
    # A cliff on one side throws the parabola up on the other, above the line that comes in from beyond.
    rise, side = -(slope**2) / (4 * bend), 1 if place > x[best] else -1
    if 0 <= (far := best + 2 * side) < len(x):
        line = y[far - side] + (y[far - side] - y[far]) * (place - x[far - side]) / (x[far - side] - x[far])
        if y[best] + rise > line + 0.1:
            return x[best], y[best], rise > 0.5
    # A spline places the top of a skewed profile better, as long as it bears the parabola out.
    if first + 2 > best > first and len(x) > 3:
        around = slice(max(best - 2, 0), best + 3)
        grid = np.linspace(x[first], x[first + 2], _GRID)
        curve = interpolate.CubicSpline(x[around], y[around])(grid)
        if curve.max() > y[best] and 1e-6 < abs(curve.max() - y[best] - rise) < 0.1:
            return grid[curve.argmax()], curve.max(), rise > 1
    return place, y[best] + rise, rise > 1


def _smooth(x: Floats, y: Floats) -> tuple[Floats, float | None]:
    """The curve on an even grid, and how much its Monte Carlo error raises the cutoff, in chi-squared quantiles."""
    from scipy import interpolate

    scaled, grid = (x - x[0]) / (x[-1] - x[0]), np.linspace(0, 1, _GRID)
    curve = interpolate.CubicSpline(grid[::20], [_local_quadratic(scaled, y, at)[0][0] for at in grid[::20]])(grid)
    (_, slope, bend), covariance = _local_quadratic(scaled, y, grid[curve.argmax()])
    if bend >= 0 or curve.argmax() in (0, _GRID - 1):
        return curve, None
    gradient = np.array([0, -1 / (2 * bend), slope / (2 * bend**2)])  # of the top's place, -slope / (2 bend)
    # Noise also makes the curve too sharp or too blunt, which the published cutoff leaves out.
    blur = min(covariance[2, 2] / bend**2, 1)
    return curve, float(-bend * gradient @ covariance @ gradient + blur)
