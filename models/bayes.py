"""Bayes' rule: how a belief moves with an action, a reading and a period of wear.

One step is always the same product. For a belief b, which is a row of chances of the working levels:

    b @ effect           the level that the action leaves,
      * sensor[:, r]     together with the reading r of that level,
      @ wear             and, if a period runs, the level of a unit that survives it: Eq. (1),
      * monitor[:, s]    together with the monitor's signal s.

We call such a product *masses*. Their sum is the chance of all that was seen, and divided by that sum they are the new
belief. The rule is written here twice: plainly for one belief, and in batches. Its compiled forms are
`envs/node_kernel.py` and `envs/compiled/bayes_filter.py`. `baselines/paper/` and the tests restate it as checks.
"""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints, ordered_product

from .table import UNCHANGED, UNSEEN, ActionTable, Move

NEGLIGIBLE = 1e-30
"""A smaller probability is dropped from a belief. So a level is known in float64 exactly when it is
known in the float32 observation, and no arithmetic runs on slow subnormal numbers."""

SAFE_TO_SQUARE = 1e-140
"""The product of two chances above this is still a normal float64."""

_LONGEST_STRIDE = 64  # Periods of a path that are worked out in one product. More saves no time.
_LOG_OF_NOTHING = -1e300  # Stands in for log(0), since -inf less -inf is not a number.


# For the environments. Terms are added in a fixed order, as in the compiled filter, so a seed gives one trajectory.


def updated_belief(table: ActionTable, belief: Floats, move: Move, reading: int, signal: int) -> Floats:
    """The belief after one step without a failure.

    ``reading`` is the column of the action's sensor that was drawn, and ``signal`` that of the monitor.
    """
    masses = belief
    if move.effect != UNCHANGED:
        masses = ordered_product(masses, table.effects[move.effect])
    if move.sensor != UNSEEN:
        masses = masses * table.sensors[move.sensor][:, reading]
    if move.runs:
        masses = ordered_product(masses, table.wear[move.next_repairs])
        if table.monitor != UNSEEN:
            masses = masses * table.sensors[table.monitor][:, signal]

    chance = masses.cumsum()[-1]  # Unlike sum, cumsum adds in order.
    if chance == 0:  # What was seen had a negligible chance, so it tells us nothing that we can use.
        return np.full_like(masses, 1 / len(masses))
    updated: Floats = masses / chance
    updated[updated < NEGLIGIBLE] = 0.0
    return updated


def after_waiting_in_order(table: ActionTable, beliefs: Floats) -> tuple[Floats, Floats]:
    """Eq. (1) for (K+1, n, m) beliefs, n at each repair count, with the same last bits as `updated_belief`.

    Returns the beliefs after an unseen period without failure, and the (K+1, n) chances of surviving that period.
    A belief is all zero if failure was certain.
    """
    masses = ordered_product(beliefs, table.wear[:, None])
    chances = masses.cumsum(axis=-1)[..., -1]
    return _divided(masses, chances[..., None]), chances


# Batches, with a row for each belief.


def normalised(masses: Floats) -> Floats:
    """Masses as beliefs. A row with no mass stays all zero.

    Each row is divided by its own sum, since Eq. (1)'s division by 1 - hazard would multiply rounding error.
    """
    return _divided(masses, masses.sum(axis=-1, keepdims=True))


def _divided(masses: Floats, sums: Floats) -> Floats:
    """Each row of masses over its given sum, without negligible entries. A row with no mass stays all zero."""
    beliefs: Floats = masses / np.where(sums > 0, sums, 1.0)
    beliefs[beliefs < NEGLIGIBLE] = 0.0
    return beliefs


def after_effects(table: ActionTable, masses: Floats, effects: Ints | int) -> Floats:
    """(n, m): the levels that actions leave. ``effects`` has one of the table's effects for all rows, or for each."""
    return _times_own_matrix(masses, table.effects, effects)


def after_wear(table: ActionTable, masses: Floats, repairs: Ints | int | slice) -> Floats:
    """(n, m): Eq. (1) before its division: the levels of the units that survive one period.

    A slice of repair counts takes (counts, n, m) masses, with a block for each count.
    """
    return _times_own_matrix(masses, table.wear, repairs)


def with_readings(table: ActionTable, masses: Floats, sensors: Ints | int, readings: Ints | int) -> Floats:
    """(n, m): the masses together with one given reading for each row."""
    return np.asarray(masses * table.likelihoods[sensors, readings])


def with_each_reading(table: ActionTable, masses: Floats, sensor: int) -> Floats:
    """(..., readings, m): the masses together with each reading that one sensor can give."""
    return np.asarray(masses[..., None, :] * table.sensors[sensor].T)


def after_action(table: ActionTable, beliefs: Floats, move: Move) -> Floats:
    """(n, readings, m): the masses once a move's action is done and read, before any period runs."""
    left = after_effects(table, beliefs, move.effect)
    return with_each_reading(table, left, move.sensor)


def after_step(table: ActionTable, beliefs: Floats, move: Move) -> Floats:
    """(n, readings, signals, m): the masses of all that a whole step can show, short of a failure.

    Each, once `normalised`, is what `updated_belief` gives for that reading and signal.
    """
    masses = after_action(table, beliefs, move)
    if not move.runs:
        return with_each_reading(table, masses, UNSEEN)
    survivors = after_wear(table, masses, move.next_repairs)
    return with_each_reading(table, survivors, table.monitor)


def after_waiting(table: ActionTable, beliefs: Floats, repairs: Ints | int | slice) -> Floats:
    """(n, m): Eq. (1): the beliefs after an unseen period without failure. They are all zero if failure was certain."""
    return normalised(after_wear(table, beliefs, repairs))


def belief_paths(table: ActionTable, beliefs: Floats, repairs: int, periods: int) -> Floats:
    """(periods + 1, n, m): the beliefs themselves, and `after_waiting` again and again.

    Once s periods are known, the next s follow from them in one product with the s-th power of the wear.
    """
    paths = np.empty((periods + 1, *beliefs.shape))
    paths[0] = beliefs
    known = 1
    stride = 1
    power = table.wear[repairs]
    while known <= periods:
        count = min(stride, periods + 1 - known)
        earlier = paths[known - stride : known - stride + count]
        paths[known : known + count] = normalised(earlier @ power)
        known += count
        if stride < _LONGEST_STRIDE:
            squared = power @ power
            if squared[squared > 0].min(initial=1.0) > SAFE_TO_SQUARE:
                power = squared
                stride *= 2
    return paths


def after_periods(table: ActionTable, beliefs: Floats, repairs: Ints, periods: Ints) -> tuple[Floats, Floats]:
    """The beliefs after any numbers of unseen periods, and the log of each row's chance of surviving them.

    This is `after_waiting` by repeated squaring: a row takes the 2^j-th power of the wear
    if bit j of its periods is set.
    """
    levels = beliefs.shape[1]
    beliefs = beliefs.copy()
    log_survival = np.zeros(len(beliefs))
    for count in np.unique(repairs):
        own = repairs == count
        # Each row of a power is kept as a distribution and a log weight, so that nothing underflows.
        power, log_weights = _scaled_product(np.eye(levels), table.wear[count], np.zeros(levels))
        for bit in range(int(periods[own].max()).bit_length()):
            rows = own & ((periods >> bit) % 2 == 1)
            beliefs[rows], log_chances = _scaled_product(beliefs[rows], power, log_weights)
            log_survival[rows] += log_chances
            power, log_chances = _scaled_product(power, power, log_weights)
            log_weights = log_weights + log_chances
    return beliefs, log_survival


def after_periods_in_each(wear: Floats, levels: Ints, periods: Ints) -> tuple[Floats, Floats]:
    """`after_periods` from known ``levels``, where each row has its own (m, m) matrix in the (n, m, m) ``wear``.

    Each matrix is scaled as a whole, so a row counts as sure to fail if its chance of surviving is about 1e-300 of
    that from the safest level. Its belief is then all zero, and its log chance is -inf.
    """
    count, level_count, _ = wear.shape
    masses = np.eye(level_count)[levels]
    log_scales = np.zeros(count)

    # Rows drop out of the work once they have no higher bit.
    rows = np.flatnonzero(periods)
    bits = periods[rows]
    power = wear[rows].astype(float)
    log_scales_of_power = np.zeros(len(rows))
    while rows.size:
        odd = bits % 2 == 1
        masses[rows[odd]] = np.einsum("nl,nlj->nj", masses[rows[odd]], power[odd])
        log_scales[rows[odd]] += log_scales_of_power[odd]

        goes_on = bits > 1
        rows = rows[goes_on]
        bits = bits[goes_on] // 2
        power = power[goes_on] @ power[goes_on]
        scales = np.maximum(np.einsum("nlj->n", power), SAFE_TO_SQUARE)
        power /= scales[:, None, None]
        log_scales_of_power = 2 * log_scales_of_power[goes_on] + np.log(scales)

    with np.errstate(divide="ignore"):
        return normalised(masses), log_scales + np.log(masses.sum(axis=1))


def after_step_in_each(beliefs: Floats, effects: Floats, wear: Floats) -> tuple[Floats, Floats]:
    """(n, m), twice: the masses that an action leaves, and those that then survive a period.

    Each row has its own matrix in the (n, m, m) ``effects`` and ``wear``.
    """
    left = np.einsum("nl,nlj->nj", beliefs, effects)
    return left, np.einsum("nl,nlj->nj", left, wear)


def _scaled_product(rows: Floats, matrix: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
    """``(rows * exp(log_weights)) @ matrix``, as beliefs and the logs of their sums."""
    with np.errstate(divide="ignore"):
        logs = np.log(rows) + log_weights
        largest = np.maximum(logs.max(axis=1, keepdims=True), _LOG_OF_NOTHING)
        moved = np.exp(logs - largest) @ matrix
        return normalised(moved), largest[:, 0] + np.log(moved.sum(axis=1))


def _times_own_matrix(rows: Floats, matrices: Floats | tuple[Floats, ...], which: Ints | int | slice) -> Floats:
    """Each row times its own one of some square matrices."""
    if not isinstance(which, np.ndarray):
        return np.asarray(rows @ matrices[which])
    result = np.empty(rows.shape)
    for number in np.unique(which):
        chosen = which == number
        result[chosen] = rows[chosen] @ matrices[number]
    return result
