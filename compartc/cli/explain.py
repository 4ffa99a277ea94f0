"""`compartc show` and `compartc check`."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from compartc.api.model import Model, load_unbuilt
from compartc.cli.options import (
    Arguments,
    Commands,
    add_command,
    add_parameter_options,
    count,
    covariates,
    emit,
    names,
    parameter_sets,
    positive,
    protect_inputs,
    report,
    say,
)
from compartc.common.errors import CompartcError
from compartc.ir.methods import METHODS
from compartc.run.arguments.data import default_data
from compartc.tables.reading import merge_readings

_FORM_BY_ENDING = dict.fromkeys((".svg", ".png", ".pdf"), "diagram") | {".tex": "latex", ".c": "c"}
_R0_CHOICES = ("infected", "new_infections", "susceptible")
_RUN_OPTIONS = ("nsim", "seed", "method", "threads")


def add_commands(commands: Commands) -> None:
    show = add_command(
        commands,
        "show",
        "a model's summary with R0, its equations, diagram or C",
        _show,
        example="compartc show models/consett_sir.yaml --as equations",
    )
    show.add_argument("model", metavar="MODEL", help="a model file, or a built package's folder")
    show.add_argument(
        "--as",
        dest="form",
        choices=("summary", "equations", "latex", "diagram", "c"),
        help="what to show; by default what the ending of -o suggests, or else the summary",
    )
    show.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write here, in place of standard output; a diagram may be .svg, .png or .pdf",
    )
    add_parameter_options(show)
    show.add_argument("--infected", type=names, metavar="NAMES", help="for R0: the infected compartments")
    show.add_argument("--new-infections", type=names, metavar="NAMES", help="for R0: the flows that infect")
    show.add_argument("--susceptible", type=names, metavar="NAMES", help="for R0: where everyone is put back")

    check = add_command(
        commands,
        "check",
        "find the errors in models, and what may not be meant",
        _check,
        example="compartc check models/consett_sir.yaml --convergence --seed 1",
    )
    check.add_argument("models", nargs="+", metavar="MODEL", help="one or more model files, or built packages' folders")
    add_parameter_options(check)
    check.add_argument(
        "--dt", type=positive, metavar="X", help="the longest time step, such as 0.25 or 1/7; by default the file's"
    )
    check.add_argument("--convergence", action="store_true", help="run dt, dt/2, dt/4 and the exact method")
    runs = check.add_argument_group("with --convergence")
    runs.add_argument("--nsim", type=lambda text: count(text, 2), metavar="N", help="runs of each; 200 by default")
    runs.add_argument(
        "--seed",
        type=lambda text: count(text, 0),
        metavar="N",
        help="the seed of the random numbers, to repeat a result; by default a fresh one",
    )
    runs.add_argument(
        "--method",
        choices=[name for name, method in METHODS.items() if method.euler],
        help="the method whose step is checked; by default the file's",
    )
    runs.add_argument(
        "--threads", type=count, metavar="N", help="how many threads to use; by default all the cores that may be used"
    )


def _values(model: Model, arguments: Arguments) -> dict[str, Any]:
    given = parameter_sets(model, arguments) if arguments.set or arguments.params else None
    return {"params": given, "covariates": covariates(arguments)}


def _only_with(arguments: Arguments, needed: str, keys: Iterable[str]) -> None:
    for key in keys:
        if getattr(arguments, key) not in (None, []):
            arguments.wrong_call(f"--{key.replace('_', '-')} has an effect only with {needed}")


def _show(arguments: Arguments) -> None:
    form = arguments.form or _FORM_BY_ENDING.get(Path(arguments.output or "").suffix.lower(), "summary")
    if form != "summary":
        _only_with(arguments, "--as summary", ("set", "params", "covariate", *_R0_CHOICES))
    model = load_unbuilt(arguments.model)
    protect_inputs(model, arguments)
    for doubt in model._program.doubts:
        say(f"warning: {doubt.show()}")
    match form:
        case "diagram":
            if svg := model.diagram(arguments.output):
                emit(svg, None)
        case "equations":
            emit(model.equations(), arguments.output)
        case "latex":
            emit(model.latex(), arguments.output)
        case "c":
            emit(model.source, arguments.output)
        case _:
            overruled = {key: getattr(arguments, key) for key in _R0_CHOICES}
            emit(model.summary(**_values(model, arguments), **overruled), arguments.output)


def _check(arguments: Arguments) -> int:
    if not arguments.convergence:
        _only_with(arguments, "--convergence", _RUN_OPTIONS)
    status = 0
    for path in dict.fromkeys(arguments.models):
        try:
            _check_one(path, arguments)
        except CompartcError as error:
            report(error)
            say(f"{path}: has errors")
            status = 1
    return status


def _check_one(path: str, arguments: Arguments) -> None:
    model = load_unbuilt(path)
    options = _values(model, arguments) | {"dt": arguments.dt}
    found = model._check(**options, method=arguments.method)
    for warning in found:
        say(f"warning: {warning}\n")
    emit(f"{path}: " + (f"{len(found)} warning{'s' * (len(found) > 1)}" if found else "ok"), None)
    data = default_data(model._program)
    for reading in merge_readings(filter(None, (*model._program.model.readings, data.reading if data else None))):
        emit(textwrap.indent(reading.describe(), "  "), None)
    if arguments.convergence:
        options |= {key: value for key in _RUN_OPTIONS if (value := getattr(arguments, key)) is not None}
        emit(str(model.convergence(**options)), None)
