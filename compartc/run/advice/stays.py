"""The step beside the rates of leaving a compartment: the bias in the mean stay, and what dt would do."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from compartc.check.processes import factors
from compartc.common.arrays import Floats
from compartc.common.errors import quote, warn
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import DT, ONE, Apply, Expr, Ref, rewrite, walk
from compartc.ir.model import CheckedModel, Definition, Depends, Flow
from compartc.run.advice.weekday_steps import warn_of_weekday_steps
from compartc.run.plan.plan import Plan

ADVISED = 0.1  # exits per head in a step, which makes a stay 5% too long
_GROSS, _GROSS_IF_ALLOWED_FOR = 0.2, 1.0  # the second where some rate reads dt, so its author has the step in mind
_MOST_SETS = 8


def stay_bias(exits_per_step: float) -> float:
    """The share by which the mean stay is too long: it is h / (1 - exp(-r h)) in each stage, and not 1 / r."""
    return exits_per_step / -math.expm1(-exits_per_step) - 1 if exits_per_step > 0 else 0.0


def percent(share: float) -> str:
    return f"{share:.0%}" if share < 1e4 else f"{100 * share:.2g}%"


def usual_step(plan: Plan) -> float:
    """The mean step, which is below dt where stops are closer than that."""
    schedule = (plan.of_set(0) if plan.runs_by_set else plan).schedule
    steps = int(schedule.steps.sum())
    return float(schedule.times[-1] - schedule.times[0]) / steps if steps else 0.0


def step_advice(rate: float) -> str:
    return f"use a dt of {ADVISED / rate:.2g} or less, or the method ode or gillespie"


def is_per_step(model: CheckedModel, flow: Flow) -> bool:
    """Whether the rate reads dt, so that its author has allowed for the step."""
    used = (model.declarations.get(name) for name in model.names_used(flow.rate))
    return DT in walk(flow.rate, *(part.value for part in used if isinstance(part, Definition)))


def rate_per_head(flow: Flow) -> Expr | None:
    """For a flow with one source, where it is written per head or as a multiple of that source."""
    if flow.delay or len(flow.sources) != 1 or flow.sources[0].count != 1:
        return None
    source = flow.sources[0].place

    def is_source(part: Expr) -> bool:
        return isinstance(part, Ref) and (part.name, part.indices) == (source.name, source.indices)

    if flow.per_head:
        return flow.rate
    if any(map(is_source, factors(flow.rate))) and sum(map(is_source, walk(flow.rate))) == 1:
        return rewrite(flow.rate, lambda part: ONE if is_source(part) else None)
    return None


def binomial_advice(model: CheckedModel, exits: list[Flow], rate: float, size: float) -> str:
    """What to do where a compartment of `size`, left at `rate` per head, fails under euler_binomial."""
    if model.discrete_part:
        return "use euler_multinomial"
    totals = {flow: total for flow in exits if (total := _fixed_total(model, flow))}
    rates = [totals.get(flow) or rate_per_head(flow) or flow.rate for flow in exits]
    if totals:
        rate *= max(size, 1)  # the rate per head is highest for the last one
    digits = 10 ** (math.floor(math.log10(1 / rate)) - 2)
    advice = f"use euler_multinomial, or a dt of at most {math.floor(1 / rate / digits) * digits:.3g}"
    if totals:
        advice += f", since the total of {quote(next(iter(totals)).name)} falls on ever fewer"
    if model.depends(*rates) is not Depends.NOTHING:
        advice += "; the rate changes during a run, so a still shorter dt may be needed"
    return advice


def _fixed_total(model: CheckedModel, flow: Flow) -> Expr | None:
    """The flow's total, where that does not fall as its source empties."""
    sources = {term.place.name for term in flow.sources}
    total: Expr | None = None if flow.per_head else flow.rate
    match flow.rate:
        case Apply("/", (shared, Ref(name=name))) if flow.per_head and name in sources:
            total = shared
    return None if total is None or sources & model.names_used(total) else total


@dataclass(frozen=True)
class _Exits:
    """The exits whose rates only parameters decide. Others can only make the bias larger."""

    rates: dict[str, dict[Flow, Expr]]  # by compartment
    parameters: list[str]
    gross: float  # the bias from which a run warns


def _constant_exits(model: CheckedModel) -> _Exits:
    # Where nobody enters and there are no stages, the number left after each step is exact.
    entered = {term.place.name for flow in model.flows for term in flow.targets}
    rates: dict[str, dict[Flow, Expr]] = {}
    for flow in model.flows:
        rate = rate_per_head(flow)
        if rate and model.depends(rate) is Depends.NOTHING and flow.domain.count:
            source = flow.sources[0].place
            stays = any(term.place == source for term in flow.targets)
            if not stays and (source.name in entered or model.compartment[source.name].stages > 1):
                rates.setdefault(source.name, {})[flow] = rate
    used = model.names_used(*(rate for exits in rates.values() for rate in exits.values()))
    gross = _GROSS_IF_ALLOWED_FOR if any(is_per_step(model, flow) for flow in model.flows) else _GROSS
    return _Exits(rates, [parameter.name for parameter in model.parameters if parameter.name in used], gross)


def warn_of_long_step(plan: Plan) -> None:
    """Warns where constant rates alone make a mean stay grossly too long. The other methods have no such bias."""
    warn_of_weekday_steps(plan)
    if plan.settings.method.name != "euler_multinomial" or plan.program.model.discrete_part:
        return
    memo = plan.program.memo
    if "constant exits" not in memo:
        memo["constant exits"] = _constant_exits(plan.program.model)
    exits: _Exits = memo["constant exits"]
    values = [plan.sets.values[name] for name in exits.parameters]
    key = [value.tobytes() for value in values]
    last_key, fastest = memo.get("fastest exit", (None, None))
    if key != last_key:
        found = (_fastest(plan, exits, number) for number in _extreme_sets(values))
        fastest = max(filter(None, found), key=lambda exit_: exit_[0], default=None)
        memo["fastest exit"] = key, fastest
    if fastest is None or stay_bias(fastest[0] * plan.settings.dt) <= exits.gross:
        return
    rate, place, flow, number = fastest
    if (bias := stay_bias(rate * (step := usual_step(plan)))) > exits.gross:
        where = f" in parameter set {number + 1}" * (plan.sets.count > 1)
        warn(
            f"steps of {step:.4g} make the mean stay in {quote(place)} {percent(bias)} too long{where}\n"
            f"{flow.span.show(step_advice(rate))}"
        )


def _extreme_sets(values: list[Floats]) -> list[int]:
    """The sets in which some parameter is largest or smallest."""
    varied = [value.reshape(len(value), -1) for value in values if len(value) > 1]
    numbers = [int(number) for value in varied for number in (value.max(axis=1).argmax(), value.min(axis=1).argmin())]
    return list(dict.fromkeys(numbers))[:_MOST_SETS] or [0]


def _fastest(plan: Plan, exits: _Exits, number: int) -> tuple[float, str, Flow, int] | None:
    """The largest rate of leaving a stage in one set of parameters, with its place and its main flow."""
    model = plan.program.model

    @functools.cache
    def lookup(name: str) -> Floats:
        if isinstance(definition := model.declarations[name], Definition):
            whole = np.zeros(definition.domain.shape)
            whole.flat[definition.domain.offsets] = evaluate(
                definition.value, definition.domain.entries.positions, lookup
            )
            return whole
        return plan.sets.values[name][min(number, len(plan.sets.values[name]) - 1)]

    fastest = None
    for name, flows in exits.rates.items():
        domain, parts = model.declarations[name].domain, {}
        for flow, rate in flows.items():
            entries = flow.domain.entries
            values = evaluate(rate, entries.positions, lookup) * np.full(len(entries), flow.stages)
            parts[flow] = np.bincount(entries.flat(flow.sources[0].place.indices, domain.axes), values, domain.size)
        total = functools.reduce(np.add, parts.values())
        offset = int(total.argmax())
        if (fastest[0] if fastest else 0) < total[offset] < np.inf:  # the run itself tells of a rate that is no number
            main = max(parts, key=lambda flow: parts[flow][offset])
            fastest = float(total[offset]), domain.entry_name(name, offset), main, number
    return fastest
