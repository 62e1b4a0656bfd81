"""The two ways to value any belief on a face, from values at some beliefs. The optimal value is concave in the belief.

- From below, by *interpolation*: write the belief as a *mixture* of the face's grid points, which is a weighted sum of
  them with no weight below 0, and mix their values alike. By Jensen's inequality any such mixture gives too little
  (Lovejoy, 1991). `simplex.py` finds the best one.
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
from .simplex import NO_POINT, Grid, Simplex, mix, new_simplex

ALWAYS_COMPILE = 1e9
"""A count of operations so large that a kernel is compiled at once, and never interpreted first."""

_LEFT_BY_ROUNDING = 1e-14  # A mixture that leaves a smaller share of a level over has used it all.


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
    simplex: Simplex
    """Room for the kernels to work in."""


class Mixtures(NamedTuple):
    """Belief i is the sum, over j, of ``weights[i, j]`` times grid point ``points[i, j]``.

    Both are (n, 2 width): a basis of the simplex method, and then the corners, which take what that leaves over.
    """

    points: Ints
    weights: Floats

    def values(self, point_values: Floats) -> Floats:
        """The value of each mixture: the weighted sum of its points' values."""
        return np.asarray(np.einsum("ns,ns->n", self.weights, point_values[self.points]))


class BestVectors(NamedTuple):
    """For each of n beliefs: the number of its best alpha vector, and its value by that vector."""

    vectors: Ints
    values: Floats


def interpolation(faces: Faces, points: Beliefs, values: Floats) -> Envelope:
    """The envelope from below of ``values`` at grid ``points``, which are sorted by face with the corners first."""
    return interpolation_by_sizes(faces.sizes, points, values)


def interpolation_by_sizes(sizes: Ints, points: Beliefs, values: Floats) -> Envelope:
    """`interpolation`, which needs to know of the faces only how many levels each has."""
    firsts = np.searchsorted(points.faces, np.arange(len(sizes) + 1))
    places = np.arange(points.masses.shape[1])
    corners = np.minimum(firsts[:-1, None] + places, len(values) - 1)  # The minimum only keeps the padding in range.
    base = values[corners] * (places < sizes[:, None])
    excess = values - np.einsum("ns,ns->n", points.masses, base[points.faces])
    return _envelope(sizes, firsts, base, points.masses, excess, interpolates=True)


def least_of_vectors(faces: Faces, vector_faces: Ints, vectors: Floats) -> Envelope:
    """The envelope from above of (n, width) alpha ``vectors``. They are sorted by face, and each face has some."""
    firsts = np.searchsorted(vector_faces, np.arange(len(faces.sizes) + 1))
    base = np.minimum.reduceat(vectors, firsts[:-1]) * faces.used
    return _envelope(faces.sizes, firsts, base, vectors - base[vector_faces], np.zeros(0), interpolates=False)


def _envelope(sizes: Ints, firsts: Ints, base: Floats, rows: Floats, excess: Floats, *, interpolates: bool) -> Envelope:
    """An `Envelope` whose columns are the given ``rows``."""
    return Envelope(
        interpolates=interpolates,
        sizes=sizes,
        firsts=firsts,
        base=base,
        columns=rows.T.copy(),
        excess=excess,
        simplex=new_simplex(rows.shape[1], len(rows)),
    )


def mixtures(envelope: Envelope, beliefs: Beliefs, earlier: Mixtures | None = None) -> Mixtures:
    """For an `interpolation`: the mixture of grid points that gives each belief the highest value.

    The search is quicker from ``earlier`` mixtures of the same beliefs.
    """
    width = beliefs.masses.shape[1]
    if earlier is None:
        bases = np.full(beliefs.masses.shape, NO_POINT)
    else:
        bases = earlier.points[:, :width].copy()
    weights, _ = _look_up(envelope, beliefs, bases)

    # The padding has no weight, and only needs to name some point.
    first_points = envelope.firsts[beliefs.faces, None]
    corners = first_points + np.minimum(np.arange(width), envelope.sizes[beliefs.faces, None] - 1)
    bases = np.where(bases == NO_POINT, first_points, bases)

    left_over = beliefs.masses.copy()
    for place in range(width):
        left_over -= weights[:, [place]] * envelope.columns.T[bases[:, place]]
    left_over[left_over < _LEFT_BY_ROUNDING * beliefs.masses] = 0.0
    return Mixtures(points=np.hstack([bases, corners]), weights=np.hstack([weights, left_over]))


def best_vectors(envelope: Envelope, beliefs: Beliefs) -> BestVectors:
    """For a `least_of_vectors`: the alpha vector that gives each belief the lowest value, and that value."""
    chosen = np.zeros((len(beliefs.faces), 1), dtype=np.int64)
    _, corrections = _look_up(envelope, beliefs, chosen)
    by_base = np.einsum("ns,ns->n", beliefs.masses, envelope.base[beliefs.faces])
    return BestVectors(chosen[:, 0], corrections + by_base)


def _look_up(envelope: Envelope, beliefs: Beliefs, hints: Ints) -> tuple[Floats, Floats]:
    """Call `correction` on each belief with its row of ``hints``. Return the points' weights, and the corrections."""
    # A policy's envelope may be used by several threads, so each call gets its own room to work in.
    envelope = envelope._replace(simplex=new_simplex(*envelope.columns.shape))
    weights = np.zeros(beliefs.masses.shape)
    corrections = np.zeros(len(beliefs.faces))
    _look_up_all.for_work(ALWAYS_COMPILE)(envelope, beliefs.faces, beliefs.masses, hints, weights, corrections)
    return weights, corrections


@in_place_kernel
def _look_up_all(
    envelope: Envelope, faces: Ints, masses: Floats, hints: Ints, weights: Floats, corrections: Floats
) -> None:
    """Fill in the two results of `_look_up`."""
    for row in range(len(faces)):
        face = faces[row]
        corrections[row] = correction(envelope, face, masses[row], hints[row], np.inf)
        if envelope.interpolates:
            for place in range(envelope.sizes[face]):
                weights[row, place] = envelope.simplex.weights[place]


@inline_kernel
def has_only_its_base(envelope: Envelope, face: int) -> bool:
    """Whether a face has only its corners, or only one alpha vector, so that every correction on it is 0."""
    columns_in_base = envelope.sizes[face] if envelope.interpolates else 1
    return bool(envelope.firsts[face + 1] - envelope.firsts[face] <= columns_in_base)


@inline_kernel
def correction(envelope: Envelope, face: int, mass: Floats, hint: Ints, enough: float) -> float:
    """The envelope's value of a belief, less its value by the base. ``mass`` is by place, and need not sum to 1.

    For grid points, ``hint`` and ``enough`` are as in `simplex.mix`. For alpha vectors, the best one's number is left
    in the hint's first place.
    """
    if not envelope.interpolates:
        return _least_product(envelope, face, mass, hint)
    grid = Grid(envelope.columns, envelope.excess)
    first = envelope.firsts[face]
    past = envelope.firsts[face + 1]
    return mix(envelope.simplex, grid, first, past, mass[: envelope.sizes[face]], hint, enough)


@in_place_kernel
def _least_product(envelope: Envelope, face: int, mass: Floats, hint: Ints) -> float:
    """The least product of ``mass`` with one of the face's vectors. That vector's number is left in ``hint``."""
    first = np.uint64(envelope.firsts[face])
    past = np.uint64(envelope.firsts[face + 1])
    products = envelope.simplex.heights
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
    hint[0] = best_vector
    return float(least)
