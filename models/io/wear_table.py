"""The [deterioration] table of a model file, in each of its three forms.

1. `matrices` lists one transition matrix for each repair count.
2. `matrix` is the transition matrix before any repair, and `speed_up` says how each repair raises the hazards.
3. `drift` and `hazard` give that matrix in two parts: the moves of a unit that survives, and its chance of failing.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, InputNotice, whole_number
from limited_repair.models.deterioration import Deterioration, split
from limited_repair.models.validation import check_deterioration, check_size

from .matrices import place_with_file, read_matrix, read_number, read_numbers
from .matrix_file import Matrix
from .wear_matrix import read_wear_matrix

WEAR_KEYS = ("matrices", "matrix", "drift", "hazard", "speed_up", "max_repairs", "entries")
_FORMS = (
    ("matrices",),
    ("matrix", "speed_up", "max_repairs"),
    ("drift", "hazard", "speed_up", "max_repairs"),
)
"""The keys of each form. A form is recognised by its first key."""


class LabelledWear(NamedTuple):
    """What a [deterioration] table describes."""

    transitions: Floats
    """(K+1, levels, levels): one period's transition matrix for each repair count."""
    labels: tuple[str, ...] | None
    """The names of the rows, where a matrix file gives any."""


@dataclass(frozen=True)
class _WearMatrixReader:
    """Reads each transition matrix of one table with the same settings, which `read_wear_matrix` describes."""

    folder: Path
    can_fail: bool
    entries: object
    level_names: object

    def read(self, place: str, source: object) -> Matrix:
        """Return one transition matrix. If the unit can fail, the last level is checked to behave as failure."""
        matrix = read_wear_matrix(place, source, self.folder, self.entries, self.level_names, self.can_fail)
        if self.can_fail:
            check_deterioration(place_with_file(place, source), matrix.values)
        return matrix


def read_wear(
    table: dict[str, Any], folder: Path, *, can_fail: bool, has_defaults: bool, level_names: object
) -> LabelledWear:
    """Return the transition matrices that a [deterioration] table describes.

    Args:
        table: the table's keys and values.
        folder: where the matrix files are that it names.
        can_fail: whether the last level is failure.
        has_defaults: whether `speed_up` and `max_repairs` may be left out, and are then 0.
        level_names: the model's level names, if any. A matrix file with labels is sorted into their order.
    """
    form = _find_form(table)
    reader = _WearMatrixReader(
        folder=folder, can_fail=can_fail, entries=table.get("entries", "chances"), level_names=level_names
    )
    if "matrices" in table:
        return _matrix_for_each_repair_count(table["matrices"], reader)

    if has_defaults:
        table = {"speed_up": 0, "max_repairs": 0} | table
    for key in form:
        if key not in table:
            raise InputError(f"the key {key!r} is missing from [deterioration].")
    speed_up = read_number("deterioration.speed_up", table["speed_up"])
    max_repairs = whole_number("deterioration.max_repairs", table["max_repairs"], 0)

    if not can_fail:
        return _wear_without_failure(table, reader, speed_up, max_repairs)

    if "matrix" in table:
        matrix = reader.read("deterioration.matrix", table["matrix"])
        drift, hazard = split(matrix.values)
    else:
        matrix = read_matrix("deterioration.drift", table["drift"], folder)
        drift = matrix.values
        hazard = np.array(read_numbers("deterioration.hazard", table["hazard"]))
        if drift.shape != (len(hazard), len(hazard)):
            raise InputError(
                f"deterioration.drift has shape {drift.shape}, but the {len(hazard)} hazards need a row and a "
                "column for each working level, and none for failure."
            )

    deterioration = Deterioration(drift=drift, hazard=hazard, speed_up=speed_up, max_repairs=max_repairs)
    return LabelledWear(deterioration.transitions(), matrix.labels)


def _find_form(table: dict[str, Any]) -> tuple[str, ...]:
    """Return the keys of the form that a table has. Refuse a table that has none, or mixes several."""
    for form in _FORMS:
        allowed_keys = set(form)
        if "drift" not in form:  # Only a whole transition matrix may hold counts or rates.
            allowed_keys.add("entries")
        if form[0] in table and table.keys() <= allowed_keys:
            return form

    given = ", ".join(table) or "no keys"
    choices = "; or ".join(", ".join(form) for form in _FORMS)
    raise InputError(f"[deterioration] has {given}, but takes: {choices}.")


def _wear_without_failure(
    table: dict[str, Any], reader: _WearMatrixReader, speed_up: float, max_repairs: int
) -> LabelledWear:
    """Return the wear of a unit that cannot fail, which is the table's one matrix at every repair count."""
    if "hazard" in table:
        raise InputError("deterioration.hazard is a chance of failing, so it needs a [failure] table with the cost.")
    if speed_up != 0:
        notice = "deterioration.speed_up raises the chance of failing, so it does nothing without a [failure] table."
        warnings.warn(notice, InputNotice, stacklevel=2)

    matrix = reader.read("deterioration.matrix", table["matrix"])
    check_size(len(matrix.values), max_repairs)
    transitions = np.repeat(matrix.values[None], max_repairs + 1, axis=0)
    return LabelledWear(transitions, matrix.labels)


def _matrix_for_each_repair_count(sources: object, reader: _WearMatrixReader) -> LabelledWear:
    """Return the wear that `matrices` lists. The matrices must have one size, and the first gives the labels."""
    if not isinstance(sources, list) or not sources:
        raise InputError("deterioration.matrices must be a list with one matrix for each repair count from 0.")
    max_repairs = len(sources) - 1

    matrices: list[Matrix] = []
    for repairs, source in enumerate(sources):
        place = f"deterioration.matrices, after {repairs} repairs"
        matrix = reader.read(place, source)
        matrices.append(matrix)

        size = len(matrix.values)
        first_size = len(matrices[0].values)
        working_levels = first_size - 1 if reader.can_fail else first_size
        check_size(working_levels, max_repairs)
        if size != first_size:
            raise InputError(f"{place}: has {size} levels, but the first matrix has {first_size}.")

    transitions = np.array([matrix.values for matrix in matrices])
    return LabelledWear(transitions, matrices[0].labels)
