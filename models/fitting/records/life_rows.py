"""What a row of a file of lifetimes stands for: one unit, several, or the total of the others."""

import math
import re

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.models.io.number_text import parse_number
from limited_repair.models.io.tables import SUMMARIES, folded, folded_set

from .columns import Cells, Column
from .scale import column_mark

_TOTAL_WORDS = ("total", "totals", "subtotal", "sum")
_FEWEST_ROWS_IN_A_SUM = 5  # With fewer, one age may well equal the sum of the others by chance.

_COUNT_NAMES = ("count", "counts", "unit count", "quantity", "qty", "frequency", "freq", "n", "number", "units")
_COUNT_PHRASE = re.compile(r"(number|num|no\.?|n|#) (of |in )?(units|items|parts|assets|state|group|failures)")


def labelled_as_summary(first_cells: Column) -> Bools:
    """Mark the rows whose first cell is a label such as "Total", "Total (15 units)" or "Average".

    That column may hold anything, such as a condition. So a word like "average" counts only if one row has it.
    """
    rows_by_text = np.bincount(first_cells.codes)
    is_label = np.zeros(len(first_cells.texts), dtype=bool)
    for index, text in enumerate(first_cells.texts):
        if not text[:1].isalpha():
            continue
        word = folded(text).removesuffix(":")
        if word in _TOTAL_WORDS:
            is_label[index] = True
        elif rows_by_text[index] == 1:
            is_label[index] = word in SUMMARIES or word.startswith(("total (", "total of "))
    return is_label[first_cells.codes]


def ends_in_a_sum(ages: Floats) -> bool:
    """Whether the last of the ages is the sum of all the others, as that of a row of totals without a label is."""
    return len(ages) > _FEWEST_ROWS_IN_A_SUM and math.isclose(ages[-1], ages[:-1].sum(), rel_tol=1e-4)


def read_counts(column: Column, decimal: str | None) -> Floats:
    """Return how many units each row stands for."""
    mark = decimal or column_mark(column)

    def read_count(text: str) -> float | None:
        count = parse_number(text, mark)
        is_valid = count is not None and count >= 0 and count % 1 == 0
        return count if is_valid else None

    return column.numbers(read_count, "the count {} is not a whole number of at least 0.")


def doubts_of_counts(cells: Cells, used_names: list[str], kept: Bools) -> list[str]:
    """Return a doubt for each unused column that has the name and the values of a count, in the ``kept`` rows."""
    rows = [row for row, is_kept in zip(cells.sample, kept.tolist(), strict=False) if is_kept]
    doubts = []
    for name in cells.sample[0]:
        if folded(name) in folded_set(used_names) or not _is_name_of_a_count(folded(name)):
            continue
        counts = np.array([parse_number(row[name]) for row in rows if row.get(name)], dtype=float)  # None becomes NaN.
        are_whole = bool((counts >= 0).all() and (counts % 1 == 0).all())
        number_the_rows = len(counts) > 2 and bool((np.diff(counts) == 1).all())
        if are_whole and (counts > 1).any() and not number_the_rows:
            doubts.append(
                f"The column {name!r} looks like a count of units, but each row is taken as one unit. "
                f'If it is such a count, pass `count="{name}"`. If not, rename it.'
            )
    return doubts


def _is_name_of_a_count(name: str) -> bool:
    return name in _COUNT_NAMES or _COUNT_PHRASE.fullmatch(name) is not None
