"""NumPyro's NUTS on the large posteriors, with a Runge-Kutta step for each day, in double precision, on one core."""

import os
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as laws
from numpyro.infer import init_to_value
from numpyro.infer.hmc import NUTS
from numpyro.infer.util import log_likelihood

from contenders.chains import Chains, answer_chains
from contenders.large_inputs import data_of, start_of
from contenders.protocol import Job

# The second makes XLA compile a loop over the days into one function, where it would dispatch each operation.
_XLA_FLAGS = "--xla_cpu_max_isa=AVX2 --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000"


def _day(slopes: Callable[[Any], Any], y: Any) -> Any:
    def moved(share: float, slope: Any) -> Any:
        return jax.tree.map(lambda value, change: value + share * change, y, slope)

    k1 = slopes(y)
    k2 = slopes(moved(0.5, k1))
    k3 = slopes(moved(0.5, k2))
    k4 = slopes(moved(1, k3))
    return moved(1 / 6, jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4))


def _walk(name: str, weeks: int, mean: float, sd: float, sigma: Any) -> Any:
    path = numpyro.sample(name, laws.ImproperUniform(laws.constraints.real, (), (weeks,)))
    steps = laws.Normal(path[:-1], sigma).log_prob(path[1:])
    numpyro.factor(f"{name}_prior", laws.Normal(mean, sd).log_prob(path[0]) + steps.sum())
    return path


def nyc_waves(data: dict[str, Any]) -> None:
    def day(y: Any, beta: Any) -> Any:
        def slopes(y: Any) -> Any:
            infection, onset, isolation = beta * y[0] * y[2], y[1] / 3, y[2] / 4
            return -infection, infection - onset, onset - isolation, isolation - y[3] / 5

        after = _day(slopes, y)
        return after, sum(y) - sum(after)

    sigma = numpyro.sample("sigma", laws.HalfNormal(0.2))
    seeds = numpyro.sample("seeds", laws.LogNormal(8, 1))
    weekend = numpyro.sample("weekend", laws.LogNormal(0, 0.2))
    size = numpyro.sample("size", laws.LogNormal(4, 1))
    betas = jnp.repeat(jnp.exp(_walk("log_beta", data["weeks"], -1.2, 0.3, sigma)) / data["N"], 7)
    due = jax.lax.scan(day, (0.8 * data["N"], seeds, seeds, seeds), betas)[1]
    mean = data["severity"] * due * jnp.where(np.array(data["is_weekend"]), weekend, 1)
    numpyro.sample("admissions", laws.NegativeBinomial2(mean, size), obs=np.array(data["admissions"]))


def flu_states(data: dict[str, Any]) -> None:
    def day(y: Any, beta: Any) -> Any:
        def slopes(y: Any) -> Any:
            infection = beta * y[0] * y[1]
            return -infection, infection - y[1] / 3

        after = _day(slopes, y)
        return after, sum(y) - sum(after)

    sigma, tau = (numpyro.sample(name, laws.HalfNormal(0.1)) for name in ("sigma", "tau"))
    mean_seeds = numpyro.sample("mean_seeds", laws.Normal(-8, 1))
    sd_seeds = numpyro.sample("sd_seeds", laws.HalfNormal(1))
    mean_severity = numpyro.sample("mean_severity", laws.Normal(-5.5, 0.3))
    sd_severity = numpyro.sample("sd_severity", laws.HalfNormal(0.5))
    size = numpyro.sample("size", laws.LogNormal(2.5, 1))
    national = _walk("national", data["weeks"], -1, 0.2, sigma)
    with numpyro.plate("places", data["places"]):
        local = numpyro.sample("local", laws.Normal(0, tau))
        log_seeds = numpyro.sample("log_seeds", laws.Normal(mean_seeds, sd_seeds))
        log_severity = numpyro.sample("log_severity", laws.Normal(mean_severity, sd_severity))
    betas = jnp.repeat(jnp.exp(national[:, None] + local), 7, axis=0)
    ill = jax.lax.scan(day, (jnp.ones(data["places"]), jnp.exp(log_seeds)), betas)[1]  # as shares of the population
    mean = np.array(data["population"]) * jnp.exp(log_severity) * ill.reshape(data["weeks"], 7, -1).sum(axis=1)
    numpyro.sample("admissions", laws.NegativeBinomial2(mean, size), obs=np.array(data["admissions"]))


def sampled(job: Job) -> Chains:
    program, data = {"nyc_waves": nyc_waves, "flu_states": flu_states}[job.task], data_of(job)
    start = {name: jnp.array(value) for name, value in start_of(job).items()}
    warm_up, depth = int(job.search["warm_up"]), int(job.search["depth"])

    def model() -> None:
        program(data)

    kernel = NUTS(model, dense_mass=True, max_tree_depth=depth, init_strategy=init_to_value(values=start))
    state = kernel.init(jax.random.PRNGKey(1), warm_up)

    def step(state: Any, _: None) -> Any:
        return (state := kernel.sample(state, (), {})), state.z

    # The kernel is driven directly, since MCMC.run cannot be compiled ahead.
    run = jax.jit(lambda state: jax.lax.scan(step, state, length=warm_up + job.size)[1]).lower(state).compile()
    seconds = time.process_time()
    path = jax.block_until_ready(run(state))
    seconds = time.process_time() - seconds
    draws = jax.vmap(kernel.postprocess_fn((), {}))({name: x[warm_up:] for name, x in path.items()})
    loglik = log_likelihood(model, start, batch_ndims=0)["admissions"].sum()
    return Chains(seconds, {name: x[None] for name, x in draws.items()}, loglik=float(loglik))


if __name__ == "__main__":
    os.environ["XLA_FLAGS"] = _XLA_FLAGS  # read when JAX first computes
    numpyro.enable_x64()
    answer_chains(sampled)
