"""`compartc simulate`."""

import argparse
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from compartc.api.model import load
from compartc.cli.options import (
    Arguments,
    Commands,
    add_command,
    add_run_options,
    count,
    names,
    parameter_value,
    run_options,
    save_plot,
)
from compartc.common import limits
from compartc.run.arguments.numbers import read_threads
from compartc.run.arguments.options import Options
from compartc.run.results.simulation import Simulation
from compartc.run.results.simulator import plan_simulation
from compartc.tables.delimited import write_delimited
from compartc.tables.writing import check_ending, write_table

_DAY, _MINUTE = r"\d{4}-\d\d-\d\d", r"[T ]\d\d:\d\d"


def add_commands(commands: Commands) -> None:
    parser = add_command(
        commands,
        "simulate",
        "simulate a model; CSV goes to standard output",
        _simulate,
        example="compartc simulate models/consett_sir.yaml --set Beta=15 --set eta=0.06 --nsim 20 --plot runs.png",
    )
    add_run_options(parser)
    add_output_options(parser, nsim=1, times_required=False)


def add_output_options(parser: argparse.ArgumentParser, *, nsim: int, times_required: bool) -> None:
    parser.add_argument(
        "--nsim",
        type=count,
        default=nsim,
        metavar="N",
        help=f"runs for each set of parameters; {nsim} by default",
    )
    parser.add_argument(
        "--times",
        type=number_list,
        required=times_required,
        metavar="LIST",
        help="output times: 1,2,5 or FIRST:LAST[:STEP]; between dates, STEP is in days",
    )
    add_inputs_option(parser)
    parser.add_argument(
        "--record",
        type=names,
        metavar="NAMES",
        help="what to keep, such as I,infection or flows; by default the states, observations and inputs",
    )
    parser.add_argument("--long", action="store_true", help="a row for each stratum, in place of a column")
    parser.add_argument("-o", "--output", metavar="FILE", help="write .csv, .tsv or .parquet")


def add_inputs_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--inputs",
        action="append",
        default=[],
        metavar="FILE|NAME=VALUE",
        help="the data's inputs at the output times: one table, or a number, list or table for each; may be repeated",
    )


def inputs(arguments: Arguments) -> Any:
    """--inputs, in a form that `inputs=` takes."""
    tables = [text for text in arguments.inputs if "=" not in text or (len(text) < 250 and Path(text).is_file())]
    if tables and len(arguments.inputs) > 1:
        arguments.wrong_call("--inputs takes one table, or else NAME=VALUE for each input")
    pairs = (text.partition("=") for text in arguments.inputs)
    return tables[0] if tables else {name.strip(): parameter_value(text.strip()) for name, _, text in pairs} or None


def number_list(text: str) -> Any:
    # A last time of day has seconds only if the first has, so that T18:00:14 can end in a step of 14 days.
    for moment in (_DAY, rf"{_DAY}(?:{_MINUTE})?", rf"{_DAY}(?:{_MINUTE}(?::\d\d)?)?"):
        if dates := re.fullmatch(rf"({moment}):({moment})(?::([\d.]+))?", text.strip()):
            return _date_range(text, dates[1], dates[2], dates[3] or "1")
    if ":" not in text or re.search(_DAY, text):
        return [_number_or_text(word) for word in names(text)]
    try:
        first, last, step = map(float, text.split(":") + ["1"] * (text.count(":") == 1))
        if step > 0 and 0 <= (last - first) / step <= limits.STOPS:
            values = first + step * np.arange(int((last - first) / step * (1 + 1e-9)) + 1)
            return [float(f"{value:.14g}") for value in values]  # 0.3, and not 0.30000000000000004
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"'{text}' is not FIRST:LAST or FIRST:LAST:STEP, rising, with at most {limits.STOPS:,} values"
    )


def _number_or_text(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:  # a date, which the model's clock reads
        return word


def _date_range(text: str, first: str, last: str, days: str) -> np.ndarray:
    try:
        begin, end, step = np.datetime64(first, "s"), np.datetime64(last, "s"), round(float(days) * 86400)
        if step > 0 and 0 <= (end - begin).astype(int) / step <= limits.STOPS:
            return np.arange(begin, end + np.timedelta64(1, "s"), np.timedelta64(step, "s"))
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(
        f"'{text}' is not FIRST:LAST or FIRST:LAST:DAYS, with rising dates of the calendar and at most "
        f"{limits.STOPS:,} values"
    )


def _simulate(arguments: Arguments) -> None:
    if arguments.output:
        check_ending(arguments.output)
    model = load(arguments.model)
    options = Options(**run_options(model, arguments), inputs=inputs(arguments))
    simulator = plan_simulation(model._program, arguments.times, arguments.nsim, arguments.record, options)
    write_simulations([simulator.whole()] if arguments.plot else simulator.pieces(), arguments)


def write_simulations(pieces: Iterable[Simulation], arguments: Arguments) -> None:
    """With --plot, `pieces` is a list of the one whole simulation."""
    tables = (piece._columns("long" if arguments.long else "wide") for piece in pieces)
    threads = read_threads(arguments.threads)
    if arguments.output:
        write_table(arguments.output, tables, threads)
    if arguments.plot:
        save_plot(next(iter(pieces)).plot, arguments.plot)
    elif not arguments.output:
        write_delimited(sys.stdout, tables, threads=threads)
