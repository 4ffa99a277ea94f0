"""Hamiltonian Monte Carlo for the chains of one run. They take the same number of steps, so no lane waits."""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.hamiltonian.density import Density, Scorer, Scores
from compartc.infer.hamiltonian.metric import Metric
from compartc.infer.hamiltonian.modes import Modes
from compartc.infer.jobs.pieces import Result, Worker

_DIVERGENCE = 1000  # a rise in energy
_JITTER = 0.6  # of a trajectory's length, on each side
_SHORT_STEPS, _SHORTENING = 0.1, 0.35  # the share of trajectories whose steps are shorter, to get into narrow places


@dataclass(frozen=True)
class Moves:
    count: int  # of trajectories
    temperature: float
    length: float  # of a trajectory, in standard deviations
    most_steps: int
    rescues: bool  # whether the engine scores the points at which the tape fails
    acceptance: float | None  # towards which each chain tunes its step; None once the draws count


class _Chains:
    def __init__(self, score: Scorer, modes: Modes, z: Floats, generator: np.random.Generator) -> None:
        self.score, self.modes, self.z, self.generator = score, modes, z.copy(), generator
        self.now = score(self.z)

    def _height(self, scores: Scores) -> Floats:
        return scores.log_prior + self.score.temperature * scores.loglik

    def _accept(self, z: Floats, scores: Scores, log_ratio: Floats) -> Floats:
        chances = np.exp(np.minimum(np.where(np.isnan(log_ratio), -np.inf, log_ratio), 0))
        taken = self.generator.random(len(z)) < chances
        for old, new in zip((self.z, *vars(self.now).values()), (z, *vars(scores).values()), strict=True):
            old[taken] = new[taken]
        return np.asarray(chances)

    def trajectory(self, steps: Floats, count: int, rescues: bool) -> Result:
        modes, each, steps = self.modes.of(self.z), self.modes.each, steps[:, None].copy()
        z, momentum = self.z.copy(), self.generator.standard_normal(self.z.shape)
        first = 0.5 * (momentum**2).sum(axis=1) - self._height(self.now)
        force, (is_lost, diverging) = each(modes, Metric.force, self.now.gradient), np.zeros((2, len(z)), bool)
        for _ in range(count):
            momentum += 0.5 * steps * force
            z += each(modes, Metric.stretch, steps * momentum)
            scores = self.score(z, -first - _DIVERGENCE / 20, rescues=rescues)
            force = each(modes, Metric.force, scores.gradient)
            momentum += 0.5 * steps * force
            energy = 0.5 * (momentum**2).sum(axis=1) - self._height(scores)
            if (ends := ~(energy - first < _DIVERGENCE) & ~is_lost).any():
                # A wild point would hold back the steps that the lanes share, so its chain waits where it began.
                diverging |= ends & np.isfinite(scores.loglik)
                is_lost |= ends
                z[ends], steps[ends], momentum[ends], force[ends] = self.z[ends], 0, 0, 0
                if is_lost.all():
                    break
        refused, reached = is_lost & ~diverging, self.modes.of(z)
        is_lost |= reached != modes  # the way back would have had another metric
        chances = self._accept(z, scores, np.where(is_lost, -np.inf, first - energy))
        return {
            "acceptance": chances,
            "diverging": diverging,
            "energy": first,
            "refused": refused,
            "left": modes,
            "reached": reached,
        }

    def jump(self) -> None:
        z, log_jacobian = self.modes.jump(self.z, self.generator)
        scores = self.score(z, (before := self._height(self.now)) - log_jacobian - _DIVERGENCE / 20)
        self._accept(z, scores, self._height(scores) - before + log_jacobian)

    def beside_normals(self) -> Result:
        """For the evidence: the log ratio of the posterior to the modes' normal distributions, here and at draws."""
        modes, generator = self.modes, self.generator
        z = modes.placed(generator.integers(len(modes), size=len(self.z)), generator.standard_normal(self.z.shape))
        fresh = self._height(self.score(z, sloped=False)) - modes.log_density(z)
        return {"log_ratio": self._height(self.now) - modes.log_density(self.z), "fresh_log_ratio": fresh}

    def state(self) -> Result:
        return {"z": self.z.copy()} | {name: values.copy() for name, values in vars(self.now).items()}


@np.errstate(all="ignore")
def move(worker: Worker, density: Density, modes: Modes, moves: Moves, z: Floats, steps: Floats, seed: int) -> Result:
    """Each chain's last "steps", and under names that begin with "each" its state after every trajectory. In the
    warm-up the states begin with the one that it had."""
    generator, score, steps = np.random.default_rng(seed), Scorer(density, moves.temperature), steps.copy()
    chains, each = _Chains(score, modes, z, generator), dict[str, list[np.ndarray]]()
    worker.fraction = lambda: len(each.get("acceptance", ())) / moves.count

    def keep(found: Result) -> None:
        for name, values in found.items():
            each.setdefault(name, []).append(values)

    keep(chains.state() if moves.acceptance else {})
    for n in range(moves.count):
        length = moves.length * generator.uniform(1 - _JITTER, 1 + _JITTER)
        count = int(np.clip(np.rint(length / np.median(steps)), 1, moves.most_steps))
        own = steps * generator.uniform(0.85, 1.15, len(z))
        if not moves.acceptance:
            own *= np.where(generator.random(len(z)) < _SHORT_STEPS, _SHORTENING, 1)
        found = chains.trajectory(own, count, moves.rescues)
        if len(modes) > 1:
            chains.jump()
        keep(found | chains.state() | {"count": np.full(len(z), count), "step": own})
        if moves.acceptance:
            rate = 1.0 if moves.temperature < 1 else 1 / np.sqrt(2 + n)
            steps = np.minimum(steps * np.exp(rate * (found["acceptance"] - moves.acceptance)), 1.2)
            steps[found["diverging"]] *= 0.6
        else:
            keep(chains.beside_normals())
            del each["gradient"]
    return {"steps": steps} | score.counts() | {f"each_{name}": np.array(values) for name, values in each.items()}


def score_points(worker: Worker, density: Density, temperature: float, z: Floats, seed: int) -> Result:
    with np.errstate(all="ignore"):
        return vars((score := Scorer(density, temperature))(z)) | score.counts()
