"""The action table, packed into flat arrays for kernels. Nothing here decides a rule.

A *move* is an action at one repair count, either in effect or idle. It makes a few *draws*. Each draw reads a level
from one of the unit's slots, picks an outcome from that level's row of a matrix, and writes the outcome to another
slot.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.envs.draws import interval_edges
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.table import EXACT, RENEWED, UNCHANGED, UNSEEN, ActionTable, Move

from .draws import guide_table

Records = NDArray[Any]

LEVEL, WORN, READING, SIGNAL, ZERO, UNUSED = range(6)
"""A unit's slots: its level before and after the period's wear, the two readings, and two for draws that are not made.
"""
KEPT_READING = UNUSED
"""After a step of the Bayes filter, the action's reading, even where that is a level which the wear has since moved."""

UNIT = np.dtype(
    [("stream", "u8")]
    + [(name, "u4") for name in ("move", "node", "situation")]
    + [("slots", "u2", 6), ("spent", "?"), ("explores", "?")],
    align=True,
)
"""``situation`` is 3 * repairs + `standing`. A unit that ``explores`` starts each episode at a random known state."""
MOVE = np.dtype(
    [("periods_run", "f8")]
    + [(name, "u4") for name in ("elapsed", "next_repairs", "effect", "sensor", "wear", "shown_node", "shows")]
    + [(name, "u1") for name in ("runs", "level_slot", "reading_slot", "signal_slot", "shown_slot", "reports_reading")]
    + [(name, "?") for name in ("acts", "ends_cycle", "spends", "keeps_spent")],
    align=True,
)
DRAW = np.dtype([("first_row", "u4"), ("source", "u1"), ("target", "u1"), ("random", "u1"), ("more", "u1")], align=True)
"""``more`` says whether the move has more than one draw."""


class Episodes(NamedTuple):
    """How far each unit is in its episode."""

    periods: Ints
    steps: Ints
    ended: Bools


class PackedTable(NamedTuple):
    move_of: NDArray[np.uint32]
    """(situations, actions + 1): the move. The last column is the move that starts a new episode."""
    masks: NDArray[np.int8]
    """(situations, actions), as `padded_rows`."""
    moves: Records
    prices: Floats
    """(moves, m)."""
    draws: Records
    """(the most draws in a move, moves)."""
    edges: Floats
    """The rows of all matrices, m + 1 for each. The last is for a unit that has failed."""
    guide: NDArray[np.int16]
    operating: Floats


@per_model
def packed_table_of(model: UnitModel) -> PackedTable:
    table, moves = model.table, all_moves(model)
    idle = table.idle.reshape(-1, model.action_count)
    move_of = np.full((len(idle), model.action_count + 1), len(moves) - 1, dtype=np.uint32)
    move_of[:, :-1] = (
        2 * (np.arange(len(idle))[:, None] // 3 * model.action_count + np.arange(model.action_count)) + idle
    )
    records = np.zeros(len(moves), dtype=MOVE)
    for number, move in enumerate(moves):
        _describe(records[number], model, move)
    records[-1]["ends_cycle"] = records[-1]["keeps_spent"] = False
    matrices = [*table.effects, *table.sensors, *model.transitions[:, : model.levels]]
    chances = np.zeros((len(matrices), model.levels + 1, max(matrix.shape[1] for matrix in matrices)))
    chances[:, -1, 0] = 1.0
    for padded, matrix in zip(chances, matrices, strict=True):
        padded[:-1, : matrix.shape[1]] = matrix
    edges = interval_edges(chances.reshape(-1, chances.shape[2]))
    prices, masks = np.array([move.cost for move in moves]), padded_rows((~idle).astype(np.int8))
    return PackedTable(
        move_of, masks, records, prices, _draws(table, moves), edges, guide_table(edges), table.operating.copy()
    )


def padded_rows(table: Records) -> Records:
    """The table with a multiple of eight entries in a row, as `hidden.copy_rows` needs it."""
    return np.pad(table, ((0, 0), (0, -table.shape[1] % 8)))


def _describe(record: Any, model: UnitModel, move: Move) -> None:
    monitor = model.table.monitor if move.runs else UNSEEN
    for name in ("next_repairs", "effect", "sensor", "runs", "reports_reading", "ends_cycle"):
        record[name] = getattr(move, name)
    record["elapsed"] = move.duration + move.runs
    record["acts"] = move.effect != UNCHANGED or move.sensor != UNSEEN
    record["periods_run"] = move.runs
    record["wear"] = len(model.table.effects) + move.next_repairs if move.runs else UNCHANGED
    record["keeps_spent"] = record["elapsed"] == 0
    record["spends"] = record["keeps_spent"] and move.inspects
    record["level_slot"] = WORN if move.runs else LEVEL
    record["reading_slot"] = {UNSEEN: ZERO, EXACT: LEVEL}.get(move.sensor, READING)
    record["signal_slot"] = {UNSEEN: ZERO, EXACT: WORN}.get(monitor, SIGNAL)
    # For the table of paths: whether the step shows a level, and where that level's path is then joined.
    record["shows"] = EXACT in (move.sensor, monitor)
    record["shown_slot"] = WORN if monitor == EXACT else LEVEL
    age = move.runs and monitor != EXACT
    record["shown_node"] = (age * (model.max_repairs + 1) + move.next_repairs) * model.levels


def _draws(table: ActionTable, moves: list[Move]) -> Records:
    """Each move's draws, in the order in which the plain environment makes them."""
    rows, first_sensor = len(table.operating) + 1, len(table.effects)
    first_wear = first_sensor + len(table.sensors)

    def of(move: Move) -> list[tuple[int, int, int, bool]]:
        possible = (
            (move.effect != UNCHANGED, move.effect, LEVEL, LEVEL, move.effect != RENEWED),
            (move.sensor > EXACT, first_sensor + move.sensor, LEVEL, READING, True),
            (move.runs, first_wear + move.next_repairs, LEVEL, WORN, True),
            (move.runs and table.monitor > EXACT, first_sensor + table.monitor, WORN, SIGNAL, True),
        )
        return [(matrix * rows, source, target, random) for made, matrix, source, target, random in possible if made]

    made = [of(move) for move in moves]
    most, nothing = max(map(len, made)), (0, ZERO, UNUSED, False)
    padded = [[(*each, len(own) > 1) for each in own + [nothing] * (most - len(own))] for own in made]
    return np.array(padded, dtype=DRAW).T.copy()
