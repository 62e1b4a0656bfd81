"""A step of many units, with beliefs by Bayes' rule. This serves any model.

It is the compiled form of `models.bayes.updated_belief`. Each kernel does a few of that function's lines for all the
units, and adds its terms in the same order, so the two agree to the last bit:

    updated_belief                                here
    --------------                                ----
    masses = belief @ effect                      _apply_actions, by _multiply_by_matrix
    masses = masses * sensor[:, reading]          _apply_actions, by _weigh_by_reading
    masses = masses @ wear                        _run_periods, by _multiply_by_matrix
    masses = masses * monitor[:, signal]          _run_periods, by _weigh_by_reading
    masses / chance, without negligible entries   _normalise

Where that function skips a line, a kernel may instead multiply by the identity or by ones. The masses are worked on in
place, in `Filter.beliefs`. The rest of the step is in `hidden.py`.
"""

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
from .packed_table import PackedTable
from .results import COST, EXPECTED_COST, FAILED, MONITOR_READING, READING, StepResults
from .rows import CHUNK, copy_rows, read_chunk
from .state import KEPT_READING_SLOT, LEVEL_SLOT, STANDINGS, BatchState, Records, unsigned

# Up to this many levels, the kernels are compiled anew for each number of levels, with their loops over the levels
# unrolled. That trades time to compile for time to run.
_MOST_UNROLLED_LEVELS = 16

# Unused rows of `Filter.beliefs`. With a power of two for their number, the levels of one unit would compete for the
# same cache lines.
_EXTRA_ROWS = 56

# The three kinds of belief that the idle rule tells apart, and an example of each.
_SPREAD = 0
_KNOWN_AT_A_LATER_LEVEL = 1
_KNOWN_AT_THE_FIRST_LEVEL = 2
_EXAMPLE_BELIEFS = {
    _SPREAD: [0.5, 0.5],
    _KNOWN_AT_A_LATER_LEVEL: [0.0, 1.0],
    _KNOWN_AT_THE_FIRST_LEVEL: [1.0, 0.0],
}


class Scratch(NamedTuple):
    """Arrays for the kernels to work in, since they allocate nothing."""

    masses: Floats
    """(m,): a copy of one unit's masses."""
    acting_units: Ints
    """(units,): starts with a list of the units whose move has an effect or a reading."""
    belief_kinds: NDArray[np.uint8]
    """(units,): each unit's kind of belief."""


class Filter(NamedTuple):
    """The beliefs of a batch of units, and the arrays that are needed to update them."""

    beliefs: Floats
    """(units or more, m), stored level by level."""
    matrices: Floats
    """(matrices, m, m): the table's effects, and then its wear for each repair count."""
    bands: NDArray[np.uint64]
    """(matrices, m, 2): each column's first row that is not zero, and the one past its last."""
    likelihoods: Floats
    """(sensors, readings, m): the chance of each reading at each level."""
    cost_terms: Floats
    """(moves, m + 1): `ActionTable.expected_cost_terms`: the remainder at each level, and then the least cost."""
    standing_rows: NDArray[np.uint32]
    """(standing rows, 2, 3): a unit's standing row.

    It is looked up by any row of the same repair count, by whether the inspection is spent, and by the kind of belief.
    """
    observed_repairs: Observations
    """(standing rows,): the observation's entry k / K."""
    monitor: int
    """Which of the sensors is the monitor."""
    scratch: Scratch

    # The compiler knows the length of a tuple, but not the value of an int. So these two tell it facts by their length.
    unrolled: tuple[int, ...]
    """Has m + 1 entries if the loops over the levels are to be unrolled, and else one. `_level_count` reads it."""
    triangular: tuple[int, ...]
    """Has two entries if those loops are unrolled and wear never makes a unit better, and else one."""


def new_filter(model: UnitModel, size: int) -> Filter:
    """A filter for ``size`` units. Its beliefs are all zero until the caller sets them."""
    table = model.table
    levels = model.levels
    matrices = np.array([*table.effects, *table.wear])
    least_costs, cost_remainders = table.expected_cost_terms(all_moves(model))

    repairs_by_standing_row = np.repeat(np.arange(model.max_repairs + 1), STANDINGS)
    any_beliefs = np.zeros((len(repairs_by_standing_row), levels))
    observed_repairs = observe(model, any_beliefs, repairs_by_standing_row)[:, levels]

    scratch = Scratch(
        masses=np.zeros(levels),
        acting_units=np.zeros(size, dtype=np.int64),
        belief_kinds=np.zeros(size, dtype=np.uint8),
    )

    is_unrolled = levels <= _MOST_UNROLLED_LEVELS
    is_triangular = is_unrolled and not np.tril(table.wear, -1).any()
    return Filter(
        beliefs=np.zeros((size + _EXTRA_ROWS, levels), order="F"),
        matrices=matrices,
        bands=_nonzero_bands(matrices),
        likelihoods=table.likelihoods,
        cost_terms=np.vstack([cost_remainders, least_costs]).T.copy(),
        standing_rows=_standing_rows(repairs_by_standing_row),
        observed_repairs=observed_repairs.copy(),
        monitor=table.monitor,
        scratch=scratch,
        unrolled=(0,) * (levels + 1) if is_unrolled else (0,),
        triangular=(0, 0) if is_triangular else (0,),
    )


def _nonzero_bands(matrices: Floats) -> NDArray[np.uint64]:
    """`Filter.bands`. A column of zeros has the empty band from 0 to 0."""
    nonzero = matrices > 0
    starts = nonzero.argmax(axis=1)
    zeros_at_the_bottom = nonzero[:, ::-1].argmax(axis=1)
    stops = matrices.shape[1] - zeros_at_the_bottom
    stops[~nonzero.any(axis=1)] = 0
    return np.stack([starts, stops], axis=2).astype(np.uint64)


def _standing_rows(repairs: Ints) -> NDArray[np.uint32]:
    """`Filter.standing_rows`, from each row's repair count: `standing`, tabulated on a belief of each kind."""
    rows = np.empty((len(repairs), 2, len(_EXAMPLE_BELIEFS)), dtype=np.uint32)
    for spent in (False, True):
        for kind, example in _EXAMPLE_BELIEFS.items():
            beliefs = np.tile(example, (len(repairs), 1))
            rows[:, int(spent), kind] = STANDINGS * repairs + standing(beliefs, repairs, spent)
    return rows


# The two kernels that `Batch` calls.


@in_place_kernel
def step(
    packed: PackedTable, bayes: Filter, rules: Records, state: BatchState, actions: Ints, outcome: StepResults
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
    acting_count = _choose_moves(packed, bayes, units, choices, outcome.amounts)
    hidden.make_draws(packed, units, scratch)

    # Bayes' rule.
    _apply_actions(packed, bayes, units, acting_count)
    _run_periods(packed, bayes, units, outcome)
    _normalise(bayes, outcome.events[FAILED])

    hidden.settle(rules[0], episodes, outcome.amounts, outcome.counts, outcome.events)
    _write_observations(packed, bayes, units, outcome.observations, outcome.masks)
    return True


@in_place_kernel
def show(packed: PackedTable, bayes: Filter, units: Records, observations: Observations, masks: Records) -> None:
    """Write each unit's observation and action mask without a step, and bring its standing up to date."""
    for index in range(unsigned(len(units))):
        _note_belief_kind(bayes, index)
    _write_observations(packed, bayes, units, observations, masks)


# The parts of a step, in order. Each is one loop over the units.


@in_place_kernel
def _choose_moves(packed: PackedTable, bayes: Filter, units: Records, choices: Ints, amounts: Floats) -> Any:
    """Look up each unit's move, and write its price and the step's expected cost under the unit's belief.

    Most units only wait. The others are listed in `Scratch.acting_units`, and their number is returned.
    """
    levels = _level_count(bayes)
    acting_count = unsigned(0)
    for index in range(unsigned(len(units))):
        move, price = hidden.choose_move(packed, units[index], unsigned(choices[index]))

        expected_remainder = bayes.beliefs[index, 0] * bayes.cost_terms[move, 0]
        for level in range(unsigned(1), levels):
            expected_remainder += bayes.beliefs[index, level] * bayes.cost_terms[move, level]
        least_cost = bayes.cost_terms[move, levels]
        amounts[COST, index] = price
        amounts[EXPECTED_COST, index] = least_cost + expected_remainder

        # An append without a branch: the entry is overwritten unless the count moves past it.
        bayes.scratch.acting_units[acting_count] = index
        acting_count += unsigned(packed.moves[move]["acts"])
    return acting_count


@in_place_kernel
def _apply_actions(packed: PackedTable, bayes: Filter, units: Records, acting_count: Any) -> None:
    """For the units that `_choose_moves` listed: masses = (belief @ effect) * sensor[:, reading]."""
    for place in range(acting_count):
        index = unsigned(bayes.scratch.acting_units[place])
        unit = units[index]
        move = packed.moves[unit["move"]]
        reading = unit["slots"][move["reading_slot"]]

        _multiply_by_matrix(bayes, index, move["effect"], False)  # An effect need not be triangular.
        _weigh_by_reading(bayes, index, move["sensor"], reading)


@in_place_kernel
def _run_periods(packed: PackedTable, bayes: Filter, units: Records, outcome: StepResults) -> None:
    """For every unit: masses = (masses @ wear) * monitor[:, signal]. Both leave them as they are if no period runs.

    The same loop pays for the period, reports the readings, and stores the unit's next level and repair count.
    A failed unit's masses mean nothing until `_normalise` resets them.

    A unit's *slots* hold the levels and readings that were drawn for it, and its move says which slot has which. Its
    *standing row* is STANDINGS * repairs + standing, by which its moves are looked up. `state.py` has the details.
    """
    wear_is_triangular = len(bayes.triangular) == 2  # A flag, kept as a tuple's length: see `Filter`.
    for index in range(unsigned(len(units))):
        unit = units[index]
        move = packed.moves[unit["move"]]

        # The wear, in the belief and in truth.
        _multiply_by_matrix(bayes, index, move["wear"], wear_is_triangular)
        survived, next_level = hidden.run_period(packed, unit, move, index, outcome)

        # The monitor's signal. Readings are reported from 1, with 0 for none.
        if bayes.monitor != UNSEEN:
            signal = unit["slots"][move["signal_slot"]]
            runs = move["runs"] != 0
            sensor = bayes.monitor if runs else UNSEEN
            _weigh_by_reading(bayes, index, unsigned(sensor), signal)
            reported_signal = np.int64(signal) + 1
            outcome.counts[MONITOR_READING, index] = reported_signal if runs & survived else 0

        # The action's reading. An exact one is in the level's slot, which is about to be overwritten.
        reading = unit["slots"][move["reading_slot"]]
        unit["slots"][KEPT_READING_SLOT] = reading
        reported_reading = np.int64(reading) + 1
        outcome.counts[READING, index] = reported_reading if move["reports_reading"] else 0

        # The next state. `_write_observations` adds the standing to its row, once the belief is known.
        next_repairs = np.int64(move["next_repairs"]) if survived else 0
        unit["slots"][LEVEL_SLOT] = next_level
        unit["standing_row"] = STANDINGS * next_repairs
        # The inspection is spent if this move uses it up, or if it was spent before and no time has passed.
        unit["spent"] = move["spends"] | (move["keeps_spent"] & unit["spent"])


@in_place_kernel
def _normalise(bayes: Filter, failed: Records) -> None:
    """Divide each unit's masses by their sum to give its belief, and note that belief's kind.

    A unit that has failed gets the belief of a new one.
    """
    beliefs = bayes.beliefs
    levels = _level_count(bayes)
    for index in range(unsigned(len(failed))):
        renewed = failed[index]
        chance = 0.0  # Of all that was seen.
        for level in range(levels):
            chance += beliefs[index, level]

        for level in range(levels):
            updated = beliefs[index, level] / chance
            if updated < NEGLIGIBLE:
                updated = 0.0
            if chance == 0:  # What was seen had a negligible chance, so it tells us nothing that we can use.
                updated = 1 / levels
            if renewed:
                updated = 1.0 if level == 0 else 0.0
            beliefs[index, level] = updated

        _note_belief_kind(bayes, index)


@in_place_kernel
def _write_observations(
    packed: PackedTable, bayes: Filter, units: Records, observations: Observations, masks: Records
) -> None:
    """Write each unit's observation, as `models.beliefs.observe` does. Then update its standing, and write its mask.

    The kind of each unit's belief must have been noted.
    """
    levels = _level_count(bayes)
    last_column = unsigned(observations.shape[1] - 1)
    for index in range(unsigned(len(units))):
        unit = units[index]
        standing_row = unit["standing_row"]  # So far, only its repair count is up to date.
        spent = unit["spent"]

        for level in range(levels):
            observations[index, level] = bayes.beliefs[index, level]
        # Only a noisy model has a column for `spent`. In any other, the repair count overwrites it.
        observations[index, last_column] = spent
        observations[index, levels] = bayes.observed_repairs[standing_row]

        belief_kind = bayes.scratch.belief_kinds[index]
        unit["standing_row"] = bayes.standing_rows[standing_row, unsigned(spent), belief_kind]

    copy_rows(packed.masks, units, False, masks)  # By standing row.


# What those loops do to the belief of the one unit at ``index``.


@inline_kernel
def _multiply_by_matrix(bayes: Filter, index: Any, matrix: Any, is_triangular: bool) -> None:
    """masses = masses @ matrices[matrix], with the terms added in order, as `ordered_product` adds them.

    ``is_triangular`` promises that the matrix is zero below its diagonal. Terms that are known to be zero are skipped.
    """
    beliefs = bayes.beliefs
    matrices = bayes.matrices
    levels = _level_count(bayes)

    # With few levels, the copy of the old masses fits in registers.
    is_unrolled = len(bayes.unrolled) > 1
    if is_unrolled and levels <= unsigned(CHUNK):
        masses = read_chunk(beliefs[index], unsigned(0), levels - unsigned(1))
        for to_level in range(levels):
            stop = to_level + unsigned(1) if is_triangular else levels
            total = masses[0] * matrices[matrix, 0, to_level]
            for from_level in range(unsigned(1), stop):
                total += masses[from_level] * matrices[matrix, from_level, to_level]
            beliefs[index, to_level] = total
        return

    # With many, the copy is in memory, and each sum runs only over its column's band.
    for level in range(levels):
        bayes.scratch.masses[level] = beliefs[index, level]
    for to_level in range(levels):
        start = bayes.bands[matrix, to_level, 0]
        stop = bayes.bands[matrix, to_level, 1]
        total = 0.0
        for from_level in range(start, stop):
            total += bayes.scratch.masses[from_level] * matrices[matrix, from_level, to_level]
        beliefs[index, to_level] = total


@inline_kernel
def _weigh_by_reading(bayes: Filter, index: Any, sensor: Any, reading: Any) -> None:
    """masses = masses * sensors[sensor][:, reading]."""
    for level in range(_level_count(bayes)):
        bayes.beliefs[index, level] *= bayes.likelihoods[sensor, reading, level]


@inline_kernel
def _note_belief_kind(bayes: Filter, index: Any) -> None:
    """Write into `Scratch.belief_kinds` whether the unit's level is known, and if so whether it is the first."""
    possible_levels = 0
    for level in range(_level_count(bayes)):
        if bayes.beliefs[index, level] > 0:
            possible_levels += 1

    kind_if_known = _KNOWN_AT_THE_FIRST_LEVEL if bayes.beliefs[index, 0] > 0 else _KNOWN_AT_A_LATER_LEVEL
    bayes.scratch.belief_kinds[index] = kind_if_known if possible_levels == 1 else _SPREAD


@inline_kernel
def _level_count(bayes: Filter) -> Any:
    """The number of working levels, m. If the filter is unrolled, the compiler knows it as a constant."""
    return unsigned(len(bayes.unrolled) - 1 if len(bayes.unrolled) > 1 else bayes.beliefs.shape[1])
