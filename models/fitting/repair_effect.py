"""What repairs do, from the pairs of visits with one repair between them.

Records do not date a repair, so it is put midway: wear, then the repair, then wear. The maximum is found
by expectation-maximisation, among repairs that do no harm.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.models.continuous_time import one_period

from .likelihoods.rates import Maximum
from .records.gaps import Gaps

LEAST_REPAIRS = 5
_RESAMPLES = 100


class RepairEffect(NamedTuple):
    """The fitted chance of each level after a repair, given the level before it."""

    matrix: Floats
    """(m, m); NaN in a row that fewer than `LEAST_REPAIRS` repairs started from."""
    repairs: Floats
    """How many repairs started from each level, as the fit shares them out."""
    low: Floats
    high: Floats
    """95% bootstrap intervals, for the rates as fitted."""

    def weights(self) -> list[float]:
        """For each row, how many repairs would give intervals this wide if their outcomes were seen at once."""
        variances = (((self.high - self.low) / 3.92) ** 2).sum(axis=1)
        counts = (self.matrix * (1 - self.matrix)).sum(axis=1) / np.maximum(variances, 1e-12)
        return np.maximum(np.minimum(counts, self.repairs), 1.0).round(1).tolist()  # type: ignore[no-any-return]


def _halves(maximum: Maximum, everything: Gaps) -> tuple[Floats, Floats, Floats]:
    """For each kind of gap: its count, the chance of each level at the repair, and of the next reading from each."""
    chain, stages = maximum.chain, maximum.structure.stages
    gaps = everything.chosen(everything.repaired)
    if stages > 1 or maximum.structure.misread:  # The readings before the repair then tell more than the last alone.
        used = maximum.structure.explains_improvements | (everything.after >= everything.before)
        spells = everything.chosen(everything.repaired | used)
        beliefs = maximum.spells(spells).forecasts(chain).beliefs[spells.repaired].round(2)
    else:
        beliefs = np.eye(maximum.levels)[gaps.before]
    # Gaps within 5% of one another share their matrices.
    steps = np.rint(20 * np.log(np.maximum(gaps.lengths / (gaps.lengths.max() or 1.0), 1e-9)))
    kinds, counts = np.unique(np.column_stack([steps, gaps.repairs, gaps.after, beliefs]), axis=0, return_counts=True)
    spans, span_of = np.unique(kinds[:, :2], axis=0, return_inverse=True)
    arriving, leaving = np.empty((2, len(kinds), maximum.levels))  # With failure: a unit may fail before its repair.
    for index, (step, repairs) in enumerate(spans):
        half, own = gaps.lengths.max() * np.exp(step / 20) / 2, span_of.ravel() == index
        early, late = (
            one_period(chain.generator * half * max(1 + chain.speed_up * k, 0)) for k in (repairs, repairs + 1)
        )
        arriving[own] = np.add.reduceat(kinds[own, 3:] @ early, np.arange(0, len(early), stages), axis=1)
        leaving[own] = (late[::stages] @ chain.emission).T[kinds[own, 2].astype(int)]
    return counts.astype(float), arriving, leaving


def fit_repair_effect(maximum: Maximum, everything: Gaps) -> RepairEffect:
    """From the gaps that have a repair, with the chain held as it was fitted."""
    levels, (weights, arriving, leaving) = maximum.levels, _halves(maximum, everything)

    def improve(matrix: Floats, counts: Floats, rounds: int) -> tuple[Floats, Floats]:
        for _ in range(rounds):
            chances = np.einsum("gl,gl->g", arriving @ matrix, leaving)
            shared = matrix * ((arriving.T * (counts / np.maximum(chances, 1e-200))) @ leaving)
            totals = shared.sum(axis=1, keepdims=True)
            previous, matrix = matrix, np.where(totals > 0, shared / np.maximum(totals, 1e-200), matrix)
            if np.abs(matrix - previous).max() < 1e-8:
                break
        return matrix, totals[:, 0]

    even = np.tril(np.ones((levels, levels))) / np.arange(1, levels + 1)[:, None]
    matrix, repairs = improve(even, weights, 5000)
    draws = np.random.default_rng(0).multinomial(int(weights.sum()), weights / weights.sum(), _RESAMPLES)
    resampled = [improve(0.9 * matrix + 0.1 * even, counts.astype(float), 100)[0] for counts in draws]
    low, high = np.quantile(resampled, [0.025, 0.975], axis=0)
    matrix = np.where(matrix < 1e-6, 0.0, matrix)
    matrix /= matrix.sum(axis=1, keepdims=True)
    unknown = (repairs < LEAST_REPAIRS) & (np.arange(levels) > 0)
    matrix[unknown] = low[unknown] = high[unknown] = np.nan
    return RepairEffect(
        matrix[:-1, :-1], repairs[:-1], np.minimum(low, matrix)[:-1, :-1], np.maximum(high, matrix)[:-1, :-1]
    )
