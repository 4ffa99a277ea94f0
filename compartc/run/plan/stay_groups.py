"""The strata of fixed stays that `ode` follows together, and the stays that it cannot follow."""

import numpy as np

from compartc.check.delays import delay_span
from compartc.codegen.equations import RUNS_EMPTY, Equations
from compartc.codegen.wiring import Sparse, build_wiring, sparse
from compartc.common.arrays import Floats, Ints
from compartc.common.errors import ModelDataError, quote
from compartc.run.program import Program

_LARGEST_GROUP = 64  # a group adds the square of its size to the unknowns


def stay_groups(program: Program, delays: Floats) -> Sparse:
    """`groups` of cc_history in runtime_c/api.h. `delays` are by queue."""
    passages = program.delay_tables.passages
    _check_circles(program, delays)
    leaving = passages[passages[:, 1] >= 0, 1:3]
    moves = leaving[(leaving[:, 1] >= 0) & np.isfinite(delays[leaving[:, 1]])]
    for source, target in (moves.T, _moved_by_events(program).T):
        if len(unlike := np.flatnonzero((delays[source] != delays[target]) & np.isfinite(delays[target]))):
            raise _refusal(program, source[unlike[0]], "its members move between strata whose stays differ")
    followed = np.zeros(len(delays), bool)
    followed[leaving[:, 0]] = followed[moves[:, 1]] = True
    queues = np.flatnonzero(followed & (delays > 0) & np.isfinite(delays))
    labels = _components(len(delays), moves, "weak")[queues]
    _, groups, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if sizes.max(initial=0) > _LARGEST_GROUP:
        reason = f"its members move among {sizes.max()} strata, which is more than {_LARGEST_GROUP}"
        raise _refusal(program, queues[sizes[groups].argmax()], reason)
    if len(joined := queues[sizes[groups] > 1]):
        if "drains" not in program.memo:
            program.memo["drains"] = Equations(program.layout).drains()
        if len(drained := joined[program.memo["drains"][program.delay_tables.queues[joined, 0]] == RUNS_EMPTY]):
            raise _refusal(program, drained[0], "its members move between strata, and a fixed total takes from it")
    return sparse(len(sizes), groups, queues)


def _moved_by_events(program: Program) -> Ints:
    queue_of = program.delay_tables.queue_of
    if not (program.layout.model.events and len(program.delay_tables.queues) > 1):
        return np.zeros((0, 2), np.int64)
    if "clocks kept" not in program.memo:
        effects = build_wiring(program.layout)["effects"]
        pairs = queue_of[effects[effects[:, 6] != 0][:, [2, 4]]]  # the sources and targets of those that keep the stage
        program.memo["clocks kept"] = pairs[(pairs >= 0).all(axis=1)]
    kept: Ints = program.memo["clocks kept"]
    return kept


def _check_circles(program: Program, delays: Floats) -> None:
    tables = program.delay_tables
    ended = np.full(program.layout.rates.size, -1)
    ended[tables.queues[delays == 0, 1]] = np.flatnonzero(delays == 0)
    onward = np.column_stack([ended[tables.passages[:, 0]], tables.passages[:, 2]])
    onward = onward[(onward >= 0).all(axis=1)]
    labels = _components(len(delays), onward, "strong")
    if len(circling := onward[labels[onward[:, 0]] == labels[onward[:, 1]], 0]):
        raise _refusal(program, circling[0], "it is one of a circle of stays of 0", "give one of them some time")


def _components(size: int, edges: Ints, connection: str) -> Ints:
    if not len(edges):
        return np.arange(size)
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(edges)), tuple(edges.T.astype(np.int32))), shape=(size, size))
    labels: Ints = csgraph.connected_components(graph, connection=connection)[1]
    return labels


def _refusal(program: Program, queue: int, reason: str, hint: str = "use euler_ode") -> ModelDataError:
    queued = program.delay_tables.queued
    ends = np.cumsum([source.domain.size for source in queued.values()])
    flow, source = list(queued.items())[int(np.searchsorted(ends, queue, side="right"))]
    what = f"ode cannot follow the fixed stay in {quote(source.whole_name)}, since {reason}"
    return ModelDataError(f"{what}\n{delay_span(flow).show(hint)}")
