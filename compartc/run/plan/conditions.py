"""Everything that decides a run apart from its seed, and the schedule that follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartc.common.arrays import Floats
from compartc.run.arguments.covariates import Replacements
from compartc.run.arguments.method import Settings
from compartc.run.arguments.parameters import ParameterSets
from compartc.run.plan.schedule import Origin, Schedule, build_schedule
from compartc.run.plan.timing import one_of
from compartc.run.plan.units import Units
from compartc.run.program import Program


@dataclass(frozen=True)
class Pairing:
    """What plans must share for their runs to have the same random numbers."""

    stops: Floats
    lanes: int
    by_set: tuple[Pairing, ...] = ()  # in place of the other two, where any of the plans runs set by set


@dataclass(frozen=True)
class Conditions:
    program: Program
    settings: Settings
    sets: ParameterSets
    covariates: Replacements
    times: Floats
    origin: Origin | None = None
    origins: tuple[Origin, ...] = ()  # by set, where each has a past of its own
    units: Units | None = None  # for a filter by unit
    follows_paths: bool = False  # the states at each output are given, so nothing happens in between
    pairing: Pairing | None = None
    randoms_given: bool = False  # each set brings the values of the random quantities, so that none is drawn
    # These three matter only to a model with delays.
    carries_on: bool = False  # another run may go on from this one's end, so reports due after it are kept
    perturbed: frozenset[str] = frozenset()  # the parameters that iterated filtering moves
    capacity: int = 64  # see cc_history

    @property
    def start(self) -> float:
        return self.origin.time if self.origin else self.program.model.time.start

    @property
    def is_random(self) -> bool:
        """Whether two runs can differ in more than their observations."""
        return self.settings.method.stochastic or (bool(self.program.model.randoms) and not self.randoms_given)

    @property
    def given_count(self) -> int:
        """As in cc_job."""
        if not self.randoms_given:
            return 0
        assert self.schedule.redraws.values is not None
        return sum(r.domain.size for r in self.program.model.randoms) + int(self.schedule.redraws.values.sum())

    @property
    def slack(self) -> float:
        """Within which two times are one."""
        return 1e-6 * self.program.model.time.dt + 4 * float(np.spacing(np.abs(self.times).max()))

    def periods_at(self, times: Floats, reset_every: float) -> Floats:
        """How many resets have come before each time. An output at a reset is taken first."""
        return np.maximum(np.floor((times - self.program.model.time.start - self.slack) / reset_every), 0)

    @cached_property
    def schedule(self) -> Schedule:
        program = self.program
        if self.follows_paths:
            return Conditions(program, self.settings, one_of(self.sets, 0), self.covariates, self.times).schedule
        if self.pairing:
            stops = self.pairing.stops
            return build_schedule(
                program.layout, self.times, self.settings.dt, self.sets, self.covariates, self.origin, stops
            )
        # The last schedule is kept, since a loop over simulations would otherwise spend its time here.
        reusable = not self.covariates and not program.model.events
        key = (self.times.tobytes(), self.settings.dt, self.origin)
        last_key, schedule = program.memo.get("schedule", (None, None))
        if not reusable or key != last_key:
            schedule = build_schedule(
                program.layout, self.times, self.settings.dt, self.sets, self.covariates, self.origin
            )
            program.memo["schedule"] = (key if reusable else None), schedule
        return schedule
