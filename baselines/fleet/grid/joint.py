"""A lower bound for a few units, by value iteration on the product of their grids.

The grids start as their corners. Each *round* sweeps the values, measures where the grids leak, and adds points there.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.jit import working_seconds
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet, rules_of

from .backup import Backup, arrays_of_backup
from .growth import grown, survey
from .lookahead import JointValues
from .sweeps import sweep
from .unit_grid import MOST_CORNER_ENTRIES, Choices, UnitGrid, corner_keys

MEMORY_CAP = 2.5e9
"""The most bytes that the arrays of joint values may take."""

_MOST_JOINT_ACTIONS = 1024
_MOST_FIRST_WORK = 100_000_000  # Joint states times joint actions, on the corners. A sweep then takes under a second.
_MOST_POINTS = 2_000  # In one grid. Finding mixtures would take longer than the sweeps.
_ARRAYS_BESIDE_BACKUP = 5  # The values, the best round's, their backup, its changes, and the policy with some slack.

_GROWTH = 1.5  # The joint states grow by this factor in a round. Less chooses the points better, and takes more rounds.
_SMALL_PRODUCT = 3_000  # They may always grow to this many, since a round on fewer takes no time.
_SAMPLES = 3000  # Of each group's leaks, in a round.
_LEAST_LEAK = 1e-3  # A belief that leaks less than this share of the tolerance is no candidate.
_BEST_ROUND = 0.5  # A round seldom adds more than this share of the estimated shortfall to the bound.
_SAME_CHANCES = 1e-11  # Moves that differ by less are the same. The sweeps' allowance for rounding covers that.
_LEAK_TO_SHORTFALL = 0.25  # One step's leaks miss what later steps would show, and may be only this share of it all.


class JointSolution(NamedTuple):
    """A proven lower bound, with the values that it comes from."""

    lower_bound: float
    values: JointValues
    shortfall: float
    """About how far the bound is from the optimum. This is an estimate, and tends to be low."""


def has_few_units(fleet: Fleet) -> bool:
    """Whether a fleet is small enough for `solve_jointly`."""
    return _is_affordable(fleet, fleet.action_counts.tolist())


def _is_affordable(fleet: Fleet, action_counts: Sequence[int]) -> bool:
    """Whether the corners can be swept, if each unit has so many actions."""
    joint_actions = math.prod(action_counts)
    shape = []
    for group, rules in zip(fleet.groups, rules_of(fleet), strict=True):
        corner_count = len(corner_keys(rules))
        if corner_count * group.model.levels > MOST_CORNER_ENTRIES:
            return False
        shape += [corner_count] * group.count

    states = math.prod(shape)
    fits_memory = states <= _most_states(shape, action_counts)
    return fits_memory and joint_actions <= _MOST_JOINT_ACTIONS and states * joint_actions <= _MOST_FIRST_WORK


def _most_states(shape: Sequence[int], action_counts: Sequence[int]) -> float:
    """The joint states that fit `MEMORY_CAP`, on grids of this shape or on larger ones."""
    arrays = _ARRAYS_BESIDE_BACKUP + arrays_of_backup(shape, action_counts)
    return MEMORY_CAP / (arrays * np.dtype(float).itemsize)


def revealed_bound(fleet: Fleet, tolerance: float, seconds: float, report: Callable[[], None]) -> float:
    """The bound from the corners alone, or -inf if even that is too large.

    On the corners every level is shown, free, after each period, so an inspection is no use. Without those actions,
    more units can be taken than by `solve_jointly`.
    """
    deadline = working_seconds() + seconds
    if not _is_affordable(fleet, [1] * fleet.size):
        return -math.inf
    values = _first_values(fleet, None)
    by_group = [_without_useless_actions(grid.choices) for grid in values.grids]
    choices = [by_group[group] for group in values.group_of_unit]
    if not _is_affordable(fleet, [each.costs.shape[1] for each in choices]):
        return -math.inf
    return sweep(values, Backup(fleet, choices), tolerance, 0.0, deadline, report).lower_bound


def _without_useless_actions(choices: Choices) -> Choices:
    """Leave out each action that at every point leads where waiting does, and costs no less."""
    points, action_count = choices.costs.shape
    rows = np.arange(points * action_count).reshape(points, action_count)
    kept = [WAIT]
    for action in range(1, action_count):
        difference = choices.moves[rows[:, action]] - choices.moves[rows[:, WAIT]]
        leads_elsewhere = abs(difference).sum(axis=1).max() > _SAME_CHANCES
        is_cheaper = (choices.costs[:, action] < choices.costs[:, WAIT]).any()
        if leads_elsewhere or is_cheaper:
            kept.append(action)
    tables: list[Any] = [np.ascontiguousarray(table[:, kept]) for table in choices[1:]]
    return Choices(choices.moves[rows[:, kept].ravel()], *tables)


def solve_jointly(
    fleet: Fleet,
    tolerance: float,
    seconds: float,
    report: Callable[[], None],
    earlier: JointValues | None = None,
    to_beat: float = -math.inf,
) -> JointSolution:
    """Grow the grids until the bound seems within ``tolerance`` of the optimum, or time or memory runs out.

    ``report`` is called after each sweep. ``earlier`` are values to go on from, of the same units at other prices.
    The work also ends once the bound cannot be expected to pass one that is already known, ``to_beat``, in time.
    """
    deadline = working_seconds() + seconds
    generator = np.random.default_rng(0)
    periods = 1 / (1 - (fleet.discount or 0.0))  # That a cost per period counts for.
    values = _first_values(fleet, earlier)
    best = JointSolution(-math.inf, values, math.inf)
    leak = math.inf

    while True:
        started = working_seconds()
        swept = sweep(values, backup_of(values), tolerance, leak, deadline, report)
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
        del swept

        allowed = tolerance * abs(best.lower_bound)
        if leak <= _LEAK_TO_SHORTFALL * allowed:
            break
        # The next round must end in time, and its sweeps take longer by as much as it grows.
        affordable_growth = (deadline - working_seconds() - surveying_time) / sweeping_time
        if best.lower_bound + _most_to_gain(best.shortfall, affordable_growth) < to_beat:
            return best
        most_states = _next_size(values, affordable_growth)
        grids = grown(fleet, values.grids, found, most_states, least_leak=_LEAST_LEAK * allowed / periods)
        if math.prod(_shape(fleet, grids)) == values.values.size or max(grid.size for grid in grids) > _MOST_POINTS:
            break
        values = _extended(values, grids)

    # What is left of the time goes to the last grid's values.
    swept = sweep(values, backup_of(values), tolerance, 0.0, deadline, report)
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


def _most_to_gain(shortfall: float, affordable_growth: float) -> float:
    """A generous guess at what the rounds that time allows could add to the bound."""
    # The rounds' times add up as a geometric series.
    rounds = math.log(1 + max(affordable_growth, 0.0) * (_GROWTH - 1) / _GROWTH, _GROWTH)
    return rounds * _BEST_ROUND * shortfall


def _next_size(values: JointValues, affordable_growth: float) -> float:
    """The most joint states for the next round: enough for one more point in any grid, if time and memory allow."""
    fleet = values.fleet
    states = values.values.size
    pairs = zip(values.grids, fleet.groups, strict=True)
    one_more_point = max((1 + 1 / grid.size) ** group.count for grid, group in pairs)
    wanted = max(_GROWTH * states, one_more_point * states + 1, _SMALL_PRODUCT)
    fitting_memory = _most_states(values.values.shape, fleet.action_counts.tolist())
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


def backup_of(values: JointValues) -> Backup:
    """The Bellman operator on these values' grids."""
    return Backup(values.fleet, [values.grids[group].choices for group in values.group_of_unit])
