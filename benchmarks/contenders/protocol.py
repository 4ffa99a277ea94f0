"""What a contender is asked, how it is timed, and what it answers. The peers' environment imports this too."""

import json
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

BENCHMARKS = Path(__file__).resolve().parents[1]
MODELS = BENCHMARKS.parent / "models"

Statistics = Mapping[str, Any]  # by name, a value for each independent run, filter or search


@dataclass(frozen=True)
class Repeats:
    """One rule for all contenders: short jobs are repeated more, and the slowest do not hold up the run."""

    count: int = 3
    least_seconds: float = 3
    most_seconds: float = 7

    def are_enough(self, count: int, seconds: float) -> bool:
        return seconds >= self.most_seconds or (count >= self.count and seconds >= self.least_seconds)


@dataclass(frozen=True)
class Job:
    task: str  # the name of the contender's function
    model: str  # the file that compartc loads, and whose parameters the peers are given
    size: int  # runs or particles
    params: dict[str, Any] = field(default_factory=dict)
    observations: int = 0  # how many rows of the data to filter
    search: dict[str, float] = field(default_factory=dict)  # the settings of IF2 or of a sampler
    accuracy: float = 1e-6  # of ode: the largest error, as a share of each compartment's largest value in that run
    threads: int = 1
    calls: int = 1  # averaged in each repeat, or the best repeat would be the luckiest epidemic
    repeats: Repeats = field(default_factory=Repeats)


@dataclass(frozen=True)
class Trial:
    """A job with all compiling done. Only `run`, which takes a seed, is timed."""

    run: Callable[[int], Any]
    summarise: Callable[[Any], Statistics]
    least_calls: int = 1  # those past the timed ones only measure the Monte Carlo error


@dataclass(frozen=True)
class Measurement:
    seconds: float  # for one call, or for one event where the statistics count "events"
    statistics: dict[str, list[float]] = field(default_factory=dict)  # count, mean and variance


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def best_seconds(run: Callable[[], Any], repeats: Repeats) -> float:
    seconds: list[float] = []
    while not repeats.are_enough(len(seconds), sum(seconds)):
        seconds.append(timed(run)[0])
    return min(seconds)


def measure(job: Job, trial: Trial) -> Measurement:
    summaries: list[Statistics] = []

    def call() -> float:
        seconds, result = timed(trial.run, len(summaries) + 1)
        summaries.append(trial.summarise(result))
        return seconds

    costs, spent = [], 0.0
    while not job.repeats.are_enough(len(costs), spent):
        seconds = sum(call() for _ in range(job.calls))
        costs.append(seconds / sum(float(np.sum(summary.get("events", 1))) for summary in summaries[-job.calls :]))
        spent += seconds
    while len(summaries) < trial.least_calls:
        call()
    samples = {name: np.hstack([summary[name] for summary in summaries]).astype(float) for name in summaries[0]}
    return Measurement(min(costs), {name: [x.size, x.mean(), x.var()] for name, x in samples.items()})


def answer(*tasks: Callable[[Job], Trial]) -> None:
    """Reads a job from standard input, and prints its measurement."""
    fields = json.load(sys.stdin)
    job = Job(**fields | {"repeats": Repeats(**fields["repeats"])})
    prepare = next(task for task in tasks if task.__name__ == job.task)
    print(json.dumps(asdict(measure(job, prepare(job)))))


def read_csv(name: str) -> Any:
    return np.genfromtxt(MODELS / "data" / name, delimiter=",", names=True)
