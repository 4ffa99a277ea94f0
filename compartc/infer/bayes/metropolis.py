"""The sampler without gradients: tempering, a warm-up that fits the proposals, and the chains that count."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.bayes import tempering
from compartc.infer.bayes.centring import Centring, fit_centring
from compartc.infer.bayes.chains import EVEN_ODDS, Proposal, odds_from, run_chains
from compartc.infer.bayes.diagnostics import (
    MOST_UNREACHED,
    RUNS,
    diagnose,
    drift,
    log_evidence,
    rough_size,
    unreached,
)
from compartc.infer.bayes.filter_noise import noise_of, particles_for, repeated_logliks
from compartc.infer.bayes.mixture import fit_population, fit_proposal, joined, patched, widened
from compartc.infer.bayes.rounds import EFFECTIVE_PER_CHAIN, Draws, Rounds
from compartc.infer.bayes.target import Points, Scorer, Sharing, Target
from compartc.infer.jobs.job import Job, Meter
from compartc.infer.jobs.pieces import Piece, Result, Worker
from compartc.infer.likelihood.surface import fresh_seeds
from compartc.run.arguments.numbers import stream

FIRST_PARTICLES, MOST_CHOSEN = 64, 20_000
HOPELESS_NOISE = 3.0
_WANTED_NOISE = 0.7  # below the best, about 1 (Doucet et al. 2015, Biometrika 102:295), since the tails are noisier
_MOST_TEMPERATURES = 300
_MANY_PARTICLES = 500
_FILTERS_IN_A_ROUND = 5000


@dataclass
class Metropolis(Rounds):
    picks_particles: bool = False
    noise: float = 0.0
    is_beyond_reach: bool = False  # whether the most particles were tried, and are far too few
    _piece_sizes: dict[int, int] = field(default_factory=dict)  # by the number of particles
    _states: list[Result] = field(default_factory=list)
    _found: Result = field(default_factory=dict)  # the points that tempering ended with
    _odds: Floats = field(default_factory=EVEN_ODDS.copy)

    @property
    def is_too_noisy(self) -> bool:
        can_grow = self.picks_particles and self.target.particles < MOST_CHOSEN
        return self.is_beyond_reach or (self.noise > HOPELESS_NOISE and not can_grow)

    def _run(self, pieces: list[Piece]) -> list[Result]:
        """There are only four runs. Where a likelihood takes longer than an executor needs to fetch one, they
        therefore stay here, and share each step's likelihoods among all of its workers."""
        job = replace(self.job, meter=Meter())
        if job.pool.executor is None or 2 * (size := self._piece_size()) > self._batch:
            return job.run(pieces)

        def run_here(own: Job, piece: Piece) -> Result:
            return own.kept(piece.name, piece.arguments, lambda inner: piece(Sharing(1, float, inner, size)))

        return job.each(run_here, pieces)

    @property
    def _batch(self) -> int:
        """How many sets a run scores at once."""
        return len(self._states[0]["x"]) if self._states else tempering.population_size(self.target)

    def _piece_size(self) -> int:
        """The fewest sets that are worth a piece. It is timed, since it changes no result."""
        if (particles := self.target.particles) not in self._piece_sizes:
            for _ in range(2):  # the first has to load the model
                began = time.perf_counter()
                work = float(self.job.unsaved().run([Piece("timing", _time_lanes, self.target)])[0]["seconds"])
            share = (time.perf_counter() - began - work) / max(work, 1e-6)
            self._piece_sizes[particles] = self.target.surface.lanes * math.ceil(share)
        return self._piece_sizes[particles]

    def find_posterior(self, hint: Floats) -> bool:
        target, size = self.target, tempering.population_size(self.target)
        x = target.prior.scale.to_search(hint)
        near = np.where(np.isfinite(x), x, np.nan) if np.isfinite(x).any() else None
        states = self._round(tempering.begin, {run: (target, size, near, run == 0) for run in range(RUNS)})
        if not (possible := [state for state in states.values() if len(state["x"])]):
            return False
        states = {run: state if len(state["x"]) else possible[0] for run, state in states.items()}
        for _ in range(_MOST_TEMPERATURES):
            most = MOST_CHOSEN if self.picks_particles else None
            targets = {n: target.with_particles(n) for n in {int(state["particles"]) for state in states.values()}}
            rising = {
                run: (targets[int(s["particles"])], s, size, most) for run, s in states.items() if s["temperature"] < 1
            }
            states |= self._round(tempering.temper, rising)
            self.target = target = targets[max(targets)]
            if most and max(int(s["particles"]) for s in states.values()) > max(target.particles, _MANY_PARTICLES):
                self._look_ahead(states)
            self.temperature = min(float(state["temperature"]) for state in states.values())
            self.noise = float(np.median([state["noise"] for state in states.values()]))
            self.done = 0.2 * self.temperature**0.25
            if self.temperature == 1 or self.is_spent or self.is_too_noisy:
                break
        self.target = target.with_particles(max(int(state["particles"]) for state in states.values()))
        self._states = list(states.values())
        self._found = _stacked(self._states)
        return True

    def _look_ahead(self, states: dict[int, Result]) -> None:
        """A few filters of the most particles at the best points, to save working up to that many for nothing.

        Better points may yet be found, where there is less noise, so more is allowed the earlier it is.
        """
        largest = self.target.with_particles(MOST_CHOSEN)
        best = {run: (largest, s["x"][[s["loglik"].argmax()]]) for run, s in states.items()}
        logliks = np.vstack([result["logliks"] for result in self._round(_measure_noise, best).values()])
        allowance = np.sqrt(MOST_CHOSEN / max(int(s["particles"]) for s in states.values()))
        self.is_beyond_reach = noise_of(logliks / allowance) > HOPELESS_NOISE

    def run_chains(self) -> Draws:
        self.ess = self.job.limits["ess"][0]
        unknowns, stochastic = len(self.target.unknowns), self.target.surface.noisy
        generator = np.random.default_rng(stream(self.job.seed, "mixtures"))
        prior, populations = self.target.prior, [state["x"] for state in self._states]

        def of_populations(centring: Centring) -> Proposal:
            found = [fit_population(centring.to_z(prior, x)[0], generator) for x in populations]
            return Proposal(joined(found, [1] * RUNS), centring)

        proposal = first = of_populations(fit_centring(prior, np.vstack(populations)))
        # Sets of a deterministic model share a call's cost, and more chains measure the effective size better.
        chains = 4 * int(np.clip(self.ess // 256, 2, 8))
        chains = chains if stochastic else 4 * int(np.clip(max(self.ess // 256, min(self.ess // 160, 8)), 2, 32))
        self._states = [Points.of(s).take(generator.integers(len(s["x"]), size=chains)).arrays() for s in self._states]
        if self.temperature < 1:
            return self._draws(self._move(proposal, 4, rescore=True), proposal)

        def refitted(each: Result) -> Proposal:
            """The populations have more distinct points than short chains, and come from outside, so they join in."""
            later, found = slice(len(each["x"]) // 5, None), self._found["log_prior"] + self._found["loglik"]
            log_posterior = (each["log_prior"] + each["loglik"])[later].ravel()
            plausible = found > np.quantile(log_posterior, 0.001) - 3
            x = np.vstack([each["x"][later].reshape(-1, unknowns), self._found["x"][plausible]])
            centring = fit_centring(prior, x)
            (z, log_jacobian), held_out = centring.to_z(prior, x), np.arange(len(x)) % 4 == 0  # every fourth chain
            log_posterior = np.append(log_posterior, found[plausible]) + log_jacobian
            fitted = patched(fit_proposal(z, log_posterior, held_out, generator), z, log_posterior)
            # All that any run found stays within reach.
            everywhere = of_populations(centring) if prior.is_hierarchical else first
            return Proposal(joined([fitted, widened(everywhere.mixture)], [0.97, 0.03]), centring)

        steps, wanted_noise, rescore = max(8, 1024 // (RUNS * chains)), _WANTED_NOISE, stochastic
        for warm_up in range(100):
            each, used, scored_with = self._move(proposal, steps, rescore=rescore), proposal, self.target
            rescore = self._choose_particles(wanted_noise)
            if stochastic and not warm_up:  # tempering has kept the lucky estimates of small filters
                again = self._round(_score, {run: (self.target, x) for run, x in enumerate(populations)})
                self._found = _stacked(list(again.values()))
            proposal = refitted(each)
            effective = rough_size(each["x"])
            self.done = 0.2 + 0.15 * (1 - 0.5 ** (warm_up + 1))
            if self.is_spent or self.is_too_noisy:
                self.target = scored_with  # whose filters the draws' seeds belong to
                return self._draws(each, used)
            if warm_up > 1 and not rescore and effective >= max(4 * RUNS * chains, 80 * unknowns):
                break
            steps = steps if rescore and warm_up < 5 else int(1.6 * steps)

        draws = None
        for ess in self.job.limits["ess"]:  # a job that is asked for more goes on from the draws that it had
            self.ess = ess
            while True:
                if draws is None:
                    self._move(proposal, max(steps // 4, 4), rescore=rescore)
                least = max(self.ess, EFFECTIVE_PER_CHAIN * RUNS * chains)
                draws = self._sample(
                    proposal, int(steps * least / max(effective - RUNS * chains, RUNS * chains)), draws
                )
                if draws.share_of(self.ess) >= 1 or self.is_spent:
                    break
                # Chains have stuck where the mixture is thin or the filter noisy. All so far becomes warm-up.
                steps, effective, wanted_noise = len(draws.each["x"]), float(draws.sizes.min()), 0.8 * wanted_noise
                proposal, rescore, draws = refitted(draws.each), self._choose_particles(wanted_noise), None
        assert draws
        return draws

    def _sample(self, proposal: Proposal, expected: int, before: Draws | None) -> Draws:
        """Goes on until there are enough draws, or it has taken far more steps than expected."""
        odds, chains = self._odds, RUNS * len(self._states[0]["x"])
        each = before.each if before else self._move(proposal, max(expected // 2, 8), odds=odds)
        while True:
            draws, steps = self._draws(each, proposal), len(each["x"])
            share = draws.share_of(self.ess)
            self.done = 0.35 + 0.65 * min(share, 1)
            can_restart = self.max_evaluations - self.evaluations > 2 * steps * chains
            is_stuck = (steps > 3 * expected and share < 0.6) or (steps > expected and draws.unreached > MOST_UNREACHED)
            if share >= 1 or self.is_spent or (is_stuck and can_restart):
                return draws
            more = self._move(proposal, int(np.clip(1.05 / max(share, 1e-3) - 1, 0.15, 1) * steps) + 1, odds=odds)
            each = {name: np.concatenate([each[name], more[name]]) for name in each}

    def _move(self, proposal: Proposal, steps: int, *, rescore: bool = False, odds: Floats | None = None) -> Result:
        """Unless `odds` are given, it learns them, and makes more short moves, which explore."""
        chains, parts, jumps = RUNS * len(self._states[0]["x"]), [], np.zeros((2, len(EVEN_ODDS)))
        steps = min(steps, max((self.max_evaluations - self.evaluations) // chains + 1, 4))
        most = max(_FILTERS_IN_A_ROUND * (1 if self.target.surface.noisy else 20) // chains, 1)
        for first in range(0, steps, most):
            settings = (
                proposal,
                (self._odds + EVEN_ODDS) / 2 if odds is None else odds,
                min(most, steps - first),
                rescore and not first,
            )
            results = list(
                self._round(
                    run_chains, {run: (self.target, state, *settings) for run, state in enumerate(self._states)}
                ).values()
            )
            self._states, jumps = [Points.of(r).arrays() for r in results], jumps + sum(r["jumps"] for r in results)
            parts.append(
                {
                    key[5:]: np.concatenate([r[key] for r in results], axis=1)
                    for key in results[0]
                    if key.startswith("each_")
                }
            )
        self._odds = odds_from(jumps) if odds is None else odds
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _choose_particles(self, wanted: float) -> bool:
        """Returns whether their number has changed."""
        if not self.target.surface.noisy:
            return False
        results = self._round(_measure_noise, {run: (self.target, s["x"][:24]) for run, s in enumerate(self._states)})
        self.noise = noise_of(np.vstack([result["logliks"] for result in results.values()]))
        particles = particles_for(self.target.particles, self.noise, wanted, MOST_CHOSEN)
        if not self.picks_particles or 0.55 < particles / self.target.particles < 1.4:
            return False
        self.noise *= np.sqrt(self.target.particles / particles)
        self.target = self.target.with_particles(particles)
        return True

    def obstacle(self, draws: Draws) -> str:
        is_short = self.temperature < 1 or draws.share_of(self.ess) < 1
        if not (self.is_too_noisy or (self.noise > 2 and is_short)):
            return ""
        advice = "pass more particles" if self.picks_particles else "leave particles out, or pass more"
        particles = MOST_CHOSEN if self.is_beyond_reach else self.target.particles
        return (
            f"the filter is too noisy to afford. With {particles:,} particles its log likelihood has a standard "
            f"deviation of {'over 3' if self.is_too_noisy else f'{self.noise:.1f}'}, and about 1 is needed. "
            "Allow more noise in the observations or the rates, look for outliers with pfilter(...).plot(), or "
            f"{advice}"
        )

    def evidence(self, draws: Draws) -> tuple[float, float, str]:
        return *log_evidence(draws.each["log_ratio"], draws.each["fresh_log_ratio"]), ""

    def describe(self, draws: Draws) -> str:
        likelihood = "the particle filter's" if self.target.surface.noisy else "the exact"
        return f"Sampled by Metropolis-Hastings on {likelihood} likelihood."

    def _draws(self, each: Result, proposal: Proposal) -> Draws:
        steps, chains, unknowns = each["x"].shape
        thinning = max(min(steps * chains // (4 * max(self.ess, 1000)), steps // 8), 1)
        kept = each["x"][(steps - 1) % thinning :: thinning]
        values = self.target.prior.to_natural(kept.reshape(-1, unknowns))[0].reshape(kept.shape)
        ratios, others = each["log_ratio"], proposal.log_ratios(self.target.prior, Points.of(self._found))
        return Draws(each, values, thinning, *diagnose(values), drift(ratios), unreached(ratios, others))


def _stacked(results: list[Result]) -> Result:
    return {name: np.concatenate([result[name] for result in results]) for name in Points.of(results[0]).arrays()}


def _score(worker: Worker, target: Target, x: Floats, seed: int) -> Result:
    score = Scorer(worker, target, seed)
    return score(x).arrays() | score.counts()


def _measure_noise(worker: Worker, target: Target, x: Floats, seed: int) -> Result:
    score = Scorer(worker, target, seed)
    return {"logliks": repeated_logliks(score, x)} | score.counts()


def _time_lanes(worker: Worker, target: Target) -> Result:
    generator = np.random.default_rng(0)
    values = np.tile(np.nanmedian(target.prior.draw(15, generator), axis=0), (target.surface.lanes, 1))
    began = time.perf_counter()
    target.surface.logliks(values, target.particles, fresh_seeds(generator, len(values)))
    return {"seconds": np.array(time.perf_counter() - began)}
