"""The gradient of an exact log likelihood: from a tape where there is a right one, and else by differences."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from compartc.adjoint.course import Course
from compartc.adjoint.loglik import trace_loglik
from compartc.adjoint.sweeps import LANES, Accuracy, Sweeps
from compartc.adjoint.tape import CannotTape, Tape, Traced, replaced
from compartc.common.arrays import Floats
from compartc.common.errors import BuildError, warn
from compartc.infer.likelihood.surface import Surface, in_blocks
from compartc.infer.likelihood.task import Task
from compartc.run.plan.plan import Plan
from compartc.run.program import unrounded

_MOST_STEPS = 3000  # beyond those that dt asks for; equations that take more are stiff
_AGREEMENT = 300  # between two solutions of the equations, in their tolerances
_STEP, _FIRST_STEP = 0.03, 1e-5  # of a difference, in standard errors, and in guessed lengths


def accuracy_of(plan: Plan, rtol: float, longest: float = 1) -> Accuracy:
    """The error estimate does not see what is at rest, though its gradient is not. `longest` bounds steps, in dt."""
    settings, span = plan.settings, float(plan.times[-1] - plan.start)
    most = (_MOST_STEPS + 10 * span / settings.dt) * float(np.clip((1e-10 / rtol) ** 0.2, 0.3, 4))
    return Accuracy(rtol, settings.atol * rtol / settings.rtol, longest * settings.dt, most)


def check_timing(surface: Surface) -> None:
    if {unknown.parameter for unknown in surface.unknowns} & surface.task.plan.program.model.timing_names:
        raise CannotTape("an unknown sets a fixed delay or the time of an event")


def constants(tape: Tape, plan: Plan) -> dict[str, Traced]:
    return {name: tape.constant(values.ravel()) for name, values in plan.sets.values.items()}


def columns_by_name(surface: Surface) -> Mapping[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for n, unknown in enumerate(surface.unknowns):
        columns.setdefault(unknown.parameter, []).append(n)
    return columns


class Gradients:
    """Values are (sets, unknowns), on the natural scale."""

    def __init__(self, surface: Surface) -> None:
        assert not surface.noisy
        self.surface, self.plan = surface, surface.task.plan
        self.reason = ""  # why there is no tape

    @cached_property
    def sweeps(self) -> Sweeps | None:
        surface, plan = self.surface, self.plan
        tape, given = Tape(plan.program.library, len(surface.unknowns)), np.zeros(plan.given_count, np.int64)
        parameters = constants(tape, plan)
        for name, columns in columns_by_name(surface).items():
            offsets = [surface.unknowns[n].offset for n in columns]
            if name in parameters:
                parameters[name] = replaced(parameters[name], offsets, tape.inputs.columns(columns))
            else:
                given[offsets] = columns
        try:
            check_timing(surface)
            with np.errstate(all="ignore"):
                course = Course(tape, plan, parameters, lambda _, __, places: tape.inputs.columns(given[places]))
                return Sweeps(tape, *trace_loglik(course, surface.task.data))
        except CannotTape as error:
            self.reason = str(error)
            return None

    @cached_property
    def _exact_rtol(self) -> float:
        """The step across a kink spoils the gradient by the root of the tolerance."""
        rtol = self.plan.settings.rtol
        return max(rtol * 1e-4, min(rtol, 1e-13)) if self.sweeps and self.sweeps.has_kinks else rtol / 3

    def from_tape(self, values: Floats, rtol: float | None = None) -> tuple[Floats, Floats]:
        """Unchecked. Both are NaN where the tape fails, or there is none. A looser `rtol` allows longer steps too."""
        if self.sweeps is None:
            return np.full(len(values), np.nan), np.full(values.shape, np.nan)
        accuracy = accuracy_of(self.plan, rtol, 8) if rtol else accuracy_of(self.plan, self._exact_rtol)
        logliks, gradients = self.sweeps.run(values, 1, accuracy, np.ones((len(values), 1)), values.shape[1])
        sound = np.isfinite(logliks) & np.isfinite(gradients).all(axis=1, keepdims=True)
        return np.where(sound, logliks, np.nan)[:, 0], np.where(sound, gradients, np.nan)

    def around(self, centre: Floats, points: Floats, rtol: float | None = None) -> tuple[float, Floats]:
        """From the tape: the log likelihood at `centre`, and as (2, points, unknowns) the gradients there and at each
        point, from the same steps."""
        sets, rows, centres = in_blocks(centre, points, LANES)
        logliks, gradients = self.from_tape(sets, rtol)
        return float(logliks[0]), gradients[np.array([centres, rows])]

    def agree(self, exact: Floats, taped: Floats) -> np.ndarray:
        """The engine and the tape share no solver, so a fault of either would show here."""
        size = np.abs(exact) + self.surface.task.data.present.sum() + 100
        with np.errstate(invalid="ignore"):
            return np.asarray(np.abs(taped - exact) <= _AGREEMENT * max(self.plan.settings.rtol, 1e-9) * size)

    def __call__(self, values: Floats, threads: int = 1) -> tuple[Floats, Floats]:
        """The gradient is NaN where the likelihood is 0."""
        logliks = self.surface.logliks(values, threads=threads)[0].sum(axis=1)
        gradients, possible = np.full(values.shape, np.nan), np.flatnonzero(logliks > -np.inf)
        if len(possible):
            taped, gradients[possible] = self.from_tape(values[possible])
            # At the end of a range a tape may take the slope of a kink from the side that is out of range.
            at_end = ((values == self.surface.scale.low) | (values == self.surface.scale.high)).any(axis=1)
            for n in possible[~self.agree(logliks[possible], taped) | at_end[possible]]:
                gradients[n] = self.by_differences(values[n], threads)
        return logliks, gradients

    @cached_property
    def _smooth(self) -> Surface:
        """Without the roundings to which a tape gives the slope 1."""
        task, names = self.surface.task, frozenset(columns_by_name(self.surface))
        if (program := unrounded(self.plan.program, names)) is self.plan.program:
            return self.surface
        try:
            _ = program.library
        except BuildError:
            warn("without a C compiler, the gradient takes a rounding for the stair that it is, whose slope is 0")
            return self.surface
        return Surface(Task(replace(self.plan, program=program), task.data), self.surface.unknowns)

    def changes(self, values: Floats, offsets: Floats, threads: int = 1) -> Floats:
        return self._smooth.around(values, values + offsets, threads)[1]

    def _lengths(self, values: Floats) -> Floats:
        scale = self.surface.scale
        room = np.minimum(values - scale.low, scale.high - values)
        lengths = np.where(scale.is_natural | (room == 0), np.maximum(np.abs(values), 0.1), room)
        return np.asarray(np.minimum(lengths, (scale.high - scale.low) / 4))

    def roughly(self, values: Floats) -> Floats:
        """By one forward difference for each unknown."""
        steps = (values + _FIRST_STEP * self._lengths(values) * (0.1 if self.surface.lanes > 1 else 1)) - values
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.changes(values, np.diag(steps)) / steps, posinf=0, neginf=0)

    def by_differences(self, values: Floats, threads: int = 1) -> Floats:
        """Of the fourth order, with steps that follow the curvature. They are one-sided at the end of a range."""
        lengths, inwards = self._lengths(values), np.where(values >= self.surface.scale.high, -1, 1)

        def along(steps: Floats, *multiples: float) -> Floats:
            offsets = np.multiply.outer(multiples, np.diag(steps * inwards))
            return self.changes(values, offsets.reshape(-1, len(values)), threads).reshape(len(multiples), -1)

        with np.errstate(all="ignore"):
            bends = np.abs(along(probe := 100 * _FIRST_STEP * lengths, -1, 1).sum(axis=0)) / probe**2
            steps = np.fmin(_STEP / np.sqrt(bends), 1e-3 * lengths).clip(_FIRST_STEP * lengths / 10)
            steps = (values + steps) - values
            far_back, back, on, far_on = along(steps, -2, -1, 1, 2)
            forms = (far_back - 8 * back + 8 * on - far_on) / 12, 2 * on - far_on / 2, far_back / 2 - 2 * back
        return np.asarray(np.select([np.isfinite(form) for form in forms], forms, np.nan) / steps * inwards)


def gradients_of(surface: Surface) -> Gradients:
    """A tape is written once for each surface."""
    if "gradients" not in surface.memo:
        surface.memo.setdefault("gradients", Gradients(surface))
    return surface.memo["gradients"]
