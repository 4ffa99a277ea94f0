"""The states that a tape carries from segment to segment."""

import numpy as np

from compartc.adjoint.tape import Traced
from compartc.codegen.layout import Layout
from compartc.common.arrays import Ints


class States:
    """They are the layout's rows, without those of the random quantities, which follow from no state."""

    def __init__(self, layout: Layout) -> None:
        model = layout.model
        self.owners = [
            s for s in (*model.compartments, *model.variables, *model.accumulators) if s not in model.randoms
        ]
        is_kept = np.zeros(layout.states, bool)
        for owner in self.owners:
            is_kept[layout.slots[owner.name].rows] = True
        self.count, self.compartments, self._layout = int(is_kept.sum()), layout.compartments.size, layout
        self.counted = self.count - layout.accumulators.size  # the first accumulator
        self.of_row: Ints = np.cumsum(is_kept) - 1

    def columns(self, name: str) -> Ints:
        return self.of_row[self._layout.slots[name].rows]

    def by_name(self, state: Traced) -> dict[str, Traced]:
        return {owner.name: state.columns(self.columns(owner.name)) for owner in self.owners}
