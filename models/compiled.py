"""The one way in which hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the installation nor the user's cache folder can be written.
        return cast(_Function, numba.njit(**options)(function))


def compiled(function: _Function) -> _Function:
    return _compile(function)


def inlined(function: _Function) -> _Function:
    """For small helpers of hot loops, where a call would cost more than the work."""
    return _compile(function, inline="always")


def compiled_in_place(function: _Function) -> _Function:
    """For loops that allocate nothing: without reference counts, inlined helpers are free."""
    return _compile(function, _nrt=False)
