"""R0, the effective reproduction number and the early growth rate, with the checks that stand behind them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, ModelError, listing, quote, warn
from compartc.explain.evaluator import Evaluator, Inputs, batch_size
from compartc.explain.r0.delays import refuse_lags_along_runs
from compartc.explain.r0.eigenvalues import reproduction_numbers
from compartc.explain.r0.equilibrium import long_run
from compartc.explain.r0.growth import growth_at
from compartc.explain.r0.held_values import warn_of_held_values
from compartc.explain.r0.infection import Infection
from compartc.explain.r0.infection_free import (
    as_rows,
    imports,
    inflows,
    rates_of_change,
    refuse_imports,
    uninfected_states,
    wholly_susceptible,
    with_rows,
)
from compartc.explain.r0.movements import speaks_of_groups, speaks_of_protection
from compartc.explain.r0.next_generation import TRACE, Linearisation, infected_states, linearise, with_trace
from compartc.explain.r0.susceptibles import Doubt
from compartc.ir.expressions import ZERO
from compartc.ir.model import CheckedModel
from compartc.run.results.simulation import Simulation

Tell = Callable[[str], None]


def basic_number(inputs: Inputs, infection: Infection) -> Floats:
    system = invasion(inputs, infection)
    warn_of_held_values(inputs, "R0")
    return reproduction_numbers(system)


def growth_rate(inputs: Inputs, infection: Infection) -> Floats:
    system = invasion(inputs, infection)
    warn_of_held_values(inputs, "the growth rate")
    return growth_at(wholly_susceptible(inputs, infection), system, infection)


def initial_number(inputs: Inputs, infection: Infection) -> Floats:
    _tell_of_imports([wholly_susceptible(inputs, infection)], infection)
    return reproduction_numbers(linearise(Evaluator.at_start(inputs), infection))


def numbers_along(simulation: Simulation, infection: Infection) -> Floats:
    """(runs, times)"""
    plan = simulation._plan
    inputs = Inputs(plan.program.model, plan.sets, plan.covariates, simulation.dt)
    refuse_lags_along_runs(inputs.model)
    count, size = len(simulation._runs) * len(simulation.times), batch_size(inputs.model)
    _tell_of_imports(_at_times(wholly_susceptible(inputs, infection), simulation.times, size), infection)
    batches = (Evaluator.along(simulation, np.arange(at, min(at + size, count))) for at in range(0, count, size))
    return np.concatenate([number_at(points, infection) for points in batches]).reshape(-1, len(simulation.times))


def _at_times(free: Evaluator, times: Floats, size: int) -> Iterator[Evaluator]:
    """The state of each set at the start, and then that of the first at each time, since imports may begin later."""
    yield free
    for batch in np.split(times, range(size, len(times), size)):
        yield free.take(np.zeros(len(batch), np.int64)).at(batch)


def _tell_of_imports(free: Iterable[Evaluator], infection: Infection) -> None:
    """The matrices hold only rates per head of the infected, so imports play no part in them."""
    with np.errstate(all="ignore"):
        names = dict.fromkeys(source.name for points in free for source in imports(points, infection))
    if names:
        warn(
            "the effective reproduction number leaves out imported infection, which is not transmission: "
            f"the part of {listing(map(quote, names))} that goes on when nobody is in {listing(infection.infected)}"
        )


def number_at(points: Evaluator, infection: Infection) -> Floats:
    return reproduction_numbers(linearise(points, infection))


def invasion(inputs: Inputs, infection: Infection, tell: Tell = warn) -> Linearisation:
    """The linear system that the first few cases follow in a wholly susceptible population."""
    free = wholly_susceptible(inputs, infection)
    refuse_imports(free, infection)
    system = linearise(free, infection)
    if not (_is_proportional(free, system, infection) and _follows_the_equations(free, system, infection)):
        raise ModelError(
            f"{quote(inputs.model.name)} has no R0: when {listing(infection.infected)} are few, "
            "their flows are not in proportion to them, as with a power other than 1 or a fixed total"
        )
    _refuse_other_routes(free, infection)
    for message in [*_doubts_that_matter(free, system, infection), *_protected_strata(free, infection)]:
        tell(message)
    for message in _crossing_in_the_long_run(free, system, infection):
        tell(message)
    return system


def check_formula(model: CheckedModel, infection: Infection, defaults: Callable[[], Inputs | None]) -> None:
    """Refuses and warns as R0 does at the file's values, or by the form alone where those give no number."""
    with suppress(DataError):  # a formula needs no values, so bad ones do not stop it
        if inputs := defaults():
            invasion(inputs, infection)
            return
    tell_doubts(model, infection)


def tell_doubts(model: CheckedModel, infection: Infection, tell: Tell = warn) -> None:
    """For where there are no values to show whether a doubt matters."""
    for doubt in infection.doubts:
        if model.compartment[doubt.about].initial != ZERO:
            tell(_voiced(model, doubt, ""))


def _voiced(model: CheckedModel, doubt: Doubt, numbers: str) -> str:
    if doubt.refuses:
        raise ModelError(
            f"the flows of {quote(model.name)} do not tell who is susceptible: "
            f"{doubt.question}{numbers}. {doubt.advice}"
        )
    return f"for R0, {doubt.question}{numbers}. {doubt.advice}"


def _doubts_that_matter(free: Evaluator, system: Linearisation, infection: Infection) -> Iterator[str]:
    if not infection.doubts:
        return
    taken, told = reproduction_numbers(system), set()
    for doubt in infection.doubts:
        other = number_at(wholly_susceptible(free.inputs, replace(infection, homes=doubt.homes)), infection)
        differs = ~np.isclose(other, taken, rtol=doubt.tolerance, atol=0)
        if differs.any() and doubt.about not in told:
            told.add(doubt.about)
            at = differs.argmax()
            yield _voiced(free.model, doubt, f", so that R0 is {taken[at]:.4g} or {other[at]:.4g}")


def _protected_strata(free: Evaluator, infection: Infection) -> Iterator[str]:
    """Nobody is moved between strata, even where an axis stands for vaccination or past infection."""
    model = free.model
    for name in infection.susceptible:
        for position, axis in enumerate(model.compartment[name].strata):
            crossing = [
                flow
                for flow in model.flows
                for source in (term.place for term in flow.sources if term.place.name in model.compartment)
                for target in (term.place for term in flow.targets if term.place.name == name)
                for index, own in zip(source.indices, model.compartment[source.name].strata, strict=True)
                if own == axis and index != target.indices[position]
                if (source.name != name and not speaks_of_groups(axis.name)) or speaks_of_protection(flow.name)
            ]
            filled = np.moveaxis(free[name], position + 1, 1).reshape(len(free), axis.size, -1).any(axis=2)
            if (crossing or speaks_of_protection(axis.name)) and (filled.sum(axis=1) > 1).any():
                yield (
                    f"for R0, everyone in {name} stays in their own {axis.name}, though it may stand for protection. "
                    "To leave protection out, start everyone in the unprotected stratum"
                )
                return


def _crossing_in_the_long_run(free: Evaluator, system: Linearisation, infection: Infection) -> Iterator[str]:
    later = long_run(free, infection)
    if (changed := later.moves & later.settles).any():
        first, last = reproduction_numbers(system), number_at(later.points, infection)
        crosses = changed & (np.minimum(first, last) < 1 - 1e-6) & (np.maximum(first, last) > 1 + 1e-6)
        if crosses.any():
            at = crosses.argmax()
            which = f" in {crosses.sum()} of {len(free)} sets, such as row {at}" if len(free) > 1 else ""
            yield (
                f"R0 does not tell whether infection can persist{which}: it is {first[at]:.4g} with everyone "
                f"susceptible at the start, but without infection the model settles where the number is {last[at]:.4g}"
            )


def _is_proportional(free: Evaluator, system: Linearisation, infection: Infection) -> bool:
    # Terms of second order may come and go, but neither infection nor a state's exits may consist of them alone.
    fewer, exits = linearise(free, infection, TRACE**2), system.leaving.diagonal()
    # A rate that jumps at the first case has no slope for the matrices to show.
    high, low = (inflows(with_trace(free, infection, trace), infection) for trace in (TRACE, TRACE**2))
    return bool(
        abs(system.new - fewer.new).max() <= 1e-9 * abs(system.new).max()
        and abs(system.leaving - fewer.leaving).max() <= 1e-9 * abs(system.leaving).max()
        and (abs(exits - fewer.leaving.diagonal()) <= 1e-9 * abs(exits)).all()
        and all((less <= 1e-9 * more).all() for (_, more), (_, less) in zip(high, low, strict=True))
    )


def _follows_the_equations(free: Evaluator, system: Linearisation, infection: Infection) -> bool:
    """Whether F - V gives the model's own rates of change, for a few cases spread unevenly."""
    states = infected_states(free.model, infection)
    cases = TRACE * np.tile(1.5 + np.sin(np.arange(system.size)), len(free))
    with np.errstate(all="ignore"):
        own, _ = rates_of_change(with_rows(free, states, cases.reshape(len(free), -1)), states)
    error = abs(own.ravel() - (system.new - system.leaving) @ cases)
    return bool((error <= 1e-6 * (abs(system.new) + abs(system.leaving)) @ cases + TRACE**1.5).all())


def _refuse_other_routes(free: Evaluator, infection: Infection) -> None:
    """The matrices see only rates that have the infected as a factor, and not one such as 1 - 1 / (1 + W)."""
    infected = infected_states(free.model, infection)
    names = {state.name for state in infected}
    entering = [t for t in free.model.transitions if any(term.place.name in names for term in t.gives)]
    sources = {term.place.name for transition in entering for term in transition.takes}
    states = [*infected, *(s for s in uninfected_states(free.model, infection) if s.name not in sources)]
    rows = as_rows(free, states)
    few, more = (inflows(with_rows(free, states, np.where(rows == 0, n, rows)), infection) for n in (1e-3, 1e-2))
    seen = inflows(with_trace(free, infection, TRACE), infection)
    for (flow, low), (_, high), (_, trace) in zip(few, more, seen, strict=True):
        # A route of first order grows tenfold between the two, and a product of two empty classes a hundredfold.
        if ((trace == 0) & (low > 0) & (high > 2 * low) & (high < 20 * low)).any():
            read = free.model.names_used(flow.rate)
            empty = [s.whole_name for s in states if s.name in read and not free[s.name].all()]
            if empty:
                raise ModelError(
                    f"R0 of {quote(free.model.name)} would miss a route: {quote(flow.name)} infects through "
                    f"{listing(empty)}\n" + flow.rate_span.show("write the rate with what infects as a factor")
                )
