"""Finding a matrix in a CSV or xlsx file, among its titles, labels and totals."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.models.validation import MAX_LEVELS

from .number_text import parse_number
from .tables import Row, folded, read_sheets

MAX_MEGABYTES = 20
"""The size limit of a model file, and of each matrix file that it names."""
ROUNDING_TOLERANCE = 0.0201
"""How far from 1 a row's sum may be, and still be taken for rounding. Sums of 0.98 and 1.02 just pass."""
ZERO_MARKS = ("-", "--", ".", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}", "\N{MIDDLE DOT}")
"""What printed tables show in place of a zero."""

_MAX_ROWS_OR_CELLS = MAX_LEVELS + 100  # Reading stops here. The margin is for titles, labels and totals.
_TOTAL_LABELS = (
    "sum",
    "sums",
    "total",
    "totals",
    "row sum",
    "row total",
    "grand total",
    "all",
    "\N{GREEK SMALL LETTER SIGMA}",
)


class Matrix(NamedTuple):
    """The numbers of a matrix, with the names that its file gives to the rows and columns."""

    values: Floats
    labels: tuple[str, ...] | None = None
    """The names of the rows, where the file gives any."""
    columns: tuple[str, ...] | None = None
    """The names of the columns, where the file gives any."""

    def in_order(self, names: object) -> "Matrix":
        """Return the matrix with its rows and columns sorted into the order of the level ``names``.

        It is returned unchanged unless it is square and its labels are those names. One label may be missing from
        the names: that is the failed level, which goes last.
        """
        if not self.labels or not isinstance(names, list | tuple):
            return self
        size = len(self.labels)
        if self.values.shape != (size, size):
            return self

        folded_labels = [folded(label) for label in self.labels]
        if self.columns and [folded(column) for column in self.columns] != folded_labels:
            return self  # Its columns are something else, such as readings.

        rank_of_name = {folded(str(name)): rank for rank, name in enumerate(names)}
        last_rank = len(rank_of_name)
        ranks = [rank_of_name.get(label, last_rank) for label in folded_labels]
        if len(rank_of_name) < 2 or len(set(ranks)) < size:
            return self

        order = np.argsort(ranks)
        sorted_labels = tuple(self.labels[row] for row in order)
        return Matrix(self.values[np.ix_(order, order)], sorted_labels)


def check_same_order(what: str, labels: tuple[str, ...], other: str, names: tuple[str, ...]) -> None:
    """Refuse ``labels`` that are all among ``names``, but are not the first of them in the same order.

    ``what`` and ``other`` are the message's words for the things that have the labels and the names.
    """
    folded_labels = [folded(label) for label in labels]
    folded_names = [folded(name) for name in names]
    all_among_names = set(folded_labels) <= set(folded_names)
    if all_among_names and folded_labels != folded_names[: len(labels)]:
        raise InputError(f"{what} are labelled {', '.join(labels)}, but {other} are {', '.join(names)}.")


def read_matrix_file(path: Path) -> Matrix:
    """Return the matrix in a CSV file or on a workbook's first sheet, with its numbers as they stand.

    Titles and totals are left out, and an empty cell is 0. The rows are not checked to be distributions.
    """
    rows = _read_rows(path)

    # Of the headings above the numbers, only the last can name the columns.
    header: list[str] = []
    while rows:
        _, top_cells = rows[0]
        if not _is_heading(top_cells):
            break
        header = [cell for cell in top_cells if cell]
        del rows[0]
    if not rows:
        raise InputError(f"{path} holds no rows of numbers.")

    rows = _without_empty_margins(path, rows)
    row_labels = None
    if _has_row_labels(rows):
        row_labels = tuple(cells[0] for _, cells in rows)
        rows = [(line, cells[1:]) for line, cells in rows]

    values = _parse_cells(path, rows)
    width = values.shape[1]
    column_labels = tuple(header[-width:]) if len(header) >= width else None

    matrix = _without_totals(Matrix(values, row_labels, column_labels))
    _check_columns_follow_rows(path, matrix)
    is_square = matrix.values.shape[0] == matrix.values.shape[1]
    if not matrix.labels and is_square:
        return matrix._replace(labels=matrix.columns)
    return matrix


def _read_rows(path: Path) -> list[Row]:
    """Return the rows of the file's first sheet, without comments and with "0" for each of the `ZERO_MARKS`."""
    sheets = list(read_sheets(path, MAX_MEGABYTES).values())
    if not sheets:
        return []

    rows: list[Row] = []
    for line, cells in sheets[0]:
        if len(rows) > _MAX_ROWS_OR_CELLS or len(cells) > _MAX_ROWS_OR_CELLS:
            raise _too_many_levels(path)
        is_comment = cells[0].startswith("# ")
        if not is_comment:
            rows.append((line, ["0" if cell in ZERO_MARKS else cell for cell in cells]))
    return rows


def _too_many_levels(path: Path) -> InputError:
    return InputError(f"{path} has more than the limit of {MAX_LEVELS:,} levels.")


def _is_heading(cells: list[str]) -> bool:
    """Return whether a row is a title or the names of the columns, and so no row of the matrix.

    The names may be numbers that count up or down, as in 1, 2, 3 or 9, 8, 7.
    """
    # The first cell tells little, since it may be a row's label.
    later_cells = [cell for cell in cells[1:] if cell]
    if not later_cells:
        return parse_number(cells[0]) is None

    parsed = [parse_number(cell) for cell in later_cells]
    numbers = [number for number in parsed if number is not None]
    if not numbers:
        return True

    whole_numbers = [number for number in numbers if number % 1 == 0]
    other_cells = len(later_cells) - len(whole_numbers)  # One is allowed, for a name such as "failed".
    if len(whole_numbers) < 2 or other_cells > 1:
        return False

    steps = set(np.diff(whole_numbers))
    counts_by_one = steps in ({1.0}, {-1.0})
    return counts_by_one and max(whole_numbers) > 1 and not _is_distribution(later_cells)


def _is_distribution(cells: list[str]) -> bool:
    """Return whether the cells that are not empty are all numbers, and sum to about 1 or about 100."""
    parsed = [parse_number(cell) for cell in cells if cell]
    if None in parsed:
        return False

    total = sum(number for number in parsed if number is not None)
    return abs(total - 1) <= ROUNDING_TOLERANCE or abs(total / 100 - 1) <= ROUNDING_TOLERANCE


def _without_empty_margins(path: Path, rows: list[Row]) -> list[Row]:
    """Return the rows at one width, without the columns on the left and on the right that are empty throughout.

    A row that is too short is refused in a CSV file, and filled with empty cells in a workbook.
    """
    used_columns: set[int] = set()
    for _, cells in rows:
        used_columns.update(column for column, cell in enumerate(cells) if cell)
    start = min(used_columns)
    stop = max(used_columns) + 1

    is_workbook = path.suffix.casefold() == ".xlsx"
    trimmed_rows = []
    for line, cells in rows:
        if len(cells) < stop and not is_workbook:
            raise InputError(f"{path}, line {line}: there are {len(cells)} cells, but other lines have {stop}.")
        padded_cells = cells + [""] * stop
        trimmed_rows.append((line, padded_cells[start:stop]))
    return trimmed_rows


def _has_row_labels(rows: list[Row]) -> bool:
    """Return whether the first column names the rows, with words or with level numbers."""
    _, top_cells = rows[0]
    first_column = [cells[0] for _, cells in rows]
    if len(top_cells) < 2 or not all(first_column):
        return False
    if all(parse_number(cell) is None for cell in first_column):
        return True

    # Distinct whole numbers are labels, unless every row needs its own to sum to 1. The last label may be a word.
    are_distinct = len(set(first_column)) == len(first_column)
    are_whole_numbers = all(cell.isdecimal() for cell in first_column[:-1])
    return are_distinct and are_whole_numbers and not all(_is_distribution(cells) for _, cells in rows)


def _parse_cells(path: Path, rows: list[Row]) -> Floats:
    """Return the numbers in rows of equal width. An empty cell is 0."""
    _, top_cells = rows[0]
    values = np.zeros((len(rows), len(top_cells)))
    if max(values.shape) > MAX_LEVELS + 1:
        raise _too_many_levels(path)

    for row, (line, cells) in enumerate(rows):
        for column, cell in enumerate(cells):
            number = parse_number(cell) if cell else 0.0
            if number is None:
                raise InputError(f"{path}, line {line}, column {column + 1} of the matrix: {cell!r} is no number.")
            values[row, column] = number
    return values


def _without_totals(matrix: Matrix) -> Matrix:
    """Return the matrix without a last row or a last column of totals.

    Totals are known by their label. Where the columns have no labels, the last is judged by its numbers.
    """
    values, row_labels, column_labels = matrix
    if row_labels and _ends_with_total(row_labels):
        values = values[:-1]
        row_labels = row_labels[:-1]

    if column_labels:
        if _ends_with_total(column_labels):
            values = values[:, :-1].copy()
            column_labels = column_labels[:-1]
    elif _last_column_sums_the_others(values):
        values = values[:, :-1].copy()
    return Matrix(values, row_labels, column_labels)


def _ends_with_total(labels: tuple[str, ...]) -> bool:
    return len(labels) > 1 and folded(labels[-1]) in _TOTAL_LABELS


def _last_column_sums_the_others(values: Floats) -> bool:
    """Return whether a matrix has more columns than rows, and each row ends with the sum of its other entries."""
    height, width = values.shape
    if width <= max(height, 2):
        return False

    last_column = values[:, -1]
    if np.allclose(last_column, 0.5):  # Any distribution that ends with a half has another half before it.
        return False
    sums = values[:, :-1].sum(axis=1)
    return bool(sums.any()) and np.allclose(sums, last_column, rtol=ROUNDING_TOLERANCE)


def _check_columns_follow_rows(path: Path, matrix: Matrix) -> None:
    """Refuse a matrix whose columns have the names of its rows in another order."""
    if not matrix.labels or not matrix.columns:
        return

    columns = matrix.columns
    if len(columns) == len(matrix.labels) + 1:
        # A failed level that has no row may stand anywhere among the columns.
        row_names = {folded(label) for label in matrix.labels}
        columns = tuple(column for column in columns if folded(column) in row_names)
    check_same_order(f"{path}: the rows", matrix.labels, "the columns", columns)
