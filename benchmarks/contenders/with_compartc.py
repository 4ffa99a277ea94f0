"""compartc, through its public interface except where the search must be timed alone.

Release 0.1.0 runs this file too, so what it lacks is imported only by the tasks that need it.
"""

import importlib
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas

import compartc
from compartc.cli import main
from contenders import search_steps, statistics
from contenders.protocol import MODELS, Job, Statistics, Trial, answer

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]  # British Medical Journal, 4 March 1978
DATA = {"consett_sir": "consett_1948.csv", "london_measles": "london_cases.csv"}
# A filter or a search gives one number, and a slow peer runs only a few, so their spread is measured here.
CALLS_FOR_SPREAD = 12


def _data(job: Job) -> pandas.DataFrame:
    return pandas.read_csv(MODELS / "data" / DATA[Path(job.model).stem], nrows=job.observations)


def _simulation(job: Job, summarise: Callable[[Any], Statistics], method: str | None = None) -> Trial:
    model = compartc.load(job.model)
    # Passing values that the file already has would time their reading at every call.
    changed = {name: value for name, value in job.params.items() if not np.array_equal(value, model.params[name])}
    return Trial(
        lambda seed: model.simulate(params=changed, nsim=job.size, seed=seed, method=method, threads=job.threads),
        summarise,
    )


def _filter(job: Job) -> Trial:
    model, data = compartc.load(job.model), _data(job)
    return Trial(
        lambda seed: model.pfilter(data, params=job.params, particles=job.size, seed=seed, threads=job.threads).loglik,
        statistics.of_filter,
        CALLS_FOR_SPREAD,
    )


def simulate_consett(job: Job) -> Trial:
    return _simulation(job, statistics.of_consett)


def simulate_age_groups(job: Job) -> Trial:
    return _simulation(job, statistics.of_age_groups)


def simulate_events(job: Job) -> Trial:
    return _simulation(job, statistics.of_events, "gillespie")


def filter_consett(job: Job) -> Trial:
    return _filter(job)


def filter_london(job: Job) -> Trial:
    return _filter(job)


def filter_towns(job: Job, **more: str) -> Trial:
    model = compartc.load(job.model)
    data = pandas.read_csv(Path(job.model).parent / "data" / "towns_cases.csv", nrows=job.observations)
    settings = {"params": job.params, "particles": job.size, "threads": job.threads, **more}
    return Trial(lambda seed: model.pfilter(data, seed=seed, **settings).loglik, statistics.of_filter, least_calls=3)


def filter_towns_by_block(job: Job) -> Trial:
    return filter_towns(job, by="town")


def simulate_patch_events(job: Job) -> Trial:
    model, times = compartc.load(job.model), 7 * np.arange(job.observations + 1)
    return Trial(
        lambda seed: model.simulate(times=times, nsim=job.size, seed=seed, method="gillespie", threads=job.threads),
        statistics.of_patches,
    )


def simulate_seasonal_events(job: Job) -> Trial:
    return _simulation(job, statistics.of_seasons, "gillespie")


def _written(job: Job, name: str, read: Callable[[Path], pandas.DataFrame]) -> Trial:
    compartc.load(job.model)
    folder, settings = tempfile.TemporaryDirectory(), [f"--set={key}={value}" for key, value in job.params.items()]

    def run(seed: int) -> Path:
        path = Path(folder.name, name)
        options = [f"--nsim={job.size}", f"--seed={seed}", f"--threads={job.threads}", "-o", str(path)]
        if status := main(["simulate", job.model, *settings, *options]):
            sys.exit(status)
        return path

    def summarise(path: Path) -> Statistics:
        table = read(path)
        path.unlink()
        return statistics.of_consett({name: table[name].to_numpy().reshape(job.size, -1) for name in table})

    return Trial(run, summarise)


def write_csv(job: Job) -> Trial:
    return _written(job, "runs.csv", pandas.read_csv)


def write_parquet(job: Job) -> Trial:
    return _written(job, "runs.parquet", pandas.read_parquet)


def search_consett(job: Job) -> Trial:
    """`fit` would also run the filters that rank and report its estimates."""
    run = search_steps.searcher(compartc.load(job.model), _data(job), job)
    return Trial(run, lambda task: statistics.of_filter(search_steps.filters(task, job, [0])[0]), CALLS_FOR_SPREAD)


def filter_at_estimate(job: Job) -> Trial:
    """As many filters as a search has iterations. Unlike `pfilter`, they do no work that the search is spared."""
    at_estimate, count = search_consett(job).run(1), int(job.search["iterations"])
    return Trial(
        lambda seed: search_steps.filters(at_estimate, job, [seed * count + n for n in range(count)]),
        lambda _: {},
    )


def score_boarding_school(job: Job) -> Trial:
    """Release 0.1.0 has no prepared likelihood, so it runs `pfilter`."""
    model, data = compartc.load(job.model), {"time": np.arange(1, 15), "in_bed": IN_BED}
    values, settings = {"beta": 1.7, "gamma": 0.5, "phi_inv": 0.1}, {"method": "ode", "threads": job.threads}
    if hasattr(model, "likelihood"):
        likelihood, row = model.likelihood(data, estimate=list(values), **settings), list(values.values())
        return Trial(lambda _: likelihood(row), statistics.of_exact_likelihood)
    return Trial(lambda _: model.pfilter(data, params=values, **settings).loglik, statistics.of_exact_likelihood)


def fit_lynx_hare(job: Job) -> Trial:
    """Release 0.1.0 knows neither priors nor a model's method, so they are left out."""
    importlib.import_module("scipy.optimize")  # or the first fit would pay for it
    model = compartc.loads(re.sub(r'(?m), +prior: "[^"]*"|^(method|data): .*', "", Path(job.model).read_text()))
    data = pandas.read_csv(Path(job.model).parent / "data" / "lynx_hare.csv")
    settings = {"estimate": list(model.params), "starts": job.size, "method": "ode", "threads": job.threads}
    return Trial(
        lambda seed: model.fit(data, seed=seed, **settings).loglik, statistics.of_exact_likelihood, least_calls=2
    )


if __name__ == "__main__":
    answer(
        simulate_consett,
        simulate_age_groups,
        simulate_events,
        filter_consett,
        filter_london,
        filter_towns,
        filter_towns_by_block,
        simulate_patch_events,
        simulate_seasonal_events,
        write_csv,
        write_parquet,
        search_consett,
        filter_at_estimate,
        score_boarding_school,
        fit_lynx_hare,
    )
