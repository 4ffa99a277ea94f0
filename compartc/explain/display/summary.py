"""A model on one screen."""

import math
import textwrap
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from compartc.common.errors import CompartcError, ModelError, listing
from compartc.explain.columns import columns
from compartc.explain.conserved import conserved_totals
from compartc.explain.display.equations import parameter_value, prior_equation
from compartc.explain.display.notation import Notation, one_line
from compartc.explain.evaluator import Evaluator, Inputs
from compartc.explain.r0 import reproduction
from compartc.explain.r0.eigenvalues import reproduction_numbers
from compartc.explain.r0.equilibrium import long_run
from compartc.explain.r0.formula import r0_formula
from compartc.explain.r0.growth import growth_at
from compartc.explain.r0.held_values import held_values
from compartc.explain.r0.infection import Infection, find_infection
from compartc.explain.r0.infection_free import wholly_susceptible
from compartc.ir.methods import DEFAULT_METHOD
from compartc.ir.model import CheckedModel, Compartment, Declaration


def summary(model: CheckedModel, inputs: Inputs | None, overruled: dict[str, Any]) -> str:
    """`inputs` is None where some parameter has no value."""
    blocks = [[one_line(model.name), *textwrap.wrap(one_line(model.description), 100)], _contents(model)]
    if model.parameters:
        values = {p.name: inputs.sets.values[p.name][0] if inputs else p.value for p in model.parameters}
        rows = [
            (_title(p), parameter_value(Notation(model), values[p.name]), one_line(p.description))
            for p in model.parameters
        ]
        blocks.append(["Parameters", *columns(rows)])
    if priors := [prior_equation(Notation(model), p) for p in model.parameters if p.name in model.priors]:
        blocks.append(["Priors", *columns([(line.left, *line.right, line.remark) for line in priors])])
    if model.flows:
        blocks.append(["Flows", *columns([(_title(flow), one_line(flow.text)) for flow in model.flows])])
    if model.compartments:
        totals = [f"  {total}" for total in conserved_totals(model)]
        blocks.append(["Conserved totals", *(totals or ["  none"])])
    blocks.append(["Reproduction", *_reproduction(model, inputs, overruled)])
    return "\n\n".join("\n".join(lines) for lines in blocks) + "\n"


def _title(declaration: Declaration) -> str:
    name, axes, stages = declaration.name, declaration.domain.axes, 1
    if isinstance(declaration, Compartment):
        name, axes, stages = declaration.whole_name, declaration.strata, declaration.stages
    strata = f"[{', '.join(axis.name for axis in axes)}]" if axes else ""
    return name + strata + (f" ({stages} stages)" if stages > 1 else "")


def _contents(model: CheckedModel) -> list[str]:
    time = model.time
    extent = f"from {time.clock.show(time.start)}" + ("" if time.end is None else f" to {time.clock.show(time.end)}")
    unit = f"in {one_line(time.clock.unit).removesuffix('s')}s, " if time.clock.unit else ""
    groups: dict[str, Iterable[Declaration]] = {
        "compartments": model.compartments,
        "variables": model.ordinary_variables,
        "random": model.randoms,
        "covariates": model.covariates,
        "noise": model.noises,
        "events": model.events,
        "accumulators": model.accumulators,
        "observations": model.observations,
        "inputs": model.inputs,
    }
    steps = "in discrete steps of" if model.discrete_part else "with steps of at most"
    rows = [
        ("time", f"{unit}{extent}, {steps} {time.dt:.4g}"),
        ("method", model.method * (model.method != DEFAULT_METHOD)),
        ("strata", listing(f"{axis.name} ({axis.size})" for axis in model.strata)),
        *((key, listing(map(_title, group), 30)) for key, group in groups.items()),
        ("data", one_line(model.data.file or "")),
    ]
    return columns([row for row in rows if row[1]])


def _reproduction(model: CheckedModel, inputs: Inputs | None, overruled: dict[str, Any]) -> list[str]:
    try:
        infection = find_infection(model, **overruled)
    except ModelError as error:  # a DataError is the caller's wrong choice, and is raised
        return _reason(error)
    rows = [
        ("infected", listing(infection.infected, 30)),
        ("new infections", listing(infection.new_infections, 30)),
        ("susceptible", listing(infection.susceptible, 30) or "none"),
    ]
    classes = _classes(model, infection)
    notes: list[str] = []
    try:
        if inputs:
            rows += _numbers(inputs, infection, notes.append)
        else:
            rows.append(("R0", "needs a value for every parameter and covariate"))
            reproduction.tell_doubts(model, infection, notes.append)
    except CompartcError as error:
        return [*columns(rows), *_reason(error)]
    with suppress(ModelError):  # it has no short formula
        rows.append(("formula for R0", _formula(model, inputs, infection)))
    return [*columns(rows + classes), *(line for note in notes for line in _reason(f"Note: {note}."))]


def _reason(error: CompartcError | str) -> list[str]:
    reason, *place = str(error).split("\n")
    return [f"  {line}" for line in (*textwrap.wrap(reason, 106), *place)]


def _classes(model: CheckedModel, infection: Infection) -> list[tuple[str, str]]:
    """What becomes of the compartments that are neither infected nor susceptible."""
    alike: dict[tuple[tuple[str, ...], str], list[str]] = {}
    for name, reason in infection.reasons.items():
        alike.setdefault((infection.homes[name], reason), []).append(name)
    rows = [
        ("" if row else "emptied for R0", f"{listing(names)} into {listing(homes)} ({reason})")
        for row, ((homes, reason), names) in enumerate(alike.items())
    ]
    placed = {*infection.infected, *infection.susceptible, *infection.homes}
    left = [name for name in (*model.compartment, *(v.name for v in model.ordinary_variables)) if name not in placed]
    return rows + [("left as at the start", listing(left, 30))] * bool(left)


def _numbers(inputs: Inputs, infection: Infection, tell: reproduction.Tell) -> list[tuple[str, str]]:
    system, free = reproduction.invasion(inputs, infection, tell), wholly_susceptible(inputs, infection)
    growth, unit = growth_at(free, system, infection)[0], one_line(inputs.model.time.clock.unit or "").removesuffix("s")
    pace = f"{growth:.4g} per {unit or 'unit of time'}"
    if 1e-12 < abs(growth) < math.inf:
        pace += (
            f"; cases {'double' if growth > 0 else 'halve'} in {math.log(2) / abs(growth):.3g}"
            + f" {unit}s" * bool(unit)
        )
    held = held_values(inputs)
    return [
        *[("random quantities", f"held at {held}")] * bool(held),
        ("R0", f"{reproduction_numbers(system)[0]:.4g}, if everyone were susceptible: {_state(free, infection)}"),
        ("growth rate", pace),
        ("effective R", f"{reproduction.initial_number(inputs, infection)[0]:.4g}, in the initial state"),
        *(("in the long run", text) for text in _long_run(free, infection)),
    ]


def _state(points: Evaluator, infection: Infection) -> str:
    """The compartments that have members, each summed over its strata."""
    sizes = {name: points[name][0].sum() for name in points.model.compartment if name not in infection.infected}
    least = 1e-9 * sum(sizes.values())
    return listing((f"{name} = {size:.7g}" for name, size in sizes.items() if size > least), 6) or "nobody"


def _long_run(free: Evaluator, infection: Infection) -> list[str]:
    later = long_run(free, infection)
    if not later.moves[0]:
        return []
    if later.not_sought:
        return [f"that state is no equilibrium, and one is not sought {later.not_sought}"]
    if not later.settles[0]:
        return ["no infection-free equilibrium was found: the population may grow, die out or cycle"]
    number = reproduction.number_at(later.points, infection)[0]
    return [f"{number:.4g}, at the infection-free equilibrium: {_state(later.points, infection)}"]


def _formula(model: CheckedModel, inputs: Inputs | None, infection: Infection) -> str:
    formula = r0_formula(model, infection)
    text = str(formula).replace("**", "^").replace("*", " * ").replace("/", " / ")
    names = {symbol.name.partition("[")[0] for symbol in formula.free_symbols}
    sizes = [name for name in model.compartment if name in names]
    if inputs and sizes and not any(model.compartment[name].strata for name in sizes):
        free = wholly_susceptible(inputs, infection)
        return f"{text}, with everyone in {listing(f'{name} = {free[name][0]:.10g}' for name in sizes)}"
    return f"{text}, with everyone in {listing(sizes)}" if sizes else text
