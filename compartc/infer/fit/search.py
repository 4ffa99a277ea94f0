"""The one search for a maximum: scale, search, refine and rank. A joint fit is the case of one unit."""

from dataclasses import replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.candidates import Candidates
from compartc.infer.fit.if2 import iterate_filters
from compartc.infer.fit.maximum import Maximum
from compartc.infer.fit.optimiser import optimise
from compartc.infer.fit.refinement import refine
from compartc.infer.fit.settings import Search
from compartc.infer.fit.slices import Slice, rescaled, take_slices
from compartc.infer.fit.starts import choose_starts, from_afar, matched
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.logliks import filters_at, logliks_at
from compartc.infer.jobs.migration import OldSearch
from compartc.infer.jobs.pieces import Result
from compartc.infer.likelihood.surface import Surface

_FURTHER_ROUNDS = 2
_CLEAR_GAIN = 0.01


def scaled(job: Job, surface: Surface, search: Search) -> Search:
    """With the lengths that the likelihood shows at the first start."""
    if not surface.unknowns:
        return search
    # As the job first was, so that it retraces its steps.
    begun = replace(search, iterations=job.limits["iterations"][0])
    begun = replace(begun, starts=job.limits["starts"][0]) if isinstance(search.starts, int) else begun
    return rescaled(search, surface, take_slices(job.within("scale"), surface, begun, search.first_start(surface)))


def maximise(job: Job, surface: Surface, search: Search) -> Maximum:
    """`search` is scaled. The result is kept whole, since another kind of processor cannot retrace the steps."""
    kept = job.kept("maximum", (surface, job.limits, job.seed), lambda _: _maximise(job, surface, search).arrays())
    return Maximum.of(surface, search, kept)


def _maximise(job: Job, surface: Surface, search: Search) -> Maximum:
    """A job whose iterations were raised goes on from where the fewer had left it."""
    stages, found, old = job.limits["iterations"], None, job.earlier.search(surface) if job.earlier else None
    if old and old.finals and (len(old.ends) == search.count or not surface.unknowns):
        found, stages = _recalled(job, surface, search, old), stages[1:]
    elif not surface.unknowns:
        found = Maximum(surface, surface.values, [], Candidates(surface, search), from_afar(search), [])
    for iterations in stages if surface.unknowns else ():
        own = (job.within(f"with-{iterations}") if found else job).between(0, 0.95)
        search = replace(search, iterations=iterations)
        if found:
            starts = surface.scale.to_search_inside(np.array([end["trace"][-1] for end in found.ends]))
            starts[found.candidates.totals(len(starts)).order[0]] = surface.scale.to_search_inside(found.estimate)
        else:
            starts = choose_starts(own.between(0, 0.03), surface, search)
            starts[0] = surface.scale.to_search_inside(old.estimate) if old else starts[0]
        found = _search(own, surface, search, starts, found.far if found else from_afar(search), not found)
    assert found
    if len(found.finals) < (search.replicates if surface.noisy else 1):
        # The filters that chose the estimate flatter it, so the likelihood to report comes from new ones.
        given = (found.estimate, search.evaluation_particles, search.replicates)
        found.finals = filters_at(job.between(0.95, 1), "final", surface, *given)
    return found


def _search(job: Job, surface: Surface, search: Search, starts: Floats, far: np.ndarray, is_first: bool) -> Maximum:
    candidates, count = Candidates(surface, search), len(starts)
    if surface.noisy:
        moved = matched(job.between(0.03, 0.05), surface, search, starts) if is_first else starts
        ends, search = iterate_filters(job.between(0.05, 0.6), surface, search, moved)
        # The best beginning is a candidate too, so that a fit never ends below its starts.
        begun = np.unique(np.vstack([starts, moved]), axis=0)
        if len(begun) > 1:
            logliks = logliks_at(job.between(0.6, 0.6), "beginnings", surface, begun, search.particles)["logliks"]
            begun = begun[surface.by_problem(logliks).argmax(axis=0)[surface.problem_of], np.arange(starts.shape[1])]
        others = [begun.ravel()]
    else:
        ends, others = optimise(job.between(0.03, 0.6), surface, search, starts), []
    candidates.add(job.between(0.6, 0.7), "ranking", [end["trace"][-1] for end in ends] + others)
    unrefined, leader = len(candidates.points), candidates.totals(count).order[0]
    astray = np.array([r.agreeing.any() and not r.agreeing[:count].any() for r in candidates.rankings()])
    slices, rising = _refine(job.between(0.7, 1), candidates, search, ends[leader])
    x, leaders = candidates.best(), candidates.leaders()
    if surface.problems == 1 and leaders[0] >= count:  # the best start went on to the estimate
        ends[leader] = ends[leader] | {
            "trace": np.vstack([ends[leader]["trace"], x]),
            "trace_loglik": np.append(ends[leader]["trace_loglik"], candidates.rankings()[0].logliks.max()),
        }
        candidates.ratings[leader] = candidates.ratings[leaders[0]]
    ends = [end | {"trace": surface.scale.to_natural(end["trace"])} for end in ends]
    rest = (slices, rising, int((leaders >= unrefined).sum()), np.flatnonzero(astray))
    return Maximum(surface, surface.scale.to_natural(x), ends, candidates, far, *rest)


def _refine(job: Job, candidates: Candidates, search: Search, leader: Result) -> tuple[list[Slice], list[str]]:
    """Goes on from the best candidate, and again from wherever a slice through the result is higher. Gives the last
    slices, and the unknowns along which they still rise."""
    surface, is_open = candidates.surface, np.ones(candidates.surface.problems, bool)
    for further in range(_FURTHER_ROUNDS + 1):
        own = job.within(f"refine-{further}").between(*((1, 1) if further else (0, 0.9)))
        if surface.noisy:
            x = refine(own, surface, search, candidates.best(), is_open)
            if (x != candidates.best()).any():
                candidates.add(own.between(1, 1), "ranking", [x], is_open)
            candidates.settle(own.between(1, 1), "settling")
        elif further:
            (done,) = optimise(own, surface, search, candidates.best()[None])
            candidates.add(own, "ranking", [done["trace"][-1]])
            leader["unfinished"] = done["unfinished"]
        own, x, leaders = own.between(1, 1), candidates.best(), candidates.leaders()
        slices = take_slices(own, surface, search, x)
        steepest = {
            int(surface.problem_of[n]): n
            for n in sorted(range(len(x)), key=lambda n: slices[n].highest[0])
            if slices[n].rises
        }
        if not steepest:
            break
        # Among many rough filters some rise by chance, so large ones have the last word.
        higher, is_open = x.copy(), np.isin(np.arange(surface.problems), list(steepest))
        higher[list(steepest.values())] += [slices[n].highest[1] for n in steepest.values()]
        candidates.add(own, "higher", [higher], is_open)
        is_open &= [
            ranking.logliks[-1] > ranking.logliks[n] + ranking.margin + _CLEAR_GAIN or ranking.logliks[n] == -np.inf
            for ranking, n in zip(candidates.rankings(), leaders, strict=True)
        ]
        candidates.ratings[-1][:, ~is_open | (further == _FURTHER_ROUNDS)] = np.nan
        if further == _FURTHER_ROUNDS or not is_open.any():
            return slices, [surface.names[n] for problem, n in steepest.items() if is_open[problem]]
        search = rescaled(search, surface, slices)
    return slices, []


def _recalled(job: Job, surface: Surface, search: Search, old: OldSearch) -> Maximum:
    candidates, x = Candidates(surface, search), surface.scale.to_search_inside(old.estimate)
    candidates.ratings = [surface.by_problem(end["rating"]) for end in old.ends]
    slices = take_slices(job.unsaved().within("check"), surface, search, x) if surface.unknowns else []
    rising, far = [part.unknown.name for part in slices if part.rises], np.zeros(len(old.ends), bool)
    return Maximum(surface, old.estimate, old.ends, candidates, far, slices, rising, finals=old.finals)
