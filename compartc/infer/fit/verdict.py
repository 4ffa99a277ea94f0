"""What the slices through an estimate, and the ends of the other starts, say about it."""

from dataclasses import dataclass, field

import numpy as np

from compartc.common.errors import listing
from compartc.infer.fit.ranking import AGREEMENT
from compartc.infer.fit.slices import Slice
from compartc.infer.likelihood.unknowns import to_search
from compartc.infer.multistart import Searches

_CLEAR = 6  # the largest change in log likelihood that may go unseen in a slice that is called flat
_SAME_HEIGHT = 1e-4  # between two exact log likelihoods
_TIE = 1e-8  # so close that even ends near each other are not on the two sides of one peak


@dataclass
class Verdict:
    warnings: list[str] = field(default_factory=list)  # each is a reason why the estimate is not a peak
    notes: list[str] = field(default_factory=list)
    peak: bool = True


def judge(searches: Searches, slices: list[Slice]) -> Verdict:
    verdict = Verdict()
    if all(part.possible for part in slices):
        _judge_slices(verdict, slices)
        _judge_ends(verdict, searches, slices)
    ranking = searches.ranking
    best = searches.results[ranking.order[0]]
    if (shortfall := float(best.get("shortfall", 0))) > AGREEMENT + ranking.margin:
        verdict.notes.append(
            f"The best search ended {shortfall:.3g} log likelihood units below its start, so the estimate is that "
            "start. Try a smaller step_size, or more particles."
        )
    if best.get("unfinished"):
        verdict.peak = False
        verdict.notes.append("The search was still climbing when it stopped. Fit again with more iterations.")
    verdict.peak &= not verdict.warnings
    return verdict


def _judge_slices(verdict: Verdict, slices: list[Slice]) -> None:
    if flat := [part.unknown.name for part in slices if is_flat(part)]:
        verdict.warnings.append(
            f"the likelihood is flat in {listing(flat)}: values far from the estimate are within "
            f"{slices[0].threshold:.2g} log likelihood units of it, so the estimate is arbitrary. Start elsewhere, or "
            "fix what the data say nothing about"
        )
    verdict.warnings += blocking_faults(slices)
    if rising := [part.unknown.name for part in slices if part.rises]:
        verdict.peak = False
        verdict.notes.append(
            f"The likelihood still rises with a change in {listing(rising)}. Fit again from this estimate."
        )
    if slices[0].threshold > _CLEAR:
        if unclear := listing(p.unknown.name for p in slices if open_ends(p) and p.unknown.name not in flat):
            verdict.notes.append(f"Monte Carlo error hides whether the likelihood is flat in {unclear}.")
        return
    for end in ("lower", "upper"):
        if names := listing(p.unknown.name for p in slices if open_ends(p) == [end] and p.unknown.name not in flat):
            verdict.notes.append(f"The likelihood is about as high at the {end} end of the range of {names}.")


def blocking_faults(slices: list[Slice]) -> list[str]:
    """A search takes a fault for a likelihood of zero, which matters where it comes before the likelihood falls."""
    blocked = [(part.unknown.name, side.fault) for part in slices for side in part.sides if side.fault]
    if not blocked:
        return []
    return [
        f"a fault may have stopped the search short of the maximum in {listing(dict(blocked))}, since close to the "
        f"estimate {blocked[0][1]}"
    ]


def open_ends(part: Slice) -> list[str]:
    """The ends of the range towards which the likelihood never falls."""
    scale = part.unknown.scale
    ends = ("upper", "lower") if np.isinf(scale.low) and not scale.is_natural else ("lower", "upper")
    return [end for end, side in zip(ends, part.sides, strict=True) if side.changes.min() >= -side.threshold]


def is_flat(part: Slice) -> bool:
    """Level on both sides, or on a plateau. An estimate that is pressed against a bound is on none."""
    if np.isinf(part.width):
        return part.threshold <= _CLEAR or not any(side.changes.any() for side in part.sides)
    scale, value = part.unknown.scale, part.unknown.scale.to_natural(part.centre)
    for sign, level, other in ((-1, *part.sides), (1, *part.sides[::-1])):
        if not level.changes.any():
            edge = scale.to_natural(part.centre - sign * other.width)
            return bool(min(value - scale.low, scale.high - value) > abs(edge - value) / 10)
    return False


def _judge_ends(verdict: Verdict, searches: Searches, slices: list[Slice]) -> None:
    """Slices cannot see a ridge that runs across them, but the starts end at different places on it."""
    ranking, unknowns = searches.ranking, searches.search.unknowns
    widths = np.array([np.inf if open_ends(part) else part.width for part in slices])

    def apart(height: float, distance: float, fewest: int = 1) -> str:
        ends = searches.ends[ranking.within(height)]
        ranges = np.ptp([to_search(unknowns, end) for end in ends], axis=0) if len(ends) else 0 * widths
        if len(differing := np.flatnonzero(ranges > distance * widths)) < fewest:
            return ""
        return listing(f"{unknowns[i].name} ({ends[:, i].min():.6g} to {ends[:, i].max():.6g})" for i in differing)

    if not searches.task.stochastic and (names := apart(_SAME_HEIGHT, 2) or apart(_TIE, 0.5, fewest=2)):
        verdict.warnings.append(
            f"starts end with the same likelihood at different values of {names}: it is flat along a ridge, or has "
            "several equal peaks, so the estimate is arbitrary. Fix one of them, or narrow its range"
        )
    elif names := apart(AGREEMENT + ranking.margin, 3):
        verdict.notes.append(f"Starts that fit about as well differ in {names}: a ridge, or several peaks.")
