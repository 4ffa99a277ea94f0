"""A Model's methods for inference. docs/inference.md describes their arguments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from compartc.api.model_base import ModelBase
from compartc.common.errors import DataError
from compartc.common.files import PathLike
from compartc.infer.backtest.design import read_design
from compartc.infer.backtest.result import Backtest
from compartc.infer.backtest.run import run_backtest
from compartc.infer.fit.fit import Fit, check_search, run_fit
from compartc.infer.fit.settings import read_search
from compartc.infer.forecast.filter_result import FilterResult
from compartc.infer.forecast.pfilter import run_pfilter
from compartc.infer.jobs.migration import as_it_began
from compartc.infer.likelihood.likelihood import Likelihood
from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.task import read_task
from compartc.infer.likelihood.units import for_estimating, for_searching, with_units
from compartc.infer.likelihood.unknowns import read_unknowns, with_placeholders
from compartc.infer.posterior.arguments import read_estimands
from compartc.infer.posterior.posterior import Posterior
from compartc.infer.posterior.sample import draw_from_prior, run_sample
from compartc.infer.profile.profile import Profile, read_focus, run_profile
from compartc.run.arguments.options import By, Cluster, Covariates, Names, Options, Params, Table, Times

if TYPE_CHECKING:
    import pandas


class InferenceMethods(ModelBase):
    def pfilter(
        self,
        data: Table | None = None,
        *,
        params: Params | None = None,
        particles: int = 10_000,
        replicates: int = 1,
        bands: bool = False,
        paths: int = 0,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        covariates: Covariates | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_events: float | None = None,
        executor: Cluster | None = None,
        checkpoint: PathLike | None = None,
        by: By | None = None,
    ) -> FilterResult:
        """Estimates the log likelihood of the data, and the hidden states, with a bootstrap particle filter.

        Under a deterministic method and without random quantities, the likelihood is that of the one trajectory, and is
        exact. Data that no particle can explain give minus infinity and a warning.

        Without `by`, a model whose places or other strata are independent is filtered label by label, which is exact
        and needs fewer particles. Naming an axis whose labels are coupled gives the block particle filter, which is an
        approximation. A value such as `by={"town": [["Port", "Market"]]}` keeps groups of labels together.

        Args:
            data: The observations, as a path, a DataFrame, a dict of columns or a `table`. By default the model's.
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            particles: The number of particles in each filter.
            replicates: The number of independent filters. Two or more give a standard error.
            bands: Whether to compute quantiles of the filtered states too.
            paths: How many paths of the hidden states to draw, given all the data.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The simulation method, such as "gillespie" or "ode". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            threads: How many threads to use. By default all the cores that are available.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            rtol: The relative tolerance of the method "ode". By default 1e-9.
            atol: The absolute tolerance of the method "ode". By default 1e-12.
            max_events: The most events that one run of the method "gillespie" may have. By default 1e10.
            executor: A `concurrent.futures` executor, Dask client or Dask scheduler's address to share the work. Each
                piece of the work then uses `threads` threads, 1 by default.
            checkpoint: A folder that keeps each finished piece of work, so that the same call can resume.
            by: An axis to filter label by label, or False for a joint filter. By default chosen where it is exact.

        Returns:
            The log likelihood, the filter's diagnostics and the filtered states, from which you can forecast.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> filtered = model.pfilter(particles=1000, replicates=3, seed=1)
            >>> filtered.logliks.shape, filtered.by
            ((3,), 'town')
            >>> round(model.pfilter(params={"rho": 0.33}, method="ode").loglik)
            -248
        """
        options = as_it_began(Options.among(locals()))
        task = read_task(self._program, data, options, "pfilter")
        return run_pfilter(with_units(task, options.by), particles, replicates, bands, paths, options)

    def likelihood(
        self,
        data: Table | None = None,
        *,
        estimate: Names,
        params: Params | None = None,
        particles: int = 10_000,
        replicates: int = 1,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        covariates: Covariates | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_events: float | None = None,
        by: By | None = None,
    ) -> Likelihood:
        """Prepares the log likelihood as a function of some parameters, for an optimiser or sampler of your own.

        The data and settings are read once, so that each call costs little more than its filters.

        Args:
            data: The observations, as a path, a DataFrame, a dict of columns or a `table`. By default the model's.
            estimate: The parameters that the function takes, or single entries such as "N[child]".
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            particles: The number of particles in each filter.
            replicates: The number of filters whose likelihoods are averaged for each set of values.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The simulation method, such as "gillespie" or "ode". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            threads: How many threads to use. By default all the cores that are available.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            rtol: The relative tolerance of the method "ode". By default 1e-9.
            atol: The absolute tolerance of the method "ode". By default 1e-12.
            max_events: The most events that one run of the method "gillespie" may have. By default 1e10.
            by: An axis to filter label by label, or False for a joint filter. By default chosen where it is exact.

        Returns:
            A function that takes values of the parameters in `estimate` and gives the log likelihood.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> loglik = model.likelihood(estimate=["rho", "k"], method="ode")
            >>> round(loglik([0.33, 15]))
            -248
        """
        options = as_it_began(Options.among(locals()))
        task = read_task(self._program, data, with_placeholders(self._program.model, options, estimate), "a likelihood")
        unknowns = read_unknowns(self._program.model, estimate)
        return Likelihood(Surface(for_estimating(task, options.by, unknowns), unknowns), particles, replicates, options)

    def fit(
        self,
        data: Table | None = None,
        *,
        estimate: Names,
        params: Params | None = None,
        particles: int = 2000,
        iterations: int = 100,
        starts: int | Params = 8,
        step_size: float | Mapping[str, float] | None = None,
        cooling: float | None = None,
        replicates: int = 10,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        covariates: Covariates | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_events: float | None = None,
        executor: Cluster | None = None,
        checkpoint: PathLike | None = None,
        by: By | None = None,
    ) -> Fit:
        """Estimates parameters by maximum likelihood, searching from several starts.

        Under a stochastic method or with random quantities, the search is iterated filtering (IF2). Otherwise it is a
        numerical optimiser, which gives standard errors too. `params` fixes the parameters that are not estimated, and
        gives the first start of those that are. The other starts are scattered about it. A search stays within each
        parameter's `range` and finds a local maximum, so print the result to see whether the starts agree.

        Args:
            data: The observations, as a path, a DataFrame, a dict of columns or a `table`. By default the model's.
            estimate: The parameters to estimate, or single entries such as "N[child]".
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            particles: The number of particles in a search. The reported likelihood uses five times as many.
            iterations: The number of iterations in each search.
            starts: How many searches to run, or a table with the starting values of one search in each row.
            step_size: The standard deviation of iterated filtering's steps on the scale of the search, as one number or
                by name. By default it is chosen from the likelihood.
            cooling: The share of a step that is left after 50 iterations. By default steps end at a tenth.
            replicates: The number of fresh filters that give the log likelihood at the estimate.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The simulation method, such as "gillespie" or "ode". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            threads: How many threads to use. By default all the cores that are available.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            rtol: The relative tolerance of the method "ode". By default 1e-9.
            atol: The absolute tolerance of the method "ode". By default 1e-12.
            max_events: The most events that one run of the method "gillespie" may have. By default 1e10.
            executor: A `concurrent.futures` executor, Dask client or Dask scheduler's address to share the work. Each
                piece of the work then uses `threads` threads, 1 by default.
            checkpoint: A folder that keeps each finished piece of work, so that the same call can resume.
            by: An axis to filter label by label, or False for a joint filter. By default chosen where it is exact.

        Returns:
            The best estimate, its log likelihood, and the course of each search.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> fit = model.fit(estimate="rho", method="ode", starts=2, seed=1)
            >>> round(fit.params["rho"], 2)
            0.33
            >>> stochastic = model.fit(estimate="rho", particles=500, iterations=10, starts=2, replicates=2, seed=1)
        """
        options = as_it_began(Options.among(locals()))
        task = read_task(self._program, data, options, "fit")
        unknowns = read_unknowns(self._program.model, estimate)
        surface = Surface(for_searching(task, options.by, unknowns), unknowns)
        return run_fit(
            surface, read_search(surface, particles, iterations, starts, step_size, cooling, replicates), options
        )

    def profile(
        self,
        parameter: str,
        data: Table | None = None,
        *,
        values: Iterable[float] | None = None,
        estimate: Names = (),
        level: float = 0.95,
        params: Params | None = None,
        particles: int = 2000,
        iterations: int = 100,
        starts: int | Params = 3,
        step_size: float | Mapping[str, float] | None = None,
        cooling: float | None = None,
        replicates: int = 10,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        covariates: Covariates | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_events: float | None = None,
        executor: Cluster | None = None,
        checkpoint: PathLike | None = None,
        by: By | None = None,
    ) -> Profile:
        """Computes the profile likelihood of one parameter, and a confidence interval from it.

        At each of `values`, the parameters in `estimate` are fitted as by `fit`. Under a stochastic method or with
        random quantities, the interval allows for Monte Carlo error. A warning tells you if the values do not cover the
        interval.

        Args:
            parameter: The parameter to profile, or a single entry such as "N[child]".
            data: The observations, as a path, a DataFrame, a dict of columns or a `table`. By default the model's.
            values: The values at which to hold it. By default 11 are spread around the peak of the likelihood.
            estimate: The other parameters to fit at each value. With none, the result is a slice of the likelihood.
            level: The confidence level of the interval, between 0 and 1.
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            particles: The number of particles in a search. The reported likelihood uses five times as many.
            iterations: The number of iterations in each search.
            starts: How many searches to run, or a table with the starting values of one search in each row.
            step_size: The standard deviation of iterated filtering's steps on the scale of the search, as one number or
                by name. By default it is chosen from the likelihood.
            cooling: The share of a step that is left after 50 iterations. By default steps end at a tenth.
            replicates: The number of fresh filters that give the log likelihood at each value.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The simulation method, such as "gillespie" or "ode". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            threads: How many threads to use. By default all the cores that are available.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            rtol: The relative tolerance of the method "ode". By default 1e-9.
            atol: The absolute tolerance of the method "ode". By default 1e-12.
            max_events: The most events that one run of the method "gillespie" may have. By default 1e10.
            executor: A `concurrent.futures` executor, Dask client or Dask scheduler's address to share the work. Each
                piece of the work then uses `threads` threads, 1 by default.
            checkpoint: A folder that keeps each finished piece of work, so that the same call can resume.
            by: An axis to filter label by label, or False for a joint filter. By default chosen where it is exact.

        Returns:
            The log likelihood at each value, with the estimate and its interval.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> profile = model.profile("rho", values=[0.28, 0.30, 0.32, 0.34, 0.36, 0.38], method="ode")
            >>> [round(end, 2) for end in profile.interval]
            [0.3, 0.36]
        """
        options = as_it_began(Options.among(locals()))
        task = read_task(self._program, data, options, "profile")
        focus = read_focus(task, parameter)
        unknowns = [unknown for unknown in read_unknowns(self._program.model, estimate) if unknown != focus]
        surface = Surface(for_searching(task, options.by, [focus, *unknowns]), unknowns)
        search = read_search(surface, particles, iterations, starts, step_size, cooling, replicates)
        return run_profile(surface, focus, values, search, level, options)

    def sample(
        self,
        data: Table | None = None,
        *,
        estimate: Names | None = None,
        priors: Mapping[str, str] | None = None,
        params: Params | None = None,
        ess: int = 1000,
        particles: int | None = None,
        max_evaluations: int | None = None,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        covariates: Covariates | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_events: float | None = None,
        executor: Cluster | None = None,
        checkpoint: PathLike | None = None,
        by: By | None = None,
    ) -> Posterior:
        """Draws from the posterior distribution of the parameters.

        By default it estimates every parameter that has a prior and that `params` does not fix. It chooses its own
        algorithm, and runs until each has `ess` effective draws. If the draws cannot be trusted there is a warning, and
        the result's `converged` is false.

        Under a stochastic method the likelihood comes from a particle filter, whose noise costs time but adds no bias.
        `by` may only name an axis whose labels are independent. Under a deterministic method, a model with random
        quantities or many unknowns is sampled by Hamiltonian Monte Carlo, which draws the random values too.

        Args:
            data: The observations, as a path, a DataFrame, a dict of columns or a `table`. By default the model's.
            estimate: The parameters to estimate, in place of the default. A value in `params` for one of them is then
                only a hint of where to look, which Hamiltonian Monte Carlo takes only if the prior leads nowhere.
            priors: Priors to add or replace, by name, as in `{"k": "gamma(shape = 2, scale = 5)"}`.
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            ess: The effective number of draws that is wanted for each estimated value.
            particles: The number of particles in each filter. By default the sampler chooses it.
            max_evaluations: The number of likelihoods after which to stop, once the current round is finished. By
                default 100,000 + 200 × `ess`, or 2,000,000 + 1,000 × `ess` under a deterministic method.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The simulation method, such as "gillespie" or "ode". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            threads: How many threads to use. By default all the cores that are available.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            rtol: The relative tolerance of the method "ode". By default 1e-9.
            atol: The absolute tolerance of the method "ode". By default 1e-12.
            max_events: The most events that one run of the method "gillespie" may have. By default 1e10.
            executor: A `concurrent.futures` executor, Dask client or Dask scheduler's address to share the work. Each
                piece of the work then uses `threads` threads, 1 by default.
            checkpoint: A folder that keeps each finished piece of work, so that the same call can resume.
            by: An axis to filter label by label, or False for a joint filter. By default chosen where it is exact.

        Returns:
            The draws with their diagnostics, from which you can forecast.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> posterior = model.sample(params={"Beta": 15, "eta": 0.06}, method="ode", ess=100, seed=1)
            >>> posterior.estimated
            ['rho']
            >>> table = posterior.summary()
        """
        options = as_it_began(Options.among(locals()))
        estimands = read_estimands(self._program, params, estimate, priors)
        task = read_task(self._program, data, replace(options, params=estimands.sets), "sampling")
        return run_sample(task, estimands, ess, particles, max_evaluations, options)

    def backtest(
        self,
        data: Table | None = None,
        *,
        origins: Times,
        ahead: float | Iterable[float],
        estimate: Names | None = None,
        params: Params | None = None,
        nsim: int = 1000,
        particles: int | None = None,
        iterations: int = 100,
        starts: int | Params = 8,
        step_size: float | Mapping[str, float] | None = None,
        cooling: float | None = None,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        covariates: Covariates | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_events: float | None = None,
        executor: Cluster | None = None,
        checkpoint: PathLike | None = None,
        by: By | None = None,
    ) -> Backtest:
        """Forecasts from past times with only the data up to each, and scores the forecasts against what came after.

        A naive forecast, whose median is the last value, is scored beside the model's. Parameters that were fitted to
        all the data have seen the future and flatter the model, which `estimate` avoids. Covariates and inputs after an
        origin are taken as known.

        Args:
            data: The observations, as a path, a DataFrame, a dict of columns or a `table`. By default the model's.
            origins: The times or dates to forecast from, which must lie within the data.
            ahead: How far after each origin to score, in the model's unit of time, as in `[7, 14]`.
            estimate: Parameters to fit again at each origin, as `fit` would from `params`. By default none are.
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            nsim: The number of runs in each forecast.
            particles: The number of particles. By default 10,000 in the filter and 2,000 in a search.
            iterations: The number of iterations in each search.
            starts: How many searches to run, or a table with the starting values of one search in each row.
            step_size: The standard deviation of iterated filtering's steps on the scale of the search, as one number or
                by name. By default it is chosen from the likelihood.
            cooling: The share of a step that is left after 50 iterations. By default steps end at a tenth.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The simulation method, such as "gillespie" or "ode". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            threads: How many threads to use. By default all the cores that are available.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            rtol: The relative tolerance of the method "ode". By default 1e-9.
            atol: The absolute tolerance of the method "ode". By default 1e-12.
            max_events: The most events that one run of the method "gillespie" may have. By default 1e10.
            executor: A `concurrent.futures` executor, Dask client or Dask scheduler's address to share the work. Each
                piece of the work then uses `threads` threads, 1 by default.
            checkpoint: A folder that keeps each finished piece of work, so that the same call can resume.
            by: An axis to filter label by label, or False for a joint filter. By default chosen where it is exact.

        Returns:
            The forecasts and their scores, beside those of the naive baseline.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> backtest = model.backtest(origins=[8, 10], ahead=[1, 2], nsim=200, particles=1000, seed=1)
            >>> len(backtest.scores)  # 2 origins, 2 times ahead and 3 towns
            12
        """
        options = as_it_began(Options.among(locals()))
        task = read_task(self._program, data, options, "a backtest")
        design = read_design(task, origins, ahead, nsim, 10_000 if particles is None else particles)
        if estimate is None:
            if iterations != 100 or not isinstance(starts, int) or starts != 8 or step_size or cooling:
                raise DataError("iterations, starts, step_size and cooling are for a fit; name what to estimate")
            return run_backtest(Surface(with_units(task, options.by), []), design, [], options)
        unknowns = read_unknowns(self._program.model, estimate)
        surface = Surface(for_searching(task, options.by, unknowns), unknowns)
        given = (2000 if particles is None else particles, iterations, starts, step_size, cooling, 10)
        searches = [read_search(Surface(surface.task.first(w.known), unknowns), *given) for w in design.windows]
        check_search(surface, searches[0])
        return run_backtest(surface, design, searches, options)

    def sample_prior(
        self,
        count: int = 1000,
        *,
        estimate: Names | None = None,
        priors: Mapping[str, str] | None = None,
        params: Params | None = None,
        seed: int | None = None,
    ) -> pandas.DataFrame:
        """Draws parameter values from their priors, to see what the model implies before it meets the data.

        Args:
            count: The number of draws.
            estimate: The parameters to draw. By default all that have a prior and that `params` does not fix.
            priors: Priors to add or replace, by name, as in `{"k": "gamma(shape = 2, scale = 5)"}`.
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.

        Returns:
            A row for each draw and a column for each value drawn, in the form that `simulate(params=...)` takes.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> draws = model.sample_prior(50, seed=1)
            >>> list(draws.columns)
            ['Beta', 'eta', 'rho']
            >>> model.simulate(params=draws, seed=1)["reports"].shape
            (50, 53)
        """
        return draw_from_prior(read_estimands(self._program, params, estimate, priors), count, seed)
