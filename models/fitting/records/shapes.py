"""Files of other shapes, turned into a row for each visit: a column for each year, or a row for each move."""

import re
from collections.abc import Iterator, Mapping

from limited_repair._utils.errors import InputError, notify
from limited_repair.models.io.tables import Row, TableFile, TextTable, folded

from .layout import Layout, Ledger

_DATED_NAME = re.compile(r"(\D*?)((?:\d\d?[-/.]){0,2}(?:18|19|20)\d\d(?:[-/.T:Q ]?\d)*)(\D*)", re.IGNORECASE)
_ENDS = (
    ("from", "to"),
    ("origin", "target"),
    ("before", "after"),
    ("entry", "exit"),
    ("start", "end"),
    ("start", "stop"),
    ("tstart", "tstop"),
)


def visit_tables(file: TableFile, layout: Layout, roles: Mapping[str, str], ledger: Ledger) -> list[TextTable]:
    """Tables that have a row for each visit, and a column for each role."""
    starts = [name for name in (layout.from_time, layout.from_level) if name]
    if len(starts) == 1:
        raise InputError("A row for each move needs both `from_time` and `from_level`.")
    required = [*roles.values(), *starts]
    tables = file.numbered(required) if layout.no_header else file.with_columns(required)
    if tables and starts:
        ledger.notes.append("Each row is read as two visits, one at the start of its move and one at the end.")
        tables = [table._replace(rows=_both_ends(table, layout, starts)) for table in tables]
    elif tables:
        ledger.doubts += _moves_hint(tables[0].header, layout.level)
    else:
        tables = _wide_tables(file, layout, [name for role, name in roles.items() if role not in ("time", "level")])
    return one_or_more(file, tables, required)


def one_or_more(file: TableFile, tables: list[TextTable], required: list[str]) -> list[TextTable]:
    """The tables that were found, with an error if there is none and a notice if there are several."""
    if not tables:
        hints = _moves_hint(file.nearest_header(required))
        raise InputError(" ".join([file.missing_column(required, offer_options=True), *hints]))
    if len(tables) > 1:
        names = ", ".join(table.sheet for table in tables)
        notify(f"{file.path}: the sheets {names} are read together. Choose one with `sheet`.")
    return tables


def _moves_hint(header: list[str], level: str | None = None) -> list[str]:
    """Advice, if the header has two pairs of columns such as from and to, and ``level`` is in one of them."""
    by_words = {tuple(folded(cell).split()): cell for cell in header}
    pairs = [
        (cell, by_words[other])
        for words, cell in by_words.items()
        for start, end in _ENDS
        if start in words and (other := tuple(end if word == start else word for word in words)) in by_words
    ]
    if len(pairs) < 2 or (level and not any(folded(level) in map(folded, pair) for pair in pairs)):
        return []
    return [
        f"The file seems to have a row for each move ({'; '.join(' and '.join(pair) for pair in pairs)}). Name the "
        "columns of a move's start with `from_time` and `from_level`, and those of its end with `time` and `level`."
    ]


def _both_ends(table: TextTable, layout: Layout, starts: list[str]) -> Iterator[Row]:
    asset, time, level, from_time, from_level = map(table.position, (layout.asset, layout.time, layout.level, *starts))
    last_end = None
    for line, cells in table.rows:
        if cells != table.header and (cells[asset], cells[from_time], cells[from_level]) != last_end:
            start = list(cells)
            start[time], start[level] = cells[from_time], cells[from_level]
            if layout.repaired:
                start[table.position(layout.repaired)] = ""
            yield line, start
        last_end = cells[asset], cells[time], cells[level]
        yield line, cells


def _wide_tables(file: TableFile, layout: Layout, others: list[str]) -> list[TextTable]:
    def is_header(cells: list[str]) -> bool:
        names = set(map(folded, cells))
        dated = any(len(family) > 1 for family in _dated_columns(cells).values())
        return dated and set(map(folded, others)) <= names and folded(layout.time) not in names

    tables = []
    for table in file.tables(is_header):
        families = {name: family for name, family in _dated_columns(table.header).items() if len(family) > 1}
        if len(families) > 1 and folded(layout.level) not in families:
            raise InputError(
                f"{file.path} has a column for each time of several things ({', '.join(map(repr, families))}). "
                "Choose one with `level`."
            )
        times = families.get(folded(layout.level)) or families.popitem()[1]
        first, *_, last = (table.header[position] for position in times)
        notify(f"{file.path}: the {len(times)} columns from {first} to {last} are read as the times of visits.")
        kept = [at for at, cell in enumerate(table.header) if at not in times and folded(cell) != folded(layout.level)]
        header = [layout.time, layout.level, *(table.header[position] for position in kept)]
        tables.append(TextTable(table.sheet, header, _one_row_a_cell(table, times, kept)))
    return tables


def _dated_columns(header: list[str]) -> dict[str, dict[int, str]]:
    """The position and time of columns such as "PCI 2011", by the rest of their name."""
    families: dict[str, dict[int, str]] = {}
    for position, cell in enumerate(header):
        if match := _DATED_NAME.fullmatch(cell):
            rest = folded(f"{match[1]} {match[3]}").strip(" -.()")
            is_month = re.fullmatch(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}", rest)
            families.setdefault("" if is_month else rest, {})[position] = cell if is_month else match[2]
    return families


def _one_row_a_cell(table: TextTable, times: dict[int, str], kept: list[int]) -> Iterator[Row]:
    in_order = sorted(times.items(), key=lambda each: each[1])
    for line, cells in table.rows:
        if cells != table.header:
            rest = [cells[position] for position in kept]
            yield from ((line, [time, cells[position], *rest]) for position, time in in_order if cells[position])
