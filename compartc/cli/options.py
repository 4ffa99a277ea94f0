"""Arguments that several commands share, and where output goes."""

import argparse
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from compartc.api.model import Model
from compartc.cli.tables import table_path
from compartc.common.errors import CompartcError, DataError, suggest
from compartc.common.files import check_writable, write_text
from compartc.ir.methods import METHODS
from compartc.run.arguments.parameters import Layers, ParameterSets, read_parameters

Commands = Any  # what ArgumentParser.add_subparsers returns, whose type is private
Arguments = argparse.Namespace

_EXAMPLE = "example:\n  "


class _HelpFormatter(argparse.RawDescriptionHelpFormatter):
    """Wraps the description, but leaves the example as it is, so that it can be copied."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        formatter = argparse.RawDescriptionHelpFormatter if text.startswith(_EXAMPLE) else argparse.HelpFormatter
        return formatter._fill_text(self, text, width, indent)


def add_command(
    commands: Commands, name: str, about: str, run: Callable[[Arguments], int | None], example: str = ""
) -> argparse.ArgumentParser:
    """`example` is a whole command line, from the word compartc on. The command's help ends with it."""
    # An abbreviation would stop working as soon as a later release added a similar flag.
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=about,
        description=about,
        epilog=_EXAMPLE + example if example else None,
        formatter_class=_HelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run, wrong_call=parser.error)
    return parser


def say(message: str) -> None:
    print(message, file=sys.stderr)


def report(error: CompartcError) -> None:
    say(str(error) if str(error).startswith("error: ") else f"error: {error}")


def emit(text: str, path: str | None) -> None:
    """To the file of -o, or else to standard output."""
    text = text if text.endswith("\n") else text + "\n"
    if path:
        write_text(path, text)
    else:
        sys.stdout.write(text)


def protect_inputs(model: Model, arguments: Arguments) -> None:
    """Refuses an output that cannot be written, or that would replace the model, its tables or the data."""
    files = model._program.files
    inputs = [
        arguments.model,
        table_path(getattr(arguments, "data", None) or ""),
        *(path for text in getattr(arguments, "inputs", ()) for path in (text, text.partition("=")[2])),
        *(files.folder / path for path in files.contents if files.folder),
    ]
    for output in filter(None, (getattr(arguments, "output", None), getattr(arguments, "plot", None))):
        check_writable(output)
        if Path(output).exists() and any(
            Path(file).exists() and Path(output).samefile(file) for file in filter(None, inputs)
        ):
            raise DataError(f"{output} is an input of this command, and would be lost; write to another file")


def count(text: str, least: int = 1) -> int:
    try:
        value = int(text) if text.isdigit() else float(text)
        if value >= least and value % 1 == 0:
            return int(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of at least {least}")


def positive(text: str) -> float:
    """A number, or a fraction such as 1/7."""
    top, _, bottom = text.partition("/")
    try:
        if 0 < (value := float(top) / float(bottom or 1)) < math.inf:
            return value
    except (ValueError, ZeroDivisionError):
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number above 0")


def names(text: str) -> list[str]:
    """Splits at commas, except within the brackets of contacts[child,adult]."""
    found = [""]
    for part in text.split(","):
        inside = found[-1].count("[") > found[-1].count("]")
        found[-1:] = [f"{found[-1]},{part}"] if inside else [found[-1], part]
    return [name.strip() for name in found if name.strip()]


def assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.rpartition("=")
    if not (name.strip() and sign and value.strip()):
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form NAME=VALUE")
    return name.strip(), value.strip()


def _method(text: str) -> str:
    if text not in METHODS:
        raise argparse.ArgumentTypeError(f"unknown method '{text}'; {suggest(text, METHODS)}")
    return text


def add_parameter_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        type=assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give a parameter a number, a list as in N=[1,2], an entry as in N[child]=1, or a table's path; "
        "may be repeated",
    )
    parser.add_argument(
        "--params",
        metavar="FILE",
        help="a saved fit or posterior, or a JSON, YAML or table of values; --set overrides it",
    )
    parser.add_argument(
        "--covariate",
        type=assignment,
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="replace a covariate with a table, or with one number; may be repeated",
    )


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a built package's folder")
    add_parameter_options(parser)
    parser.add_argument(
        "--seed",
        type=lambda text: count(text, 0),
        metavar="N",
        help="the seed of the random numbers, to repeat a result; by default a fresh one",
    )
    parser.add_argument(
        "--method",
        type=_method,
        metavar="M",
        help=f"the simulation method, one of {', '.join(METHODS)}; by default the file's, or else the first",
    )
    parser.add_argument(
        "--dt", type=positive, metavar="X", help="the longest time step, such as 0.25 or 1/7; by default the file's"
    )
    parser.add_argument(
        "--threads", type=count, metavar="N", help="how many threads to use; by default all the cores that may be used"
    )
    parser.add_argument("--rtol", type=positive, metavar="X", help="the relative tolerance of ode; 1e-9 by default")
    parser.add_argument("--atol", type=positive, metavar="X", help="the absolute tolerance of ode; 1e-12 by default")
    parser.add_argument(
        "--max-events", type=positive, metavar="N", help="the most events in one run of gillespie; 1e10 by default"
    )
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar; by default one appears on a terminal after a while",
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the result: .png, .svg or .pdf")


def parameter_sets(model: Model, arguments: Arguments) -> ParameterSets:
    """--params with --set on top, in a form that `params=` takes."""
    return read_parameters(model._program.model, _layers(arguments))


def _layers(arguments: Arguments) -> Layers:
    return Layers([arguments.params, {name: parameter_value(text) for name, text in arguments.set}])


def parameter_value(text: str) -> Any:
    """A number, a fraction, a list in brackets, or the path of a table."""
    if text.startswith("["):
        return [parameter_value(part.strip()) for part in names(text[1:].removesuffix("]"))]
    top, _, bottom = text.partition("/")
    try:
        return float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        return text


def covariates(arguments: Arguments) -> dict[str, Any] | None:
    return {name: parameter_value(text) for name, text in arguments.covariate} or None


def run_options(model: Model, arguments: Arguments) -> dict[str, Any]:
    """The keyword arguments that simulate, pfilter, fit and profile share."""
    protect_inputs(model, arguments)
    if arguments.plot:
        from compartc.plots.style import check_ending

        check_ending(arguments.plot)
    shared = ("seed", "method", "dt", "threads", "rtol", "atol", "max_events", "progress")
    return {name: getattr(arguments, name) for name in shared} | {
        "params": _layers(arguments),
        "covariates": covariates(arguments),
    }


def save_plot(draw: Callable[[], Any], path: str | None) -> None:
    if path:
        from compartc.plots.style import save_figure

        save_figure(draw(), path)
