"""What a step of a batch gives. Figures of one type share an array, so that a step has few arrays to allocate."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations

# The rows of `StepResults.amounts`.
REWARD = 0
COST = 1
EXPECTED_COST = 2
AMOUNT_ROWS = 3

# The rows of `StepResults.counts`. Only the Bayes filter has the two for readings.
ELAPSED = 0
HIDDEN_LEVEL = 1
READING = 2
MONITOR_READING = 3
COUNT_ROWS_WITHOUT_READINGS = 2
COUNT_ROWS_WITH_READINGS = 4

# The rows of `StepResults.events`.
TERMINATED = 0
TRUNCATED = 1
FAILED = 2
EVENT_ROWS = 3


class StepResults(NamedTuple):
    """The outcome of one step of n units."""

    observations: Observations
    """(n, the observation's size)."""
    masks: NDArray[np.int8]
    """(n, actions): 0 for idle actions."""
    amounts: Floats
    """(rows, n)."""
    counts: Ints
    """(rows, n)."""
    events: Bools
    """(rows, n)."""

    def columns(self, readings: tuple[str, ...] = ()) -> dict[str, NDArray[Any]]:
        """The entries of ``info``, as views. ``readings`` says which of the model's `reading_keys` to include."""
        columns: dict[str, NDArray[Any]] = {
            "cost": self.amounts[COST],
            "expected_cost": self.amounts[EXPECTED_COST],
            "elapsed": self.counts[ELAPSED],
            "failed": self.events[FAILED],
            "hidden_level": self.counts[HIDDEN_LEVEL],
            "action_mask": self.masks,
        }
        if "reading" in readings:
            columns["reading"] = self.counts[READING]
        if "monitor_reading" in readings:
            columns["monitor_reading"] = self.counts[MONITOR_READING]
        return columns

    @property
    def rewards(self) -> Floats:
        return self.amounts[REWARD]  # type: ignore[no-any-return]

    @property
    def costs(self) -> Floats:
        return self.amounts[COST]  # type: ignore[no-any-return]

    @property
    def expected_costs(self) -> Floats:
        return self.amounts[EXPECTED_COST]  # type: ignore[no-any-return]

    @property
    def elapsed(self) -> Ints:
        return self.counts[ELAPSED]  # type: ignore[no-any-return]

    @property
    def terminated(self) -> Bools:
        return self.events[TERMINATED]  # type: ignore[no-any-return]

    @property
    def truncated(self) -> Bools:
        return self.events[TRUNCATED]  # type: ignore[no-any-return]

    @property
    def failed(self) -> Bools:
        return self.events[FAILED]  # type: ignore[no-any-return]
