"""Maximum likelihood from several starts."""

from __future__ import annotations

import json
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.common.arrays import json_number, json_values
from compartc.common.errors import DataError, SimulationError, warn
from compartc.common.files import PathLike, write_text
from compartc.common.names import free_name
from compartc.common.version import VERSION
from compartc.infer.fit.curvature import Covariance, find_covariance
from compartc.infer.fit.maximum import Maximum
from compartc.infer.fit.optimiser import describe_searches
from compartc.infer.fit.search import maximise, scaled
from compartc.infer.fit.settings import Search, try_out
from compartc.infer.fit.verdict import Verdict, judge
from compartc.infer.jobs.job import Job, open_job
from compartc.infer.jobs.logliks import stacked
from compartc.infer.likelihood.diagnostics import warn_of_filters
from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.units import axis_of, describe
from compartc.infer.likelihood.unknowns import warn_of_missing_ranges
from compartc.run.arguments.options import Options
from compartc.run.arguments.parameters import FIT_FORMAT, FIT_VERSION, Layers
from compartc.run.driver.faults import warn_of_cutbacks

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


def run_fit(surface: Surface, search: Search, options: Options) -> Fit:
    check_search(surface, search)
    settings = {"job": "fit"} | search.identity(surface)
    with open_job("searching", surface, search.evaluation_particles, options, settings, **search.limits) as job:
        return fit_within(job, surface, search)


def check_search(surface: Surface, search: Search) -> None:
    if not surface.unknowns:
        raise DataError("name the parameters to estimate, as in estimate=['Beta', 'rho']")
    warn_of_missing_ranges(surface.task.plan.program.model, surface.unknowns)
    try_out(surface, search)


def fit_within(job: Job, surface: Surface, search: Search) -> Fit:
    found = maximise(job.between(0.03, 1), surface, scaled(job.between(0, 0.03), surface, search))
    covariance, best = find_covariance(job.between(1, 1), surface, found.slices), surface.at(found.estimate)
    if found.fault and not surface.noisy:
        raise SimulationError(f"no start found values at which the model runs: {found.fault}")
    if found.fault:
        warn(f"at the estimate some particles meet a fault, and were given no weight: {found.fault}")
    terms, ess, cutbacks = (stacked(found.finals, name) for name in ("terms", "ess", "cutbacks"))
    warn_of_filters(best, terms, ess, search.evaluation_particles, " at the estimate")
    warn_of_cutbacks(best.plan, int(cutbacks.sum()))
    for doubt in (verdict := judge(found)).warnings:
        warn(doubt)
    return Fit(found, verdict, covariance, job.seed)


def likelihood_columns(parameters: Collection[str]) -> list[str]:
    """The names of the log likelihood and its error in a table of estimates."""
    return [free_name("loglik", parameters), free_name("loglik_se", parameters)]


class Fit:
    """The maximum likelihood estimate that `Model.fit` found, which is the best of several searches.

    Print it to see the estimate, and any reasons to doubt it.

    Attributes:
        params: The value of every parameter, estimated or fixed, in a dict that `params=` takes.
        estimated: The names of the estimated parameters, with a name for each entry of one that has strata.
        loglik: The log likelihood at the estimate, from fresh filters that had no part in choosing it.
        loglik_se: The Monte Carlo standard error of `loglik`.
        se: The standard error of each estimate, by name. It is NaN under a stochastic method, with random
            quantities, and wherever the curvature of the likelihood cannot be trusted.
        covariance: The covariance matrix of the estimates.
        starts_agree: Whether the searches agree on a maximum.
        starts: Where each search ended.
        traces: The course of each search.
        by: The axis that was filtered label by label, or None.
        seed: The seed of the random numbers, with which the result can be repeated.
        method: The name of the simulation method.
        dt: The longest time step.

    Examples:
        >>> model = compartc.load("models/three_towns.yaml")
        >>> fit = model.fit(estimate="rho", method="ode", starts=2, seed=1)
        >>> fit.estimated, fit.starts_agree
        (['rho'], True)
        >>> sims = model.simulate(params=fit.params, nsim=10, seed=1)
    """

    def __init__(self, found: Maximum, verdict: Verdict, covariance: Covariance, seed: int) -> None:
        self._task = task = found.surface.at(found.estimate)
        self._surface, self._searches = found.surface, found.ends
        self._ranking, self._verdict = found.candidates.totals(len(found.ends)), verdict
        self.params: dict[str, Any] = task.plan.sets.plain()
        self.estimated = list(found.surface.names)
        self.loglik, self.loglik_se = found.loglik
        self.seed, self.method, self.dt = seed, task.plan.settings.method.name, task.plan.settings.dt
        self._covariance = covariance
        self.by: str | None = task.plan.units.axis if task.plan.units else None
        self.se: dict[str, float] = dict(
            zip(self.estimated, np.sqrt(covariance.matrix.diagonal()).tolist(), strict=True)
        )

    @property
    def covariance(self) -> pandas.DataFrame:
        """The covariance matrix of the estimates, on their natural scale.

        It comes from the curvature of the log likelihood, and is NaN wherever `se` is.
        """
        import pandas

        return pandas.DataFrame(self._covariance.matrix, index=self.estimated, columns=self.estimated, copy=True)

    def _layers(self) -> Layers:
        return Layers([self.params])

    @property
    def starts_agree(self) -> bool:
        """Whether the searches agree on a maximum.

        The estimate must be a peak. At least half of the starts, and two or more, must also end within 2 log likelihood
        units of it, besides their Monte Carlo error, and so must most of those that came from all over the ranges.
        Where each unit is a problem of its own, that must hold in each.
        """
        return self._verdict.agree

    @property
    def starts(self) -> pandas.DataFrame:
        """A table of where each search ended and its log likelihood there, with the best first."""
        import pandas

        return pandas.DataFrame(self._ends(), index=self._ranking.order)

    def _ends(self) -> list[dict[str, float]]:
        names = [*self.estimated, *likelihood_columns(self.estimated)]
        ranking = self._ranking
        rows = ([*self._searches[n]["trace"][-1], ranking.logliks[n], ranking.errors[n]] for n in ranking.order)
        return [dict(zip(names, row, strict=True)) for row in rows]

    @property
    def traces(self) -> pandas.DataFrame:
        """A table of the parameters and the log likelihood, with a row for each start and iteration.

        Under a stochastic method or with random quantities, this log likelihood is that of the model with perturbed
        parameters.
        """
        import pandas

        frames = {
            n: pandas.DataFrame(
                np.column_stack([done["trace"], done["trace_loglik"]]),
                columns=[*self.estimated, likelihood_columns(self.estimated)[0]],
            )
            for n, done in enumerate(self._searches)
        }
        return pandas.concat(frames, names=["start", "iteration"])

    def __repr__(self) -> str:
        error = (
            f"standard error {self.loglik_se:.3f}; seed {self.seed}"
            if self._surface.noisy
            else f"{self._task.exactness}, under {self.method}"
        )
        lines = [f"log likelihood {self.loglik:.3f} ({error})"]
        how = [] if self._surface.noisy else [describe_searches(self._searches)]
        how += [describe(units)] if (units := self._task.plan.units) else []
        doubts = [f"{doubt[0].upper()}{doubt[1:].splitlines()[0]}." for doubt in self._verdict.warnings]
        notes = [self._verdict.agreement, *doubts, *self._verdict.notes, *self._covariance.notes]
        return "\n".join([*lines, *self._estimates(), *how, *notes])

    def _estimates(self) -> list[str]:
        """A line for each, but a table with a row for each label for those that belong to units."""
        import pandas

        task, lines, columns = self._task, [], dict[str, dict[str, float]]()
        labels = self._surface.labels.tolist() if self.by else [-1] * len(self.estimated)
        width = max((len(name) for name, label in zip(self.estimated, labels, strict=True) if label < 0), default=0)
        for unknown, label in zip(self._surface.unknowns, labels, strict=True):
            value, se = unknown.value_in(task.plan.sets)[0], self.se[unknown.name]
            if label < 0:
                note = f"  (standard error {se:.3g})" if np.isfinite(se) else ""
                note += "  (sets the initial state only)" * unknown.initial_only
                lines.append(f"  {unknown.name:<{width}}  {value:.6g}{note}")
                continue
            axis, domain = axis_of(task), task.plan.program.model.declarations[unknown.parameter].domain
            at, place = np.unravel_index(unknown.offset, domain.shape), domain.axes.index(axis)
            others = ",".join(other.labels[at[n]] for n, other in enumerate(domain.axes) if n != place)
            columns.setdefault(unknown.parameter + f"[{others}]" * bool(others), {})[axis.labels[label]] = value
        table = pandas.DataFrame(columns).to_string(float_format="{:.4g}".format, max_rows=40, na_rep="")
        return lines + [table] * bool(columns)

    def _json(self) -> str:
        content: dict[str, Any] = {"format": FIT_FORMAT, "version": FIT_VERSION, "compartc": VERSION}
        content["model"] = self._task.plan.program.model.name
        content["params"] = {name: json_values(value) for name, value in self.params.items()}
        content |= {name: json_number(getattr(self, name)) for name in ("loglik", "loglik_se")}
        content |= {name: getattr(self, name) for name in ("estimated", "starts_agree", "method", "dt", "seed")}
        content["starts"] = [{name: json_number(value) for name, value in end.items()} for end in self._ends()]
        content["se"] = {name: json_number(se) for name, se in self.se.items()}
        content["covariance"] = [[*map(json_number, row)] for row in self._covariance.matrix]
        content["se_notes"] = self._covariance.notes
        return json.dumps(content, indent=2) + "\n"

    def save(self, path: PathLike) -> None:
        """Writes the estimate as JSON, which `params=` and the command line's `--params` read.

        Args:
            path: The file to write.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> fit = model.fit(estimate="rho", method="ode", starts=2, seed=1)
            >>> fit.save("fit.json")
            >>> sims = model.simulate(params="fit.json", seed=1)
        """
        write_text(path, self._json())

    def plot(self) -> Figure:
        """Plots the log likelihood and the parameters of each search, iteration by iteration.

        Returns:
            The Matplotlib figure, which its `savefig` method writes to a file.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> fit = model.fit(estimate="rho", method="ode", starts=2, seed=1)
            >>> figure = fit.plot()
        """
        from compartc.plots.diagnostics import plot_traces

        ordered = [self._searches[n] for n in self._ranking.order]
        logarithmic = [unknown.scale.low == 0 for unknown in self._surface.unknowns]
        return plot_traces(
            self.estimated, logarithmic, [done["trace"] for done in ordered], [done["trace_loglik"] for done in ordered]
        )
