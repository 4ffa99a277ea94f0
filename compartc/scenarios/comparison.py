"""The result of `compare`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.bands import BAND_LEVELS
from compartc.common.errors import DataError, collecting_warnings, listing, quote, suggest, warn
from compartc.common.threads import working
from compartc.ir.model import BASELINE
from compartc.run.results.simulation import NotRecorded, Simulation
from compartc.scenarios.outcomes import OUTCOMES, Curve, curves_of
from compartc.tables.delimited import Columns

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


POSTERIOR_BATCHES = 16  # the chains come in multiples of this, one after another, so the batches are independent


@dataclass(frozen=True)
class FilterError:
    """Runs from several small filters, whose scatter shows how far the particles of the real one may be off."""

    compare: Callable[[], Comparison]  # its runs come filter after filter, within each set
    filters: int
    share: float  # of a small filter's variance that the real one has

    @cached_property
    def comparison(self) -> Comparison:
        with collecting_warnings(), working("measuring the error of the filter"):  # the real one has warned
            return self.compare()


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
        self._batches: Ints | None = None  # by set, where the sets are draws that depend on each other
        self._filter_error: FilterError | None = None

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

    def _changes(self, curves: dict[str, Curve], which: str) -> Floats:
        """(scenarios, runs), with the baseline first."""
        outcomes = np.array([curve.outcome(which) for curve in curves.values()])
        return np.asarray(outcomes - outcomes[0])

    def _standard_errors(self, changes: Floats, name: str, which: str) -> Floats:
        """Of the means. Runs that share a set of parameters are not independent, so each set counts as one draw."""
        plan = self._baseline._plan
        if plan.sets.count > 1:
            changes = changes.reshape(len(changes), plan.sets.count, -1).mean(axis=2)
        elif not plan.is_random:
            return np.zeros(len(changes))
        if (count := changes.shape[1]) == 1:
            return np.full(len(changes), np.nan)
        variances = changes.var(axis=1, ddof=1) / count
        if self._batches is not None and (batches := len(np.unique(self._batches))) > 1:
            sums = np.array([np.bincount(self._batches, own - own.mean()) for own in changes])
            variances = np.maximum(variances, (sums**2).sum(axis=1) * batches / (batches - 1) / count**2)
        if error := self._filter_error:
            with collecting_warnings():
                small = self._changes(error.comparison._curves(name), which)
            small = small.reshape(len(small), plan.sets.count, error.filters, -1).mean(axis=1)
            between = small.mean(axis=2).var(axis=1, ddof=1) - small.var(axis=2, ddof=1).mean(axis=1) / small.shape[2]
            variances = variances + error.share * np.maximum(between, 0)
        return np.asarray(np.sqrt(variances))

    def difference(self, name: str, of: Literal["total", "peak", "peak_time"] = "total") -> pandas.DataFrame:
        """Tells how much each scenario differs from the baseline, run by run.

        The baseline is subtracted, so cases averted are negative. The quantiles show how the effect varies between
        runs. Unlike the mean, they depend on how the runs are paired.

        Args:
            name: The recorded name to compare, which is added up over its strata, or one entry such as "cases[old]".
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
        changes = self._changes(self._curves(name), of)
        errors = self._standard_errors(changes, name, of)
        return pandas.DataFrame(
            [[c.mean(), error, *np.quantile(c, BAND_LEVELS)] for c, error in zip(changes[1:], errors[1:], strict=True)],
            pandas.Index(list(self)[1:], name="scenario"),
            ["mean", "se", *(f"{100 * level:g}%" for level in BAND_LEVELS)],
        )

    def summary(self, name: str) -> pandas.DataFrame:
        """Gives the mean total, peak and time of the peak, for the baseline and each scenario.

        Beside each of the columns `total`, `peak` and `peak_time` stand its mean difference from the baseline and the
        standard error of that, as in `total_difference` and `total_se`.

        Args:
            name: The recorded name to compare, which is added up over its strata, or one entry such as "cases[old]".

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
            names = (which, f"{which}_difference", f"{which}_se")
            if which == "total" and (reason := curves[BASELINE].no_total):
                warn(reason)
                columns |= {column: np.full(len(self), np.nan) for column in names}
                continue
            changes, baseline = self._changes(curves, which), curves[BASELINE].outcome(which)
            found = (
                (changes + baseline).mean(axis=1),
                changes.mean(axis=1),
                self._standard_errors(changes, name, which),
            )
            columns |= zip(names, found, strict=True)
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
