"""Maximum likelihood from several starts."""

from __future__ import annotations

import json
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.common.errors import DataError, SimulationError, warn
from compartc.common.files import PathLike, write_text
from compartc.common.names import free_name
from compartc.common.version import VERSION
from compartc.infer.by_unit.search import UnitSearches, find_maxima
from compartc.infer.by_unit.verdict import judge_units, table_by_unit
from compartc.infer.fit.curvature import Covariance, find_covariance, no_covariance
from compartc.infer.fit.optimiser import describe_searches
from compartc.infer.fit.ranking import AGREEMENT
from compartc.infer.fit.settings import Search, read_starts, spread_starts, try_out
from compartc.infer.fit.verdict import Verdict, judge
from compartc.infer.jobs.pool import Piece
from compartc.infer.likelihood.filters import (
    evaluate,
    fault_of,
    summarise_evaluations,
    warn_of_collapse,
    warn_of_impossible_data,
)
from compartc.infer.likelihood.task import Task, open_pool
from compartc.infer.likelihood.unknowns import warn_of_missing_ranges
from compartc.infer.multistart import Searches
from compartc.run.arguments.numbers import stream
from compartc.run.arguments.options import Options
from compartc.run.arguments.parameters import FIT_FORMAT, FIT_VERSION, Layers
from compartc.run.driver.faults import warn_of_cutbacks

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


def run_fit(task: Task, search: Search, starts: Any, options: Options) -> Fit:
    if not search.unknowns:
        raise DataError("name the parameters to estimate, as in estimate=['Beta', 'rho']")
    warn_of_missing_ranges(task.plan.program.model, search.unknowns)
    starts = read_starts(task, search.unknowns, starts)
    try_out(task, search, spread_starts(task, search, starts, 0)[0])
    with open_pool(task, options, {"job": "fit"} | search.identity(starts)) as (pool, seed):
        (searches,), slices = find_maxima(pool, {"search": task}, task, search, starts, seed)
        best, particles = searches.at(searches.estimate), search.evaluation_particles
        # The filters that chose the best start flatter it, so the likelihood to report comes from new ones.
        seeds = [stream(seed, "final", n) for n in range(search.replicates if task.stochastic else 1)]
        finals = pool.run(
            "filtering", [Piece(searches.final_key(n), evaluate, best, particles, [s]) for n, s in enumerate(seeds)]
        )
        covariance = find_covariance(pool, task, slices) if slices else no_covariance(len(search.unknowns), "")
    cond_loglik = np.vstack([done["cond_loglik"] for done in finals])
    if fault := next(filter(None, map(fault_of, finals)), ""):
        if not task.stochastic:
            raise SimulationError(f"no start found values at which the model runs: {fault}")
        warn(f"at the estimate some particles meet a fault, and were given no weight: {fault}")
    warn_of_impossible_data(best, cond_loglik)
    if ess := [done["ess"] for done in finals if "ess" in done]:
        warn_of_collapse(best, np.vstack(ess), particles, " at the estimate")
    warn_of_cutbacks(task.plan, sum(int(done.get("cutbacks", 0)) for done in finals))
    verdict = judge_units(searches) if isinstance(searches, UnitSearches) else judge(searches, slices)
    for doubt in verdict.warnings:
        warn(doubt)
    return Fit(searches, verdict, summarise_evaluations(best, finals), covariance, seed)


def likelihood_columns(parameters: Collection[str]) -> list[str]:
    """The names of the log likelihood and its error in a table of estimates."""
    return [free_name("loglik", parameters), free_name("loglik_se", parameters)]


def json_number(value: float) -> float | None:
    """JSON has no infinity or NaN."""
    return float(value) if np.isfinite(value) else None


class Fit:
    """The maximum likelihood estimate that `Model.fit` found, which is the best of several searches.

    Print it to see the estimate, and any reasons to doubt it.

    Attributes:
        params: The value of every parameter, estimated or fixed, in a dict that `params=` takes.
        estimated: The names of the estimated parameters, with a name for each entry of one that has strata.
        loglik: The log likelihood at the estimate, from fresh filters that had no part in choosing it.
        loglik_se: The Monte Carlo standard error of `loglik`.
        se: The standard error of each estimate, by name. It is NaN under a stochastic method, and wherever the
            curvature of the likelihood cannot be trusted.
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

    def __init__(
        self, searches: Searches, verdict: Verdict, loglik: tuple[float, float], covariance: Covariance, seed: int
    ) -> None:
        task, search = searches.at(searches.estimate), searches.search
        self._task, self._search, self._searches = task, search, searches.results
        self._ranking, self._verdict = searches.ranking, verdict
        self.params: dict[str, Any] = task.plan.sets.plain()
        self.estimated = [unknown.name for unknown in search.unknowns]
        self.loglik, self.loglik_se = loglik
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
    def _most_are_near(self) -> bool:
        return bool(self._ranking.agreeing.sum() >= max(2, len(self._searches) / 2))

    @property
    def starts_agree(self) -> bool:
        """Whether the searches agree on a maximum.

        The estimate must be a peak. At least half of the starts, and two or more, must also end within 2 log likelihood
        units of it, besides their Monte Carlo error. A fit by unit is not held to that count, and printing it tells how
        its starts compare.
        """
        return self._verdict.peak and (self.by is not None or self._most_are_near)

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

        Under a stochastic method this log likelihood is that of the model with perturbed parameters.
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
            if self._task.stochastic
            else f"exact, under {self.method}"
        )
        lines = [f"log likelihood {self.loglik:.3f} ({error})"]
        if self.by:
            doubts = [f"{doubt[0].upper()}{doubt[1:]}." for doubt in self._verdict.warnings]
            return "\n".join([*lines, *table_by_unit(self._task, self._search.unknowns), *self._verdict.notes, *doubts])
        width = max(map(len, self.estimated))
        for unknown in self._search.unknowns:
            se = self.se[unknown.name]
            note = f"  (standard error {se:.3g})" if np.isfinite(se) else ""
            note += "  (sets the initial state only)" * unknown.initial_only
            lines.append(f"  {unknown.name:<{width}}  {unknown.value_in(self._task.plan.sets)[0]:.6g}{note}")
        doubts = [f"{doubt[0].upper()}{doubt[1:].splitlines()[0]}." for doubt in self._verdict.warnings]
        how = [] if self._task.stochastic else [describe_searches(self._searches)]
        return "\n".join([*lines, *how, self._agreement(), *doubts, *self._verdict.notes, *self._covariance.notes])

    def _agreement(self) -> str:
        ranking = self._ranking
        count = (
            f"{ranking.agreeing.sum()} of {len(self._searches)} end within {AGREEMENT + ranking.margin:.1f} log "
            "likelihood units of the best"
        )
        if len(self._searches) == 1:
            return "With one start there is no telling whether this is the highest maximum."
        if not self._most_are_near:
            return (
                f"The starts do not agree: {count}. Fit again from this estimate, or with more iterations or particles."
            )
        if not self._verdict.peak:
            return f"{count}, but that is not agreement on a maximum."
        if ranking.margin > AGREEMENT:
            return f"The starts agree as far as Monte Carlo error can tell: {count}. More particles would tell more."
        return f"The starts agree: {count}."

    def _json(self) -> str:
        def plain(value: Any) -> Any:
            return (
                [plain(part) for part in value]
                if np.ndim(value)
                else json_number(value)
                if np.isfinite(value)
                else str(value)
            )

        content = {
            "format": FIT_FORMAT,
            "version": FIT_VERSION,
            "compartc": VERSION,
            "model": self._task.plan.program.model.name,
        }
        content |= {
            "params": {name: plain(value) for name, value in self.params.items()},
            "estimated": self.estimated,
        }
        content |= {
            "loglik": json_number(self.loglik),
            "loglik_se": json_number(self.loglik_se),
            "starts_agree": self.starts_agree,
        }
        content |= {"method": self.method, "dt": self.dt, "seed": self.seed}
        content |= {"starts": [{name: json_number(value) for name, value in end.items()} for end in self._ends()]}
        content |= {
            "se": {name: json_number(se) for name, se in self.se.items()},
            "covariance": [[*map(json_number, row)] for row in self._covariance.matrix],
            "se_notes": self._covariance.notes,
        }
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
        logarithmic = [unknown.scale.low == 0 for unknown in self._search.unknowns]
        return plot_traces(
            self.estimated,
            logarithmic,
            [done["trace"] for done in ordered],
            [done["trace_loglik"] for done in ordered],
        )
