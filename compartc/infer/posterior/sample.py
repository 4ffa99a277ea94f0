"""`sample` as users call it, and what it says when the draws cannot be trusted."""

from typing import TYPE_CHECKING

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, ModelDataError, SimulationError, listing, quote, warn
from compartc.common.memory import check_memory
from compartc.common.threads import one_thread_for_algebra
from compartc.infer.bayes.diagnostics import MOST_DRIFT, MOST_RHAT, MOST_UNREACHED
from compartc.infer.bayes.metropolis import FIRST_PARTICLES, Metropolis
from compartc.infer.bayes.rounds import Draws, Rounds
from compartc.infer.bayes.target import Target
from compartc.infer.hamiltonian.sampler import Hamiltonian
from compartc.infer.jobs.job import open_job
from compartc.infer.likelihood.random_values import given_random_values, with_random_draws
from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.units import for_estimating
from compartc.infer.posterior.arguments import Estimands
from compartc.infer.posterior.posterior import Posterior
from compartc.run.arguments.numbers import read_seed, stream, whole
from compartc.run.arguments.options import Options
from compartc.run.driver.filter import MOST_PARTICLES

if TYPE_CHECKING:
    import pandas


_FEW_UNKNOWNS = 20  # for which Metropolis-Hastings is quick, and the surer to find every mode


def _needs_gradients(surface: Surface) -> bool:
    model = surface.task.plan.program.model
    if surface.noisy or model.randoms:
        return not surface.noisy
    return len(surface.unknowns) > _FEW_UNKNOWNS and not ({u.parameter for u in surface.unknowns} & model.timing_names)


def run_sample(
    task: Task,
    estimands: Estimands,
    ess: int,
    particles: int | None,
    max_evaluations: int | None,
    options: Options,
) -> Posterior:
    if task.plan.program.model.randoms and not task.plan.settings.method.stochastic:
        surface = given_random_values(task, estimands.unknowns)
        for_estimating(surface.task, options.by, estimands.unknowns)  # which tells of a wrong `by`
    else:
        surface = Surface(for_estimating(task, options.by, estimands.unknowns), estimands.unknowns)
    task = surface.task
    if (units := task.plan.units) and not units.exact:
        raise DataError(
            f"sample cannot go by {units.axis}, since {quote(units.coupled_by)} couples the units, and a block filter "
            "would not give the exact posterior. Leave by out to filter jointly, keep coupled labels in one group, or "
            "use fit and profile"
        )
    ess = whole("ess", ess, most=10**7)
    chosen = FIRST_PARTICLES if particles is None else whole("particles", particles, most=MOST_PARTICLES)
    default = 100_000 + 200 * ess if surface.noisy else 2_000_000 + 1000 * ess
    limit = default if max_evaluations is None else whole("max_evaluations", max_evaluations)
    settings = {
        "job": "sample",
        "estimate": [unknown.name for unknown in estimands.unknowns],
        "priors": estimands.priors,
        "particles": particles and chosen,
    }
    _ = task.plan.history
    _proper_draws(estimands, 200, 0)
    with (
        open_job("sampling", surface, chosen, options, settings, ess=ess, max_evaluations=limit) as job,
        one_thread_for_algebra(),
    ):
        target = Target(surface, estimands.priors, chosen)
        # An old checkpoint has the rounds of the only sampler that there was.
        sampler: Rounds = (
            Hamiltonian(target, job, limit)
            if _needs_gradients(surface) and not job.earlier
            else Metropolis(target, job, limit, picks_particles=particles is None)
        )
        job.meter.fraction = lambda: sampler.done
        if not sampler.find_posterior(estimands.hint):
            cause = (
                f"At {sampler.faults:,} of them the model faults, as in: {_first_fault(sampler)}"
                if sampler.faults
                else (
                    "Try narrower priors, a floor on the observation, or values near which to look, in params with "
                    "estimate."
                )
            )
            raise SimulationError(
                f"the data are impossible at all {sampler.evaluations:,} draws from the prior. {cause}"
            )
        draws, sampler.ess = sampler.run_chains(), ess
    if sampler.faults:
        lost = "The particles that do get no weight" if surface.noisy else "Those get no weight"
        warn(
            f"the model faults at {sampler.faults:,} of the {sampler.evaluations:,} sets of values that were tried. "
            f"{lost}. One of them: {_first_fault(sampler)}"
        )
    if doubt := _doubt(sampler, draws):
        warn(doubt)
    return Posterior(sampler, draws, doubt)


def draw_from_prior(estimands: Estimands, count: int, seed: int | None) -> "pandas.DataFrame":
    import pandas

    count = whole("count", count, most=10**8)
    check_memory(4 * count * len(estimands.unknowns), "the draws", "ask for fewer")
    values = _proper_draws(estimands, count, read_seed(seed))
    return pandas.DataFrame(values, columns=[unknown.name for unknown in estimands.unknowns])


def _proper_draws(estimands: Estimands, count: int, seed: int) -> Floats:
    values = estimands.prior.draw(count, np.random.default_rng(stream(seed, "prior")))
    if (improper := np.isnan(values).any(axis=0)).any():
        prior = estimands.prior.priors[estimands.unknowns[int(improper.argmax())].parameter]
        hint = "give the parameters that it reads ranges within which it is proper"
        raise ModelDataError(
            f"the prior of {quote(prior.name)} is improper at some draws of the others\n{prior.span.show(hint)}"
        )
    return values


def _first_fault(sampler: Rounds) -> str:
    assert sampler.faulty
    surface, values = sampler.target.surface, sampler.faulty["faulty"]
    particles = int(sampler.faulty["faulty_particles"])
    if surface.task.plan.randoms_given:  # only a filter tells its faults, and it draws values of its own
        surface, particles = Surface(with_random_draws(surface.task), sampler.target.unknowns), 1000
    own = values[: len(surface.unknowns)]
    fault = surface.fault(own, particles, int(sampler.faulty["faulty_seed"][0]))
    named = zip(sampler.target.surface.names, own if fault else values, strict=False)
    where = listing(f"{name} = {value:.4g}" for name, value in named)
    return f"with {where}, {fault}" if fault else where


def _doubt(sampler: Rounds, draws: Draws) -> str:
    target, reason = sampler.target, sampler.obstacle(draws)
    if sampler.temperature == 1 and draws.share_of(sampler.ess) >= 1 and not reason:
        count = len(target.unknowns)
        if not (names := target.prior.beyond_numbers(draws.values[..., :count].reshape(-1, count))):
            return ""
        return (
            f"the draws cannot be trusted: part of the posterior of {listing(names)} lies closer to a bound than a "
            "number can, and is left out. Use a prior with less weight there, such as one with a larger shape."
        )
    return f"the sampler has not converged, so its draws cannot be trusted: {reason or _shortfall(sampler, draws)}."


def _shortfall(sampler: Rounds, draws: Draws) -> str:
    names = sampler.target.surface.names
    limit = f"the limit of {sampler.max_evaluations:,} evaluations"
    more_work = "raise max_evaluations, narrow the priors, or fix a parameter that the data say little about"
    if sampler.temperature < 1:
        reason = (
            f"it had not got from the prior to the posterior at {limit if sampler.is_spent else 'its last round'}. To "
            f"go on, {more_work}"
        )
    elif draws.rhats.max() > MOST_RHAT:
        worst = int(draws.rhats.argmax())
        reason = (
            f"at {limit} its independent runs still disagree on {names[worst]} (R-hat {draws.rhats[worst]:.3f}). The "
            f"posterior may have separate modes, which plot('pairs') would show; {more_work}"
        )
    elif draws.drift > MOST_DRIFT or draws.unreached > MOST_UNREACHED:
        reason = f"at {limit} its chains had not yet covered all of the posterior. To go on, {more_work}"
    else:
        worst = int(np.minimum(draws.sizes, 2.5 * draws.tail_sizes).argmin())
        reason = (
            f"at {limit} {names[worst]} has {draws.sizes[worst]:.0f} effective draws, and "
            f"{draws.tail_sizes[worst]:.0f} "
            f"in its tails, where {sampler.ess:,} were asked for. To go on, {more_work}"
        )
    return reason
