"""What must hold for any input to the parsers. tools/fuzz.py searches for exceptions, and tests keep its finds."""

import subprocess
import tempfile
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

import compartc
from compartc.codegen.graph import build_graph
from compartc.codegen.wiring import build_wiring
from compartc.common.files import ModelFiles, decode
from compartc.native.build import RUNTIME
from compartc.native.compiler import MODEL_FLAGS, find_compiler
from compartc.run.arguments.data import read_data
from compartc.run.arguments.options import Options
from compartc.run.arguments.parameters import read_parameters
from compartc.run.plan.plan import Plan
from compartc.run.plan.schedule import build_schedule, grid_times
from compartc.run.program import Program
from compartc.tables.arrays import read_array
from compartc.tables.source import parse_table

MODELS = Path(__file__).parent.parent / "models"
TABLES = {
    f"data/{file.name}": b"\n".join(file.read_bytes().split(b"\n")[:18]) for file in (MODELS / "data").glob("*.csv")
}
READER = Program(
    "time: {unit: day, start: 2020-03-01, dt: 1}\nstrata: {age: [a, b]}\nparameters: {p: 1, 'm[age]': 1}\n"
    "compartments: {X: 1}\nobservations: {cases: poisson(mean = X), 'y[age]': poisson(mean = X)}",
    "reader.yaml",
    "reader",
    ModelFiles(None),
)
_compiled = set()


def try_model(raw: bytes, compile_one_in: int = 1) -> str:
    """Gives "model" or "refused". Anything else is a fault: a traceback, or a message from the C compiler."""
    try:
        program = Program(decode(raw), "fuzz.yaml", "fuzz", ModelFiles(None, dict(TABLES)))
        source = program.source
    except compartc.ModelError:
        return "refused"
    build_wiring(program.layout)
    build_graph(program.layout)
    with suppress(compartc.DataError):
        build_schedule(program.layout, grid_times(program.model)[:50], 1.0, read_parameters(program.model), {})
    if program.layout.has_history:
        _lay_out_history(program)
    if hash(source) not in _compiled and hash(source) % compile_one_in == 0:
        _compiled.add(hash(source))
        flags = [*MODEL_FLAGS, "-Wall", "-Wextra", "-Werror", f"-I{RUNTIME}", "-fsyntax-only"]
        with tempfile.TemporaryDirectory() as folder:  # the source includes itself, so it must be a file
            (path := Path(folder) / "model.c").write_text(source, encoding="utf-8")
            done = subprocess.run([*find_compiler().command, *flags, str(path)], capture_output=True, check=False)
        assert done.returncode == 0, done.stderr.decode()
    return "model"


def _lay_out_history(program: Program) -> None:
    """The rows of a short run, and of one that carries on from it."""
    model = program.model
    times = model.time.start + model.time.dt * np.array([1.0, 3.0])
    for method in ("euler_multinomial", "gillespie", "ode"):
        with suppress(compartc.DataError):
            plan = replace(Plan.of(program, times[:1], Options(method=method)), carries_on=True)
            assert plan.history and plan.history.struct
            if plan.particle_rows < 10_000:
                onward = replace(plan, times=times[1:], origin=plan.end(at_output=True))
                onward, particles = onward.taking_over(np.ones((plan.particle_rows, 1)))
                assert particles.shape == (onward.particle_rows, 1) and np.isfinite(particles).all()


def try_table(raw: bytes) -> int:
    """How many of the readers accept it. The others must raise DataError."""
    age, accepted = READER.model.strata[0], 0
    readers = (
        lambda table: read_array(table, "m", [age]),
        lambda table: read_array(table, "m", [age, age]),
        lambda table: read_parameters(READER.model, table),
        lambda table: read_data(READER, table),
    )
    for reader in readers:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", compartc.CompartcWarning)
                reader(parse_table("fuzz.csv", raw))
            accepted += 1
        except compartc.DataError:
            continue
    return accepted
