"""The R script that defines a model as a pomp object."""

import math
import re
from typing import Any

import numpy as np

from compartc.codegen.names import to_ascii
from compartc.common import limits
from compartc.common.errors import DataError, warn
from compartc.common.version import VERSION
from compartc.export import code, draws, flows, r_text, stops
from compartc.export.helpers import helpers_for
from compartc.export.inputs import Inputs
from compartc.export.refusals import beyond_the_skeleton, refuse_data_that_pomp_lacks, refuse_what_pomp_lacks
from compartc.export.snippet import covariate_arrays
from compartc.ir.methods import DEFAULT_METHOD
from compartc.ir.model import CheckedModel
from compartc.run.arguments.covariates import read_covariates
from compartc.run.arguments.data import Data, default_data, read_data
from compartc.run.arguments.inputs import read_inputs
from compartc.run.arguments.method import read_settings
from compartc.run.arguments.options import Options
from compartc.run.arguments.parameters import one_set, read_parameters
from compartc.run.plan.schedule import build_schedule
from compartc.run.program import Program
from compartc.run.results.simulator import output_times


def pomp_script(program: Program, params: Any, data: Any, times: Any, covariates: Any, dt: Any) -> str:
    model = program.model
    refuse_what_pomp_lacks(model)
    parameters = one_set(read_parameters(model, params), "export")
    replacements, observed = read_covariates(model, covariates), _observed(program, data, times)
    refuse_data_that_pomp_lacks(program, observed)
    dt = read_settings(model, Options(dt=dt)).dt
    schedule = build_schedule(program.layout, observed.times, dt, parameters, replacements)
    if other := _other_method(model):
        warn(other)
    return _script(Inputs(model, parameters, replacements, observed, dt, schedule.tolerance))


def _other_method(model: CheckedModel) -> str:
    if model.method == DEFAULT_METHOD:
        return ""
    instead = "; pomp's trajectory() solves its equations" * (model.method == "ode")
    return f"the model's method is {model.method}, but the exported process is that of {DEFAULT_METHOD}{instead}"


def _observed(program: Program, data: Any, times: Any) -> Data:
    if data is not None:
        if times is not None:
            raise DataError("give data or times, not both: a pomp object's times are those of its data")
        return read_data(program, data)
    outputs = output_times(program, times)
    if times is None and (own := default_data(program)):
        return own
    inputs = read_inputs(program, None, outputs, default_data(program) if program.model.inputs else None, ())
    return Data(outputs, np.broadcast_to(np.nan, (len(outputs), program.layout.observations.size)), inputs=inputs)


def _script(inputs: Inputs) -> str:
    model, names = inputs.model, inputs.names
    step, snippets = stops.rprocess(inputs), {"rinit": draws.rinit(inputs)}
    if model.observations:
        snippets |= {"rmeasure": draws.rmeasure(inputs), "dmeasure": draws.dmeasure(inputs)}
    else:  # without one, pomp's simulate warns
        snippets["rmeasure"] = code.note("nothing is observed")
    obstacles = _skeleton_obstacles(inputs)
    skeleton = "" if obstacles else flows.skeleton(inputs)
    parameters = names.all_entries(model.parameters)
    values = [value for p in model.parameters for value in inputs.parameters.values[p.name].flat]
    own_resets = stops.counting_at_start(inputs)
    counters = names.all_entries(tuple(a for a in model.accumulators if not a.reset_every and a not in own_resets))
    length = f"delta.t = {r_text.step_length(inputs.dt)}"
    field = obstacles or r_text.snippet(skeleton)
    arguments = {
        "t0": r_text.number(min(model.time.start, inputs.data.times[0])),
        "rprocess": r_text.call("onestep", [r_text.snippet(step)])
        if inputs.keeps_own_time
        else r_text.call("discrete_time" if model.discrete_part else "euler", [r_text.snippet(step), length]),
        **{name: r_text.snippet(text) for name, text in snippets.items()},
        "skeleton": r_text.call("map", [field, length]) if model.discrete_part else r_text.call("vectorfield", [field]),
        "partrans": _transformations(inputs),
        "accumvars": counters and r_text.strings(counters),
        "statenames": r_text.strings(names.all_entries(names.states)),
        "paramnames": parameters and r_text.strings(parameters),
        "params": parameters and r_text.named_numbers(dict(zip(parameters, values, strict=True))),
        **_data(inputs),
        "covar": _covariate_table(inputs),
    }
    shared = _globals(inputs, "\n".join([step, skeleton, *snippets.values()]))
    arguments = {"globals": shared and r_text.snippet(shared)} | arguments
    call = r_text.call("pomp", [f"{key} = {text}" for key, text in arguments.items() if text])
    return f"{_heading(inputs)}\n\nlibrary(pomp)\n\n{r_text.symbol(_object_name(model.name))} <- {call}\n"


def _object_name(name: str) -> str:
    """In ASCII, which R reads in any locale. It keeps ... and ..1 for arguments."""
    plain = "".join(c if c.isascii() else to_ascii(c) for c in r_text.printable(name[:200]))
    return f"model{plain}" if re.fullmatch(r"\.*|\.\.\d+", plain) else plain


def _heading(inputs: Inputs) -> str:
    model, clock = inputs.model, inputs.model.time.clock
    lines = [f"{model.name}, exported by compartc {VERSION}.", model.description]
    if clock.unit:
        lines.append(f"The unit of time is the {clock.unit}" + (f", and 0 is {clock.origin}." if clock.origin else "."))
    if other := _other_method(model):
        lines.append(f"Note that {other}.")
    if model.inputs:
        names = ", ".join(owner.name for owner in model.inputs)
        lines.append(f"The inputs of these data ({names}) are in the globals, so export again for other data.")
    if renamed := inputs.names.renamed():
        lines.append(f"Renamed for C and pomp: {', '.join(f'{a} is {b}' for a, b in renamed.items())}.")
    return "\n".join(r_text.comment(line) for line in lines if line.strip())


def _skeleton_obstacles(inputs: Inputs) -> str:
    """An R function that stands in for a skeleton that would be wrong, and says why; or nothing."""
    problems = beyond_the_skeleton(inputs)[: limits.SHOWN_ERRORS]
    if not problems:
        return ""
    warn(
        "the export has no deterministic skeleton, so pomp's trajectory() will stop with an error; "
        "simulation and filtering are not affected\n" + "\n".join(problem.show() for problem in problems)
    )
    reasons = "; ".join(f"{problem.message} (line {problem.span.line})" for problem in problems)
    message = f"this model has no skeleton in pomp: {reasons}".encode("ascii", "backslashreplace").decode()
    return f"function(...) stop({r_text.string(message)})"


def _globals(inputs: Inputs, snippets: str) -> str:
    parts = [*helpers_for(snippets, inputs.slack), "\n".join(covariate_arrays(inputs))]
    if macros := inputs.names.macros():
        reason = code.note("The model's names take the place of any macros of C and R.")
        parts.append("\n".join([reason, *(f"#undef {name}" for name in macros)]))
    return "\n\n".join(filter(None, parts))


def _data(inputs: Inputs) -> dict[str, str]:
    columns = inputs.names.all_entries(inputs.model.observations)
    if not columns:
        return {
            "times": r_text.vector(map(r_text.number, inputs.data.times)),
            "data": "NULL",
            "obsnames": "character(0)",
        }
    values = dict(zip(columns, inputs.data.values.T, strict=True))
    return {"times": '"time"', "data": r_text.data_frame({"time": inputs.data.times} | values)}


def _covariate_table(inputs: Inputs) -> str:
    columns = {}
    for covariate in filter(inputs.in_table, inputs.model.covariates):
        knots = inputs.knots(covariate)
        assert knots.values is not None
        for name, values in zip(inputs.names.entries(covariate), knots.values.T, strict=True):
            columns[name] = np.interp(inputs.table_times, knots.times, values)
    table = r_text.data_frame({"time": inputs.table_times} | columns)
    return r_text.call("covariate_table", [table, 'times = "time"']) if columns else ""


def _transformations(inputs: Inputs) -> str:
    """From each range to the whole line. pomp has names for [0, inf] and [0, 1]."""
    named: dict[str, list[str]] = {"log": [], "logit": []}
    there, back = [], []
    for parameter in inputs.model.parameters:
        low, high = parameter.low, parameter.high
        if low == 0 and high in (1, math.inf):
            named["logit" if high == 1 else "log"] += inputs.names.entries(parameter)
        elif low < high and (math.isfinite(low) or math.isfinite(high)):
            for name in inputs.names.entries(parameter):
                to_line, from_line = _scale(name, low, high)
                there.append(f"T_{name} = {to_line};")
                back.append(f"{name} = {from_line};")
    arguments = [
        f"{key} = {r_text.snippet(chr(10).join(lines))}"
        for key, lines in (("toEst", there), ("fromEst", back))
        if lines
    ]
    arguments += [f"{key} = {r_text.strings(names)}" for key, names in named.items() if names]
    return r_text.call("parameter_trans", arguments) if arguments else ""


def _scale(name: str, low: float, high: float) -> tuple[str, str]:
    if math.isinf(low):
        return f"log({code.number(high)} - {name})", f"{code.number(high)} - exp(T_{name})"
    above = f"{name} {'-' if low >= 0 else '+'} {code.number(abs(low))}"
    if math.isinf(high):
        return f"log({above})", f"{code.number(low)} + exp(T_{name})"
    width = code.number(high - low)
    return f"logit(({above}) / {width})", f"{code.number(low)} + {width} * expit(T_{name})"
