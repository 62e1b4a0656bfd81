"""The Bellman backup of every joint state on the product of the units' grids.

Values are an array with an axis for each unit. The units move independently, so the mean of the next value under a
joint action is one sparse matrix product along each axis. Joint actions that agree on some units share those products.

The first two units are the *front*, and the others the *rest*. Plain code goes through the rest's joint actions. For
each, a kernel does all the front's actions and takes the least cost, while the rest's states stay in the cache.
`lookahead.py` computes the same plainly for one state at a time, and the tests hold the two together.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel
from limited_repair.envs.compiled.redundancy import chances_of_too_few
from limited_repair.models.fleet import Fleet

from .unit_grid import Choices

JointActions = NDArray[np.int16]
"""Each numbers one action for every unit, as `numpy.ravel_multi_index` does."""

_FRONT = 2
_NUMBERS_IN_REST = 6  # For each of its states.
_BLOCK = 256  # States of the rest that the kernel takes at once. More would not stay in the cache.
_LARGEST_ROOM = float(np.finfo(float).max)  # Stands in for a crew without limit, which infinite work must not fit.


class _Axis(NamedTuple):
    """One unit's `Choices` for the kernels. Row ``point * A + action`` of its moves is a slice of three arrays."""

    starts: Ints
    points: Ints
    chances: Floats
    costs: Floats
    work: Floats
    pays_setup: Bools
    working_chances: Floats


class _Rest(NamedTuple):
    """What one joint action of the rest means in each of its joint states."""

    room_left: Floats
    setup_costs: Floats
    """(2, states): the set-up cost if the front does not call for it, and if it does."""
    down_costs: Floats
    """(3, states): the expected down cost if 0, 1 or 2 units of the front work."""


class Backup:
    """The Bellman operator for some units' `Choices` at their own grid points."""

    def __init__(self, fleet: Fleet, choices: Sequence[Choices]) -> None:
        discount = fleet.discount or 1.0
        choices = list(choices)
        if len(choices) < _FRONT:
            choices.append(_nothing())

        # Each unit's cost is added after its own product, so the discount goes into the product that is taken first.
        taken_first = len(choices) - 1 if len(choices) > _FRONT else 0
        self._axes = [_axis(each, discount if unit == taken_first else 1.0) for unit, each in enumerate(choices)]

        self._shape = tuple(len(each.costs) for each in choices)
        self._action_counts = [each.costs.shape[1] for each in choices]
        rest_actions = np.ndindex(*self._action_counts[_FRONT:])
        self._rests = {actions: _rest(fleet, choices[_FRONT:], actions) for actions in rest_actions}
        self._products = {unit: np.empty(self._shape) for unit in range(_FRONT, len(choices))}

    def __call__(self, values: Floats) -> tuple[Floats, JointActions]:
        """For each joint state: the least of this period's cost plus the discounted next value, and its action."""
        least = np.full(values.shape, np.inf)
        best = np.zeros(values.shape, dtype=np.int16)
        self._try_actions(values.reshape(self._shape), (), least, best)
        return least, best

    def _try_actions(self, ahead: Floats, actions: tuple[int, ...], least: Floats, best: JointActions) -> None:
        """Try every joint action that ends in ``actions``. ``ahead`` has the products and costs of those units."""
        unit = len(self._shape) - len(actions) - 1
        operations = ahead.size * len(self._rests)
        if unit >= _FRONT:
            shape: tuple[int, ...] = (-1, self._shape[unit], int(np.prod(self._shape[unit + 1 :])))
            product = self._products[unit]
            for action in range(self._action_counts[unit]):
                multiply = _multiply_along_axis.for_work(operations)
                multiply(self._axes[unit], action, ahead.reshape(shape), product.reshape(shape))
                self._try_actions(product, (action, *actions), least, best)
            return

        shape = (*self._shape[:_FRONT], -1)
        rest_action = int(np.ravel_multi_index((0, 0, *actions), self._action_counts))
        scratch = np.empty((self._shape[1] + 1, _BLOCK))
        _try_front.for_work(operations)(
            self._axes[0],
            self._axes[1],
            self._rests[actions],
            rest_action,
            len(self._rests),
            ahead.reshape(shape),
            scratch,
            least.reshape(shape),
            best.reshape(shape),
        )


def arrays_of_backup(shape: Sequence[int], action_counts: Sequence[int]) -> float:
    """The room that a `Backup` keeps, in arrays of joint values: one for each unit of the rest, and its `_Rest`s."""
    rest_units = len(shape[_FRONT:])
    rest_numbers = _NUMBERS_IN_REST * math.prod(action_counts[_FRONT:]) + 2 * rest_units  # The last are for making one.
    return rest_units + rest_numbers / math.prod(shape[:_FRONT])


def _nothing() -> Choices:
    """A unit with one state and one action, which costs nothing and never works. It fills the front beside one unit."""
    zero = np.zeros((1, 1))
    return Choices(sparse.csr_array(zero + 1), costs=zero, work=zero, pays_setup=zero > 0, working_chances=zero)


def _axis(choices: Choices, discount: float) -> _Axis:
    moves = choices.moves
    return _Axis(
        starts=moves.indptr.astype(np.int64),
        points=moves.indices.astype(np.int64),
        chances=discount * moves.data,
        costs=choices.costs,
        work=choices.work,
        pays_setup=choices.pays_setup,
        working_chances=choices.working_chances,
    )


def _rest(fleet: Fleet, choices: Sequence[Choices], actions: tuple[int, ...]) -> _Rest:
    """Work out the crew's room and the shared costs that one joint action of the rest leaves to the front."""
    chosen = list(zip(choices, actions, strict=True))
    work = reduce(np.add.outer, [each.work[:, action] for each, action in chosen], np.zeros(1)).ravel()
    pays_setup = reduce(np.logical_or.outer, [each.pays_setup[:, action] for each, action in chosen], np.zeros(1, bool))
    setup_costs = fleet.setup_cost * np.array([pays_setup.ravel(), np.ones(len(work))])

    down_costs = np.zeros((_FRONT + 1, len(work)))
    if fleet.needs is not None:
        by_unit = np.meshgrid(*[each.working_chances[:, action] for each, action in chosen], indexing="ij")
        working_chances = np.reshape(by_unit, (len(chosen), len(work))).T
        for working_in_front in range(_FRONT + 1):
            too_few = chances_of_too_few(working_chances, fleet.needs - working_in_front)
            down_costs[working_in_front] = fleet.down_cost * too_few
    return _Rest(min(fleet.room, _LARGEST_ROOM) - work, setup_costs, down_costs)


@inline_kernel
def _fill(total: Floats, value: float) -> None:
    for place in range(len(total)):
        total[place] = value


@inline_kernel
def add_multiple(total: Floats, weight: float, part: Floats) -> None:
    for place in range(len(total)):
        total[place] += weight * part[place]


@in_place_kernel
def _multiply_along_axis(axis: _Axis, action: int, values: Floats, result: Floats) -> None:
    """``result[b, i, :] = cost[i] + sum over j of chance[i, j] * values[b, j, :]``, under one of a unit's actions."""
    blocks, point_count, width = values.shape
    action_count = axis.costs.shape[1]
    for block in range(blocks):
        for point in range(point_count):
            row = point * action_count + action
            if width == 1:  # A loop over one entry would take longer than its sum.
                total = axis.costs[point, action]
                for entry in range(axis.starts[row], axis.starts[row + 1]):
                    total += axis.chances[entry] * values[block, axis.points[entry], 0]
                result[block, point, 0] = total
            else:
                _fill(result[block, point], axis.costs[point, action])
                for entry in range(axis.starts[row], axis.starts[row + 1]):
                    add_multiple(result[block, point], axis.chances[entry], values[block, axis.points[entry]])


@in_place_kernel
def _try_front(
    first: _Axis,
    second: _Axis,
    rest: _Rest,
    rest_action: int,
    rest_action_count: int,
    ahead: Floats,
    scratch: Floats,
    least: Floats,
    best: JointActions,
) -> None:
    """Lower ``least`` by each pair of the front's actions that fits the crew, and note the joint action in ``best``.

    ``ahead``, ``least`` and ``best`` are (the first's points, the second's points, the rest's states).
    """
    first_points, second_points, rest_states = ahead.shape
    first_actions = first.costs.shape[1]
    second_actions = second.costs.shape[1]

    for start in range(0, rest_states, _BLOCK):
        stop = min(start + _BLOCK, rest_states)
        width = stop - start
        room_left = rest.room_left[start:stop]
        if_none_works = rest.down_costs[0, start:stop]
        if_one_works = rest.down_costs[1, start:stop]
        if_both_work = rest.down_costs[2, start:stop]
        total = scratch[second_points, :width]

        for first_row in range(first_points * first_actions):
            point, action = divmod(first_row, first_actions)
            if first.work[point, action] > _LARGEST_ROOM:
                continue

            # The product along the first axis, for this one point and action.
            for other in range(second_points):
                _fill(scratch[other, :width], first.costs[point, action])
                for entry in range(first.starts[first_row], first.starts[first_row + 1]):
                    part = ahead[first.points[entry], other, start:stop]
                    add_multiple(scratch[other, :width], first.chances[entry], part)

            for second_row in range(second_points * second_actions):
                other, other_action = divmod(second_row, second_actions)
                work = first.work[point, action] + second.work[other, other_action]
                if work > _LARGEST_ROOM:
                    continue

                # The shared costs, and the product along the second axis.
                pays_setup = first.pays_setup[point, action] or second.pays_setup[other, other_action]
                setup_costs = rest.setup_costs[1 if pays_setup else 0, start:stop]
                first_works = first.working_chances[point, action]
                second_works = second.working_chances[other, other_action]
                both = first_works * second_works
                none = (1 - first_works) * (1 - second_works)
                one = 1 - both - none
                own_cost = second.costs[other, other_action]
                for place in range(width):
                    down_cost = none * if_none_works[place] + one * if_one_works[place] + both * if_both_work[place]
                    total[place] = own_cost + setup_costs[place] + down_cost
                for entry in range(second.starts[second_row], second.starts[second_row + 1]):
                    add_multiple(total, second.chances[entry], scratch[second.points[entry], :width])

                joint_action = (action * second_actions + other_action) * rest_action_count + rest_action
                least_here = least[point, other, start:stop]
                best_here = best[point, other, start:stop]
                for place in range(width):
                    is_better = (total[place] < least_here[place]) & (work <= room_left[place])
                    least_here[place] = total[place] if is_better else least_here[place]
                    best_here[place] = joint_action if is_better else best_here[place]
