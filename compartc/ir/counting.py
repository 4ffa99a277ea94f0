"""What a quantity's value covers: a moment, the time since the last output, or the time since the last reset."""

import enum
from dataclasses import dataclass, replace

from compartc.ir.expressions import Apply, Expr, Number, Ref, Sum
from compartc.ir.model import Accumulator, CheckedModel, Definition, Flow, Lag, Observation


class Covers(enum.Enum):
    LEVEL = enum.auto()  # a value at a moment, such as a compartment
    COUNT = enum.auto()  # what has happened since the last output
    RUNNING = enum.auto()  # what has happened since the last reset
    BALANCE = enum.auto()  # running totals less others, or with a level: a level for as long as none is reset
    WINDOW = enum.auto()  # a running total less its own lag: what has happened within `window`
    FUNCTION = enum.auto()  # of running totals, such as a share of one in another
    MIXED = enum.auto()  # of accumulators that are zeroed at different times


@dataclass(frozen=True)
class Counting:
    covers: Covers
    accumulators: tuple[Accumulator, ...] = ()  # those that it counts by
    reset_every: float | None = None  # infinite for a flow, whose record runs from the beginning
    lags: tuple[Lag, ...] = ()  # through which it reads them; of a window, the far end and then any near one


@dataclass(frozen=True)
class _Term:
    accumulator: Accumulator
    lags: tuple[Lag, ...] = ()
    sign: int = 1


@dataclass(frozen=True)
class _Form:
    """A sum of multiples of accumulators, and of what else there is."""

    terms: frozenset[_Term] = frozenset()
    level: bool = False  # whether a state is added
    logged: bool = False  # whether it is the logarithm of such a sum, as the meanlog of a lognormal is
    linear: bool = True

    def negated(self) -> "_Form":
        return replace(self, terms=frozenset(replace(term, sign=-term.sign) for term in self.terms))


def counting_of(model: CheckedModel, name: str) -> Counting:
    if isinstance(model.declarations[name], Flow):
        return Counting(Covers.RUNNING, reset_every=float("inf"))
    form = _Forms(model).of_name(name)
    counted = tuple(a for a in model.accumulators if any(term.accumulator is a for term in form.terms))
    lags = tuple(lag for lag in model.lags if any(lag in term.lags for term in form.terms))
    if not counted:
        return Counting(Covers.LEVEL)
    if len({accumulator.reset_every for accumulator in counted}) > 1:
        return Counting(Covers.MIXED, counted, None, lags)
    every, is_sum = counted[0].reset_every, form.linear and not form.logged
    if every is None:
        return Counting(Covers.COUNT, counted, None, lags)
    added, taken = ([term for term in form.terms if term.sign == sign] for sign in (1, -1))
    if is_sum and not form.level and not (added and taken):
        return Counting(Covers.RUNNING, counted, every, lags)
    ends = [{term.lags for term in terms} for terms in (taken, added)]
    is_window = {t.accumulator for t in added} == {t.accumulator for t in taken} and ends[0] != ends[1]
    if is_sum and not form.level and is_window and all(len(end) == 1 and len(next(iter(end))) <= 1 for end in ends):
        far, near = (end.pop() for end in ends)
        return Counting(Covers.WINDOW, counted, every, far + near)
    return Counting(Covers.BALANCE if is_sum else Covers.FUNCTION, counted, every, lags)


def accumulators_reported(model: CheckedModel, observation: Observation) -> list[Accumulator]:
    """Those whose period is also that of the observation's reports."""
    period = counting_of(model, observation.name)
    used = model.names_used(*observation.draw.arguments, only_now=True) if period.covers is not Covers.WINDOW else ()
    return [accumulator for accumulator in model.accumulators if accumulator.name in used]


class _Forms:
    def __init__(self, model: CheckedModel) -> None:
        self._model, self._known = model, dict[str, _Form]()
        self._states = {state.name for state in (*model.compartments, *model.ordinary_variables)}
        for definition in model.definitions:  # in order, so that a long chain of them needs no deep recursion
            self.of_name(definition.name)

    def of_name(self, name: str) -> _Form:
        if name not in self._known:
            self._known[name] = _Form(level=True)  # for a lag that feeds on itself
            match owner := self._model.declarations[name]:
                case Accumulator():
                    form = _Form(frozenset([_Term(owner)]))
                case Definition():
                    form = self._of(owner.value)
                case Observation():
                    form = self._of(owner.draw.mean)
                case Lag():
                    form = self._of(owner.value)
                    form = replace(form, terms=frozenset(replace(t, lags=(*t.lags, owner)) for t in form.terms))
                case _:
                    form = _Form(level=name in self._states)
            self._known[name] = form
        return self._known[name]

    def _of(self, expression: Expr) -> _Form:
        if isinstance(expression, Ref):
            return self.of_name(expression.name)
        if isinstance(expression, Sum):
            return self._of(expression.body)
        if not isinstance(expression, Apply):
            return _Form()
        operation = expression.operation
        parts = [self._of(part) for part in expression.arguments[operation == "if" :]]
        if operation in ("-", "neg"):
            parts[-1] = parts[-1].negated()
        counting = [part for part in parts if part.terms]
        whole = _Form(
            frozenset(term for part in counting for term in part.terms),
            any(part.level for part in parts),
            any(part.logged for part in counting),
            all(part.linear for part in counting),
        )
        if not counting or operation in ("+", "-", "neg", "if", "min", "max", "abs", "round", "floor", "ceil"):
            return replace(whole, linear=whole.linear and (len(counting) < 2 or not whole.logged))
        if len(counting) == 1 and not whole.logged and (operation == "*" or (operation == "/" and parts[0].terms)):
            factor = expression.arguments[0 if parts[1].terms else 1]
            return counting[0].negated() if _is_negative(factor) else counting[0]
        if operation == ("exp" if whole.logged else "log") or (operation == "log1p" and not whole.logged):
            return replace(whole, logged=not whole.logged, level=whole.level and not whole.logged)
        return replace(whole, linear=False)


def _is_negative(factor: Expr) -> bool:
    """As it is written, so a parameter counts as positive."""
    return factor.value < 0 if isinstance(factor, Number) else isinstance(factor, Apply) and factor.operation == "neg"
