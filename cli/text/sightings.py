"""When assets were last seen and at what level, as the work lists of a unit and of a fleet both show it."""

from collections.abc import Sequence
from typing import Protocol

from limited_repair.models.io.work_list import UnseenAsset

from . import output

_HEADERS = {"last_seen": "last seen", "last_level": "at level"}
_MOST_UNSEEN = 15  # On the screen.


class Sighted(Protocol):
    """A line of a work list."""

    @property
    def last_seen(self) -> str | None: ...

    @property
    def last_level(self) -> str | None: ...


def sighting_columns(lines: Sequence[Sighted]) -> tuple[list[str], list[list[str]]]:
    """The headers of those of the two columns that any line fills, and each line's cells for them."""
    fields = [field for field in _HEADERS if any(getattr(line, field) for line in lines)]
    cells = [[getattr(line, field) or "" for field in fields] for line in lines]
    return [_HEADERS[field] for field in fields], cells


def print_unseen(unseen: Sequence[UnseenAsset]) -> None:
    """Print the first of the assets that were set apart, if there are any."""
    if not unseen:
        return
    shown = unseen[:_MOST_UNSEEN]
    headers, cells = sighting_columns(shown)
    output.say("These assets get no work, since they have gone unseen for so long:")
    output.table(["asset", *headers], [[asset.asset, *own] for asset, own in zip(shown, cells, strict=True)])
    if len(unseen) > len(shown):
        output.say(f"And {len(unseen) - len(shown):,} more, which --csv and --json list.")
