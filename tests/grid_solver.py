"""Bounds on any small general model's least cost, from a plain grid of beliefs. It shares no code with the package.

The rules are written out from the manual, one step at a time, and nothing but the model's own arguments is read.

- The lower bound is Lovejoy's (1991): after each step, the belief is replaced by the corners of its cell in
  Freudenthal's triangulation.
- The upper bound is the cost of a controller that draws its next grid point with those corners' weights.

A state keeps the set of levels that are really possible beside its grid point, so the idle rule applies in full. Both
bounds are read off the Bellman residuals of the true problem (Odoni, 1969), so no restart or discount enters them.
"""

from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

NEARLY_ONE = 1 - 1e-11  # Stands in for no discount while values are sought. Any values give true bounds.


class Known(NamedTuple):
    """What the owner knows for certain."""

    repairs: int
    spent: bool
    possible: tuple[int, ...]


class Step(NamedTuple):
    """One action, by the level at which it starts."""

    cost: np.ndarray
    branches: list[tuple[Known, int, np.ndarray]]
    """For each thing that can be seen: what is then known, the periods taken, and the chances from level to level."""


class Choices(NamedTuple):
    """A row for each pair of state and action. State 0 is a new unit."""

    states: np.ndarray
    costs: np.ndarray
    times: np.ndarray
    moves: sparse.csr_array


NEW = Known(0, False, (0,))


def grid_bounds(model, resolution):
    """(low, high) around the least cost by the model's own aim."""
    steps = all_steps(model)
    grid = Grid(steps, resolution)
    most_steps = model.max_repairs + 3  # In one period: an inspection, every repair, a replacement and the period.

    values, chosen = policy_iteration(grid.relaxed(model.discount or NEARLY_ONE))
    low = residual_bound(grid.relaxed(model.discount or 1.0), values, most_steps)

    highs = []
    for actions in (grid.actions[chosen], np.zeros_like(chosen)):  # The grid's plan, and doing nothing.
        values, _ = policy_iteration(grid.controlled(actions, model.discount or NEARLY_ONE))
        chain = grid.controlled(actions, model.discount or 1.0)
        highs.append(-residual_bound(chain._replace(costs=-chain.costs), -values, most_steps))
    periods = 1 / (1 - model.discount) if model.discount else 1.0
    return low * periods, min(highs) * periods


def grid_action_values(model, resolution, beliefs, repairs):
    """(n, actions): the grid's relative value of each action, at beliefs in which any level is possible.

    An idle action gets NaN.
    """
    asked = Known(repairs, False, tuple(range(model.levels)))
    steps = all_steps(model, asked)
    grid = Grid(steps, resolution)
    discount = model.discount or NEARLY_ONE
    choices = grid.relaxed(discount)
    values, chosen = policy_iteration(choices)
    worths = choices.costs + choices.moves @ values - values[choices.states]
    rate = worths[chosen].sum() / choices.times[chosen].sum()

    usable = [0] + [number for number, action in enumerate(model.actions, 1) if not is_idle(model, asked, action)]
    action_values = np.full((len(beliefs), 1 + len(model.actions)), np.nan)
    for action, step in zip(usable, steps[asked], strict=True):
        action_values[:, action] = beliefs @ step.cost
        for after, periods, chances in step.branches:
            masses = beliefs @ chances[:, after.possible]
            corners, weights = freudenthal(masses, resolution)
            action_values[:, action] -= rate * masses.sum(axis=1) * (discount ** np.arange(periods)).sum()
            action_values[:, action] += discount**periods * (weights * values[grid.first[after] + corners]).sum(axis=1)
    return action_values


def all_steps(model, *other_starts):
    """Everything that can come to be known, with its steps. Idle actions never pay, and are left out."""
    steps = {}
    waiting = [*other_starts, NEW]
    while waiting:
        known = waiting.pop()
        if known in steps:
            continue
        actions = [action for action in model.actions if not is_idle(model, known, action)]
        steps[known] = [step_of(model, known, action) for action in (None, *actions)]
        waiting += [after for step in steps[known] for after, _, _ in step.branches]
    return steps


def is_instant(model, action):
    if action.duration or model.one_action_per_period:
        return False
    return action.effect is None or isinstance(action.effect, str) or action.uses_repair


def is_idle(model, known, action):
    if action.uses_repair and known.repairs == model.max_repairs:
        return True
    if not is_instant(model, action):
        return False
    if known.repairs == 0 and known.possible == (0,):
        return True
    return action.effect is None and (known.spent or len(known.possible) == 1)


def step_of(model, known, action):
    """An ``action`` of None is waiting."""
    levels = model.levels
    to_new = np.outer(np.ones(levels), np.eye(levels)[0])
    cost = np.zeros(levels)
    repairs = known.repairs
    effect = np.eye(levels)
    readings = sensor(None, levels)
    if action is not None:
        cost = cost + action.cost
        readings = sensor(action.readings, levels)
        repairs += action.uses_repair
        if isinstance(action.effect, str):
            effect = to_new
            repairs = 0
        elif action.effect is not None:
            effect = action.effect

    branches = []

    def add(repairs, spent, periods, chances):
        possible = tuple(np.flatnonzero(chances[list(known.possible)].any(axis=0)).tolist())
        if possible:
            branches.append((Known(repairs, spent, possible), periods, chances))

    if action is not None and (action.duration or is_instant(model, action)):
        spent = not action.duration and (known.spent or action.effect is None)
        for reading in readings.T:
            add(repairs, spent, action.duration, effect * reading)
        return Step(cost, branches)

    wear = model.transitions[repairs, :levels, :levels]
    cost = cost + effect @ np.array(model.operating or [0.0] * levels)
    for reading in readings.T:
        for signal in sensor(model.monitoring, levels).T:
            add(repairs, False, 1, (effect * reading) @ wear * signal)
    if model.failure:
        failing = effect @ model.transitions[repairs, :levels, levels]
        cost = cost + (model.discount or 1.0) * failing * model.failure.cost
        add(0, False, 1 + model.failure.duration, failing[:, None] * to_new)
    return Step(cost, branches)


def sensor(readings, levels):
    if isinstance(readings, np.ndarray):
        return readings
    return np.eye(levels) if readings == "exact" else np.ones((levels, 1))


@cache
def grid_points(size, resolution):
    """The beliefs over ``size`` levels in multiples of 1 / resolution, and their numbers by their tail sums."""
    tails = np.array(
        [(resolution, *rest) for rest in combinations_with_replacement(range(resolution, -1, -1), size - 1)]
    )
    numbers = np.zeros((resolution + 2,) * size, dtype=np.int32)
    numbers[tuple(tails.T)] = np.arange(len(tails))
    return -np.diff(tails, append=0) / resolution, numbers


def freudenthal(masses, resolution):
    """For rows of unnormalised beliefs: the corners of each one's cell, and weights that sum to its mass."""
    count, size = masses.shape
    tails = masses[:, ::-1].cumsum(axis=1)[:, ::-1]
    totals = tails[:, :1]
    scaled = resolution * (tails / np.where(totals > 0, totals, 1.0))
    scaled[:, 0] = resolution
    corner = np.floor(scaled).astype(int)
    fractions = (scaled - corner)[:, 1:]
    order = np.argsort(-fractions, axis=1, kind="stable")
    weights = -np.diff(np.take_along_axis(fractions, order, axis=1), prepend=1.0, append=0.0)
    numbers = grid_points(size, resolution)[1]
    corners = [numbers[tuple(corner.T)]]
    for raised in order.T:
        corner[np.arange(count), raised + 1] += 1
        corners.append(numbers[tuple(corner.T)])
    return np.column_stack(corners), weights * totals


class Grid:
    """The states are the pairs of what is known and a grid point on its possible levels."""

    def __init__(self, steps, resolution):
        self.steps = steps
        self.resolution = resolution
        self.points = {known: grid_points(len(known.possible), resolution)[0] for known in steps}
        sizes = [len(points) for points in self.points.values()]
        self.size = sum(sizes)
        self.first = dict(zip(steps, np.cumsum([0, *sizes]).tolist(), strict=False))
        self.levels = len(steps[NEW][0].cost)
        self.actions = np.concatenate(
            [np.arange(len(steps[known])).repeat(len(points)) for known, points in self.points.items()]
        )

    def relaxed(self, discount):
        """The problem of an owner who is told which corner was drawn."""
        states, costs, times, entries = [], [], [], []
        row = 0
        for known, points in self.points.items():
            own = np.arange(len(points))
            for step in self.steps[known]:
                time = np.zeros(len(points))
                for after, periods, chances in step.branches:
                    masses = points @ chances[np.ix_(known.possible, after.possible)]
                    corners, weights = freudenthal(masses, self.resolution)
                    time += masses.sum(axis=1) * (discount ** np.arange(periods)).sum()
                    entries.append((weights * discount**periods, row + own[:, None], self.first[after] + corners))
                states.append(self.first[known] + own)
                costs.append(points @ step.cost[list(known.possible)])
                times.append(time)
                row += len(points)
        return Choices(*map(np.concatenate, (states, costs, times)), matrix(entries, (row, self.size)))

    def controlled(self, actions, discount):
        """The chain of grid state and hidden level under an action for each grid state, as far as a new unit gets."""
        size = self.size * self.levels
        costs, times, entries = np.zeros(size), np.zeros(size), []
        for known, points in self.points.items():
            for number, step in enumerate(self.steps[known]):
                own = np.flatnonzero(actions[self.first[known] :][: len(points)] == number)
                rows = (self.first[known] + own[:, None]) * self.levels + known.possible
                costs[rows] = step.cost[list(known.possible)]
                for after, periods, chances in step.branches:
                    chances = chances[np.ix_(known.possible, after.possible)]
                    # A trace of every level, so that a reading which the point rules out still leads somewhere.
                    masses = (points[own] + 1e-9) @ chances
                    corners, weights = freudenthal(masses / masses.sum(axis=1, keepdims=True), self.resolution)
                    corners, weights = likeliest(corners, weights)
                    columns = (self.first[after] + corners[:, None, :, None]) * self.levels + after.possible
                    moves = weights[:, None, :, None] * chances[:, None, :] * discount**periods
                    entries.append((moves, rows[:, :, None, None], columns))
                    times[rows] += chances.sum(axis=1) * (discount ** np.arange(periods)).sum()
        moves = matrix(entries, (size, size))
        met = breadth_first_order(moves, 0, return_predecessors=False)
        return Choices(np.arange(len(met)), costs[met], times[met], moves[met][:, met])


def likeliest(corners, weights):
    """Drop the weights that only the trace made, which would tie far corners into the chain."""
    weights = np.where(weights > 1e-8, weights, 0.0)
    return corners, weights / weights.sum(axis=1, keepdims=True)


def matrix(entries, shape):
    parts = [[part.ravel() for part in np.broadcast_arrays(*entry)] for entry in entries]
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    kept = values > 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape)


def policy_iteration(choices):
    """Values h with h + rate * time = cost + P h and h(new) = 0, and each state's best row."""
    size = choices.moves.shape[1]
    chosen = np.unique(choices.states, return_index=True)[1]  # Waiting comes first.
    for _ in range(200):
        system = (sparse.eye_array(size) - choices.moves[chosen]).tocsc()
        system = sparse.hstack([sparse.csc_array(choices.times[chosen, None]), system[:, 1:]], format="csc")
        values = np.atleast_1d(spsolve(system, choices.costs[chosen]))
        rate = values[0]
        values[0] = 0.0
        worth = choices.costs - rate * choices.times + choices.moves @ values
        order = np.lexsort((worth, choices.states))
        best = order[np.unique(choices.states[order], return_index=True)[1]]
        better = worth[best] < worth[chosen] - 1e-13 * np.abs(values).max()
        if not better.any():
            break
        chosen = np.where(better, best, chosen)
    return values, chosen


def residual_bound(choices, values, most_steps):
    """The price of a period below which no policy can cost, by any ``values`` with 0 for a new unit."""
    residuals = choices.costs + choices.moves @ values - values[choices.states]
    residuals -= 1e-14 * np.abs(values).max()  # Rounding.
    timed = choices.times > 0
    return (residuals[timed] / choices.times[timed]).min() + most_steps * residuals[~timed].min(initial=0.0)
