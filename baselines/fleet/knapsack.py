"""Sharing out the crew: one action for each unit, with the most gain in all, within the capacity.

That is a multiple-choice knapsack problem (Kellerer, Pferschy and Pisinger, 2004, chapter 11). Dynamic programming
solves it exactly where the work comes in whole steps and the fleet is small. Otherwise the greedy method takes the best
gain for each unit of work first, which falls short by less than one job's gain.

Throughout, ``gains`` and ``work`` are (copies, units, actions). Action 0 is waiting, which has 0 of both.
"""

import math
from fractions import Fraction

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import kernel
from limited_repair.models.fleet import Fleet, crew_can_refuse

_MOST_CELLS = 20_000  # Units times steps of capacity, for the exact method. Its time in each period grows with this.
_LARGEST_DENOMINATOR = 1000  # An amount of work counts as a plain fraction if its denominator is no larger,
_FRACTION_ROUNDING = 1e-12  # and it is off by no more than this share.

# A rough count of the arithmetic to come, which decides whether the kernels are worth compiling.
_OPERATIONS_PER_GAIN = 10
_PERIODS_EXPECTED = 200


class Knapsack:
    """Chooses the actions of one fleet's units: exactly where that is affordable, and otherwise greedily."""

    def __init__(self, fleet: Fleet) -> None:
        self._room = fleet.room
        self._all_fit = not crew_can_refuse(fleet)
        self._step = _common_step(fleet)
        self._is_exact = fleet.size * fleet.room <= _MOST_CELLS * self._step  # Multiplied out, since step may be 0.

    def __call__(self, gains: Floats, work: Floats) -> Ints:
        """Return the (copies, units) actions that gain most in each copy of the fleet, within its capacity."""
        if self._all_fit:
            return np.asarray(gains.argmax(axis=2))

        copies, units, _ = gains.shape
        chosen = np.zeros((copies, units), dtype=np.int64)
        operations = _OPERATIONS_PER_GAIN * gains.size * _PERIODS_EXPECTED

        if self._is_exact:
            work_in_steps = np.rint(work / self._step).astype(np.int64)
            room_in_steps = int(self._room / self._step)
            _pack_exactly.for_work(operations)(gains, work_in_steps, room_in_steps, chosen)
        else:
            rates = _marginal_rates.for_work(operations)(gains, work)
            best_rate_first = np.argsort(-rates.reshape(copies, -1), axis=1, kind="stable")
            _pack_greedily.for_work(operations)(gains, work, best_rate_first, self._room, chosen)
        return chosen


def _common_step(fleet: Fleet) -> float:
    """Return the largest amount of which every action's work is a whole multiple, or 0 if there is no plain one."""
    all_work = np.concatenate([group.work_table.ravel() for group in fleet.groups])
    fractions = []
    for amount in np.unique(all_work).tolist():
        fraction = Fraction(amount).limit_denominator(_LARGEST_DENOMINATOR)
        if not math.isclose(amount, fraction, rel_tol=_FRACTION_ROUNDING):
            return 0.0
        fractions.append(fraction)

    denominators = [fraction.denominator for fraction in fractions]
    common_denominator = math.lcm(*denominators)
    numerators = [int(fraction * common_denominator) for fraction in fractions]
    step = math.gcd(*numerators) / common_denominator
    return step or 1.0  # If no action takes any work, any step will do.


@kernel
def _pack_exactly(gains: Floats, work: Ints, room: int, chosen: Ints) -> None:
    """Write the best actions into ``chosen``, which starts at 0, by dynamic programming. Work and room are in steps.

    ``best[u, r]`` is the most that the first u units can gain from r steps of capacity.
    """
    copies, units, actions = gains.shape
    best = np.zeros((units + 1, room + 1))
    for copy in range(copies):
        # Forwards: fill in the table, adding one unit at a time.
        for unit in range(units):
            without_unit = best[unit]
            with_unit = best[unit + 1]
            for steps in range(room + 1):
                with_unit[steps] = without_unit[steps]  # The unit waits.
            for action in range(1, actions):
                gain = gains[copy, unit, action]
                needed = work[copy, unit, action]
                if gain > 0 and needed <= room:
                    # A view of `best`, indexed by the steps that the action leaves over for the earlier units.
                    with_action = with_unit[needed:]
                    for steps in range(len(with_action)):
                        with_action[steps] = max(with_action[steps], without_unit[steps] + gain)

        # Backwards: from the last unit, find the action that gave the best entry, and take off its work.
        room_left = room
        for unit in range(units - 1, -1, -1):
            best_total = best[unit, room_left]
            for action in range(1, actions):
                gain = gains[copy, unit, action]
                needed = work[copy, unit, action]
                if gain > 0 and needed <= room_left:
                    total = best[unit, room_left - needed] + gain
                    if total > best_total:
                        best_total = total
                        chosen[copy, unit] = action
            room_left -= work[copy, unit, chosen[copy, unit]]


@kernel
def _marginal_rates(gains: Floats, work: Floats) -> Floats:
    """Return, for each action, the price of work up to which it beats every action of its unit with less work.

    That is its least extra gain for each unit of extra work. It is 0 for an action that gains nothing.
    """
    copies, units, actions = gains.shape
    rates = np.zeros(gains.shape)
    for copy in range(copies):
        for unit in range(units):
            for action in range(1, actions):
                gain = gains[copy, unit, action]
                rate = np.inf if gain > 0 else 0.0
                for other in range(actions):
                    extra_work = work[copy, unit, action] - work[copy, unit, other]
                    if extra_work > 0:
                        extra_gain = gain - gains[copy, unit, other]
                        rate = min(rate, extra_gain / extra_work)
                rates[copy, unit, action] = max(rate, 0.0)
    return rates


@kernel
def _pack_greedily(gains: Floats, work: Floats, order: Ints, room: float, chosen: Ints) -> None:
    """Go through the pairs of unit and action in ``order``, and change to each that gains more and still fits.

    A pair is numbered ``unit * actions + action``. The result is written into ``chosen``, which starts at 0.
    """
    copies, _, actions = gains.shape
    for copy in range(copies):
        room_left = room
        for pair in order[copy]:
            unit = pair // actions
            action = pair % actions
            action_so_far = chosen[copy, unit]
            extra_work = work[copy, unit, action] - work[copy, unit, action_so_far]
            if extra_work <= room_left and gains[copy, unit, action] > gains[copy, unit, action_so_far]:
                chosen[copy, unit] = action
                room_left -= extra_work
