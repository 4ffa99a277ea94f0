"""What a run can record, and how its rows become the arrays that users see."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.codegen.layout import Slot, Store
from compartc.codegen.wiring import transitions_of
from compartc.common.arrays import Floats
from compartc.common.axes import Axis, shape_of, size_of
from compartc.common.errors import DataError, quote, suggest
from compartc.ir.model import Declaration, Flow
from compartc.run.plan.plan import Plan
from compartc.run.program import Program


@dataclass(frozen=True)
class Recorded:
    name: str
    kind: str  # "state", "definition", "observation", "input" or "flow"
    slot: Slot
    axes: tuple[Axis, ...]
    owner: Declaration | None


def recordable(program: Program) -> dict[str, Recorded]:
    if "recordable" not in program.memo:
        model, layout = program.model, program.layout
        found: dict[str, Recorded] = {}
        states = [*model.compartment, *(d.name for d in (*model.variables, *model.accumulators))]
        others = [d.name for d in (*model.definitions, *model.covariates)]
        for kind, names in (
            ("state", states),
            ("observation", [o.name for o in model.observations]),
            ("input", [i.name for i in model.inputs]),
            ("definition", others),
        ):
            for name in names:
                owner = model.declarations[name]
                found.setdefault(name, Recorded(name, kind, layout.slots[name], owner.domain.axes, owner))
        for flow in model.flows:
            first, each = transitions_of(layout, flow)
            slot = Slot(Store.OWN, layout.sizes[Store.OWN] + first, flow.domain.count * each)
            found[flow.name] = Recorded(flow.name, "flow", slot, flow.domain.axes, flow)
        program.memo["recordable"] = found
    return program.memo["recordable"]


def read_record(program: Program, record: Any) -> list[Recorded]:
    """The names to keep. A section's name, such as "flows", stands for all that is in it."""
    known, model = recordable(program), program.model
    if record is None:
        return [item for item in known.values() if item.kind in ("state", "observation", "input")]
    sections = {
        key: [d.name for d in getattr(model, key)]
        for key in ("variables", "accumulators", "inputs", "flows", "covariates")
    }
    sections |= {
        "observations": [d.name for d in (*model.observations, *model.inputs)],  # so that they can be data again
        "compartments": list(model.compartment),
        "random": [d.name for d in model.randoms],
        "definitions": [d.name for d in model.definitions if d.name not in model.compartment],
    }
    chosen: dict[str, Recorded] = {}
    for word in map(str, record) if isinstance(record, Iterable) and not isinstance(record, str) else [str(record)]:
        if word not in known and word not in sections:
            raise DataError(f"cannot record {quote(word)}; {suggest(word, [*known, *sections])}")
        chosen |= {name: known[name] for name in ([word] if word in known else sections[word])}
    return list(chosen.values())


def raw_rows(name: str, slot: Slot) -> Recorded:
    """Rows that belong to no one declaration."""
    return Recorded(name, "rows", slot, (Axis("row", slot.size),), None)


def state_totals(plan: Plan, rows: Floats, names: list[str] | None = None) -> dict[str, Floats]:
    """From (state rows, n) to each state's (entries, n), with stages added up."""
    model, slots = plan.program.model, plan.program.layout.slots
    names = names or [name for name, item in recordable(plan.program).items() if item.kind == "state"]
    stored = {name: model.compartment[name].name if name in model.compartment else name for name in names}
    sizes = {name: model.declarations[name].domain.size for name in names}
    return {name: rows[slots[stored[name]].rows].reshape(sizes[name], -1, rows.shape[1]).sum(axis=1) for name in names}


def result_values(plan: Plan, record: list[Recorded]) -> int:
    """How many numbers one run records."""
    return len(plan.times) * sum(max(item.slot.size, size_of(item.axes)) for item in record)


def shaped(item: Recorded, rows: Floats) -> Floats:
    """From (times, rows, runs) to a view of shape (runs, times, *strata). Runs stay adjacent, as C wrote them."""
    times, _, runs = rows.shape
    if isinstance(item.owner, Flow) and ((domain := item.owner.domain).guard or item.slot.size != domain.size):
        picked = rows.reshape(times, domain.count, item.slot.size // max(domain.count, 1), runs).sum(axis=2)
        rows = np.zeros((times, domain.size, runs))
        rows[:, domain.offsets] = picked
    return rows.transpose(2, 0, 1).reshape(runs, times, *shape_of(item.axes))


def labels_of(axis: Axis) -> np.ndarray:
    return np.array(axis.labels, object) if axis.written_labels else np.arange(axis.size)
