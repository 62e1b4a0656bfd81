"""A file with the present state of many units.

Each row names an asset, the level at which it was last seen, the periods since then, and its repairs so far.
Many units share what was last learned of them, so each such belief state is worked out only once.
"""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from limited_repair._utils.arrays import Bools, Ints
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.models.base import UnitModel
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.history import MAX_PERIODS, after_history, known, since_last_event, waited
from limited_repair.models.wording import level_name

from .number_text import parse_number
from .tables import SUMMARIES, TableFile, TextTable, folded, folded_set

MAX_UNITS = 100_000
"""The most rows that a file may have."""
COLUMNS = ("asset", "level", "periods", "repairs")
"""The columns that a file must have."""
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
    odd_rows: list[OddRow]
    """The rows that gave no unit, in the order of their lines."""

    def without(self, dropped: Bools, causes: list[str]) -> "Units":
        """Return a copy in which the units that ``dropped`` marks are odd rows. ``causes`` has a cause for each."""
        odd_rows = list(self.odd_rows)
        for unit, cause in zip(np.flatnonzero(dropped).tolist(), causes, strict=True):
            odd_rows.append(OddRow(int(self.lines[unit]), self.names[unit], cause))

        kept = ~dropped
        return Units(
            names=[name for name, is_kept in zip(self.names, kept.tolist(), strict=True) if is_kept],
            lines=self.lines[kept],
            states=self.states,
            state_of=self.state_of[kept],
            periods=self.periods[kept],
            odd_rows=sorted(odd_rows),
        )


def gathered(
    rows: list[tuple[int, str, _Key, int]], state: Callable[[_Key], BeliefState | None], odd_rows: list[OddRow]
) -> Units:
    """Return the `Units` of these rows, working out each distinct belief state only once.

    Args:
        rows: for each unit, its line, its name, a key that fixes its belief state, and the periods since that state.
        state: gives the belief state of a key, or None for a failed unit. If it raises an `InputError`, the units
            with that key become odd rows.
        odd_rows: the rows that are already known to be unusable.
    """
    keys = [key for _, _, key, _ in rows]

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
        names=[name for _, name, _, _ in rows],
        lines=np.array([line for line, _, _, _ in rows], dtype=np.int64),
        states=states,
        state_of=np.array([index_of_key[key] for key in keys], dtype=np.int64),
        periods=np.array([periods for _, _, _, periods in rows], dtype=np.int64),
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

    The tables have `COLUMNS`. They may have a column "history" too, with the events that followed the periods.
    """
    rows: list[tuple[int, str, _StateKey, int]] = []
    odd_rows = []
    line_of_asset: dict[str, int] = {}
    for line, name, level, periods_text, repairs_text, history in _read_unit_cells(file.path, tables):
        try:
            _check_asset_name(name, line_of_asset)
            line_of_asset[name] = line

            if not periods_text.isdecimal() and is_failed(model, level):
                periods = 0  # A failed unit need not give any.
            else:
                periods = _read_periods(periods_text)
            periods_before, events, periods_after = since_last_event(periods, history)
            key = (level, repairs_text, periods_before, events)
            rows.append((line, name, key, periods_after))
        except InputError as error:
            has_other_row = name in line_of_asset and line_of_asset[name] != line
            odd_rows.append(OddRow(line=line, asset=name, cause=str(error), advised=has_other_row))

    odd_rows += [OddRow(line, "", cause) for line, cause in file.faults]
    return gathered(rows, lambda key: _belief_state(model, key), odd_rows)


def _check_asset_name(name: str, line_of_asset: dict[str, int]) -> None:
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
        periods_column = table.position("periods")
        repairs_column = table.position("repairs")
        history_column = table.position("history") if "history" in folded_set(table.header) else None

        for line, cells in table.rows:
            if cells == table.header:
                continue
            if len(rows) == MAX_UNITS:
                raise InputError(f"{path} has more than the limit of {MAX_UNITS:,} units.")
            history = "" if history_column is None else cells[history_column]
            rows.append(
                (line, cells[asset_column], cells[level_column], cells[periods_column], cells[repairs_column], history)
            )

    if not rows:
        raise InputError(f"{path} has a header, but no units below it.")
    return rows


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
