"""What the slices through an estimate, and the ends of the other starts, say about it."""

from dataclasses import dataclass, field

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.errors import listing
from compartc.infer.fit.maximum import Maximum
from compartc.infer.fit.slices import Slice
from compartc.infer.likelihood.replicates import AGREEMENT
from compartc.infer.likelihood.surface import Surface

_CLEAR = 6  # the largest change in log likelihood that may go unseen in a slice that is called flat
_SAME_HEIGHT = 1e-4  # between two exact log likelihoods
_TIE = 1e-8  # so close that even ends near each other are not on the two sides of one peak


@dataclass
class Verdict:
    warnings: list[str] = field(default_factory=list)  # each is a reason why the estimate is not a peak
    notes: list[str] = field(default_factory=list)
    peak: bool = True
    agree: bool = False
    agreement: str = ""


def judge(found: Maximum) -> Verdict:
    verdict, surface = Verdict(), found.surface
    if all(part.possible for part in found.slices):
        _judge_slices(verdict, found)
        if surface.problems == 1:
            _judge_ends(verdict, found)
    if len(found.astray):
        verdict.notes.append(
            f"The best search ended below its start{_where(surface, found.astray)}, so the fit went on from that "
            "start. Try a smaller step_size, or more particles."
        )
    if surface.problems > 1:
        verdict.notes.append("Each unit's estimate is from its own best start.")
        verdict.notes += [f"An evolution strategy then refined the estimates of {found.refined:,} units."] * bool(
            found.refined
        )
    elif found.refined and surface.noisy:
        verdict.notes.append("The estimate is the best start's end, refined on the likelihood of plain filters.")
    if found.ends[found.candidates.totals(len(found.ends)).order[0]].get("unfinished"):
        verdict.peak = False
        verdict.notes.append("The search was still climbing when it stopped. Fit again with more iterations.")
    verdict.peak &= not verdict.warnings
    _judge_agreement(verdict, found)
    return verdict


def _where(surface: Surface, problems: Ints) -> str:
    units = surface.task.plan.units
    return f" in {listing(units.names[n] for n in problems)}" if units and surface.problems > 1 else ""


def _judge_agreement(verdict: Verdict, found: Maximum) -> None:
    """Starts near each other find the same peak however low it is, so most of those from afar must agree too."""
    starts, far = len(found.ends), found.far
    problems = np.unique(found.surface.problem_of)
    rankings = [ranking for n, ranking in enumerate(found.candidates.rankings()) if n in problems]
    near = np.array([ranking.agreeing[:starts] for ranking in rankings])
    agree = (near.sum(axis=1) >= max(2, starts / 2)) & (2 * near[:, far].sum(axis=1) > far.sum() - (not far.any()))
    worst, margin = near[np.lexsort([near.sum(axis=1), agree])[0]], max(ranking.margin for ranking in rankings)
    count = f"{worst.sum()} of {starts} end within {AGREEMENT + margin:.1f} log likelihood units of the best"
    if far.any():
        count += f", including {worst[far].sum()} of the {far.sum()} from all over the ranges"
    count = f"in the worst unit, {count}" if len(rankings) > 1 else count
    verdict.agree = verdict.peak and bool(agree.all())
    if starts == 1:
        verdict.agreement = "With one start there is no telling whether this is the highest maximum."
    elif not agree.all():
        advice = "more starts, iterations or particles" if found.surface.noisy else "more starts"
        verdict.agreement = (
            f"The starts do not agree{_where(found.surface, problems[~agree])}: {count}. There may be a higher peak, "
            f"so fit again from this estimate, or with {advice}."
        )
    elif not verdict.peak:
        verdict.agreement = f"{count[0].upper()}{count[1:]}, but that is not agreement on a maximum."
    elif margin > AGREEMENT:
        verdict.agreement = (
            f"The starts agree as far as Monte Carlo error can tell: {count}. More particles would tell more."
        )
    else:
        verdict.agreement = f"The starts agree: {count}."


def _judge_slices(verdict: Verdict, found: Maximum) -> None:
    slices = found.slices
    if flat := [part for part in slices if is_flat(part)]:
        within = min(max(part.threshold for part in flat), _CLEAR)
        verdict.warnings.append(
            f"the likelihood is flat in {listing(part.unknown.name for part in flat)}: values far from the estimate "
            f"are within {within:.2g} log likelihood units of it, so the estimate is "
            "arbitrary. Start elsewhere, or fix what the data say nothing about"
        )
    verdict.warnings += blocking_faults(found)
    if found.rising:
        verdict.peak = False
        verdict.notes.append(
            f"The likelihood still rises with a change in {listing(found.rising)}. Fit again from this estimate."
        )
    open_ended = [part for part in slices if open_ends(part) and not is_flat(part)]
    if unclear := listing(part.unknown.name for part in open_ended if part.threshold > _CLEAR):
        verdict.notes.append(f"Monte Carlo error hides whether the likelihood is flat in {unclear}.")
    for end in ("lower", "upper"):
        if names := listing(p.unknown.name for p in open_ended if open_ends(p) == [end] and p.threshold <= _CLEAR):
            verdict.notes.append(f"The likelihood is about as high at the {end} end of the range of {names}.")


def blocking_faults(found: Maximum) -> list[str]:
    """A search takes a fault for a likelihood of zero, which matters where it comes before the likelihood falls."""
    blocked = [(part.unknown.name, side.fault) for part in found.slices for side in part.sides if side.fault]
    if not blocked or not (fault := found.surface.fault(*blocked[0][1])):
        return []
    return [
        f"a fault may have stopped the search short of the maximum in {listing(dict(blocked))}, since close to the "
        f"estimate {fault}"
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


def _judge_ends(verdict: Verdict, found: Maximum) -> None:
    """Slices cannot see a ridge that runs across them, but the starts end at different places on it."""
    ranking, surface, slices = found.candidates.totals(len(found.ends)), found.surface, found.slices
    widths = np.array([np.inf if open_ends(part) else part.width for part in slices])

    def apart(height: float, distance: float, fewest: int = 1) -> str:
        ends = np.array([end["trace"][-1] for end in found.ends])[ranking.within(height)]
        ranges = np.ptp(surface.scale.to_search_inside(ends), axis=0) if len(ends) else 0 * widths
        if len(differing := np.flatnonzero(ranges > distance * widths)) < fewest:
            return ""
        return listing(f"{surface.names[i]} ({ends[:, i].min():.6g} to {ends[:, i].max():.6g})" for i in differing)

    if not surface.noisy and (names := apart(_SAME_HEIGHT, 2) or apart(_TIE, 0.5, fewest=2)):
        verdict.warnings.append(
            f"starts end with the same likelihood at different values of {names}: it is flat along a ridge, or has "
            "several equal peaks, so the estimate is arbitrary. Fix one of them, or narrow its range"
        )
    elif names := apart(AGREEMENT + ranking.margin, 3):
        verdict.notes.append(f"Starts that fit about as well differ in {names}: a ridge, or several peaks.")
