"""What a modeller waits for before anything runs: a build, and the start of the command."""

import contextlib
import io
import itertools
import os
import shutil
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cffi

import compartc
from contenders.protocol import MODELS, Repeats, best_seconds
from processes import output_of
from report import Row, show_seconds
from sized_jobs import edited, metapopulation
from turns import best_in_turns
from workloads import CONSETT

_edits = itertools.count(1)


def _rebuild_seconds(text: str, rate: str, repeats: Repeats) -> float:
    """Each repeat edits the rate anew, so that the cache has the runtime but never the model."""
    with contextlib.chdir(MODELS):  # where the text's data files are found
        compartc.load(CONSETT)
        return best_seconds(lambda: compartc.loads(edited(text, rate, f"{rate} * 1.{next(_edits):04}")), repeats)


def _build_empty_module() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        builder = cffi.FFI()
        builder.set_source("empty", "")
        builder.compile(tmpdir=folder)


def rebuild(repeats: Repeats) -> Iterator[Row]:
    edit = partial(_rebuild_seconds, Path(CONSETT).read_text(), "at rate mu_IR")
    _build_empty_module()  # imports setuptools
    ours, empty = best_in_turns(edit, partial(best_seconds, _build_empty_module), repeats)
    title = "rebuild after an edit to a rate: cost against an empty cffi module"
    yield Row("rebuild", title, show_seconds(ours), show_seconds(empty), ours / empty, at_most=2)


def _written_out(places: int) -> str:
    """Three compartments and three flows for each place, without strata."""
    compartments, flows = ["compartments:"], ["flows:"]
    for p in range(places):
        compartments += [f"S{p}: 1000", f"I{p}: 5", f"R{p}: 0"]
        flows += [
            f"infection{p}: S{p} -> I{p} at rate beta * (I{p} + m * I{(p + 1) % places}) / (S{p} + I{p} + R{p})",
            f"recovery{p}: I{p} -> R{p} at rate gamma",
            f"waning{p}: R{p} -> S{p} at rate m",
        ]
    head = f"name: run_{time.time_ns()}\ntime: {{end: 20, dt: 0.5}}\nparameters: {{beta: 0.5, gamma: 0.2, m: 0.01}}"
    return "\n".join([head, "\n  ".join(compartments), "\n  ".join(flows)])


def written_out(places: int) -> Iterator[Row]:
    compartc.load(CONSETT)  # so that the cache has the runtime
    before = sum(os.times()[:4])  # with the compiler's
    compartc.loads(_written_out(places))
    seconds = sum(os.times()[:4]) - before
    title = f"build of {3 * places:,} compartments and as many flows, written out: processor time against 30 s"
    yield Row("written", title, show_seconds(seconds), show_seconds(30), seconds / 30, at_most=1)


def command(repeats: Repeats) -> Iterator[Row]:
    script = shutil.which("compartc", path=sysconfig.get_path("scripts"))
    simulate = [*([script] if script else [sys.executable, "-m", "compartc"]), "simulate", CONSETT]
    output_of(simulate)  # warms the cache
    ours, imports = best_in_turns(
        partial(best_seconds, lambda: output_of(simulate)),
        partial(best_seconds, lambda: output_of([sys.executable, "-c", "import numpy, pandas"])),
        repeats,
    )
    title = "`compartc simulate`, warm cache: cost against importing NumPy and pandas"
    yield Row("command", title, show_seconds(ours), show_seconds(imports), ours / imports, at_most=1.5)


def build_seconds(patches: int, repeats: Repeats) -> float:
    return _rebuild_seconds(metapopulation(patches), "at rate gamma", repeats)
