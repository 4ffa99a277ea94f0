"""Where the searches start: at the given values, near them, and all over the ranges and priors."""

from dataclasses import replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.fit.nelder_mead import nelder_mead
from compartc.infer.fit.objective import Climb, Objective
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.job import Job
from compartc.infer.jobs.logliks import logliks_at
from compartc.infer.jobs.pieces import Piece, Result, Worker
from compartc.infer.likelihood.prior import JointPrior
from compartc.infer.likelihood.surface import Surface, is_possible
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Scale
from compartc.ir.methods import METHODS
from compartc.run.arguments.numbers import stream

_SCATTER = 0.5  # of the near starts, in lengths
_FACTOR, _NOISY_FACTOR, _GILLESPIE_FACTOR = 1000, 100, 10  # on each side of a value whose range has no end
_SPREADS = 3  # the same, where it has no bounds at all
_DELAY_FACTOR, _MOST_STEPS = 4, 2000
_DRAWS, _FEW_UNKNOWNS = 256, 4
_MATCHING_REACH = 5  # in spreads
_MOST_MATCHED = 20  # unknowns; the simplex is of no use with more


def from_afar(search: Search) -> np.ndarray:
    """By start, whether it is drawn from all over. Every second one is, unless the user gave them."""
    return (np.arange(search.count) % 2 == 1) & isinstance(search.starts, int)


def choose_starts(job: Job, surface: Surface, search: Search) -> Floats:
    """Most places in a wide range are hopeless, so a start from afar is the best of many draws."""
    if not isinstance(search.starts, int):
        return search.starts
    first, far = search.first_start(surface), np.flatnonzero(from_afar(search))
    scatter = np.random.default_rng(stream(job.seed, "near")).normal(0, _SCATTER, (search.count, len(first)))
    scatter[0] = 0
    starts = first + scatter * (search.lengths if surface.noisy else search.spreads)
    particles = search.particles_at(0)
    count = _DRAWS if len(first) <= _FEW_UNKNOWNS else _DRAWS // 4  # with many, no number of draws comes near a peak
    if surface.noisy:  # they cost a tenth of a search
        count = int(np.clip(search.iterations * search.particles // (10 * particles), 8, count))
    # A draw can make the equations so stiff that solving them takes minutes, whereas Euler steps have a fixed cost.
    screen = _skeleton(surface) if surface.task.plan.settings.method.name == "ode" else surface
    for n in far.tolist():
        x = _draw(surface, search, first, count, np.random.default_rng(stream(job.seed, "far", n)))
        logliks = surface.by_problem(logliks_at(job, f"draws-{n}", screen, x, particles)["logliks"])
        starts[n] = x[logliks.argmax(axis=0)[surface.problem_of], np.arange(len(first))]
    return starts


def _draw(surface: Surface, search: Search, first: Floats, count: int, generator: np.random.Generator) -> Floats:
    scale, plan = surface.scale, surface.task.plan
    is_slow = plan.settings.method.name == "gillespie"  # its time grows with the rates
    reach = np.log(_GILLESPIE_FACTOR if is_slow else _NOISY_FACTOR if surface.noisy else _FACTOR)
    x = first + generator.uniform(-1, 1, (count, len(first))) * np.where(
        scale.is_natural, _SPREADS * search.spreads, reach
    )
    with np.errstate(all="ignore"):
        shares, is_wide = generator.random(x.shape), (scale.low > 0) & (scale.high > 100 * scale.low)
        even = np.where(
            is_wide, scale.low * (scale.high / scale.low) ** shares, scale.low + shares * (scale.high - scale.low)
        )
    # A value such as 1e-5 in [0, 1] says that even draws are far too large, so then only some of them are even.
    is_even = np.isfinite(even) & (is_wide | (np.abs(first) < 4) | (generator.random((count, 1)) < 0.5))
    x = np.where(is_even, scale.to_search(even), x)
    model = plan.program.model
    if known := [n for n, unknown in enumerate(surface.unknowns) if unknown.parameter in model.priors]:
        unknowns = [surface.unknowns[n] for n in known]
        drawn = Scale.of(unknowns).to_search(
            JointPrior(model, model.priors, unknowns, plan.sets).draw(count // 2, generator)
        )
        x[: count // 2, known] = np.where(np.isfinite(drawn), drawn, x[: count // 2, known])
    if is_slow:
        x = np.where(scale.is_natural, x, np.clip(x, first - reach, first + reach))
    # A run takes at least as many steps as its shortest fixed delay goes into it.
    delays = model.names_used(*(owner.delay for owner in model.fixed_delays if owner.delay))
    values, least = scale.to_natural(x), scale.to_natural(first) / _DELAY_FACTOR
    is_short = np.array([unknown.parameter in delays for unknown in surface.unknowns]) & (values < least)
    return (
        np.where(is_short, scale.to_search_inside(generator.uniform(1, _DELAY_FACTOR, x.shape) * least), x)
        if is_short.any()
        else x
    )


def matched(job: Job, surface: Surface, search: Search, starts: Floats) -> Floats:
    """Where data are precise and a start is poor, a filter collapses to one particle and iterated filtering can run
    away from the maximum. The deterministic model's optimum is a far better place for a start from afar to begin."""
    if (len(surface.unknowns) > _MOST_MATCHED and surface.units > 1) or surface.task.plan.program.model.randoms:
        return starts
    skeleton, far = _skeleton(surface), np.flatnonzero(from_afar(search))
    moved, one = starts.copy(), search.for_one_start
    for n, done in zip(far, job.run([Piece(f"match-{n}", _match, skeleton, one, starts[n]) for n in far]), strict=True):
        moved[n] = done["x"]
    return moved


def _skeleton(surface: Surface) -> Surface:
    plan = surface.task.plan
    dt = (
        plan.settings.dt
        if plan.settings.method.euler
        else max(plan.settings.dt, (plan.times[-1] - plan.start) / _MOST_STEPS)
    )
    settings = replace(plan.settings, method=METHODS["euler_ode"], dt=float(dt))
    units = plan.units if plan.program.model.randoms else None  # it still needs a filter
    return Surface(Task(replace(plan, settings=settings, units=units), surface.task.data), surface.unknowns)


def _match(worker: Worker, skeleton: Surface, search: Search, start: Floats) -> Result:
    climb = Climb(objective := Objective(skeleton), start)
    nelder_mead(objective, search, climb, tolerance=0.05, iterations=50)
    reach = _MATCHING_REACH * search.spreads  # an optimum at the end of a range would hold the search there
    return {"x": np.clip(climb.points[-1], start - reach, start + reach) if is_possible(climb.logliks[-1]) else start}
