"""A file with the present state of many units.

Each row names an asset and the level at which it was last seen. It may give the periods since, and the repairs so far.
Many units share what was last learned of them, so each such belief state is worked out only once.
"""

from collections.abc import Callable, Hashable
from functools import cache
from itertools import compress
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, notify, whole_number
from limited_repair.models.base import UnitModel
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.history import MAX_PERIODS, after_history, known, since_last_event, waited
from limited_repair.models.wording import as_named, level_name, periods_phrase

from .number_text import parse_number
from .tables import SUMMARIES, TableFile, TextTable, folded, folded_set

MAX_UNITS = 100_000
"""The most rows that a file may have."""
COLUMNS = ("asset", "level")
"""The columns that a file must have."""
FURTHER_COLUMNS = ("periods", "repairs")
"""Each of these is 0 for every unit if the file lacks it."""
FAILED = -1
"""What `Units.state_of` holds for a unit that has failed."""

_MAX_QUICK_DIGITS = 8  # So few plain digits cannot exceed MAX_PERIODS, and skip the slower general parser.

_Key = TypeVar("_Key", bound=Hashable)
# These two are plain tuples, which are quicker to make for every row than named ones.
_UnitCells = tuple[int, str, str, str, str, str]
"""A row's line, and its cells for the asset, the level, the periods, the repairs and the history."""
_StateKey = tuple[str, str, int, str]
"""What fixes a belief state: the cells for the level and the repairs, the periods that followed, and later events."""


class OddRow(NamedTuple):
    """A row that could not be used."""

    line: int
    asset: str
    cause: str
    advised: bool = False
    """Whether its asset is advised all the same, from another row."""


class Sighting(NamedTuple):
    """When a unit was last seen and at what level, in words. Either is None where the file does not tell."""

    when: str | None = None
    level: str | None = None


class UnseenAsset(NamedTuple):
    """An asset that gets no work, since it has gone unseen for so long that it may no longer exist."""

    asset: str
    last_seen: str | None
    last_level: str | None


class UnitRow(NamedTuple, Generic[_Key]):
    """What a file says of one unit."""

    line: int
    name: str
    key: _Key
    """What fixes its belief state."""
    periods: int
    """Since it was in that state."""
    sighting: Sighting


class Units(NamedTuple):
    """Many units. Each is in one of a few belief states, followed by some periods in which nothing was seen or done."""

    names: list[str]
    lines: Ints
    """Each unit's line in the file."""
    states: list[BeliefState]
    """The belief states that the units share."""
    state_of: Ints
    """For each unit, an index in ``states``, or FAILED."""
    periods: Ints
    """For each unit, the periods that have passed since it was in that state."""
    sightings: list[Sighting]
    odd_rows: list[OddRow]
    """The rows that gave no unit, in the order of their lines."""
    unseen: tuple[UnseenAsset, ...] = ()
    """The assets that were set apart, from the longest unseen on."""

    def without(self, dropped: Bools, causes: list[str]) -> "Units":
        """Return a copy in which the units that ``dropped`` marks are odd rows. ``causes`` has a cause for each."""
        odd_rows = list(self.odd_rows)
        for unit, cause in zip(np.flatnonzero(dropped).tolist(), causes, strict=True):
            odd_rows.append(OddRow(int(self.lines[unit]), self.names[unit], cause))
        return self._only(~dropped)._replace(odd_rows=sorted(odd_rows))

    def seen_within(self, limit: float, periods_unseen: Floats | None = None) -> "Units":
        """Return a copy in which the units that have gone unseen for longer are set apart, as `unseen`.

        ``periods_unseen`` says how long each has, if that is not `periods`.
        """
        periods = self.periods if periods_unseen is None else periods_unseen
        is_unseen = periods > limit
        longest_first = np.argsort(-periods, kind="stable")[: is_unseen.sum()]
        unseen = tuple(UnseenAsset(self.names[unit], *self.sightings[unit]) for unit in longest_first.tolist())
        return self._only(~is_unseen)._replace(unseen=unseen)

    def _only(self, kept: Bools) -> "Units":
        return self._replace(
            names=list(compress(self.names, kept)),
            lines=self.lines[kept],
            state_of=self.state_of[kept],
            periods=self.periods[kept],
            sightings=list(compress(self.sightings, kept)),
        )


def gathered(rows: list[UnitRow[_Key]], state: Callable[[_Key], BeliefState | None], odd_rows: list[OddRow]) -> Units:
    """Return the `Units` of these rows, working out each distinct belief state only once.

    Args:
        rows: one for each unit.
        state: gives the belief state of a key, or None for a failed unit. If it raises an `InputError`, the units
            with that key become odd rows.
        odd_rows: the rows that are already known to be unusable.
    """
    keys = [row.key for row in rows]

    states: list[BeliefState] = []
    index_of_key: dict[_Key, int] = {}
    cause_of_key: dict[_Key, str] = {}
    for key in dict.fromkeys(keys):
        try:
            belief_state = state(key)
        except InputError as error:
            belief_state = None
            cause_of_key[key] = str(error)

        if belief_state is None:
            index_of_key[key] = FAILED
        else:
            index_of_key[key] = len(states)
            states.append(belief_state)

    units = Units(
        names=[row.name for row in rows],
        lines=np.array([row.line for row in rows], dtype=np.int64),
        states=states,
        state_of=np.array([index_of_key[key] for key in keys], dtype=np.int64),
        periods=np.array([row.periods for row in rows], dtype=np.int64),
        sightings=[row.sighting for row in rows],
        odd_rows=sorted(odd_rows),
    )
    if not cause_of_key:
        return units

    dropped = np.array([key in cause_of_key for key in keys])
    causes = [cause_of_key[key] for key in keys if key in cause_of_key]
    return units.without(dropped, causes)


def is_failed(model: UnitModel, level: str) -> bool:
    """Return whether the text ``level`` names the failed level of a model that has one, as "failed" always does."""
    if not model.table.failure:
        return False
    failed_name = level_name(model, model.levels)
    joined_names = failed_name.split("/")  # A fit joins the levels that count as failed into one name, as in "4/5".
    return folded(level) in folded_set(["failed", failed_name, *joined_names])


def read_units(file: TableFile, tables: list[TextTable], model: UnitModel) -> Units:
    """Return the units in the tables of a file. A row that cannot be used is listed as odd, with its cause.

    The tables have `COLUMNS`. They may have `FURTHER_COLUMNS`, and a column "history" with the events that followed
    the periods.
    """
    _tell_of_missing_columns(file, tables, model)

    @cache
    def sighting(level: str, periods: int) -> Sighting:
        return Sighting(
            f"{periods_phrase(model, periods)} ago" if periods else "now", as_named(model.level_names or (), level)
        )

    rows: list[UnitRow[_StateKey]] = []
    odd_rows = []
    line_of_asset: dict[str, int] = {}
    for line, name, level, periods_text, repairs_text, history in _read_unit_cells(file.path, tables):
        try:
            check_asset_name(name, line_of_asset)
            line_of_asset[name] = line

            if not periods_text.isdecimal() and is_failed(model, level):
                periods = 0  # A failed unit need not give any.
            else:
                periods = _read_periods(periods_text)
            periods_before, events, periods_after = since_last_event(periods, history)
            key = (level, repairs_text, periods_before, events)
            last_seen = Sighting() if events else sighting(level, periods_after)
            rows.append(UnitRow(line, name, key, periods_after, last_seen))
        except InputError as error:
            has_other_row = name in line_of_asset and line_of_asset[name] != line
            odd_rows.append(OddRow(line=line, asset=name, cause=str(error), advised=has_other_row))

    odd_rows += [OddRow(line, "", cause) for line, cause in file.faults]
    return gathered(rows, lambda key: _belief_state(model, key), odd_rows)


def _tell_of_missing_columns(file: TableFile, tables: list[TextTable], model: UnitModel) -> None:
    """Give notice of what is taken for granted of the units, where a table lacks one of `FURTHER_COLUMNS`."""
    names = set.intersection(*(folded_set(table.header) for table in tables))
    if "periods" not in names:
        notify(f"{file.path} has no column 'periods', so every unit is taken to have been seen just now.")
    if "repairs" not in names and model.max_repairs > 0:
        notify(f"{file.path} has no column 'repairs', so every unit is taken to be unrepaired.")


def check_asset_name(name: str, line_of_asset: dict[str, int]) -> None:
    """Refuse a name that is empty, that an earlier row has, or that is a word such as "Total"."""
    if not name:
        raise InputError("the asset has no name.")
    if name in line_of_asset:
        raise InputError(f"{name!r} is also on line {line_of_asset[name]}.")
    if name.lower() in SUMMARIES:
        raise InputError("this looks like a row of totals or averages.")


def _belief_state(model: UnitModel, key: _StateKey) -> BeliefState | None:
    """Return the belief state of a unit that was seen at a level, ran some periods, and then had some events.

    The result is None if the level is the failed one.
    """
    level, repairs_text, periods, events = key
    if is_failed(model, level):
        return None

    repairs: object
    if not repairs_text and model.max_repairs == 0:  # Where no repair is allowed, the cell may be empty.
        repairs = 0
    else:
        repairs = _cell_value("repairs", repairs_text)

    when_seen = known(model, level, repairs)
    before_events = waited(model, when_seen, periods)
    return after_history(model, before_events, events)


def _read_unit_cells(path: Path, tables: list[TextTable]) -> list[_UnitCells]:
    """Return the line and the cells of each row that does not repeat the header. There must be 1 to `MAX_UNITS`."""
    rows: list[_UnitCells] = []
    for table in tables:
        asset_column = table.position("asset")
        level_column = table.position("level")
        periods_column = _position_if_any(table, "periods")
        repairs_column = _position_if_any(table, "repairs")
        history_column = _position_if_any(table, "history")

        for line, cells in table.rows:
            if cells == table.header:
                continue
            if len(rows) == MAX_UNITS:
                raise InputError(f"{path} has more than the limit of {MAX_UNITS:,} units.")
            periods = "0" if periods_column is None else cells[periods_column]
            repairs = "0" if repairs_column is None else cells[repairs_column]
            history = "" if history_column is None else cells[history_column]
            rows.append((line, cells[asset_column], cells[level_column], periods, repairs, history))

    if not rows:
        raise InputError(f"{path} has a header, but no units below it.")
    return rows


def _position_if_any(table: TextTable, name: str) -> int | None:
    return table.position(name) if name in folded_set(table.header) else None


def _read_periods(text: str) -> int:
    """Return the whole number of periods in a cell."""
    if text.isdecimal() and len(text) <= _MAX_QUICK_DIGITS:
        return int(text)
    return whole_number("periods", _cell_value("periods", text), 0, MAX_PERIODS)


def _cell_value(column: str, text: str) -> int | float | str:
    """Return the number in a cell, as an int if it is whole. Any other text is returned for the caller to refuse."""
    if not text:
        raise InputError(f"the cell for {column} is empty.")

    _, _, after_comma = text.partition(",")
    if len(after_comma) == 3:  # "1,000" could mean two things.
        return text

    number = parse_number(text)
    if number is None:
        return text
    return int(number) if number.is_integer() else number
