"""Expressions with every name resolved. All values are doubles; a truth is 0 or 1."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from compartc.common.axes import Axis
from compartc.common.source import Span
from compartc.ir.operations import OPERATIONS


class Kind(enum.Enum):
    PARAMETER = "parameter"
    COVARIATE = "covariate"
    NOISE = "noise"
    COMPARTMENT = "compartment"
    VARIABLE = "variable"
    RANDOM = "random quantity"
    DEFINITION = "definition"
    LAG = "lag"
    FLOW = "flow"
    ACCUMULATOR = "accumulator"
    EVENT = "event"
    OBSERVATION = "observation"
    INPUT = "input"
    TANGENT = "tangent"  # of the quantity that is named, in the generated Jacobian


@dataclass(frozen=True)
class Number:
    value: float
    label: str | None = field(default=None, compare=False)  # the stratum's label, or the date, it stands for


@dataclass(frozen=True)
class Builtin:
    """`t`, `dt`, `pi`, or `whole`, which lowering uses: 1 under the whole-number methods, else 0."""

    name: str


class IndexRole(enum.Enum):
    WRITTEN = enum.auto()  # by the user, so that it can be shown
    GENERATED = enum.auto()
    OF_SOURCE = enum.auto()  # generated, for a loop over the entries of the compartment that flows leave


@dataclass(frozen=True)
class Index:
    """A bound index. As a number it is its position."""

    name: str
    axis: Axis
    role: IndexRole = field(default=IndexRole.WRITTEN, compare=False)
    short_name: str | None = field(default=None, compare=False)  # what generated C calls it instead

    @classmethod
    def numbered(cls, stem: str, number: int, axis: Axis) -> Index:
        """A generated index. The space keeps its name apart from the user's."""
        return cls(f"{stem} {number}", axis, IndexRole.GENERATED, stem if number == 0 else None)

    @property
    def is_written(self) -> bool:
        return self.role is IndexRole.WRITTEN


@dataclass(frozen=True)
class Ref:
    """A declared quantity. Its indices are static: they hold only numbers and bound indices."""

    kind: Kind
    name: str
    indices: tuple[Expr, ...] = ()
    span: Span | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Apply:
    operation: str  # a key of OPERATIONS
    arguments: tuple[Expr, ...]


@dataclass(frozen=True)
class Sum:
    index: Index
    guard: Expr | None  # static
    body: Expr


Expr = Number | Builtin | Index | Ref | Apply | Sum

ZERO, ONE = Number(0.0), Number(1.0)
TIME, DT, WHOLE = Builtin("t"), Builtin("dt"), Builtin("whole")


def apply(operation: str, *arguments: Expr) -> Apply:
    return Apply(operation, arguments)


def all_of(conditions: Iterable[Expr | None]) -> Expr | None:
    present = [condition for condition in conditions if condition is not None]
    return functools.reduce(lambda a, b: apply("and", a, b), present) if present else None


def children(expression: Expr) -> tuple[Expr, ...]:
    match expression:
        case Ref(indices=parts) | Apply(arguments=parts):
            return parts
        case Sum(_, guard, body):
            return (body,) if guard is None else (guard, body)
    return ()


def walk(*expressions: Expr) -> Iterator[Expr]:
    """Every part of the expressions, in reading order."""
    pending = list(reversed(expressions))
    while pending:
        yield (part := pending.pop())
        pending.extend(reversed(children(part)))


def references(*expressions: Expr) -> Iterator[Ref]:
    return (part for part in walk(*expressions) if isinstance(part, Ref))


def rewrite(expression: Expr, replace: Callable[[Expr], Expr | None]) -> Expr:
    """A copy in which the outermost parts that `replace` answers for are replaced."""
    if (replacement := replace(expression)) is not None:
        return replacement
    match expression:
        case Ref(kind, name, indices, span):
            return Ref(kind, name, tuple([rewrite(index, replace) for index in indices]), span)
        case Apply(operation, arguments):
            return Apply(operation, tuple([rewrite(argument, replace) for argument in arguments]))
        case Sum(index, guard, body):
            return Sum(index, guard and rewrite(guard, replace), rewrite(body, replace))
    return expression


def is_static(expression: Expr) -> bool:
    """Whether positions and numbers alone decide it, so that it is known before any run."""
    return all(isinstance(part, Number | Index | Apply) or part == Builtin("pi") for part in walk(expression))


def is_truth(expression: Expr) -> bool:
    return isinstance(expression, Apply) and OPERATIONS[expression.operation].gives_truth


def free_indices(expression: Expr) -> tuple[Index, ...]:
    bound = {part.index for part in walk(expression) if isinstance(part, Sum)}
    return tuple(dict.fromkeys(p for p in walk(expression) if isinstance(p, Index) and p not in bound))


def operands(expression: Expr, operation: str) -> list[Expr]:
    """The terms of a chain such as `a and b and c`."""
    if isinstance(expression, Apply) and expression.operation == operation:
        return [term for argument in expression.arguments for term in operands(argument, operation)]
    return [expression]
