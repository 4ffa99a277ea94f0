"""The values of a profile for which none are given: about the peak of a slice, and then as the profile itself asks."""

from dataclasses import dataclass, replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError
from compartc.infer.fit.settings import Search
from compartc.infer.fit.slices import DROP, take_slices
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.logliks import logliks_at
from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown

_POINTS = 11
_MOST_CLIMBS, _MOST_RETREATS = 20, 8
_WIDTHS = 1.8  # on each side, where a parabola has fallen by 6.5
_WIDER_WITH_SEARCHES = 1.5  # a profile is never narrower than its slice
_FURTHEST = 4  # from the peak, on the scale of a logarithm or a logit
_FEWEST_INSIDE = 3


@dataclass(frozen=True)
class Grid:
    """Even steps on the scale of the search."""

    focus: Unknown
    centre: float
    low: float
    high: float

    @property
    def values(self) -> Floats:
        return np.unique(self.focus.scale.to_natural(np.linspace(self.low, self.high, _POINTS)))

    def corrected(self, interval: tuple[float, float], open_ends: list[bool]) -> "Grid":
        """Longer where the interval runs off it, or else closer if the interval holds too few of its values."""
        scale, span = self.focus.scale, self.high - self.low
        if any(open_ends):
            down, up = open_ends if scale.to_natural(0) < scale.to_natural(1) else open_ends[::-1]
            reach = np.inf if scale.is_natural else _FURTHEST
            low, high = self.low - 1.5 * span * down, self.high + 1.5 * span * up
            return replace(self, low=max(low, self.centre - reach), high=min(high, self.centre + reach))
        if ((self.values >= interval[0]) & (self.values <= interval[1])).sum() >= _FEWEST_INSIDE:
            return self
        low, high = sorted(scale.to_search(np.array(interval)))
        margin = max((high - low) / 2, span / (_POINTS - 1) / 2)
        return replace(self, low=max(low - margin, self.low), high=min(high + margin, self.high))


def first_centre(task: Task, focus: Unknown) -> float:
    centre = float(focus.scale.to_search(focus.value_in(task.plan.sets)[0]))
    if not np.isfinite(centre):
        raise DataError(
            f"{focus.name} is {focus.value_in(task.plan.sets)[0]:g}, the end of its range, so there are no values "
            "around it; give values, or start it inside"
        )
    return centre


def find_grid(job: Job, surface: Surface, focus: Unknown, search: Search) -> Grid:
    along, scale, centre = Surface(surface.task, [focus]), focus.scale, first_centre(surface.task, focus)
    search = replace(search, starts=_POINTS, iterations=job.limits["iterations"][0])
    for climb in range(_MOST_CLIMBS):
        (part,) = take_slices(job.within(str(climb)), along, search, np.array([centre]))
        gain, distance = part.highest
        if gain <= (DROP / 10 if part.exact else part.threshold):
            break
        centre += distance

    guess = scale.guess_length(centre)
    widths = _WIDTHS * np.sqrt(DROP / part.threshold) * (_WIDER_WITH_SEARCHES if surface.unknowns else 1)
    # A side that never falls is shown at least as far as the other.
    level = widths * part.width if np.isfinite(part.width) else guess
    lengths = [widths * side.width if np.isfinite(side.width) else level for side in part.sides]
    ends: list[float] = []
    for sign, length in zip((-1, 1), lengths, strict=True):
        length = max(length if scale.is_natural else min(length, _FURTHEST), _POINTS * np.spacing(abs(centre)))
        for retreat in range(_MOST_RETREATS):  # from values that the model cannot take
            end = np.array([[centre + sign * length]])
            if not logliks_at(job, f"end-{len(ends)}-{retreat}", along, end, search.particles)["faulty"].any():
                break
            length *= 0.8
        ends.append(centre + sign * length)
    return Grid(focus, centre, *ends)
