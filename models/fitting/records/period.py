"""The model's period, as a length in the unit of the time column."""

import re
from typing import NamedTuple

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.io.number_text import parse_number
from limited_repair.models.wording import DAYS

_AMOUNT_AND_WORD = re.compile(r"(?P<amount>[\d.,/]*(?:[eE][+-]?\d+)?)\s*(?P<word>[^\W\d]*)")
_ABBREVIATIONS = {"h": "hour", "d": "day", "w": "week", "mo": "month", "y": "year", "yr": "year"}


class PeriodLength(NamedTuple):
    """How long the model's period is, and what it is called."""

    length: float
    """In the time column's unit, which is days for dates."""
    label: str
    """What one period is called in output, such as "year" or "6 months"."""


def read_period(
    period: float | str, dated: bool, unit: str | None, column: str, argument: str = "`period`"
) -> PeriodLength:
    """Return the length and the label of a period that the user gave.

    Args:
        period: a number of the time column's units, or a text with a unit of its own, such as "6 months".
        dated: whether the time column holds dates.
        unit: the unit of a time column of numbers, if the user named it.
        column: the time column's name. A name such as "year" gives the unit if ``unit`` does not.
        argument: what messages call ``period``.
    """
    amount, word = _split_period(period, argument)
    column_unit = unit_named(unit or column)

    if not word:
        label = _period_label(amount, column_unit or unit)
        if not dated:
            return PeriodLength(amount, label)
        if not unit or column_unit is None:
            raise InputError(
                f'The times are dates, so `period` needs a unit, as in "{period} days" or "{period} years".'
            )
        return PeriodLength(amount * DAYS[column_unit], label)

    period_unit = unit_named(word)
    if period_unit is None:
        raise InputError(f"{argument} has the unknown unit {word!r}. {suggestion(word, DAYS)}")

    days = amount * DAYS[period_unit]
    label = _period_label(amount, period_unit)
    if dated:
        return PeriodLength(days, label)
    if column_unit is None:
        raise InputError(
            f"`period` is in {period_unit}s, but the unit of the column {column!r} is not known. "
            f"Name it with `unit` ({', '.join(DAYS)}), or give `period` as a number in that unit. "
            'If the numbers are a spreadsheet\'s dates, pass `dates="serial"`.'
        )
    return PeriodLength(days / DAYS[column_unit], label)


def _split_period(period: float | str, argument: str) -> tuple[float, str]:
    """Return a period's positive amount, and the word after it, which may be empty. A word alone has the amount 1."""
    text = str(period).strip()
    match = _AMOUNT_AND_WORD.fullmatch(text)
    if text and match:
        amount = parse_number(match["amount"] or "1")
        if amount is not None and amount > 0:
            return amount, match["word"]
    raise InputError(f'{argument} must be a positive number, or one with a unit as in "6 months", not {period!r}.')


def unit_named(word: str) -> str | None:
    """Return the unit of time that a word such as "Years" or "h" names, or None if it names none."""
    word = word.strip().casefold()
    if word in _ABBREVIATIONS:
        return _ABBREVIATIONS[word]
    singular = word.removesuffix("s")
    return singular if singular in DAYS else None


def _period_label(amount: float, unit: str | None) -> str:
    """Return a label such as "year" or "6 months", or just "period" if there is no unit."""
    if unit is None:
        return "period"
    if amount == 1:
        return unit
    return f"{amount:g} {unit.removesuffix('s')}s"
