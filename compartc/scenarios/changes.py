"""What each scenario changes, from the model's file or from a caller."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from compartc.common.errors import DataError, quote, suggest
from compartc.ir.model import BASELINE, CheckedModel, Covariate, Parameter, Scenario
from compartc.run.arguments.covariates import Knots
from compartc.run.arguments.options import Names
from compartc.run.arguments.parameters import KEPT

Scenarios: TypeAlias = Mapping[str, Mapping[str, Any]] | Names
_EXAMPLE = '{"closure": {"mixing": 0.4}}'


@dataclass(frozen=True)
class Changes:
    """In the forms that `params=` and `covariates=` take."""

    params: dict[str, Any]
    covariates: dict[str, Any]


def read_scenarios(model: CheckedModel, given: Any) -> dict[str, Changes]:
    """`given` is None for all of the file's, some of their names, or the changes by name."""
    own = {scenario.name: scenario for scenario in model.scenarios}
    if isinstance(given, Mapping):
        found = {name: _given(model, name, changes) for name, changes in given.items()}
    elif given is None or isinstance(given, Iterable):
        names = list(own) if given is None else [given] if isinstance(given, str) else list(given)
        if unknown := [name for name in names if not isinstance(name, str) or name not in (*own, BASELINE)]:
            raise DataError(f"the model has no scenario {quote(unknown[0])}; {suggest(str(unknown[0]), own)}")
        found = {name: changes_of(own[name]) for name in names if name != BASELINE}
    else:
        raise DataError(f"scenarios must be names from the model's file, or a dict such as {_EXAMPLE}")
    if not found:
        raise DataError(f"there are no scenarios to compare: give the model a 'scenarios' section, or pass {_EXAMPLE}")
    return found


def changes_of(scenario: Scenario) -> Changes:
    return Changes(
        {name: np.where(np.isnan(values), KEPT, values) for name, values in scenario.parameters.items()},
        {covariate.name: Knots(covariate.times, covariate.values) for covariate in scenario.covariates},
    )


def _given(model: CheckedModel, name: object, given: Any) -> Changes:
    if name == BASELINE:
        raise DataError(f"{quote(BASELINE)} is the model with params= and covariates=; give this scenario another name")
    if not isinstance(name, str) or not name.strip():
        raise DataError(f"a scenario's name must be text, not {quote(name)}")
    if isinstance(given, Changes):
        return given
    if not hasattr(given, "items"):
        raise DataError(f"the scenario {quote(name)} must be a dict of changes, as in {_EXAMPLE}")
    if "set" not in model.declarations and "set" in given and set(given) <= {"set", "description"}:  # as in a file
        return _given(model, name, given["set"])
    changes = Changes({}, {})
    for key, value in given.items():
        word = str(key).partition("[")[0].strip()
        declared = model.declarations.get(word)
        if declared is None:
            known = [d.name for d in (*model.parameters, *model.covariates)]
            raise DataError(
                f"the scenario {quote(name)} sets {quote(word)}, which is no parameter or covariate; "
                f"{suggest(word, known)}"
            )
        if not isinstance(declared, Parameter | Covariate):
            raise DataError(
                f"the scenario {quote(name)} sets {quote(word)}, which is no parameter or covariate; "
                "write it with a parameter, and set that"
            )
        (changes.params if isinstance(declared, Parameter) else changes.covariates)[key] = value
    return changes
