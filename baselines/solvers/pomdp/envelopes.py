"""The two ways to value any belief on a face, from values at some beliefs. The optimal value is concave in the belief.

- From below, by *interpolation*: write the belief as a mixture of the face's points, and mix their values alike. By
  Jensen's inequality any such mixture gives too little (Lovejoy, 1991). A small linear program finds the best one.
- From above, by *alpha vectors*: the cost of a fixed way of going on is linear in the belief, and the least of several
  such costs is too much (Sondik, 1971).

Either is kept as a linear *base* for each face, plus a *correction*. The base alone is cheap, and shows when the
correction cannot matter. For interpolation it is itself a mixture, that of the face's corners.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel

from .faces import Beliefs, Faces

ALWAYS_COMPILE = 1e9
LEAST_PIVOT = 1e-7
"""The simplex method stops at a smaller pivot, which would magnify rounding.

Like its other tolerances, this decides only how good a mixture is. `_trim` makes whatever it finds a true one."""
_MOST_TRIMMED = 1e-11  # A mixture that leaves more of its belief over is spoilt by rounding, and is sought again.


class Envelope(NamedTuple):
    interpolates: bool
    sizes: Ints
    firsts: Ints
    """(faces + 1,): where each face's points or vectors start. A face's first points are its corners."""
    base: Floats
    """(faces, the largest size): the corners' values, or the least of the vectors at each level."""
    columns: Floats
    """(the largest size, n): the points, or the vectors less the base."""
    excess: Floats
    """(n,): each point's value less the base."""
    basis: Ints
    """(faces, the largest size): the points of the latest mixture, which often serve the next belief too."""
    inverse: Floats
    """The inverse of each basis."""
    scratch: Floats
    """(4, n): the weights of the latest mixture, and room to work in."""


def interpolation(faces: Faces, points: Beliefs, values: Floats) -> Envelope:
    """``points`` are in the order of their faces."""
    firsts = np.searchsorted(points.faces, np.arange(len(faces.sizes) + 1))
    corners = np.minimum(firsts[:-1, None] + np.arange(faces.levels.shape[1]), len(values) - 1)
    base = values[corners] * faces.used
    excess = values - np.einsum("ns,ns->n", points.masses, base[points.faces])
    return _envelope(True, faces, firsts, base, points.masses, excess)


def least_of_vectors(faces: Faces, vectors: Beliefs) -> Envelope:
    """``vectors`` are in the order of their faces, and each face has at least one."""
    firsts = np.searchsorted(vectors.faces, np.arange(len(faces.sizes) + 1))
    base = np.minimum.reduceat(vectors.masses, firsts[:-1]) * faces.used
    return _envelope(False, faces, firsts, base, vectors.masses - base[vectors.faces], np.zeros(0))


def _envelope(interpolates: bool, faces: Faces, firsts: Ints, base: Floats, rows: Floats, excess: Floats) -> Envelope:
    count, width = faces.levels.shape
    basis = np.full((count, width), -1)
    inverse = np.zeros((count if interpolates else 0, width, width))
    scratch = np.zeros((4, max(len(rows), width)))
    return Envelope(interpolates, faces.sizes, firsts, base, rows.T.copy(), excess, basis, inverse, scratch)


def mixtures(envelope: Envelope, beliefs: Beliefs) -> tuple[Ints, Floats]:
    """For each belief, the points and the weights of its best mixture."""
    points, weights = np.zeros(beliefs.masses.shape, dtype=np.int64), np.zeros(beliefs.masses.shape)
    _choose_all.for_work(ALWAYS_COMPILE)(envelope, *beliefs, points, weights)
    return points, weights


def cheapest(envelope: Envelope, beliefs: Beliefs) -> tuple[Ints, Floats]:
    """For each belief, its best alpha vector and its value by that vector."""
    vectors, corrections = mixtures(envelope, beliefs)
    return vectors[:, 0], corrections[:, 0] + np.einsum("ns,ns->n", beliefs.masses, envelope.base[beliefs.faces])


@in_place_kernel
def _choose_all(envelope: Envelope, faces: Ints, masses: Floats, chosen: Ints, weights: Floats) -> None:
    for row in range(len(faces)):
        weights[row, 0] = correction(envelope, faces[row], masses[row])
        for place in range(envelope.sizes[faces[row]] if envelope.interpolates else 1):
            chosen[row, place] = envelope.basis[faces[row], place]
            if envelope.interpolates:
                weights[row, place] = envelope.scratch[0, place]


@inline_kernel
def correction(envelope: Envelope, face: int, mass: Floats) -> float:
    """The value of an unnormalised belief, less the base. The points or the vector used are left in ``basis``."""
    if not envelope.interpolates:
        return _least_product(envelope, face, mass)
    if envelope.basis[face, 0] < 0 or not (_weigh(envelope, face, mass) and _trim(envelope, face, mass)):
        _simplex(envelope, face, mass)
        if not _trim(envelope, face, mass):
            _mix_corners(envelope, face, mass)
    total = 0.0
    for place in range(envelope.sizes[face]):
        total += envelope.scratch[0, place] * envelope.excess[envelope.basis[face, place]]
    return total


@in_place_kernel
def _least_product(envelope: Envelope, face: int, mass: Floats) -> float:
    first, past, sums = np.uint64(envelope.firsts[face]), np.uint64(envelope.firsts[face + 1]), envelope.scratch[3]
    for vector in range(first, past):
        sums[vector] = 0.0
    for place in range(envelope.sizes[face]):
        for vector in range(first, past):
            sums[vector] += mass[place] * envelope.columns[place, vector]
    best, least = first, sums[first]
    for vector in range(first, past):
        if sums[vector] < least:
            best, least = np.uint64(vector), sums[vector]
    envelope.basis[face, 0] = best
    return float(least)


@inline_kernel
def _weigh(envelope: Envelope, face: int, mass: Floats) -> bool:
    """Write the belief's weights in the face's present basis, and say whether they make a mixture."""
    size, total, lowest = np.uint64(envelope.sizes[face]), 0.0, 0.0
    for place in range(size):
        weight = 0.0
        for level in range(size):
            weight += envelope.inverse[face, place, level] * mass[level]
        envelope.scratch[0, place], total, lowest = weight, total + weight, min(lowest, weight)
    return lowest >= -1e-13 * total


@in_place_kernel
def _trim(envelope: Envelope, face: int, mass: Floats) -> bool:
    """Lower the weights until the mixture has no more of any level than the belief has. Says if little is left over.

    What is left over is valued by the base, so the whole is an exact mixture. A near miss would not do: a trace of a
    bad level can be worth much, if it stays for good and nothing shows it.
    """
    size = np.uint64(envelope.sizes[face])
    left_over = 0.0
    total = 0.0
    for place in range(size):
        if envelope.scratch[0, place] < 0:
            envelope.scratch[0, place] = 0.0
    for level in range(size):
        mixed = 0.0
        for place in range(size):
            mixed += envelope.scratch[0, place] * envelope.columns[level, np.uint64(envelope.basis[face, place])]
        if mixed > mass[level]:
            share = mass[level] / mixed
            for place in range(size):
                if envelope.columns[level, np.uint64(envelope.basis[face, place])] > 0:
                    envelope.scratch[0, place] *= share
    for place in range(size):
        total += mass[place]
        left_over += mass[place] - envelope.scratch[0, place]
    return left_over <= _MOST_TRIMMED * total


@in_place_kernel
def _mix_corners(envelope: Envelope, face: int, mass: Floats) -> None:
    """The mixture that is always exact: each level's own point, weighted by its chance."""
    for place in range(envelope.sizes[face]):
        envelope.basis[face, place] = envelope.firsts[face] + place
        envelope.scratch[0, place], envelope.scratch[1, place] = mass[place], 0.0
        for level in range(envelope.sizes[face]):
            envelope.inverse[face, place, level] = place == level


@in_place_kernel
def _simplex(envelope: Envelope, face: int, mass: Floats) -> None:
    """The revised simplex method, from the corners. The weights are a mixture after every pivot."""
    weights, prices, direction = envelope.scratch[0], envelope.scratch[1], envelope.scratch[2]
    size, basis, inverse = envelope.sizes[face], envelope.basis[face], envelope.inverse[face]
    _mix_corners(envelope, face, mass)
    for _ in range(10 + 4 * size):
        entering, gain = _best_point(envelope, face)
        leaving, step = -1, np.inf
        for place in range(size if gain > 1e-13 else 0):
            direction[place] = 0.0
            for level in range(size):
                direction[place] += inverse[place, level] * envelope.columns[level, entering]
            if direction[place] > 1e-14 and weights[place] < step * direction[place]:
                leaving, step = place, weights[place] / direction[place]
        if leaving < 0 or direction[leaving] < LEAST_PIVOT:
            return
        for level in range(size):
            inverse[leaving, level] /= direction[leaving]
            prices[level] += gain * inverse[leaving, level]
        for place in range(size):
            weights[place] = max(weights[place] - step * direction[place], 0.0)
            for level in range(size if place != leaving else 0):
                inverse[place, level] -= direction[place] * inverse[leaving, level]
        basis[leaving], weights[leaving] = entering, step


@inline_kernel
def _best_point(envelope: Envelope, face: int) -> tuple[int, float]:
    """The point that lies furthest above the plane of the present basis, and by how much."""
    first, past, gains = np.uint64(envelope.firsts[face]), np.uint64(envelope.firsts[face + 1]), envelope.scratch[3]
    for point in range(first, past):
        gains[point] = envelope.excess[point]
    for level in range(envelope.sizes[face]):
        price = envelope.scratch[1, level]
        for point in range(first, past):
            gains[point] -= price * envelope.columns[level, point]
    best, most = first, 0.0
    for point in range(first, past):
        if gains[point] > most:
            best, most = np.uint64(point), gains[point]
    return np.int64(best), most  # type: ignore[return-value]
