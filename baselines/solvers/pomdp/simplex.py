"""The best mixture of grid points for a belief, by a small linear program.

Let b be the belief, p_i a point, and x_i its *excess*: its value less that of its corners. The program is

    maximise Σ w_i x_i    such that    Σ w_i p_i ≤ b    and    w ≥ 0.

What is left of b goes to the corners, which are the slack variables. The revised simplex method solves it by *sifting*
(Bixby and others, 1992): it pivots among a *shortlist* of the points, and looks through all of them only to make the
next shortlist. The first shortlist is an earlier basis, since one belief is often much like the last.

The chances within one belief can differ by many powers of ten. So each weight is judged against its point's *capacity*,
the largest weight that the point could have alone.

Nothing here needs to be exact for the bound to hold. The weights make a mixture after every pivot, so the method may
stop at any time, and `_trim` then takes off whatever rounding has added.
"""

from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel

NO_POINT = -1
"""An empty place in a hint."""

_LEAST_GAIN = 1e-13  # A point that could add less to the value of a whole belief is not brought into the basis.
_OVERSHOOT = 1e-11  # The share of its capacity by which a weight may fall below 0, so that no pivot is tiny.
_LEAST_MASS = 1e-100  # A level with less counts as having this much, so that its inverse is finite.
_PROHIBITIVE = 1e100  # The price of such a level, which keeps every point that has it off the shortlist.

# The limits guard against cycling. Each is for one level of the face.
_MAX_PIVOTS_PER_LEVEL = 5
_MAX_SIFTS_PER_LEVEL = 5

_SHORTLIST_PER_LEVEL = 2  # A longer shortlist takes fewer passes through all the points, and slower pivots.

# Loops run over unsigned indices, for which numba need not check for negative ones. This turns one back.
_signed: Any = np.int64


class Simplex(NamedTuple):
    """The state of the method, on a face of up to ``width`` levels. The kernels allocate nothing."""

    basis: Ints
    """(width,): the points of the mixture."""
    weights: Floats
    """(width,): their weights."""
    capacities: Floats
    """(width,): their capacities."""
    inverse: Floats
    """(width, width): the inverse of the basis. Row j has the weights that make up level j's corner."""
    prices: Floats
    """(width,): the dual variables. They make a plane that meets the excess at each point of the basis."""
    direction: Floats
    """(width,): the entering point, as a weighted sum of the basis."""
    per_mass: Floats
    """(width,): 1 over the belief's chance of each level."""
    shortlist: Ints
    """The points that may enter the basis. The corners always come first."""
    shortlist_capacities: Floats
    shortlist_columns: Floats
    """(width, the shortlist's length): copies of its points, side by side so that they are quick to go through."""
    shortlist_excess: Floats
    heights: Floats
    """How far each point lies above the plane."""


def new_simplex(width: int, point_count: int) -> Simplex:
    """Room to mix beliefs from so many points."""
    length = (1 + _SHORTLIST_PER_LEVEL) * width
    return Simplex(
        basis=np.full(width, NO_POINT),
        weights=np.zeros(width),
        capacities=np.zeros(width),
        inverse=np.zeros((width, width)),
        prices=np.zeros(width),
        direction=np.zeros(width),
        per_mass=np.zeros(width),
        shortlist=np.full(length, NO_POINT),
        shortlist_capacities=np.zeros(length),
        shortlist_columns=np.zeros((width, length)),
        shortlist_excess=np.zeros(length),
        heights=np.zeros(max(point_count, length)),
    )


class Grid(NamedTuple):
    """The points of all the faces, with their values."""

    columns: Floats
    """(width, n): the points."""
    excess: Floats
    """(n,): each point's value less that of its corners."""


@in_place_kernel
def mix(simplex: Simplex, grid: Grid, first: int, past: int, mass: Floats, hint: Ints, enough: float) -> float:
    """Mix the belief ``mass`` from the points ``first`` to ``past``, and return the mixture's excess.

    The search starts with the points in ``hint``, and stops early once the excess is ``enough``. The mixture is left in
    the basis and the weights. If any other points were looked at, its basis becomes the next ``hint``.
    """
    size = len(mass)
    least_gain = _LEAST_GAIN * _start_at_corners(simplex, grid, first, mass)

    length = size
    for place in range(size):
        if first + size <= hint[place] < past:
            _put_on_shortlist(simplex, grid, size, length, hint[place])
            length += 1
    value = _pivot_among_shortlist(simplex, size, length, least_gain)

    for _ in range(_MAX_SIFTS_PER_LEVEL * size):
        if value >= enough:
            break
        length = _make_shortlist(simplex, grid, first + size, past, size, least_gain)
        gain = _pivot_among_shortlist(simplex, size, length, least_gain)
        value += gain
        for place in range(size):
            hint[place] = simplex.basis[place]
        if gain == 0 and length == size:
            break
    return _trim(simplex, grid, mass)


@inline_kernel
def _start_at_corners(simplex: Simplex, grid: Grid, first: int, mass: Floats) -> float:
    """Start with the mixture that is always exact: each level's corner, with its chance. Return the total mass."""
    size = len(mass)
    total = 0.0
    for place in range(size):
        total += mass[place]
        simplex.basis[place] = first + place
        simplex.weights[place] = mass[place]
        simplex.capacities[place] = mass[place]
        simplex.per_mass[place] = 1 / max(mass[place], _LEAST_MASS)
        simplex.prices[place] = 0.0 if mass[place] > _LEAST_MASS else _PROHIBITIVE

        simplex.shortlist[place] = first + place
        simplex.shortlist_capacities[place] = mass[place]
        simplex.shortlist_excess[place] = 0.0
        for level in range(size):
            is_own_level = 1.0 if level == place else 0.0
            simplex.inverse[place, level] = is_own_level
            simplex.shortlist_columns[place, level] = is_own_level
    return total


@inline_kernel
def _capacity(simplex: Simplex, grid: Grid, size: int, point: int) -> float:
    """The largest weight at which a point has no more of any level than the belief has."""
    largest_ratio = 0.0
    for level in range(np.uint64(size)):
        largest_ratio = max(largest_ratio, grid.columns[level, np.uint64(point)] * simplex.per_mass[level])
    return 1 / largest_ratio


@inline_kernel
def _put_on_shortlist(simplex: Simplex, grid: Grid, size: int, entry: int, point: int) -> None:
    simplex.shortlist[entry] = point
    simplex.shortlist_capacities[entry] = _capacity(simplex, grid, size, point)
    simplex.shortlist_excess[entry] = grid.excess[point]
    for level in range(np.uint64(size)):
        simplex.shortlist_columns[level, np.uint64(entry)] = grid.columns[level, np.uint64(point)]


@in_place_kernel
def _make_shortlist(simplex: Simplex, grid: Grid, first: int, past: int, size: int, least_gain: float) -> int:
    """Shortlist some of the points ``first`` to ``past`` that lie above the plane, and return the list's length.

    A point can gain at most its height times its capacity. The points are taken in blocks, and each gives its best.
    """
    heights = simplex.heights
    _fill_heights(simplex, grid.columns, grid.excess, size, first, past)

    block_size = 1 + (past - first) // (_SHORTLIST_PER_LEVEL * size)
    length = size
    for block in range(first, past, block_size):
        best_point = NO_POINT
        most_gain = least_gain
        for point in range(np.uint64(block), np.uint64(min(block + block_size, past))):
            if heights[point] > _LEAST_GAIN:
                gain = heights[point] * _capacity(simplex, grid, size, _signed(point))
                if gain > most_gain:
                    best_point = _signed(point)
                    most_gain = gain
        if best_point != NO_POINT:
            _put_on_shortlist(simplex, grid, size, length, best_point)
            length += 1
    return length


@inline_kernel
def _fill_heights(simplex: Simplex, columns: Floats, excess: Floats, size: int, first: int, past: int) -> None:
    """Work out how far each of the ``columns`` from ``first`` to ``past`` lies above the plane."""
    heights = simplex.heights
    for column in range(np.uint64(first), np.uint64(past)):
        heights[column] = excess[column]
    for level in range(np.uint64(size)):
        price = simplex.prices[level]
        if price != 0:
            for column in range(np.uint64(first), np.uint64(past)):
                heights[column] -= price * columns[level, column]


@in_place_kernel
def _pivot_among_shortlist(simplex: Simplex, size: int, length: int, least_gain: float) -> float:
    """Bring shortlisted points into the basis while that can pay, and return what the mixture gains."""
    heights = simplex.heights
    gained = 0.0
    for _ in range(_MAX_PIVOTS_PER_LEVEL * size):
        _fill_heights(simplex, simplex.shortlist_columns, simplex.shortlist_excess, size, 0, length)
        entering = NO_POINT
        most_gain = least_gain
        for entry in range(np.uint64(length)):
            gain = heights[entry] * simplex.shortlist_capacities[entry]
            if gain > most_gain:
                entering = _signed(entry)
                most_gain = gain
        if entering == NO_POINT:
            break
        gained += heights[entering] * _pivot(simplex, size, entering, heights[entering])
    return gained


@inline_kernel
def _pivot(simplex: Simplex, size: int, entering: int, height: float) -> float:
    """Give an entry of the shortlist weight until some point of the basis has none left, and return that weight."""
    weights = simplex.weights
    direction = simplex.direction
    inverse = simplex.inverse
    places = np.uint64(size)

    for place in range(places):
        direction[place] = 0.0
    for level in range(places):
        chance = simplex.shortlist_columns[level, np.uint64(entering)]
        if chance != 0:
            for place in range(places):
                direction[place] += chance * inverse[level, place]

    # The ratio test. With a little overshoot allowed, it prefers a large pivot to a tiny one (Harris, 1973).
    leaving = NO_POINT
    longest_step = np.inf
    for place in range(places):
        room = weights[place] + _OVERSHOOT * simplex.capacities[place]
        if direction[place] > 0 and room < longest_step * direction[place]:
            leaving = _signed(place)
            longest_step = room / direction[place]
    if leaving == NO_POINT:
        return 0.0

    step = weights[leaving] / direction[leaving]
    for place in range(places):
        weights[place] = max(weights[place] - step * direction[place], 0.0)
    weights[leaving] = step
    simplex.basis[leaving] = simplex.shortlist[entering]
    simplex.capacities[leaving] = simplex.shortlist_capacities[entering]

    per_pivot = 1 / direction[leaving]
    for level in range(places):
        factor = inverse[level, leaving] * per_pivot
        if factor != 0:
            for place in range(places):
                inverse[level, place] -= factor * direction[place]
            inverse[level, leaving] = factor
            simplex.prices[level] += height * factor
    return float(step)


@in_place_kernel
def _trim(simplex: Simplex, grid: Grid, mass: Floats) -> float:
    """Lower the weights until the mixture has no more of any level than the belief has, and return its excess.

    What is left over goes to the corners, so the whole is an exact mixture. A near miss would not do: a trace of a bad
    level can be worth much, if it stays for good and nothing shows it.
    """
    size = np.uint64(len(mass))
    weights = simplex.weights
    for level in range(size):
        mixed = 0.0
        for place in range(size):
            mixed += weights[place] * grid.columns[level, np.uint64(simplex.basis[place])]
        if mixed > mass[level]:  # Scale down each point that has some of this level.
            share = mass[level] / mixed
            for place in range(size):
                if grid.columns[level, np.uint64(simplex.basis[place])] > 0:
                    weights[place] *= share

    total = 0.0
    for place in range(size):
        total += weights[place] * grid.excess[np.uint64(simplex.basis[place])]
    return total
