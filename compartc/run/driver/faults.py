"""What C reports, told in the model's own words."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.codegen.layout import Store
from compartc.common.errors import SimulationError, listing, quote, warn
from compartc.common.source import Span
from compartc.ir.distributions import DELAYS, OBSERVATION_OPTIONS, PROBABILITY
from compartc.ir.domains import Entries, reads
from compartc.ir.expressions import Builtin, Expr, walk
from compartc.ir.model import (
    Action,
    Compartment,
    Definition,
    Draw,
    Effect,
    Event,
    Lag,
    Role,
    Transition,
    expressions_of,
)
from compartc.native.library import Struct
from compartc.run.advice.stays import binomial_advice
from compartc.run.plan.plan import Plan

_SHOWN_VALUES = 14
NO_MEMORY = "there is not enough memory for this model; use fewer threads, or fewer strata"


class HistoryFull(Exception):
    """The run must start again with more room."""


class Outcome(Struct):
    def __init__(self, plan: Plan) -> None:
        sizes = plan.program.layout.sizes
        self.rows = np.empty(sizes[Store.OWN] + sizes[Store.SHARED])
        super().__init__("cc_outcome", rows=self.rows)


def raise_first_fault(plan: Plan, outcomes: list[Outcome], particles: int, noun: str) -> int:
    """Returns the number of cut-backs, if there is no fault."""
    if any(outcome.c.fault == plan.program.library.CC_HISTORY_FULL for outcome in outcomes):
        raise HistoryFull
    if faulty := [outcome for outcome in outcomes if outcome.c.fault]:
        first = min(faulty, key=lambda outcome: outcome.c.particle)
        raise SimulationError(_Fault(plan, first, particles, noun).tell())
    return sum(outcome.c.cutbacks for outcome in outcomes)


def warn_of_cutbacks(plan: Plan, count: int) -> None:
    if count:
        advice = "" if not plan.settings.method.euler else " If that is often, use a shorter dt."
        if plan.settings.method.name == "sde":
            advice = " Under sde this happens wherever a compartment is nearly empty, and biases its flows upwards."
        times = "once" if count == 1 else f"{count:,} times"
        warn(
            "flows or events would have taken more than a compartment held, and were cut back in proportion, "
            f"{times}.{advice}"
        )


@dataclass
class _Fault:
    plan: Plan
    outcome: Outcome
    particles: int
    noun: str

    def __post_init__(self) -> None:
        self.layout, self.c = self.plan.program.layout, self.outcome.c
        self.set = self.c.particle // (self.particles // self.plan.sets.count)

    def tell(self) -> str:
        library = self.plan.program.library
        if self.c.fault == library.CC_NO_MEMORY:
            return NO_MEMORY
        tellers = {
            library.CC_BAD_RATE: self.bad_rate,
            library.CC_STEP_TOO_LONG: self.step_too_long,
            library.CC_BAD_INITIAL: self.bad_initial,
            library.CC_BAD_ARGUMENT: self.bad_argument,
            library.CC_INFINITE_DENSITY: self.infinite_density,
            library.CC_EXPLOSION: self.explosion,
            library.CC_BAD_AMOUNT: self.bad_amount,
            library.CC_SET_TWICE: self.set_twice,
            library.CC_TOO_MANY_EVENTS: self.too_many_events,
            library.CC_BAD_DELAY: self.bad_delay,
            library.CC_STAY_TOO_SHORT: self.stay_too_short,
            library.CC_SOLVER_STALLED: self.solver_stalled,
        }
        return tellers[self.c.fault]()

    def message(
        self, what: str, span: Span, hint: str, parts: Iterable[Expr] = (), entry: Entries | None = None
    ) -> str:
        where = f"at time {self.layout.model.time.clock.show(self.c.time)}"
        where += f", in {self.noun} {self.c.particle + 1}" * (self.particles > 1)
        where += f" (parameter set {self.set + 1})" * (self.plan.sets.count > 1)
        values = self.values(parts, entry) if entry else []
        return f"{what} {where}\n{span.show(hint)}" + (f"\nwith {listing(values, _SHOWN_VALUES)}" if values else "")

    def values(self, parts: Iterable[Expr], entry: Entries) -> list[str]:
        """What went into some expressions, followed through the definitions that they use."""
        model, found = self.layout.written, {}
        pending = [(part, entry) for part in parts]
        for part, at in pending:
            if Builtin("dt") in walk(part):
                found["dt"] = self.outcome.rows[self.layout.sizes[Store.OWN] + 1]
            for reference, entries in reads(part, at):
                owner, slot = model.declarations[reference.name], self.layout.slots[reference.name]
                for offset in entries.flat(reference.indices, owner.domain.axes)[:_SHOWN_VALUES].tolist():
                    name = owner.domain.entry_name(owner.span.text if isinstance(owner, Lag) else owner.name, offset)
                    if name in found or len(found) > 200 or owner.role is Role.STAGES:
                        continue
                    if slot.store is Store.MATRIX:
                        found[name] = self.plan.sets.values[owner.name].flat[offset]
                    else:
                        found[name] = self.outcome.rows[
                            slot.first + offset + (slot.store is Store.SHARED) * self.layout.sizes[Store.OWN]
                        ]
                    if isinstance(owner, Definition):
                        pending.append((owner.value, owner.domain.entries.take(owner.domain.offsets == offset)))
        # With many values, the odd ones must not be those cut off.
        ordered = sorted(found.items(), key=lambda item: len(found) > _SHOWN_VALUES and 0 <= item[1] < np.inf)
        return [f"{name} = {_number(value)}" for name, value in ordered]

    def at_row(self, row: int) -> tuple[Any, str, Entries]:
        """The declaration that a row belongs to, the entry's name, and its positions."""
        name, slot = next(
            (n, s) for n, s in self.layout.slots.items() if s.store is Store.OWN and s.first <= row < s.first + s.size
        )
        owner, offset = self.layout.written.declarations[self.layout.written_name(name)], row - slot.first
        entry = owner.domain.entries.take(owner.domain.offsets == offset)
        if isinstance(owner, Compartment) and owner.stages > 1:
            whole = self.layout.written.declarations[owner.whole_name]
            return owner, whole.domain.entry_name(whole.name, offset // owner.stages), entry
        return owner, owner.domain.entry_name(name, offset), entry

    def transition(self, number: int) -> tuple[Transition, str, Entries]:
        transition, entry = _locate(self.layout.first_transition, number)
        flow = transition.flow
        offset = int(entry.flat(flow.domain.indices, flow.domain.axes)[0])
        return transition, quote(flow.domain.entry_name(flow.name, offset)), entry

    def effect(self, number: int) -> tuple[Event, Effect, str, Entries]:
        event, first = next(
            (e, f) for e, f in reversed(self.layout.first_effect.items()) if f <= number and e.domain.count
        )
        which, picked = divmod(number - first, event.domain.count)
        name = event.domain.entry_name(event.name, event.domain.offsets[picked])
        return event, event.effects[which], quote(name), event.domain.entries.take(np.array([picked]))

    def bad_rate(self) -> str:
        transition, name, entry = self.transition(self.c.index)
        flow, value = transition.flow, self.c.value
        state = (
            f"negative ({_number(value / flow.stages)})"
            if value < 0
            else "NaN, not a number,"
            if np.isnan(value)
            else "infinite"
        )
        hint = (
            "a rate cannot be negative; max(0, ...) cuts it off"
            if value < 0
            else "look for 0/0, a division by 0, or a log or root of a negative number"
        )
        return self.message(f"the rate of the flow {name} is {state}", flow.rate_span, hint, [flow.rate], entry)

    def step_too_long(self) -> str:
        owner, name, _ = self.at_row(self.c.index)
        rate, step = self.c.value, self.c.step
        model = self.layout.written
        exits = list(
            dict.fromkeys(t.flow for t in model.transitions if any(x.place.name == owner.name for x in t.takes))
        )
        what = (
            f"under euler_binomial the chance of leaving {quote(name)} (by {listing(flow.name for flow in exits)}) "
            f"exceeds 1: the rate {rate:.6g} times the step {step:.6g} is {rate * step:.6g}"
        )
        first = self.c.index - (self.c.index - self.layout.slots[owner.name].first) % owner.stages
        size = self.outcome.rows[first : first + owner.stages].sum()
        return self.message(what, owner.span, binomial_advice(model, exits, rate, size))

    def _count_hint(self) -> tuple[str, str]:
        return count_complaint(self.c.value, self.plan.settings.method.name)

    def bad_initial(self) -> str:
        owner, name, entry = self.at_row(self.c.index)
        complaint, hint = self._count_hint()
        parts = owner.initial.arguments if isinstance(owner.initial, Draw) else [owner.initial]
        return self.message(
            f"the initial value of {quote(name)} is {_number(self.c.value)}, {complaint},",
            owner.span,
            hint,
            parts,
            entry,
        )

    def bad_argument(self) -> str:
        owner, name, entry = self.at_row(self.c.index)
        is_later = self.c.time > self.plan.program.model.time.start
        draw = getattr(owner, "draw", None) or (is_later and getattr(owner, "redraw", None)) or owner.initial
        if self.c.detail < 3:
            (argument, needs) = list(draw.distribution.arguments.items())[self.c.detail]
            part = draw.arguments[self.c.detail]
        else:
            argument, needs = list(OBSERVATION_OPTIONS.items())[self.c.detail - 3]
            part = getattr(owner, argument)
        what = f"the {argument} of {draw.distribution.name} in {quote(name)} is {_number(self.c.value)}"
        return self.message(
            what, owner.span, f"{argument} must be {needs}" + " and at least low" * (argument == "high"), [part], entry
        )

    def infinite_density(self) -> str:
        owner, name, entry = self.at_row(self.c.index)
        if self.c.detail:
            what = f"the probability of the censored value of {quote(name)} would take too long to add up"
            return self.message(what, owner.span, "its arguments are too extreme", owner.draw.arguments, entry)
        what = f"the density of {quote(name)} at the observed value {_number(self.c.value)} is not finite"
        return self.message(
            what, owner.span, "give it a spread above 0, or use a distribution of counts", owner.draw.arguments, entry
        )

    def explosion(self) -> str:
        hint = "the model explodes: check its rates, or shorten dt or the run"
        if self.c.index >= self.layout.states:
            transition, name, entry = self.transition(self.c.index - self.layout.counts.first)
            what = f"the flow {name} grows past what can be counted ({self.c.value:.3g} events in one step)"
            return self.message(what, transition.flow.rate_span, hint, [transition.flow.rate], entry)
        owner, name, entry = self.at_row(self.c.index)
        if np.isnan(self.c.value):
            hint = "it overflowed, or its change was not a number"
        parts = [part for key in ("next", "derivative", "integrand") if (part := getattr(owner, key, None))][:1]
        if self.layout.model.discrete_part:
            hint = hint.replace(", or shorten dt or the run", "")
        return self.message(f"{quote(name)} has become {_number(self.c.value)}", owner.span, hint, parts, entry)

    def bad_amount(self) -> str:
        event, effect, name, entry = self.effect(self.c.index)
        complaint, hint = (
            ("which is no fraction", "it must be between 0 and 1")
            if effect.action is Action.FRACTION
            else self._count_hint()
        )
        amount = (
            f"value for {effect.target.name}" if effect.action is Action.SET and effect.target else effect.action.value
        )
        what = f"the {amount} of the event {name} is {_number(self.c.value)}, {complaint},"
        return self.message(what, event.span, hint, [effect.amount], entry)

    def bad_delay(self) -> str:
        owner, name, entry = self.at_row(self.c.index)
        value, parts = _number(self.c.value), owner.delay_arguments
        if self.c.detail < 0:
            what = f"the shares of the delay of {quote(name)} add up to {value}, which is more than 1,"
            return self.message(what, owner.span, "they are not normalised; divide them by their sum", parts, entry)
        argument, needs = f"share at {self.c.detail}", PROBABILITY
        if isinstance(owner.delay, Draw):
            argument, needs = list(DELAYS[owner.delay.distribution.name].items())[self.c.detail]
        what = f"the {argument} of the delay of {quote(name)} is {value}"
        return self.message(what, owner.span, f"it must be {needs}", [parts[self.c.detail]], entry)

    def set_twice(self) -> str:
        (event, effect, name, _) = self.effect(self.c.index)
        (other, _, other_name, _) = self.effect(self.c.detail)
        what = f"the events {other_name} and {name} both set {quote(effect.target and effect.target.name)}"
        return (
            self.message(what, event.span, "give them different times, or join them")
            + f"\n{other.span.show('the other is here')}"
        )

    def too_many_events(self) -> str:
        transition, name, entry = self.transition(self.c.index)
        what = (
            f"gillespie would need more than the limit of {self.plan.settings.max_events:.3g} events: "
            f"the flow {name} has reached {self.c.value:.3g} events per unit of time"
        )
        hint = "if the population does not explode, use an Euler method, or raise max_events"
        return self.message(
            what, transition.flow.rate_span, hint, [transition.flow.rate, *(t.place for t in transition.takes)], entry
        )

    def stay_too_short(self) -> str:
        transition, name, entry = self.transition(self.c.index)
        what = f"the stay before {name} is {self.c.value:g}, so its members come round too often within one step"
        hint = "stays that form a circle must take some time; lengthen one, or use a shorter dt"
        return self.message(
            what, transition.flow.rate_span, hint, [transition.delay] if transition.delay else [], entry
        )

    def solver_stalled(self) -> str:
        owner, name, entry = self.at_row(self.c.index)
        cause = "grows without bound or is not a number" if self.c.detail else "needs more steps than the limit"
        hint = (
            "check the rates"
            if self.c.detail
            else "the equations swing or switch too fast: loosen rtol and atol, or use euler_ode"
        )
        parts = list(expressions_of(owner))[-1:] if hasattr(owner, "derivative") else []
        return self.message(
            f"ode cannot go on: {quote(name)}, now {_number(self.c.value)}, {cause}", owner.span, hint, parts, entry
        )


def _locate(firsts: dict[Any, int], number: int) -> tuple[Any, Entries]:
    owner, first = next((o, f) for o, f in reversed(firsts.items()) if f <= number and o.domain.count)
    return owner, owner.domain.entries.take(np.array([number - first]))


def count_complaint(value: float, method: str) -> tuple[str, str]:
    """What is wrong with a number of individuals, and a hint."""
    if not np.isfinite(value):
        return "which is not a finite number", "check the arithmetic"
    if value < 0:
        return "which is negative", "a number of individuals cannot be below 0"
    if value > 2**53:
        return "which is too large to count exactly", "above 9e15, use sde, euler_ode or ode"
    return "which is not a whole number", f"{method} counts individuals: write round(...), or use sde, euler_ode or ode"


def _number(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:.10g}"
