"""Checks that a policy is what an exact cost assumes: a function of one unit's observation.

Somebody else's code may draw random numbers, count its calls, or compare the units in a batch. We cannot read it, so we
ask it again about the beliefs that are really used: in the same batch, in another order, and among other rows.
"""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.envs.aids.sightings import known_sightings
from limited_repair.models import InputError, UnitModel
from limited_repair.models.bayes import after_waiting, normalised

from .protocol import BeliefStates, states_at

Ask = Callable[[BeliefStates], Floats]
"""A function that asks the policy about a batch of n states, and returns its (n, actions) probabilities."""

# Each of these counts trades calls of the policy against the chance of missing a fault that seldom shows.
PROBE_ROWS = 64
"""The size of the probe: the fixed batch that a policy is first asked about."""
PROBE_CALLS = 128
"""How often unknown code is asked in each test on the probe."""
_PROBE_ROWS_PER_AGE = 8  # So the probe's units were last seen from 0 to 7 periods ago.
_REPEATED_ROWS = 65_536  # The budget of rows for repeating the first batch. The n-th batch gets an n-th of it.
_MOST_REPEATS = 64  # The limit on the repeats of one batch, however small it is.
_CONFIRMATIONS = 32  # The calls that test each other explanation of a changed answer: randomness, or a near tie.
_MOST_TIES_TESTED = 8  # Of a batch's changed answers, only so many are tested for a near tie.

# Two probabilities count as equal within this. Float32 networks round differently in batches of different sizes.
_TOLERANCE = 1e-5
# The relative size of the random changes to a belief's last digits that show a near tie.
_NUDGE = 1e-5
# A probability that moves by more than this under such changes has jumped from one action to another.
_JUMP = 0.5
# By Hoeffding's inequality, an independent row's statistic exceeds so many standard deviations with a probability
# below 2 in 10^9.
_MOST_DEVIATIONS = 6.5


class HasMemoryError(InputError):
    """The policy has memory or hidden randomness, so it can be simulated but not evaluated exactly.

    ``sign`` says what showed it, in words that follow "The policy".
    """

    def __init__(self, sign: str) -> None:
        super().__init__(
            f"The policy {sign}, so it is no function of the belief state and has no exact cost here. "
            "Use simulate or estimate for a policy with memory. A random policy can return its probabilities instead."
        )


class BatchDependenceError(InputError):
    """The policy's answer for one unit depends on the other units, so it can be neither evaluated nor simulated."""

    def __init__(self) -> None:
        super().__init__(
            "The policy's answer to an observation depends on the rest of the batch, or on its place there, so it "
            "has no cost as the policy of one unit. Each row of a batch is a separate unit: decide from that row alone."
        )


def probe_states(model: UnitModel) -> BeliefStates:
    """Return the probe: a varied batch of `PROBE_ROWS` belief states, which is always the same for one model.

    Each row starts at a random known level and repair count, and then runs unseen for 0 to 7 periods.
    """
    generator = np.random.default_rng(0)
    repairs = generator.integers(model.max_repairs + 1, size=PROBE_ROWS)
    levels = generator.integers(model.levels, size=PROBE_ROWS)
    ages = np.arange(PROBE_ROWS) // _PROBE_ROWS_PER_AGE

    beliefs = np.eye(model.levels)[levels]
    for period in range(ages.max()):
        running = ages > period
        next_beliefs = after_waiting(model.table, beliefs[running], repairs[running])
        # A unit that is sure to fail has no next belief, so it keeps the one that it has.
        may_survive = next_beliefs.any(axis=1, keepdims=True)
        beliefs[running] = np.where(may_survive, next_beliefs, beliefs[running])

    states = states_at(beliefs, repairs)
    return states._replace(sightings=known_sightings(levels, ages))


def check_repeatable(ask: Ask, states: BeliefStates, chances: Floats, repeats: int) -> None:
    """Ask about ``states`` again, ``repeats`` times, and raise `HasMemoryError` if an answer is not ``chances``."""
    for _ in range(repeats):
        if _rows_differ(ask(states), chances).any():
            raise HasMemoryError("answers the same observations differently when asked again")


def check_batch(ask: Ask, states: BeliefStates, chances: Floats, batch_number: int) -> None:
    """Check that the policy's answers to a batch stay the same when it is repeated, shuffled, or cut to one row.

    Args:
        ask: asks the policy.
        states: the batch.
        chances: the (n, actions) probabilities that the policy gave for it.
        batch_number: counts the batches from 1. Later ones are repeated less, so that the work of repeating grows
            only with the logarithm of their number.

    Raises:
        HasMemoryError: if the very same batch gets different answers.
        BatchDependenceError: if a row's answer changes with the rows around it, and rounding does not explain that.
    """
    batch_size = len(chances)
    repeats = min(_REPEATED_ROWS // (batch_number * batch_size), _MOST_REPEATS)
    check_repeatable(ask, states, chances, repeats)

    generator = np.random.default_rng(batch_number)
    shuffled_rows = generator.permutation(batch_size)
    selections = [shuffled_rows]
    for row in _one_row_for_each_action(chances, shuffled_rows):
        selections.append(_alone(row))

    for rows in selections:
        new_batch = states.chosen(rows)
        new_chances = ask(new_batch)
        changed_rows = rows[_rows_differ(new_chances, chances[rows])]
        if changed_rows.size == 0:
            continue

        # Before the batch is blamed, rule out memory and randomness, and then rounding.
        check_repeatable(ask, states, chances, _CONFIRMATIONS)
        check_repeatable(ask, new_batch, new_chances, _CONFIRMATIONS)
        for row in changed_rows[:_MOST_TIES_TESTED]:
            if not _is_near_tie(ask, states, row, generator):
                raise BatchDependenceError


def check_rows_independent(ask: Ask, states: BeliefStates) -> None:
    """Raise `BatchDependenceError` if rows influence each other, even where the policy has memory or is random.

    This is a randomisation test. A random half of the rows keep their observations. At each call, a coin of ours
    decides whether all the other rows are replaced by copies of one row, the donor. The answers to the kept half must
    not follow that coin. The test is made with several donors that are unlike each other.
    """
    chances = ask(states)
    generator = np.random.default_rng(0)
    all_rows = np.arange(len(chances))

    # The donors are a row for each action that is taken, and the rows most and least likely to be at the best level.
    chance_of_best_level = states.beliefs[:, 0]
    extreme_rows = [chance_of_best_level.argmax(), chance_of_best_level.argmin()]
    donors = np.union1d(_one_row_for_each_action(chances, all_rows), extreme_rows)

    for donor in donors:
        kept = generator.permutation(len(chances)) % 2 == 0
        altered_states = states.chosen(np.where(kept, all_rows, donor))
        differs = _rows_differ(ask(states), ask(altered_states))
        if not differs[kept].any():
            continue

        # Memory or randomness could have made that difference, so see whether it follows the coin.
        coins = generator.integers(2, size=PROBE_CALLS)
        kept_answers = []
        for coin in coins:
            batch = altered_states if coin == 1 else states
            kept_answers.append(ask(batch)[kept])
        if _follows_coins(np.array(kept_answers), coins):
            raise BatchDependenceError


def _follows_coins(answers: Floats, coins: Ints) -> bool:
    """Return whether some row's probability of some action is correlated with the coins, beyond what chance explains.

    ``answers`` has the shape (calls, rows, actions), and ``coins`` has a fair 0 or 1 for each call. The statistic is
    the sum of the centred answers, each with its coin's sign. If the answers do not depend on the coins, its mean is
    zero and its standard deviation is the norm of the centred answers.
    """
    signs = 2 * coins - 1
    centred = answers - answers.mean(axis=0)
    statistics = np.abs(np.tensordot(signs, centred, axes=1))

    standard_deviations = np.linalg.norm(centred, axis=0)
    rounding = _TOLERANCE * len(coins)
    return bool((statistics > _MOST_DEVIATIONS * standard_deviations + rounding).any())


def _is_near_tie(ask: Ask, states: BeliefStates, row: int, generator: np.random.Generator) -> bool:
    """Return whether tiny random changes to one row's belief make the policy switch to another action.

    If they do, the different rounding in another batch may do so too, and a changed answer there proves nothing.
    """
    lone_state = states.chosen(_alone(row))
    levels = lone_state.beliefs.shape[1]
    nudges = 1 + _NUDGE * generator.standard_normal((_CONFIRMATIONS, levels))

    answers = []
    for nudge in nudges:
        nudged_beliefs = normalised(lone_state.beliefs * nudge)
        chances = ask(lone_state._replace(beliefs=nudged_beliefs))
        answers.append(chances[0])

    range_by_action = np.ptp(np.array(answers), axis=0)
    return bool(range_by_action.max() > _JUMP)


def _rows_differ(first: Floats, second: Floats) -> Bools:
    """Return (n,) flags: whether each row of two (n, actions) arrays of probabilities differs beyond rounding."""
    return np.asarray((np.abs(first - second) > _TOLERANCE).any(axis=1))


def _one_row_for_each_action(chances: Floats, rows: Ints) -> Ints:
    """For each action that is the likeliest in some row of ``chances``, return the first such row in ``rows``."""
    likeliest_actions = chances[rows].argmax(axis=1)
    _, first_positions = np.unique(likeliest_actions, return_index=True)
    return rows[first_positions]


def _alone(row: int) -> Ints:
    """Return the indices of a batch that has only this row.

    The row goes in twice, since code that squeezes its output cannot answer a batch of one.
    """
    return np.full(2, row)
