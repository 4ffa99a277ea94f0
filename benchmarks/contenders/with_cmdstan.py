"""CmdStan's NUTS on the large posteriors, on one core. The variable CMDSTAN names its folder."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from contenders.chains import Chains, answer_chains
from contenders.large_inputs import data_of, start_of
from contenders.protocol import Job


def _run(*command: str | Path, folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout[-2000:] + done.stderr[-2000:])


def _build(name: str, folder: Path) -> Path:
    cmdstan, program = Path(os.environ["CMDSTAN"]), folder / name
    shutil.copy(Path(__file__).with_name(f"{name}.stan"), folder)
    # Eigen aligns its arrays by the width of the vectors, so CmdStan's own main object would not fit.
    settings = ["STANCFLAGS=--O1", "STAN_NO_RANGE_CHECKS=true", "CMDSTAN_MAIN_O=src/cmdstan/main_benchmarks.o"]
    if platform.machine() == "x86_64":
        settings.append("CXXFLAGS_OPTIM=-mavx2 -mfma")
    if compiler := next(cmdstan.parent.glob("*-conda-*-c++"), None):  # so that the environment need not be activated
        settings.append(f"CXX={compiler}")
    _run("make", *settings, program, folder=cmdstan)
    return program


def _sample(program: Path, settings: str) -> pd.DataFrame:
    files = "data file=data.json init=start.json random seed=1 output file=draws.csv sig_figs=10"
    _run(program, "sample", *settings.split(), *files.split(), folder=program.parent)
    return pd.read_csv(program.with_name("draws.csv"), comment="#")


def _processor_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _chain(table: pd.DataFrame, name: str) -> Any:
    return (table[name] if name in table else table.filter(regex=rf"^{name}\.")).to_numpy()[np.newaxis]


def sampled(job: Job) -> Chains:
    with tempfile.TemporaryDirectory() as temporary:
        program, data, start = _build(job.task, Path(temporary)), data_of(job), start_of(job)
        program.with_name("start.json").write_text(json.dumps(start))
        program.with_name("data.json").write_text(json.dumps(data | {"report_loglik": 1}))
        loglik = _sample(program, "num_warmup=0 num_samples=1 algorithm=fixed_param")["loglik.1"].item()
        program.with_name("data.json").write_text(json.dumps(data | {"report_loglik": 0}))
        lengths = f"num_warmup={job.search['warm_up']} num_samples={job.size}"
        seconds = _processor_seconds()
        table = _sample(program, f"{lengths} algorithm=hmc engine=nuts max_depth={job.search['depth']} metric=dense_e")
        seconds = _processor_seconds() - seconds
    return Chains(seconds, {name: _chain(table, name) for name in start}, loglik=loglik)


if __name__ == "__main__":
    answer_chains(sampled)
