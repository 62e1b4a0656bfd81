"""A lower bound for a few units, by value iteration on the product of their grids.

The grids start as their corners. Each *round* sweeps the values, measures where the grids leak, and adds points there.

The bound does not wait for the sweeps to converge. For any values h, let d be the least entry of backup(h) - h. Then the
least average cost is at least d (Odoni, 1969). With a discount b, the least cost is at least backup(h) + d b / (1 - b)
in every state (MacQueen, 1966).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import working_seconds
from limited_repair.envs.fleet.process import starting_state
from limited_repair.models.fleet import Fleet, rules_of

from .backup import Backup, JointActions
from .growth import grown, survey
from .lookahead import JointValues
from .unit_grid import MOST_CORNER_ENTRIES, UnitGrid, corner_keys

MEMORY_CAP = 2.5e9
"""The most bytes that the arrays of joint values may take."""

_MOST_JOINT_ACTIONS = 1024
_MOST_FIRST_WORK = 100_000_000  # Joint states times joint actions, on the corners. A sweep then takes under a second.
_MOST_POINTS = 2_000  # In one grid. Finding mixtures would take longer than the sweeps.
_ARRAYS_BESIDE_PRODUCTS = 5  # Of joint values. A backup has one more for each unit after the second.

_GROWTH = 1.5  # The joint states grow by this factor in a round. Less chooses the points better, and takes more rounds.
_SMALL_PRODUCT = 3_000  # They may always grow to this many, since a round on fewer takes no time.
_SAMPLES = 3000  # Of each group's leaks, in a round.
_LEAST_LEAK = 1e-3  # A belief that leaks less than this share of the tolerance is no candidate.
_SWEEPS_TO_LEAK = 0.5  # A round's sweeps end once the bound could gain less than this share of the leak from more.
_SWEEPS_TO_TOLERANCE = 0.1  # They also end at this share of the tolerance,
_SETTLED_ROUNDINGS = 4  # or once the values move by no more than so many allowances for rounding.
_LEAK_TO_SHORTFALL = 0.25  # One step's leaks miss what later steps would show, and may be only this share of it all.
_DAMPING = 0.8  # Without a discount, a sweep goes only this far, so that a periodic policy's values converge too.
_ROUNDING = 1e-10  # Of the largest value, for a backup's arithmetic and for mixtures that are off by their last bits.


class JointSolution(NamedTuple):
    """A proven lower bound, with the values that it comes from."""

    lower_bound: float
    values: JointValues
    shortfall: float
    """About how far the bound is from the optimum. This is an estimate, and tends to be low."""


class _Swept(NamedTuple):
    """Values, with their backup."""

    values: JointValues
    backed_up: Floats
    policy: JointActions
    lower_bound: float
    unsettled: float
    """The most that further sweeps could add to the bound."""


def has_few_units(fleet: Fleet) -> bool:
    """Whether a fleet is small enough for `solve_jointly`."""
    if math.log(_MOST_JOINT_ACTIONS) < np.log(fleet.action_counts).sum() - 1e-9:
        return False
    work = float(fleet.action_counts.prod())
    for group, rules in zip(fleet.groups, rules_of(fleet), strict=True):
        corner_count = len(corner_keys(rules))
        if corner_count * group.model.levels > MOST_CORNER_ENTRIES:
            return False
        work *= float(corner_count) ** group.count
    return work <= _MOST_FIRST_WORK


def solve_jointly(
    fleet: Fleet, tolerance: float, seconds: float, report: Callable[[], None], earlier: JointValues | None = None
) -> JointSolution:
    """Grow the grids until the bound seems within ``tolerance`` of the optimum, or time or memory runs out.

    ``report`` is called after each sweep. ``earlier`` are values to go on from, of the same units at other prices.
    """
    deadline = working_seconds() + seconds
    generator = np.random.default_rng(0)
    periods = 1 / (1 - (fleet.discount or 0.0))  # That a cost per period counts for.
    values = _first_values(fleet, earlier)
    best = JointSolution(-math.inf, values, math.inf)
    leak = math.inf

    while True:
        started = working_seconds()
        swept = _sweep(values, tolerance, leak, deadline, report)
        sweeping_time = working_seconds() - started

        if working_seconds() < deadline:
            found = survey(values, swept.backed_up, swept.policy, _SAMPLES, generator)
            leak = periods * found.leak
        # Other mixtures can leak more than the new points stop, so a later round is not always better.
        if swept.lower_bound + swept.unsettled >= best.lower_bound:
            best = JointSolution(max(best.lower_bound, swept.lower_bound), values, leak + swept.unsettled)
        if working_seconds() >= deadline:
            return best
        surveying_time = working_seconds() - started - sweeping_time
        if __import__("os").environ.get("DBG"): print([g.size for g in values.grids], f"lb {swept.lower_bound:.4f} uns {swept.unsettled:.4f} leak {leak:.4f} sweep {sweeping_time:.2f} survey {surveying_time:.2f}", flush=True)
        del swept

        allowed = tolerance * abs(best.lower_bound)
        if leak <= _LEAK_TO_SHORTFALL * allowed:
            break
        # The next round must end in time, and its sweeps take longer by as much as it grows.
        affordable_growth = (deadline - working_seconds() - surveying_time) / sweeping_time
        grids = grown(fleet, values.grids, found, _next_size(values, affordable_growth), _LEAST_LEAK * allowed / periods)
        if math.prod(_shape(fleet, grids)) == values.values.size or max(grid.size for grid in grids) > _MOST_POINTS:
            break
        values = _extended(values, grids)

    # What is left of the time goes to the last grid's values.
    swept = _sweep(values, tolerance, 0.0, deadline, report)
    if swept.lower_bound + swept.unsettled >= best.lower_bound:
        return JointSolution(max(best.lower_bound, swept.lower_bound), values, leak + swept.unsettled)
    return best


def _first_values(fleet: Fleet, earlier: JointValues | None) -> JointValues:
    """Zeros on the corners, or else a copy of the earlier values on their grids."""
    if earlier is None:
        grids = [UnitGrid(rules) for rules in rules_of(fleet)]
        return JointValues(fleet, grids, np.zeros(_shape(fleet, grids)))
    grids = [grid.with_rules(rules) for grid, rules in zip(earlier.grids, rules_of(fleet), strict=True)]
    return JointValues(fleet, grids, earlier.values.copy())


def _next_size(values: JointValues, affordable_growth: float) -> float:
    """The most joint states for the next round: enough for one more point in any grid, if time and memory allow."""
    fleet = values.fleet
    states = values.values.size
    pairs = zip(values.grids, fleet.groups, strict=True)
    one_more_point = max((1 + 1 / grid.size) ** group.count for grid, group in pairs)
    wanted = max(_GROWTH * states, one_more_point * states + 1, _SMALL_PRODUCT)

    arrays = _ARRAYS_BESIDE_PRODUCTS + max(fleet.size - 2, 0)
    fitting_memory = MEMORY_CAP / (arrays * values.values.itemsize)
    return float(min(wanted, affordable_growth * states, fitting_memory))


def _shape(fleet: Fleet, grids: Sequence[UnitGrid]) -> list[int]:
    """The points of each unit."""
    return [grid.size for grid, group in zip(grids, fleet.groups, strict=True) for _ in range(group.count)]


def _extended(values: JointValues, grids: Sequence[UnitGrid]) -> JointValues:
    """Values on larger grids, where each new point starts with the value of its old mixture."""
    array = values.values
    for unit, group in enumerate(values.group_of_unit):
        old_grid = values.grids[group]
        new_points = np.arange(old_grid.size, grids[group].size)
        if new_points.size:
            mixtures = old_grid.mixtures(grids[group].points.chosen(new_points)).toarray()
            new_values = np.moveaxis(np.tensordot(mixtures, array, axes=(1, unit)), 0, unit)
            array = np.concatenate([array, new_values], axis=unit)
    return JointValues(values.fleet, grids, np.ascontiguousarray(array))


def _sweep(values: JointValues, tolerance: float, leak: float, deadline: float, report: Callable[[], None]) -> _Swept:
    """Back the values up again and again, until more could add little to the bound, or the time is up.

    Little is a part of the grids' ``leak``, where that is known, or of the ``tolerance``. The values change in place.
    """
    fleet = values.fleet
    backup = Backup(fleet, [values.grids[group].choices for group in values.group_of_unit])
    start_states, start_weights = _start_of(values)
    current = values.values
    lower_bound = -math.inf

    while True:
        started = working_seconds()
        backed_up, policy = backup(current)
        changes = backed_up - current
        rounding = _ROUNDING * float(max(backed_up.max(), -backed_up.min()))
        least_change = float(changes.min()) - rounding
        span = float(changes.max()) - least_change

        if fleet.discount is None:
            lower_bound = max(lower_bound, least_change)
            unsettled = span
        else:
            later_periods = fleet.discount / (1 - fleet.discount)
            at_start = float(start_weights @ backed_up.flat[start_states])
            lower_bound = max(lower_bound, at_start + later_periods * least_change)
            unsettled = later_periods * span
        report()

        enough = _SWEEPS_TO_TOLERANCE * tolerance * abs(lower_bound)
        if math.isfinite(leak):
            enough = max(enough, _SWEEPS_TO_LEAK * leak)
        is_settled = unsettled <= enough or span <= _SETTLED_ROUNDINGS * rounding
        now = working_seconds()
        if is_settled or now + (now - started) > deadline:
            return _Swept(values, backed_up, policy, lower_bound, unsettled)

        changes -= changes.flat[0]
        if fleet.discount is None:
            changes *= _DAMPING
        current += changes
        del backed_up, policy, changes


def _start_of(values: JointValues) -> tuple[Ints, Floats]:
    """The fleet's start as a mixture of joint states: their places among the values, and their weights."""
    places = np.zeros(1, dtype=np.int64)
    weights = np.ones(1)
    for group in values.group_of_unit:
        grid = values.grids[group]
        mixture = grid.mixtures(starting_state(values.fleet.groups[group]))
        places = np.add.outer(places * grid.size, mixture.indices).ravel()
        weights = np.multiply.outer(weights, mixture.data).ravel()
    return places, weights
