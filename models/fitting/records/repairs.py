"""Each row's count of repairs so far, from a column of counts or of flags."""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.models.io.number_text import parse_number
from limited_repair.models.validation import MAX_REPAIRS

from .columns import BLANKS, Column
from .layout import Ledger

_YES_WORDS = frozenset(("y", "yes", "true", "t", "x"))
_NO_WORDS = BLANKS | {"no", "false", "f"}

# A true count falls back to 0 too, when a unit is replaced. So a column is taken for flags only if it does so often.
_MIN_FALLS = 3
_MIN_FALL_SHARE = 0.4  # Of the working visits with a 1 that have a next visit.


def read_flag(text: str) -> float | None:
    """Return 1 for yes and 0 for no, however they are spelled, and None for anything else. A blank says no."""
    word = text.casefold()
    number = parse_number(text)
    if word in _YES_WORDS or number == 1:
        return 1.0
    if word in _NO_WORDS or number == 0:
        return 0.0
    return None


def repair_counts(column: Column, unrepaired: int | None, ledger: Ledger) -> tuple[Floats, int]:
    """Return each row's repairs so far from a column of counts, and the value that the column has before any repair.

    That value is ``unrepaired`` if it is given, and else the column's least. A cell that cannot be read gives NaN.
    """
    least_allowed = unrepaired or 0

    def read_count(text: str) -> float | None:
        number = parse_number(text)
        if number is None or number % 1 != 0:
            return None
        return number if least_allowed <= number <= MAX_REPAIRS else None

    cause = f"the repair count {{}} is not a whole number from {least_allowed} to {MAX_REPAIRS:,}."
    if column.among(_YES_WORDS).any():
        cause += " For a column of yes and no, use `repaired` in place of `repairs`."
    values = column.numbers(read_count, cause)

    if unrepaired is None:
        unrepaired = int(np.nanmin(values, initial=MAX_REPAIRS))
        if unrepaired != 0:
            ledger.notes.append(
                f"The least value of {column.name!r} is {unrepaired}, which is taken to mean unrepaired "
                "(see `unrepaired`)."
            )
    return values - unrepaired, unrepaired


def check_not_flags(column: Column, counts: Floats, assets: Ints, times: Floats, failed: Bools) -> None:
    """Refuse a column of counts that really holds flags: it is only ever 0 or 1, and often falls back to 0.

    Each array has an entry for each row. A fall after a visit that found the unit ``failed`` does not count.
    """
    if np.nanmax(counts, initial=0) != 1:
        return

    # Pair each row with the next in order of asset and time.
    order = np.lexsort((times, assets))
    rows = order[:-1]
    next_rows = order[1:]
    same_asset = assets[rows] == assets[next_rows]
    could_fall = same_asset & (counts[rows] == 1) & ~failed[rows]
    falls = could_fall & (counts[next_rows] == 0)

    fall_count = falls.sum()
    if fall_count >= max(_MIN_FALLS, _MIN_FALL_SHARE * could_fall.sum()):
        first_fall = next_rows[falls].min()
        place = column.locate(int(column.rows[first_fall]))
        raise InputError(
            f"{place}: {column.name!r} falls back to 0, as it does {fall_count:,} times, "
            "so it flags repairs and does not count them. Use `repaired` in place of `repairs`."
        )


def counts_from_flags(column: Column, assets: Ints, times: Floats, failed: Bools) -> Floats:
    """Return each row's repairs so far, from a column that flags a repair since the visit before.

    The flags are summed along each asset's visits, and the sum starts again with the unit that follows a failure.
    Each array has an entry for each row. A flag that cannot be read adds nothing, and its own row gets NaN.
    """
    flags = column.numbers(read_flag, "the repair flag {} is not 1, 0, yes or no. For a count, use `repairs`.")

    # Sort the rows into visits. A visit may have several rows, and is flagged or failed if any of them is.
    order = np.lexsort((times, assets))
    asset_changes = np.diff(assets[order]) != 0
    time_changes = np.diff(times[order]) != 0
    starts_visit = np.append(True, asset_changes | time_changes)
    first_rows = np.flatnonzero(starts_visit)
    visit_flags = np.fmax.reduceat(np.nan_to_num(flags)[order], first_rows)
    visit_failed = np.logical_or.reduceat(failed[order], first_rows)
    visit_counts = _running_counts(visit_flags, assets[order][first_rows], visit_failed)

    visit_of_row = np.cumsum(starts_visit) - 1
    counts = np.empty(len(order))
    counts[order] = visit_counts[visit_of_row]
    counts[np.isnan(flags)] = np.nan
    return counts


def _running_counts(flags: Floats, assets: Ints, failed: Bools) -> Floats:
    """Return the sum of the flags of each visit's unit up to that visit, for visits in order of asset and time."""
    starts_asset = np.append(True, np.diff(assets) != 0)
    follows_failure = np.append(False, failed[:-1]) & ~starts_asset

    # One sum runs over all visits. From it is taken the part that belongs to earlier units. A flag at an asset's
    # first visit is a repair of that unit, but a flag just after a failure is the renewal, and no repair.
    totals = np.cumsum(flags)
    earlier_units = np.zeros(len(flags))
    earlier_units[starts_asset] = totals[starts_asset] - flags[starts_asset]
    earlier_units[follows_failure] = totals[follows_failure]
    earlier_units = np.maximum.accumulate(earlier_units)  # Carries each value on until the next unit starts.
    return np.asarray(totals - earlier_units)
