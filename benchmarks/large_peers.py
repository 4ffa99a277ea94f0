"""Runs the peers on the large posteriors. They take minutes, so a result is used again where it still applies."""

import functools
import hashlib
import json
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

import compartc
from contenders.protocol import BENCHMARKS, Job
from effective_draws import Summary, summarise
from machine import processor_name
from processes import REQUIREMENTS, has_cmdstan, has_peer, run_sampler

_PEERS = {"CmdStan": "cmdstan", "NumPyro": "numpyro_large"}
# Warm-up, draws and the greatest depth of a tree. Deeper trees waste time under the first metrics, and with shallower
# ones flu_states does not converge.
_LENGTHS = {"nyc_waves": (1000, 4000, 5), "flu_states": (1000, 3000, 6)}
_QUICK_DRAWS = 1000


def _job(path: Path, quick: bool) -> Job:
    warm_up, draws, depth = _LENGTHS[path.stem]
    params = {name: np.asarray(value, float).tolist() for name, value in compartc.load(path).params.items()}
    search = {"warm_up": warm_up, "depth": depth}
    return Job(path.stem, str(path), _QUICK_DRAWS if quick else draws, params, search=search)


def _file_name(peer: str, job: Job) -> str:
    """It changes with the processor, the job and the peer's programs, so that a stale result is not found."""
    programs = (f"with_{_PEERS[peer]}.py", "large_inputs.py", f"{job.task}.stan")
    files = [REQUIREMENTS, Path(job.model), *(BENCHMARKS / "contenders" / name for name in programs)]
    text = json.dumps([processor_name(), asdict(replace(job, model="")), *(file.read_text() for file in files)])
    return f"{job.task}-{peer}-{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"


def _summary(peer: str, job: Job, peers_python: Path | None, saved: Path | None) -> Summary | None:
    file = saved / _file_name(peer, job) if saved else None
    if file and file.is_file():
        print(f"{peer}'s result for {job.task} is read from {file}.", file=sys.stderr)
        return Summary(**json.loads(file.read_text()))
    if not (has_cmdstan() if peer == "CmdStan" else has_peer("numpyro", peers_python)):
        return None
    summary = summarise(run_sampler(_PEERS[peer], job, peers_python))
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(asdict(summary)))
    return summary


@functools.cache
def peer_summaries(path: Path, quick: bool, peers_python: Path | None, saved: Path | None) -> dict[str, Summary]:
    """By peer, without those that are not installed."""
    job = _job(path, quick)
    return {peer: summary for peer in _PEERS if (summary := _summary(peer, job, peers_python, saved))}
