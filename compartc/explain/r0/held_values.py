"""The values at which random quantities are held, where a number has no run to take them from."""

from compartc.check.dependencies import initial_expressions
from compartc.common.errors import listing, warn
from compartc.explain.algebra import total_rate
from compartc.explain.evaluator import Evaluator, Inputs
from compartc.ir.model import CheckedModel, Compartment, Random, Variable

_MAY_LACK_A_MEAN = ("cauchy", "student_t")


def _acting(model: CheckedModel) -> list[Random]:
    """Those that a rate or an initial value reads, and not just an observation or an event."""
    if not model.randoms:
        return []
    states: tuple[Compartment | Variable, ...] = (*model.compartments, *model.ordinary_variables)
    read = model.names_used(
        *map(total_rate, model.flows),
        *(variable.derivative for variable in model.variables),
        *(part for state in states for part in initial_expressions(state)),
    )
    return [random for random in model.randoms if random.name in read]


def held_values(inputs: Inputs) -> str:
    """In words, and empty if no random quantity matters."""
    if not (randoms := _acting(inputs.model)):
        return ""
    start, told = Evaluator.at_start(inputs), []
    for random in randoms:
        values = start.value(random.initial.mean, start.entries(random.domain))
        if len(values):
            low, high = f"{values.min():.6g}", f"{values.max():.6g}"
            told.append(f"{random.name} = {low}" + f" to {high}" * (high != low))
    centred = any(random.initial.distribution.name in _MAY_LACK_A_MEAN for random in randoms)
    return f"the {'mean or centre' if centred else 'mean'} of each initial draw: {listing(told, 30)}" * bool(told)


def warn_of_held_values(inputs: Inputs, number: str) -> None:
    if held := held_values(inputs):
        warn(
            f"for {number}, random quantities are held at {held}. That is no average over their draws; "
            "r_effective(along=...) takes each run's own values"
        )
