"""The result of `sample`."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.common.arrays import Floats, Ints, json_number, json_values
from compartc.common.errors import DataError, SimulationError, quote, suggest, warn
from compartc.common.files import PathLike, write_text
from compartc.common.threads import working
from compartc.common.version import VERSION
from compartc.infer.forecast.onwards import FORECAST_RUNS, Beginning, Onwards
from compartc.infer.forecast.smoothing import observe_paths
from compartc.infer.likelihood.random_values import with_random_draws
from compartc.infer.likelihood.surface import Surface, fresh_seeds
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.units import describe
from compartc.infer.posterior.arviz import to_arviz
from compartc.run.arguments.data import Data
from compartc.run.arguments.numbers import read_seed, read_threads, stream, whole
from compartc.run.arguments.options import Names, Options
from compartc.run.arguments.parameter_tables import SetColumns
from compartc.run.arguments.parameters import POSTERIOR_FORMAT, POSTERIOR_VERSION, Layers, ParameterSets
from compartc.run.driver.batches import Scores
from compartc.run.results.simulation import Simulation
from compartc.scenarios.comparison import POSTERIOR_BATCHES

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from compartc.infer.bayes.rounds import Draws, Rounds

_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_PLOTS = ("marginals", "pairs", "fit")


class Posterior(Onwards):
    """Equally weighted draws of the estimated parameters, as `Model.sample` gives them.

    Print it to see a summary, the algorithm and whether it converged. Pass it as `params` to `Model.simulate` or
    `Model.compare` to run the model from its start with each draw. The values of random quantities are in `paths`.

    Attributes:
        draws: A table of the draws.
        estimated: The names of the estimated parameters, with a name for each entry of one that has strata.
        converged: Whether the draws passed the checks of convergence. If not, printing the posterior says why.
        log_evidence: The logarithm of the marginal likelihood, for comparing models on the same data. It is NaN where
            it could not be measured, and printing the posterior then says why.
        log_evidence_se: The Monte Carlo standard error of `log_evidence`.
        particles: The number of particles in each filter, or 1 under a deterministic method, which needs no filter.
        evaluations: The number of likelihoods that were computed, with or without their gradients.
        faults: How many of those met a fault of the model. A particle or a trajectory that does has no weight.
        by: The axis that was filtered label by label, or None.
        seed: The seed of the random numbers, with which the result can be repeated.
        method: The name of the simulation method.
        dt: The longest time step.

    Examples:
        >>> model = compartc.load("models/consett_sir.yaml")
        >>> posterior = model.sample(params={"Beta": 15, "eta": 0.06}, method="ode", ess=100, seed=1)
        >>> list(posterior.draws.columns)
        ['rho']
    """

    def __init__(self, sampler: Rounds, draws: Draws, doubt: str) -> None:
        self._target, self._doubt = sampler.target, doubt
        self._task = task = with_random_draws(sampler.target.surface.task)
        each, count = draws.each, len(sampler.target.unknowns)
        kept = slice((len(each["loglik"]) - 1) % draws.thinning, None, draws.thinning)
        # Run by run, and within a run chain by chain. Any random values follow the parameters.
        self._all_values: Floats = draws.values.swapaxes(0, 1).reshape(-1, draws.values.shape[2])
        self._values, self._algorithm = self._all_values[:, :count], sampler.describe(draws)
        self._each = {name: values[kept].T.ravel() for name, values in each.items() if values.ndim == 2}
        self._logliks, self._seeds = self._each["loglik"], self._each["seeds"]
        self._sizes, self._rhats = draws.sizes[:count], draws.rhats[:count]
        self.estimated: list[str] = [unknown.name for unknown in sampler.target.unknowns]
        self.converged: bool = not doubt
        self.by: str | None = task.plan.units.axis if task.plan.units else None
        self.log_evidence, self.log_evidence_se, self._no_evidence = (
            sampler.evidence(draws) if sampler.temperature == 1 else (np.nan, np.nan, "the posterior was not reached")
        )
        self.particles: int = sampler.target.particles if sampler.target.surface.noisy else 1
        self.evaluations, self.faults = sampler.evaluations, sampler.faults
        self.seed, self.method, self.dt = sampler.job.seed, task.plan.settings.method.name, task.plan.settings.dt

    @property
    def draws(self) -> pandas.DataFrame:
        """A table with a column for each name in `estimated`, and a row for each draw."""
        import pandas

        return pandas.DataFrame(self._values.copy(), columns=self.estimated)

    def summary(self) -> pandas.DataFrame:
        """Summarises the draws of each estimated value.

        `ess` is the effective number of draws, so the Monte Carlo error of a mean is `sd / sqrt(ess)`. `rhat` is close
        to 1 when the independent runs agree.

        Returns:
            A row for each name in `estimated`, with its mean, standard deviation, quantiles, `ess` and `rhat`.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> posterior = model.sample(params={"Beta": 15, "eta": 0.06}, method="ode", ess=100, seed=1)
            >>> list(posterior.summary().columns)
            ['mean', 'sd', '2.5%', '25%', '50%', '75%', '97.5%', 'ess', 'rhat']
        """
        import pandas

        return pandas.DataFrame(self._summary(), index=self.estimated)

    def _summary(self) -> dict[str, Floats]:
        quantiles = zip(_LEVELS, np.quantile(self._values, _LEVELS, axis=0), strict=True)
        columns = {"mean": self._values.mean(axis=0), "sd": self._values.std(axis=0, ddof=1)}
        return columns | {f"{100 * level:g}%": q for level, q in quantiles} | {"ess": self._sizes, "rhat": self._rhats}

    def __repr__(self) -> str:
        work = f"filters of {self.particles:,} particles" if self._target.surface.noisy else f"runs of {self.method}"
        forms = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
        lines = [
            self.summary()
            .drop(columns=["25%", "75%"])
            .to_string(float_format="{:.4g}".format, formatters=forms, max_rows=60),
            f"no log evidence, since {self._no_evidence}"
            if self._no_evidence
            else f"log evidence {self.log_evidence:.3f} (standard error {self.log_evidence_se:.3f})",
            f"{len(self._values):,} draws from {self.evaluations:,} {work}; seed {self.seed}",
            self._algorithm,
        ]
        lines += [describe(units)] if (units := self._task.plan.units) else []
        lost = "where the particles that did" if self._target.surface.noisy else "which"
        lines += [f"The model faulted at {self.faults:,} of those, {lost} got no weight."] * bool(self.faults)
        return "\n".join([*lines, f"T{self._doubt[1:]}" if self._doubt else "The independent runs agree."])

    def _layers(self) -> Layers:
        """As `params=` takes it: all the parameters that the sampling had, and then the draws."""
        if self._doubt:
            warn("the draws in params have not converged")
        columns = SetColumns(
            rows=len(self._values), columns=dict(zip(self.estimated, self._values.T, strict=True)), chained=True
        )
        return Layers([self._task.plan.sets.plain(), columns])

    def _rows(self, nsim: int, seed: int) -> Ints:
        """Spread evenly over the draws."""
        if self._doubt:
            warn("this follows from draws that have not converged")
        generator, count = np.random.default_rng(stream(seed, "draws")), whole("nsim", nsim, most=10**7)
        return generator.permutation(
            ((generator.random() + np.arange(count)) * len(self._values) / count).astype(np.int64)
        )

    def _smoothed(
        self, rows: Ints, seed: int, threads: int | None, *, carries_on: bool
    ) -> tuple[ParameterSets, Scores]:
        """Each draw is run again with its own filter or random values, since only that path belongs with it exactly."""
        target, given = self._target, self._target.surface
        surface = Surface(Task(replace(given.task.plan, carries_on=carries_on), given.task.data), given.unknowns)
        paths = surface.paths(self._all_values[rows], target.particles, self._seeds[rows], 1, read_threads(threads))
        if surface.noisy and not np.allclose(paths.logliks.sum(axis=1), self._logliks[rows], rtol=1e-9):
            warn(
                "the draws' filters cannot be repeated, as on another kind of processor, so larger ones give the paths"
            )
            seeds = fresh_seeds(np.random.default_rng(stream(seed, "larger")), len(rows))
            paths = surface.paths(self._values[rows], 16 * target.particles, seeds, 1, read_threads(threads))
        if not (paths.logliks > -np.inf).all():
            raise SimulationError("the data are impossible at some of the draws, so there are no paths for them")
        return replace(surface.sets_at(self._all_values[rows]), columns=tuple(self.estimated)), paths

    def paths(
        self, nsim: int = 1000, *, record: Names | None = None, seed: int | None = None, threads: int | None = None
    ) -> Simulation:
        """Draws paths of the hidden states given all the data, each with its own draw of the parameters.

        The paths include the random quantities, and the observations along them are drawn afresh. Each path costs one
        filter, or one run under a deterministic method. Flows cannot be recorded.

        Args:
            nsim: The number of paths.
            record: Names to keep, or sections such as "compartments". By default the states, observations and inputs.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            threads: How many threads to use. By default all the cores that are available.

        Returns:
            The paths, at the times of the data.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> posterior = model.sample(params={"Beta": 15, "eta": 0.06}, method="ode", ess=100, seed=1)
            >>> posterior.paths(50, seed=1)["I"].shape
            (50, 53)
        """
        options = Options(seed=(seed := read_seed(seed)), threads=threads)
        with working("drawing paths"):
            sets, paths = self._smoothed(self._rows(nsim, seed), seed, threads, carries_on=False)
        return observe_paths(self._task, sets, paths.states[:, 0], record, options)

    def _beginning(self, nsim: int | None, sets: int, seed: int, threads: int | None) -> Beginning:
        if sets > 1 and nsim not in (None, 1, sets):
            raise DataError(
                f"params has {sets:,} sets, and each is one run with a draw of its own, so nsim cannot be {nsim}; "
                "leave it out, or repeat the rows"
            )
        rows = self._rows(sets if sets > 1 else FORECAST_RUNS if nsim is None else nsim, seed)
        drawn, paths = self._smoothed(rows, seed, threads, carries_on=True)
        particles, batches = np.ascontiguousarray(paths.ends[:, 0].T), rows * POSTERIOR_BATCHES // len(self._values)
        return Beginning(self._task, drawn, particles, self._target.surface.moves_schedule, batches)

    def plot(self, kind: str = "marginals", names: Names | None = None) -> Figure:
        """Plots the draws, or how well they fit the data.

        Args:
            kind: With "marginals", each posterior is drawn over its prior. With "pairs", the parameters are drawn
                against each other. With "fit", bands of the simulated observations are drawn with the data.
            names: The parameters to show, or for "fit" the observations or states. By default all the estimated
                parameters, or all the observations.

        Returns:
            The Matplotlib figure, which its `savefig` method writes to a file.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> posterior = model.sample(params={"Beta": 15, "eta": 0.06}, method="ode", ess=100, seed=1)
            >>> figure = posterior.plot()
        """
        from compartc.plots.posteriors import plot_marginals, plot_pairs

        if kind not in _PLOTS:
            raise DataError(f"cannot plot {quote(kind)}; {suggest(str(kind), _PLOTS)}")
        names = [names] if isinstance(names, str) else list(names or ())
        if kind == "fit":
            return self.paths(400, seed=self.seed).plot(
                names or [o.name for o in self._task.plan.program.model.observations]
            )
        unknowns, columns = self._target.unknowns, list[int]()
        for name in names or self.estimated:
            if not (found := [n for n, unknown in enumerate(unknowns) if name in (unknown.name, unknown.parameter)]):
                raise DataError(f"{quote(name)} was not estimated; {suggest(str(name), self.estimated)}")
            columns += found
        titles = [self.estimated[column] for column in columns]
        if kind == "pairs":
            return plot_pairs(titles, self._values[:, columns])
        prior = self._target.prior
        before = prior.draw(max(min(200_000, 4_000_000 // len(unknowns)), 5000), np.random.default_rng(0))
        return plot_marginals(titles, self._values[:, columns], before[:, columns])

    def to_arviz(self) -> Any:
        """Gives the draws in the format of ArviZ, which must be installed.

        Each of the four independent runs is a chain, and strata are dimensions. An observation has the dimension
        `time`, or one dimension for just its observed values if some are missing. `log_likelihood` is left out where
        the likelihood came from a filter, and the posterior's attribute "log_likelihood" then says so.

        Returns:
            An `InferenceData`, or a `DataTree` from ArviZ 1.0 on, with the groups `posterior`, `sample_stats`,
            `observed_data`, `posterior_predictive` and `log_likelihood`.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> posterior = model.sample(params={"Beta": 15, "eta": 0.06}, method="ode", ess=100, seed=1)
            >>> posterior.to_arviz().posterior["rho"].dims
            ('chain', 'draw')
        """

        def observed(rows: Ints, data: Data, seed: int) -> Simulation:
            sets, paths = self._smoothed(rows, self.seed, None, carries_on=False)
            return observe_paths(
                Task(self._task.plan, data), sets, paths.states[:, 0], "observations", Options(seed=seed)
            )

        with working("drawing the observations"):
            return to_arviz(self._target, self._all_values, self._each, observed, self.seed)

    def _json(self, *, with_draws: bool) -> str:
        plan, summary = self._task.plan, self._summary()
        content: dict[str, Any] = {"format": POSTERIOR_FORMAT, "version": POSTERIOR_VERSION, "compartc": VERSION}
        content |= {"model": plan.program.model.name, "method": self.method, "dt": self.dt, "seed": self.seed}
        content |= {
            name: getattr(self, name) for name in ("particles", "evaluations", "faults", "converged", "estimated")
        }
        content |= {name: json_number(getattr(self, name)) for name in ("log_evidence", "log_evidence_se")}
        content["summary"] = {
            name: {key: json_number(values[n]) for key, values in summary.items()}
            for n, name in enumerate(self.estimated)
        }
        if with_draws:
            content["params"] = {name: json_values(values) for name, values in plan.sets.plain().items()}
            content["draws"] = dict(zip(self.estimated, self._values.T.tolist(), strict=True))
        return (
            "{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()) + "\n}\n"
        )

    def save(self, path: PathLike) -> None:
        """Writes the draws as JSON, which `params=` and the command line's `--params` read as a table of sets.

        Args:
            path: The file to write.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> posterior = model.sample(params={"Beta": 15, "eta": 0.06}, method="ode", ess=100, seed=1)
            >>> posterior.save("posterior.json")
            >>> sims = model.simulate(params="posterior.json", times=[1, 2], seed=1)
        """
        write_text(path, self._json(with_draws=True))
