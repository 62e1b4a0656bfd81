"""Array types, the way results are made immutable, and equality up to rounding."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Observations = NDArray[np.float32]

ROUNDING = 1e-12
"""Two numbers that differ by no more than this share of the larger are the same but for rounding."""

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """Make the array itself read-only, and return it."""
    array.flags.writeable = False
    return array


def ordered_product(rows: Floats, matrix: Floats) -> Floats:
    """Return ``rows @ matrix`` with its terms added in order, as a plain loop adds them.

    The result is the same on every processor, whereas BLAS rounds differently on each.
    """
    terms = rows[..., None] * matrix
    return np.asarray(np.add.reduce(terms, axis=-2))


def same_numbers(first: ArrayLike | None, second: ArrayLike | None) -> bool:
    """Whether two arrays differ only by rounding, as the same formula's results do on two processors.

    The tolerance is relative to each entry, so a hazard of 1e-20 differs from 2e-20 and from 0. None equals only None.
    """
    if first is None or second is None:
        return first is second

    first_array = np.asarray(first, dtype=float)
    second_array = np.asarray(second, dtype=float)
    if first_array.shape != second_array.shape:
        return False
    tolerances = ROUNDING * np.maximum(abs(first_array), abs(second_array))
    return bool((abs(first_array - second_array) <= tolerances).all())
