"""A compiler for compartment models. What is listed here is public; every submodule is private."""

from compartc.api.model import Model, load, loads
from compartc.api.tables import table
from compartc.common.errors import (
    BuildError,
    CompartcError,
    CompartcWarning,
    DataError,
    ModelError,
    SimulationError,
)
from compartc.common.version import VERSION as __version__
from compartc.explain.review.convergence import Convergence
from compartc.explore.explorer import Explorer
from compartc.infer.backtest.result import Backtest
from compartc.infer.fit.fit import Fit
from compartc.infer.forecast.filter_result import FilterResult
from compartc.infer.likelihood.likelihood import Likelihood
from compartc.infer.posterior.posterior import Posterior
from compartc.infer.profile.profile import Profile
from compartc.run.results.particles import Particles
from compartc.run.results.simulation import Simulation
from compartc.scenarios.comparison import Comparison

__all__ = [
    "Backtest",
    "BuildError",
    "Comparison",
    "CompartcError",
    "CompartcWarning",
    "Convergence",
    "DataError",
    "Explorer",
    "FilterResult",
    "Fit",
    "Likelihood",
    "Model",
    "ModelError",
    "Particles",
    "Posterior",
    "Profile",
    "Simulation",
    "SimulationError",
    "__version__",
    "load",
    "loads",
    "table",
]
