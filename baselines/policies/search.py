"""Searches over whole numbers, for the settings of a rule that cost least."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

# The points that each round of narrowing tries. More cost more evaluations, but miss a narrow minimum less often.
_GRID_POINTS = 9


def least(cost: Callable[[int], float], low: int, high: int, exhaustive: bool) -> tuple[float, int]:
    """Minimise ``cost`` over the integers from ``low`` to ``high``, both included.

    An ``exhaustive`` search tries them all. Otherwise each round tries a geometric grid, and narrows the range to the
    best point's two neighbours there, until few enough integers are left to try all. That may end at a local minimum.

    Returns:
        The least cost that was found, and the integer that has it. Of equals in the last range, that is the smallest.
    """
    cost = cache(cost)
    if not exhaustive:
        while high - low + 1 > _GRID_POINTS:
            grid = _geometric_grid(low, high)
            best = int(np.argmin([cost(point) for point in grid]))
            low = grid[max(best - 1, 0)]
            high = grid[min(best + 1, len(grid) - 1)]
    return min((cost(point), point) for point in range(low, high + 1))


def _geometric_grid(low: int, high: int) -> list[int]:
    """Return rising integers from ``low`` to ``high``, which lie closest together near ``low``."""
    shifted = np.geomspace(low + 1, high + 1, _GRID_POINTS)  # Shifted by 1, since such a series cannot start at 0.
    points = shifted.round().astype(int) - 1
    return list(np.unique(points).tolist())


def coordinate_search(cost: Callable[..., float], axes: Sequence[Sequence[int]]) -> tuple[float, tuple[int, ...]]:
    """Minimise ``cost`` by coordinate descent: improve one argument at a time, until a whole round gains nothing.

    Args:
        cost: a function with one integer argument for each axis.
        axes: the values that each argument may take. A `range` is searched by narrowing, as `least` describes. Of any
            other sequence, every value is tried.

    Returns:
        The cost of the last setting, and that setting, with one value for each axis. It may be a local minimum.
    """
    cost = cache(cost)
    setting = tuple(_starting_value(axis) for axis in axes)
    cost_before_round = np.inf
    while cost(*setting) < cost_before_round:
        cost_before_round = cost(*setting)
        for axis_number, axis in enumerate(axes):
            setting = _best_along(cost, setting, axis_number, axis)
    return cost(*setting), setting


def _starting_value(axis: Sequence[int]) -> int:
    """Return the value at which the search starts: a range's middle on a geometric scale, or else the first value."""
    if isinstance(axis, range):
        return axis[int(len(axis) ** 0.5) - 1]
    return axis[0]


def _best_along(
    cost: Callable[..., float], setting: tuple[int, ...], axis_number: int, axis: Sequence[int]
) -> tuple[int, ...]:
    """Return ``setting`` with its value on one axis changed to the cheapest found, or as it is if none is cheaper."""

    def setting_at(position: int) -> tuple[int, ...]:
        values = list(setting)
        values[axis_number] = axis[position]
        return tuple(values)

    def cost_at(position: int) -> float:
        return cost(*setting_at(position))

    lowest_cost, best_position = least(cost_at, 0, len(axis) - 1, exhaustive=not isinstance(axis, range))
    if lowest_cost < cost(*setting):
        return setting_at(best_position)
    return setting
