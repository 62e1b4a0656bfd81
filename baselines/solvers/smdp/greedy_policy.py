"""The policy that a solver returns: at any belief, it takes the action of least value, as in Eqs. (9)-(14).

The value of acting now is linear in the belief, so it is given by *alpha vectors*: one for each action where readings
are exact, and many where they are noisy. The value of waiting is the least, over l ≥ 1, of waiting l periods and then
acting by the best vector. `improvement.py` has that formula.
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
from .policy_iteration import Values, action_advantages
from .process import Process


class AlphaVectors(NamedTuple):
    """The ways to act at every repair count, as advantages over leaving the unit alone."""

    firsts: Ints
    """(K+2,): where each repair count's vectors start."""
    advantages: Floats
    """(m, vectors)."""
    actions: Ints
    needs_inspection: Bools
    """Whether a vector counts on this period's inspection."""
    alone: Floats
    """(K+1, m), as are the next three. `Choices` and `Best` describe them."""
    drift: Floats
    never: Floats
    floor: Floats
    tie: float


def alpha_vectors(process: Process, choices: list[Choices], alone: Floats, needs_inspection: Bools) -> AlphaVectors:
    """Pack each repair count's choices for `GreedyPolicy`."""
    tie = 1e-14 * float(np.abs(alone).max() + np.abs(process.amounts[..., 0]).max())
    scan, no_ceiling = best_plans.for_work(process.work), np.full((process.phases, alone.shape[1]), np.inf)
    return AlphaVectors(
        np.cumsum([0, *(len(each.actions) for each in choices)]),
        np.concatenate([each.advantages for each in choices]).T.copy(),
        np.concatenate([each.actions for each in choices]),
        needs_inspection,
        alone,
        np.array([each.drift for each in choices]),
        np.array([each.never for each in choices]),
        np.array([scan(process, repairs, each, no_ceiling, tie).floor for repairs, each in enumerate(choices)]),
        tie,
    )


def exact_vectors(process: Process, values: Values) -> AlphaVectors:
    """One vector for each action, from the relative values of the known states: Eqs. (11), (13) and (14)."""
    alone = np.empty(process.alone.shape[:2])
    choices = [action_advantages(process, repairs, values.gain, values, own) for repairs, own in enumerate(alone)]
    return alpha_vectors(process, choices, alone, np.zeros(sum(len(each.actions) for each in choices), dtype=bool))


class GreedyPolicy(BeliefPolicy):
    """Takes the action of least value. Waiting wins a tie."""

    def __init__(self, model: UnitModel, process: Process, vectors: AlphaVectors | Callable[[], AlphaVectors]) -> None:
        self.model, self._process, self._source = model, process, vectors

    @cached_property
    def _vectors(self) -> AlphaVectors:
        return self._source() if callable(self._source) else self._source

    def action_values(self, states: BeliefStates) -> Floats:
        """(n, actions), relative to a new unit. An idle action is worth its price plus the value of waiting."""
        values = self._look_ahead(states, whole=True)[0]
        values += np.einsum("nl,nl->n", states.beliefs, self._vectors.alone[states.repairs])[:, None]
        return with_idle_values(self.model, states, values * self._process.cost_scale)

    def decide(self, states: BeliefStates) -> Ints:
        waits, actions = self._look_ahead(states, whole=False)[1]
        return np.where(waits == 0, actions, WAIT)

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        waits, actions = self._look_ahead(states, whole=True)[1]
        return waits, actions

    def _look_ahead(self, states: BeliefStates, whole: bool) -> tuple[Floats, Ints]:
        # Units in service share few belief states, so each is looked at once.
        firsts, copies = distinct_states(states)
        beliefs, repairs, spent = states.chosen(firsts)[:3]
        vectors, levels = self._vectors, self.model.levels
        values, plans = (
            np.full((len(firsts), self.model.action_count), np.inf),
            np.empty((2, len(firsts)), dtype=np.int64),
        )
        scratch = np.empty(levels), np.empty(levels), np.empty(len(vectors.actions))
        work = len(firsts) * self._process.work * len(vectors.actions) / self._process.jumps.size / len(vectors.alone)
        asked = np.ascontiguousarray(beliefs), repairs.astype(np.int64), spent
        _look_ahead.for_work(work)(self._process, vectors, asked, whole, scratch, values, plans)
        return values.take(copies, axis=0), plans.take(copies, axis=1)


def with_idle_values(model: UnitModel, states: BeliefStates, values: Floats) -> Floats:
    """``values``, with each idle action's replaced by its price plus the value of waiting."""
    rows, actions = np.nonzero(~states.active(model))
    prices = np.einsum("nl,nl->n", states.beliefs[rows], model.table.idle_cost[states.repairs[rows], actions])
    values = values.copy()
    values[rows, actions] = prices + values[rows, WAIT]
    return values


@in_place_kernel
def _look_ahead(
    process: Process,
    vectors: AlphaVectors,
    asked: tuple[Floats, Ints, Bools],
    whole: bool,
    scratch: tuple[Floats, Floats, Floats],
    values: Floats,
    plans: Ints,
) -> None:
    """Follow each belief's path until no later action can matter, and write its advantages and its best plan.

    Unless the ``whole`` path is wanted, this stops as soon as it is clear whether to act now.
    """
    beliefs, repairs, spent = asked
    mass, _, sums = scratch
    for row in range(len(beliefs)):
        count, now, action_now = repairs[row], np.inf, WAIT
        for level in range(len(mass)):
            mass[level] = beliefs[row, level]
        standing = max(standing_of(mass, count), INFORMED if spent[row] else UNCERTAIN)
        _value_vectors(vectors, count, mass, sums)
        for vector in range(vectors.firsts[count], vectors.firsts[count + 1]):
            action = vectors.actions[vector]
            idle = process.jumps[count, action]["idle"][standing]
            if not idle and not (spent[row] and vectors.needs_inspection[vector]):
                values[row, action] = min(values[row, action], sums[vector])
                if sums[vector] - vectors.tie * (action == WAIT) < now:
                    now, action_now = sums[vector] - vectors.tie * (action == WAIT), action
        plans[0, row], plans[1, row] = 0, action_now
        if not process.jumps[count, WAIT]["usable"]:
            later, wait, action = _best_wait(process, vectors, count, scratch, np.nan if whole else now)
            values[row, WAIT] = later
            if later <= now + vectors.tie:
                plans[0, row], plans[1, row] = wait, action


@inline_kernel
def _best_wait(
    process: Process, vectors: AlphaVectors, repairs: int, work: tuple[Floats, Floats, Floats], rival: float
) -> tuple[float, int, int]:
    """The least advantage of waiting and then acting, with its wait and action.

    It stops once a ``rival`` is decided.
    """
    mass, spare, sums = work
    best, best_wait, best_action, drifted, wait = dot(mass, vectors.never[repairs]), NEVER, WAIT, 0.0, 0
    while not best <= rival and (wait < process.settling or not process.settling):
        drifted += dot(mass, vectors.drift[repairs])
        row_times(mass, process.wear[repairs], process.bands[repairs], process.discount, spare)
        mass, spare, wait = spare, mass, wait + 1
        # Being told the level can only help, so no plan from here on is worth less than this.
        lowest = drifted + dot(mass, vectors.floor[repairs])
        if lowest >= best - vectors.tie or lowest > rival + 2 * vectors.tie:
            break
        standing, jumps = standing_of(mass, repairs), process.jumps[repairs]
        _value_vectors(vectors, repairs, mass, sums)
        for vector in range(vectors.firsts[repairs], vectors.firsts[repairs + 1]):
            if drifted + sums[vector] < best and not jumps[vectors.actions[vector]]["idle"][standing]:
                if best_wait != NEVER or drifted + sums[vector] < best - vectors.tie:
                    best_wait, best_action = wait, vectors.actions[vector]
                best = drifted + sums[vector]
    return best, best_wait, best_action


@inline_kernel
def _value_vectors(vectors: AlphaVectors, repairs: int, mass: Floats, sums: Floats) -> None:
    """Write the product of ``mass`` with each of a repair count's vectors into ``sums``."""
    first, past = np.uint64(vectors.firsts[repairs]), np.uint64(vectors.firsts[repairs + 1])
    for vector in range(first, past):
        sums[vector] = 0.0
    for level in range(len(mass)):
        weight = mass[level]
        if weight > 0:
            for vector in range(first, past):
                sums[vector] += weight * vectors.advantages[level, vector]


@inline_kernel
def standing_of(mass: Floats, repairs: int) -> int:
    """`models.table.standing` for an unnormalised belief, whose negligible entries this sets to 0."""
    alive, possible = 0.0, 0
    for level in range(len(mass)):
        alive += mass[level]
    for level in range(len(mass)):
        mass[level] = mass[level] if mass[level] > NEGLIGIBLE * alive else 0.0
        possible += int(mass[level] > 0)
    return UNCERTAIN if possible > 1 else AS_NEW if repairs == 0 and mass[0] > 0 else INFORMED
