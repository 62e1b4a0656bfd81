"""The hidden half of a step for many units: all of the plain environment's `step` that needs no belief.

`bayes_filter.step` and `path_table.step` call these kernels in the order in which they stand here:

    `step` in envs/single.py                 here
    ------------------------                 ----
    self._checked(action)                    check_actions
    node.moves[action], move.cost[level]     choose_move
    every draw(...)                          make_draws
    the operating cost, and `failed`         run_period
    the failure's cost, and the reward       settle
    `terminated` and `truncated`             _advance_episodes

The loops that touch only flat arrays are kept apart from those that look things up, so that the compiler can use vector
instructions for them.
"""

from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel
from limited_repair.envs.draws import STRIDE

from .draws import guided_pick, uniform
from .packed_table import PackedTable
from .results import COST, ELAPSED, EXPECTED_COST, FAILED, HIDDEN_LEVEL, REWARD, TERMINATED, TRUNCATED, StepResults
from .state import LEVEL_SLOT, Episodes, Records, unsigned


@in_place_kernel
def check_actions(rules: Any, episodes: Episodes, actions: Ints, action_count: int, choices: Ints) -> bool:
    """Return whether all the actions are valid, and write each unit's column of `PackedTable.move_numbers`.

    That column, its *choice*, is its action, or else the last column if the unit is due to start a new episode.
    """
    restart_ended = rules["restart_ended"]
    ended = episodes.ended
    highest_action = unsigned(0)
    for index in range(unsigned(len(actions))):
        action = np.int64(actions[index])
        highest_action = max(highest_action, unsigned(action))  # A negative action wraps round to a huge one.
        restarts = restart_ended & ended[index]
        choices[index] = action_count if restarts else action
    return bool(highest_action < unsigned(action_count))


@inline_kernel
def choose_move(packed: PackedTable, unit: Any, choice: Any) -> Any:
    """Look up the move that a unit's choice makes, and note it in the unit. Return its number and its price."""
    move = packed.move_numbers[unit["standing_row"], choice]
    unit["move"] = move
    price = packed.prices[move, unit["slots"][LEVEL_SLOT]]
    return move, price


@in_place_kernel
def make_draws(packed: PackedTable, units: Records, unfinished: Ints) -> None:
    """Make all the draws of each unit's move, and leave the outcomes in its slots.

    Most moves have one draw. So the first loop makes every unit's first, and lists the few that have more in the
    scratch array ``unfinished``. The second loop visits only those.
    """
    unfinished_count = unsigned(0)
    for index in range(unsigned(len(units))):
        first_draw = packed.draws[0, units[index]["move"]]
        _make_draw(packed, units[index], first_draw)
        # An append without a branch: the entry is overwritten unless the count moves past it.
        unfinished[unfinished_count] = index
        unfinished_count += unsigned(first_draw["one_of_several"])

    for turn in range(unsigned(1), unsigned(len(packed.draws))):
        for place in range(unfinished_count):
            unit = units[unsigned(unfinished[place])]
            _make_draw(packed, unit, packed.draws[turn, unit["move"]])


@inline_kernel
def _make_draw(packed: PackedTable, unit: Any, draw: Any) -> None:
    """Draw from the matrix's row for the level in the draw's source slot, and put the outcome in its target slot."""
    drawn = guided_pick(packed.edges, packed.guide, row_of_draw(unit, draw), unit["stream"] + STRIDE)
    finish_draw(packed, unit, draw, drawn)


@inline_kernel
def row_of_draw(unit: Any, draw: Any) -> Any:
    """The row of `PackedTable.edges` that a unit's draw is made from."""
    return unsigned(draw["first_row"] + unit["slots"][draw["source_slot"]])


@inline_kernel
def finish_draw(packed: PackedTable, unit: Any, draw: Any, drawn: int) -> None:
    """Put what was ``drawn`` with the stream's next number in the draw's target slot, and move the stream on."""
    level = unit["slots"][draw["source_slot"]]
    unit["slots"][draw["target_slot"]] = drawn

    # The plain environment uses no random number for a renewal, or for the signal of a unit that has failed.
    failed_level = len(packed.operating)
    numbers_used = unsigned(draw["random"] & (level != failed_level))  # 0 or 1.
    unit["stream"] += STRIDE * numbers_used


@inline_kernel
def run_period(packed: PackedTable, unit: Any, move: Any, index: Any, outcome: StepResults) -> Any:
    """Add one unit's operating cost, if its move runs a period, and write what its draws came to into ``outcome``.

    Return whether the unit survived, and its next level, which the caller must store. A failure's cost and downtime
    are left for `settle`.
    """
    operating_cost = packed.operating[unit["slots"][LEVEL_SLOT]]
    outcome.amounts[COST, index] += move["periods_run"] * operating_cost

    failed_level = len(packed.operating)
    drawn_level = np.int64(unit["slots"][move["final_level_slot"]])
    survived = drawn_level != failed_level
    next_level = drawn_level if survived else 0  # A unit that fails is renewed.

    outcome.counts[ELAPSED, index] = move["elapsed"]
    outcome.counts[HIDDEN_LEVEL, index] = next_level + 1
    outcome.events[TERMINATED, index] = move["ends_cycle"]  # `_advance_episodes` completes this.
    outcome.events[FAILED, index] = not survived
    return survived, next_level


@in_place_kernel
def settle(rules: Any, episodes: Episodes, amounts: Floats, counts: Ints, events: Records) -> None:
    """Finish a step's `StepResults`: add each failure's cost and downtime, give the rewards, and end episodes."""
    size = unsigned(amounts.shape[1])
    costs = amounts[COST]
    elapsed = counts[ELAPSED]
    failed = events[FAILED]

    failure_cost = rules["failure_cost"]
    downtime = rules["downtime"]
    for index in range(size):
        costs[index] += failure_cost if failed[index] else 0.0
        elapsed[index] += downtime if failed[index] else 0

    rewards = amounts[REWARD]
    cost_rate = rules["cost_rate"]
    charged = amounts[EXPECTED_COST if rules["expected_costs"] else COST]
    for index in range(size):
        rewards[index] = cost_rate * elapsed[index] - charged[index]

    _advance_episodes(rules, episodes, elapsed, events)


@in_place_kernel
def _advance_episodes(rules: Any, episodes: Episodes, elapsed: Ints, events: Records) -> None:
    """Count the step and its periods towards each unit's episode, and mark the episodes that it ends.

    On entry, the row TERMINATED of ``events`` says whether the unit's move ends a renewal cycle.
    """
    size = unsigned(len(elapsed))
    periods, steps, ended = episodes
    terminated = events[TERMINATED]
    truncated = events[TRUNCATED]
    failed = events[FAILED]

    restart_ended = rules["restart_ended"]
    horizon = rules["horizon"]
    max_steps = rules["max_steps"]
    for index in range(size):
        period_count = periods[index] + elapsed[index]
        step_count = steps[index] + 1
        if restart_ended & ended[index]:  # This step only started a new episode.
            period_count = 0
            step_count = 0
        periods[index] = period_count
        steps[index] = step_count
        truncated[index] = (period_count >= horizon) | (step_count >= max_steps)

    episode_is_one_cycle = rules["cycle"]
    for index in range(size):
        cycle_ended = terminated[index] | failed[index]
        terminated[index] = episode_is_one_cycle & cycle_ended
        ended[index] = terminated[index] | truncated[index]


@in_place_kernel
def restart(
    units: Records, chosen: Ints, start: tuple[int, int], levels: int, repair_counts: int, may_explore: bool
) -> None:
    """Put the chosen units at a known state: ``start``, which is a level and a repair count.

    If they ``may_explore``, those that are marked as explorers draw one of the ``levels`` and then one of the
    ``repair_counts`` instead. The state is left in the unit as its hidden level and its node.
    """
    for index in chosen:
        unit = units[index]
        level, repairs = start
        if may_explore and unit["explores"]:
            unit["stream"] += STRIDE
            level = int(uniform(unit["stream"]) * levels)
            unit["stream"] += STRIDE
            repairs = int(uniform(unit["stream"]) * repair_counts)

        unit["slots"][LEVEL_SLOT] = level
        unit["node"] = repairs * levels + level
        unit["spent"] = False
