"""Where the chains begin: at draws from the prior that make the data possible."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.infer.bayes.centring import not_centred
from compartc.infer.hamiltonian.density import Density, Scorer, settings_of
from compartc.infer.jobs.pieces import Result, Worker

_DRAWS, _MOST_BATCHES = 4, 20  # for each chain
_WIDEST = 30  # of x, on a logarithm or a logit


def begin(worker: Worker, density: Density, chains: int, hint: Floats, seed: int) -> Result:
    """The points are the better of several draws each, and lie around `hint` only if too few of those make the data
    possible. Where nothing is centred, a standard normal z is about a draw of the random values."""
    generator, score, size = np.random.default_rng(seed), Scorer(density, 1), _DRAWS * chains
    settings = settings_of(not_centred(density.count), density.count)
    points, logliks = np.zeros((0, density.count)), np.zeros(0)
    for batch in range(2 * _MOST_BATCHES):
        values, z = density.target.prior.draw(size, generator), generator.standard_normal((size, density.count))
        z[:, : len(hint)] = _coordinates(density, values)
        with np.errstate(all="ignore"):
            if batch >= _MOST_BATCHES:
                near = np.zeros(z.shape)
                near[:, : len(hint)] = _coordinates(density, np.where(np.isnan(hint), values, hint))
                z = near + 10 ** generator.uniform(-3, -0.5, (size, 1)) * (z - near)
            found = score(z, settings, sloped=False, rescues=batch > 0).loglik
        points, logliks = np.vstack([points, z[found > -np.inf]]), np.append(logliks, found[found > -np.inf])
        if len(points) >= chains:
            break
    best = np.argsort(-logliks, kind="stable")[:chains]
    return {"z": points[best], "x": density.places(points[best], settings).x, "loglik": logliks[best]} | score.counts()


@np.errstate(all="ignore")
def _coordinates(density: Density, values: Floats) -> Floats:
    """The z of the parameters, from their values."""
    x = np.zeros((len(values), density.count))
    x[:, : values.shape[1]] = density.target.prior.unbounded(values, _WIDEST)
    return density.places(x).to_z(not_centred(density.count))[0][:, : values.shape[1]]
