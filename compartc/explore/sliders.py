"""A model's parameters as sliders, and the sliders' values as parameters."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, json_number
from compartc.common.axes import entry_names
from compartc.common.cache import fingerprint
from compartc.ir.expressions import ZERO, Apply, Expr, references, rewrite
from compartc.ir.model import CheckedModel, Parameter
from compartc.run.arguments.parameters import ParameterSets, read_parameters

_MOST_ENTRIES = 60


@dataclass(frozen=True)
class Slider:
    name: str
    parameter: Parameter
    offset: int | None  # None for a factor on all the entries of a large array
    value: float
    whole: bool

    def for_page(self) -> dict[str, Any]:
        low, high = (0, np.inf) if self.offset is None else (self.parameter.low, self.parameter.high)
        return {
            "name": self.name,
            "group": self.parameter.name if self.parameter.domain.axes and self.offset is not None else None,
            "description": self.parameter.description,
            "value": json_number(self.value),
            "low": json_number(low),
            "high": json_number(high),
            "whole": self.whole,
            "base": fingerprint(self.parameter.value) if self.offset is None else None,  # what a factor multiplies
            "estimable": self.offset is not None,
        }


def _unrounded(model: CheckedModel, expressions: list[Expr]) -> set[str]:
    """The names that reach these values without being rounded on the way."""

    def kept(part: Expr) -> Expr | None:
        return ZERO if isinstance(part, Apply) and part.operation in ("round", "floor", "ceil") else None

    names: set[str] = set()
    while new := {r.name for r in references(*(rewrite(e, kept) for e in expressions))} - names:
        names |= new
        expressions = [d.value for d in model.definitions if d.name in new]
    return names


def make_sliders(model: CheckedModel, sets: ParameterSets) -> dict[str, Slider]:
    initial = _unrounded(model, [c.initial for c in model.compartments if isinstance(c.initial, Expr)])
    sliders = []
    for parameter in model.parameters:
        values = sets.values[parameter.name].ravel()
        if len(values) > _MOST_ENTRIES:
            sliders.append(Slider(f"factor on {parameter.name}", parameter, None, 1, whole=False))
            continue
        # The whole-number methods would refuse an initial count that a slider had made a fraction.
        whole = parameter.name in initial and parameter.high > 1 and bool((np.rint(values) == values).all())
        names = entry_names(parameter.name, parameter.domain.axes)
        sliders += [Slider(name, parameter, n, float(values[n]), whole) for n, name in enumerate(names)]
    return {slider.name: slider for slider in sliders}


def moved(model: CheckedModel, sets: ParameterSets, values: Iterable[tuple[Slider, float]]) -> ParameterSets:
    arrays: dict[str, Floats] = {}
    for slider, value in values:
        array = arrays.setdefault(slider.parameter.name, np.array(sets.values[slider.parameter.name][0]))
        if slider.offset is None:
            array *= value
        else:
            array.flat[slider.offset] = value
    return read_parameters(
        model, {name: array if array.ndim else float(array) for name, array in arrays.items()}, base=sets
    )


def as_params_file(model: CheckedModel, sets: ParameterSets) -> str:
    """JSON that `params=` reads. A large array is left out while it is as in the model file."""
    lines = []
    for parameter in model.parameters:
        value = sets.values[parameter.name][0]
        if value.size <= _MOST_ENTRIES or parameter.value is None or (value != parameter.value).any():
            text = json.dumps(value.tolist()).replace("-Infinity", '"-inf"').replace("Infinity", '"inf"')
            lines.append(f"  {json.dumps(parameter.name, ensure_ascii=False)}: {text}")
    return "{\n" + ",\n".join(lines) + "\n}\n"
