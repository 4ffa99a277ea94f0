"""Compartments, variables, random quantities, definitions, noise and accumulators."""

import math
from collections.abc import Iterable, Mapping

from compartc.check import layout
from compartc.check.files import word
from compartc.check.names import Context, Entry
from compartc.check.other_forms import argument_hint
from compartc.check.scope import Reported, Scope
from compartc.common import limits
from compartc.common.errors import quote, suggest
from compartc.common.source import Problem
from compartc.ir.distributions import DELAYS, DISTRIBUTIONS, NOISES, RANDOM, Distribution
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import DT, ZERO, Apply, Expr, Kind, Ref, Sum, apply, free_indices, is_static
from compartc.ir.model import Accumulator, Compartment, Definition, Draw, Noise, Random, Variable
from compartc.syntax import outline
from compartc.syntax.outline import Value
from compartc.syntax.parser import Node, parse

_R_NAMES = {prefix + d.c_name.removesuffix("_mu"): d.name for d in DISTRIBUTIONS.values() for prefix in ("", "r", "d")}


def _keys(entry: Entry, section: str, main: str, context: Context) -> dict[str, Value]:
    """An entry's keys, where a bare value stands for the main one."""
    if not isinstance(entry.value, outline.Mapping):
        return {main: entry.value}
    keys = layout.read_keys(entry.value, layout.KEYS[section], "", context.report)
    layout.require(keys, main, entry.span, f"{{{main}: ...}}")
    return keys


def read_draw(
    node: Node, scope: Scope, known: Mapping[str, Distribution], what: str, options: Iterable[str] = ()
) -> tuple[Draw, dict[str, Expr]]:
    if node.kind != "call":
        example = next(iter(known.values()))
        hint = f"write it like {example.name}({next(iter(example.arguments))} = ...)"
        raise Problem(node.span, f"expected a {what}", hint)
    if node.text not in known:
        raise Problem(
            node.span, f"unknown {what} {quote(node.text)}", suggest(_R_NAMES.get(node.text, node.text), known)
        )
    distribution = known[node.text]
    form = f"write {distribution.name}({', '.join(f'{name} = ...' for name in distribution.arguments)})"
    allowed, given, sound = [*distribution.arguments, *options], {}, True
    for argument in node.children:
        if argument.kind != "keyword":
            raise Problem(argument.span, "a distribution's arguments must be named", form)
        if argument.text not in allowed:
            hint = argument_hint(node, argument, allowed)
            raise Problem(argument.span, f"{distribution.name} has no argument {quote(argument.text)} here", hint)
        if argument.text in given:
            raise Problem(argument.span, f"the argument {quote(argument.text)} comes twice", form)
        if argument.text == "zero_inflation" and not distribution.discrete:
            raise Problem(argument.span, "only a discrete distribution takes zero_inflation", "remove it")
        try:
            given[argument.text] = scope.expression(argument.children[0])
        except Reported:
            sound = False
    if not sound:
        raise Reported
    if absent := [name for name in distribution.arguments if name not in given]:
        raise Problem(node.span, f"{distribution.name} needs the argument {quote(absent[0])}", form)
    return Draw(distribution, tuple(given[name] for name in distribution.arguments)), given


def _initial(value: Value, scope: Scope) -> Expr | Draw:
    if isinstance(value, outline.Items):
        hint = "declare the list as a parameter, such as S0[age], and write S[a in age]: S0[a]"
        raise Problem(value.span, "an initial value cannot be a list", hint)
    node = parse(layout.as_text(value, "round(eta * N)"), "expression")
    if node.kind == "call" and node.text != "lag" and (node.text in DISTRIBUTIONS or node.all("keyword")):
        return read_draw(node, scope, DISTRIBUTIONS, "distribution")[0]
    return scope.expression(node)


def check_compartment(entry: Entry, context: Context) -> Compartment:
    scope, domain, _ = Scope(context).enter(entry)
    keys = _keys(entry, "compartments", "initial", context)
    stages = word(keys, "stages") or "first"
    if stages not in ("first", "even"):
        hint = "write 'even' to spread them; the number of stages belongs to the exit, as in 'at rate r in 3 stages'"
        raise Problem(keys["stages"].span, "'stages' says where the initial members are: 'first' or 'even'", hint)
    return Compartment(entry.name, domain, entry.span, _initial(keys["initial"], scope), spread=stages == "even")


def check_variable(entry: Entry, context: Context) -> Variable:
    scope, domain, _ = Scope(context).enter(entry)
    example = "{initial: 0, derivative: -X}, or {initial: 1, next: r * X} for a map"
    keys = layout.read_keys(entry.value, layout.KEYS["variables"], example, context.report)
    if "next" in keys and "derivative" in keys:
        raise Problem(keys["next"].span, "a variable has both a derivative and a next value", "keep one")
    change = keys.get("next") or layout.require(keys, "derivative", entry.span, example)
    initial, value = _initial(layout.require(keys, "initial", entry.span, example), scope), scope.read(change)
    if "next" not in keys:
        return Variable(entry.name, domain, entry.span, initial, value)
    slope = apply("/", apply("-", value, Ref(Kind.VARIABLE, entry.name, domain.indices)), DT)
    return Variable(entry.name, domain, entry.span, initial, slope, value)


def check_random(entry: Entry, context: Context) -> Random:
    scope, domain, _ = Scope(context).enter(entry)
    keys = _keys(entry, "random", "initial", context)

    def draw(key: str) -> Draw:
        node = parse(layout.as_text(keys[key], '"normal(mean = 0, sd = sigma)"'), "expression")
        if node.kind == "call" and node.text in DISTRIBUTIONS.keys() - RANDOM.keys():
            hint = "draw counts as an initial value or under noise; " + suggest("", RANDOM)
            raise Problem(node.span, f"a random quantity is continuous, so it cannot be {node.text}", hint)
        return read_draw(node, scope, RANDOM, "distribution")[0]

    if "every" not in keys and "next" not in keys:
        return Random(entry.name, domain, entry.span, draw("initial"), ZERO)
    example = f'{{initial: ..., every: 7, next: "normal(mean = {entry.name}, sd = sigma)"}}'
    every = Scope(context).positive(layout.require(keys, "every", entry.span, example), "'every'")
    layout.require(keys, "next", entry.span, example)
    return Random(entry.name, domain, entry.span, draw("initial"), ZERO, every=every, redraw=draw("next"))


def check_definition(entry: Entry, context: Context) -> Definition:
    scope, domain, _ = Scope(context).enter(entry)
    return Definition(entry.name, domain, entry.span, scope.read(entry.value))


def check_noise(entry: Entry, context: Context) -> Noise:
    scope, domain, _ = Scope(context).enter(entry)
    if domain.guard:
        raise Problem(entry.span, "noise takes no guard", "put the guard where the noise is used")
    node = parse(layout.as_text(entry.value, "gamma_noise(sigma = 0.1)"), "expression")
    return Noise(entry.name, domain, entry.span, read_draw(node, scope, NOISES | DISTRIBUTIONS, "kind of noise")[0])


def check_accumulator(entry: Entry, context: Context) -> Accumulator:
    scope, domain, _ = Scope(context).enter(entry)
    keys = {"count": entry.value}
    if isinstance(entry.value, outline.Mapping):
        keys = layout.read_keys(entry.value, layout.KEYS["accumulators"], "", context.report)
    every = Scope(context).positive(keys["reset_every"], "reset_every") if "reset_every" in keys else None
    delay = _reporting_delay(keys["delay"], scope) if "delay" in keys else None
    if "integral" in keys:
        if "count" in keys:
            raise Problem(keys["integral"].span, "an accumulator has both a count and an integral", "use one for each")
        return Accumulator(entry.name, domain, entry.span, ZERO, every, scope.read(keys["integral"]), delay)
    written = layout.require(keys, "count", entry.span, "{count: infection}, or {integral: I}")
    count = Scope(context, scope.indices, counts_flows=True).read(written)
    if not _is_linear(count):
        hint = "add or subtract flows, or multiply one by a number; do the rest under definitions"
        raise Problem(written.span, "an accumulator must be a count of flows", hint)
    return Accumulator(entry.name, domain, entry.span, count, every, None, delay)


def _reporting_delay(value: Value, scope: Scope) -> tuple[Expr, ...] | Draw:
    forms = 'write shares such as [0.2, 0.5, 0.3], or "gamma(shape = 2, scale = 3)"'
    if isinstance(value, outline.Items):
        if not 0 < len(value.items) <= limits.DELAY_SHARES:
            raise Problem(value.span, f"a delay has from 1 to {limits.DELAY_SHARES:,} shares", forms)
        return tuple(map(scope.read, value.items))
    node = parse(layout.as_text(value, "[0.2, 0.5, 0.3]"), "expression")
    if node.kind != "call" or not node.all("keyword"):
        raise Problem(node.span, "a delay is a list of shares or a distribution", f"{forms}; [0, 0, 1] is a delay of 2")
    if node.text in DISTRIBUTIONS and node.text not in DELAYS:
        reason = "is a distribution of counts" if DISTRIBUTIONS[node.text].discrete else "can be negative"
        raise Problem(
            node.span, f"{node.text} {reason}, so it cannot be a delay", f"use {' or '.join(DELAYS)}, or shares"
        )
    return read_draw(node, scope, {name: DISTRIBUTIONS[name] for name in DELAYS}, "distribution of delays")[0]


def _is_factor(expression: Expr) -> bool:
    return is_static(expression) and not free_indices(expression) and math.isfinite(evaluate(expression))


def _is_linear(count: Expr) -> bool:
    match count:
        case Ref():
            return True
        case Sum(body=body):
            return _is_linear(body)
        case Apply("+" | "-" | "neg", parts):
            return all(map(_is_linear, parts))
        case Apply("*", (a, b)):
            return (_is_factor(a) and _is_linear(b)) or (_is_factor(b) and _is_linear(a))
        case Apply("if", (condition, *branches)) if is_static(condition):
            return all(_is_linear(b) or (_is_factor(b) and evaluate(b) == 0) for b in branches)
    return False
