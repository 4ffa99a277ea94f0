"""What a particle filter gives, and forecasts from its last particles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import entry_names
from compartc.common.bands import BAND_LEVELS
from compartc.common.errors import DataError, quote, suggest, warn
from compartc.common.memory import check_memory
from compartc.common.names import free_name
from compartc.infer.forecast.filters import run_filters
from compartc.infer.forecast.onwards import FORECAST_RUNS, Beginning, Onwards
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.pieces import Result
from compartc.infer.jobs.pool import WorkerPool
from compartc.infer.likelihood.diagnostics import observed_by_unit
from compartc.infer.likelihood.replicates import average, log_mean_exp
from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.units import describe
from compartc.run.arguments.numbers import read_threads, stream, whole
from compartc.run.driver.recording import state_totals
from compartc.run.results.simulation import Simulation
from compartc.scenarios.comparison import Comparison, FilterError

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_SMALL_FILTERS = 16


class FilterResult(Onwards):
    """The log likelihood, diagnostics and filtered states that `Model.pfilter` gives.

    Attributes:
        loglik: The logarithm of the mean likelihood over the replicates. By unit, each unit is averaged on its own.
        loglik_se: The Monte Carlo standard error of `loglik`. It is NaN after a single stochastic filter.
        logliks: The log likelihood of each replicate.
        loglik_by: The log likelihood of each unit, if the filter went by unit.
        cond_loglik: The log likelihood of each time's data given the earlier data, with shape (replicates, times).
        ess: The effective sample size, with shape (replicates, times). By unit, it is the least over the units.
        times: The times of the data, as numbers in the model's unit of time.
        means: The filtered mean of each state.
        bands: The filtered quantiles of each state, if `bands=True` was passed.
        paths: Paths of the states given all the data, if `paths` was passed.
        params: The value of every parameter.
        particles: The number of particles in each filter, which is 1 where nothing is random.
        by: The axis that was filtered label by label, or None.
        exact: False if the likelihood is an approximation, because coupled units were filtered apart or a
            deterministic method left out randomness that the model states.
        seed: The seed of the random numbers, with which the result can be repeated.
        method: The name of the simulation method.
        dt: The longest time step.

    Examples:
        >>> model = compartc.load("models/three_towns.yaml")
        >>> filtered = model.pfilter(particles=1000, seed=1)
        >>> filtered.means["I"].shape  # times, towns
        (20, 3)
    """

    def __init__(self, task: Task, results: list[Result], particles: int, seed: int) -> None:
        self._task, self._results = task, results
        self._paths: Simulation | None = None
        self.times: Floats = task.data.times.copy()
        self.cond_loglik: Floats = self._by_unit("terms").sum(axis=2)
        self.ess: Floats = self._by_unit("ess").min(axis=2)
        self.logliks: Floats = self.cond_loglik.sum(axis=1)
        self.loglik, self.loglik_se = average(self._by_unit("terms").sum(axis=1), noisy=task.stochastic)
        self.params: dict[str, Any] = task.plan.sets.plain()
        self.particles, self.seed = particles, seed
        self.method, self.dt = task.plan.settings.method.name, task.plan.settings.dt
        units = task.plan.units
        self.by: str | None = units.axis if units else None
        self.exact: bool = (units is None or units.exact) and not task.left_out

    def _by_unit(self, name: str) -> Floats:
        """(replicates, times, units)"""
        return np.array([done[name] for done in self._results])

    @property
    def loglik_by(self) -> pandas.Series:
        """The log likelihood of each unit, as a Series by label that adds up to `loglik`.

        It raises a `DataError` if the filter did not go by unit.
        """
        import pandas

        if not (units := self._task.plan.units):
            raise DataError("this filter was not by unit; pass by= with the name of an axis")
        if self._task.stochastic:
            values = np.array([log_mean_exp(unit)[0] for unit in self._by_unit("terms").sum(axis=1).T])
        else:
            values = Surface(self._task, []).logliks(np.zeros((1, 0)))[0][0]
        return pandas.Series(values, pandas.Index(units.names, name=units.axis), name="loglik", copy=True)

    def units(self) -> pandas.DataFrame:
        """Shows how well each unit, such as a town, was filtered.

        The columns are `loglik` and `loglik_se`, and where anything is random also the effective sample sizes
        `least_ess` and `median_ess`. It raises a `DataError` if the filter did not go by unit.

        Returns:
            A row for each unit.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> filtered = model.pfilter(particles=1000, seed=1)
            >>> list(filtered.units().index)
            ['Port', 'Market', 'Upland']
        """
        table = self.loglik_by.to_frame()
        if not self._task.stochastic:
            return table.assign(loglik_se=0.0)
        errors = [log_mean_exp(unit)[1] for unit in self._by_unit("terms").sum(axis=1).T]
        sizes = np.ma.masked_array(self._by_unit("ess").mean(axis=0), ~observed_by_unit(self._task))
        return table.assign(
            loglik_se=errors,
            least_ess=sizes.min(axis=0).filled(np.nan),
            median_ess=np.ma.median(sizes, axis=0).filled(np.nan),
        )

    def _shaped(self, name: str, values: Floats) -> Floats:
        return values.reshape(*values.shape[:-1], *self._task.plan.program.model.declarations[name].domain.shape)

    @property
    def means(self) -> dict[str, Floats]:
        """The mean of each state given the data up to each time, by name.

        Each array has an axis for the times and then one for each axis of strata. It is averaged over the replicates.
        """
        means = np.array([done["means"] for done in self._results])
        with np.errstate(invalid="ignore"):  # NaN where no replicate could explain the data
            average = np.nansum(means, axis=0) / (~np.isnan(means)).sum(axis=0)
        return {name: self._shaped(name, values.T) for name, values in state_totals(self._task.plan, average.T).items()}

    @property
    def bands(self) -> dict[str, Floats]:
        """The 2.5%, 25%, 50%, 75% and 97.5% quantiles of each filtered state, by name.

        Each array has the shape (5, times), followed by the strata. It raises a `DataError` unless `pfilter` was called
        with `bands=True`.
        """
        if not self._has_bands:
            raise DataError("filtered bands are computed only when asked for: pass bands=True to pfilter")
        return {
            name: self._shaped(name, np.mean([done[f"bands {name}"] for done in self._results], axis=0))
            for name in self.means
        }

    @property
    def _has_bands(self) -> bool:
        return any(key.startswith("bands ") for key in self._results[0])

    def __repr__(self) -> str:
        if not self._task.stochastic:
            return f"log likelihood {self.loglik:.3f} ({self._task.exactness}, under {self.method})"
        count = len(self.logliks)
        error = (
            f"standard error {self.loglik_se:.3f}; {count} filters"
            if count > 1
            else "no standard error from one filter"
        )
        how = f"\n{describe(units)}" if (units := self._task.plan.units) else ""
        how = f", {self._task.exactness}" * bool(self._task.left_out) + how
        return f"log likelihood {self.loglik:.3f} ({error} of {self.particles:,} particles; seed {self.seed}){how}"

    def to_pandas(self) -> pandas.DataFrame:
        """Gives the diagnostics and the filtered states as a table.

        Returns:
            A row for each time, with `cond_loglik`, `ess`, the means and any bands, averaged over the replicates.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> filtered = model.pfilter(particles=1000, seed=1)
            >>> list(filtered.to_pandas().columns[:4])
            ['time', 'cond_loglik', 'ess', 'S[Port]']
        """
        import pandas

        return pandas.DataFrame(self._columns())

    def _columns(self) -> dict[str, np.ndarray]:
        model, means = self._task.plan.program.model, self.means
        own = {"time": self.times, "date": model.time.clock.dates(self.times)}
        own |= {"cond_loglik": self.cond_loglik.mean(axis=0), "ess": self.ess.mean(axis=0)}
        columns = {free_name(name, means): values for name, values in own.items() if values is not None}
        bands = self.bands if self._has_bands else {}
        for name, values in means.items():
            for i, entry in enumerate(entry_names(name, model.declarations[name].domain.axes)):
                columns[entry] = values.reshape(len(values), -1)[:, i]
                for level, band in zip(BAND_LEVELS, bands.get(name, ()), strict=False):
                    columns[f"{entry} {level * 100:g}%"] = band.reshape(len(band), -1)[:, i]
        return columns

    def plot(self, names: str | list[str] | None = None) -> Figure:
        """Plots the data, the effective sample size, the conditional log likelihood and the filtered states.

        After a stochastic filter by unit, and without `names`, it shows the conditional log likelihood and the
        effective sample size of each unit instead.

        Args:
            names: The states to show. By default the first nine.

        Returns:
            The Matplotlib figure, which its `savefig` method writes to a file.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> filtered = model.pfilter(particles=1000, seed=1)
            >>> figure = filtered.plot("I")
        """
        from compartc.plots.diagnostics import plot_filter
        from compartc.plots.observed import Observed

        program, means, units = self._task.plan.program, self.means, self._task.plan.units
        if units and self._task.stochastic and names is None:
            from compartc.plots.units import plot_units

            terms, sizes = (self._by_unit(name).mean(axis=0) for name in ("terms", "ess"))
            seen = observed_by_unit(self._task)
            return plot_units(
                program.model.time.clock,
                self.times,
                units.names,
                self.loglik_by.to_numpy(),
                np.where(seen, terms, np.nan),
                np.where(seen, sizes, np.nan),
                self.particles,
            )
        chosen = [names] if isinstance(names, str) else list(names or list(means)[:9])
        for name in chosen:
            if name not in means:
                raise DataError(f"cannot plot {quote(name)}; {suggest(name, means)}")
        measured = self._task.data.measurements
        data = {o.name: Observed(*measured.limits_of(program, o)) for o in program.model.observations}
        bands = self.bands if self._has_bands else {}
        return plot_filter(
            program.model.time.clock,
            self.times,
            data,
            measured.times,
            self.ess,
            self.cond_loglik,
            {n: means[n] for n in chosen},
            bands,
        )

    def _beginning(self, nsim: int | None, sets: int, seed: int, threads: int | None) -> Beginning:
        count = whole("nsim", FORECAST_RUNS if nsim is None else nsim, most=2**40) * sets
        check_memory(2 * count * self._task.plan.particle_rows, "the particles", "use fewer")
        return Beginning(self._task, self._task.plan.sets, self._draw_particles(count, seed))

    def _filter_error(
        self, runs: Beginning, compare: Callable[[Beginning], Comparison], sets: int, seed: int
    ) -> FilterError | None:
        """Small filters that together cost about as much as one of the real ones."""
        if not self._task.stochastic:
            return None
        particles = max(self.particles // _SMALL_FILTERS, min(self.particles, 200))
        each = max(runs.particles.shape[1] // sets // _SMALL_FILTERS, 2)
        from_small = partial(_compare_from_small, self._task, particles, sets, each, seed, compare)
        return FilterError(from_small, _SMALL_FILTERS, particles / self.particles / len(self._results))

    @property
    def paths(self) -> Simulation:
        """Paths of the hidden states given all the data, with observations drawn afresh.

        It raises a `DataError` unless `pfilter` was asked for them, as with `paths=500`.
        """
        if self._paths is None:
            raise DataError("smoothed paths are drawn only when asked for: pass paths=500 to pfilter")
        return self._paths

    @cached_property
    def _populations(self) -> list[Floats]:
        """Keeping the reports that fall after the data would slow every filter, so for a forecast they run again."""
        results, plan = self._results, self._task.plan
        if plan.history and plan.history.reports:
            results = _filtered_onwards(self._task, self.particles, len(results), self.seed)
        return _padded(results)

    def _draw_particles(self, count: int, seed: int) -> Floats:
        """Each replicate gives particles in proportion to its likelihood, as one large filter would."""
        if self.loglik == -np.inf:
            warn("the filter could not explain the data, so this forecast does not follow from all of them")
        generator, pools = np.random.default_rng(stream(seed, "forecast")), self._populations
        plan = replace(self._task.plan, carries_on=True, units=self._task.plan.units if self._task.stochastic else None)
        drawn = np.empty((len(pools[0]), count))
        while plan.particle_rows < len(drawn):
            plan = plan.with_more_room()
        rows = plan.unit_rows()
        for unit, logliks in enumerate(self._by_unit("terms").sum(axis=1).T):
            own = rows.columns[rows.starts[unit] : rows.starts[unit + 1]]
            drawn[own] = _draw([pool[own] for pool in pools], logliks, count, generator)
        return drawn


def _filtered_onwards(task: Task, particles: int, replicates: int, seed: int) -> list[Result]:
    job = Job(WorkerPool(None, read_threads(None), 1, False), seed, {})
    return run_filters(job, Task(replace(task.plan, carries_on=True), task.data), particles, replicates, bands=False)


def _compare_from_small(
    task: Task, particles: int, sets: int, each: int, seed: int, compare: Callable[[Beginning], Comparison]
) -> Comparison:
    generator = np.random.default_rng(stream(seed, "small filters"))
    pools = _padded(_filtered_onwards(task, particles, _SMALL_FILTERS, int(generator.integers(2**62))))
    drawn = np.stack([pool[:, generator.integers(pool.shape[1], size=(sets, each))] for pool in pools], axis=2)
    return compare(Beginning(task, task.plan.sets, drawn.reshape(len(drawn), -1)))


def _padded(results: list[Result]) -> list[Floats]:
    pools = [done["population"] for done in results]
    rows = max(map(len, pools))  # one replicate may have needed more room than another
    return [np.pad(pool, ((0, rows - len(pool)), (0, 0))) for pool in pools]


def _draw(pools: list[Floats], logliks: Floats, count: int, generator: np.random.Generator) -> Floats:
    weights = np.exp(logliks - logliks.max()) if logliks.max() > -np.inf else np.ones(len(logliks))
    shares = generator.multinomial(count, weights / weights.sum())
    drawn = [pool[:, generator.integers(pool.shape[1], size=share)] for pool, share in zip(pools, shares, strict=True)]
    return np.hstack(drawn)[:, generator.permutation(count)]
