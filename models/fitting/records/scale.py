"""The level column: which cells are levels, their order, and which of them count as failed."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, finite_number, suggestion
from limited_repair.models.io.number_text import decimal_mark, parse_number, point_of_thousands
from limited_repair.models.io.tables import folded

from .columns import BLANKS, Column
from .layout import Layout, Ledger

MAX_LEVELS = 30
"""The most levels that a scale may have. A column with a wider range is a score, or holds a code for no reading."""
NO_LEVEL = -1
"""The level of a row that has no reading."""

_COMMON_CODES = (0, -1, 9, -9, 88, 98, 99, -99, 999, -999, 9999, -9999)  # What people write for "no reading".
_MAX_DISTINCT_CELLS = 100_000  # A column with more is not searched for such codes, which would parse them all again.

# When a common code is suspected. Lower limits would catch more codes, and doubt more real levels.
_MIN_SHARE_OF_RANGE = 0.15  # Its distance from the nearest other value, as a share of the whole range of values.
_MIN_USUAL_STEPS = 2.5  # The same distance, in median steps between the other values.
_MIN_INTERRUPTIONS = 3  # How often it must stand between two readings of one asset.
_MIN_RESUMED_SHARE = 0.9  # The share of those cases in which the asset must be no better afterwards than before.
_LEAP_QUANTILE = 0.95  # In a score, a leap is a change that is larger than this share of the changes between others.


class Scale(NamedTuple):
    """The levels of a file of records, and each row's level."""

    names: tuple[str, ...]
    """From the best to the failed level. Several levels that count as failed are joined, as in "4/5"."""
    levels: Ints
    """For each row, its level's index in ``names``, or NO_LEVEL."""
    spelled: tuple[str, ...]
    """The names before the failed levels were joined into one."""


def read_scale(column: Column, layout: Layout, ledger: Ledger) -> Scale:
    """Read the level column. The best level that the layout calls failed, and all that are worse, become one level."""
    no_readings = _cells_without_reading(column, layout)
    if layout.cuts:
        names, levels = _levels_from_cuts(column, layout, no_readings)
    else:
        names, levels = _levels_from_names(column, layout, no_readings)

    failed_levels = _failed_levels(names, layout)
    first_failed = min(failed_levels)
    if first_failed == 0:
        raise InputError(f"`failed` names the best level, {names[0]}. Is this a scale for `high_is_good`?")

    failed_names = names[first_failed:]
    if len(failed_levels) < len(failed_names):
        ledger.notes.append(f"Every level from {failed_names[0]} to {failed_names[-1]} counts as failed.")

    joined_names = (*names[:first_failed], "/".join(failed_names))
    return Scale(names=joined_names, levels=np.minimum(levels, first_failed), spelled=tuple(names))


def comparison_key(text: str) -> float | str:
    """Return a level or a code in the form in which they are compared, so that "3" is "3.0" and "Good" is "good"."""
    number = parse_number(text)
    return folded(text) if number is None else number


def _missing_keys(layout: Layout) -> set[float | str]:
    """Return the `comparison_key` of each code that the layout says stands for no reading."""
    return {comparison_key(str(code)) for code in layout.missing or ()}


def _cells_without_reading(column: Column, layout: Layout) -> set[str]:
    """Return the column's distinct cells that are blank, or are one of the layout's codes for no reading."""
    no_readings = {text for text in column.texts if text.casefold() in BLANKS}
    missing_keys = _missing_keys(layout)
    if missing_keys:
        no_readings.update(text for text in column.texts if comparison_key(text) in missing_keys)
    return no_readings


def _index_levels(names: Sequence[str]) -> dict[float | str, int]:
    """Return each level's index by its `comparison_key`. Refuse too few or too many names, or faulty ones."""
    level_of_key = {comparison_key(name): level for level, name in enumerate(names)}
    are_distinct = len(level_of_key) == len(names)
    if not are_distinct or not all(names) or not 2 <= len(names) <= MAX_LEVELS:
        raise InputError(f"A scale needs 2 to {MAX_LEVELS} different levels, but this has: {', '.join(names)}.")
    return level_of_key


def _failed_levels(names: list[str], layout: Layout) -> set[int]:
    """Return the indices of the levels that the layout calls failed. By default that is the worst."""
    level_of_key = _index_levels(names)
    failed_levels = set()
    for name in layout.failed or [names[-1]]:
        key = comparison_key(str(name))
        if key not in level_of_key:
            raise InputError(f"`failed` names {name!r}, which is not a level. {suggestion(str(name), names)}")
        failed_levels.add(level_of_key[key])
    return failed_levels


def _levels_from_names(column: Column, layout: Layout, no_readings: set[str]) -> tuple[list[str], Ints]:
    """Return the level names from best to worst and each row's level, for a column whose cells name levels.

    The names are the layout's, or else the whole numbers that the column spans.
    """
    if layout.levels and layout.high_is_good:
        raise InputError("`levels` already gives the order, from best to worst, so leave out `high_is_good`.")

    if layout.levels:
        names = [str(name).strip() for name in layout.levels]
    else:
        names = _whole_number_names(column, no_readings)
        if layout.high_is_good:
            names.reverse()
    level_of_key = _index_levels(names)
    missing_keys = _missing_keys(layout)

    # A code for no reading wins over a level's name, and a level's name wins over a blank word such as "none".
    level_of_text = np.full(len(column.texts), NO_LEVEL)
    for index, text in enumerate(column.texts):
        key = comparison_key(text)
        if key in level_of_key and key not in missing_keys:
            level_of_text[index] = level_of_key[key]
        elif text not in no_readings:
            column.refuse(index, f"{text!r} is not one of `levels`. {suggestion(text, names)}{_encoding_hint(text)}")
    return names, level_of_text[column.codes]


def _encoding_hint(text: str) -> str:
    """Return advice to name the encoding if a text is not ASCII, and else nothing."""
    return "" if text.isascii() else " If that looks garbled, name the file's `encoding`, such as gbk or cp1251."


def _whole_number_names(column: Column, no_readings: set[str]) -> list[str]:
    """Return every whole number from the column's least to its greatest, as text. Refuse any other reading."""
    text_index_of_number = {}
    for index, text in enumerate(column.texts):
        if text in no_readings:
            continue
        number = parse_number(text)
        if number is not None and number % 1 == 0:
            text_index_of_number[int(number)] = index
            continue

        if number is None:
            advice = "If levels have names, list them from best to worst with `levels`." + _encoding_hint(text)
        else:
            advice = "Cut a measurement into levels with `cuts`."
        raise InputError(f"{column.place(index)}: the level {text!r} is not a whole number. {advice}")

    if not text_index_of_number:
        raise InputError(f"{column.place(0)}: no row has a level.")

    least = min(text_index_of_number)
    greatest = max(text_index_of_number)
    if greatest - least + 1 > MAX_LEVELS:
        least_place = column.place(text_index_of_number[least])
        greatest_place = column.place(text_index_of_number[greatest])
        raise InputError(
            f"The levels run from {least} ({least_place}) to {greatest} ({greatest_place}), and "
            f"the limit is {MAX_LEVELS} levels. Name a code for no reading with `missing`, group a score with `cuts`, "
            "or list the levels in use with `levels`."
        )
    return [str(number) for number in range(least, greatest + 1)]


def _levels_from_cuts(column: Column, layout: Layout, no_readings: set[str]) -> tuple[list[str], Ints]:
    """Return the level names from best to worst and each row's level, for a column of measurements.

    The layout's cuts divide the measurements into bands. A value on a cut goes with the band above it.
    """
    given_cuts = [finite_number("Each of `cuts`", cut, -np.inf) for cut in layout.cuts or ()]
    rising_cuts = sorted(set(given_cuts))
    if given_cuts not in (rising_cuts, rising_cuts[::-1]):
        raise InputError(f"`cuts` must rise or fall from the best level to the worst, not {given_cuts}.")
    high_is_good = layout.high_is_good or given_cuts != rising_cuts

    bands = _band_names(rising_cuts)
    if high_is_good:
        bands.reverse()
    names = [str(name).strip() for name in layout.levels or bands]
    if len(names) != len(bands):
        raise InputError(f"{len(rising_cuts)} `cuts` make {len(bands)} levels, but `levels` names {len(names)}.")

    decimal = layout.decimal or column_mark(column)

    def read_measurement(text: str) -> float | None:
        if text in no_readings:
            return np.nan
        return parse_number(text.removesuffix("%"), decimal)  # "80%" is 80, as the cuts would give it.

    cause = "the measurement {} is not a number. If it stands for no reading, name it with `missing`."
    measurements = column.numbers(read_measurement, cause)

    cuts_reached = np.searchsorted(rising_cuts, measurements, side="right")
    levels = len(rising_cuts) - cuts_reached if high_is_good else cuts_reached
    levels[np.isnan(measurements)] = NO_LEVEL
    return names, levels


def _band_names(rising_cuts: list[float]) -> list[str]:
    """Return a name for each band from the lowest to the highest, as in "below 40", "40 to 60" and "60 or more"."""
    names = [f"below {rising_cuts[0]:g}"]
    names += [f"{low:g} to {high:g}" for low, high in pairwise(rising_cuts)]
    names.append(f"{rising_cuts[-1]:g} or more")
    return names


def column_mark(column: Column) -> str:
    """Return the decimal mark of a column of numbers. If it is unclear, the error names the first cell with a comma."""
    cells_with_comma = (index for index, text in enumerate(column.texts) if "," in text)
    place = column.place(next(cells_with_comma, 0))
    return decimal_mark(place, column.texts)


def doubts_of_points(column: Column) -> list[str]:
    """Return a doubt if the points in a column of numbers, which are read as decimal marks, seem to group thousands."""
    text = point_of_thousands(column.texts)
    if text is None:
        return []
    return [
        f"The point in {text!r}, in the column {column.name!r}, is read as a decimal mark, but it may group thousands. "
        'Pass `decimal=","` if it does, and `decimal="."` if not.'
    ]


def suspect_codes(column: Column, levels: Ints, assets: Ints, times: Floats, layout: Layout) -> list[str]:
    """Return a doubt for the column's least or greatest number, if it seems to be a code for "no reading".

    It must be a common code, and behave like one: it lies far from all other values, assets go on afterwards from
    where they were before it, or they leap to it. Each array has an entry for each row.
    """
    if len(column.texts) > _MAX_DISTINCT_CELLS:
        return []
    is_score = bool(layout.cuts)
    mark = (layout.decimal or column_mark(column)) if is_score else None
    number_of_text = np.array(
        [parse_number(text.removesuffix("%"), mark) for text in column.texts], dtype=float
    )  # None becomes NaN.
    numbers = number_of_text[column.codes]

    # Only the rows that have a number for a level are used, in order of asset and time.
    has_number = (levels != NO_LEVEL) & ~np.isnan(numbers)
    order = np.lexsort((times, assets))
    rows = order[has_number[order]]
    values = np.unique(numbers[rows])
    if len(values) < 3:  # No step between two other values is left to compare with.
        return []

    doubts = []
    for extreme in (values[0], values[-1]):
        if extreme not in _COMMON_CODES:
            continue
        is_code = numbers[rows] == extreme
        is_suspect = _lies_apart(extreme, values) or _interrupts_wear(is_code, levels[rows], assets[rows])
        if is_score:
            is_suspect = is_suspect or _is_leapt_to(is_code, numbers[rows], assets[rows])
        if is_suspect:
            doubts.append(
                f"The level {extreme:g}, on {is_code.sum():,} rows, looks like a code for no reading. "
                f'If it is one, pass `missing=["{extreme:g}"]`.'
            )
    return doubts


def _lies_apart(extreme: float, values: Floats) -> bool:
    """Return whether the least or greatest of these sorted, distinct values is unusually far from the rest."""
    other_values = values[values != extreme]
    distance = np.abs(other_values - extreme).min()
    usual_step = np.median(np.diff(other_values))
    return bool(distance > max(_MIN_SHARE_OF_RANGE * np.ptp(values), _MIN_USUAL_STEPS * usual_step))


def _is_leapt_to(is_code: Bools, scores: Floats, assets: Ints) -> bool:
    """Return whether a score mostly gets to or from the rows that ``is_code`` marks by a leap, and not by wear.

    The rows are in order of asset and time. A score that really ends at the code, or starts there, does so by steps.
    """
    same_asset = np.diff(assets) == 0
    changes = np.abs(np.diff(scores))
    between_others = changes[same_asset & ~is_code[:-1] & ~is_code[1:]]
    at_code = changes[same_asset & (is_code[:-1] != is_code[1:])]
    if len(at_code) < _MIN_INTERRUPTIONS or len(between_others) == 0:
        return False
    return bool(np.median(at_code) > np.quantile(between_others, _LEAP_QUANTILE))


def _interrupts_wear(is_code: Bools, levels: Ints, assets: Ints) -> bool:
    """Return whether assets nearly always go on wearing after the rows that ``is_code`` marks, as if those were blank.

    The rows are in order of asset and time.
    """
    # Pair each of the other rows with the next of them.
    other_rows = np.flatnonzero(~is_code)
    before = other_rows[:-1]
    after = other_rows[1:]
    code_lies_between = (after > before + 1) & (assets[before] == assets[after])

    code_level = levels[is_code][0]
    is_far_from_code = abs(levels[before] - code_level) > 1  # So that a noisy reading does not count.
    is_worn = levels[before] > 0  # So that a renewal does not count.
    is_interruption = code_lies_between & is_far_from_code & is_worn

    resumed = levels[after[is_interruption]] >= levels[before[is_interruption]]
    return len(resumed) >= _MIN_INTERRUPTIONS and bool(resumed.mean() >= _MIN_RESUMED_SHARE)
