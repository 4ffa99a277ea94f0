"""The posterior density on the sampler's scale, in its two parts."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.logliks import Sets, shared_logliks
from compartc.infer.jobs.pieces import Result, Worker
from compartc.infer.likelihood.prior import JointPrior
from compartc.infer.likelihood.surface import Surface, fresh_seeds
from compartc.run.driver.batches import Seeds


@dataclass
class Points:
    """Where a filter gives the log likelihood it is an estimate, and a seed is that of the filter which gave it."""

    x: Floats
    log_prior: Floats
    loglik: Floats
    seeds: Seeds

    def __len__(self) -> int:
        return len(self.x)

    def take(self, which: Any) -> "Points":
        return Points(*(array[which] for array in self.arrays().values()))

    def put(self, which: Any, other: "Points") -> None:
        for array, new in zip(self.arrays().values(), other.arrays().values(), strict=True):
            array[which] = new[which]

    def arrays(self) -> Result:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def of(cls, result: Result) -> "Points":
        return cls(*(result[field.name].copy() for field in fields(cls)))


class Target:
    def __init__(self, surface: Surface, priors: dict[str, str], particles: int) -> None:
        """`priors` are the caller's, as text, which is how they travel to a worker."""
        self.surface, self.priors, self.particles = surface, priors, particles
        plan = surface.task.plan
        self.unknowns = [u for u in surface.unknowns if u.parameter in plan.sets.values]  # any random values follow
        model = plan.program.with_priors(priors)
        self.prior = JointPrior(model, model.priors, self.unknowns, plan.sets)

    def __reduce__(self) -> tuple[Any, ...]:
        return Target, (self.surface, self.priors, self.particles)

    @property
    def fingerprint(self) -> str:
        return f"{self.surface.fingerprint} {self.particles}"

    def with_particles(self, particles: int) -> "Target":
        return self if particles == self.particles else Target(self.surface, self.priors, particles)


@dataclass
class Sharing(Worker):
    """A worker that hands its likelihoods on to the job's other workers, `size` sets to a piece."""

    job: Job | None = None
    size: int = 1


class Scorer:
    """Scores points for one piece of a job, and counts what that took."""

    def __init__(self, worker: Worker, target: Target, seed: int) -> None:
        self.worker, self.target, self.generator = worker, target, np.random.default_rng(seed)
        self.evaluations = self.faults = 0
        self._faulty: Result = {}

    def _logliks(self, values: Floats, seeds: Seeds) -> tuple[Floats, np.ndarray]:
        worker, given = self.worker, (values, self.target.particles, seeds)
        if isinstance(worker, Sharing) and worker.job:
            found = shared_logliks(worker.job, Sets(self.target.surface, *given), worker.size)
            return found["logliks"], found["faulty"]
        return self.target.surface.logliks(*given, worker.threads)

    def __call__(self, x: Floats) -> Points:
        prior = self.target.prior
        values, log_jacobian = prior.to_natural(x)
        log_prior, seeds = prior.log_density(values) + log_jacobian, fresh_seeds(self.generator, len(x))
        loglik, inside = np.full(len(x), -np.inf), np.isfinite(log_prior)
        logliks, faults = self._logliks(values[inside], seeds[inside])
        loglik[inside] = logliks.sum(axis=1)
        self.evaluations += len(logliks)
        if len(faulty := np.flatnonzero(inside)[faults.any(axis=1)]):
            self.faults += len(faulty)
            particles = np.array(self.target.particles)
            self._faulty = {
                "faulty": values[faulty[0]],
                "faulty_seed": seeds[faulty[:1]],
                "faulty_particles": particles,
            }
        return Points(x, np.where(inside, log_prior, -np.inf), loglik, seeds)

    def counts(self) -> Result:
        return {"counts": np.array([self.evaluations, self.faults])} | self._faulty
