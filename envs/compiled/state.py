"""What a batch keeps of its units between steps, in the arrays that the kernels work on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Ints

Records = NDArray[Any]
"""An array with named fields, or one whose type of entry varies."""

unsigned = np.uint64
"""Kernels index by this type, which spares them the check for a negative index."""

OPERATIONS_PER_UNIT = 5_000
"""The work that one unit is expected to give a kernel, over all its steps. By it a large batch is compiled at once."""

STANDINGS = 3
"""The number of values of `models.table.standing`.

A unit's *standing row* is ``STANDINGS * repairs + standing``. It is the unit's row in `ActionTable.idle` once the first
two axes are joined, so this one number says which of its actions are idle.
"""

# A unit has six *slots*, which its draws read from and write to.
LEVEL_SLOT = 0  # The hidden level. Within a step, the level that the action leaves.
WORN_SLOT = 1  # The level after the period's wear, where m stands for failure.
READING_SLOT = 2  # The reading of an action's noisy sensor.
SIGNAL_SLOT = 3  # The reading of a noisy monitor.
ZERO_SLOT = 4  # Always 0, which is the only reading of a sensor that shows nothing.
SPARE_SLOT = 5  # Where a draw that is only padding writes its outcome.
SLOTS = 6

KEPT_READING_SLOT = SPARE_SLOT
"""After a step, the action's reading, even where that is a level which the wear has since moved."""

UNIT = np.dtype(
    [
        ("stream", "u8"),  # The position of the unit's stream of draws.
        ("move", "u4"),  # Its latest move, as a place in `all_moves`.
        ("node", "u4"),  # Its row of the `PathTable`. Under the Bayes filter, only a restart sets this.
        ("standing_row", "u4"),  # Its standing row. See `STANDINGS`.
        ("slots", "u2", SLOTS),
        ("spent", "?"),  # Whether this period's inspection is used up.
        ("explores", "?"),  # Whether a restart puts it at a random known state.
    ],
    align=True,
)

RULES = np.dtype(
    [
        ("cost_rate", "f8"),
        ("failure_cost", "f8"),
        ("horizon", "i8"),
        ("max_steps", "i8"),
        ("downtime", "i8"),
        ("cycle", "?"),
        ("expected_costs", "?"),
        ("restart_ended", "?"),
    ],
    align=True,
)
"""The settings that a step needs of the `Formulation`, the `ActionTable` and the `Batch`, under their names there."""


class Episodes(NamedTuple):
    """How far each unit is in its episode."""

    periods: Ints
    steps: Ints
    ended: Bools


class BatchState(NamedTuple):
    """All that a step changes, apart from the Bayes filter's beliefs."""

    units: Records
    """A `UNIT` record for each unit."""
    episodes: Episodes
    scratch: Ints
    """An entry for each unit, for kernels to work in. It means nothing between steps."""
