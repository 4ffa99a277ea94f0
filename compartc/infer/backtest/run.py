"""Shares out a backtest's fits and forecasts, and says where they went wrong."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from compartc.common.arrays import join
from compartc.common.errors import CompartcError, collecting_warnings, listing, warn
from compartc.infer.backtest.design import Design
from compartc.infer.backtest.forecasts import forecast_labels, forecast_together, side_by_side
from compartc.infer.backtest.result import Backtest, Forecasts
from compartc.infer.by_unit.diagnostics import warn_of_units
from compartc.infer.by_unit.filtering import label_ranges
from compartc.infer.fit.fit import Fit
from compartc.infer.jobs.checkpoints import Result
from compartc.infer.jobs.pool import Piece, WorkerPool
from compartc.infer.likelihood.filters import warn_of_collapse, warn_of_impossible_data
from compartc.infer.likelihood.task import Task, fingerprint, open_pool
from compartc.run.arguments.numbers import stream
from compartc.run.arguments.options import Options
from compartc.run.driver.faults import warn_of_cutbacks
from compartc.run.memory import check_memory
from compartc.scores.naive import naive_draws
from compartc.scores.rules import LEVELS, crps

Refit = Callable[[Task, Options], Fit]


def run_backtest(task: Task, design: Design, refit: Refit | None, options: Options) -> Backtest:
    cells = len(design.rows) * task.data.values.shape[1]
    check_memory(4 * len(LEVELS) * cells, "the forecasts", "use fewer origins or times ahead")
    settings = {"job": "backtest", "origins": fingerprint(design.origins), "ahead": fingerprint(design.ahead)}
    with open_pool(
        task, options, settings | {"nsim": design.nsim, "particles": design.particles, "estimate": bool(refit)}
    ) as (pool, seed):
        fits: list[Fit] = []
        if refit:
            fits, parts = _refit_and_forecast(pool, task, design, refit, seed, options)
        else:
            parts = [_forecast(pool, "forecast", task, design, seed)]
    quantiles = np.concatenate([part["quantiles"] for part in parts], axis=1)
    forecasts = Forecasts(quantiles, np.concatenate([part["crps"] for part in parts]))
    return Backtest(task, design, forecasts, _baseline(task, design, seed), fits, seed)


def _refit_and_forecast(
    pool: WorkerPool, task: Task, design: Design, refit: Refit, seed: int, options: Options
) -> tuple[list[Fit], list[Result]]:
    """Every fit begins from the same values, so that none depends on which other origins were asked for."""
    show, fits, parts = task.plan.program.model.time.clock.show, [], []
    doubts: dict[str, list[str]] = {}
    for number, window in enumerate(design.windows):
        folder = None if options.checkpoint is None else Path(options.checkpoint, f"fit-{number}")
        own = replace(options, seed=stream(seed, "fit", window.known), executor=pool.executor, checkpoint=folder)
        try:
            with collecting_warnings() as messages:
                fits.append(refit(task.first(window.known), own))
                fitted, alone = task.at(fits[-1]._task.plan.sets), replace(design, windows=[window])
                key = f"forecast-{number}-{fitted.identity()['parameters'][:16]}"  # the fit may have been done again
                parts.append(_forecast(pool, key, fitted, alone, seed))
        except CompartcError as error:
            raise type(error)(f"at the origin {show(window.origin)}, {error}") from None
        for message in dict.fromkeys(messages):
            doubts.setdefault(message, []).append(show(window.origin))
    for message, origins in doubts.items():
        warn(f"at the origin{'s' * (len(origins) > 1)} {listing(origins, 4)}, {message}")
    return fits, parts


def _forecast(pool: WorkerPool, key: str, task: Task, design: Design, seed: int) -> Result:
    if task.is_separate:
        pieces = [
            Piece(f"{key}-unit-{labels.start}", forecast_labels, task, labels, design, seed)
            for labels in label_ranges(task)
        ]
        result, observations = side_by_side(pool.run("forecasting", pieces)), task.plan.program.model.observations
        order = np.argsort(join([task.separated.columns(observations, n) for n in range(task.plan.unit_count)]))
        result |= {name: result[name][..., order] for name in ("quantiles", "crps")}
    else:
        (result,) = pool.run("forecasting", [Piece(key, forecast_together, task, design, seed)])
    known, terms, ess = task.first(design.windows[-1].known), result["unit_loglik"][None], result["unit_ess"][None]
    warn_of_cutbacks(task.plan, int(result["cutbacks"].sum()))
    if task.plan.units and task.stochastic:
        warn_of_units(known, terms, ess, design.particles)
    else:
        warn_of_impossible_data(known, terms.sum(axis=2))
        warn_of_collapse(known, ess.min(axis=2), design.particles if task.stochastic else 1)
    return result


def _baseline(task: Task, design: Design, seed: int) -> Forecasts:
    observations, values = task.plan.program.model.observations, task.data.values
    floors = np.repeat(
        [-np.inf if o.draw.distribution.name == "normal" else 0 for o in observations],
        [o.domain.size for o in observations],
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
