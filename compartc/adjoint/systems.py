"""Cuts the slopes into systems that read nothing of each other, such as a few independent places.

Each is solved over a whole segment before the next. So its stages stay in the nearest cache, and a fast place does not
shorten the steps of the others.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.adjoint.tape import Tape, Traced
from compartc.common.arrays import Ints

_SLOTS = 40  # in a system, whose frames then fit in 48 KiB
_FIRST_STATE = 3  # the slot


@dataclass(frozen=True)
class System:
    code: dict[str, Any]  # the fields of cc_code
    states: Ints  # among all of them
    inputs: Ints  # among all the states and what is held
    read: int  # how many of its first states the code reads


def _reads(code: dict[str, Any], is_sum: np.ndarray) -> tuple[Ints, Ints]:
    """Pairs of a slot and one that it reads."""
    instructions, plain, sums = code["instructions"], np.flatnonzero(~is_sum), np.flatnonzero(is_sum)
    of_terms = np.repeat(sums, instructions[sums, 2] - instructions[sums, 1])  # which follow each other
    readers = np.append(np.repeat(plain, 3), np.repeat(of_terms, 2))
    return readers, np.append(instructions[plain, 1:4], code["terms"][:, :2])


def separate_systems(tape: Tape, outputs: Traced, count: int) -> list[System]:
    """`count` is the number of states."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    code = tape.code(outputs)
    slots, results, is_sum = (
        np.arange(code["slots"]),
        code["outputs"][:, 0],
        code["instructions"][:, 0] == tape.operation("DOT"),
    )
    is_shared = (slots < _FIRST_STATE) | ((slots >= _FIRST_STATE + count) & (slots <= code["inputs"]))
    readers, read = _reads(code, is_sum)
    readers, read = np.append(readers, _FIRST_STATE + np.arange(count)), np.append(read, results[:count])
    joins = ~is_shared[read]
    graph = coo_array((np.ones(joins.sum()), (readers[joins], read[joins])), (len(slots), len(slots)))
    component = connected_components(graph, directed=False)[1]
    sizes = np.bincount(component, ~is_shared)
    group = np.unique((np.cumsum(sizes) - sizes) // _SLOTS, return_inverse=True)[1][component]
    group = np.where(np.isin(group, group[_FIRST_STATE:][:count]) & ~is_shared, group, group[_FIRST_STATE])
    output_group = np.append(group[_FIRST_STATE:][:count], group[results[count:]])

    def members(keys: Ints) -> list[Ints]:
        order = np.argsort(keys, kind="stable")
        return np.split(order, np.searchsorted(keys[order], np.unique(group)[1:]))

    systems, moved = [], np.zeros(len(slots), np.int64)
    for own, edges, listed in zip(members(group), members(group[readers]), members(output_group), strict=True):
        needed = np.union1d(read[edges], results[listed])
        kept = np.union1d(np.union1d(own[~is_shared[own]], needed), np.arange(_FIRST_STATE))
        moved[kept] = np.arange(len(kept))
        instructions, sums, outputs_kept = code["instructions"][kept], is_sum[kept], code["outputs"][listed]
        lengths = instructions[sums, 2] - instructions[sums, 1]
        starts = np.cumsum(lengths) - lengths
        terms = code["terms"][np.repeat(instructions[sums, 1] - starts, lengths) + np.arange(lengths.sum())]
        instructions[sums, 1], instructions[sums, 2] = starts, starts + lengths
        instructions[~sums, 1:4], terms[:, :2] = moved[instructions[~sums, 1:4]], moved[terms[:, :2]]
        outputs_kept[:, 0] = moved[outputs_kept[:, 0]]
        inputs = kept[(kept >= _FIRST_STATE) & (kept <= code["inputs"])] - _FIRST_STATE
        own_code = {"slots": len(kept), "inputs": 2 + len(inputs), "output_count": len(listed)}
        own_code |= {"instructions": instructions, "terms": terms, "outputs": outputs_kept}
        last_read = moved[needed[needed < _FIRST_STATE + count]].max(initial=0)
        systems.append(System(own_code, inputs[inputs < count], inputs, max(int(last_read) + 1 - _FIRST_STATE, 0)))
    return systems
