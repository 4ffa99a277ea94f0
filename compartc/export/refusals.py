"""What pomp cannot express."""

import numpy as np

from compartc.common.errors import DataError, quote, warn
from compartc.common.source import Problem, Report
from compartc.export.flows import process_expressions
from compartc.export.inputs import Inputs
from compartc.ir.model import CheckedModel, Declaration
from compartc.run.arguments.data import Data
from compartc.run.program import Program

MOST_NAMES = 20_000


def refuse_what_pomp_lacks(model: CheckedModel) -> None:
    report = Report()
    delayed = {f.span: f"{quote(f.name)}, a fixed stay," for f in model.flows if f.delay}
    delayed |= {lag.span: "a lag" for lag in model.lags}
    delayed |= {a.span: f"the reporting delay of {quote(a.name)}" for a in model.accumulators if a.delay}
    for span, what in delayed.items():
        message = f"cannot export {what} to pomp, whose states have no past"
        report.error(span, message, "a compartment with stages can stand in for a delay")
    for random in model.randoms:
        hint = "in a copy for pomp, make it a variable with a drawn initial value, or a parameter"
        report.error(random.span, f"cannot export the random quantity {quote(random.name)} to pomp", hint)
    states: list[Declaration] = [*model.compartments, *model.variables, *model.accumulators]
    named = [*states, *model.parameters, *model.covariates, *model.observations]
    total = sum(declaration.domain.size for declaration in named)
    left = total
    for declaration in sorted(named, key=lambda d: -d.domain.size):
        if left <= MOST_NAMES:
            break
        left -= declaration.domain.size
        name = declaration.whole_name
        report.error(
            declaration.span,
            f"cannot export {quote(name)} to pomp: each of its "
            f"{declaration.domain.size:,} entries needs a name of its own there, and the model's {total:,} "
            f"are more than the limit of {MOST_NAMES:,}",
            "use fewer strata, or a formula under definitions",
        )
    report.raise_errors()


def refuse_data_that_pomp_lacks(program: Program, data: Data) -> None:
    model = program.model
    data.refuse_replicates("the export to pomp")
    for observation in model.observations if data.censoring else ():
        if len(rows := np.nonzero(data.of(program, observation, data.censored))[0]):
            raise DataError(
                f"cannot export the censored values of {quote(observation.name)} to pomp, whose data are numbers; the "
                f"first is at time {model.time.clock.show(data.times[rows[0]])}. Pass other data, or times for none"
            )
    if data.inputs is not None and np.isnan(data.inputs).all():
        warn("the inputs have no values at these times, so what reads them is NA in pomp; pass data that have them")


def beyond_the_skeleton(inputs: Inputs) -> list[Problem]:
    """pomp's skeleton is a vector field or a map: it cannot jump, and a field's accumulators are never set to zero."""
    model = inputs.model
    reasons: dict[Declaration, str] = dict.fromkeys(model.events, "is an event, which is a jump")
    read = model.names_used(*process_expressions(model))
    for accumulator in model.accumulators:
        if accumulator.reset_every:
            reasons[accumulator] = "has a reset_every, which is a jump"
        elif accumulator.name in read and not model.discrete_part:
            reasons[accumulator] = "is an accumulator that a rate reads, and pomp would not reset it"
    if model.discrete_part and model.flows:
        reasons[model.flows[0]] = "is a flow in discrete time, for which no map is written"
    elif model.discrete_part and not inputs.steps_add_up:
        reasons[model.discrete_part] = "takes steps whose sums are rounded, so that pomp's map could lose one"
    return [Problem(owner.span, f"{quote(owner.name)} {reason}") for owner, reason in reasons.items()]
