"""The gradient of nyc_waves's likelihood at the file's values, for a job's `size` of sets at once."""

import numpy as np

import compartc
from contenders.protocol import Job, Trial, answer

_SCALARS = ["seeds", "weekend", "size"]  # the likelihood does not take `sigma`, which only a prior reads


def _gradient(job: Job, estimate: list[str]) -> Trial:
    model = compartc.load(job.model)
    loglik = model.likelihood(estimate=estimate, threads=1)
    values = np.hstack([model.params[name] for name in (*_SCALARS, "log_beta")])
    sets = np.tile(values[: len(loglik.names)], (job.size, 1))
    loglik.gradient(sets)
    return Trial(lambda _: loglik.gradient(sets), lambda result: {"slope in seeds": result[1][0][0]})


def few_unknowns(job: Job) -> Trial:
    return _gradient(job, [*_SCALARS, "log_beta[0]"])


def all_unknowns(job: Job) -> Trial:
    return _gradient(job, [*_SCALARS, "log_beta"])


if __name__ == "__main__":
    answer(few_unknowns, all_unknowns)
