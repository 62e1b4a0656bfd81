"""The cells of a file of records, column by column. Each distinct cell is kept once, so it is parsed once.

A column's *role* is what it is used for, such as "asset", "time" or "level". ``roles`` gives the name that the file
has for each role's column.
"""

from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.models.io.tables import TextTable, folded, folded_set

from .layout import Ledger

# These two bound the time and the memory that one file can take.
MAX_MEGABYTES = 200
MAX_ROWS = 3_000_000

BLANKS = frozenset(("", "n", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", ".", "unknown"))
"""What people write in a cell that has no value, in lower case."""

# Traits are sought in a sample of the file. A larger one would tell of more assets, and take more memory.
_SAMPLE_ROWS = 20_000
_SAMPLE_COLUMNS = 50
_SAMPLE_CELL_LENGTH = 100
_MAX_KINDS = 12  # A column with more values than this is taken to be a name or a measurement, and no trait.
_NO_KIND = -1


@dataclass(frozen=True)
class Column:
    """One column of a file, with each distinct cell stored once. Row r holds ``texts[codes[r]]``."""

    name: str
    texts: list[str]
    """The distinct cells."""
    codes: Ints
    """For each row, the index of its cell in ``texts``."""
    rows: Ints
    """Each row's position among all that were read, of which `chosen` may have left some out."""
    locate: Callable[[int], str]
    """Gives the file and the line of such a position, for a message."""
    strict: bool = True
    """Whether a cell that cannot be read raises an error. If not, it is listed in ``faults``."""
    faults: dict[int, str] = field(default_factory=dict)
    """By a cell's index in ``texts``, why it could not be read."""

    def place(self, index: int) -> str:
        """Return the file and the line where the cell ``texts[index]`` first stands."""
        first_row = np.argmax(self.codes == index)
        return self.locate(int(self.rows[first_row]))

    def refuse(self, index: int, cause: str) -> None:
        """Raise an error for the cell ``texts[index]`` if the column is strict, and else list it in ``faults``."""
        if self.strict:
            raise InputError(f"{self.place(index)}: {cause}")
        self.faults[index] = cause

    def numbers(self, read: Callable[[str], float | None], cause: str) -> Floats:
        """Return each row's value, calling ``read`` once for each distinct cell.

        A cell for which ``read`` gives None is refused, with its text in place of the {} in ``cause``. Where that
        raises no error, its value is NaN.
        """
        values = np.empty(len(self.texts))
        for index, text in enumerate(self.texts):
            value = read(text)
            if value is None:
                self.refuse(index, cause.replace("{}", repr(text), 1))
                value = np.nan
            values[index] = value
        return values[self.codes]

    def among(self, words: frozenset[str]) -> Bools:
        """Return whether each row holds one of these lower-case words, in any letter case."""
        longest = max(len(word) for word in words)  # Testing the length first spares most cells the case folding.
        text_is_word = [len(text) <= longest and text.casefold() in words for text in self.texts]
        return np.array(text_is_word, dtype=bool)[self.codes]

    def chosen(self, kept: Bools) -> "Column":
        """Return the column with only the ``kept`` rows and the distinct cells that they use, and with no faults."""
        used_codes, new_codes = np.unique(self.codes[kept], return_inverse=True)
        texts = [self.texts[code] for code in used_codes.tolist()]
        return replace(self, texts=texts, codes=new_codes, rows=self.rows[kept], faults={})

    def faulty_rows(self) -> Iterator[tuple[int, str]]:
        """Yield the position, among all that were read, and the cause of each row whose cell was refused."""
        is_faulty = np.isin(self.codes, list(self.faults))
        for row in np.flatnonzero(is_faulty).tolist():
            cause = self.faults[int(self.codes[row])]
            yield int(self.rows[row]), cause


class Cells(NamedTuple):
    """What is kept of a file's rows, still as text."""

    lines: Ints
    """Each row's line in the file."""
    columns: dict[str, Column]
    """The columns that are used, by their role."""
    sample: list[dict[str, str]]
    """The first rows with their unused cells too, by the header's names."""


class Trait(NamedTuple):
    """An unused column that sorts the assets into a few kinds, such as a material."""

    names: list[str]
    kinds: Ints
    """Each asset's index in ``names``, or -1 where the sample does not tell."""


def check_roles(roles: Mapping[str, str]) -> None:
    """Refuse to use one column for two roles."""
    if len(folded_set(roles.values())) < len(roles):
        raise InputError(f"Each role needs a column of its own, but these were given: {', '.join(roles.values())}.")


def read_cells(
    path: Path,
    tables: Sequence[TextTable],
    roles: Mapping[str, str],
    ledger: Ledger,
    strict: bool,
    first_cell_as: str | None = None,
) -> Cells:
    """Read the columns that ``roles`` names, with the tables one below the other.

    Rows that repeat the header are left out. ``strict`` is passed on to each `Column`. With ``first_cell_as``, each
    table's first column is read too, in that role.
    """
    names = dict(roles)
    if first_cell_as:
        names[first_cell_as] = ""

    # For each role: the code of each distinct cell, and each row's code. An `array` takes less memory than a list.
    code_of_text: dict[str, dict[str, int]] = {role: {} for role in names}
    row_codes = {role: array("q") for role in names}
    row_lines = array("q")
    repeated_header_lines = []
    sample: list[dict[str, str]] = []
    table_ends = []

    for table in tables:
        header = table.header
        # The inner loop runs for every cell, so whatever it needs is looked up here.
        stores = [(table.position(name), code_of_text[role], row_codes[role]) for role, name in roles.items()]
        if first_cell_as:
            stores.append((0, code_of_text[first_cell_as], row_codes[first_cell_as]))
        for line, cells in table.rows:
            if cells == header:
                repeated_header_lines.append(line)
                continue

            row_lines.append(line)
            for position, known_texts, codes in stores:
                code = known_texts.setdefault(cells[position], len(known_texts))  # A new text gets the next code.
                codes.append(code)

            row_count = len(row_lines)
            if row_count <= _SAMPLE_ROWS:
                sample.append(dict(zip(header[:_SAMPLE_COLUMNS], cells, strict=False)))
            if row_count > MAX_ROWS:
                raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
        table_ends.append(len(row_lines))

    if not row_lines:
        raise InputError(f"{path} has a header, but no records below it.")
    ledger.count("repeats of the header", np.array(repeated_header_lines), "left out")

    lines = np.array(row_lines)
    locate = _locator(path, lines, [table.sheet for table in tables], table_ends)
    all_rows = np.arange(len(lines))
    columns = {}
    for role, name in names.items():
        columns[role] = Column(
            name=name,
            texts=list(code_of_text[role]),
            codes=np.array(row_codes[role]),
            rows=all_rows,
            locate=locate,
            strict=strict,
        )
    return Cells(lines, columns, sample)


def _locator(path: Path, lines: Ints, sheets: list[str], sheet_ends: list[int]) -> Callable[[int], str]:
    """Return a function that gives a row's file and line for a message, and its sheet if there are several.

    ``sheet_ends`` has the number of rows that had been read at the end of each sheet.
    """

    def locate(row: int) -> str:
        if len(sheets) == 1:
            return f"{path}, line {lines[row]}"
        sheet = sheets[np.searchsorted(sheet_ends, row, side="right")]
        return f"{path}, sheet {sheet!r}, line {lines[row]}"

    return locate


def asset_traits(cells: Cells, assets: Ints) -> dict[str, Trait]:
    """Find the unused columns that sort the assets into a few kinds, such as a material.

    Args:
        cells: the file's cells, of which only the sample is examined.
        assets: each row's asset number, which is negative if it has none.

    Returns:
        Each `Trait`, by its column's name.
    """
    used_names = folded_set(column.name for column in cells.columns.values())
    sample_assets = assets[: len(cells.sample)]
    asset_count = int(assets.max()) + 1

    traits = {}
    for name in cells.sample[0]:
        if not name or folded(name) in used_names:
            continue
        texts = [folded(row.get(name, ""))[:_SAMPLE_CELL_LENGTH] for row in cells.sample]
        trait = _as_trait(texts, sample_assets, asset_count)
        if trait is not None:
            traits[name] = trait
    return traits


def _as_trait(texts: list[str], assets: Ints, asset_count: int) -> Trait | None:
    """Return one column as a `Trait`, given each row's cell in it and its asset. Return None if it is no trait.

    A trait never changes within an asset. It has from 2 to `_MAX_KINDS` kinds, with on average two assets or more.
    """
    text_array = np.array(texts)
    is_informative = (text_array != "") & (assets >= 0)
    kinds, kind_of_row = np.unique(text_array[is_informative], return_inverse=True)
    asset_of_row = assets[is_informative]

    kind_of_asset = np.full(asset_count, _NO_KIND)
    kind_of_asset[asset_of_row] = kind_of_row
    never_changes = (kind_of_asset[asset_of_row] == kind_of_row).all()

    assets_with_kind = (kind_of_asset != _NO_KIND).sum()
    has_few_kinds = 2 <= len(kinds) <= min(_MAX_KINDS, assets_with_kind / 2)
    return Trait(kinds.tolist(), kind_of_asset) if never_changes and has_few_kinds else None
