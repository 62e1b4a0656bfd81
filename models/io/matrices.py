"""The numbers and matrices of a model file, as people write them: with fractions, percentages and rounded rows.

A matrix is given as a list of rows, or as the name of a file. Every function takes a ``place``, which is the text
that tells the user where the value stands, such as "repair_effect, row 2".
"""

import warnings
from pathlib import Path

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, InputNotice
from limited_repair.models.validation import DUST, check_rows

from .matrix_file import ROUNDING_TOLERANCE, ZERO_MARKS, Matrix, read_matrix_file
from .number_text import parse_number

_MAX_MAGNITUDE = 1e300  # Refuses infinity and NaN, and whole numbers that are too large for a float.
_MAX_LISTED_ROWS = 5  # A notice names this many rounded rows and counts the rest, so that it stays short.


def read_number(place: str, entry: object) -> float:
    """Return a finite number, which may be given as a text such as "7/8" or "87.5%"."""
    number = entry
    # A text with a comma is refused, since "1,200" could mean two things. Only after a leading 0 is it clear.
    if isinstance(entry, str) and "," not in entry.removeprefix("0,"):
        number = parse_number(entry)

    if isinstance(number, int | float) and not isinstance(number, bool) and abs(number) < _MAX_MAGNITUDE:
        return float(number)
    raise InputError(f'{place}: {entry!r} is not a finite number, such as 0.875, "7/8" or "87.5%".')


def read_numbers(place: str, entries: object) -> list[float]:
    """Return a list of finite numbers, each read by `read_number`."""
    if not isinstance(entries, list):
        raise InputError(f"{place} must be a list of numbers, not {entries!r}.")
    return [read_number(f"{place}, column {column}", entry) for column, entry in enumerate(entries, 1)]


def read_matrix(place: str, source: object, folder: Path) -> Matrix:
    """Return a matrix whose rows are distributions, from a list of rows or the name of a file in ``folder``."""
    matrix = read_entries(place, source, folder)
    rescale(place_with_file(place, source), matrix.values)
    return matrix


def place_with_file(place: str, source: object) -> str:
    """Return ``place``, followed by the file's name if the matrix comes from a file."""
    return f"{place} ({source})" if isinstance(source, str) else place


def read_entries(place: str, source: object, folder: Path) -> Matrix:
    """Return a matrix with its numbers as they stand, from a list of rows or the name of a file in ``folder``."""
    if not isinstance(source, str):
        return Matrix(_read_list_of_rows(place, source))

    if "\0" in source or not (folder / source).is_file():
        raise InputError(f"{place_with_file(place, source)}: there is no such file in {folder}.")
    return read_matrix_file(folder / source)


def _read_list_of_rows(place: str, rows: object) -> Floats:
    """Return the numbers of a matrix that is written out in the model file. Its rows must have one length."""
    if not isinstance(rows, list) or not rows or not all(isinstance(row, list) and row for row in rows):
        raise InputError(f"{place} must be a list of rows, such as [[0.9, 0.1], [0, 1]], or a CSV file's name.")

    width = len(rows[0])
    for row_number, row in enumerate(rows, 1):
        if len(row) != width:
            raise InputError(f"{place}, row {row_number}: has {len(row)} entries, but row 1 has {width}.")

    values = []
    for row_number, row in enumerate(rows, 1):
        entries = [0 if entry in ZERO_MARKS else entry for entry in row]
        values.append(read_numbers(f"{place}, row {row_number}", entries))
    return np.array(values)


def rescale(place: str, values: Floats) -> None:
    """Turn percentages and rounded rows into distributions, in place and with a notice. Refuse any other row."""
    # The columns count too, so that a transposed matrix of percentages is refused as being transposed.
    columns_sum_to_100 = np.allclose(values.sum(axis=0), 100, rtol=ROUNDING_TOLERANCE)
    if columns_sum_to_100 or np.allclose(values.sum(axis=1), 100, rtol=ROUNDING_TOLERANCE):
        values /= 100
        notice = f"{place}: the entries sum to 100, so they are read as percentages."
        warnings.warn(notice, InputNotice, stacklevel=2)

    row_sums = values.sum(axis=1)
    row_errors = np.abs(row_sums - 1)
    columns_sum_to_1 = np.allclose(values.sum(axis=0), 1, rtol=0, atol=ROUNDING_TOLERANCE)
    if columns_sum_to_1 and (row_errors > ROUNDING_TOLERANCE).any():
        check_rows(place, values)  # Refuse it before any row is rescaled, while it can be seen to be transposed.

    rounded_rows = np.flatnonzero((row_errors > DUST) & (row_errors <= ROUNDING_TOLERANCE))
    values[rounded_rows] /= row_sums[rounded_rows, None]
    check_rows(place, values)

    if rounded_rows.size:
        listed = ", ".join(f"row {row + 1} sums to {row_sums[row]:.6g}" for row in rounded_rows[:_MAX_LISTED_ROWS])
        unlisted = rounded_rows.size - _MAX_LISTED_ROWS
        more = f" and {unlisted} more rows are off" if unlisted > 0 else ""
        warnings.warn(f"{place}: {listed}{more}; rescaled to 1.", InputNotice, stacklevel=2)
