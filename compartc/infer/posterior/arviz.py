"""A posterior in the groups of ArviZ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.axes import distinct_names
from compartc.common.errors import DataError
from compartc.common.memory import check_memory
from compartc.common.names import free_name
from compartc.infer.bayes.diagnostics import RUNS
from compartc.infer.bayes.target import Target
from compartc.infer.jobs.pieces import Result
from compartc.run.arguments.data import Data, columns_of
from compartc.run.arguments.numbers import stream
from compartc.run.results.simulation import Simulation

_STATS = {
    "acceptance": "acceptance_rate",
    "diverging": "diverging",
    "energy": "energy",
    "count": "n_steps",
    "step": "step_size",
}
_NO_TERMS = "left out, since the likelihood came from a particle filter, which gives no density for each observed value"
_VALUES_AT_ONCE = 4_000_000

Observer = Callable[[Ints, Data, int], Simulation]  # from some draws, the data for their inputs, and a seed


def to_arviz(target: Target, values: Floats, each: Result, observe: Observer, seed: int) -> Any:
    """`values` and `each` have a row for each draw, run by run."""
    try:
        import arviz
    except ImportError:
        raise DataError("to_arviz needs ArviZ; install it with: pip install arviz") from None
    import xarray

    stats = {name: each[key] for key, name in _STATS.items() if key in each} | {
        "lp": each["log_prior"] + each["loglik"]
    }
    groups = {
        "posterior": _parameters(target, values),
        "sample_stats": {name: _by_chain(v) for name, v in stats.items()},
    }
    groups |= _observations(target, values, observe, seed)
    numbers = {"chain": np.arange(RUNS), "draw": np.arange(len(values) // RUNS)}
    sets = {
        name: xarray.Dataset(arrays, {} if name == "observed_data" else numbers)
        for name, arrays in groups.items()
        if arrays
    }
    for found in sets.values():
        found.attrs["inference_library"] = "compartc"
    if target.surface.noisy:
        sets["posterior"].attrs["log_likelihood"] = _NO_TERMS
    if int(arviz.__version__.split(".")[0]) < 1:
        return arviz.InferenceData(**sets)
    return vars(xarray)["DataTree"].from_dict(sets)


def _by_chain(values: np.ndarray, coordinates: dict[str, Any] | None = None) -> Any:
    import xarray

    own = coordinates or {}
    return xarray.DataArray(values.reshape(RUNS, -1, *map(len, own.values())), own, ("chain", "draw", *own))


def _parameters(target: Target, values: Floats) -> dict[str, Any]:
    model, sets, found = target.prior.model, target.surface.sets_at(values), dict[str, Any]()
    for name in dict.fromkeys(unknown.parameter for unknown in target.unknowns):
        domain, own = model.declarations[name].domain, [u for u in target.unknowns if u.parameter == name]
        if len(own) < domain.size:
            found |= {unknown.name: _by_chain(unknown.value_in(sets)) for unknown in own}
        else:
            labels = (list(axis.labels) for axis in domain.axes)
            found[name] = _by_chain(sets.values[name], dict(zip(distinct_names(domain.axes), labels, strict=True)))
    return found


def _observations(target: Target, values: Floats, observe: Observer, seed: int) -> dict[str, dict[str, Any]]:
    import xarray

    task = target.surface.task
    program, data, clock = task.plan.program, task.data.measurements, task.plan.program.model.time.clock
    scored, dates = data.scored(program), clock.dates(data.times)
    check_memory(3 * len(values) * scored.size, "the draws of the observations", "sample with a smaller ess")
    arrays = {"posterior_predictive": _predicted(target, len(values), observe, seed)}
    if not target.surface.noisy:
        # The runtime has the first replicate of every time, and then the further ones.
        times = np.append(task.data.times, task.data.further.times if task.data.further else [])
        arrays["log_likelihood"] = target.surface.terms(values)[:, np.argsort(times, kind="stable")]
    groups: dict[str, dict[str, Any]] = {name: {} for name in ("observed_data", *arrays)}
    for observation in program.model.observations:
        name, axes, columns = observation.name, observation.domain.axes, columns_of(program, observation)
        if not (picked := scored[:, columns]).any():
            continue
        coordinates: dict[str, Any] = {free_name("time", distinct_names(axes)): data.times if dates is None else dates}
        coordinates |= {dim: list(axis.labels) for dim, axis in zip(distinct_names(axes), axes, strict=True)}
        if not picked.all() or task.data.further:
            rows, entries = np.nonzero(picked)
            replicate = rows - np.searchsorted(data.times, data.times[rows])
            labels = [
                f"{observation.domain.entry_name(name, entry)} at {clock.show(data.times[row])}"
                + f" ({n + 1})" * (n > 0)
                for row, entry, n in zip(rows.tolist(), entries.tolist(), replicate.tolist(), strict=True)
            ]
            coordinates = {f"{name}_value": labels}
        seen = data.limits_of(program, observation)[0].reshape(picked.shape)[picked]
        seen = seen.astype(np.int64) if observation.draw.distribution.discrete and (seen % 1 == 0).all() else seen
        groups["observed_data"][name] = xarray.DataArray(
            seen.reshape([*map(len, coordinates.values())]), coordinates, list(coordinates)
        )
        for group, whole in arrays.items():
            own = whole[:, :, columns][:, picked]
            groups[group][name] = _by_chain(
                own.astype(seen.dtype) if group == "posterior_predictive" else own, coordinates
            )
    return groups


def _predicted(target: Target, count: int, observe: Observer, seed: int) -> Floats:
    """(draws, measurements, entries). Each replicate has a draw of its own, with its own inputs."""
    task = target.surface.task
    program, data = task.plan.program, task.data.measurements
    result, firsts = np.empty((count, *data.values.shape)), np.searchsorted(data.times, task.data.times)
    replicates, size = (
        np.diff(firsts, append=len(data.times)),
        max(_VALUES_AT_ONCE // (len(firsts) * program.layout.path_rows + 1), 1),
    )
    for n in range(replicates.max()):
        rows = firsts + np.minimum(n, replicates - 1)
        for first in range(0, count, size):
            draws = np.arange(first, min(first + size, count))
            runs = observe(draws, data.rows(rows), stream(seed, "predicted", n, first))
            for observation in program.model.observations:
                drawn = runs[observation.name].reshape(len(draws), len(rows), -1)
                result[first : first + size, rows, columns_of(program, observation)] = drawn
    return result
