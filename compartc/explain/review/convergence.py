"""How far results move when dt is shortened, beside their Monte Carlo error."""

from dataclasses import dataclass, replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, ModelDataError, collecting_warnings, listing
from compartc.explain.columns import columns
from compartc.ir.methods import METHODS
from compartc.ir.model import CheckedModel, why_discrete
from compartc.run.arguments.numbers import stream
from compartc.run.arguments.options import Options
from compartc.run.plan.conditions import Pairing
from compartc.run.plan.plan import Plan
from compartc.run.results.simulator import Simulator

_STEPS = {"dt": 1, "dt/2": 2, "dt/4": 4}
# The largest of many gaps is being judged, so two standard errors would be passed by chance.
_STANDARD_ERRORS = 4
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, repr=False, eq=False)
class Convergence:
    """How far a model's means move when its time step is shortened, as `Model.convergence` gives it.

    Print it to see each state's gap from the reference, and a verdict.

    Attributes:
        converged: Whether the step `dt` is short enough.
        times: The output times, as numbers in the model's unit of time.
        means: The mean of each state at each time, added up over its strata, as in `means["dt/2"]["I"]`. The first keys
            are "dt", "dt/2" and "dt/4", and the last is the reference.
        standard_errors: The Monte Carlo standard errors of those means, in the same layout.
        seed: The seed of the random numbers, with which the result can be repeated.

    Examples:
        >>> model = compartc.load("models/consett_sir.yaml")
        >>> list(model.convergence(nsim=50, seed=1).means)
        ['dt', 'dt/2', 'dt/4', 'gillespie']
    """

    times: Floats
    means: dict[str, dict[str, Floats]]
    standard_errors: dict[str, dict[str, Floats]]
    seed: int
    _title: str
    _gap_errors: dict[str, dict[str, Floats]]  # of each mean's gap from the reference

    def _gap(self, run: str, name: str) -> tuple[Floats, Floats]:
        """From the reference, and its standard error, as shares of the reference's largest mean."""
        reference = list(self.means)[-1]
        scale = np.abs(self.means[reference][name]).max() or np.abs(self.means[run][name]).max() or 1
        error = self._gap_errors[run][name]
        return (self.means[run][name] - self.means[reference][name]) / scale, error / scale

    def _excess(self, run: str, name: str) -> Floats:
        """The gap at each time, over the largest that would pass."""
        gap, error = self._gap(run, name)
        return np.abs(gap) / np.maximum(_STANDARD_ERRORS * error, _NEGLIGIBLE)

    def _moved(self, run: str) -> list[str]:
        return [name for name in self.means[run] if self._excess(run, name).max() > 1]

    @property
    def converged(self) -> bool:
        """Whether every mean at `dt` is within four standard errors of the reference, or within 1% of its peak."""
        return not self._moved("dt")

    def __repr__(self) -> str:
        reference = list(self.means)[-1]
        rows = [["", "time", reference, *_STEPS]]
        for name, means in self.means[reference].items():
            at = int(self._excess("dt", name).argmax())
            gaps = [(gap[at], error[at]) for gap, error in (self._gap(run, name) for run in _STEPS)]
            cells = [f"{gap:+.2%}" + f" ± {error:.2%}" * bool(error) for gap, error in gaps]
            rows.append([name, f"{self.times[at]:.6g}", f"{means[at]:.6g}", *cells])
        if self.converged:
            verdict = "At dt, no mean is off by more than both 1% and four standard errors."
        else:
            enough = next((run for run in _STEPS if not self._moved(run)), None)
            moved = listing(self._moved("dt"))
            verdict = f"dt is too long for {moved}: more than 1% and four standard errors off. "
            verdict += f"At {enough} no such gap shows." if enough else "So is dt/4."
        key = f"Each mean's gap from {reference}, as a share of its peak, when dt's gap is clearest:"
        return "\n".join([self._title, key, *columns(rows), verdict])


def refuse_fixed_step(model: CheckedModel) -> None:
    if part := model.discrete_part:
        hint = "a shorter dt would be another model"
        raise ModelDataError(f"there is no convergence to check: {why_discrete(model)}\n{part.span.show(hint)}")


def convergence(plan: Plan, nsim: int, seed: int, threads: int | None, progress: bool | None) -> Convergence:
    settings, model = plan.settings, plan.program.model
    method = settings.method
    if not method.euler:
        raise DataError(f"{method.name} takes no steps of dt, so there is nothing to compare; name an Euler method")
    runs = {label: replace(settings, dt=settings.dt / parts) for label, parts in _STEPS.items()}
    if not method.stochastic:
        runs["ode"] = replace(settings, method=METHODS["ode"])
    elif method.whole and model.flows:
        # Noise is held for one dt even here, so it gets the shortest.
        runs["gillespie"] = replace(runs["dt/4"], method=METHODS["gillespie"])
    else:  # a diffusion has no exact method
        runs["dt/16"] = replace(settings, dt=settings.dt / 16)
    nsim = nsim if plan.is_random else 1
    plans = {label: replace(plan, settings=run) for label, run in runs.items()}
    # Where only random quantities are drawn, all steps get the same draws, whose scatter would else hide the gaps.
    if paired := plan.is_random and not method.stochastic:
        pairing = Pairing(plan.schedule.times, min(each.lanes(nsim) for each in plans.values()))
        plans = {label: replace(each, pairing=pairing) for label, each in plans.items()}

    def error(values: Floats) -> Floats:
        return np.asarray(values.std(axis=0) / np.sqrt(max(nsim - 1, 1)))

    record = [*model.compartment, *(state.name for state in (*model.ordinary_variables, *model.accumulators))]
    means, errors, kept = {}, {}, {}
    for label, each in plans.items():
        options = Options(seed=stream(seed, "paired" if paired else label), threads=threads, progress=progress)
        simulator = Simulator(each, nsim, record, options)
        with collecting_warnings():  # of cutbacks, whose effect is what is measured
            pieces = [
                {name: piece[name].sum(axis=tuple(range(2, piece[name].ndim))) for name in piece}
                for piece in simulator.pieces()
            ]
        totals = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        means[label] = {name: values.mean(axis=0) for name, values in totals.items()}
        errors[label] = {name: error(values) for name, values in totals.items()}
        kept[label] = totals if paired else {}
    reference = list(plans)[-1]
    gap_errors = {
        label: {
            name: error(kept[label][name] - kept[reference][name]) if paired else np.hypot(own, errors[reference][name])
            for name, own in errors[label].items()
        }
        for label in plans
    }
    title = f"{method.name} with dt = {settings.dt:.4g}" + f", {nsim} runs each, seed {seed}" * plan.is_random
    return Convergence(plan.times.copy(), means, errors, seed, title, gap_errors)
