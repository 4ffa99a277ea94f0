"""Turns an expression's syntax tree into the IR: resolves names, labels, indices and dates."""

from __future__ import annotations

import datetime
import functools
import math
from dataclasses import dataclass, field, replace

from compartc.check.delays import declare_lag
from compartc.check.layout import as_text
from compartc.check.lookalikes import COMPARISONS, check_dates, check_position, key_before
from compartc.check.names import BUILTINS, Context, Entry, article, check_name
from compartc.check.other_forms import FUNCTION_FORMS
from compartc.check.weekdays import check_week, check_weekday, is_weekday
from compartc.common import limits
from compartc.common.axes import Axis
from compartc.common.errors import quote, suggest
from compartc.common.source import Problem, Span
from compartc.ir.distributions import DISTRIBUTIONS, NOISES
from compartc.ir.domains import Domain
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import (
    ONE,
    ZERO,
    Apply,
    Builtin,
    Expr,
    Index,
    Kind,
    Number,
    Ref,
    Sum,
    all_of,
    apply,
    free_indices,
    is_static,
    is_truth,
    operands,
    walk,
)
from compartc.ir.operations import FUNCTIONS
from compartc.ir.weekdays import on_weekday
from compartc.syntax.outline import Value
from compartc.syntax.parser import Node, parse


class Reported(Exception):
    """Leaves an entry whose faults are already in the report."""


@dataclass(frozen=True)
class Scope:
    context: Context
    indices: dict[str, Index] = field(default_factory=dict)
    counts_flows: bool = False  # inside an accumulator, where names are those of flows
    picking: bool = False  # inside brackets or a guard, where a name that is also an index means the index
    observing: bool = False  # inside an observation, which may read others
    timing: str | None = None  # the key, such as "at", where the whole value is a time
    conditions: tuple[Expr, ...] = ()  # the static guards and branches around this place

    def read(self, value: Value) -> Expr:
        return self.expression(parse(as_text(value, "Beta * I / N"), "expression"))

    def expression(self, node: Node) -> Expr:
        """The IR of a whole expression. Every unknown name in it is reported, not only the first."""
        faults: list[Problem | None] = [*check_dates(node, self.context, self.timing)]
        result = self._part(node, faults)
        self.context.terms += sum(1 for _ in walk(result))
        if self.context.terms > limits.EXPRESSION_TERMS:
            message = f"the model's expressions have more terms than the limit of {limits.EXPRESSION_TERMS:,}"
            self.context.report.error(node.span, message, "use strata and sums for what repeats")
            self.context.report.raise_errors()
        for fault in filter(None, faults):
            self.context.report.add(fault)
        if faults:
            raise Reported
        return result

    def number(self, value: Value, *, infinite_ok: bool = False) -> float:
        """A value that holds numbers only."""
        text = as_text(value, "0.5")
        word = text.value.strip().lower().replace(".inf", "inf").replace("∞", "inf").replace("−", "-")
        if infinite_ok and word.removesuffix("inity") in ("inf", "+inf", "-inf"):
            return float(word)
        key = key_before(text.span)  # the only numbers that are keys are the times of a covariate
        result = float(
            evaluate(replace(self, timing=key if key in ("start", "end", "") else self.timing).constant(value))
        )
        if not math.isfinite(result):
            raise Problem(value.span, f"this comes to {result}", "it must be a finite number")
        return result

    def constant(self, value: Value) -> Expr:
        expression = self.read(value)
        if not is_static(expression):
            hint = "write numbers only; what follows from other names belongs under definitions"
            raise Problem(value.span, "this value must be a constant", hint)
        return expression

    def positive(self, value: Value, what: str) -> float:
        if (number := self.number(value)) <= 0:
            raise Problem(value.span, f"{what} must be above 0", f"it is {number:g}")
        return number

    def enter(self, entry: Entry, *, changing_guard_ok: bool = False) -> tuple[Scope, Domain, Expr | None]:
        """The scope and domain of a declaration, and the part of its guard that is only known in a run."""
        scope, indices = self, []
        for i, part in enumerate(p for p in entry.head.children if p.kind != "guard"):
            if part.kind == "binder":
                scope, index = scope._bind(part)
            else:
                index = Index.numbered(part.text, i, entry.axes[i])
            indices.append(index)
        guards = entry.head.all("guard")
        static, changing = _split_guard([replace(scope, picking=True).expression(g.children[0]) for g in guards])
        if changing and not changing_guard_ok:
            hint = "here a guard may use only indices, labels and numbers"
            raise Problem(guards[0].span, f"the guard of {article(entry.kind)} cannot change during a run", hint)
        return scope._under(static), Domain(tuple(indices), static), changing

    def _under(self, condition: Expr | None) -> Scope:
        return replace(self, conditions=(*self.conditions, condition)) if condition else self

    def _bind(self, binder: Node) -> tuple[Scope, Index]:
        name, axis = binder.children
        check_name(name.text, name.span)
        if name.text in self.indices:
            raise Problem(name.span, f"the index {quote(name.text)} is already in use", "give it another name")
        index = Index(name.text, self.context.axis(axis))
        return replace(self, indices=self.indices | {name.text: index}), index

    def _part(self, node: Node, faults: list[Problem | None]) -> Expr:
        try:
            match node.kind:
                case "number":
                    return _number(node)
                case "date":
                    return self._date(node)
                case "name" | "indexed":
                    return self._name(node)
                case "call":
                    return self._call(node, faults)
                case "comprehension":
                    return self._sum(node, faults)
                case "operation":
                    return self._operation(node, faults)
                case "string":
                    raise Problem(node.span, "text cannot be a number", 'a label goes in S["0-4"] or a == "0-4"')
            raise Problem(node.span, "only a distribution takes named arguments", "leave the name out")
        except Problem as problem:
            faults.append(problem)
        except Reported:
            faults.append(None)
        return ONE

    def _date(self, node: Node) -> Expr:
        if self.context.clock.origin is None:
            hint = "make the start a date, as in time: {unit: day, start: 2020-03-01, dt: 1}"
            raise Problem(node.span, "a date, in a model whose start is not a date", hint)
        return Number(self.context.clock.time_of(read_date(node)), node.text)

    def _name(self, node: Node) -> Expr:
        name, context = node.text, self.context
        name_span = Span(node.span.source, node.span.start, node.span.start + len(name))
        if name in self.indices or name in BUILTINS:
            if node.children:
                raise Problem(node.span, f"{quote(name)} has no strata", "remove the brackets")
            if name in self.indices and (other := context.values.get(name)) and not self.picking:
                message = f"{quote(name)} is both an index and {article(other.kind)} here"
                raise Problem(node.span, message, "give the index another name", also=other.span)
            return self.indices.get(name) or Builtin(name)
        entry = context.values.get(name) or context.processes.get(name)
        if entry is None:
            if name in context.broken:
                raise Reported
            known = (
                [e.name for e in context.of_kind(Kind.FLOW)] if self.counts_flows else [*context.values, *self.indices]
            )
            hint = suggest(name, known) if known else "declare it under parameters"
            if name in FUNCTIONS and not hint.startswith("did"):
                hint = f"declare it, or call the function, as in {name}(x)"
            raise Problem(name_span, f"unknown {'flow' if self.counts_flows else 'name'} {quote(name)}", hint)
        if self.counts_flows and entry.kind not in (Kind.FLOW, Kind.EVENT):
            hint = suggest("", [e.name for e in context.of_kind(Kind.FLOW)])
            hint += f"; to add it up over time, write {{integral: {name}}}"
            raise Problem(name_span, f"an accumulator counts flows, and {quote(name)} is {article(entry.kind)}", hint)
        if entry.kind is Kind.OBSERVATION and not self.observing:
            hint = f"only another observation may read it; write this formula there, or use what {name} measures"
            raise Problem(name_span, f"{quote(name)} is an observation, which has no value here", hint)
        if not self.counts_flows and entry.kind in (Kind.FLOW, Kind.EVENT):
            hint = "count it with an accumulator, and use that"
            raise Problem(name_span, f"{quote(name)} is {article(entry.kind)}, which has no value here", hint)
        return self._by_weekday(node, entry)

    def _by_weekday(self, node: Node, entry: Entry) -> Expr:
        """A reference, in which `weekday(...)` may stand for an index."""
        for i, (part, axis) in enumerate(zip(node.children, entry.axes, strict=False)):
            if is_weekday(part) and not self.counts_flows:
                check_week(part, axis)
                index = Index.numbered("day", i, axis)
                children = (*node.children[:i], replace(part, kind="name", text=index.name, children=()))
                inner = replace(self, indices=self.indices | {index.name: index})
                value = inner._by_weekday(replace(node, children=(*children, *node.children[i + 1 :])), entry)
                return on_weekday(self.expression(part), index, value)
        return self.reference(node, entry)

    def reference(self, node: Node, entry: Entry) -> Ref:
        name, axes = entry.name, entry.axes
        if len(node.children) != len(axes):
            if not axes:
                raise Problem(node.span, f"{quote(name)} has no strata", "remove the brackets")
            letters = ", ".join(self._index_for(axes, i) for i in range(len(axes)))
            hint = f"write {name}[{letters}]"
            if len(axes) == 1:
                hint += f", or add them up with sum({name}[{axes[0].name[0]}] for {axes[0].name[0]} in {axes[0].name})"
            needs = f"needs an index for each of its strata: {', '.join(axis.name for axis in axes)}"
            raise Problem(node.span, f"{quote(name)} {needs}", hint)
        indices = tuple(self._position(part, axis, node.span) for part, axis in zip(node.children, axes, strict=True))
        return Ref(entry.kind, name, indices, node.span)

    def _index_for(self, axes: tuple[Axis, ...], i: int) -> str:
        bound = [name for name, index in self.indices.items() if index.axis is axes[i]]
        return bound[axes[:i].count(axes[i]) % len(bound)] if bound else axes[i].name[0]

    def _label(self, node: Node, axis: Axis) -> Expr | None:
        """The position that a label stands for, or None if the node is no label."""
        text = node.text[1:-1] if node.kind == "string" else node.text
        is_value = text in self.indices or text in self.context.values or text in BUILTINS
        if node.kind == "name" and is_value and text in axis.positions:
            message = f"{quote(text)} is both a label of {axis.name} and another name"
            raise Problem(node.span, message, f'quote it, as "{text}", if the label is meant, or else rename one')
        if node.kind != "string" and (node.kind != "name" or is_value):
            return None
        if text in axis.positions:
            return Number(float(axis.positions[text]), text)
        for other in self.context.axes.values():
            if other.written_labels and text in other.positions:
                message = f"wrong axis: {quote(text)} is a label of {other.name}, not of {axis.name}"
                raise Problem(node.span, message, suggest(text, axis.labels))
        own = [name for name, index in self.indices.items() if index.axis is axis]
        hint = suggest(text, [*own, *(axis.written_labels or ())])
        if len(text) == 1 and not own:
            hint = f"bind it in the key, as in name[{text} in {axis.name}]"
        raise Problem(node.span, f"{quote(text)} is neither an index nor a label of {axis.name}", hint)

    def _position(self, node: Node, axis: Axis, whole: Span) -> Expr:
        if label := self._label(node, axis):
            return label
        if node.kind == "operation" and (typed := node.span.text) in axis.positions:
            raise Problem(node.span, f"{quote(typed)} would be read as arithmetic", f'quote the label: "{typed}"')
        check_position(node, axis, self.context, whole)
        position = replace(self, picking=True, timing=None).expression(node)
        if not is_static(position):
            hint = (
                f"use indices, labels and numbers; to pick by a value, write sum(x[i] for i in {axis.name} if i == k)"
            )
            raise Problem(node.span, "an index cannot change during a run", hint)
        for index in free_indices(position):
            if index.axis is not axis:
                message = (
                    f"wrong axis: {quote(index.name)} runs over {index.axis.name}, but this place takes {axis.name}"
                )
                raise Problem(node.span, message, f"use an index or a label of {axis.name}")
        return position

    def _operation(self, node: Node, faults: list[Problem | None]) -> Expr:
        parts: list[Expr | None] = [None] * len(node.children)
        if node.text in COMPARISONS:
            for i, other in enumerate(reversed(node.children)):
                if other.kind == "name" and other.text in self.indices:
                    comparison = node.text if i else node.text.translate(str.maketrans("<>", "><"))
                    check_position(node.children[i], self.indices[other.text].axis, self.context, node.span, comparison)
                    parts[i] = parts[i] or self._label(node.children[i], self.indices[other.text].axis)
                    parts[1 - i] = self.indices[other.text] if node.text in ("==", "!=") else parts[1 - i]
        scopes = [self] * len(parts)
        if node.text == "if" and is_static(condition := self._part(node.children[0], faults)):
            scopes[1:] = self._under(condition), self._under(apply("not", condition))
        parts[0] = condition if node.text == "if" else parts[0]
        arguments = [
            part or scope._part(child, faults) for part, scope, child in zip(parts, scopes, node.children, strict=True)
        ]
        if node.text in ("and", "or") and is_static(arguments[0]) and not is_static(arguments[1]):
            # As a branch, the left side can keep an index on the right in range.
            rest = arguments[1] if is_truth(arguments[1]) else apply("!=", arguments[1], ZERO)
            return apply("if", arguments[0], *((rest, ZERO) if node.text == "and" else (ONE, rest)))
        return Apply(node.text, tuple(arguments))

    def _call(self, node: Node, faults: list[Problem | None]) -> Expr:
        name, count = node.text, len(node.children)
        if name in ("first", "last"):
            if count != 1 or node.children[0].kind != "name":
                raise Problem(node.span, f"{name} takes the name of an axis", f"write {name}(age)")
            axis = self.context.axis(node.children[0])
            position = 0 if name == "first" else axis.size - 1
            return Number(float(position), axis.labels[position] if axis.written_labels else None)
        if is_weekday(node):
            return check_weekday(node, [self._part(child, faults) for child in node.children], self.context.clock)
        if name == "lag" and not (self.counts_flows or self.picking):
            return declare_lag(node, lambda part: self._part(part, faults), self.conditions, self.context)
        if name == "lag":
            hint = "give the accumulator a 'delay'" if self.counts_flows else "use indices, labels and numbers"
            raise Problem(node.span, "lag cannot stand here", hint)
        if name == "sum":
            raise Problem(node.span, "a sum must say what it runs over", "write sum(I[a] for a in age)")
        if name in DISTRIBUTIONS or name in NOISES:
            hint = (
                "declare it under noise"
                if name in NOISES
                else "it must be a whole initial value, noise, random quantity or observation"
            )
            raise Problem(node.span, f"a draw from {name} cannot stand here", hint)
        if name not in FUNCTIONS:
            known = [*FUNCTIONS, "sum", "first", "last", "weekday", "lag", *DISTRIBUTIONS]
            hint = FUNCTION_FORMS.get(name) or suggest(name, known)
            if name in self.context.values:
                hint = f"write {name} * (...) to multiply, or {name}[...] to pick a stratum"
            raise Problem(node.span, f"unknown function {quote(name)}", hint)
        arguments = [self._part(child, faults) for child in node.children]
        if name in ("min", "max") and 2 < count <= 50:
            return _pairwise(name, arguments)
        if count != FUNCTIONS[name].arity:
            wanted = ("one argument", "two arguments")[FUNCTIONS[name].arity - 1]
            raise Problem(node.span, f"{name} takes {wanted}", f"it is given {count}")
        return Apply(name, tuple(arguments))

    def _sum(self, node: Node, faults: list[Problem | None]) -> Expr:
        if node.text != "sum":
            raise Problem(node.span, "only sum can run over strata", "write sum(I[a] for a in age)")
        scope, indices, guards = self, [], []
        for loop in node.all("loop"):
            for binder in loop.all("binder"):
                scope, index = scope._bind(binder)
                indices.append(index)
            guards += [
                replace(scope, counts_flows=False, picking=True)._part(g.children[0], faults) for g in loop.all("guard")
            ]
        if len(scope.indices) > 12:
            raise Problem(node.span, "more than 12 indices are in use at once", "name inner sums under definitions")
        static, changing = _split_guard(guards)
        body = guarded(scope._under(static)._part(node.children[0], faults), changing)
        return functools.reduce(
            lambda inner, index: Sum(index, None, inner), indices[-2::-1], Sum(indices[-1], static, body)
        )


def guarded(value: Expr, condition: Expr | None) -> Expr:
    return apply("if", condition, value, ZERO) if condition else value


def read_date(node: Node) -> datetime.date:
    try:
        return datetime.date.fromisoformat(node.text)
    except ValueError:
        raise Problem(node.span, f"{node.text} is not a date in the calendar", "write year-month-day") from None


def _number(node: Node) -> Number:
    if math.isinf(value := float(node.text)):
        raise Problem(node.span, "this number is too large", "the largest is about 1.8e308")
    return Number(value)


def _pairwise(name: str, arguments: list[Expr]) -> Expr:
    half = len(arguments) // 2
    return apply(name, _pairwise(name, arguments[:half]), _pairwise(name, arguments[half:])) if half else arguments[0]


def _split_guard(guards: list[Expr]) -> tuple[Expr | None, Expr | None]:
    """What is known before a run, and what is not."""
    conditions = [condition for guard in guards for condition in operands(guard, "and")]
    parts: list[Expr] = []
    for condition in conditions:
        match condition:
            case Apply("if", (left, right, Number(0.0))):
                conditions += [*operands(left, "and"), *operands(right, "and")]
            case _:
                parts.append(condition)
    return all_of(part for part in parts if is_static(part)), all_of(part for part in parts if not is_static(part))
