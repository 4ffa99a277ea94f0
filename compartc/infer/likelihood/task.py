"""A model with its data, cut into the parts that can be filtered apart."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from compartc.common.cache import digest, fingerprint
from compartc.common.errors import listing, quote, warn
from compartc.infer.likelihood.parts import Label, Part, Separated
from compartc.ir.randomness import random_parts
from compartc.run.advice.periods import warn_of_data_periods
from compartc.run.advice.stays import warn_of_long_step
from compartc.run.arguments.data import Data, read_data
from compartc.run.arguments.options import Options, Table
from compartc.run.arguments.parameters import ParameterSets, one_set
from compartc.run.plan.plan import Plan
from compartc.run.program import Program

_MOST_GROUPS = 32


@dataclass(frozen=True)
class Task:
    plan: Plan  # whose times are the data's
    data: Data

    @property
    def stochastic(self) -> bool:
        return self.plan.is_random

    @property
    def left_out(self) -> list[str]:
        """What the model says is random, and a deterministic method replaces by its mean."""
        zeros = {name for name, values in self.plan.sets.values.items() if not values.any()}
        return [] if self.plan.settings.method.stochastic else random_parts(self.plan.program.model, zeros)

    @property
    def exactness(self) -> str:
        """Of a deterministic method's likelihood."""
        return f"with {listing(self.left_out)} held at the mean" if self.left_out else "exact"

    @cached_property
    def _separated(self) -> Separated | None:
        units = self.plan.units
        return Separated(self.plan, self.data) if units and units.separable and self.stochastic else None

    @cached_property
    def _parts(self) -> dict[int, Part]:
        return {}

    @property
    def part_count(self) -> int:
        return self.plan.unit_count if self._separated else 1

    def part(self, number: int) -> Part:
        if number not in self._parts:
            self._parts[number] = Label(self._separated, number) if self._separated else Part(self.plan, self.data)
        return self._parts[number]

    @property
    def groups(self) -> dict[str, range]:
        """The parts that make one piece of a job, by the ending of that piece's name."""
        count, size = self.part_count, -(-self.part_count // _MOST_GROUPS)
        ending = "-unit-{}" if self._separated else ""
        return {ending.format(first): range(first, min(first + size, count)) for first in range(0, count, size)}

    def __getstate__(self) -> dict[str, Any]:
        return {"plan": self.plan, "data": self.data}

    def at(self, sets: ParameterSets) -> "Task":
        return Task(replace(self.plan, sets=sets), self.data)

    def first(self, count: int) -> "Task":
        """With the data at the first `count` times only."""
        return Task(replace(self.plan, times=self.plan.times[:count]), self.data.first(count))

    @cached_property
    def fingerprint(self) -> str:
        return digest([repr(self.identity())])

    def identity(self) -> dict[str, Any]:
        """All that decides its likelihood."""
        plan, settings = self.plan, self.plan.settings
        knots = [(name, (k.times, k.values)) for name, k in sorted(plan.covariates.items())]
        data = self.data.measurements
        further = [] if data.inputs is None else [data.inputs]
        further += [data.censoring.signs, data.censoring.bounds] if data.censoring else []
        return {
            "model": plan.program.content,
            "data": fingerprint(data.times, data.values, *further),
            "parameters": fingerprint(*plan.sets.values.values()),
            "covariates": {name: fingerprint(*arrays) for name, arrays in knots},
            "method": settings.method.name,
            "dt": settings.dt,
            "by": [plan.units.axis, fingerprint(plan.units.of_label)] if plan.units else False,
            "tolerances": [settings.rtol, settings.atol],
        }


def read_task(program: Program, given: "Table | None", options: Options, purpose: str) -> Task:
    data = read_data(program, given)
    if not data.scored(program).any():
        lacking = ", or reads one that is missing or censored" * bool(data.present.any())
        warn(f"every value in the data is missing{lacking}, so the log likelihood is 0 whatever the parameters")
    plan = Plan.of(program, data.times, options)
    one_set(plan.sets, purpose)
    warn_of_data_periods(program, data)
    warn_of_long_step(plan)
    if names := (task := Task(plan, data)).left_out:
        hint = "to keep it, use a stochastic method such as sde; or else write the mean in its place"
        place = program.model.compartment.get(names[0], program.model.declarations[names[0]]).span
        warn(
            f"{plan.settings.method.name} leaves out the randomness of {listing(map(quote, names))}, so this is the "
            f"likelihood of another model, in which each is held at its mean\n{place.show(hint)}"
        )
    return task
