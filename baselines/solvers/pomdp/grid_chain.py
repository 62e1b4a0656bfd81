"""The Markov chain of the grid problem, once a plan and the mixtures are fixed."""

import numpy as np
from scipy import sparse

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.solvers.smdp.state_reduction import COST, NEW_COMMITTED, TIME

from .controller import factorised
from .envelopes import Mixtures
from .faces import Beliefs, Faces
from .outcomes import LOST_IN_ROUNDING, Outcomes

NEW_UNIT = 0
"""The grid's first point."""

_OFF_POLICY = 1e-3  # The weight of the known states that a new unit may never come to.


class GridChain:
    """The moves from point to point within a renewal cycle.

    Attributes:
        points: the grid.
        outcomes: what the plan leads to from each point.
        mixtures: the points that stand in for each of the outcomes' children.
    """

    def __init__(self, faces: Faces, points: Beliefs, outcomes: Outcomes, mixtures: Mixtures) -> None:
        self.points = points
        self.outcomes = outcomes
        self.mixtures = mixtures
        self._known_states = faces.committed_new  # Each has one point, and they come first.

        # Each point moves to the points of its children's mixtures, and to a committed new unit. A free new unit ends
        # the cycle, so it gets no move.
        count = len(points.faces)
        parents = np.repeat(outcomes.parents, mixtures.weights.shape[1])
        committed_new = np.searchsorted(points.faces, faces.committed_new)
        origins = np.concatenate([parents, np.arange(count)])
        destinations = np.concatenate([mixtures.points.ravel(), np.full(count, committed_new)])
        chances = np.concatenate([mixtures.weights.ravel(), outcomes.amounts[:, NEW_COMMITTED]])
        kept = chances > LOST_IN_ROUNDING
        moves = sparse.coo_array((chances[kept], (origins[kept], destinations[kept])), (count, count))
        self._solver = factorised(moves)

    def values(self) -> tuple[float, Floats]:
        """The average cost g, and the relative value h of each point."""
        totals = self._solver.solve(self.outcomes.amounts[:, [COST, TIME]])  # From each point to the cycle's end.
        rate = float(totals[NEW_UNIT, COST] / totals[NEW_UNIT, TIME])
        return rate, totals[:, COST] - rate * totals[:, TIME]

    def visits(self) -> Floats:
        """How often a cycle meets each point. A few cycles start at other known states than a new unit."""
        starts = np.zeros(len(self.outcomes.amounts))
        starts[: self._known_states] = _OFF_POLICY / self._known_states
        starts[NEW_UNIT] = 1.0
        visits = self._solver.solve(starts, trans="T")
        return np.asarray(np.maximum(visits, 0.0))
