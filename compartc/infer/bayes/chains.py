"""Metropolis-Hastings chains that move side by side, so that each step is one call to the likelihood.

A chain keeps the likelihood estimate that it was accepted with. That makes the posterior exact although the filter is
noisy (Andrieu and Roberts 2009, Ann. Stat. 37:697).
"""

from dataclasses import dataclass

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.bayes.centring import Centring
from compartc.infer.bayes.mixture import Mixture, log_sum_exp
from compartc.infer.bayes.target import Points, Scorer, Target
from compartc.infer.jobs.pieces import Result, Worker
from compartc.infer.likelihood.prior import JointPrior

MOVE_SIZES = np.array([np.inf, 1, 0.6, 0.3, 0.12, 0.04])  # see Mixture.propose
EVEN_ODDS = np.array([0.4, 0.12, 0.12, 0.12, 0.12, 0.12])


@dataclass(frozen=True)
class Proposal:
    mixture: Mixture  # of z
    centring: Centring

    def log_ratios(self, prior: JointPrior, points: Points) -> Floats:
        """Of the posterior to the mixture."""
        with np.errstate(all="ignore"):
            z, log_jacobian = self.centring.to_z(prior, points.x)
            return points.log_prior + points.loglik + log_jacobian - self.mixture.log_density(z)


class Chains:
    def __init__(self, score: Scorer, points: Points, proposal: Proposal, temperature: float = 1) -> None:
        self.score, self.points, self.temperature = score, points, temperature
        self.mixture, self.centring = mixture, _ = proposal.mixture, proposal.centring
        with np.errstate(all="ignore"):
            self.z, log_jacobian = self.centring.to_z(score.target.prior, points.x.copy())
        self.distances, self.log_ratio = self._beside_mixture(points, self.z, log_jacobian)
        self.jumps = np.zeros((2, len(MOVE_SIZES)))  # by kind of move: the expected squared distance, and the tries
        centre = mixture.weights @ mixture.means
        self._spread = np.sqrt(mixture.weights @ ((mixture.roots**2).sum(axis=2) + (mixture.means - centre) ** 2))

    def _beside_mixture(self, points: Points, z: Floats, log_jacobian: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            distances = self.mixture.distances(z)
            ratio = points.log_prior + self.temperature * points.loglik - log_sum_exp(self.mixture.log_parts(distances))
            ratio += log_jacobian
        return distances, np.where(np.isfinite(ratio), ratio, -np.inf)

    def step(self, odds: Floats) -> Floats:
        """Returns the log ratio of the posterior to the mixture at each fresh draw from it, and NaN for other moves."""
        generator, points = self.score.generator, self.points
        kinds = np.minimum(np.searchsorted(odds.cumsum(), generator.random(len(points))), len(odds) - 1)
        z = self.mixture.propose(self.z, self.distances, MOVE_SIZES[kinds], generator)
        x, log_jacobian = self.centring.to_x(self.score.target.prior, z)
        proposed = self.score(x)
        distances, log_ratio = self._beside_mixture(proposed, z, log_jacobian)
        with np.errstate(all="ignore"):
            chances = np.where(log_ratio > -np.inf, np.exp(np.minimum(log_ratio - self.log_ratio, 0)), 0)
            lengths = np.minimum((((z - self.z) / self._spread) ** 2).mean(axis=1), 4)
        self.jumps += [
            np.bincount(kinds, chances * np.nan_to_num(lengths), len(odds)),
            np.bincount(kinds, None, len(odds)),
        ]
        accepted = generator.random(len(points)) < chances
        points.put(accepted, proposed)
        self.z[accepted] = z[accepted]
        self.distances[:, accepted], self.log_ratio[accepted] = distances[:, accepted], log_ratio[accepted]
        return np.where(kinds == 0, log_ratio, np.nan)


def odds_from(jumps: Floats) -> Floats:
    """Favours the moves that have gone far, but keeps some of each: fresh draws give the evidence and cross between
    modes, and short moves free a chain from where the mixture is too thin."""
    reach = (jumps[0] / np.maximum(jumps[1], 1)) ** 3
    return 0.7 * reach / reach.sum() + 0.3 * EVEN_ODDS if reach.sum() > 0 else EVEN_ODDS


def run_chains(
    worker: Worker,
    target: Target,
    state: Result,
    proposal: Proposal,
    odds: Floats,
    steps: int,
    rescore: bool,
    seed: int,
) -> Result:
    """The chains' last state, and under names that begin with "each" their every step."""
    score, points = Scorer(worker, target, seed), Points.of(state)
    if rescore:  # the number of particles has changed
        again = score(points.x)
        points.put(again.loglik > -np.inf, again)
    chains = Chains(score, points, proposal)
    each: dict[str, list[np.ndarray]] = {
        name: [] for name in ("x", "log_prior", "loglik", "seeds", "log_ratio", "fresh_log_ratio")
    }
    worker.fraction = lambda: len(each["x"]) / steps
    for _ in range(steps):
        fresh = chains.step(odds)
        for values, new in zip(each.values(), (*points.arrays().values(), chains.log_ratio, fresh), strict=True):
            values.append(new.copy())
    return (
        points.arrays()
        | score.counts()
        | {"jumps": chains.jumps}
        | {f"each_{name}": np.array(values) for name, values in each.items()}
    )
