"""Events, resets and jumps of covariates: a step from one output to the next, by way of each stop."""

import math

from compartc.export.code import note, number
from compartc.export.flows import write_step
from compartc.export.inputs import Inputs
from compartc.export.snippet import Snippet
from compartc.ir.expressions import ZERO, Expr, Kind, Ref, free_indices, is_static, references, rewrite
from compartc.ir.model import Accumulator, Action, Effect, Event
from compartc.run.plan.schedule import STEP_SLACK


def rprocess(inputs: Inputs) -> str:
    """For pomp's `onestep` where the snippet keeps its own time, and else for its `euler` or `discrete_time`."""
    code = Snippet(inputs)
    if not inputs.keeps_own_time:
        write_step(code)
        return code.text
    model = inputs.model
    end, stop, last, steps, n = map(inputs.names.own, ("end", "stop", "last", "steps", "step"))
    code.provide(*inputs.names.states)
    code.need(*(part for event in model.events for part in event.timing))
    code.line(f"const double {end} = t + dt;")
    _zero_after_output(code)
    with code.block(f"while (t < {end} - TIME_SLACK)"):
        code.line(f"double {last} = t, {stop} = {end};")
        _find_stop(code, stop)
        if model.accumulators:
            _rearm(code, "a reset may have made a condition false")
        count = f"({stop} - {last}) / {inputs.dt!r}"
        count = f"nearbyint({count})" if model.discrete_part else f"ceil({count} / (1 + {STEP_SLACK}))"
        code.line(f"const double {steps} = {count};")
        code.line(f"dt = ({stop} - {last}) / {steps};")
        with code.block(f"for (int {n} = 1; {n} <= {steps}; {n}++)"):
            with code.moment():
                write_step(code)
            code.line(f"t = {n} < {steps} ? {last} + {n} * dt : {stop};")
            if any(event.when for event in model.events):
                write_events(code)
        if not any(event.when for event in model.events):
            write_events(code)
    return code.text


def _counted_events(accumulator: Accumulator) -> set[str]:
    return {reference.name for reference in references(accumulator.count) if reference.kind is Kind.EVENT}


def counting_at_start(inputs: Inputs) -> list[Accumulator]:
    """Those that an event at the start may fill. pomp would zero them before the first output."""
    early = {event.name for event in inputs.model.events if may_happen_at_start(inputs, event)}
    return [a for a in inputs.model.accumulators if not a.reset_every and _counted_events(a) & early]


def _zero_after_output(code: Snippet) -> None:
    if accumulators := counting_at_start(code.inputs):
        start = code.model.time.start
        has_output = code.inputs.data.times[0] <= start + code.inputs.slack
        code.line(note("what an event moves at the start belongs to the first output"))
        with code.block("if (dt > TIME_SLACK)" if has_output else f"if (t > {number(start)} + TIME_SLACK)"):
            for accumulator in accumulators:
                code.fill(accumulator, "0")


def _find_stop(code: Snippet, stop: str) -> None:
    """Also zeroes the accumulators whose reset is due, which comes after any output at that time."""
    for covariate in code.model.covariates:
        if covariate.stepped and (spline := code.inputs.knots(covariate).spline):
            first = spline.start + spline.spacing * math.floor((code.model.time.start - spline.start) / spline.spacing)
            code.line(f"{stop} = stop_at_repeat(t, {stop}, {number(first)}, {number(spline.spacing)}, R_PosInf);")
        elif covariate.stepped:
            code.line(f"{stop} = stop_at_jump(t, {stop}, {code.knots_of(covariate)});")
    for event in code.model.events:
        domain = event.domain
        # Entries that share their times need no loop.
        shared = all(is_static(part) and not free_indices(part) for part in event.timing) and domain.count
        for at in event.at:
            with code.loops(() if shared else domain.indices, None if shared else domain.guard):
                function = "stop_at_repeat" if event.every else "stop_at"
                code.line(f"{stop} = {function}(t, {stop}, {_timing(code, event, at)});")
    for accumulator in code.model.accumulators:
        if accumulator.reset_every:
            first = code.model.time.start + accumulator.reset_every
            timing = f"{number(first)}, {number(accumulator.reset_every)}, R_PosInf"
            code.line(f"{stop} = stop_at_repeat(t, {stop}, {timing});")
            with code.block(f"if (is_repeat(t, {timing}))"):
                code.fill(accumulator, "0")


def _timing(code: Snippet, event: Event, at: Expr) -> str:
    if not event.every:
        return code.value(at)
    until = code.value(event.until) if event.until else "R_PosInf"
    return f"{code.value(at)}, {code.value(event.every)}, {until}"


def may_happen_at_start(inputs: Inputs, event: Event) -> bool:
    start, entries = inputs.model.time.start + inputs.slack, event.domain.entries
    return bool(event.when) or any(not is_static(at) or (entries.values(at) <= start).any() for at in event.at)


def write_events(code: Snippet) -> None:
    """Lists what is due, from the state before any of it, and then applies it all."""
    events = code.model.events
    if not events:
        return
    effects, due = code.names.own("effects"), code.names.own("due")
    conditions = {event: event.when for event in events if event.when}
    counted = [e for e in events if any(e.name in _counted_events(a) for a in code.model.accumulators)]
    with code.moment():
        code.need(*conditions.values(), *(part for event in events for part in event.timing))
        code.need(*(effect.amount for event in events for effect in event.effects))
        most = sum(event.domain.count * len(event.effects) for event in events)
        code.line(f"event_effect {effects}[{max(most, 1)}];\nint {due} = 0;")
        for event in counted:
            code.declare(code.count_of(event.name), event.domain.shape)
        for event in events:
            code.line(note(event.name))
            with code.each(event):
                if event.when:
                    holds = code.names.own(f"{event.name}_now")
                    code.line(f"int {holds} = ({code.value(event.when)}) != 0;")
                    test = f"{holds} && !{code.entry(event)}"
                else:
                    function = "is_repeat" if event.every else "is_at"
                    test = " || ".join(f"{function}(t, {_timing(code, event, at)})" for at in event.at)
                with code.block(f"if ({test or 0})"):
                    if event in counted:  # for now, the place of its move in the list, from 1
                        code.line(f"{code.entry(event, code.count_of(event.name))} = {due} + 1;")
                    for effect in event.effects:
                        code.line(f"{effects}[{due}++] = {_effect(code, effect)};")
                if event.when:
                    code.line(f"{code.entry(event)} = {holds};")
        code.line(f"apply_effects({due}, {effects});")
        _count_moves(code, counted, effects)
    _rearm(code, "an event that has made its own condition false may fire again")


def _count_moves(code: Snippet, counted: list[Event], effects: str) -> None:
    for event in counted:
        with code.each(event):
            moved = code.entry(event, code.count_of(event.name))
            code.line(f"if ({moved}) {moved} = {effects}[(int) {moved} - 1].amount;")
    for accumulator in filter(_counted_events, code.model.accumulators):
        count = rewrite(accumulator.count, lambda p: ZERO if isinstance(p, Ref) and p.kind is Kind.FLOW else None)
        with code.each(accumulator):
            code.line(f"{code.entry(accumulator)} += {code.value(count)};")


def _rearm(code: Snippet, why: str) -> None:
    if conditions := {event: event.when for event in code.model.events if event.when}:
        code.line(note(why))
        with code.moment():
            code.need(*conditions.values())
            for event, condition in conditions.items():
                with code.each(event):
                    code.line(f"if (!({code.value(condition)})) {code.entry(event)} = 0;")


def _first_stage(code: Snippet, place: Ref | None) -> tuple[str, int]:
    """A pointer to it, and the number of stages."""
    if place is None:
        return "NULL", 1
    compartment = code.model.compartment.get(place.name)
    if compartment and compartment.stages > 1:
        return f"&{code.names.of(compartment)}{code.subscripts(place.indices)}[0]", compartment.stages
    return f"&{code.value(place)}", 1


def _effect(code: Snippet, effect: Effect) -> str:
    (source, stages), (target, target_stages) = (_first_stage(code, p) for p in (effect.source, effect.target))
    amount = code.value(effect.amount)
    if effect.action is Action.SET:
        is_count = effect.target and effect.target.kind is not Kind.VARIABLE
        return f"set_value({f'whole_count({amount})' if is_count else amount}, {target}, {target_stages})"
    keeps_stage = bool(effect.source and effect.target and effect.source.name == effect.target.name)
    return f"move_{effect.action.value}({amount}, {source}, {target}, {stages}, {keeps_stage:d})"
