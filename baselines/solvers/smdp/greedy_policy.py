"""The policy that a solver returns: at any belief, it takes the action of least value, as in Eqs. (9)-(14).

The value of acting now is linear in the belief, so it is given by *alpha vectors*: one for each action where readings
are exact, and many where they are noisy. The value of waiting is the least, over l ≥ 1, of waiting l periods and then
acting by the best vector. `improvement.py` has that formula, and defines the *advantages* in which it is worked out.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel
from limited_repair.baselines.policies.protocol import NEVER, BeliefPolicy, BeliefStates
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import NEGLIGIBLE
from limited_repair.models.table import AS_NEW, INFORMED, UNCERTAIN

from .banded import dot, row_times
from .distinct import distinct_states
from .improvement import Choices, best_plans
from .policy_evaluation import Plan
from .policy_iteration import Values, action_advantages
from .process import Process
from .state_reduction import COST

_TIE = 1e-14  # Values that differ by less than this share of the largest ones are equal but for rounding.
_NO_RIVAL = np.nan  # Every comparison with it is false, so it never ends a search early.


class AlphaVectors(NamedTuple):
    """The ways to act at every repair count, as advantages over leaving the unit alone."""

    firsts: Ints
    """(K+2,): where each repair count's vectors start."""
    advantages: Floats
    """(m, vectors)."""
    actions: Ints
    """(vectors,): the action that each vector takes first."""
    needs_inspection: Bools
    """(vectors,): whether a vector counts on this period's inspection."""
    alone: Floats
    """(K+1, m): the value of leaving the unit alone."""
    drift: Floats
    """(K+1, m): `Choices.drift`."""
    never: Floats
    """(K+1, m): `Choices.never`."""
    floor: Floats
    """(K+1, m): `BestPlans.floor`, the least advantage from a known level."""
    tie: float
    """Advantages that differ by less are equal."""


class _Decisions(NamedTuple):
    """What looking ahead finds at n belief states."""

    advantages: Floats
    """(n, A): each action's advantage, which is infinite if the action is idle."""
    waits: Ints
    """(n,): the best wait, or NEVER."""
    actions: Ints
    """(n,): the action after that wait."""
    later: Plan
    """The best plan that starts by waiting. It is not filled in where there is a monitor."""


class _Scratch(NamedTuple):
    """Room for the kernels to work in, since they allocate nothing."""

    mass: Floats
    """(m,): a belief, times the chance of surviving the wait so far."""
    next_mass: Floats
    products: Floats
    """(vectors,): the product of the mass with each alpha vector."""


def alpha_vectors(process: Process, choices: list[Choices], alone: Floats, needs_inspection: Bools) -> AlphaVectors:
    """Pack the ``choices`` of each repair count for `GreedyPolicy`. Their advantages are over ``alone``."""
    tie = _TIE * float(np.abs(alone).max() + np.abs(process.amounts[..., COST]).max())

    scan = best_plans.for_work(process.work)
    no_ceiling = np.full((process.phases, alone.shape[1]), np.inf)
    floors = [scan(process, repairs, ways, no_ceiling, tie).floor for repairs, ways in enumerate(choices)]

    vector_counts = [len(ways.actions) for ways in choices]
    return AlphaVectors(
        firsts=np.cumsum([0, *vector_counts]),
        advantages=np.concatenate([ways.advantages for ways in choices]).T.copy(),
        actions=np.concatenate([ways.actions for ways in choices]),
        needs_inspection=needs_inspection,
        alone=alone,
        drift=np.array([ways.drift for ways in choices]),
        never=np.array([ways.never for ways in choices]),
        floor=np.array(floors),
        tie=tie,
    )


def exact_vectors(process: Process, values: Values) -> AlphaVectors:
    """One vector for each action, from the relative values of the known states: Eqs. (11), (13) and (14)."""
    alone = np.empty(process.alone.shape[:2])  # `action_advantages` fills it in.
    choices = [
        action_advantages(process, repairs, values.gain, values, alone[repairs]) for repairs in range(len(alone))
    ]
    vector_count = sum(len(ways.actions) for ways in choices)
    return alpha_vectors(process, choices, alone, needs_inspection=np.zeros(vector_count, dtype=bool))


class GreedyPolicy(BeliefPolicy):
    """The policy that takes the action of least value by some alpha vectors. Waiting wins a tie.

    ``vectors`` may be a function that returns them, so that they are worked out only if the policy is used.
    """

    def __init__(self, model: UnitModel, process: Process, vectors: AlphaVectors | Callable[[], AlphaVectors]) -> None:
        self.model = model
        self._process = process
        self._source = vectors

    @cached_property
    def _vectors(self) -> AlphaVectors:
        return self._source() if callable(self._source) else self._source

    def action_values(self, states: BeliefStates) -> Floats:
        """(n, actions), relative to a new unit. An idle action is worth its price plus the value of waiting."""
        advantages = self._look_ahead(states, whole_path=True).advantages
        alone = np.einsum("nl,nl->n", states.beliefs, self._vectors.alone[states.repairs])
        values = (advantages + alone[:, None]) * self._process.cost_scale
        return with_idle_values(self.model, states, values)

    def decide(self, states: BeliefStates) -> Ints:
        decisions = self._look_ahead(states, whole_path=False)
        return np.where(decisions.waits == 0, decisions.actions, WAIT)

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        decisions = self._look_ahead(states, whole_path=True)
        return decisions.waits, decisions.actions

    def _look_ahead(self, states: BeliefStates, whole_path: bool) -> _Decisions:
        """The advantage of each action at each state, and the best wait and action.

        Unless the ``whole_path`` is searched, the result says only whether to act now, and how: a wait above 0 and the
        advantage of waiting need not be the best ones.
        """
        # Units in service share few belief states, so each is looked at once.
        firsts, places = distinct_states(states)
        distinct = states.chosen(firsts)
        beliefs = np.ascontiguousarray(distinct.beliefs)
        repairs = distinct.repairs.astype(np.int64)
        count = len(firsts)

        process = self._process
        vectors = self._vectors
        levels = self.model.levels
        scratch = _Scratch(np.empty(levels), np.empty(levels), np.empty(len(vectors.actions)))
        decisions = _Decisions(
            advantages=np.full((count, self.model.action_count), np.inf),
            waits=np.empty(count, dtype=np.int64),
            actions=np.empty(count, dtype=np.int64),
            later=Plan(np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64)),
        )

        # Each state takes a scan of one repair count, with its vectors in place of its actions.
        work = count * process.work * len(vectors.actions) / process.jumps.size / len(vectors.alone)
        _decide_all.for_work(work)(process, vectors, beliefs, repairs, distinct.spent, whole_path, scratch, decisions)
        return _Decisions(
            advantages=decisions.advantages.take(places, axis=0),
            waits=decisions.waits.take(places),
            actions=decisions.actions.take(places),
            later=Plan(decisions.later.waits.take(places), decisions.later.actions.take(places)),
        )


def values_by_vectors(policy: GreedyPolicy, states: BeliefStates) -> Floats:
    """The action values by which a policy decides. They are quicker than the closer ones that a subclass may give."""
    return GreedyPolicy.action_values(policy, states)


def with_idle_values(model: UnitModel, states: BeliefStates, values: Floats) -> Floats:
    """A copy of the (n, actions) ``values``, in which each idle action is worth its price plus the value of waiting."""
    rows, actions = np.nonzero(~states.active(model))
    prices_by_level = model.table.idle_cost[states.repairs[rows], actions]
    prices = np.einsum("nl,nl->n", states.beliefs[rows], prices_by_level)
    values = values.copy()
    values[rows, actions] = prices + values[rows, WAIT]
    return values


@in_place_kernel
def _decide_all(
    process: Process,
    vectors: AlphaVectors,
    beliefs: Floats,
    repair_counts: Ints,
    spent: Bools,
    whole_path: bool,
    scratch: _Scratch,
    decisions: _Decisions,
) -> None:
    """Fill in ``decisions`` for `GreedyPolicy._look_ahead`: at each belief, compare acting now with the best wait."""
    mass = scratch.mass
    products = scratch.products
    for row in range(len(beliefs)):
        repairs = repair_counts[row]
        for level in range(len(mass)):
            mass[level] = beliefs[row, level]
        standing = standing_of(mass, repairs)
        if spent[row]:
            standing = max(standing, INFORMED)

        # Acting now: each action is worth its best vector.
        best_now = np.inf
        action_now = WAIT
        _multiply_by_vectors(vectors, repairs, mass, products)
        for vector in range(vectors.firsts[repairs], vectors.firsts[repairs + 1]):
            action = vectors.actions[vector]
            if process.jumps[repairs, action]["idle"][standing]:
                continue
            if spent[row] and vectors.needs_inspection[vector]:
                continue
            advantage = products[vector]
            decisions.advantages[row, action] = min(decisions.advantages[row, action], advantage)
            if action == WAIT:  # With a monitor, waiting is one of the vectors. It wins a tie.
                advantage -= vectors.tie
            if advantage < best_now:
                best_now = advantage
                action_now = action
        decisions.waits[row] = 0
        decisions.actions[row] = action_now

        # Without a monitor, waiting is worth the best plan along the belief's path.
        monitored = process.jumps[repairs, WAIT]["usable"]
        if not monitored:
            rival = _NO_RIVAL if whole_path else best_now
            best_later, wait, later_action = _best_wait(process, vectors, repairs, scratch, rival)
            decisions.advantages[row, WAIT] = best_later
            decisions.later.waits[row] = wait
            decisions.later.actions[row] = later_action
            if best_later <= best_now + vectors.tie:
                decisions.waits[row] = wait
                decisions.actions[row] = later_action


@inline_kernel
def _best_wait(
    process: Process, vectors: AlphaVectors, repairs: int, scratch: _Scratch, rival: float
) -> tuple[float, int, int]:
    """The least advantage of waiting at least a period from ``scratch.mass`` and then acting, with its wait and action.

    The wait is NEVER if no action beats leaving the unit alone by more than a tie. ``rival`` is the advantage of acting
    now, or `_NO_RIVAL`. The search stops early once it is clear whether waiting beats the rival.
    """
    mass = scratch.mass
    next_mass = scratch.next_mass
    products = scratch.products
    best = dot(mass, vectors.never[repairs])
    best_wait = NEVER
    best_action = WAIT
    drift_so_far = 0.0
    wait = 0

    while process.settling == 0 or wait < process.settling:
        if best <= rival:
            break

        # Wait a period more. This is Eq. (1) without its division, which a kernel cannot take from `models/bayes.py`.
        drift_so_far += dot(mass, vectors.drift[repairs])
        row_times(mass, process.wear[repairs], process.bands[repairs], process.discount, next_mass)
        mass, next_mass = next_mass, mass
        wait += 1

        # Being told the level can only help, so no plan from here on is worth less than this.
        lowest = drift_so_far + dot(mass, vectors.floor[repairs])
        if lowest >= best - vectors.tie or lowest > rival + 2 * vectors.tie:
            break

        standing = standing_of(mass, repairs)
        jumps = process.jumps[repairs]
        _multiply_by_vectors(vectors, repairs, mass, products)
        for vector in range(vectors.firsts[repairs], vectors.firsts[repairs + 1]):
            advantage = drift_so_far + products[vector]
            if advantage < best and not jumps[vectors.actions[vector]]["idle"][standing]:
                if best_wait != NEVER or advantage < best - vectors.tie:  # Never acting wins a tie.
                    best_wait = wait
                    best_action = vectors.actions[vector]
                best = advantage
    return best, best_wait, best_action


@inline_kernel
def _multiply_by_vectors(vectors: AlphaVectors, repairs: int, mass: Floats, products: Floats) -> None:
    """Write the product of ``mass`` with each of a repair count's vectors into ``products``."""
    first = np.uint64(vectors.firsts[repairs])
    past = np.uint64(vectors.firsts[repairs + 1])
    for vector in range(first, past):
        products[vector] = 0.0
    for level in range(len(mass)):
        weight = mass[level]
        if weight > 0:
            for vector in range(first, past):
                products[vector] += weight * vectors.advantages[level, vector]


@inline_kernel
def standing_of(mass: Floats, repairs: int) -> int:
    """Whether a belief is UNCERTAIN, INFORMED or AS_NEW. This is `models.table.standing` for use inside kernels.

    ``mass`` need not sum to 1. Its negligible entries are set to 0 in place, as Bayes' rule drops them from a belief.
    """
    total = 0.0
    for level in range(len(mass)):
        total += mass[level]

    possible_levels = 0
    for level in range(len(mass)):
        if mass[level] > NEGLIGIBLE * total:
            possible_levels += 1
        else:
            mass[level] = 0.0

    if possible_levels > 1:
        standing = UNCERTAIN
    elif repairs == 0 and mass[0] > 0:
        standing = AS_NEW
    else:
        standing = INFORMED
    return standing
