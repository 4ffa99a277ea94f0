"""A Model's methods for simulation."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from compartc.api.model_base import ModelBase
from compartc.common.arrays import Floats
from compartc.common.errors import DataError
from compartc.run.arguments.numbers import read_seed, read_threads, whole
from compartc.run.arguments.options import Covariates, Inputs, Names, Options, Params, Time, Times, Values
from compartc.run.plan.plan import Plan
from compartc.run.results import particles as pieces
from compartc.run.results.particles import Particles
from compartc.run.results.simulation import Simulation
from compartc.run.results.simulator import plan_simulation
from compartc.scenarios.changes import Scenarios
from compartc.scenarios.comparison import Comparison
from compartc.scenarios.paired_runs import compare_from_start


class SimulationMethods(ModelBase):
    def simulate(
        self,
        *,
        times: Times | None = None,
        params: Params | None = None,
        nsim: int = 1,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        record: Names | None = None,
        progress: bool | None = None,
        covariates: Covariates | None = None,
        inputs: Inputs | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_events: float | None = None,
    ) -> Simulation:
        """Runs the model `nsim` times for each set of parameters.

        With several sets, such as the rows of a DataFrame or the draws of a posterior, the runs come set after set.

        Args:
            times: The output times, as numbers or dates. By default the data's times, or else the model's grid.
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            nsim: The number of runs for each set of parameters.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The simulation method, such as "gillespie" or "ode". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            threads: How many threads to use. By default all the cores that are available.
            record: Names to keep, or sections such as "flows". By default the states, observations and inputs.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            inputs: Values of the data's inputs, by name or as one table. By default they come from the data.
            rtol: The relative tolerance of the method "ode". By default 1e-9.
            atol: The absolute tolerance of the method "ode". By default 1e-12.
            max_events: The most events that one run of the method "gillespie" may have. By default 1e10.

        Returns:
            The recorded values of every run at every output time.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> sims = model.simulate(params={"Beta": 15, "eta": 0.06}, nsim=20, seed=1)
            >>> sims["reports"].shape  # runs, times
            (20, 53)
            >>> model.simulate(times=[1, 2, 3], method="ode", record=["I", "infection"]).keys()
            ['I', 'infection']
        """
        return plan_simulation(self._program, times, nsim, record, Options.among(locals())).whole()

    def compare(
        self,
        scenarios: Scenarios | None = None,
        *,
        times: Times | None = None,
        params: Params | None = None,
        nsim: int | None = None,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        record: Names | None = None,
        progress: bool | None = None,
        covariates: Covariates | None = None,
        inputs: Inputs | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_events: float | None = None,
    ) -> Comparison:
        """Runs the baseline and each scenario from the start, on the same random numbers.

        The arguments after `scenarios` are those of `simulate`, and make the baseline. Each scenario changes some of
        its parameters or covariates. Because the runs are paired, a difference is estimated more precisely than from
        separate simulations.

        Args:
            scenarios: Each scenario's parameters and covariates, as in `{"closure": {"mixing": 0.4}}`, or the names of
                scenarios in the model file. By default all of the file's.
            times: The output times, as numbers or dates. By default the data's times, or else the model's grid.
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            nsim: The number of runs for each set of parameters. By default each scenario has about 1,000 runs in all,
                or one for each set where nothing but the observations is random.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The simulation method, such as "gillespie" or "ode". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            threads: How many threads to use. By default all the cores that are available.
            record: Names to keep, or sections such as "flows". By default the states, observations and inputs.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            inputs: Values of the data's inputs, by name or as one table. By default they come from the data.
            rtol: The relative tolerance of the method "ode". By default 1e-9.
            atol: The absolute tolerance of the method "ode". By default 1e-12.
            max_events: The most events that one run of the method "gillespie" may have. By default 1e10.

        Returns:
            The runs of the baseline and of each scenario, with methods that summarise their differences.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> comparison = model.compare({"isolation": {"gamma": 1.3}}, nsim=50, seed=1)
            >>> list(comparison)
            ['baseline', 'isolation']
            >>> averted = -comparison.difference("cases")["mean"]
        """
        return compare_from_start(self._program, scenarios, times, nsim, record, Options.among(locals()))

    def rinit(
        self,
        nsim: int = 1,
        *,
        params: Params | None = None,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        covariates: Covariates | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_events: float | None = None,
    ) -> Particles:
        """Draws particles in the model's initial state.

        With `step`, `rprocess`, `rmeasure` and `dmeasure`, this lets you write an algorithm of your own. The particles
        carry the parameters and settings given here from then on.

        Args:
            nsim: The number of particles for each set of parameters.
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The simulation method, such as "gillespie" or "ode". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            threads: How many threads to use. By default all the cores that are available.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            rtol: The relative tolerance of the method "ode". By default 1e-9.
            atol: The absolute tolerance of the method "ode". By default 1e-12.
            max_events: The most events that one run of the method "gillespie" may have. By default 1e10.

        Returns:
            The particles at the model's start time.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> particles = model.rinit(100, seed=1)
            >>> len(particles), particles.time
            (100, 0.0)
        """
        plan = Plan.of(self._program, np.array([self._program.model.time.start]), Options.among(locals()))
        return pieces.initial_particles(
            plan, whole("nsim", nsim) * plan.sets.count, read_seed(seed), read_threads(threads)
        )

    def _own(self, particles: Particles) -> Particles:
        if not isinstance(particles, Particles):
            raise DataError(f"expected the particles that rinit gives, not {type(particles).__name__}")
        if particles._plan.program.fingerprint != self._program.fingerprint:
            raise DataError("these particles belong to another model")
        return particles

    def step(
        self, particles: Particles, dt: float | None = None, *, params: Params | None = None, seed: int | None = None
    ) -> Particles:
        """Moves the particles on by one time step.

        The step is cut in two if the model must stop within it, as for an event. Accumulators go on counting.

        Args:
            particles: Particles of this model, from `rinit` or a later step. They are not changed.
            dt: The length of the step. By default the `dt` that the particles carry.
            params: Values that replace those that the particles carry, as one set or with a row for each particle.
            seed: A seed for this call alone. By default each call draws new numbers from the seed of `rinit`.

        Returns:
            New particles, one step later.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> particles = model.rinit(100, seed=1)
            >>> model.step(particles, dt=0.125).time
            0.125
        """
        return pieces.one_step(self._own(particles), dt, params, seed)

    def rprocess(
        self, particles: Particles, time: Time, *, params: Params | None = None, seed: int | None = None
    ) -> Particles:
        """Moves the particles on to an output time.

        Their accumulators then hold the counts since the previous output, and start again from 0 when the particles
        next move. An accumulator with `reset_every` keeps to its own period.

        Args:
            particles: Particles of this model, from `rinit` or a later step. They are not changed.
            time: The time to go to, as a number or a date.
            params: Values that replace those that the particles carry, as one set or with a row for each particle.
            seed: A seed for this call alone. By default each call draws new numbers from the seed of `rinit`.

        Returns:
            New particles at that time.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> particles = model.rinit(100, seed=1)
            >>> model.rprocess(particles, 4).time
            4.0
        """
        return pieces.advance(self._own(particles), time, params, seed, is_output=True)

    def rmeasure(
        self,
        particles: Particles,
        *,
        params: Params | None = None,
        seed: int | None = None,
        inputs: Inputs | None = None,
    ) -> dict[str, Floats]:
        """Simulates each observation once for each particle.

        Args:
            particles: Particles of this model, from `rinit` or a later step. They are not changed.
            params: Values that replace those that the particles carry, as one set or with a row for each particle.
            seed: A seed for this call alone. By default each call draws new numbers from the seed of `rinit`.
            inputs: Values of the data's inputs, by name or as one table. By default they come from the data.

        Returns:
            An array for each observation, with an axis for the particles and then one for each axis of strata.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> particles = model.rinit(100, seed=1)
            >>> model.rmeasure(model.rprocess(particles, 1))["reports"].shape
            (100,)
        """
        return pieces.draw_observations(self._own(particles), params, seed, inputs)

    def dmeasure(
        self,
        particles: Particles,
        observed: Mapping[str, Values],
        *,
        params: Params | None = None,
        log: bool = True,
        inputs: Inputs | None = None,
    ) -> Floats:
        """Computes the likelihood of the observed values, given each particle's state.

        Args:
            particles: Particles of this model, from `rinit` or a later step. They are not changed.
            observed: The observed values, by name. A value that is NaN or left out is not scored, and a text such as
                "<5" is censored. The data's inputs may be in this dict too.
            params: Values that replace those that the particles carry, as one set or with a row for each particle.
            log: Whether to give the logarithm of the likelihood.
            inputs: Values of the data's inputs, by name or as one table. By default they come from the data.

        Returns:
            One log likelihood for each particle, or one likelihood if `log` is false.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> particles = model.rinit(100, seed=1)
            >>> model.dmeasure(model.rprocess(particles, 1), {"reports": 2}).shape
            (100,)
        """
        loglik = pieces.score_observations(self._own(particles), observed, params, inputs)
        return loglik if log else np.exp(loglik)
