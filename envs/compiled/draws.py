"""The draws of `envs/draws.py`, for kernels. A distribution is a row of `interval_edges`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import inline_kernel
from limited_repair.envs import draws
from limited_repair.envs.draws import DROPPED_BITS, UNIFORM_SPACING

# A guide table cuts [0, 1) into 2 ** _GUIDE_BITS equal buckets. More of them leave fewer draws to a search, but make
# the table larger.
_GUIDE_BITS = 8
_UNDECIDED = -1  # A guide table's entry for a bucket that overlaps the intervals of several outcomes.

scramble = inline_kernel(draws.scramble)


@inline_kernel
def uniform(stream: np.uint64) -> float:
    """The number in [0, 1) that a stream gives at this position. The stream is not advanced."""
    top_bits = np.int64(scramble(stream) >> DROPPED_BITS)
    return float(top_bits) * UNIFORM_SPACING


@inline_kernel
def pick(edges: Floats, row: Any, guess: Any, chance: float) -> int:
    """The outcome whose interval in ``edges[row]`` holds ``chance``. The search starts at the outcome ``guess``."""
    outcome = int(np.int64(guess))
    while chance >= edges[row, outcome + 1]:
        outcome += 1
    while chance < edges[row, outcome]:
        outcome -= 1
    return outcome


def guide_table(edges: Floats) -> NDArray[np.int16]:
    """(rows * buckets,): for each row of ``edges`` and each bucket, the outcome whose interval holds the whole bucket.

    Where there is none, the entry is `_UNDECIDED`. This is the indexed search of Chen and Asau (1974).
    """
    buckets = 1 << _GUIDE_BITS
    # Both are (rows, outcomes): the first bucket that lies wholly within the interval, and the one past the last.
    starts = np.ceil(edges[:, :-1] * buckets).astype(int)
    stops = np.floor(edges[:, 1:] * buckets).astype(int)

    guide = np.full((len(edges), buckets), _UNDECIDED, dtype=np.int16)
    for row, outcome in np.argwhere(starts < stops).tolist():
        guide[row, starts[row, outcome] : stops[row, outcome]] = outcome
    return guide.ravel()


@inline_kernel
def guided_pick(edges: Floats, guide: NDArray[np.int16], row: np.uint64, stream: np.uint64) -> int:
    """What `pick` gives for the stream's number at this position. The `guide_table` nearly always spares the search."""
    bucket = scramble(stream) >> np.uint64(64 - _GUIDE_BITS)  # The top bits of the number.
    row_start = row << np.uint64(_GUIDE_BITS)
    outcome = int(np.int64(guide[row_start | bucket]))
    if outcome == _UNDECIDED:
        outcome = pick(edges, row, 0, uniform(stream))
    return outcome
