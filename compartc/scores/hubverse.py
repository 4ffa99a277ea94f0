"""Forecasts in the layout of the hubverse, with the columns of the CDC's FluSight hub."""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import Axis, distinct_names
from compartc.common.errors import DataError, listing, quote, suggest, warn
from compartc.tables.delimited import Columns

COLUMNS = (
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "location",
    "output_type",
    "output_type_id",
    "value",
)


@dataclass(frozen=True)
class Target:
    """One forecast quantity, with the dates and strata of its values."""

    name: str
    draws: Floats  # (runs, dates, *strata)
    dates: np.ndarray
    axes: tuple[Axis, ...]
    location: str | None  # an axis, or the one place
    reference_date: np.datetime64
    horizon_days: int
    whole: bool = False

    def quantiles(self, levels: Floats) -> Columns:
        values = np.quantile(self.draws, levels, axis=0)
        return self._table("quantile", levels.reshape(-1, *[1] * (values.ndim - 1)), values)

    def samples(self, count: int) -> Columns:
        """A sample is one run's path through the horizons in one stratum, and has a number of its own."""
        runs, _, *strata = self.draws.shape
        if count > runs:
            raise DataError(f"{count} samples were asked for, and there are only {runs} runs; raise nsim")
        values = self.draws[np.arange(count) * runs // count]  # spread out, since runs come set after set
        numbers = np.moveaxis(1 + np.arange(values[:, 0].size).reshape(1, *strata, count), -1, 0)
        table = self._table("sample", numbers, values)
        if ((table["value"] == np.rint(table["value"])) & (np.abs(table["value"]) <= 2**53)).all():
            table["value"] = table["value"].astype(np.int64)
        return table

    def _horizons(self) -> np.ndarray:
        horizons, rest = np.divmod((self.dates - self.reference_date).astype(np.int64), self.horizon_days)
        if rest.any():
            raise DataError(
                f"the output on {self.dates[rest != 0][0]} is not a whole number of horizons of {self.horizon_days} "
                f"days from the reference date, {self.reference_date}; change the times, reference_date or horizon_days"
            )
        return horizons

    def _strata(self, positions: list[np.ndarray], rows: int) -> Columns:
        names = distinct_names(self.axes)
        columns = {
            n: np.array(axis.labels, object)[at] for n, axis, at in zip(names, self.axes, positions, strict=True)
        }
        location = self.location
        if location is None and ("location" in names or len(names) == 1):
            location = "location" if "location" in names else names[0]
        if location is None:
            axes = f", or one of the axes {listing(names)}" * bool(names)
            raise DataError(f"a hub needs a location: give location= the hub's code for the place{axes}")
        if location not in names and (hint := suggest(location, names)).startswith("did you mean"):
            warn(f"{quote(location)} is no axis, so it is written as the location of every row; {hint}")
        places = columns.pop(location) if location in names else np.full(rows, location, object)
        if taken := [name for name in columns if name in COLUMNS]:
            raise DataError(f"the axis {quote(taken[0])} has the name of one of the hub's columns; rename it")
        return {"location": places} | columns

    def _table(self, output_type: str, ids: np.ndarray, values: Floats) -> Columns:
        """Rows run by stratum, date and id. What the model leaves missing has none."""
        ids, values = (np.moveaxis(a, (0, 1), (-1, -2)) for a in np.broadcast_arrays(ids, values))
        *positions, date, _ = kept = np.nonzero(~np.isnan(values))
        if not len(date):
            raise DataError(f"{quote(self.name)} is missing at every time, so there is nothing to hand in")
        if (values < 0).any():
            warn(f"{quote(self.name)} has values below 0, which FluSight does not accept")
        return {
            "reference_date": np.full(len(date), self.reference_date.item(), object),
            "target": np.full(len(date), self.name, object),
            "horizon": self._horizons()[date],
            "target_end_date": self.dates.astype(object)[date],
            **self._strata(positions, len(date)),
            "output_type": np.full(len(date), output_type, object),
            "output_type_id": ids[kept],
            "value": np.rint(values[kept]).astype(np.int64) if self.whole else values[kept],
        }
