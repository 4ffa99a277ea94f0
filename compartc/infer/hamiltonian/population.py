"""All the chains of the four runs, and how their way of moving is fitted to what they have found."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.bayes.centring import Centring, best_centring
from compartc.infer.bayes.diagnostics import RUNS
from compartc.infer.bayes.rounds import Rounds
from compartc.infer.hamiltonian.chains import Moves, move, score_points
from compartc.infer.hamiltonian.density import Density, settings_of
from compartc.infer.hamiltonian.metric import fit_metric
from compartc.infer.hamiltonian.modes import Mode, Modes, separate_groups
from compartc.infer.jobs.pieces import Result
from compartc.run.arguments.numbers import stream

ACCEPTANCES = (0.8, 0.92, 0.98)  # the next is tried while trajectories diverge
_MOST_OFFSET, _MOST_ERROR = 0.2, 0.02  # of the tape's log likelihood: on average, which moves no draw, and around that
_MOST_RESCUED = 0.2  # the share of points at which the tape may fail before differences alone are quicker
_MOST_MODES, _NEGLIGIBLE = 8, 15  # a mode whose log mass is so much lower, beyond the error of that, is left
_SMALL = 7  # the same, for one that may be left to make room
_MOST_CROSSING, _FEWEST_DRAWS = 0.01, 30
_LENGTHS, _MOST_STEPS = (1.0, 12.0), 400
_STATE = ("x", "z", "gradient", "log_prior", "loglik")


@dataclass
class Population(Rounds):
    _density: Density = field(init=False)
    _modes: Modes = field(init=False)
    _x: Floats = field(init=False)  # (chains, unknowns)
    _steps: Floats = field(init=False)
    _length: float = 1.8
    _strictness: int = 0  # the place in ACCEPTANCES
    _rescues: bool = False  # while tempering, in which chains pass through stiff places that do not matter
    _rescued: float = 0.0  # in the last round
    _tape_error: float = 0.0
    _too_many_modes: int = 0  # how many were found, if some that matter had to be left
    _no_tape: str = ""  # why

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(stream(self.job.seed, "chains"))

    def _move(self, count: int, *, tunes: bool = True, most_steps: int = _MOST_STEPS) -> Result:
        """Each array is (steps, chains, ...)."""
        acceptance = ACCEPTANCES[self._strictness] if tunes else None
        moves = Moves(
            count, self.temperature, self._length, most_steps, self._rescues or self.temperature == 1, acceptance
        )
        states = zip(np.split(self._x, RUNS), np.split(self._steps, RUNS), strict=True)
        results = self._round(move, {n: (self._density, self._modes, moves, *own) for n, own in enumerate(states)})
        done = list(results.values())
        each = {key[5:]: np.concatenate([r[key] for r in done], axis=1) for key in done[0] if key.startswith("each_")}
        self._x, self._steps = each["x"][-1].copy(), np.concatenate([result["steps"] for result in done])
        self._rescued = sum(r["counts"][2] for r in done) / sum(r["counts"][0] for r in done)
        return each

    def _score(self, z: Floats, centring: Centring) -> Result:
        given = (self._density, self.temperature)
        parts = {n: (*given, own, settings_of(centring, z.shape[1])) for n, own in enumerate(np.array_split(z, RUNS))}
        results = list(self._round(score_points, parts).values())
        return {key: np.concatenate([result[key] for result in results]) for key in ("log_prior", "loglik", "gradient")}

    def _leave_tape(self, reason: str) -> None:
        self._density, self._no_tape = replace(self._density, rtol=0.0), reason
        self._tape_error = 0

    @np.errstate(invalid="ignore")
    def watch_tape(self) -> bool:
        """Holds the tape to the engine's likelihood at the chains' points. Returns whether it had to be changed."""
        density = self._density
        if density.rtol and self._rescued > _MOST_RESCUED:
            self._leave_tape("its equations are stiff, or a compartment runs empty")
        while self._density.rtol and self.temperature == 1:
            exact = self.target.surface.logliks(density.values(self._x))[0][:, 0]
            errors = self._density.from_tape(self._x, None, None).loglik - exact
            errors = np.append(errors[~np.isnan(errors)], [0] * bool(np.isnan(errors).all()))
            self._tape_error = float(errors.mean())
            if abs(self._tape_error) < _MOST_OFFSET and (np.abs(errors - self._tape_error) < _MOST_ERROR).all():
                break
            if self._density.rtol > self.target.surface.task.plan.settings.rtol:
                self._density = replace(density, rtol=self._density.rtol / 4)
            else:
                self._leave_tape("the tape's likelihood differs from the engine's")
        return self._density is not density

    def _replace_stragglers(self, each: Result) -> None:
        """Those far below the others, or that cannot move, go on from others. The rest keep their own ways, and with
        them any modes that they have found."""
        heights = (each["log_prior"] + self.temperature * each["loglik"])[-2:].mean(axis=0)
        top, middle = np.quantile(heights, [0.9, 0.5])
        is_behind = heights < middle - _NEGLIGIBLE - 3 * min(top - middle, np.sqrt(self._x.shape[1]))
        is_behind |= (self._steps < np.median(self._steps) / 30) & (heights < top)
        self._copy_into(np.flatnonzero(is_behind), np.flatnonzero(~is_behind))

    def _copy_into(self, chains: Ints, others: Ints) -> None:
        parents = self._generator.choice(others, len(chains))
        self._x[chains], self._steps[chains] = self._x[parents], self._steps[parents]

    def _refitted(self, mode: Mode, each: Result, *, recentres: bool) -> Mode:
        """From its draws, as (steps, chains, unknowns). It takes other coordinates if a normal distribution fits the
        draws clearly better in those."""
        steps, chains, count = each["x"].shape
        x = each["x"][:: max(steps * chains // max(1000, 6 * count), 1)]
        if recentres and len((places := self._density.places(x.reshape(-1, count))).columns):
            best = best_centring(places, places.x, mode.centring, [u.parameter for u in self.target.surface.unknowns])
            if best is not mode.centring and np.isfinite(moved := places.to_z(best)[0]).all():
                z, gradients = moved.reshape(x.shape), self._score(moved, best)["gradient"].reshape(x.shape)
                return Mode(best, fit_metric(z, gradients, fit_metric(z, gradients, None)))
        return Mode(mode.centring, fit_metric(each["z"], each["gradient"], mode.metric))

    def _refit(self, each: Result, *, seeks_modes: bool) -> None:
        """At the temperature 1."""

        def log_density(x: Floats) -> Floats:
            return (found := self._score(x, Centring()))["log_prior"] + found["loglik"]

        if len(self._modes) > 1:
            self._refit_modes(each)
        elif seeks_modes and len(groups := separate_groups(each["x"][1:], log_density)) > 1:
            self._share_out({name: each[name][1:] for name in _STATE}, groups, each["acceptance"])
        else:
            self._modes = Modes((self._refitted(self._modes.listed[0], each, recentres=True),))

    def _share_out(self, each: Result, groups: list[Ints], acceptance: Floats) -> None:
        """Makes a mode of each group of chains that matters, and gives those equal shares of the chains."""
        before, heights = self._modes.listed[0], each["log_prior"] + each["loglik"]
        modes = [
            self._refitted(before, {k: v[:, chains] for k, v in each.items()}, recentres=False) for chains in groups
        ]
        masses = np.array(
            [heights[:, c].mean() + mode.metric.log_volume for c, mode in zip(groups, modes, strict=True)]
        )
        masses[[acceptance[:, chains].mean() < 0.1 for chains in groups]] -= 1e6  # stuck, and so without a volume
        if (count := int((masses > masses.max() - _SMALL).sum())) > _MOST_MODES:
            self._too_many_modes = count
        best = np.argsort(-masses, kind="stable")[:_MOST_MODES]
        best = best[masses[best] > masses.max() - _NEGLIGIBLE - np.sqrt(self._x.shape[1])]
        self._modes, parents = Modes(tuple(modes[n] for n in best)), np.empty(len(self._x), np.int64)
        for place, n in enumerate(best):
            parents[place :: len(best)] = np.resize(
                self._generator.permutation(groups[n]), len(parents[place :: len(best)])
            )
        self._x, self._steps = self._x[parents], self._steps[parents]

    def _refit_modes(self, each: Result) -> None:
        """The chains jump between them, so their draws are sorted by mode first. One that all have left is dropped."""
        from scipy.sparse.csgraph import connected_components

        own, count, modes = each["mode"][1:], len(self._modes), []
        # Trajectories that run from one into another show that the two are parts of one ridge.
        crossings = np.bincount((each["left"] * count + each["reached"]).ravel(), minlength=count**2).reshape(count, -1)
        merged = connected_components(crossings > _MOST_CROSSING * crossings.sum(axis=1)[:, None], directed=False)[1]
        sizes = np.bincount(own[len(own) // 3 :].ravel(), minlength=count)
        for group in np.unique(merged[sizes > 0]):
            mode = self._modes.listed[int(np.argmax(sizes * (merged == group)))]
            draws = {name: each[name][1:][merged[own] == group][:, None] for name in _STATE}
            if (merged == group).sum() > 1:
                z = self._density.places(draws["x"][:, 0]).to_z(mode.centring)[0]
                draws |= {"z": z[:, None], "gradient": self._score(z, mode.centring)["gradient"][:, None]}
            modes.append(self._refitted(mode, draws, recentres=True) if len(draws["x"]) > _FEWEST_DRAWS else mode)
        self._modes = Modes(tuple(modes))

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
