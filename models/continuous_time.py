"""What follows from the generator of a continuous-time Markov chain, whose rows of rates sum to 0."""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats


def one_period(generator: Floats) -> Floats:
    """Return the transition matrix exp(generator), with exact zeros where no moves lead."""
    from scipy.linalg import expm

    # The exponential leaves rounding error, of either sign, where the chance is 0.
    matrix = np.maximum(expm(generator), 0.0)
    matrix *= _can_reach(generator)
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


def mean_lives(generator: Floats) -> Floats:
    """Return the mean time until failure, which is the last state, from each other state.

    All are infinite if some state never leads there.
    """
    working_states = len(generator) - 1
    leads_to_failure = _can_reach(generator)[:, -1]
    if not leads_to_failure.all():
        return np.full(working_states, np.inf)
    working_rates = generator[:-1, :-1]
    return np.asarray(np.linalg.solve(-working_rates, np.ones(working_states)), dtype=float)


def _can_reach(generator: Floats) -> Bools:
    """For each pair of states, whether some sequence of moves leads from the first to the second."""
    states = len(generator)
    within_one_move = (generator > 0) | np.eye(states, dtype=bool)
    return np.asarray(np.linalg.matrix_power(within_one_move, states))
