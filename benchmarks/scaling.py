"""How time and memory grow with the job."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial

from contenders.protocol import Repeats
from processes import output_of
from report import Row, show_bytes, show_seconds
from turns import best_in_turns
from waiting import build_seconds
from workloads import GRADIENT_SETS, job_for, repeats_for

FACTOR = 10
ALLOWANCE = 1.25  # over "the same" or "in proportion", for noise and for a job that outgrows a processor's cache


@dataclass(frozen=True)
class Growth:
    job: str  # a function of sized_jobs.py
    title: str
    unit: str
    size: int
    quick_size: int
    memory_factor: int  # what a job FACTOR times the size may multiply memory by
    allowance: float = ALLOWANCE


GROWTHS = {
    "patches": Growth("patches", "simulate a metapopulation", "patches", 200, 20, FACTOR),
    "runs": Growth("runs", "simulate Consett", "runs", 20_000, 1000, FACTOR),
    "years": Growth("years", "simulate `sir_demography`", "years", 20, 1, FACTOR),
    "data-length": Growth("data_length", "filter `sir_demography`", "weeks", 26, 2, 1),
    "units": Growth("units", "filter independent towns", "units", 100, 5, FACTOR),
    "coupled-units": Growth("coupled_units", "filter a ring of towns by block", "units", 100, 5, FACTOR),
    "gradient-places": Growth("gradient", f"{GRADIENT_SETS} gradients of `flu_places`", "places", 52, 5, FACTOR, 1.2),
    "csv": Growth("csv", "`simulate -o` to CSV", "runs", 20_000, 200, 1),
    "parquet": Growth("parquet", "`simulate -o` to Parquet", "runs", 20_000, 200, 1),
}


def _measure(job: str, size: int, repeats: Repeats) -> dict[str, float]:
    request = {"name": job, "size": size, "repeats": asdict(repeats)}
    return json.loads(output_of([sys.executable, "sized_jobs.py"], json.dumps(request)))


def seconds_of(job: str, size: int, repeats: Repeats) -> float:
    return _measure(job, size, repeats)["seconds"]


def growth_rows(name: str, quick: bool) -> Iterator[Row]:
    growth = GROWTHS[name]
    size = growth.quick_size if quick else growth.size
    small: dict[str, float] = {}
    large: dict[str, float] = {}

    def seconds(figures: dict[str, float], size: int, repeats: Repeats) -> float:
        figures |= _measure(growth.job, size, repeats)
        return figures["seconds"]

    title = f"{growth.title}, {size:,} and {FACTOR * size:,} {growth.unit}"
    before, after = best_in_turns(
        partial(seconds, small, size), partial(seconds, large, FACTOR * size), repeats_for(quick)
    )
    yield Row(
        name,
        f"{title}: time",
        show_seconds(before),
        show_seconds(after),
        after / before,
        at_most=FACTOR * growth.allowance,
    )
    before, after = (figures["peak"] - figures["loaded"] for figures in (small, large))
    yield Row(
        name,
        f"{title}: peak memory above the loaded model's",
        show_bytes(before),
        show_bytes(after),
        after / before if before else float("nan"),
        at_most=growth.memory_factor * growth.allowance,
    )


def memory(quick: bool) -> Iterator[Row]:
    figures = _measure("runs", job_for("A", quick).size, Repeats(count=1, least_seconds=0))
    result, used = figures["result"], figures["peak"] - figures["interpreter"]
    title = "workload A: the result's size, and peak memory above the interpreter's"
    yield Row("memory", title, show_bytes(result), show_bytes(used), used / result, at_most=1.3)


def build(quick: bool) -> Iterator[Row]:
    patches = 1000 if quick else 10_000
    few, many = best_in_turns(partial(build_seconds, 10), partial(build_seconds, patches), repeats_for(quick))
    title = f"check and build a metapopulation, 10 and {patches:,} patches: time"
    yield Row("build", title, show_seconds(few), show_seconds(many), many / few, at_most=ALLOWANCE)


def long_table(quick: bool) -> Iterator[Row]:
    rows = 20_000 if quick else 1_000_000
    figures: dict[str, dict[str, float]] = {}

    def seconds(job: str, repeats: Repeats) -> float:
        figures[job] = _measure(job, rows, repeats)
        return figures[job]["seconds"]

    theirs, ours = best_in_turns(partial(seconds, "read_csv"), partial(seconds, "read_table"), repeats_for(quick))
    title = f"a long table of {rows:,} rows, by pandas's `read_csv` and as data"
    yield Row("table", f"{title}: time", show_seconds(theirs), show_seconds(ours), ours / theirs, at_most=15)
    theirs, ours = (figures[job]["peak"] - figures[job]["loaded"] for job in ("read_csv", "read_table"))
    yield Row("table", f"{title}: peak memory", show_bytes(theirs), show_bytes(ours), ours / max(theirs, 1))
