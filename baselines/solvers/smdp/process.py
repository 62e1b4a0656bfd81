"""The action table as the solvers see it: a semi-Markov decision process with expected costs and times.

Two devices let every solver treat all models alike.

**A discount is a chance of starting again.** Discounting by β is the same as replacing the unit, free, with chance
1 - β in each period. If that process costs g a period on average, the discounted cost from a new unit is g / (1 - β),
and its relative values are the discounted values less a new unit's. So the solvers only ever minimise an average cost.

**An action is a jump, and only waiting runs a period.** After an action that the table follows with a period of
operation, the unit is *committed*: it must wait at least once before the next action.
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

from .banded import Bands, bands_of
from .state_reduction import ANCHORED, COLUMNS, COST, GAIN, NEW, NEW_COMMITTED, TIME, reduce_states

FREE, COMMITTED = 0, 1
"""The two phases in which a unit can be when its level has just been seen."""
MAX_LIFE = 1_000_000
_MAX_SETTLING = 2**26

JUMP = np.dtype(
    [("carry", "f8")]
    + [(name, "i4") for name in ("matrix", "sensor", "next_repairs", "phase")]
    + [("idle", "u1", 3), ("usable", "?"), ("instant", "?"), ("inspects", "?")],
    align=True,
)
"""An action moves the level by ``carry`` times ``matrix``. A replacement has a carry of 0: it ends the renewal cycle.
``idle`` is the table's idle rule, by `standing`."""


class Process(NamedTuple):
    """A model's arrays for the solvers' kernels. Costs are in multiples of ``cost_scale``."""

    wear: Floats
    """(K+1, m or more, m or more): one period's moves between the m working levels are ``discount`` times these."""
    bands: Bands
    discount: float
    amounts: Floats
    """(K+1, A, m, 4): each action's COST and TIME, and its chances of ending at NEW and NEW_COMMITTED."""
    jumps: NDArray[Any]
    """(K+1, A). Waiting is a usable jump only where a monitor reads the level after it."""
    matrices: Floats
    matrix_bands: Bands
    alone: Floats
    """(K+1, m, COLUMNS): the totals of a unit that is never touched again."""
    phases: int
    loops: bool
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
        return bool(self.jumps["usable"][0, WAIT])

    @property
    def work(self) -> float:
        """Roughly the operations in one scan over all waits."""
        waits = 1 if self.monitored else self.longest_wait or 4 * (self.settling or float(self.alone[:, :, TIME].max()))
        width = float((self.bands[..., 1] - self.bands[..., 0]).mean())
        return float(self.amounts[..., 0].size * (self.bands.shape[1] + waits * (2 + width)))


@per_model
def process_of(model: UnitModel) -> Process:
    """The process for the model's own aim.

    Lives that are too long to scan, and wear that never settles, are refused.
    """
    process = process_with_discount(model, model.discount or 1.0)
    lives = process.alone[:, :, TIME]
    if not lives.max() <= MAX_LIFE:
        repairs, level = np.argwhere(~(lives <= MAX_LIFE))[0]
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
    """The process for any discount, where 1 is the average cost."""
    table, monitored = model.table, model.table.monitor != UNSEEN
    largest = max(np.abs(table.cost).max(), np.abs(table.operating).max(), abs(table.failure_cost))
    scale = math.ldexp(1.0, math.frexp(largest)[1] - 1)  # A power of two, so that dividing by it rounds nothing.
    amounts, bands = _amounts(table, discount, scale), bands_of(table.wear)
    matrices = np.array([*table.effects, *(table.wear if monitored else ())])
    endless = table.failure is None and 1 - discount < 1 / MAX_LIFE and not monitored
    alone = np.zeros((*table.hazard.shape, COLUMNS))
    if not monitored:
        never_ends = table.failure is None and discount == 1
        _leave_alone.for_work(table.wear.size * 10)(model.transitions, discount, amounts, never_ends, alone)
    return Process(
        wear=model.transitions,
        bands=bands,
        discount=discount,
        amounts=amounts,
        jumps=_jumps(table, discount),
        matrices=matrices,
        matrix_bands=bands_of(matrices),
        alone=alone,
        phases=1 + bool(table.runs[:, 1:].any()),
        loops=discount == 1 and not always_renews(table),
        settling=settling_time(table.wear) if endless else 0,
        longest_step=max(int(table.duration.max()), table.downtime) + 1,
        cost_scale=scale,
    )


def always_renews(table: ActionTable) -> bool:
    """Whether every policy comes back to a new unit: there is a failed level, and only waiting lets time pass."""
    return table.failure is not None and bool(table.instant[:, 1:].all())


def discounted_periods(periods: Ints | int, discount: float) -> Floats:
    """1 + β + ... + β^(periods - 1)."""
    if discount == 1:
        return np.asarray(periods, dtype=float)
    return np.asarray(-np.expm1(periods * math.log(discount)) / (1 - discount))


def _amounts(table: ActionTable, discount: float, scale: float) -> Floats:
    amounts = np.zeros((*table.cost.shape, NEW_COMMITTED + 1))
    time = discounted_periods(table.duration, discount)
    replaced = (table.effect == RENEWED) * discount**table.duration
    amounts[..., COST], amounts[..., TIME] = table.cost / scale, time[..., None]
    amounts[..., NEW] = ((1 - discount) * time + replaced * ~table.runs)[..., None]
    amounts[..., NEW_COMMITTED] = (replaced * table.runs)[..., None]
    failing = discount * table.hazard  # A failure's cost falls at the end of the period.
    amounts[:, WAIT, :, COST] = table.operating / scale + failing * (table.failure_cost / scale)
    amounts[:, WAIT, :, TIME] = 1 + failing * discounted_periods(table.downtime, discount)
    amounts[:, WAIT, :, NEW] = (1 - discount) + failing
    return amounts


def _jumps(table: ActionTable, discount: float) -> NDArray[Any]:
    jumps = np.zeros(table.effect.shape, dtype=JUMP)
    jumps["carry"] = (table.effect != RENEWED) * discount**table.duration
    jumps["matrix"], jumps["sensor"], jumps["next_repairs"] = table.effect, table.sensor, table.next_repairs
    jumps["phase"] = np.where(table.runs, COMMITTED, FREE)
    jumps["usable"], jumps["instant"], jumps["inspects"] = ~table.used_up, table.instant, table.inspects
    jumps["idle"] = table.idle.swapaxes(1, 2)
    waiting, monitored = jumps[:, WAIT], table.monitor != UNSEEN
    waiting["usable"], waiting["phase"], waiting["carry"], waiting["sensor"] = monitored, FREE, discount, table.monitor
    waiting["matrix"] = monitored * (len(table.effects) + np.arange(len(jumps)))
    return jumps


@kernel
def _leave_alone(wear: Floats, discount: float, amounts: Floats, never_ends: bool, alone: Floats) -> None:
    """The totals of waiting for good.

    If that ``never_ends``, GAIN is its cost per period, and COST the total beyond.
    """
    levels = alone.shape[1]
    for repairs in range(len(alone)):
        totals, gains = alone[repairs], np.zeros(levels)
        _wait_for_good(wear[repairs], discount, amounts[repairs, WAIT], gains, never_ends, totals)
        if never_ends:  # The first pass has found the gains, and a second finds the totals beyond them.
            for level in range(levels):
                gains[level] = totals[level, GAIN]
            _wait_for_good(wear[repairs], discount, amounts[repairs, WAIT], gains, never_ends, totals)
            for level in range(levels):
                totals[level, TIME], totals[level, ANCHORED], totals[level, GAIN] = 0.0, 1.0, gains[level]


@kernel
def _wait_for_good(wear: Floats, discount: float, amounts: Floats, gains: Floats, loops: bool, totals: Floats) -> None:
    moves = np.empty((len(totals), len(totals)))
    for level in range(len(totals)):
        for column in range(COLUMNS):
            totals[level, column] = amounts[level, column] if column <= NEW else 0.0
        totals[level, COST] -= gains[level]
        for after in range(len(totals)):
            moves[level, after] = discount * wear[level, after]
    reduce_states(moves, totals, loops)


def settling_time(wear: Floats) -> int:
    """For a unit that cannot fail: a number of periods after which wear brings only beliefs that it has before.

    Beliefs then stand still, unless the levels go round in a cycle whose length is a power of 2.
    """
    power, periods = wear, 1
    while periods <= _MAX_SETTLING:
        power, before = power @ power, power
        power = np.where(power > 1e-150, power, 0.0) / power.sum(axis=2, keepdims=True)
        if np.abs(power - before).max() < 1e-14:
            break
        periods *= 2
    return 2 * periods


def wait_out(process: Process, masses: Floats, repairs: Ints, waits: Ints) -> tuple[Floats, Floats]:
    """For rows of (unnormalised) beliefs: what is left of each after its wait, and its sum over the periods of the
    wait.

    That is b W^l and b (I + W + ... + W^(l-1)), by repeated squaring.
    """
    levels = masses.shape[1]
    masses, sums = masses.copy(), np.zeros_like(masses)
    for count in np.unique(repairs[waits > 0]):
        own = np.flatnonzero((repairs == count) & (waits > 0))
        power, series = process.discount * process.wear[count, :levels, :levels], np.eye(levels)
        for bit in range(int(waits[own].max()).bit_length()):
            rows = own[waits[own] >> bit & 1 == 1]
            sums[rows] += masses[rows] @ series
            masses[rows] = masses[rows] @ power
            series, power = series + power @ series, power @ power
            power[power < 1e-140] = 0.0
    return masses, sums


def wait_back(process: Process, vectors: Floats, repairs: Ints, waits: Ints) -> Floats:
    """W^l v for rows v of values by level: what each is worth before its wait."""
    return wait_out(process._replace(wear=process.wear.swapaxes(1, 2)), vectors, repairs, waits)[0]
