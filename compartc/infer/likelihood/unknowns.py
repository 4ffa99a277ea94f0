"""The parameters under estimation, and the unbounded scale on which each is searched."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, listing, quote, warn
from compartc.ir.expressions import Expr
from compartc.ir.model import CheckedModel, Declaration, Draw, Noise, Observation, Parameter, expressions_of
from compartc.run.arguments.options import Options
from compartc.run.arguments.parameter_names import find_entry, single_entries
from compartc.run.arguments.parameters import ParameterSets, read_parameters


@dataclass(frozen=True)
class Scale:
    """Logit between two bounds, log from one, and the parameter's own scale with none. The bounds are numbers, or
    arrays that run along the last axis of the values."""

    low: Any
    high: Any

    @classmethod
    def of(cls, unknowns: list["Unknown"]) -> "Scale":
        return cls(np.array([u.scale.low for u in unknowns], float), np.array([u.scale.high for u in unknowns], float))

    @cached_property
    def is_natural(self) -> Any:
        return np.isinf(self.low) & np.isinf(self.high)

    @cached_property
    def _terms(self) -> tuple[Any, Any, Any, Any]:
        """With e = exp(x), a bounded value is origin + span * e / (1 + is_logit * e)."""
        below, above = np.isfinite(self.low), np.isfinite(self.high)
        span = np.where(below & above, np.subtract(self.high, self.low), np.where(below, 1.0, -1.0))
        is_plain = bool(np.all(below & ~above & (self.low == 0)))
        return np.where(below, self.low, np.where(above, self.high, 0)), span, 1.0 * (below & above), is_plain

    def guess_length(self, x: Any) -> Any:
        """A distance on this scale that might matter, before the likelihood has had its say."""
        return np.where(self.is_natural & (x != 0), np.abs(x), 1.0)[()]

    def to_search(self, value: Any) -> Floats:
        with np.errstate(all="ignore"):
            above, below = np.log(np.subtract(value, self.low)), np.log(np.subtract(self.high, value))
            bounded = np.where(np.isinf(self.high), above, np.where(np.isinf(self.low), below, above - below))
        return np.where(self.is_natural, value, bounded)

    def to_search_inside(self, value: Any) -> Floats:
        """A value that rounding has put on the end of its range is taken from just inside."""
        return self.to_search(np.clip(value, np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf)))

    def to_natural(self, x: Any) -> Floats:
        """As to_natural_scale in runtime_c/engine/run/filter.c."""
        origin, span, is_logit, is_plain = self._terms
        e = np.exp(np.minimum(np.maximum(x, -700), 700))  # much quicker than np.clip, and every step comes here
        if is_plain:
            return np.asarray(e)
        return np.where(self.is_natural, x, np.minimum(origin + span * (e / (1 + is_logit * e)), self.high))

    def log_slope(self, x: Any) -> Floats:
        """The log of the size of the derivative of `to_natural`."""
        _, span, is_logit, _ = self._terms
        bend = 2 * is_logit * np.logaddexp(0, x) if is_logit.any() else 0
        return np.where(self.is_natural, 0, np.log(np.abs(span)) + x - bend)

    def slope(self, x: Any) -> Floats:
        return np.asarray(np.where(np.isinf(self.low) & ~self.is_natural, -1, 1) * np.exp(self.log_slope(x)))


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
    moving |= model.names_used(*(part for random in model.randoms if random.redraw for part in random.redraw.arguments))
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
    return [a for a, needs in zip(draw.arguments, draw.distribution.arguments.values(), strict=True) if needs.signed]


def warn_of_missing_ranges(model: CheckedModel, unknowns: list[Unknown]) -> None:
    bounded = _used_by(model, (*model.flows, *model.compartments, *model.events))
    bounded |= model.names_used(*(lag.delay for lag in model.lags))
    drawing: list[Observation | Noise] = [*model.observations, *model.noises]
    for owner in drawing:
        free = _free_arguments(owner.draw)
        bounded |= model.names_used(*(part for part in expressions_of(owner) if part not in free))
    for draw in (draw for random in model.randoms for draw in (random.initial, random.redraw) if draw):
        bounded |= model.names_used(*(part for part in draw.arguments if part not in _free_arguments(draw)))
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


def with_placeholders(model: CheckedModel, options: Options, estimate: Any) -> Options:
    """Gives a value inside its range to each estimated parameter that has none, for methods that need no start."""
    listed = [estimate] if isinstance(estimate, str) or not isinstance(estimate, Iterable) else estimate
    entries = [entry for key in listed if (entry := find_entry(model, key)).parameter.value is None]
    values = {p.name: p.value[None] for p in model.parameters if p.value is not None}
    for entry in entries:
        p, scale = entry.parameter, Scale(entry.parameter.low, entry.parameter.high)
        flat = values.setdefault(p.name, np.full((1, *p.domain.shape), np.nan)).reshape(-1)
        flat[slice(None) if entry.offset is None else entry.offset] = scale.to_natural(float(scale.is_natural))
    if isinstance(options.params, ParameterSets):
        return options
    sets = read_parameters(model, options.params, base=ParameterSets(values))
    for p in (entry.parameter for entry in entries):
        if len(absent := np.flatnonzero(np.isnan(sets.values[p.name][0]))):
            names = listing(p.domain.entry_name(p.name, int(offset)) for offset in absent)
            raise DataError(f"no value for the parameter {names}\n{p.span.show('give it in params, or estimate it')}")
    return replace(options, params=sets)
