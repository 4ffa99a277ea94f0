"""The sampler with gradients: tempering from the prior, a warm-up that fits the metric, and the chains that count."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from compartc.adjoint.sweeps import LANES
from compartc.common.arrays import Floats, Ints
from compartc.infer.bayes.centring import Centring, best_centring
from compartc.infer.bayes.diagnostics import RUNS, diagnose, drift, log_evidence, rough_size
from compartc.infer.bayes.rounds import Draws, Rounds
from compartc.infer.hamiltonian.beginning import begin
from compartc.infer.hamiltonian.chains import Moves, move, score_points
from compartc.infer.hamiltonian.density import Density
from compartc.infer.hamiltonian.metric import Metric, fit_metric
from compartc.infer.hamiltonian.modes import Modes, separate_groups
from compartc.infer.jobs.pieces import Result
from compartc.run.arguments.numbers import stream

_FIRST_RTOL, _MOST_ERROR = 1e-4, 0.03  # the tape's tolerance is tightened until its log likelihood is that close
_WARMING = 1.8  # the factor on the temperature from round to round
_ACCEPTANCES = (0.8, 0.92, 0.98)  # the next is tried while trajectories diverge
_MOST_DIVERGING = 0.002
_MOST_MODES, _NEGLIGIBLE = 8, 15  # a mode whose log mass is so much lower, beyond the error of that, is left
_MOST_CROSSING = 0.01
_LENGTHS, _MOST_STEPS = (1.0, 12.0), 400
_FIRST_DRAWS, _MOST_KEPT = 64, 20_000_000  # of each chain; and values in all
_MOST_REFUSED = 0.4  # the share of trajectories that may end where the tape fails before the engine is asked
_MOST_RESCUED = 0.2  # the share of points at which the tape may fail before differences alone are quicker


@dataclass
class Hamiltonian(Rounds):
    _density: Density = field(init=False)
    _modes: Modes = field(init=False)
    _z: Floats = field(init=False)  # (chains, unknowns)
    _steps: Floats = field(init=False)
    _length: float = 1.8
    _strictness: int = 0  # the place in _ACCEPTANCES
    _rescues: bool = False  # while tempering, in which chains pass through stiff places that do not matter
    _rescued: float = 0.0  # in the last round
    _no_tape: str = ""  # why

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(stream(self.job.seed, "chains"))

    def _move(self, count: int, *, tunes: bool = True, most_steps: int = _MOST_STEPS) -> Result:
        """Each array is (steps, chains, ...)."""
        acceptance = _ACCEPTANCES[self._strictness] if tunes else None
        moves = Moves(
            count, self.temperature, self._length, most_steps, self._rescues or self.temperature == 1, acceptance
        )
        states = zip(np.split(self._z, RUNS), np.split(self._steps, RUNS), strict=True)
        results = self._round(move, {n: (self._density, self._modes, moves, *own) for n, own in enumerate(states)})
        done = list(results.values())
        each = {key[5:]: np.concatenate([r[key] for r in done], axis=1) for key in done[0] if key.startswith("each_")}
        self._z, self._steps = each["z"][-1].copy(), np.concatenate([result["steps"] for result in done])
        self._rescued = sum(r["counts"][2] for r in done) / sum(r["counts"][0] for r in done)
        return each

    def find_posterior(self, hint: Floats) -> bool:
        count = len(self.target.surface.unknowns)
        self._density = Density(self.target, Centring(np.zeros(count), np.zeros(count)), _FIRST_RTOL)
        if reason := self._density.why_no_tape:
            self._leave_tape(reason)
        found = list(self._round(begin, dict.fromkeys(range(RUNS), (self._density, LANES, hint))).values())
        if not len(everywhere := np.vstack([result["z"] for result in found])):
            return False
        self._z = np.vstack([np.resize(r["z"] if len(r["z"]) else everywhere, (LANES, count)) for r in found])
        spreads = np.subtract(*np.quantile(everywhere, [0.84, 0.16], axis=0)) / 2
        self._modes = Modes((Metric.diagonal(everywhere.mean(axis=0), np.where(spreads > 0, spreads, 1)),))
        self._steps, logliks = np.full(len(self._z), 0.1), np.concatenate([result["loglik"] for result in found])
        self.temperature = first = min(1 / (np.subtract(*np.quantile(logliks, [0.9, 0.4])) + 1), 0.01)
        window: list[Result] = []
        while self.temperature < 1 and not self.is_spent:
            window = [*window[-2:], each := self._move(3, most_steps=12)]
            if self._rounds % 4 == 0 and self._recentre(_joined(window)):
                window = []
            else:
                self._modes = Modes((fit_metric(each["z"], each["gradient"], self._modes.metrics[0]),))
            self._replace_stragglers(each)
            self._rescues |= self.temperature > 0.003 and each["refused"].mean() > _MOST_REFUSED
            self._watch_tape()
            # Chains that can hardly move would be left behind, and a likelihood that is all but flat needs no waiting.
            scatter = np.median(each["loglik"].std(axis=0)) * self.temperature
            factor = _WARMING if scatter > 0.3 or each["acceptance"].mean() < 0.5 else _WARMING**2
            self.temperature = min(self.temperature * (factor if np.median(self._steps) > 0.05 else 1.25), 1.0)
            self.done = 0.5 * (1 - np.log(self.temperature) / np.log(first))
        return True

    def _replace_stragglers(self, each: Result) -> None:
        """Those far below the others, or that cannot move, go on from others. The rest keep their own ways, and with
        them any modes that they have found."""
        heights = (each["log_prior"] + self.temperature * each["loglik"])[-2:].mean(axis=0)
        top, middle = np.quantile(heights, [0.9, 0.5])
        is_behind = heights < middle - _NEGLIGIBLE - 3 * min(top - middle, np.sqrt(self._z.shape[1]))
        is_behind |= (self._steps < np.median(self._steps) / 30) & (heights < top)
        self._copy_into(np.flatnonzero(is_behind), np.flatnonzero(~is_behind))

    def _copy_into(self, chains: Ints, others: Ints) -> None:
        parents = self._generator.choice(others, len(chains))
        self._z[chains], self._steps[chains] = self._z[parents], self._steps[parents]

    def _recentre(self, each: Result) -> bool:
        """Takes other coordinates if a normal distribution fits the draws in those clearly better."""
        density, shape = self._density, each["z"].shape
        if not density.is_hierarchical:
            return False
        z = each["z"][:: max(shape[0] * shape[1] // max(1000, 6 * shape[2]), 1)]
        x = density.to_x(z.reshape(-1, shape[2]))
        best = best_centring(density, x, density.centring, [u.parameter for u in self.target.surface.unknowns])
        with np.errstate(all="ignore"):
            moved, last = (best.to_z(density, own)[0] for own in (x, density.to_x(self._z)))
        if best is density.centring or not np.isfinite(moved).all() or not np.isfinite(last).all():
            return False
        self._density, self._z = replace(density, centring=best), last
        z, gradients = moved.reshape(z.shape), self._score(moved)["gradient"].reshape(z.shape)
        self._modes = Modes((fit_metric(z, gradients, fit_metric(z, gradients, None)),))
        return True

    def _leave_tape(self, reason: str) -> None:
        self._density, self._no_tape = replace(self._density, rtol=0.0), reason

    def _watch_tape(self) -> bool:
        """Holds the tape to the engine's likelihood at the chains' points. Returns whether it had to be changed."""
        density = self._density
        if density.rtol and self._rescued > _MOST_RESCUED:
            self._leave_tape("its equations are stiff, or a compartment runs empty")
        while self._density.rtol and self.temperature == 1:
            exact = self.target.surface.logliks(density.values(self._z))[0][:, 0]
            with np.errstate(invalid="ignore"):
                if not (np.abs(self._density.from_tape(self._z, None).loglik - exact) > _MOST_ERROR).any():
                    break
            if self._density.rtol > self.target.surface.task.plan.settings.rtol:
                self._density = replace(density, rtol=self._density.rtol / 10)
            else:
                self._leave_tape("the tape's likelihood differs from the engine's")
        return self._density is not density

    def _score(self, z: Floats) -> Result:
        parts = {n: (self._density, self.temperature, own) for n, own in enumerate(np.array_split(z, RUNS))}
        results = list(self._round(score_points, parts).values())
        return {
            name: np.concatenate([result[name] for result in results]) for name in ("log_prior", "loglik", "gradient")
        }

    def _log_density(self, z: Floats) -> Floats:
        return (found := self._score(z))["log_prior"] + found["loglik"]

    def _find_modes(self, each: Result, groups: list[Ints]) -> None:
        """Fits a metric to each that matters, and shares the chains out among them."""
        z, gradients, heights = each["z"][1:], each["gradient"][1:], (each["log_prior"] + each["loglik"])[1:]
        before = self._modes
        parents = [before.metrics[before.of(z[-1, chains[:1]])[0]] for chains in groups]
        metrics = [
            replace(fit_metric(z[:, chains], gradients[:, chains], parent), mean=z[:, chains].mean(axis=(0, 1)))
            for chains, parent in zip(groups, parents, strict=True)
        ]
        masses = np.array([heights[:, c].mean() + m.log_volume for c, m in zip(groups, metrics, strict=True)])
        masses[[each["acceptance"][:, chains].mean() < 0.1 for chains in groups]] -= 1e6
        best = np.argsort(-masses, kind="stable")[:_MOST_MODES]
        best = best[masses[best] > masses.max() - _NEGLIGIBLE - np.sqrt(z.shape[2])]
        self._modes = Modes(tuple(metrics[n] for n in best))
        if len(groups) > 1:
            chains = np.resize(np.arange(len(best)), len(self._z))
            parents_of = np.empty(len(self._z), np.int64)
            for mode, n in enumerate(best):
                parents_of[chains == mode] = np.resize(self._generator.permutation(groups[n]), (chains == mode).sum())
            if len(best) == 1:
                parents_of[groups[best[0]]] = groups[best[0]]
            self._z, self._steps = self._z[parents_of], self._steps[parents_of]

    def _refit_modes(self, each: Result) -> None:
        """The chains jump between them, so their draws are sorted by mode first. One that all have left is dropped."""
        from scipy.sparse.csgraph import connected_components

        z, gradients = (each[name][1:].reshape(-1, self._z.shape[1]) for name in ("z", "gradient"))
        own, count = self._modes.of(z), len(self._modes)
        # Trajectories that run from one into another show that the two are parts of one ridge.
        crossings = np.bincount((each["left"] * count + each["reached"]).ravel(), minlength=count**2).reshape(
            count, count
        )
        merged = connected_components(
            crossings > _MOST_CROSSING * crossings.sum(axis=1, keepdims=True), directed=False
        )[1]
        largest = [
            int(np.argmax((merged == n) * (1 + np.bincount(own, minlength=count)))) for n in range(merged.max() + 1)
        ]
        metrics, own = [self._modes.metrics[n] for n in largest], merged[own]
        self._modes = Modes(
            tuple(
                fit_metric(z[own == n, None], gradients[own == n, None], metric) if (own == n).sum() > 30 else metric
                for n, metric in enumerate(metrics)
                if n in own[len(own) // 3 :]
            )
        )

    def _tune_length(self, each: Result) -> None:
        """Towards whichever half of the trajectories gave more for its steps in the slowest coordinate."""
        counts, z = each["count"].ravel(), each["z"]
        jumps = (np.diff(z, axis=0) ** 2 / (2 * z.var(axis=(0, 1)) + 1e-300)).reshape(len(counts), -1)
        slowest = np.argsort(jumps.mean(axis=0))[: max(z.shape[2] // 20, 1)]
        is_long = counts > np.median(counts)
        if is_long.any() and len(self._modes) == 1:
            moved = [min(jumps[half][:, slowest].mean(), 1) for half in (~is_long, is_long)]
            gain = (moved[1] / (2 - moved[1]) / counts[is_long].mean()) / (
                moved[0] / (2 - moved[0]) / counts[~is_long].mean() + 1e-300
            )
            self._length = float(np.clip(self._length * np.clip(gain, 0.7, 1.6), *_LENGTHS))

    def _warm_up(self, counts: tuple[int, ...]) -> None:
        for n, count in enumerate(counts):
            self._watch_tape()
            if self.is_spent:
                return
            each = self._move(count, most_steps=32 << 2 * n)
            self._tune_length(each)
            if len(self._modes) > 1:
                self._refit_modes(each)
            else:
                # At first some chains are still on their way.
                groups = separate_groups(each["z"][1:], self._log_density) if n else [np.arange(len(self._z))]
                if len(groups) > 1 or not self._recentre(each):
                    self._find_modes(each, groups)
                if not n:
                    self._replace_stragglers(each)
            self.done = max(self.done, 0.5 + 0.2 * (n + 1) / len(counts))
        for _ in range(2 * (len(self._modes) > 1)):
            self._refit_modes(self._move(counts[-1]))
        self._move(max(counts[-1] // 3, 4))

    def run_chains(self) -> Draws:
        """How the chains move never depends on `ess`, so a job that is asked for more retraces its steps."""
        self.ess = self.job.limits["ess"][-1]
        counts, patience = (8, 12, 16), 8 * _FIRST_DRAWS
        while True:
            if self.temperature == 1:
                self._warm_up(counts)
            self._steps[:] = np.exp(np.quantile(np.log(self._steps), 0.4))
            each, total = self._move(4 if self.is_spent else _FIRST_DRAWS, tunes=False), _FIRST_DRAWS
            while not self.is_spent and not self._must_start_again(each, total >= patience):
                if rough_size(each["z"]) > 0.8 * self.ess:
                    self.done = 0.7 + 0.3 * min(share := (draws := self._draws(each)).share_of(self.ess), 1)
                    if share >= 1:
                        return draws
                stride = round(total / len(each["z"]))
                more = self._move(count := min(total // 2, 4096) // stride * stride, tunes=False)
                each, total = (
                    _joined([each, {name: values[stride - 1 :: stride] for name, values in more.items()}]),
                    total + count,
                )
                if each["z"].size > _MOST_KEPT and len(each["z"]) % 2 == 0:
                    each = {name: values[1::2] for name, values in each.items()}
            if self.is_spent:
                return self._draws(each)
            counts, patience = (2 * counts[1], 2 * counts[2]), 2 * patience

    def _must_start_again(self, each: Result, has_waited: bool) -> bool:
        if self._watch_tape():
            return True
        if each["diverging"].mean() > _MOST_DIVERGING and self._strictness + 1 < len(_ACCEPTANCES):
            self._strictness += 1
            return True
        return has_waited and rough_size(each["z"]) < 5 * len(self._z)

    def _draws(self, each: Result) -> Draws:
        steps, chains, count = each["z"].shape
        thinning = max(min(steps * chains // (4 * max(self.ess, 1000)), steps // 8), 1)
        kept, own = each["z"][(steps - 1) % thinning :: thinning].reshape(-1, count), len(self.target.unknowns)
        values = self._density.values(kept).reshape(-1, chains, count)
        # A random value that has no spread is a constant, whereas its coordinate still moves.
        judged = np.dstack([values[..., :own], self._density.to_x(kept).reshape(values.shape)[..., own:]])
        each = each | {"seeds": np.zeros((steps, chains), np.uint64)}
        return Draws(each, values, thinning, *diagnose(judged), drift(each["log_prior"] + each["loglik"]), 0)

    def obstacle(self, draws: Draws) -> str:
        if len(self._modes) > 1 and draws.share_of(self.ess) < 1 and draws.sizes.min() < 3 * len(self._z):
            return (
                f"the posterior has {len(self._modes)} separate modes, and the chains seldom pass between them, so their "
                "weights are unknown. plot('pairs') shows them, and narrower ranges or priors can pick one"
            )
        if (diverging := draws.each["diverging"]).mean() <= _MOST_DIVERGING or self.is_spent:
            return ""
        return (
            f"{diverging.sum():,} of its {diverging.size:,} trajectories diverged, even with short steps, so the chains "
            "may have missed a narrow part of the posterior. Priors that keep scales away from 0 may help"
        )

    def evidence(self, draws: Draws) -> tuple[float, float, str]:
        from scipy.special import chdtri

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
        return *whole, ""

    def describe(self, draws: Draws) -> str:
        diverging, randoms = draws.each["diverging"], self._z.shape[1] - len(self.target.unknowns)
        text = "Sampled by Hamiltonian Monte Carlo" + f", together with {randoms:,} random values" * bool(randoms)
        text += f", in {len(self._modes)} separate modes" * (len(self._modes) > 1)
        text += f". {diverging.sum():,} of {diverging.size:,} trajectories diverged."
        return text + f" The gradients came from differences, since {self._no_tape}." * bool(self._no_tape)


def _joined(parts: list[Result]) -> Result:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
