"""What the form of an expression shows, whatever the values in it."""

import functools
from collections.abc import Mapping

from compartc.ir.expressions import ZERO, Apply, Expr, Index, Number, Ref, Sum, apply, rewrite, walk
from compartc.ir.model import Accumulator, CheckedModel, Compartment, Definition, Depends, Flow, Lag, Noise, Variable

Names = frozenset[str]

_ZERO_AT_ZERO = {"neg", "sqrt", "abs", "sin", "tanh", "log1p", "expm1", "floor", "ceil", "round", "/", "^"}
_MOST_ALTERNATIVES = 16
_MOST_FACTORS = 64


def total_rate(flow: Flow) -> Expr:
    """Events per unit of time. For a fixed stay it is those of a steady state with no other exit."""
    if flow.delay:
        return apply("/", flow.sources[0].place, flow.delay)
    return apply("*", flow.rate, flow.sources[0].place) if flow.per_head else flow.rate


def reads_the_state(model: CheckedModel, lag: Lag) -> bool:
    """Whether its value depends on the run, and not just on the time."""
    used = (model.declarations[name] for name in model.names_used(lag.value))
    return any(isinstance(part, Compartment | Variable | Accumulator | Noise) for part in used)


def reads_itself(model: CheckedModel, lag: Lag) -> bool:
    return lag.name in model.names_used(lag.value)


def lags_read_by(model: CheckedModel, *expressions: Expr) -> list[Lag]:
    used = model.names_used(*expressions) if model.lags else ()
    return [lag for lag in model.lags if lag.name in used]


def net_change(flow: Flow) -> dict[str, int]:
    """What one event adds to each compartment, over all its strata."""
    change: dict[str, int] = {}
    for sign, terms in ((-1, flow.sources), (1, flow.targets)):
        for term in terms:
            change[term.place.name] = change.get(term.place.name, 0) + sign * term.count
    return {name: count for name, count in change.items() if count}


def fresh_name(wanted: str, taken: set[str]) -> str:
    letters = (wanted, *"jklmnpqrsuvw", *(f"j{n}" for n in range(len(taken) + 1)))
    return next(name for name in letters if name not in taken)


def shown_indices(model: CheckedModel, indices: tuple[Index, ...]) -> tuple[Index, ...]:
    """Where a declaration only names an axis, as `S[age]` does, the letter that the flows use for it."""
    shown: list[Index] = []
    for index in indices:
        if not index.is_written:
            taken = {*model.declarations, *(other.name for other in (*indices, *shown))}
            usual = [i for flow in model.flows for i in flow.domain.indices if i.axis is index.axis]
            wanted = next((i.name for i in usual if i.is_written), index.axis.name[0])
            index = Index(fresh_name(wanted, taken), index.axis)
        shown.append(index)
    return tuple(shown)


def substitute(expression: Expr, values: Mapping[Index, Expr]) -> Expr:
    """With indices replaced all at once. A sum whose own index would be captured gets another."""

    def replaced(part: Expr) -> Expr | None:
        if isinstance(part, Sum):
            incoming = {p.name for p in walk(*values.values()) if isinstance(p, Index)}
            index = part.index
            if index.name in incoming:
                used = {p.name for p in walk(part) if isinstance(p, Index | Ref)}
                index = Index(fresh_name(index.name, incoming | used), index.axis)
            inner = {**values, part.index: index}
            return Sum(index, part.guard and substitute(part.guard, inner), substitute(part.body, inner))
        return values.get(part) if isinstance(part, Index) else None

    return rewrite(expression, replaced)


def definition_of(model: CheckedModel, expression: Expr) -> Definition | None:
    """The user's definition that an expression names. A staged compartment's total is not one."""
    if isinstance(expression, Ref) and expression.name not in model.compartment:
        found = model.declarations[expression.name]
        return found if isinstance(found, Definition) else None
    return None


def factors(model: CheckedModel, expression: Expr) -> list[Expr]:
    """What is multiplied together, through definitions too, leaving out divisors."""
    found: list[Expr] = []
    pending = [expression]
    while pending:
        part = pending.pop()
        if len(found) + len(pending) > _MOST_FACTORS:
            found.append(part)
        elif isinstance(part, Apply) and part.operation in ("*", "/"):
            pending += part.arguments if part.operation == "*" else part.arguments[:1]
        elif isinstance(part, Ref) and (definition := definition_of(model, part)):
            pending.append(
                substitute(definition.value, dict(zip(definition.domain.indices, part.indices, strict=True)))
            )
        else:
            found.append(part)
    return found


def exact_near_zero(expression: Expr, *, any_base: bool = True) -> Expr:
    """With forms such as 1 - exp(-x) rewritten to show that they vanish with x, and to keep its digits.

    1 - base^power goes through the base's logarithm. With `any_base`, it stays as written where there is none.
    """

    def exact(part: Expr) -> Expr:
        return rewrite(part, rewritten)

    def rewritten(part: Expr) -> Expr | None:
        match part:
            case Apply("-", (Number(1.0), Apply("exp", (x,)))):
                return apply("neg", apply("expm1", exact(x)))
            case Apply("-", (Apply("exp", (x,)), Number(1.0))):
                return apply("expm1", exact(x))
            case Apply("-", (Number(1.0), Apply("^", (base, power)))):
                form = exact(apply("-", Number(1.0), apply("exp", apply("*", power, apply("log", base)))))
                return apply("if", apply(">", base, ZERO), form, part) if any_base else form
            case Apply("log", (Apply("+", (Number(1.0), x) | (x, Number(1.0))),)):
                return apply("log1p", exact(x))
            case Apply("log", (Apply("-", (Number(1.0), x)),)):
                return apply("log1p", apply("neg", exact(x)))
        return None

    return exact(expression)


class Drivers:
    """Finds the sets of states whose being empty makes an expression vanish.

    `Beta * S * (I + A) / N` has two, {S} and {I, A}. If `lenient`, constants that are added count as nothing,
    so that `I + iota` has {I}. A lag vanishes with its value, unless `from_start` and it has a `before`.
    A random quantity counts as a constant, since no state empties it.
    """

    def __init__(self, model: CheckedModel, *, lenient: bool, from_start: bool = False) -> None:
        self._model, self._lenient, self._from_start = model, lenient, from_start
        self._states = {*model.compartment, *(variable.name for variable in model.ordinary_variables)}
        self._defined: dict[str, list[Names]] = {}
        for definition in model.definitions:
            self._named(definition.name)

    def _named(self, name: str) -> list[Names]:
        if name not in self._defined:
            self._defined[name] = []  # for a lag that reads itself
            match self._model.declarations.get(name):
                case Lag(before=before) if self._from_start and before not in (None, ZERO):
                    pass
                case Definition(value=value) | Lag(value=value):
                    self._defined[name] = self.of(value)
        return self._defined[name]

    def of(self, expression: Expr) -> list[Names]:
        return self._of(exact_near_zero(expression, any_base=False))

    def _of(self, expression: Expr) -> list[Names]:
        match expression:
            case Ref(name=name):
                whole = self._model.whole_name(expression)
                return [frozenset([whole])] if whole in self._states else self._named(name)
            case Sum(body=body):
                return self._of(body)
            case Apply("*" | "min", (a, b)):
                return list(dict.fromkeys(self._of(a) + self._of(b)))[:_MOST_ALTERNATIVES]
            case Apply("+" | "max", parts) | Apply("if", (_, *parts)):
                return functools.reduce(_both, map(self._term, parts))
            case Apply("-", (a, b)):
                return _both(self._of(a), self._of(b))
            case Apply(operation, (first, *_)) if operation in _ZERO_AT_ZERO:
                return self._of(first)
        return [frozenset()] if expression == ZERO else []

    def _term(self, term: Expr) -> list[Names]:
        return [frozenset()] if self._lenient and not self._follows_the_state(term) else self._of(term)

    def _follows_the_state(self, term: Expr) -> bool:
        model = self._model
        if Depends.STATE not in model.depends(term):
            return False
        read = (model.declarations[name] for name in model.names_used(term, only_now=True))
        return not model.randoms or any(
            isinstance(part, Compartment | Accumulator | Lag) or part in model.ordinary_variables for part in read
        )


def _both(first: list[Names], second: list[Names]) -> list[Names]:
    return list(dict.fromkeys(a | b for a in first for b in second))[:_MOST_ALTERNATIVES]
