"""Definitions 1-4: orders of beliefs, and of a matrix's rows.

Each order has a test, and the matrices' orders also have a function that lists the *breaks*: the entries that fail it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Bools, Floats

SLACK = 1e-12
"""An order that fails by no more than this is taken to hold, since that much may be rounding error."""


class RatioBreak(NamedTuple):
    """Two columns between which the ratio of one distribution to another falls, with their negative minor."""

    left: int
    right: int
    minor: float


class Tp2Break(NamedTuple):
    """A row that is not below the next in likelihood ratio, two columns that show it, and their negative minor."""

    row: int
    left: int
    right: int
    minor: float


class IfrBreak(NamedTuple):
    """A row whose tail from some column on is heavier than the next row's, that column, and by how much."""

    row: int
    column: int
    excess: float


def stochastically_less(lower: ArrayLike, upper: ArrayLike) -> Bools:
    """Test Definition 1, the stochastic order: no tail of ``lower`` is heavier than that of ``upper``.

    Args:
        lower: a distribution, or many along the last axis.
        upper: the same.

    Returns:
        A boolean for each pair of distributions.
    """
    lower_tails = _tail_sums(np.asarray(lower, dtype=float))
    upper_tails = _tail_sums(np.asarray(upper, dtype=float))
    return np.asarray((upper_tails - lower_tails >= -SLACK).all(axis=-1))


def less_in_likelihood_ratio(lower: ArrayLike, upper: ArrayLike) -> Bools:
    """Test Definition 2, the likelihood-ratio order: ``upper / lower`` never falls from one level to a worse one.

    Args:
        lower: a distribution, or many along the last axis.
        upper: the same.

    Returns:
        A boolean for each pair of distributions.
    """
    minors = _minors(np.asarray(lower, dtype=float), np.asarray(upper, dtype=float))
    return np.asarray((minors >= 0).all(axis=(-1, -2)))


def is_ifr(matrix: ArrayLike) -> bool:
    """Test Definition 3, an increasing failure rate.

    Returns:
        Whether the matrix's rows rise in the stochastic order.
    """
    first_break = next(ifr_breaks(np.asarray(matrix, dtype=float)), None)
    return first_break is None


def is_tp2(matrix: ArrayLike) -> bool:
    """Test Definition 4, total positivity of order 2, for a matrix whose rows are distributions.

    Returns:
        Whether the rows rise in the likelihood-ratio order.
    """
    first_break = next(tp2_breaks(np.asarray(matrix, dtype=float)), None)
    return first_break is None


def likelihood_ratio_breaks(lower: Floats, upper: Floats) -> Iterator[RatioBreak]:
    """Yield the neighbouring columns between which ``upper / lower`` falls. Those where both are 0 are passed over."""
    columns_in_use = np.flatnonzero((lower > 0) | (upper > 0))
    lefts = columns_in_use[:-1]
    rights = columns_in_use[1:]
    straight = lower[lefts] * upper[rights]
    crossed = lower[rights] * upper[lefts]
    for place in np.flatnonzero(straight < crossed * (1 - SLACK)):
        minor = float(straight[place] - crossed[place])
        yield RatioBreak(int(lefts[place]), int(rights[place]), minor)


def tp2_breaks(matrix: Floats) -> Iterator[Tp2Break]:
    """Yield each place at which a row is not below the next in likelihood ratio."""
    for row in range(len(matrix) - 1):
        for left, right, minor in likelihood_ratio_breaks(matrix[row], matrix[row + 1]):
            yield Tp2Break(row=row, left=left, right=right, minor=minor)


def ifr_breaks(matrix: Floats) -> Iterator[IfrBreak]:
    """Yield each place at which a row is not below the next in the stochastic order."""
    excess_over_next_row = -np.diff(_tail_sums(matrix), axis=0)
    for row, column in np.argwhere(excess_over_next_row > SLACK).tolist():
        yield IfrBreak(row, column, float(excess_over_next_row[row, column]))


def _tail_sums(rows: Floats) -> Floats:
    """Return the sum of each row from each column to its end."""
    return np.cumsum(rows[..., ::-1], axis=-1)[..., ::-1]


def _minors(lower: Floats, upper: Floats) -> Floats:
    """(..., m, m): lower_i upper_j - lower_j upper_i for i < j, and 0 elsewhere. Rounding error is taken as 0."""
    straight = lower[..., :, None] * upper[..., None, :]
    crossed = straight.swapaxes(-1, -2)
    minors = straight - crossed
    minors[np.abs(minors) <= SLACK * crossed] = 0.0
    return np.triu(minors)
