"""Finds the posterior from the prior, by raising the likelihood to a power that grows from 0 to 1 while a population
is reweighted, resampled and moved. It only prepares the chains, so it need not be exact."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.bayes.centring import Centring, fit_centring
from compartc.infer.bayes.chains import EVEN_ODDS, Chains, Proposal, odds_from
from compartc.infer.bayes.filter_noise import noise_of, particles_for, repeated_logliks
from compartc.infer.bayes.mixture import fit_population
from compartc.infer.bayes.target import Points, Scorer, Target
from compartc.infer.jobs.pieces import Result, Worker

_MOST_BATCHES = 20
_TOLERATED_NOISE = 1.6
_FAR_ENOUGH = 0.8  # of squared distance from the start of a round, where independent draws would have 2


def population_size(target: Target) -> int:
    return max(128, 24 * len(target.unknowns)) if target.surface.noisy else max(256, 32 * len(target.unknowns))


def begin(worker: Worker, target: Target, size: int, hint: Floats | None, favoured: bool, seed: int) -> Result:
    """Draws from the prior at which the data are possible. Some lie around `hint` if it is `favoured`, or if too few
    such draws are found. The temperature is NaN if there are none at all."""
    score, prior, found = Scorer(worker, target, seed), target.prior, list[Points]()

    def keep(x: Floats) -> None:
        points = score(np.nan_to_num(x, posinf=1e100, neginf=-1e100).clip(-1e100, 1e100))
        found.append(points.take(points.loglik > -np.inf))

    drawn = prior.scale.to_search(prior.draw(size, score.generator))
    keep(drawn)
    while sum(map(len, found)) < size / 2 and len(found) < _MOST_BATCHES:
        keep(prior.scale.to_search(prior.draw(size, score.generator)))
    if hint is not None and (favoured or sum(map(len, found)) < size / 8):
        spread = np.subtract(*np.nanquantile(drawn, [0.75, 0.25], axis=0))
        nearness = 10 ** score.generator.uniform(-3, -0.7, (size // 8, 1))
        keep(
            np.where(
                np.isnan(hint),
                drawn[: size // 8],
                hint + spread * nearness * score.generator.standard_normal((size // 8, len(hint))),
            )
        )
    points = Points(*(np.concatenate(parts) for parts in zip(*(part.arrays().values() for part in found), strict=True)))
    state = {
        "temperature": np.array(0.0 if len(points) else np.nan),
        "odds": EVEN_ODDS,
        "particles": np.array(target.particles),
    }
    return points.arrays() | score.counts() | state


def _weights(loglik: Floats, rise: float) -> Floats:
    weights = np.exp(rise * (loglik - loglik.max()))
    return np.asarray(weights / weights.sum())


def _next_rise(loglik: Floats, most: float) -> float:
    """The rise in temperature that halves the effective number of points."""
    low, high = -700.0, float(np.log(most))
    if 1 / (_weights(loglik, most) ** 2).sum() >= len(loglik) / 2:
        return most
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if 1 / (_weights(loglik, np.exp(middle)) ** 2).sum() >= len(loglik) / 2 else (low, middle)
        )
    return float(np.exp(high))


def temper(worker: Worker, target: Target, state: Result, size: int, most_particles: int | None, seed: int) -> Result:
    """One rise in temperature. With `most_particles`, it takes more particles where the filter's noise holds it up."""
    score, points = Scorer(worker, target, seed), Points.of(state)
    generator, before = score.generator, float(state["temperature"])
    rise = _next_rise(points.loglik, 1 - before)
    temperature, weights = 1.0 if rise == 1 - before else before + rise, _weights(points.loglik, rise)
    parents = np.minimum(
        np.searchsorted(weights.cumsum(), (generator.random() + np.arange(size)) / size), len(points) - 1
    )
    unknowns, distinct = points.x.shape[1], len(np.unique(points.x[parents], axis=0))
    points, noise = points.take(parents), 0.0
    if target.surface.noisy:
        noise = noise_of(temperature * repeated_logliks(score, points.x[:: max(size // 8, 1)]))
        if most_particles and noise > _TOLERATED_NOISE and target.particles < most_particles:
            score.target = target.with_particles(particles_for(target.particles, noise, 1.1, most_particles))
            again = score(points.x)
            points.put(again.loglik > -np.inf, again)
    centring = fit_centring(target.prior, points.x) if distinct > 2 * unknowns else Centring()
    basis = centring.to_z(target.prior, points.x)[0]
    if distinct <= 2 * unknowns:  # too few to show a shape
        spread = np.subtract(
            *np.nanquantile(target.prior.scale.to_search(target.prior.draw(size, generator)), [0.75, 0.25], axis=0)
        )
        basis = basis + np.maximum(0.3 * basis.std(axis=0), 1e-3 * spread * (distinct < 3)) * generator.standard_normal(
            basis.shape
        )
    chains = Chains(score, points, Proposal(fit_population(basis, generator), centring), temperature)
    start, odds = chains.z.copy(), state["odds"]
    for step in range(8 + 2 * unknowns):
        chains.step(odds)
        odds = odds_from(chains.jumps)
        if step and np.quantile(((chains.z - start) ** 2).mean(axis=0) / basis.var(axis=0), 0.25) > _FAR_ENOUGH:
            break
    state = {
        "temperature": np.array(temperature),
        "odds": odds,
        "particles": np.array(score.target.particles),
        "noise": np.array(noise * (score.target is target)),
    }
    return points.arrays() | score.counts() | state
