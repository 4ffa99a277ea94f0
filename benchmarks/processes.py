"""Starts each contender in a fresh process, under the interpreter that has it."""

import functools
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from contenders.chains import Chains
from contenders.protocol import BENCHMARKS, MODELS, Job, Measurement
from release import RELEASE, release_folder

PEERS_ENVIRONMENT = BENCHMARKS / ".peers"
REQUIREMENTS = BENCHMARKS / "peer-requirements.txt"
PEERS = ("pypomp", "rebop", "diffrax", "numbalsoda", "numpyro")
ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


def output_of(command: Sequence[str | Path], given: str = "", *, release: bool = False) -> str:
    """With `release`, Python imports release 0.1.0 in place of today's compartc."""
    environment = os.environ | ONE_BLAS_THREAD | {"JAX_PLATFORMS": "cpu"}
    if release:
        environment["PYTHONPATH"] = str(_checked_release())
    done = subprocess.run(command, input=given, cwd=BENCHMARKS, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr or done.stdout}")
    return done.stdout


@functools.cache
def _checked_release() -> Path:
    folder, where = release_folder(), [sys.executable, "-c", "import compartc; print(compartc.__file__)"]
    found = subprocess.check_output(where, cwd=BENCHMARKS, env=os.environ | {"PYTHONPATH": str(folder)}, text=True)
    if not folder or not Path(found.strip()).is_relative_to(folder):
        sys.exit(f"release {RELEASE} cannot be timed: Python imports {found.strip()} in its place")
    return folder


@functools.cache
def has_pomp() -> bool:
    test = ["Rscript", "-e", "cat(requireNamespace('pomp', quietly = TRUE))"]
    return bool(shutil.which("Rscript")) and output_of(test).endswith("TRUE")


@functools.cache
def has_cmdstan() -> bool:
    folder = os.environ.get("CMDSTAN")
    if not (found := bool(folder and Path(folder, "makefile").is_file())):
        print("CmdStan is skipped: the variable CMDSTAN does not name a folder that has it.", file=sys.stderr)
    return found


def own_peers_python() -> Path:
    """pypomp brings JAX and its own versions of things, so the peers live apart from compartc."""
    python = PEERS_ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    installed, wanted = PEERS_ENVIRONMENT / "installed.txt", REQUIREMENTS.read_text()
    if not installed.exists() or installed.read_text() != wanted:
        print(f"installing the peers in {PEERS_ENVIRONMENT}", file=sys.stderr)
        output_of([sys.executable, "-m", "venv", PEERS_ENVIRONMENT])
        output_of([python, "-m", "pip", "install", "-r", REQUIREMENTS])
        # It needs a Fortran compiler where it has no wheel, so it may be missing.
        subprocess.run([python, "-m", "pip", "install", "numbalsoda==0.3.4"], capture_output=True, check=False)
        installed.write_text(wanted)
    return python


def has_peer(name: str, peers_python: Path | None) -> bool:
    if name not in PEERS:
        return True
    test = [peers_python or own_peers_python(), "-c", f"import {name}"]
    if missing := subprocess.run(test, capture_output=True, check=False).returncode:
        print(f"{name}'s row is skipped: it cannot be imported.", file=sys.stderr)
    return not missing


def run_contender(name: str, job: Job, peers_python: Path | None) -> Measurement:
    if name == RELEASE:
        if Path(job.model).parent == MODELS:  # today's copy may have priors, which the release cannot read
            job = replace(job, model=str(_checked_release() / "models" / Path(job.model).name))
        output = output_of([sys.executable, "-m", "contenders.with_compartc"], json.dumps(asdict(job)), release=True)
    elif name == "pomp":
        numbers = {"size": job.size, "observations": job.observations} | job.search | asdict(job.repeats)
        numbers |= {f"params.{key}": value for key, value in job.params.items()}
        settings = [f"{key}={value}" for key, value in numbers.items()]
        output = output_of(["Rscript", "contenders/with_pomp.R", job.task, MODELS / "data", *settings])
    else:
        python = (peers_python or own_peers_python()) if name in PEERS else sys.executable
        output = output_of([python, "-m", f"contenders.with_{name.lower()}"], json.dumps(asdict(job)))
    return Measurement(**json.loads(output.splitlines()[-1]))


def run_sampler(name: str, job: Job, peers_python: Path | None) -> Chains:
    python = (peers_python or own_peers_python()) if name.startswith(PEERS) else sys.executable
    output = output_of([python, "-m", f"contenders.with_{name}"], json.dumps(asdict(job)))
    return Chains(**json.loads(output.splitlines()[-1]))
