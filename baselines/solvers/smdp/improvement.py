"""The "improve" step: the best wait and action from each known level, given the relative values h.

Let W hold the moves between working levels, and let u be the value of leaving the unit alone for good. An action is
worth q = cost - g time + P h at each level. Then "wait l periods, and take that action" is worth

    u + W^l (q - u)

from all levels at once, so one pass over l = 0, 1, 2, ... finds the best plan for every level. The kernels keep only
the second term, the *advantage* over leaving the unit alone. A unit that cannot fail adds a *drift* to it in each
period: the amount by which its own long-run cost exceeds g.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel, kernel
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.models.actions import WAIT
from limited_repair.models.table import AS_NEW, INFORMED, UNCERTAIN

from .banded import Bands, times_column
from .process import COMMITTED, FREE, Process
from .state_reduction import ANCHORED, COST, GAIN, NEW_COMMITTED, TIME

FOREVER = 1e15
"""The periods for which a difference in gain is charged, so that any gain outweighs any relative value."""
SAME_GAIN = 1e-12
"""Gains that differ by less, in multiples of the largest cost, are equal."""


class Choices(NamedTuple):
    """What can be done at one repair count.

    Each row of ``advantages`` is one way to act, with an entry for each level.
    """

    advantages: Floats
    actions: Ints
    """The action that each row takes."""
    drift: Floats
    never: Floats
    """The advantage of never acting: 0, unless it leads to another gain than g."""


class Best(NamedTuple):
    """For each phase and level, the least advantage and the plan that has it."""

    advantages: Floats
    waits: Ints
    actions: Ints
    floor: Floats
    """For each level: the least advantage if idle actions were in effect too."""


@inline_kernel
def gain_penalty(gain: float, rate: float) -> float:
    return FOREVER * (gain - rate) if abs(gain - rate) > SAME_GAIN else 0.0


@in_place_kernel
def value_alone(process: Process, repairs: int, rate: float, offset: float, alone: Floats, choices: Choices) -> None:
    """Fill in u with a period priced at ``rate``, the drift and the advantage of never acting.

    ``offset`` is the relative value of an anchor whose gain is the rate.
    """
    for level in range(len(alone)):
        totals = process.alone[repairs, level]
        alone[level] = totals[COST] - rate * totals[TIME]
        choices.drift[level] = totals[ANCHORED] * (totals[GAIN] - rate)
        choices.never[level] = totals[ANCHORED] * (gain_penalty(totals[GAIN], rate) + offset)


@in_place_kernel
def value_action(process: Process, repairs: int, action: int, rate: float, values: Floats, result: Floats) -> None:
    """q = cost - rate * time + P h for one action, where ``values`` is h by repair count, phase and level."""
    jump, amounts = process.jumps[repairs, action], process.amounts[repairs, action]
    later = values[jump["next_repairs"], jump["phase"]]
    times_column(process.matrices[jump["matrix"]], process.matrix_bands[jump["matrix"]], jump["carry"], later, result)
    for level in range(len(result)):
        result[level] += amounts[level, COST] - rate * amounts[level, TIME]
        result[level] += amounts[level, NEW_COMMITTED] * values[0, -1, 0]


@kernel
def best_plans(process: Process, repairs: int, choices: Choices, ceiling: Floats, tie: float) -> Best:
    """Scan the waits until no longer one can beat the best so far, or the (phases, m) ``ceiling``.

    A plan must win by more than ``tie`` to beat never acting, which is the easiest to follow.
    """
    levels, monitored = len(choices.never), process.jumps[repairs, WAIT]["usable"]
    shape, limit = (process.phases, levels), process.longest_wait
    best = Best(np.empty(shape), np.full(shape, NEVER), np.full(shape, WAIT), np.empty(levels))
    now, later = choices.advantages.copy(), np.empty_like(choices.advantages)
    reach, next_reach = np.empty((levels, 2), dtype=np.int64), np.empty((levels, 2), dtype=np.int64)
    for level in range(levels):
        best.floor[level] = np.inf if monitored or limit else choices.never[level]
        for phase in range(process.phases):
            best.advantages[phase, level] = best.floor[level] - tie
        reach[level, 0] = reach[level, 1] = level
    wear, bands, wait, checkpoint, spreading = process.wear[repairs], process.bands[repairs], 0, 7, True
    last_wait = limit or process.settling
    while True:
        _compare(process, repairs, choices.actions, now, reach, wait, best)
        if monitored or (last_wait > 0 and wait == last_wait):
            return best
        if wait == checkpoint:
            if _nothing_later_is_better(process, repairs, choices.drift, wait + 1, best, ceiling):
                return best
            checkpoint += checkpoint // 2
        for row in range(len(now)):
            times_column(wear, bands, process.discount, now[row], later[row])
            for level in range(levels if process.settling else 0):
                later[row, level] += choices.drift[level]
        now, later, wait = later, now, wait + 1
        spreading = spreading and _spread(wear, bands, reach, next_reach)


@inline_kernel
def _compare(process: Process, repairs: int, actions: Ints, now: Floats, reach: Ints, wait: int, best: Best) -> None:
    """Note any way to act after this ``wait`` that beats the best so far, and that is not idle."""
    least, floor, jumps, unrepaired = best.advantages, best.floor, process.jumps[repairs], repairs == 0
    for row in range(len(now)):
        action = actions[row]
        required = process.longest_wait > 0 and wait > 0 and jumps[action]["inspects"]
        phases = len(least) if wait > 0 or action == WAIT else COMMITTED
        for level in range(len(floor)):
            advantage = now[row, level]
            floor[level] = min(floor[level], advantage)
            for phase in range(FREE, phases):
                if advantage < least[phase, level]:
                    known = reach[level, 0] >= reach[level, 1]
                    standing = UNCERTAIN if not known else AS_NEW if unrepaired and reach[level, 1] <= 0 else INFORMED
                    if required or not jumps[action]["idle"][standing]:
                        least[phase, level], best.waits[phase, level], best.actions[phase, level] = (
                            advantage,
                            wait,
                            action,
                        )


@in_place_kernel
def _spread(wear: Floats, bands: Bands, reach: Ints, spare: Ints) -> bool:
    """Move ``reach``, the best and the worst level that each start can have led to, on by a period."""
    levels, moved = len(reach), False
    for level in range(levels):
        low, high = levels, -1
        for after in range(bands[level, 0], bands[level, 1]):
            if wear[level, after] > 0:
                low, high = min(low, reach[after, 0]), max(high, reach[after, 1])
        spare[level, 0], spare[level, 1] = low, high
    for level in range(levels):
        for end in range(2):
            moved |= reach[level, end] != spare[level, end]
            reach[level, end] = spare[level, end]
    return moved


@kernel
def _nothing_later_is_better(
    process: Process, repairs: int, drift: Floats, scanned: int, best: Best, ceiling: Floats
) -> bool:
    """Whether the scan can stop, by induction over blocks of n = ``scanned`` waits.

    Every wait in the first block is worth at least a floor. A wait in the next block is n periods, and then one of
    those. If n periods before the floor are worth no less than the best plan, then the floor holds for that block too,
    and so for all later ones.
    """
    levels = len(drift)
    bound, spare = np.empty(levels), np.empty(levels)
    for level in range(levels):
        bound[level] = min(best.floor[level], best.advantages[FREE, level], ceiling[FREE, level])
    for _ in range(scanned):
        times_column(process.wear[repairs], process.bands[repairs], process.discount, bound, spare)
        for level in range(levels):
            bound[level] = spare[level] + drift[level]
    better = False
    for phase in range(process.phases):
        for level in range(levels):
            better |= bound[level] < min(best.advantages[phase, level], ceiling[phase, level])
    return not better
