"""Initial values that a run would refuse, found without compiling the model."""

import numpy as np

from compartc.common.errors import ModelError, quote
from compartc.explain.evaluator import Evaluator, Inputs
from compartc.ir.methods import Method
from compartc.ir.model import CheckedModel, Compartment, Draw, Variable
from compartc.run.driver.faults import count_complaint


def _random_at_start(model: CheckedModel) -> set[str]:
    """The states that are drawn, or computed from one that is. Their means tell nothing of what a run draws."""
    found: set[str] = set()
    for owner in (model.declarations[name] for name in model.initial_order):
        if isinstance(owner, Compartment | Variable) and (
            isinstance(owner.initial, Draw) or model.names_used(owner.initial) & found
        ):
            found.add(owner.name)
    return found


def check_initial_counts(inputs: Inputs, method: Method) -> None:
    """By the rule of cc_check_counts in runtime_c/engine/block/block.c."""
    start, drawn = Evaluator.at_start(inputs, whole=method.whole), _random_at_start(inputs.model)
    for compartment in (c for c in inputs.model.compartments if c.name not in drawn):
        with np.errstate(all="ignore"):
            values = start[compartment.name]
            values = values.sum(axis=-1) if compartment.stages > 1 else values
            sound = (values > -1e-9) & (values < np.inf)
            if method.whole:
                sound &= (abs(values - np.round(values)) <= 1e-9 + 1e-14 * abs(values)) & (values <= 2**53)
        if not sound.all():
            number, *entry = np.argwhere(~sound)[0]
            labels = ", ".join(axis.labels[at] for axis, at in zip(compartment.strata, entry, strict=True))
            name = compartment.whole_name + f"[{labels}]" * bool(labels)
            value = float(values[~sound][0])
            complaint, hint = count_complaint(value, method.name)
            which = f" in set {number + 1}" * (len(start) > 1)
            raise ModelError(
                f"the initial value of {quote(name)} is {value:.10g}{which}, {complaint}\n{compartment.span.show(hint)}"
            )
