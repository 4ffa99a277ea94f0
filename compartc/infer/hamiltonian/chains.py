"""Hamiltonian Monte Carlo for the chains of one run. They take the same number of steps, so no lane waits."""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.bayes.mixture import log_sum_exp
from compartc.infer.hamiltonian.density import Density, Scorer, Scores
from compartc.infer.hamiltonian.metric import Metric
from compartc.infer.hamiltonian.modes import Modes
from compartc.infer.jobs.pieces import Result, Worker

_DIVERGENCE = 1000  # a rise in energy
_STEADY, _FEWEST_STEADY = 0.03, 3  # an error in energy; and the steps for which it was kept before a wall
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
    """Each has its z in the coordinates of its own mode."""

    def __init__(self, score: Scorer, modes: Modes, x: Floats, generator: np.random.Generator) -> None:
        self.score, self.modes, self.x, self.generator = score, modes, x.copy(), generator
        z, _, heights = modes.locate(score.density.places(x))
        self.own = heights.argmax(axis=0)
        self.z = z[self.own, np.arange(len(x))]
        self.now = score(self.z, modes.settings[self.own])

    def _height(self, scores: Scores) -> Floats:
        return scores.log_prior + self.score.temperature * scores.loglik

    def _accept(self, own: Ints, z: Floats, scores: Scores, log_ratio: Floats) -> tuple[Floats, Ints]:
        """The chances, and the modes that the points belong to. From another there would be no such way back."""
        reached = self.modes.of(places := self.score.density.places(z, self.modes.settings[own]))
        chances = np.exp(np.minimum(np.where(np.isnan(log_ratio) | (reached != own), -np.inf, log_ratio), 0))
        taken, olds = self.generator.random(len(z)) < chances, (self.own, self.z, self.x, *vars(self.now).values())
        for old, new in zip(olds, (own, z, places.x, *vars(scores).values()), strict=True):
            old[taken] = new[taken]
        return chances, reached

    def trajectory(self, steps: Floats, count: int, rescues: bool) -> Result:
        own, each, steps = self.own.copy(), self.modes.each, steps[:, None].copy()
        z, momentum, settings = self.z.copy(), self.generator.standard_normal(self.z.shape), self.modes.settings[own]
        first = 0.5 * (momentum**2).sum(axis=1) - self._height(self.now)
        force, energy = each(own, Metric.force, self.now.gradient), first
        is_lost, diverging, at_wall = np.zeros((3, len(z)), bool)
        for n in range(count):
            momentum += 0.5 * steps * force
            z += each(own, Metric.stretch, steps * momentum)
            scores = self.score(z, settings, -first - _DIVERGENCE / 20, rescues=rescues)
            force = each(own, Metric.force, scores.gradient)
            momentum += 0.5 * steps * force
            before, energy = energy, 0.5 * (momentum**2).sum(axis=1) - self._height(scores)
            if (ends := ~(energy - first < _DIVERGENCE) & ~is_lost).any():
                # A wild point would hold back the steps that the lanes share, so its chain waits where it began.
                diverging |= ends & np.isfinite(scores.loglik)
                at_wall |= ends & (np.abs(before - first) < _STEADY) & (n >= _FEWEST_STEADY)
                is_lost |= ends
                z[ends], steps[ends], momentum[ends], force[ends] = self.z[ends], 0, 0, 0
                if is_lost.all():
                    break
        chances, reached = self._accept(own, z, scores, np.where(is_lost, -np.inf, first - energy))
        found = {"acceptance": chances, "diverging": diverging, "energy": first, "refused": is_lost & ~diverging}
        return found | {"left": own, "reached": reached, "at_wall": at_wall}

    def jump(self) -> None:
        """To the same place in another mode's normal distribution."""
        modes, own = self.modes, self.own
        other = (own + self.generator.integers(1, len(modes), len(own))) % len(modes)
        z = modes.placed(other, modes.standardised(own, self.z))
        level = self._height(self.now) + modes.log_volumes[own] - modes.log_volumes[other]
        scores = self.score(z, modes.settings[other], level - _DIVERGENCE / 20)
        self._accept(other, z, scores, self._height(scores) - level)

    def _over_normals(self, own: Ints, z: Floats, scores: Scores) -> Floats:
        if len(modes := self.modes) == 1:
            return self._height(scores) - modes.listed[0].metric.log_density(z)
        _, log_jacobians, heights = modes.locate(self.score.density.places(z, modes.settings[own]))
        ratios = (
            self._height(scores) - log_jacobians[own, np.arange(len(z))] - log_sum_exp(heights) + np.log(len(modes))
        )
        return np.where(np.isfinite(ratios), ratios, -np.inf)

    def beside_normals(self) -> Result:
        """For the evidence: the log ratio of the posterior to the modes' normal distributions, here and at draws."""
        own = self.generator.integers(len(self.modes), size=len(self.z))
        z = self.modes.placed(own, self.generator.standard_normal(self.z.shape))
        fresh = self._over_normals(own, z, self.score(z, self.modes.settings[own], sloped=False))
        return {"log_ratio": self._over_normals(self.own, self.z, self.now), "fresh_log_ratio": fresh}

    def state(self) -> Result:
        return {
            name: values.copy()
            for name, values in ({"x": self.x, "z": self.z, "mode": self.own} | vars(self.now)).items()
        }


@np.errstate(all="ignore")
def move(worker: Worker, density: Density, modes: Modes, moves: Moves, x: Floats, steps: Floats, seed: int) -> Result:
    """Each chain's last "steps", and under names that begin with "each" its state after every trajectory. In the
    warm-up the states begin with the one that it had."""
    generator, score, steps = np.random.default_rng(seed), Scorer(density, moves.temperature), steps.copy()
    chains, each = _Chains(score, modes, x, generator), dict[str, list[np.ndarray]]()
    worker.fraction = lambda: len(each.get("acceptance", ())) / moves.count

    def keep(found: Result) -> None:
        for name, values in found.items():
            each.setdefault(name, []).append(values)

    keep(chains.state() if moves.acceptance else {})
    for n in range(moves.count):
        length = moves.length * generator.uniform(1 - _JITTER, 1 + _JITTER)
        count = int(np.clip(np.rint(length / np.median(steps)), 1, moves.most_steps))
        own = steps * generator.uniform(0.85, 1.15, len(x))
        if not moves.acceptance:
            own *= np.where(generator.random(len(x)) < _SHORT_STEPS, _SHORTENING, 1)
        found = chains.trajectory(own, count, moves.rescues)
        if len(modes) > 1:
            chains.jump()
        keep(found | chains.state() | {"count": np.full(len(x), count), "step": own})
        if moves.acceptance:
            rate = 1.0 if moves.temperature < 1 else 1 / np.sqrt(2 + n)
            factors = np.exp(rate * (found["acceptance"] - moves.acceptance)) * np.where(found["diverging"], 0.6, 1)
            # Shorter steps would meet a wall just as often.
            steps = np.minimum(steps * np.where(found["at_wall"], 1, factors), 1.2)
        else:
            keep(chains.beside_normals())
            del each["gradient"], each["z"]
    return {"steps": steps} | score.counts() | {f"each_{name}": np.array(values) for name, values in each.items()}


def score_points(
    worker: Worker, density: Density, temperature: float, z: Floats, settings: Floats, seed: int
) -> Result:
    with np.errstate(all="ignore"):
        return vars((score := Scorer(density, temperature))(z, settings)) | score.counts()
