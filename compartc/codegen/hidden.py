"""Gives rows to what the runtime must read for integrals and delays, by declaring it under names of its own."""

from dataclasses import replace

from compartc.ir.domains import Domain
from compartc.ir.expressions import ZERO, Expr, Kind, Ref, free_indices
from compartc.ir.model import Accumulator, CheckedModel, Declaration, Definition, Role


def add_hidden_names(model: CheckedModel) -> CheckedModel:
    """Each has a role, and its owner is a lag or an accumulator."""
    definitions = list(model.definitions)

    def define(owner: Declaration, role: Role, value: Expr, domain: Domain, number: int | None = None) -> Ref:
        name = role.name_for(owner.name) + ("" if number is None else f" {number}")
        definitions.append(Definition(name, domain, owner.span, value, role=role, owner=owner.name))
        return Ref(Kind.DEFINITION, definitions[-1].name, domain.indices)

    for lag in model.lags:
        define(lag, Role.SOURCE, lag.value, lag.domain)
        if lag.before:
            define(lag, Role.BEFORE, lag.before, lag.domain)
    accumulators: list[Accumulator] = []
    for accumulator in model.accumulators:
        if accumulator.integrand:
            integrand = define(accumulator, Role.INTEGRAND, accumulator.integrand, accumulator.domain)
            accumulator = replace(accumulator, integrand=integrand)
        if accumulator.delay:
            varies = any(map(free_indices, accumulator.delay_arguments))
            for number, argument in enumerate(accumulator.delay_arguments):
                define(accumulator, Role.DELAY, argument, accumulator.domain if varies else Domain(), number)
            name = Role.UNDELAYED.name_for(accumulator.name)
            accumulators.append(
                replace(accumulator, name=name, delay=None, role=Role.UNDELAYED, owner=accumulator.name)
            )
            accumulator = replace(accumulator, count=ZERO, integrand=None)
        accumulators.append(accumulator)
    integrals_first = sorted(accumulators, key=lambda accumulator: accumulator.integrand is None)
    return replace(model, definitions=tuple(definitions), accumulators=tuple(integrals_first))
