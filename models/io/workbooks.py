"""The sheets of an xlsx workbook, as rows of text."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from limited_repair._utils.errors import InputError

_MAX_UNPACKED_FACTOR = 10  # A workbook is a zip archive, which may unpack to this many times the file's size limit.
_MAX_CELLS = 60_000_000  # Bounds the memory that one sheet takes, in which empty cells count too.
_CHUNK_BYTES = 4 * 1024 * 1024  # A sheet's XML is scanned in pieces, so that it is never in memory whole.

# In a sheet's XML, each cell gives its address as in r="AB12".
_COLUMN_PAST_Z = re.compile(rb' r="([A-Z]{2,3})\d')
_ROW_OF_LAST_CELL = re.compile(rb'.* r="[A-Z]+(\d+)"', re.DOTALL)


def read_workbook(path: Path, content: bytes, max_megabytes: int) -> dict[str, Iterator[tuple[int, list[str]]]]:
    """Return the rows of each worksheet by its name. A row is its number and its cells, and empty rows are left out.

    A sheet is read only when its first row is asked for. ``path`` serves only for messages.
    """
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        _check_size(path, archive, _MAX_UNPACKED_FACTOR * max_megabytes)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # Whatever the readers of zip and XML raise.
        raise _damaged(path, error) from None

    def sheet_rows(name: str) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each row of one sheet that is not empty."""
        try:
            sheet = book.get_sheet_by_name(name)
        except CalamineError as error:
            raise _damaged(path, error) from None
        if sheet.height == 0:
            return

        for line, values in enumerate(sheet.iter_rows(), 1):
            cells = [_cell_text(value) for value in values]
            if any(cells):
                yield line, cells

    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {name: sheet_rows(name) for name in names}


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is damaged, or is no xlsx workbook: {error}")


def _check_size(path: Path, archive: zipfile.ZipFile, max_megabytes: int) -> None:
    """Refuse a workbook that unpacks to more than ``max_megabytes``, or has a sheet that spans too many cells."""
    megabytes = sum(entry.file_size for entry in archive.infolist()) / 1e6
    if megabytes > max_megabytes:
        raise InputError(f"{path} unpacks to {megabytes:,.0f} MB, and the limit is {max_megabytes:,} MB.")

    # calamine holds a sheet as a full rectangle, so one stray cell in a far corner would exhaust the memory.
    sheet_files = [name for name in archive.namelist() if "worksheets/" in name]
    for name in sheet_files:
        with archive.open(name) as sheet_xml:
            last_column, last_row = _far_corner(sheet_xml)
        if _column_number(last_column) * last_row > _MAX_CELLS:
            raise InputError(
                f"{path} has a sheet that reaches to column {last_column} and row {last_row:,}, and the limit is "
                f"{_MAX_CELLS:,} cells. Delete the stray cells, or save the sheet as CSV."
            )


def _far_corner(sheet_xml: IO[bytes]) -> tuple[str, int]:
    """Return the letters of a sheet's last column, or "Z" if it is narrower, and the number of its last row."""
    columns = {b"Z"}
    last_row = 0
    while chunk := sheet_xml.read(_CHUNK_BYTES):
        columns.update(_COLUMN_PAST_Z.findall(chunk))
        last_cell = _ROW_OF_LAST_CELL.match(chunk)
        if last_cell:
            last_row = max(last_row, int(last_cell[1]))

    column_names = [letters.decode() for letters in columns]
    return max(column_names, key=_column_number), last_row


def _column_number(letters: str) -> int:
    """Return the number of a spreadsheet's column: 1 for "A", 26 for "Z", 27 for "AA" and so on."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _cell_text(value: object) -> str:
    """Return a cell as a CSV file would have it: a whole number without ".0", and a date in ISO form."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else str(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value).strip()
