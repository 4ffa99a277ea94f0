"""The units of a filter, and which rows of a particle belong to each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from compartc.codegen.layout import Layout
from compartc.codegen.wiring import Sparse, sparse
from compartc.common.arrays import Ints, join


@dataclass(frozen=True, eq=False)
class Units:
    axis: str
    names: tuple[str, ...]  # a label, or the labels of a group joined by " + "
    of_label: Ints
    owners: dict[str, Ints]  # see units/coupling.py
    coupled_by: str  # the name of something that joins them, or nothing if they are independent
    zeros: frozenset[str]  # the parameters whose terms were left out of account
    separable: bool  # each label can run as a model of its own

    def __len__(self) -> int:
        return len(self.names)

    @property
    def exact(self) -> bool:
        return not self.coupled_by

    def _of(self, layout: Layout, name: str) -> Ints:
        """What is unused has no owner, and may go anywhere."""
        owners = self.owners.get(layout.written_name(name))
        return np.zeros(layout.model.declarations[name].domain.size, np.int64) if owners is None else owners

    def of_observations(self, layout: Layout) -> Ints:
        return join([self._of(layout, observation.name) for observation in layout.model.observations])

    def of_path_rows(self, layout: Layout) -> Ints:
        model = layout.model
        states = [
            self._of(layout, state.name) for state in (*model.compartments, *model.variables, *model.accumulators)
        ]
        triggers = [self._of(layout, event.name)[event.domain.offsets] for event in layout.triggers]
        return join([*states, *triggers, *(self._of(layout, part.name) for part in (*model.noises, *model.lags))])

    def grouped(self, unit_of_row: Ints) -> Sparse:
        return sparse(len(self), unit_of_row, np.arange(len(unit_of_row)))
