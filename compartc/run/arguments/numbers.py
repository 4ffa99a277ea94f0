"""Counts, seeds and threads, checked."""

import hashlib
import numbers
import os
from typing import Any

from compartc.common.errors import DataError, quote
from compartc.common.machine import usable_cores


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def positive(name: str, value: Any) -> float:
    if not _is_number(value) or not 0 < value < 1e308:
        raise DataError(f"{name} must be a finite number above 0, not {quote(value)}")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: int = 2**53) -> int:
    if not _is_number(value) or not (value >= least and value % 1 == 0):
        raise DataError(f"{name} must be a whole number of at least {least}, not {quote(value)}")
    if value > most:
        raise DataError(f"{name} is {value}, above the limit of {most:,}")
    return int(value)


def read_seed(seed: Any) -> int:
    """The seed to record with a result. Without one a fresh one is made, so that any run can be repeated."""
    if seed is None:
        return int.from_bytes(os.urandom(6))
    return whole("seed", seed, least=0, most=2**256)


def stream(seed: int, *purpose: object) -> int:
    """A 64-bit seed of its own for one piece of a job, wherever and whenever that piece runs."""
    return int.from_bytes(hashlib.blake2b(repr((seed, *purpose)).encode(), digest_size=8).digest())


def read_threads(threads: Any) -> int:
    return min(whole("threads", threads), 1024) if threads is not None else usable_cores()
