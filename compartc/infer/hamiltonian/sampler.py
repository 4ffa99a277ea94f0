"""The sampler with gradients: tempering from the prior, a warm-up that fits the metric, and the chains that count."""

import numpy as np

from compartc.adjoint.sweeps import LANES
from compartc.common.arrays import Floats
from compartc.infer.bayes.centring import not_centred
from compartc.infer.bayes.diagnostics import RUNS, diagnose, drift, log_evidence, rough_size
from compartc.infer.bayes.rounds import Draws
from compartc.infer.hamiltonian.beginning import begin
from compartc.infer.hamiltonian.density import Density
from compartc.infer.hamiltonian.metric import Metric
from compartc.infer.hamiltonian.modes import Mode, Modes
from compartc.infer.hamiltonian.population import ACCEPTANCES, Population
from compartc.infer.jobs.pieces import Result

_FIRST_RTOL = 2e-3  # of the tape, which is tightened until its log likelihood is close to the engine's
_WARMING, _BOLDNESS = (1.8, 3.2), 4  # the factor on the temperature from round to round
_RECENTRING = 3  # rounds
_MOST_DIVERGING = 0.002
_FIRST_DRAWS, _MOST_KEPT = 64, 20_000_000  # of each chain; and values in all
_MOST_REFUSED = 0.4  # the share of trajectories that may end where the tape fails before the engine is asked


class Hamiltonian(Population):
    def _begin(self, hint: Floats) -> bool:
        self._density = Density(self.target, _FIRST_RTOL)
        if reason := self._density.why_no_tape:
            self._leave_tape(reason)
        found = list(self._round(begin, dict.fromkeys(range(RUNS), (self._density, LANES, hint))).values())
        everywhere = _joined([{name: result[name] for name in ("x", "z", "loglik")} for result in found])
        if not len(z := everywhere["z"]):
            return False
        self._x = np.vstack([np.resize((r if len(r["x"]) else everywhere)["x"], (LANES, z.shape[1])) for r in found])
        spreads = np.subtract(*np.quantile(z, [0.84, 0.16], axis=0)) / 2
        metric = Metric.diagonal(z.mean(axis=0), np.where(spreads > 0, spreads, 1))
        self._modes, self._steps = Modes((Mode(not_centred(z.shape[1]), metric),)), np.full(len(self._x), 0.1)
        self.temperature = min(1 / (float(np.subtract(*np.quantile(everywhere["loglik"], [0.9, 0.4]))) + 1), 0.01)
        return True

    def find_posterior(self, hint: Floats) -> bool:
        if not self._begin(hint):
            return False
        first, window = self.temperature, list[Result]()
        while self.temperature < 1 and not self.is_spent:
            window.append(each := self._move(3, most_steps=12))
            mode = self._refitted(before := self._modes.listed[0], each, recentres=False)
            if len(window) == _RECENTRING:
                other, window = self._refitted(before, _joined(window), recentres=True), []
                mode = mode if other.centring is before.centring else other
            self._modes = Modes((mode,))
            self._replace_stragglers(each)
            self._rescues |= self.temperature > 0.003 and each["refused"].mean() > _MOST_REFUSED
            self.watch_tape()
            # Chains that can hardly move would be left behind. While the data inform few directions, they keep up.
            scatter = np.median(each["loglik"].std(axis=0)) * self.temperature
            factor = (
                np.clip(1 + _BOLDNESS / (scatter + 1e-9), *_WARMING) if each["acceptance"].mean() > 0.5 else _WARMING[0]
            )
            self.temperature = min(self.temperature * (factor if np.median(self._steps) > 0.05 else 1.25), 1.0)
            self.done = 0.5 * (1 - np.log(self.temperature) / np.log(first))
        return True

    def _warm_up(self, counts: tuple[int, ...], *, is_first: bool) -> None:
        for n, count in enumerate((*counts, counts[-1], counts[-1])):
            self.watch_tape()
            if self.is_spent or (n >= len(counts) and len(self._modes) == 1):
                break
            each = self._move(count, most_steps=32 if is_first and not n else 128 if is_first else 400)
            self._tune_length(each)
            # At first some chains are still on their way.
            self._refit(each, seeks_modes=bool(n) or not is_first)
            if is_first and not n:
                self._replace_stragglers(each)
            self.done = max(self.done, 0.5 + 0.04 * (n + 1))
        if not self.is_spent:
            self._move(max(counts[-1] // 3, 4))

    def run_chains(self) -> Draws:
        """How the chains move never depends on `ess`, so a job that is asked for more retraces its steps."""
        self.ess = self.job.limits["ess"][-1]
        counts: tuple[int, ...] = (8, 10, 14)
        patience = 8 * _FIRST_DRAWS
        while True:
            if self.temperature == 1:
                self._warm_up(counts, is_first=len(counts) == 3)
            self._steps[:] = np.exp(np.quantile(np.log(self._steps), 0.4))
            each, total = self._move(4 if self.is_spent else _FIRST_DRAWS, tunes=False), _FIRST_DRAWS
            while not self.is_spent and not self._must_start_again(each, total >= patience):
                if rough_size(each["x"]) > 0.8 * self.ess:
                    self.done = 0.7 + 0.3 * min(share := (draws := self._draws(each)).share_of(self.ess), 1)
                    if share >= 1:
                        return draws
                stride = round(total / len(each["x"]))
                more = self._move(count := min(total // 2, 4096) // stride * stride, tunes=False)
                each, total = (
                    _joined([each, {name: values[stride - 1 :: stride] for name, values in more.items()}]),
                    total + count,
                )
                if each["x"].size > _MOST_KEPT and len(each["x"]) % 2 == 0:
                    each = {name: values[1::2] for name, values in each.items()}
            if self.is_spent:
                return self._draws(each)
            counts, patience = (2 * counts[-2], 2 * counts[-1]), 2 * patience

    def _must_start_again(self, each: Result, has_waited: bool) -> bool:
        if self.watch_tape():
            return True
        if each["diverging"].mean() > _MOST_DIVERGING and self._strictness + 1 < len(ACCEPTANCES):
            self._strictness += 1
            return True
        return has_waited and rough_size(each["x"]) < 5 * len(self._x)

    def _draws(self, each: Result) -> Draws:
        steps, chains, count = each["x"].shape
        thinning = max(min(steps * chains // (4 * max(self.ess, 1000)), steps // 8), 1)
        kept, own = each["x"][(steps - 1) % thinning :: thinning].reshape(-1, count), len(self.target.unknowns)
        values = self._density.values(kept).reshape(-1, chains, count)
        # A random value that has no spread is a constant, whereas its coordinate still moves.
        judged = np.dstack([values[..., :own], kept.reshape(values.shape)[..., own:]])
        each = each | {"seeds": np.zeros((steps, chains), np.uint64)}
        return Draws(each, values, thinning, *diagnose(judged), drift(each["log_prior"] + each["loglik"]), 0)

    def obstacle(self, draws: Draws) -> str:
        if self._too_many_modes:
            return (
                f"the posterior has at least {self._too_many_modes} separate modes, and the draws cover only "
                f"{len(self._modes)}. This happens when each stratum has several. Narrower priors can pick one"
            )
        if len(self._modes) > 1 and draws.share_of(self.ess) < 1 and draws.sizes.min() < 3 * len(self._x):
            return (
                f"the posterior has {len(self._modes)} separate modes, and the chains seldom pass between them, so "
                "their weights are unknown. plot('pairs') shows them, and narrower ranges or priors can pick one"
            )
        if (diverging := draws.each["diverging"]).mean() <= _MOST_DIVERGING or self.is_spent:
            return ""
        return (
            f"{diverging.sum():,} of its {diverging.size:,} trajectories diverged, even with short steps, so the "
            "chains may have missed a narrow part of the posterior. Priors that keep scales away from 0 may help, "
            "and so may a smooth switch in place of a jump"
        )

    def evidence(self, draws: Draws) -> tuple[float, float, str]:
        from scipy.special import chdtri

        if self._too_many_modes:
            return np.nan, np.nan, "some modes are left out"
        ratios = draws.each["log_ratio"], draws.each["fresh_log_ratio"]
        runs = zip(*(np.split(values, RUNS, axis=1) for values in ratios), strict=True)
        (estimates, errors), whole = np.array([log_evidence(*own) for own in runs]).T, log_evidence(*ratios)
        if not (errors < 1).all():
            return (
                np.nan,
                np.nan,
                "in so many unknowns the posterior is too far from normal to measure it",
            )
        if estimates.var(ddof=1) * (RUNS - 1) / ((errors**2).mean() + 1e-12) > chdtri(RUNS - 1, 1e-3):
            listed = ", ".join(f"{estimate:.2f}" for estimate in estimates)
            return np.nan, np.nan, f"the independent runs disagree on it beyond their errors ({listed})"
        return whole[0] - self._tape_error, whole[1], ""

    def describe(self, draws: Draws) -> str:
        diverging, randoms = draws.each["diverging"], self._x.shape[1] - len(self.target.unknowns)
        text = "Sampled by Hamiltonian Monte Carlo"
        text += f", together with {randoms:,} random value{'s' * (randoms > 1)}" * bool(randoms)
        text += f", in {len(self._modes)} separate modes" * (len(self._modes) > 1)
        text += f". {diverging.sum():,} of {diverging.size:,} trajectories diverged."
        return text + f" The gradients came from differences, since {self._no_tape}." * bool(self._no_tape)


def _joined(parts: list[Result]) -> Result:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
