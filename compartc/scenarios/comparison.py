"""The result of `compare`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.bands import BAND_LEVELS
from compartc.common.errors import DataError, listing, quote, suggest
from compartc.ir.model import BASELINE
from compartc.run.results.simulation import NotRecorded, Simulation
from compartc.scenarios.outcomes import OUTCOMES, Curve, curves_of
from compartc.tables.delimited import Columns

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Comparison(Mapping[str, Simulation]):
    """The paired runs of a baseline and some scenarios, as `compare` gives them.

    It works like a dict that cannot be changed, with `keys`, `values`, `items` and `get`. It holds a `Simulation` under
    `"baseline"` and under each scenario's name. Run i of each has the same random numbers.

    Attributes:
        times: The output times, as numbers in the model's unit of time.
        seed: The seed of the random numbers, with which the result can be repeated.

    Examples:
        >>> model = compartc.load("models/three_towns.yaml")
        >>> comparison = model.compare({"isolation": {"gamma": 1.3}}, nsim=50, seed=1)
        >>> comparison["isolation"]["cases"].shape  # runs, times, towns
        (50, 20, 3)
    """

    def __init__(self, simulations: dict[str, Simulation]) -> None:
        self._simulations, self._baseline = simulations, simulations[BASELINE]
        self.times: Floats = self._baseline.times.copy()
        self.seed = self._baseline.seed

    def __getitem__(self, scenario: str) -> Simulation:
        if scenario not in self._simulations:
            raise NotRecorded(f"there is no scenario {quote(scenario)}; {suggest(str(scenario), self)}")
        return self._simulations[scenario]

    def __iter__(self) -> Iterator[str]:
        return iter(self._simulations)

    def __len__(self) -> int:
        return len(self._simulations)

    def __repr__(self) -> str:
        size = f"{len(self._baseline._runs)} paired runs, {len(self.times)} times"
        return f"<Comparison of {self._baseline._plan.program.model.name}: {size}; {listing(self)}>"

    def _curves(self, name: str) -> dict[str, Curve]:
        return dict(zip(self, curves_of(list(self.values()), name), strict=True))

    def _standard_error(self, values: Floats) -> float:
        """Of the mean. Runs that share a set of parameters are not independent, so each set counts as one draw."""
        plan = self._baseline._plan
        if plan.sets.count > 1:
            values = values.reshape(plan.sets.count, -1).mean(axis=1)
        elif not plan.settings.method.stochastic:
            return 0.0
        return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan

    def difference(self, name: str, of: Literal["total", "peak", "peak_time"] = "total") -> pandas.DataFrame:
        """Tells how much each scenario differs from the baseline, run by run.

        The baseline is subtracted, so cases averted are negative. The quantiles show how the effect varies between
        runs. Unlike the mean, they depend on how the runs are paired.

        Args:
            name: The recorded name to compare. It is added up over its strata.
            of: What to compare, which is the "total" over time, the height of the "peak", or the "peak_time".

        Returns:
            A row for each scenario, with the `mean` difference, its Monte Carlo error `se`, and quantiles.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> comparison = model.compare({"isolation": {"gamma": 1.3}}, nsim=50, seed=1)
            >>> list(comparison.difference("cases", of="peak").columns)
            ['mean', 'se', '2.5%', '25%', '50%', '75%', '97.5%']
        """
        import pandas

        if of not in OUTCOMES:
            raise DataError(f"there is no difference of {quote(of)}; {suggest(str(of), OUTCOMES)}")
        outcomes = {scenario: curve.outcome(of) for scenario, curve in self._curves(name).items()}
        baseline = outcomes.pop(BASELINE)
        changes = [values - baseline for values in outcomes.values()]
        return pandas.DataFrame(
            [[c.mean(), self._standard_error(c), *np.quantile(c, BAND_LEVELS)] for c in changes],
            pandas.Index(list(outcomes), name="scenario"),
            ["mean", "se", *(f"{100 * level:g}%" for level in BAND_LEVELS)],
        )

    def summary(self, name: str) -> pandas.DataFrame:
        """Gives the mean total, peak and time of the peak, for the baseline and each scenario.

        Beside each of the columns `total`, `peak` and `peak_time` stand its mean difference from the baseline and the
        standard error of that, as in `total_difference` and `total_se`.

        Args:
            name: The recorded name to compare. It is added up over its strata.

        Returns:
            A row for the baseline and for each scenario.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> comparison = model.compare({"isolation": {"gamma": 1.3}}, nsim=50, seed=1)
            >>> list(comparison.summary("cases").index)
            ['baseline', 'isolation']
        """
        import pandas

        return pandas.DataFrame(self._summary(name)).set_index("scenario")

    def _summary(self, name: str) -> Columns:
        curves, columns = self._curves(name), {"scenario": np.array(list(self), object)}
        for which in OUTCOMES:
            outcomes = np.array([curve.outcome(which) for curve in curves.values()])
            changes = outcomes - outcomes[0]
            columns[which], columns[f"{which}_difference"] = outcomes.mean(axis=1), changes.mean(axis=1)
            columns[f"{which}_se"] = np.array([self._standard_error(change) for change in changes])
        return columns

    def _main_names(self) -> list[str]:
        """The recorded observations, or else the counts of flows, or else all."""
        model, recorded = self._baseline._plan.program.model, self._baseline.keys()
        sections = (model.observations, (*model.accumulators, *model.flows))
        groups = ([d.name for d in part if d.name in recorded] for part in sections)
        drawn = ([name for name in group if not np.isnan(self._baseline[name]).all()] for group in groups)
        return next(filter(None, drawn), recorded)

    def plot(self, names: str | Sequence[str] | None = None) -> Figure:
        """Plots each scenario through time, and its running difference from the baseline.

        Args:
            names: The recorded names to show, each added up over its strata. By default up to six observations, or else
                counts of flows, or else whatever was recorded.

        Returns:
            The Matplotlib figure, which its `savefig` method writes to a file.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> comparison = model.compare({"isolation": {"gamma": 1.3}}, nsim=50, seed=1)
            >>> figure = comparison.plot("cases")
        """
        from compartc.plots.scenarios import plot_scenarios

        chosen = [names] if isinstance(names, str) else list(names or self._main_names()[:6])
        if not chosen:
            raise DataError("nothing was recorded, so there is nothing to plot")
        curves = {name: self._curves(name) for name in chosen}
        return plot_scenarios(
            self._baseline._plan.program.model.time.clock,
            {name: by_scenario[BASELINE].times for name, by_scenario in curves.items()},
            {name: {s: curve.values for s, curve in by_scenario.items()} for name, by_scenario in curves.items()},
        )
