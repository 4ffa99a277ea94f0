"""Names for the two kinds of array in use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def join(parts: list[Ints]) -> Ints:
    """Concatenate, allowing for no parts at all."""
    return np.concatenate([np.zeros(0, np.int64), *parts])


def group_starts(keys: Ints, groups: int) -> Ints:
    """Where each key's run begins once `keys` are sorted, and the total last."""
    return np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=groups))]).astype(np.int64)


def group_members(counts: Ints) -> tuple[Ints, Ints]:
    """For each member of groups of these sizes, its group and its number within that."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def sorted_distinct(values: Ints) -> Ints:
    """As np.unique, which hashes whole numbers, and takes many times longer where most are distinct."""
    ordered = np.sort(values, axis=None)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def json_number(value: float) -> float | None:
    """JSON has no infinity or NaN."""
    return float(value) if np.isfinite(value) else None


def json_values(values: Any) -> Any:
    """Nested lists, with what is not finite as text, which reads back as it was."""
    return np.where(np.isfinite(values), np.array(values, object), np.array(values, str)).tolist()
