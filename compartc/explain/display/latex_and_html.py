"""Expressions as mathematics: in LaTeX, and in the little HTML that Graphviz and notebooks share."""

import html
import re
import unicodedata
from collections.abc import Sequence
from typing import ClassVar

from compartc.explain.display.notation import Binding, Notation, Written, one_line, plain_number
from compartc.explain.display.symbols import GREEK, distinct_symbols, symbol_of
from compartc.ir.expressions import TIME, ZERO, Apply, Expr, Index, Kind, Number, Ref, Sum, apply, is_truth, operands
from compartc.ir.model import CheckedModel

_MACROS = {letter: f"\\{name}" for name, letter in GREEK.items()} | {"ε": r"\varepsilon", "µ": r"\mu"}
_ESCAPES = (
    {c: f"\\{c}" for c in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "|": r"\textbar{}", '"': r'\texttt{"}'}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "`": r"\`{}"}
    | {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "ß": r"\ss{}", "ø": r"\o{}"}
    | {letter: f"\\ensuremath{{{macro}}}" for letter, macro in (_MACROS | {"≥": r"\ge", "≤": r"\le"}).items()}
)
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def latex_text(text: str) -> str:
    """Any text, in ASCII that pdflatex sets with no package. A letter that it lacks is shown by its code."""

    def escaped(character: str) -> str:
        if character in _ESCAPES or character.isascii():
            return _ESCAPES.get(character, character)
        letter, *marks = list(unicodedata.normalize("NFD", character))
        if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
        return f"(U+{ord(character):04X})"

    return "".join(map(escaped, one_line(text)))


class _Mathematics(Notation):
    def __init__(self, model: CheckedModel) -> None:
        super().__init__(model)
        self.symbols = distinct_symbols(model.declarations)

    def name(self, name: str, indices: Sequence[str] = (), stage: str | None = None) -> str:
        if name == "dt":
            return self.letters("Δ") + self.letters("t")
        symbol = self.symbols.get(name) or symbol_of(name)
        below = ",".join([*map(self.letters, symbol.subscripts), *indices])
        return self.scripts(self.letters(symbol.base), below, f"({stage})" if stage else "")

    def letters(self, text: str) -> str:
        """One letter in italics, or a word upright."""
        return self.word(text)

    def scripts(self, base: str, below: str, above: str) -> str:
        if "<su" in above:  # Graphviz has only one level of scripts
            return f"{self.scripts(base, below, '')}^({above})"
        return base + (f"<sub>{below}</sub>" if below else "") + (f"<sup>{above}</sup>" if above else "")

    def label(self, text: str) -> str:
        return self.word(text)

    def number(self, value: float) -> Written:
        digits, _, exponent = plain_number(value).replace("inf", self.sign("inf")).partition("e")
        digits = digits.replace("-", self.sign("-"))
        if not exponent:
            return digits, Binding.SIGNED if value < 0 else Binding.ATOM
        power = self.scripts("10", "", exponent.replace("-", self.sign("-")))
        return power if digits == "1" else f"{digits} {self.sign('times')} {power}", Binding.PRODUCT

    def earlier(self, value: Expr, delay: Expr) -> str:
        """As N(t - d). Square brackets keep a whole expression from looking like a factor."""
        is_name = isinstance(value, Ref) and value.kind is not Kind.LAG
        return (self(value) if is_name else self.square(self(value))) + self.brackets(self(apply("-", TIME, delay)))

    def square(self, text: str) -> str:
        return f"[{text}]"

    def factor(self, expression: Expr, least: Binding) -> str:
        """A truth that is used as a number is an indicator."""
        return self.indicator(expression) if is_truth(expression) else self(expression, least)

    def indicator(self, condition: Expr) -> str:
        return f"<b>1</b>[{self(condition)}]"

    def product(self, a: Expr, b: Expr) -> Written:
        last, first = operands(a, "*")[-1], operands(b, "*")[0]
        left, right = self.factor(a, Binding.SIGNED), self.factor(b, Binding.PRODUCT)
        if self.runs_on(last):
            left = self.brackets(left)
        while isinstance(first, Apply) and first.operation in ("/", "^", "*"):
            first = first.arguments[0]
        apart = isinstance(first, Number) or is_truth(first) or self._is_word(last) or self._is_word(first)
        binding = Binding.SIGNED if left.startswith(self.sign("-")) else Binding.PRODUCT
        return left + self.sign("dot" if apart else "space") + right, binding

    def runs_on(self, expression: Expr) -> bool:
        """Whether a factor after it would seem to be part of it."""
        return isinstance(expression, Sum)

    def _is_word(self, expression: Expr) -> bool:
        if isinstance(expression, Ref) and expression.kind is Kind.LAG:
            return True  # so that a dot sets its brackets off from a factor
        symbol = self.symbols.get(expression.name) if isinstance(expression, Ref) else None
        return symbol is not None and len(symbol.base) > 1 and not self.model.is_stage(expression)

    def power(self, a: Expr, b: Expr) -> str:
        base = self(a, Binding.ATOM)
        return self.scripts(self.brackets(base) if self.model.is_stage(a) else base, "", self(b))

    def choice(self, condition: Expr, chosen: Expr, other: Expr) -> Written:
        if other != ZERO:
            return self.cases(condition, chosen, other)
        test = condition if is_truth(condition) else apply("!=", condition, ZERO)
        return self.product(chosen, test)

    def cases(self, condition: Expr, chosen: Expr, other: Expr) -> Written:
        return super().choice(condition, chosen, other)


class Html(_Mathematics):
    SIGNS: ClassVar[dict[str, str]] = (
        {"-": "−", "<": "&lt;", ">": "&gt;", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "->": "→", "~": "∼"}
        | {"dot": " · ", "space": " ", "times": "×", "inf": "∞", "nobody": "∅"}
    )  # fmt: skip

    def word(self, text: str) -> str:
        return html.escape(one_line(text)).replace("\\", "&#92;").replace("$", "&#36;")

    def letters(self, text: str) -> str:
        return f"<i>{self.word(text)}</i>" if len(text) == 1 and text.isalpha() else self.word(text)

    def derivative(self, state: Ref) -> str:
        return f"d{self(state)}/d<i>t</i>"

    def runs_on(self, expression: Expr) -> bool:
        return isinstance(expression, Sum) or (isinstance(expression, Apply) and expression.operation == "/")

    def function(self, name: str, arguments: Sequence[Expr]) -> Written:
        return (f"|{self(arguments[0])}|", Binding.ATOM) if name == "abs" else super().function(name, arguments)

    def sum(self, index: Index, guard: Expr | None, body: Expr) -> Written:
        over = self(index) + (f": {self(guard)}" if guard else "")
        return f"{self.scripts('Σ', over, '')} {self(body, Binding.PRODUCT)}", Binding.PRODUCT


class Latex(_Mathematics):
    SIGNS: ClassVar[dict[str, str]] = (
        {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "->": r"\to", "~": r"\sim"}
        | {"and": r"\text{ and }", "or": r"\text{ or }", "not": r"\text{not }"}
        | {"dot": r" \cdot ", "space": r"\, ", "times": r"\times", "inf": r"\infty", "nobody": r"\emptyset"}
    )  # fmt: skip
    _FENCES: ClassVar[dict[str, tuple[str, str]]] = {
        "sqrt": (r"\sqrt{", "}"),
        "abs": (r"\left|", r"\right|"),
        "floor": (r"\left\lfloor ", r"\right\rfloor"),
        "ceil": (r"\left\lceil ", r"\right\rceil"),
    }

    def word(self, text: str) -> str:
        return f"\\text{{{latex_text(text)}}}"

    def phrase(self, *parts: str | list[str]) -> str:
        return r"\ ".join(self.word(part) if isinstance(part, str) else r",\ ".join(part) for part in parts)

    def letters(self, text: str) -> str:
        if text in _MACROS or (text.isascii() and (text.isdigit() or (text.isalpha() and len(text) == 1))):
            return _MACROS.get(text, text)
        return f"\\mathrm{{{text}}}" if text.isascii() and text.isalnum() else self.word(text)

    def scripts(self, base: str, below: str, above: str) -> str:
        return base + (f"_{{{below}}}" if below else "") + (f"^{{{above}}}" if above else "")

    def name(self, name: str, indices: Sequence[str] = (), stage: str | None = None) -> str:
        return r"\Delta t" if name == "dt" else super().name(name, indices, stage)

    def derivative(self, state: Ref) -> str:
        return rf"\frac{{\mathrm{{d}}{self(state)}}}{{\mathrm{{d}}t}}"

    def brackets(self, text: str) -> str:
        return rf"\left({text}\right)" if re.search(r"\\(frac|sum|begin|sqrt|left)", text) else f"({text})"

    def square(self, text: str) -> str:
        return rf"\left[{text}\right]"

    def indicator(self, condition: Expr) -> str:
        return rf"\mathbf{{1}}\left[{self(condition)}\right]"

    def quotient(self, a: Expr, b: Expr) -> Written:
        top, bottom = (self.factor(part, Binding.CHOICE) for part in (a, b))
        return rf"\frac{{{top}}}{{{bottom}}}", Binding.POWER

    def function(self, name: str, arguments: Sequence[Expr]) -> Written:
        if name in self._FENCES:
            return self(arguments[0]).join(self._FENCES[name]), Binding.ATOM
        operator = r"\log_{10}" if name == "log10" else rf"\operatorname{{{name}}}"
        return operator + self.brackets(", ".join(map(self, arguments))), Binding.POWER

    def cases(self, condition: Expr, chosen: Expr, other: Expr) -> Written:
        rows = [(chosen, condition)]
        while isinstance(other, Apply) and other.operation == "if":
            condition, chosen, other = other.arguments
            rows.append((chosen, condition))
        lines = [rf"{self(value)} & \text{{if }} {self(test)} \\ " for value, test in rows]
        return (
            rf"\begin{{cases}} {''.join(lines)}{self(other)} & \text{{otherwise}} \end{{cases}}",
            Binding.CHOICE,
        )

    def sum(self, index: Index, guard: Expr | None, body: Expr) -> Written:
        over = self(index) + (rf"\,:\,{self(guard)}" if guard else "")
        return rf"\sum_{{{over}}} {self(body, Binding.PRODUCT)}", Binding.PRODUCT
