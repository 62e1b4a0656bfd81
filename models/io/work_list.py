"""A file with the present state of many units."""

from collections.abc import Callable, Hashable
from itertools import islice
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
from .tables import SUMMARIES, TableFile, TextTable, folded

MAX_UNITS = 100_000
COLUMNS = ("asset", "level", "periods", "repairs")
FAILED = -1
_Key = TypeVar("_Key", bound=Hashable)


class OddRow(NamedTuple):
    """A row that could not be used."""

    line: int
    asset: str
    cause: str
    advised: bool = False
    """Whether its asset is advised all the same, from another row."""


class Units(NamedTuple):
    """Each unit is in one of a few states, followed by some periods in which nothing was seen or done."""

    names: list[str]
    lines: Ints
    states: list[BeliefState]
    state_of: Ints
    """An index in ``states``, or FAILED."""
    periods: Ints
    odd_rows: list[OddRow]

    def without(self, dropped: Bools, causes: list[str]) -> "Units":
        """These units become odd rows, each with its cause."""
        rows = np.flatnonzero(dropped).tolist()
        odd = [OddRow(int(self.lines[row]), self.names[row], cause) for row, cause in zip(rows, causes, strict=True)]
        names = [name for name, gone in zip(self.names, dropped.tolist(), strict=True) if not gone]
        lines, state_of, periods = (each[~dropped] for each in (self.lines, self.state_of, self.periods))
        return Units(names, lines, self.states, state_of, periods, sorted(self.odd_rows + odd))


def gathered(
    rows: list[tuple[int, str, _Key, int]], state: Callable[[_Key], BeliefState | None], odd_rows: list[OddRow]
) -> Units:
    """Units from their line, name, key and periods. ``state`` is asked once for each key, and gives None for failed."""
    keys = {key: index for index, key in enumerate(dict.fromkeys(row[2] for row in rows))}
    states, numbers, causes = list[BeliefState](), [], {}
    for key in keys:
        try:
            found = state(key)
        except InputError as error:
            found, causes[key] = None, str(error)
        numbers.append(FAILED if found is None else len(states))
        states += [] if found is None else [found]
    table = np.array([(line, numbers[keys[key]], periods) for line, _, key, periods in rows], np.int64).reshape(-1, 3)
    units = Units([row[1] for row in rows], table[:, 0], states, table[:, 1], table[:, 2], sorted(odd_rows))
    if not causes:
        return units
    return units.without(
        np.array([row[2] in causes for row in rows]), [causes[row[2]] for row in rows if row[2] in causes]
    )


def is_failed(model: UnitModel, level: str) -> bool:
    name = level_name(model, model.levels)
    return bool(model.table.failure) and folded(level) in ("failed", folded(name), *map(folded, name.split("/")))


def read_units(file: TableFile, tables: list[TextTable], model: UnitModel) -> Units:
    """The tables have `COLUMNS` and, if wanted, "history", which follows the periods."""
    rows, odd, lines = list[tuple[int, str, tuple[str, str, int, str], int]](), [], dict[str, int]()
    for line, name, level, periods, repairs, history in _cells(file.path, tables):
        try:
            if not name or name in lines:
                raise InputError(f"{name!r} is also on line {lines[name]}." if name else "the asset has no name.")
            if name.lower() in SUMMARIES:
                raise InputError("this looks like a row of totals or averages.")
            lines[name], failed = line, not periods.isdecimal() and is_failed(model, level)
            before, events, after = since_last_event(0 if failed else _periods(periods), history)
            rows.append((line, name, (level, repairs, before, events), after))
        except InputError as error:
            odd.append(OddRow(line, name, str(error), advised=lines.get(name, line) != line))

    def state(key: tuple[str, str, int, str]) -> BeliefState | None:
        level, repairs, before, events = key
        if is_failed(model, level):
            return None
        count = _number("repairs", repairs) if repairs or model.max_repairs else 0
        return after_history(model, waited(model, known(model, level, count), before), events)

    return gathered(rows, state, odd + [OddRow(line, "", cause) for line, cause in file.faults])


def _cells(path: Path, tables: list[TextTable]) -> list[tuple[int, str, str, str, str, str]]:
    found = []
    for table in tables:
        asset, level, periods, repairs = map(table.position, COLUMNS)
        history = table.position("history") if "history" in map(folded, table.header) else None
        found += [
            (line, row[asset], row[level], row[periods], row[repairs], "" if history is None else row[history])
            for line, row in islice(table.rows, MAX_UNITS + 1)
            if row != table.header
        ]
    if len(found) > MAX_UNITS:
        raise InputError(f"{path} has more than the limit of {MAX_UNITS:,} units.")
    if not found:
        raise InputError(f"{path} has a header, but no units below it.")
    return found


def _periods(text: str) -> int:
    if text.isdecimal() and len(text) < 9:
        return int(text)
    return whole_number("periods", _number("periods", text), 0, MAX_PERIODS)


def _number(name: str, text: str) -> object:
    if not text:
        raise InputError(f"the cell for {name} is empty.")
    number = parse_number(text) if len(text.partition(",")[2]) != 3 else None  # "1,000" could mean two things.
    return text if number is None else int(number) if number.is_integer() else number
