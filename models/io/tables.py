"""The rows of a CSV or xlsx file, as text, whatever its encoding and separator."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from limited_repair._utils.errors import InputError, suggestion

from .stored import decode, read_bytes
from .workbooks import read_workbook

Row = tuple[int, list[str]]
"""The line number and the cells. Empty rows are left out."""

_SUMMARY_WORDS = ("average", "averages", "avg", "mean", "median", "total", "totals", "subtotal", "grand total", "sum")
SUMMARIES = frozenset(_SUMMARY_WORDS) | {f"{word}:" for word in _SUMMARY_WORDS}
"""What people call a row that they add below a table."""

_CSV_SHEET = ""  # The name of a CSV file's one sheet.
_ZIP_SIGNATURE = b"PK\x03\x04"  # The first bytes of an xlsx workbook.
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # The first bytes of an xls workbook, and of an encrypted xlsx one.
_SEPARATORS = "\t;|,"  # The earlier one wins a tie. A comma comes last, since it may be a decimal mark.

# The separator and the header are sought only at a file's start, so that the search is quick for any file.
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_LINES = 200
_SAMPLE_LINE_LENGTH = 20_000
_HEADER_SEARCH_ROWS = 100


def read_sheets(path: Path, max_megabytes: int, encoding: str | None = None) -> dict[str, Iterator[Row]]:
    """Return the rows of each sheet by its name. A CSV file is one sheet, whose name is empty."""
    content = read_bytes(path, max_megabytes)
    if content.startswith(_ZIP_SIGNATURE):
        return read_workbook(path, content, max_megabytes)
    if content.startswith(_OLE_SIGNATURE):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    return {_CSV_SHEET: _csv_rows(path, decode(path, content, encoding))}


def _csv_rows(path: Path, text: str) -> Iterator[Row]:
    """Yield the rows of a CSV file that are not empty, with the spaces around each cell removed.

    The separator is the one that the file declares, or else the one that is detected, or else a run of spaces.
    """
    declared_separator = _declared_separator(text)
    separator = declared_separator or _detect_separator(text)
    if separator is None:
        separator = " "
        text = "\n".join(line.strip() for line in text.split("\n"))

    # The text is kept only as UTF-8 bytes, which take less memory than a StringIO.
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    del text
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=separator != "\t", strict=True)

    first_table_line = 2 if declared_separator else 1
    line = 1  # Where the next row starts. A cell in quotation marks may span several lines.
    try:
        for cells in reader:
            stripped_cells = [cell.strip() for cell in cells]
            if any(stripped_cells) and line >= first_table_line:
                yield line, stripped_cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: a quotation mark is unclosed or out of place ({error}).") from None


def _declared_separator(text: str) -> str | None:
    """Return the separator that a first line such as "sep=;" declares, or None if there is no such line."""
    if text[:4].casefold() == "sep=" and text[5:6] == "\n":
        return text[4]
    return None


def _detect_separator(text: str) -> str | None:
    """Return the separator that cuts the most lines into one same number of cells, or None if none cuts any line."""
    first_lines = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
    sample = [line[:_SAMPLE_LINE_LENGTH] for line in first_lines if line.strip()]

    best_separator = None
    most_lines = 0
    for separator in _SEPARATORS:
        lines = _lines_of_commonest_width(sample, separator)
        if lines > most_lines:
            best_separator = separator
            most_lines = lines
    return best_separator


def _lines_of_commonest_width(lines: list[str], separator: str) -> int:
    """Return the most lines that ``separator`` cuts into one same number of cells, which must be at least two."""
    lines_by_width: Counter[int] = Counter()
    for line in lines:
        cells = next(csv.reader([line], delimiter=separator))
        if len(cells) > 1:
            lines_by_width[len(cells)] += 1
    return max(lines_by_width.values(), default=0)


def folded(name: str) -> str:
    """Return a name in the form in which names are compared. Letter case, spacing and underscores do not count."""
    words = name.replace("_", " ").casefold().split()
    return " ".join(words)


def folded_set(names: Iterable[str]) -> set[str]:
    """Return the set of these names, each `folded`."""
    return {folded(name) for name in names}


class TextTable(NamedTuple):
    """A header and the rows below it, on one sheet."""

    sheet: str
    header: list[str]
    rows: Iterator[Row]
    """They can be read only once. Each is at least as wide as the header."""

    def position(self, name: str) -> int:
        """Return the index of the first column with this name."""
        column_names = [folded(cell) for cell in self.header]
        return column_names.index(folded(name))


class TableFile:
    """A CSV or xlsx file, whose header is to be found among the first rows of each sheet.

    Args:
        path: the file.
        max_megabytes: the size above which it is refused.
        sheet: the one sheet of a workbook to read. By default all are read.
        encoding: that of a CSV file. By default it is detected.
        strict: whether a row with too many cells is refused. If not, it is left out and listed in `faults`.

    Attributes:
        path: the file.
        faults: the line and the cause of each row that has been left out so far. It grows as rows are read.
    """

    def __init__(
        self, path: Path, max_megabytes: int, sheet: str | None = None, encoding: str | None = None, strict: bool = True
    ) -> None:
        self.path = path
        self.faults: list[tuple[int, str]] = []
        self._strict = strict

        sheets = read_sheets(path, max_megabytes, encoding)
        if sheet is not None:
            if sheet not in sheets:
                hint = "It is a CSV file." if _CSV_SHEET in sheets else suggestion(sheet, sheets)
                raise InputError(f"{path} has no sheet {sheet!r}. {hint}")
            sheets = {sheet: sheets[sheet]}

        # Taking the top rows from each sheet's iterator leaves the later rows in it.
        self._top_rows = {name: list(islice(rows, _HEADER_SEARCH_ROWS)) for name, rows in sheets.items()}
        self._later_rows = sheets

    def tables(self, is_header: Callable[[list[str]], bool]) -> list[TextTable]:
        """Return a table for each sheet that has a header. That is the first row whose cells pass ``is_header``."""
        tables = []
        for sheet, top_rows in self._top_rows.items():
            for index, (_, cells) in enumerate(top_rows):
                if is_header(cells):
                    tables.append(self._table(sheet, cells, top_rows[index + 1 :]))
                    break
        return tables

    def with_columns(self, required: Sequence[str]) -> list[TextTable]:
        """Return the tables whose header has all these names. A header that has one of them twice is refused."""
        required_names = folded_set(required)
        tables = self.tables(lambda cells: required_names <= folded_set(cells))

        for table in tables:
            name_counts = Counter(folded(cell) for cell in table.header)
            for cell in table.header:
                name = folded(cell)
                if name in required_names and name_counts[name] > 1:
                    raise InputError(f"{self.path}: two columns are named {cell!r}.")
        return tables

    def numbered(self, required: Sequence[str]) -> list[TextTable]:
        """Return the sheets of a file without a header, as tables whose columns are named "1", "2" and so on.

        A sheet that lacks a ``required`` column is left out, and the file is refused if every sheet does.
        """
        tables = []
        for sheet, top_rows in self._top_rows.items():
            rows = _without_titles(top_rows)
            width = max((len(cells) for _, cells in rows), default=0)
            # Cells are stripped, so with the space no row such as 1,2,3 can pass for a repeat of this header.
            header = [f"{number} " for number in range(1, width + 1)]
            if folded_set(required) <= folded_set(header):
                tables.append(self._table(sheet, header, rows))

        if not tables:
            raise InputError(
                f"{self.path} has no columns {', '.join(required)}. With `no_header`, they go by their number from 1."
            )
        return tables

    def nearest_header(self, required: Sequence[str]) -> list[str]:
        """Return the cells of the first top row that has the most of the ``required`` names, or [] for an empty file.

        Among rows with equally many, one that fills several cells is preferred to a title.
        """
        required_names = folded_set(required)

        def likeness(cells: list[str]) -> tuple[int, bool]:
            shared_names = required_names & folded_set(cells)
            return len(shared_names), not _is_title(cells)

        candidates = [cells for _, cells in chain.from_iterable(self._top_rows.values())]
        return max(candidates, key=likeness, default=[])

    def missing_column(self, required: Sequence[str], offer_options: bool = False) -> str:
        """Return the message that says why no header with the ``required`` names was found.

        With ``offer_options`` it may suggest `encoding` or `no_header`, which only a reader of records takes.
        """
        header = self.nearest_header(required)
        if not header:
            return f"{self.path} has no header with the columns {', '.join(required)}."

        present_names = folded_set(header)
        missing_names = [name for name in required if folded(name) not in present_names]
        missing = missing_names[0] if missing_names else required[0]
        hint = suggestion(missing, [cell for cell in header if cell])
        message = f"{self.path} has no column {missing!r}. {hint}"
        if not offer_options:
            return message

        if not "".join(header).isascii():
            message += " If that looks garbled, name the file's `encoding`."
        # Of a record's asset, time and level, at least the time starts with a digit.
        numeric_cells = [cell for cell in header if cell[:1].isdigit()]
        if len(numeric_cells) >= len(header) / 3:
            message += " If the file has no header, pass `no_header=True` and give each column's number."
        return message

    def _table(self, sheet: str, header: list[str], first_rows: list[Row]) -> TextTable:
        """Return the table with this header, whose rows are ``first_rows`` and then the rest of the sheet."""
        rows = chain(first_rows, self._later_rows[sheet])
        return TextTable(sheet, header, self._padded_rows(rows, len(header), is_csv=sheet == _CSV_SHEET))

    def _padded_rows(self, rows: Iterator[Row], width: int, is_csv: bool) -> Iterator[Row]:
        """Yield the rows, filled up to ``width`` with empty cells.

        In a CSV file, text beyond that width suggests that the cells have slipped. Such a row is refused or, unless
        the file is strict, listed in `faults`.
        """
        for line, cells in rows:
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            elif is_csv and len(cells) > width and any(cells[width:]):
                cause = (
                    f"there are {len(cells)} cells, but the header has {width}. "
                    "Does a number or a name hold the separator, without quotation marks?"
                )
                if self._strict:
                    raise InputError(f"{self.path}, line {line}: {cause}")
                self.faults.append((line, cause))
                continue
            yield line, cells


def _is_title(cells: list[str]) -> bool:
    """Return whether a row fills fewer than two cells, and so is neither a header nor a record."""
    filled_cells = [cell for cell in cells if cell]
    return len(filled_cells) < 2


def _without_titles(rows: list[Row]) -> list[Row]:
    """Return the rows from the first one that is no title."""
    for index, (_, cells) in enumerate(rows):
        if not _is_title(cells):
            return rows[index:]
    return []
