"""The infection-free state at which R0 is taken, and the model's own rates of change near it."""

from collections.abc import Iterator, Sequence

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import distinct_names
from compartc.common.errors import DataError, ModelError, listing, quote
from compartc.explain.algebra import exact_near_zero
from compartc.explain.evaluator import POINT, Evaluator, Inputs
from compartc.explain.r0.infection import Infection
from compartc.explain.r0.next_generation import TRACE, infected_states
from compartc.ir.model import CheckedModel, Compartment, Declaration, Flow, Variable


def wholly_susceptible(inputs: Inputs, infection: Infection) -> Evaluator:
    """The initial state, with the infected, recovered and protected back in their susceptible compartments."""
    start, compartments = Evaluator.at_start(inputs), inputs.model.compartment
    for compartment in compartments.values():
        if not (np.isfinite(values := start[compartment.name]) & (values >= 0)).all():
            raise DataError(
                f"the initial value of {quote(compartment.whole_name)} is negative or not finite\n"
                + compartment.span.show("check the values that go into it")
            )
    emptied = [*infected_states(inputs.model, infection), *(compartments[name] for name in infection.homes)]
    states = {state.name: np.zeros_like(start[state.name]) for state in emptied}
    totals = {home: np.array(start[home]) for homes in infection.homes.values() for home in homes}
    for name, homes in infection.homes.items():
        shares = _returned(start, compartments[name], [compartments[home] for home in homes])
        for home, share in zip(homes, shares, strict=True):
            totals[home] += share
    for name, total in totals.items():
        stages = compartments[name].stages
        states[compartments[name].name] = total[..., None] * (np.arange(stages) == 0) if stages > 1 else total
    return start.with_states(states)


def _returned(start: Evaluator, origin: Compartment, homes: list[Compartment]) -> list[Floats]:
    """Shares a compartment out among its homes. Where its strata leave a choice, their sizes decide."""
    numbers: dict[str, int] = {}
    origin_axes, *home_axes = (
        [0, *(numbers.setdefault(axis, len(numbers) + 1) for axis in distinct_names(compartment.strata))]
        for compartment in (origin, *homes)
    )
    kept = [axis for axis in origin_axes if all(axis in axes for axes in home_axes)]
    sizes = [start[home.whole_name] + TRACE for home in homes]
    together = sum(np.einsum(size, axes, kept) for size, axes in zip(sizes, home_axes, strict=True))
    each = np.einsum(start[origin.whole_name], origin_axes, kept) / together
    return [np.einsum(size, axes, each, kept, axes) for size, axes in zip(sizes, home_axes, strict=True)]


def uninfected_states(model: CheckedModel, infection: Infection) -> list[Declaration]:
    infected = infected_states(model, infection)
    return [state for state in (*model.compartments, *model.ordinary_variables) if state not in infected]


def as_rows(points: Evaluator, states: Sequence[Declaration]) -> Floats:
    """(points, entries of the states)"""
    return np.hstack([np.zeros((len(points), 0)), *(points[state.name].reshape(len(points), -1) for state in states)])


def with_rows(points: Evaluator, states: Sequence[Declaration], rows: Floats) -> Evaluator:
    parts = np.split(rows, np.cumsum([state.domain.size for state in states]), axis=1)
    return points.with_states(
        {s.name: part.reshape(-1, *s.domain.shape) for s, part in zip(states, parts, strict=False)}
    )


def rates_of_change(points: Evaluator, states: Sequence[Declaration]) -> tuple[Floats, Floats]:
    """The right-hand side of the model's equations, and the sum of the sizes of its terms, as rows."""
    ends = np.cumsum([0, *(state.domain.size for state in states)])
    first = {state.name: start for state, start in zip(states, ends, strict=False)}
    net, gross = np.zeros((2, len(points), ends[-1]))
    for transition in points.model.transitions:
        terms = [(-t.count, t.place) for t in transition.takes] + [(t.count, t.place) for t in transition.gives]
        if terms := [(count, place) for count, place in terms if place.name in first]:
            entries = points.entries(transition.domain)
            total = points.total(transition, entries)
            for count, place in terms:
                within = entries.flat(place.indices, points.model.declarations[place.name].domain.axes)
                at = entries.positions[POINT], first[place.name] + within
                np.add.at(net, at, count * total)
                np.add.at(gross, at, abs(count * total))
    for state in states:
        if isinstance(state, Variable):
            values = points.value(exact_near_zero(state.derivative), points.entries(state.domain))
            columns = first[state.name] + state.domain.offsets
            net[:, columns] = values.reshape(len(points), -1)
            gross[:, columns] = abs(net[:, columns])
    return net, gross


def inflows(points: Evaluator, infection: Infection) -> Iterator[tuple[Flow, Floats]]:
    """The flows into infected states, with their events per unit of time."""
    infected = {state.name for state in infected_states(points.model, infection)}
    for transition in points.model.transitions:
        if any(term.place.name in infected for term in transition.gives):
            yield transition.flow, points.total(transition, points.entries(transition.domain))


def imports(free: Evaluator, infection: Infection) -> Iterator[Flow | Variable]:
    """What adds to the infected when there are none."""
    yield from (flow for flow, total in inflows(free, infection) if (total > 0).any())
    for variable in free.model.ordinary_variables:
        if (
            variable.name in infection.infected
            and (abs(free.value(variable.derivative, free.entries(variable.domain))) > 0).any()
        ):
            yield variable


def refuse_imports(free: Evaluator, infection: Infection) -> None:
    for source in imports(free, infection):
        raise imported(free.model, infection, source, "set what is imported to 0")


def imported(model: CheckedModel, infection: Infection, source: Flow | Variable, hint: str) -> ModelError:
    verb, span = ("goes on", source.rate_span) if isinstance(source, Flow) else ("changes", source.span)
    return ModelError(
        f"{quote(model.name)} has no infection-free state, and so no R0: {quote(source.name)} {verb} "
        f"when nobody is in {listing(infection.infected)}\n{span.show(hint)}"
    )
