"""The hidden half of a step for many units: the first two paragraphs of the plain environment's `step`.

Each loop is short, free of unpredictable branches and indexed by unsigned integers, for speed. The loops that touch
only flat arrays are kept apart from those that look things up, so that the compiler can use vector instructions for
them.
"""

from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel
from limited_repair.envs.draws import STRIDE

from .draws import guided_pick, uniform
from .packed_table import LEVEL, Episodes, PackedTable, Records

REWARD, COST, EXPECTED_COST = range(3)  # The rows of an outcome's amounts,
ELAPSED, HIDDEN_LEVEL, READING, MONITOR_READING = range(4)  # of its counts,
TERMINATED, TRUNCATED, FAILED = range(3)  # and of its events.

RULES = np.dtype(
    [(name, "f8") for name in ("cost_rate", "failure_cost")]
    + [(name, "i8") for name in ("horizon", "max_steps", "downtime")]
    + [(name, "?") for name in ("cycle", "expected_costs", "restart_ended")],
    align=True,
)

unsigned = np.uint64


@in_place_kernel
def take_actions(rule: Any, episodes: Episodes, actions: Ints, count: int, columns: Ints) -> bool:
    """Write each unit's column of `PackedTable.move_of`. The result is False if one of the actions is none."""
    highest, restarting, ended = unsigned(0), rule["restart_ended"], episodes.ended
    for index in range(unsigned(len(actions))):
        action = np.int64(actions[index])
        highest = max(highest, unsigned(action))
        columns[index] = count if restarting & ended[index] else action
    return bool(highest < unsigned(count))


@inline_kernel
def choose_move(layout: PackedTable, unit: Any, column: Any) -> Any:
    """Look up the unit's move. The result is its number and its price."""
    unit["move"] = move = layout.move_of[unit["situation"], column]
    return move, layout.prices[move, unit["slots"][LEVEL]]


@inline_kernel
def _draw(layout: PackedTable, unit: Any, draw: Any) -> None:
    level, stream = unit["slots"][draw["source"]], unit["stream"]
    outcome = guided_pick(layout.edges, layout.guide, unsigned(draw["first_row"] + level), stream + STRIDE)
    unit["slots"][draw["target"]] = outcome
    unit["stream"] = stream + STRIDE * unsigned(draw["random"] & (level != len(layout.operating)))


@in_place_kernel
def make_draws(layout: PackedTable, units: Records, listed: Ints) -> None:
    """Make each unit's first draw, and then the rest for the few that have more. ``listed`` is room to list those."""
    count = unsigned(0)
    for index in range(unsigned(len(units))):
        first = layout.draws[0, units[index]["move"]]
        _draw(layout, units[index], first)
        listed[count], count = index, count + unsigned(first["more"])
    for turn in range(unsigned(1), unsigned(len(layout.draws))):
        for place in range(count):
            unit = units[unsigned(listed[place])]
            _draw(layout, unit, layout.draws[turn, unit["move"]])


@inline_kernel
def run_period(layout: PackedTable, unit: Any, move: Any, index: Any, outcome: Any) -> Any:
    """Charge the period and move the level on, leaving a failure for `settle`.

    The result is whether the unit survived, and its new level.
    """
    _, _, amounts, counts, events = outcome
    amounts[COST, index] += move["periods_run"] * layout.operating[unit["slots"][LEVEL]]
    survived = unit["slots"][move["level_slot"]] != len(layout.operating)
    level = survived * np.int64(unit["slots"][move["level_slot"]])
    counts[ELAPSED, index], counts[HIDDEN_LEVEL, index] = move["elapsed"], level + 1
    events[TERMINATED, index], events[FAILED, index] = move["ends_cycle"], not survived
    return survived, level


@in_place_kernel
def settle(rule: Any, episodes: Episodes, amounts: Floats, counts: Ints, events: Records) -> None:
    """Charge the failures, give the rewards and move the episodes on."""
    size, failed = unsigned(amounts.shape[1]), events[FAILED]
    costs, elapsed, failure_cost, downtime = amounts[COST], counts[ELAPSED], rule["failure_cost"], rule["downtime"]
    for index in range(size):
        costs[index] += failure_cost if failed[index] else 0.0
        elapsed[index] += downtime if failed[index] else 0
    rewards, rate = amounts[REWARD], rule["cost_rate"]
    charged = amounts[EXPECTED_COST if rule["expected_costs"] else COST]
    for index in range(size):
        rewards[index] = rate * elapsed[index] - charged[index]
    _move_episodes_on(rule, episodes, elapsed, events)


@in_place_kernel
def _move_episodes_on(rule: Any, episodes: Episodes, elapsed: Ints, events: Records) -> None:
    size, terminated, truncated, failed = unsigned(len(elapsed)), events[TERMINATED], events[TRUNCATED], events[FAILED]
    (periods, steps, ended), restarting = episodes, rule["restart_ended"]
    cycle, horizon, max_steps = rule["cycle"], rule["horizon"], rule["max_steps"]
    for index in range(size):
        going_on = not (restarting & ended[index])
        period, step = going_on * periods[index] + elapsed[index], going_on * (steps[index] + 1)
        periods[index], steps[index], truncated[index] = period, step, (period >= horizon) | (step >= max_steps)
    for index in range(size):
        terminated[index] = cycle & (terminated[index] | failed[index])
        ended[index] = terminated[index] | truncated[index]


@inline_kernel
def copy_rows(table: Records, units: Records, by_node: bool, copies: Records) -> None:
    """Give each unit the table's row for its node, or for its situation.

    Eight neighbouring entries take one machine instruction. So rows are copied eight entries at a time, and what spills
    over into the next unit's row is then overwritten. The table's rows are padded for that.
    """
    width, flat, size = unsigned(copies.shape[1]), copies.reshape(-1), unsigned(len(units))
    safe = size - min(size, unsigned(8))
    for index in range(safe):
        row, start = table[units[index]["node"] if by_node else units[index]["situation"]], unsigned(0)
        while True:
            entries = eight_of(row, start, unsigned(7))
            for offset in range(8):
                flat[index * width + start + unsigned(offset)] = entries[offset]
            start += unsigned(8)
            if start >= width:
                break
    for index in range(safe, size):
        for entry in range(width):
            copies[index, entry] = table[units[index]["node"] if by_node else units[index]["situation"], entry]


@inline_kernel
def eight_of(row: Records, first: Any, most: Any) -> Any:
    """Eight entries from ``first`` on, as a tuple, which the compiler keeps in registers. Offsets stop at ``most``."""
    return (
        row[first],
        row[first + min(unsigned(1), most)],
        row[first + min(unsigned(2), most)],
        row[first + min(unsigned(3), most)],
        row[first + min(unsigned(4), most)],
        row[first + min(unsigned(5), most)],
        row[first + min(unsigned(6), most)],
        row[first + min(unsigned(7), most)],
    )


@in_place_kernel
def restart(units: Records, chosen: Ints, start: tuple[int, int], shape: tuple[int, int], explore: bool) -> None:
    """Put the chosen units at the known ``start``, a repair count and a level, or at a random one if they explore."""
    for index in chosen:
        unit, (repairs, level) = units[index], start
        if explore and unit["explores"]:
            level = int(uniform(unit["stream"] + STRIDE) * shape[1])
            repairs = int(uniform(unit["stream"] + STRIDE + STRIDE) * shape[0])
            unit["stream"] += STRIDE + STRIDE
        unit["slots"][LEVEL], unit["node"] = level, repairs * shape[1] + level
        unit["spent"] = False
