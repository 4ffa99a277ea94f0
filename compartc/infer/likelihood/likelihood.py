"""The log likelihood as a function of the parameters, for optimisers and samplers of the user's own."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, listing, quote
from compartc.infer.likelihood.gradients import gradients_of
from compartc.infer.likelihood.surface import Surface, fresh_seeds
from compartc.run.arguments.numbers import read_seed, read_threads, stream, whole
from compartc.run.arguments.options import Options
from compartc.run.driver.filter import MOST_PARTICLES


class Likelihood:
    """The log likelihood as a function of some parameters, as `Model.likelihood` gives it.

    Call it with a value for each of `names`, or with a row of them for each set. Under a stochastic method or with
    random quantities, each call draws new random numbers. Otherwise it has a `gradient` too. It can be pickled.

    Attributes:
        names: The names of the values that it takes, in order.
        seed: The seed of the random numbers, with which the result can be repeated.

    Examples:
        >>> model = compartc.load("models/three_towns.yaml")
        >>> loglik = model.likelihood(estimate=["rho", "k"], method="ode")
        >>> loglik.names
        ['rho', 'k']
        >>> round(loglik([0.33, 15]))
        -248
    """

    def __init__(self, surface: Surface, particles: int, replicates: int, options: Options) -> None:
        if not surface.unknowns:
            raise DataError("name the parameters that the likelihood takes, as in estimate=['Beta', 'rho']")
        self.names: list[str] = list(surface.names)
        self.seed = read_seed(options.seed)
        self._surface, self._particles = surface, whole("particles", particles, most=MOST_PARTICLES)
        task = surface.task
        self._replicates = whole("replicates", replicates, most=10**5)
        self._threads, self._generator = options.threads, np.random.default_rng(stream(self.seed, "likelihood"))
        read_threads(self._threads)
        _ = task.plan.schedule, task.plan.history  # so that a fault of the times is told, and is no minus infinity

    @overload
    def __call__(self, values: list[float] | tuple[float, ...] | float) -> float: ...
    @overload
    def __call__(self, values: ArrayLike) -> Any: ...

    def __call__(self, values: Any) -> Any:
        """Computes the log likelihood at one set of values, or at many.

        One call with many sets is much faster than a call for each. A value outside its parameter's range gives
        minus infinity, and so does a fault of the model unless other particles escape it.

        Args:
            values: Values on their natural scale in the order of `names`, or a row of them for each set. A dict or a
                DataFrame with those names works too.

        Returns:
            A number for one set, or an array with a number for each row.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> loglik = model.likelihood(estimate=["rho", "k"], method="ode")
            >>> loglik([[0.3, 15], [0.4, 15]]).shape
            (2,)
            >>> loglik({"rho": 1.5, "k": 15})
            -inf
        """
        array = self._read(values)
        if array.ndim == 1 and not self._surface.noisy:
            return self._surface.exact_loglik(array)
        logliks = self._many(np.atleast_2d(array))
        return logliks if array.ndim == 2 else float(logliks[0])

    def gradient(self, values: Any) -> tuple[Any, Floats]:
        """Computes the log likelihood and its gradient, at one set of values or at many.

        It needs a likelihood without Monte Carlo error. For a smooth model that is not stiff, it costs a few
        likelihoods however many `names` there are. The gradient is NaN where the log likelihood is minus infinity.

        Args:
            values: Values on their natural scale in the order of `names`, or a row of them for each set. A dict or a
                DataFrame with those names works too.

        Returns:
            The log likelihood, and its derivative in each of `names` on their natural scale. With a row for each
            set, both have one too.

        Examples:
            >>> model = compartc.load("models/three_towns.yaml")
            >>> loglik = model.likelihood(estimate=["rho", "k"], method="ode")
            >>> value, gradient = loglik.gradient([0.3, 15])
            >>> bool(gradient[0] > 0)
            True
        """
        plan = self._surface.task.plan
        if plan.settings.method.stochastic:
            raise DataError(
                f"under {plan.settings.method.name} the likelihood has Monte Carlo error, and so has no gradient; "
                'pass method="ode" or "euler_ode"'
            )
        if self._surface.noisy:
            raise DataError(
                f"the likelihood has Monte Carlo error, since it integrates out the random quantity "
                f"{quote(plan.program.model.randoms[0].name)}, and so has no gradient; use fit or sample"
            )
        array = self._read(values)
        logliks, gradients = gradients_of(self._surface)(np.atleast_2d(array), read_threads(self._threads))
        return (logliks, gradients) if array.ndim == 2 else (float(logliks[0]), gradients[0])

    def _read(self, values: Any) -> Floats:
        try:
            if hasattr(values, "keys"):
                if sorted(map(str, values.keys())) == sorted(self.names):
                    values = np.transpose([values[name] for name in self.names])
                elif isinstance(values, dict) or list(values.keys()) != list(range(len(self.names))):
                    raise DataError(
                        f"the likelihood takes {listing(self.names)}, not {listing(map(str, values.keys()))}"
                    )
            array = np.asarray(values, float)
        except (TypeError, ValueError):
            raise DataError(f"the likelihood takes numbers, for {listing(self.names)}") from None
        if not array.ndim:
            array = array[None]
        if array.ndim > 2 or array.shape[-1] != len(self.names):
            raise DataError(
                f"the likelihood takes a value for each of {listing(self.names)}, or a row of them for each set, "
                f"not an array of shape {array.shape}"
            )
        return array

    def _many(self, sets: Floats) -> Floats:
        repeats, seeds = self._replicates if self._surface.noisy else 1, None
        sets = np.repeat(sets, repeats, axis=0)
        if self._surface.noisy:
            # Copies in other processes all begin from one state, so the values have a say in the draws too.
            seeds = fresh_seeds(self._generator, len(sets)) ^ np.uint64(stream(0, sets.tobytes()))
        threads = read_threads(self._threads) if len(sets) > 1 else 1
        logliks = self._surface.logliks(sets, self._particles, seeds, threads)[0]
        means = np.logaddexp.reduce(logliks.reshape(-1, repeats, logliks.shape[1]), axis=1) - np.log(repeats)
        return np.asarray(means.sum(axis=1))

    def __repr__(self) -> str:
        plan = self._surface.task.plan
        how = (
            f"filters of {self._particles:,} particles; seed {self.seed}"
            if self._surface.noisy
            else self._surface.task.exactness
        )
        if units := plan.units:
            how += f"; by {units.axis}" + ", an approximation" * (not units.exact)
        return f"<Likelihood of {listing(self.names)} under {plan.settings.method.name} ({how})>"
