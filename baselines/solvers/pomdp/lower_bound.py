"""The lower bound: Lovejoy's (1991) grid bound, on a grid that grows where the policy goes.

Replacing each belief by a mixture of grid points amounts to telling the owner which point was drawn. Free information
cannot hurt, since the idle rule is relaxed here so that it forbids no action. So the finite semi-Markov problem on the
points costs no more than the POMDP. It is solved by policy iteration. Each round's largest Bellman residual is taken
off the bound, so the bound holds at any moment. `allowances.py` has that argument, and all else that is taken off.
"""

import time
from typing import Any

import numpy as np
from scipy import sparse

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.baselines.solvers.smdp.state_reduction import COST, NEW_COMMITTED, TIME
from limited_repair.models import UnitModel

from .allowances import restart_below, rounding_of_backups
from .backups import Backups
from .controller import factorised
from .envelopes import LEAST_PIVOT, Envelope, cheapest, interpolation, mixtures
from .faces import LOST_IN_ROUNDING, Beliefs, Faces, corners, outcomes

_CHUNK = 256  # Backups between two looks at the clock.
_OFF_POLICY = 1e-3  # The weight of the known states that a new unit may never come to.
_NEW_UNIT = 0  # The first point.


class LowerBound:
    """The grid, its values, and the best bound that they have proved.

    Costs are in multiples of `Process.cost_scale`.
    """

    def __init__(
        self, model: UnitModel, process: Process, faces: Faces, start: Floats, rate: float, plans: float
    ) -> None:
        """``start`` has first values by repair count and level. At most so many ``plans`` start in a period."""
        self._model = model
        self._process = process
        self._faces = faces
        self._plans = plans
        self.points = corners(faces)
        self.values = np.einsum("nl,nl->n", faces.spread(*self.points), start[faces.repairs[self.points.faces]])
        self.estimate, self.proven = rate, -np.inf
        """The grid problem's cost under its latest plan, and the bound."""

    def iterate(self, tie: float, deadline: float) -> bool:
        """One round of policy iteration. The result is False if the deadline cut it short."""
        self.values[_NEW_UNIT] = 0.0  # The proof needs this. Any other values will do, however they were found.
        envelope = interpolation(self._faces, self.points, self.values)
        nowhere = np.zeros((len(self._faces.sizes), 2), dtype=bool)
        backups, parts = Backups(self._process, self._faces, envelope, self.estimate, tie, nowhere), []
        for first in range(0, len(self.values), _CHUNK):
            if time.monotonic() > deadline:
                return False
            rows = slice(first, first + _CHUNK)
            parts.append(backups.at(Beliefs(self.points.faces[rows], self.points.masses[rows]), self.values[rows]))
        bound = self._proven_by(np.concatenate([part.shortfalls for part in parts]))
        if bound > self.proven:
            self.proven = bound
        self._evaluate(envelope, Plan(*map(np.concatenate, zip(*(part.plan for part in parts), strict=True))))
        return True

    def _proven_by(self, shortfalls: Floats) -> float:
        """The bound that the present values prove, if each point misses its equation by at most its shortfall."""
        if not np.isfinite(self.values).all():  # A backup would pass over any action that such a value enters.
            return -np.inf
        # A mixture has no level that its belief lacks, so a new unit never leads to the other faces.
        counted = self._faces.reachable[self.points.faces]
        values = self.values[counted]
        shortfall = float(shortfalls[counted].max(initial=0.0))
        rounding = rounding_of_backups(self._process, self.estimate, float(np.abs(values).max()))
        bound = self.estimate - (1 + self._plans) * (shortfall + rounding)
        return bound - restart_below(self._model, self._process, bound, float(values.min()))

    def _evaluate(self, envelope: Envelope, plan: Plan) -> None:
        """Solve for the plan's cost and values, with each mixture held fixed."""
        count = len(self.values)
        self._outcomes = found = outcomes(self._process, self._faces, self.points, plan)
        self._mixtures = points, weights = mixtures(envelope, found.children)
        rows = np.concatenate([np.repeat(found.parents, weights.shape[1]), np.arange(count)])
        columns = np.concatenate([points.ravel(), np.full(count, envelope.firsts[self._faces.committed_new])])
        chances = np.concatenate([weights.ravel(), found.amounts[:, NEW_COMMITTED]])
        kept = chances > LOST_IN_ROUNDING
        self._solver: Any = factorised(sparse.coo_array((chances[kept], (rows[kept], columns[kept])), (count, count)))
        totals = self._solver.solve(found.amounts[:, [COST, TIME]])
        self.estimate = float(totals[0, COST] / totals[0, TIME])
        self.values = totals[:, COST] - self.estimate * totals[:, TIME]

    def grow(self, upper: Envelope, count: int) -> int:
        """Add up to ``count`` of the beliefs that the plan leads to, where interpolating loses most.

        Returns how many.
        """
        children, (points, weights) = self._outcomes.children, self._mixtures
        chances = children.masses.sum(axis=1)
        above, above_points = cheapest(upper, children)[1], cheapest(upper, self.points)[1]
        below = np.einsum("ns,ns->n", weights, self.values[points])
        # The first term is what the free information is worth. The second counts where the upper bound is too coarse to
        # tell.
        loss = above - np.einsum("ns,ns->n", weights, above_points[points])
        loss = np.maximum(loss, 0.0) + 0.05 * np.abs(above - below) * (1 - weights.max(axis=1) / chances)
        priorities = self._visits()[self._outcomes.parents] * loss * (weights.max(axis=1) < (1 - 1e-7) * chances)
        candidates = Beliefs(children.faces, _without_traces(children.masses / chances[:, None]))
        chosen = _spread_out(candidates, priorities, np.bincount(self.points.faces), count)
        faces = np.concatenate([self.points.faces, candidates.faces[chosen]])
        order = np.argsort(faces, kind="stable")
        self.points = Beliefs(faces[order], np.concatenate([self.points.masses, candidates.masses[chosen]])[order])
        self.values = np.concatenate([self.values, below[chosen] / chances[chosen]])[order]
        return len(chosen)

    def _visits(self) -> Floats:
        """How often a renewal cycle meets each point."""
        starts = np.zeros(len(self.values))
        starts[: self._faces.committed_new] = _OFF_POLICY / self._faces.committed_new
        starts[0] = 1.0
        return np.asarray(np.maximum(self._solver.solve(starts, "T"), 0.0))


def _without_traces(beliefs: Floats) -> Floats:
    """Any belief may be a grid point, but one with a trace of a level can serve only beliefs that have as much."""
    kept = np.where(beliefs < LEAST_PIVOT, 0.0, beliefs)
    return np.asarray(kept / kept.sum(axis=1, keepdims=True))


def _spread_out(candidates: Beliefs, priorities: Floats, crowds: Ints, count: int) -> Ints:
    """The candidates of highest priority, but only one of those that lie close together for their face's ``crowds``."""
    order = np.argsort(-priorities)[: 20 * count]
    order = order[priorities[order] > 1e-4 * priorities.max(initial=0.0)]
    faces = candidates.faces[order]
    cells = np.rint(np.sqrt(candidates.masses[order]) * (10 + crowds[faces, None]))
    _, firsts, cell_of = np.unique(np.column_stack([faces, cells]), axis=0, return_index=True, return_inverse=True)
    totals = np.bincount(cell_of.ravel(), priorities[order])
    return np.asarray(order[firsts[np.argsort(-totals)[:count]]])
