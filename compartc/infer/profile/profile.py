"""The profile likelihood of one parameter."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, listing, quote, warn
from compartc.infer.by_unit.search import find_maxima
from compartc.infer.fit.fit import json_number, likelihood_columns
from compartc.infer.fit.optimiser import describe_searches
from compartc.infer.fit.settings import Search, read_starts, spread_starts, try_out
from compartc.infer.fit.slices import Slice
from compartc.infer.fit.verdict import blocking_faults
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Piece, WorkerPool
from compartc.infer.likelihood.filters import (
    collapsed_times,
    evaluate,
    fault_of,
    summarise_evaluations,
    warn_of_collapse,
)
from compartc.infer.likelihood.task import Task, fingerprint, open_pool
from compartc.infer.likelihood.units import describe
from compartc.infer.likelihood.unknowns import Unknown, read_unknowns, warn_of_missing_ranges, with_values
from compartc.infer.profile.grid import find_grid, guessed_values
from compartc.infer.profile.intervals import FEWEST_TO_SMOOTH, Interval, choose_axis, find_interval
from compartc.run.arguments.numbers import positive, stream
from compartc.run.arguments.options import Options
from compartc.run.arguments.parameters import read_parameters
from compartc.run.driver.faults import warn_of_cutbacks

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_NEGLIGIBLE_ERROR = 0.01  # of a log likelihood
_MOST_GRIDS = 4
_CHOICE = "choice of values"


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


def run_profile(
    task: Task, focus: Unknown, values: Any, search: Search, starts: Any, level: Any, options: Options
) -> Profile:
    if positive("level", level) >= 1:
        raise DataError(f"level must be between 0 and 1, such as 0.95, not {level}")
    chosen = values is not None
    values = _read_values(task, focus, values if chosen else guessed_values(task, focus))
    warn_of_missing_ranges(task.plan.program.model, search.unknowns)
    starts = read_starts(task, search.unknowns, starts)
    middle = task.at(with_values(task.plan.sets, [focus], [values[len(values) // 2]]))
    try_out(middle, search, spread_starts(task, search, starts, 0)[0])
    identity = {"job": "profile", "parameter": focus.name, "values": values.tolist(), _CHOICE: chosen}
    with open_pool(task, options, identity | search.identity(starts)) as (pool, seed):
        # A job that release 0.1.0 began goes on with the values that it had.
        if chosen or (pool.checkpoint and _CHOICE not in pool.checkpoint.job):
            profile, finals, slices = _profile_at(pool, task, focus, values, search, starts, level, seed, "")
        else:
            grid = find_grid(pool, task, focus, search, stream(seed, "values"))
            for _ in range(_MOST_GRIDS):
                values, tag = grid.values, f"{fingerprint(grid.values)}-"
                profile, finals, slices = _profile_at(pool, task, focus, values, search, starts, level, seed, tag)
                open_ends = [off and not fault for off, fault in zip(profile.off_grid, profile._at_fault, strict=True)]
                if profile._found is None or grid == (grid := grid.corrected(profile.interval, open_ends)):
                    break
    for doubt in blocking_faults(slices):
        warn(doubt)
    if rising := listing(part.unknown.name for part in slices if part.rises):
        warn(
            f"the searches stopped short: at the top of the profile the likelihood still rises with a change "
            f"in {rising}, so the interval may be wrong; use more iterations, or start from a fit"
        )
    _warn_of_points(profile, task, search, finals)
    for doubt in profile._doubts():
        warn(doubt)
    return profile


def _profile_at(
    pool: WorkerPool,
    task: Task,
    focus: Unknown,
    values: Floats,
    search: Search,
    starts: Floats | int,
    level: float,
    seed: int,
    tag: str,
) -> tuple[Profile, list[Result], list[Slice]]:
    """With the last filters at each value, and the slices at the top. `tag` keeps grids apart in a checkpoint."""
    tasks = [task.at(with_values(task.plan.sets, [focus], [value])) for value in values]
    keys = [f"final-{n}" for n in range(len(tasks))]
    slices: list[Slice] = []
    how = ""
    if search.unknowns:
        nearest = tasks[np.abs(values - focus.value_in(task.plan.sets)[0]).argmin()]
        named = {f"{tag}search-{n}": fixed for n, fixed in enumerate(tasks)}
        groups, slices = find_maxima(pool, named, nearest, search, starts, seed)
        tasks = [group.at(group.estimate) for group in groups]
        keys = [group.final_key(n) for n, group in enumerate(groups)]
        how = "" if task.stochastic else describe_searches([done for group in groups for done in group.results])
    how = describe(task.plan.units) if task.plan.units else how
    seeds = [[stream(seed, "final", point, n) for n in range(search.replicates)] for point in range(len(tasks))]
    particles = search.evaluation_particles
    pieces = [Piece(tag + keys[n], evaluate, best, particles, seeds[n]) for n, best in enumerate(tasks)]
    finals = pool.run("filtering", pieces)
    logliks = np.array([summarise_evaluations(task, [done]) for done in finals])
    unknown = np.array([bool(fault_of(done)) for done in finals]) & np.isneginf(logliks[:, 0])
    estimates = {u.name: np.array([u.value_in(best.plan.sets)[0] for best in tasks]) for u in search.unknowns}
    # Searches add an error of their own. Without them, a smooth would only blur points that are as good as exact.
    noisy = task.stochastic and bool(search.unknowns or not (logliks[:, 1] < _NEGLIGIBLE_ERROR).all())
    return Profile(focus, values, logliks, unknown, estimates, float(level), seed, how, noisy=noisy), finals, slices


def _warn_of_points(profile: Profile, task: Task, search: Search, finals: list[Result]) -> None:
    def named(points: list[int]) -> str:
        return f"{profile.parameter} = {listing((f'{profile.values[n]:.6g}' for n in points), 6)}"

    if faulty := [n for n, done in enumerate(finals) if fault_of(done)]:
        warn(
            f"the profile is too low or minus infinity at {named(faulty)}, because of a fault. At "
            f"{profile.values[faulty[0]]:.6g}, {fault_of(finals[faulty[0]])}"
        )
    # Far from the interval a filter may well collapse, and no harm is done.
    low, high = np.searchsorted(profile.values, profile.interval)
    bearing = [n for n in range(max(low - 1, 0), min(high + 1, len(finals))) if "ess" in finals[n]]
    particles = search.evaluation_particles
    if collapsed := [n for n in bearing if len(collapsed_times(task, finals[n]["ess"], particles))]:
        warn_of_collapse(task, finals[collapsed[0]]["ess"], particles, f" at {named(collapsed)}")
    warn_of_cutbacks(task.plan, sum(int(finals[n]["cutbacks"]) for n in bearing))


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
        content: dict[str, Any] = {
            "parameter": self.parameter,
            "estimate": json_number(self.estimate),
            "level": self.level,
        }
        content |= {
            "interval": [*map(json_number, self.interval)],
            "off_grid": self.off_grid,
            "seed": self.seed,
        }
        return json.dumps(
            content | {"points": {name: [*map(json_number, column)] for name, column in self._columns().items()}},
            indent=2,
        )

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
