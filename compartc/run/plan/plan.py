"""The rows and blocks of a run, and the cc_job that hands it to C."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from compartc.codegen.layout import FIRST_PARAMETER_ROW, Store
from compartc.codegen.wiring import Sparse
from compartc.common import limits
from compartc.common.arrays import Floats, Ints, join
from compartc.common.errors import DataError, quote
from compartc.ir.splines import Spline
from compartc.native.library import Struct
from compartc.run.arguments.covariates import knots_of, read_covariates
from compartc.run.arguments.method import read_settings
from compartc.run.arguments.options import Options
from compartc.run.arguments.parameters import read_parameters
from compartc.run.plan.conditions import Conditions
from compartc.run.plan.equalities import warn_of_equalities
from compartc.run.plan.history import History
from compartc.run.plan.schedule import Origin
from compartc.run.plan.timing import one_of, timing_differs
from compartc.run.plan.units import Units
from compartc.run.program import Program

_BLOCK, _PAIR = 256, 16  # CC_BLOCK, and the lanes that the widest samplers fill at once
_MANY_SETS = 64
_VALUES_IN_CACHE = 40_000
_VALUES_IN_A_PIECE = 16_000_000


@dataclass(frozen=True)
class Plan(Conditions):
    @classmethod
    def of(cls, program: Program, times: Floats, options: Options) -> Plan:
        model = program.model
        sets, covariates = read_parameters(model, options.params), read_covariates(model, options.covariates)
        settings = read_settings(model, options)
        warn_of_equalities(model, settings.method)
        return cls(program, settings, sets, covariates, times)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "history"}  # which holds C structures

    @cached_property
    def history(self) -> History | None:
        return History(self) if self.program.layout.has_history and not self.follows_paths else None

    @property
    def particle_rows(self) -> int:
        return self.program.layout.states + (self.history.rows if self.history else 0)

    @property
    def runs_by_set(self) -> bool:
        """Whether each set of parameters needs a schedule of its own."""
        if self.pairing:
            return bool(self.pairing.by_set)
        return not self.follows_paths and (bool(self.origins) or timing_differs(self.program.model, self.sets))

    def of_set(self, number: int) -> Plan:
        origin = self.origins[number] if self.origins else self.origin
        pairing = self.pairing and self.pairing.by_set[number]
        return replace(self, sets=one_of(self.sets, number), origin=origin, origins=(), pairing=pairing)

    def with_more_room(self) -> Plan:
        return replace(self, capacity=4 * self.capacity)

    def taking_over(self, particles: Floats) -> tuple[Plan, Floats]:
        """The particles that an earlier run has left, in the rows of this one, and a plan with room for them."""
        if not self.history:
            return self, particles
        states, rest = np.split(particles, [self.program.layout.states])
        needed = self.history.capacity_for(rest)
        plan = replace(self, capacity=needed) if needed > self.capacity else self
        assert plan.history
        plan.history.check_memory(3 * particles.shape[1])
        return plan, np.vstack([states, plan.history.take_over(rest)])

    @property
    def unit_count(self) -> int:
        return len(self.units) if self.units else 1

    def _units_of_particle_rows(self, units: Units) -> Ints:
        layout, history = self.program.layout, self.history
        rows = units.of_path_rows(layout)
        if history is None:
            return rows[: layout.states]
        lags, queues, reports = (
            rows[table[:, 0]] for table in (history.tables.lags, history.tables.queues, history.tables.reports)
        )
        widths = join([np.full(ring.entries, ring.width) for ring in history.rings])
        pending = np.resize(reports, history.fixed_rows - history.ring_rows)
        growing = np.resize(queues if self.settings.method.stochastic else [0], history.rows - history.fixed_rows)
        return join([rows[: layout.states], np.repeat(np.append(lags, queues), widths), pending, growing])

    def unit_rows(self, estimated: Sequence[int] = ()) -> Sparse:
        """By unit, its rows of a filter's population. `estimated` has the unit of each perturbed parameter."""
        if self.units:
            return self.units.grouped(join([self._units_of_particle_rows(self.units), np.array(estimated, np.int64)]))
        rows = self.particle_rows + len(estimated)
        return Sparse(np.array([0, rows]), np.arange(rows), None)

    def path_rows(self) -> Sparse:
        if self.units:
            return self.units.grouped(self.units.of_path_rows(self.program.layout))
        rows = self.program.layout.path_rows
        return Sparse(np.array([0, rows]), np.arange(rows), None)

    def parameter_row(self, name: str, offset: int) -> int:
        """For a random quantity, `offset` is a place among all the given values."""
        if name not in self.sets.values:
            return self.program.layout.parameter_rows + offset
        return self.program.layout.slots[name].first + offset - FIRST_PARAMETER_ROW

    def end(self, *, at_output: bool, outputs: int | None = None) -> Origin:
        """Where this run leaves its particles, or where it has them after its first few `outputs`."""
        events, stops = self.schedule.events, self.schedule.stops
        if outputs:
            stops = int(np.flatnonzero(self.schedule.outputs >= 0)[outputs - 1]) + 1
        happened = frozenset(events.columns[events.starts[stops - 1] : events.starts[stops]].tolist())
        now, past = float(self.times[(outputs or 0) - 1]), self.history.past_at(stops - 1) if self.history else None
        if self.origin and stops == 1:
            if self.origin.happened is None:
                return Origin(now, at_output, None, past)
            happened |= self.origin.happened
        return Origin(now, at_output, happened, past)

    def lanes(self, particles: int) -> int:
        """The particles in a block. Random streams belong to blocks, so this must not depend on threads or `record`."""
        if self.pairing:
            return self.pairing.lanes
        layout, method = self.program.layout, self.settings.method
        if method.name == "gillespie":
            return min(
                particles, 1 if not layout.fits_direct_method else self.program.target.lanes if particles < 1024 else 32
            )
        if method.name == "ode" and (layout.triggers or layout.model.fixed_delays):
            return 1
        rows, output = layout.sizes[Store.OWN], len(self.times) * (layout.states + layout.observations.size)
        if self.history:
            rows += self.history.ring_rows + 32 * self.history.reports
        widest = _BLOCK if method.euler else _MANY_SETS if particles >= 2048 and self._is_small_and_smooth else _PAIR
        most = min(widest, _VALUES_IN_CACHE // rows, _VALUES_IN_A_PIECE // output)
        most = max(most // _PAIR * _PAIR, _PAIR if rows < 200_000 else _PAIR // 2)
        even = math.ceil(particles / math.ceil(particles / most) / _PAIR) * _PAIR
        return min(even, most, particles)

    @property
    def _is_small_and_smooth(self) -> bool:
        """Whether more lanes pay under ode. They share the control of the step, but also each other's switches."""
        equations = self.program.equations.c
        has_stops = equations.switches or equations.time_switches or equations.may_drain or self.history
        return self.program.layout.states <= 8 and not has_stops

    def is_quick(self, particles: int) -> bool:
        """Whether the run is sure to end too soon to be worth a thread, or to need Ctrl-C."""
        rows = self.program.layout.sizes[Store.OWN]
        return self.settings.method.euler and int(self.schedule.steps.sum()) * rows * (particles + 30) < 1e6

    def _parameter_rows(self) -> tuple[Floats, Floats]:
        rows, matrices = [np.zeros((self.sets.count, 0))], [np.zeros(0)]
        for name, value in self.sets.values.items():
            if self.program.layout.slots[name].store is Store.SHARED:
                flat = value.reshape(len(value), -1)
                rows.append(flat if len(flat) == self.sets.count else np.repeat(flat, self.sets.count, axis=0))
            elif len(value) > 1 and (value != value[0]).any():
                raise DataError(
                    f"{quote(name)} has several axes and more than {limits.VARYING_MATRIX_ENTRIES} entries, so all "
                    "sets "
                    "must share it; scale it by a parameter of its own, or run the sets one by one"
                )
            else:
                matrices.append(value[0].ravel())
        rows.append(np.zeros((self.sets.count, self.given_count)))
        return np.ascontiguousarray(np.concatenate(rows, axis=1)), np.concatenate(matrices)

    def _covariate_fields(self) -> list[dict[str, Any]]:
        layout, fields = self.program.layout, []
        for covariate in layout.model.covariates:
            knots, slot = knots_of(covariate, self.covariates), layout.slots[covariate.name]
            fields.append(
                {"row": slot.first, "size": slot.size, "knots": len(knots.times), "stepped": covariate.stepped}
                | {"knot_row": layout.knots[covariate.name].first, "times": knots.times}
                | {"values": None if knots.values is None else np.ascontiguousarray(knots.values)}
                | _spline_fields(knots.spline)
            )
        return fields

    def job(
        self, particles: int, seed: int, cancelled: Ints, *, counts_flows: bool = False, forgiving: bool = False
    ) -> Struct:
        """`particles` are shared out evenly among the sets."""
        program, settings = self.program, self.settings
        parameters, matrices = self._parameter_rows()
        return Struct(
            "cc_job",
            wiring=program.wiring,
            history=self.history.struct if self.history else None,
            graph=program.graph
            if settings.method.name == "gillespie" and not program.layout.fits_direct_method
            else None,
            equations=program.equations if settings.method.name == "ode" else None,
            schedule=self.schedule,
            method=getattr(program.library, f"cc_{settings.method.name}_method")(),
            whole=settings.method.whole,
            stochastic=settings.method.stochastic,
            random=self.is_random,
            given=self.given_count,
            dt=settings.dt,
            rtol=settings.rtol,
            atol=settings.atol,
            max_events=settings.max_events,
            seed=seed,
            particles=particles,
            lanes=self.lanes(particles),
            per_set=particles // self.sets.count,
            parameters=parameters,
            matrices=matrices,
            covariate_count=len(program.model.covariates),
            covariates=self._covariate_fields(),
            units=self.unit_count,
            unit_of=self.units.of_observations(program.layout) if self.units else None,
            counts_flows=counts_flows,
            forgiving=forgiving,
            paired=self.pairing is not None,
            cancelled=cancelled,
        )


def _spline_fields(spline: Spline | None) -> dict[str, Any]:
    if spline is None:
        return {}
    return {"spline": 1 + spline.periodic, "degree": spline.degree, "start": spline.start, "spacing": spline.spacing}
