"""Two ways to follow the wait from each known level, where each has a length of its own.

With W for one period's moves and c for its amounts, a wait of l periods that ends in the amounts x adds up to

    c + W c + ... + W^(l-1) c + W^l x.

`wait_forwards` finds W^l by repeated squaring, which suits long waits and few levels. But the powers of W fill up, so
with many levels it is slow. `wait_backwards` repeats x ← c + W x, which stays within the narrow bands of W. It needs to
know x beforehand. Both skip the levels whose wait is NEVER.
"""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, kernel
from limited_repair.models.actions import WAIT

from .banded import TINY, add_product, find_bands, row_times
from .process import Process
from .state_reduction import COLUMNS, NEW

_WAIT_COLUMNS = NEW + 1  # Waiting adds only to COST, TIME and NEW.


@in_place_kernel
def is_quicker_backwards(process: Process, repairs: int, longest: int) -> bool:
    """Whether `wait_backwards` takes fewer operations than `wait_forwards`, for waits of up to ``longest`` periods."""
    bands = process.bands[repairs]
    levels = len(bands)
    entries = 0.0
    for level in range(levels):
        entries += float(bands[level, 1] - bands[level, 0])
    backwards = longest * entries * COLUMNS

    forwards = float(levels * levels)
    band_width = entries / levels
    span = 2
    while span <= longest:
        forwards += levels * (levels + band_width**2)
        band_width = min(2 * band_width - 1, levels)
        span *= 2
    return backwards < forwards


@kernel
def wait_backwards(process: Process, repairs: int, waits: Ints, endings: Floats, totals: Floats) -> None:
    """Write into each level's row of ``totals`` the amounts of its wait, and of the (m, COLUMNS) ``endings`` after it.

    ``endings`` is overwritten.
    """
    levels = len(waits)
    later = endings  # What follows from each level, if `wait` periods are left.
    earlier = np.empty((levels, COLUMNS))
    for wait in range(waits.max() + 1):
        if wait > 0:
            _add_a_period(process, repairs, later, earlier)
            later, earlier = earlier, later
        for level in range(levels):
            if waits[level] == wait:
                for column in range(COLUMNS):
                    totals[level, column] = later[level, column]


@in_place_kernel
def _add_a_period(process: Process, repairs: int, later: Floats, earlier: Floats) -> None:
    """``earlier = c + W later``."""
    wear = process.wear[repairs]
    bands = process.bands[repairs]
    amounts = process.amounts[repairs, WAIT]
    for level in range(len(bands)):
        for column in range(COLUMNS):
            total = 0.0
            for next_level in range(bands[level, 0], bands[level, 1]):
                total += wear[level, next_level] * later[next_level, column]
            total = process.discount * total if abs(total) > TINY else 0.0
            if column < _WAIT_COLUMNS:
                total += amounts[level, column]
            earlier[level, column] = total


@kernel
def wait_forwards(process: Process, repairs: int, waits: Ints, totals: Floats) -> Floats:
    """Add the amounts of each level's wait to its row of ``totals``, and return where the survivors stand.

    Row i of the (m, m) result has the chance of surviving the wait from level i, by the level that is then reached.
    This is `process.wait_out` from each known level, by the same repeated squaring, for use inside a kernel.
    """
    levels = len(waits)
    survivors = np.zeros((levels, levels))
    power = np.empty((levels, levels))  # The moves of `span` periods.
    span_amounts = np.empty((levels, _WAIT_COLUMNS))  # The amounts of `span` periods.
    longest = 0
    for level in range(levels):
        longest = max(longest, waits[level])
        survivors[level, level] = 1.0
        for column in range(_WAIT_COLUMNS):
            span_amounts[level, column] = process.amounts[repairs, WAIT, level, column]
        for next_level in range(levels):
            power[level, next_level] = process.discount * process.wear[repairs, level, next_level]

    bands = np.empty((levels, 2), dtype=np.uint64)
    next_power = np.empty((levels, levels))
    next_amounts = np.empty((levels, _WAIT_COLUMNS))
    span = 1
    while span <= longest:
        # Each level whose wait has this binary digit waits `span` periods more.
        find_bands(power, bands)
        moved = next_power[0]  # Free until the span is doubled.
        for level in range(levels):
            if waits[level] > 0 and waits[level] & span:
                add_product(survivors[level], span_amounts, totals[level])
                row_times(survivors[level], power, bands, 1.0, moved)
                for next_level in range(levels):
                    survivors[level, next_level] = moved[next_level]

        span *= 2
        if span > longest:
            break
        for level in range(levels):
            row_times(power[level], power, bands, 1.0, next_power[level])
            for column in range(_WAIT_COLUMNS):
                next_amounts[level, column] = span_amounts[level, column]
            add_product(power[level], span_amounts, next_amounts[level])
        power, next_power = next_power, power
        span_amounts, next_amounts = next_amounts, span_amounts
    return survivors
