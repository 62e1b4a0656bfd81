"""The description of a file of lifetimes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class LifetimeLayout:
    """How to read a file of lifetimes. Its first arguments name columns, and the last six are as in `Layout`."""

    lifetime: str
    """Each unit's age when it failed, or when it was last seen working."""
    event: str | None = None
    """1 or yes if it failed then, and 0 or no if not. Without this column, every unit with a lifetime failed."""
    entry: str | None = None
    """Its age when the records began. Without this column, every unit was followed from new."""
    _: KW_ONLY
    count: str | None = None
    """How many units a row stands for. Without this column, it is one."""
    last_working: str | None = None
    """For a failure that lies between two ages, the earlier one. ``lifetime`` is then the age at which it was found."""
    installed: str | None = None
    """When the unit was new. The columns of ages then hold dates or times too, and ages are counted from this one."""
    until: str | None = None
    """With ``installed``: the date on which the records end. A unit with an empty ``lifetime`` still worked then."""
    failed: Sequence[str] | None = None
    """The words or codes in ``event`` that mean a failure. Any other means that the unit had not failed."""
    unit: str | None = None
    dates: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    no_header: bool = False
