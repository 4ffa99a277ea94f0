"""The data on a plot. A censored value is an open triangle at its bound, which points into its range."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from compartc.common.arrays import Floats
from compartc.plots.style import data_style


@dataclass(frozen=True)
class Observed:
    values: Floats  # (times, *strata), with its bound for a censored value
    sides: np.ndarray  # -1, 0 or 1: whether the value is below, at or above that

    def entry(self, offset: int) -> "Observed":
        return Observed(*(array.reshape(len(array), -1)[:, offset] for array in (self.values, self.sides)))

    @property
    def has_data(self) -> np.ndarray:
        """By entry, whether it has any value."""
        return np.asarray(~np.isnan(self.values.reshape(len(self.values), -1)).all(axis=0))

    def total(self) -> "Observed":
        """Over the strata that have any data. It is missing where one is, or where bounds point both ways."""
        values, sides = (array.reshape(len(array), -1) for array in (self.values, self.sides))
        below, above, used = (sides < 0).any(axis=1), (sides > 0).any(axis=1), self.has_data
        total = np.where((below & above) | ~used.any(), np.nan, values[:, used].sum(axis=1))
        return Observed(total, np.subtract(above, below, dtype=int))

    def draw(self, axes: Axes, x: np.ndarray, shown: np.ndarray | bool = True) -> None:
        seen = ~np.isnan(self.values) & shown
        style = data_style(int(seen.sum()))
        if self.sides.any():
            style["marker"] = "o"  # a value between two censored ones has no line
        if (x[1:] == x[:-1]).any():
            style |= {"marker": "o", "linestyle": ""}  # no line joins replicates
        if (seen & (self.sides == 0)).any():
            axes.plot(x[seen], np.where(self.sides == 0, self.values, np.nan)[seen], **style)
        style |= {"linestyle": "", "markersize": 4.5, "markerfacecolor": "white", "markeredgewidth": 0.8}
        for side, marker, word in ((-1, "v", "below"), (1, "^", "above")):
            if (at := seen & (self.sides == side)).any():
                style |= {"marker": marker, "label": f"censored: {word} this"}
                axes.plot(x[at], self.values[at], **style)
