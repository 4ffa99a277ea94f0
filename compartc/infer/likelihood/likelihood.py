"""The log likelihood as a function of the parameters, for optimisers and samplers of the user's own."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, listing
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import Unknown
from compartc.run.arguments.numbers import read_seed, read_threads, stream, whole
from compartc.run.arguments.options import Options
from compartc.run.driver.batches import Batches, Seeds
from compartc.run.driver.filter import MOST_PARTICLES


def prepare(task: Task, unknowns: list[Unknown], particles: int) -> Batches:
    return Batches(task.plan, task.data, [(unknown.parameter, unknown.offset) for unknown in unknowns], particles)


def fresh_seeds(generator: np.random.Generator, *shape: int) -> Seeds:
    return generator.integers(2**64, size=shape, dtype=np.uint64)


class Likelihood:
    """The log likelihood as a function of some parameters, as `Model.likelihood` gives it.

    Call it with a value for each of `names`, or with a row of them for each set. Under a stochastic method each call
    draws new random numbers. It can be pickled.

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

    def __init__(self, task: Task, unknowns: list[Unknown], particles: int, replicates: int, options: Options) -> None:
        if not unknowns:
            raise DataError("name the parameters that the likelihood takes, as in estimate=['Beta', 'rho']")
        self.names: list[str] = [unknown.name for unknown in unknowns]
        self.seed = read_seed(options.seed)
        self._evaluation = prepare(task, unknowns, whole("particles", particles, most=MOST_PARTICLES))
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

        One call with many sets is much faster than a call for each. A value outside its parameter's range, or a fault
        of the model, gives minus infinity.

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
        if array.ndim == 1 and not self._evaluation.stochastic:
            loglik = self._evaluation.one(array)
            return loglik if loglik == loglik else -np.inf
        logliks = self._many(np.atleast_2d(array))
        return logliks if array.ndim == 2 else float(logliks[0])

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
        repeats, seeds = self._replicates if self._evaluation.stochastic else 1, None
        sets = np.repeat(sets, repeats, axis=0)
        if self._evaluation.stochastic:
            # Copies in other processes all begin from one state, so the values have a say in the draws too.
            seeds = fresh_seeds(self._generator, len(sets)) ^ np.uint64(stream(0, sets.tobytes()))
        logliks = self._evaluation.logliks_by_unit(sets, seeds, read_threads(self._threads) if len(sets) > 1 else 1)
        with np.errstate(invalid="ignore"):
            logliks = (
                np.logaddexp.reduce(logliks.reshape(-1, repeats, logliks.shape[1]), axis=1) - np.log(repeats)
            ).sum(axis=1)
        return np.where(np.isnan(logliks), -np.inf, logliks)

    def __repr__(self) -> str:
        evaluation = self._evaluation
        how = f"filters of {evaluation.particles:,} particles; seed {self.seed}" if evaluation.stochastic else "exact"
        if units := evaluation.plan.units:
            how += f"; by {units.axis}" + ", an approximation" * (not units.exact)
        return f"<Likelihood of {listing(self.names)} under {evaluation.plan.settings.method.name} ({how})>"
