"""Fast copies of short rows, such as observations and action masks.

Eight neighbouring entries take one machine instruction to copy. So rows are handled in *chunks* of eight.
"""

from typing import Any

import numpy as np

from limited_repair._utils.jit import inline_kernel

from .state import Records, unsigned

CHUNK = 8
"""The entries in a chunk. `read_chunk` spells out as many."""


def padded_rows(table: Records) -> Records:
    """The table with zeros added on the right, so that each row is a whole number of chunks."""
    padding = -table.shape[1] % CHUNK
    return np.pad(table, ((0, 0), (0, padding)))


@inline_kernel
def copy_rows(table: Records, units: Records, by_node: bool, copies: Records) -> None:
    """Set ``copies[i]`` to the row of ``table`` for unit i: that of its node if ``by_node``, or else its standing row.

    The table must come from `padded_rows`. Whole chunks are copied, so a row's padding spills over into the rows of
    the units after it, which are written later.
    """
    size = unsigned(len(units))
    width = unsigned(copies.shape[1])
    flat_copies = copies.reshape(-1)

    # The last few units could spill over the end of the array, so they are left for the second loop.
    copied_in_chunks = size - min(size, unsigned(CHUNK))
    for index in range(copied_in_chunks):
        row = units[index]["node"] if by_node else units[index]["standing_row"]
        start = unsigned(0)
        while True:
            chunk = read_chunk(table[row], start, unsigned(CHUNK - 1))
            for offset in range(CHUNK):
                flat_copies[index * width + start + unsigned(offset)] = chunk[offset]
            start += unsigned(CHUNK)
            if start >= width:
                break

    for index in range(copied_in_chunks, size):
        row = units[index]["node"] if by_node else units[index]["standing_row"]
        for entry in range(width):
            copies[index, entry] = table[row, entry]


@inline_kernel
def read_chunk(row: Records, start: Any, last_offset: Any) -> Any:
    """Eight entries of a row from ``start`` on, as a tuple, which the compiler keeps in registers.

    Nothing past ``row[start + last_offset]`` is read. That entry is repeated to fill the tuple.
    """
    return (
        row[start],
        row[start + min(unsigned(1), last_offset)],
        row[start + min(unsigned(2), last_offset)],
        row[start + min(unsigned(3), last_offset)],
        row[start + min(unsigned(4), last_offset)],
        row[start + min(unsigned(5), last_offset)],
        row[start + min(unsigned(6), last_offset)],
        row[start + min(unsigned(7), last_offset)],
    )
