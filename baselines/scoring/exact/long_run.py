"""The long-run behaviour of a finite semi-Markov chain, which may have several closed classes."""

from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats


def visit_rates(moves: Any, times: Floats) -> Floats:
    """The expected visits to each state per period, in the long run from state 0.

    ``moves`` is a sparse matrix of transition chances, and ``times`` has the mean periods that a visit takes. Within a
    closed class the rates follow from its stationary distribution. Each class counts by the chance of ending in it.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import spsolve

    between = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
    between.eliminate_zeros()
    # The diagonal as the sum of all ways out keeps its digits when they are rare.
    balance = sparse.csr_array((sparse.diags_array(between.sum(axis=1)) - between).T)
    classes, (before, after) = connected_components(between, connection="strong")[1], between.nonzero()
    passing = np.isin(classes, classes[before[classes[before] != classes[after]]])
    arrivals = np.eye(1, len(times))[0]
    if passing[0]:
        arrivals = between[passing].T @ np.atleast_1d(spsolve(balance[passing][:, passing], arrivals[passing]))
    rates = np.zeros(len(times))
    for own in (np.flatnonzero(classes == each) for each in np.unique(classes[~passing & (arrivals > 0)])):
        system = sparse.vstack([balance[own[1:]][:, own], sparse.csr_array(times[None, own])], format="csr")
        rates[own] = arrivals[own].sum() * spsolve(system, np.eye(1, len(own), len(own) - 1)[0])
    rates = np.maximum(rates, 0.0)
    return np.asarray(rates / (rates @ times))
