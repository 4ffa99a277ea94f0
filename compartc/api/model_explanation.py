"""A Model's methods for explaining itself. Each imports what it needs, so that no run waits for SymPy."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from compartc.api.model_base import ModelBase
from compartc.common.arrays import Floats
from compartc.common.errors import BuildError, DataError, ModelError, quote
from compartc.common.files import PathLike, writing
from compartc.explain.review.convergence import Convergence, convergence, refuse_fixed_step
from compartc.run.arguments.covariates import read_covariates
from compartc.run.arguments.method import read_settings
from compartc.run.arguments.numbers import read_seed, whole
from compartc.run.arguments.options import Covariates, Names, Options, Params, Times
from compartc.run.arguments.parameters import one_set, read_parameters
from compartc.run.plan.plan import Plan
from compartc.run.results.simulation import Simulation
from compartc.run.results.simulator import output_times
from compartc.tables.table import is_frame

if TYPE_CHECKING:
    import sympy

    from compartc.explain.evaluator import Inputs
    from compartc.explain.r0.infection import Infection


class ExplanationMethods(ModelBase):
    def _inputs(self, params: Params | None, covariates: Covariates | None, dt: float | None = None) -> Inputs:
        from compartc.explain.evaluator import Inputs

        model = self._program.model
        sets, tables = read_parameters(model, params), read_covariates(model, covariates)
        return Inputs(model, sets, tables, read_settings(model, Options(dt=dt)).dt)

    def _inputs_if_any(
        self, params: Params | None, covariates: Covariates | None, purpose: str, dt: float | None = None
    ) -> Inputs | None:
        """None if the file leaves values to the caller, who has given none."""
        model = self._program.model
        if params is None and any(parameter.value is None for parameter in model.parameters):
            return None
        if covariates is None and not all(len(covariate.times) for covariate in model.covariates):
            read_parameters(model, params)
            return None
        inputs = self._inputs(params, covariates, dt)
        one_set(inputs.sets, purpose)
        return inputs

    def _infection(self, infected: Names | None, new_infections: Names | None, susceptible: Names | None) -> Infection:
        from compartc.explain.r0.infection import find_infection

        return find_infection(self._program.model, infected, new_infections, susceptible)

    def r0(
        self,
        params: Params | None = None,
        *,
        covariates: Covariates | None = None,
        infected: Names | None = None,
        new_infections: Names | None = None,
        susceptible: Names | None = None,
    ) -> float | Floats:
        """Computes the basic reproduction number, R0, from the next-generation matrix.

        The rates are those at the start, so a seasonal model's R0 is that of its first day. The infected, recovered and
        protected are put back among the susceptible, and all else is as it starts. The last three arguments overrule
        what `summary` shows was worked out from the flows. A model that has no R0, such as one with imported infection,
        raises a `ModelError` that says why. Random quantities are held at the means of their initial draws, and a
        warning gives those values.

        Args:
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            infected: The compartments and variables that count as infected. By default found from the flows.
            new_infections: The flows that count as new infections. By default found from the flows.
            susceptible: The compartments into which everyone is put back. By default found from the flows.

        Returns:
            A number, or an array with one for each set if `params` is a DataFrame or holds several sets.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> round(model.r0(), 1)
            15.0
            >>> round(model.r0({"Beta": 2}), 1)
            4.0
        """
        from compartc.explain.r0.reproduction import basic_number

        infection = self._infection(infected, new_infections, susceptible)
        return _by_set(basic_number(self._inputs(params, covariates), infection), params)

    def growth_rate(
        self,
        params: Params | None = None,
        *,
        covariates: Covariates | None = None,
        infected: Names | None = None,
        new_infections: Names | None = None,
        susceptible: Names | None = None,
    ) -> float | Floats:
        """Computes the exponential growth rate of the first cases, in the same population as `r0`.

        The rate is per unit of the model's time. If it is positive, cases double in `log(2) / rate`.

        Args:
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            infected: The compartments and variables that count as infected. By default found from the flows.
            new_infections: The flows that count as new infections. By default found from the flows.
            susceptible: The compartments into which everyone is put back. By default found from the flows.

        Returns:
            A number, or an array with one for each set if `params` is a DataFrame or holds several sets.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> round(model.growth_rate(), 1)  # per week
            7.0
        """
        from compartc.explain.r0.reproduction import growth_rate

        infection = self._infection(infected, new_infections, susceptible)
        return _by_set(growth_rate(self._inputs(params, covariates), infection), params)

    def r_effective(
        self,
        params: Params | None = None,
        *,
        along: Simulation | None = None,
        covariates: Covariates | None = None,
        infected: Names | None = None,
        new_infections: Names | None = None,
    ) -> float | Floats:
        """Computes the effective reproduction number, in the initial state or along a simulation.

        Unlike `r0`, it takes the state as it is, so it allows for those who are already immune. Imported
        infection is not transmission, so it is left out, with a warning that says so. Along a simulation, random
        quantities have each run's own values at each time. Otherwise they are held as in `r0`.

        Args:
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            along: A simulation of this model that recorded its compartments and variables. It carries its own
                parameters and covariates, so leave those arguments out.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            infected: The compartments and variables that count as infected. By default found from the flows.
            new_infections: The flows that count as new infections. By default found from the flows.

        Returns:
            A number, or one for each set as from `r0`. With `along`, an array of shape (runs, times).

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> round(model.r_effective(), 2)
            0.45
            >>> model.r_effective(along=model.simulate(nsim=5, seed=1)).shape
            (5, 53)
        """
        from compartc.explain.r0.held_values import warn_of_held_values
        from compartc.explain.r0.reproduction import initial_number, numbers_along

        infection = self._infection(infected, new_infections, None)
        if isinstance(params, Simulation):
            raise DataError("pass a simulation by name: r_effective(along=...)")
        if along is None:
            numbers = initial_number(inputs := self._inputs(params, covariates), infection)
            warn_of_held_values(inputs, "the effective reproduction number")
            return _by_set(numbers, params)
        if not isinstance(along, Simulation) or along._plan.program.fingerprint != self._program.fingerprint:
            raise DataError("along takes a simulation of this model")
        if params is not None or covariates is not None:
            raise DataError("a simulation carries its own params and covariates; leave them out")
        return numbers_along(along, infection)

    def r0_formula(
        self, *, infected: Names | None = None, new_infections: Names | None = None, susceptible: Names | None = None
    ) -> sympy.Expr:
        """Works out a formula for R0, in a model with up to ten infected strata and stages.

        A compartment in the formula stands for its size when everyone is susceptible, and a random quantity for its
        value at the start.

        Args:
            infected: The compartments and variables that count as infected. By default found from the flows.
            new_infections: The flows that count as new infections. By default found from the flows.
            susceptible: The compartments into which everyone is put back. By default found from the flows.

        Returns:
            The formula as a SymPy expression.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> print(model.r0_formula())
            Beta*S/(N*mu_IR)
        """
        from compartc.explain.r0.formula import r0_formula
        from compartc.explain.r0.reproduction import check_formula

        model, infection = self._program.model, self._infection(infected, new_infections, susceptible)
        formula = r0_formula(model, infection)
        check_formula(model, infection, lambda: self._inputs_if_any(None, None, "a formula"))
        return formula

    def conserved(self) -> list[dict[str, int]]:
        """Finds the weighted sums of compartments, over all their strata, that no flow or event changes.

        Returns:
            A dict for each such sum, with the weight of each compartment in it.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> model.conserved()
            [{'S': 1, 'I': 1, 'R': 1}]
        """
        from compartc.explain.conserved import conserved_totals

        return [total.weights for total in conserved_totals(self._program.model)]

    def summary(
        self,
        params: Params | None = None,
        *,
        covariates: Covariates | None = None,
        infected: Names | None = None,
        new_infections: Names | None = None,
        susceptible: Names | None = None,
    ) -> str:
        """Describes what the model holds, its conserved totals, and R0 with the choices behind it.

        Args:
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            infected: The compartments and variables that count as infected. By default found from the flows.
            new_infections: The flows that count as new infections. By default found from the flows.
            susceptible: The compartments into which everyone is put back. By default found from the flows.

        Returns:
            The description, as text to print.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> print(model.summary())  # doctest: +ELLIPSIS
            consett_sir
            Measles in Consett, England, in 1948, ...
        """
        from compartc.explain.display.summary import summary

        overruled = {"infected": infected, "new_infections": new_infections, "susceptible": susceptible}
        return summary(self._program.model, self._inputs_if_any(params, covariates, "a summary"), overruled)

    def equations(self) -> str:
        """Writes out the differential equations, the table of transitions and the rest of the model.

        Returns:
            The equations, as text to print.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> print(model.equations())  # doctest: +ELLIPSIS
            Differential equations
              dS/dt = -Beta * I / N * S
              dI/dt = Beta * I / N * S - mu_IR * I
            ...
        """
        from compartc.explain.display.documents import as_text

        return as_text(self._program.model)

    def latex(self) -> str:
        """Writes out the model's equations and a table of its parameters in LaTeX.

        Returns:
            The text of a whole document for `pdflatex`.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> from pathlib import Path
            >>> size = Path("consett.tex").write_text(model.latex(), encoding="utf-8")
        """
        from compartc.explain.display.documents import as_latex

        return as_latex(self._program.model)

    def diagram(self, path: PathLike | None = None) -> str | None:
        """Draws the flow diagram of the model.

        Args:
            path: The file to write, whose name ends in `.svg`, `.png` or `.pdf`.

        Returns:
            The text of an SVG image if no path is given, and otherwise None.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> model.diagram("consett.svg")
            >>> "<svg" in model.diagram()
            True
        """
        from compartc.explain.display.diagram import draw

        if path is None:
            return draw(self._program.model, "svg").decode()
        form = Path(str(path)).suffix.lower()[1:]
        if form not in ("svg", "png", "pdf"):
            raise DataError(f"cannot tell the format of {quote(path)}; end it with .svg, .png or .pdf")
        picture = draw(self._program.model, form)
        with writing(path) as partial:
            partial.write_bytes(picture)
        return None

    def _repr_html_(self) -> str:
        from compartc.explain.display.diagram import draw
        from compartc.explain.display.documents import as_html

        try:
            svg = draw(self._program.model, "svg")
        except (ModelError, BuildError):  # too large to draw, or Graphviz is not installed
            svg = None
        return as_html(self._program.model, svg)

    def check(
        self, params: Params | None = None, *, covariates: Covariates | None = None, dt: float | None = None
    ) -> list[str]:
        """Looks for what is allowed but may not be meant, such as an unused parameter or a step that is too long.

        It also reads the model's data and output times, and raises an error if they have a fault. So it does for an
        initial value that the model's method would refuse.

        Args:
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            dt: The longest time step, in the model's unit of time. By default the model's.

        Returns:
            The text of each warning. The list is empty if nothing was found.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> model.check()
            []
            >>> len(model.check(dt=1)) > 0
            True
        """
        return self._check(params, covariates, dt, None)

    def _check(
        self, params: Params | None, covariates: Covariates | None, dt: float | None, method: str | None
    ) -> list[str]:
        from compartc.explain.review.likely_mistakes import review

        return review(self._program, self._inputs_if_any(params, covariates, "a check", dt), method)

    def convergence(
        self,
        params: Params | None = None,
        *,
        nsim: int = 200,
        seed: int | None = None,
        method: str | None = None,
        dt: float | None = None,
        times: Times | None = None,
        covariates: Covariates | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Convergence:
        """Shows whether the time step is short enough, by running the model at `dt`, `dt/2` and `dt/4`.

        The means are compared with those of a reference, which is "ode" for "euler_ode" and "gillespie" for the Euler
        methods that count whole individuals. For "sde", or a stochastic model with no flows, it is the same method at
        `dt/16`. A model in discrete time is refused.

        Args:
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            nsim: The number of runs at each step, at least 2. A model in which nothing is random runs once.
            seed: The seed of the random numbers, to make the result repeatable. By default a fresh one is made.
            method: The method to check, which must be an Euler method or "sde". By default the model's.
            dt: The longest time step, in the model's unit of time. By default the model's.
            times: The output times, as numbers or dates. By default the data's times, or else the model's grid.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            threads: How many threads to use. By default all the cores that are available.
            progress: Whether to show a progress bar. By default one appears on a terminal after a while.

        Returns:
            The means under each step, and a verdict. Print it to see a table.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> model.convergence(method="euler_ode").converged
            False
            >>> model.convergence(method="euler_ode", dt=0.02).converged
            True
        """
        refuse_fixed_step(self._program.model)
        plan = Plan.of(self._program, output_times(self._program, times), Options.among(locals()))
        one_set(plan.sets, "a check of convergence")
        return convergence(plan, whole("nsim", nsim, least=2), read_seed(seed), threads, progress)


def _by_set(values: Floats, params: Params | None) -> float | Floats:
    return values if len(values) > 1 or is_frame(params) else float(values[0])
