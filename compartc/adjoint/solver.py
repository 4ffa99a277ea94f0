"""The instructions that solve the equations, piece by piece of time, and the tables that the runtime needs for them."""

from typing import Any

import numpy as np

from compartc.adjoint.course import Course
from compartc.adjoint.segments import Division
from compartc.adjoint.slopes import trace_slopes
from compartc.adjoint.states import States
from compartc.adjoint.systems import separate_systems
from compartc.adjoint.tape import Traced, replaced, side_by_side, stacked
from compartc.common.arrays import Ints, join
from compartc.ir.model import Accumulator, expressions_of


class Solver:
    def __init__(self, course: Course, division: Division, states: States, wiring: dict[str, Any]) -> None:
        self._course, self._division, self._states, model = course, division, states, course.model
        self._slopes, outputs = trace_slopes(course, division.segments, states, wiring)
        self._systems = separate_systems(self._slopes, outputs, states.count)
        # Within a segment only the accumulators are needed, and what observations read.
        read = model.names_used(*(part for o in model.observations for part in expressions_of(o)), only_now=True)
        self._is_watched = np.zeros(states.count, bool)
        for owner in states.owners:
            self._is_watched[states.columns(owner.name)] = owner.name in read or isinstance(owner, Accumulator)
        self._is_count = np.arange(states.count) < states.compartments
        integrals = sum(accumulator.domain.size for accumulator in course.plan.program.layout.integrands)
        self._is_count[states.counted + integrals :] = not wiring["signed_accumulators"]
        own = [system.states for system in self._systems]
        self._all, self._watched = _Places(own), _Places([own[self._is_watched[own]] for own in own])
        self._first_pieces = np.append(
            np.searchsorted(division.pieces.starts, division.segments.starts), len(division.pieces)
        )
        self._starts: list[Traced] = []  # of the segments
        self._slots, self._samples, self._taken = np.zeros(0, np.int64), 0, 1  # of the latest segment

    def next_piece(self, state: Traced) -> Traced:
        """From the state at its start to that at its end, of which within a segment only the watched part is right."""
        tape, every, watched = self._course.tape, self._all, self._watched
        if self._taken > self._samples:
            segment = len(self._starts)
            self._samples, self._taken = int(self._first_pieces[segment + 1] - self._first_pieces[segment]) - 1, 0
            self._slots = tape.write_advances(segment, every.sizes + self._samples * watched.sizes)
            self._starts.append(state)
        if self._taken < self._samples:
            firsts = self._slots + every.sizes + self._taken * watched.sizes
            after = replaced(state, watched.states, tape.slots(firsts[watched.systems] + watched.numbers))
        else:
            after = tape.slots(self._slots[every.systems] + every.numbers)
        counted = slice(self._states.counted, None)
        if self._taken and state.weights[0, counted].any():  # a sample has only what was counted since the one before
            after = replaced(after, counted, after.columns(counted) + state.columns(counted))
        self._taken += 1
        return after

    def fields(self) -> list[dict[str, Any]]:
        """Of each cc_system, once all pieces are written."""
        segments, firsts, states = self._division.segments, self._first_pieces, self._states
        inputs, found = side_by_side(stacked(self._starts), *self._slopes.held).terms(), []
        shared = {
            "segments": len(segments),
            "is_map": self._course.plan.settings.method.euler,
            "ends": np.column_stack([segments.starts, segments.ends]),
            "first_samples": firsts - np.arange(len(firsts)),
            "sample_times": np.delete(self._division.pieces.ends, firsts[1:] - 1),
        }
        for system in self._systems:
            own, watched = system.states, np.flatnonzero(self._is_watched[system.states])
            found.append(
                {
                    "slopes": system.code,
                    "states": len(own),
                    "compartments": int((own < states.compartments).sum()),
                    "read": system.read,
                    "segment_inputs": np.ascontiguousarray(inputs[:, system.inputs]),
                    "watched": watched,
                    "watched_count": len(watched),
                    "counted": int((own < states.counted).sum()),
                    "floors": np.where(self._is_count[own[watched]], 0, -np.inf),
                    **shared,
                }
            )
        return found


class _Places:
    """Of some states, in order: the system of each, and its number among that system's."""

    def __init__(self, by_system: list[Ints]) -> None:
        self.sizes, order = np.array([len(own) for own in by_system]), np.argsort(join(by_system))
        self.states, self.systems = join(by_system)[order], np.repeat(np.arange(len(by_system)), self.sizes)[order]
        self.numbers = join([np.arange(size) for size in self.sizes])[order]
