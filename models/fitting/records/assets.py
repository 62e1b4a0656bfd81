"""The asset column: which rows belong together."""

import re
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import notify
from limited_repair.models.io.tables import SUMMARIES

from .columns import Column
from .layout import Ledger

NO_ASSET = -1
"""The asset number of a row that has no asset."""

# Empty cells mean "as above" only where they are common and names are hardly ever repeated. Otherwise they are just
# missing. Lower limits would fill down more files, at the risk of giving a row to the wrong asset.
_MIN_BLANKS_PER_NAMED_ROW = 0.5
_MIN_DISTINCT_SHARE = 0.9

_SPARE_ZEROS = re.compile(r"^0+(?=\d)|(?<=\d)\.0$")  # The zeros that lead "007", and the ".0" that ends "7.0".


class Assets(NamedTuple):
    """Which asset each row belongs to."""

    numbers: Ints
    """For each row, the asset's index in ``names``, or NO_ASSET."""
    names: list[str]


def summary_rows(columns: list[Column], lines: Ints, ledger: Ledger) -> Bools:
    """Mark the rows in which one of these columns has a word such as "Total" or "Average", and report them.

    A spreadsheet's owner adds such rows below the records.
    """
    is_summary: Bools = np.any([column.among(SUMMARIES) for column in columns], axis=0)
    report_summaries(is_summary, columns[0], lines, ledger)
    return is_summary


def report_summaries(is_summary: Bools, column: Column, lines: Ints, ledger: Ledger) -> None:
    """Count the marked rows of a column as totals that are left out, and give a notice of them."""
    summaries = np.flatnonzero(is_summary)
    if summaries.size:
        ledger.count("rows of totals or averages", lines[is_summary], "left out")
        place = column.locate(int(column.rows[summaries[0]]))
        more = f", as are {summaries.size - 1:,} more" if summaries.size > 1 else ""
        notify(f"{place}: this row of totals or averages is left out{more}.")


def read_assets(column: Column, ignored: Bools, ledger: Ledger) -> Assets:
    """Number the assets, and return each row's asset. The ``ignored`` rows get NO_ASSET.

    Names that differ only in letter case are one asset. If the file names each asset on its first row only, the
    names are filled down. Otherwise a row without a name gets NO_ASSET.
    """
    names: list[str] = []
    number_of_name: dict[str, int] = {}
    number_of_text = []
    for text in column.texts:
        caseless = text.casefold()
        if caseless not in number_of_name:
            number_of_name[caseless] = len(names)
            names.append(text)
        number_of_text.append(number_of_name[caseless])

    respellings = len(column.texts) - len(names)
    if respellings:
        ledger.notes.append(f"{respellings:,} asset names that differ only in letter case count as the same.")

    is_blank = column.among(frozenset([""])) & ~ignored
    numbers = np.array(number_of_text)[column.codes]
    numbers[is_blank | ignored] = NO_ASSET

    if _named_on_first_rows_only(numbers, is_blank):
        numbers = _filled_down(numbers, is_blank)
        place = column.locate(int(is_blank.argmax()))
        notify(f"{place}: each asset is named on its first row only, so names are filled down {is_blank.sum():,} rows.")
    return Assets(numbers, names)


def _named_on_first_rows_only(numbers: Ints, is_blank: Bools) -> bool:
    """Return whether blank names are so common, and repeated names so rare, that a blank must mean "as above"."""
    named = numbers[numbers != NO_ASSET]
    if len(named) == 0 or is_blank.sum() < _MIN_BLANKS_PER_NAMED_ROW * len(named):
        return False
    return len(np.unique(named)) >= _MIN_DISTINCT_SHARE * len(named)


def _filled_down(numbers: Ints, is_blank: Bools) -> Ints:
    """Return the rows' asset numbers, where each blank row has that of the nearest named row above it, if any."""
    row_if_named = np.where(numbers != NO_ASSET, np.arange(len(numbers)), 0)
    latest_named_row = np.maximum.accumulate(row_if_named)
    return np.where(is_blank, numbers[latest_named_row], numbers)


def join_padded(assets: Assets, times: Floats, ledger: Ledger) -> Ints:
    """Return each row's asset number, with names such as "00007" and "7" joined into one asset.

    A spreadsheet drops such zeros. But if any two such twins are visited at the same time, the zeros must matter,
    and no names are joined.
    """
    first_with_name: dict[str, int] = {}
    joined_numbers = []
    for number, name in enumerate(assets.names):
        bare_name = _SPARE_ZEROS.sub("", name) if name[:1].isdigit() else name
        joined_numbers.append(first_with_name.setdefault(bare_name, number))
    joined_number_of = np.array(joined_numbers)

    twins = np.flatnonzero(joined_number_of != np.arange(len(assets.names)))
    if not twins.size:
        return assets.numbers

    twin = twins[0]
    example = f"{assets.names[joined_number_of[twin]]!r} and {assets.names[twin]!r}"
    finding = f"{len(twins):,} asset names differ from another only in their zeros, as {example} do"

    joined_assets: Ints = joined_number_of[assets.numbers]
    if _count_visits(joined_assets, times) < _count_visits(assets.numbers, times):
        ledger.doubts.append(f"{finding}. They count as different assets, since some are visited at the same time.")
        return assets.numbers

    notify(f"{finding}. They count as one asset, since a spreadsheet drops such zeros. If they are two, rename one.")
    return joined_assets


def _count_visits(assets: Ints, times: Floats) -> int:
    """Return the number of distinct pairs of asset and time."""
    pairs = np.column_stack([assets, times])
    return len(np.unique(pairs, axis=0))
