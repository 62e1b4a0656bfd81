"""Working out each belief state only once. A fleet meets the same few again and again."""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefStates, states_at
from limited_repair.envs.fleet.states import GroupState

Appraisal = Callable[[BeliefStates], Floats]
"""Gives a row of numbers for each belief state of one group."""

_MOST_NUMBERED = 200_000


class Remembered:
    """An `Appraisal` that keeps its results."""

    def __init__(self, appraise: Appraisal) -> None:
        self._appraise, self._by_node, self._by_number = appraise, _Rows(), _Rows()
        self._numbers: dict[bytes, int] = {}

    def __call__(self, state: GroupState) -> Floats:
        if state.nodes is not None:
            return self._by_node.look_up(state.nodes, state, self._appraise)
        if len(self._numbers) > _MOST_NUMBERED:
            self._numbers, self._by_number = {}, _Rows()
        rows, numbers = np.column_stack([state.beliefs, state.repairs]), self._numbers
        keys = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel().tolist()
        places = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        return self._by_number.look_up(places, state, self._appraise)


class _Rows:
    """A table that is filled in as its rows are asked for."""

    def __init__(self) -> None:
        self._known, self._rows = np.zeros(0, dtype=bool), np.zeros((0, 0))

    def look_up(self, places: Ints, state: GroupState, appraise: Appraisal) -> Floats:
        if (needed := places.max() + 1) > len(self._known):
            self._known = np.pad(self._known, (0, 2 * needed - len(self._known)))
        if not (known := self._known[places]).all():
            new, first = np.unique(places[~known], return_index=True)
            rows = appraise(states_at(state.beliefs[~known][first], state.repairs[~known][first]))
            if len(self._rows) < len(self._known):
                self._rows = np.resize(self._rows, (len(self._known), rows.shape[1]))
            self._known[new], self._rows[new] = True, rows
        return self._rows.take(places, axis=0)
