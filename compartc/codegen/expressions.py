"""Expressions as C, with the user's arithmetic kept in the order it was written."""

import enum
from dataclasses import dataclass

from compartc.codegen.layout import Layout, Store, summed_for
from compartc.codegen.names import Names
from compartc.common.axes import Axis
from compartc.ir.expressions import Apply, Builtin, Expr, Index, Number, Ref, Sum, is_static
from compartc.ir.model import Depends
from compartc.ir.operations import OPERATIONS, Operation


class Form(enum.Enum):
    DOUBLE = enum.auto()
    VECTOR = enum.auto()
    BOOLEAN = enum.auto()
    MASK = enum.auto()


LOOSE, SUM, PRODUCT, SIGNED, ATOM = range(5)
_BINDING = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT}


@dataclass(frozen=True)
class Code:
    text: str
    form: Form
    binding: int = ATOM

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def number(self) -> "Code":
        if self.form is Form.BOOLEAN:
            return Code(f"(double){self.at_least(ATOM)}", Form.DOUBLE, SIGNED)
        return Code(f"TRUTH({self.text})", Form.VECTOR) if self.form is Form.MASK else self

    def vector(self) -> "Code":
        number = self.number()
        return number if number.form is Form.VECTOR else Code(f"V({number.text})", Form.VECTOR)

    def mask(self) -> "Code":
        return self if self.form is Form.MASK else Code(f"{self.vector().at_least(SUM)} != 0.0", Form.MASK, LOOSE)

    def boolean(self) -> "Code":
        """For what is the same in every lane."""
        if self.form is Form.BOOLEAN:
            return self
        return Code(f"SCALAR({self.number().text}) != 0.0", Form.BOOLEAN, LOOSE)


class Writer:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.names = layout, Names()
        self.functions: dict[str, Operation] = {}  # those in use, which need a macro
        self.axes: dict[str, int] = {}
        self.computed: dict[Expr, str] = {}  # parts whose value is at hand, and where
        for name in sorted(layout.slots, key=lambda name: not (name.isascii() and name.isidentifier())):
            self.name(name)

    def name(self, name: str) -> str:
        return self.names.of(name, name)

    def index(self, index: Index) -> str:
        return self.names.of(("index", index.name), index.short_name or index.name)

    def size(self, axis: Axis) -> str:
        if axis not in self.layout.model.strata:
            return str(axis.size)
        self.axes[name := self.names.of(axis, f"n_{axis.name}")] = axis.size
        return name

    def flat(self, indices: list[str], axes: tuple[Axis, ...]) -> str:
        offset = indices[0] if indices else "0"
        for position, (index, axis) in enumerate(zip(indices[1:], axes[1:], strict=True)):
            offset = f"{f'({offset})' if position else offset} * {self.size(axis)} + {index}"
        return offset

    def place(self, reference: Ref) -> str:
        axes = self.layout.model.declarations[reference.name].domain.axes
        positions = [self._position(index, axis) for index, axis in zip(reference.indices, axes, strict=True)]
        return self.name(reference.name) + (f"({', '.join(positions)})" if positions else "")

    def _position(self, position: Expr, axis: Axis) -> str:
        match position:
            case Index():
                return self.index(position)
            case Number(value) if 0 <= value < axis.size:
                return str(int(value))
        return f"AT({self.code(position).number().text}, {self.size(axis)})"

    def sum_loop(self, total: Sum) -> str:
        """The index of a sum, and its size or else the table of what its guard picks."""
        if total.guard is None:
            return f"{self.index(total.index)}, {self.size(total.index.axis)}"
        outer = summed_for(total)
        offset = self.flat([*map(self.index, outer.indices)], outer.axes)
        return f"{self.index(total.index)}, {self.layout.pick_tables[total]} + {offset}"

    def value(self, expression: Expr, *, ranges: Depends = Depends.NOTHING) -> str:
        """As a vector. What depends on one of `ranges` is bounded by interval arithmetic."""
        return self.code(expression, ranges).vector().text

    def code(self, expression: Expr, ranges: Depends = Depends.NOTHING) -> Code:
        ranges = ranges and ranges & self.layout.model.depends(expression)
        if self.computed and expression in self.computed:
            return Code(self.computed[expression], Form.VECTOR)
        match expression:
            case Number(value):
                return Code(repr(value), Form.DOUBLE, SIGNED if repr(value)[0] == "-" else ATOM)
            case Builtin(name):
                return Code("WHOLE_NUMBERS" if name == "whole" else name, Form.DOUBLE if name == "pi" else Form.VECTOR)
            case Index():
                return Code(f"(double){self.index(expression)}", Form.DOUBLE, SIGNED)
            case Ref(name=name):
                return Code(
                    self.place(expression),
                    Form.DOUBLE if self.layout.slots[name].store is Store.MATRIX else Form.VECTOR,
                )
            case Sum(_, guard, body):
                term = self.code(body, ranges).number().text
                return Code(
                    f"{'SUM' if guard is None else 'SUM_PICKED'}({self.sum_loop(expression)}, {term})", Form.VECTOR
                )
            case Apply(operation, arguments):
                parts = [self.code(argument, ranges) for argument in arguments]
                if operation == "if" and is_static(arguments[0]):
                    branches = " : ".join(part.vector().at_least(SUM) for part in parts[1:])
                    return Code(f"{parts[0].boolean().text} ? {branches}", Form.VECTOR, LOOSE)
                if ranges:
                    listed = ", ".join(part.vector().text for part in parts)
                    return Code(f"cc_range_{OPERATIONS[operation].c_name}({listed})", Form.VECTOR)
                return self._operation(OPERATIONS[operation], parts)

    def _operation(self, operation: Operation, parts: list[Code]) -> Code:
        name, numbers = operation.name, [part.number() for part in parts]
        in_lanes = any(number.form is Form.VECTOR for number in numbers)
        if name in _BINDING:
            text = f"{numbers[0].at_least(_BINDING[name])} {name} {numbers[1].at_least(_BINDING[name] + 1)}"
            return Code(text, Form.VECTOR if in_lanes else Form.DOUBLE, _BINDING[name])
        if name == "neg":
            return Code(f"-{numbers[0].at_least(ATOM)}", numbers[0].form, SIGNED)
        if name == "if":
            return Code(f"IF({parts[0].mask().text}, {numbers[1].text}, {numbers[2].text})", Form.VECTOR)
        if name in ("and", "or", "not"):
            tests = [(part.mask() if in_lanes else part.boolean()).at_least(ATOM) for part in parts]
            sign = {"and": ("&&", "&"), "or": ("||", "|"), "not": ("!", "~")}[name][in_lanes]
            text = sign + tests[0] if name == "not" else f" {sign} ".join(tests)
            return Code(text, Form.MASK if in_lanes else Form.BOOLEAN, LOOSE)
        if operation.gives_truth:
            text = f"{numbers[0].at_least(SUM)} {name} {numbers[1].at_least(SUM)}"
            return Code(text, Form.MASK if in_lanes else Form.BOOLEAN, LOOSE)
        self.functions[operation.c_name] = operation
        return Code(f"{operation.c_name}({', '.join(number.text for number in numbers)})", Form.VECTOR)
