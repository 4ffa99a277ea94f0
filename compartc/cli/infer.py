"""`compartc filter`, `fit`, `profile`, `sample`, `forecast` and `backtest`."""

import argparse
import json
import re
import sys
from typing import TYPE_CHECKING, Any

from compartc.api.model import Model, load
from compartc.cli import options
from compartc.cli.options import (
    Arguments,
    Commands,
    add_command,
    count,
    emit,
    names,
    positive,
    save_plot,
    say,
)
from compartc.cli.simulate import add_output_options, inputs, number_list, write_simulations
from compartc.cli.tables import DATA_HELP, table_argument
from compartc.common.arrays import json_number
from compartc.common.errors import DataError
from compartc.run.arguments.parameters import SeveralSets
from compartc.tables.delimited import write_delimited
from compartc.tables.writing import check_ending, write_table

if TYPE_CHECKING:
    from compartc.infer.forecast.filter_result import FilterResult

_SEARCH_PARTICLES = "2000 by default, and five times as many for a likelihood that is reported"


def _add_shared(parser: argparse.ArgumentParser, *, particles: str, replicates: bool = True) -> None:
    """`particles` says in words how many the command takes by default."""
    options.add_run_options(parser)
    parser.add_argument("--data", metavar="FILE", help=f"the observations: {DATA_HELP}; by default the model's")
    parser.add_argument("--particles", type=count, metavar="N", help=f"the particles in each filter; {particles}")
    if replicates:
        parser.add_argument(
            "--replicates", type=count, metavar="N", help="filters to average; two or more give a standard error"
        )
    parser.add_argument(
        "--by",
        type=read_by,
        metavar="AXIS",
        help="filter each label of this axis on its own; town=A+B,C+D keeps groups together, and none filters jointly",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the work to a Dask cluster")
    parser.add_argument("--checkpoint", metavar="DIR", help="keep each finished piece here, and resume from it")


def _add_search(parser: argparse.ArgumentParser, *, estimate_required: bool) -> None:
    parser.add_argument(
        "--estimate",
        type=names,
        required=estimate_required,
        metavar="NAMES",
        help="the parameters to fit, such as Beta,rho,eta",
    )
    parser.add_argument("--iterations", type=count, metavar="N", help="the iterations of each search; 100 by default")
    parser.add_argument(
        "--starts",
        type=lambda text: count(text) if text.lstrip("-").isdigit() else text,
        metavar="N|FILE",
        help="how many searches to run, or a table with the starting values of each",
    )
    parser.add_argument(
        "--step-size",
        type=_step_sizes,
        metavar="X|NAME=X,...",
        help="the standard deviation of iterated filtering's steps, on the scale of the search",
    )
    parser.add_argument(
        "--cooling", type=positive, metavar="X", help="the share of a step that is left after 50 iterations"
    )


def _step_sizes(text: str) -> float | dict[str, float]:
    return (
        {name: positive(size) for name, size in map(options.assignment, names(text))} if "=" in text else positive(text)
    )


def read_by(text: str) -> str | bool | dict[str, list[list[str]]]:
    axis, _, groups = text.partition("=")
    if groups:
        return {axis.strip(): [[label.strip() for label in group.split("+")] for group in groups.split(",")]}
    return False if text.lower() == "none" else text


def _prior(text: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"\s*([^=()]+?)\s*=\s*(.+)", text)):
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form NAME=PRIOR")
    return found[1], found[2]


def add_commands(commands: Commands) -> None:
    filtering = add_command(
        commands,
        "filter",
        "the log likelihood of data, by a particle filter",
        _filter,
        example="compartc filter models/three_towns.yaml --particles 2000 --replicates 4 --seed 1",
    )
    _add_shared(filtering, particles="10000 by default")
    filtering.add_argument("--bands", action="store_true", help="add the filtered quantiles to -o and --plot")
    filtering.add_argument("-o", "--output", metavar="FILE", help="write the diagnostics and filtered means as a table")

    fit = add_command(
        commands,
        "fit",
        "estimate parameters by maximum likelihood",
        _fit,
        example="compartc fit models/three_towns.yaml --estimate beta,rho --method ode --seed 1 -o fit.json",
    )
    _add_shared(fit, particles=_SEARCH_PARTICLES)
    _add_search(fit, estimate_required=True)
    fit.add_argument("-o", "--output", metavar="FILE", help="save the estimate, as JSON that --params reads")

    profile = add_command(
        commands,
        "profile",
        "a profile likelihood, and a confidence interval from it",
        _profile,
        example="compartc profile models/three_towns.yaml rho --values 0.26:0.4:0.02 --method ode",
    )
    _add_shared(profile, particles=_SEARCH_PARTICLES)
    profile.add_argument(
        "parameter", metavar="PARAMETER", help="the parameter to profile, or one entry such as N[child]"
    )
    profile.add_argument(
        "--values",
        type=number_list,
        metavar="LIST",
        help="where to hold the parameter: 0.1,0.2,0.4 or FIRST:LAST:STEP; by default around the peak",
    )
    profile.add_argument(
        "--level", type=positive, metavar="X", help="the confidence level of the interval; 0.95 by default"
    )
    _add_search(profile, estimate_required=False)
    profile.add_argument("-o", "--output", metavar="FILE", help="write the points as a table")

    sample = add_command(
        commands,
        "sample",
        "draw from the posterior",
        _sample,
        example="compartc sample models/consett_sir.yaml --estimate Beta,eta,rho --method ode --seed 1 -o post.json",
    )
    _add_shared(sample, particles="by default the sampler chooses", replicates=False)
    sample.add_argument(
        "--estimate",
        type=names,
        metavar="NAMES",
        help="the parameters to sample; by default all that have a prior and are not set",
    )
    sample.add_argument(
        "--prior",
        type=_prior,
        action="append",
        default=[],
        metavar="NAME=PRIOR",
        help='add or replace a prior, as in "k=gamma(shape = 2, scale = 5)"; may be repeated',
    )
    sample.add_argument("--ess", type=count, metavar="N", help="the effective draws wanted of each; 1000 by default")
    sample.add_argument("--max-evaluations", type=count, metavar="N", help="the most likelihoods to compute")
    sample.add_argument("-o", "--output", metavar="FILE", help="save the draws, as JSON that --params reads")
    for parser in (filtering, fit, profile, sample):
        parser.add_argument("--json", action="store_true", help="print the result as JSON")

    forecast = add_command(
        commands,
        "forecast",
        "filter the data, then simulate onwards",
        _forecast,
        example="compartc forecast models/three_towns.yaml --times 21:24 --particles 2000 --seed 1 -o ahead.csv",
    )
    _add_shared(forecast, particles="10000 by default")
    add_output_options(forecast, nsim=1000, times_required=True)
    forecast.add_argument(
        "--scenario",
        type=options.assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter's value after the data end; may be repeated",
    )

    backtest = add_command(
        commands,
        "backtest",
        "forecast from past times, and score the forecasts",
        _backtest,
        example="compartc backtest models/three_towns.yaml --origins 8:12 --ahead 1,2 --particles 2000 --seed 1",
    )
    _add_shared(backtest, particles="by default 10000, and 2000 in a search", replicates=False)
    backtest.add_argument(
        "--origins",
        type=number_list,
        required=True,
        metavar="LIST",
        help="the times or dates to forecast from: 8,10,12 or FIRST:LAST[:STEP]",
    )
    backtest.add_argument(
        "--ahead",
        type=number_list,
        required=True,
        metavar="LIST",
        help="how far after each origin to score, in the model's unit of time, such as 7,14,21",
    )
    backtest.add_argument("--nsim", type=count, metavar="N", help="the runs of each forecast; 1000 by default")
    _add_search(backtest, estimate_required=False)
    backtest.add_argument("-o", "--output", metavar="FILE", help="write the score of every forecast as a table")
    backtest.set_defaults(json=False)


def _prepare(arguments: Arguments, *own: str) -> tuple[Model, dict[str, Any]]:
    """The model, and the keyword arguments that were given, so that the defaults are Python's."""
    if arguments.output and arguments.command not in ("fit", "sample"):
        check_ending(arguments.output)
    model = load(arguments.model)
    given = {
        name: getattr(arguments, name, None) for name in ("data", "particles", "replicates", "checkpoint", "by", *own)
    }
    given |= options.run_options(model, arguments) | {
        "executor": arguments.scheduler,
        "data": table_argument(given["data"]),
    }
    return model, {name: value for name, value in given.items() if value is not None}


_SEARCH = ("estimate", "iterations", "starts", "step_size", "cooling")


def _tell(arguments: Arguments, as_json: str, in_words: str, *, table_follows: bool = False) -> None:
    """Comes before any saving, so that a path that cannot be written does not lose the result."""
    if arguments.json:
        emit(as_json, None)
    elif arguments.output or arguments.plot or table_follows:
        say(in_words)
    else:
        emit(in_words, None)


def filter_data(model: Model, arguments: Arguments, **given: Any) -> "FilterResult":
    try:
        return model.pfilter(**given)
    except SeveralSets:
        onwards = (
            f" To go on from a posterior, with the uncertainty of its parameters, call "
            f"model.sample(...).{arguments.command}(...) in Python, since a saved one has no states to go on from."
        )
        raise DataError(
            f"{arguments.command} filters the data with one set of parameters, and --params has several. "
            "Give it one, such as the file that 'compartc fit -o fit.json' writes."
            + onwards
            * (arguments.command in ("forecast", "compare"))
        ) from None


def _filter(arguments: Arguments) -> None:
    model, given = _prepare(arguments, "bands")
    result = filter_data(model, arguments, **given)
    content: dict[str, Any] = {
        "loglik": json_number(result.loglik),
        "loglik_se": json_number(result.loglik_se),
        "logliks": [*map(json_number, result.logliks)],
    }
    content |= {name: getattr(result, name) for name in ("particles", "method", "dt", "seed", "by", "exact")}
    if result.by:
        content["loglik_by"] = {label: json_number(value) for label, value in result.loglik_by.items()}
    _tell(arguments, json.dumps(content, indent=2), repr(result))
    if arguments.output:
        write_table(arguments.output, [result._columns()])
    save_plot(result.plot, arguments.plot)


def _fit(arguments: Arguments) -> None:
    model, given = _prepare(arguments, *_SEARCH)
    fit = model.fit(**given)
    _tell(arguments, fit._json(), repr(fit))
    if arguments.output:
        fit.save(arguments.output)
    save_plot(fit.plot, arguments.plot)


def _profile(arguments: Arguments) -> None:
    model, given = _prepare(arguments, "values", "level", *_SEARCH)
    profile = model.profile(arguments.parameter, **given)
    _tell(arguments, profile._json(), repr(profile), table_follows=True)
    if arguments.output:
        write_table(arguments.output, [profile._columns()])
    elif not (arguments.json or arguments.plot):
        write_delimited(sys.stdout, [profile._columns()])
    save_plot(profile.plot, arguments.plot)


def _forecast(arguments: Arguments) -> None:
    model, given = _prepare(arguments)
    shared = {"inputs": inputs(arguments)}
    filtered = filter_data(model, arguments, **given)
    say(repr(filtered))
    scenario = {name: options.parameter_value(text) for name, text in arguments.scenario}
    shared |= {name: getattr(arguments, name) for name in ("nsim", "record", "threads", "progress")}
    write_simulations([filtered.forecast(arguments.times, params=scenario, seed=filtered.seed, **shared)], arguments)


def _sample(arguments: Arguments) -> None:
    model, given = _prepare(arguments, "estimate", "ess", "max_evaluations")
    result = model.sample(priors=dict(arguments.prior), **given)
    _tell(arguments, result._json(with_draws=False), repr(result))
    if arguments.output:
        result.save(arguments.output)
    save_plot(result.plot, arguments.plot)


def _backtest(arguments: Arguments) -> None:
    model, given = _prepare(arguments, "origins", "ahead", "nsim", *_SEARCH)
    test = model.backtest(**given)
    _tell(arguments, "", repr(test))
    if arguments.output:
        write_table(arguments.output, [test._scores])
    save_plot(test.plot, arguments.plot)
