"""Beliefs by Bayes' rule at every step, as `models.bayes.updated_belief` has it. This serves any model."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Ints, Observations
from limited_repair._utils.jit import in_place_kernel, inline_kernel
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.bayes import NEGLIGIBLE
from limited_repair.models.beliefs import observe
from limited_repair.models.table import UNSEEN, standing

from . import hidden
from .hidden import COST, EXPECTED_COST, FAILED, MONITOR_READING, READING, unsigned
from .packed_table import KEPT_READING, LEVEL, PackedTable, Records

_UNROLLED_LEVELS = 16
_EXTRA_ROWS = 56  # With a power of two for a size, the levels of a unit would compete for the same cache lines.
_SPREAD, _AT_A_LATER_LEVEL, _AT_THE_FIRST_LEVEL = range(3)
"""The three kinds of belief that the idle rule tells apart."""


class Room(NamedTuple):
    """Arrays to work in."""

    belief: Floats
    acting: Ints
    """The units whose move has an effect or a reading."""
    kinds: NDArray[np.uint8]
    """Each unit's kind of belief."""


class Filter(NamedTuple):
    beliefs: Floats
    """(units or more, m), stored level by level."""
    matrices: Floats
    """The effects, and then the wear for each repair count."""
    bands: NDArray[np.uint64]
    """(matrices, m, 2): each column's first row that is not zero, and the one past its last."""
    likelihoods: Floats
    """(sensors, readings, m)."""
    expected_costs: Floats
    """(moves, m + 1): the remainders of `ActionTable.expected_cost_terms`, and then the least."""
    situations: NDArray[np.uint32]
    """By any situation with the same repair count, whether the inspection is spent, and the kind of belief."""
    repair_entries: Observations
    """By situation: how the observation shows its repair count."""
    monitor: int
    room: Room
    unrolled: tuple[int, ...]
    """Has m + 1 entries where m is small. The length of a tuple is known to the compiler, which then unrolls loops."""
    triangular: tuple[int, ...]
    """In the same way, this has two entries if m is small and wear never makes a unit better, and else one."""


def new_filter(model: UnitModel, size: int) -> Filter:
    table, levels = model.table, model.levels
    matrices = np.array([*table.effects, *table.wear])
    used = matrices > 0
    bands = np.stack([used.argmax(axis=1), used.any(axis=1) * (levels - used[:, ::-1].argmax(axis=1))], axis=2)
    repairs = np.arange(3 * (model.max_repairs + 1)) // 3
    counts, spent, kinds = np.meshgrid(repairs, [False, True], range(3), indexing="ij")
    examples = np.array([[0.5, 0.5], [0.0, 1.0], [1.0, 0.0]])  # A belief of each kind.
    standings = standing(examples[kinds.ravel()], counts.ravel(), spent.ravel()).reshape(counts.shape)
    return Filter(
        beliefs=np.zeros((size + _EXTRA_ROWS, levels), order="F"),
        matrices=matrices,
        bands=bands.astype(np.uint64),
        likelihoods=table.likelihoods,
        expected_costs=np.vstack(table.expected_cost_terms(all_moves(model))[::-1]).T.copy(),
        situations=(3 * counts + standings).astype(np.uint32),
        repair_entries=observe(model, np.zeros((len(repairs), levels)), repairs)[:, levels].copy(),
        monitor=table.monitor,
        room=Room(np.zeros(levels), np.zeros(size, dtype=np.int64), np.zeros(size, dtype=np.uint8)),
        unrolled=(0,) * (levels + 1 if levels <= _UNROLLED_LEVELS else 1),
        triangular=(0,) * (2 if levels <= _UNROLLED_LEVELS and not np.tril(table.wear, -1).any() else 1),
    )


@in_place_kernel
def step(layout: PackedTable, bayes: Filter, rules: Records, state: Any, actions: Ints, outcome: Any) -> bool:
    """Take one action for each unit. If one of them is no action, nothing moves, and the result is False."""
    (units, episodes, room), (observations, masks, amounts, counts, events) = state, outcome
    if not hidden.take_actions(rules[0], episodes, actions, masks.shape[1], room):
        return False
    acting = _choose_moves(layout, bayes, units, room, amounts)
    hidden.make_draws(layout, units, room)
    _act(layout, bayes, units, acting)
    _move_along(layout, bayes, units, outcome)
    _normalise(bayes, events[FAILED])
    hidden.settle(rules[0], episodes, amounts, counts, events)
    _copy_out(layout, bayes, units, observations, masks)
    return True


@in_place_kernel
def show(layout: PackedTable, bayes: Filter, units: Records, observations: Observations, masks: Records) -> None:
    """Write each unit's observation and action mask."""
    for index in range(unsigned(len(units))):
        _classify(bayes, index)
    _copy_out(layout, bayes, units, observations, masks)


@in_place_kernel
def _choose_moves(layout: PackedTable, bayes: Filter, units: Records, columns: Ints, amounts: Floats) -> Any:
    """Charge the price and the expected cost. Most units wait, so the others are listed, and their number returned."""
    levels, acting = _levels(bayes), unsigned(0)
    for index in range(unsigned(len(units))):
        move, price = hidden.choose_move(layout, units[index], unsigned(columns[index]))
        expected = bayes.beliefs[index, 0] * bayes.expected_costs[move, 0]
        for level in range(unsigned(1), levels):
            expected += bayes.beliefs[index, level] * bayes.expected_costs[move, level]
        amounts[COST, index], amounts[EXPECTED_COST, index] = price, bayes.expected_costs[move, levels] + expected
        bayes.room.acting[acting], acting = index, acting + unsigned(layout.moves[move]["acts"])
    return acting


@in_place_kernel
def _act(layout: PackedTable, bayes: Filter, units: Records, acting: Any) -> None:
    """Apply the effect and the reading of each listed unit's move."""
    for place in range(acting):
        index = unsigned(bayes.room.acting[place])
        move = layout.moves[units[index]["move"]]
        _multiply(bayes, index, move["effect"], False)
        _weigh(bayes, index, move["sensor"], units[index]["slots"][move["reading_slot"]])


@in_place_kernel
def _move_along(layout: PackedTable, bayes: Filter, units: Records, outcome: Any) -> None:
    """Apply the wear and the monitor's reading, report the readings, and keep the unit's new state."""
    counts = outcome[3]
    for index in range(unsigned(len(units))):
        unit = units[index]
        move = layout.moves[unit["move"]]
        _multiply(bayes, index, move["wear"], len(bayes.triangular) == 2)
        survived, level = hidden.run_period(layout, unit, move, index, outcome)
        if bayes.monitor != UNSEEN:
            signal = unit["slots"][move["signal_slot"]]
            _weigh(bayes, index, unsigned(move["runs"] * bayes.monitor), signal)
            counts[MONITOR_READING, index] = move["runs"] * survived * (np.int64(signal) + 1)
        unit["slots"][KEPT_READING] = reading = unit["slots"][move["reading_slot"]]
        counts[READING, index] = move["reports_reading"] * (np.int64(reading) + 1)
        unit["slots"][LEVEL], unit["situation"] = level, 3 * move["next_repairs"] * survived
        unit["spent"] = move["spends"] | (move["keeps_spent"] & unit["spent"])


@in_place_kernel
def _normalise(bayes: Filter, failed: Records) -> None:
    """Make each belief sum to 1, or make it a new unit's after a failure."""
    beliefs, levels = bayes.beliefs, _levels(bayes)
    for index in range(unsigned(len(failed))):
        total, renewed = 0.0, failed[index]
        for level in range(levels):
            total += beliefs[index, level]
        for level in range(levels):
            chance = beliefs[index, level] / total
            chance = 1 / levels if total == 0 else chance if chance >= NEGLIGIBLE else 0.0
            beliefs[index, level] = (1.0 if level == 0 else 0.0) if renewed else chance
        _classify(bayes, index)


@in_place_kernel
def _copy_out(layout: PackedTable, bayes: Filter, units: Records, observations: Observations, masks: Records) -> None:
    levels, last = _levels(bayes), unsigned(observations.shape[1] - 1)
    for index in range(unsigned(len(units))):
        unit = units[index]
        situation, spent = unit["situation"], unit["spent"]
        for level in range(levels):
            observations[index, level] = bayes.beliefs[index, level]
        observations[index, last] = spent  # In a model without that entry, the repair count takes its place.
        observations[index, levels] = bayes.repair_entries[situation]
        unit["situation"] = bayes.situations[situation, unsigned(spent), bayes.room.kinds[index]]
    hidden.copy_rows(layout.masks, units, False, masks)


@inline_kernel
def _levels(bayes: Filter) -> Any:
    return unsigned(len(bayes.unrolled) - 1 if len(bayes.unrolled) > 1 else bayes.beliefs.shape[1])


@inline_kernel
def _classify(bayes: Filter, index: Any) -> None:
    possible = 0
    for level in range(_levels(bayes)):
        possible += bayes.beliefs[index, level] > 0
    known = _AT_THE_FIRST_LEVEL if bayes.beliefs[index, 0] > 0 else _AT_A_LATER_LEVEL
    bayes.room.kinds[index] = known if possible == 1 else _SPREAD


@inline_kernel
def _multiply(bayes: Filter, index: Any, matrix: Any, triangular: bool) -> None:
    beliefs, matrices, levels = bayes.beliefs, bayes.matrices, _levels(bayes)
    if 1 < len(bayes.unrolled) <= 9:  # The whole belief fits in registers.
        belief = hidden.eight_of(beliefs[index], unsigned(0), levels - unsigned(1))
        for after in range(levels):
            total = belief[0] * matrices[matrix, 0, after]
            for before in range(unsigned(1), after + unsigned(1) if triangular else levels):
                total += belief[before] * matrices[matrix, before, after]
            beliefs[index, after] = total
        return
    for level in range(levels):
        bayes.room.belief[level] = beliefs[index, level]
    for after in range(levels):
        total = 0.0
        for before in range(bayes.bands[matrix, after, 0], bayes.bands[matrix, after, 1]):
            total += bayes.room.belief[before] * matrices[matrix, before, after]
        beliefs[index, after] = total


@inline_kernel
def _weigh(bayes: Filter, index: Any, sensor: Any, reading: Any) -> None:
    for level in range(_levels(bayes)):
        bayes.beliefs[index, level] *= bayes.likelihoods[sensor, reading, level]
