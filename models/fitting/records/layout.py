"""The description of a file of records, and the account of what was done with its rows."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Ints


@dataclass(frozen=True)
class Layout:
    """How to read a file of records. The first three arguments name its columns.

    A file that has no time column, but a column for each year or date, is recognised by its header.
    """

    asset: str = "asset"
    time: str = "time"
    level: str = "level"
    repairs: str | None = None
    """The column that counts each asset's repairs so far."""
    unrepaired: int | None = None
    """What that column holds before any repair; by default its least value."""
    levels: Sequence[str] | None = None
    """The levels from best to worst; by default whole numbers from the least to the greatest."""
    high_is_good: bool = False
    failed: Sequence[str] | None = None
    """The levels that count as failed; by default the worst."""
    unit: str | None = None
    """The unit of a time column of numbers."""
    dates: str | None = None
    """How times are spelled, where that is unclear: "dmy", "mdy", a form such as "mmyy", "fiscal", "serial" for a
    spreadsheet's day numbers, or "numbers" if they are no dates."""
    decimal: str | None = None
    sheet: str | None = None
    """The one sheet of a workbook to read; by default every sheet that has the columns."""
    conflicts: str = "worst"
    """Which level counts where one visit has several: "worst", "best", "drop" or "refuse"."""
    _: KW_ONLY
    cuts: Sequence[float] | None = None
    """The values that cut a measurement into levels, from best to worst. A value on a cut goes with those above it."""
    missing: Sequence[str] | None = None
    """Codes in the level column that stand for no reading."""
    repaired: str | None = None
    """In place of ``repairs``: a column that says whether the asset was repaired since the visit before."""
    from_time: str | None = None
    from_level: str | None = None
    """For a file with a row for each move: the columns of its start. ``time`` and ``level`` are then its end."""
    encoding: str | None = None
    no_header: bool = False
    """The file has no header, so its columns are named "1", "2" and so on."""


class Count(NamedTuple):
    """One kind of irregularity, and what was done about it."""

    kind: str
    number: int
    treatment: str
    lines: tuple[int, ...]
    """The first few."""


@dataclass
class Ledger:
    """Everything that was left out or chosen, so that nothing is dropped in silence."""

    counts: list[Count] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Signs that the file was misunderstood. They count against the fit."""
    lost: int = 0
    """How many rows or gaps might have told of wear, but could not be used."""

    def count(self, kind: str, lines: Ints, treatment: str, *, lost: bool = False) -> None:
        if len(lines):
            self.counts.append(Count(kind, len(lines), treatment, tuple(np.sort(lines)[:3].tolist())))
            self.lost += lost * len(lines)

    def for_a_part(self) -> "Ledger":
        """A copy to go on with for one group. What the whole file lost is listed, but not held against the group."""
        return Ledger(list(self.counts), list(self.notes), list(self.doubts))
