"""Writes expressions with the user's own arithmetic, in the model language. Subclasses typeset them."""

import enum
from collections.abc import Sequence
from typing import ClassVar

from compartc.explain.algebra import substitute
from compartc.ir.domains import Domain
from compartc.ir.expressions import DT, TIME, Apply, Builtin, Expr, Index, Number, Ref, Sum, apply
from compartc.ir.model import CheckedModel, Draw, Lag, Term
from compartc.ir.weekdays import as_written


class Binding(enum.IntEnum):
    """How tightly an expression holds together."""

    CHOICE = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    SIGNED = 6
    PRODUCT = 7
    POWER = 8
    ATOM = 9


Written = tuple[str, Binding]
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def plain_number(value: float) -> str:
    return f"{value:.12g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


class Notation:
    SIGNS: ClassVar[dict[str, str]] = {}

    def __init__(self, model: CheckedModel) -> None:
        self.model = model

    def __call__(self, expression: Expr | Draw, least: Binding = Binding.CHOICE) -> str:
        if isinstance(expression, Draw):
            return self.draw(expression)
        text, binding = self._written(expression)
        return text if binding >= least else self.brackets(text)

    def _written(self, expression: Expr) -> Written:
        match expression := as_written(expression, self.model.time.clock):
            case Number(value, label):
                return (self.label(label), Binding.ATOM) if label else self.number(value)
            case Builtin(name) | Index(name):
                return self.name(name), Binding.ATOM
            case Ref():
                return self.reference(expression), Binding.ATOM
            case Sum(index, guard, body):
                return self.sum(index, guard, body)
            case Apply("+" | "-" as sign, (a, b)):
                return f"{self(a, Binding.SUM)} {self.sign(sign)} {self(b, Binding.PRODUCT)}", Binding.SUM
            case Apply("neg", (a,)):
                return self.sign("-") + self(a, Binding.PRODUCT), Binding.SIGNED
            case Apply("*", (a, b)):
                return self.product(a, b)
            case Apply("/", (a, b)):
                return self.quotient(a, b)
            case Apply("^", (a, b)):
                return self.power(a, b), Binding.POWER
            case Apply("if", (condition, chosen, other)):
                return self.choice(condition, chosen, other)
            case Apply("not", (a,)):
                return f"{self.sign('not')} {self(a, Binding.NOT)}", Binding.NOT
            case Apply("and", (Apply(first, (_, b)) as left, Apply(second, (c, d)))) if (
                first in _COMPARISONS and second in _COMPARISONS and b == c
            ):
                return f"{self(left)} {self.sign(second)} {self(d, Binding.SUM)}", Binding.COMPARISON
            case Apply("and" | "or" as word, (a, b)):
                binding = Binding[word.upper()]
                return f"{self(a, binding)} {self.sign(word)} {self(b, binding)}", binding
            case Apply(sign, (a, b)) if sign in _COMPARISONS:
                return f"{self(a, Binding.SUM)} {self.sign(sign)} {self(b, Binding.SUM)}", Binding.COMPARISON
        assert isinstance(expression, Apply)
        return self.function(expression.operation, expression.arguments)

    def reference(self, reference: Ref) -> str:
        name, indices, stage = reference.name, reference.indices, None
        if isinstance(lag := self.model.declarations.get(name), Lag):
            at = dict(zip(lag.domain.indices, indices, strict=True))
            return self.earlier(substitute(lag.value, at), substitute(lag.delay, at))
        if self.model.is_stage(reference):
            name, (*rest, last) = self.model.whole_name(reference), indices
            indices = tuple(rest)
            stage = self(Number(last.value + 1) if isinstance(last, Number) else last)  # shown from 1
        return self.name(name, [self(index) for index in indices], stage)

    def side(self, terms: Sequence[Term]) -> str:
        """One side of a flow's arrow."""
        counted = [t.place if t.count == 1 else apply("*", Number(t.count), t.place) for t in terms]
        return " + ".join(self(term).replace(" * ", " ") for term in counted) or self.sign("nobody")

    def scope(self, domain: Domain) -> str:
        """The entries that a line is about, where a guard leaves some out."""
        return self.phrase("for", [self(domain.guard)]) if domain.guard else ""

    def draw(self, draw: Draw) -> str:
        named = zip(draw.distribution.arguments, draw.arguments, strict=True)
        arguments = [f"{self.word(name)} = {self(value)}" for name, value in named]
        return self.word(draw.distribution.name) + self.brackets(", ".join(arguments))

    def phrase(self, *parts: str | list[str]) -> str:
        """Words, and in lists what is already written."""
        return " ".join(self.word(part) if isinstance(part, str) else ", ".join(part) for part in parts)

    def sign(self, name: str) -> str:
        return self.SIGNS.get(name, "" if name == "nobody" else name)

    def word(self, text: str) -> str:
        return one_line(text)

    def label(self, text: str) -> str:
        return f'"{one_line(text)}"'

    def number(self, value: float) -> Written:
        return plain_number(value), Binding.SIGNED if value < 0 else Binding.ATOM

    def name(self, name: str, indices: Sequence[str] = (), stage: str | None = None) -> str:
        return name + (f"({stage})" if stage else "") + (f"[{', '.join(indices)}]" if indices else "")

    def derivative(self, state: Ref) -> str:
        return f"d{self(state)}/dt"

    def earlier(self, value: Expr, delay: Expr) -> str:
        return f"lag({self(value)}, {self(delay)})"

    def next(self, state: Ref) -> str:
        return self(state) + self.brackets(self(apply("+", TIME, DT)))

    def brackets(self, text: str) -> str:
        return f"({text})"

    def product(self, a: Expr, b: Expr) -> Written:
        left = self(a, Binding.SIGNED)
        binding = Binding.SIGNED if left.startswith(self.sign("-")) else Binding.PRODUCT
        return f"{left} * {self(b, Binding.PRODUCT)}", binding

    def quotient(self, a: Expr, b: Expr) -> Written:
        return f"{self(a, Binding.PRODUCT)} / {self(b, Binding.POWER)}", Binding.PRODUCT

    def power(self, a: Expr, b: Expr) -> str:
        return f"{self(a, Binding.ATOM)}^{self(b, Binding.POWER)}"

    def choice(self, condition: Expr, chosen: Expr, other: Expr) -> Written:
        parts = [self(chosen, Binding.OR)], "if", [self(condition, Binding.OR)], "else", [self(other)]
        return self.phrase(*parts), Binding.CHOICE

    def function(self, name: str, arguments: Sequence[Expr]) -> Written:
        return self.word(name) + self.brackets(", ".join(map(self, arguments))), Binding.ATOM

    def sum(self, index: Index, guard: Expr | None, body: Expr) -> Written:
        picked = f" if {self(guard, Binding.OR)}" if guard else ""
        return f"sum({self(body)} for {index.name} in {index.axis.name}{picked})", Binding.ATOM
