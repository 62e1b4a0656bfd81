"""The model's period, as a length in the unit of the time column."""

import re
from typing import NamedTuple

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.io.number_text import parse_number
from limited_repair.models.wording import DAYS


class PeriodLength(NamedTuple):
    length: float
    """In the time column's unit, which is days for dates."""
    label: str


def read_period(
    period: float | str, dated: bool, unit: str | None, column: str, argument: str = "`period`"
) -> PeriodLength:
    """``period`` is a number, or a number and a unit. ``unit`` is that of a column of numbers."""
    match = re.fullmatch(r"([\d.,/]*(?:[eE][+-]?\d+)?)\s*([^\W\d]*)", str(period).strip())
    amount = parse_number(match[1] or "1") if match and any(match.groups()) else None
    if match is None or amount is None or amount <= 0:
        raise InputError(f'{argument} must be a positive number, or one with a unit as in "6 months", not {period!r}.')
    known = unit_named(unit or column)
    if not match[2]:
        if dated and not (unit and known):
            raise InputError(
                f'The times are dates, so `period` needs a unit, as in "{period} days" or "{period} years".'
            )
        return PeriodLength(amount * DAYS[known] if dated and known else amount, _label(amount, known or unit))
    own = unit_named(match[2])
    if own is None:
        raise InputError(f"{argument} has the unknown unit {match[2]!r}. {suggestion(match[2], DAYS)}")
    if not dated and known is None:
        raise InputError(
            f"`period` is in {own}s, but the unit of the column {column!r} is not known. "
            f"Name it with `unit` ({', '.join(DAYS)}), or give `period` as a number in that unit. "
            'If the numbers are a spreadsheet\'s dates, pass `dates="serial"`.'
        )
    return PeriodLength(amount * DAYS[own] / (1.0 if dated or known is None else DAYS[known]), _label(amount, own))


def unit_named(word: str) -> str | None:
    """The unit of time that a word such as "Years" or "h" names, if any."""
    word = word.strip().casefold()
    short = {"h": "hour", "d": "day", "w": "week", "mo": "month", "y": "year", "yr": "year"}
    return short.get(word) or (word.removesuffix("s") if word.removesuffix("s") in DAYS else None)


def _label(amount: float, unit: str | None) -> str:
    if unit is None:
        return "period"
    return unit if amount == 1 else f"{amount:g} {unit.removesuffix('s')}s"
