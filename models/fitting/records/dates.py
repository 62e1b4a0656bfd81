"""One date, in any of the ways that people spell it."""

import datetime
import re

from limited_repair._utils.arrays import Floats

COMPACT_FORMS = (
    "yyyymmdd",
    "yyyymm",
    "ddmmyyyy",
    "mmddyyyy",
    "mmyyyy",
    "yyyyww",
    "yymmdd",
    "ddmmyy",
    "mmddyy",
    "mmyy",
    "yymm",
)
"""The forms of a date without separators. Each letter stands for a digit of the year, month, week or day."""
PLAUSIBLE_YEARS = range(1800, 2100)
"""The years that digits without separators may stand for."""
EPOCH = datetime.datetime(1970, 1, 1)
"""Dates are held as days since this moment."""
SERIAL = re.compile(r"[1-7]\d{4}([.,]\d+)?")
"""A spreadsheet's number for a day between 1927 and 2119."""
FULL_YEAR = re.compile(r"\d{4}")
"""A year with its century."""

_SERIAL_EPOCH = datetime.datetime(1899, 12, 30)  # Day 0 of a spreadsheet's dates.
_SECONDS_PER_DAY = 86400
_MONTHS_PER_QUARTER = 3

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TRIPLE = re.compile(  # As in "31.3.2024", "3/31/24 14:30" or "2024/3/31".
    r"(?P<first>\d{1,4})(?P<separator>[-/. ]) ?(?P<second>\d{1,2})(?P=separator) ?(?P<third>\d{1,4})"
    r"(?:[ T,]+(?P<time>.+))?"
)
_QUARTER = re.compile(  # As in "2024Q1" or "Q1 2024".
    r"(?P<year_first>\d{4})[-/ ]?Q(?P<quarter_last>[1-4])|Q(?P<quarter_first>[1-4])[-/ ]?(?P<year_last>\d{4})",
    re.IGNORECASE,
)
_FISCAL_YEAR = re.compile(  # As in "2019/20", "FY19" or "FY 2019-2020".
    r"(?P<prefix>FY ?)?(?P<start>\d{4}|\d\d)(?: ?[-/\N{EN DASH}] ?(?P<end>\d{4}|\d\d))?", re.IGNORECASE
)

# dateutil fills in from a default whatever a text leaves out. These two differ in the year and in the month.
_DEFAULT_DATE = datetime.datetime(2000, 1, 1)
_OTHER_DEFAULT_DATE = datetime.datetime(2004, 5, 1)


def read_day(text: str, spelling: str | None) -> float | None:
    """Return a date as days since `EPOCH`, or None if the text is no date. A time with a zone is moved to UTC.

    ``spelling`` is "dmy", "mdy" or one of `COMPACT_FORMS`. It matters only for a text that could be read in two ways.
    """
    try:
        moment = _parse_date(text, spelling)
        if moment.tzinfo is not None:
            moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        return None
    return (moment - EPOCH).total_seconds() / _SECONDS_PER_DAY


def are_years(numbers: Floats) -> bool:
    """Return whether there are some numbers, and all lie among the `PLAUSIBLE_YEARS`."""
    return len(numbers) > 0 and bool(PLAUSIBLE_YEARS.start <= numbers.min() and numbers.max() < PLAUSIBLE_YEARS.stop)


def time_text(time: float, dated: bool) -> str:
    """Return a time as it is shown to the user: an ISO date if ``dated``, and else a number."""
    if dated:
        date = EPOCH + datetime.timedelta(days=time)
        return f"{date:%Y-%m-%d}"
    if abs(time) < 1000:
        return f"{time:.4g}"
    return f"{time:.9g}"  # Four digits would drop the fraction of a year, or need an exponent.


def year_last_triple(text: str) -> re.Match[str] | None:
    """Match a date such as 31.3.2024 or 3/31/24, which starts with its day and month in either order.

    The groups "first" and "second" are those two numbers. The result is None for any other text.
    """
    triple = _match_triple(text)
    if triple is None or len(triple["first"]) > 2:
        return None
    return triple


def compact_date(digits: str, form: str) -> datetime.datetime:
    """Return the date that digits spell in one of the `COMPACT_FORMS`, or raise a ValueError if they spell none.

    Leading zeros may be lost. A month stands for its first day, and a week for its Monday.
    """
    digits_by_letter = dict.fromkeys(form, "")
    for letter, digit in zip(form, digits.zfill(len(form)), strict=True):
        digits_by_letter[letter] += digit

    year = int(digits_by_letter["y"])
    if len(digits_by_letter["y"]) == 2:
        year = _with_century(year)
    if year not in PLAUSIBLE_YEARS:
        raise ValueError(digits)

    if "w" in digits_by_letter:
        return datetime.datetime.fromisocalendar(year, int(digits_by_letter["w"]), 1)
    return datetime.datetime(year, int(digits_by_letter["m"]), int(digits_by_letter.get("d", 1)))


def fiscal_year(text: str) -> float | None:
    """Return the year in which a fiscal year such as "2019/20" starts, or the number of "FY2019", or else None."""
    match = _FISCAL_YEAR.fullmatch(text)
    if match is None:
        return None

    year = int(match["start"])
    if len(match["start"]) == 2:
        year = _with_century(year, years_ahead=1)  # The present fiscal year may be named after next year.

    end = match["end"]
    if end is None:
        return year if match["prefix"] else None
    next_year_digits = (year + 1) % 10 ** len(end)
    return year if int(end) == next_year_digits else None


def _parse_date(text: str, spelling: str | None) -> datetime.datetime:
    """Return the moment that a text spells, trying each kind of spelling in turn. Raise a ValueError if none fits."""
    if spelling in COMPACT_FORMS:
        digits = text.removesuffix(".0")
        if digits.isdecimal():
            return compact_date(digits, spelling)

    if SERIAL.fullmatch(text):
        days = float(text.replace(",", "."))
        return _SERIAL_EPOCH + datetime.timedelta(days=days)

    triple = _match_triple(text)
    if triple:
        return _from_triple(triple, spelling)

    quarter = _QUARTER.fullmatch(text)
    if quarter:
        return _start_of_quarter(quarter)

    return _from_iso_or_words(text)


def _match_triple(text: str) -> re.Match[str] | None:
    """Match a date of three numbers, with perhaps a time. An ISO date does not match, as it has a parser of its own."""
    if _ISO_DATE.match(text):
        return None
    return _TRIPLE.fullmatch(text)


def _from_triple(triple: re.Match[str], order: str | None) -> datetime.datetime:
    """Return the moment of a date of three numbers. Unless the year comes first, ``order`` must be "dmy" or "mdy"."""
    first = int(triple["first"])
    second = int(triple["second"])
    third = int(triple["third"])

    if len(triple["first"]) > 2:
        date = datetime.datetime(first, second, third)
    else:
        year = third if len(triple["third"]) > 2 else _with_century(third)
        if order == "dmy":
            date = datetime.datetime(year, second, first)
        elif order == "mdy":
            date = datetime.datetime(year, first, second)
        else:
            raise ValueError(triple.group())

    if triple["time"]:
        return _from_iso_or_words(f"{date:%Y-%m-%d} {triple['time']}")
    return date


def _start_of_quarter(match: re.Match[str]) -> datetime.datetime:
    year = int(match["year_first"] or match["year_last"])
    quarter = int(match["quarter_first"] or match["quarter_last"])
    first_month = _MONTHS_PER_QUARTER * (quarter - 1) + 1
    return datetime.datetime(year, first_month, 1)


def _with_century(two_digits: int, years_ahead: int = 0) -> int:
    """Return the latest year that ends in these two digits, and is at most ``years_ahead`` after the present one."""
    latest_year = datetime.date.today().year + years_ahead
    years_back = (latest_year - two_digits) % 100
    return latest_year - years_back


def _from_iso_or_words(text: str) -> datetime.datetime:
    """Return the moment of an ISO date or, failing that, of any date that dateutil can read."""
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        return _from_words(text)


def _from_words(text: str) -> datetime.datetime:
    """Return the moment of a date such as "31 March 2024" or "Mar 2024", or raise a ValueError.

    The text must give the year and the month. Without a day, it stands for the month's first.
    """
    from dateutil import parser

    moment = parser.parse(text, default=_DEFAULT_DATE)
    if moment != parser.parse(text, default=_OTHER_DEFAULT_DATE):  # The year or the month came from the default.
        raise ValueError(text)

    if FULL_YEAR.search(text):
        return moment
    return moment.replace(year=_with_century(moment.year % 100))
