"""The cells of a file of records, column by column. Each distinct cell is kept once, so it is parsed once."""

from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.models.io.tables import TextTable, folded

from .layout import Ledger

MAX_MEGABYTES, MAX_ROWS = 200, 3_000_000
BLANKS = frozenset(("", "n", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", ".", "unknown"))
_SAMPLE_ROWS, _MOST_KINDS = 20_000, 12


@dataclass(frozen=True)
class Column:
    """One column. Row r holds ``texts[codes[r]]``."""

    name: str
    texts: list[str]
    codes: Ints
    rows: Ints
    """Each row's position among all that were read."""
    locate: Callable[[int], str]
    """The file and line of such a position."""
    strict: bool = True
    faults: dict[int, str] = field(default_factory=dict)
    """By a cell's index in ``texts``, why it could not be read. A strict column raises an error instead."""

    def place(self, index: int) -> str:
        """Where a distinct cell first stands."""
        return self.locate(int(self.rows[np.argmax(self.codes == index)]))

    def refuse(self, index: int, cause: str) -> None:
        if self.strict:
            raise InputError(f"{self.place(index)}: {cause}")
        self.faults[index] = cause

    def numbers(self, read: Callable[[str], float | None], cause: str) -> Floats:
        """Each row's value. A cell for which ``read`` gives None is refused, with itself in the {} of ``cause``."""
        values = np.empty(len(self.texts))
        for index, text in enumerate(self.texts):
            if (value := read(text)) is None:
                self.refuse(index, cause.replace("{}", repr(text), 1))
            values[index] = np.nan if value is None else value
        return values[self.codes]

    def among(self, words: frozenset[str]) -> Bools:
        """Whether each row holds one of these words, in any letter case."""
        longest = max(map(len, words))
        return np.array([len(text) <= longest and text.casefold() in words for text in self.texts], bool)[self.codes]

    def chosen(self, kept: Bools) -> "Column":
        used, codes = np.unique(self.codes[kept], return_inverse=True)
        texts = [self.texts[code] for code in used.tolist()]
        return replace(self, texts=texts, codes=codes, rows=self.rows[kept], faults={})

    def faulty_rows(self) -> Iterator[tuple[int, str]]:
        for row in np.flatnonzero(np.isin(self.codes, list(self.faults))).tolist():
            yield int(self.rows[row]), self.faults[int(self.codes[row])]


class Cells(NamedTuple):
    lines: Ints
    columns: dict[str, Column]
    """By role."""
    sample: list[dict[str, str]]
    """The first rows whole, by the header's names."""


def check_roles(roles: Mapping[str, str]) -> None:
    if len(set(map(folded, roles.values()))) < len(roles):
        raise InputError(f"Each role needs a column of its own, but these were given: {', '.join(roles.values())}.")


def read_cells(
    path: Path, tables: Sequence[TextTable], roles: Mapping[str, str], ledger: Ledger, strict: bool
) -> Cells:
    """The columns that ``roles`` names, with the tables one below the other."""
    known: list[dict[str, int]] = [{} for _ in roles]
    codes, numbers, ends = [array("q") for _ in roles], array("q"), []
    headers, sample = [], list[dict[str, str]]()
    for table in tables:
        stores = list(zip(map(table.position, roles.values()), known, codes, strict=True))
        for line, cells in table.rows:
            if cells == table.header:
                headers.append(line)
                continue
            numbers.append(line)
            for position, texts, column in stores:
                column.append(texts.setdefault(cells[position], len(texts)))
            if len(numbers) <= _SAMPLE_ROWS:
                sample.append(dict(zip(table.header[:50], cells, strict=False)))
            if len(numbers) > MAX_ROWS:
                raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
        ends.append(len(numbers))
    if not numbers:
        raise InputError(f"{path} has a header, but no records below it.")
    ledger.count("repeats of the header", np.array(headers), "left out")
    lines, rows, sheets = np.array(numbers), np.arange(len(numbers)), [table.sheet for table in tables]

    def locate(row: int) -> str:
        sheet = f", sheet {sheets[np.searchsorted(ends, row, 'right')]!r}" if len(sheets) > 1 else ""
        return f"{path}{sheet}, line {lines[row]}"

    columns = {
        role: Column(name, list(texts), np.array(column), rows, locate, strict)
        for (role, name), texts, column in zip(roles.items(), known, codes, strict=True)
    }
    return Cells(lines, columns, sample)


def asset_traits(cells: Cells, assets: Ints) -> dict[str, Ints]:
    """The unused columns that sort the assets into a few kinds, such as a material.

    ``assets`` has each row's asset, or -1. The result has each asset's kind, or -1 where the sample does not tell.
    """
    used, traits = {folded(column.name) for column in cells.columns.values()}, {}
    for name in (name for name in cells.sample[0] if name and folded(name) not in used):
        texts = np.array([folded(row.get(name, ""))[:100] for row in cells.sample])
        told = (texts != "") & (assets[: len(texts)] >= 0)
        kinds, codes = np.unique(texts[told], return_inverse=True)
        owners, by_asset = assets[: len(texts)][told], np.full(assets.max() + 1, -1)
        by_asset[owners] = codes
        if 2 <= len(kinds) <= min(_MOST_KINDS, (by_asset >= 0).sum() / 2) and (by_asset[owners] == codes).all():
            traits[name] = by_asset
    return traits
