"""The value of each joint action at any beliefs, by one step of lookahead to the values on the product of the grids."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import kernel
from limited_repair.baselines.fleet.policies import PlannedPolicy
from limited_repair.baselines.fleet.values import FleetValues
from limited_repair.envs.fleet.shared_costs import expected_down_costs, setup_costs
from limited_repair.envs.fleet.states import FleetState, GroupState, joined_groups
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet

from .backup import add_multiple
from .unit_grid import Choices, Matrix, UnitGrid, distinct, rounded_keys

_ENTRIES_AT_ONCE = 1_000_000  # Joint states times joint actions times units, which bounds the memory.
_MOST_REMEMBERED = 200_000  # Joint states. Past this many all are forgotten, which bounds the memory.
_OPERATIONS_PER_MEAN = 100_000  # A rough count of the work to come, by which the kernel is compiled at once.


class Situations(NamedTuple):
    """Some joint states, as the places of each unit's state among those of its group."""

    choices: Sequence[Choices]
    """For each group."""
    places: Ints
    """(joint states, units)."""


class JointValues(FleetValues):
    """Values on the product of the units' grids.

    Args:
        fleet: the fleet.
        grids: one for each group.
        values: an array with an axis for each unit.
    """

    def __init__(self, fleet: Fleet, grids: Sequence[UnitGrid], values: Floats) -> None:
        self.fleet = fleet
        self.grids = grids
        self.values = values
        self.group_of_unit = [number for number, group in enumerate(fleet.groups) for _ in range(group.count)]

    @cached_property
    def joint_actions(self) -> Ints:
        """(joint actions, units): each unit's part in each."""
        return np.array(list(np.ndindex(*self.fleet.action_counts)))

    def at(self, state: FleetState) -> Floats:
        states_by_group, places = _distinct_by_group(state)
        mixtures = [grid.mixtures(states) for grid, states in zip(self.grids, states_by_group, strict=True)]
        return self.mean(mixtures, places)

    def after(self, state: FleetState, actions: Ints) -> Floats:
        choices, places = self.situations(state)
        return self.mean([each.moves for each in choices], places * self.fleet.action_counts + actions)

    def situations(self, state: FleetState) -> Situations:
        """A state's copies, with each distinct state of a unit worked out once."""
        states_by_group, places = _distinct_by_group(state)
        choices = [grid.choices_at(states) for grid, states in zip(self.grids, states_by_group, strict=True)]
        return Situations(choices, places)

    def best_actions(self, situations: Situations) -> tuple[Ints, Floats]:
        """The (n, units) actions that cost least and fit the crew in each situation, and their (n,) values."""
        places, copy_places = np.unique(situations.places, axis=0, return_inverse=True)
        best = np.empty(len(places), dtype=np.int64)
        least = np.empty(len(places))
        at_once = max(_ENTRIES_AT_ONCE // self.joint_actions.size, 1)
        for start in range(0, len(places), at_once):
            part = slice(start, start + at_once)
            values, work = self.action_values(Situations(situations.choices, places[part]))
            values[np.isinf(work) | (work > self.fleet.room)] = np.inf
            best[part] = values.argmin(axis=1)
            least[part] = values.min(axis=1)
        return self.joint_actions[best[copy_places]], least[copy_places]

    def action_values(self, situations: Situations) -> tuple[Floats, Floats]:
        """Each joint action's cost plus the discounted next value, and its work. Both are (n, joint actions)."""
        fleet = self.fleet
        choices, places = situations

        def by_unit(name: str) -> np.ndarray:
            """(n * joint actions, units): one of the arrays of `Choices`, for each unit's part in each action."""
            columns = []
            for unit, group in enumerate(self.group_of_unit):
                own_rows = getattr(choices[group], name)[places[:, unit]]
                columns.append(own_rows[:, self.joint_actions[:, unit]].ravel())
            return np.array(columns).T

        costs = by_unit("costs").sum(axis=1)
        costs += setup_costs(fleet, by_unit("pays_setup"))
        costs += expected_down_costs(fleet, by_unit("working_chances"))
        work = by_unit("work").sum(axis=1)

        next_values = self.means([each.moves for each in choices], places * fleet.action_counts, fleet.action_counts)
        values = costs.reshape(next_values.shape) + (fleet.discount or 1.0) * next_values
        return values, work.reshape(next_values.shape)

    def mean(self, matrices: Sequence[Matrix], rows: Ints) -> Floats:
        """(n,): `means`, where each unit has one row."""
        distinct_rows, places = np.unique(rows, axis=0, return_inverse=True)
        return np.asarray(self.means(matrices, distinct_rows, np.ones(self.fleet.size, dtype=np.int64))[places, 0])

    def means(self, matrices: Sequence[Matrix], first_rows: Ints, row_counts: Ints) -> Floats:
        """(n, the product of ``row_counts``): the mean value, if each unit's point is drawn by one row of chances.

        Args:
            matrices: for each group, rows of chances of its grid's points.
            first_rows: (n, units): where each unit's rows start in its group's matrix.
            row_counts: (units,): how many rows each unit has. Every way to take one for each unit is tried.
        """
        widest = max(self.values.shape)
        padded = [sparse.csr_array((m.data, m.indices, m.indptr), shape=(m.shape[0], widest)) for m in matrices]
        stacked = sparse.vstack(padded, format="csr")
        group_starts = np.cumsum([0] + [matrix.shape[0] for matrix in matrices])

        means = np.empty((len(first_rows), row_counts.prod()))
        _contract.for_work(len(first_rows) * _OPERATIONS_PER_MEAN)(
            self.values.ravel(),
            np.array(self.values.shape),
            _Rows(stacked.indptr.astype(np.int64), stacked.indices.astype(np.int64), stacked.data),
            np.ascontiguousarray(first_rows + group_starts[self.group_of_unit]),
            np.array(row_counts),
            means,
        )
        return means


def _distinct_by_group(state: FleetState) -> tuple[list[GroupState], Ints]:
    """Each group's distinct states, and the (copies, units) place of each unit's state among its group's."""
    found = [distinct(states) for states in state.groups]
    return [states for states, _ in found], joined_groups([places for _, places in found], state.copies)


class LookaheadPolicy(PlannedPolicy):
    """Takes the joint action that costs least, with what follows valued on the product of the units' grids."""

    def __init__(self, values: JointValues) -> None:
        self.fleet = values.fleet
        self._values = values
        self._remembered: dict[bytes, Ints] = {}

    def decide(self, state: FleetState) -> Ints:
        """A fleet meets the same joint states again and again, so the actions in each are remembered."""
        if len(self._remembered) > _MOST_REMEMBERED:
            self._remembered = {}
        remembered = self._remembered
        keys = _joint_keys(state)

        new_copies = [copy for copy, key in enumerate(keys) if key not in remembered]
        if new_copies:
            situations = self._values.situations(state.chosen(np.array(new_copies)))
            actions, _ = self._values.best_actions(situations)
            remembered.update(zip([keys[copy] for copy in new_copies], actions, strict=True))
        return np.array([remembered[key] for key in keys])

    def gains_and_work(self, state: FleetState) -> tuple[Floats, Floats]:
        """A unit's gain is what its action saves over waiting, while the other units do as the policy says."""
        fleet = self.fleet
        situations = self._values.situations(state)
        chosen, _ = self._values.best_actions(situations)
        values, _ = self._values.action_values(situations)
        values = values.reshape(state.copies, *fleet.action_counts)

        gains = np.zeros((state.copies, fleet.size, fleet.action_count))
        work = np.zeros(gains.shape)
        for copy, unit in np.ndindex(state.copies, fleet.size):
            own_values = values[copy, *chosen[copy, :unit], :, *chosen[copy, unit + 1 :]]
            group = self._values.group_of_unit[unit]
            own_work = situations.choices[group].work[situations.places[copy, unit]]
            possible = np.flatnonzero(np.isfinite(own_work))
            gains[copy, unit, possible] = own_values[WAIT] - own_values[possible]
            work[copy, unit, possible] = own_work[possible]
        return gains, work

    def __str__(self) -> str:
        return "the best joint action, looking one period ahead"


def _joint_keys(state: FleetState) -> list[bytes]:
    """A value for each copy that can be hashed, and that is equal where all the units' states are."""
    keys_by_group = [rounded_keys(states).view(np.uint8).reshape(state.copies, -1) for states in state.groups]
    rows = np.hstack(keys_by_group)
    return list(rows.view(f"V{rows.shape[1]}").ravel().tolist())


class _Rows(NamedTuple):
    """A sparse matrix of chances. Row r is the slice from ``starts[r]`` to ``starts[r + 1]`` of the other two."""

    starts: Ints
    points: Ints
    chances: Floats


@kernel
def _contract(values: Floats, shape: Ints, rows: _Rows, first_rows: Ints, row_counts: Ints, means: Floats) -> None:
    """The loop of `JointValues.means`. ``values`` is flat.

    A unit's rows use only a few of its points, which are its *support*. The block of values on the product of the
    supports is copied out, and is then multiplied by each unit's rows in turn.
    """
    units = len(shape)
    place_of_point = np.full(shape.max(), -1)
    supports = np.empty((units, shape.max()), dtype=np.int64)
    sizes = np.empty(units, dtype=np.int64)
    weights = np.empty((units, row_counts.max(), shape.max()))

    for case in range(len(first_rows)):
        # Each unit's support, and its rows as dense weights on that.
        for unit in range(units):
            size = 0
            for choice in range(row_counts[unit]):
                row = first_rows[case, unit] + choice
                for entry in range(rows.starts[row], rows.starts[row + 1]):
                    point = rows.points[entry]
                    if place_of_point[point] < 0:
                        place_of_point[point] = size
                        supports[unit, size] = point
                        weights[unit, :, size] = 0.0
                        size += 1
                    weights[unit, choice, place_of_point[point]] += rows.chances[entry]
            sizes[unit] = size
            for place in range(size):
                place_of_point[supports[unit, place]] = -1

        # Where the block's entries lie in `values`, for all the axes but the first.
        offsets = np.zeros(1, dtype=np.uint64)
        for unit in range(1, units):
            longer = np.empty(len(offsets) * sizes[unit], dtype=np.uint64)
            for earlier in range(len(offsets)):
                for place in range(sizes[unit]):
                    longer[earlier * sizes[unit] + place] = (
                        np.int64(offsets[earlier]) * shape[unit] + supports[unit, place]
                    )
            offsets = longer

        # The first unit's product, straight from `values`.
        stride = len(values) // shape[0]
        block = np.zeros((row_counts[0], len(offsets)))
        slab = np.empty(len(offsets))
        for place in range(sizes[0]):
            source = values[supports[0, place] * stride :]
            for entry in range(len(offsets)):
                slab[entry] = source[offsets[entry]]
            for choice in range(row_counts[0]):
                add_multiple(block[choice], weights[0, choice, place], slab)

        # The other units' products. The block has a row for each choice of the units so far.
        for unit in range(1, units):
            width = block.shape[1] // sizes[unit]
            product = np.zeros((len(block) * row_counts[unit], width))
            for earlier in range(len(block)):
                for choice in range(row_counts[unit]):
                    total = product[earlier * row_counts[unit] + choice]
                    for place in range(sizes[unit]):
                        part = block[earlier, place * width : (place + 1) * width]
                        add_multiple(total, weights[unit, choice, place], part)
            block = product
        means[case] = block[:, 0]
