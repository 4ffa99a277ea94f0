"""The data of one time, from the dict that `dmeasure` takes."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import DataError, listing, quote, suggest
from compartc.ir.model import Observation
from compartc.run.arguments.data import Data
from compartc.run.arguments.inputs import read_inputs
from compartc.run.program import Program
from compartc.tables.censoring import SIGNS, Censoring, split_censored
from compartc.tables.labelled import read_labelled


def observed_row(program: Program, times: Floats, observed: Any, inputs: Any) -> Data:
    observations = {observation.name: observation for observation in program.model.observations}
    if not isinstance(observed, Mapping) and not hasattr(observed, "items"):
        if len(observations) != 1:
            raise DataError(
                f"dmeasure takes a dict of values, for any of: {listing(observations) or 'no observations'}"
            )
        observed = dict.fromkeys(observations, observed)
    given = dict(observed.items())
    if among := {owner.name: given.pop(owner.name) for owner in program.model.inputs if owner.name in given}:
        if inputs is not None:
            raise DataError(
                f"{listing(map(quote, among))} is among the observed values, so inputs= cannot be given too"
            )
        inputs = among
    for name in given:
        if name not in observations:
            raise DataError(f"unknown observation {quote(name)}; {suggest(str(name), observations)}")
    parts = [np.zeros((2, 0)), *(_read(observation, given.get(name)) for name, observation in observations.items())]
    values, censoring = Censoring.split(*np.hstack(parts)[:, None])
    return Data(times, values, censoring=censoring, inputs=read_inputs(program, inputs, times, None, list(given)))


def _read(observation: Observation, value: Any) -> Floats:
    """(2, entries): the values or bounds, and their signs."""
    name, domain = observation.name, observation.domain
    values, signs = np.full(domain.shape, np.nan), np.zeros(domain.shape)
    if value is not None:
        if domain.axes and (isinstance(value, numbers.Real) or split_censored(value)):
            raise DataError(f"the value of {name} must have the shape {values.shape}, not ()")
        subject, censored = f"the value of {name}", []

        def bound(cell: Any) -> Any:
            if split := split_censored(cell):
                censored.append(cell)
            return split[1] if split else cell

        def sign(cell: Any) -> int:
            return (split_censored(cell) or (0,))[0]

        values = read_labelled(value, name, domain.axes, subject=subject, convert=bound)
        if censored:
            signs = np.nan_to_num(read_labelled(value, name, domain.axes, subject=subject, convert=sign))
    discrete = observation.draw.distribution.discrete
    no_count = (values < 0) | (np.floor(values) < values) | ((values == 0) & (signs == SIGNS["<"]))
    if np.isinf(values).any() or (discrete and no_count.any()):
        raise DataError(
            f"the value of {name} must be {'a count' if discrete else 'finite'}, or NaN if missing, not {quote(value)}"
        )
    return np.array([values.ravel(), signs.ravel()])
