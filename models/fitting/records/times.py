"""The time column: whether it holds numbers, fiscal years or dates, and how they are spelled."""

import datetime
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.io.number_text import parse_number

from .columns import Column
from .dates import (
    COMPACT_FORMS,
    FULL_YEAR,
    PLAUSIBLE_YEARS,
    SERIAL,
    compact_date,
    fiscal_year,
    read_day,
    year_last_triple,
)
from .layout import Layout, Ledger
from .period import unit_named
from .scale import column_mark, doubts_of_points

SPELLINGS = ("dmy", "mdy", "fiscal", "serial", "numbers", *COMPACT_FORMS)
"""The values that `Layout.dates` may have."""

_SAMPLE_SIZE = 1000  # The spelling is judged from at most this many distinct cells, so that judging it stays quick.
_MONTHS_PER_YEAR = 12
_YEAR_AND_MONTH = re.compile(r"\d+\D(0\d|1[0-2])")  # As in "2011-12".
_MIN_DATE_SHARE = 0.9  # The share of the sample that must fit a compact form. A few mistyped dates do not hide it.

# Plain numbers often fit a compact form by chance if they are few, round, or spread over a whole century. These
# limits rule such numbers out. Looser ones would miss fewer dates, and ask the user needlessly more often.
_MIN_DATES = 8
_MIN_MONTHS = 3
_ROUND_MULTIPLE = 5  # More than a third of the numbers must be no multiple of this.
_MAX_SPAN_YEARS = 60
_MAX_SPAN_PER_YEAR_SEEN = 3  # At least about every third year of the span must occur.


class Clock(NamedTuple):
    """How a column spells its times."""

    spelling: str | None
    """One of `SPELLINGS`, or None for dates that can be read in one way only."""
    decimal: str = "."
    """The decimal mark, where the times are numbers."""

    @property
    def dated(self) -> bool:
        """Whether the times are dates, which are read as days since 1970."""
        return self.spelling not in ("numbers", "fiscal")

    def read(self, text: str) -> float | None:
        """Return the time in a cell: days since 1970 for a date, and else its own number. None if it cannot be read."""
        if self.spelling == "numbers":
            if "/" in text or "%" in text:  # A time is never a fraction or a percentage.
                return None
            return parse_number(text, self.decimal)
        if self.spelling == "fiscal":
            return fiscal_year(text)
        return read_day(text, self.spelling)

    @property
    def expectation(self) -> str:
        """What a time must look like, as the end of a message that says "the time ... is not"."""
        if self.spelling == "numbers":
            return "a number as the others are"
        if self.spelling == "fiscal":
            return "a fiscal year, such as 2023/24"
        if self.spelling in COMPACT_FORMS:
            return f"a date of the form {self.spelling}"
        return "a date, such as 2024-03-31"


def read_times(column: Column, layout: Layout, ledger: Ledger) -> tuple[Floats, Clock]:
    """Return each row's time, and the `Clock` that read them. The ledger gets a note of each choice that was made."""
    if layout.dates not in (None, *SPELLINGS):
        raise InputError(f"`dates` cannot be {layout.dates!r}. {suggestion(str(layout.dates), SPELLINGS)}")
    if layout.decimal not in (None, ".", ","):
        raise InputError(f"`decimal` must be a point or a comma, not {layout.decimal!r}.")

    spelling = _detect_spelling(column, layout)
    if layout.decimal:
        clock = Clock(spelling, layout.decimal)
    elif spelling == "numbers":
        clock = Clock(spelling, column_mark(column))
        ledger.doubts += doubts_of_points(column)
    else:
        clock = Clock(spelling)

    times = column.numbers(clock.read, f"the time {{}} is not {clock.expectation}.")
    ledger.notes += _spelling_notes(column.texts, clock)
    return times, clock


def _detect_spelling(column: Column, layout: Layout) -> str | None:
    """Return the `Clock.spelling` of a column, from the layout or else from an even sample of its distinct cells.

    A layout's "dmy" or "mdy" says only how to read dates, so the column may still turn out to hold something else.
    """
    if layout.dates not in (None, "dmy", "mdy"):
        return layout.dates

    step = math.ceil(len(column.texts) / _SAMPLE_SIZE)
    sample = column.texts[::step]
    if _are_fiscal_years(sample):
        return "fiscal"
    if not _are_numbers(sample):
        return layout.dates or _detect_day_order(column)

    has_unit = unit_named(layout.unit or column.name) is not None
    return _detect_compact_form(column, sample, has_unit) or "numbers"


def _are_fiscal_years(sample: list[str]) -> bool:
    """Return whether most of the sample are fiscal years. A single one such as "2011-12" is taken for a month."""
    fiscal_texts = [text for text in sample if fiscal_year(text) is not None]
    if len(fiscal_texts) <= len(sample) / 2:
        return False
    return len(fiscal_texts) > 1 or not _YEAR_AND_MONTH.fullmatch(fiscal_texts[0])


def _are_numbers(sample: list[str]) -> bool:
    """Return whether most of the sample are numbers, unless those are a spreadsheet's dates that lost their format.

    They are such dates if they all look like a spreadsheet's day numbers, and some other cell is a date.
    """
    number_texts = [text for text in sample if _is_number(text)]
    if len(number_texts) <= len(sample) / 2:
        return False
    if not all(SERIAL.fullmatch(text) for text in number_texts):
        return True

    other_texts = set(sample) - set(number_texts)
    return not any(read_day(text, "dmy") for text in other_texts)


def _is_number(text: str) -> bool:
    """Return whether a text is a number with either decimal mark. A text with a slash is a date, and no fraction."""
    if "/" in text:
        return False
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def _detect_compact_form(column: Column, sample: Sequence[str], has_unit: bool) -> str | None:
    """Return the one of `COMPACT_FORMS` in which a column of numbers spells dates, or None for plain numbers.

    Only a form that starts with the whole year and the month is taken without asking. If the numbers look like
    dates of another form, an error asks the user to choose, unless the column ``has_unit`` or could hold plain years.
    """
    bare_texts = [text.removesuffix(".0") for text in sample]
    digit_texts = [text for text in bare_texts if text.isdecimal()]
    fewest_dates = _MIN_DATE_SHARE * len(sample)
    if len(digit_texts) < fewest_dates:
        return None

    possible_forms = []
    for form in COMPACT_FORMS:
        dates = _dates_in_form(digit_texts, form)
        if len(dates) < fewest_dates:
            continue
        if form.startswith("yyyymm"):
            return form
        if _look_like_real_dates(dates, digit_texts):
            possible_forms.append(form)

    if not possible_forms or has_unit:
        return None
    if all(int(text) in PLAUSIBLE_YEARS for text in digit_texts):
        return None

    forms = " or ".join(possible_forms).upper()
    options = " or ".join(f'`dates="{form}"`' for form in possible_forms)
    raise InputError(
        f"{column.place(0)}: times such as {sample[0]!r} may be dates of the form {forms}. "
        f'If they are, pass {options}. If they are plain numbers, pass `dates="numbers"`.'
    )


def _dates_in_form(digit_texts: list[str], form: str) -> list[datetime.datetime]:
    """Return the dates of those texts that are valid in a compact form, with at most one leading zero lost."""
    dates = []
    for text in digit_texts:
        lost_zeros = len(form) - len(text)
        if lost_zeros in (0, 1):
            with suppress(ValueError):
                dates.append(compact_date(text, form))
    return dates


def _look_like_real_dates(dates: list[datetime.datetime], digit_texts: list[str]) -> bool:
    """Return whether the ``dates`` that some numbers spell are too many, uneven and close together to be chance."""
    months = {date.month for date in dates}
    if len(dates) < _MIN_DATES or len(months) < _MIN_MONTHS:
        return False

    unround_texts = [text for text in digit_texts if int(text) % _ROUND_MULTIPLE != 0]
    if len(unround_texts) <= len(digit_texts) / 3:
        return False

    years = {date.year for date in dates}
    span = max(years) - min(years)
    return 0 < span <= min(_MAX_SPAN_PER_YEAR_SEEN * len(years), _MAX_SPAN_YEARS)


def _detect_day_order(column: Column) -> str | None:
    """Return "dmy" or "mdy" for a column with dates such as 31.3.2024, or None if it has no such date.

    A number above 12 must be the day. The column is refused if its dates disagree, or if the order matters and no
    date shows it.
    """
    triples: dict[int, re.Match[str]] = {}  # By the cell's index in the column's texts.
    for index, text in enumerate(column.texts):
        triple = year_last_triple(text)
        if triple:
            triples[index] = triple
    if not triples:
        return None

    day_first = _first_that_is_no_month(triples, "first")
    month_first = _first_that_is_no_month(triples, "second")
    if day_first is not None and month_first is not None:
        raise InputError(
            f"{column.place(day_first)} has the day first ({column.texts[day_first]}), "
            f"but {column.place(month_first)} has the month first ({column.texts[month_first]})."
        )
    if day_first is not None:
        return "dmy"
    if month_first is not None:
        return "mdy"

    for index, triple in triples.items():
        if int(triple["first"]) != int(triple["second"]):
            raise InputError(
                f"{column.place(index)}: {column.texts[index]!r} may have the day or the month first, and no date in "
                'the file tells which. Pass `dates="dmy"` or `dates="mdy"`.'
            )
    return "dmy"  # Every date has the same day as month, so either order will do.


def _first_that_is_no_month(triples: dict[int, re.Match[str]], group: str) -> int | None:
    """Return the key of the first date whose number in this group, "first" or "second", is above 12, or else None."""
    for index, triple in triples.items():
        if int(triple[group]) > _MONTHS_PER_YEAR:
            return index
    return None


def _spelling_notes(texts: list[str], clock: Clock) -> list[str]:
    """Return a note for each choice that was made in reading these times."""
    if clock.spelling == "numbers":
        return []
    if clock.spelling == "fiscal":
        return [f"A time such as {texts[0]} is read as a fiscal year."]
    if clock.spelling in COMPACT_FORMS:
        return [f"A time such as {texts[0]} is read as {clock.expectation}."]

    notes = []
    triple_example = next(filter(year_last_triple, texts), None)
    if triple_example:
        first_part = "day" if clock.spelling == "dmy" else "month"
        notes.append(f"Dates such as {triple_example} are read with the {first_part} first.")

    serial_example = next(filter(SERIAL.fullmatch, texts), None)
    if serial_example:
        notes.append(f"A time such as {serial_example} is read as a spreadsheet's date, in days from 30 December 1899.")

    if not all(FULL_YEAR.search(text) for text in texts):
        notes.append("A year of two digits is read as the latest such year that is not in the future.")
    return notes
