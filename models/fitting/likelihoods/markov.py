"""The likelihood of a chain whose state is seen at every visit (Kalbfleisch and Lawless, 1985).

    log L = sum over gaps of log exp(G t)[level before, level after]

`hidden.py` gives the same number for any chain. This shortcut needs only one entry of each matrix.
"""

import math

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import kernel
from limited_repair.models.fitting.records.gaps import Gaps

from .chain import Chain
from .uniformisation import Uniformised, terms_that_matter

# These two estimate the work of a whole fit, which decides whether the kernel is worth compiling.
_EVALUATIONS_PER_FIT = 20
_OPERATIONS_PER_TERM = 4

_TINY_LIKELIHOOD = 1e-250  # Added to each pair's likelihood, so that an impossible pair still has a finite log.


class Pairs:
    """The distinct pairs of consecutive visits, each with how often it occurs.

    Every attribute has an entry for each distinct pair.

    Attributes:
        before: the level at the first visit.
        after: the level at the second visit.
        repairs: the asset's repair count.
        lengths: the periods between the visits.
        counts: the number of gaps that are like this.
    """

    def __init__(self, gaps: Gaps) -> None:
        """Count the gaps that agree in both levels, the repair count and the length."""
        table = np.column_stack([gaps.before, gaps.after, gaps.repairs, gaps.lengths])
        table = table[np.lexsort(table.T)]  # Sorting puts equal rows next to one another.
        differs_from_previous = np.append(True, np.diff(table, axis=0).any(axis=1))
        distinct_rows = np.flatnonzero(differs_from_previous)

        before, after, repairs, lengths = table[distinct_rows].T
        self.before = before.astype(np.int64)
        self.after = after.astype(np.int64)
        self.repairs = repairs
        self.lengths = lengths
        self.counts = np.diff(distinct_rows, append=len(table)).astype(float)

    def log_likelihood(self, chain: Chain) -> tuple[float, Chain]:
        """Return the log likelihood of the pairs, and its gradient with respect to the chain's numbers."""
        # Wear that is faster by some factor is the same as wear for a time that is longer by that factor.
        wear_times = self.lengths * (1 + chain.speed_up * self.repairs)
        series = Uniformised(chain.generator, float(wear_times.max()))
        mean_jumps = series.uniform_rate * wear_times

        # The kernel runs along the terms of one entry, so those are put next to one another in memory.
        powers = np.ascontiguousarray(series.powers.transpose(1, 2, 0))
        operations = _EVALUATIONS_PER_FIT * _OPERATIONS_PER_TERM * len(wear_times) * len(series.powers)
        sum_over_pairs = _sum_over_pairs.for_work(operations)
        value, powers_gradient, mean_jumps_gradient = sum_over_pairs(
            powers, self.before, self.after, mean_jumps, self.counts
        )

        speed_up_gradient = series.uniform_rate * float(mean_jumps_gradient @ (self.lengths * self.repairs))
        gradient = Chain(
            generator=series.generator_gradient(powers_gradient.transpose(2, 0, 1)),
            emission=np.zeros_like(chain.emission),
            starts=np.zeros_like(chain.starts),
            speed_up=speed_up_gradient,
        )
        return value, gradient


@kernel
def _sum_over_pairs(
    powers: Floats, levels_before: Ints, levels_after: Ints, mean_jumps: Floats, counts: Floats
) -> tuple[float, Floats, Floats]:
    """Return the log likelihood, and its gradients with respect to ``powers`` and ``mean_jumps``.

    A pair's likelihood is the sum over n of Poisson(n; mean jumps) * powers[before, after, n].
    """
    states = len(powers)
    log_likelihood = 0.0
    powers_gradient = np.zeros(powers.shape)
    mean_jumps_gradient = np.empty(len(mean_jumps))
    poisson = np.empty(powers.shape[2])

    for pair in range(len(mean_jumps)):
        before = levels_before[pair]
        after = levels_after[pair]
        mean = mean_jumps[pair]

        start, stop = terms_that_matter(mean, states)
        if start == 0:
            poisson[start] = math.exp(-mean)
        else:
            poisson[start] = math.exp(start * math.log(mean) - mean - math.lgamma(start + 1))

        likelihood = _TINY_LIKELIHOOD
        with_one_more_jump = _TINY_LIKELIHOOD
        for term in range(start, stop):
            poisson[term + 1] = poisson[term] * (mean / (term + 1))
            likelihood += poisson[term] * powers[before, after, term]
            with_one_more_jump += poisson[term] * powers[before, after, term + 1]
        log_likelihood += counts[pair] * math.log(likelihood)

        likelihood_gradient = counts[pair] / likelihood
        # The derivative of Poisson(n; mean) with respect to the mean is Poisson(n - 1; mean) - Poisson(n; mean).
        mean_jumps_gradient[pair] = likelihood_gradient * (with_one_more_jump - likelihood)
        for term in range(start, stop):
            powers_gradient[before, after, term] += likelihood_gradient * poisson[term]

    return log_likelihood, powers_gradient, mean_jumps_gradient
