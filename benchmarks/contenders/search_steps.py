"""The private steps of an IF2 search, which release 0.1.0 kept under other names."""

from importlib.util import find_spec
from typing import Any

if find_spec("compartc.infer.climbing"):
    from compartc.infer.climbing import iterate_filters
    from compartc.infer.pieces import Worker
    from compartc.infer.searches import plan_search, spread_starts

    def task_of(model: Any, data: Any, params: dict[str, Any]) -> Any:
        return model._task("fit", data, params)

else:
    from compartc.infer.fit.if2 import iterate_filters
    from compartc.infer.fit.settings import plan_search, spread_starts
    from compartc.infer.jobs.pool import Worker
    from compartc.infer.likelihood.task import read_task
    from compartc.run.arguments.options import Options

    def task_of(model: Any, data: Any, params: dict[str, Any]) -> Any:
        return read_task(model._program, data, Options(params=params), "fit")


__all__ = ["Worker", "iterate_filters", "plan_search", "spread_starts", "task_of"]
