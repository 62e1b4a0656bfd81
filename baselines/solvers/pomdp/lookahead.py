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

_ENTRIES_AT_ONCE = 5_000_000  # Of the beliefs that follow a reading. This bounds the memory.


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
        """(n, actions), relative to a new unit. Each is the value of a real way to go on, at the controller's cost."""
        firsts, places = distinct_states(states)
        distinct = states.chosen(firsts)
        values = np.empty((len(firsts), self.model.action_count))

        readings = self._faces.targets.shape[3]
        entries_per_state = self.model.action_count * readings * self.model.levels
        chunk = max(_ENTRIES_AT_ONCE // entries_per_state, 1)
        for first in range(0, len(firsts), chunk):
            rows = slice(first, first + chunk)
            values[rows] = self._action_values_of(distinct.chosen(rows))
        return values.take(places, axis=0)

    def _action_values_of(self, states: BeliefStates) -> Floats:
        """`action_values`, for one chunk of states."""
        is_open = states.active(self.model)
        is_open[:, WAIT] = True
        rows, first_actions = np.nonzero(is_open)

        # Each action is taken at once. But without a monitor, to wait means the best wait and the action after it.
        plan = Plan(waits=np.zeros_like(rows), actions=first_actions.copy())
        if not self._process.monitored:
            later = self._look_ahead(states, whole_path=True).later
            plan.waits[first_actions == WAIT] = later.waits
            plan.actions[first_actions == WAIT] = later.actions

        values = np.empty(is_open.shape)
        values[rows, first_actions] = self._backed_up(states.chosen(rows), plan)
        return with_idle_values(self.model, states, values)

    def _backed_up(self, states: BeliefStates, plan: Plan) -> Floats:
        """(n,): the value of following a plan from each state, and of going on in the best way after its reading."""
        outcomes = outcomes_from(self._process, self._faces, states, plan)
        committed_new_value = self._envelope.base[self._faces.committed_new, 0]
        amounts = outcomes.amounts

        values = amounts[:, COST] - self._price * amounts[:, TIME] + amounts[:, NEW_COMMITTED] * committed_new_value
        child_values = best_vectors(self._envelope, outcomes.children).values
        values += np.bincount(outcomes.parents, child_values, minlength=len(values))
        return np.asarray(values * self._process.cost_scale)
