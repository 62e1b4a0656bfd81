"""The action table, packed into flat arrays for kernels. Nothing here decides a rule.

A *move* is an action at one repair count, either in effect or idle. It makes up to four *draws*: of the action's effect
and its reading, and of the period's wear and the monitor's signal. Each draw reads a level from one of the unit's slots
(see `state.py`), picks an outcome from that level's row of a matrix, and writes the outcome to a slot.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats
from limited_repair.envs.draws import interval_edges
from limited_repair.envs.moves import all_moves, move_number, start_move_number
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.table import EXACT, RENEWED, UNCHANGED, UNSEEN, Move

from .draws import guide_table
from .rows import padded_rows
from .state import LEVEL_SLOT, READING_SLOT, SIGNAL_SLOT, SPARE_SLOT, STANDINGS, WORN_SLOT, ZERO_SLOT, Records

MOVE = np.dtype(
    [
        ("periods_run", "f8"),  # The periods of operation to pay for: 1 or 0.
        ("elapsed", "u4"),  # The periods that the step takes, if the unit does not fail.
        ("next_repairs", "u4"),
        ("effect", "u4"),
        ("sensor", "u4"),
        ("wear", "u4"),  # The period's wear, among `Filter.matrices`. It is the identity if no period runs.
        ("first_shown_node", "u4"),  # The node of the `PathTable` that the step leads to if it shows the first level.
        ("shows_level", "u4"),  # Whether the step reads a level exactly.
        ("runs", "u1"),
        ("final_level_slot", "u1"),  # Once the draws are made: the slot with the level at the end of the step,
        ("reading_slot", "u1"),  # the one with the action's reading,
        ("signal_slot", "u1"),  # the one with the monitor's signal,
        ("shown_slot", "u1"),  # and the one with the level that was last read exactly.
        ("reports_reading", "u1"),
        ("acts", "?"),  # Whether the action has an effect or a reading, which waiting has not.
        ("ends_cycle", "?"),
        ("spends", "?"),  # Whether it uses up this period's inspection.
        ("keeps_spent", "?"),  # Whether a spent inspection stays spent, since no time passes.
    ],
    align=True,
)
"""A `Move` as a record. The fields without a comment are those of `Move`."""

DRAW = np.dtype(
    [
        ("first_row", "u4"),  # Where the matrix that it draws from starts in `PackedTable.edges`.
        ("source_slot", "u1"),  # The slot with the level that chooses the matrix's row.
        ("target_slot", "u1"),  # The slot that takes the outcome.
        ("random", "u1"),  # Whether it uses up a number of the stream. A renewal does not.
        ("one_of_several", "u1"),  # Whether its move has more than one draw.
    ],
    align=True,
)


class PackedTable(NamedTuple):
    """A model's action table, as kernels read it. Moves are numbered as in `all_moves`."""

    move_numbers: NDArray[np.uint32]
    """(standing rows, actions + 1): the move that each action makes. The last column starts a new episode."""
    masks: NDArray[np.int8]
    """(standing rows, actions), as `padded_rows`: 0 for idle actions."""
    moves: Records
    """(moves,): a `MOVE` record for each."""
    prices: Floats
    """(moves, m): the action's price, by the level at which it starts."""
    draws: Records
    """(the most draws in a move, moves): each move's `DRAW` records, in order, and then padding."""
    edges: Floats
    """The `interval_edges` of the effects, the sensors and the wear, one matrix under another.

    Each matrix has m + 1 rows. The last is for a unit that has failed, and always gives the outcome 0.
    """
    guide: NDArray[np.int16]
    """The `guide_table` of the edges."""
    operating: Floats
    """(m,): the cost of one period of operation."""


class _Draw(NamedTuple):
    """One draw of a move, before it is packed as a `DRAW` record."""

    matrix: int
    """The matrix's place among those of `PackedTable.edges`."""
    source_slot: int
    target_slot: int
    random: bool = True


_PADDING_DRAW = _Draw(0, ZERO_SLOT, SPARE_SLOT, random=False)
"""A draw that changes nothing, for moves that have fewer draws than others."""


@per_model
def packed_table_of(model: UnitModel) -> PackedTable:
    """The model's action table in flat arrays."""
    idle = model.table.idle.reshape(-1, model.action_count)
    edges = stacked_edges(model)
    return PackedTable(
        move_numbers=_move_numbers(model),
        masks=padded_rows((~idle).astype(np.int8)),
        moves=_move_records(model),
        prices=move_prices(model),
        draws=_draw_records(model),
        edges=edges,
        guide=guide_table(edges),
        operating=model.table.operating.copy(),
    )


def move_prices(model: UnitModel) -> Floats:
    """`PackedTable.prices`."""
    return np.array([move.cost for move in all_moves(model)])


def _move_numbers(model: UnitModel) -> NDArray[np.uint32]:
    """`PackedTable.move_numbers`: the idle rule, applied to each action at each repair count and standing."""
    idle = model.table.idle
    shape = (len(idle) * STANDINGS, model.action_count + 1)
    numbers = np.full(shape, start_move_number(model), dtype=np.uint32)
    for (repairs, standing, action), is_idle in np.ndenumerate(idle):
        numbers[STANDINGS * repairs + standing, action] = move_number(model, repairs, action, bool(is_idle))
    return numbers


def stacked_edges(model: UnitModel) -> Floats:
    """`PackedTable.edges`. Matrices with fewer outcomes than others are padded with outcomes of chance 0."""
    table = model.table
    wear_with_failure = model.transitions[:, : model.levels]
    matrices = [*table.effects, *table.sensors, *wear_with_failure]
    most_outcomes = max(matrix.shape[1] for matrix in matrices)

    chances = np.zeros((len(matrices), model.levels + 1, most_outcomes))
    for number, matrix in enumerate(matrices):
        chances[number, : model.levels, : matrix.shape[1]] = matrix
    chances[:, model.levels, 0] = 1.0  # The row of a unit that has failed.
    return interval_edges(chances.reshape(-1, most_outcomes))


@per_model
def every_period_shows_the_level(model: UnitModel) -> bool:
    """For a model with exact readings: whether the owner knows the level at the end of each period.

    That is so with a monitor, and where the wear leads from each level to just one other, as it does from age to age.
    """
    table = model.table
    wear_is_certain = (np.count_nonzero(table.wear, axis=2) <= 1).all()
    return table.monitor == EXACT or bool(wear_is_certain)


def _move_records(model: UnitModel) -> Records:
    """`PackedTable.moves`: a `MOVE` record for each of `all_moves`."""
    moves = all_moves(model)
    records = np.zeros(len(moves), dtype=MOVE)
    for number, move in enumerate(moves):
        _fill_move_record(records[number], model, move)

    # The start of an episode looks like an instant replacement, but it ends no cycle and frees the inspection.
    start = records[start_move_number(model)]
    start["ends_cycle"] = False
    start["keeps_spent"] = False
    return records


def _fill_move_record(record: Any, model: UnitModel, move: Move) -> None:
    """Write a move into a `MOVE` record."""
    table = model.table
    for name in ("next_repairs", "effect", "sensor", "runs", "reports_reading", "ends_cycle"):
        record[name] = getattr(move, name)
    record["acts"] = move.effect != UNCHANGED or move.sensor != UNSEEN

    # The period of operation, if there is one.
    if move.runs:
        periods_run = 1
        monitor = table.monitor
        record["wear"] = len(table.effects) + move.next_repairs
        record["final_level_slot"] = WORN_SLOT
    else:
        periods_run = 0
        monitor = UNSEEN
        record["wear"] = UNCHANGED
        record["final_level_slot"] = LEVEL_SLOT
    elapsed = move.duration + periods_run
    record["periods_run"] = periods_run
    record["elapsed"] = elapsed

    # The period's one inspection, as in `models.beliefs.is_spent_after`.
    record["keeps_spent"] = elapsed == 0
    record["spends"] = elapsed == 0 and move.inspects

    record["reading_slot"] = _slot_of_reading(move.sensor, if_exact=LEVEL_SLOT, if_noisy=READING_SLOT)
    record["signal_slot"] = _slot_of_reading(monitor, if_exact=WORN_SLOT, if_noisy=SIGNAL_SLOT)

    # For the path table: the level that the step shows, and the periods of wear that follow that sight of it.
    period_shows_level = move.runs and every_period_shows_the_level(model)
    record["shows_level"] = move.sensor == EXACT or period_shows_level
    if period_shows_level:
        record["shown_slot"] = WORN_SLOT
        age = 0
    else:
        record["shown_slot"] = LEVEL_SLOT
        age = periods_run
    record["first_shown_node"] = (age * (model.max_repairs + 1) + move.next_repairs) * model.levels


def _slot_of_reading(sensor: int, if_exact: int, if_noisy: int) -> int:
    """The slot that holds a sensor's reading. Only a noisy reading is drawn, since an exact one is the level itself."""
    if sensor == UNSEEN:
        return ZERO_SLOT
    if sensor == EXACT:
        return if_exact
    return if_noisy


def _draw_records(model: UnitModel) -> Records:
    """`PackedTable.draws`: (the most draws in a move, moves) `DRAW` records."""
    draws_by_move = [_draws_of(model, move) for move in all_moves(model)]
    most_draws = max(len(draws) for draws in draws_by_move)
    rows_per_matrix = model.levels + 1

    records = np.zeros((most_draws, len(draws_by_move)), dtype=DRAW)
    for move, draws in enumerate(draws_by_move):
        one_of_several = len(draws) > 1
        padding = [_PADDING_DRAW] * (most_draws - len(draws))
        for turn, draw in enumerate(draws + padding):
            first_row = draw.matrix * rows_per_matrix
            records[turn, move] = (first_row, draw.source_slot, draw.target_slot, draw.random, one_of_several)
    return records


def _draws_of(model: UnitModel, move: Move) -> list[_Draw]:
    """A move's draws, in the order in which the plain environment makes them."""
    table = model.table
    first_sensor = len(table.effects)
    first_wear = first_sensor + len(table.sensors)

    draws = []
    if move.effect != UNCHANGED:
        draws.append(_Draw(move.effect, LEVEL_SLOT, LEVEL_SLOT, random=move.effect != RENEWED))
    if move.sensor > EXACT:
        draws.append(_Draw(first_sensor + move.sensor, LEVEL_SLOT, READING_SLOT))
    if move.runs:
        draws.append(_Draw(first_wear + move.next_repairs, LEVEL_SLOT, WORN_SLOT))
        if table.monitor > EXACT:
            draws.append(_Draw(first_sensor + table.monitor, WORN_SLOT, SIGNAL_SLOT))
    return draws
