"""The action table as the solvers see it: a semi-Markov decision process with expected costs and times.

A model has m working levels, at most K repairs, and A actions, of which the first is waiting. Two devices let every
solver treat all models alike.

**A discount is a chance of starting again.** Discounting by β is the same as replacing the unit, free, with chance
1 - β in each period. If that process costs g a period on average, the discounted cost from a new unit is g / (1 - β),
and its relative values are the discounted values less a new unit's. So the solvers only ever minimise an average cost.

**An action is a jump, and only waiting runs a period.** A *jump* changes the level, and may show it, with no wear. If
the table follows an action with a period of operation, the jump leaves the unit *committed*: it must wait at least once
before the next action. Otherwise the unit is *free*. Which of the two holds is the unit's *phase*.

A jump's *carry* is the chance that the same unit carries on after it. That is 0 for a replacement, and β^d for any
other action that takes d periods. With the remaining chance the renewal cycle ends, and a new unit starts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair._utils.jit import kernel
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.base import per_model
from limited_repair.models.table import RENEWED, UNSEEN, ActionTable

from .banded import TINY, Bands, bands_of
from .state_reduction import ANCHORED, COLUMNS, COST, GAIN, NEW, NEW_COMMITTED, TIME, reduce_states

FREE = 0
"""The phase of a unit on which the owner may act at once."""
COMMITTED = 1
"""The phase of a unit that must run a period before the next action."""

MAX_LIFE = 1_000_000
"""The most periods that an untouched unit may last on average. The solvers scan the waits one period at a time."""

_MAX_SETTLING = 2**26  # Periods. Wear that has not settled by then is refused, for the same reason.
_SETTLED = 1e-14  # Two powers of the wear that differ by less are the same but for rounding.
_LEAST_SQUARED = 1e-150  # A smaller chance is dropped from a power, since its square may be a slow subnormal number.

# Rough counts, which decide only whether a kernel is worth compiling.
_LIVES_PER_SCAN = 4
_OPERATIONS_PER_WEAR_ENTRY = 10

JUMP = np.dtype(
    [
        ("carry", "f8"),  # The chance that the same unit carries on.
        ("matrix", "i4"),  # Which of `Process.matrices` moves its level.
        ("sensor", "i4"),  # Which of the table's sensors then reads the level.
        ("next_repairs", "i4"),  # The repair count afterwards.
        ("phase", "i4"),  # The phase afterwards.
        ("idle", "u1", 3),  # For each `models.table.standing`: whether the idle rule makes the action a mere wait.
        ("usable", "?"),  # False for a repair where none is left, and for waiting without a monitor.
        ("instant", "?"),  # Whether the action takes no time.
        ("inspects", "?"),  # Whether the action only looks.
    ],
    align=True,
)
"""What one action does at one repair count. It turns a belief b into ``carry * b @ matrices[matrix]``."""


class Process(NamedTuple):
    """A model's arrays for the solvers' kernels. Costs are in multiples of ``cost_scale``."""

    wear: Floats
    """(K+1, m or more, m or more): one period's moves between the m working levels are ``discount`` times these."""
    bands: Bands
    """(K+1, m, 2): the bands of those moves."""
    discount: float
    """β, which is 1 for the average cost."""
    amounts: Floats
    """(K+1, A, m, 4): each action's COST and TIME, and its chances of ending at NEW and NEW_COMMITTED."""
    jumps: NDArray[Any]
    """(K+1, A) of `JUMP`. Waiting is a usable jump only where a monitor reads the level after it."""
    matrices: Floats
    """(n, m, m): the table's effects and then, if there is a monitor, each repair count's wear."""
    matrix_bands: Bands
    alone: Floats
    """(K+1, m, COLUMNS): the totals of a unit that is left alone, which means never touched again.

    They are 0 if there is a monitor, since every period is then a decision."""
    phases: int
    """2 if some action leaves the unit committed, and else 1."""
    may_never_renew: bool
    """Whether some policy might never come back to a new unit."""
    settling: int
    """For wear that never ends, the periods after which beliefs stand still or repeat; else 0."""
    longest_step: int
    """The most periods that an action or a failure takes."""
    cost_scale: float
    longest_wait: int = 0
    """The most periods that a unit may go unseen, or 0 for no limit."""

    @property
    def monitored(self) -> bool:
        """Whether a monitor reads the level after every period."""
        return bool(self.jumps["usable"][0, WAIT])

    @property
    def work(self) -> float:
        """Roughly the operations in one scan over all waits. It decides whether a kernel is worth compiling."""
        waits: float
        if self.monitored:
            waits = 1
        elif self.longest_wait:
            waits = self.longest_wait
        else:
            life = self.settling or float(self.alone[:, :, TIME].max())
            waits = _LIVES_PER_SCAN * life

        levels = self.bands.shape[1]
        band_width = float((self.bands[..., 1] - self.bands[..., 0]).mean())
        state_actions = self.amounts[..., COST].size
        return float(state_actions * (levels + waits * (2 + band_width)))


@per_model
def process_of(model: UnitModel) -> Process:
    """The process for the model's own aim: its discounted cost if it has a discount, and else its average cost.

    Lives that are too long to scan, and wear that never settles, are refused.
    """
    process = process_with_discount(model, model.discount or 1.0)

    lives = process.alone[:, :, TIME]
    too_long = ~(lives <= MAX_LIFE)  # This catches a life that is not a number, too.
    if too_long.any():
        repairs, level = np.argwhere(too_long)[0]
        raise InputError(
            f"From level {level + 1} after {repairs} repairs, a unit lasts {lives[repairs, level]:.3g} periods "
            f"on average, and the limit is {MAX_LIFE:,}. Describe the model with a longer period."
        )
    if process.settling > _MAX_SETTLING:
        raise InputError(
            f"The wear of {model.name!r} never settles: its levels go round in a fixed cycle, or change too slowly. "
            "Give it a discount or monitoring, or describe it with a longer period."
        )
    return process


def process_with_discount(model: UnitModel, discount: float) -> Process:
    """The model's process for any discount, where 1 gives the average cost."""
    table = model.table
    monitored = table.monitor != UNSEEN
    cannot_fail = table.failure is None
    cost_scale = _cost_scale(table)
    amounts = _amounts(table, discount, cost_scale)

    alone = np.zeros((*table.hazard.shape, COLUMNS))
    if monitored:
        matrices = np.array([*table.effects, *table.wear])
    else:
        matrices = np.array(table.effects)
        never_ends = cannot_fail and discount == 1
        leave_alone = _leave_alone.for_work(table.wear.size * _OPERATIONS_PER_WEAR_ENTRY)
        leave_alone(model.transitions, discount, amounts, never_ends, alone)

    # If neither a failure, a discount nor a monitor ends a wait in good time, a scan must stop when the wear settles.
    waits_are_endless = cannot_fail and 1 - discount < 1 / MAX_LIFE and not monitored
    some_action_commits = table.runs[:, WAIT + 1 :].any()
    return Process(
        wear=model.transitions,
        bands=bands_of(table.wear),
        discount=discount,
        amounts=amounts,
        jumps=_jumps(table, discount),
        matrices=matrices,
        matrix_bands=bands_of(matrices),
        alone=alone,
        phases=2 if some_action_commits else 1,
        may_never_renew=discount == 1 and not always_renews(table),
        settling=settling_time(table.wear) if waits_are_endless else 0,
        longest_step=max(int(table.duration.max()), table.downtime) + 1,
        cost_scale=cost_scale,
    )


def always_renews(table: ActionTable) -> bool:
    """Whether every policy comes back to a new unit: there is a failed level, and only waiting lets time pass."""
    return table.failure is not None and bool(table.instant[:, WAIT + 1 :].all())


def discounted_periods(periods: Ints | int, discount: float) -> Floats:
    """1 + β + ... + β^(periods - 1)."""
    if discount == 1:
        return np.asarray(periods, dtype=float)
    return np.asarray(-np.expm1(periods * math.log(discount)) / (1 - discount))


def _cost_scale(table: ActionTable) -> float:
    """The size of the largest cost, rounded down to a power of two so that dividing by it rounds nothing."""
    largest = max(np.abs(table.cost).max(), np.abs(table.operating).max(), abs(table.failure_cost))
    _, exponent = math.frexp(largest)
    return math.ldexp(1.0, exponent - 1)


def _amounts(table: ActionTable, discount: float, cost_scale: float) -> Floats:
    """`Process.amounts`: the expected cost and time of each action, and its chances of ending the renewal cycle."""
    amounts = np.zeros((*table.cost.shape, NEW_COMMITTED + 1))

    # A jump ends the cycle if it is a replacement, or if the discount's free renewal falls within its duration.
    time = discounted_periods(table.duration, discount)
    free_renewal = (1 - discount) * time
    replaced = np.where(table.effect == RENEWED, discount**table.duration, 0.0)
    replaced_and_free = np.where(table.runs, 0.0, replaced)
    replaced_and_committed = np.where(table.runs, replaced, 0.0)
    amounts[..., COST] = table.cost / cost_scale
    amounts[..., TIME] = time[..., None]
    amounts[..., NEW] = (free_renewal + replaced_and_free)[..., None]
    amounts[..., NEW_COMMITTED] = replaced_and_committed[..., None]

    # Waiting runs one period. A failure falls at the end of it, and so is discounted once.
    failing = discount * table.hazard
    amounts[:, WAIT, :, COST] = table.operating / cost_scale + failing * (table.failure_cost / cost_scale)
    amounts[:, WAIT, :, TIME] = 1 + failing * discounted_periods(table.downtime, discount)
    amounts[:, WAIT, :, NEW] = (1 - discount) + failing
    return amounts


def _jumps(table: ActionTable, discount: float) -> NDArray[Any]:
    """`Process.jumps`: the `JUMP` record of each repair count and action."""
    jumps = np.zeros(table.effect.shape, dtype=JUMP)
    jumps["carry"] = np.where(table.effect == RENEWED, 0.0, discount**table.duration)
    jumps["matrix"] = table.effect
    jumps["sensor"] = table.sensor
    jumps["next_repairs"] = table.next_repairs
    jumps["phase"] = np.where(table.runs, COMMITTED, FREE)
    jumps["idle"] = table.idle.swapaxes(1, 2)
    jumps["usable"] = ~table.used_up
    jumps["instant"] = table.instant
    jumps["inspects"] = table.inspects

    # With a monitor, one period of waiting is a jump too: the wear moves the level, and the monitor reads it.
    monitored = table.monitor != UNSEEN
    waiting = jumps[:, WAIT]
    waiting["carry"] = discount
    waiting["matrix"] = len(table.effects) + np.arange(len(jumps)) if monitored else 0
    waiting["sensor"] = table.monitor
    waiting["phase"] = FREE
    waiting["usable"] = monitored
    return jumps


@kernel
def _leave_alone(wear: Floats, discount: float, amounts: Floats, never_ends: bool, alone: Floats) -> None:
    """Fill in `Process.alone`: the totals of waiting for good, from each repair count and level.

    If that wait ``never_ends``, GAIN is its long-run cost per period, and COST is the total that it costs beyond that.
    """
    levels = alone.shape[1]
    for repairs in range(len(alone)):
        totals = alone[repairs]
        gains = np.zeros(levels)
        _wait_for_good(wear[repairs], discount, amounts[repairs, WAIT], gains, never_ends, totals)

        if never_ends:  # The first pass has found the gains, and a second finds the totals beyond them.
            for level in range(levels):
                gains[level] = totals[level, GAIN]
            _wait_for_good(wear[repairs], discount, amounts[repairs, WAIT], gains, never_ends, totals)
            for level in range(levels):
                totals[level, TIME] = 0.0
                totals[level, ANCHORED] = 1.0
                totals[level, GAIN] = gains[level]


@kernel
def _wait_for_good(wear: Floats, discount: float, amounts: Floats, gains: Floats, loops: bool, totals: Floats) -> None:
    """Write into ``totals`` those of waiting for good at one repair count, with ``gains`` off each period's cost."""
    levels = len(totals)
    moves = np.empty((levels, levels))
    for level in range(levels):
        for column in range(COLUMNS):
            totals[level, column] = amounts[level, column] if column <= NEW else 0.0
        totals[level, COST] -= gains[level]
        for next_level in range(levels):
            moves[level, next_level] = discount * wear[level, next_level]
    reduce_states(moves, totals, loops)


def settling_time(wear: Floats) -> int:
    """For a unit that cannot fail: a number of periods after which wear brings only beliefs that it has before.

    Beliefs then stand still, unless the levels go round in a cycle whose length is a power of 2. The wear is squared
    until that changes it no more. If it never does, the result is above `_MAX_SETTLING`.
    """
    power = wear
    periods = 1
    while periods <= _MAX_SETTLING:
        squared = power @ power
        row_sums = squared.sum(axis=2, keepdims=True)
        squared = np.where(squared > _LEAST_SQUARED, squared, 0.0) / row_sums
        if np.abs(squared - power).max() < _SETTLED:
            break
        power = squared
        periods *= 2
    return 2 * periods


def wait_out(process: Process, masses: Floats, repairs: Ints, waits: Ints) -> tuple[Floats, Floats]:
    """Let each row of (n, m) ``masses``, which are beliefs that need not sum to 1, wait its own number of periods.

    With W for one period's moves and l for the wait, the result is two (n, m) arrays: b W^l, the masses that survive
    the wait; and b (I + W + ... + W^(l-1)), the expected periods that are spent at each level on the way.

    This is Eq. (1) without its division. `models/bayes.py` cannot serve, as it has neither the discount nor the sum.
    """
    levels = masses.shape[1]
    survivors = masses.copy()
    periods_at_level = np.zeros_like(survivors)

    for repair_count in np.unique(repairs[waits > 0]):
        waiting = np.flatnonzero((repairs == repair_count) & (waits > 0))
        # Repeated squaring: `power` is W^s and `series` is I + W + ... + W^(s-1), for s = 2^bit.
        power = process.discount * process.wear[repair_count, :levels, :levels]
        series = np.eye(levels)
        for bit in range(int(waits[waiting].max()).bit_length()):
            has_bit = (waits[waiting] >> bit) % 2 == 1
            rows = waiting[has_bit]
            periods_at_level[rows] += survivors[rows] @ series
            survivors[rows] = survivors[rows] @ power

            series = series + power @ series
            power = power @ power
            power[power < TINY] = 0.0
    return survivors, periods_at_level


def wait_back(process: Process, vectors: Floats, repairs: Ints, waits: Ints) -> Floats:
    """(n, m): W^l v for each row v of values by level. That is what a value after the wait is worth before it."""
    transposed = process._replace(wear=process.wear.swapaxes(1, 2))
    values_before, _ = wait_out(transposed, vectors, repairs, waits)
    return values_before
