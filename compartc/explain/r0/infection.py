"""Works out from a model's flows who is infected, who is susceptible, and which flows are new infections."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from compartc.common.errors import DataError, ModelError, listing, quote, suggest
from compartc.explain.algebra import Drivers, total_rate
from compartc.explain.r0.delays import refuse_delays, refuse_recurrences
from compartc.explain.r0.flow_graph import distances, gainers, graph_of, losers, reverse
from compartc.explain.r0.movements import Movements
from compartc.explain.r0.susceptibles import Doubt, Homes, read_classes
from compartc.ir.model import CheckedModel, Flow, Variable

__all__ = ["Infection", "distances", "find_infection"]

_OVERRULE = "If it is an epidemic, name the infected compartments and the new infections yourself"


@dataclass(frozen=True)
class Infection:
    infected: tuple[str, ...]  # compartments, and variables such as an environmental reservoir
    new_infections: tuple[str, ...]
    susceptible: tuple[str, ...]
    homes: Homes  # where the members of each emptied compartment are put back
    reasons: dict[str, str] = field(default_factory=dict)  # why those that are not infected are emptied
    doubts: tuple[Doubt, ...] = ()


class _Structure:
    def __init__(self, model: CheckedModel) -> None:
        self.model = model
        strict, lenient = Drivers(model, lenient=False), Drivers(model, lenient=True)
        self.drivers = {flow: self._driving(flow, strict) or self._driving(flow, lenient) for flow in model.flows}
        # One compartment leads to another if its members move there of their own accord, or cause others to.
        causes = [(a, b) for flow in model.flows for a in self.drivers[flow] or losers(flow) for b in gainers(flow)]
        causes += [
            (name, variable.name)
            for variable in model.ordinary_variables
            for name in model.names_used(variable.derivative)
        ]
        self.leads_to = graph_of(causes)

    def _driving(self, flow: Flow, drivers: Drivers) -> set[str]:
        """The states without which the flow stops, other than the one source that it moves."""
        sources = losers(flow)
        needed = [names for names in drivers.of(total_rate(flow)) if names and not (sources and sources <= names)]
        # Beside I, a factor such as S + I adds nothing, and one such as a variable for caution only scales the rate.
        needed = [names for names in needed if not any(other < names for other in needed)]
        likeness = [max(self._likeness_to_a_case(name, drivers) for name in names) for names in needed]
        return {name for names, n in zip(needed, likeness, strict=True) if n == max(likeness) for name in names}

    def _likeness_to_a_case(self, name: str, drivers: Drivers) -> int:
        """2 for a compartment, 1 for a variable that only other states fill, such as a reservoir, and else 0."""
        state = self.model.declarations[name]
        if not isinstance(state, Variable):
            return 2
        needed = drivers.of(state.derivative)
        return bool(needed) and not any(names <= {name} for names in needed)

    def transmits(self, flow: Flow) -> bool:
        """Whether those whom the flow moves go on to drive it."""
        return any(
            self.drivers[flow] & distances(self.leads_to, gainers(flow), {source}).keys() for source in losers(flow)
        )

    def carriers(self, infections: list[Flow]) -> set[str]:
        """All that lies on the way from being infected to infecting."""
        entered = {name for flow in infections for name in gainers(flow)}
        drivers = {name for flow in infections for name in self.drivers[flow]}
        sources = {name for flow in infections for name in losers(flow)} - entered
        sources -= self._relapsing(sources, drivers)
        # A source that drives its flow, as free virus does, is infected if infection is what produces it.
        own_drivers = {name for flow in infections for name in losers(flow) & self.drivers[flow]}
        absorbed = sources & own_drivers & distances(self.leads_to, entered).keys()
        after = distances(self.leads_to, entered, sources - absorbed if sources - absorbed else sources).keys()
        return set(distances(reverse(self.leads_to), drivers & after, self.leads_to.keys() - after))

    def _relapsing(self, sources: set[str], infectious: set[str]) -> set[str]:
        """Those that only infection fills, and that can fall ill again without being infected again."""
        flows = self.model.flows
        moves = graph_of((a, b) for flow in flows for a in losers(flow) for b in gainers(flow))
        unaided = graph_of(
            (a, b) for flow in flows if not self.drivers[flow] for a in losers(flow) for b in gainers(flow)
        )
        falling_ill = {name for name in sources if infectious & distances(unaided, [name], sources).keys()}
        # Where the naive fall ill unaided, infection is imported.
        naive = sources - falling_ill
        born = {name for flow in flows if not losers(flow) and not self.drivers[flow] for name in gainers(flow)}
        healthy = distances(unaided, naive | born, infectious)
        return (falling_ill & distances(moves, naive).keys()) - healthy.keys()

    def entering(self, infected: set[str], among: Iterable[Flow]) -> list[Flow]:
        """The flows by which the infected add to their number, births of infected young included."""
        driven = [f for f in among if gainers(f) & infected and self.drivers[f] & infected]
        caught = [flow for flow in driven if losers(flow) - infected or self.transmits(flow)]
        first = {name for flow in caught for name in gainers(flow)} or infected
        return [flow for flow in driven if flow in caught or (not losers(flow) and gainers(flow) & first)]


def _named(given: Any, known: Collection[str], what: str) -> set[str] | None:
    if given is None:
        return None
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = [str(name) for name in given] if several else [str(given)]
    if not names:
        raise DataError(f"name at least one {what}")
    for name in names:
        if name not in known:
            raise DataError(f"unknown {what} {quote(name)}; {suggest(name, known)}")
    return set(names)


def find_infection(
    model: CheckedModel, infected: Any = None, new_infections: Any = None, susceptible: Any = None
) -> Infection:
    """Takes the caller's word for what is given, and works out the rest."""
    states = [*model.compartment, *(variable.name for variable in model.ordinary_variables)]
    carriers = _named(infected, states, "compartment")
    chosen = _named(new_infections, [flow.name for flow in model.flows], "flow")
    naive = _named(susceptible, model.compartment, "compartment")
    refuse_recurrences(model)
    structure = _Structure(model)

    flows = [flow for flow in model.flows if (flow.name in chosen if chosen else structure.transmits(flow))]
    if carriers is None:
        carriers = structure.carriers(flows)
        if chosen is None:
            _refuse_other_systems(structure, flows, carriers)
    if chosen is None:
        flows = structure.entering(carriers, model.flows)
    if not flows:
        raise DataError(f"no flow into {listing(sorted(carriers))} is driven by them, so there is no R0")
    for flow in flows:
        if not (gainers(flow) & carriers and structure.drivers[flow] & carriers):
            raise DataError(
                f"{quote(flow.name)} cannot be a new infection: it must add to an infected compartment, "
                "at a rate that has an infected compartment as a factor"
            )
    if naive and naive & carriers:
        raise DataError(f"{listing(sorted(naive & carriers))} cannot be both susceptible and infected")
    refuse_delays(model, carriers)
    # The caller may count only some infections as new, but the others infect all the same.
    entering = structure.entering(carriers, model.flows)
    infections = [flow for flow in model.flows if flow in flows or flow in entering or structure.transmits(flow)]
    reading = read_classes(Movements(model, carriers, infections), naive)
    return Infection(
        tuple(name for name in states if name in carriers),
        tuple(flow.name for flow in flows),
        tuple(name for name in states if name in reading.susceptible),
        reading.homes,
        reading.reasons,
        reading.doubts,
    )


def _refuse_other_systems(structure: _Structure, infections: list[Flow], infected: set[str]) -> None:
    start = f"R0 has no meaning for {quote(structure.model.name)}"
    if not structure.model.flows:
        raise ModelError(f"{start}: it has no flows, so nobody is infected")
    if not infections:
        raise ModelError(f"{start}: no flow is an infection, that is, driven by those whom it has moved. {_OVERRULE}")
    sources = {name for flow in infections for name in losers(flow)} - infected
    for flow in structure.model.flows:
        # Prey that turn into predators look just like an infection; prey that are merely killed do not.
        killers, prey = structure.drivers[flow], losers(flow) & sources
        if prey and killers and killers <= infected and not gainers(flow):
            raise ModelError(
                f"{start}: in {quote(flow.name)}, {listing(sorted(killers))} removes {listing(sorted(prey))} "
                f"without infecting it, as a predator does. {_OVERRULE}"
            )
