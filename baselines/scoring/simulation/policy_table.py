"""A policy's answers as a table, so that a kernel can simulate it without asking it again.

With exact readings, a policy of the observation answers by the last known state and the periods since. Each such pair
is a *point* on the path from that known state. The table has the points of one path after another.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.scoring.exact.paths import Stretch, trace
from limited_repair.baselines.scoring.exact.tallies import FAILURES, total_cost
from limited_repair.baselines.solvers.smdp.process import always_renews, process_with_discount
from limited_repair.envs.draws import interval_edges
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.table import UNSEEN, standing

# A point's *code* has its action in the high bits and its `standing` in the low ones, so that one look-up gives both.
STANDING_BITS = 2
STANDING_MASK = 0b11
RANDOM_ACTION = 0xFF  # In place of the action, where that must be drawn.
WAITING_CODE = 0  # The whole code of a point at which the policy is sure to wait.

NO_EFFECT = -1
"""In place of an effect, for waiting and for idle actions: a period runs instead."""


class PolicyTable(NamedTuple):
    """A policy's answers and a model's rules, as the kernel reads them.

    Costs are in multiples of ``cost_scale``, and distributions are kept as `interval_edges`. A known state has the
    number repairs * m + level.
    """

    first_points: Ints
    """For each known state, where its path starts; and then the end of the last path."""
    codes: NDArray[np.uint16]
    """For each point."""
    choice_edges: Floats
    """By point: the action. It is read only where the code has RANDOM_ACTION."""
    prices: Floats
    """(K+1, 3, A, m): by repair count, `standing`, action and level."""
    effects: Ints
    """(K+1, 3, A): which of the model's effects an action has, or NO_EFFECT."""
    effect_edges: Floats
    """By effect * m + level: the level after an action."""
    wear_edges: Floats
    """By known state: the level after a period, which is m for a failure."""
    period_costs: Floats
    """(2, known states): a period's cost in the rows PAID, apart from any failure, and EXPECTED, with its risk."""
    failure_cost: float
    downtime: int
    reference_rate: float
    """A cost per period near the result, from which the moments are counted so that they keep their digits."""
    cost_scale: float
    failure_rate: float
    """The failures to expect in a period, which tell whether a run is long enough."""


class _Points(NamedTuple):
    """A policy's answers at some points."""

    origins: Ints
    """The known state whose path each point is on."""
    codes: Ints
    chances: Floats | None
    """(points, A), or None if no action here is random."""


def can_tabulate(model: UnitModel) -> bool:
    """Whether every action is instant and exact, and every cycle ends."""
    return always_renews(model.table) and model.table.monitor == UNSEEN and not model.noisy


def tabulate(adapter: PolicyAdapter) -> PolicyTable:
    """Ask a policy about every point that it can reach, and lay out its answers with the rules of its model."""
    model = adapter.model
    table = model.table
    process = process_with_discount(model, 1.0)
    cost_scale = process.cost_scale
    known_count = table.hazard.size

    pieces: list[_Points] = []
    rates = trace(adapter, process, watch=lambda stretch: pieces.append(_encoded(stretch))).tallies
    # Each path ends in a point that waits for good. The chance of getting there is below rounding error.
    pieces.append(_Points(np.arange(known_count), np.full(known_count, WAITING_CODE), None))
    points = _path_by_path(pieces, model.action_count)
    chances = np.ones((1, model.action_count)) if points.chances is None else points.chances

    prices = np.where(table.idle[..., None], table.idle_cost[:, None], table.cost[:, None])
    acts_as_waiting = table.idle | (np.arange(model.action_count) == WAIT)
    paid_period_costs = np.tile(table.operating, model.max_repairs + 1)
    expected_period_costs = table.period_cost.ravel()
    wear_rows = model.transitions[:, :-1].reshape(known_count, -1)

    return PolicyTable(
        first_points=np.searchsorted(points.origins, np.arange(known_count + 1)),
        codes=points.codes.astype(np.uint16),
        choice_edges=interval_edges(chances),
        prices=prices / cost_scale,
        effects=np.where(acts_as_waiting, NO_EFFECT, table.effect[:, None]),
        effect_edges=interval_edges(np.concatenate(table.effects)),
        wear_edges=interval_edges(wear_rows),
        period_costs=np.array([paid_period_costs, expected_period_costs]) / cost_scale,
        failure_cost=table.failure_cost / cost_scale,
        downtime=table.downtime,
        reference_rate=float(total_cost(rates)) / cost_scale,
        cost_scale=cost_scale,
        failure_rate=float(rates[FAILURES]),
    )


def _encoded(stretch: Stretch) -> _Points:
    """The policy's answers at a stretch's points, as codes."""
    states = stretch.states
    is_random = stretch.chances.max(axis=1) < 1
    actions = np.where(is_random, RANDOM_ACTION, stretch.chances.argmax(axis=1))
    codes = (actions << STANDING_BITS) | standing(states.beliefs, states.repairs, states.spent)
    codes[actions == WAIT] = WAITING_CODE
    return _Points(stretch.origins, codes, stretch.chances if is_random.any() else None)


def _path_by_path(pieces: list[_Points], action_count: int) -> _Points:
    """All the pieces' points, sorted by origin. The points of one path stay in the order in which they came."""
    origins = np.concatenate([piece.origins for piece in pieces])
    codes = np.concatenate([piece.codes for piece in pieces])
    order = np.argsort(origins, kind="stable")
    if all(piece.chances is None for piece in pieces):
        return _Points(origins[order], codes[order], None)

    chances = []
    for piece in pieces:
        if piece.chances is None:
            chances.append(np.ones((len(piece.codes), action_count)))  # These only fill the rows, and are never read.
        else:
            chances.append(piece.chances)
    return _Points(origins[order], codes[order], np.concatenate(chances)[order])
