"""Controllers whose nodes belong to faces, and the alpha vectors of their nodes.

A node's *alpha vector* has, for each level of its face, the relative value of going on from that node. These functions
build new nodes on the old ones' vectors, for `upper_bound.py` and `policy_vectors.py`.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.process import Process

from .backups import action_values
from .controller import NO_NODE, Controller, ControllerChain
from .envelopes import Envelope, best_vectors, least_of_vectors
from .faces import Beliefs, Faces
from .outcomes import outcomes_of

_EXTRA_MASS = 1e-12
"""The mass that every level is lent when a node's successors are chosen, so that a reading which cannot follow at its
point still gets a sensible one. It plays no part in the controller's evaluation."""


class Nodes(NamedTuple):
    """Some nodes of a controller, sorted by face."""

    faces: Ints
    plan: Plan
    successors: Ints
    """(nodes, readings): the node that follows each reading, or NO_NODE."""


class EvaluatedController(NamedTuple):
    """A controller with its exact values. Its nodes are sorted by face, and every face has some."""

    faces: Ints
    """(nodes,): each node's face."""
    controller: Controller
    chain: ControllerChain
    bound: float = np.inf
    """The upper bound that it proves, once that has been worked out."""


def envelope_of(faces: Faces, evaluated: EvaluatedController) -> Envelope:
    """A controller's value at any belief, if it starts from the best node of that belief's face."""
    vectors = evaluated.chain.values(evaluated.chain.rate)
    return least_of_vectors(faces, evaluated.faces, faces.by_place(evaluated.faces, vectors))


def choose_successors(process: Process, faces: Faces, envelope: Envelope, beliefs: Beliefs, plan: Plan) -> Ints:
    """(n, readings): after a plan at each belief, the envelope's best vector for each reading, or NO_NODE."""
    outcomes = outcomes_of(process, faces, beliefs, plan, _EXTRA_MASS)
    successors = np.full((len(beliefs.faces), faces.targets.shape[3]), NO_NODE)
    successors[outcomes.parents, outcomes.readings] = best_vectors(envelope, outcomes.children).vectors
    return successors


def acting_values(
    process: Process, faces: Faces, evaluated: EvaluatedController, repairs: Ints, actions: Ints, successors: Ints
) -> Floats:
    """(n, m): the value by level of taking each action now, and then going on from the controller's ``successors``.

    A period is priced at the controller's own cost.
    """
    price = evaluated.chain.rate
    node_values = evaluated.chain.values(price)
    sensors = process.jumps["sensor"][repairs, actions]

    # A level that the action leaves is worth the mean, over its readings, of the value of each reading's successor.
    next_values = np.zeros((len(repairs), node_values.shape[1]))
    for reading in range(successors.shape[1]):
        nodes = successors[:, reading]
        has_successor = (nodes != NO_NODE)[:, None]
        chances = np.where(has_successor, faces.likelihoods[sensors, reading], 0.0)
        next_values += chances * node_values[nodes]

    committed_new_value = node_values[evaluated.controller.committed_new, 0]
    return action_values(process, repairs, actions, price, next_values, committed_new_value)
