"""Checks what a page sends. A value is a number and a name is one that the model has, so none can be a path."""

import json
from collections.abc import Collection
from typing import Any

from compartc.explore.panels import EACH
from compartc.explore.sliders import moved
from compartc.explore.view import MOST_RUNS, Choice, View
from compartc.run.driver.recording import recordable

KINDS = ("draw", "fit", "stop", "save")


class BadRequest(Exception):
    """Something that our own page never sends."""


def read_request(text: str | bytes) -> dict[str, Any]:
    try:
        request = json.loads(text)
    except (ValueError, RecursionError):
        raise BadRequest("a request is JSON") from None
    if not isinstance(request, dict) or request.get("kind") not in KINDS:
        raise BadRequest(f"a request has a kind, one of {', '.join(KINDS)}")
    if not all(type(request.get(key)) is int for key in ("number", "version")):
        raise BadRequest("a request has a number and the version of the model")
    return request


def read_choice(view: View, request: dict[str, Any]) -> Choice:
    """A value outside its range is a DataError, since a user can type one."""
    model, values, strata = view.program.model, request.get("values"), request.get("strata")
    sizes = {axis.name: axis.size for axis in model.strata}
    if not isinstance(values, dict) or not all(name in view.sliders and _is_finite(v) for name, v in values.items()):
        raise BadRequest("values are numbers, by the names of sliders")
    if not isinstance(strata, dict) or not all(
        name in sizes and type(at) is int and EACH <= at < sizes[name] for name, at in strata.items()
    ):
        raise BadRequest("strata are positions, by the names of axes")
    if type(runs := request.get("runs")) is not int or not 1 <= runs <= MOST_RUNS:
        raise BadRequest(f"runs is from 1 to {MOST_RUNS}")
    (method,) = _among("method", [request.get("method")], view.methods)
    outputs = _among("outputs", request.get("outputs"), recordable(view.program))
    estimable = [name for name, slider in view.sliders.items() if slider.offset is not None]
    estimate = _among("estimate", request.get("estimate"), estimable)
    sets = moved(model, view.sets, [(view.sliders[name], float(value)) for name, value in values.items()])
    return Choice(sets, method, runs, outputs, strata, estimate)


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and -1e308 < value < 1e308


def _among(key: str, names: Any, known: Collection[str]) -> list[str]:
    if not isinstance(names, list) or not all(isinstance(name, str) and name in known for name in names):
        raise BadRequest(f"{key} takes only what the model offers")
    return list(dict.fromkeys(names))
