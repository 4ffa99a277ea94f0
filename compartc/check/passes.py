"""From a model's text to the checked model, pass by pass."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

from compartc.check import delays, dependencies, extents, inputs, lowering, observations, priors, processes, quantities
from compartc.check.layout import SECTIONS, as_text, read_keys
from compartc.check.names import Context, Entry, declare_names
from compartc.check.scenarios import check_scenarios
from compartc.check.scope import Reported
from compartc.check.strata import declare_strata
from compartc.check.time import TIME_EXAMPLE, check_data, check_time
from compartc.common import limits
from compartc.common.errors import ModelError, quote, suggest
from compartc.common.files import ModelFiles
from compartc.common.source import Problem, Report, Source, Span
from compartc.ir.expressions import Kind
from compartc.ir.methods import DEFAULT_METHOD, DISCRETE_METHODS, METHODS
from compartc.ir.model import CheckedModel, DataSection, Time, why_discrete
from compartc.syntax.outline import Text, Value, read_outline

D = TypeVar("D")
TOO_LARGE = "keep long lists in files, and use strata for what repeats"


def check_model(source: Source, default_name: str, files: ModelFiles) -> tuple[CheckedModel, list[Problem]]:
    """The checked model and the warnings about it. Raises a ModelError that lists every fault."""
    if len(source.text) > limits.MODEL_BYTES:
        raise ModelError(f"{source.name} is larger than the limit of {limits.MODEL_BYTES >> 20} MiB; {TOO_LARGE}")
    report = Report()
    context = Context(report, files)
    with report.collecting():
        sections = read_keys(read_outline(source, report), SECTIONS, "compartments: {S: 990, I: 10}", report)
        _declare(sections, context)
        model = _read_sections(sections, source, default_name, context)
        model = _lower(model, report)
        extents.check_sizes(model)
        extents.check_indices(model, report)
        dependencies.check_uses(model, report)
        model = observations.link_to_data(model, report)
        delays.check_delays(model, report)
        model = _with_priors(model, context, context.priors, with_values=True)
        _check_method(model, sections)
        if "scenarios" in sections:
            model = replace(model, scenarios=check_scenarios(sections["scenarios"], model, context))
        model = replace(model, initial_order=dependencies.order_initial_values(model))
    report.raise_errors()
    return model, report.warnings


def with_other_priors(model: CheckedModel, files: ModelFiles, texts: Mapping[str, str]) -> CheckedModel:
    """The model with these priors in place of its own, or besides them."""
    report = Report()
    context = Context(report, files, model.time.clock)
    _declare(read_keys(read_outline(model.source, report), SECTIONS, "", report), context)
    # The checked model's own axes, since an axis is equal only to itself.
    context.axes = {axis.name: axis for axis in model.strata}
    context.values = {
        name: replace(entry, axes=tuple(context.axes[axis.name] for axis in entry.axes))
        for name, entry in context.values.items()
    }
    written = {name: Text(text, Span(Source(f"priors[{name!r}]", text), 0, len(text))) for name, text in texts.items()}
    with report.collecting():
        model = _with_priors(model, context, written, with_values=False)
    report.raise_errors()
    return model


def _with_priors(
    model: CheckedModel, context: Context, written: Mapping[str, Value], *, with_values: bool
) -> CheckedModel:
    found, sound = dict(model.priors), not context.report.errors
    for name, value in written.items():
        with _carrying_on(context.report):
            found[name] = priors.read_prior(context.values[name], value, context)
    model = replace(model, priors=found)
    if sound and not context.report.errors:
        priors.check_priors(model, context.report, with_values=with_values)
    return model


@contextmanager
def _carrying_on(report: Report) -> Iterator[None]:
    with report.collecting(), suppress(Reported):
        yield


def _declare(sections: dict[str, Value], context: Context) -> None:
    if "strata" in sections:
        with context.report.collecting():
            declare_strata(sections["strata"], context)
        if not context.strata_sound:
            context.report.raise_errors()  # all that has strata would only add faults that are not its own
    declare_names(sections, context)


def _read_sections(sections: dict[str, Value], source: Source, name: str, context: Context) -> CheckedModel:
    """The model as written. An entry with a fault is left out, so that later passes can still report theirs."""
    report, top = context.report, Span(source, 0, 0)
    time, data, description = (
        Time(context.clock, 0, None, None, 1, top),
        DataSection(),
        "",
    )
    with _carrying_on(report):
        if "time" not in sections:
            raise Problem(top, "the section 'time' is missing", f"add {TIME_EXAMPLE}")
        time = check_time(sections["time"], context)
    with _carrying_on(report):
        if "name" in sections:
            name = as_text(sections["name"], "name: sir").value.strip() or name
        if "description" in sections:
            description = as_text(sections["description"], 'description: "any text, in quotes"').value.strip()
    with _carrying_on(report):
        if "data" in sections:
            data = check_data(sections["data"], context)
    method = DEFAULT_METHOD
    with _carrying_on(report):
        if "method" in sections:
            if (written := as_text(sections["method"], "method: ode").value.strip()) not in METHODS:
                raise Problem(sections["method"].span, f"unknown method {quote(written)}", suggest(written, METHODS))
            method = written
    if not report.errors and not any(map(context.of_kind, (Kind.COMPARTMENT, Kind.VARIABLE, Kind.RANDOM))):
        report.error(top, "the model has no compartments and no variables", "add compartments: {S: 990, I: 10}")

    def each(kind: Kind, check: Callable[[Entry, Context], D]) -> tuple[D, ...]:
        checked = []
        for entry in context.of_kind(kind):
            with _carrying_on(report):
                checked.append(check(entry, context))
        return tuple(checked)

    return CheckedModel(
        name=name,
        description=description,
        source=source,
        time=time,
        strata=tuple(context.axes.values()),
        parameters=each(Kind.PARAMETER, inputs.check_parameter),
        covariates=each(Kind.COVARIATE, inputs.check_covariate),
        noises=each(Kind.NOISE, quantities.check_noise),
        compartments=each(Kind.COMPARTMENT, quantities.check_compartment),
        variables=(*each(Kind.RANDOM, quantities.check_random), *each(Kind.VARIABLE, quantities.check_variable)),
        definitions=each(Kind.DEFINITION, quantities.check_definition),
        flows=each(Kind.FLOW, processes.check_flow),
        transitions=(),
        accumulators=each(Kind.ACCUMULATOR, quantities.check_accumulator),
        events=each(Kind.EVENT, processes.check_event),
        observations=each(Kind.OBSERVATION, observations.check_observation),
        inputs=each(Kind.INPUT, observations.check_input),
        data=data,
        initial_order=(),
        readings=tuple(context.readings),
        lags=tuple(context.lags),
        method=method,
    )


def _check_method(model: CheckedModel, sections: dict[str, Value]) -> None:
    if model.discrete_part and not METHODS[model.method].euler:
        message = f"{model.method} needs continuous time, and {why_discrete(model)}"
        raise Problem(sections["method"].span, message, DISCRETE_METHODS, also=model.discrete_part.span)


def _lower(model: CheckedModel, report: Report) -> CheckedModel:
    staged = lowering.stage_axes(list(model.flows), report)
    sections = (
        "noises",
        "compartments",
        "variables",
        "definitions",
        "lags",
        "flows",
        "accumulators",
        "events",
        "observations",
    )
    converted: dict[str, Any] = {
        key: tuple(lowering.read_whole_compartments(d, staged) for d in getattr(model, key)) for key in sections
    }
    model = replace(model, **converted)
    compartments, definitions = [], list(model.definitions)
    for compartment in model.compartments:
        if compartment.name in staged:
            compartment, total = lowering.split_compartment(compartment, staged[compartment.name])
            definitions.append(total)
        elif compartment.spread:
            message = f"{quote(compartment.name)} has no stages to spread its initial members over"
            report.warnings.append(
                Problem(compartment.span, message, "give its exit 'in 3 stages', or remove 'stages'")
            )
        compartments.append(compartment)
    return replace(
        model,
        compartments=tuple(compartments),
        definitions=dependencies.order_definitions(definitions),
        noises=dependencies.order_noises(model.noises, definitions),
        transitions=tuple(part for flow in model.flows for part in lowering.lower_flow(flow, staged)),
    )
