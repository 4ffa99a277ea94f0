"""Runs independent labels as models of their own, and puts their results in the rows of the whole model."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from compartc.common.arrays import Floats, Ints, join
from compartc.common.errors import CompartcError
from compartc.ir.model import Declaration
from compartc.run.arguments.covariates import Knots, knots_of
from compartc.run.arguments.data import Data, columns_of
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.plan.plan import Plan
from compartc.run.plan.schedule import jumps_of
from compartc.run.program import derived
from compartc.units.one_unit import POSITION


class Separated:
    def __init__(self, plan: Plan, data: Data) -> None:
        assert plan.units and plan.units.separable
        self.plan, self.data, self.units = plan, data, plan.units
        self.axis = next(axis for axis in plan.program.model.strata if axis.name == plan.units.axis)
        self.program = derived(plan.program, self.axis.name, True, plan.units.zeros)
        self._made: dict[int, tuple[Plan, Data]] = {}

    def offsets(self, owner: Declaration, label: int) -> Ints:
        """Of one label's entries in the whole array, in order; all of them if it lacks the axis."""
        domain = owner.domain
        if self.axis not in domain.axes:
            return np.arange(domain.size)
        inner = int(np.prod(domain.shape[domain.axes.index(self.axis) + 1 :]))
        outer = np.arange(domain.size // (inner * self.axis.size))[:, None]
        return ((outer * self.axis.size + label) * inner + np.arange(inner)).ravel()

    def offset_alone(self, parameter: str, offset: int, label: int) -> int:
        """Where an entry of the whole array lies in the model of its label alone."""
        return int(np.searchsorted(self.offsets(self.plan.program.model.declarations[parameter], label), offset))

    @cached_property
    def _knots(self) -> dict[str, Knots]:
        """Each label stops wherever any does, as it would in the whole model."""
        found = {c: knots_of(c, self.plan.covariates) for c in self.plan.program.model.covariates}
        start, end = self.plan.schedule.times[[0, -1]]
        return {c.name: replace(k, jumps=jumps_of(k, start, end)) if c.stepped else k for c, k in found.items()}

    def unit(self, label: int) -> tuple[Plan, Data]:
        if label not in self._made:
            whole, values, covariates = self.plan.program.model.declarations, {}, {}
            for p in self.program.model.parameters[:-1]:
                values[p.name] = (
                    self.plan.sets.values[p.name]
                    .ravel()[self.offsets(whole[p.name], label)]
                    .reshape(1, *p.domain.shape)
                )
            for name, knots in self._knots.items():
                covariates[name] = (
                    knots
                    if knots.values is None
                    else replace(knots, values=knots.values[:, self.offsets(whole[name], label)])
                )
            sets = ParameterSets(values | {POSITION: np.array([float(label)])})
            self._made[label] = (
                Plan(self.program, self.plan.settings, sets, covariates, self.plan.times),
                self._data(label),
            )
        return self._made[label]

    def columns(self, owners: tuple[Declaration, ...], label: int) -> Ints:
        """Where one label's values lie in the data, among the observations or among the inputs."""
        return join([columns_of(self.plan.program, owner).start + self.offsets(owner, label) for owner in owners])

    def _data(self, label: int) -> Data:
        program, data = self.plan.program, self.data

        def part(values: np.ndarray, owners: tuple[Declaration, ...]) -> Floats:
            return np.ascontiguousarray(values[:, self.columns(owners, label)])

        observations, censoring = program.model.observations, data.censoring
        if censoring:
            censoring = replace(
                censoring, signs=part(censoring.signs, observations), bounds=part(censoring.bounds, observations)
            )
        inputs = None if data.inputs is None else part(data.inputs, program.model.inputs)
        return replace(data, values=part(data.values, observations), censoring=censoring, inputs=inputs)

    def state_rows(self, label: int) -> Ints:
        """Where the rows of one label's state lie in the whole model's."""
        layout = self.plan.program.layout
        model, first_trigger = layout.model, layout.states - layout.trigger_count
        rows = [
            layout.slots[s.name].first + self.offsets(s, label)
            for s in (*model.compartments, *model.variables, *model.accumulators)
        ]
        for event in layout.triggers:
            picked = np.flatnonzero(np.isin(event.domain.offsets, self.offsets(event, label)))
            rows.append(first_trigger + layout.first_trigger[event] + picked)
        return join(rows)

    def located(self, error: CompartcError, label: int) -> CompartcError:
        return type(error)(f"for {self.axis.name} {self.axis.labels[label]}, {error}")
