"""The result of a simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.axes import Axis, distinct_names, entry_names
from compartc.common.errors import DataError, listing, quote, suggest
from compartc.common.files import PathLike
from compartc.common.memory import check_memory, needing_memory
from compartc.common.names import free_name
from compartc.ir.model import Flow
from compartc.run.arguments import numbers
from compartc.run.arguments.data import Data, default_data, read_data
from compartc.run.arguments.options import Table, Time
from compartc.run.arguments.parameters import varied_columns
from compartc.run.driver.recording import labels_of, recordable
from compartc.run.plan.plan import Plan
from compartc.run.results.scoring import score_table, warn_of_hub_periods
from compartc.scores.hubverse import Target
from compartc.scores.rules import read_levels
from compartc.tables.delimited import Columns
from compartc.tables.writing import write_table

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure

_SMALLER = "simulate fewer runs at a time, or record fewer names or times"


class Simulation:
    """The recorded values of some runs of a model, as `Model.simulate` and forecasts give them.

    `sims[name]` is an array of floats with the shape (runs, times), followed by an axis for each axis of strata. With
    several sets of parameters the runs come set after set.

    Attributes:
        times: The output times, as numbers in the model's unit of time.
        dates: The output times as dates, or None if the model does not start on a date.
        params: The value of every parameter.
        nsim: The number of runs for each set of parameters.
        seed: The seed of the random numbers, with which the result can be repeated.
        method: The name of the simulation method.
        dt: The longest time step.

    Examples:
        >>> model = compartc.load("models/three_towns.yaml")
        >>> sims = model.simulate(nsim=5, seed=1)
        >>> sims["cases"].shape  # runs, times, towns
        (5, 20, 3)
    """

    def __init__(
        self,
        plan: Plan,
        arrays: dict[str, Floats],
        seed: int,
        nsim: int,
        runs: range,
        data: Data | None = None,
        inputs: Floats | None = None,
    ) -> None:
        self._plan, self._arrays, self._runs, self._data, self._inputs = plan, arrays, runs, data, inputs
        self.times: Floats = plan.times.copy()
        self.seed = seed
        self.nsim = nsim
        self.method = plan.settings.method.name
        self.dt = plan.settings.dt

    @property
    def params(self) -> dict[str, Any]:
        """The value of every parameter, by name.

        A parameter that a table of sets gave has a first axis over the table's rows.
        """
        return self._plan.sets.plain()

    @property
    def dates(self) -> np.ndarray | None:
        """The output times as dates, or None if the model does not start on a date."""
        return self._plan.program.model.time.clock.dates(self.times)

    def keys(self) -> list[str]:
        """Lists what was recorded.

        Returns:
            The names that `sims[name]` takes.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> sims = model.simulate(params={"Beta": 15, "eta": 0.06}, nsim=20, seed=1)
            >>> sims.keys()
            ['S', 'I', 'R', 'H', 'reports']
        """
        return list(self._arrays)

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> Floats:
        if name not in self._arrays:
            known = name in recordable(self._plan.program)
            raise NotRecorded(
                f"{quote(name)} was not recorded; "
                f"{'name it in record=[...]' if known else suggest(str(name), self._arrays)}"
            )
        return self._arrays[name]

    def __repr__(self) -> str:
        model = self._plan.program.model.name
        size = f"{len(self._runs)} runs, {len(self.times)} times"
        return f"<Simulation of {model}: {size}, {self.method}; {listing(self._arrays)}>"

    def _axes(self, name: str) -> tuple[Axis, ...]:
        return recordable(self._plan.program)[name].axes

    def _free(self, name: str) -> str:
        """A name for a column of ours that no recorded name has."""
        return free_name(name, self._arrays)

    def _by_run(self) -> Columns:
        runs = np.arange(self._runs.start, self._runs.stop)
        columns: Columns = {self._free("sim"): runs}
        if self._plan.sets.count > 1:
            columns[self._free("set")] = runs // self.nsim
            columns |= {
                k: v[runs // self.nsim] for k, v in varied_columns(self._plan.program.model, self._plan.sets).items()
            }
        return columns

    def _columns(self, form: str) -> Columns:
        if form not in ("wide", "long"):
            raise DataError(f"form must be 'wide' or 'long', not {quote(form)}")
        strata: dict[str, Axis] = {}
        for name in self._arrays if form == "long" else ():
            strata |= zip(distinct_names(self._axes(name)), self._axes(name), strict=True)
        shape = (len(self._runs), len(self.times), *(axis.size for axis in strata.values()))

        width = len(self._arrays) if form == "long" else sum(math.prod(a.shape[2:]) for a in self._arrays.values())
        check_memory(math.prod(shape) * (len(shape) + width), "the table", _SMALLER)

        def spread(values: np.ndarray, *dimensions: int) -> np.ndarray:
            missing = [d for d in range(len(shape)) if d not in dimensions]
            return np.broadcast_to(np.expand_dims(values.transpose(np.argsort(dimensions)), missing), shape).ravel()

        columns = {name: spread(values, 0) for name, values in self._by_run().items()}
        columns[self._free("time")] = spread(self.times, 1)
        if self.dates is not None:
            columns[self._free("date")] = spread(self.dates, 1)
        for dimension, (name, axis) in enumerate(strata.items(), start=2):
            columns[self._free(name)] = spread(labels_of(axis), dimension)
        for name, values in self._arrays.items():
            if form == "long":
                columns[name] = spread(
                    values, 0, 1, *(2 + list(strata).index(axis) for axis in distinct_names(self._axes(name)))
                )
            else:
                columns |= zip(
                    entry_names(name, self._axes(name)), values.reshape(shape[0] * shape[1], -1).T, strict=True
                )
        return columns

    @needing_memory("the table", _SMALLER)
    def to_pandas(self, form: Literal["wide", "long"] = "wide") -> pandas.DataFrame:
        """Gives the runs as a table, with a row for each run and time.

        The column `sim` numbers the runs from 0. There is a `date` if the model starts on one. With several sets of
        parameters there is also the number of the `set`, and the parameters that vary.

        Args:
            form: With "wide", each stratum has a column such as `S[child]`. With "long", each stratum has a row.

        Returns:
            A DataFrame with the run, the time and each recorded value.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> sims = model.simulate(nsim=2, record="cases", seed=1)
            >>> list(sims.to_pandas().columns)
            ['sim', 'time', 'cases[Port]', 'cases[Market]', 'cases[Upland]']
            >>> list(sims.to_pandas("long").columns)
            ['sim', 'time', 'town', 'cases']
        """
        import pandas

        return pandas.DataFrame(self._columns(form))

    def to_xarray(self) -> xarray.Dataset:
        """Gives the runs as an xarray Dataset, whose axes have names and labels.

        Returns:
            A Dataset with a variable for each recorded name, over `sim`, `time` and the strata.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> model.simulate(nsim=2, seed=1).to_xarray()["cases"].dims
            ('sim', 'time', 'town')
        """
        import xarray

        sim, time = self._free("sim"), self._free("time")
        coordinates: dict[str, Any] = {name: (sim, values) for name, values in self._by_run().items()} | {
            time: self.times
        }
        if self.dates is not None:
            coordinates[self._free("date")] = (time, _for_xarray(self.dates))
        variables = {}
        for name, values in self._arrays.items():
            dimensions = [self._free(f"{d}_" if d in (sim, time) else d) for d in distinct_names(self._axes(name))]
            coordinates |= zip(dimensions, map(labels_of, self._axes(name)), strict=True)
            variables[name] = ((sim, time, *dimensions), values)
        attributes = {
            "model": self._plan.program.model.name,
            "method": self.method,
            "dt": self.dt,
            "seed": _for_netcdf(self.seed),
        }
        return xarray.Dataset(variables, coordinates, attributes)

    @needing_memory("the table", _SMALLER)
    def save(self, path: PathLike, form: Literal["wide", "long"] = "wide") -> None:
        """Writes the table of `to_pandas` to a file.

        Args:
            path: The file to write, whose name ends in `.csv`, `.tsv` or `.parquet`.
            form: With "wide", each stratum has a column such as `S[child]`. With "long", each stratum has a row.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> sims = model.simulate(params={"Beta": 15, "eta": 0.06}, nsim=20, seed=1)
            >>> sims.save("runs.csv")
        """
        write_table(path, [self._columns(form)])

    @needing_memory("the quantiles", _SMALLER)
    def quantiles(self, name: str, levels: float | Sequence[float] | None = None) -> pandas.DataFrame:
        """Computes quantiles of a recorded value over all the runs.

        Args:
            name: The recorded name to summarise.
            levels: One or more probabilities. By default the 23 levels that forecast hubs ask for.

        Returns:
            A row for each time, stratum and `level`, with the quantile in the column `value`.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> sims = model.simulate(params={"Beta": 15, "eta": 0.06}, nsim=20, seed=1)
            >>> list(sims.quantiles("reports", [0.05, 0.5, 0.95]).columns)
            ['time', 'level', 'value']
        """
        import pandas

        chosen = read_levels(levels)
        values = np.moveaxis(np.quantile(self[name], chosen, axis=0), 0, -1)
        time, *positions, level = np.indices(values.shape).reshape(values.ndim, -1)
        columns = {"time": self.times[time]} | ({} if self.dates is None else {"date": self.dates[time]})
        for heading, axis, at in zip(distinct_names(self._axes(name)), self._axes(name), positions, strict=True):
            columns[free_name(heading, ("time", "date", "level", "value"))] = labels_of(axis)[at]
        return pandas.DataFrame(columns | {"level": chosen[level], "value": values.ravel()})

    def score(self, data: Table | None = None) -> pandas.DataFrame:
        """Scores the simulated observations against data, as a probabilistic forecast.

        The scores are the weighted interval score `wis` and the continuous ranked probability score `crps`. Both are in
        the units of the observation, and lower is better. `in_50` and `in_95` say whether the central 50% and 95%
        intervals hold the `observed` value. Missing and censored values are left out.

        Args:
            data: The observations, as a path, a DataFrame, a dict of columns or a `table`. By default the model's.

        Returns:
            A row of scores for each time, observation and stratum that has a value in the data.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> sims = model.simulate(params={"Beta": 15, "eta": 0.06}, nsim=20, seed=1)
            >>> scores = sims.score()
            >>> len(scores)
            53
            >>> means = scores[["wis", "crps", "in_50", "in_95"]].mean()
        """
        import pandas

        past = self._data if self._plan.origin else None
        return pandas.DataFrame(
            score_table(self._plan, self._arrays, self._inputs, read_data(self._plan.program, data), past)
        )

    def to_hubverse(
        self,
        name: str,
        *,
        target: str | None = None,
        reference_date: Time | None = None,
        location: str | None = None,
        horizon_days: int = 7,
        output_type: Literal["quantile", "sample"] = "quantile",
        levels: Sequence[float] | None = None,
        samples: int = 100,
        whole: bool = False,
    ) -> pandas.DataFrame:
        """Gives quantiles or sample paths in the layout that forecast hubs take.

        The model must start on a date. Every output after the start of the run gets rows, and so does a forecast's
        output at the last time of the data.

        Args:
            name: The recorded name to hand in.
            target: The hub's name for the quantity. By default `name`.
            reference_date: The date of horizon 0. By default that of the first output that gets rows.
            location: The axis whose labels are the hub's places, or else the code of the one place, such as "US". By
                default the only axis, or the one named `location`. Further axes become columns.
            horizon_days: The number of days in one horizon.
            output_type: Either "quantile" for quantiles, or "sample" for the paths of single runs.
            levels: The levels of the quantiles. By default the 23 that forecast hubs ask for.
            samples: How many runs to give as samples.
            whole: Whether to round the values to whole numbers, as FluSight asks for counts.

        Returns:
            A DataFrame with the columns of the CDC's FluSight hub, ready for `to_csv(path, index=False)`.

        Examples:
            >>> model = compartc.load("models/age_seir.yaml")
            >>> sims = model.simulate(times=["2020-03-08", "2020-03-15"], nsim=20, seed=1)
            >>> rows = sims.to_hubverse("cases", target="wk inc case", location="US")
            >>> rows["horizon"].unique().tolist()
            [0, 1]
        """
        import pandas

        time, draws, dates = self._plan.program.model.time, self[name], self.dates
        if output_type not in ("quantile", "sample"):
            raise DataError(f"output_type must be 'quantile' or 'sample', not {quote(output_type)}")
        if dates is None:
            raise DataError("a hub's forecasts have dates, so the model needs one as its start: start: 2024-10-05")
        goes_on = self._plan.origin and not isinstance(self._plan.program.model.declarations[name], Flow)
        later = self.times > (time.start if goes_on else self._plan.start) + self._plan.slack
        if not later.any():
            raise DataError("there is no output after the start of the run, so there is nothing to hand in")
        first = self.times[later][0] if reference_date is None else time.clock.read(reference_date)
        days = np.asarray(time.clock.dates(np.append(self.times[later], first))).astype("datetime64[D]")
        if len(np.unique(days[:-1])) < len(days) - 1:
            raise DataError("several outputs fall on one day, and a hub takes only one; space the times wider")
        warn_of_hub_periods(self._plan, name, later, numbers.whole("horizon_days", horizon_days))
        forecast = Target(
            name if target is None else str(target),
            draws[:, later],
            days[:-1],
            self._axes(name),
            None if location is None else str(location),
            days[-1],
            int(horizon_days),
            bool(whole),
        )
        if output_type == "sample":
            return pandas.DataFrame(forecast.samples(numbers.whole("samples", samples)))
        return pandas.DataFrame(forecast.quantiles(read_levels(levels)))

    @needing_memory("the plot", _SMALLER)
    def plot(self, names: str | Sequence[str] | None = None, *, total: bool | None = None) -> Figure:
        """Plots the runs through time, with any data on top.

        It shows single runs when there are few, and the median with bands when there are many.

        Args:
            names: The recorded names to show. By default all of them, with the observations first.
            total: Whether to add up over strata. By default each label has a panel, unless there would be too many.

        Returns:
            The Matplotlib figure, which its `savefig` method writes to a file.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> sims = model.simulate(params={"Beta": 15, "eta": 0.06}, nsim=20, seed=1)
            >>> figure = sims.plot("reports")
            >>> figure.savefig("runs.png")
        """
        from compartc.plots.observed import Observed
        from compartc.plots.trajectories import Trajectories, plot_trajectories

        program = self._plan.program
        data = self._data or default_data(program)
        data = data and data.measurements
        observations = {o.name: o for o in program.model.observations}
        chosen = (
            [names]
            if isinstance(names, str)
            else list(names or sorted(self._arrays, key=lambda n: n not in observations))
        )
        panels = [
            Trajectories(
                name,
                self[name],
                self._axes(name),
                Observed(*data.limits_of(program, observations[name])) if data and name in observations else None,
            )
            for name in chosen
        ]
        sets = np.arange(self._runs.start, self._runs.stop) // self.nsim
        varied = varied_columns(program.model, self._plan.sets)
        labels = [
            ", ".join(f"{k} = {v[s]:.4g}" for k, v in varied.items()) for s in range(min(self._plan.sets.count, 20))
        ]
        clock = program.model.time.clock
        return plot_trajectories(
            panels,
            clock,
            self.times,
            data.times if data else None,
            sets,
            labels,
            total=total,
            with_past=self._plan.origin is not None,
        )


class NotRecorded(DataError, KeyError):
    __str__ = DataError.__str__  # KeyError would show the message in quotes


def _for_xarray(dates: np.ndarray) -> np.ndarray:
    """Nanoseconds, which every xarray takes, reach only from 1677 to 2262."""
    import xarray

    if np.datetime64("1678-01-01") <= dates[0] and dates[-1] < np.datetime64("2262-01-01"):
        return dates.astype("datetime64[ns]")
    try:
        return xarray.Variable("time", dates.astype("datetime64[s]")).to_numpy()
    except ValueError:  # an xarray from before 2025 has no other unit
        return dates.astype(str)


def _for_netcdf(seed: int) -> int | float | str:
    """The seed in a type that holds it exactly in netCDF 3, whose integers have 32 bits."""
    return seed if seed < 2**31 else float(seed) if seed <= 2**53 else str(seed)
