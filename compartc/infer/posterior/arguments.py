"""What is estimated, with which priors, and where the rest is fixed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.check.priors import check_prior_at
from compartc.common.arrays import Floats
from compartc.common.errors import DataError, ModelDataError, listing, quote
from compartc.common.source import Problem
from compartc.infer.likelihood.prior import JointPrior
from compartc.infer.likelihood.unknowns import Scale, Unknown
from compartc.ir.model import CheckedModel
from compartc.run.arguments.parameter_names import find_entry, single_entries
from compartc.run.arguments.parameters import ParameterSets, one_set, read_parameters
from compartc.run.program import Program


@dataclass(frozen=True)
class Estimands:
    unknowns: list[Unknown]
    priors: dict[str, str]  # the caller's
    sets: ParameterSets  # with a stand-in for an unknown that has no value
    hint: Floats  # by unknown: its value, or NaN
    prior: JointPrior


def _read_priors(model: CheckedModel, given: Any) -> dict[str, str]:
    example = 'priors={"k": "gamma(shape = 2, scale = 5)"}'
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(v, str) for v in given.values())):
        raise DataError(f"priors must give text for each name, as in {example}")
    found = {}
    for key, text in (given or {}).items():
        if (entry := find_entry(model, key)).offset is not None:
            raise DataError(f"a prior is for all entries of a parameter; write {entry.parameter.name} for {quote(key)}")
        found[entry.parameter.name] = text
    return found


def read_estimands(program: Program, params: Any, estimate: Any, priors: Any) -> Estimands:
    texts = _read_priors(program.model, priors)
    model = program.with_priors(texts)
    keys = (
        list(model.priors)
        if estimate is None
        else [estimate]
        if isinstance(estimate, str) or not np.iterable(estimate)
        else estimate
    )
    entries = {name: entry for key in keys for name, entry in single_entries(model, key).items()}
    if lacking := [entry.parameter for entry in entries.values() if entry.parameter.name not in model.priors]:
        hint = (
            'give it one, as in prior: "lognormal(meanlog = 0, sdlog = 1)", or pass '
            f"priors={{{lacking[0].name!r}: ...}}"
        )
        raise ModelDataError(
            f"{quote(lacking[0].name)} has no prior, so it cannot be sampled\n{lacking[0].span.show(hint)}"
        )

    values = {p.name: p.value[None] for p in model.parameters if p.value is not None}
    open_ended = {entry.parameter for entry in entries.values() if entry.parameter.value is None}
    for parameter in open_ended:
        scale = Scale(parameter.low, parameter.high)
        values[parameter.name] = np.full((1, *parameter.domain.shape), scale.to_natural(float(scale.is_natural)))
    sets = one_set(read_parameters(model, params, base=ParameterSets(values)), "sampling")
    named = {
        name for name, e in entries.items() if sets.named & {(e.parameter.name, e.offset), (e.parameter.name, None)}
    }
    for parameter in open_ended:
        whole = {} if (parameter.name, None) in sets.named else single_entries(model, parameter.name)
        if absent := [
            name for name, e in whole.items() if name not in entries and (parameter.name, e.offset) not in sets.named
        ]:
            raise DataError(f"no value for {listing(absent)}; give one in params, or estimate all of {parameter.name}")
    if estimate is None:
        entries = {name: entry for name, entry in entries.items() if name not in named}
    if not entries:
        fixed = "params fixes every parameter that has a prior, so name those to draw in estimate (--estimate)"
        reason = fixed if model.priors else "no parameter has a prior"
        reason = reason if estimate is None else "estimate names nothing"
        raise DataError(
            f'there is nothing to estimate: {reason}. A parameter takes one as prior: "normal(mean = 2, sd = 1)"'
        )

    unknowns = [
        Unknown(name, e.parameter.name, e.offset or 0, Scale(e.parameter.low, e.parameter.high), False)
        for name, e in entries.items()
    ]
    known = [entry.parameter.value is not None or name in named for name, entry in entries.items()]
    hint_values = np.where(known, [unknown.value_in(sets)[0] for unknown in unknowns], np.nan)
    _check_with_fixed_values(model, unknowns, sets, named)
    prior = JointPrior(model, model.priors, unknowns, sets)
    if empty := prior.without_weight():
        raise ModelDataError(
            f"the prior of {quote(empty[0].name)} has no weight in its "
            f"range\n{empty[0].span.show('change the prior or the range')}"
        )
    return Estimands(unknowns, texts, sets, hint_values, prior)


def _check_with_fixed_values(
    model: CheckedModel, unknowns: list[Unknown], sets: ParameterSets, named: set[str]
) -> None:
    estimated = {unknown.parameter for unknown in unknowns}
    for parameter in (p for p in model.parameters if p.name in estimated):
        prior, own = model.priors[parameter.name], [u for u in unknowns if u.parameter == parameter.name]
        if model.names_used(*prior.draw.arguments) & estimated:
            continue
        value = np.full(parameter.domain.size, np.nan)
        for unknown in (unknown for unknown in own if unknown.name in named):
            value[unknown.offset] = unknown.value_in(sets)[0]
        try:
            check_prior_at(
                model, replace(parameter, value=value), prior, sets.values, np.array([u.offset for u in own])
            )
        except Problem as problem:
            raise ModelDataError(problem.show()) from None
