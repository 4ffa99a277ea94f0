"""The parameters under estimation, and the unbounded scale on which each is searched."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, quote, warn
from compartc.infer.likelihood.task import Task
from compartc.ir.expressions import Expr
from compartc.ir.model import CheckedModel, Declaration, Draw, Noise, Observation, Parameter, expressions_of
from compartc.run.arguments.options import Options
from compartc.run.arguments.parameter_names import find_entry, single_entries
from compartc.run.arguments.parameters import ParameterSets, read_parameters


@dataclass(frozen=True)
class Scale:
    """Logit between two bounds, log from one, and the parameter's own scale with none."""

    low: float
    high: float

    @property
    def is_natural(self) -> bool:
        return math.isinf(self.low) and math.isinf(self.high)

    def guess_unit(self, value: float) -> float:
        """A distance on the scale of the search, before the likelihood has had its say."""
        return abs(value) or 1 if self.is_natural else 1

    def to_search(self, value: Any) -> Floats:
        if self.is_natural:
            return np.asarray(value, float)
        with np.errstate(all="ignore"):
            above, below = np.log(np.subtract(value, self.low)), np.log(np.subtract(self.high, value))
            return np.asarray(above if np.isinf(self.high) else below if np.isinf(self.low) else above - below)

    def to_natural(self, x: Any) -> Floats:
        """As to_natural_scale in runtime_c/engine/run/filter.c."""
        if self.is_natural:
            return np.asarray(x, float)
        x = np.minimum(np.maximum(x, -700), 700)  # much quicker than np.clip, and every step of a search comes here
        if math.isinf(self.high) or math.isinf(self.low):
            return np.asarray(self.low + np.exp(x) if math.isinf(self.high) else self.high - np.exp(x))
        return np.asarray(np.minimum(self.low + (self.high - self.low) / (1 + np.exp(-x)), self.high))

    def slope(self, x: float) -> float:
        """The derivative of `to_natural`."""
        if self.is_natural:
            return 1.0
        if np.isinf(self.high) or np.isinf(self.low):
            return float(np.exp(x) if np.isinf(self.high) else -np.exp(x))
        return float((self.high - self.low) / (2 + 2 * np.cosh(x)))


@dataclass(frozen=True)
class Unknown:
    name: str  # with its labels, if it has strata
    parameter: str
    offset: int
    scale: Scale
    initial_only: bool

    def value_in(self, sets: ParameterSets) -> Floats:
        values = sets.values[self.parameter]
        return np.broadcast_to(values.reshape(len(values), -1)[:, self.offset], sets.count)


def _used_by(model: CheckedModel, owners: Iterable[Declaration]) -> set[str]:
    return model.names_used(*(part for owner in owners for part in expressions_of(owner)))


def read_unknowns(model: CheckedModel, names: Any) -> list[Unknown]:
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    moving = _used_by(model, (*model.flows, *model.accumulators, *model.events, *model.observations))
    moving |= model.names_used(*(variable.derivative for variable in model.variables))
    initial = _used_by(model, (*model.compartments, *model.variables))
    unknowns = {}
    for name, entry in (pair for key in listed for pair in single_entries(model, key).items()):
        parameter = entry.parameter
        if parameter.name not in moving | initial:
            raise DataError(f"the model does not use {quote(parameter.name)}, so the data say nothing about it")
        scale = Scale(parameter.low, parameter.high)
        unknowns[name] = Unknown(name, parameter.name, entry.offset or 0, scale, parameter.name not in moving)
    return list(unknowns.values())


def _free_arguments(draw: Draw) -> list[Expr]:
    """Those that may have either sign."""
    return [
        a for a, needs in zip(draw.arguments, draw.distribution.arguments.values(), strict=True) if "0" not in needs
    ]


def warn_of_missing_ranges(model: CheckedModel, unknowns: list[Unknown]) -> None:
    bounded = _used_by(model, (*model.flows, *model.compartments, *model.events))
    bounded |= model.names_used(*(lag.delay for lag in model.lags))
    drawing: list[Observation | Noise] = [*model.observations, *model.noises]
    for owner in drawing:
        free = _free_arguments(owner.draw)
        bounded |= model.names_used(*(part for part in expressions_of(owner) if part not in free))
    for accumulator in model.accumulators:
        free = _free_arguments(accumulator.delay) if isinstance(accumulator.delay, Draw) else []
        bounded |= model.names_used(*(part for part in accumulator.delay_arguments if part not in free))
    for name in dict.fromkeys(unknown.parameter for unknown in unknowns):
        parameter = model.declarations[name]
        if isinstance(parameter, Parameter) and not parameter.has_range and name in bounded:
            hint = "give it range: [0, inf] or [0, 1], or [-inf, inf] if any value will do"
            warn(
                f"{quote(name)} is estimated without a range, so the search may try values that the model cannot "
                f"take\n{parameter.span.show(hint)}"
            )


def with_values(sets: ParameterSets, unknowns: list[Unknown], natural: Iterable[float]) -> ParameterSets:
    values = {
        name: array.copy() if any(u.parameter == name for u in unknowns) else array
        for name, array in sets.values.items()
    }
    for unknown, value in zip(unknowns, natural, strict=True):
        values[unknown.parameter].flat[unknown.offset] = value
    return ParameterSets(values)


def at_point(task: Task, unknowns: list[Unknown], x: Floats) -> Task:
    """`x` is on the scale of the search."""
    return task.at(with_values(task.plan.sets, unknowns, to_natural(unknowns, x)))


def to_search(unknowns: list[Unknown], natural: Floats) -> Floats:
    """A value that rounding has put on the end of its range is taken from just inside."""
    inside = [
        np.clip(value, np.nextafter(u.scale.low, np.inf), np.nextafter(u.scale.high, -np.inf))
        for u, value in zip(unknowns, natural, strict=True)
    ]
    return np.array([u.scale.to_search(value) for u, value in zip(unknowns, inside, strict=True)])


def to_natural(unknowns: list[Unknown], x: Floats) -> Floats:
    """The last axis of `x` runs over the unknowns."""
    return np.stack([u.scale.to_natural(x[..., i]) for i, u in enumerate(unknowns)], axis=-1) if unknowns else x


def with_placeholders(model: CheckedModel, options: Options, estimate: Any) -> Options:
    """Gives a value inside its range to each estimated parameter that has none, for methods that need no start."""
    listed = [estimate] if isinstance(estimate, str) or not isinstance(estimate, Iterable) else estimate
    named = {entry.parameter.name for key in listed if (entry := find_entry(model, key)).offset is None}
    values = {p.name: p.value[None] for p in model.parameters if p.value is not None}
    for p in (p for p in model.parameters if p.value is None and p.name in named):
        scale = Scale(p.low, p.high)
        values[p.name] = np.full((1, *p.domain.shape), scale.to_natural(float(scale.is_natural)))
    if isinstance(options.params, ParameterSets):
        return options
    return replace(options, params=read_parameters(model, options.params, base=ParameterSets(values)))
