"""The search of a noisy likelihood: rounds of iterated filtering, with the copies of shared unknowns pooled after each
pass. Each start ends at the average of its last passes."""

from dataclasses import dataclass, field

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.passes import Columns, run_passes
from compartc.infer.fit.settings import Search, perturbations
from compartc.infer.fit.slices import rescaled, take_slices
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.pieces import Piece, Result
from compartc.infer.likelihood.surface import IMPOSSIBLE, Surface, swarm_columns
from compartc.run.arguments.numbers import stream

_PASSES_IN_A_PIECE = 10
_RESCALED_AT, _AVERAGED_FROM = 0.3, 0.65  # shares of the iterations


@dataclass
class _Start:
    number: int
    trace: list[Floats]
    logliks: list[float] = field(default_factory=lambda: [np.nan])
    swarms: dict[str, Result] = field(default_factory=dict)


class Swarms:
    def __init__(self, surface: Surface, starts: Floats) -> None:
        self.surface, self.columns, task = surface, Columns(*swarm_columns(surface)), surface.task
        self.shared = np.flatnonzero(surface.owners < 0)
        self.starts = [_Start(n, [x]) for n, x in enumerate(starts)]
        self.groups: dict[str, tuple[range, slice]] = {}
        for ending, parts in task.groups.items():
            span = self.columns.within(slice(task.part(parts[0]).units.start, task.part(parts[-1]).units.stop))
            if span.stop > span.start:
                self.groups[ending] = parts, span

    def iterate(self, job: Job, search: Search, first: int, last: int) -> None:
        size = 1 if len(self.shared) else _PASSES_IN_A_PIECE
        for begin in range(first, last, size):
            cooling, pieces = search.cooled(np.arange(begin, end := min(begin + size, last), 1.0)), []
            # A wide swarm of a unit's own unknowns averages over them where it should maximise. That shifts the shared
            # ones by the same amount however many units there are, so with many the swarms must end narrower.
            narrower = self.surface.units ** (-0.5 * begin / search.iterations) if len(self.shared) else 1
            steps = search.steps * np.where(self.surface.owners < 0, 1, narrower)
            variances = perturbations(self.surface) * (steps * cooling[0]) ** 2
            for start in self.starts:
                for ending, (parts, span) in self.groups.items():
                    own, name = self.columns.take(span), f"search-{start.number}-pass-{begin}{ending}"
                    swarms = self._renewed(own, start.swarms.get(ending), start.trace[-1], variances)
                    given = (parts, own, swarms, steps[own.unknown], cooling)
                    pieces.append(
                        Piece(name, run_passes, self.surface, *given, search.particles, stream(job.seed, name))
                    )
            results = iter(job.between(begin / search.iterations, end / search.iterations).run(pieces))
            for start in self.starts:
                self._take_in(start, search, [next(results) for _ in self.groups])

    def _renewed(self, own: Columns, swarms: Result | None, x: Floats, variances: Floats) -> Result:
        """The copies begin each pass alike in all units, or those whose swarms had grown wide would count for more."""
        is_copy, cells = self.surface.owners[own.unknown] < 0, sum((b.stop - b.start) ** 2 for b in own.blocks)
        means = np.where(is_copy, x[own.unknown], swarms["means"]) if swarms else x[own.unknown]
        covariances = swarms["covariances"].copy() if swarms else np.zeros(cells)
        for block, cells_of_block in own.split(covariances) if len(self.shared) else ():
            matrix, copies = cells_of_block.reshape(block.stop - block.start, -1), np.flatnonzero(is_copy[block])
            matrix[copies], matrix[:, copies] = 0, 0
            matrix[copies, copies] = variances[own.unknown[block][copies]]
        return {"means": means, "covariances": covariances}

    def _take_in(self, start: _Start, search: Search, results: list[Result]) -> None:
        means, averages = (np.concatenate([done[name] for done in results], axis=-1) for name in ("means", "averages"))
        trace = np.tile(x := start.trace[-1], (len(averages), 1))
        trace[:, self.columns.unknown] = averages
        if len(self.shared):
            blocks = self.columns.split(np.concatenate([done["covariances"] for done in results]))
            variances = np.concatenate([covariance[:: block.stop - block.start + 1] for block, covariance in blocks])
            for n in self.shared.tolist():
                # A copy moves by about its swarm's variance times its unit's score, so the mean move is a step of
                # gradient ascent. Once the swarms are narrow that is far shorter than Newton's, and is lengthened.
                copies = self.columns.unknown == n
                newton = copies.sum() * search.errors[n] ** 2 / (variances[copies].mean() + 1e-300)
                factor = np.clip(newton / (2 * len(self.shared)), 1, 30) if np.isfinite(newton) else 1
                trace[-1, n] = x[n] + factor * (means[copies].mean() - x[n])
        start.trace += list(trace)
        start.logliks += np.sum([done["logliks"] for done in results], axis=0).tolist()
        start.swarms = dict(zip(self.groups, results, strict=True))

    def ends(self) -> list[Result]:
        ends = []
        for start in self.starts:
            end = np.mean(start.trace[1 + int(_AVERAGED_FROM * (len(start.trace) - 1)) :], axis=0)
            logliks = np.array([*start.logliks, np.nan])
            logliks[logliks < IMPOSSIBLE / 2] = -np.inf
            ends.append({"trace": np.array([*start.trace, end]), "trace_loglik": logliks})
        return ends


def iterate_filters(job: Job, surface: Surface, search: Search, starts: Floats) -> tuple[list[Result], Search]:
    """Each start's "trace" and "trace_loglik", and the search as it was scaled again on the way."""
    swarms, middle = Swarms(surface, starts), int(_RESCALED_AT * search.iterations)
    swarms.iterate(job, search, 0, middle)
    if middle:
        leader = max(swarms.starts, key=lambda start: np.mean(start.logliks[1:][-3:]))
        scaling = job.within("rescale").between(_RESCALED_AT, _RESCALED_AT)
        search = rescaled(
            search, surface, take_slices(scaling, surface, search, np.mean(leader.trace[1:][-3:], axis=0))
        )
    swarms.iterate(job, search, middle, search.iterations)
    return swarms.ends(), search
