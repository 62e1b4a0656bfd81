"""A kernel that works out a belief state of the plain environment in one call.

Under noisy readings a belief seldom repeats, so most steps meet a new one. It has few levels, and NumPy would spend
nearly all of its time on the calls themselves. The kernel adds its terms in the order that `models/bayes.py` does, so
both give the same last bits.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from limited_repair._utils.arrays import Floats, Observations
from limited_repair._utils.jit import inline_kernel, kernel
from limited_repair.models import UnitModel
from limited_repair.models.bayes import NEGLIGIBLE
from limited_repair.models.table import UNCHANGED, UNSEEN

NO_PERIOD = -1
"""In place of the repair count whose wear applies, for a step in which no period runs."""


def bound_kernel(model: UnitModel) -> Callable[..., int] | None:
    """The compiled `fill_node` with its first four arguments filled in, or None if it is not compiled.

    To be quick, it does not check the types of the other arguments. Their arrays must be contiguous.
    """
    table = model.table
    effects = np.array(table.effects)
    of_model = (effects, np.ascontiguousarray(model.transitions), table.likelihoods.copy(), table.monitor)

    row = np.zeros(0)
    like_the_inputs = (np.zeros((0, 0)), row, 0, 0, 0, 0, 0)
    like_the_results = (row, row.astype(np.float32), row)
    compiled: Callable[..., int] | None = fill_node.bound_to(*of_model, *like_the_inputs, *like_the_results)
    return None if compiled is None else partial(compiled, *of_model)


@kernel
def fill_node(
    effects: Floats,
    transitions: Floats,
    likelihoods: Floats,
    monitor: int,
    cost_terms: Floats,
    old_belief: Floats,
    effect: int,
    sensor: int,
    reading: int,
    wear: int,
    signal: int,
    belief: Floats,
    observation: Observations,
    expected_costs: Floats,
) -> int:
    """Fill in the last three arrays for the belief after a step, and return how many levels are then possible.

    The whole numbers say which of the model's matrices the step uses, and what was seen. ``cost_terms`` is
    (m + 1, actions): the remainders of `ActionTable.expected_cost_terms`, and then its least costs.
    """
    levels = len(belief)

    # Bayes' rule, as in `updated_belief`.
    for level in range(levels):
        belief[level] = old_belief[level]
    if effect != UNCHANGED:
        _multiply(old_belief, effects[effect], belief)
    if sensor != UNSEEN:
        _weigh(belief, likelihoods[sensor, reading])
    if wear != NO_PERIOD:
        _multiply(np.copy(belief), transitions[wear], belief)
        if monitor != UNSEEN:
            _weigh(belief, likelihoods[monitor, signal])
    _normalise(belief)

    _multiply(belief, cost_terms, expected_costs)
    for action in range(len(expected_costs)):
        expected_costs[action] += cost_terms[levels, action]

    possible_levels = 0
    for level in range(levels):
        observation[level] = belief[level]
        if belief[level] > 0:
            possible_levels += 1
    return possible_levels


@inline_kernel
def _multiply(row: Floats, matrix: Floats, result: Floats) -> None:
    """``result = row @ matrix``, over as many rows and columns as those two have entries."""
    for column in range(len(result)):
        result[column] = 0.0
    for inner in range(len(row)):
        if row[inner] != 0:
            for column in range(len(result)):
                result[column] += row[inner] * matrix[inner, column]


@inline_kernel
def _weigh(masses: Floats, likelihoods: Floats) -> None:
    for level in range(len(masses)):
        masses[level] *= likelihoods[level]


@inline_kernel
def _normalise(masses: Floats) -> None:
    """Turn masses into a belief, in place."""
    chance = 0.0
    for level in range(len(masses)):
        chance += masses[level]

    for level in range(len(masses)):
        if chance == 0:  # What was seen had a negligible chance, so it tells us nothing that we can use.
            masses[level] = 1 / len(masses)
        else:
            masses[level] /= chance
        if masses[level] < NEGLIGIBLE:
            masses[level] = 0.0
