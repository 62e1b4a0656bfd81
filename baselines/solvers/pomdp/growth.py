"""Where to add points to the grid. This decides how fast the lower bound rises, and never whether it holds."""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints

from .envelopes import Envelope, best_vectors, interpolation, mixtures
from .faces import Beliefs, Faces
from .grid_chain import GridChain

_GAP_WEIGHT = 0.05  # How much the gap between the bounds counts at a belief, beside the worth of the news.
_SAME_POINT = 1e-7  # A belief is a point already if its mixture gives all but this share to one point.
_CANDIDATES_PER_POINT = 20  # Looking at more candidates takes longer, and spreads the new points better.
_LEAST_PRIORITY = 1e-4  # As a share of the highest. A candidate below it would only slow each round.
_LEAST_CELLS = 10  # Along each axis of a face. Of the candidates in one cell, only one is added in a round.
_TRACE = 1e-7  # A smaller chance is left out of a new point.
_BULGE = 1e-4  # In multiples of the largest cost. It is large enough to break ties, and too small to do much else.


class NewPoints(NamedTuple):
    """Beliefs to add to the grid."""

    beliefs: Beliefs
    neighbours: Ints
    """For each, the old point that has most weight in its mixture."""


def new_points(faces: Faces, chain: GridChain, values: Floats, upper: Envelope, count: int) -> NewPoints:
    """Choose up to ``count`` of the beliefs that the plan leads to: those where the mixtures lose most.

    ``values`` are those of the ``chain``'s points.
    """
    nearby = _with_nearest_mixtures(faces, chain, values)
    children = chain.outcomes.children
    chances = children.masses.sum(axis=1)
    candidates = Beliefs(children.faces, _without_traces(children.masses / chances[:, None]))
    priorities = _priorities(nearby, values, upper, chances)
    chosen = _choose_apart(candidates, priorities, np.bincount(chain.points.faces), count)

    heaviest_places = nearby.mixtures.weights[chosen].argmax(axis=1)
    return NewPoints(candidates.chosen(chosen), neighbours=nearby.mixtures.points[chosen, heaviest_places])


def _with_nearest_mixtures(faces: Faces, chain: GridChain, values: Floats) -> GridChain:
    """The same chain, in which a tie between mixtures goes to the one whose points lie nearest to the belief.

    Where the values are linear, all mixtures tie, and the corners would do. A new point would then never be visited, so
    the grid would never grow beyond it. A slight concave bulge in the values breaks such ties.
    """
    bulge = _BULGE * (1 - (chain.points.masses**2).sum(axis=1))
    envelope = interpolation(faces, chain.points, values + bulge)
    nearest = mixtures(envelope, chain.outcomes.children, earlier=chain.mixtures)
    return GridChain(faces, chain.points, chain.outcomes, nearest)


def _priorities(chain: GridChain, values: Floats, upper: Envelope, chances: Floats) -> Floats:
    """For each belief that the plan leads to: about how much a cycle loses by replacing it with its mixture.

    ``chances`` has each belief's chance, given its parent.
    """
    outcomes = chain.outcomes
    mixed = chain.mixtures
    upper_values = best_vectors(upper, outcomes.children).values
    upper_at_points = best_vectors(upper, chain.points).values

    # What it is worth, by the upper bound's values, to be told which point was drawn.
    worth_of_news = np.maximum(upper_values - mixed.values(upper_at_points), 0.0)

    # The upper bound may be too coarse to tell. So the gap between the bounds counts too, away from the points.
    largest_weights = mixed.weights.max(axis=1)
    distance_from_grid = 1 - largest_weights / chances
    losses = worth_of_news + _GAP_WEIGHT * np.abs(upper_values - mixed.values(values)) * distance_from_grid

    is_off_grid = largest_weights < (1 - _SAME_POINT) * chances
    visits = chain.visits()[outcomes.parents]
    return np.where(is_off_grid, visits * losses, 0.0)


def _without_traces(beliefs: Floats) -> Floats:
    """The beliefs with their tiny chances set to 0, and scaled to sum to 1 again.

    Any belief may be a grid point, but one with a trace of a level can serve only beliefs that have as much.
    """
    kept = np.where(beliefs < _TRACE, 0.0, beliefs)
    return np.asarray(kept / kept.sum(axis=1, keepdims=True))


def _choose_apart(candidates: Beliefs, priorities: Floats, points_per_face: Ints, count: int) -> Ints:
    """The rows of up to ``count`` candidates of high priority, of which no two lie close together.

    Each face is cut into cells, which get finer as the face gains points. The cells with the highest sums of priority
    are taken, and each gives its best candidate.
    """
    ranked = np.argsort(-priorities)[: _CANDIDATES_PER_POINT * count]
    ranked = ranked[priorities[ranked] > _LEAST_PRIORITY * priorities.max(initial=0.0)]
    faces = candidates.faces[ranked]

    # The square root makes the cells finer where a level's chance is small.
    cells_per_axis = _LEAST_CELLS + points_per_face[faces, None]
    coordinates = np.rint(np.sqrt(candidates.masses[ranked]) * cells_per_axis)
    cells = np.column_stack([faces, coordinates])
    _, best_in_cell, cell_numbers = np.unique(cells, axis=0, return_index=True, return_inverse=True)

    cell_priorities = np.bincount(cell_numbers.ravel(), priorities[ranked])
    best_cells = np.argsort(-cell_priorities)[:count]
    return np.asarray(ranked[best_in_cell[best_cells]])
