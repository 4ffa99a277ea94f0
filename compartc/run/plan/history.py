"""The rows that a run's delays need, and the cc_history that describes them to C."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from compartc.check.delays import delay_span
from compartc.common import limits
from compartc.common.arrays import Floats, Ints
from compartc.common.errors import DataError, ModelDataError, quote
from compartc.common.memory import fits_in_memory
from compartc.ir.model import Accumulator, Covariate, Depends, Draw, Flow, Lag
from compartc.native.library import Struct
from compartc.run.arguments.covariates import knots_of
from compartc.run.plan.carry_over import Past, Ring, carry_over
from compartc.run.plan.conditions import Conditions
from compartc.run.plan.stay_groups import stay_groups
from compartc.run.plan.timing import differs, each_set, shared_values

NEGLECTED_TAIL = 1e-10  # of a continuous reporting delay
_SEARCH_ROOM = 2  # how many times longer a continuous delay may grow while it is perturbed
_RECORD_HEAD, _TERMS = 3, 9  # of a step that ode keeps, as in runtime_c/engine/ode/delays/records.h


class History:
    def __init__(self, plan: Conditions) -> None:
        self.plan, self.model, self.tables = plan, plan.program.model, plan.program.delay_tables
        self.schedule, self.old = plan.schedule, plan.origin.past if plan.origin else None
        method, layout = plan.settings.method, plan.program.layout
        self.lag_delays = [self._delays(lag) for lag in self.model.lags]
        self.queue_delays = [self._queue_delays(flow) for flow in self.tables.queued]
        self.reports = len(self.tables.reports)
        self.on_grid = method.euler or layout.reads_reports or (method.whole and bool(self.model.lags or self.reports))
        self.step = self._last_step()
        self.grid, self.ticks = self._grid()
        self.rings: list[Ring] = []
        self.ring_rows = 0
        for lag, delays in zip(self.model.lags, self.lag_delays, strict=True):
            self._check_lag(lag, delays)
            self._add_ring(delays, is_lag=True, used=method.euler or method.whole)
        for delays in self.queue_delays:
            self._add_ring(delays, is_lag=False, used=method.euler)
        self.knots, self.knot_of, self.pending = self._knots()
        self.fixed_rows = self.ring_rows + self.reports * int(self.pending.max())
        self.rows_per_record = len(self.tables.queues) if method.name == "gillespie" else 0
        self.groups = None
        if method.name == "ode" and self.model.fixed_delays:
            self.rows_per_record = _RECORD_HEAD + _TERMS * (len(self.tables.lags) + len(self.tables.queues))
            self.groups = stay_groups(plan.program, np.concatenate([np.zeros(0), *self.queue_delays]))
        self.rows = self.fixed_rows + self.rows_per_record * (plan.capacity + 1)

    def _delays(self, owner: Flow | Lag) -> Floats:
        assert owner.delay
        values = shared_values(self.model, owner, self.plan.sets)(owner.delay)
        if len(wrong := np.flatnonzero(~((values >= 0) & np.isfinite(values)))):
            name = owner.domain.entry_name(owner.name, owner.domain.offsets[wrong[0]])
            what = f"the stay before {quote(name)}" if isinstance(owner, Flow) else "the delay of this lag"
            hint = "a delay is a finite number, 0 or more"
            raise ModelDataError(f"{what} is {values[wrong[0]]:g}\n{delay_span(owner).show(hint)}")
        return values

    def _queue_delays(self, flow: Flow) -> Floats:
        """By stratum of the source; infinite in one that has no such exit."""
        source = self.tables.queued[flow]
        delays = np.full(source.domain.size, np.inf)
        delays[flow.domain.entries.flat(flow.sources[0].place.indices, source.strata)] = self._delays(flow)
        return delays

    def _check_lag(self, lag: Lag, delays: Floats) -> None:
        show, now = self.model.time.clock.show, float(self.schedule.times[0])
        if (delays == 0).any() and Depends.NOISE in self.model.depends(lag.value):
            raise ModelDataError(f"a lag of noise cannot be 0\n{lag.span.show('write the noise itself')}")
        earliest = now - delays.max(initial=0) + self.schedule.tolerance
        for name in self.model.names_used(lag.before) if lag.before and earliest < self.model.time.start else ():
            covariate = self.model.declarations[name]
            if (
                isinstance(covariate, Covariate)
                and (first := knots_of(covariate, self.plan.covariates).times[0]) > earliest
            ):
                raise ModelDataError(
                    f"the covariate {quote(name)} begins at {show(first)}, but 'before' reads it from "
                    f"{show(now - delays.max())} on\n{lag.span.show('extend its table backwards')}"
                )
        if self.old:
            kept = self.old.lag_delays[self.model.lags.index(lag)]
            if earliest < now - kept and self.model.time.start < now - kept:
                raise ModelDataError(
                    f"the delay of this lag is now {delays.max():g}, but the particles have kept only the last "
                    f"{kept:g} of their past\n{lag.span.show('run from the start with the longer delay')}"
                )

    def _last_step(self) -> float:
        """The steps after the run's end are taken to be like its last few. A sliver would multiply the pending rows."""
        if self.schedule.stops > 1:
            steps = np.sort((np.diff(self.schedule.times) / np.maximum(self.schedule.steps[1:], 1))[-5:])
            return max(float(steps[len(steps) // 2]), self.plan.settings.dt / 100)
        return self.old.step if self.old else self.plan.settings.dt

    def _grid(self) -> tuple[Floats, Ints]:
        times, steps = self.schedule.times, self.schedule.steps
        if not self.on_grid:
            return times[:1], np.zeros(len(times), np.int64)
        if steps.sum() > limits.STEPS_WITH_DELAYS:
            raise DataError(
                f"the run has {steps.sum():.3g} steps, more than the limit of {limits.STEPS_WITH_DELAYS:,} for a model "
                "with delays; use a longer dt, or a shorter run"
            )
        ticks, earlier = np.cumsum(steps), self.old.grid[:-1] if self.old else np.zeros(0)
        stop = np.repeat(np.arange(len(times)), steps)
        number = np.arange(len(stop)) - ticks[stop - 1]
        starts = times[stop - 1] + number * ((times[stop] - times[stop - 1]) / steps[stop])
        return np.concatenate([earlier, starts, [times[-1], times[-1] + self.step]]), ticks + len(earlier)

    def _add_ring(self, delays: Floats, *, is_lag: bool, used: bool) -> None:
        length = 0
        if used:
            longest = delays[np.isfinite(delays)].max(initial=0)
            oldest = np.searchsorted(self.grid, self.grid - longest - self.schedule.tolerance, side="right") - 1
            length = max(int((np.arange(len(self.grid)) - np.maximum(oldest, 0)).max()) + 1, 2)
        self.rings.append(Ring(self.ring_rows, len(delays), length, is_lag))
        self.ring_rows += len(delays) * self.rings[-1].width

    def _window(self, accumulator: Accumulator) -> float:
        """The longest reporting delay. The runtime tells of arguments that are out of range."""
        if not isinstance(accumulator.delay, Draw):
            return len(accumulator.delay_arguments) - 1
        from scipy import special

        arguments, sets = accumulator.delay.arguments, self.plan.sets
        varies = any(differs(sets, name) for name in self.model.names_used(*arguments))
        evaluators = [shared_values(self.model, accumulator, one) for one in (each_set(sets) if varies else [sets])]
        first, second = (np.concatenate([values(argument) for values in evaluators]) for argument in arguments)
        with np.errstate(all="ignore"):
            if accumulator.delay.distribution.name == "gamma":
                longest = second * special.gammainccinv(first, NEGLECTED_TAIL)
            else:
                longest = np.exp(first - second * special.ndtri(NEGLECTED_TAIL))
        room = _SEARCH_ROOM if self.plan.perturbed & self.model.names_used(*arguments) else 1
        return room * float(np.nan_to_num(longest, posinf=1e300).max(initial=0))

    def _knots(self) -> tuple[Floats, Ints, Ints]:
        """The times at which reports can be read, the knot of each stop, and the rows that are pending at each."""
        times = self.schedule.times
        if not self.reports:
            return times[:1], np.zeros(len(times), np.int64), np.zeros(1, np.int64)
        window = max(self._window(a) for a in self.model.accumulators if a.delay) + self.schedule.tolerance
        knots = self.grid[self.ticks[0] : -1] if self.plan.program.layout.reads_reports else times
        knot_of = np.searchsorted(knots, times).astype(np.int64)
        inherited = self.old.knots[-1] if self.old else -np.inf
        if self.plan.carries_on:
            count = max(window, inherited - times[-1]) / self.step + 1
            if not fits_in_memory(count * self.reports * 64):
                raise self.too_long(count * self.reports, 1)
            knots = np.append(knots, times[-1] + self.step * np.arange(1, int(count) + 1))
        reached = np.searchsorted(knots, np.maximum(np.append(knots[1:], knots[-1]) + window, inherited))
        return knots, knot_of, (np.minimum(reached, len(knots) - 1) - np.arange(len(knots))).astype(np.int64)

    def too_long(self, rows: float, particles: int) -> DataError:
        """Names the delay that needs the most rows."""
        owners = [*self.model.lags, *self.tables.queued]
        sizes = {delay_span(owner): ring.entries * ring.width for owner, ring in zip(owners, self.rings, strict=True)}
        sizes |= {a.span: int(rows) - self.ring_rows for a in self.model.accumulators if a.delay}
        span, hint = max(sizes, key=sizes.__getitem__), "use a longer dt or a shorter delay, or fewer particles"
        if getattr(self, "rows_per_record", 0) * self.plan.capacity > rows / 2:
            span, hint = delay_span(self.model.fixed_delays[0]), "use an Euler method, which keeps less"
        return ModelDataError(
            f"the history of this delay is too long for memory: {rows:,.0f} numbers for each of {particles:,} "
            f"particles at once\n{span.show(hint)}"
        )

    def check_memory(self, particles: int) -> None:
        if not fits_in_memory(self.rows * particles):
            raise self.too_long(self.rows, particles)

    def past_at(self, stop: int) -> Past:
        tick, knot = int(self.ticks[stop]), int(self.knot_of[stop])
        kept = max((ring.length for ring in self.rings), default=0) + 1
        return Past(
            self.grid[max(tick - kept, 0) : tick + 1],
            tick,
            self.step,
            tuple(self.rings),
            self.ring_rows,
            self.fixed_rows,
            self.knots[knot : knot + self.pending[knot] + 1],
            np.array([delays.max(initial=0) for delays in self.lag_delays]),
        )

    def capacity_for(self, history: Floats) -> int:
        """The least that holds a history which an earlier run has left."""
        assert self.old
        return (len(history) - self.old.fixed_rows) // self.rows_per_record - 1 if self.rows_per_record else 0

    def take_over(self, history: Floats) -> Floats:
        assert self.old
        return carry_over(history, self.old, self.past_at(0), self.rows, self.reports)

    def _placed(self, table: Ints, *, is_lag: bool) -> Ints:
        places = [
            np.column_stack([ring.first + ring.width * np.arange(ring.entries), np.full(ring.entries, ring.length)])
            for ring in self.rings
            if ring.is_lag == is_lag
        ]
        return np.hstack([table, np.concatenate([np.zeros((0, 2), np.int64), *places])])

    @cached_property
    def struct(self) -> Struct:
        tables = self.tables
        fields: dict[str, Any] = {name: getattr(self, name) for name in ("ring_rows", "fixed_rows", "rows", "ticks")}
        fields |= {name: getattr(self, name) for name in ("knots", "knot_of", "pending")}
        fields |= {name: getattr(tables, name) for name in ("queue_of", "passage_starts", "passages", "reports")}
        effects = [effect for event in self.model.events for effect in event.effects]
        moved = {e.source.name for e in effects if e.source and e.target and e.source.name == e.target.name}
        if self.groups:
            delays = np.concatenate([*self.lag_delays, *self.queue_delays])
            delays = np.unique(delays[(delays > 0) & np.isfinite(delays)])
            fields |= {"delays": delays, "delay_count": len(delays)}
            fields |= {"groups": self.groups, "group_count": len(self.groups.starts) - 1}
        return Struct(
            "cc_history",
            **fields,
            capacity=self.plan.capacity,
            grid=self.grid if self.on_grid else None,
            start=self.model.time.start,
            lag_count=len(tables.lags),
            queue_count=len(tables.queues),
            longest_ring=max((ring.length for ring in self.rings), default=0),
            keeps_clocks=bool(moved or (tables.passages[:, 1:3] >= 0).all(axis=1).any()),
            lags=self._placed(tables.lags, is_lag=True),
            queues=self._placed(tables.queues, is_lag=False),
            lag_delays=np.concatenate([np.zeros(0), *self.lag_delays]),
            queue_delays=np.concatenate([np.zeros(0), *self.queue_delays]),
            report_count=self.reports,
            report_tables=int(tables.reports[:, -1].max(initial=-1)) + 1,
            knot_count=len(self.knots),
        )
