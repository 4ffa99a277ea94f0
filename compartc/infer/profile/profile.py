"""The profile likelihood of one parameter."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from compartc.common.arrays import Floats, json_number
from compartc.common.errors import DataError, listing, quote, warn
from compartc.infer.fit.fit import likelihood_columns
from compartc.infer.fit.maximum import Maximum
from compartc.infer.fit.optimiser import describe_searches
from compartc.infer.fit.search import maximise, scaled
from compartc.infer.fit.settings import Search, try_out
from compartc.infer.fit.verdict import blocking_faults
from compartc.infer.jobs.job import Job, open_job
from compartc.infer.jobs.logliks import stacked
from compartc.infer.jobs.pieces import Result
from compartc.infer.likelihood.diagnostics import collapsed_units, warn_of_collapse
from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.units import describe
from compartc.infer.likelihood.unknowns import Unknown, read_unknowns, warn_of_missing_ranges
from compartc.infer.profile.grid import Grid, find_grid, first_centre
from compartc.infer.profile.intervals import FEWEST_TO_SMOOTH, Interval, choose_axis, find_interval
from compartc.run.arguments.numbers import positive
from compartc.run.arguments.options import Options
from compartc.run.arguments.parameters import read_parameters
from compartc.run.driver.faults import warn_of_cutbacks

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_NEGLIGIBLE_ERROR = 0.01  # of a log likelihood
_MOST_GRIDS = 4


def read_focus(task: Task, name: Any) -> Unknown:
    found = read_unknowns(task.plan.program.model, [name])
    if len(found) != 1:
        raise DataError(f"a profile takes one number, and {quote(name)} has strata; pick one, as in {found[0].name}")
    return found[0]


def _read_values(task: Task, focus: Unknown, given: Any) -> Floats:
    try:
        values = np.unique(np.array(list(given), float))
    except (TypeError, ValueError):
        raise DataError(f"values must be a list of numbers, not {quote(given)}") from None
    if not 2 <= len(values) <= 10_000 or not np.isfinite(values).all():
        raise DataError(
            f"a profile needs from 2 to 10,000 different finite values of {focus.name}; about a dozen is usual"
        )
    for end in (values[0], values[-1]):
        read_parameters(task.plan.program.model, {focus.name: end}, base=task.plan.sets)
    return values


def run_profile(surface: Surface, focus: Unknown, values: Any, search: Search, level: Any, options: Options) -> Profile:
    task = surface.task
    if positive("level", level) >= 1:
        raise DataError(f"level must be between 0 and 1, such as 0.95, not {level}")
    values = None if values is None else _read_values(task, focus, values)
    middle = focus.scale.to_natural(first_centre(task, focus)) if values is None else values[len(values) // 2]
    warn_of_missing_ranges(task.plan.program.model, surface.unknowns)
    try_out(_held(surface, focus, middle), search)
    settings = {"job": "profile", "parameter": focus.name, "values": None if values is None else values.tolist()}
    settings |= search.identity(surface)
    with open_job("profiling", surface, search.evaluation_particles, options, settings, **search.limits) as job:
        if values is None and job.earlier:
            values = job.earlier.values
        if values is not None:
            profile, points = _profile_at(job, surface, focus, values, search, level)
        else:
            grid = find_grid(job.within("values").between(0, 0), surface, focus, search)
            for n in range(_MOST_GRIDS):
                own = replace(job, prefix=f"grid-{n}-")
                values = own.kept("values", (job.limits, float(level)), partial(_values_of, grid))["values"]
                profile, points = _profile_at(own, surface, focus, values, search, level)
                open_ends = [off and not fault for off, fault in zip(profile.off_grid, profile._at_fault, strict=True)]
                if profile._found is None or grid == (grid := grid.corrected(profile.interval, open_ends)):
                    break
    top = points[profile.loglik.argmax()]
    for doubt in blocking_faults(top):
        warn(doubt)
    if top.rising:
        warn(
            f"the searches stopped short: at the top of the profile the likelihood still rises with a change "
            f"in {listing(top.rising)}, so the interval may be wrong; use more iterations, or start from a fit"
        )
    _warn_of_points(profile, task, search.evaluation_particles, points)
    for doubt in profile._doubts():
        warn(doubt)
    return profile


def _values_of(grid: Grid, job: Job) -> Result:
    return {"values": grid.values}


def _held(surface: Surface, focus: Unknown, value: Any) -> Surface:
    return Surface(Surface(surface.task, [focus]).at(np.array([value])), surface.unknowns)


def _profile_at(
    job: Job, surface: Surface, focus: Unknown, values: Floats, search: Search, level: float
) -> tuple[Profile, list[Maximum]]:
    nearest = values[np.abs(values - focus.value_in(surface.task.plan.sets)[0]).argmin()]
    search = scaled(job.between(0, 0), _held(surface, focus, nearest), search)
    points = job.each(
        lambda own, n: maximise(own.within(f"point-{n}"), _held(surface, focus, values[n]), search), range(len(values))
    )
    how = describe(units) if (units := surface.task.plan.units) else ""
    if surface.unknowns and not surface.noisy:
        how = describe_searches([end for point in points for end in point.ends])
    logliks = np.array([point.loglik for point in points])
    unknown = np.array([bool(point.fault) for point in points]) & np.isneginf(logliks[:, 0])
    estimates = dict(zip(surface.names, np.array([point.estimate for point in points]).T, strict=True))
    # Searches add an error of their own. Without them, a smooth would only blur points that are as good as exact.
    noisy = surface.noisy and bool(surface.unknowns or not (logliks[:, 1] < _NEGLIGIBLE_ERROR).all())
    return Profile(focus, values, logliks, unknown, estimates, float(level), job.seed, how, noisy=noisy), points


def _warn_of_points(profile: Profile, task: Task, particles: int, points: list[Maximum]) -> None:
    def named(numbers: Iterable[int]) -> str:
        return f"{profile.parameter} = {listing((f'{profile.values[n]:.6g}' for n in numbers), 6)}"

    if faulty := [n for n, point in enumerate(points) if point.fault]:
        warn(
            f"the profile is too low or minus infinity at {named(faulty)}, because of a fault. At "
            f"{profile.values[faulty[0]]:.6g}, {points[faulty[0]].fault}"
        )
    # Far from the interval a filter may well collapse, and no harm is done.
    low, high = np.searchsorted(profile.values, profile.interval)
    ess = {n: stacked(points[n].finals, "ess") for n in range(max(low - 1, 0), min(high + 1, len(points)))}
    if collapsed := [n for n in ess if collapsed_units(task, ess[n], particles)]:
        warn_of_collapse(task, ess[collapsed[0]], particles, f" at {named(collapsed)}")
    warn_of_cutbacks(task.plan, sum(int(stacked(points[n].finals, "cutbacks").sum()) for n in ess))


class Profile:
    """The profile likelihood of one parameter and its confidence interval, as `Model.profile` gives them.

    Attributes:
        parameter: The name of the profiled parameter.
        values: The values at which it was held, in rising order.
        loglik: The highest log likelihood that was found at each value.
        loglik_se: The Monte Carlo standard error of each log likelihood.
        estimate: The value at which the curve through these points peaks.
        interval: The lower and upper end of the confidence interval. They and `estimate` are NaN if fewer than two
            values have a finite log likelihood.
        level: The confidence level of the interval.
        off_grid: For the lower and the upper end, whether the interval runs past the values and is wider than shown.
        seed: The seed of the random numbers, with which the result can be repeated.

    Examples:
        >>> model = compartc.load("models/three_towns.yaml")
        >>> profile = model.profile("rho", values=[0.28, 0.30, 0.32, 0.34, 0.36, 0.38], method="ode")
        >>> round(profile.estimate, 2), profile.off_grid
        (0.33, (False, False))
    """

    def __init__(
        self,
        focus: Unknown,
        values: Floats,
        logliks: Floats,
        faulty: NDArray[np.bool_],
        estimates: dict[str, Floats],
        level: float,
        seed: int,
        how: str,
        *,
        noisy: bool,
    ) -> None:
        self.parameter, self.values, self.level, self.seed = focus.name, values, level, seed
        self.loglik: Floats = logliks[:, 0]
        self.loglik_se: Floats = logliks[:, 1]
        self._estimates, self._how = estimates, how
        self.estimate, self.interval, self.off_grid = np.nan, (np.nan, np.nan), (False, False)
        self._found: Interval | None = None
        self._at_fault = (False, False)
        if np.isfinite(self.loglik).sum() < 2:
            return
        # A fault says nothing about the likelihood, so the grid ends where the faults begin.
        known, loglik = values[~faulty], self.loglik[~faulty]
        to_axis, self._from_axis = choose_axis(focus.scale, known, loglik)
        x = to_axis(known)
        order = np.argsort(x)
        self._found = find_interval(x[order], loglik[order], level, noisy=noisy)
        inside = self._from_axis(self._found.grid[self._found.inside])
        self.estimate = float(np.clip(self._from_axis(np.array(self._found.best)), known[0], known[-1]))
        ends = self._found.inside[[0, -1]] & (self._found.grid[[0, -1]] == x[order][[0, -1]])
        low, high = map(bool, ends if x[0] < x[-1] else ends[::-1])
        self.interval = (float(known[0] if low else inside.min()), float(known[-1] if high else inside.max()))
        self.off_grid, self._at_fault = (low, high), (low and bool(faulty[0]), high and bool(faulty[-1]))

    def _shown(self, value: float, digits: int) -> str:
        """With more digits where the values are close for their size, as years are."""
        shared = int(np.log10(np.abs(self.values).max() / np.ptp(self.values)))
        return f"{value:.{min(max(digits, shared + 4), 17)}g}"

    def _doubts(self) -> list[str]:
        name, found, doubts = self.parameter, self._found, []
        if found is None:
            return [f"the log likelihood is minus infinity at nearly every value of {name}, so there is no interval"]
        if gaps := [sorted(self._from_axis(np.array(gap))) for gap in found.gaps]:
            between = listing(f"{self._shown(low, 4)} to {self._shown(high, 4)}" for low, high in gaps)
            doubts.append(
                f"the profile of {name} has several peaks, or a search failed: the interval spans values that lie "
                f"below the cutoff ({between})"
            )
        sides = list(zip(("lower", "upper"), self.off_grid, self._at_fault, strict=True))
        if cut := [side for side, _, at_fault in sides if at_fault]:
            doubts.append(f"the interval for {name} meets a fault at its {' and '.join(cut)} end, so it may be wider")
        if all(self.off_grid) and np.ptp(found.curve) < found.cutoff / 10:
            doubts.append(
                f"the likelihood is flat in {name} over these values, so the estimate is arbitrary and the interval "
                "runs off the grid at its lower and upper end"
            )
        elif off := [side for side, off, at_fault in sides if off and not at_fault]:
            doubts.append(
                f"the interval for {name} runs off the grid at its {' and '.join(off)} end, so it is wider than "
                "shown; add values beyond"
            )
        if found.coarse:
            ends = " and ".join(self._shown(end, 4) for end in self.interval)
            doubts.append(f"the values of {name} are too far apart to place the interval well; add more around {ends}")
        if not found.adjusted and not doubts:
            doubts.append(
                f"the interval for {name} does not allow for Monte Carlo error: that takes {FEWEST_TO_SMOOTH} or more "
                "values around a clear maximum"
            )
        return doubts

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self._how}".rstrip()

    def _headline(self) -> str:
        low, high = (
            f"{sign * off}{self._shown(end, 5)}"
            for sign, off, end in zip(("below ", "above "), self.off_grid, self.interval, strict=True)
        )
        note = " (it runs off the grid)" * any(self.off_grid)
        estimate = self._shown(self.estimate, 5)
        return f"{self.parameter} = {estimate}; {self.level * 100:g}% interval from {low} to {high}{note}"

    def _columns(self) -> dict[str, np.ndarray]:
        columns = {self.parameter: self.values, **self._estimates}
        return columns | dict(zip(likelihood_columns(columns), (self.loglik, self.loglik_se), strict=True))

    def to_pandas(self) -> pandas.DataFrame:
        """Gives the points of the profile as a table.

        Returns:
            A row for each value, with the other parameters' estimates there, `loglik` and `loglik_se`.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> profile = model.profile("rho", values=[0.28, 0.30, 0.32, 0.34, 0.36, 0.38], method="ode")
            >>> list(profile.to_pandas().columns)
            ['rho', 'loglik', 'loglik_se']
        """
        import pandas

        return pandas.DataFrame(self._columns())

    def _json(self) -> str:
        content: dict[str, Any] = {"parameter": self.parameter, "estimate": json_number(self.estimate)}
        content |= {"level": self.level, "interval": [*map(json_number, self.interval)], "off_grid": self.off_grid}
        points = {name: [*map(json_number, column)] for name, column in self._columns().items()}
        return json.dumps(content | {"seed": self.seed, "points": points}, indent=2)

    def plot(self) -> Figure:
        """Plots the points, the curve through them, the cutoff and the interval.

        Returns:
            The Matplotlib figure, which its `savefig` method writes to a file.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> profile = model.profile("rho", values=[0.28, 0.30, 0.32, 0.34, 0.36, 0.38], method="ode")
            >>> figure = profile.plot()
        """
        from compartc.plots.diagnostics import plot_profile

        curve = (self._from_axis(self._found.grid), self._found.curve, self._found.cutoff) if self._found else None
        return plot_profile(
            self.parameter, self.values, self.loglik, self.loglik_se, curve, self.interval, self._headline()
        )
