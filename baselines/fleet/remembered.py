"""Working out each belief state only once. A fleet meets the same few again and again."""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.envs.fleet.states import GroupState

Appraisal = Callable[[BeliefStates], Floats]
"""Gives a row of numbers for each belief state of one group."""

_MOST_NUMBERED = 200_000  # Past this many distinct belief states all are forgotten, which bounds the memory.


class Remembered:
    """An `Appraisal` that keeps its results, under a number for each belief state.

    A `GroupState` may bring such numbers, as its ``nodes``. If it does not, its states are numbered here as they come.
    """

    def __init__(self, appraise: Appraisal) -> None:
        self._appraise = appraise
        self._by_node = _LazyTable(appraise)
        self._by_number = _LazyTable(appraise)
        self._numbers: dict[bytes, int] = {}

    def __call__(self, state: GroupState) -> Floats:
        """Return the appraisal's row for each unit in ``state``."""
        if state.nodes is not None:
            return self._by_node.look_up(state.nodes, state)

        if len(self._numbers) > _MOST_NUMBERED:
            self._numbers = {}
            self._by_number = _LazyTable(self._appraise)
        return self._by_number.look_up(self._numbers_of(state), state)

    def _numbers_of(self, state: GroupState) -> Ints:
        """Return the number of each unit's belief state. One that has not been met before gets the next free number."""
        rows = np.ascontiguousarray(np.column_stack([state.beliefs, state.repairs]))
        bytes_per_row = rows[0].nbytes
        keys = rows.view(f"V{bytes_per_row}").ravel().tolist()  # Each row as one `bytes`, which can be hashed.
        numbers = self._numbers
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


class _LazyTable:
    """An appraisal's rows by the number of the belief state. Each is filled in when it is first asked for."""

    def __init__(self, appraise: Appraisal) -> None:
        self._appraise = appraise
        self._is_filled = np.zeros(0, dtype=bool)
        self._rows = np.zeros((0, 0))

    def look_up(self, numbers: Ints, state: GroupState) -> Floats:
        """Return the row of each unit, given the units' belief states and the numbers of those."""
        length_needed = numbers.max() + 1
        if length_needed > len(self._is_filled):
            new_length = 2 * length_needed  # Room to spare, so that the table seldom has to grow.
            self._is_filled = np.pad(self._is_filled, (0, new_length - len(self._is_filled)))

        is_filled = self._is_filled[numbers]
        if not is_filled.all():
            missing = ~is_filled
            self._fill(numbers[missing], state.beliefs[missing], state.repairs[missing])
        return self._rows.take(numbers, axis=0)

    def _fill(self, numbers: Ints, beliefs: Floats, repairs: Ints) -> None:
        """Appraise each distinct one of these belief states once, and keep its row."""
        distinct_numbers, first_places = np.unique(numbers, return_index=True)
        rows = self._appraise(states_at(beliefs[first_places], repairs[first_places]))
        if len(self._rows) < len(self._is_filled):
            self._rows = np.resize(self._rows, (len(self._is_filled), rows.shape[1]))
        self._rows[distinct_numbers] = rows
        self._is_filled[distinct_numbers] = True
