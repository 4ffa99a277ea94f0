"""The jobs that compartc and the peers are given."""

from dataclasses import replace

import numpy as np

import compartc
from contenders.protocol import BENCHMARKS, MODELS, Job, Repeats

CONSETT = str(MODELS / "consett_sir.yaml")
OUTBREAK = {"Beta": 15, "eta": 0.06}
SEARCH = {"iterations": 50, "step": 0.05, "initial_step": 0.2, "cooling": 0.1}
GRADIENT_SETS = 16
SIR_MILLION = str(BENCHMARKS / "sir_million.yaml")

# Each job, and what --quick changes in it.
WORKLOADS = {
    "A": (Job("simulate_consett", CONSETT, 100_000, OUTBREAK), {"size": 2000}),
    "B": (Job("filter_consett", CONSETT, 50_000, OUTBREAK, observations=42), {"size": 5000, "observations": 20}),
    "C": (
        Job("filter_london", str(MODELS / "london_measles.yaml"), 2000, observations=730),
        {"size": 500, "observations": 100},
    ),
    "D": (Job("search_consett", CONSETT, 2000, OUTBREAK, observations=42, search=SEARCH), {"size": 300}),
    "age": (Job("simulate_age_groups", str(MODELS / "age_seir.yaml"), 10_000), {"size": 100}),
    "gillespie": (Job("simulate_events", SIR_MILLION, 64), {"params": {"N": 20_000}}),
    "gillespie-one": (Job("simulate_events", SIR_MILLION, 1, calls=8), {"params": {"N": 20_000}}),
    "one-run": (Job("simulate_consett", CONSETT, 1, OUTBREAK, calls=100), {"calls": 20}),
    "ode-sets": (Job("boarding_school", str(BENCHMARKS / "boarding_school.yaml"), 20_000), {"size": 200}),
    "ode-sets-fine": (
        Job("boarding_school", str(BENCHMARKS / "boarding_school.yaml"), 20_000, accuracy=1e-9),
        {"size": 200},
    ),
    "ode-stiff": (Job("robertson", str(BENCHMARKS / "robertson.yaml"), 1000), {"size": 20}),
    "ode-strata": (Job("metapopulation", str(MODELS / "metapopulation.yaml"), 1), {}),
}


def repeats_for(quick: bool) -> Repeats:
    return Repeats(count=2, least_seconds=0, most_seconds=1) if quick else Repeats()


def job_for(name: str, quick: bool) -> Job:
    """With every parameter's value, so that the peers need no copy of them."""
    job, smaller = WORKLOADS[name]
    job = replace(job, repeats=repeats_for(quick), **(smaller if quick else {}))
    params = compartc.load(job.model).params | job.params
    return replace(job, params={key: np.asarray(value, float).tolist() for key, value in params.items()})
