"""Delays that no run would take at the given parameter values."""

import numpy as np

from compartc.check.delays import SHARES_SLACK, delay_span
from compartc.common.arrays import Floats
from compartc.common.errors import ModelDataError, quote
from compartc.explain.evaluator import Inputs
from compartc.ir.distributions import DELAYS, PROBABILITY, ArgumentDomain
from compartc.ir.model import Accumulator, Draw, Flow
from compartc.run.plan.timing import shared_values


def check_delay_values(inputs: Inputs) -> None:
    model = inputs.model
    for owner in model.fixed_delays:
        assert owner.delay
        values = shared_values(model, owner, inputs.sets)(owner.delay)
        if len(wrong := values[~(np.isfinite(values) & (values >= 0))]):
            what = f"the stay before {quote(owner.name)}" if isinstance(owner, Flow) else "the delay of this lag"
            hint = "a delay is a finite number, 0 or more"
            raise ModelDataError(f"{what} is {wrong[0]:g}\n{delay_span(owner).show(hint)}")
    for accumulator in model.accumulators:
        if accumulator.delay and accumulator.domain.count:
            arguments = list(map(shared_values(model, accumulator, inputs.sets), accumulator.delay_arguments))
            if isinstance(accumulator.delay, Draw):
                _check_law(accumulator, DELAYS[accumulator.delay.distribution.name], arguments)
            else:
                _check_shares(accumulator, arguments)


def _check_shares(accumulator: Accumulator, shares: list[Floats]) -> None:
    name, span = quote(accumulator.name), accumulator.span
    if not (least := np.min(shares)) >= 0:
        hint = f"each must be {PROBABILITY}"
        raise ModelDataError(f"a share of the delay of {name} is {least:g}\n{span.show(hint)}")
    if (total := np.sum(shares, axis=0).max()) > 1 + SHARES_SLACK:
        hint = "they are not normalised; divide them by their sum"
        raise ModelDataError(
            f"the shares of the delay of {name} add up to {total:.10g}, which is more than 1\n{span.show(hint)}"
        )


def _check_law(accumulator: Accumulator, domains: dict[str, ArgumentDomain], arguments: list[Floats]) -> None:
    for (argument, domain), values in zip(domains.items(), arguments, strict=True):
        if not (fits := domain.contains(values)).all():
            raise ModelDataError(
                f"the {argument} of the delay of {quote(accumulator.name)} is {values[~fits][0]:g}\n"
                + accumulator.span.show(f"it must be {domain}")
            )
