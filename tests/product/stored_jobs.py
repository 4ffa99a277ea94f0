"""Small jobs of every kind. Release 0.2.0 ran them into stored/checkpoint_3, and format 2 is in stored/checkpoint_4."""

from pathlib import Path

import compartc

STORED = Path(__file__).parent / "stored"
DATA = {"time": [1, 2, 3, 4], "cases[north]": [4, 6, 5, 3], "cases[south]": [8, 11, 9, 10]}
SEARCH = {"iterations": 2, "starts": 2, "particles": 50}
FIT = SEARCH | {"estimate": "arrivals", "replicates": 2, "by": False, "params": {"arrivals": [2, 30]}}
PROFILE = SEARCH | {"estimate": "arrivals[south]", "values": [2, 9], "replicates": 2, "starts": 1, "by": False}


def fitted(fit):
    return [fit.loglik, *fit.params["arrivals"]]


JOBS = {
    "filter": lambda built, **more: [
        built.pfilter(DATA, **{"particles": 20, "replicates": 2, "by": False} | more).loglik
    ],
    "fit": lambda built, **more: fitted(built.fit(DATA, **FIT | more)),
    "exact": lambda built, **more: fitted(built.fit(DATA, **FIT | {"method": "ode"} | more)),
    "profile": lambda built, **more: built.profile("arrivals[north]", DATA, **PROFILE | more).loglik.tolist(),
    "backtest": lambda built, **more: built.backtest(
        DATA, origins=3, ahead=1, nsim=50, estimate="arrivals", by=False, **SEARCH | {"starts": 1} | more
    ).scores.wis.tolist(),
    "sample": lambda built, **more: (
        built.sample(
            DATA, **{"estimate": "arrivals[north]", "particles": 16, "max_evaluations": 1200, "by": False} | more
        )
        .draws.mean()
        .tolist()
    ),
}


def run(name, folder, **more):
    return JOBS[name](compartc.load(STORED / "model_3.yaml"), checkpoint=folder / name, **more)
