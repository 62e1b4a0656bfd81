"""The upper bound: the exact cost of a finite-state controller, improved by point-based policy iteration.

Each round backs up the latest controller's alpha vectors at the grid's points, as point-based value iteration does
(Pineau, Gordon and Thrun, 2003), and each point becomes a node. Two controllers are made of the new nodes. In one they
lead on to the old nodes, which can only improve on those. In the other they lead to one another, which closes loops and
keeps the controller small. Both are evaluated exactly, so the points decide how good the bound is, and never whether it
holds.
"""

import time
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.greedy_policy import AlphaVectors, alpha_vectors
from limited_repair.baselines.solvers.smdp.improvement import Choices
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import Process, wait_back
from limited_repair.models import UnitModel

from .allowances import restart_above
from .backups import Backups, action_values, value_alone
from .controller import NO_NODE, Controller, ControllerChain, evaluate_controller
from .envelopes import Envelope, cheapest, least_of_vectors
from .faces import SPENT, Beliefs, Faces, outcomes
from .idle_rule import AFTER_A_WAIT, AT_ONCE, is_new_after_wait, may_be_new

_CHUNK = 512
_UNLIKELY = 1e-12
"""The mass that every level is lent when a node's successors are chosen, so that a reading which cannot follow at its
point still gets a sensible one. It plays no part in the controller's evaluation."""
_IDLE_GAIN = 1e-12
"""What an idle action may seem to gain through rounding. Any such gain is added to the bound, for every plan."""


class Linked(NamedTuple):
    """A controller whose nodes are in the order of their ``faces``, with its exact values."""

    faces: Ints
    controller: Controller
    chain: ControllerChain


class UpperBound:
    """The latest controller and the best one. Costs are in multiples of `Process.cost_scale`."""

    best: Linked
    _latest: Linked

    def __init__(self, model: UnitModel, process: Process, faces: Faces, plans: float) -> None:
        """At most so many ``plans`` start in a period."""
        self._model = model
        self._process = process
        self._faces = faces
        self._plans = plans
        self.proven, self._spare_possibly_new = np.inf, False
        self._may_be_new = may_be_new(process, faces)

    def offer(self, own_faces: Ints, plan: Plan, successors: Ints) -> Linked | None:
        """Evaluate a controller, and keep it if it is the best so far. It is None if it breaks the idle rule."""
        faces = self._faces
        firsts = np.searchsorted(own_faces, range(len(faces.sizes)))
        levels = faces.spread(own_faces, faces.used[own_faces]) > 0
        controller = Controller(faces.repairs[own_faces], plan, successors, levels, int(firsts[faces.committed_new]))
        chain = evaluate_controller(self._process, faces.likelihoods, controller)
        linked = Linked(own_faces, controller, chain)
        idle_gain = self._gain_by_idle_action(linked)
        if idle_gain > _IDLE_GAIN:
            self._spare_possibly_new = True
            return None
        highest = np.minimum.reduceat(chain.values(chain.rate).max(axis=1), firsts)[faces.reachable].max()
        bound = chain.rate + (1 + self._plans) * (chain.error + idle_gain)
        bound += restart_above(self._model, self._process, bound, float(highest))
        if bound < self.proven:
            self.proven, self.best = bound, linked
        return linked

    def start_from_best(self) -> None:
        self._latest = self.best

    def envelope(self, linked: Linked | None = None) -> Envelope:
        """The latest controller's value at any belief."""
        own_faces, _, chain = linked or self._latest
        vectors = np.take_along_axis(chain.values(chain.rate), self._faces.levels[own_faces], axis=1)
        return least_of_vectors(self._faces, Beliefs(own_faces, vectors * self._faces.used[own_faces]))

    def iterate(self, points: Beliefs, tie: float, deadline: float) -> None:
        """Build a controller with a node for each point, with a period priced at the latest controller's cost."""
        envelope, rate, parts = self.envelope(), self._latest.chain.rate, []
        backups = Backups(self._process, self._faces, envelope, rate, tie, self._may_be_new & self._spare_possibly_new)
        for first in range(0, len(points.faces), _CHUNK):
            if time.monotonic() > deadline:
                return
            chunk = Beliefs(points.faces[first : first + _CHUNK], points.masses[first : first + _CHUNK])
            parts.append(backups.at(chunk, np.zeros(len(chunk.faces))).plan)
        plan = Plan(*map(np.concatenate, zip(*parts, strict=True)))
        old_successors = self._successors(envelope, points, plan)
        rows = np.column_stack([points.faces, *plan, old_successors])
        _, firsts = np.unique(rows, axis=0, return_index=True)
        nodes, successors = Beliefs(points.faces[firsts], points.masses[firsts]), old_successors[firsts]
        plan = Plan(plan.waits[firsts], plan.actions[firsts])
        backed_up = least_of_vectors(self._faces, self._backed_up(nodes.faces, plan, successors, rate))
        closed = self.offer(nodes.faces, plan, self._successors(backed_up, nodes, plan))
        extended = self.offer(*_on_top_of(self._latest, nodes.faces, plan, successors))
        if closed and extended and closed.chain.rate >= extended.chain.rate - tie:
            worth = [cheapest(self.envelope(each), points)[1].mean() for each in (closed, extended)]
            closed = closed if closed.chain.rate <= extended.chain.rate + tie and worth[0] <= worth[1] + tie else None
        self._latest = closed or extended or self.best

    def _successors(self, envelope: Envelope, beliefs: Beliefs, plan: Plan) -> Ints:
        found = outcomes(self._process, self._faces, beliefs, plan, _UNLIKELY)
        successors = np.full((len(beliefs.faces), self._faces.targets.shape[3]), NO_NODE)
        successors[found.parents, found.readings] = cheapest(envelope, found.children)[0]
        return successors

    def _acting_vectors(self, linked: Linked, repairs: Ints, actions: Ints, successors: Ints, rate: float) -> Floats:
        """(n, m): `_acting_values` as advantages over leaving the unit alone."""
        values = self._acting_values(linked, repairs, actions, successors, rate)
        return np.asarray(values - value_alone(self._process, rate)[repairs])

    def _acting_values(self, linked: Linked, repairs: Ints, actions: Ints, successors: Ints, rate: float) -> Floats:
        """(n, m): the value of taking each action now, and of going on from the given nodes of ``linked``."""
        values, sensors = linked.chain.values(rate), self._process.jumps["sensor"][repairs, actions]
        later = np.zeros((len(repairs), values.shape[1]))
        for reading, nodes in enumerate(successors.T):
            later += (nodes != NO_NODE)[:, None] * self._faces.likelihoods[sensors, reading] * values[nodes]
        return action_values(self._process, repairs, actions, rate, later, values[linked.controller.committed_new, 0])

    def _backed_up(self, own_faces: Ints, plan: Plan, successors: Ints, rate: float) -> Beliefs:
        """The alpha vectors of new nodes that go on to the latest controller's."""
        faces, repairs = self._faces, self._faces.repairs[own_faces]
        acting = self._acting_vectors(self._latest, repairs, plan.actions, successors, rate)
        acting[plan.waits == NEVER] = 0.0
        vectors = value_alone(self._process, rate)[repairs] + wait_back(self._process, acting, repairs, plan.waits)
        return Beliefs(own_faces, np.take_along_axis(vectors, faces.levels[own_faces], axis=1) * faces.used[own_faces])

    def _gain_by_idle_action(self, linked: Linked) -> float:
        """The most that a node can gain by maintaining a unit known to be new. The real process would not let it."""
        repairs, plan, successors = linked.controller[:3]
        jumps = self._process.jumps[repairs, plan.actions]
        maintains = jumps["instant"] & ~jumps["inspects"] & (repairs == 0) & (plan.waits != NEVER)
        risky = maintains & self._may_be_new[linked.faces, np.where(plan.waits > 0, AFTER_A_WAIT, AT_ONCE)]
        known = maintains & (self._faces.sizes[linked.faces] == 1)
        risky[known] = is_new_after_wait(self._process, self._faces, linked.faces[known], plan.waits[known])
        if not risky.any():
            return 0.0
        values = self._acting_values(linked, repairs[risky], plan.actions[risky], successors[risky], linked.chain.rate)
        return max(-float(values[:, 0].min()), 0.0)

    def vectors(self, points: Beliefs) -> AlphaVectors:
        """The best controller's ways to act, for `GreedyPolicy`, with a few more so that every action has some."""
        faces, (own_faces, controller, chain) = self._faces, self.best
        used = _reachable_nodes(controller, np.searchsorted(own_faces, range(faces.committed_new + 1))) & (
            controller.plan.waits != NEVER
        )
        extra, extra_plan = _every_action(self._process, faces, points)
        node_faces = np.concatenate([own_faces[used], extra.faces])
        waits, actions = (
            np.concatenate([own[used], more]) for own, more in zip(controller.plan, extra_plan, strict=True)
        )
        successors = np.vstack(
            [controller.successors[used], self._successors(self.envelope(self.best), extra, extra_plan)]
        )
        repairs, spent = faces.repairs[node_faces], (faces.phases[node_faces] == SPENT) & (waits == 0)
        needs_inspection = ~spent & (faces.targets[:, 0] != faces.targets[:, 1]).any(axis=2)[repairs, actions]
        distinct = np.unique(np.column_stack([repairs, needs_inspection, actions, successors]), axis=0)
        (repairs, needs_inspection, actions), successors = distinct[:, :3].T, distinct[:, 3:]
        acting = self._acting_vectors(self.best, repairs, actions, successors, chain.rate)
        nothing = np.zeros(acting.shape[1])
        choices = [
            Choices(acting[own], actions[own], nothing, nothing)
            for own in (repairs == count for count in range(len(faces.targets)))
        ]
        return alpha_vectors(self._process, choices, value_alone(self._process, chain.rate), needs_inspection > 0)


def _on_top_of(old: Linked, own_faces: Ints, plan: Plan, successors: Ints) -> tuple[Ints, Plan, Ints]:
    """New nodes, together with those nodes of an old controller that they can lead to, in the order of their faces."""
    kept = np.flatnonzero(_reachable_nodes(old.controller, successors))
    faces = np.concatenate([own_faces, old.faces[kept]])
    order = np.argsort(faces, kind="stable")
    number = np.full(len(old.faces) + 1, NO_NODE)  # The last entry is that of NO_NODE itself.
    number[kept] = np.argsort(order)[len(own_faces) :]
    joined = Plan(
        *(np.concatenate([new, was[kept]])[order] for new, was in zip(plan, old.controller.plan, strict=True))
    )
    return faces[order], joined, number[np.vstack([successors, old.controller.successors[kept]])[order]]


def _reachable_nodes(controller: Controller, roots: Ints) -> Bools:
    found = np.isin(np.arange(len(controller.repairs)), roots)
    newly = found.copy()
    while newly.any():
        successors = controller.successors[newly]
        newly = np.isin(np.arange(len(found)), successors) & ~found
        found |= newly
    return found


def _every_action(process: Process, faces: Faces, points: Beliefs, count: int = 24) -> tuple[Beliefs, Plan]:
    """Every usable action at some of each repair count's points: after a period, and with the inspection spent."""
    chosen = []
    for repairs, jumps in enumerate(process.jumps):
        own = np.flatnonzero(faces.repairs[points.faces] == repairs)
        own = own[np.unique(np.linspace(0, len(own) - 1, count).astype(int))]
        spent = np.flatnonzero((faces.repairs[points.faces] == repairs) & (faces.phases[points.faces] == SPENT))[:1]
        for action in np.flatnonzero(jumps["usable"]):
            chosen += [(point, int(not process.monitored), action) for point in own] + [
                (point, 0, action) for point in spent
            ]
    rows, waits, actions = np.array(chosen).T
    return Beliefs(points.faces[rows], points.masses[rows]), Plan(waits, actions)
