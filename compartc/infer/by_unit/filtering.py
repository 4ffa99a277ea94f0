"""Filters by unit: all units in one run, or each on its own where that is possible."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from compartc.common.bands import BAND_LEVELS
from compartc.common.errors import SimulationError
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Worker
from compartc.infer.likelihood.parts import Separated
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.numbers import stream
from compartc.run.driver.filter import Filter, FilterPass
from compartc.run.memory import check_memory

_MOST_PIECES = 32


def label_ranges(task: Task) -> list[range]:
    """The labels of each piece of a job whose units are separate."""
    count = task.plan.unit_count
    size = -(-count // _MOST_PIECES)
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def filter_label(
    separated: Separated, label: int, particles: int, seed: int, threads: int, **options: Any
) -> FilterPass:
    try:
        return Filter(*separated.unit(label), particles, threads).run(stream(seed, "unit", label), **options)
    except SimulationError as error:
        raise separated.located(error, label) from None


def filter_labels(
    worker: Worker, task: Task, labels: range, particles: int, seed: int, bands: bool, kept: int
) -> Result:
    """Each array has a first axis over the labels."""
    passes: list[FilterPass] = []
    worker.fraction = lambda: len(passes) / len(labels)
    for label in labels:
        passes.append(
            done := filter_label(task.separated, label, particles, seed, worker.threads, means=True, bands=bands)
        )
        assert done.population is not None
        done.population = done.population[:, np.arange(kept) * particles // kept]
    names = ("cond_loglik", "ess", "means", "population", "cutbacks")
    result = {name: np.array([getattr(done, name) for done in passes]) for name in names}
    return result | {f"bands {name}": np.array([done.bands[name] for done in passes]) for name in passes[0].bands}


def gather(task: Task, parts: Sequence[Result]) -> Result:
    """As one filter of the whole model would give it."""
    separated, model, times = task.separated, task.plan.program.model, len(task.data.times)
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    rows, kept = task.plan.program.layout.states, found["population"].shape[2]
    check_memory(rows * kept, "the particles", "use fewer")
    result = {
        "means": np.empty((times, rows)),
        "population": np.empty((rows, kept)),
        "cutbacks": found["cutbacks"].sum(),
    }
    bands = {key: model.declarations[key.removeprefix("bands ")] for key in found if key.startswith("bands ")}
    result |= {key: np.empty((len(BAND_LEVELS), times, state.domain.size)) for key, state in bands.items()}
    for label in range(task.plan.unit_count):
        own = separated.state_rows(label)
        result["means"][:, own], result["population"][own] = found["means"][label], found["population"][label]
        for key, state in bands.items():
            result[key][:, :, separated.offsets(state, label)] = found[key][label]
    by_unit = {"unit_loglik": found["cond_loglik"].T, "unit_ess": found["ess"].T}
    return result | by_unit | {"cond_loglik": found["cond_loglik"].sum(axis=0), "ess": found["ess"].min(axis=0)}


class SeparateFilters:
    """Like `Filter`, for likelihoods alone."""

    def __init__(self, task: Task, particles: int, threads: int) -> None:
        self.task, self.particles, self.threads = task, particles, threads

    def run(self, seed: int, *, forgiving: bool = False) -> FilterPass:
        logliks, sizes, cutbacks, forgiven = [], [], 0, 0
        for label in range(self.task.plan.unit_count):
            done = filter_label(self.task.separated, label, self.particles, seed, self.threads, forgiving=forgiving)
            logliks.append(done.unit_loglik)
            sizes.append(done.unit_ess)
            cutbacks, forgiven = cutbacks + done.cutbacks, forgiven + done.forgiven
        return FilterPass(np.hstack(logliks), np.hstack(sizes), None, None, cutbacks, forgiven)
