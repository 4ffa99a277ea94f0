"""A tape under construction: the instructions of runtime_c/api.h, written for whole arrays at a time.

A value is a slot times a weight, and a constant is a weight on slot 0. So constant factors cost nothing, and whatever
does not depend on the unknowns is worked out here and never reaches the tape.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints

MOST_VALUES = 30_000_000  # in one array; beyond that, differences take less memory
_MOST_SLOTS = 4_000_000


class CannotTape(Exception):
    """With the reason, which completes "since"."""


@dataclass(frozen=True, eq=False)
class Traced:
    """Arrays of (rows, entries). A row is a time, and one row stands for all."""

    tape: Tape
    slots: Ints
    weights: Floats

    __array_ufunc__ = None  # so that an array on the left leaves an operator to this class

    @property
    def shape(self) -> tuple[int, ...]:
        return self.slots.shape

    @property
    def is_constant(self) -> bool:
        return not self.slots.any()

    def __getitem__(self, which: Any) -> Traced:
        return Traced(self.tape, self.slots[which], self.weights[which])

    def columns(self, which: Any) -> Traced:
        return self[:, which]

    def reshape(self, *shape: int) -> Traced:
        return Traced(self.tape, self.slots.reshape(shape), self.weights.reshape(shape))

    def spread(self, *shape: int) -> Traced:
        if shape == self.shape:
            return self
        return Traced(self.tape, np.broadcast_to(self.slots, shape), np.broadcast_to(self.weights, shape))

    def terms(self) -> Ints:
        """As cc_term."""
        return np.stack([self.slots, 0 * self.slots, np.ascontiguousarray(self.weights).view(np.int64)], axis=-1)

    def __neg__(self) -> Traced:
        return Traced(self.tape, self.slots, -self.weights)

    def __add__(self, other: Operand) -> Traced:
        a, b = together(self, other)
        easy = (a.slots == b.slots) | (a.weights == 0) | (b.weights == 0)
        known = Traced(a.tape, np.where(a.weights == 0, b.slots, a.slots), a.weights + b.weights)
        return a.tape.write("ADD", (a, b), ~easy, known)

    def __mul__(self, other: Operand) -> Traced:
        a, b = together(self, other)
        weights = a.weights * b.weights
        known = Traced(a.tape, np.where(weights == 0, 0, a.slots + b.slots), weights)
        needed = (a.slots != 0) & (b.slots != 0) & (weights != 0)
        return Traced(a.tape, a.tape.write("MULTIPLY", (a, b), needed, known).slots, weights)

    def __truediv__(self, other: Operand) -> Traced:
        a, b = together(self, other)
        return a.tape.write(
            "DIVIDE",
            (a, b),
            (b.slots != 0) | ((b.weights == 0) & (a.slots != 0)),
            Traced(a.tape, a.slots, a.weights / b.weights),
        )

    def __sub__(self, other: Operand) -> Traced:
        return self + -other

    def __rsub__(self, other: Operand) -> Traced:
        return -self + other

    def __rtruediv__(self, other: Operand) -> Traced:
        return self.tape.constant(other) / self

    __radd__, __rmul__ = __add__, __mul__


Operand = Traced | Floats | float


def _on_one_tape(values: Sequence[Operand]) -> list[Traced]:
    tapes = [value.tape for value in values if isinstance(value, Traced)]
    tape = next((tape for tape in tapes if tape.outer), tapes[0])
    return [tape.taken_in(value) if isinstance(value, Traced) else tape.constant(value) for value in values]


def together(*values: Operand) -> list[Traced]:
    """On one tape, and in one shape."""
    own = _on_one_tape(values)
    shape = np.broadcast_shapes(*(value.shape for value in own))
    if shape[0] * shape[1] > MOST_VALUES:
        raise CannotTape("its tape would be too large")
    return [value.spread(*shape) for value in own]


def side_by_side(*values: Traced) -> Traced:
    own = _on_one_tape(values)
    rows = max(value.shape[0] for value in own)
    own = [value.spread(rows, value.shape[1]) for value in own]
    return Traced(own[0].tape, np.hstack([v.slots for v in own]), np.hstack([v.weights for v in own]))


def stacked(values: Sequence[Traced]) -> Traced:
    return Traced(values[0].tape, np.vstack([v.slots for v in values]), np.vstack([v.weights for v in values]))


def replaced(whole: Traced, columns: Any, part: Traced) -> Traced:
    whole, part = _on_one_tape((whole, part))
    whole = whole.spread(max(whole.shape[0], part.shape[0]), whole.shape[1])
    slots, weights = whole.slots.copy(), whole.weights.copy()
    slots[:, columns], weights[:, columns] = part.slots, part.weights
    return Traced(whole.tape, slots, weights)


def summed(values: Traced, groups: Ints, count: int, factors: Traced | None = None) -> Traced:
    """(rows, count): the sums of the entries by their groups, each times its factor if there are any."""
    values, factors = together(values, 1.0 if factors is None else factors)
    tape, size, weights = values.tape, len(values.slots) * count, (values.weights * factors.weights).ravel()
    keys = (np.arange(len(values.slots))[:, None] * count + groups).ravel()
    first, second = np.maximum(values.slots, factors.slots).ravel(), np.minimum(values.slots, factors.slots).ravel()
    constants = np.bincount(keys[first == 0], weights[first == 0], size)
    kept, own = np.flatnonzero((first != 0) & (weights != 0)), np.flatnonzero(constants)
    order = np.argsort(keys := np.append(keys[kept], own), kind="stable")
    first, second = (np.append(slots[kept], 0 * own)[order] for slots in (first, second))
    keys, weights = keys[order], np.concatenate([weights[kept], constants[own]], dtype=float)[order]
    lengths = np.bincount(keys, minlength=size)
    starts, is_long = np.cumsum(lengths) - lengths, (lengths > 3) | (np.bincount(keys, second, size) > 0)
    padded = Traced(tape, np.append(first, 0), np.append(weights, 0.0))
    parts = [padded[np.where(lengths > n, starts + n, -1)[None]] for n in range(3)]
    result = tape.write("ADD", parts, ((lengths > 1) & ~is_long)[None], parts[0])
    if is_long.any():
        terms = np.column_stack([first, second, weights.view(np.int64)])[is_long[keys]]
        result = replaced(result, is_long, tape.write_sums(terms, lengths[is_long]))
    return result.reshape(len(values.slots), count)


def total(values: Traced) -> Traced:
    slots, which = np.unique(values.slots, return_inverse=True)
    weights = np.bincount(which.ravel(), values.weights.ravel()).astype(float)
    distinct = Traced(values.tape, slots[None], weights[None])
    return summed(distinct, 0 * slots, 1)


class Tape:
    """That of the slopes has an `outer` one, which works out once for each segment all that is held during it."""

    def __init__(self, library: Any, inputs: int, outer: Tape | None = None) -> None:
        self.library, self.input_count, self.outer, self.size = library, inputs, outer, 1 + inputs
        self.inputs = Traced(self, 1 + np.arange(inputs)[None], np.ones((1, inputs)))
        self.held: list[Traced] = []  # of the outer tape, each (segments or 1, 1)
        self._held_slots: dict[bytes, int] = {}
        self._instructions, self._terms = [np.zeros((self.size, 8), np.int64)], [np.zeros((0, 3), np.int64)]
        self._term_count = 0

    def constant(self, values: Any) -> Traced:
        weights = np.atleast_2d(np.asarray(values, float))
        return self.taken_in(Traced(self.outer or self, np.zeros(weights.shape, np.int64), weights))

    def zeros(self, count: int) -> Traced:
        return self.constant(np.zeros(count))

    def _append(self, instructions: Ints) -> Ints:
        self._instructions.append(instructions)
        self.size += len(instructions)
        if self.size > _MOST_SLOTS:
            raise CannotTape("its tape would be too large")
        return np.arange(self.size - len(instructions), self.size)

    @contextmanager
    def trial(self) -> Iterator[None]:
        """What is written meanwhile is taken back."""
        before = self.size, self._term_count, len(self._instructions), len(self._terms)
        yield
        self.size, self._term_count = before[:2]
        del self._instructions[before[2] :], self._terms[before[3] :]

    def operation(self, name: str) -> int:
        return int(getattr(self.library, f"CC_TAPE_{name}"))

    def write(
        self, operation: str | int, operands: Sequence[Traced], needed: Any, known: Traced, constant: Any = 0.0
    ) -> Traced:
        """`known`, with the results of new instructions where they are `needed`."""
        if not needed.any():
            return known
        rows, columns = np.nonzero(needed.T)[::-1]
        instructions = np.zeros((len(rows), 8), np.int64)
        numbers = instructions[:, 4:].view(float)
        instructions[:, 0] = self.operation(operation) if isinstance(operation, str) else operation
        numbers[:, 3] = np.broadcast_to(constant, needed.shape)[rows, columns]
        for n, operand in enumerate(operands):
            instructions[:, 1 + n], numbers[:, n] = operand.slots[rows, columns], operand.weights[rows, columns]
        # What has not changed since the time before is not computed again.
        is_new = np.append(True, (instructions[1:] != instructions[:-1]).any(axis=1))
        slots, weights = known.slots.copy(), known.weights.copy()
        slots[rows, columns], weights[rows, columns] = self._append(instructions[is_new])[np.cumsum(is_new) - 1], 1
        return Traced(self, slots, weights)

    def write_sums(self, terms: Ints, lengths: Ints) -> Traced:
        instructions, ends = np.zeros((len(lengths), 8), np.int64), self._term_count + np.cumsum(lengths)
        instructions[:, 0], instructions[:, 1], instructions[:, 2] = self.operation("DOT"), ends - lengths, ends
        self._terms.append(terms)
        self._term_count += len(terms)
        return Traced(self, self._append(instructions)[None], np.ones((1, len(lengths))))

    def write_advances(self, segment: int, counts: Ints) -> Ints:
        """One for each system, with so many slots after it. Returns the first of those for each."""
        instructions, firsts = np.zeros((int(counts.sum()) + len(counts), 8), np.int64), np.cumsum(counts + 1) - counts
        instructions[:, 1], instructions[:, 3] = segment, np.repeat(np.arange(len(counts)), counts + 1)
        instructions[firsts - 1, 0], instructions[:, 2] = self.operation("ADVANCE"), counts[instructions[:, 3]]
        return self._append(instructions)[0] + firsts

    def slots(self, numbers: Ints) -> Traced:
        return Traced(self, numbers[None], np.ones((1, len(numbers))))

    def taken_in(self, value: Traced) -> Traced:
        if value.tape is self:
            return value
        slots, weights = np.zeros((1, value.shape[1]), np.int64), value.weights[:1].copy()
        for column in np.flatnonzero((value.slots != 0).any(axis=0) | (value.weights[1:] != weights).any(axis=0)):
            own = value.columns([column])
            if (key := own.slots.tobytes() + own.weights.tobytes()) not in self._held_slots:
                self._held_slots[key] = int(self._append(np.zeros((1, 8), np.int64))[0])
                self.held.append(own)
            slots[0, column], weights[0, column] = self._held_slots[key], 1
        return Traced(self, slots, weights)

    def code(self, outputs: Traced) -> dict[str, Any]:
        """The fields of cc_code. What is held moves up to follow the inputs."""
        instructions, terms, listed = np.vstack(self._instructions), np.vstack(self._terms), outputs.terms()[0]
        if self.held:
            is_input = np.arange(self.size) <= self.input_count
            is_input[list(self._held_slots.values())] = True
            order = np.argsort(~is_input, kind="stable")
            moved, instructions = np.argsort(order), instructions[order]
            reads_slots = instructions[:, 0] != self.operation("DOT")
            instructions[reads_slots, 1:4] = moved[instructions[reads_slots, 1:4]]
            terms[:, :2], listed[:, 0] = moved[terms[:, :2]], moved[listed[:, 0]]
        sizes = {"slots": self.size, "inputs": self.input_count + len(self.held), "output_count": len(listed)}
        return sizes | {"instructions": instructions, "terms": terms, "outputs": listed}
