"""Numbers as people write them: fractions, percentages and decimal commas."""

import math
import re
from collections.abc import Iterable, Sequence

from limited_repair._utils.errors import InputError

_DECIMAL_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED_BY = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+([.,]\d*)?"),  # As in 1,234,567.8
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+([.,]\d*)?"),  # As in 1.234.567,8
}
"""For each mark, the numbers in which it groups the thousands."""
_GROUPED_BY_SPACES = re.compile(r"[+-]?[1-9]\d{0,2}(\s\d{3})+([.,]\d*)?")  # As in 1 234 567,8
_HUNDREDS = re.compile(r"[1-9]\d\d")

_FULL_WIDTH_OFFSET = 0xFEE0  # Unicode has a full-width form of each visible ASCII character, this far above it.
_TO_ASCII = {code + _FULL_WIDTH_OFFSET: code for code in range(ord("!"), ord("~") + 1)}
_TO_ASCII[ord("\N{MINUS SIGN}")] = ord("-")


def parse_number(text: str, decimal: str | None = None) -> float | None:
    """Return the value of a text such as "0.25", "1/4" or "25%", or None if it is no number.

    If the ``decimal`` mark is given, as "." or ",", the other mark may group thousands. If it is not given, both
    are read as decimal marks.
    """
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    text = text.strip()

    if text.endswith("%"):
        percent = _parse_decimal(text[:-1].strip(), decimal)
        if percent is None:
            return None
        # Rounding to 15 digits removes the error of the division, so that "0.7%" is the same float as 0.007.
        return float(f"{percent / 100:.15g}")

    if "/" in text:
        numerator_text, denominator_text = text.split("/", 1)
        numerator = _parse_decimal(numerator_text.strip(), decimal)
        denominator = _parse_decimal(denominator_text.strip(), decimal)
        if numerator is None or denominator is None or denominator == 0:
            return None
        return numerator / denominator

    return _parse_decimal(text, decimal)


def _parse_decimal(text: str, decimal: str | None) -> float | None:
    """Return the value of a finite number such as "1,234.5" or "2e-3", or None. ``decimal`` is the decimal mark."""
    if _GROUPED_BY_SPACES.fullmatch(text):
        text = "".join(text.split())
    if decimal is not None:
        thousands_mark = "," if decimal == "." else "."
        if thousands_mark in text:
            if not _GROUPED_BY[thousands_mark].fullmatch(text):
                return None
            text = text.replace(thousands_mark, "")

    text = text.replace(",", ".")
    if not _DECIMAL_NUMBER.fullmatch(text):
        return None
    number = float(text)
    return number if math.isfinite(number) else None


def decimal_mark(place: str, texts: Iterable[str]) -> str:
    """Return the decimal mark, "." or ",", that the cells of a column use.

    The first cell whose comma can be read in only one way decides. In "1,234" it can be read in two, so a column
    with such a cell is refused unless another cell decides or has a point.
    """
    ambiguous_text = None
    point_seen = False
    for text in texts:
        if "," not in text:
            if "." in text:
                point_seen = True
        elif "." in text:  # Of two different marks, the later one is the decimal mark.
            return "," if text.rfind(",") > text.rfind(".") else "."
        elif not _GROUPED_BY[","].fullmatch(text):  # As in 12,5
            return ","
        elif text.count(",") > 1:  # As in 1,234,567
            return "."
        else:
            ambiguous_text = text

    if ambiguous_text and not point_seen:
        raise InputError(
            f"{place}: the comma in {ambiguous_text!r} may mark decimals or thousands. "
            'Pass `decimal=","` if it marks decimals, and `decimal="."` if not.'
        )
    return "."


def point_of_thousands(texts: Sequence[str]) -> str | None:
    """Return a cell whose point seems to group thousands, as that of "1.200" does beside "900". Else return None."""
    with_points = [text for text in texts if "." in text]
    if not with_points or not all(_GROUPED_BY["."].fullmatch(text) for text in with_points):
        return None
    if any("," in text for text in texts):  # Then `decimal_mark` can tell.
        return None
    return with_points[0] if any(_HUNDREDS.fullmatch(text) for text in texts) else None
