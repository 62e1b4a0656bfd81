"""The errors and the warning that the package raises, and checks of single values."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any, TypeGuard

# A notice blames the first caller outside these packages.
_LIBRARY_PACKAGES = ("limited_repair", "gymnasium", "contextlib", "functools")

_MOST_CHOICES_SHOWN = 30  # Keeps a message readable where the known names are many.


class InputError(ValueError):
    """Bad input. The message names the place and the cause.

    A message marks a Python argument with backticks, as in `speed_up` or `dates="dmy"`. The command line shows
    its own flag there instead.
    """


class InputNotice(UserWarning):
    """Input was taken after a change or a choice that its owner should know of."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during long work. ``partial`` is the result so far."""

    def __init__(self, partial: Any = None) -> None:
        super().__init__()
        self.partial = partial


def notify(message: str) -> None:
    """Warn with an `InputNotice` at the user's own line, since Python shows a warning only once for each line."""
    stacklevel = 1
    frame = sys._getframe()
    while frame.f_back is not None and _package_of(frame) in _LIBRARY_PACKAGES:
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, InputNotice, stacklevel=stacklevel)


def _package_of(frame: FrameType) -> str:
    module: str = frame.f_globals.get("__name__", "")
    return module.partition(".")[0]


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest known one, or else a list of them."""
    by_folded_name = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded_name, n=1)
    if nearest:
        return f"Did you mean {by_folded_name[nearest[0]]!r}?"
    choices = list(by_folded_name.values())[:_MOST_CHOICES_SHOWN]
    return "Choose from: " + ", ".join(choices) + "."


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return ``value`` as an int from ``low`` to ``high``, or refuse it. A whole float such as 1e7 is accepted."""
    if _is_real_number(value) and value % 1 == 0:
        whole = int(math.floor(value))  # noqa: RUF046
        if low <= whole and (high is None or whole <= high):
            return whole

    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def finite_number(name: str, value: object, low: float = 0.0, *, above: bool = False) -> float:
    """Return ``value`` as a finite float of at least ``low``, or strictly ``above`` it. Refuse anything else."""
    if _is_real_number(value):
        number = float(value)
        is_high_enough = number > low if above else number >= low
        if math.isfinite(number) and is_high_enough:
            return number

    if low == -math.inf:
        span = ""
    elif above:
        span = f" above {low:g}"
    else:
        span = f" of at least {low:g}"
    raise InputError(f"{name} must be a finite number{span}, not {value!r}.")


def _is_real_number(value: object) -> TypeGuard[numbers.Real]:
    """Python counts True and False as numbers, but a user who gives one did not mean a number."""
    return not isinstance(value, bool) and isinstance(value, numbers.Real)
