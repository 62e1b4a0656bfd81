"""The lower bound: Lovejoy's (1991) grid bound, on a grid that grows where the policy goes.

**The problem.** At each decision the owner chooses a *plan*: wait l periods and then take an action, or never act
again. The solvers see this as follows (`smdp/process.py`, `faces.py`).

- An action is a *jump*: it moves the level and gives a reading, with no wear. Its *carry* is the chance that the same
  unit carries on. Otherwise a new unit starts, after a replacement or by the free renewal that stands for a discount.
- With a *monitor*, a reading follows every period. So a period of waiting is itself a jump, which moves the level by
  the wear. Every plan then has l = 0, and never acting is no plan of its own.
- After a jump the unit is in a *phase*. It is *free* if the owner may act again at once; *committed* if it must run a
  period first; and *spent* if it is free, but this period's one inspection is used up.
- The reading rules out some levels. Those that remain, with the repair count and the phase, make a *face*. Each face
  has a few beliefs as its grid *points*. They include its *corners*, the beliefs that are certain of one level.
- An action is *idle* if it could only stall the clock, as inspecting a known level does. An idle action is paid for and
  then acts as waiting, so the *idle rule* in effect forbids it.
- Where a policy might never renew the unit, the solver adds a *restart*: a free renewal, with a tiny chance in each
  period, so that every renewal cycle ends (`controller.restarting_process`).

**The claim** is that no policy costs less than `LowerBound.proven` a period. Steps 1 to 4 of the proof are exact.
Step 5 allows for rounding and restarts, by estimates of the first order.

1. *Concavity: free information cannot hurt.* The cost of any fixed way of going on is linear in the belief, so the
   least cost is concave in it. Let a belief b be a *mixture* Σ w_i p_i of points, with no weight below 0. An owner who
   is told "your belief is p_i", with chance w_i, can ignore the news, and so does at least as well as one who has b.
   This needs the news to forbid no action. So the idle rule, which goes by the belief, is relaxed wherever a point may
   stand in for the real belief. `backups._is_allowed` does that, and `idle_rule.py` has the details.

2. *The grid's mixtures.* Replace the belief after every reading by a mixture of its face's points. That makes the *grid
   problem*, a finite semi-Markov decision process on the points. By step 1 its least cost is no more than the real
   one, whichever mixtures are used. `envelopes.correction` chooses each mixture, and `envelopes._trim` makes sure that
   it adds up to its belief in spite of rounding. Where a backup skips the correction to save time, the mixture is that
   of the face's corners.

3. *The Bellman inequality.* Take any price g for a period, and any values h at the points, with 0 for a new unit. Find
   a *shortfall* e ≥ 0 such that, at every point s that a new unit can reach, and for every plan,

       h(s) ≤ cost - g time + E h(next point) + e (1 + t),

   where t is the expected number of periods that the plan waits. `LowerBound.iterate` fixes g and h, and
   `backups._back_up` goes through the plans at each point for an e that will do there. It keeps both sides less the
   value of never acting. It tries the waits in turn, until `backups._floor` bounds all longer ones or the wear settles.

4. *Adding up* (Odoni, 1969). Add that inequality over the decisions of the grid problem's optimal policy, in a long run
   of T periods. Each h appears once on each side, and cancels. A renewal that leaves the unit free is counted as 0,
   which is why a new unit's h must be 0; a committed new unit is a point like any other. The waits sum to at most T.
   There are at most n T decisions, where n is `allowances.plans_per_period`. A period has room for only a few plans
   that take time or inspect. The others are instant repairs and replacements, which have two limits. At most K + 1 come
   in a row: each repair uses up a count, and a replacement leaves a known new unit, where the idle rule holds in full.
   And by step 2 this policy costs no more than the best classical rule, which limits how many it can pay for. What is
   left says that the policy costs at least g - (1 + n) e a period, and by step 2 so does every real policy.
   `LowerBound._proven_by` works this out.

5. *The allowances.* Step 3 is done in floating point, so e is first raised by `allowances.rounding_of_backups`. If
   there are restarts, steps 1 to 4 bound the problem with them, so `allowances.restart_below` is taken off: the most
   by which they can have raised the bound. `LowerBound._proven_by` applies both.

Steps 1 to 4 hold at any moment, however g, h and the points were found. Those decide only how tight the bound is. Step
5 has one exception to this, which `allowances.restart_below` states. `LowerBound._evaluate` finds g and h by policy
iteration on the grid problem, which drives e towards 0, and `LowerBound.grow` adds points where the news of step 1 is
worth most.

The solver reports this bound, or the cost of earning the most revenue and paying nothing if that is higher.
"""

from typing import Any, NamedTuple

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
from .envelopes import LEAST_PIVOT, Envelope, Mixtures, best_vectors, interpolation, mixtures
from .faces import Beliefs, Faces, corners
from .outcomes import LOST_IN_ROUNDING, Outcomes, outcomes_of

_NEW_UNIT = 0  # The first point.
_CHUNK = 256  # Backups between two looks at the clock.

# These choose the points to add. They decide how fast the bound rises, and never whether it holds.
_OFF_POLICY = 1e-3  # The weight of the known states that a new unit may never come to.
_GAP_WEIGHT = 0.05  # How much the gap between the bounds counts at a belief, beside the worth of the news.
_SAME_POINT = 1e-7  # A belief is a point already if its mixture gives all but this share to one point.
_CANDIDATES_PER_POINT = 20  # Looking at more candidates takes longer, and spreads the new points better.
_LEAST_PRIORITY = 1e-4  # As a share of the highest. A candidate below it would only slow each round.
_LEAST_CELLS = 10  # Along each axis of a face. Of the candidates in one cell, only one is added in a round.


class _GridChain(NamedTuple):
    """The Markov chain of the grid problem under one plan."""

    outcomes: Outcomes
    """What the plan leads to from each point."""
    mixtures: Mixtures
    """The points that stand in for each of the outcomes' children."""
    solver: Any
    """The factors of I - P, where P has the chances of moving from point to point within a renewal cycle."""


class LowerBound:
    """The grid, its values, and the best bound that they have proved. Costs are in multiples of `Process.cost_scale`.

    Attributes:
        points: the grid, sorted by face, with each face's corners first.
        values: h, the relative value of each point.
        estimate: g, the grid problem's cost under its latest plan. It is not a bound.
        proven: the highest lower bound so far.
    """

    _chain: _GridChain

    def __init__(
        self,
        model: UnitModel,
        process: Process,
        faces: Faces,
        first_values: Floats,
        first_estimate: float,
        plans_per_period: float,
    ) -> None:
        """Start with the corners as the grid. ``first_values`` is (K+1, m), and ``plans_per_period`` is step 4's n."""
        self._model = model
        self._process = process
        self._faces = faces
        self._plans_per_period = plans_per_period

        self.points = corners(faces)
        masses = faces.by_level(self.points.faces, self.points.masses)
        self.values = np.einsum("nl,nl->n", masses, first_values[faces.repairs[self.points.faces]])
        self.estimate = first_estimate
        self.proven = -np.inf

    def iterate(self, tie: float, deadline: float) -> bool:
        """Do one round of policy iteration on the grid problem. The result is False if the deadline cut it short.

        The backups give both the shortfalls, which prove a bound from the present values, and a better plan, whose
        values are the next ones.
        """
        self.values[_NEW_UNIT] = 0.0  # Step 4 needs this. Any other values will do, however they were found.
        envelope = interpolation(self._faces, self.points, self.values)  # Step 2.
        # Step 1: only the upper bound may treat a unit that might be new as if it were known to be.
        nowhere = np.zeros((len(self._faces.sizes), 2), dtype=bool)
        backups = Backups(self._process, self._faces, envelope, self.estimate, tie, treat_as_new=nowhere)
        backup = backups.at(self.points, self.values, deadline, _CHUNK)  # Step 3.
        if backup is None:
            return False

        bound = self._proven_by(backup.shortfalls)  # Steps 4 and 5.
        if bound > self.proven:
            self.proven = bound
        self._evaluate(envelope, backup.plan)
        return True

    def _proven_by(self, shortfalls: Floats) -> float:
        """The lower bound that the present values prove, given each point's shortfall: steps 4 and 5."""
        if not np.isfinite(self.values).all():  # A backup would pass over any action that such a value enters.
            return -np.inf

        # A mixture has no level that its belief lacks, so a new unit never leads to the other faces.
        reachable = self._faces.reachable[self.points.faces]
        values = self.values[reachable]
        shortfall = float(shortfalls[reachable].max(initial=0.0))  # Step 3 needs e ≥ 0.

        rounding = rounding_of_backups(self._process, self.estimate, float(np.abs(values).max()))
        bound = self.estimate - (1 + self._plans_per_period) * (shortfall + rounding)
        return bound - restart_below(self._model, self._process, bound, float(values.min()))

    def _evaluate(self, envelope: Envelope, plan: Plan) -> None:
        """Set the estimate and the values to those of a plan in the grid problem, with each mixture held fixed."""
        count = len(self.values)
        outcomes = outcomes_of(self._process, self._faces, self.points, plan)
        mixed = mixtures(envelope, outcomes.children)

        # Each point moves to the points of its children's mixtures, and to a committed new unit. A free new unit ends
        # the cycle, so it gets no move.
        parents = np.repeat(outcomes.parents, mixed.weights.shape[1])
        committed_new = envelope.firsts[self._faces.committed_new]
        origins = np.concatenate([parents, np.arange(count)])
        destinations = np.concatenate([mixed.points.ravel(), np.full(count, committed_new)])
        chances = np.concatenate([mixed.weights.ravel(), outcomes.amounts[:, NEW_COMMITTED]])
        kept = chances > LOST_IN_ROUNDING
        moves = sparse.coo_array((chances[kept], (origins[kept], destinations[kept])), (count, count))
        self._chain = _GridChain(outcomes, mixed, factorised(moves))

        totals = self._chain.solver.solve(outcomes.amounts[:, [COST, TIME]])  # From each point to the cycle's end.
        self.estimate = float(totals[_NEW_UNIT, COST] / totals[_NEW_UNIT, TIME])
        self.values = totals[:, COST] - self.estimate * totals[:, TIME]

    def grow(self, upper: Envelope, count: int) -> int:
        """Add up to ``count`` points to the grid, and return how many were added.

        The candidates are the beliefs that the latest plan leads to. Those at which interpolating loses most are taken,
        and ``upper``, the upper bound's envelope, tells how much that is. A new point starts at its mixture's value.
        """
        children = self._chain.outcomes.children
        chances = children.masses.sum(axis=1)
        candidates = Beliefs(children.faces, _without_traces(children.masses / chances[:, None]))
        lower_values = _mixed_values(self._chain.mixtures, self.values)

        priorities = self._priorities(upper, chances, lower_values)
        chosen = _choose_apart(candidates, priorities, np.bincount(self.points.faces), count)

        faces = np.concatenate([self.points.faces, candidates.faces[chosen]])
        masses = np.concatenate([self.points.masses, candidates.masses[chosen]])
        values = np.concatenate([self.values, lower_values[chosen] / chances[chosen]])
        order = np.argsort(faces, kind="stable")  # A stable sort keeps each face's corners first.
        self.points = Beliefs(faces[order], masses[order])
        self.values = values[order]
        return len(chosen)

    def _priorities(self, upper: Envelope, chances: Floats, lower_values: Floats) -> Floats:
        """For each belief that the plan leads to: about how much a cycle loses by replacing it with its mixture.

        ``chances`` has each belief's chance, given its parent. ``lower_values`` has its value by its mixture, times
        that chance.
        """
        outcomes = self._chain.outcomes
        mixed = self._chain.mixtures
        upper_values = best_vectors(upper, outcomes.children).values
        upper_at_points = best_vectors(upper, self.points).values

        # What it is worth, by the upper bound's values, to be told which point was drawn.
        worth_of_news = np.maximum(upper_values - _mixed_values(mixed, upper_at_points), 0.0)

        # The upper bound may be too coarse to tell. So the gap between the bounds counts too, away from the points.
        largest_weights = mixed.weights.max(axis=1)
        distance_from_grid = 1 - largest_weights / chances
        losses = worth_of_news + _GAP_WEIGHT * np.abs(upper_values - lower_values) * distance_from_grid

        is_off_grid = largest_weights < (1 - _SAME_POINT) * chances
        return np.asarray(self._visits()[outcomes.parents] * losses * is_off_grid)

    def _visits(self) -> Floats:
        """How often a cycle meets each point under the latest plan. A few cycles start at other known states."""
        known_states = self._faces.committed_new  # Each has one point, and they come first.
        starts = np.zeros(len(self.values))
        starts[:known_states] = _OFF_POLICY / known_states
        starts[_NEW_UNIT] = 1.0
        visits = self._chain.solver.solve(starts, trans="T")
        return np.asarray(np.maximum(visits, 0.0))


def _mixed_values(mixed: Mixtures, point_values: Floats) -> Floats:
    """The value of each mixture: the weighted sum of its points' values."""
    return np.asarray(np.einsum("ns,ns->n", mixed.weights, point_values[mixed.points]))


def _without_traces(beliefs: Floats) -> Floats:
    """The beliefs with their tiny chances set to 0, and scaled to sum to 1 again.

    Any belief may be a grid point, but one with a trace of a level can serve only beliefs that have as much.
    """
    kept = np.where(beliefs < LEAST_PIVOT, 0.0, beliefs)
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
