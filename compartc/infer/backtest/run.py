"""Shares out a backtest's fits and forecasts, and says where they went wrong."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from compartc.common.arrays import join
from compartc.common.cache import fingerprint
from compartc.common.errors import CompartcError, collecting_warnings, listing, warn
from compartc.common.memory import check_memory
from compartc.infer.backtest.design import Design
from compartc.infer.backtest.forecasts import forecast_parts, side_by_side
from compartc.infer.backtest.result import Backtest, Forecasts
from compartc.infer.fit.fit import Fit, fit_within
from compartc.infer.fit.settings import Search
from compartc.infer.jobs.job import Job, open_job
from compartc.infer.jobs.pieces import Piece, Result
from compartc.infer.likelihood.diagnostics import warn_of_filters
from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.data import columns_of
from compartc.run.arguments.numbers import stream
from compartc.run.arguments.options import Options
from compartc.run.driver.faults import warn_of_cutbacks
from compartc.scores.naive import naive_draws
from compartc.scores.rules import LEVELS, crps


def run_backtest(surface: Surface, design: Design, searches: list[Search], options: Options) -> Backtest:
    """With a search for each origin, or with none."""
    task = surface.task
    task.data.refuse_replicates("a backtest")
    check_memory(
        4 * len(LEVELS) * len(design.rows) * task.data.values.shape[1],
        "the forecasts",
        "use fewer origins or times ahead",
    )
    check_memory(task.part(0).plan.particle_rows * design.nsim, "the runs of a forecast", "use fewer")
    settings: dict[str, Any] = {
        "job": "backtest",
        "origins": fingerprint(design.origins),
        "ahead": fingerprint(design.ahead),
    }
    settings |= {"nsim": design.nsim, "particles": design.particles, "estimate": bool(searches)}
    particles = max([design.particles, *(search.evaluation_particles for search in searches)])
    with open_job("forecasting", surface, particles, options, settings) as job:
        fits, parts = (
            _refit_and_forecast(job, surface, design, searches, options)
            if searches
            else ([], [_forecast(job, "forecast", task, design)])
        )
        seed = job.seed
    quantiles = np.concatenate([part["quantiles"] for part in parts], axis=1)
    forecasts = Forecasts(quantiles, np.concatenate([part["crps"] for part in parts]))
    return Backtest(task, design, forecasts, _baseline(task, design, seed), fits, seed)


def _refit_and_forecast(
    job: Job, surface: Surface, design: Design, searches: list[Search], options: Options
) -> tuple[list[Fit], list[Result]]:
    """Every fit begins from the same values, so that none depends on which other origins were asked for."""
    task, show = surface.task, surface.task.plan.program.model.time.clock.show

    def at_origin(own: Job, number: int) -> tuple[Fit, Result, list[str]]:
        window, search = design.windows[number], searches[number]
        known, limits = Surface(task.first(window.known), surface.unknowns), {k: [v] for k, v in search.limits.items()}
        fitting = replace(own.unsaved().between(0, 0.95), seed=stream(job.seed, "fit", window.known), limits=limits)
        try:
            with collecting_warnings() as messages:
                if options.checkpoint is not None:
                    folder = Path(options.checkpoint, f"fit-{number}")
                    settings = {"job": "fit"} | search.identity(known)
                    fitting = fitting.with_checkpoint(folder, known.task, settings, fitting.seed)
                fit = fit_within(fitting, known, search)
                fitted, alone = task.at(fit._task.plan.sets), replace(design, windows=[window])
                name = f"forecast-{number}-{fitted.identity()['parameters'][:16]}"
                return fit, _forecast(own.between(0.95, 1), name, fitted, alone), messages
        except CompartcError as error:
            raise type(error)(f"at the origin {show(window.origin)}, {error}") from None

    results, doubts = job.each(at_origin, range(len(searches))), dict[str, list[str]]()
    for window, (_, _, messages) in zip(design.windows, results, strict=True):
        for message in dict.fromkeys(messages):
            doubts.setdefault(message, []).append(show(window.origin))
    for message, origins in doubts.items():
        warn(f"at the origin{'s' * (len(origins) > 1)} {listing(origins, 4)}, {message}")
    return [fit for fit, _, _ in results], [part for _, part, _ in results]


def _forecast(job: Job, name: str, task: Task, design: Design) -> Result:
    pieces = [
        Piece(name + ending, forecast_parts, task, parts, design, job.seed) for ending, parts in task.groups.items()
    ]
    result, program = side_by_side(job.run(pieces)), task.plan.program
    columns = [
        columns_of(program, observation).start + part.offsets(observation)
        for part in map(task.part, range(task.part_count))
        for observation in program.model.observations
    ]
    result |= {key: result[key][..., np.argsort(join(columns))] for key in ("quantiles", "crps")}
    warn_of_cutbacks(task.plan, int(result["cutbacks"].sum()))
    known = task.first(design.windows[-1].known)
    warn_of_filters(known, result["unit_loglik"][None], result["unit_ess"][None], design.particles)
    return result


def _baseline(task: Task, design: Design, seed: int) -> Forecasts:
    observations, values = task.plan.program.model.observations, task.data.values
    floors = np.repeat(
        [-np.inf if o.draw.distribution.signed else 0 for o in observations], [o.domain.size for o in observations]
    )
    times, censoring = task.data.times, task.data.censoring
    known = np.where(task.data.censored, censoring.bounds, values) if censoring else values
    quantiles, scores = [], []
    for window in design.windows:
        generator = np.random.default_rng(stream(seed, "baseline", window.known))
        past, ahead = times[: window.known], times[window.rows]
        draws = np.stack([naive_draws(past, y, ahead, design.nsim, generator) for y in known[: window.known].T], axis=2)
        draws = np.maximum(draws, floors)
        quantiles.append(np.quantile(draws, LEVELS, axis=0))
        scores.append(crps(draws, values[window.rows]))
    return Forecasts(np.concatenate(quantiles, axis=1), np.concatenate(scores))
