"""What a sampler of a large posterior answers. It gives its draws, so that one function judges all contenders."""

import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from contenders.protocol import Job


@dataclass(frozen=True)
class Chains:
    seconds: float  # of processor time, for everything but compiling
    draws: dict[str, Any]  # by parameter, with the axes chain, draw and any strata
    paths: dict[str, Any] = field(default_factory=dict)  # by random quantity, with the axes path and time
    loglik: float | None = None  # a peer's, at the file's values
    converged: bool = True  # by the sampler's own account, if it gives one


def answer_chains(sample: Callable[[Job], Chains]) -> None:
    """Reads a job from standard input, and prints its chains."""
    if hasattr(os, "sched_setaffinity"):  # or JAX's idle threads would add to the processor time
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    print(json.dumps(vars(sample(Job(**json.load(sys.stdin)))), default=lambda array: np.asarray(array).tolist()))
