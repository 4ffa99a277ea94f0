"""Plain scalar C: lines, loops over strata, and expressions."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from compartc.codegen.names import comment, to_ascii
from compartc.export.names import PompNames
from compartc.ir.expressions import (
    Apply,
    Builtin,
    Expr,
    Index,
    IndexRole,
    Number,
    Ref,
    Sum,
    all_of,
    apply,
    is_static,
    is_truth,
    operands,
)

WIDTH = 100
_CHOICE, _OR, _AND, _TEST, _SUM, _PRODUCT, _UNARY, _ATOM = range(8)
_INFIX = {"or": ("||", _OR), "and": ("&&", _AND), "+": ("+", _SUM), "-": ("-", _SUM)}
_INFIX |= {sign: (sign, _PRODUCT) for sign in "*/"}
_INFIX |= {sign: (sign, _TEST) for sign in ("<", "<=", ">", ">=", "==", "!=")}
# nearbyint goes half to even, and R's fmin2 and fmax2 pass a NaN on.
_CALLS = {"^": "pow", "abs": "fabs", "round": "nearbyint", "min": "fmin2", "max": "fmax2"}
_LARGEST_INT = 30_000  # so that no sum of them in one model overflows


@dataclass(frozen=True)
class _Text:
    text: str
    binding: int = _ATOM
    is_int: bool = False

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def number(value: float) -> str:
    if not math.isfinite(value):
        return "R_NaN" if math.isnan(value) else "R_PosInf" if value > 0 else "R_NegInf"
    return repr(float(value)).removesuffix(".0" if abs(value) <= _LARGEST_INT else "")


def braces(items: np.ndarray) -> str:
    """An initialiser of the same shape as an array of texts."""
    return "{" + ", ".join(items if items.ndim == 1 else map(braces, items)) + "}"


def dimensions(shape: Iterable[int]) -> str:
    return "".join(f"[{size}]" for size in shape)


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent + "  ", break_long_words=False, break_on_hyphens=False)


def note(text: str) -> str:
    """A comment in ASCII. pomp fills its templates at {% and %}, so those are taken apart too."""
    plain = "".join(c if c.isascii() else to_ascii(c) for c in text)
    return comment(re.sub(r"(?<=\{)(?=%)|(?<=%)(?=\})", " ", plain))


class Code:
    """A subclass says what references and built-in names are called."""

    def __init__(self, names: PompNames) -> None:
        self.names = names
        self._lines: list[str] = []
        self._depth = self._sums = 0

    def reference(self, ref: Ref) -> str:
        raise NotImplementedError

    def builtin(self, name: str) -> str:
        raise NotImplementedError

    @property
    def text(self) -> str:
        return re.sub(r"(?<=\{\n)\n+|(?<=\n\n)\n+", "", "\n".join(self._lines)).strip("\n")

    def line(self, text: str = "") -> None:
        self._lines.append(textwrap.indent(text, "  " * self._depth))

    @contextmanager
    def block(self, header: str = "") -> Iterator[None]:
        self.line(f"{header} {{".lstrip())
        self._depth += 1
        first = len(self._lines)
        yield
        self._depth -= 1
        inside = self._lines[first:]
        if header and len(inside) == 1 and "\n" not in inside[0]:
            opening = self._lines[first - 1].removesuffix(" {")
            joined = f"{opening} {inside[0].strip()}"
            self._lines[first - 1 :] = [joined] if len(joined) <= WIDTH else [opening, inside[0]]
        else:
            self.line("}")

    @contextmanager
    def loops(self, indices: Sequence[Index], guard: Expr | None = None) -> Iterator[None]:
        with ExitStack() as stack:
            for index in indices:
                name, (low, high) = self.value(index), self._bounds(index, guard, index is indices[-1])
                stack.enter_context(self.block(f"for (int {name} = {low}; {name} < {high}; {name}++)"))
            if guard is not None:
                stack.enter_context(self.block(f"if ({self.value(guard)})"))
            yield

    def _bounds(self, index: Index, guard: Expr | None, innermost: bool) -> tuple[str, str]:
        """A guard for neighbours, such as `abs(p - q) == 1`, is not tried on every pair."""
        size = index.axis.size
        for condition in operands(guard, "and") if guard and innermost else ():
            match condition:
                case Apply(
                    "==" | "<=" | "<",
                    (Apply("abs", (Apply("-", (Index() as a, Index() as b)),)), Number(reach)),
                ) if index in (a, b) and a != b and 0 <= reach < size:
                    centre, steps = self.value(b if a == index else a), math.ceil(reach)
                    return f"imax2({centre} - {steps}, 0)", f"imin2({centre} + {steps + 1}, {size})"
        return "0", str(size)

    def value(self, expression: Expr) -> str:
        """The C of an expression. The loops of its sums are written first."""
        return self._render(expression, ()).text

    def subscripts(self, indices: Iterable[Expr]) -> str:
        parts = [self._render(index, ()) for index in indices]
        return "".join(f"[{p.text}]" if p.is_int else f"[(int) {p.within(_UNARY)}]" for p in parts)

    def _render(self, expression: Expr, taken: tuple[Expr, ...]) -> _Text:
        """`taken` holds the static conditions of this branch; outside it, an index may be out of range."""
        match expression:
            case Number(value, label):
                text = number(value)
                is_int = text.lstrip("-").isdigit()
                return _Text(text + (f" {note(label)}" if label else ""), _ATOM - (value < 0), is_int)
            case Builtin(name):
                return _Text("M_PI" if name == "pi" else self.builtin(name))
            case Index(name, axis, role):
                wish = axis.name if role is IndexRole.OF_SOURCE else name
                return _Text(self.names.own(wish, ("index", name)), is_int=True)
            case Ref():
                return _Text(self.reference(expression))
            case Sum(index, guard, body):
                self._sums += 1
                total = self.names.own(f"sum{self._sums}")
                self.line(f"double {total} = 0;")
                with self.loops((), all_of(taken)), self.loops((index,), guard):
                    self.line(f"{total} += {self.value(body)};")
                return _Text(total)
            case Apply("if", (condition, chosen, other)):
                sides = (condition, apply("not", condition)) if is_static(condition) else ()
                test = self._render(condition, taken)
                a, b = self._render(chosen, taken + sides[:1]), self._render(other, taken + sides[1:])
                text = f"{test.within(_OR)} ? {a.within(_OR)} : {b.text}"
                return _Text(text, _CHOICE, a.is_int and b.is_int)
            case Apply(_, arguments):
                return _applied(expression, [self._render(argument, taken) for argument in arguments])


def _applied(expression: Apply, parts: list[_Text]) -> _Text:
    operation = expression.operation
    if operation in ("neg", "not"):
        sign = "-" if operation == "neg" else "!"
        return _Text(sign + parts[0].within(_ATOM), _UNARY, parts[0].is_int or operation == "not")
    if operation not in _INFIX:
        return _Text(f"{_CALLS.get(operation, operation)}({', '.join(part.text for part in parts)})")
    (sign, binding), (a, b) = _INFIX[operation], parts
    if binding == _PRODUCT and a.is_int and b.is_int:  # 1/2 is 0.5
        a = _Text(f"{a.text}.0") if a.text.isdigit() else _Text(f"(double) {a.within(_UNARY)}", _UNARY)
    left = a.within(binding + (binding == _TEST))
    return _Text(f"{left} {sign} {b.within(binding + 1)}", binding, is_truth(expression) or (a.is_int and b.is_int))
