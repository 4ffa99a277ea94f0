"""The arguments that many methods of `Model` share: their types, and the one object that hands them on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from datetime import date
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from compartc.common.files import PathLike
from compartc.run.arguments.parameters import Layers, ParameterSets
from compartc.tables.source import TableSource

if TYPE_CHECKING:
    import pandas
    import xarray


class Draws(Protocol):
    """A posterior or a fit."""

    def _layers(self) -> Layers: ...


class DaskClient(Protocol):
    def get_executor(self, *, pure: bool) -> Executor: ...


Table: TypeAlias = "PathLike | TableSource | pandas.DataFrame | Mapping[str, ArrayLike]"
Values: TypeAlias = "ArrayLike | Table | pandas.Series | xarray.DataArray | Mapping[str, Values]"
Params: TypeAlias = "Mapping[str, Values] | Table | pandas.Series | ParameterSets | Draws"
Covariates: TypeAlias = "Mapping[str, Values | tuple[ArrayLike, ArrayLike]] | Table"
Inputs: TypeAlias = "Mapping[str, Values] | Table"
Time: TypeAlias = float | str | date | np.datetime64
Times: TypeAlias = Time | Iterable[Time]
Names: TypeAlias = str | Iterable[str]
By: TypeAlias = str | Literal[False] | Mapping[str, Iterable[Iterable[str]]]
Cluster: TypeAlias = Executor | DaskClient | str  # text is the address of a Dask scheduler


@dataclass(frozen=True)
class Options:
    """As the caller gave them; None leaves the default. docs/python.md describes each."""

    # What is computed.
    params: Params | None = None
    covariates: Covariates | None = None
    inputs: Inputs | None = None
    method: str | None = None
    dt: float | None = None
    rtol: float | None = None
    atol: float | None = None
    max_events: float | None = None
    by: By | None = None
    seed: int | None = None
    # Where, which changes no result.
    threads: int | None = None
    progress: bool | None = None
    executor: Cluster | None = None
    checkpoint: PathLike | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, object]) -> Options:
        """Picks the options from a method's `locals()`, so that a signature is the only place that lists them."""
        given = {field.name: arguments[field.name] for field in fields(cls) if field.name in arguments}
        return cls(**given)  # type: ignore[arg-type]
