"""The rows of a CSV or xlsx file, as text, whatever its encoding and separator."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import NamedTuple

from limited_repair._utils.errors import InputError, suggestion

from .stored import decode, read_bytes
from .workbooks import read_workbook

Row = tuple[int, list[str]]
"""The line number and the cells. Empty rows are left out."""

_SEPARATORS = "\t;|,"  # A comma comes last, since it may be a decimal mark.
_HEADER_ROWS = 100
SUMMARIES = frozenset(
    word + colon
    for word in ("average", "averages", "avg", "mean", "median", "total", "totals", "subtotal", "grand total", "sum")
    for colon in ("", ":")
)
"""What people call a row that they add below a table."""


def read_sheets(path: Path, max_megabytes: int, encoding: str | None = None) -> dict[str, Iterator[Row]]:
    """The rows of each sheet by its name. A CSV file is one sheet, named ""."""
    content = read_bytes(path, max_megabytes)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(path, content, max_megabytes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    return {"": _csv_rows(path, decode(path, content, encoding))}


def _csv_rows(path: Path, text: str) -> Iterator[Row]:
    declared = text[4] if text[:4].casefold() == "sep=" and text[5:6] == "\n" else None
    separator = declared or _separator(text[:200_000])
    if separator is None:
        text, separator = "\n".join(line.strip() for line in text.split("\n")), " "
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t", strict=True), 1
    del text
    try:
        for cells in reader:
            stripped = [cell.strip() for cell in cells]
            if any(stripped) and not (declared and line == 1):
                yield line, stripped
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: a quotation mark is unclosed or out of place ({error}).") from None


def _separator(start: str) -> str | None:
    """The one that cuts the most lines into one number of cells; None if no line has any."""
    lines = [line[:20_000] for line in start.split("\n")[:200] if line.strip()]

    def agreement(separator: str) -> int:
        widths = Counter(len(next(csv.reader([line], delimiter=separator))) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else None


def folded(name: str) -> str:
    """A name as it is compared: letter case and spacing do not count."""
    return " ".join(name.replace("_", " ").casefold().split())


class TextTable(NamedTuple):
    sheet: str
    header: list[str]
    rows: Iterator[Row]
    """Each is at least as wide as the header."""

    def position(self, name: str) -> int:
        return [folded(cell) for cell in self.header].index(folded(name))


class TableFile:
    """A CSV or xlsx file, whose header is to be found among the first rows of each sheet.

    Unless ``strict``, a row with too many cells is listed in `faults` instead of refused.
    """

    def __init__(
        self, path: Path, max_megabytes: int, sheet: str | None = None, encoding: str | None = None, strict: bool = True
    ) -> None:
        self.path, self.faults, self._strict = path, list[tuple[int, str]](), strict
        self._sheets = read_sheets(path, max_megabytes, encoding)
        if sheet is not None:
            if sheet not in self._sheets:
                hint = "It is a CSV file." if "" in self._sheets else suggestion(sheet, self._sheets)
                raise InputError(f"{path} has no sheet {sheet!r}. {hint}")
            self._sheets = {sheet: self._sheets[sheet]}
        self._tops = {name: list(islice(rows, _HEADER_ROWS)) for name, rows in self._sheets.items()}

    def tables(self, is_header: Callable[[list[str]], bool]) -> list[TextTable]:
        """On each sheet that has a header, the table below the first."""
        found = []
        for name, top in self._tops.items():
            at = next((at for at, (_, cells) in enumerate(top) if is_header(cells)), None)
            if at is not None:
                found.append(self._table(name, top[at][1], top[at + 1 :]))
        return found

    def with_columns(self, required: Sequence[str]) -> list[TextTable]:
        """The tables whose header has all these names."""
        wanted = {folded(name) for name in required}
        found = self.tables(lambda cells: wanted <= set(map(folded, cells)))
        for table in found:
            names = Counter(map(folded, table.header))
            for twice in (cell for cell in table.header if folded(cell) in wanted and names[folded(cell)] > 1):
                raise InputError(f"{self.path}: two columns are named {twice!r}.")
        return found

    def numbered(self, required: Sequence[str]) -> list[TextTable]:
        """The sheets as tables without a header, whose columns are named "1", "2" and so on."""
        found = []
        for name, top in self._tops.items():
            rows = list(dropwhile(lambda row: sum(map(bool, row[1])) < 2, top))  # A title is no record.
            # Cells are stripped, so with the space no row such as 1,2,3 can pass for a repeat of this header.
            header = [f"{number} " for number in range(1, max((len(cells) for _, cells in rows), default=0) + 1)]
            if set(map(folded, required)) <= set(map(folded, header)):
                found.append(self._table(name, header, rows))
        if not found:
            raise InputError(
                f"{self.path} has no columns {', '.join(required)}. With `no_header`, they go by their number from 1."
            )
        return found

    def nearest_header(self, required: Sequence[str]) -> list[str]:
        wanted = {folded(name) for name in required}
        rows = (cells for top in self._tops.values() for _, cells in top)
        return max(rows, key=lambda row: (len(wanted & set(map(folded, row))), sum(map(bool, row)) > 1), default=[])

    def missing_column(self, required: Sequence[str], offer_options: bool = False) -> str:
        """Why no header was found. ``offer_options`` names the arguments that a reader of records has."""
        nearest = self.nearest_header(required)
        if not nearest:
            return f"{self.path} has no header with the columns {', '.join(required)}."
        missing = next((name for name in required if folded(name) not in map(folded, nearest)), required[0])
        message = f"{self.path} has no column {missing!r}. {suggestion(missing, filter(None, nearest))}"
        if offer_options and not "".join(nearest).isascii():
            message += " If that looks garbled, name the file's `encoding`."
        if offer_options and sum(cell[:1].isdigit() for cell in nearest) >= len(nearest) / 3:
            message += " If the file has no header, pass `no_header=True` and give each column's number."
        return message

    def _table(self, sheet: str, header: list[str], top: list[Row]) -> TextTable:
        return TextTable(sheet, header, self._as_wide_as(chain(top, self._sheets[sheet]), len(header), sheet == ""))

    def _as_wide_as(self, rows: Iterator[Row], width: int, is_csv: bool) -> Iterator[Row]:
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
