"""`compartc export`."""

from compartc.api.model import load_unbuilt
from compartc.api.model_export import TARGETS
from compartc.cli.options import (
    Arguments,
    Commands,
    add_command,
    add_parameter_options,
    covariates,
    emit,
    parameter_sets,
    positive,
    protect_inputs,
    say,
)
from compartc.cli.simulate import number_list
from compartc.cli.tables import table_argument


def add_commands(commands: Commands) -> None:
    parser = add_command(
        commands,
        "export",
        "write a model as an R script for pomp",
        _export,
        example="compartc export models/consett_sir.yaml --to pomp -o consett.R",
    )
    parser.add_argument("model", metavar="MODEL", help="a model file, or a built package's folder")
    parser.add_argument("--to", required=True, choices=TARGETS, help="the tool to write for")
    add_parameter_options(parser)
    outputs = parser.add_mutually_exclusive_group()
    outputs.add_argument("--data", metavar="FILE", help="a table of data to use in place of the model's")
    outputs.add_argument(
        "--times", type=number_list, metavar="LIST", help="output times, with no data: 1,2,5 or FIRST:LAST[:STEP]"
    )
    parser.add_argument(
        "--dt", type=positive, metavar="X", help="the longest time step, such as 0.25 or 1/7; by default the file's"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="write the script here, in place of standard output")


def _export(arguments: Arguments) -> None:
    model = load_unbuilt(arguments.model)
    for doubt in model._program.doubts:
        say(f"warning: {doubt.show()}")
    protect_inputs(model, arguments)
    script = model.export(
        arguments.to,
        params=parameter_sets(model, arguments),
        data=table_argument(arguments.data),
        times=arguments.times,
        covariates=covariates(arguments),
        dt=arguments.dt,
    )
    emit(script, arguments.output)
