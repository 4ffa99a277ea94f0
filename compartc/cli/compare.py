"""`compartc compare`."""

import argparse
import sys
from typing import Any

import numpy as np

from compartc.api.model import Model, load
from compartc.cli import options
from compartc.cli.infer import filter_data, read_by
from compartc.cli.options import Arguments, Commands, add_command, count, names, save_plot, say
from compartc.cli.simulate import add_inputs_option, inputs, number_list
from compartc.cli.tables import table_argument
from compartc.common.errors import quote
from compartc.common.names import free_name
from compartc.run.driver.recording import read_record
from compartc.scenarios.changes import Changes, read_scenarios
from compartc.scenarios.comparison import Comparison
from compartc.tables.delimited import Columns, write_delimited
from compartc.tables.writing import check_ending, write_table


def add_commands(commands: Commands) -> None:
    parser = add_command(
        commands,
        "compare",
        "run scenarios beside the baseline, and tell what each changes",
        _compare,
        example="compartc compare models/three_towns.yaml --scenario isolation:gamma=1.3 --nsim 200 --seed 1",
    )
    options.add_run_options(parser)
    parser.add_argument(
        "--scenario",
        action="append",
        default=[],
        metavar="NAME[:KEY=VALUE,...]",
        help="one of the file's, or a new one such as closure:mixing=0.4; may be repeated; by default the file's",
    )
    parser.add_argument("--record", type=names, metavar="NAMES", help="what to compare; by default the observations")
    parser.add_argument("--nsim", type=count, metavar="N", help="runs for each set; by default about 1,000 in all")
    parser.add_argument("--times", type=number_list, metavar="LIST", help="output times: 1,2,5 or FIRST:LAST[:STEP]")
    add_inputs_option(parser)
    parser.add_argument("--onwards", action="store_true", help="filter the data first, and begin where they end")
    parser.add_argument("--data", metavar="FILE", help="data to filter in place of the model's; implies --onwards")
    parser.add_argument(
        "--particles", type=count, metavar="N", help="the particles in the filter of --onwards; 10000 by default"
    )
    parser.add_argument("--by", type=read_by, metavar="AXIS", help="for the filter of --onwards, as in compartc filter")
    parser.add_argument("--runs", action="store_true", help="write every run, in place of the summary")
    parser.add_argument("-o", "--output", metavar="FILE", help="write .csv, .tsv or .parquet")


def _scenarios(model: Model, arguments: Arguments) -> dict[str, Changes] | None:
    checked, found = model._program.model, dict[str, Changes]()
    for text in arguments.scenario:
        name, _, changes = text.partition(":") if "=" in text else (text, "", "")
        try:
            if "=" in name:
                raise argparse.ArgumentTypeError(f"{quote(text)} needs a name, as in {quote(f'mine:{text}')}")
            values = {key: options.parameter_value(value) for key, value in map(options.assignment, names(changes))}
        except argparse.ArgumentTypeError as error:
            arguments.wrong_call(f"argument --scenario: {error}")
        if name in found:
            arguments.wrong_call(f"the scenario {quote(name)} comes twice; put commas between its changes")
        found |= read_scenarios(checked, {name: values} if changes else name)
    return found or None


def _compare(arguments: Arguments) -> None:
    if arguments.output:
        check_ending(arguments.output)
    onwards = arguments.onwards or arguments.data
    filtering = {name: value for name in ("particles", "by") if (value := getattr(arguments, name)) is not None}
    if filtering and not onwards:
        arguments.wrong_call(f"--{next(iter(filtering))} is for the filter of --onwards")
    model = load(arguments.model)
    scenarios: Any = read_scenarios(model._program.model, _scenarios(model, arguments))
    settings = options.run_options(model, arguments)
    own = {"times": arguments.times, "record": arguments.record, "inputs": inputs(arguments)}
    own |= {"nsim": arguments.nsim} if arguments.nsim else {}
    if onwards:
        filtered = filter_data(model, arguments, data=table_argument(arguments.data), **settings, **filtering)
        say(repr(filtered))
        result = filtered.compare(
            scenarios, seed=filtered.seed, threads=arguments.threads, progress=arguments.progress, **own
        )
    else:
        result = model.compare(scenarios, **settings, **own)
    runs = len(result["baseline"]._runs)
    say(f"{runs:,} paired run{'s' * (runs > 1)}; seed {result.seed}")
    chosen = [item.name for item in read_record(model._program, arguments.record)] if arguments.record else None
    tables = _runs(result) if arguments.runs else _summaries(result, chosen or result._main_names())
    if arguments.output:
        write_table(arguments.output, tables)
    else:
        write_delimited(sys.stdout, tables)
    save_plot(lambda: result.plot(chosen), arguments.plot)


def _summaries(result: Comparison, chosen: list[str]) -> list[Columns]:
    return [{"name": np.full(len(result), name, object)} | result._summary(name) for name in chosen]


def _runs(result: Comparison) -> list[Columns]:
    tables = {name: sims._columns("wide") for name, sims in result.items()}
    return [
        {free_name("scenario", table): np.full(len(next(iter(table.values()))), name, object)} | table
        for name, table in tables.items()
    ]
