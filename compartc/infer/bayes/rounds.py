"""What the two samplers share: rounds of work in four independent runs, and the draws that they end with.

Every round is a few pieces whose results follow from their arguments, so an executor or a checkpoint changes nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from compartc.common.arrays import Floats
from compartc.infer.bayes.diagnostics import MOST_DRIFT, MOST_RHAT, MOST_UNREACHED
from compartc.infer.bayes.target import Target
from compartc.infer.jobs.job import Job, Meter
from compartc.infer.jobs.pieces import Piece, Result
from compartc.run.arguments.numbers import stream

EFFECTIVE_PER_CHAIN = 10  # at least, so that a chain has forgotten its start


@dataclass
class Draws:
    """Each array is (steps, chains, ...), from one fixed way of moving."""

    each: Result
    values: Floats  # thinned, and on the natural scale
    thinning: int
    sizes: Floats
    tail_sizes: Floats
    rhats: Floats
    drift: float  # see diagnostics.drift
    unreached: float  # see diagnostics.unreached

    def share_of(self, ess: int) -> float:
        """How much of what is needed there is: 1 or more is enough."""
        least = max(ess, EFFECTIVE_PER_CHAIN * self.values.shape[1])
        return float(
            min(
                self.sizes.min() / least,
                2.5 * self.tail_sizes.min() / least,
                (MOST_RHAT - 1) / (self.rhats.max() - 1 + 1e-12),
                MOST_DRIFT / (self.drift + 1e-12),
                MOST_UNREACHED / (self.unreached + 1e-12),
            )
        )


@dataclass
class Rounds(ABC):
    target: Target
    job: Job
    max_evaluations: int
    ess: int = 0  # that it is working towards
    evaluations: int = 0
    faults: int = 0
    faulty: Result | None = None  # a piece that met a fault
    temperature: float = 0.0
    done: float = 0.0
    _rounds: int = 0

    @property
    def is_spent(self) -> bool:
        return self.evaluations >= self.max_evaluations

    @abstractmethod
    def find_posterior(self, hint: Floats) -> bool:
        """`hint` has values on the natural scale, or NaN. Returns whether any make the data possible."""

    @abstractmethod
    def run_chains(self) -> Draws: ...

    @abstractmethod
    def obstacle(self, draws: Draws) -> str:
        """A reason of its own why the draws cannot be trusted, which more evaluations would not remove."""

    @abstractmethod
    def evidence(self, draws: Draws) -> tuple[float, float, str]:
        """Its logarithm, the standard error of that, and why if they are NaN."""

    @abstractmethod
    def describe(self, draws: Draws) -> str:
        """The algorithm, in a sentence."""

    def _run(self, pieces: list[Piece]) -> list[Result]:
        return replace(self.job, meter=Meter()).run(pieces)

    def _round(self, function: Callable[..., Result], arguments: dict[int, tuple[Any, ...]]) -> dict[int, Result]:
        self._rounds += 1
        pieces = [
            Piece(f"round-{self._rounds}-{run}", function, *given, stream(self.job.seed, self._rounds, run))
            for run, given in arguments.items()
        ]
        results = dict(zip(arguments, self._run(pieces), strict=True))
        for result in results.values():
            self.evaluations = self.evaluations + int(result["counts"][0])
            self.faults = self.faults + int(result["counts"][1])
            self.faulty = result if result["counts"][1] else self.faulty
        return results
