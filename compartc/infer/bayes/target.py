"""The posterior density on the sampler's scale, in its two parts."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.bayes.prior import JointPrior
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.likelihood.likelihood import fresh_seeds, prepare
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown
from compartc.run.driver.batches import Seeds


@dataclass
class Points:
    """Under a stochastic method a log likelihood is an estimate, and a seed is that of the filter which gave it."""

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
    def __init__(self, task: Task, unknowns: list[Unknown], priors: dict[str, str], particles: int) -> None:
        """`priors` are the caller's, as text, which is how they travel to a worker."""
        self.task, self.unknowns, self.priors, self.particles = task, unknowns, priors, particles
        program = task.plan.program
        model = program.with_priors(priors)
        self.prior = JointPrior(model, model.priors, unknowns, task.plan.sets)
        self.evaluation = prepare(task, unknowns, particles)

    def __reduce__(self) -> tuple[Any, ...]:
        return Target, (self.task, self.unknowns, self.priors, self.particles)

    def with_particles(self, particles: int) -> "Target":
        return self if particles == self.particles else Target(self.task, self.unknowns, self.priors, particles)


class Scorer:
    """Scores points for one piece of a job, and counts what that took."""

    def __init__(self, target: Target, seed: int, threads: int) -> None:
        self.target, self.threads, self.generator = target, threads, np.random.default_rng(seed)
        self.evaluations = self.faults = 0
        self._faulty: Result = {}

    def __call__(self, x: Floats) -> Points:
        prior = self.target.prior
        values, log_jacobian = prior.to_natural(x)
        log_prior, seeds = prior.log_density(values) + log_jacobian, fresh_seeds(self.generator, len(x))
        loglik, inside = np.full(len(x), -np.inf), np.isfinite(log_prior)
        loglik[inside] = self.target.evaluation.logliks(values[inside], seeds[inside], self.threads)
        self.evaluations += int(inside.sum())
        if len(faulty := np.flatnonzero(np.isnan(loglik))):
            self.faults += len(faulty)
            loglik[faulty], particles = -np.inf, np.array(self.target.particles)
            self._faulty = {
                "faulty": values[faulty[0]],
                "faulty_seed": seeds[faulty[:1]],
                "faulty_particles": particles,
            }
        return Points(x, np.where(inside, log_prior, -np.inf), loglik, seeds)

    def counts(self) -> Result:
        return {"counts": np.array([self.evaluations, self.faults])} | self._faulty
