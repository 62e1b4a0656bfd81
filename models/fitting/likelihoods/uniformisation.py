"""exp(G t) for many times t, and derivatives with respect to the generator G, by uniformisation (Jensen, 1953).

With a uniform rate q no less than any state's rate of leaving, and the jump matrix U = I + G / q,

    exp(G t) = sum over n of Poisson(n; q t) U^n.

That needs no eigenvalues, which coincide when two levels have the same rate, and one backward pass gives the gradient.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import kernel

# Where the series is cut off. Wider limits lose less of the Poisson distribution, and cost more terms.
_DEVIATIONS_BELOW = 20  # Standard deviations below its mean.
_DEVIATIONS_ABOVE = 8  # Standard deviations above its mean.
_EXTRA_TERMS = 9  # For small means, whose upper tail is longer than their standard deviation suggests.
_LARGE_MEAN = 500  # Below this the series starts at n = 0, whose chance exp(-mean) is still far from underflow.

_LEAST_JUMPS = 1e-3  # The mean number of jumps in the longest time is at least this, so that q is never 0.
_TIMES_PER_CHUNK = 512  # Times that share one range of terms. More make fewer products, over wider ranges.
_LEAST_MEAN = 1e-300  # Stands in for a Poisson mean of 0, which has no log.

# Arithmetic on numbers near underflow is very slow, so they are kept out of the products.
_NEGLIGIBLE_ENTRY = 1e-150  # A smaller entry of a power of U is set to 0,
_POWERS_BETWEEN_SWEEPS = 64  # once in this many powers.
_LEAST_LOG_CHANCE = -300  # A smaller Poisson chance is raised to this.


@kernel
def terms_that_matter(mean: float, states: int) -> tuple[int, int]:
    """Return the start and the stop of the range of n to sum over, for a Poisson distribution with this mean.

    The range reaches past ``states``, so that every possible move has some chance.
    """
    deviation = math.sqrt(mean)
    if mean < _LARGE_MEAN:
        start = 0
    else:
        start = int(mean - _DEVIATIONS_BELOW * deviation)
    stop = int(mean + _DEVIATIONS_ABOVE * deviation) + states + _EXTRA_TERMS
    return start, stop


class _PoissonChunk(NamedTuple):
    """The Poisson chances for some consecutive times."""

    times: slice
    terms: slice
    chances: Floats
    """(times, terms): Poisson(n; q t)."""


class Uniformised:
    """The series for one generator, with as many terms as times up to ``longest_time`` need.

    Attributes:
        uniform_rate: q.
        jump_matrix: (states, states), U.
        powers: (terms, states, states), U^n for n = 0, 1, 2 and so on.
    """

    def __init__(self, generator: Floats, longest_time: float) -> None:
        """Choose q, and multiply out the powers of U."""
        states = len(generator)
        fastest_rate = float(-generator.diagonal().min())
        self.uniform_rate = max(fastest_rate, _LEAST_JUMPS / longest_time)
        self.jump_matrix = np.eye(states) + generator / self.uniform_rate

        _, stop = terms_that_matter.interpreted(self.uniform_rate * longest_time, states)
        terms = stop + 1  # The derivative with respect to time needs one power more than the value does.
        self.powers = np.empty((terms, states, states))
        self.powers[0] = np.eye(states)
        for term in range(1, terms):
            power = self.powers[term - 1] @ self.jump_matrix
            if term % _POWERS_BETWEEN_SWEEPS == 0:
                power[power < _NEGLIGIBLE_ENTRY] = 0.0
            self.powers[term] = power

    def transition_matrices(self, times: Floats) -> Floats:
        """(times, states, states): exp(G t) for each of the times. This is fastest if they are in rising order."""
        flat_powers = self.powers.reshape(len(self.powers), -1)
        flat_matrices = [chunk.chances @ flat_powers[chunk.terms] for chunk in self._poisson_chunks(times)]
        return np.concatenate(flat_matrices).reshape(len(times), *self.jump_matrix.shape)

    def powers_gradient(self, times: Floats, matrices_gradient: Floats) -> Floats:
        """Carry a gradient back from the `transition_matrices` of these times to the powers of U."""
        flat_gradient = np.zeros((len(self.powers), self.jump_matrix.size))
        for chunk in self._poisson_chunks(times):
            chunk_gradient = matrices_gradient[chunk.times].reshape(len(chunk.chances), -1)
            flat_gradient[chunk.terms] += chunk.chances.T @ chunk_gradient
        return flat_gradient.reshape(self.powers.shape)

    def generator_gradient(self, powers_gradient: Floats) -> Floats:
        """Carry a gradient back from the powers of U to G, by the chain rule through U^n = U^(n-1) U."""
        # The derivative with respect to U^term, both directly and through all the higher powers that are made from it.
        total_power_gradient = np.zeros_like(self.jump_matrix)
        jump_gradient = np.zeros_like(self.jump_matrix)
        for term in range(len(self.powers) - 1, 0, -1):
            total_power_gradient = total_power_gradient @ self.jump_matrix.T + powers_gradient[term]
            jump_gradient += self.powers[term - 1].T @ total_power_gradient
        return jump_gradient / self.uniform_rate

    def _poisson_chunks(self, times: Floats) -> Iterator[_PoissonChunk]:
        """Yield the Poisson chances for a chunk of times at once, over the terms that matter to any of those times."""
        states = len(self.jump_matrix)
        for first_time in range(0, len(times), _TIMES_PER_CHUNK):
            chunk = slice(first_time, first_time + _TIMES_PER_CHUNK)
            means = np.maximum(self.uniform_rate * times[chunk, None], _LEAST_MEAN)
            start, _ = terms_that_matter.interpreted(means.min(), states)
            _, stop = terms_that_matter.interpreted(means.max(), states)

            terms = np.arange(start, stop)
            log_chances = terms * np.log(means) - means - gammaln(terms + 1)
            chances = np.exp(np.maximum(log_chances, _LEAST_LOG_CHANCE))
            yield _PoissonChunk(chunk, slice(start, stop), chances)
