"""Linear algebra kernels for non-negative matrices, which skip the zeros outside each row's band.

A row's *band* runs from its first entry that is not zero to its last. Wear seldom skips many levels, so bands are
often narrow.
"""

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import in_place_kernel, inline_kernel
from limited_repair.models.bayes import SAFE_TO_SQUARE

Bands = NDArray[np.uint64]
"""(..., m, 2): each row's first column that is not zero, and the one past its last."""

TINY = SAFE_TO_SQUARE
"""Smaller products are dropped, before they turn into slow subnormal numbers."""


def bands_of(matrices: Floats) -> Bands:
    """The bands of a matrix, or of a stack of matrices. A row of zeros has the empty band (0, 0)."""
    positive = matrices > 0
    first = positive.argmax(axis=-1)
    trailing_zeros = positive[..., ::-1].argmax(axis=-1)
    past = np.where(positive.any(axis=-1), matrices.shape[-1] - trailing_zeros, 0)
    return np.stack([first, past], axis=-1).astype(np.uint64)


@in_place_kernel
def find_bands(matrix: Floats, bands: Bands) -> None:
    """Write the bands of one square matrix into ``bands``. This is `bands_of` for use inside kernels."""
    for row in range(len(bands)):
        past = len(bands)
        while past > 0 and matrix[row, past - 1] == 0:
            past -= 1
        first = 0
        while first < past and matrix[row, first] == 0:
            first += 1
        bands[row, 0] = first
        bands[row, 1] = past


@inline_kernel
def row_times(row: Floats, matrix: Floats, bands: Bands, factor: float, result: Floats) -> None:
    """``result = factor * row @ matrix``, over the first m rows and columns of ``matrix``."""
    for column in range(len(bands)):
        result[column] = 0.0
    for inner in range(len(bands)):
        weight = factor * row[inner]
        if weight > TINY:
            for column in range(bands[inner, 0], bands[inner, 1]):
                result[column] += weight * matrix[inner, column]


@inline_kernel
def times_column(matrix: Floats, bands: Bands, factor: float, column: Floats, result: Floats) -> None:
    """``result = factor * matrix @ column``, over the first m rows and columns of ``matrix``."""
    for row in range(len(bands)):
        total = 0.0
        for inner in range(bands[row, 0], bands[row, 1]):
            total += matrix[row, inner] * column[inner]
        result[row] = factor * total if abs(total) > TINY else 0.0


@inline_kernel
def dot(one: Floats, other: Floats) -> float:
    """The inner product of two vectors, with its terms added in order."""
    total = 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


@in_place_kernel
def add_product(row: Floats, matrix: Floats, result: Floats) -> None:
    """``result += row @ matrix``, for a ``row`` of chances."""
    for inner in range(len(row)):
        if row[inner] > TINY:
            for column in range(matrix.shape[1]):
                result[column] += row[inner] * matrix[inner, column]
