"""Replicated particle filters, and what they say together."""

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.axes import entry_names
from compartc.common.errors import ModelDataError, SimulationError, listing, warn
from compartc.infer.by_unit.filtering import SeparateFilters
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Worker
from compartc.infer.likelihood.task import Task
from compartc.run.driver.filter import Filter, score_trajectory

KEPT_PARTICLES = 20_000  # of each replicate, to forecast from
IMPOSSIBLE = -1e12  # stands in for the log likelihood of one time, so that a search can count those it cannot explain
_LEAST_ESS, _MANY_TIMES = 2, 20


def log_mean_exp(logliks: Floats) -> tuple[float, float]:
    """The log of the mean likelihood, and its standard error by the jackknife. One value gives none: NaN."""
    count, top = len(logliks), float(logliks.max())
    if top == -np.inf or count == 1:
        return top, float("nan")
    before = np.logaddexp.accumulate(np.append(-np.inf, logliks[:-1]))
    after = np.logaddexp.accumulate(np.append(-np.inf, logliks[:0:-1]))[::-1]
    without = np.logaddexp(before, after)
    error = float(np.sqrt(count - 1) * without.std()) if np.isfinite(without).all() else float("inf")
    return top + float(np.log(np.exp(logliks - top).mean())), error


def filter_once(worker: Worker, task: Task, particles: int, seed: int, bands: bool) -> Result:
    if task.stochastic:
        running = Filter(task.plan, task.data, particles, worker.threads)
        worker.fraction = running.fraction_done
        done = running.run(seed, means=True, bands=bands)
    else:
        done = score_trajectory(task.plan, task.data, bands=bands)
    assert done.means is not None and done.population is not None
    count = done.population.shape[1]
    kept = (
        done.population
        if count <= KEPT_PARTICLES
        else done.population[:, np.arange(KEPT_PARTICLES) * count // KEPT_PARTICLES]
    )
    result = {"cond_loglik": done.cond_loglik, "ess": done.ess, "means": done.means, "population": kept}
    if task.plan.units:
        result |= {"unit_loglik": done.unit_loglik, "unit_ess": done.unit_ess}
    return (
        result
        | {"cutbacks": np.array(done.cutbacks)}
        | {f"bands {name}": values for name, values in done.bands.items()}
    )


def evaluate(worker: Worker, task: Task, particles: int, seeds: list[int]) -> Result:
    """Fresh filters within a search. A fault costs a particle its weight, or a trajectory its likelihood, so that it
    does not end a whole fit or profile; the first one is kept in words."""
    try:
        if task.stochastic:
            running: Filter | SeparateFilters = (
                SeparateFilters(task, particles, worker.threads)
                if task.is_separate
                else Filter(task.plan, task.data, particles, worker.threads)
            )
            passes = [running.run(seed, forgiving=True) for seed in seeds]
        else:
            passes = [score_trajectory(task.plan, task.data)]
    except (SimulationError, ModelDataError) as error:
        if task.stochastic and isinstance(error, SimulationError):  # a lack of memory, which is no particle's fault
            raise
        return {"cond_loglik": np.full((1, len(task.data.times)), -np.inf), "fault": np.array(str(error))}
    result = {
        "cond_loglik": np.array([done.cond_loglik for done in passes]),
        "ess": np.array([done.ess for done in passes]),
        "cutbacks": np.array(sum(done.cutbacks for done in passes)),
    }
    if task.plan.units and task.stochastic:
        terms, sizes = np.array([done.unit_loglik for done in passes]), np.array([done.unit_ess for done in passes])
        result |= {"unit_logliks": terms.sum(axis=1), "unit_terms": np.maximum(terms, IMPOSSIBLE).sum(axis=1)}
        result["ess"] = sizes[:, :, (sizes < _LEAST_ESS).sum(axis=(0, 1)).argmax()]  # of the unit nearest to collapse
    if faulty := [seed for seed, done in zip(seeds, passes, strict=False) if done.forgiven]:
        try:
            running.run(faulty[0])
        except SimulationError as error:
            result["fault"] = np.array(str(error))
    return result


def fault_of(result: Result) -> str:
    """The first fault that `evaluate` met, or nothing."""
    if "fault" not in result and result.get("forgiven"):  # a checkpoint of release 0.1.0 has only their number
        return "pfilter with these parameters shows it"
    return str(result.get("fault", ""))


def summarise(task: Task, cond_loglik: Floats) -> tuple[float, float]:
    """From (replicates, times) to the log likelihood and its standard error, which is 0 where it is exact."""
    loglik, error = log_mean_exp(cond_loglik.sum(axis=1))
    return loglik, error if task.stochastic else 0.0


def average_by_unit(logliks: Floats) -> tuple[Floats, float]:
    """From (replicates, units) to each unit's log likelihood, and the standard error of their sum."""
    means, errors = np.array([log_mean_exp(unit) for unit in logliks.T]).T
    return means, float(np.sqrt((errors**2).sum()))


def summarise_evaluations(task: Task, results: list[Result]) -> tuple[float, float]:
    if all("unit_logliks" in result for result in results):
        means, error = average_by_unit(np.vstack([result["unit_logliks"] for result in results]))
        return float(means.sum()), error
    return summarise(task, np.vstack([result["cond_loglik"] for result in results]))


def warn_of_impossible_data(task: Task, cond_loglik: Floats) -> None:
    failed = np.isneginf(cond_loglik)
    if not failed.any():
        return
    model, times = task.plan.program.model, np.flatnonzero(failed.any(axis=0))
    names = [name for o in model.observations for name in entry_names(o.name, o.domain.axes)]
    data, row = task.data, int(times[0])
    values = [
        f"{names[i]} {data.censoring.text(row, i)}"
        if data.censoring and data.censoring.signs[row, i]
        else f"{names[i]} = {data.values[row, i]:.10g}"
        for i in np.flatnonzero(data.scored(task.plan.program)[row]).tolist()
    ]
    more = f", nor at {len(times) - 1} later times" if len(times) > 1 else ""
    which = f" in {failed.any(axis=1).sum()} of {len(failed)} replicates" if len(failed) > 1 else ""
    subject, advice = (
        ("no particle can", "more particles, other") if task.stochastic else ("the trajectory cannot", "other")
    )
    warn(
        f"{subject} explain the data at time {model.time.clock.show(task.data.times[times[0]])} "
        f"({listing(values)}){more}, "
        f"so the log likelihood is minus infinity{which}. Try {advice} parameters, or a floor on the observation."
    )


def collapsed_times(task: Task, ess: Floats, particles: int) -> Ints:
    """The times at which one particle took nearly all the weight in a typical replicate, if they are so many that
    the likelihood cannot be trusted. A few such times are usual at a first guess, and in long data."""
    observed = int(task.data.scored(task.plan.program).any(axis=1).sum())
    return lone_times(ess, observed, particles if task.stochastic else 1)


def lone_times(ess: Floats, observed: int, particles: int) -> Ints:
    lone = (ess > 0) & (ess < _LEAST_ESS) & (particles > 1)
    typical = np.argsort(lone.sum(axis=1), kind="stable")[(len(ess) - 1) // 2]
    times = np.flatnonzero(lone[typical])
    many = len(times) >= min(observed / 4, _MANY_TIMES)
    # One or two times in short data may be chance, unless the second particle is nowhere near the first.
    return times if many and (len(times) > 2 or (ess[typical, times] < 1.01).any()) else times[:0]


def warn_of_collapse(task: Task, ess: Floats, particles: int, where: str = "") -> None:
    if len(times := collapsed_times(task, ess, particles)):
        at_once = int(task.data.scored(task.plan.program).sum(axis=1).max())
        advice = (
            f"Each time has up to {at_once} values for one particle to match, and the particles needed grow "
            "exponentially with that number; filter by unit with by=, or try"
            if at_once > 4 and not task.plan.units
            else "Try"
        )
        warn(
            f"the filter collapsed{where}{' in at least one unit' * bool(task.plan.units)}: fewer than {_LEAST_ESS} of "
            f"its {particles:,} particles carried the weight "
            f"at {len(times)} of {len(task.data.times)} times, first at "
            f"{task.plan.program.model.time.clock.show(task.data.times[times[0]])}, so the log likelihood may be far "
            f"too low and its standard error too small. {advice} more particles, other parameters, or more noise in "
            "the observations."
        )
