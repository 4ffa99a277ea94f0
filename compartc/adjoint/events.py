"""What the events of one time do under a deterministic method, as in runtime_c/engine/block/events.c."""

from typing import Any

import numpy as np

from compartc.adjoint import functions
from compartc.adjoint.moment import Moment
from compartc.adjoint.slopes import entries_of
from compartc.adjoint.states import States
from compartc.adjoint.tape import Traced, replaced, side_by_side, summed
from compartc.common.arrays import Ints, group_members
from compartc.ir.model import Action

_FRACTION, _COUNT, _SET = (list(Action).index(action) for action in (Action.FRACTION, Action.COUNT, Action.SET))


def apply_events(
    moment: Moment, state: Traced, due: Ints, states: States, wiring: dict[str, Any]
) -> tuple[Traced, Traced]:
    """The state after them, and terms that are NaN where an amount is not allowed."""
    effects, amounts, first = np.flatnonzero(np.isin(wiring["effects"][:, 0], due)), [], 0
    for event in moment.model.events:
        if (picked := np.isin(first + np.arange(event.domain.count), due)).any():
            amounts += [moment.value(effect.amount, event.domain.entries.take(picked)) for effect in event.effects]
        first += event.domain.count
    _, action, source, source_stages, target, target_stages, keeps_stage = wiring["effects"][effects].T
    amount, is_set = side_by_side(*amounts), action == _SET
    least = np.where(is_set & (target >= states.compartments), -np.inf, -1e-9)
    allowed = functions.less(least, amount) * functions.less(amount, np.where(action == _FRACTION, 1 + 1e-15, np.inf))

    takes = np.flatnonzero(source >= 0)
    owner, stage = group_members(source_stages[takes])
    members = state.columns(source[takes][owner] + stage)
    size = summed(members, owner, len(takes))
    moved = replaced(amount, takes, _movers(amount.columns(takes), action[takes] == _FRACTION, source[takes], size))
    is_staged = source_stages[takes][owner] > 1
    taken = moved.columns(takes[owner])
    share = (moved.columns(takes) / size if is_staged.any() else size).columns(owner[is_staged])
    taken = replaced(taken, is_staged, functions.per_head(share, members.columns(is_staged)))

    arrives, born = target[takes][owner] >= 0, np.flatnonzero((source < 0) & ~is_set)
    tallies = wiring["event_tallies"]
    counted = np.isin(entries_of(tallies), effects)
    changes = [
        (state, np.arange(states.count)),
        (-taken, source[takes][owner] + stage),
        (taken.columns(arrives), (target[takes][owner] + stage * keeps_stage[takes][owner])[arrives]),
        (moved.columns(born), target[born]),
        (
            moved.columns(np.searchsorted(effects, entries_of(tallies)[counted])) * tallies.values[counted],
            states.of_row[tallies.columns[counted]],
        ),
    ]
    state = summed(
        side_by_side(*(part for part, _ in changes)), np.concatenate([at for _, at in changes]), states.count
    )
    emptied = np.unique(source[takes][owner] + stage)  # rounding may leave them just below 0
    state = replaced(state, emptied, state.columns(emptied) - _below_zero(state.columns(emptied)))
    owner, stage = group_members(target_stages[is_set])
    values = amount.columns(np.flatnonzero(is_set)[owner]) * (stage == 0)
    return replaced(state, states.of_row[target[is_set][owner] + stage], values), functions.required(allowed)


def _below_zero(x: Traced) -> Traced:
    """With no slope."""
    return functions.floor(functions.minimum(x, 0.0) * 2.0**200) / 2.0**200


def _movers(amount: Traced, is_fraction: np.ndarray, source: Ints, size: Traced) -> Traced:
    """Fractions that add up to over 1, and moves that together take more than there is, are cut in proportion."""
    own, groups = np.unique(source, return_inverse=True)
    choice = amount.tape.constant(is_fraction)
    if len(own) == len(source):
        return functions.select(choice, amount * size, functions.minimum(amount, size))
    fractions = functions.maximum(summed(amount * is_fraction, groups, len(own)), 1.0).columns(groups)
    moved = functions.select(choice, amount / fractions * size, functions.minimum(amount, size))
    wanted = summed(moved, groups, len(own)).columns(groups)
    return moved * functions.select(functions.less(size, wanted), size / wanted, 1.0)
