"""R0 of a small model as a SymPy formula."""

import itertools
from typing import Any

import sympy

from compartc.common.errors import ModelError, quote
from compartc.explain.algebra import reads_the_state
from compartc.explain.r0.infection import Infection
from compartc.explain.r0.infection_free import imported
from compartc.explain.r0.next_generation import infected_states
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import Apply, Builtin, Expr, Index, Number, Ref, Sum, is_truth, references
from compartc.ir.model import (
    CheckedModel,
    Compartment,
    Declaration,
    Definition,
    Draw,
    Flow,
    Lag,
    Noise,
    Transition,
    Variable,
)
from compartc.ir.operations import OPERATIONS

# Symbolic algebra takes time that explodes with size, and a formula longer than this explains nothing.
_MOST_STATES, _MOST_ENTRIES, _MOST_OPERATIONS = 10, 60, 300

Symbolic = Any
Positions = dict[Index, int]


class _TooLarge(Exception):
    pass


def r0_formula(model: CheckedModel, infection: Infection) -> Symbolic:
    """In terms of parameters, covariates at the start, and the wholly susceptible compartments."""
    try:
        symbols = _Symbols(model, infection)
        formula = _radius(*symbols.matrices())
    # SymPy raises the others where a test has no value with nobody infected, as in min(1, 50 / I).
    except (_TooLarge, TypeError, ValueError, ZeroDivisionError, sympy.PolynomialError):
        raise ModelError(f"R0 of {quote(model.name)} has no short formula; it can still be had as a number") from None
    # Symbols with no assumptions are equal to those that the caller makes.
    plain = {symbol: _plain(survival) for survival, symbol in symbols.survivals.items()}
    return _plain(formula, plain)


def _plain(formula: Symbolic, hidden: dict[Symbolic, Symbolic] | None = None) -> Symbolic:
    return formula.xreplace({symbol: sympy.Symbol(symbol.name) for symbol in formula.free_symbols} | (hidden or {}))


def _symbol(name: str) -> Symbolic:
    return sympy.Symbol(name, positive=True)


def _exact(value: float) -> Symbolic:
    return sympy.Rational(repr(value)) if abs(value) < float("inf") else sympy.Float(value)


def _short(expression: Symbolic) -> Symbolic:
    if sympy.count_ops(expression) > _MOST_OPERATIONS:
        raise _TooLarge
    return expression


class _Symbols:
    def __init__(self, model: CheckedModel, infection: Infection) -> None:
        self.model, self.infection = model, infection
        states = infected_states(model, infection)
        entries = sum(part.domain.size for part in (*model.transitions, *model.definitions))
        if sum(state.domain.size for state in states) > _MOST_STATES or entries > _MOST_ENTRIES:
            raise _TooLarge
        places = [(state.name, offset) for state in states for offset in range(state.domain.size)]
        self.infected = {place: sympy.Dummy(positive=True) for place in places}
        self.survivals: dict[Symbolic, Symbolic] = {}  # each behind a symbol, or factoring would expand it

    def matrices(self) -> tuple[Symbolic, Symbolic]:
        new, other = dict.fromkeys(self.infected, sympy.S.Zero), dict.fromkeys(self.infected, sympy.S.Zero)
        for transition in self.model.transitions:
            is_new = transition.counted and transition.flow.name in self.infection.new_infections
            for at in _positions(transition):
                for sign, terms in ((-1, transition.takes), (1, transition.gives)):
                    for term in terms:
                        if (place := self._place(term.place, at)) in self.infected:
                            change = sign * term.count * self._total(transition, at)
                            if sign > 0:
                                self._refuse_import(transition.flow, change)
                            (new if is_new and sign > 0 else other)[place] += change
        for variable in self.model.variables:
            if variable.name in self.infection.infected:
                for offset, at in zip(variable.domain.offsets, _positions(variable), strict=True):
                    self._refuse_import(variable, change := self._value(variable.derivative, at))
                    other[variable.name, offset] += change
        return self._jacobian(new), -self._jacobian(other)

    def _total(self, transition: Transition, at: Positions) -> Symbolic:
        """A fixed stay stands as the rate with the same survival and the same mean length."""
        if not transition.delay:
            return self._value(transition.total, at)
        source = self._place(transition.takes[0].place, at)
        members, delay, others = self._reference(*source), self._value(transition.delay, at), sympy.S.Zero
        for other in (t for t in self.model.transitions if not t.delay and source in self.infected):
            for own, term in itertools.product(_positions(other), other.takes):
                if self._place(term.place, own) == source:
                    others += term.count * self._value(other.total, own).diff(members)
        others = others.xreplace(dict.fromkeys(self.infected.values(), sympy.S.Zero))
        if others == 0:
            return members / delay
        survival: Symbolic = self.survivals.setdefault(sympy.exp(-others * delay), sympy.Dummy(positive=True))
        return members * others * survival / (1 - survival)

    def _refuse_import(self, source: Flow | Variable, rate: Symbolic) -> None:
        if rate.xreplace(dict.fromkeys(self.infected.values(), sympy.S.Zero)) not in (0, sympy.nan):
            raise imported(self.model, self.infection, source, "remove what is imported")

    def _jacobian(self, rates: dict[tuple[str, int], Symbolic]) -> Symbolic:
        none = dict.fromkeys(self.infected.values(), sympy.S.Zero)
        slopes = [[_short(rate).diff(x).xreplace(none) for x in none] for rate in rates.values()]
        matrix = sympy.Matrix(slopes)
        if matrix.has(sympy.nan, sympy.zoo, sympy.Derivative, sympy.Subs):
            raise _TooLarge
        return matrix

    def _place(self, reference: Ref, at: Positions) -> tuple[str, int]:
        offset = 0
        for index, axis in zip(reference.indices, self.model.declarations[reference.name].domain.axes, strict=True):
            offset = offset * axis.size + int(self._value(index, at))
        return reference.name, offset

    def _truth(self, expression: Expr, at: Positions) -> Symbolic:
        if isinstance(expression, Apply) and is_truth(expression):
            read = self._truth if expression.operation in ("and", "or", "not") else self._tested
            return OPERATIONS[expression.operation].sympy(sympy, *(read(a, at) for a in expression.arguments))
        return sympy.Ne(self._tested(expression, at), 0)

    def _tested(self, expression: Expr, at: Positions) -> Symbolic:
        """Symbols are positive, which shortens formulas. Only a compartment's size may be so where it is tested."""
        value, unsigned = self._value(expression, at), self.model.names_used(expression) - self.model.compartment.keys()
        read = [symbol for symbol in value.free_symbols if symbol.name.partition("[")[0] in unsigned]
        return value.xreplace({symbol: sympy.Symbol(symbol.name, real=True) for symbol in read})

    def _value(self, expression: Expr, at: Positions) -> Symbolic:
        match expression:
            case Number(value):
                return _exact(value)
            case Builtin(name):
                known = {"t": _exact(float(self.model.time.start)), "pi": sympy.pi, "whole": sympy.S.Zero}
                return known.get(name, _symbol(name))
            case Index():
                return sympy.Integer(at[expression])
            case Ref():
                return self._reference(*self._place(expression, at))
            case Sum(index, guard, body):
                if index.axis.size > _MOST_ENTRIES:
                    raise _TooLarge
                inner = [at | {index: position} for position in range(index.axis.size)]
                return sympy.Add(*(self._value(body, p) for p in inner if not guard or self._truth(guard, p)))
            case Apply("if", (condition, chosen, other)):
                holds = self._truth(condition, at)
                if holds in (sympy.true, sympy.false):
                    return self._value(chosen if holds else other, at)
                return sympy.Piecewise((self._value(chosen, at), holds), (self._value(other, at), True))
            case Apply() if is_truth(expression):
                return sympy.Piecewise((1, self._truth(expression, at)), (0, True))
        assert isinstance(expression, Apply)
        read = self._tested if expression.operation in ("min", "max", "abs") else self._value
        arguments = [read(argument, at) for argument in expression.arguments]
        if expression.operation in ("round", "^") and all(a.is_Rational for a in arguments):
            # SymPy has no rounding to even, and would work out 9^9^9 digit by digit.
            numbers = tuple(Number(float(argument)) for argument in arguments)
            return _exact(float(evaluate(Apply(expression.operation, numbers))))
        return _short(OPERATIONS[expression.operation].sympy(sympy, *arguments))

    def _reference(self, name: str, offset: int) -> Symbolic:
        declaration = self.model.declarations[name]
        if (name, offset) in self.infected:
            return self.infected[name, offset]
        match declaration:
            case Definition(value=value):
                return self._entry(declaration, value, offset)
            case Lag(value=value):
                if not reads_the_state(self.model, declaration) and declaration.before:
                    raise _TooLarge  # no symbol stands for a covariate before the start
                return self._entry(declaration, value, offset)
            case Noise(draw=draw):
                return self._value(draw.mean, {})  # of white noise, so a number
            case Compartment(whole_name=whole, stages=stages):
                if whole in self.infection.homes or offset % stages:
                    return sympy.S.Zero
                own_name = self.model.declarations[whole].domain.entry_name(whole, offset // stages)
                return self._everyone(declaration, offset) or _symbol(own_name)
        return _symbol(declaration.domain.entry_name(name, offset))

    def _entry(self, declaration: Declaration, value: Expr, offset: int) -> Symbolic:
        picked = dict(zip(declaration.domain.offsets.tolist(), _positions(declaration), strict=True))
        return self._value(value, picked[offset]) if offset in picked else sympy.S.Zero

    def _everyone(self, home: Compartment, offset: int) -> Symbolic | None:
        """A susceptible compartment's size with everyone put back, if that is simply a parameter."""
        homes = {name: found for name, found in self.infection.homes.items() if home.whole_name in found}
        total = sympy.S.Zero
        for member in (home, *(self.model.compartment[name] for name in homes)):
            if isinstance(member.initial, Draw) or member.strata != home.strata:
                return None
            read = [self.model.declarations[reference.name] for reference in references(member.initial)]
            if any(isinstance(other, Compartment | Variable | Definition) for other in read):
                return None
            total += self._entry(member, member.initial, offset // home.stages * member.stages)
        return total if total.is_Symbol and all(len(found) == 1 for found in homes.values()) else None


def _positions(declaration: Declaration) -> list[Positions]:
    entries = declaration.domain.entries
    return [{index: int(at[i]) for index, at in entries.positions.items()} for i in range(len(entries))]


def _radius(new: Symbolic, leaving: Symbolic) -> Symbolic:
    # Each rate hides behind one symbol while V is inverted, so that sums such as gamma + mu stay whole.
    hidden = {rate: sympy.Dummy(positive=True) for rate in leaving.diagonal() if rate != 0}
    if len(hidden) < len(set(leaving.diagonal())):
        raise _TooLarge
    for i in range(leaving.rows):
        leaving[i, i] = hidden[leaving[i, i]]
    entered = [row for row in range(new.rows) if any(new[row, :])]
    stays = leaving.LUsolve(sympy.eye(new.rows)[:, entered]).applyfunc(_short)
    shown = {symbol: rate for rate, symbol in hidden.items()}
    generation = (new[entered, :] * stays).xreplace(shown).applyfunc(lambda e: sympy.factor(_short(e)))
    groups = generation.strongly_connected_components()
    radii = [_block_radius(generation[group, group]) for group in groups]
    radii = [radius for radius in dict.fromkeys(radii) if radius != 0] or [sympy.S.Zero]
    if any(radius.has(sympy.nan, sympy.zoo) for radius in radii):
        raise _TooLarge
    return sympy.Max(*radii, evaluate=False) if len(radii) > 1 else radii[0]


def _block_radius(block: Symbolic) -> Symbolic:
    if block.rows > 3:
        raise _TooLarge
    pairs = [[i, j] for i in range(block.rows) for j in range(i)]
    minors = (block[pair, columns].det(method="berkowitz") for pair in pairs for columns in pairs)
    if all(sympy.cancel(_short(minor)) == 0 for minor in minors):  # of rank one, as with proportionate mixing
        return sympy.factor(block.trace())
    if block.rows > 2:
        raise _TooLarge
    a, b, c, d = block
    if a == d == 0:  # host and vector
        return sympy.Pow(sympy.factor(b * c), sympy.S.Half, evaluate=False)
    return _short((a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2)
