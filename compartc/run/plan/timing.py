"""The values of what parameters decide before a run: the times of events, and delays."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, quote
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import Expr
from compartc.ir.model import CheckedModel, Declaration, Definition, Event
from compartc.run.arguments.parameters import ParameterSets


def differs(sets: ParameterSets, name: str) -> bool:
    return (
        name in sets.values and len(sets.values[name]) > 1 and bool((sets.values[name] != sets.values[name][0]).any())
    )


def timing_differs(model: CheckedModel, sets: ParameterSets) -> bool:
    """Whether the sets need schedules of their own, and so must run one by one."""
    return sets.count > 1 and any(differs(sets, name) for name in model.timing_names)


def each_set(sets: ParameterSets) -> Iterator[ParameterSets]:
    return (one_of(sets, number) for number in range(sets.count))


def one_of(sets: ParameterSets, number: int) -> ParameterSets:
    return ParameterSets({name: v[number : number + 1] if len(v) > 1 else v for name, v in sets.values.items()})


def shared_values(model: CheckedModel, owner: Declaration, sets: ParameterSets) -> Callable[[Expr], Floats]:
    """Evaluates an expression of parameters, which all sets share, for each entry of `owner`."""
    entries = owner.domain.entries

    @functools.cache
    def lookup(name: str) -> Floats:
        if isinstance(definition := model.declarations[name], Definition):
            whole, at = np.zeros(definition.domain.shape), definition.domain.entries.positions
            whole.flat[definition.domain.offsets] = evaluate(definition.value, at, lookup)
            return whole
        if differs(sets, name):
            what = "the time of an event" if isinstance(owner, Event) else "a delay"
            hint = "run the sets one by one, or with simulate"
            raise DataError(f"{quote(name)} sets {what}, so these sets must share it\n{owner.span.show(hint)}")
        return sets.values[name][0]

    return lambda expression: np.broadcast_to(evaluate(expression, entries.positions, lookup), len(entries))
