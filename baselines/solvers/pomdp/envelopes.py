"""The two ways to value any belief on a face, from values at some beliefs. The optimal value is concave in the belief.

- From below, by *interpolation*: write the belief as a *mixture* of the face's grid points, which is a weighted sum of
  them with no weight below 0, and mix their values alike. By Jensen's inequality any such mixture gives too little
  (Lovejoy, 1991). A small linear program finds the best one.
- From above, by *alpha vectors*: the cost of a fixed way of going on is linear in the belief, and the least of several
  such costs is too much (Sondik, 1971).

Either is kept as a linear *base* for each face, plus a *correction* of at least 0. The base alone is cheap, and shows
when the correction cannot matter. For interpolation it is itself a mixture, that of the face's corners.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel

from .faces import Beliefs, Faces

ALWAYS_COMPILE = 1e9
"""A count of operations so large that a kernel is compiled at once, and never interpreted first."""

# The tolerances of the simplex method. They decide only how good a mixture is: `_trim` makes any mixture a true one.
LEAST_PIVOT = 1e-7
"""The simplex method stops at a smaller pivot, which would magnify rounding."""
_LEAST_IMPROVEMENT = 1e-13  # A point that lies less far above the present plane is not brought into the basis.
_LEAST_DIRECTION = 1e-14  # A smaller entry of a direction is taken for a rounded 0.
_WEIGHT_ROUNDING = 1e-13  # A weight that is below 0 by less than this share of the total is taken for a rounded 0.
_MOST_TRIMMED = 1e-11  # A mixture that leaves more of its belief over is spoilt by rounding, and is sought again.

# The limit on the pivots, which guards against cycling.
_MAX_PIVOTS = 10
_EXTRA_PIVOTS_PER_LEVEL = 4

_NO_BASIS = -1

# The rows of `Envelope.scratch`.
_WEIGHTS = 0  # By place in the basis: the weights of the latest mixture.
_PLANE = 1  # By place in the face: the linear function that equals the excess at each point of the basis.
_DIRECTION = 2  # By place in the basis: the entering point, as a weighted sum of the basis.
_SCORES = 3  # By point or vector: the numbers of which the best is sought.
_SCRATCH_ROWS = 4


class Envelope(NamedTuple):
    """A value for every belief on every face, from n grid points or n alpha vectors."""

    interpolates: bool
    """True for grid points, and False for alpha vectors."""
    sizes: Ints
    """`Faces.sizes`."""
    firsts: Ints
    """(faces + 1,): where each face's points or vectors start. A face's first points are its corners."""
    base: Floats
    """(faces, width): the corners' values, or the least of the vectors at each level."""
    columns: Floats
    """(width, n): the points, or the vectors less the base."""
    excess: Floats
    """(n,): each point's value less the base."""
    basis: Ints
    """(faces, width): the points of each face's latest mixture, which often serve the next belief too.

    For alpha vectors, the first column has the latest best vector."""
    inverse: Floats
    """(faces, width, width): the inverse of each basis, which turns a belief into its weights."""
    scratch: Floats
    """Room for the kernels to work in. Its rows are named above."""


class Mixtures(NamedTuple):
    """Belief i is the sum, over j, of ``weights[i, j]`` times grid point ``points[i, j]``. Both are (n, width)."""

    points: Ints
    weights: Floats


class BestVectors(NamedTuple):
    """For each of n beliefs: the number of its best alpha vector, and its value by that vector."""

    vectors: Ints
    values: Floats


def interpolation(faces: Faces, points: Beliefs, values: Floats) -> Envelope:
    """The envelope from below of ``values`` at grid ``points``, which are sorted by face with the corners first."""
    firsts = np.searchsorted(points.faces, np.arange(len(faces.sizes) + 1))
    places = np.arange(faces.levels.shape[1])
    corners = np.minimum(firsts[:-1, None] + places, len(values) - 1)  # The minimum only keeps the padding in range.
    base = values[corners] * faces.used
    excess = values - np.einsum("ns,ns->n", points.masses, base[points.faces])
    return _envelope(faces, firsts, base, points.masses, excess, interpolates=True)


def least_of_vectors(faces: Faces, vector_faces: Ints, vectors: Floats) -> Envelope:
    """The envelope from above of (n, width) alpha ``vectors``. They are sorted by face, and each face has some."""
    firsts = np.searchsorted(vector_faces, np.arange(len(faces.sizes) + 1))
    base = np.minimum.reduceat(vectors, firsts[:-1]) * faces.used
    return _envelope(faces, firsts, base, vectors - base[vector_faces], np.zeros(0), interpolates=False)


def _envelope(
    faces: Faces, firsts: Ints, base: Floats, rows: Floats, excess: Floats, *, interpolates: bool
) -> Envelope:
    """An `Envelope` whose columns are the given ``rows``, with no basis as yet."""
    face_count, width = faces.levels.shape
    inverse_count = face_count if interpolates else 0
    return Envelope(
        interpolates=interpolates,
        sizes=faces.sizes,
        firsts=firsts,
        base=base,
        columns=rows.T.copy(),
        excess=excess,
        basis=np.full((face_count, width), _NO_BASIS),
        inverse=np.zeros((inverse_count, width, width)),
        scratch=np.zeros((_SCRATCH_ROWS, max(len(rows), width))),
    )


def mixtures(envelope: Envelope, beliefs: Beliefs) -> Mixtures:
    """For an `interpolation`: the mixture of grid points that gives each belief the highest value."""
    points, weights, _ = _look_up(envelope, beliefs)
    return Mixtures(points, weights)


def best_vectors(envelope: Envelope, beliefs: Beliefs) -> BestVectors:
    """For a `least_of_vectors`: the alpha vector that gives each belief the lowest value, and that value."""
    chosen, _, corrections = _look_up(envelope, beliefs)
    by_base = np.einsum("ns,ns->n", beliefs.masses, envelope.base[beliefs.faces])
    return BestVectors(chosen[:, 0], corrections + by_base)


def _look_up(envelope: Envelope, beliefs: Beliefs) -> tuple[Ints, Floats, Floats]:
    """For each belief: the points or the vector that `correction` uses, the points' weights, and the correction."""
    chosen = np.zeros(beliefs.masses.shape, dtype=np.int64)
    weights = np.zeros(beliefs.masses.shape)
    corrections = np.zeros(len(beliefs.faces))
    _look_up_all.for_work(ALWAYS_COMPILE)(envelope, beliefs.faces, beliefs.masses, chosen, weights, corrections)
    return chosen, weights, corrections


@in_place_kernel
def _look_up_all(
    envelope: Envelope, faces: Ints, masses: Floats, chosen: Ints, weights: Floats, corrections: Floats
) -> None:
    """Fill in the three results of `_look_up`."""
    for row in range(len(faces)):
        face = faces[row]
        corrections[row] = correction(envelope, face, masses[row])
        if envelope.interpolates:
            for place in range(envelope.sizes[face]):
                chosen[row, place] = envelope.basis[face, place]
                weights[row, place] = envelope.scratch[_WEIGHTS, place]
        else:
            chosen[row, 0] = envelope.basis[face, 0]


@inline_kernel
def correction(envelope: Envelope, face: int, mass: Floats) -> float:
    """The envelope's value of a belief, less its value by the base. ``mass`` is by place, and need not sum to 1.

    The points or the vector that give this value are left in ``envelope.basis``, and the weights in its scratch.
    """
    if not envelope.interpolates:
        return _least_product(envelope, face, mass)

    # Try the face's latest basis, then the simplex method, and last of all the corners, which never fail.
    has_mixture = False
    if envelope.basis[face, 0] != _NO_BASIS and _weigh_in_basis(envelope, face, mass):
        has_mixture = _trim(envelope, face, mass)
    if not has_mixture:
        _simplex(envelope, face, mass)
        has_mixture = _trim(envelope, face, mass)
    if not has_mixture:
        _mix_corners(envelope, face, mass)

    total = 0.0
    for place in range(envelope.sizes[face]):
        total += envelope.scratch[_WEIGHTS, place] * envelope.excess[envelope.basis[face, place]]
    return total


@in_place_kernel
def _least_product(envelope: Envelope, face: int, mass: Floats) -> float:
    """The least product of ``mass`` with one of the face's vectors. That vector's number is left in the basis."""
    first = np.uint64(envelope.firsts[face])
    past = np.uint64(envelope.firsts[face + 1])
    products = envelope.scratch[_SCORES]
    for vector in range(first, past):
        products[vector] = 0.0
    for place in range(envelope.sizes[face]):
        for vector in range(first, past):
            products[vector] += mass[place] * envelope.columns[place, vector]

    best_vector = first
    least = products[first]
    for vector in range(first, past):
        if products[vector] < least:
            best_vector = np.uint64(vector)
            least = products[vector]
    envelope.basis[face, 0] = best_vector
    return float(least)


@inline_kernel
def _weigh_in_basis(envelope: Envelope, face: int, mass: Floats) -> bool:
    """Write the belief's weights in the face's present basis, and say whether none is below 0 but for rounding."""
    size = np.uint64(envelope.sizes[face])
    total = 0.0
    lowest = 0.0
    for place in range(size):
        weight = 0.0
        for level in range(size):
            weight += envelope.inverse[face, place, level] * mass[level]
        envelope.scratch[_WEIGHTS, place] = weight
        total += weight
        lowest = min(lowest, weight)
    return lowest >= -_WEIGHT_ROUNDING * total


@in_place_kernel
def _trim(envelope: Envelope, face: int, mass: Floats) -> bool:
    """Lower the weights until the mixture has no more of any level than the belief has.

    What is left over is valued by the base, so the whole is an exact mixture. A near miss would not do: a trace of a
    bad level can be worth much, if it stays for good and nothing shows it. The result says whether little is left over.
    """
    size = np.uint64(envelope.sizes[face])
    for place in range(size):
        if envelope.scratch[_WEIGHTS, place] < 0:
            envelope.scratch[_WEIGHTS, place] = 0.0

    for level in range(size):
        mixed = 0.0
        for place in range(size):
            point = np.uint64(envelope.basis[face, place])
            mixed += envelope.scratch[_WEIGHTS, place] * envelope.columns[level, point]
        if mixed > mass[level]:  # Scale down each point that has some of this level.
            share = mass[level] / mixed
            for place in range(size):
                point = np.uint64(envelope.basis[face, place])
                if envelope.columns[level, point] > 0:
                    envelope.scratch[_WEIGHTS, place] *= share

    # Each point sums to 1, so the weights sum to the mass that is mixed.
    total = 0.0
    left_over = 0.0
    for place in range(size):
        total += mass[place]
        left_over += mass[place] - envelope.scratch[_WEIGHTS, place]
    return left_over <= _MOST_TRIMMED * total


@in_place_kernel
def _mix_corners(envelope: Envelope, face: int, mass: Floats) -> None:
    """Set the basis and the weights to the mixture that is always exact: each level's corner, with its chance."""
    for place in range(envelope.sizes[face]):
        envelope.basis[face, place] = envelope.firsts[face] + place
        envelope.scratch[_WEIGHTS, place] = mass[place]
        envelope.scratch[_PLANE, place] = 0.0
        for level in range(envelope.sizes[face]):
            envelope.inverse[face, place, level] = 1.0 if place == level else 0.0


@in_place_kernel
def _simplex(envelope: Envelope, face: int, mass: Floats) -> None:
    """Find the mixture of the face's points that equals ``mass`` and has the highest value.

    This is the revised simplex method, started from the corners. The weights are a mixture after every pivot, so it may
    stop at any time. It leaves its result in the basis and the weights.
    """
    size = envelope.sizes[face]
    basis = envelope.basis[face]
    inverse = envelope.inverse[face]
    weights = envelope.scratch[_WEIGHTS]
    plane = envelope.scratch[_PLANE]
    direction = envelope.scratch[_DIRECTION]
    _mix_corners(envelope, face, mass)

    for _ in range(_MAX_PIVOTS + _EXTRA_PIVOTS_PER_LEVEL * size):
        entering, improvement = _highest_above_plane(envelope, face)
        if improvement <= _LEAST_IMPROVEMENT:
            return

        # The ratio test: give the entering point weight until some point of the basis has none left.
        leaving = -1
        step = np.inf
        for place in range(size):
            direction[place] = 0.0
            for level in range(size):
                direction[place] += inverse[place, level] * envelope.columns[level, entering]
            if direction[place] > _LEAST_DIRECTION and weights[place] < step * direction[place]:
                leaving = place
                step = weights[place] / direction[place]
        if leaving < 0 or direction[leaving] < LEAST_PIVOT:
            return

        # The pivot: the entering point takes the leaving one's place.
        for level in range(size):
            inverse[leaving, level] /= direction[leaving]
            plane[level] += improvement * inverse[leaving, level]
        for place in range(size):
            if place != leaving:
                weights[place] = max(weights[place] - step * direction[place], 0.0)
                for level in range(size):
                    inverse[place, level] -= direction[place] * inverse[leaving, level]
        basis[leaving] = entering
        weights[leaving] = step


@inline_kernel
def _highest_above_plane(envelope: Envelope, face: int) -> tuple[int, float]:
    """The point whose value lies furthest above the plane of the present basis, and by how much: 0 if none does."""
    first = np.uint64(envelope.firsts[face])
    past = np.uint64(envelope.firsts[face + 1])
    heights = envelope.scratch[_SCORES]
    for point in range(first, past):
        heights[point] = envelope.excess[point]
    for level in range(envelope.sizes[face]):
        plane_at_corner = envelope.scratch[_PLANE, level]
        for point in range(first, past):
            heights[point] -= plane_at_corner * envelope.columns[level, point]

    best_point = first
    highest = 0.0
    for point in range(first, past):
        if heights[point] > highest:
            best_point = np.uint64(point)
            highest = heights[point]
    return np.int64(best_point), highest  # type: ignore[return-value]
