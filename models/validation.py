"""Checks of the parts of a model. Messages count rows and columns from 1."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.errors import InputError, finite_number

MAX_LEVELS = 2_000
MAX_REPAIRS = 2_000
MAX_ENTRIES = 100_000_000
MAX_NOISY_LEVELS, MAX_NOISY_READINGS, MAX_NOISY_STATES = 100, 50, 1_000
"""What the solver takes of a noisy model. A state is a pair of level and repair count."""
DUST = 1e-6  # Wide enough for matrices that were held in float32.


def check_size(levels: int, max_repairs: int) -> None:
    entries = (max_repairs + 1) * (levels + 1) ** 2
    if levels > MAX_LEVELS or max_repairs > MAX_REPAIRS or entries > MAX_ENTRIES:
        raise InputError(
            f"The model is too large: {levels:,} working levels and {max_repairs:,} repairs make "
            f"{entries:,} transition entries. The limits are {MAX_LEVELS:,} levels, "
            f"{MAX_REPAIRS:,} repairs and {MAX_ENTRIES:,} entries."
        )


def as_numbers(name: str, values: ArrayLike) -> Floats:
    try:
        if not np.iscomplexobj(values):
            return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must hold real numbers only, in rows of equal length.")


def check_rows(name: str, matrix: Floats) -> None:
    """Check that every row is a distribution, and rescale its dust away in place."""
    for faulty, cause in (
        (~np.isfinite(matrix), "is not a finite number"),
        (matrix < -1e-12, "is negative"),
    ):
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            raise InputError(f"{name}, row {row + 1}, column {column + 1}: {matrix[row, column]:g} {cause}.")
    matrix[matrix <= 0] = 0.0
    sums = matrix.sum(axis=1)
    wrong = np.flatnonzero(np.abs(sums - 1) > DUST)
    if wrong.size:
        message = f"{name}, row {wrong[0] + 1}: sums to {sums[wrong[0]]:.8g}, not 1."
        if np.allclose(matrix.sum(axis=0), 1, atol=0.011):
            message += " Its columns sum to 1, so it looks transposed: each row is the level you start from."
        raise InputError(message)
    # Rows that are right to the last bits stay untouched, so that checking twice changes nothing.
    dusty = np.abs(sums - 1) > 2 * np.finfo(float).eps * np.count_nonzero(matrix, axis=1)
    matrix[dusty] /= sums[dusty, None]


def reachable(moves: Bools, start: int | Bools) -> Bools:
    """The nodes that a graph's ``moves`` can lead to from ``start``, which is one of them."""
    found = np.zeros(len(moves), dtype=bool)
    found[start] = True
    newly = found.copy()
    while newly.any():
        newly = moves[newly].any(axis=0) & ~found
        found |= newly
    return found


def check_deterioration(name: str, matrix: Floats) -> None:
    """Check one period's matrix, whose last level is failure."""
    check_rows(name, matrix)
    if matrix[-1, -1] < 1 - DUST and matrix[-1, 0] < 1 - DUST:
        raise InputError(
            f"{name}, row {len(matrix)}: the last level is failure, so its row must be 0, ..., 0, 1. "
            "Is the failed level missing, or are the levels in reverse order?"
        )
    can_fail = reachable(matrix.T > 0, len(matrix) - 1)
    if not can_fail.all():
        level = np.flatnonzero(~can_fail)[-1] + 1
        raise InputError(f"{name}, row {level}: failure can never be reached from level {level}.")


def checked_transitions(transitions: ArrayLike, can_fail: bool = True) -> Floats:
    """One matrix of wear for each repair count. Its last level is failure, if the unit ``can_fail``."""
    if isinstance(transitions, np.ndarray) and transitions.ndim == 3:
        check_size(max(transitions.shape[1:]) - can_fail, len(transitions) - 1)
    elif isinstance(transitions, list | tuple) and transitions and hasattr(transitions[0], "__len__"):
        check_size(len(transitions[0]) - can_fail, len(transitions) - 1)
    stack = as_numbers("transitions", transitions)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or stack.shape[1] <= can_fail or not len(stack):
        shape, levels = ("m+1, m+1", " and the failed level") if can_fail else ("m, m", "")
        raise InputError(
            f"transitions has shape {stack.shape}, but needs (K+1, {shape}): one square matrix for each "
            f"repair count from 0 to K, over at least one working level{levels}."
        )
    for repairs, matrix in enumerate(stack):
        (check_deterioration if can_fail else check_rows)(f"transitions[{repairs}] (after {repairs} repairs)", matrix)
    return stack


def checked_effect(name: str, effect: ArrayLike, levels: int, can_fail: bool = True) -> Floats:
    """(m, m): the level that a repair leaves. It may be given with a row and a column for the failed level."""
    matrix, sizes = as_numbers(name, effect), sorted({levels, levels + can_fail})
    if matrix.shape not in [(size, size) for size in sizes]:
        needed = " or ".join(f"({size}, {size})" for size in sizes)
        raise InputError(f"{name} has shape {matrix.shape}, but {levels} working levels need {needed}.")
    check_rows(name, matrix)
    fatal = np.flatnonzero(matrix[:levels, levels:].sum(axis=1) > 0)
    if fatal.size:
        raise InputError(f"{name}, row {fatal[0] + 1}: a repair cannot end in the failed level.")
    return matrix[:levels, :levels].copy()


def checked_sensor(name: str, sensor: ArrayLike, levels: int, can_fail: bool = True) -> Floats:
    """(m, readings): the chance of each reading. A row for the failed level is dropped, as failure is obvious."""
    matrix = as_numbers(name, sensor)
    if matrix.ndim != 2 or len(matrix) not in (levels, levels + can_fail) or not 1 <= matrix.shape[1] <= MAX_LEVELS:
        raise InputError(
            f"{name} has shape {matrix.shape}, but needs one row for each of the {levels} "
            f"working levels and one column for each reading (at most {MAX_LEVELS:,})."
        )
    check_rows(name, matrix)
    if matrix.shape == (levels + 1, levels + 1) and not matrix[:levels, -1].any():
        return matrix[:levels, :levels].copy()
    return matrix[:levels].copy()


def checked_discount(discount: object) -> float | None:
    if discount is None:
        return None
    if (factor := finite_number("discount", discount, above=True)) >= 1:
        raise InputError(
            f"discount must be above 0 and below 1, not {discount!r}. It is the factor for one period, such as 0.95. "
            "Leave it out for the average cost."
        )
    return factor


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def label(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be text that is not empty, not {value!r}.")
    return value


def checked_labels(
    name: object, level_names: Sequence[str] | None, period_unit: object, provenance: object, levels: int
) -> dict[str, Any]:
    """The parts of a model that only describe it, by the names of its attributes."""
    return {
        "name": label("name", name),
        "level_names": None if level_names is None else _level_names(level_names, levels),
        "period_unit": label("period_unit", period_unit),
        "provenance": None if provenance is None else _provenance(provenance),
    }


def _level_names(names: Sequence[str], levels: int) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or len(names) not in (levels, levels + 1):
        raise InputError(
            f"level_names must be a list of {levels} names, or {levels + 1} with the failed level: {names!r}."
        )
    labels = tuple(label("Each of level_names", name) for name in names)
    if len(set(labels)) < len(labels):
        raise InputError(f"level_names must differ from one another: {names!r}.")
    return labels


def _provenance(provenance: object) -> dict[str, Any]:
    try:
        if isinstance(provenance, Mapping):
            return dict(json.loads(json.dumps(dict(provenance))))
    except (TypeError, ValueError):
        pass
    raise InputError("provenance must be a table of text, numbers, and lists or tables of those.")
