"""A finished tape, and the calls that run it."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.adjoint.tape import CannotTape, Tape, Traced
from compartc.common.arrays import Floats
from compartc.common.memory import how_many_fit
from compartc.common.threads import Cancelled, cancel_flag
from compartc.native.library import Struct

LANES = 16  # the sets that share the steps of one sweep


@dataclass(frozen=True)
class Accuracy:
    """As in cc_sweep."""

    rtol: float
    atol: float
    longest_step: float
    most_steps: float


class Sweeps:
    """Any thread may call it."""

    def __init__(self, tape: Tape, outputs: Traced, systems: list[dict[str, Any]]) -> None:
        self._library, self._steps = tape.library, sum(2 * system["segments"] + 64 for system in systems)
        self._tape = Struct("cc_tape", main=tape.code(outputs), system_count=len(systems), systems=systems)
        self.has_kinks = any(tape.operation("MIN") in system["slopes"]["instructions"][:, 0] for system in systems)
        self._local = threading.local()
        if how_many_fit(2 * LANES * tape.size) < 2:
            raise CannotTape("its tape would not fit in memory")

    def run(
        self, inputs: Floats, wanted: int, accuracy: Accuracy, seeds: Floats | None = None, differentiated: int = 0
    ) -> tuple[Floats, Floats]:
        """The first `wanted` outputs, and the gradient of the first few times `seeds` in the first few inputs."""
        count, flag, inputs = len(inputs), cancel_flag(), np.ascontiguousarray(inputs)
        outputs, gradients = np.empty((count, wanted)), np.empty((count, differentiated))
        calls = vars(self._local).setdefault("calls", {})
        # The room is laid out by these two, and must be left as it is from call to call.
        if (key := (min(count, LANES), seeds is not None)) not in calls:
            calls[key] = self._call(count, seeds is not None, self._steps)
        while True:
            call, pointer = calls[key], calls[key].pointer
            c = call.c
            c.sets, c.wanted, c.differentiated, c.seeded = (
                count,
                wanted,
                differentiated,
                0 if seeds is None else seeds.shape[1],
            )
            c.rtol, c.atol, c.longest_step, c.most_steps = vars(accuracy).values()
            c.inputs, c.outputs, c.gradients, c.cancelled = map(pointer, (inputs, outputs, gradients, flag))
            c.seeds = pointer(inputs if seeds is None else seeds)
            self._library.cc_run_sweep(self._tape.c, c)
            if flag[0]:
                raise Cancelled
            if seeds is None or c.steps <= c.capacity:
                return outputs, gradients
            calls[key] = self._call(count, True, 2 * c.steps)

    def _call(self, count: int, seeded: bool, capacity: int) -> Struct:
        call = Struct("cc_sweep", sets=count, seeded=int(seeded), capacity=capacity)
        call.update(room=np.zeros(self._library.cc_sweep_room(self._tape.c, call.c)))
        return call
