"""All that the state has no say in, through time: parameters, covariates and random quantities."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from compartc.adjoint.moment import Moment, tidy
from compartc.adjoint.tape import Tape, Traced, replaced, stacked
from compartc.common.arrays import Floats, Ints
from compartc.ir.model import Covariate, Draw, Random
from compartc.run.arguments.covariates import knots_of
from compartc.run.plan.plan import Plan

# From a draw, its arguments and its places among the given values, to its values.
Drawer = Callable[[Draw, list[Traced], Ints], Traced]


class Course:
    def __init__(self, tape: Tape, plan: Plan, parameters: Mapping[str, Traced], draw: Drawer) -> None:
        self.tape, self.plan, self.model, self.parameters = tape, plan, plan.program.layout.model, parameters
        self._draws: dict[str, list[tuple[int, Traced]]] = {}  # each with its stop
        self._tables: dict[str, Traced] = {}
        fixed = Moment(tape, self.model, parameters)
        for covariate in self.model.covariates:
            if (knots := knots_of(covariate, plan.covariates)).values is not None:
                self._tables[covariate.name] = tape.constant(knots.values)
            elif not knots.spline:
                self._tables[covariate.name] = stacked([fixed.array(covariate, value) for value in covariate.formulas])
        self._draw_all(draw)

    def _draw_all(self, draw: Drawer) -> None:
        """In the order of runtime_c/engine/block/random.c."""
        layout, schedule = self.plan.program.layout, self.plan.schedule

        def drawn(random: Random, law: Draw, moment: Moment, first: int) -> Traced:
            domain = random.domain
            arguments = [moment.value(argument, domain.entries) for argument in law.arguments]
            return replaced(self.tape.zeros(domain.size), domain.offsets, draw(law, arguments, first + domain.offsets))

        def before(stop: int) -> Moment:
            latest = {name: draws[-1][1] for name, draws in self._draws.items()}
            return self.at(schedule.times[[stop]], np.array([stop]), latest)

        for name in self.model.initial_order:
            if isinstance(random := self.model.declarations[name], Random):
                first = layout.slots[name].first - layout.variables.first
                self._draws[name] = [(0, drawn(random, random.initial, before(0), first))]
        by_row, due = {layout.slots[r.name].first: r for r in self.model.randoms}, schedule.redraws
        first = sum(random.domain.size for random in self.model.randoms)
        for stop in np.flatnonzero(np.diff(due.starts)).tolist():
            moment = before(stop)
            for random in map(by_row.__getitem__, due.columns[due.starts[stop] : due.starts[stop + 1]].tolist()):
                assert random.redraw
                self._draws[random.name].append((stop, drawn(random, random.redraw, moment, first)))
                first += random.domain.size

    def at(
        self, times: Floats, stops: Ints, known: Mapping[str, Traced] | None = None, steps: Any = None, **options: bool
    ) -> Moment:
        """At these times, each after one of these stops and before the next. `steps` is what `dt` means then."""
        schedule, constant = self.plan.schedule, self.tape.constant
        clock = {
            "t": constant(tidy(times, schedule.grain, schedule.times[0])[:, None]),
            "dt": constant(self.plan.settings.dt if steps is None else steps[:, None]),
        }
        given = {**self.parameters, **clock, **(known or {})}
        return Moment(self.tape, self.model, given, lambda name: self.value(name, times, stops), **options)

    def value(self, name: str, times: Floats, stops: Ints) -> Traced:
        """Of a covariate or a random quantity."""
        owner, schedule = self.model.declarations[name], self.plan.schedule
        if not isinstance(owner, Covariate):
            drawn_at, values = zip(*self._draws[name], strict=True)
            return stacked(values)[np.searchsorted(drawn_at, stops, "right") - 1]
        knots = knots_of(owner, self.plan.covariates)
        times = schedule.times[stops] + schedule.tolerance if owner.stepped else times
        if knots.spline:
            return self.tape.constant(knots.spline.basis(times))
        table, before = self._tables[name], (np.searchsorted(knots.times, times, "right") - 1).clip(0)
        if owner.stepped:
            return table[before]
        after = np.minimum(before + 1, len(knots.times) - 1)
        along = ((times - knots.times[before]) / (knots.times[after] - knots.times[before]))[:, None]
        return table[before] + np.where(after > before, along.clip(0), 0) * (table[after] - table[before])
