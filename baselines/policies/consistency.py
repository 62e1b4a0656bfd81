"""Checks that a policy is what an exact cost assumes: a function of one unit's observation.

Somebody else's code may toss a coin, count its calls, or compare the units in a batch. We cannot read it, so we ask
it again about the beliefs that are really used, in other orders and in other company.
"""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.envs.aids.sightings import known_sightings
from limited_repair.models import InputError, UnitModel
from limited_repair.models.bayes import after_waiting, normalised

from .protocol import BeliefStates, states_at

Ask = Callable[[BeliefStates], Floats]

PROBE_ROWS, PROBE_CALLS = 64, 128
_TOLERANCE = 1e-5  # On a probability. Float32 networks round differently in batches of different sizes.
_REPEATED_ROWS, _MOST_REPEATS = 65_536, 64
_CONFIRMATIONS = 32
_DEVIATIONS = 6.5  # By Hoeffding's inequality, an innocent row gets this far less than twice in 10^9 tests.


class HasMemoryError(InputError):
    """The policy has memory or a coin of its own, so it can be simulated but not evaluated exactly."""

    def __init__(self, sign: str) -> None:
        super().__init__(
            f"The policy {sign}, so it is no function of the belief state and has no exact cost here. "
            "Use simulate or estimate for a policy with memory. A random policy can return its probabilities instead."
        )


class BatchDependenceError(InputError):
    """The policy is not one for a single unit, so it can be neither evaluated nor simulated."""

    def __init__(self) -> None:
        super().__init__(
            "The policy's answer to an observation depends on the rest of the batch, or on its place there, so it "
            "has no cost as the policy of one unit. Each row of a batch is a separate unit: decide from that row alone."
        )


def probe_states(model: UnitModel) -> BeliefStates:
    """A first batch to ask about: known levels, and the beliefs up to seven periods later."""
    generator = np.random.default_rng(0)
    repairs = generator.integers(model.max_repairs + 1, size=PROBE_ROWS)
    levels = generator.integers(model.levels, size=PROBE_ROWS)
    beliefs = np.eye(model.levels)[levels]
    for first in range(8, PROBE_ROWS, 8):
        later = after_waiting(model.table, beliefs[first:], repairs[first:])
        beliefs[first:] = np.where(later.any(axis=1, keepdims=True), later, beliefs[first:])
    return states_at(beliefs, repairs)._replace(sightings=known_sightings(levels, np.arange(PROBE_ROWS) // 8))


def check_repeatable(ask: Ask, states: BeliefStates, chances: Floats, repeats: int) -> None:
    """Raise `HasMemoryError` unless asking again gives ``chances`` each time."""
    for _ in range(repeats):
        if _differ(ask(states), chances).any():
            raise HasMemoryError("answers the same observations differently when asked again")


def check_batch(ask: Ask, states: BeliefStates, chances: Floats, number: int) -> None:
    """Raise unless the answers to the ``number``-th batch stay the same when repeated, shuffled and taken alone."""
    # Later batches are repeated less, so that the extra work grows only with the logarithm of their number.
    check_repeatable(ask, states, chances, min(_REPEATED_ROWS // (number * len(chances)), _MOST_REPEATS))
    generator = np.random.default_rng(number)
    order = generator.permutation(len(chances))
    # A lone row goes in twice, since code that squeezes its output cannot answer a batch of one.
    for rows in (order, *(np.full(2, row) for row in _one_for_each_action(chances, order))):
        answers = ask(states.chosen(rows))
        changed = rows[_differ(answers, chances[rows])]
        if changed.size:
            check_repeatable(ask, states, chances, _CONFIRMATIONS)
            check_repeatable(ask, states.chosen(rows), answers, _CONFIRMATIONS)
            if not all(_is_near_tie(ask, states, row, generator) for row in changed[:8]):
                raise BatchDependenceError


def check_rows_independent(ask: Ask, states: BeliefStates) -> None:
    """Raise `BatchDependenceError` if rows influence each other, even where the policy has memory or a coin.

    This is a randomisation test. Half of the rows keep their observations, while a coin of ours decides at each call
    whether the other half is replaced. The answers to the first half must not follow that coin.
    """
    chances = ask(states)
    generator, everyone = np.random.default_rng(0), np.arange(len(chances))
    newness = states.beliefs[:, 0]
    for donor in np.unique([*_one_for_each_action(chances, everyone), newness.argmax(), newness.argmin()]):
        kept = generator.permutation(len(chances)) % 2 == 0
        batches = (states, states.chosen(np.where(kept, everyone, donor)))
        if not _differ(ask(batches[0]), ask(batches[1]))[kept].any():
            continue
        coins = generator.integers(2, size=PROBE_CALLS)
        answers = np.array([ask(batches[coin])[kept] for coin in coins])
        centred = answers - answers.mean(axis=0)
        following = np.abs(np.tensordot(2 * coins - 1, centred, axes=1))
        if (following > _DEVIATIONS * np.linalg.norm(centred, axis=0) + _TOLERANCE * PROBE_CALLS).any():
            raise BatchDependenceError


def _differ(first: Floats, second: Floats) -> Bools:
    return np.asarray((np.abs(first - second) > _TOLERANCE).any(axis=1))


def _one_for_each_action(chances: Floats, order: Ints) -> Ints:
    return order[np.unique(chances[order].argmax(axis=1), return_index=True)[1]]


def _is_near_tie(ask: Ask, states: BeliefStates, row: int, generator: np.random.Generator) -> bool:
    """Whether a change in the belief's last digits tips the answer, as another batch's rounding then may."""
    alone = states.chosen(np.full(2, row))
    nudges = 1 + 1e-5 * generator.standard_normal((_CONFIRMATIONS, alone.beliefs.shape[1]))
    answers = np.array([ask(alone._replace(beliefs=normalised(alone.beliefs * nudge)))[0] for nudge in nudges])
    return bool(np.ptp(answers, axis=0).max() > 0.5)
