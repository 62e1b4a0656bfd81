"""Which states a unit can reach, and the refusal of a model in which it can be stranded for good."""

from collections.abc import Sequence

import numpy as np

from limited_repair._utils.arrays import Bools, Ints
from limited_repair._utils.errors import InputError

from .table import RENEWED, ActionTable


class StrandedError(InputError):
    """The refusal of a model whose average cost is not one number."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return (
            f"The average cost depends on luck, because the unit can be stranded for good: {self.cause}. Add an action "
            "that leads back, such as a replacement, or give a discount, such as discount = 0.99."
        )


def reachable(moves: Bools, start: int | Bools) -> Bools:
    """Return a mask of the nodes that a graph can lead to from ``start``, by breadth-first search.

    ``moves[i, j]`` says whether there is an edge from i to j. ``start`` is a node or a mask, and counts as reached.
    """
    reached = np.zeros(len(moves), dtype=bool)
    reached[start] = True
    frontier = reached.copy()
    while frontier.any():
        frontier = moves[frontier].any(axis=0) & ~reached
        reached |= frontier
    return reached


def reachable_states(table: ActionTable, other_starts: Sequence[int] = ()) -> Bools:
    """(K+1, m): the pairs of repair count and level that some sequence of actions can lead to from a new unit.

    ``other_starts`` are the indices of further levels at which a unit may start, with no repairs.
    """
    reached = np.zeros(table.hazard.shape, dtype=bool)
    reached[0, [0, *other_starts]] = True
    # One pass upwards is enough, since the repair count falls only to a new unit, which is already reached.
    for repairs in range(len(reached)):
        reached[repairs] = reachable(_moves_within(table, repairs), reached[repairs])
        for action in np.flatnonzero(~table.used_up[repairs]):
            effect = table.effects[table.effect[repairs, action]]
            next_repairs = table.next_repairs[repairs, action]
            reached[next_repairs] |= effect[reached[repairs]].any(axis=0)
    return reached


def refuse_stranding(table: ActionTable, other_starts: Sequence[int] = ()) -> None:
    """Refuse a model with two sets of levels that the unit can enter, and that no action ever leaves.

    The average cost would depend on which of them it happens to enter. This is for models that cannot fail.
    """
    if (table.effect == RENEWED).any():
        return

    # Without a replacement the repair count never falls, so only at K can the unit be without a way out.
    max_repairs = len(table.wear) - 1
    reached = reachable_states(table, other_starts)[max_repairs]
    closed_classes = _closed_classes(_moves_within(table, max_repairs))
    traps = [levels for levels in closed_classes if reached[levels].any()]
    if len(traps) > 1:
        first = int(traps[0][0]) + 1
        second = int(traps[1][0]) + 1
        raise StrandedError(f"no action leads from level {first} to level {second}, or back")


def _moves_within(table: ActionTable, repairs: int) -> Bools:
    """(m, m): whether wear, or an action that keeps the repair count, can lead from one level to another."""
    moves = table.wear[repairs] > 0
    for action in np.flatnonzero(~table.used_up[repairs]):
        if table.next_repairs[repairs, action] == repairs:
            effect = table.effects[table.effect[repairs, action]]
            moves |= effect > 0
    return np.asarray(moves)


def _closed_classes(moves: Bools) -> list[Ints]:
    """Return the nodes of each strongly connected component that no edge leaves, in the order of their first nodes."""
    from scipy.sparse.csgraph import connected_components

    component_count, component_of = connected_components(moves, connection="strong")
    closed = []
    for component in range(component_count):
        inside = component_of == component
        can_leave = moves[inside][:, ~inside].any()
        if not can_leave:
            closed.append(np.flatnonzero(inside))
    return sorted(closed, key=min)
