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

_EVALUATIONS = 20  # About how often one fit needs the likelihood.


class Pairs:
    """The distinct pairs of visits, each with how often it occurs."""

    def __init__(self, gaps: Gaps) -> None:
        table = np.column_stack([gaps.before, gaps.after, gaps.repairs, gaps.lengths])
        table = table[np.lexsort(table.T)]
        firsts = np.flatnonzero(np.append(True, np.diff(table, axis=0).any(axis=1)))
        self.levels = table[firsts, :2].astype(np.int64)
        self.repairs, self.lengths = table[firsts, 2], table[firsts, 3]
        self.weights = np.diff(firsts, append=len(table)).astype(float)

    def log_likelihood(self, chain: Chain) -> tuple[float, Chain]:
        """The value, and its derivatives by the chain's numbers."""
        times = self.lengths * (1 + chain.speed_up * self.repairs)
        series = Uniformised(chain.generator, float(times.max()))
        powers = np.ascontiguousarray(series.powers.transpose(1, 2, 0))
        mix = _mix.for_work(_EVALUATIONS * 4 * len(times) * powers.shape[2])
        value, by_powers, by_means = mix(powers, self.levels, series.pace * times, self.weights)
        by_generator = series.by_generator(by_powers.transpose(2, 0, 1))
        by_speed_up = series.pace * float(by_means @ (self.lengths * self.repairs))
        return value, Chain(by_generator, np.zeros_like(chain.emission), np.zeros_like(chain.starts), by_speed_up)


@kernel
def _mix(powers: Floats, levels: Ints, means: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
    """The sum of weight * log(sum over n of Poisson(n; mean) powers[before, after, n]), and its derivatives."""
    value, by_powers, by_means = 0.0, np.zeros(powers.shape), np.empty(len(means))
    chances = np.empty(powers.shape[2])
    for pair in range(len(means)):
        row, column, mean = levels[pair, 0], levels[pair, 1], means[pair]
        first, past = terms_that_matter(mean, len(powers))
        chances[first] = math.exp(first * math.log(mean) - mean - math.lgamma(first + 1) if first else -mean)
        likelihood, later = 1e-250, 1e-250
        for term in range(first, past):
            chances[term + 1] = chances[term] * (mean / (term + 1))
            likelihood += chances[term] * powers[row, column, term]
            later += chances[term] * powers[row, column, term + 1]
        value += weights[pair] * math.log(likelihood)
        share = weights[pair] / likelihood
        by_means[pair] = share * (later - likelihood)
        for term in range(first, past):
            by_powers[row, column, term] += share * chances[term]
    return value, by_powers, by_means
