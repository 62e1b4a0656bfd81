"""From visits to the gaps between consecutive visits, which are what the likelihood is made of."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, suggestion

from .layout import Ledger
from .visits import Visits

CONFLICTS = ("worst", "best", "drop", "refuse")
"""What may be done where the rows of one visit have different levels."""

IMPROVEMENTS = "improvements with no recorded repair"
"""The kind of `Count` for those gaps. Some kinds of chain use them after all."""

FIRST_VISIT = 0
"""The spell starts with the asset's first visit."""
AFTER_FAILURE = 1
"""The spell starts after the asset was seen failed."""
AFTER_WORK = 2
"""The spell starts after anything else that broke the one before it, such as a repair."""
ORIGINS = (FIRST_VISIT, AFTER_FAILURE, AFTER_WORK)


class Gaps(NamedTuple):
    """The gaps between consecutive visits, in order of asset and time. Each field has an entry for each gap.

    A *spell* is a run of one asset's gaps in which nothing but wear happened.
    """

    lines: Ints
    """The line of the second visit in the file."""
    assets: Ints
    times: Floats
    """The time of the first visit, in periods."""
    lengths: Floats
    """The periods between the two visits."""
    before: Ints
    """The level at the first visit."""
    after: Ints
    """The level at the second visit."""
    repairs: Ints
    """The repair count at the first visit."""
    repaired: Bools
    """Whether one repair was done in the gap. If not, none was."""
    origins: Ints
    """What came before the first visit, should a spell start with it: one of `ORIGINS`."""
    follows: Bools
    """Whether the gap continues the spell of the one before it."""

    def chosen(self, kept: Bools) -> "Gaps":
        """Return only the ``kept`` gaps. A gap that comes after one that is left out starts a new spell."""
        previous_is_kept = np.roll(kept, 1)
        gaps = self._replace(follows=self.follows & previous_is_kept)
        return Gaps._make(column[kept] for column in gaps)

    def wear(self, improvements: bool) -> "Gaps":
        """Return the gaps without a repair. Those in which the level improved are kept only with ``improvements``."""
        kept = ~self.repaired
        if not improvements:
            kept &= self.after >= self.before
        return self.chosen(kept)

    def elapsed(self, restarts: Bools) -> Floats:
        """Return, for each gap's start, the periods since the start of the latest gap that ``restarts`` marks."""
        index_if_restart = np.where(restarts, np.arange(len(restarts)), 0)
        latest_restart = np.maximum.accumulate(index_if_restart)
        return np.asarray(self.times - self.times[latest_restart])

    def time_at_level(self) -> Floats:
        """Return, for each gap's start, the periods for which its spell's readings have shown that level."""
        level_changed = np.roll(self.before, 1) != self.before
        return self.elapsed(~self.follows | level_changed)


def in_order(path: Path, visits: Visits, conflicts: str, ledger: Ledger) -> Visits:
    """Return the visits sorted by asset and time, with one row for each.

    Rows with the same asset, time and repair count are one visit. ``conflicts`` is one of `CONFLICTS`, and says what
    to do if their levels differ. ``path`` serves only for messages.
    """
    if conflicts not in CONFLICTS:
        raise InputError(f"Unknown `conflicts` {conflicts!r}. {suggestion(conflicts, CONFLICTS)}")

    by_asset = visits.chosen(np.argsort(visits.assets, kind="stable"))
    same_asset = np.diff(by_asset.assets) == 0
    goes_back_in_time = same_asset & (np.diff(by_asset.times) < 0)
    ledger.count("rows out of time order", by_asset.lines[1:][goes_back_in_time], "sorted")

    # The last key counts most, so the rows of one visit end up together, from its best level to its worst.
    order = np.lexsort((visits.levels, visits.repairs, visits.times, visits.assets))
    distinct_rows = _without_repeated_rows(visits.chosen(order), ledger)
    return _resolve_conflicts(path, distinct_rows, conflicts, ledger)


def _same_visit_as_next(visits: Visits) -> Bools:
    """Return, for each sorted row but the last, whether the next row has the same asset, time and repair count."""
    same_asset = np.diff(visits.assets) == 0
    same_time = np.diff(visits.times) == 0
    same_repairs = np.diff(visits.repairs) == 0
    return np.asarray(same_asset & same_time & same_repairs)


def _without_repeated_rows(visits: Visits, ledger: Ledger) -> Visits:
    """Return the sorted rows without those that say just what the row before them says."""
    is_repeat = np.zeros(len(visits.lines), dtype=bool)
    is_repeat[1:] = _same_visit_as_next(visits) & (np.diff(visits.levels) == 0)
    ledger.count("repeated rows", visits.lines[is_repeat], "counted once")
    return visits.chosen(~is_repeat)


def _resolve_conflicts(path: Path, visits: Visits, conflicts: str, ledger: Ledger) -> Visits:
    """Return at most one row for each visit, given sorted rows that are all distinct.

    Of a visit with several levels, ``conflicts`` keeps the "worst" or the "best", or may "drop" or "refuse" it.
    """
    conflicts_with_next = _same_visit_as_next(visits)
    if not conflicts_with_next.any():
        return visits

    # For each row: whether its visit has another row with a worse level, and one with a better level.
    has_worse = np.append(conflicts_with_next, False)
    has_better = np.append(False, conflicts_with_next)

    if conflicts == "refuse":
        row = conflicts_with_next.argmax()
        first_line, second_line = sorted(visits.lines[row : row + 2])
        raise InputError(f"{path}, lines {first_line} and {second_line}: one visit has two different levels.")

    if conflicts == "drop":
        dropped = has_worse | has_better
        treatment = "the visit is left out"
    else:
        dropped = has_worse if conflicts == "worst" else has_better
        treatment = f"the {conflicts} level counts (see `conflicts`)"

    is_first_row_of_conflict = has_worse & ~has_better
    ledger.count("visits with conflicting levels", visits.lines[is_first_row_of_conflict], treatment)
    return visits.chosen(~dropped)


def gaps_between(visits: Visits, failed: int, period: float, ledger: Ledger) -> Gaps:
    """Return the gaps between each asset's consecutive visits that start at a working level and hold 0 or 1 repairs.

    Args:
        visits: the visits, as `in_order` returns them.
        failed: the index of the failed level.
        period: the length of a period, in the unit of the visits' times.
        ledger: where each kind of irregular gap is counted.
    """
    visits_of_asset = np.bincount(visits.assets)
    is_only_visit = visits_of_asset[visits.assets] == 1
    ledger.count("assets seen once", visits.lines[is_only_visit], "left out", lost=True)

    # Each visit that is followed by another to the same asset starts a gap.
    starts = np.flatnonzero(np.diff(visits.assets) == 0)
    first = visits.chosen(starts)
    second = visits.chosen(starts + 1)
    usable, repaired = _classify_gaps(first, second, failed, ledger)

    has_previous_gap = np.zeros(len(starts), dtype=bool)
    has_previous_gap[1:] = np.diff(starts) == 1
    previous_started_failed = np.roll(first.levels, 1) == failed
    previous_was_repaired = np.roll(repaired, 1)

    origins = np.full(len(starts), FIRST_VISIT)
    origins[has_previous_gap] = AFTER_WORK
    origins[has_previous_gap & previous_started_failed] = AFTER_FAILURE

    gaps = Gaps(
        lines=second.lines,
        assets=first.assets,
        times=first.times / period,
        lengths=(second.times - first.times) / period,
        before=first.levels,
        after=second.levels,
        repairs=first.repairs,
        repaired=repaired,
        origins=origins,
        follows=has_previous_gap & ~previous_was_repaired,
    )
    return gaps.chosen(usable)


def _classify_gaps(first: Visits, second: Visits, failed: int, ledger: Ledger) -> tuple[Bools, Bools]:
    """Count each irregular gap in the ledger, under the first kind that fits it.

    ``first`` and ``second`` are the visits at each gap's start and end. The result is two masks: the gaps that a fit
    can use, and those among them with one repair.
    """
    repairs_done = second.repairs - first.repairs
    level_change = second.levels - first.levels
    starts_failed = first.levels == failed
    starts_working = ~starts_failed
    restart = "not counted as wear; the record goes on from the new level"

    def count(kind: str, is_of_kind: Bools, treatment: str, lost: bool = False) -> None:
        ledger.count(kind, second.lines[is_of_kind], treatment, lost=lost)

    count("visits to a unit that was already failed", starts_failed & (level_change == 0), "left out")
    count("returns from failure", starts_failed & (level_change != 0), restart)
    count("falls in the repair count", starts_working & (repairs_done < 0), restart)
    count("gaps with several repairs", starts_working & (repairs_done > 1), restart, lost=True)

    repaired = starts_working & (repairs_done == 1)
    count("gaps with one repair", repaired, "used for the repair effect only")

    unrepaired = starts_working & (repairs_done == 0)
    count(IMPROVEMENTS, unrepaired & (level_change < 0), restart)
    count("gaps that skip a level", unrepaired & (level_change > 1), "used; the moves between were unseen")

    usable = repaired | unrepaired
    return usable, repaired
