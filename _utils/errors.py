"""The error raised for bad input, and checks of single values."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from typing import Any

_PASSED_OVER = ("limited_repair", "gymnasium", "contextlib", "functools")


class InputError(ValueError):
    """Bad input. The message names the place and the cause.

    A message marks a Python argument with backticks, as in `speed_up` or `dates="dmy"`. The command line shows
    its own flag there instead.
    """


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return "Choose from: " + ", ".join(list(by_folded.values())[:30]) + "."


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """``value`` as an int. A whole float such as 1e7 is accepted."""
    if not isinstance(value, bool) and isinstance(value, numbers.Real) and value % 1 == 0:
        whole = int(math.floor(value))  # noqa: RUF046
        if low <= whole and (high is None or whole <= high):
            return whole
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def finite_number(name: str, value: object, low: float = 0.0, *, above: bool = False) -> float:
    """``value`` as a float of at least ``low``, or strictly ``above`` it."""
    if not isinstance(value, bool) and isinstance(value, numbers.Real):
        number = float(value)
        if math.isfinite(number) and (number > low if above else number >= low):
            return number
    span = "" if low == -math.inf else f" {'above' if above else 'of at least'} {low:g}"
    raise InputError(f"{name} must be a finite number{span}, not {value!r}.")


class InputNotice(UserWarning):
    """Input was taken after a change or a choice that its owner should know of."""


def notify(message: str) -> None:
    """Warn with an `InputNotice` at the user's own line, since Python shows a warning only once for each line."""
    level = 1
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame = frame.f_back
        level += 1
    warnings.warn(message, InputNotice, level)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during long work. ``partial`` is the result so far."""

    def __init__(self, partial: Any = None) -> None:
        super().__init__()
        self.partial = partial
