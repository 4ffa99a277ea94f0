"""Judges a sampler's draws: their effective number, and whether they come from the reference posterior."""

import csv
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from contenders.chains import Chains

_REFERENCE_ESS = 16_000
_LEAST_ESS = 100  # with fewer, neither the effective size nor the check of the means says much
_ALLOWED_ERRORS = 5


@dataclass(frozen=True)
class Summary:
    seconds: float
    least_ess: float
    means: dict[str, list[float]]  # by parameter, for each of its entries
    sizes: dict[str, list[float]]  # the effective sizes of those means
    loglik: float | None
    converged: bool


def _bulk_ess(draws: np.ndarray) -> list[float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz  # here, since no other rows need it

    return [float(arviz.ess(entry, method="bulk")) for entry in np.moveaxis(draws, -1, 0)]


def summarise(chains: Chains) -> Summary:
    draws = {name: np.reshape(x, (len(x), len(x[0]), -1)) for name, x in chains.draws.items()}
    means = {name: x.mean(axis=(0, 1)).tolist() for name, x in draws.items()}
    sizes = {name: _bulk_ess(x) for name, x in draws.items()}
    least = float(np.min(np.concatenate(list(sizes.values()))))
    for name, paths in chains.paths.items():  # they are picked from the draws, so the two errors add
        means[name] = np.mean(paths, axis=0).tolist()
        sizes[name] = [1 / (1 / least + 1 / len(paths))] * len(means[name])
    return Summary(chains.seconds, least, means, sizes, chains.loglik, chains.converged)


def _reference(file: Path, model: str) -> dict[str, list[dict[str, str]]]:
    """By parameter. The file has each one's entries in the order of their strata."""
    rows = defaultdict(list)
    with file.open(newline="") as lines:
        for row in csv.DictReader(lines):
            if row["model"] == model:
                rows[row["name"].partition("[")[0]].append(row)
    return rows


def faults_of(summary: Summary, reference_file: Path, model: str) -> Iterator[str]:
    if not summary.converged:
        yield "it has not converged"
    if not summary.least_ess >= _LEAST_ESS:
        yield f"its worst unknown has only {summary.least_ess:.0f} effective draws"
    if not (reference := _reference(reference_file, model)):
        yield f"{reference_file.name} has no rows for {model}"
    for name, rows in reference.items():
        if len(means := summary.means.get(name, [])) != len(rows):
            yield f"it has {len(means)} entries of {name} against {len(rows)}"
            continue
        for row, mean, size in zip(rows, means, summary.sizes[name], strict=True):
            allowed = _ALLOWED_ERRORS * float(row["sd"]) * (1 / size + 1 / _REFERENCE_ESS) ** 0.5
            if not abs(mean - float(row["mean"])) <= allowed:
                yield f"the posterior mean of {row['name']} is {mean:.5g} against {row['mean']}"
