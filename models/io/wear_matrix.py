"""A matrix of wear as people have it: of chances, counts or rates, in any order, and perhaps without its last row."""

import warnings
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, InputNotice, suggestion
from limited_repair.models.continuous_time import one_period

from .matrices import place_with_file, read_entries, rescale
from .matrix_file import Matrix
from .tables import folded

ENTRIES = ("chances", "counts", "rates")
"""What the numbers in a matrix of wear may be."""

_MIN_PERCENT_SUM = 50  # A row sums to about 1 or to about 100, and this tells the two apart.
_MAX_RATE = 1e6  # A level that is left faster than this, per period, is a sign of a period that is far too long.

# Published numbers are rounded. A wider tolerance allows coarser rounding, but mistakes more matrices for another kind.
_ZERO_SUM_TOLERANCE = 0.02  # How near 0 rows must sum to look like rates, as a share of the largest diagonal entry.
_PERCENT_SUM_TOLERANCE = 0.05  # How near 100 rows of whole numbers must sum to be percentages, as a share of 100.
_DIAGONAL_TOLERANCE = 0.05  # How near minus the sum of its row's rates a diagonal entry must be, as a share of it.


def read_wear_matrix(
    place: str, source: object, folder: Path, entries: object, level_names: object, can_fail: bool
) -> Matrix:
    """Return one period's transition matrix.

    Args:
        place: where the matrix stands in the model file, for messages.
        source: a list of rows, or the name of a file.
        folder: where that file is.
        entries: "chances"; "counts" of the moves that were seen in one period; or continuous-time "rates" per period.
        level_names: the model's level names, or None. A file with labels is sorted into their order.
        can_fail: whether the last level is failure. Its row may then be empty or missing.
    """
    if entries not in ENTRIES:
        raise InputError(f"entries cannot be {entries!r}. {suggestion(str(entries), ENTRIES)}")

    matrix = read_entries(place, source, folder)
    place = place_with_file(place, source)
    if can_fail:
        matrix = _with_failed_row(matrix, holds_rates=entries == "rates")
    matrix = matrix.in_order(level_names)

    _check_shape(place, matrix.values, can_fail)
    if level_names is None and matrix.labels:
        _check_level_order(place, matrix.values, matrix.labels)

    if entries == "chances":
        transitions = _from_chances(place, matrix.values, can_fail)
    elif entries == "counts":
        transitions = _from_counts(place, matrix.values, can_fail)
    else:
        transitions = _from_rates(place, matrix.values)
    rescale(place, transitions)
    return Matrix(transitions, matrix.labels)


def _with_failed_row(matrix: Matrix, holds_rates: bool) -> Matrix:
    """Return the matrix with a row of zeros for the failed level, if it has a column for that level but no row.

    The new row goes last, unless the labels show which column lacks its row.
    """
    values, row_labels, column_labels = matrix
    height, width = values.shape
    if width != height + 1:
        return matrix

    row_names = {folded(label) for label in row_labels or ()}
    columns_without_row = [index for index, label in enumerate(column_labels or ()) if folded(label) not in row_names]
    if len(columns_without_row) == 1:
        return Matrix(np.insert(values, columns_without_row[0], 0.0, axis=0), column_labels)

    last_row_is_failure = height > 1 and not values[-1, :-1].any()
    first_column_is_empty = not values[:, 0].any()
    if last_row_is_failure and first_column_is_empty and not holds_rates:
        return matrix  # It is the first row that is missing, so the matrix will be refused for its shape.

    labels = column_labels if row_labels is None else (*row_labels, "failed")
    return Matrix(np.insert(values, height, 0.0, axis=0), labels)


def _check_shape(place: str, values: Floats, can_fail: bool) -> None:
    """Refuse a matrix that is not square, or that has no working level."""
    height, width = values.shape
    fewest_levels = 2 if can_fail else 1
    if height == width and height >= fewest_levels:
        return

    need = "one of each for every level"
    if can_fail:
        need += ", with the failed level last"
    raise InputError(f"{place}: has {height} rows and {width} columns, but needs {need}.")


def _check_level_order(place: str, values: Floats, labels: Sequence[str]) -> None:
    """Refuse a matrix, or warn of it, if its levels do not seem to run from best to worst.

    Programs sort labels by the alphabet, which would make a new unit start at "fair". The sign of a wrong order is
    a move to an earlier level. The matrix is refused only if its labels are alphabetical and another order has no
    such move.
    """
    last_row_renews = values[-1, 0] >= values[-1].sum()  # A move from failure to a new unit is no such sign.
    wear_rows = values[:-1] if last_row_renews else values
    moves_to_earlier_level = np.tril(wear_rows, -1).any()
    if not moves_to_earlier_level:
        return

    # Single letters, or only two labels, may well be both alphabetical and right.
    names = [label.casefold() for label in labels]
    has_words = any(len(name) > 1 for name in names)
    is_alphabetical = has_words and len(names) > 2 and names == sorted(names)
    finding = f"{place}: the order of the levels ({', '.join(labels)}) looks wrong"
    advice = "List them from best to worst in level_names."

    wear_order = _order_of_wear(values)
    if wear_order is None:
        is_numbered = any(character.isdigit() for character in names[0])
        if is_alphabetical and not is_numbered:
            warnings.warn(f"{finding}, since it is alphabetical. {advice}", InputNotice, stacklevel=2)
        return

    ordered_labels = [labels[level] for level in wear_order]
    message = f"{finding}: wear runs through {', '.join(ordered_labels)}. {advice}"
    if is_alphabetical:
        raise InputError(message)
    warnings.warn(message, InputNotice, stacklevel=2)


def _order_of_wear(values: Floats) -> list[int] | None:
    """Return the levels in an order in which every move leads to a later one, or None if moves form a cycle."""
    predecessors = {}
    for level in range(len(values)):
        sources = np.flatnonzero(values[:, level]).tolist()
        predecessors[level] = set(sources) - {level}

    try:
        return list(TopologicalSorter(predecessors).static_order())
    except CycleError:
        return None


def _from_chances(place: str, chances: Floats, can_fail: bool) -> Floats:
    """Return a matrix of chances or percentages, in which an empty row of the failed level is filled in place."""
    working_rows = chances[:-1] if can_fail else chances
    _refuse_rates(place, working_rows)
    _refuse_counts(place, working_rows)

    if can_fail and not chances[-1].any():
        in_percent = chances[0].sum() > _MIN_PERCENT_SUM
        chances[-1, -1] = 100.0 if in_percent else 1.0
    return chances


def _refuse_rates(place: str, working_rows: Floats) -> None:
    """Refuse rows that are said to hold chances, but have a negative diagonal and sum to 0."""
    diagonal = working_rows.diagonal()
    if (diagonal > 0).any() or not diagonal.any():
        return

    tolerance = _ZERO_SUM_TOLERANCE * abs(diagonal).max()
    if np.allclose(working_rows.sum(axis=1), 0, atol=tolerance):
        raise InputError(
            f'{place}: its rows sum to 0, as rates do. If it holds rates, add entries = "rates" beside it.'
        )


def _refuse_counts(place: str, working_rows: Floats) -> None:
    """Refuse rows that are said to hold chances, but have whole numbers above 1 that are not percentages."""
    row_sums = working_rows.sum(axis=1)
    are_percentages = np.allclose(row_sums, 100, rtol=_PERCENT_SUM_TOLERANCE)
    are_whole_numbers = (working_rows % 1 == 0).all() and (working_rows >= 0).all()
    if are_whole_numbers and working_rows.max() > 1 and not are_percentages:
        raise InputError(
            f"{place}: its rows sum to {row_sums[0]:g} and so on, not 1. "
            'If it counts the moves that were seen, add entries = "counts" beside it.'
        )


def _from_counts(place: str, counts: Floats, can_fail: bool) -> Floats:
    """Return each row of counts divided by its sum. An empty row of the failed level is first filled in place."""
    if can_fail and not counts[-1].any():
        counts[-1, -1] = 1.0

    has_negative = (counts < 0).any(axis=1)
    is_empty = ~counts.any(axis=1)
    faulty_rows = np.flatnonzero(has_negative | is_empty)
    if faulty_rows.size:
        row_number = faulty_rows[0] + 1
        raise InputError(f"{place}, row {row_number}: counts cannot be negative, and each working level needs some.")

    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def _from_rates(place: str, rates: Floats) -> Floats:
    """Return one period's transition matrix for continuous-time rates per period.

    The diagonal may be left empty, since it follows from the rest.
    """
    diagonal = rates.diagonal()
    move_rates = rates - np.diag(diagonal)
    leaving_rates = move_rates.sum(axis=1)

    has_negative = (move_rates < 0).any(axis=1)
    diagonal_fits = (diagonal == 0) | np.isclose(-diagonal, leaving_rates, rtol=_DIAGONAL_TOLERANCE)
    faulty_rows = np.flatnonzero(has_negative | ~diagonal_fits)
    if faulty_rows.size:
        row_number = faulty_rows[0] + 1
        raise InputError(
            f"{place}, row {row_number}: rates cannot be negative, except on the diagonal, which is minus their sum."
        )

    highest_rate = leaving_rates.max()
    if highest_rate > _MAX_RATE:
        raise InputError(f"{place}: a rate of {highest_rate:g} per period is too high. Choose a shorter period.")

    generator = move_rates - np.diag(leaving_rates)
    return one_period(generator)
