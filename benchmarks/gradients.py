"""How the cost of a gradient depends on the number of unknowns."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from against_release import published_file
from contenders.protocol import Job, Repeats
from machine import held_to_avx2
from processes import run_contender
from report import Row, show_seconds
from turns import best_in_turns
from workloads import GRADIENT_SETS, repeats_for


def unknowns_rows(quick: bool, published: Path | None) -> Iterator[Row]:
    if not (path := published_file("nyc_waves.yaml", published, "gradient-unknowns")):
        return
    slopes: dict[str, float] = {}

    def seconds(task: str, repeats: Repeats) -> float:
        measured = run_contender("compartc_gradient", Job(task, str(path), GRADIENT_SETS, repeats=repeats), None)
        slopes[task] = measured.statistics["slope in seeds"][1]
        return measured.seconds / GRADIENT_SETS

    with held_to_avx2():
        few, many = best_in_turns(
            partial(seconds, "few_unknowns"), partial(seconds, "all_unknowns"), repeats_for(quick)
        )
    one, other = slopes.values()
    faults = () if math.isclose(one, other, rel_tol=1e-4) else (f"the slope in seeds is {one:g} against {other:g}",)
    title = f"a gradient of `nyc_waves` among {GRADIENT_SETS} at once, 4 and all 55 unknowns of its likelihood: time"
    yield Row("gradient-unknowns", title, show_seconds(few), show_seconds(many), many / few, disagreements=faults)
