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
   one, whichever mixtures are used. `simplex.mix` chooses each mixture, and `simplex._trim` makes sure that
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
5 has one exception to this, which `allowances.restart_below` states. `growth.py` adds points where the news of step 1
is worth most.

**Finding g and h.** The grid problem is a game: the owner chooses plans to lower the cost, and we choose mixtures to
raise it. Improving both at once can cycle for ever (van der Wal, 1978), and e then never falls. So the plan stays fixed
while `LowerBound._remix` improves the mixtures, and only then is the plan improved (Hoffman and Karp, 1966).

The solver reports this bound, or the cost of earning the most revenue and paying nothing if that is higher.
"""

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import working_seconds
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.models import UnitModel

from .allowances import restart_below, rounding_of_backups
from .backups import Backups
from .envelopes import Envelope, Mixtures, interpolation, mixtures
from .faces import Faces, corners, joined
from .grid_chain import NEW_UNIT, GridChain
from .growth import new_points
from .outcomes import Outcomes, outcomes_of

# The mixtures are improved until none gains more than this share of the largest shortfall, or for so many rounds.
_REMIX_SHARE = 0.1
_MAX_REMIXES = 7


class LowerBound:
    """The grid, its values, and the best bound that they have proved. Costs are in multiples of `Process.cost_scale`.

    Attributes:
        points: the grid, sorted by face, with each face's corners first.
        values: h, the relative value of each point.
        estimate: g, the grid problem's cost under its latest plan. It is not a bound.
        proven: the highest lower bound so far.
        lag: how far the latest round's bound lay below its estimate. More rounds on the same grid close this.
    """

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
        self.lag = np.inf

        # The first round finds these.
        self._plan: Plan | None = None
        self._chain: GridChain | None = None

    def iterate(self, tie: float, deadline: float) -> bool:
        """Do one round of policy iteration on the grid problem. The result is False if the deadline cut it short.

        The backups give both the shortfalls, which prove a bound from the present values, and a better plan, whose
        values are the next ones.
        """
        self.values[NEW_UNIT] = 0.0  # Step 4 needs this. Any other values will do, however they were found.
        envelope = interpolation(self._faces, self.points, self.values)  # Step 2.
        # Step 1: only the upper bound may treat a unit that might be new as if it were known to be.
        nowhere = np.zeros((len(self._faces.sizes), 2), dtype=bool)
        backups = Backups(self._process, self._faces, envelope, self.estimate, tie, treat_as_new=nowhere)

        if self._plan is None:  # The first values belong to no plan, and are only a guess.
            first_plan = backups.best_plan(self.points, deadline)
            if first_plan is None:
                return False
            self._take_up(first_plan)
            return True

        backup = backups.at(self.points, self._plan, self.values, deadline)  # Step 3.
        if backup is None:
            return False

        bound = self._proven_by(backup.shortfalls)  # Steps 4 and 5.
        self.lag = self.estimate - bound
        if bound > self.proven:
            self.proven = bound

        precision = max(_REMIX_SHARE * float(backup.shortfalls.max()), tie)
        chain = self._take_up(backup.plan)
        self._remix(chain, precision, deadline)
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

    def _take_up(self, plan: Plan) -> GridChain:
        """Evaluate a new plan, with the mixtures that are best by the present values, and return its chain."""
        self._plan = plan
        outcomes = outcomes_of(self._process, self._faces, self.points, plan)
        mixed = mixtures(interpolation(self._faces, self.points, self.values), outcomes.children)
        return self._evaluate(outcomes, mixed)

    def _remix(self, chain: GridChain, precision: float, deadline: float) -> None:
        """Keep the plan of the latest ``chain``, and improve its mixtures until none gains more than ``precision``."""
        for _ in range(_MAX_REMIXES):
            if working_seconds() > deadline:
                return
            envelope = interpolation(self._faces, self.points, self.values)
            better = mixtures(envelope, chain.outcomes.children, earlier=chain.mixtures)
            gains = better.values(self.values) - chain.mixtures.values(self.values)
            if gains.max(initial=0.0) <= precision:
                return
            chain = self._evaluate(chain.outcomes, better)

    def _evaluate(self, outcomes: Outcomes, mixed: Mixtures) -> GridChain:
        """Set the estimate and the values to those of a plan's outcomes under some mixtures, and return their chain."""
        self._chain = GridChain(self._faces, self.points, outcomes, mixed)
        self.estimate, self.values = self._chain.values()
        return self._chain

    def decisions_per_cycle(self) -> float:
        """How many decisions the latest plan takes in a renewal cycle on average. It is 0 before the first round."""
        return 0.0 if self._chain is None else float(self._chain.visits().sum())

    def grow(self, upper: Envelope, count: int) -> int:
        """Add up to ``count`` points to the grid, and return how many were added.

        Each starts with the value of its mixture, and with the plan of a neighbour.
        """
        if self._plan is None or self._chain is None:
            return 0
        added = new_points(self._faces, self._chain, self.values, upper, count)
        if len(added.neighbours) == 0:
            return 0
        mixed = mixtures(interpolation(self._faces, self.points, self.values), added.beliefs)

        points = joined(self.points, added.beliefs)
        values = np.concatenate([self.values, mixed.values(self.values)])
        plan_rows = np.concatenate([np.arange(len(self.values)), added.neighbours])

        order = np.argsort(points.faces, kind="stable")  # A stable sort keeps each face's corners first.
        self.points = points.chosen(order)
        self.values = values[order]
        plan = Plan(self._plan.waits[plan_rows[order]], self._plan.actions[plan_rows[order]])
        self._take_up(plan)
        return len(added.neighbours)
