"""The long-run behaviour of a finite semi-Markov chain, which may have several closed classes.

A *closed class* is a set of states that all lead to one another and to no others. Any other state is *transient*.
"""

from typing import Any

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints


def visit_rates(moves: Any, times: Floats) -> Floats:
    """The expected visits to each state per period, in the long run from state 0.

    Within a closed class the rates follow from its stationary distribution. Each class counts by the chance of ending
    in it.

    Args:
        moves: a sparse matrix of transition chances. Its diagonal is not read: a state leads back to itself with
            whatever chance its other moves leave over.
        times: the mean periods that a visit to each state takes.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    exits = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
    exits.eliminate_zeros()
    # (I - moves) transposed, so that balance @ visits is each state's flow out less its flow in.
    # The diagonal as the sum of all ways out keeps its digits when they are rare.
    flow_out = sparse.diags_array(exits.sum(axis=1))
    balance = sparse.csr_array((flow_out - exits).T)

    _, classes = connected_components(exits, connection="strong")
    transient = _transient_states(exits, classes)
    arrivals = _first_arrivals(exits, balance, transient)

    rates = np.zeros(len(times))
    for reached_class in np.unique(classes[~transient & (arrivals > 0)]):
        members = np.flatnonzero(classes == reached_class)
        rates[members] = arrivals[members].sum() * _rates_in_class(balance, times, members)

    # Rounding can leave a rate below 0, and the shares of the time not quite at a sum of 1.
    rates = np.maximum(rates, 0.0)
    return np.asarray(rates / (rates @ times))


def _transient_states(exits: Any, classes: Ints) -> Bools:
    """Whether each state belongs to a class that some move leaves."""
    sources, targets = exits.nonzero()
    leaves_class = classes[sources] != classes[targets]
    open_classes = classes[sources[leaves_class]]
    return np.isin(classes, open_classes)


def _first_arrivals(exits: Any, balance: Any, transient: Bools) -> Floats:
    """For each state of a closed class, the chance that it is the first such state on the way from state 0.

    The entries of transient states mean nothing.
    """
    from scipy.sparse.linalg import spsolve

    start = np.zeros(len(transient))
    start[0] = 1.0
    if not transient[0]:
        return start
    visits = spsolve(balance[transient][:, transient], start[transient])
    return np.asarray(exits[transient].T @ np.atleast_1d(visits))


def _rates_in_class(balance: Any, times: Floats, members: Ints) -> Floats:
    """The visits per period to the ``members`` of a closed class, once the chain is in it."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    # One balance equation follows from the others. In its place, the shares of the time must sum to 1.
    balance_rows = balance[members[1:]][:, members]
    time_row = sparse.csr_array(times[None, members])
    system = sparse.vstack([balance_rows, time_row], format="csr")
    right_side = np.zeros(len(members))
    right_side[-1] = 1.0
    return np.asarray(spsolve(system, right_side))
