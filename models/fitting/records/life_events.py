"""The event column of a file of lifetimes: whether each unit failed."""

from collections.abc import Sequence

import numpy as np

from limited_repair._utils.arrays import Bools
from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.io.tables import folded

from .columns import BLANKS, Column
from .layout import Ledger
from .repairs import read_flag
from .scale import comparison_key

UNKNOWN_WORDS = BLANKS - {"n", "none"}
"""What says nothing in a file of lifetimes. In the event column, those two say no."""

_FAILED_WORDS = ("failed", "failure", "fail", "dead")
_WORKING_WORDS = ("censored", "running", "suspended", "suspension", "alive", "in service", "working", "s", "c")
_SIGNS_OF_THE_OPPOSITE = (
    "cens",
    "suspen",
    "surviv",
    "alive",
    "running",
    "working",
    "in service",
)  # In a column's name.
_MOST_VALUES_NAMED = 8


def lacks_event(column: Column, failed_codes: Sequence[str] | None, ledger: Ledger) -> Bools:
    """Mark the rows that do not say whether their unit failed.

    If every filled cell is one of the ``failed_codes``, an empty one says that it did not.
    """
    is_blank = column.among(UNKNOWN_WORDS)
    if failed_codes and is_blank.any() and (is_blank | _has_code(column, failed_codes)).all():
        ledger.notes.append(f"An empty cell in {column.name!r} is taken to mean that the unit had not failed.")
        return np.zeros_like(is_blank)
    return is_blank


def read_events(column: Column, failed_codes: Sequence[str] | None, ledger: Ledger) -> Bools:
    """Return whether each row's unit failed: by the ``failed_codes``, or else by the usual words and numbers."""
    if failed_codes:
        return _events_by_codes(column, failed_codes, ledger)

    words = {text.casefold() for text in column.texts}
    f_means_failed = "f" in words and not words.isdisjoint(_WORKING_WORDS)  # Beside T, it means false.
    if f_means_failed:
        ledger.notes.append(f"In {column.name!r}, F is taken to mean a failure.")

    def read_event(text: str) -> float | None:
        word = text.casefold()
        if word in _FAILED_WORDS or (word == "f" and f_means_failed):
            return 1.0
        if word in _WORKING_WORDS:
            return 0.0
        return read_flag(text)

    cause = (
        "the event {} is not 1 or yes for a failure, nor 0 or no for a unit that still worked. "
        "Name the words or codes that mean a failure with `failed`."
    )
    failed = column.numbers(read_event, cause) > 0
    if words.isdisjoint([*_FAILED_WORDS, *_WORKING_WORDS]):
        ledger.doubts += _doubts_of_meaning(column, failed)
    return np.asarray(failed)


def _events_by_codes(column: Column, failed_codes: Sequence[str], ledger: Ledger) -> Bools:
    """Mark the rows that have one of the codes, and note what the other rows have."""
    present_keys = {comparison_key(text) for text in column.texts}
    for code in failed_codes:
        if comparison_key(str(code)) not in present_keys:
            filled_texts = [text for text in column.texts if text]
            hint = suggestion(str(code), filled_texts) if filled_texts else "That column is empty."
            raise InputError(f"`failed` names {code!r}, which no row has in {column.name!r}. {hint}")

    failed = _has_code(column, failed_codes)
    others = [column.texts[code] for code in np.unique(column.codes[~failed]).tolist() if column.texts[code]]
    if len(others) > 1:  # One of them may be a failure under another name.
        more = ", and others" if len(others) > _MOST_VALUES_NAMED else ""
        listed = ", ".join(others[:_MOST_VALUES_NAMED])
        ledger.notes.append(f"In {column.name!r}, these count as not failed: {listed}{more}.")
    return failed


def _has_code(column: Column, codes: Sequence[str]) -> Bools:
    keys = {comparison_key(str(code)) for code in codes}
    return np.array([comparison_key(text) in keys for text in column.texts])[column.codes]


def _doubts_of_meaning(column: Column, failed: Bools) -> list[str]:
    """Return a doubt if a column of yes and no has a name such as "censored", in which yes says the opposite."""
    if not any(sign in folded(column.name) for sign in _SIGNS_OF_THE_OPPOSITE):
        return []
    yes = column.texts[column.codes[failed.argmax()]] if failed.any() else "1"
    no = column.texts[column.codes[failed.argmin()]] if not failed.all() else "0"
    return [
        f"{yes} in the column {column.name!r} is taken as a failure, but that name suggests the opposite. "
        f'If {yes} means that the unit still worked, pass `failed=["{no}"]`. If not, pass `failed=["{yes}"]`.'
    ]
