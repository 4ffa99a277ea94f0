"""Checks `sample` over many seeds: python tools/calibrate.py

For each posterior that tests/known_posteriors.py has exactly, the errors of the means and of the evidence are divided
by the standard errors that the sampler claims. Their root mean square should be 1. Then simulation-based calibration
draws values from the prior, simulates data and ranks the values in the posterior. The ranks should be uniform.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import known_posteriors as known
from support import model

from compartc.infer.posterior import sample

CASES = ("hierarchy", "random_walk", "drifting", "two_modes", "ridge", "sir", "gaussian")
CALIBRATED = {
    "stochastic": known.SIR,
    "deterministic": known.SIR_AS_ODE,
    "walk": known.SIR_WITH_A_WALK,
    "places": known.SIR_IN_PLACES,
}
LEVEL = 1e-4


def errors_are_as_claimed(name: str, seeds: int) -> bool:
    case = getattr(known, name)()
    posteriors = [case.sample(seed=seed) for seed in range(seeds)]
    errors, converged = pd.DataFrame(map(case.errors, posteriors)), sum(post.converged for post in posteriors)
    means, evidence = (np.sqrt((part**2).mean(axis=None)) for part in (errors.iloc[:, :-1], errors.iloc[:, -1:]))
    print(f"{name}: {converged} of {seeds} converged; errors of {means:.2f} (means) and {evidence:.2f} (evidence)")
    return converged == seeds and stats.chi2.sf((errors**2).sum(), seeds).min() > LEVEL


def ranks_are_uniform(name: str, count: int) -> bool:
    ranks = known.ranks_of_the_truth(model(CALIBRATED[name]), [1, 2, 3, 4, 5, 6], count, seed=2, ess=100)
    p_values = {column: stats.kstest(ranks[column], "uniform").pvalue for column in ranks}
    print(f"{name}: p-values of {count} ranks:", ", ".join(f"{column} {p:.2g}" for column, p in p_values.items()))
    return min(p_values.values()) > LEVEL


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=[*CASES, *CALIBRATED], default=[*CASES, *CALIBRATED])
    parser.add_argument("--seeds", type=int, default=40, help="for each known posterior")
    parser.add_argument("--data-sets", type=int, default=300, help="for each calibration")
    parser.add_argument("--gradients", action="store_true", help="use them however few the unknowns are")
    given = parser.parse_args()
    if given.gradients:
        sample._FEW_UNKNOWNS = 0
    failed = [
        name
        for name in given.only
        if not (errors_are_as_claimed(name, given.seeds) if name in CASES else ranks_are_uniform(name, given.data_sets))
    ]
    print(f"failed: {', '.join(failed)}" if failed else "all pass")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
