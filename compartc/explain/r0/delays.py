"""Which delays the next-generation matrix can take.

A fixed stay with other exits at m per head has the survival and the mean length of an exit at the rate
m / expm1(m d), and a lag changes when infections happen but not how many. Both fail in the cases refused here.
"""

from collections.abc import Collection

import numpy as np

from compartc.common.errors import DataError, ModelError, quote
from compartc.explain.algebra import lags_read_by, reads_itself, reads_the_state
from compartc.explain.evaluator import Evaluator
from compartc.ir.expressions import Expr
from compartc.ir.model import CheckedModel, Flow, Lag, why_discrete


def _no_number(model: CheckedModel) -> str:
    return f"R0 of {quote(model.name)} cannot be worked out"


def _rates(model: CheckedModel) -> list[Expr]:
    return [*(flow.rate for flow in model.flows), *(variable.derivative for variable in model.variables)]


def refuse_recurrences(model: CheckedModel) -> None:
    """Discrete time, and a lag that feeds on itself."""
    if model.discrete_part:
        raise ModelError(f"{_no_number(model)}: it needs rates in continuous time, and {why_discrete(model)}")
    for lag in lags_read_by(model, *_rates(model)):
        if reads_itself(model, lag):
            raise ModelError(f"{_no_number(model)}: a lag reads its own past\n{lag.span.show('use a variable')}")


def clock_keepers(model: CheckedModel) -> dict[str, Flow]:
    """The compartments with a fixed stay whose members change stratum during it, each with a flow that moves them."""
    staying = {flow.sources[0].place.name for flow in model.flows if flow.delay}
    return {
        term.place.name: transition.flow
        for transition in model.transitions
        for term in transition.takes
        if term.place.name in staying and not transition.delay
        if any(other.place.name == term.place.name for other in transition.gives)
    }


def refuse_delays(model: CheckedModel, infected: Collection[str]) -> None:
    for name, flow in clock_keepers(model).items():
        if name in infected:
            raise ModelError(
                f"{_no_number(model)}: {quote(flow.name)} moves the members of {quote(name)} between strata during "
                f"their fixed stay\n{flow.span.show('a stay in many stages comes close, and has an R0')}"
            )
    losses = {
        t.flow.name: t.rate for t in model.transitions if any(model.whole_name(p.place) in infected for p in t.takes)
    }
    losses |= {variable.name: variable.derivative for variable in model.variables if variable.name in infected}
    for name, rate in losses.items():
        for lag in lags_read_by(model, rate):
            if reads_the_state(model, lag):
                hint = "for a stay of fixed length, write a flow such as E -> I after d"
                raise ModelError(
                    f"{_no_number(model)}: {quote(name)} reads a lag, so its rate does not tell how long an "
                    f"infection lasts\n{lag.span.show(hint)}"
                )


def subtracted(model: CheckedModel, lag: Lag) -> ModelError:
    hint = "let the infectious leave by a flow such as I -> R after d"
    return ModelError(f"{_no_number(model)}: a lag of the infected is subtracted\n{lag.span.show(hint)}")


def refuse_lags_along_runs(model: CheckedModel) -> None:
    for lag in lags_read_by(model, *_rates(model)):
        if reads_the_state(model, lag):
            raise ModelError(
                f"the effective R of {quote(model.name)} cannot follow a simulation, which does not keep what a "
                f"lag reads\n{lag.span.show('r0, and r_effective without along, take the state to be steady')}"
            )


def longest_delay(points: Evaluator) -> float:
    """Also refuses those that are no lengths of time, and a stay of 0, whose exit would have an infinite rate."""
    longest = 0.0
    for owner in points.model.fixed_delays:
        assert owner.delay
        delays, is_stay = points.value(owner.delay, points.entries(owner.domain)), isinstance(owner, Flow)
        if len(wrong := delays[~(np.isfinite(delays) & (delays > 0 if is_stay else delays >= 0))]):
            what = f"the stay before {quote(owner.name)}" if is_stay else "the delay of a lag"
            hint = "it must be finite and " + ("above 0" if is_stay else "at least 0")
            raise DataError(f"{_no_number(points.model)}: {what} is {wrong[0]:g}\n{owner.span.show(hint)}")
        longest = max(longest, delays.max(initial=0))
    return longest
