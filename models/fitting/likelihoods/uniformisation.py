"""exp(G t) for many times t, and derivatives by the generator G, by uniformisation (Jensen, 1953).

With a pace q no less than any state's rate of leaving, and U = I + G / q,

    exp(G t) = sum over n of Poisson(n; q t) U^n.

That needs no eigenvalues, which coincide when two levels have the same rate, and one backward pass gives the gradient.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import kernel

_CHUNK = 512


@kernel
def terms_that_matter(mean: float, states: int) -> tuple[int, int]:
    """The range of n to sum over. It reaches past ``states``, so that every possible move has some chance."""
    return 0 if mean < 500 else int(mean - 20 * math.sqrt(mean)), int(mean + 8 * math.sqrt(mean)) + states + 9


class Uniformised:
    """The powers of U that times up to ``longest`` need."""

    def __init__(self, generator: Floats, longest: float) -> None:
        self.pace = max(float(-generator.diagonal().min()), 1e-3 / longest)
        self.step = np.eye(len(generator)) + generator / self.pace
        count = terms_that_matter.interpreted(self.pace * longest, len(generator))[1] + 1
        self.powers = np.empty((count, *generator.shape))
        self.powers[0] = np.eye(len(generator))
        for term in range(1, count):
            self.powers[term] = self.powers[term - 1] @ self.step
            if term % 64 == 0:  # Arithmetic on numbers near underflow is very slow.
                self.powers[term][self.powers[term] < 1e-150] = 0.0

    def matrices(self, times: Floats) -> Floats:
        """exp(G t) for each of the times, which are best in rising order."""
        flat = self.powers.reshape(len(self.powers), -1)
        parts = [chances @ flat[terms] for _, terms, chances in self._poisson(times)]
        return np.concatenate(parts).reshape(len(times), *self.step.shape)

    def by_powers(self, times: Floats, by_matrices: Floats) -> Floats:
        """The derivatives by the powers, from those by `matrices`."""
        shares = np.zeros((len(self.powers), self.step.size))
        for rows, terms, chances in self._poisson(times):
            shares[terms] += chances.T @ by_matrices[rows].reshape(len(chances), -1)
        return shares.reshape(self.powers.shape)

    def by_generator(self, by_powers: Floats) -> Floats:
        """The derivative by G, from those by the powers."""
        carried, gradient = np.zeros_like(self.step), np.zeros_like(self.step)
        for term in range(len(self.powers) - 1, 0, -1):
            carried = carried @ self.step.T + by_powers[term]
            gradient += self.powers[term - 1].T @ carried
        return gradient / self.pace

    def _poisson(self, times: Floats) -> Iterator[tuple[slice, slice, Floats]]:
        for start in range(0, len(times), _CHUNK):
            means = np.maximum(self.pace * times[start : start + _CHUNK, None], 1e-300)
            first, past = (terms_that_matter.interpreted(end, len(self.step)) for end in (means.min(), means.max()))
            terms = np.arange(first[0], past[1])
            logs = terms * np.log(means) - means - gammaln(terms + 1)
            yield slice(start, start + _CHUNK), slice(first[0], past[1]), np.exp(np.maximum(logs, -300))
