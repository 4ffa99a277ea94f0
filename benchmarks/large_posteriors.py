"""`sample` against CmdStan and NumPyro on posteriors with many unknowns, by effective draws a second."""

import math
from collections.abc import Iterator
from pathlib import Path

import compartc
from against_release import published_file
from contenders.protocol import Job
from effective_draws import Summary, faults_of, summarise
from large_peers import peer_summaries
from machine import held_to_avx2
from processes import run_sampler
from report import Row

# By row: compartc's model, the model with the same posterior that the peers and the reference have, and the target.
LARGE = {
    "large-nyc-waves": ("nyc_waves", "nyc_waves", 20),
    "large-nyc-walk": ("nyc_walk", "nyc_waves", 20),
    "large-flu-states": ("flu_states", "flu_states", 10),
}
_REFERENCE = "posteriors.csv"
_LOGLIK_TOLERANCE = 0.01
_SEEDS = 3


def _rate(*runs: Summary) -> float:
    return sum(run.least_ess for run in runs) / sum(run.seconds for run in runs)


def _show(rate: float) -> str:
    return "skipped" if math.isnan(rate) else f"{float(f'{rate:.3g}'):g} /s"


def _files(row: str, published: Path | None, *models: str) -> list[Path]:
    """The reference and the models' files, or none if one is missing."""
    files = []
    for name in (_REFERENCE, *(f"{model}.yaml" for model in models)):
        if not (file := published_file(name, published, row)):
            return []
        files.append(file)
    return files


def _peers_faults(peers: dict[str, Summary], path: Path, reference: Path) -> Iterator[str]:
    model = compartc.load(path)
    loglik = model.likelihood(estimate=["size"], threads=1)([model.params["size"]])
    for peer, summary in peers.items():
        if summary.loglik is None or not abs(summary.loglik - loglik) <= _LOGLIK_TOLERANCE:
            yield f"{peer}: the log likelihood at the file's values is {summary.loglik} against {loglik}"
        yield from (f"{peer}: {fault}" for fault in faults_of(summary, reference, path.stem))


def large_rows(
    name: str, quick: bool, peers_python: Path | None, published: Path | None, saved: Path | None
) -> Iterator[Row]:
    model, their_model, target = LARGE[name]
    if not (files := _files(name, published, model, their_model)):
        return
    reference, path, their_path = files
    peers = peer_summaries(their_path, quick, peers_python, saved)
    jobs = [Job(model, str(path), 1, search={"seed": seed + 1}) for seed in range(1 if quick else _SEEDS)]
    with held_to_avx2():
        runs = [summarise(run_sampler("compartc_large", job, None)) for job in jobs]
    faults = [f"compartc: {fault}" for run in runs for fault in faults_of(run, reference, their_model)]
    faults += _peers_faults(peers, their_path, reference)
    faster = max(peers, key=lambda peer: _rate(peers[peer]), default=None)
    ours, theirs = _rate(*runs), _rate(peers[faster]) if faster else math.nan
    title = f"effective draws of the worst unknown of `{model}`: speed against {faster or 'no peer'}, one core"
    at_least = target if faster else None
    yield Row(name, title, _show(ours), _show(theirs), ours / theirs, at_least, disagreements=tuple(faults))


def peer_rows(quick: bool, peers_python: Path | None, published: Path | None, saved: Path | None) -> Iterator[Row]:
    """The peers against each other, which needs no run of compartc's sampler."""
    for model in dict.fromkeys(their_model for _, their_model, _ in LARGE.values()):
        if not (files := _files("large-peers", published, model)):
            return
        reference, path = files
        if peers := peer_summaries(path, quick, peers_python, saved):
            stan, numpyro = (_rate(peers[peer]) if peer in peers else math.nan for peer in ("CmdStan", "NumPyro"))
            title = f"effective draws of the worst unknown of `{model}`, by CmdStan and by NumPyro"
            faults = tuple(_peers_faults(peers, path, reference))
            yield Row("large-peers", title, _show(stan), _show(numpyro), numpyro / stan, disagreements=faults)
