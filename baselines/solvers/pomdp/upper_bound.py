"""The upper bound: the exact cost of a finite-state controller, improved by point-based policy iteration.

Each round backs up the latest controller's alpha vectors at the grid's points, as point-based value iteration does
(Pineau, Gordon and Thrun, 2003), and each point becomes a node. Two controllers are made of the new nodes. In the
*extended* one they lead on to the old nodes, which can only improve on those. In the *closed* one they lead to one
another, which closes loops and keeps the controller small. Both are evaluated exactly, so the points decide how good
the bound is, and never whether it holds.
"""

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import Process, wait_back
from limited_repair.models import UnitModel

from .allowances import restart_above
from .backups import Backups, alone_values
from .controller import NO_NODE, Controller, evaluate_controller, reachable_nodes
from .envelopes import Envelope, best_vectors, least_of_vectors
from .faces import Beliefs, Faces
from .idle_rule import AFTER_A_WAIT, AT_ONCE, is_new_after_wait, may_be_new
from .nodes import EvaluatedController, Nodes, acting_values, choose_successors, envelope_of

_IDLE_SAVING = 1e-12
"""What an idle action may seem to save through rounding. Any such saving is added to the bound, for every plan."""


class UpperBound:
    """The latest controller, which the next round builds on, and the best one.

    Costs are in multiples of `Process.cost_scale`.

    Attributes:
        proven: the lowest upper bound so far.
        best: the controller that gives it.
    """

    best: EvaluatedController
    _latest: EvaluatedController

    def __init__(self, model: UnitModel, process: Process, faces: Faces, plans_per_period: float) -> None:
        """Start with no controller. `offer` one, and call `start_from_best`, before the first round."""
        self._model = model
        self._process = process
        self._faces = faces
        self._plans_per_period = plans_per_period
        self.proven = np.inf

        # Backups may maintain a unit that may be new, until some controller is caught saving by that.
        self._may_be_new = may_be_new(process, faces)
        self._treat_as_new = np.zeros_like(self._may_be_new)

    def offer(self, nodes: Nodes) -> EvaluatedController | None:
        """Evaluate the controller that has these nodes, and keep it as `best` if it proves the lowest bound so far.

        The result is the evaluated controller, or None if it saves by breaking the idle rule.
        """
        faces = self._faces
        first_nodes = np.searchsorted(nodes.faces, range(len(faces.sizes)))  # Of each face.
        controller = Controller(
            repairs=faces.repairs[nodes.faces],
            plan=nodes.plan,
            successors=nodes.successors,
            levels=faces.by_level(nodes.faces, faces.used[nodes.faces]) > 0,
            committed_new=int(first_nodes[faces.committed_new]),
        )
        chain = evaluate_controller(self._process, faces.likelihoods, controller)
        evaluated = EvaluatedController(nodes.faces, controller, chain)

        idle_saving = self._saving_by_idle_action(evaluated)
        if idle_saving > _IDLE_SAVING:
            self._treat_as_new = self._may_be_new
            return None

        # On every face that can be reached, some node costs at most `highest_value` whatever the level.
        worst_by_node = chain.values(chain.rate).max(axis=1)
        worst_by_face = np.minimum.reduceat(worst_by_node, first_nodes)
        highest_value = float(worst_by_face[faces.reachable].max())

        # `allowances.py` has the argument for what is added to the controller's cost.
        bound = chain.rate + (1 + self._plans_per_period) * (chain.error + idle_saving)
        bound += restart_above(self._model, self._process, bound, highest_value)
        evaluated = evaluated._replace(bound=bound)
        if bound < self.proven:
            self.proven = bound
            self.best = evaluated
        return evaluated

    def start_from_best(self) -> None:
        """Make the next round build on the best controller."""
        self._latest = self.best

    def prefer_latest(self, tie: float) -> None:
        """Take the latest controller as the best if its bound is within a ``tie`` of the lowest.

        The two are then alike wherever a new unit goes, and the latest has had more rounds everywhere else.
        """
        if self._latest.bound <= self.proven + tie:
            self.best = self._latest
            self.proven = self._latest.bound

    def envelope(self) -> Envelope:
        """The latest controller's value at any belief."""
        return envelope_of(self._faces, self._latest)

    def iterate(self, points: Beliefs, tie: float, deadline: float) -> None:
        """Do one round: make a node for each point, and offer the closed and the extended controller of those nodes.

        A period is priced at the latest controller's cost. Nothing changes if the deadline passes during the backups.
        """
        process = self._process
        faces = self._faces
        envelope = self.envelope()
        backups = Backups(process, faces, envelope, self._latest.chain.rate, tie, self._treat_as_new)
        best_plan = backups.best_plan(points, deadline)
        if best_plan is None:
            return

        # Points with the same face, plan and successors make one node.
        waits, actions = best_plan
        successors = choose_successors(process, faces, envelope, points, best_plan)
        descriptions = np.column_stack([points.faces, waits, actions, successors])
        _, distinct = np.unique(descriptions, axis=0, return_index=True)
        node_points = points.chosen(distinct)
        plan = Plan(waits[distinct], actions[distinct])
        leading_to_old = Nodes(node_points.faces, plan, successors[distinct])

        new_envelope = least_of_vectors(faces, node_points.faces, self._vectors_of(leading_to_old))
        new_successors = choose_successors(process, faces, new_envelope, node_points, plan)
        closed = self.offer(Nodes(node_points.faces, plan, new_successors))
        extended = self.offer(_on_top_of(self._latest, leading_to_old))
        self._latest = self._next_to_build_on(closed, extended, points, tie)

    def _next_to_build_on(
        self, closed: EvaluatedController | None, extended: EvaluatedController | None, points: Beliefs, tie: float
    ) -> EvaluatedController:
        """The cheaper of a round's two controllers, or the best so far if both broke the idle rule.

        If they cost the same within a ``tie``, the small closed one is taken unless its mean value at the points is
        higher.
        """
        if closed is None:
            return self.best if extended is None else extended
        if extended is None:
            return closed

        if closed.chain.rate >= extended.chain.rate - tie:
            closed_mean = best_vectors(envelope_of(self._faces, closed), points).values.mean()
            extended_mean = best_vectors(envelope_of(self._faces, extended), points).values.mean()
            is_as_good = closed.chain.rate <= extended.chain.rate + tie and closed_mean <= extended_mean + tie
            if not is_as_good:
                return extended
        return closed

    def _vectors_of(self, nodes: Nodes) -> Floats:
        """(nodes, width): the alpha vectors of new nodes whose successors are the latest controller's nodes.

        Each is u + W^l (q - u), as in `smdp/improvement.py`.
        """
        repairs = self._faces.repairs[nodes.faces]
        waits, actions = nodes.plan
        alone = alone_values(self._process, self._latest.chain.rate)[repairs]
        acting = acting_values(self._process, self._faces, self._latest, repairs, actions, nodes.successors)
        advantages = acting - alone
        advantages[waits == NEVER] = 0.0
        vectors = alone + wait_back(self._process, advantages, repairs, waits)
        return self._faces.by_place(nodes.faces, vectors)

    def _saving_by_idle_action(self, evaluated: EvaluatedController) -> float:
        """The most that a node can save by maintaining a unit that is known to be new, which the idle rule forbids.

        A new unit is worth 0, so the saving is how far below 0 the action's value is at the first level.
        """
        controller = evaluated.controller
        repairs = controller.repairs
        waits, actions = controller.plan
        jumps = self._process.jumps[repairs, actions]
        maintains = jumps["instant"] & ~jumps["inspects"] & (repairs == 0) & (waits != NEVER)

        # On a face of several levels the unit may be new. From a known level, the wait tells for sure.
        moments = np.where(waits > 0, AFTER_A_WAIT, AT_ONCE)
        suspect = maintains & self._may_be_new[evaluated.faces, moments]
        known = maintains & (self._faces.sizes[evaluated.faces] == 1)
        suspect[known] = is_new_after_wait(self._process, self._faces, evaluated.faces[known], waits[known])
        if not suspect.any():
            return 0.0

        successors = controller.successors[suspect]
        values = acting_values(self._process, self._faces, evaluated, repairs[suspect], actions[suspect], successors)
        return max(-float(values[:, 0].min()), 0.0)


def _on_top_of(old: EvaluatedController, new: Nodes) -> Nodes:
    """Join ``new`` nodes, whose successors are nodes of ``old``, with all the old nodes that they can lead to."""
    kept = np.flatnonzero(reachable_nodes(old.controller, new.successors))
    faces = np.concatenate([new.faces, old.faces[kept]])
    waits = np.concatenate([new.plan.waits, old.controller.plan.waits[kept]])
    actions = np.concatenate([new.plan.actions, old.controller.plan.actions[kept]])
    successors = np.vstack([new.successors, old.controller.successors[kept]])

    # Sorting by face moves the old nodes, so the successors need their new numbers.
    order = np.argsort(faces, kind="stable")
    sorted_places = np.argsort(order)
    new_numbers = np.full(len(old.faces) + 1, NO_NODE)  # The last entry is that of NO_NODE itself, which is -1.
    new_numbers[kept] = sorted_places[len(new.faces) :]
    return Nodes(faces[order], Plan(waits[order], actions[order]), new_numbers[successors[order]])
