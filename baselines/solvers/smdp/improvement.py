"""The "improve" step: the best wait and action from each known level, given the relative values h.

Let W hold the moves between working levels, and let u be the value of leaving the unit alone for good. With a *price*
of g for each period, an action is worth q = cost - g time + P h at each level. Then "wait l periods, and take that
action" is worth

    u + W^l (q - u)

from all levels at once, so one pass over l = 0, 1, 2, ... finds the best plan for every level. The kernels keep only
the second term, the *advantage* over leaving the unit alone. Values are costs, so a lower advantage is better. A unit
that cannot fail adds a *drift* to it in each period: the amount by which its own long-run cost exceeds g.

`process.py` defines a unit's *phase* and the wear's *settling* time. The *idle rule* forbids an action that could only
stall the clock, such as inspecting a level that is known.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel, kernel
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.models.actions import WAIT
from limited_repair.models.table import AS_NEW, INFORMED, UNCERTAIN

from .banded import Bands, times_column
from .process import FREE, Process
from .state_reduction import ANCHORED, COST, GAIN, NEW_COMMITTED, TIME

FOREVER = 1e15
"""The periods for which a difference in gain is charged, so that any gain outweighs any relative value."""
SAME_GAIN = 1e-12
"""Gains that differ by less, in multiples of the largest cost, are equal."""

_FIRST_CHECKPOINT = 7
"""The wait at which a scan first asks whether it can stop. Asking takes a product for each wait so far, so each
checkpoint is half as far again as the last. That trades the cost of asking against that of scanning too far."""

# With few ways to act, dropping the dominated ones saves too little. With very many, comparing them takes too long.
_FEWEST_TO_COMPARE = 8
_MOST_TO_COMPARE = 100

# The columns of a `reach` array, (m, 2): the range of levels that a wait from each known level can have led to.
_LOWEST = 0
_HIGHEST = 1


class Choices(NamedTuple):
    """The ways to act at one repair count."""

    advantages: Floats
    """(n, m): q - u for each way to act, by the level at which it is taken."""
    actions: Ints
    """(n,): the action that each way takes."""
    drift: Floats
    """(m,): what a period of waiting adds to an advantage. It is 0 unless a wait can go on for ever."""
    never: Floats
    """(m,): the advantage of never acting. It is 0 unless a wait can go on for ever, perhaps at another gain than g."""


class BestPlans(NamedTuple):
    """The result of a scan over the waits at one repair count."""

    advantages: Floats
    """(phases, m): the least advantage from each known state."""
    waits: Ints
    """(phases, m): the wait that has it, or NEVER."""
    actions: Ints
    """(phases, m): the action after that wait."""
    floor: Floats
    """(m,): the least advantage from each level if no action were idle. No plan is worth less."""


@inline_kernel
def gain_penalty(gain: float, price: float) -> float:
    """What a state is charged for having a long-run cost of ``gain`` a period, and not ``price``."""
    if abs(gain - price) > SAME_GAIN:
        return FOREVER * (gain - price)
    return 0.0


@in_place_kernel
def fill_alone_values(
    process: Process, repairs: int, price: float, anchor_value: float, alone: Floats, drift: Floats, never: Floats
) -> None:
    """Write u, the value of leaving the unit alone, into ``alone``, and fill in the `Choices`' ``drift`` and ``never``.

    ``anchor_value`` is the relative value of an anchor whose gain is the ``price`` of a period.
    """
    for level in range(len(alone)):
        totals = process.alone[repairs, level]
        alone[level] = totals[COST] - price * totals[TIME]
        # ANCHORED is 1 if waiting goes on for ever, and 0 if it ends in a renewal.
        drift[level] = totals[ANCHORED] * (totals[GAIN] - price)
        never[level] = totals[ANCHORED] * (gain_penalty(totals[GAIN], price) + anchor_value)


@in_place_kernel
def fill_action_values(
    process: Process, repairs: int, action: int, price: float, relative: Floats, result: Floats
) -> None:
    """Write q = cost - price * time + P h for one action into ``result``, (m,). ``relative`` is h, (K+1, phases, m)."""
    jump = process.jumps[repairs, action]
    matrix = jump["matrix"]
    next_values = relative[jump["next_repairs"], jump["phase"]]
    times_column(process.matrices[matrix], process.matrix_bands[matrix], jump["carry"], next_values, result)

    # A renewal adds nothing if the new unit is free, since that is worth 0. COMMITTED, if it exists, is the last phase.
    committed_new_value = relative[0, -1, 0]
    amounts = process.amounts[repairs, action]
    for level in range(len(result)):
        result[level] += amounts[level, COST] - price * amounts[level, TIME]
        result[level] += amounts[level, NEW_COMMITTED] * committed_new_value


@kernel
def best_plans(process: Process, repairs: int, choices: Choices, ceiling: Floats, tie: float) -> BestPlans:
    """Find the best wait and way to act from each known state of one repair count, by trying l = 0, 1, 2, ...

    The scan stops once no longer wait can beat the best so far, or the (phases, m) ``ceiling``, which is an advantage
    that the caller has already. A plan must win by more than ``tie`` to beat never acting, the easiest plan to follow.
    """
    levels = len(choices.never)
    monitored = process.jumps[repairs, WAIT]["usable"]
    wear = process.wear[repairs]
    bands = process.bands[repairs]

    # The plan to beat is never acting, unless a monitor or a longest wait rules it out. The floor starts there too,
    # but goes on to be the least of all plans, even of those that the idle rule forbids.
    shape = (process.phases, levels)
    best = BestPlans(
        advantages=np.empty(shape), waits=np.full(shape, NEVER), actions=np.full(shape, WAIT), floor=np.empty(levels)
    )
    must_act = monitored or process.longest_wait > 0
    for level in range(levels):
        best.floor[level] = np.inf if must_act else choices.never[level]
        for phase in range(process.phases):
            best.advantages[phase, level] = best.floor[level] - tie

    # The idle rule asks whether the level is still known after the wait, which `reach` tells.
    reach = np.empty((levels, 2), dtype=np.int64)
    next_reach = np.empty((levels, 2), dtype=np.int64)
    for level in range(levels):
        reach[level, _LOWEST] = level
        reach[level, _HIGHEST] = level
    reach_is_changing = True
    # If every level may stay as it is, one period decides for good whether the level is still known.
    every_level_may_stay = True
    for level in range(levels):
        if wear[level, level] == 0:
            every_level_may_stay = False

    advantages = choices.advantages.copy()  # W^wait (q - u), with the drift of those periods.
    next_advantages = np.empty_like(choices.advantages)
    actions = choices.actions.copy()
    count = len(actions)  # Of the ways to act that may still win. They come first in those arrays.
    last_wait = process.longest_wait or process.settling  # 0 if there is neither.
    checkpoint = _FIRST_CHECKPOINT
    wait = 0
    while True:
        _keep_better_plans(process, repairs, actions, advantages, count, reach, wait, best)

        if monitored:  # Each period is a decision of its own, so there are no longer waits.
            return best
        if last_wait > 0 and wait == last_wait:
            return best
        if wait == checkpoint:
            if _nothing_later_is_better(process, repairs, choices.drift, wait + 1, best, ceiling):
                return best
            checkpoint += checkpoint // 2
            if _FEWEST_TO_COMPARE <= count <= _MOST_TO_COMPARE:
                count = _drop_dominated(process, repairs, actions, advantages, count)

        # Put one more period of waiting in front of each way to act.
        for choice in range(count):
            times_column(wear, bands, process.discount, advantages[choice], next_advantages[choice])
            if process.settling:
                for level in range(levels):
                    next_advantages[choice, level] += choices.drift[level]
        advantages, next_advantages = next_advantages, advantages
        if reach_is_changing:
            has_changed = _advance_reach(wear, bands, reach, next_reach)
            reach_is_changing = has_changed and not every_level_may_stay
        wait += 1


@inline_kernel
def _keep_better_plans(
    process: Process,
    repairs: int,
    actions: Ints,
    advantages: Floats,
    count: int,
    reach: Ints,
    wait: int,
    best: BestPlans,
) -> None:
    """Record in ``best`` each way to act after this ``wait`` that is allowed and beats the best plan so far.

    The floor is lowered by every way to act, whether it is allowed or not.
    """
    least = best.advantages
    floor = best.floor
    jumps = process.jumps[repairs]
    for choice in range(count):
        action = actions[choice]
        # Under a longest wait an inspection may be required, so it counts even where it shows nothing new.
        never_idle = process.longest_wait > 0 and wait > 0 and jumps[action]["inspects"]
        # A committed unit must run a period first, so acting at once is open to the free phase alone.
        runs_first = wait > 0 or action == WAIT
        open_phases = len(least) if runs_first else FREE + 1

        for level in range(len(floor)):
            advantage = advantages[choice, level]
            floor[level] = min(floor[level], advantage)
            for phase in range(open_phases):
                if advantage < least[phase, level]:
                    # This is `models.table.standing`, from the levels that the wait can have led to.
                    if reach[level, _LOWEST] < reach[level, _HIGHEST]:
                        standing = UNCERTAIN
                    elif repairs == 0 and reach[level, _HIGHEST] <= 0:
                        standing = AS_NEW
                    else:
                        standing = INFORMED

                    if never_idle or not jumps[action]["idle"][standing]:
                        least[phase, level] = advantage
                        best.waits[phase, level] = wait
                        best.actions[phase, level] = action


@in_place_kernel
def _drop_dominated(process: Process, repairs: int, actions: Ints, advantages: Floats, count: int) -> int:
    """Of the first ``count`` ways to act, move those that no other dominates to the front, and return their number.

    Waiting only takes weighted sums of the levels' advantages. So one that is dominated stays so after any longer wait.
    """
    for choice in range(count - 1, -1, -1):
        for other in range(count):
            if other != choice and _dominates(process, repairs, actions, advantages, other, choice):
                count -= 1
                actions[choice] = actions[count]
                for level in range(advantages.shape[1]):
                    advantages[choice, level] = advantages[count, level]
                break
    return count


@in_place_kernel
def _dominates(process: Process, repairs: int, actions: Ints, advantages: Floats, one: int, other: int) -> bool:
    """Whether ``one`` way to act is allowed whenever the ``other`` is, and is no worse at any level."""
    jump = process.jumps[repairs, actions[one]]
    other_jump = process.jumps[repairs, actions[other]]
    if jump["inspects"] != other_jump["inspects"]:
        return False
    for standing in (AS_NEW, INFORMED, UNCERTAIN):
        if jump["idle"][standing] and not other_jump["idle"][standing]:
            return False
    for level in range(advantages.shape[1]):  # noqa: SIM110 (a kernel cannot call `all`)
        if advantages[one, level] > advantages[other, level]:
            return False
    return True


@in_place_kernel
def _advance_reach(wear: Floats, bands: Bands, reach: Ints, next_reach: Ints) -> bool:
    """Update ``reach`` for a wait that is one period longer, and say whether that changed it.

    ``reach`` has the lowest and the highest level that the wait can have led to from each level. If no unit survives
    the wait, the range is empty: (m, -1). ``next_reach`` is room to work in.
    """
    levels = len(reach)
    for level in range(levels):
        lowest = levels
        highest = -1
        for next_level in range(bands[level, 0], bands[level, 1]):
            if wear[level, next_level] > 0:
                lowest = min(lowest, reach[next_level, _LOWEST])
                highest = max(highest, reach[next_level, _HIGHEST])
        next_reach[level, _LOWEST] = lowest
        next_reach[level, _HIGHEST] = highest

    changed = False
    for level in range(levels):
        for end in range(2):
            if reach[level, end] != next_reach[level, end]:
                changed = True
            reach[level, end] = next_reach[level, end]
    return changed


@kernel
def _nothing_later_is_better(
    process: Process, repairs: int, drift: Floats, scanned: int, best: BestPlans, ceiling: Floats
) -> bool:
    """Whether no wait of n = ``scanned`` periods or more can beat both the best plan so far and the ``ceiling``.

    The proof is an induction over blocks of n waits. Every wait in the first block, which has been scanned, is worth at
    least a vector f. A wait in the next block is n periods and then one of those, so it is worth at least W^n f plus
    the drift. If that is no less than the plan to beat, then it is no less than f either. So f holds for that block
    too, and likewise for all later ones.
    """
    levels = len(drift)
    # f must lie below every plan that was scanned, as the floor does, and below the plan to beat in every phase.
    # That of the free phase is the lowest, as it has the most choice. The ceiling is a plan that the caller has.
    bound = np.empty(levels)  # First f, and then what f is worth n periods earlier.
    for level in range(levels):
        bound[level] = min(best.floor[level], best.advantages[FREE, level], ceiling[FREE, level])

    period_earlier = np.empty(levels)
    for _ in range(scanned):
        times_column(process.wear[repairs], process.bands[repairs], process.discount, bound, period_earlier)
        for level in range(levels):
            bound[level] = period_earlier[level] + drift[level]

    for phase in range(process.phases):
        for level in range(levels):
            to_beat = min(best.advantages[phase, level], ceiling[phase, level])
            if bound[level] < to_beat:
                return False
    return True
