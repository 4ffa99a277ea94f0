"""The independent pieces of a job."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from compartc.common.cache import digest
from compartc.common.errors import SimulationError
from compartc.common.version import VERSION

Result = dict[str, np.ndarray]


@dataclass
class Worker:
    """What a piece may use, and how it tells how far it is."""

    threads: int
    fraction: Callable[[], float] = float


class Piece:
    """A call whose result depends on its arguments alone. It is no dataclass, so that Dask leaves it whole."""

    def __init__(self, name: str, function: Callable[..., Result], *arguments: Any) -> None:
        self.name, self.function, self.arguments = name, function, arguments
        self.release, self.threads = VERSION, 1

    def __call__(self, worker: Worker | None = None) -> Result:
        if self.release != VERSION:
            raise SimulationError(
                f"a worker has compartc {VERSION} and the job {self.release}; install the same release"
            )
        return self.function(worker or Worker(self.threads), *self.arguments)


def digest_of(arguments: Any) -> str:
    """A checkpoint keeps this with each result, and so never gives one back for other arguments."""
    return digest(_contents(arguments))


def _contents(value: Any) -> Iterator[str | bytes]:
    if hasattr(value, "fingerprint"):
        yield value.fingerprint
    elif is_dataclass(value):
        yield from _contents([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, dict):
        yield from _contents(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield str(len(value))
        for part in value:
            yield from _contents(part)
    elif isinstance(value, np.ndarray | np.generic | float):
        yield from (str(np.shape(value)), np.asarray(value).tobytes())
    else:
        assert value is None or isinstance(value, str | int | range), value
        yield repr(value)
