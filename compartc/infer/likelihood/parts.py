"""What runs in one call to C: a whole model, or one of its independent labels as a model of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints, join
from compartc.common.errors import SimulationError
from compartc.ir.model import Declaration
from compartc.run.arguments.covariates import Knots, knots_of
from compartc.run.arguments.data import Data, columns_of
from compartc.run.arguments.numbers import stream
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.plan.plan import Plan
from compartc.run.plan.schedule import jumps_of
from compartc.run.program import derived
from compartc.units.one_unit import POSITION


class Part:
    """The whole model."""

    def __init__(self, plan: Plan, data: Data) -> None:
        self.plan, self.data, self.units = plan, data, slice(0, plan.unit_count)

    def seeds(self, seeds: Any) -> Any:
        """Its own, from those of filters of the whole model."""
        return seeds

    def offsets(self, owner: Declaration) -> Ints:
        """Where its entries lie in the whole model's array."""
        return np.arange(owner.domain.size)

    def offset(self, parameter: str, offset: int) -> int:
        """Where an entry of the whole model's array lies in its own."""
        return offset

    def rows(self, count: int) -> Ints:
        """Where the first `count` rows of a particle, or of a path, lie in the whole model's."""
        return np.arange(count)

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        yield


class Label(Part):
    def __init__(self, separated: "Separated", label: int) -> None:
        super().__init__(*separated.alone(label))
        self._separated, self._label, self.units = separated, label, slice(label, label + 1)
        self._salt = stream(0, "unit", label)

    def seeds(self, seeds: Any) -> Any:
        return seeds ^ (self._salt if isinstance(seeds, int) else np.uint64(self._salt))

    def offsets(self, owner: Declaration) -> Ints:
        return self._separated.offsets(owner, self._label)

    def offset(self, parameter: str, offset: int) -> int:
        return int(np.searchsorted(self.offsets(self._separated.plan.program.model.declarations[parameter]), offset))

    def rows(self, count: int) -> Ints:
        layout = self._separated.plan.program.layout
        model, first_trigger = layout.model, layout.states - layout.trigger_count
        states = (*model.compartments, *model.variables, *model.accumulators)
        rows = [layout.slots[state.name].first + self.offsets(state) for state in states]
        for event in layout.triggers:
            picked = np.flatnonzero(np.isin(event.domain.offsets, self.offsets(event)))
            rows.append(first_trigger + layout.first_trigger[event] + picked)
        return join([*rows, *(layout.slots[noise.name].first + self.offsets(noise) for noise in model.noises)])[:count]

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        try:
            yield
        except SimulationError as error:
            axis = self._separated.axis
            raise type(error)(f"for {axis.name} {axis.labels[self._label]}, {error}") from None


class Separated:
    """Cuts the parameters, covariates and data of independent labels apart."""

    def __init__(self, plan: Plan, data: Data) -> None:
        assert plan.units and plan.units.separable
        self.plan, self.data = plan, data
        self.axis = next(axis for axis in plan.program.model.strata if axis.name == plan.units.axis)
        self.program = derived(plan.program, self.axis.name, True, plan.units.zeros)

    def offsets(self, owner: Declaration, label: int) -> Ints:
        """Of one label's entries in the whole array, in order; all of them if it lacks the axis."""
        domain = owner.domain
        if self.axis not in domain.axes:
            return np.arange(domain.size)
        inner = int(np.prod(domain.shape[domain.axes.index(self.axis) + 1 :]))
        outer = np.arange(domain.size // (inner * self.axis.size))[:, None]
        return ((outer * self.axis.size + label) * inner + np.arange(inner)).ravel()

    @cached_property
    def _knots(self) -> dict[str, Knots]:
        """Each label stops wherever any does, as it would in the whole model."""
        found = {c: knots_of(c, self.plan.covariates) for c in self.plan.program.model.covariates}
        start, end = self.plan.schedule.times[[0, -1]]
        return {c.name: replace(k, jumps=jumps_of(k, start, end)) if c.stepped else k for c, k in found.items()}

    def alone(self, label: int) -> tuple[Plan, Data]:
        whole, values = self.plan.program.model.declarations, {}
        for p in self.program.model.parameters[:-1]:
            own = self.plan.sets.values[p.name].ravel()[self.offsets(whole[p.name], label)]
            values[p.name] = own.reshape(1, *p.domain.shape)
        covariates = {
            name: k if k.values is None else replace(k, values=k.values[:, self.offsets(whole[name], label)])
            for name, k in self._knots.items()
        }
        sets = ParameterSets(values | {POSITION: np.array([float(label)])})
        return Plan(self.program, self.plan.settings, sets, covariates, self.plan.times), self._data(self.data, label)

    def _data(self, data: Data, label: int) -> Data:
        program = self.plan.program

        def part(values: np.ndarray, owners: tuple[Declaration, ...]) -> Floats:
            columns = join([columns_of(program, owner).start + self.offsets(owner, label) for owner in owners])
            return np.ascontiguousarray(values[:, columns])

        observations, censoring = program.model.observations, data.censoring
        if censoring:
            censoring = replace(
                censoring, signs=part(censoring.signs, observations), bounds=part(censoring.bounds, observations)
            )
        inputs = None if data.inputs is None else part(data.inputs, program.model.inputs)
        further = data.further and self._data(data.further, label)
        return replace(
            data, values=part(data.values, observations), censoring=censoring, inputs=inputs, further=further
        )
