"""A step of many units, each with a model of its own. Tests hold it to the plain environment, step for step.

It stands beside `path_table.py` and `bayes_filter.py` in `envs/compiled/`, and shares `hidden.py` with them. Its own
part is to take prices and chances from the unit's model, and to keep the unit's sighting in place of a belief.
"""

from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints, Observations
from limited_repair._utils.jit import in_place_kernel, inline_kernel
from limited_repair.envs.compiled import hidden
from limited_repair.envs.compiled.draws import uniform
from limited_repair.envs.compiled.packed_table import PackedTable
from limited_repair.envs.compiled.results import COST, StepResults
from limited_repair.envs.compiled.state import LEVEL_SLOT, BatchState, Records, unsigned
from limited_repair.envs.draws import STRIDE
from limited_repair.models.table import EXACT

from .observations import NO_ACTION
from .tables import SplitTables

DRAWN = -1
"""In place of a task, where each unit is to draw its own."""

ASSET = np.dtype(
    [
        ("age", "u8"),  # The periods of wear since the level was last seen.
        ("task", "u4"),  # The unit's model, as a place in the split.
        ("price_list", "u4"),  # That model's place in the tables of costs.
        ("support", "u4"),  # A place in `Supports`.
        ("level", "u4"),  # The level last seen, as an index.
        ("repairs", "u4"),
        ("action", "i4"),  # The last action, or NO_ACTION.
        ("failed", "?"),  # Whether the last step ended in failure.
    ],
    align=True,
)
"""What is kept of each unit, beside its `UNIT` record."""


class Tracker(NamedTuple):
    """What these kernels work on, beside the `BatchState`."""

    tables: SplitTables
    assets: Records
    """An `ASSET` record for each unit."""
    log_ages: Observations
    """log(1 + age) for the first ages, since looking it up is far quicker."""
    repair_shares: Observations
    """(K+1,): the observation's entry k / K."""


# The kernels that `FamilyBatch` calls. In its `PackedTable`, operating is free, and so is a failure in its rules.


@in_place_kernel
def step(
    packed: PackedTable, tracker: Tracker, rules: Records, state: BatchState, actions: Ints, outcome: StepResults
) -> bool:
    """Take one action for each unit, write the results into ``outcome``, and return True.

    If any of the actions is invalid, nothing moves, and the result is False. ``rules`` holds one `RULES` record.
    """
    units, episodes, choices = state
    action_count = outcome.masks.shape[1]
    if not hidden.check_actions(rules[0], episodes, actions, action_count, choices):
        return False

    # Short loops let the processor fetch the rows of several models at once.
    _choose_moves(packed, tracker, units, choices, outcome.amounts)
    _make_draws(packed, tracker, units, unfinished=choices)
    _run_periods(packed, tracker, units, outcome)

    hidden.settle(rules[0], episodes, outcome.amounts, outcome.counts, outcome.events)
    show(packed, tracker, units, outcome.observations, outcome.masks)
    return True


@in_place_kernel
def show(packed: PackedTable, tracker: Tracker, units: Records, observations: Observations, masks: Records) -> None:
    """Write each unit's observation, short of any context. It reads no model. No mask is written."""
    level_count = unsigned(len(packed.operating))
    first_action_column = level_count + unsigned(2)
    failed_column = first_action_column + unsigned(masks.shape[1])

    entries = observations.reshape(-1)
    for entry in range(unsigned(len(entries))):
        entries[entry] = 0.0

    for index in range(unsigned(len(units))):
        asset = tracker.assets[index]
        age = asset["age"]
        observations[index, asset["level"]] = 1.0
        if age < len(tracker.log_ages):
            observations[index, level_count] = tracker.log_ages[age]
        else:
            observations[index, level_count] = np.log1p(age)
        observations[index, level_count + unsigned(1)] = tracker.repair_shares[asset["repairs"]]
        if asset["action"] != NO_ACTION:
            observations[index, first_action_column + unsigned(asset["action"])] = 1.0
        observations[index, failed_column] = asset["failed"]


@in_place_kernel
def begin_episodes(tracker: Tracker, units: Records, chosen: Ints, tasks: Ints) -> None:
    """Give each of the chosen units, which must be new, its entry of ``tasks``. That may be `DRAWN`."""
    for place in range(len(chosen)):
        index = chosen[place]
        _begin_episode(tracker.tables, units[index], tracker.assets[index], tasks[place])


# The parts of a step.


@in_place_kernel
def _choose_moves(packed: PackedTable, tracker: Tracker, units: Records, choices: Ints, amounts: Floats) -> None:
    """Look up each unit's move, and write its price in the unit's model as the step's cost."""
    prices = tracker.tables.prices
    for index in range(unsigned(len(units))):
        unit = units[index]
        asset = tracker.assets[index]
        move_number, _ = hidden.choose_move(packed, unit, unsigned(choices[index]))
        amounts[COST, index] = prices[asset["price_list"], move_number, unit["slots"][LEVEL_SLOT]]
        asset["action"] = choices[index]


@in_place_kernel
def _make_draws(packed: PackedTable, tracker: Tracker, units: Records, unfinished: Ints) -> None:
    """`hidden.make_draws`, from the rows of each unit's own model."""
    edges = tracker.tables.edges
    assets = tracker.assets
    unfinished_count = unsigned(0)
    for index in range(unsigned(len(units))):
        first_draw = packed.draws[0, units[index]["move"]]
        _make_draw(packed, edges, units[index], assets[index], first_draw)
        unfinished[unfinished_count] = index
        unfinished_count += unsigned(first_draw["one_of_several"])

    for turn in range(unsigned(1), unsigned(len(packed.draws))):
        for place in range(unfinished_count):
            unit = units[unsigned(unfinished[place])]
            asset = assets[unsigned(unfinished[place])]
            _make_draw(packed, edges, unit, asset, packed.draws[turn, unit["move"]])


@in_place_kernel
def _run_periods(packed: PackedTable, tracker: Tracker, units: Records, outcome: StepResults) -> None:
    """Pay for each unit's period, if one runs, and note what its step showed."""
    tables = tracker.tables
    only_restarts = outcome.masks.shape[1]  # The choice that comes after all the actions.
    for index in range(unsigned(len(units))):
        unit = units[index]
        asset = tracker.assets[index]
        move = packed.moves[unit["move"]]

        level_left = unit["slots"][LEVEL_SLOT]
        outcome.amounts[COST, index] += move["periods_run"] * tables.operating[asset["price_list"], level_left]
        survived, next_level = hidden.run_period(packed, unit, move, index, outcome)
        unit["slots"][LEVEL_SLOT] = next_level
        asset["failed"] = not survived

        # What was seen, as in `sightings_after`.
        if asset["action"] == only_restarts:
            _begin_episode(tables, unit, asset, DRAWN)
        elif not survived:
            outcome.amounts[COST, index] += tables.failure_costs[asset["price_list"]]
            _see(tables, asset, 0, 0)
        elif tables.monitored and move["runs"]:
            _see(tables, asset, move["next_repairs"], next_level)
        else:
            if move["sensor"] == EXACT:
                _see(tables, asset, move["next_repairs"], level_left)
            if move["runs"]:
                asset["age"] += unsigned(1)
                asset["support"] = tables.supports.after_waiting[asset["support"]]
        unit["standing_row"] = tables.supports.standing_rows[asset["support"]]


# What they do to one unit.


@inline_kernel
def _make_draw(packed: PackedTable, edges: Floats, unit: Any, asset: Any, draw: Any) -> None:
    """Make one of a unit's draws. Counting the edges below the number finds its outcome without a branch."""
    row = unsigned(asset["task"]) * unsigned(len(packed.edges)) + hidden.row_of_draw(unit, draw)
    chance = uniform(unit["stream"] + STRIDE)
    drawn = 0
    for edge in range(unsigned(1), unsigned(edges.shape[1] - 1)):
        drawn += chance >= edges[row, edge]
    hidden.finish_draw(packed, unit, draw, drawn)


@inline_kernel
def _begin_episode(tables: SplitTables, unit: Any, asset: Any, task: int) -> None:
    """Give a new unit its model, and forget the last episode."""
    if task == DRAWN:
        unit["stream"] += STRIDE
        asset["task"] = int(uniform(unit["stream"]) * len(tables.patterns))
    else:
        asset["task"] = task
    asset["price_list"] = tables.price_lists[asset["task"]]
    asset["action"] = NO_ACTION
    asset["failed"] = False
    _see(tables, asset, 0, 0)
    unit["standing_row"] = tables.supports.standing_rows[asset["support"]]


@inline_kernel
def _see(tables: SplitTables, asset: Any, repairs: Any, level: Any) -> None:
    """Note that the unit is known to be at a level, after so many repairs."""
    asset["level"] = level
    asset["repairs"] = repairs
    asset["age"] = 0
    asset["support"] = tables.supports.of_known_levels[tables.patterns[asset["task"]], repairs, level]
