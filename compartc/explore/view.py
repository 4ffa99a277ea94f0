"""One version of the model with its data, and the work that the page may ask of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from compartc.common.arrays import Floats, json_number
from compartc.common.axes import size_of
from compartc.common.errors import CompartcError, DataError, collecting_warnings, listing
from compartc.common.machine import usable_cores
from compartc.explore.panels import panels_of
from compartc.explore.sliders import make_sliders
from compartc.infer.likelihood.unknowns import with_placeholders
from compartc.ir.methods import METHODS
from compartc.run.advice.stays import warn_of_long_step
from compartc.run.arguments.covariates import read_covariates
from compartc.run.arguments.data import default_data, read_data
from compartc.run.arguments.method import read_settings
from compartc.run.arguments.options import Options, Table
from compartc.run.arguments.parameters import ParameterSets, one_set, read_parameters
from compartc.run.driver.recording import read_record, recordable, result_values
from compartc.run.plan.plan import Plan
from compartc.run.program import Program
from compartc.run.results.simulator import Simulator, output_times

MOST_RUNS = 1000
_MOST_VALUES = 10_000_000  # of one simulation
_PARTICLES, _REPLICATES, _MOST_PARTICLE_VALUES = 2000, 4, 5_000_000
_MOST_LABELS, _FIRST_OUTPUTS = 2000, 4
_SEED = 1  # so that a slider which comes back brings the same picture back


class Explorable(Protocol):
    """A Model, which lives in a later layer."""

    _program: Program

    @property
    def r0(self) -> Callable[..., Any]: ...
    @property
    def pfilter(self) -> Callable[..., Any]: ...
    @property
    def fit(self) -> Callable[..., Any]: ...
    @property
    def sample_prior(self) -> Callable[..., Any]: ...
    @property
    def diagram(self) -> Callable[..., Any]: ...


@dataclass(frozen=True)
class Choice:
    """What is set on a page."""

    sets: ParameterSets
    method: str
    runs: int
    outputs: list[str]
    strata: dict[str, int]
    estimate: list[str]


class View:
    def __init__(self, model: Explorable, table: Table | None, options: Options) -> None:
        self.model, self.program, self.table, self.covariates = model, model._program, table, options.covariates
        checked = self.program.model
        with collecting_warnings() as warnings:
            valueless = [p.name for p in checked.parameters if p.value is None]
            base = read_parameters(checked, with_placeholders(checked, Options(), valueless).params)
            base = read_parameters(checked, self._prior_medians(valueless), base=base)
            self.sets = one_set(read_parameters(checked, options.params, base=base), "explore")
            self.data = default_data(self.program) if table is None else read_data(self.program, table)
            self.times = self.data.times if self.data else output_times(self.program, None)
            self._knots = read_covariates(checked, options.covariates)
            self.method = read_settings(checked, options).method.name
        self.notes = [*(doubt.show() for doubt in self.program.doubts), *warnings]
        if guessed := [name for name in valueless if name not in {given for given, _ in self.sets.named}]:
            self.notes.append(
                f"The file gives no value for {listing(guessed)}, so each starts at its prior's median, or anywhere."
            )
        self.has_data = bool(self.data and self.data.present.any())
        self.sliders = make_sliders(checked, self.sets)
        self.methods = [name for name, method in METHODS.items() if method.euler or not checked.discrete_part]
        self.diagram, self._no_diagram = None, ""
        try:
            self.diagram = model.diagram()
        except CompartcError as error:
            self._no_diagram = str(error)

    def _prior_medians(self, names: list[str]) -> dict[str, float]:
        try:
            medians = self.model.sample_prior(201, seed=_SEED).median() if names else {}
        except CompartcError:  # there are no priors, or they read something that has no value
            return {}
        return {entry: float(value) for entry, value in medians.items() if entry.partition("[")[0] in names}

    def given_for(self, model: Explorable) -> dict[str, Floats | float]:
        """The caller's values that still hold in a new version: not those that the file has since changed or lost."""
        before, after = (
            {p.name: (p.domain.shape, None if p.value is None else p.value.tolist()) for p in program.model.parameters}
            for program in (self.program, model._program)
        )
        plain = self.sets.plain()
        return {name: plain[name] for name, _ in self.sets.named if after.get(name) == before[name]}

    def describe(self) -> dict[str, Any]:
        model, known = self.program.model, recordable(self.program)
        observed = [name for name, item in known.items() if item.kind == "observation"]
        states = [
            name
            for name in (*model.compartment, *(v.name for v in (*model.ordinary_variables, *model.randoms)))
            if name in known
        ]
        return {
            "name": model.name,
            "description": model.description,
            "sliders": [slider.for_page() for slider in self.sliders.values()],
            "methods": self.methods,
            "method": self.method,
            "outputs": [*observed, *(name for name in known if name not in observed)],
            "shown": [*observed, *states][:_FIRST_OUTPUTS],
            "axes": [{"name": axis.name, "labels": axis.labels[:_MOST_LABELS]} for axis in model.strata],
            "unit": model.time.clock.unit or "time",
            "dated": model.time.clock.origin is not None,
            "has_data": self.has_data,
            "no_diagram": self._no_diagram,
            "notes": self.notes,
        }

    def draw(self, choice: Choice) -> dict[str, Any]:
        options = Options(seed=_SEED, threads=1, progress=False)
        settings = read_settings(self.program.model, Options(method=choice.method))
        plan = Plan(self.program, settings, choice.sets, self._knots, self.times)
        record = read_record(self.program, choice.outputs)
        if not (affordable := _MOST_VALUES // max(result_values(plan, record), 1)):
            largest = max(record, key=lambda item: size_of(item.axes)).name
            raise DataError(f"one run of these outputs is too large for the page; untick {largest}, or use simulate")
        varies = plan.is_random or any(item.kind == "observation" for item in record)
        simulator = Simulator(plan, min(choice.runs, affordable) if varies else 1, choice.outputs, options)
        simulator.take_inputs(None, self.data)
        warn_of_long_step(plan)
        drawing, notes = panels_of(simulator.whole(), self.data, choice.strata)
        if varies and affordable < choice.runs:
            notes.append(f"The outputs are large, so there are only {affordable} runs.")
        return drawing | {"notes": notes}

    def r0(self, choice: Choice) -> dict[str, Any]:
        return {"text": f"{self.model.r0(choice.sets, covariates=self.covariates):.3g}"}

    def loglik(self, choice: Choice) -> dict[str, Any]:
        pf = self.model.pfilter(self.table, replicates=_REPLICATES, threads=1, **self._filtering(choice))
        if not pf._task.stochastic:
            return {"text": f"{pf.loglik:,.2f} ({'exact' if pf.exact else 'at the means'})", "detail": repr(pf)}
        digits = 2 if pf.loglik_se < 0.095 else 1 if pf.loglik_se < 9.5 else 0
        text = f"{pf.loglik:,.{digits}f} ± {pf.loglik_se:,.{digits}f}" + " (at the means)" * bool(pf._task.left_out)
        return {"text": text if pf.loglik > -float("inf") else "−∞", "detail": repr(pf)}

    def fit(self, choice: Choice) -> dict[str, Any]:
        threads = max(usable_cores() - 1, 1)  # one is left for the sliders
        fit = self.model.fit(self.table, estimate=choice.estimate, threads=threads, **self._filtering(choice))
        sliders, values = [self.sliders[name] for name in choice.estimate], fit._task.plan.sets.values
        found = {slider.name: json_number(values[slider.parameter.name].flat[slider.offset]) for slider in sliders}
        return {"text": repr(fit), "values": found}

    def _filtering(self, choice: Choice) -> dict[str, Any]:
        particles = max(min(_PARTICLES, _MOST_PARTICLE_VALUES // max(self.program.layout.states, 1)), 2)
        settings = {"params": choice.sets, "method": choice.method, "covariates": self.covariates}
        return settings | {"particles": particles, "seed": _SEED, "progress": False}
