"""Beliefs by look-up. With exact readings, a belief follows from the last known state and the periods since."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Ints, Observations, ordered_product
from limited_repair._utils.jit import in_place_kernel
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.bayes import NEGLIGIBLE
from limited_repair.models.beliefs import observe
from limited_repair.models.table import EXACT, standing

from . import hidden
from .hidden import COST, EXPECTED_COST, unsigned
from .packed_table import LEVEL, PackedTable, Records, packed_table_of, padded_rows

_MAX_ENTRIES = 3_000_000
_UNREACHED = 1e-18  # No draw is this unlikely.


class PathTable(NamedTuple):
    """A row, or *node*, for each age, repair count and last known level, in that order. The last age lasts for good."""

    beliefs: Floats
    observations: Observations
    situations: NDArray[np.uint32]
    expected_costs: Floats
    """(nodes, actions + 1), as the columns of `PackedTable.move_of`."""
    states: int
    """The number of nodes of one age."""


@per_model
def path_table_of(model: UnitModel) -> PathTable | None:
    """None for a noisy model, and where the table would be too large."""
    paths = None if model.noisy else _follow_paths(model)
    if paths is None:
        return None
    ages, layers, levels, _ = paths.shape
    beliefs, repairs = paths.reshape(-1, levels), np.tile(np.repeat(np.arange(layers), levels), ages)
    situations = 3 * repairs + standing(beliefs, repairs, False)
    (least, further), moves = (
        model.table.expected_cost_terms(all_moves(model)),
        packed_table_of(model).move_of[situations],
    )
    expected = least[moves] + sum(beliefs[:, [level]] * further[level, moves] for level in range(levels))
    observations = padded_rows(observe(model, beliefs, repairs))
    return PathTable(beliefs, observations, situations.astype(np.uint32), expected, layers * levels)


def _follow_paths(model: UnitModel) -> Floats | None:
    """(ages, K+1, m, m): Eq. (1) from each known state, until no unit is left or the beliefs stand still."""
    wear, levels = model.table.wear, model.levels
    most_ages = _MAX_ENTRIES // (len(wear) * levels * (levels + model.action_count))
    if most_ages < 2:
        return None
    paths, alive = [np.tile(np.eye(levels), (len(wear), 1, 1))], np.ones((len(wear), levels))
    if model.table.monitor == EXACT:
        return np.array(paths)
    if np.linalg.matrix_power(wear, most_ages).sum(axis=2).max() > _UNREACHED:
        return None
    while alive.max() > _UNREACHED or len(paths) < 2:
        survivors = ordered_product(paths[-1], wear[:, None])
        totals = survivors.cumsum(axis=2)[..., -1:]
        alive, beliefs = alive * totals[..., 0], survivors / np.where(totals > 0, totals, 1.0)
        paths.append(np.where(beliefs < NEGLIGIBLE, 0.0, beliefs))
    return np.array(paths)


@in_place_kernel
def step(layout: PackedTable, paths: PathTable, rules: Records, state: Any, actions: Ints, outcome: Any) -> bool:
    """Take one action for each unit. If one of them is no action, nothing moves, and the result is False."""
    (units, episodes, room), (observations, masks, amounts, counts, events) = state, outcome
    if not hidden.take_actions(rules[0], episodes, actions, masks.shape[1], room):
        return False
    _choose_moves(layout, paths, units, room, amounts)
    hidden.make_draws(layout, units, room)
    _move_along(layout, paths, units, outcome)
    hidden.settle(rules[0], episodes, amounts, counts, events)
    _copy_out(layout, paths, units, observations, masks)
    return True


@in_place_kernel
def _choose_moves(layout: PackedTable, paths: PathTable, units: Records, columns: Ints, amounts: Floats) -> None:
    for index in range(unsigned(len(units))):
        unit, column = units[index], unsigned(columns[index])
        amounts[COST, index] = hidden.choose_move(layout, unit, column)[1]
        amounts[EXPECTED_COST, index] = paths.expected_costs[unit["node"], column]


@in_place_kernel
def _move_along(layout: PackedTable, paths: PathTable, units: Records, outcome: Any) -> None:
    moves, states, nodes = layout.moves, paths.states, len(paths.situations)
    for index in range(unsigned(len(units))):
        unit = units[index]
        move, older = moves[unit["move"]], np.int64(unit["node"]) + states
        survived, level = hidden.run_period(layout, unit, move, index, outcome)
        older -= states * (older >= nodes)
        shown = np.int64(move["shown_node"]) + np.int64(unit["slots"][move["shown_slot"]])
        node = unsigned((older + np.int64(move["shows"]) * (shown - older)) * survived)
        unit["node"], unit["situation"], unit["slots"][LEVEL] = node, paths.situations[node], level


@in_place_kernel
def show(layout: PackedTable, paths: PathTable, units: Records, observations: Observations, masks: Records) -> None:
    """Write each unit's observation and action mask."""
    for index in range(unsigned(len(units))):
        units[index]["situation"] = paths.situations[units[index]["node"]]
    _copy_out(layout, paths, units, observations, masks)


@in_place_kernel
def _copy_out(
    layout: PackedTable, paths: PathTable, units: Records, observations: Observations, masks: Records
) -> None:
    hidden.copy_rows(paths.observations, units, True, observations)
    hidden.copy_rows(layout.masks, units, False, masks)
