"""Checks published models, as their files stand, against their authors' figures: python tools/conformance.py FOLDER

FOLDER holds the models, their data and the tables of references. Each group of references is a function that yields
figures; to add one, write it and name it in GROUPS, with a file that it reads. Those whose files FOLDER has are run.

A figure agrees if it lies within LIMIT standard errors of its reference. It fails as well if its own error is so large
that agreeing would show little.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import compartc
from compartc.infer.bayes.diagnostics import RUNS, diagnose

LIMIT = 4
REPLICATES = 10
PARTICLES = {"ricker": 20_000, "blowflies": 20_000, "seasonal_sir": 5_000, "dacca": 5_000, "ebola": 10_000}
MODELS = Path(__file__).parent.parent / "models"
REFERENCE_DRAWS = {"boarding_school": math.inf, "lynx_hare": 10_000, "consett_sir": 2700}
REFERENCE_DRAWS |= dict.fromkeys(["nyc_waves", "flu_states"], 16_000)
THEOPHYLLINE, BOEHM, GIORDANO = -180.36, -138.222, 3483
TOWN_RUNS = {1600: 6, 6400: 2, 25_600: 1}  # by particles
SMALL_TOWNS = {"Bedwellty": -1135.2, "Dalton.in.Furness": -731.9, "Mold": -304.6}
CONSETT = {
    "estimate": ["Beta", "rho", "eta"],
    "params": {"mu_IR": 2},
    "priors": {"Beta": "uniform(low = 1, high = 80)"} | dict.fromkeys(["rho", "eta"], "uniform(low = 0, high = 1)"),
}


@dataclass(frozen=True)
class Figure:
    name: str
    ours: float
    reference: float
    allowed: float  # the largest difference that agrees
    too_rough: bool = False
    may_be_higher: bool = False

    @property
    def verdict(self) -> str:
        agrees = abs(self.ours - self.reference) <= self.allowed or (self.may_be_higher and self.ours > self.reference)
        return "DISAGREES" if not agrees else "TOO ROUGH TO TELL" if self.too_rough else "ok"

    def __str__(self) -> str:
        return f"{self.name:<36} {self.ours:>12.7g} {self.reference:>12.7g} ± {self.allowed:<8.2g} {self.verdict}"


def estimated(name: str, ours: float, our_error: float, reference: float, its_error: float) -> Figure:
    """Both sides are Monte Carlo estimates."""
    return Figure(name, ours, reference, LIMIT * math.hypot(our_error, its_error), not our_error <= 3 * its_error)


def logliks(folder: Path, seed: int) -> Iterator[Figure]:
    for name, reference, error in pd.read_csv(folder / "logliks.csv")[["model", "loglik", "se"]].to_numpy():
        model = compartc.load(folder / f"{name}.yaml")
        pf = model.pfilter(particles=PARTICLES.get(name, 10_000), replicates=REPLICATES, seed=seed, progress=False)
        yield estimated(f"{name}: log likelihood", pf.loglik, pf.loglik_se, reference, error)


def ebola_onsets(folder: Path, seed: int) -> Iterator[Figure]:
    """The means that the folder's README gives. The likelihood of so few months says little about them."""
    sims = compartc.load(folder / "ebola.yaml").simulate(nsim=40_000, seed=seed, record="onsets", progress=False)
    for day, reference, error in ((29, 23.09, 0.11), (60, 46.4, 0.4)):
        onsets = sims["onsets"][:, sims.times.tolist().index(day)]
        yield estimated(
            f"ebola: mean onsets on day {day}", onsets.mean(), onsets.std() / np.sqrt(len(onsets)), reference, error
        )


def malaria(folder: Path, seed: int) -> Iterator[Figure]:
    """The delay equation, to the last digit that the folder's README gives."""
    sims = compartc.load(folder / "malaria.yaml").simulate(seed=seed, record="IH")
    yield Figure("malaria: IH at time 100", sims["IH"][0, sims.times.tolist().index(100)], 151.807, 1e-3)


def robertson(folder: Path, seed: int) -> Iterator[Figure]:
    """The stiff equations, to a millionth."""
    sims = compartc.load(folder / "robertson.yaml").simulate(times=[1e5], method="ode", seed=seed)
    for name, reference in (("A", 0.0178659211), ("B", 7.2747515e-8)):
        yield Figure(f"robertson: {name} at time 1e5", sims[name][0, 0], reference, 1e-6 * reference)


def block_filters(folder: Path, seed: int) -> Iterator[Figure]:
    """Means of single runs, as the references are. The folder's README gives three small towns under travel."""
    model, by_town = compartc.load(folder / "towns_measles.yaml"), []
    for row in pd.read_csv(folder / "block_logliks.csv").itertuples():
        count, settings = TOWN_RUNS[row.particles], {"particles": row.particles, "by": "town", "progress": False}
        runs = pd.DataFrame(
            [model.pfilter(params={"g": row.g}, seed=1000 * seed + n, **settings).loglik_by for n in range(count)]
        )
        allowed = LIMIT * row.sd * math.sqrt(1 / count + 1 / row.runs)
        yield Figure(f"towns: g={row.g}, {row.particles} particles", runs.sum(axis=1).mean(), row.mean, allowed)
        for town, reference in SMALL_TOWNS.items() if row.g else ():
            allowed = LIMIT * max(runs[town].std(), 2) * math.sqrt(1 / count + 1 / row.runs)
            yield Figure(f"towns: g={row.g}, {town}", runs[town].mean(), reference, allowed)
        if row.g == 0 and row.particles >= 6400:
            by_town += [runs]
    # These come from other code, and from estimates that are published to three digits only, so they can only be near.
    likelihoods = pd.concat(by_town).agg(lambda town: np.logaddexp.reduce(town.to_numpy()) - np.log(len(town)))
    for town, reference in pd.read_csv(folder / "data" / "he2010_estimates.csv")[["town", "loglik"]].to_numpy():
        yield Figure(f"towns: {town}", likelihoods[town], reference, 2 + 0.007 * abs(reference))


def limit_among(count: int) -> float:
    """In standard errors. Hundreds of figures pass it by chance as seldom as ten pass LIMIT."""
    return max(LIMIT, stats.norm.isf(10 * stats.norm.sf(LIMIT) / count))


def moments(
    name: str, draws: pd.DataFrame, sizes: pd.Series, references: pd.DataFrame, theirs: float, converged: bool
) -> Iterator[Figure]:
    """A reference's error is that of its number of draws, and of its last digit."""
    for entry, wanted in references.drop("log_evidence", errors="ignore").iterrows():
        ours = draws[entry].agg(["mean", "std"])
        squares = (draws[entry].to_numpy() - ours["mean"]) ** 2
        # A trajectory often ends on the far side of the mean, so the squares can mix more slowly than the values.
        of_squares = diagnose(squares.reshape(RUNS, -1).T[..., None])[0][0]
        for what, value, spread, size in (
            ("mean", ours["mean"], wanted["sd"], sizes[entry]),
            ("sd", ours["std"], squares.std() / (2 * ours["std"]), min(sizes[entry], of_squares)),
        ):
            share = math.sqrt(1 / size + 1 / theirs)
            allowed = limit_among(2 * len(references)) * spread * share + wanted["sd"] / 500
            yield Figure(f"{name}: {what} of {entry}", value, wanted[what], allowed, not converged)


def posteriors(folder: Path, seed: int) -> Iterator[Figure]:
    """With default settings."""
    for name, references in pd.read_csv(folder / "posteriors.csv", index_col="name").groupby("model", sort=False):
        if name == "consett_sir":
            data = pd.read_csv(MODELS / "data" / "consett_1948.csv", comment="#").query("week <= 42")
            model, settings = compartc.load(MODELS / f"{name}.yaml"), {"data": data} | CONSETT
        else:
            model, settings = compartc.load(folder / f"{name}.yaml"), {}
        post, theirs = model.sample(seed=seed, progress=False, **settings), REFERENCE_DRAWS[name]
        yield from moments(name, post.draws, post.summary()["ess"], references, theirs, post.converged)
        if "log_evidence" in references.index:
            allowed = LIMIT * math.sqrt(post.log_evidence_se**2 + 1 / theirs) + 0.005
            wanted = references["mean"]["log_evidence"]
            yield Figure(f"{name}: log evidence", post.log_evidence, wanted, allowed, not post.log_evidence_se < 0.1)


def nyc_walk(folder: Path, seed: int) -> Iterator[Figure]:
    """The posterior of nyc_waves, whose log_beta[w] is the path on day 7w + 1."""
    references = pd.read_csv(folder / "posteriors.csv", index_col="name").query("model == 'nyc_waves'")
    post = compartc.load(folder / "nyc_walk.yaml").sample(seed=seed, progress=False)
    sizes, is_own = post.summary()["ess"], references.index.isin(post.draws.columns)
    theirs, count = REFERENCE_DRAWS["nyc_waves"], len(post.draws)
    yield from moments("nyc_walk", post.draws, sizes, references[is_own], theirs, post.converged)
    paths = post.paths(count, seed=seed)
    weeks = pd.DataFrame({f"log_beta[{w}]": paths["log_beta"][:, 7 * w] for w in range((~is_own).sum())})
    # The sampler stops when every random value has 1,000 effective draws, and the paths are drawn from those.
    sizes = pd.Series(1 / (1 / 1000 + 1 / count), weeks.columns)
    yield from moments("nyc_walk", weeks, sizes, references[~is_own], theirs, post.converged)


def theophylline(folder: Path, seed: int) -> Iterator[Figure]:
    model = compartc.load(folder / "theophylline.yaml")
    pf = model.pfilter(particles=40_000, replicates=REPLICATES, seed=seed, progress=False)
    yield Figure("theophylline: log likelihood", pf.loglik, THEOPHYLLINE, LIMIT * pf.loglik_se, pf.loglik_se > 0.3)
    yield Figure("theophylline: converged", model.sample(seed=seed, progress=False).converged, 1, 0)


def theophylline_fit(folder: Path, seed: int) -> Iterator[Figure]:
    """It must end no lower than the file's values."""
    model, quiet = compartc.load(folder / "theophylline.yaml"), {"seed": seed, "progress": False}
    fit = model.fit(estimate=["tka", "tcl", "tv", "wka", "wcl", "wv", "sd"], **quiet)
    pf = model.pfilter(params=fit.params, particles=100_000, replicates=REPLICATES, **quiet)
    yield Figure("theophylline: maximum", pf.loglik, THEOPHYLLINE, LIMIT * pf.loglik_se, may_be_higher=True)


def boehm(folder: Path, seed: int) -> Iterator[Figure]:
    """From 1 for every unknown."""
    model = compartc.load(folder / "boehm.yaml")
    ones = {name: 1 for name in model.params if name not in ("ratio", "c")}
    fit = model.fit(estimate=list(ones), params=ones, starts=100, seed=seed, progress=False)
    yield Figure("boehm: maximum", fit.loglik, BOEHM, 0.01)


def giordano(folder: Path, seed: int) -> Iterator[Figure]:
    """One start, which must end no lower than the reference."""
    model = compartc.load(folder / "giordano.yaml")
    fit = model.fit(estimate=list(model.params), starts=1, seed=seed, progress=False)
    yield Figure("giordano: maximum", fit.loglik, GIORDANO, 0, may_be_higher=True)


GROUPS: dict[str, tuple[Callable[[Path, int], Iterator[Figure]], str | None]] = {
    "logliks": (logliks, "logliks.csv"),
    "ebola_onsets": (ebola_onsets, "ebola.yaml"),
    "block_filters": (block_filters, "block_logliks.csv"),
    "posteriors": (posteriors, "posteriors.csv"),
    "theophylline_fit": (theophylline_fit, None),  # it takes minutes, so it runs only if it is named
} | {
    group.__name__: (group, f"{group.__name__}.yaml")
    for group in (malaria, robertson, nyc_walk, theophylline, boehm, giordano)
}


def passes(group: str, folder: Path, seed: int) -> bool:
    """A model that is refused fails its group, and the other groups still run."""
    verdicts, begun = set(), time.perf_counter()
    try:
        for figure in GROUPS[group][0](folder, seed):
            print(figure, flush=True)
            verdicts.add(figure.verdict)
    except (compartc.CompartcError, OSError) as error:
        print(f"{group}: {error}")
        return False
    print(f"{group} took {time.perf_counter() - begun:.1f} s")
    return verdicts == {"ok"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=GROUPS, help="the groups to check")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=1, help="how many to try, from --seed on")
    arguments = parser.parse_args()
    print(f"{'':<36} {'compartc':>12} {'reference':>12}")
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    groups = arguments.only or [
        group for group, (_, file) in GROUPS.items() if file and (arguments.folder / file).exists()
    ]
    if not groups:
        parser.error(f"{arguments.folder} has no model that this script knows")
    runs = [(group, seed) for group in groups for seed in seeds]
    failed = [f"{group} (seed {seed})" for group, seed in runs if not passes(group, arguments.folder, seed)]
    print(f"failed: {', '.join(failed)}" if failed else "all agree")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
