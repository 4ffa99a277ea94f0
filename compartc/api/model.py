"""A compiled model, as users hold it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from compartc.api.model_explanation import ExplanationMethods
from compartc.api.model_explorer import ExplorerMethods
from compartc.api.model_export import ExportMethods
from compartc.api.model_inference import InferenceMethods
from compartc.api.model_simulation import SimulationMethods
from compartc.api.packages import MANIFEST, read_package
from compartc.common.errors import ModelError, warn
from compartc.common.files import ModelFiles, PathLike, plain_lines
from compartc.run.program import Program


def load(path: PathLike) -> Model:
    """Reads a model file and compiles it.

    The compiled code is kept in a cache, so a model loads faster the second time. A mistake in the file raises a
    `ModelError` that shows where it is.

    Args:
        path: A YAML model file, or the folder of a package that `compartc build` wrote. The paths in a model file are
            relative to its own folder.

    Returns:
        The model, ready to simulate and fit.

    Examples:
        >>> model = compartc.load("models/consett_sir.yaml")
        >>> model
        <Model consett_sir>
    """
    if not isinstance(path, str | os.PathLike) or "\n" in str(path):
        raise ModelError("load takes the path of a model file; for a model's text use loads")
    return _built(_read(path))


def load_unbuilt(path: PathLike) -> Model:
    """A model that is compiled only if it is run."""
    return Model(_read(path))


def _read(path: PathLike) -> Program:
    is_package = os.path.isfile(Path(path, MANIFEST))  # noqa: PTH113 (unlike Path's, this never raises)
    return read_package(Path(path)) if is_package else Program.read(path)


def loads(text: str) -> Model:
    """Compiles a model from its text, as `load` does from a file.

    Args:
        text: The model in YAML. The paths in it are relative to the current folder.

    Returns:
        The model, ready to simulate and fit.

    Examples:
        >>> model = compartc.loads('''
        ... time: {unit: day, end: 10, dt: 0.25}
        ... parameters: {gamma: 0.2}
        ... compartments: {I: 100, R: 0}
        ... flows:
        ...   recovery: I -> R at rate gamma
        ... ''')
        >>> model.params
        {'gamma': 0.2}
    """
    if not isinstance(text, str):
        raise ModelError(f"loads takes a model's text, not {type(text).__name__}; for a file use load")
    return _built(Program(plain_lines(text), "<text>", "model", ModelFiles(Path())))


def _built(program: Program) -> Model:
    for doubt in program.doubts:
        warn(doubt.show())
    _ = program.library
    return Model(program)


class Model(SimulationMethods, InferenceMethods, ExplanationMethods, ExportMethods, ExplorerMethods):
    """A compiled model, which you can simulate, fit to data and ask to explain itself.

    Get one from `load` or `loads`. No method changes the model: the values that you pass hold for that call only. A
    model can be pickled.

    Wherever a method takes `params`, you may give a dict such as `{"Beta": 15}`, or the path of a saved fit or of a
    JSON, YAML or table file. A parameter that you leave out keeps the model file's value. A parameter with strata takes
    one number for all, an array, or values by label, and a key such as `"N[child]"` sets one entry. Methods that run
    several sets of parameters, such as `simulate`, also take a DataFrame with a set in each row, or a `Posterior`.

    The simulation methods are `"euler_multinomial"`, `"euler_binomial"`, `"euler_poisson"`, `"gillespie"` and `"sde"`,
    which are stochastic, and `"euler_ode"` and `"ode"`, which are deterministic. The default is the model file's, or
    else `"euler_multinomial"`.

    Attributes:
        name: The model's name.
        description: The description in the model file.
        params: The model file's parameter values, by name.
        strata: The labels of each axis of strata.
        source: The C code that was generated from the model.

    Examples:
        >>> model = compartc.load("models/consett_sir.yaml")
        >>> sims = model.simulate(params={"Beta": 15, "eta": 0.06}, nsim=20, seed=1)
        >>> sims["reports"].shape
        (20, 53)
    """

    @property
    def name(self) -> str:
        """The model's name, which is the file's `name` if it has one."""
        return self._program.model.name

    @property
    def description(self) -> str:
        """The description in the model file, or an empty string if it has none."""
        return self._program.model.description

    @property
    def source(self) -> str:
        """The C code that was generated from the model."""
        return self._program.source

    @property
    def params(self) -> dict[str, Any]:
        """The model file's parameter values, by name.

        A value is a number, an array for a parameter with strata, or None where the file gives none. The dict is a
        copy, so editing it does not change the model.
        """
        values = {p.name: p.value for p in self._program.model.parameters}
        return {name: v if v is None else v.copy() if v.ndim else float(v) for name, v in values.items()}

    @property
    def strata(self) -> dict[str, tuple[str, ...]]:
        """The labels of each axis of strata, as in `{"age": ("child", "adult")}`."""
        return {axis.name: axis.labels for axis in self._program.model.strata}

    _load = staticmethod(load)

    def __repr__(self) -> str:
        return f"<Model {self.name}>"
