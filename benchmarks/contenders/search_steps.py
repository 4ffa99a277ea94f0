"""The private steps of an IF2 search, which release 0.1.0 kept under other names.

`searcher` gives a function from a seed to the model at the estimate, and `filters` the log likelihoods there.
"""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from contenders.protocol import Job


def _steps(job: Job) -> dict[str, float]:
    return {"Beta": job.search["step"], "rho": job.search["step"], "eta": job.search["initial_step"]}


if find_spec("compartc.infer.climbing"):
    from compartc.infer.climbing import iterate_filters
    from compartc.infer.pieces import Worker
    from compartc.infer.scales import read_unknowns, to_natural, with_values
    from compartc.infer.searches import plan_search, spread_starts

    from compartc.infer.likelihood import evaluate

    def searcher(model: Any, data: Any, job: Job) -> Callable[[int], Any]:
        task, steps = model._task("fit", data, job.params), _steps(job)
        unknowns = read_unknowns(task.plan.program.model, list(steps))
        search = plan_search(task, unknowns, job.size, job.search["iterations"], steps, job.search["cooling"], 1)
        start = spread_starts(task, search, 1, 0)[0]

        def run(seed: int) -> Any:
            _, trace = iterate_filters(Worker(job.threads), task, search, start, seed)
            return task.at(with_values(task.plan.sets, unknowns, to_natural(unknowns, trace[-1])))

        return run

    def filters(task: Any, job: Job, seeds: list[int]) -> Any:
        return evaluate(Worker(job.threads), task, job.size, seeds)["cond_loglik"].sum(axis=1)

else:
    from compartc.infer.fit.if2 import Swarms
    from compartc.infer.fit.settings import read_search
    from compartc.infer.jobs.job import open_job
    from compartc.infer.likelihood.surface import Surface
    from compartc.infer.likelihood.task import read_task
    from compartc.infer.likelihood.unknowns import read_unknowns
    from compartc.run.arguments.options import Options
    from compartc.run.driver.filter import Filter

    def searcher(model: Any, data: Any, job: Job) -> Callable[[int], Any]:
        task, steps = read_task(model._program, data, Options(params=job.params), "fit"), _steps(job)
        surface = Surface(task, read_unknowns(task.plan.program.model, list(steps)))
        search = read_search(surface, job.size, job.search["iterations"], 1, steps, job.search["cooling"], 1)

        def run(seed: int) -> Any:
            swarms = Swarms(surface, search.first_start(surface)[None])
            with open_job("", surface, job.size, Options(seed=seed, threads=job.threads), {}) as running:
                swarms.iterate(running, search, 0, search.iterations)
            return surface.at(surface.scale.to_natural(swarms.ends()[0]["trace"][-1]))

        return run

    def filters(task: Any, job: Job, seeds: list[int]) -> Any:
        running = Filter(task.plan, task.data, job.size, job.threads)
        return [running.run(seed, forgiving=True).cond_loglik.sum() for seed in seeds]
