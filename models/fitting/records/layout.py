"""The description of a file of records, and the account of what was done with its rows."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Ints

_EXAMPLE_LINES = 3  # A count names this many of its lines: enough to look the case up, and few enough to print.


@dataclass(frozen=True)
class Layout:
    """How to read a file of records. The first three arguments name its columns.

    A file that has no time column, but a column for each year or date, is recognised by its header.

    Examples:
        Bridges are rated each year from 9, the best, downwards, and a rating of 4 or less counts as failed:

        >>> from limited_repair.models.fitting import Layout
        >>> layout = Layout("bridge", "year", "rating", high_is_good=True, failed=["4"])
        >>> layout.level
        'rating'
    """

    asset: str = "asset"
    """The column that names the asset that was inspected."""
    time: str = "time"
    """The column with the date of the inspection, or its time as a number."""
    level: str = "level"
    """The column with the level that was found."""
    repairs: str | None = None
    """The column that counts each asset's repairs so far."""
    unrepaired: int | None = None
    """What that column holds before any repair; by default its least value."""
    levels: Sequence[str] | None = None
    """The levels from best to worst; by default whole numbers from the least to the greatest."""
    high_is_good: bool = False
    """Whether the greatest number is the best level."""
    failed: Sequence[str] | None = None
    """The levels that count as failed; by default the worst."""
    unit: str | None = None
    """The unit of a time column of numbers."""
    dates: str | None = None
    """How times are spelled, where that is unclear: "dmy", "mdy", a form such as "mmyy", "fiscal", "serial" for a
    spreadsheet's day numbers, or "numbers" if they are no dates."""
    decimal: str | None = None
    """The decimal mark, "." or ","; by default it is detected."""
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
    """For a file with a row for each move: the column with the time of its start. ``time`` is then its end."""
    from_level: str | None = None
    """For such a file: the column with the level at the move's start. ``level`` is then that at its end."""
    encoding: str | None = None
    """The encoding of a CSV file, such as "gbk"; by default it is detected."""
    no_header: bool = False
    """The file has no header, so its columns are named "1", "2" and so on."""


class Count(NamedTuple):
    """One kind of irregularity in a file, how often it occurs, and what was done about it."""

    kind: str
    """What is irregular, such as "repeated rows"."""
    number: int
    """How often it occurs."""
    treatment: str
    """What was done about it, such as "counted once"."""
    lines: tuple[int, ...]
    """The first few lines of the file on which it occurs."""


@dataclass
class Ledger:
    """Everything that was left out or chosen while a file was read, so that nothing is dropped in silence."""

    counts: list[Count] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """The choices that were made, in plain words."""
    doubts: list[str] = field(default_factory=list)
    """Signs that the file was misunderstood. They count against the fit."""
    lost: int = 0
    """How many rows or gaps might have told of wear, but could not be used."""

    def count(self, kind: str, lines: Ints, treatment: str, *, lost: bool = False) -> None:
        """Record a `Count` of the irregularity on these lines, if there are any. With ``lost``, they count as lost."""
        if len(lines) == 0:
            return

        first_lines = np.sort(lines)[:_EXAMPLE_LINES].tolist()
        self.counts.append(Count(kind=kind, number=len(lines), treatment=treatment, lines=tuple(first_lines)))
        if lost:
            self.lost += len(lines)

    def for_a_part(self) -> "Ledger":
        """Return a copy with which to go on for one group of the assets.

        What the whole file lost is still listed, but it is not held against the group.
        """
        return Ledger(counts=list(self.counts), notes=list(self.notes), doubts=list(self.doubts), lost=0)
