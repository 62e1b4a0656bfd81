"""Checks of the parts that all models share.

A `check_` function raises an `InputError` for a bad argument. A `checked_` function also returns the argument in the
standard form that a model keeps. ``name`` is what a message calls the argument. Messages count rows and columns from 1.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.errors import InputError, finite_number

from .reachability import reachable

MAX_LEVELS = 2_000
MAX_REPAIRS = 2_000
MAX_ENTRIES = 100_000_000  # Of all the transition matrices, which then take 800 MB.

# What the solver takes of a noisy model.
MAX_NOISY_LEVELS = 100
MAX_NOISY_READINGS = 50
MAX_NOISY_STATES = 1_000  # A state is a pair of level and repair count.

DUST = 1e-6
"""How far the sum of a row of chances may be from 1. This is wide enough for matrices that were held in float32."""

NEGATIVE_DUST = -1e-12
"""A chance between this and 0 is taken for a 0 with rounding error."""

_TRANSPOSED_TOLERANCE = 0.011  # Columns this near to a sum of 1 earn a hint, even if rounding has lost 0.01.


def check_size(levels: int, max_repairs: int) -> None:
    """Refuse a model with too many working levels, repairs, or entries in its transition matrices."""
    entries = (max_repairs + 1) * (levels + 1) ** 2
    if levels > MAX_LEVELS or max_repairs > MAX_REPAIRS or entries > MAX_ENTRIES:
        raise InputError(
            f"The model is too large: {levels:,} working levels and {max_repairs:,} repairs make "
            f"{entries:,} transition entries. The limits are {MAX_LEVELS:,} levels, "
            f"{MAX_REPAIRS:,} repairs and {MAX_ENTRIES:,} entries."
        )


def working_levels(matrix_size: int, can_fail: bool) -> int:
    """Return m for a transition matrix of this size, whose last level is the failed one if the unit ``can_fail``."""
    return matrix_size - 1 if can_fail else matrix_size


def as_numbers(name: str, values: ArrayLike) -> Floats:
    """Return the values as a new float64 array. Refuse complex numbers, and whatever is no array of numbers."""
    with suppress(TypeError, ValueError):
        if not np.iscomplexobj(values):
            return np.array(values, dtype=np.float64, order="C")
    raise InputError(f"{name} must hold real numbers only, in rows of equal length.")


def check_rows(name: str, matrix: Floats) -> None:
    """Check that every row is a probability distribution. A row that is off by mere `DUST` is rescaled in place."""
    _refuse_entries(name, matrix, ~np.isfinite(matrix), "is not a finite number")
    _refuse_entries(name, matrix, matrix < NEGATIVE_DUST, "is negative")
    matrix[matrix <= 0] = 0.0

    sums = matrix.sum(axis=1)
    errors = np.abs(sums - 1)
    wrong_rows = np.flatnonzero(errors > DUST)
    if wrong_rows.size:
        row = wrong_rows[0]
        message = f"{name}, row {row + 1}: sums to {sums[row]:.8g}, not 1."
        if np.allclose(matrix.sum(axis=0), 1, atol=_TRANSPOSED_TOLERANCE):
            message += " Its columns sum to 1, so it looks transposed: each row is the level you start from."
        raise InputError(message)

    # Rows that are right to the last bits stay untouched, so that checking twice changes nothing.
    rounding_of_sums = 2 * np.finfo(float).eps * np.count_nonzero(matrix, axis=1)
    dusty = errors > rounding_of_sums
    matrix[dusty] /= sums[dusty, None]


def _refuse_entries(name: str, matrix: Floats, faulty: Bools, cause: str) -> None:
    """Refuse the matrix by its first ``faulty`` entry, if it has one."""
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        raise InputError(f"{name}, row {row + 1}, column {column + 1}: {matrix[row, column]:g} {cause}.")


def check_deterioration(name: str, matrix: Floats) -> None:
    """Check one period's matrix, whose last level is failure and must be reachable from every other level."""
    check_rows(name, matrix)

    failed = len(matrix) - 1
    stays_failed = matrix[failed, failed] >= 1 - DUST
    is_renewed = matrix[failed, 0] >= 1 - DUST
    if not stays_failed and not is_renewed:
        raise InputError(
            f"{name}, row {len(matrix)}: the last level is failure, so its row must be 0, ..., 0, 1. "
            "Is the failed level missing, or are the levels in reverse order?"
        )

    backward_moves = matrix.T > 0
    leads_to_failure = reachable(backward_moves, start=failed)
    if not leads_to_failure.all():
        level = np.flatnonzero(~leads_to_failure)[-1] + 1
        raise InputError(f"{name}, row {level}: failure can never be reached from level {level}.")


def checked_transitions(transitions: ArrayLike, can_fail: bool = True) -> Floats:
    """Return one matrix of wear for each repair count. Its last level is failure, if the unit ``can_fail``."""
    _check_size_before_copying(transitions, can_fail)
    stack = as_numbers("transitions", transitions)

    is_stack_of_squares = stack.ndim == 3 and stack.shape[1] == stack.shape[2]
    if not is_stack_of_squares or len(stack) == 0 or working_levels(stack.shape[1], can_fail) < 1:
        sides = "m+1, m+1" if can_fail else "m, m"
        and_failed = " and the failed level" if can_fail else ""
        raise InputError(
            f"transitions has shape {stack.shape}, but needs (K+1, {sides}): one square matrix for each "
            f"repair count from 0 to K, over at least one working level{and_failed}."
        )

    for repairs, matrix in enumerate(stack):
        name = f"transitions[{repairs}] (after {repairs} repairs)"
        if can_fail:
            check_deterioration(name, matrix)
        else:
            check_rows(name, matrix)
    return stack


def _check_size_before_copying(transitions: ArrayLike, can_fail: bool) -> None:
    """Apply `check_size` to whatever looks like a stack of matrices, since a copy of a huge one could fill memory."""
    if isinstance(transitions, np.ndarray) and transitions.ndim == 3:
        matrix_size = max(transitions.shape[1:])
    elif isinstance(transitions, list | tuple) and transitions and hasattr(transitions[0], "__len__"):
        matrix_size = len(transitions[0])
    else:
        return
    check_size(working_levels(matrix_size, can_fail), max_repairs=len(transitions) - 1)


def checked_effect(name: str, effect: ArrayLike, levels: int, can_fail: bool = True) -> Floats:
    """(m, m): the level that a repair leaves. It may be given with a row and a column for the failed level."""
    matrix = as_numbers(name, effect)
    sizes = _allowed_row_counts(levels, can_fail)
    if matrix.shape not in [(size, size) for size in sizes]:
        needed = " or ".join(f"({size}, {size})" for size in sizes)
        raise InputError(f"{name} has shape {matrix.shape}, but {levels} working levels need {needed}.")
    check_rows(name, matrix)

    chance_of_failing = matrix[:levels, levels:].sum(axis=1)
    fatal_rows = np.flatnonzero(chance_of_failing > 0)
    if fatal_rows.size:
        raise InputError(f"{name}, row {fatal_rows[0] + 1}: a repair cannot end in the failed level.")
    return matrix[:levels, :levels].copy()


def checked_sensor(name: str, sensor: ArrayLike, levels: int, can_fail: bool = True) -> Floats:
    """(m, readings): the chance of each reading. A row for the failed level is dropped, as failure is obvious.

    So is the last column of an (m+1, m+1) matrix, if only a failed unit gives that reading.
    """
    matrix = as_numbers(name, sensor)
    row_counts = _allowed_row_counts(levels, can_fail)
    if matrix.ndim != 2 or len(matrix) not in row_counts or not 1 <= matrix.shape[1] <= MAX_LEVELS:
        raise InputError(
            f"{name} has shape {matrix.shape}, but needs one row for each of the {levels} "
            f"working levels and one column for each reading (at most {MAX_LEVELS:,})."
        )
    check_rows(name, matrix)

    working_rows = matrix[:levels]
    if matrix.shape == (levels + 1, levels + 1) and not working_rows[:, -1].any():
        return working_rows[:, :-1].copy()
    return working_rows.copy()


def _allowed_row_counts(levels: int, can_fail: bool) -> list[int]:
    """A user's matrix has a row for each working level, and may have one for the failed level."""
    return [levels, levels + 1] if can_fail else [levels]


def checked_discount(discount: object) -> float | None:
    """Return the discount as a float strictly between 0 and 1, or None if there is none."""
    if discount is None:
        return None
    factor = finite_number("discount", discount, above=True)
    if factor >= 1:
        raise InputError(
            f"discount must be above 0 and below 1, not {discount!r}. It is the factor for one period, such as 0.95. "
            "Leave it out for the average cost."
        )
    return factor


def flag(name: str, value: object) -> bool:
    """Return the value as a bool, and refuse anything that is not one already, such as 1 or "yes"."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def label(name: str, value: object) -> str:
    """Return the value if it is text that is not blank, and refuse it otherwise."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be text that is not empty, not {value!r}.")
    return value


def checked_labels(
    name: object, level_names: Sequence[str] | None, period_unit: object, provenance: object, levels: int
) -> dict[str, Any]:
    """Return the parts of a model that only describe it, by the names of its attributes."""
    return {
        "name": label("name", name),
        "level_names": _checked_level_names(level_names, levels),
        "period_unit": label("period_unit", period_unit),
        "provenance": _checked_provenance(provenance),
    }


def _checked_level_names(names: Sequence[str] | None, levels: int) -> tuple[str, ...] | None:
    """Return a distinct name for each working level, and maybe one for the failed level."""
    if names is None:
        return None
    if not isinstance(names, list | tuple) or len(names) not in (levels, levels + 1):
        raise InputError(
            f"level_names must be a list of {levels} names, or {levels + 1} with the failed level: {names!r}."
        )
    labels = tuple(label("Each of level_names", name) for name in names)
    if len(set(labels)) < len(labels):
        raise InputError(f"level_names must differ from one another: {names!r}.")
    return labels


def _checked_provenance(provenance: object) -> dict[str, Any] | None:
    """Return a deep copy that is made by way of JSON, which proves that it holds plain values only."""
    if provenance is None:
        return None
    if isinstance(provenance, Mapping):
        with suppress(TypeError, ValueError):
            text = json.dumps(dict(provenance))
            return dict(json.loads(text))
    raise InputError("provenance must be a table of text, numbers, and lists or tables of those.")
