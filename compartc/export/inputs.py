"""Everything that one export is made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartc.common.arrays import Floats
from compartc.export.names import PompNames
from compartc.ir.expressions import TIME, Apply, is_truth, walk
from compartc.ir.model import CheckedModel, Covariate, expressions_of
from compartc.run.arguments.covariates import Knots, Replacements, knots_of
from compartc.run.arguments.data import Data
from compartc.run.arguments.parameters import ParameterSets


@dataclass(frozen=True)
class Inputs:
    model: CheckedModel
    parameters: ParameterSets
    replacements: Replacements
    data: Data
    dt: float
    slack: float  # times that differ by less are one stop

    @cached_property
    def names(self) -> PompNames:
        return PompNames(self.model)

    @cached_property
    def keeps_own_time(self) -> bool:
        """Whether the snippet must take the steps between two outputs itself.

        pomp's `euler` never stops in between, and its `t` is a sum of steps, whose rounding could move a
        switch such as `t >= 0.8` by a whole step.
        """
        model = self.model
        resets = any(accumulator.reset_every for accumulator in model.accumulators)
        if model.events or resets or any(covariate.stepped for covariate in model.covariates):
            return True
        if model.discrete_part and not self.steps_add_up:
            return True
        owners = (*model.definitions, *model.transitions, *model.variables, *model.noises, *model.accumulators)
        parts = walk(*(part for owner in owners for part in expressions_of(owner)))
        return any(
            isinstance(part, Apply) and TIME in part.arguments and (is_truth(part) or part.operation == "mod")
            for part in parts
        )

    @cached_property
    def steps_add_up(self) -> bool:
        """Whether sums of dt meet the times without rounding. pomp's maps round the number of steps down."""
        start = self.model.time.start
        is_exact = all((1024.0 * value).is_integer() and abs(value) < 2**40 for value in (start, self.dt))
        return is_exact and not ((self.data.times - start) % self.dt).any()

    def knots(self, covariate: Covariate) -> Knots:
        """Without the rows of a step covariate that change nothing, since a run does not stop for those."""
        knots = knots_of(covariate, self.replacements)
        if knots.values is None or knots.spline or not covariate.stepped:
            return knots
        changes = np.append(True, (knots.values[1:] != knots.values[:-1]).any(axis=1))
        return Knots(knots.times[changes], knots.values[changes])

    @cached_property
    def table_times(self) -> Floats:
        """The rows of pomp's one covariate table: every knot in the period that all its covariates cover."""
        tables = [self.knots(c) for c in self.model.covariates if self._is_tabulated(c)]
        # pomp reads its table once for each call of the step, which is too seldom with stops in between.
        if not tables or self.keeps_own_time:
            return np.zeros(0)
        times = np.unique(np.concatenate([table.times for table in tables]))
        first, last = max(table.times[0] for table in tables), min(table.times[-1] for table in tables)
        return times[(first <= times) & (times <= last)]

    def in_table(self, covariate: Covariate) -> bool:
        """Whether pomp interpolates it. The snippets look the others up themselves."""
        return len(self.table_times) > 1 and self._is_tabulated(covariate)

    def _is_tabulated(self, covariate: Covariate) -> bool:
        knots = self.knots(covariate)
        return knots.values is not None and not knots.spline
