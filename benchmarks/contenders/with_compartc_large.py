"""compartc's `sample` on a large posterior, with its defaults on one thread. All its searching and warm-up count."""

import time
import warnings

import scipy.stats  # noqa: F401 - importing is left out, like compiling

import compartc
from contenders.chains import Chains, answer_chains
from contenders.protocol import Job


def sampled(job: Job) -> Chains:
    model = compartc.load(job.model)
    model.sample(seed=0, threads=1, max_evaluations=1000)  # only to compile
    seconds = time.process_time()
    post = model.sample(seed=int(job.search["seed"]), threads=1)
    seconds = time.process_time() - seconds
    draws = {name: values.to_numpy() for name, values in post.to_arviz().posterior.items()}
    # The walk on the first day of each week is nyc_waves's parameter.
    paths = {"log_beta": post.paths(seed=1, threads=1)["log_beta"][:, ::7]} if job.task == "nyc_walk" else {}
    return Chains(seconds, draws, paths, converged=bool(post.converged))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the model faults")
    answer_chains(sampled)
