"""A model's expressions evaluated with NumPy at many states and times at once, with no compiler."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import exprel

from compartc.common.arrays import Floats, Ints
from compartc.common.axes import Axis
from compartc.explain.algebra import exact_near_zero, reads_itself, reads_the_state
from compartc.ir.domains import Domain, Entries
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import TIME, Expr, Index, IndexRole, Kind, Ref, rewrite
from compartc.ir.model import (
    CheckedModel,
    Compartment,
    Covariate,
    Declaration,
    Definition,
    Draw,
    Lag,
    Noise,
    Parameter,
    Transition,
    Variable,
)
from compartc.run.arguments.covariates import Replacements, check_coverage, knots_of
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.results.simulation import Simulation

POINT = Index("the point", Axis("points", 0), IndexRole.GENERATED)
_VALUES_IN_A_BATCH = 1_000_000


@dataclass(frozen=True)
class Inputs:
    """All that rates depend on, apart from the state and the time."""

    model: CheckedModel
    sets: ParameterSets
    covariates: Replacements
    dt: float


class Evaluator:
    """Every array has the points along its first axis. Noise is at its mean.

    The states have no past, so lags and fixed stays act as if they had always been as they are.
    `states` gives a state's array. Where it gives None, the state has its initial value.
    """

    def __init__(
        self,
        inputs: Inputs,
        times: Floats,
        sets: Ints,
        states: Callable[[Declaration], Floats | None] = lambda _: None,
        whole: bool = False,
    ) -> None:
        self.inputs, self.model, self.times, self._sets = inputs, inputs.model, times, sets
        self._states = states
        self._known: dict[str, Any] = {"t": times, "dt": inputs.dt, "whole": float(whole)}

    @classmethod
    def at_start(cls, inputs: Inputs, *, whole: bool = False) -> Evaluator:
        """The initial state, once for each set of parameters. `whole` rounds as a method that counts does."""
        start, count = inputs.model.time.start, inputs.sets.count
        check_coverage(inputs.model, inputs.covariates, start, start, 1e-6 * inputs.dt)
        return cls(inputs, np.full(count, start), np.arange(count), whole=whole)

    @classmethod
    def along(cls, simulation: Simulation, numbers: Ints) -> Evaluator:
        """At points of a simulation, numbered run by run and then time by time."""
        plan, (runs, steps) = simulation._plan, np.divmod(numbers, len(simulation.times))

        def recorded(state: Declaration) -> Floats:
            if not isinstance(state, Compartment):
                return simulation[state.name][runs, steps]
            totals = simulation[state.whole_name][runs, steps]
            # Only totals are recorded, and only totals are read by rates, so any split among stages will do.
            return np.repeat(totals[..., None] / state.stages, state.stages, -1) if state.stages > 1 else totals

        inputs = Inputs(plan.program.model, plan.sets, plan.covariates, simulation.dt)
        return cls(inputs, simulation.times[steps], (runs + simulation._runs.start) // simulation.nsim, recorded)

    def with_states(self, changed: dict[str, Floats]) -> Evaluator:
        return Evaluator(
            self.inputs,
            self.times,
            self._sets,
            lambda s: changed[s.name] if s.name in changed else self[s.name],
        )

    def at(self, times: Floats) -> Evaluator:
        """The same states at other times."""
        return Evaluator(self.inputs, times, self._sets, lambda state: self[state.name])

    def take(self, which: Ints) -> Evaluator:
        return Evaluator(self.inputs, self.times[which], self._sets[which], lambda state: self[state.name][which])

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, name: str) -> Any:
        if name not in self._known:
            self._known[name] = self._work_out(self.model.declarations[name])
        return self._known[name]

    def entries(self, domain: Domain) -> Entries:
        """A domain's entries at each point. Their origins count from 0."""
        points, rows = np.divmod(np.arange(len(self) * domain.count), max(domain.count, 1))
        return Entries(domain.entries.take(rows).positions | {POINT: points}, np.arange(len(rows)))

    def value(self, expression: Expr, entries: Entries) -> Floats:
        if isinstance(expression, Ref) and all(isinstance(index, Index) for index in expression.indices):
            at = [entries.positions[index] for index in (POINT, *expression.indices) if isinstance(index, Index)]
            return np.asarray(self[expression.name], float)[tuple(at)]  # most reads, and far quicker this way
        values = evaluate(_at_point(expression), entries.positions, self.__getitem__)
        return np.broadcast_to(values, len(entries)).astype(float)

    def total(self, transition: Transition, entries: Entries, growth: Floats | float = 0.0) -> Floats:
        """Events per unit of time. As in a run, a flow from an empty compartment moves nobody.

        `growth` is the rate at which the source of a fixed stay has been growing.
        """
        if transition.delay:
            return self._completing(transition, entries, growth)
        possible = np.ones(len(entries), bool)
        for term in transition.takes:
            possible &= self.value(term.place, entries) > 0
        if transition.requires:
            possible &= self.value(transition.requires, entries) != 0
        return np.where(possible, self.value(exact_near_zero(transition.total), entries), 0)

    def _completing(self, stay: Transition, entries: Entries, growth: Floats | float) -> Floats:
        """Where other exits take m per head, the members' ages fall off as exp(-(m + growth) age), up to the delay."""
        assert stay.delay
        source = stay.takes[0].place
        domain = self.model.declarations[source.name].domain

        def position(place: Ref, where: Entries) -> Ints:
            return where.positions[POINT] * domain.size + where.flat(place.indices, domain.axes)

        others = np.zeros(len(self) * domain.size)
        for other in self.model.transitions:
            for term in other.takes:
                if term.place.name == source.name and not other.delay:
                    own = self.entries(other.domain)
                    np.add.at(others, position(term.place, own), term.count * self.total(other, own))
        members, delay = self.value(source, entries), self.value(stay.delay, entries)
        with np.errstate(all="ignore"):
            decline = others[position(source, entries)] / members + growth
            return np.where(members > 0, members / (delay * exprel(decline * delay)), 0)

    def _work_out(self, declaration: Declaration) -> Floats:
        shape = (len(self), *declaration.domain.shape)
        match declaration:
            case Parameter(name=name):
                values = self.inputs.sets.values[name]
                return values[self._sets] if len(values) > 1 else np.broadcast_to(values, shape)
            case Covariate():
                return self._covariate(declaration).reshape(shape)
            case Lag():
                return self._lag(declaration)
            case Noise(draw=draw) if not declaration.is_white:
                return self._filled(declaration.domain, draw)
            case Noise(draw=draw):
                return np.full(shape, evaluate(draw.mean))
            case Definition(value=value):
                # With a trace of infected, 1 - exp(-x) as written would round to 0.
                return self._filled(declaration.domain, exact_near_zero(value))
        if (given := self._states(declaration)) is not None:
            return given
        if isinstance(declaration, Compartment) and declaration.spread and declaration.stages > 1:
            first = self._filled(declaration.domain, declaration.initial)[..., :1]
            return np.repeat(first / declaration.stages, declaration.stages, -1)
        if isinstance(declaration, Compartment | Variable):
            return self._filled(declaration.domain, declaration.initial)
        return np.zeros(shape)

    def _filled(self, domain: Domain, value: Expr | Draw) -> Floats:
        entries, whole = self.entries(domain), np.zeros((len(self), domain.size))
        values = self.value(value.mean if isinstance(value, Draw) else value, entries)
        whole[:, domain.offsets] = values.reshape(len(self), -1)
        return whole.reshape(len(self), *domain.shape)

    def _lag(self, lag: Lag) -> Floats:
        """NaN for one that reads itself, which only a run can tell."""
        domain, start = lag.domain, self.model.time.start
        if reads_itself(self.model, lag):
            return np.full((len(self), *domain.shape), np.nan)
        if reads_the_state(self.model, lag):
            return self._filled(domain, exact_near_zero(lag.value))
        # Each entry has an earlier time of its own, and so becomes a point.
        entries = self.entries(domain)
        points = entries.positions[POINT]
        times, sets = self.times[points] - self.value(lag.delay, entries), self._sets[points]
        each = Entries(entries.positions | {POINT: entries.origin}, entries.origin)
        values = Evaluator(self.inputs, np.maximum(times, start), sets).value(lag.value, each)
        if lag.before:
            early = times < start - 1e-6 * self.inputs.dt
            values = np.where(early, Evaluator(self.inputs, times, sets).value(lag.before, each), values)
        whole = np.zeros((len(self), domain.size))
        whole[:, domain.offsets] = values.reshape(len(self), -1)
        return whole.reshape(len(self), *domain.shape)

    def _covariate(self, covariate: Covariate) -> Floats:
        knots = knots_of(covariate, self.inputs.covariates)
        if knots.spline:
            return knots.spline.basis(self.times)
        reached = np.searchsorted(knots.times, self.times + 1e-6 * self.inputs.dt, side="right")
        before = np.maximum(reached - 1, 0)
        after = np.minimum(before + 1, len(knots.times) - 1)
        if knots.values is None:
            table = np.array([self._filled(covariate.domain, formula) for formula in covariate.formulas])
            table = table.reshape(len(table), len(self), -1)
            left, right = (table[knot, np.arange(len(self))] for knot in (before, after))
        else:
            left, right = knots.values[before], knots.values[after]
        if covariate.stepped:
            return left
        gaps = np.where(after > before, knots.times[after] - knots.times[before], np.inf)
        return left + (right - left) * ((self.times - knots.times[before]) / gaps)[:, None]


def _at_point(expression: Expr) -> Expr:
    def indexed(part: Expr) -> Expr | None:
        if isinstance(part, Ref):
            return replace(part, indices=(POINT, *part.indices))
        return Ref(Kind.COVARIATE, "t", (POINT,)) if part == TIME else None

    return rewrite(expression, indexed)


def batch_size(model: CheckedModel) -> int:
    """How many points fit in memory together."""
    widest = max((axis.size for axis in model.strata), default=1)  # a sum spreads each entry over an axis
    entries = sum(part.domain.count for part in (*model.transitions, *model.definitions, *model.variables))
    return max(1, _VALUES_IN_A_BATCH // (widest * entries + 1))
