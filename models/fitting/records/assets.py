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


class Assets(NamedTuple):
    numbers: Ints
    """For each row, the asset's index in ``names``, or NO_ASSET."""
    names: list[str]


def summary_rows(columns: list[Column], lines: Ints, ledger: Ledger) -> Bools:
    """The rows that a spreadsheet's owner added below the records, such as an average."""
    found: Bools = np.any([column.among(SUMMARIES) for column in columns], axis=0)
    if found.any():
        ledger.count("rows of totals or averages", lines[found], "left out")
        more = f", as are {found.sum() - 1:,} more" if found.sum() > 1 else ""
        notify(f"{columns[0].locate(int(found.argmax()))}: this row of totals or averages is left out{more}.")
    return found


def read_assets(column: Column, ignored: Bools, ledger: Ledger) -> Assets:
    """Names that differ only in letter case are one asset. A name on an asset's first row only is filled down."""
    known: dict[str, int] = {}
    by_text = np.array([known.setdefault(text.casefold(), len(known)) for text in column.texts])
    if len(known) < len(column.texts):
        ledger.notes.append(
            f"{len(column.texts) - len(known):,} asset names that differ only in letter case count as the same."
        )
    names = [column.texts[first] for first in np.unique(by_text, return_index=True)[1].tolist()]
    blank = column.among(frozenset([""])) & ~ignored
    numbers = np.where(blank | ignored, NO_ASSET, by_text[column.codes])
    named = numbers[numbers != NO_ASSET]
    # Empty cells mean "as above" only where names are hardly ever repeated. Otherwise they are just missing.
    if blank.sum() >= len(named) / 2 > 0 and len(np.unique(named)) >= 0.9 * len(named):
        above = np.maximum.accumulate(np.where(numbers != NO_ASSET, np.arange(len(numbers)), 0))
        numbers = np.where(blank, numbers[above], numbers)
        place = column.locate(int(blank.argmax()))
        notify(f"{place}: each asset is named on its first row only, so names are filled down {blank.sum():,} rows.")
    return Assets(numbers, names)


def join_padded(assets: Assets, times: Floats, ledger: Ledger) -> Ints:
    """The rows' assets, with "00007" and "7" as one unless such twins are ever visited at the same time."""
    bare = [re.sub(r"^0+(?=\d)|(?<=\d)\.0$", "", name) if name[:1].isdigit() else name for name in assets.names]
    firsts: dict[str, int] = {}
    joined = np.array([firsts.setdefault(name, index) for index, name in enumerate(bare)])
    twins = np.flatnonzero(joined != np.arange(len(joined)))
    if not twins.size:
        return assets.numbers
    example = f"{assets.names[joined[twins[0]]]!r} and {assets.names[twins[0]]!r}"
    finding = f"{len(twins):,} asset names differ from another only in their zeros, as {example} do"
    apart, together = (
        len(np.unique(np.column_stack([numbers, times]), axis=0))
        for numbers in (assets.numbers, joined[assets.numbers])
    )
    if together < apart:
        ledger.doubts.append(f"{finding}. They count as different assets, since some are visited at the same time.")
        return assets.numbers
    notify(f"{finding}. They count as one asset, since a spreadsheet drops such zeros. If they are two, rename one.")
    return np.asarray(joined[assets.numbers])
