"""The particle filter as users call it."""

from __future__ import annotations

from compartc.common.memory import check_memory
from compartc.common.threads import working
from compartc.infer.forecast.filter_result import FilterResult
from compartc.infer.forecast.filters import run_filters
from compartc.infer.forecast.smoothing import smooth
from compartc.infer.jobs.job import open_job
from compartc.infer.likelihood.diagnostics import warn_of_filters
from compartc.infer.likelihood.surface import Surface
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.numbers import whole
from compartc.run.arguments.options import Options
from compartc.run.driver.faults import warn_of_cutbacks
from compartc.run.driver.filter import MOST_PARTICLES

MOST_REPLICATES = 100_000


def run_pfilter(task: Task, particles: int, replicates: int, bands: bool, paths: int, options: Options) -> FilterResult:
    paths = whole("paths", paths, least=0, most=10**7)
    particles = whole("particles", particles, most=MOST_PARTICLES)
    replicates = whole("replicates", replicates, most=MOST_REPLICATES)
    surface, settings = Surface(task, []), {"job": "pfilter", "particles": particles, "bands": bool(bands)}
    check_memory(paths * len(task.data.times) * task.plan.program.layout.path_rows, "the paths", "ask for fewer")
    with open_job("filtering", surface, particles, options, settings, replicates=replicates) as job:
        distinct = replicates if surface.noisy else 1
        results = run_filters(job, task, particles, distinct, bool(bands))
    result = FilterResult(task, results * (replicates // distinct), particles if surface.noisy else 1, job.seed)
    warn_of_cutbacks(task.plan, sum(int(done["cutbacks"]) for done in results))
    warn_of_filters(task, result._by_unit("terms"), result._by_unit("ess"), result.particles)
    if paths:
        with working("drawing paths", options.progress):
            result._paths = smooth(task, particles, paths, job.seed, options.threads)
    return result
