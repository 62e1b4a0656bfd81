"""The policy for a noisy model, whose action values are backed up from the belief that is asked about.

An alpha vector fixes what is done after each reading. That suits the belief that it was made for, and may suit another
belief badly, so the best vector of an action that the plan seldom takes can cost far too much. A Bellman backup follows
the action from the belief itself, and takes the best way to go on after each reading.
"""

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.baselines.solvers.smdp.distinct import distinct_states
from limited_repair.baselines.solvers.smdp.greedy_policy import GreedyPolicy, with_idle_values
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.baselines.solvers.smdp.state_reduction import COST, NEW_COMMITTED, TIME
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT

from .envelopes import best_vectors
from .faces import Beliefs, Faces
from .nodes import EvaluatedController, envelope_of
from .outcomes import outcomes_from
from .policy_vectors import policy_vectors


class LookaheadPolicy(GreedyPolicy):
    """A `GreedyPolicy` with closer `action_values`. It still decides by its alpha vectors, which is far quicker."""

    def __init__(
        self, model: UnitModel, process: Process, faces: Faces, evaluated: EvaluatedController, points: Beliefs
    ) -> None:
        """Make the policy of a controller. Some of the ``points`` get a vector for every action."""
        super().__init__(model, process, policy_vectors(process, faces, evaluated, points))
        self._faces = faces
        self._envelope = envelope_of(faces, evaluated)
        self._price = evaluated.chain.rate

    def action_values(self, states: BeliefStates) -> Floats:
        """(n, actions), relative to a new unit. Each is the cost of a real way to go on, so it errs only upwards."""
        firsts, places = distinct_states(states)
        distinct = states.chosen(firsts)
        values = self.values_by_vectors(distinct)

        can_act_now = distinct.active(self.model)
        can_act_now[:, WAIT] = self._process.monitored  # With a monitor, a period of waiting is like any action.
        for action in np.flatnonzero(can_act_now.any(axis=0)):
            rows = np.flatnonzero(can_act_now[:, action])
            at_once = Plan(waits=np.zeros_like(rows), actions=np.full_like(rows, action))
            values[rows, action] = self._backed_up(distinct.chosen(rows), at_once)

        if not self._process.monitored and len(firsts) > 0:
            values[:, WAIT] = self._backed_up(distinct, self.plan_after_waiting(distinct))
        return with_idle_values(self.model, distinct, values).take(places, axis=0)

    def _backed_up(self, states: BeliefStates, plan: Plan) -> Floats:
        """(n,): the value of following a plan from each state, and of going on in the best way after its reading."""
        outcomes = outcomes_from(self._process, self._faces, states, plan)
        committed_new_value = self._envelope.base[self._faces.committed_new, 0]
        amounts = outcomes.amounts

        values = amounts[:, COST] - self._price * amounts[:, TIME] + amounts[:, NEW_COMMITTED] * committed_new_value
        child_values = best_vectors(self._envelope, outcomes.children).values
        values += np.bincount(outcomes.parents, child_values, minlength=len(values))
        return np.asarray(values * self._process.cost_scale)
