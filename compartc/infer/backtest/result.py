"""A backtest's scores, summary and plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from compartc.common.arrays import Floats, Ints, join
from compartc.common.axes import entry_names
from compartc.common.bands import BAND_LEVELS
from compartc.common.errors import DataError, quote, suggest
from compartc.common.names import free_name
from compartc.infer.backtest.design import Design
from compartc.infer.fit.fit import Fit
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.units import describe
from compartc.ir.model import Observation
from compartc.run.arguments.data import columns_of
from compartc.run.arguments.options import Names
from compartc.run.results.scoring import cells_to_score, join_cells, name_cells
from compartc.scores.rules import LEVELS, score_quantiles
from compartc.tables.delimited import Columns

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_PANELS, _MOST_PANELS = 5, 100


@dataclass(frozen=True)
class Forecasts:
    quantiles: Floats  # (levels, targets, columns of the data)
    crps: Floats  # (targets, columns of the data)


class Backtest:
    """Forecasts from past times, scored against the data that came after, as `Model.backtest` gives them.

    Print it to see the mean scores beside those of a naive baseline.

    Attributes:
        scores: The score of each of the model's forecasts.
        baseline: The score of each of the naive baseline's forecasts.
        origins: The origins that had something to score, as numbers in the model's unit of time.
        fits: The `Fit` at each origin. The list is empty if nothing was estimated.
        seed: The seed of the random numbers, with which the result can be repeated.

    Examples:
        >>> model = compartc.load("models/three_towns.yaml")
        >>> backtest = model.backtest(origins=[8, 10], ahead=[1, 2], nsim=200, particles=1000, seed=1)
        >>> backtest.origins.tolist()
        [8.0, 10.0]
    """

    def __init__(
        self, task: Task, design: Design, forecasts: Forecasts, baseline: Forecasts, fits: list[Fit], seed: int
    ) -> None:
        self._task, self._design, self._forecasts, self._naive = task, design, forecasts, baseline
        self._program, self._clock = task.plan.program, task.plan.program.model.time.clock
        self.origins: Floats = np.array([window.origin for window in design.windows])
        self.fits, self.seed = fits, seed
        tables, targets, columns = [], [], []
        for observation in self._program.model.observations:
            own = columns_of(self._program, observation)
            drawn = ~np.isnan(forecasts.quantiles[0][:, own])
            at, offsets = np.nonzero(cells_to_score(self._program, observation, task.data, design.rows, drawn))
            tables.append(self._name_cells(observation, at, offsets))
            targets.append(at)
            columns.append(own.start + offsets)
        if not len(order := np.argsort(join(targets), kind="stable")):
            raise DataError("there is nothing to score: every value ahead is censored, or its inputs are missing")
        self._cells = join(targets)[order], join(columns)[order]
        self._observed = task.data.values[design.rows[self._cells[0]], self._cells[1]]
        self._names = {name: values[order] for name, values in join_cells(tables).items()}
        self._scores = self._score(forecasts)

    def _name_cells(self, observation: Observation, targets: Ints, offsets: Ints) -> Columns:
        design = self._design
        columns: Columns = {"origin": design.origins[targets]}
        if (dates := self._clock.dates(design.origins)) is not None:
            columns["origin_date"] = dates[targets]
        times = self._task.data.times[design.rows[targets]]
        return columns | {"ahead": design.ahead[targets]} | name_cells(self._clock, observation, times, offsets)

    def _score(self, forecasts: Forecasts) -> Columns:
        scores = score_quantiles(forecasts.quantiles[:, *self._cells], self._observed)
        first = {"observed": self._observed, "wis": scores["wis"], "crps": forecasts.crps[self._cells]}
        return self._names | first | scores

    @property
    def scores(self) -> pandas.DataFrame:
        """A table of scores like that of `Simulation.score`, with each forecast's `origin` and time `ahead`."""
        import pandas

        return pandas.DataFrame(self._scores)

    @property
    def baseline(self) -> pandas.DataFrame:
        """The same table as `scores` for the naive baseline, a random walk from the last value.

        Rows are left out where a series had fewer than two values to go by.
        """
        import pandas

        return pandas.DataFrame(self._score(self._naive)).dropna(subset="wis")

    def summary(self, by: Names | None = "ahead") -> pandas.DataFrame:
        """Averages the scores and the coverage of the intervals, in groups.

        `relative_wis` is the model's weighted interval score over the baseline's, so it is below 1 where the model is
        better. Two observations are never averaged together.

        Args:
            by: The columns of `scores` to group by, such as "ahead", "origin" or an axis. None averages over all.

        Returns:
            A row for each group, with its number of `forecasts`, mean scores and coverage.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> backtest = model.backtest(origins=[8, 10], ahead=[1, 2], nsim=200, particles=1000, seed=1)
            >>> backtest.summary()["forecasts"].tolist()
            [6, 6]
            >>> len(backtest.summary(by="town"))
            3
        """
        import pandas

        keys = [by] if isinstance(by, str) else list(by or ())
        for key in keys:
            if key not in self._names:
                raise DataError(f"cannot summarise by {quote(key)}; {suggest(str(key), self._names)}")
        if not keys or len(set(self._names["observation"])) > 1:
            keys = list(dict.fromkeys(["observation", *keys]))
        naive = self._score(self._naive)["wis"]
        values = {name: self._scores[name] for name in ("wis", "crps", "in_50", "in_95")}
        values |= {"baseline_wis": naive, "relative_wis": np.where(np.isnan(naive), np.nan, values["wis"])}
        groups = pandas.DataFrame(values).groupby([pandas.Series(self._names[k], name=k) for k in keys], dropna=False)
        table = groups.mean()
        table["relative_wis"] /= table["baseline_wis"]
        table.insert(0, "forecasts", groups.size())
        return table

    def quantiles(self, name: str) -> pandas.DataFrame:
        """Gives the forecasts of one observation, at the 23 levels that forecast hubs ask for.

        Args:
            name: The name of the observation.

        Returns:
            A row for each origin, time ahead, stratum and `level`, with the quantile in the column `value`.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> backtest = model.backtest(origins=[8, 10], ahead=[1, 2], nsim=200, particles=1000, seed=1)
            >>> len(backtest.quantiles("cases"))  # 2 origins, 2 times ahead, 3 towns and 23 levels
            276
        """
        import pandas

        observations = {observation.name: observation for observation in self._program.model.observations}
        if name not in observations:
            raise DataError(f"{quote(name)} is not an observation; {suggest(str(name), observations)}")
        observation = observations[name]
        values = self._forecasts.quantiles[:, :, columns_of(self._program, observation)]
        target, entry, level = np.indices((values.shape[1], observation.domain.count, len(LEVELS))).reshape(3, -1)
        offsets = observation.domain.offsets[entry]
        named = self._name_cells(observation, target, offsets)
        own = {"level": np.array(LEVELS)[level], "value": values[level, target, offsets]}
        columns = {free_name(key, own): column for key, column in join_cells([named]).items() if key != "observation"}
        return pandas.DataFrame(columns | own)

    def __repr__(self) -> str:
        first, last = map(self._clock.show, self.origins[[0, -1]])
        origins = f"{len(self.origins)} origins, {first} to {last}" if len(self.origins) > 1 else f"the origin {first}"
        lines = [f"Forecasts from {origins}{', fitted again at each' * bool(self.fits)} (seed {self.seed})"]
        if self._task.plan.units and self._task.stochastic:
            lines.append(describe(self._task.plan.units))
        lines.append(self.summary().to_string(float_format="{:.4g}".format))
        for name, row in self.summary(None).iterrows():
            naive = f"has {row.baseline_wis:.5g}" if row.baseline_wis >= 0 else "has too few values to go by"
            lines.append(
                f"{name}: mean WIS {row.wis:.5g}, where the naive baseline {naive}. The 50% and 95% "
                f"intervals hold {row.in_50:.0%} and {row.in_95:.0%} of {row.forecasts:,.0f} values."
            )
        return "\n".join(lines)

    def plot(self, names: Names | None = None) -> Figure:
        """Plots the forecasts over the data, and how often their intervals held the observed value.

        Args:
            names: The observations to show, or entries such as "cases[north]". By default the five largest series.

        Returns:
            The Matplotlib figure, which its `savefig` method writes to a file.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> backtest = model.backtest(origins=[8, 10], ahead=[1, 2], nsim=200, particles=1000, seed=1)
            >>> figure = backtest.plot("cases[Port]")
        """
        from compartc.plots.backtests import Fan, Series, plot_backtest
        from compartc.plots.observed import Observed

        data, observations = self._task.data, self._program.model.observations
        entries = [(o, n, name) for o in observations for n, name in enumerate(entry_names(o.name, o.domain.axes))]
        bands = self._forecasts.quantiles[[LEVELS.index(level) for level in BAND_LEVELS]]
        shown = []
        for column in self._columns_to_plot(names, [(owner.name, name) for owner, _, name in entries]):
            observation, offset, name = entries[column]
            fans = [
                Fan(w.origin, data.times[w.rows], bands[:, self._design.origins == w.origin, column])
                for w in self._design.windows
            ]
            shown.append(Series(name, Observed(*data.limits_of(self._program, observation)).entry(offset), fans))
        quantiles = self._forecasts.quantiles[:, *self._cells]
        return plot_backtest(self._clock, data.times, shown, quantiles, self._observed, self._names["ahead"])

    def _columns_to_plot(self, names: Names | None, known: list[tuple[str, str]]) -> list[int]:
        """`known` has the observation's name and the entry's, for each column of the data."""
        if names is None:
            scored, sizes = np.unique(self._cells[1]), np.bincount(self._cells[1], np.abs(self._observed))
            return sorted(scored[np.argsort(-sizes[scored], kind="stable")[:_PANELS]].tolist())
        chosen = []
        for name in [names] if isinstance(names, str) else names:
            if not (found := [column for column, pair in enumerate(known) if name in pair]):
                choices = dict.fromkeys(word for pair in known for word in pair)
                raise DataError(f"cannot plot {quote(name)}; {suggest(str(name), choices)}")
            chosen += found
        if len(chosen) > _MOST_PANELS:
            raise DataError(f"that would be {len(chosen)} panels; name fewer entries, such as {quote(known[0][1])}")
        return chosen
