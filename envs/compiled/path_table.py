"""A step of many units, with beliefs by look-up. This needs a model whose readings are exact.

A belief then follows from the last known state and its *age*, which is the periods of unseen wear since. The beliefs
that follow one known state are its *path*. All the paths are worked out beforehand, so a step only moves a unit from
one row of their table to another. The rest of the step is in `hidden.py`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Ints, Observations
from limited_repair._utils.jit import in_place_kernel
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.bayes import after_waiting_in_order
from limited_repair.models.beliefs import observe
from limited_repair.models.table import standing

from . import hidden
from .packed_table import PackedTable, every_period_shows_the_level, packed_table_of
from .results import COST, EXPECTED_COST, StepResults
from .rows import copy_rows, padded_rows
from .state import KEPT_READING_SLOT, LEVEL_SLOT, STANDINGS, BatchState, Records, unsigned

_MOST_ENTRIES = 3_000_000  # Of beliefs and expected costs. This bounds the table's memory, and the time to fill it.
_UNREACHED = 1e-18  # Paths stop at an age that is reached with no more than this chance. No draw is so unlikely.
_LEAST_AGES = 2  # A step that shows a level and then runs a period leads to age 1.


class PathTable(NamedTuple):
    """Every belief state that a unit can reach, each as one row, or *node*.

    The node of a last known level is ``(age * (K + 1) + repairs) * m + level``. So node 0 is a new unit. The last age
    stands for all later ones too.
    """

    beliefs: Floats
    """(nodes, m)."""
    observations: Observations
    """(nodes, the observation's size), as `padded_rows`."""
    standing_rows: NDArray[np.uint32]
    """(nodes,). See `STANDINGS`."""
    expected_costs: Floats
    """(nodes, actions + 1): a step's expected cost, with the columns of `PackedTable.move_numbers`."""
    nodes_per_age: int


@per_model
def path_table_of(model: UnitModel) -> PathTable | None:
    """The model's table of paths. It is None for a noisy model, and where the table would be too large."""
    if model.noisy:
        return None
    paths = _beliefs_by_age(model)
    if paths is None:
        return None

    ages, repair_counts, levels, _ = paths.shape
    beliefs = paths.reshape(-1, levels)
    repairs_within_an_age = np.repeat(np.arange(repair_counts), levels)
    repairs = np.tile(repairs_within_an_age, ages)
    standing_rows = STANDINGS * repairs + standing(beliefs, repairs, spent=False)
    return PathTable(
        beliefs=beliefs,
        observations=padded_rows(observe(model, beliefs, repairs)),
        standing_rows=standing_rows.astype(np.uint32),
        expected_costs=_expected_costs(model, beliefs, standing_rows),
        nodes_per_age=repair_counts * levels,
    )


def _beliefs_by_age(model: UnitModel) -> Floats | None:
    """(ages, K+1, m, m): the belief by age, repair count and last known level, or None if that takes too many ages.

    Eq. (1) is applied again and again, until no unit has more than the chance `_UNREACHED` of surviving so long.
    """
    table = model.table
    levels = model.levels
    repair_counts = model.max_repairs + 1
    entries_per_age = repair_counts * levels * (levels + model.action_count)
    most_ages = _MOST_ENTRIES // entries_per_age
    if most_ages < _LEAST_AGES:
        return None

    known_beliefs = np.tile(np.eye(levels), (repair_counts, 1, 1))
    paths = [known_beliefs]
    if every_period_shows_the_level(model):  # No belief ever ages.
        return np.array(paths)

    survival_to_the_limit = np.linalg.matrix_power(table.wear, most_ages).sum(axis=2)
    if survival_to_the_limit.max() > _UNREACHED:
        return None

    survival = np.ones((repair_counts, levels))
    while survival.max() > _UNREACHED or len(paths) < _LEAST_AGES:
        beliefs, period_survival = after_waiting_in_order(table, paths[-1])
        survival = survival * period_survival
        paths.append(beliefs)
    return np.array(paths)


def _expected_costs(model: UnitModel, beliefs: Floats, standing_rows: Ints) -> Floats:
    """`PathTable.expected_costs`. The levels' terms are added in order, as the plain environment adds them."""
    least_costs, cost_remainders = model.table.expected_cost_terms(all_moves(model))
    moves = packed_table_of(model).move_numbers[standing_rows]

    expected_remainders = np.zeros(moves.shape)
    for level in range(model.levels):
        expected_remainders += beliefs[:, level, None] * cost_remainders[level, moves]
    return np.asarray(least_costs[moves] + expected_remainders)


# The two kernels that `Batch` calls.


@in_place_kernel
def step(
    packed: PackedTable, paths: PathTable, rules: Records, state: BatchState, actions: Ints, outcome: StepResults
) -> bool:
    """Take one action for each unit, write the results into ``outcome``, and return True.

    If any of the actions is invalid, nothing moves, and the result is False. ``rules`` holds one `RULES` record.
    """
    units, episodes, scratch = state
    action_count = outcome.masks.shape[1]
    choices = scratch
    if not hidden.check_actions(rules[0], episodes, actions, action_count, choices):
        return False

    # Pay for the actions, and draw all that happens to the hidden levels.
    _choose_moves(packed, paths, units, choices, outcome.amounts)
    hidden.make_draws(packed, units, scratch)

    # Look up the beliefs that follow.
    _run_periods(packed, paths, units, outcome)

    hidden.settle(rules[0], episodes, outcome.amounts, outcome.counts, outcome.events)
    _write_observations(packed, paths, units, outcome.observations, outcome.masks)
    return True


@in_place_kernel
def show(packed: PackedTable, paths: PathTable, units: Records, observations: Observations, masks: Records) -> None:
    """Write each unit's observation and action mask without a step, and bring its standing up to date."""
    for index in range(unsigned(len(units))):
        unit = units[index]
        unit["standing_row"] = paths.standing_rows[unit["node"]]
    _write_observations(packed, paths, units, observations, masks)


# The parts of a step, in order.


@in_place_kernel
def _choose_moves(packed: PackedTable, paths: PathTable, units: Records, choices: Ints, amounts: Floats) -> None:
    """Look up each unit's move, and write its price and the step's expected cost under the unit's belief."""
    for index in range(unsigned(len(units))):
        unit = units[index]
        choice = unsigned(choices[index])
        _, price = hidden.choose_move(packed, unit, choice)
        amounts[COST, index] = price
        amounts[EXPECTED_COST, index] = paths.expected_costs[unit["node"], choice]


@in_place_kernel
def _run_periods(packed: PackedTable, paths: PathTable, units: Records, outcome: StepResults) -> None:
    """Pay for each unit's period, if one runs, and store its next node, standing row and hidden level."""
    moves = packed.moves
    nodes_per_age = paths.nodes_per_age
    node_count = len(paths.standing_rows)
    for index in range(unsigned(len(units))):
        unit = units[index]
        move = moves[unit["move"]]
        node = np.int64(unit["node"])
        survived, next_level = hidden.run_period(packed, unit, move, index, outcome)

        # If the step shows nothing, the unit goes one age further along its path, as far as the table reaches.
        older_node = node + nodes_per_age
        if older_node >= node_count:
            older_node = node

        # If it shows a level, the unit joins that level's path.
        shown_level = np.int64(unit["slots"][move["shown_slot"]])
        shown_node = np.int64(move["first_shown_node"]) + shown_level

        # This is `shown_node if shows_level else older_node`, without a branch, which mixed actions would slow down.
        shows_level = np.int64(move["shows_level"])  # 0 or 1.
        next_node = older_node + shows_level * (shown_node - older_node)
        if not survived:
            next_node = np.int64(0)  # A new unit.

        unit["node"] = next_node
        unit["standing_row"] = paths.standing_rows[unsigned(next_node)]
        unit["slots"][KEPT_READING_SLOT] = unit["slots"][LEVEL_SLOT]  # An exact reading is the level before the period.
        unit["slots"][LEVEL_SLOT] = next_level


@in_place_kernel
def _write_observations(
    packed: PackedTable, paths: PathTable, units: Records, observations: Observations, masks: Records
) -> None:
    """Copy each unit's observation and action mask out of the tables."""
    copy_rows(paths.observations, units, True, observations)  # By node.
    copy_rows(packed.masks, units, False, masks)  # By standing row.
