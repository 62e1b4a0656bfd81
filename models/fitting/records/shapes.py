"""Finding a file's tables, and turning those of other shapes into a row for each visit.

Two other shapes are read. A *wide* table has a row for each asset, and a column of levels for each year or date.
A table of *moves* has a row for each pair of consecutive visits, with the time and the level of both.
"""

import re
from collections.abc import Iterator, Mapping

from limited_repair._utils.errors import InputError, notify
from limited_repair.models.io.tables import Row, TableFile, TextTable, folded, folded_set

from .layout import Layout, Ledger

_DATED_NAME = re.compile(  # A year or a date among other words, as in "PCI 2011" or "31.3.2024 (deck)".
    r"(?P<before>\D*?)(?P<time>(?:\d\d?[-/.]){0,2}(?:18|19|20)\d\d(?:[-/.T:Q ]?\d)*)(?P<after>\D*)", re.IGNORECASE
)
_MONTH_NAME = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}")
_START_AND_END_WORDS = (
    ("from", "to"),
    ("origin", "target"),
    ("before", "after"),
    ("entry", "exit"),
    ("start", "end"),
    ("start", "stop"),
    ("tstart", "tstop"),
)

_Series = dict[int, str]
"""The columns of a wide table that hold one quantity at several times: each one's time, by its position."""


def visit_tables(file: TableFile, layout: Layout, roles: Mapping[str, str], ledger: Ledger) -> list[TextTable]:
    """Return the file's tables with a row for each visit and a column for each role, whatever shape the file has."""
    start_columns = [name for name in (layout.from_time, layout.from_level) if name]
    if len(start_columns) == 1:
        raise InputError("A row for each move needs both `from_time` and `from_level`.")

    required = [*roles.values(), *start_columns]
    tables = file.numbered(required) if layout.no_header else file.with_columns(required)

    if not tables:  # A wide table has no columns for the time and the level, but must have the others.
        other_columns = [name for role, name in roles.items() if role not in ("time", "level")]
        tables = _wide_tables(file, layout, other_columns)
    elif start_columns:
        ledger.notes.append("Each row is read as two visits, one at the start of its move and one at the end.")
        from_time, from_level = start_columns
        tables = [table._replace(rows=_visits_of_moves(table, layout, from_time, from_level)) for table in tables]
    else:
        hint = _moves_hint(tables[0].header, layout.level)
        if hint:
            ledger.doubts.append(hint)
    return one_or_more(file, tables, required)


def one_or_more(file: TableFile, tables: list[TextTable], required: list[str]) -> list[TextTable]:
    """Return the ``tables`` that were found, with a notice if there are several.

    If there is none, raise an error that says which of the ``required`` columns the file lacks.
    """
    if not tables:
        message = file.missing_column(required, offer_options=True)
        hint = _moves_hint(file.nearest_header(required))
        if hint:
            message += f" {hint}"
        raise InputError(message)

    if len(tables) > 1:
        sheets = ", ".join(table.sheet for table in tables)
        notify(f"{file.path}: the sheets {sheets} are read together. Choose one with `sheet`.")
    return tables


def _moves_hint(header: list[str], level: str | None = None) -> str | None:
    """Return advice on how to read a table of moves if the header looks like that of one, and else None.

    It does so if it has two pairs of columns such as "from" and "to". A ``level`` column must be in one of the pairs.
    """
    pairs = _start_and_end_columns(header)
    if len(pairs) < 2:
        return None
    if level and not any(folded(level) in folded_set(pair) for pair in pairs):
        return None

    listed_pairs = "; ".join(f"{start} and {end}" for start, end in pairs)
    return (
        f"The file seems to have a row for each move ({listed_pairs}). Name the "
        "columns of a move's start with `from_time` and `from_level`, and those of its end with `time` and `level`."
    )


def _start_and_end_columns(header: list[str]) -> list[tuple[str, str]]:
    """Return the pairs of column names that differ only as a start and an end do, like "date from" and "date to"."""
    column_of_words = {tuple(folded(cell).split()): cell for cell in header}
    pairs = []
    for words, column in column_of_words.items():
        for start_word, end_word in _START_AND_END_WORDS:
            if start_word not in words:
                continue
            end_words = tuple(end_word if word == start_word else word for word in words)
            if end_words in column_of_words:
                pairs.append((column, column_of_words[end_words]))
    return pairs


def _visits_of_moves(table: TextTable, layout: Layout, from_time: str, from_level: str) -> Iterator[Row]:
    """Yield two rows for each row of a table of moves: the visit at its start, and the visit at its end.

    Both have their time and level in the layout's own columns. A start is left out if the row before ended with it.
    """
    asset_column = table.position(layout.asset)
    time_column = table.position(layout.time)
    level_column = table.position(layout.level)
    from_time_column = table.position(from_time)
    from_level_column = table.position(from_level)
    repaired_column = table.position(layout.repaired) if layout.repaired else None

    previous_end = None
    for line, cells in table.rows:
        start = (cells[asset_column], cells[from_time_column], cells[from_level_column])
        if cells != table.header and start != previous_end:
            start_cells = list(cells)
            start_cells[time_column] = cells[from_time_column]
            start_cells[level_column] = cells[from_level_column]
            if repaired_column is not None:
                start_cells[repaired_column] = ""  # The row's repair came after its start.
            yield line, start_cells

        previous_end = (cells[asset_column], cells[time_column], cells[level_column])
        yield line, cells


def _wide_tables(file: TableFile, layout: Layout, other_columns: list[str]) -> list[TextTable]:
    """Find the file's wide tables, and return each with a row for each visit.

    The header of a wide table has a series of dated columns and the ``other_columns``, but no time column.
    """

    def is_wide_header(cells: list[str]) -> bool:
        names = folded_set(cells)
        has_other_columns = folded_set(other_columns) <= names
        return has_other_columns and folded(layout.time) not in names and bool(_dated_series(cells))

    tables = []
    for table in file.tables(is_wide_header):
        series = _series_of_levels(file, table.header, layout.level)
        dated_names = [table.header[position] for position in series]
        notify(
            f"{file.path}: the {len(series)} columns from {dated_names[0]} to {dated_names[-1]} "
            "are read as the times of visits."
        )

        kept_positions = []
        for position, name in enumerate(table.header):
            if position not in series and folded(name) != folded(layout.level):
                kept_positions.append(position)

        kept_names = [table.header[position] for position in kept_positions]
        header = [layout.time, layout.level, *kept_names]
        tables.append(TextTable(table.sheet, header, _visits_of_wide_rows(table, series, kept_positions)))
    return tables


def _series_of_levels(file: TableFile, header: list[str], level: str) -> _Series:
    """Return the series of dated columns that holds the levels: the one named ``level``, or else the only one."""
    series_by_name = _dated_series(header)
    if folded(level) in series_by_name:
        return series_by_name[folded(level)]

    if len(series_by_name) > 1:
        names = ", ".join(repr(name) for name in series_by_name)
        raise InputError(
            f"{file.path} has a column for each time of several things ({names}). Choose one with `level`."
        )
    (only_series,) = series_by_name.values()
    return only_series


def _dated_series(header: list[str]) -> dict[str, _Series]:
    """Return each series of two or more columns such as "PCI 2011" and "PCI 2012", by the rest of their name."""
    series_by_name: dict[str, _Series] = {}
    for position, cell in enumerate(header):
        match = _DATED_NAME.fullmatch(cell)
        if match is None:
            continue

        name = folded(f"{match['before']} {match['after']}").strip(" -.()")
        time = match["time"]
        if _MONTH_NAME.fullmatch(name):  # As in "March 2011", where the word is a part of the time.
            name = ""
            time = cell
        series_by_name.setdefault(name, {})[position] = time

    return {name: series for name, series in series_by_name.items() if len(series) > 1}


def _visits_of_wide_rows(table: TextTable, series: _Series, kept_positions: list[int]) -> Iterator[Row]:
    """Yield a row for each cell of the series that is not empty: its time, the cell, and the row's kept cells."""
    positions_by_time = sorted(series, key=lambda position: series[position])
    for line, cells in table.rows:
        if cells == table.header:
            continue
        kept_cells = [cells[position] for position in kept_positions]
        for position in positions_by_time:
            if cells[position]:
                yield line, [series[position], cells[position], *kept_cells]
