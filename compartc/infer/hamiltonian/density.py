"""The log posterior density of the coordinates z, and its gradient."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from compartc.adjoint.course import Course
from compartc.adjoint.loglik import trace_loglik
from compartc.adjoint.moment import Moment
from compartc.adjoint.priors import Coordinates
from compartc.adjoint.sweeps import Accuracy, Sweeps
from compartc.adjoint.tape import CannotTape, Tape, Traced, replaced, side_by_side
from compartc.common.arrays import Floats, Ints
from compartc.infer.bayes.centring import Centring
from compartc.infer.bayes.target import Target
from compartc.infer.likelihood.gradients import accuracy_of, check_timing, constants, gradients_of
from compartc.ir.model import Draw
from compartc.ir.priors import prior_depths

_LONGEST_STEP = 8  # in dt
_WILD = 8  # a log prior so far below those of the other points


class _Tapes:
    """Their outputs are the log likelihood, which is 0 on the prior's tape, and then those of `Coordinates`."""

    def __init__(self, target: Target) -> None:
        self.target, self.count, self.reason = target, len(target.surface.unknowns), ""
        coordinates, _ = self._trace_prior()
        self.prior = Sweeps(coordinates.tape, side_by_side(coordinates.tape.zeros(1), coordinates.outputs()), [])
        self.shifted = np.flatnonzero(coordinates.is_shifted)

    @cached_property
    def posterior(self) -> Sweeps | None:
        try:
            check_timing(self.target.surface)
            coordinates, course = self._trace_prior()
            with np.errstate(all="ignore"):
                loglik, systems = trace_loglik(course, self.target.surface.task.data)
            return Sweeps(course.tape, side_by_side(loglik, coordinates.outputs().columns([0])), systems)
        except CannotTape as error:
            self.reason = str(error)
            return None

    @np.errstate(all="ignore")
    def _trace_prior(self) -> tuple[Coordinates, Course]:
        target, plan, model = self.target, self.target.surface.task.plan, self.target.prior.model
        tape = Tape(plan.program.library, 3 * self.count + 1)
        coordinates, parameters = Coordinates(tape, self.count), constants(tape, plan)
        depths, levels = prior_depths(model, model.priors), dict[tuple[int, str], list[int]]()
        for n, u in enumerate(target.unknowns):
            levels.setdefault((depths.get((u.parameter, u.offset), 0), u.parameter), []).append(n)
        for (_, name), columns in sorted(levels.items()):
            draw, scale = model.priors[name].draw, target.unknowns[columns[0]].scale
            offsets = np.array([target.unknowns[n].offset for n in columns])
            moment, entries = Moment(tape, model, parameters), model.priors[name].domain.entries.take(offsets)
            arguments = [moment.value(argument, entries) for argument in draw.arguments]
            values = coordinates.draw(draw.distribution.name, arguments, np.array(columns), scale.low, scale.high)
            parameters[name] = replaced(parameters[name], offsets, values)
        column_of, first = np.zeros(plan.given_count, np.int64), len(target.unknowns)
        column_of[[u.offset for u in target.surface.unknowns[first:]]] = np.arange(first, self.count)

        def drawn(draw: Draw, arguments: list[Traced], places: Ints) -> Traced:
            return coordinates.draw(draw.distribution.name, arguments, column_of[places], -np.inf, np.inf)

        return coordinates, Course(tape, plan, parameters, drawn)


@dataclass
class Scores:
    """By point."""

    log_prior: Floats
    loglik: Floats  # minus infinity where it or the prior is impossible
    gradient: Floats  # of the log prior plus the temperature times the log likelihood


@dataclass(frozen=True)
class Places:
    """Of some points: x, and where the priors that read other unknowns lie. It is a `Hierarchy` for just those."""

    x: Floats
    columns: Ints
    locations: Floats
    scales: Floats

    def locations_and_scales(self, x: Floats) -> tuple[Ints, Floats, Floats]:
        assert x.shape == self.x.shape
        return self.columns, self.locations, self.scales

    def to_z(self, centring: Centring) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            return centring.to_z(self, self.x)


def settings_of(centring: Centring, count: int) -> Floats:
    """As the inputs of a tape after z."""
    if centring.precisions is None or centring.observed is None:
        return np.append(np.zeros(2 * count), 1)
    return np.concatenate([centring.precisions, centring.observed, [0]])


@dataclass(frozen=True)
class Density:
    """Its methods take the settings of a centring, for all points or for each. With none, z is x."""

    target: Target
    rtol: float  # of the tape's steps, or 0 for the engine's likelihood and its differences

    @cached_property
    def _tapes(self) -> _Tapes:
        """Kept with the program, since an executor's worker gets a new target with every piece."""
        memo, key = self.target.surface.task.plan.program.memo, (self.target.fingerprint, self.target.priors)
        if (kept := memo.get("tapes")) is None or kept[0] != key:
            kept = memo["tapes"] = key, _Tapes(self.target)
        return kept[1]

    def __getstate__(self) -> dict[str, Any]:
        return {"target": self.target, "rtol": self.rtol}

    @property
    def count(self) -> int:
        return len(self.target.surface.unknowns)

    @property
    def why_no_tape(self) -> str:
        return "" if self._tapes.posterior else self._tapes.reason

    @cached_property
    def _accuracy(self) -> Accuracy:
        return accuracy_of(self.target.surface.task.plan, self.rtol or 1, _LONGEST_STEP)

    def _inputs(self, z: Floats, settings: Floats | None) -> Floats:
        inputs = np.empty((len(z), 3 * self.count + 1))
        inputs[:, : self.count] = z
        inputs[:, self.count :] = settings_of(Centring(), self.count) if settings is None else settings
        return inputs

    def _of_prior(self, z: Floats, settings: Floats | None, arrays: int) -> list[Floats]:
        outputs = self._tapes.prior.run(self._inputs(z, settings), 2 + arrays * self.count, self._accuracy)[0]
        return [outputs[:, 1], *(outputs[:, 2 + n * self.count :][:, : self.count] for n in range(arrays))]

    def values(self, z: Floats, settings: Floats | None = None) -> Floats:
        """On the natural scale."""
        return self._of_prior(z, settings, 1)[1]

    def places(self, z: Floats, settings: Floats | None = None) -> Places:
        if not len(columns := self._tapes.shifted):
            return Places(z.copy(), columns, z[:, :0], z[:, :0])
        x, locations, scales = self._of_prior(z, settings, 4)[2:]
        return Places(x, columns, locations[:, columns], scales[:, columns])

    def from_tape(self, z: Floats, settings: Floats | None, temperature: float | None) -> Scores:
        """The log likelihood is NaN where the tape fails. Without a temperature there is no gradient."""
        if not self.rtol or not (sweeps := self._tapes.posterior):
            return Scores(self._of_prior(z, settings, 0)[0], np.full(len(z), np.nan), np.zeros(z.shape))
        seeds = None if temperature is None else np.full((len(z), 2), (temperature, 1.0))
        outputs, gradient = sweeps.run(self._inputs(z, settings), 2, self._accuracy, seeds, self.count)
        return Scores(outputs[:, 1], outputs[:, 0], gradient)

    def by_differences(self, z: Floats, settings: Floats, values: Floats, temperature: float) -> Floats:
        """The gradient. Only the likelihood's part is rough, and it depends on z alone, so the chains stay exact."""
        slopes = np.array([gradients_of(self.target.surface).roughly(row) for row in values])
        seeds = np.hstack([np.ones((len(z), 2)), temperature * slopes])
        return self._tapes.prior.run(self._inputs(z, settings), 1, self._accuracy, seeds, self.count)[1]


class Scorer:
    """Scores points for one piece of a job, and counts what that took."""

    def __init__(self, density: Density, temperature: float) -> None:
        self.density, self.temperature = density, temperature
        self.evaluations = self.faults = self.rescues = 0
        self._faulty: dict[str, np.ndarray] = {}

    def __call__(
        self, z: Floats, settings: Floats, floors: Any = -np.inf, *, sloped: bool = True, rescues: bool = True
    ) -> Scores:
        """Where the tape fails, the engine has the last word if it `rescues`. Points whose log density is below their
        floor are as good as impossible, and get no differences."""
        density = self.density
        found = density.from_tape(z, settings, self.temperature if sloped else None)
        self.evaluations += len(z)
        if np.isfinite(found.log_prior.sum() + found.loglik.sum() + (found.gradient.sum() if sloped else 0)):
            return found
        has_failed = np.isnan(found.loglik)
        if sloped:
            has_failed |= np.isfinite(found.loglik) & ~np.isfinite(found.gradient).all(axis=1)
        found.loglik[has_failed] = -np.inf
        if len(rows := np.flatnonzero(has_failed & np.isfinite(found.log_prior) & (rescues or not density.rtol))):
            settings = np.broadcast_to(settings, (len(z), settings.shape[-1]))
            values = density.values(z[rows], settings[rows])
            logliks, faulty = density.target.surface.logliks(values)
            found.loglik[rows], found.gradient[rows] = logliks[:, 0], 0
            # A trajectory that diverges can reach any values, and a fault there says nothing of the model.
            usual = np.median(found.log_prior[np.isfinite(found.log_prior)])
            faulty &= found.log_prior[rows, None] > usual - _WILD - 3 * np.sqrt(z.shape[1])
            if faulty.any():
                self.faults += int(faulty.sum())
                self._faulty = {
                    "faulty": values[faulty[:, 0]][0],
                    "faulty_seed": np.zeros(1, np.uint64),
                    "faulty_particles": np.array(1),
                }
            matters = (found.log_prior + self.temperature * found.loglik > floors)[rows]
            self.rescues += int(matters.sum())
            if sloped and matters.any():
                found.gradient[rows[matters]] = density.by_differences(
                    z[rows[matters]], settings[rows[matters]], values[matters], self.temperature
                )
        is_sound = np.isfinite(found.log_prior + found.loglik) & (not sloped or np.isfinite(found.gradient).all(axis=1))
        found.loglik[~is_sound], found.log_prior[~is_sound], found.gradient[~is_sound] = -np.inf, 0, 0
        return found

    def counts(self) -> dict[str, np.ndarray]:
        return {"counts": np.array([self.evaluations, self.faults, self.rescues])} | self._faulty
