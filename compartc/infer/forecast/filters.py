"""Replicated filters with their filtered states, part by part. The user chose the values, so a fault is an error."""

import numpy as np

from compartc.common.bands import BAND_LEVELS
from compartc.common.memory import check_memory
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.pieces import Piece, Result, Worker
from compartc.infer.likelihood.surface import filter_part
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.numbers import stream
from compartc.run.driver.filter import FilterPass

_KEPT_PARTICLES = 20_000  # of each replicate, to forecast from
_KEPT_VALUES, _FEWEST_KEPT = 10_000_000, 1000  # the same over all replicates, where there are many parts


def run_filters(job: Job, task: Task, particles: int, replicates: int, bands: bool) -> list[Result]:
    """Of each: the "terms" and "ess" as (times, units), the "means", the last "population", and the "cutbacks"."""
    kept, groups = _KEPT_PARTICLES, task.groups
    if task.part_count > 1:
        affordable = _KEPT_VALUES // (replicates * max(task.plan.program.layout.states, 1))
        kept = min(kept, max(affordable, -(-_FEWEST_KEPT // replicates)), particles)
        check_memory(task.plan.program.layout.states * kept, "the particles", "use fewer")
    pieces = [
        Piece(f"filter-{n}{ending}", _filter_parts, task, parts, particles, stream(job.seed, "filter", n), bands, kept)
        for n in range(replicates)
        for ending, parts in groups.items()
    ]
    results = job.run(pieces)
    return [_gather(task, results[first : first + len(groups)]) for first in range(0, len(results), len(groups))]


def _filter_parts(
    worker: Worker, task: Task, parts: range, particles: int, seed: int, bands: bool, kept: int
) -> Result:
    """The first axis of "cond_loglik" and "ess" runs over the units, and that of the others over the parts."""
    passes: list[FilterPass] = []
    own = Worker(worker.threads)
    worker.fraction = lambda: (len(passes) + own.fraction()) / len(parts)
    for part in map(task.part, parts):
        done = filter_part(
            part,
            particles,
            seed,
            own.threads,
            lambda fraction: setattr(own, "fraction", fraction),
            bands=bands,
            means=True,
        )
        assert done.population is not None
        if (count := done.population.shape[1]) > kept:
            done.population = done.population[:, np.arange(kept) * count // kept]
        passes.append(done)
    result = {name: np.array([getattr(done, name) for done in passes]) for name in ("means", "population", "cutbacks")}
    result["cond_loglik"] = np.vstack([done.unit_loglik.T for done in passes])
    result["ess"] = np.vstack([done.unit_ess.T for done in passes])
    return result | {f"bands {name}": np.array([done.bands[name] for done in passes]) for name in passes[0].bands}


def _gather(task: Task, pieces: list[Result]) -> Result:
    """As one filter of the whole model would give it."""
    found = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    result = {"terms": found.pop("cond_loglik").T, "ess": found.pop("ess").T, "cutbacks": found.pop("cutbacks").sum()}
    if task.part_count == 1:
        return result | {name: values[0] for name, values in found.items()}
    layout, times = task.plan.program.layout, len(task.data.times)
    bands = {key: layout.model.declarations[key.removeprefix("bands ")] for key in found if key.startswith("bands ")}
    result |= {key: np.empty((len(BAND_LEVELS), times, state.domain.size)) for key, state in bands.items()}
    result |= {
        "means": np.empty((times, layout.states)),
        "population": np.empty((layout.states, found["population"].shape[2])),
    }
    for n, part in enumerate(map(task.part, range(task.part_count))):
        rows = part.rows(found["means"].shape[2])
        result["means"][:, rows], result["population"][rows] = found["means"][n], found["population"][n]
        for key, state in bands.items():
            result[key][:, :, part.offsets(state)] = found[key][n]
    return result
