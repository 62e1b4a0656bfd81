"""What repairs do, from the pairs of visits with one repair between them.

Records do not date a repair, so it is put midway: wear, then the repair, then wear. The maximum is found
by expectation-maximisation (EM), among repairs that do no harm.

Repairs that nobody logged are part of the chain's own likelihood. They tell the effect at any level where the logged
ones do not.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from limited_repair._utils.arrays import Floats
from limited_repair.models.continuous_time import one_period

from .likelihoods.intervals import Covariance
from .likelihoods.maximum import Maximum
from .records.gaps import Gaps

LEAST_REPAIRS = 5
"""The effect at a level is not estimated from fewer repairs than this."""

# Gaps that are nearly alike are taken as one kind. Coarser rounding leaves fewer kinds, and blurs more.
_STEPS_PER_LOG_LENGTH = 20  # Gaps within 5% of one another share their matrices.
_SHORTEST_RELATIVE_LENGTH = 1e-9  # Stands in for a gap of no time, which has no log.
_BELIEF_DECIMALS = 2

_MOST_ROUNDS = 5000  # Of EM, which creeps where a chance tends to 0.
_SETTLED = 1e-8  # EM stops when no chance moves by more than this in a round.
_TINY = 1e-200  # Stands in for a divisor of 0.
_NEGLIGIBLE_CHANCE = 1e-6  # EM never quite reaches 0, so a smaller chance is set to 0.

# The bootstrap. More resamples and more rounds give steadier intervals, and take longer.
_RESAMPLES = 100
_MOST_ROUNDS_PER_RESAMPLE = 100
_RESTART_SHARE = 0.1  # A resample starts from the estimate with this share of even chances, since EM cannot leave a 0.

_INTERVAL_WIDTH = 3.92  # Of a 95% interval, in standard errors.
_LEAST_VARIANCE = 1e-12  # Stands in for that of a row whose intervals have no width.


class RepairEffect(NamedTuple):
    """The fitted chance of each level after a repair, given the level before it."""

    matrix: Floats
    """(m, m); NaN in a row that fewer than `LEAST_REPAIRS` repairs started from."""
    repairs: Floats
    """How many repairs started from each level, as the fit shares them out."""
    low: Floats
    """(m, m): the lower ends of 95% intervals, for the rates as fitted."""
    high: Floats
    """(m, m): their upper ends."""

    def weights(self) -> list[float]:
        """For each row, how many repairs would give intervals this wide if their outcomes were seen at once.

        Returns:
            The effective sample size of each row, from 1 up to the repairs that started from its level.
        """
        standard_errors = (self.high - self.low) / _INTERVAL_WIDTH
        variances = (standard_errors**2).sum(axis=1)
        variances_of_one_repair = (self.matrix * (1 - self.matrix)).sum(axis=1)
        sample_sizes = variances_of_one_repair / np.maximum(variances, _LEAST_VARIANCE)
        sample_sizes = np.maximum(np.minimum(sample_sizes, self.repairs), 1.0)
        return [float(size) for size in sample_sizes.round(1)]


class _RepairedGaps(NamedTuple):
    """The gaps with a repair, sorted into kinds that are alike.

    The levels include failure, since a unit may fail before its repair.
    """

    counts: Floats
    """(kinds,): the number of gaps of each kind."""
    before_repair: Floats
    """(kinds, levels): the chance of each level just before the repair."""
    evidence: Floats
    """(kinds, levels): the chance of the reading that ended the gap, from each level just after the repair."""


def fit_repair_effect(maximum: Maximum, covariance: Covariance, all_gaps: Gaps) -> RepairEffect | None:
    """Estimate the repair effect from the logged and the unlogged repairs. It is None if there are neither."""
    logged = _logged_effect(maximum, all_gaps) if all_gaps.repaired.any() else None
    if not maximum.structure.unlogged_repairs:
        return logged
    unlogged = _unlogged_effect(maximum, covariance)
    if logged is None:
        return unlogged

    # The logged repairs come first, since they include those that changed nothing.
    is_unknown = np.isnan(logged.matrix).any(axis=1)
    for logged_table, unlogged_table in zip(logged, unlogged, strict=True):
        logged_table[is_unknown] = unlogged_table[is_unknown]
    return logged


def _unlogged_effect(maximum: Maximum, covariance: Covariance) -> RepairEffect:
    """Share out the unlogged repairs from each level by where they led, with Jeffreys intervals for those shares."""
    counts = maximum.unlogged_repairs()
    repairs = counts.sum(axis=1)
    matrix = _without_negligible_chances(counts, repairs)

    # Later wear hides where a repair led, so each tells less than one whose outcome is seen at once.
    sample_sizes = np.minimum(repairs, _effective_sample_sizes(maximum, covariance, matrix))[:, None]
    beta_shapes = (sample_sizes * matrix + 0.5, sample_sizes * (1 - matrix) + 0.5)
    low = np.minimum(betaincinv(*beta_shapes, 0.025), matrix)
    high = np.maximum(betaincinv(*beta_shapes, 0.975), matrix)

    # An unlogged repair always improves the level. So from either of the two best levels, it can only lead to the best.
    is_possible = np.tri(len(matrix), k=-1, dtype=bool)
    is_unknown = repairs.round() < LEAST_REPAIRS
    for table in (matrix, low, high):
        table[~is_possible] = 0.0
        table[is_unknown] = np.nan
        table[:2] = np.eye(len(matrix))[0]
    return RepairEffect(matrix=matrix, repairs=repairs, low=low, high=high)


def _effective_sample_sizes(maximum: Maximum, covariance: Covariance, shares: Floats) -> Floats:
    """(m,): how many outcomes, seen at once, would give each level's shares the variance that they have in the fit.

    The shares are the softmax of their moves' parameters, and their variance comes from the delta method.
    """
    parameters = maximum.parameters
    entries = np.arange(len(maximum.point))[parameters.unlogged_entries]
    levels_before = np.array([before for before, _ in parameters.unlogged.moves])

    sample_sizes = np.full(len(shares), np.inf)
    for level in range(1, len(shares)):
        own_entries = entries[levels_before == level]
        chances = shares[level, :level]
        jacobian = np.diag(chances) - np.outer(chances, chances)  # It is also the covariance of one outcome.
        variance = np.trace(jacobian @ covariance.matrix[np.ix_(own_entries, own_entries)] @ jacobian)
        if variance > 0:
            sample_sizes[level] = np.trace(jacobian) / variance
    return sample_sizes


def _without_negligible_chances(weights: Floats, totals: Floats) -> Floats:
    """Rows of weights as chances, of which the tiny ones are set to 0."""
    kept = np.where(weights < _NEGLIGIBLE_CHANCE * totals[:, None], 0.0, weights)
    return np.asarray(kept / np.maximum(kept.sum(axis=1, keepdims=True), _TINY))


def _logged_effect(maximum: Maximum, all_gaps: Gaps) -> RepairEffect:
    """Estimate the repair effect from the gaps that have a repair, with the chain held as it was fitted."""
    levels = maximum.levels
    repaired = _repaired_gaps(maximum, all_gaps)

    # The first guess has even chances of every level that is no worse. EM keeps its zeros, so no repair does harm.
    no_worse = np.tril(np.ones((levels, levels)))
    even_chances = no_worse / no_worse.sum(axis=1, keepdims=True)
    matrix, repairs = _expectation_maximisation(repaired, even_chances, _MOST_ROUNDS)

    restart = (1 - _RESTART_SHARE) * matrix + _RESTART_SHARE * even_chances
    low, high = _bootstrap_intervals(repaired, restart)

    matrix = _without_negligible_chances(matrix, np.ones(levels))
    low = np.minimum(low, matrix)
    high = np.maximum(high, matrix)

    is_unknown = repairs < LEAST_REPAIRS
    is_unknown[0] = False  # A repair that does no harm can only leave the best level as it is.
    for table in (matrix, low, high):
        table[is_unknown] = np.nan

    # The failed level is dropped.
    return RepairEffect(matrix=matrix[:-1, :-1], repairs=repairs[:-1], low=low[:-1, :-1], high=high[:-1, :-1])


def _expectation_maximisation(repaired: _RepairedGaps, start: Floats, most_rounds: int) -> tuple[Floats, Floats]:
    """Improve a (levels, levels) repair effect by EM until it settles.

    Returns:
        The repair effect, and the expected number of repairs that started from each level.
    """
    matrix = start
    for _ in range(most_rounds):
        # Expectation: share each gap out among the moves that its repair may have made.
        after_repair = repaired.before_repair @ matrix
        likelihoods = np.einsum("gl,gl->g", after_repair, repaired.evidence)
        weights = repaired.counts / np.maximum(likelihoods, _TINY)
        expected_moves = matrix * ((repaired.before_repair.T * weights) @ repaired.evidence)

        # Maximisation: each row becomes the shares of its moves. A row without any stays as it is.
        repairs = expected_moves.sum(axis=1, keepdims=True)
        previous = matrix
        matrix = np.where(repairs > 0, expected_moves / np.maximum(repairs, _TINY), previous)
        if np.abs(matrix - previous).max() < _SETTLED:
            break
    return matrix, repairs[:, 0]


def _bootstrap_intervals(repaired: _RepairedGaps, start: Floats) -> tuple[Floats, Floats]:
    """Return the ends of a 95% interval for each chance, by resampling the gaps. They are the same every time."""
    total = repaired.counts.sum()
    resampled_counts = np.random.default_rng(0).multinomial(int(total), repaired.counts / total, size=_RESAMPLES)

    matrices = []
    for counts in resampled_counts:
        resample = repaired._replace(counts=counts.astype(float))
        matrix, _ = _expectation_maximisation(resample, start, _MOST_ROUNDS_PER_RESAMPLE)
        matrices.append(matrix)
    low, high = np.quantile(matrices, [0.025, 0.975], axis=0)
    return low, high


def _repaired_gaps(maximum: Maximum, all_gaps: Gaps) -> _RepairedGaps:
    """Sort the gaps with a repair into kinds, and work out the wear in each kind's two halves."""
    chain = maximum.chain
    stages = maximum.structure.stages
    gaps = all_gaps.chosen(all_gaps.repaired)

    # A gap's length is rounded to a whole number of steps below the longest, on a log scale.
    longest = gaps.lengths.max()
    relative_lengths = np.maximum(gaps.lengths / (longest or 1.0), _SHORTEST_RELATIVE_LENGTH)
    length_steps = np.rint(_STEPS_PER_LOG_LENGTH * np.log(relative_lengths))

    # Gaps are of one kind if they agree in all of these columns. Kinds of one length and repair count form a span.
    table = np.column_stack([length_steps, gaps.repairs, gaps.after, _beliefs_before_repairs(maximum, all_gaps)])
    kinds, counts = np.unique(table, axis=0, return_counts=True)
    spans, span_of_kind = np.unique(kinds[:, :2], axis=0, return_inverse=True)
    end_readings = kinds[:, 2].astype(int)
    start_beliefs = kinds[:, 3:]

    def transition(periods: float, repairs: float) -> Floats:
        return one_period(chain.generator * periods * max(1 + chain.speed_up * repairs, 0))

    first_stages = np.arange(0, len(chain.generator), stages)  # The state at which each level begins.
    before_repair = np.empty((len(kinds), maximum.levels))
    evidence = np.empty((len(kinds), maximum.levels))
    for span, (steps, repairs) in enumerate(spans):
        in_span = span_of_kind.ravel() == span
        half_length = longest * np.exp(steps / _STEPS_PER_LOG_LENGTH) / 2

        states_before_repair = start_beliefs[in_span] @ transition(half_length, repairs)
        before_repair[in_span] = np.add.reduceat(states_before_repair, first_stages, axis=1)  # Sums a level's stages.

        # A repair leaves a unit at the first stage of a level.
        reading_chances = transition(half_length, repairs + 1)[first_stages] @ chain.emission
        evidence[in_span] = reading_chances.T[end_readings[in_span]]
    return _RepairedGaps(counts.astype(float), before_repair, evidence)


def _beliefs_before_repairs(maximum: Maximum, all_gaps: Gaps) -> Floats:
    """(gaps with a repair, states): the chance of each state at the visit before the repair."""
    structure = maximum.structure
    if not structure.hides_state:
        return np.asarray(np.eye(maximum.levels)[all_gaps.before[all_gaps.repaired]])

    # The readings before the repair then tell more than the last one alone.
    gaps = all_gaps
    if not structure.explains_improvements:
        gaps = gaps.chosen(gaps.repaired | (gaps.after >= gaps.before))
    return np.asarray(maximum.forecasts(gaps).beliefs[gaps.repaired].round(_BELIEF_DECIMALS))
