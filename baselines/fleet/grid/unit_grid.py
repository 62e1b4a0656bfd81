"""One unit's grid of belief states, and its moves between them in one period of the fleet.

A *face* is what is known of a unit beside its belief: its repair count, its outage, and whether it works through that.
Each face has a *corner* for every level that the unit can have there, and any number of further points.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.baselines.solvers.pomdp.envelopes import interpolation_by_sizes, mixtures
from limited_repair.baselines.solvers.pomdp.faces import Beliefs
from limited_repair.baselines.solvers.pomdp.simplex import NO_POINT
from limited_repair.envs.fleet.states import GroupState, joined_states
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_effects, after_wear, normalised
from limited_repair.models.coupling import GroupRules
from limited_repair.models.table import Move

Matrix = Any
"""A sparse matrix in SciPy's CSR format."""

MOST_CORNER_ENTRIES = 20_000_000
"""Of the beliefs at one unit's corners, which are kept as dense rows."""

_NO_FACE = -1
_SAME_BELIEF_DIGITS = 12  # Beliefs that agree to this many decimals count as one point.
_CURVATURE = 0.03  # Of the heights, as a share of their range. Where values are linear, it picks the nearest points.


class Successors(NamedTuple):
    """Every belief state that can follow some *rows*. Row ``n * A + a`` is action a in the n-th of some states."""

    states: GroupState
    rows: Ints
    chances: Floats


class Choices(NamedTuple):
    """What each action does in each of n states. The arrays are (n, A)."""

    moves: Matrix
    """(n * A, points): the chance of each grid point in the next period."""
    costs: Floats
    work: Floats
    """It is infinite for an action that would be idle or ignored, since waiting is then no worse."""
    pays_setup: Bools
    working_chances: Floats


class UnitGrid:
    """The grid of one group's units. It is never changed: `with_points` makes a larger one.

    Args:
        rules: the group's rules.
        points: the belief states of the grid, starting with its `corners`.
        heights: a rough value for each point. The mixture for a belief is the one that gives it the most of that value.
            Any mixture makes the bound true, and this one makes it tight.
    """

    def __init__(self, rules: GroupRules, points: GroupState | None = None, heights: Floats | None = None) -> None:
        self.rules = rules
        self.action_count = rules.unit.action_count
        self.points = corners(rules) if points is None else points
        self.size = len(self.points.repairs)
        self.heights = np.zeros(self.size) if heights is None else heights

    def with_rules(self, rules: GroupRules) -> "UnitGrid":
        """The same points, for a unit that differs only in what it pays."""
        return UnitGrid(rules, self.points, self.heights)

    def with_heights(self, heights: Floats) -> "UnitGrid":
        """The same points, mixed by other heights."""
        return UnitGrid(self.rules, self.points, heights)

    def with_points(self, states: GroupState, gains: Floats) -> "UnitGrid":
        """The grid with more points at its end. ``gains`` are what each is worth over its present mixture."""
        heights = self.mixtures(states) @ self.heights + gains
        return UnitGrid(self.rules, joined_states([self.points, states]), np.concatenate([self.heights, heights]))

    @cached_property
    def successors(self) -> Successors:
        """Those of the grid's own points."""
        return successors_of(self.rules, self.points)

    @cached_property
    def choices(self) -> Choices:
        """Those at the grid's own points."""
        return self._choices(self.points, self.successors)

    def choices_at(self, states: GroupState) -> Choices:
        """What each action does in any belief states."""
        return self._choices(states, successors_of(self.rules, states))

    def _choices(self, states: GroupState, successors: Successors) -> Choices:
        rules = self.rules
        table = rules.unit.table
        repairs = states.repairs
        is_free = (states.outages == 0)[:, None]
        actions = np.where(is_free, np.arange(self.action_count), WAIT)  # A unit in its outage ignores its action.

        costs = np.zeros(actions.shape)
        for count in np.unique(repairs).tolist():
            rows = (repairs == count) & is_free[:, 0]
            costs_by_level = [table.expected_cost(_move(rules, count, action)) for action in range(self.action_count)]
            costs[rows] = states.beliefs[rows] @ np.transpose(costs_by_level)

        has_effect = is_free & ~table.used_up[repairs]
        has_effect[:, WAIT] = True
        services = [rules.service(states.beliefs, repairs, states.stopped, each) for each in actions.T]

        outcomes = np.arange(len(successors.rows))
        shape = (actions.size, len(outcomes))
        chances = sparse.csr_array((successors.chances, (successors.rows, outcomes)), shape=shape)
        return Choices(
            moves=chances @ self.mixtures(successors.states),
            costs=costs,
            work=np.where(has_effect, rules.work[repairs], np.inf),
            pays_setup=np.column_stack([service.pays_setup for service in services]),
            working_chances=np.column_stack([service.working_chances for service in services]),
        )

    def mixtures(self, states: GroupState) -> Matrix:
        """(n, points): each belief state as a mixture of the grid's points."""
        own_points = self.points_at(states)
        on_grid = np.flatnonzero(own_points != NO_POINT)
        rows = [on_grid]
        points = [own_points[on_grid]]
        weights = [np.ones(len(on_grid))]

        lookup = self._lookup
        faces = lookup.face_numbers[_face_keys(states)]
        firsts = lookup.envelope.firsts
        has_inner_points = np.diff(firsts)[faces] > states.beliefs.shape[1]

        # On a face with only its corners, a belief is its own mixture.
        among_corners = np.flatnonzero((own_points == NO_POINT) & ~has_inner_points)
        used_rows, levels = np.nonzero(states.beliefs[among_corners])
        rows.append(among_corners[used_rows])
        points.append(lookup.point_of_column[firsts[faces[rows[-1]]] + levels])
        weights.append(states.beliefs[rows[-1], levels])

        others = np.flatnonzero((own_points == NO_POINT) & has_inner_points)
        if others.size:
            found = mixtures(lookup.envelope, Beliefs(faces[others], states.beliefs[others]))
            used_rows, places = np.nonzero(found.weights > 0)
            rows.append(others[used_rows])
            points.append(lookup.point_of_column[found.points[used_rows, places]])
            weights.append(found.weights[used_rows, places])

        entries = (np.concatenate(rows), np.concatenate(points))
        return sparse.csr_array((np.concatenate(weights), entries), shape=(len(own_points), self.size))

    def points_at(self, states: GroupState) -> Ints:
        """The point that each belief state is, or `NO_POINT`."""
        keys, points = self._sorted_keys
        wanted = rounded_keys(states)
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[places] == wanted, points[places], NO_POINT)

    @cached_property
    def _sorted_keys(self) -> tuple[Any, Ints]:
        return np.unique(rounded_keys(self.points), return_index=True)

    @cached_property
    def _lookup(self) -> "_Lookup":
        return _lookup(self.points, self.heights)


class _Lookup(NamedTuple):
    """A grid as `mixtures` takes it. There every face has a *column* for each level, and then for its other points."""

    face_numbers: Ints
    """By `_face_keys`."""
    envelope: Any
    point_of_column: Ints
    """A level that cannot be on a face never gets any weight, and only needs to name some point."""


def _lookup(points: GroupState, heights: Floats) -> _Lookup:
    """Sort a grid's points by face, and put the envelope of their heights over them."""
    levels = points.beliefs.shape[1]
    keys, faces = np.unique(np.column_stack(_face_keys(points)), axis=0, return_inverse=True)
    face_numbers = np.full(keys.max(axis=0) + 1, _NO_FACE)
    face_numbers[tuple(keys.T)] = np.arange(len(keys))

    is_corner = points.beliefs.max(axis=1) == 1
    corner_points = np.zeros((len(keys), levels), dtype=np.int64)
    corner_points[faces[is_corner], points.beliefs[is_corner].argmax(axis=1)] = np.flatnonzero(is_corner)
    inner_points = np.flatnonzero(~is_corner)

    column_faces = np.concatenate([np.repeat(np.arange(len(keys)), levels), faces[inner_points]])
    column_beliefs = np.concatenate([np.tile(np.eye(levels), (len(keys), 1)), points.beliefs[inner_points]])
    point_of_column = np.concatenate([corner_points.ravel(), inner_points])
    curvature = _CURVATURE * (np.ptp(heights) or 1.0)
    column_heights = heights[point_of_column] - curvature * (column_beliefs**2).sum(axis=1)

    order = np.argsort(column_faces, kind="stable")
    columns = Beliefs(column_faces[order], column_beliefs[order])
    envelope = interpolation_by_sizes(np.full(len(keys), levels), columns, column_heights[order])
    return _Lookup(face_numbers, envelope, point_of_column[order])


def _face_keys(states: GroupState) -> tuple[Ints, Ints, Ints]:
    """Each state's repair count, its outage, and 1 if it works through that."""
    works_on = (states.outages > 0) & ~states.stopped
    return states.repairs, states.outages, works_on.astype(np.int64)


def rounded_keys(states: GroupState) -> Any:
    """(n,): values that can be sorted, and that are equal where belief states are the same up to rounding."""
    rows = np.column_stack([states.beliefs.round(_SAME_BELIEF_DIGITS), *_face_keys(states)])
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()


def distinct(states: GroupState) -> tuple[GroupState, Ints]:
    """The distinct ones among some belief states, and the place of each state among those."""
    if states.nodes is None:
        keys = rounded_keys(states)
    else:  # These numbers are far quicker to sort.
        _, outages, works_on = _face_keys(states)
        keys = (states.nodes * (outages.max() + 1) + outages) * 2 + works_on
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return states.chosen(firsts), places


def corner_keys(rules: GroupRules) -> list[tuple[int, int, bool, int]]:
    """The repair count, the outage, whether the unit works through that, and the level of every corner."""
    table = rules.unit.table
    repair_counts, levels = table.hazard.shape
    keys = {(repairs, 0, False, level) for repairs in range(repair_counts) for level in range(levels)}
    keys |= {(0, outage, False, 0) for outage in range(1, table.downtime + 1)}

    for repairs, action in np.argwhere((table.duration > 1) & ~table.used_up).tolist():
        move = table.move(repairs, action)
        works_on = not rules.stops[repairs, action]
        for level in np.flatnonzero(table.effects[move.effect].any(axis=0)).tolist():
            keys |= {(move.next_repairs, outage, works_on, level) for outage in range(1, move.duration)}
    return sorted(keys)


def corners(rules: GroupRules) -> GroupState:
    """The smallest grid: every state in which the level is known."""
    keys = corner_keys(rules)
    level_count = rules.unit.levels
    if len(keys) * level_count > MOST_CORNER_ENTRIES:
        raise InputError(
            f"With a discount, a set-up cost or a down cost, a model's levels times its states can be at most "
            f"{MOST_CORNER_ENTRIES:,}, and {rules.unit.name!r} has {level_count:,} levels and {len(keys):,} states."
        )
    repairs, outages, works_on, levels = np.array(keys).T
    return GroupState(np.eye(level_count)[levels], repairs, outages, works_on=works_on.astype(bool))


def _move(rules: GroupRules, repairs: int, action: int) -> Move:
    """In a fleet every action takes time, so the only idle ones are those that are used up."""
    table = rules.unit.table
    return table.move(repairs, action, idle=bool(table.used_up[repairs, action]))


def successors_of(rules: GroupRules, states: GroupState) -> Successors:
    """What can follow each action in some belief states, one period later."""
    action_count = rules.unit.action_count
    parts = []

    busy = np.flatnonzero(states.outages > 0)
    if busy.size:
        waiting = states.chosen(busy)
        works_on = ~waiting.stopped & (waiting.outages > 1)
        later = GroupState(waiting.beliefs, waiting.repairs, waiting.outages - 1, works_on=works_on)
        for action in range(action_count):
            parts.append(Successors(later, busy * action_count + action, np.ones(len(busy))))

    is_free = states.outages == 0
    for repairs in np.unique(states.repairs[is_free]).tolist():
        parents = np.flatnonzero(is_free & (states.repairs == repairs))
        for action in range(action_count):
            rows = parents * action_count + action
            parts += _after_action(rules, states.beliefs[parents], rows, repairs, action)

    return Successors(
        states=joined_states([part.states for part in parts]),
        rows=np.concatenate([part.rows for part in parts]),
        chances=np.concatenate([part.chances for part in parts]),
    )


def _after_action(rules: GroupRules, beliefs: Floats, rows: Ints, repairs: int, action: int) -> list[Successors]:
    """The successors of units in service with one repair count under one action: any that fail, and the rest."""
    table = rules.unit.table
    move = _move(rules, repairs, action)
    left = after_effects(table, beliefs, move.effect)
    parts = []

    if move.runs and table.failure is not None:
        chances = left @ table.hazard[move.next_repairs]
        may_fail = chances > 0
        new_units = np.zeros((np.count_nonzero(may_fail), beliefs.shape[1]))
        new_units[:, 0] = 1.0
        failed = _alike_states(new_units, repairs=0, outage=table.downtime, works_on=False)
        parts.append(Successors(failed, rows[may_fail], chances[may_fail]))

    masses, rows = _split_by_reading(left, rows, table.sensors[move.sensor])
    if move.runs:
        survivors = after_wear(table, masses, move.next_repairs)
        masses, rows = _split_by_reading(survivors, rows, table.sensors[table.monitor])

    outage = max(move.duration - 1, 0)
    works_on = outage > 0 and not rules.stops[repairs, action]
    later = _alike_states(normalised(masses), move.next_repairs, outage, works_on)
    parts.append(Successors(later, rows, masses.sum(axis=1)))
    return parts


def _split_by_reading(masses: Floats, rows: Ints, sensor: Floats) -> tuple[Floats, Ints]:
    """The masses together with each reading that they can give, and the row that each came from."""
    parents, readings = np.nonzero(masses @ sensor)
    return masses[parents] * sensor.T[readings], rows[parents]


def _alike_states(beliefs: Floats, repairs: int, outage: int, works_on: bool) -> GroupState:
    count = len(beliefs)
    return GroupState(beliefs, np.full(count, repairs), np.full(count, outage), works_on=np.full(count, works_on))
