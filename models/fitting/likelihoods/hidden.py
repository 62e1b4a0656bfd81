"""The likelihood of a hidden Markov model in continuous time (Jackson, Sharples, Thompson, Duffy and Couto, 2003).

A spell is a run of visits to one asset with nothing but wear between them. One with readings y0, y1, ... and gaps
t1, t2, ... has the likelihood

    start D(y0) exp(G t1) D(y1) exp(G t2) D(y2) ... 1,

where D(y) is diagonal, with each state's chance of showing y. For a failure whose time is known, D has each state's
rate of failing instead. We call the diagonal of D the *evidence* of a reading. Where unlogged repairs follow visits,
their matrix comes before each exponential.

The forward algorithm multiplies this out, and the backward pass gives its gradient. Both step through many spells
side by side, so the work grows in step with the number of gaps.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.models.fitting.records.gaps import Gaps

from .chain import Chain
from .uniformisation import Uniformised

_TINY = 1e-100  # In place of a chance of 0, so that a search can back away from it.
_SHORTEST_SERIES_TIME = 1e-9  # The series divides by its longest time, so that must not be 0.

# The gaps are worked through in blocks. Larger blocks take fewer steps in Python, and more memory.
_BLOCK_ENTRIES = 5_000_000  # The most entries in one array.
_BLOCK_GAPS = 50_000  # The most gaps, however few the states.


class Forecasts(NamedTuple):
    """What the chain makes of each gap, given the spell's earlier readings."""

    beliefs: Floats
    """(gaps, states): the chance of each state at the gap's start."""
    readings: Floats
    """(gaps, levels): the chance of each reading at its end."""
    log_likelihoods: Floats
    """(gaps,): of the reading at its end."""


class Spells:
    """Gaps between visits, arranged for the forward algorithm.

    Args:
        gaps: the gaps, in order of asset and time.
        states: the number of the chain's states, with failure.
        exact_failures: whether a gap that ends in failure ends at the very time of the failure.
    """

    def __init__(self, gaps: Gaps, states: int, exact_failures: bool = False) -> None:
        self.gaps = gaps
        self.exact_failures = exact_failures
        self._blocks = _split_into_blocks(gaps, states)

    def log_likelihood(self, chain: Chain) -> tuple[float, Chain]:
        """Return the log likelihood of the spells, and its gradient with respect to the chain's numbers."""
        series = self._series(chain)
        evidence_table = self._evidence_table(chain)
        levels = len(evidence_table)
        origins = len(chain.starts)

        speed_up_terms, speed_up_gradient = self._speed_up_terms(chain)
        log_likelihood = float(speed_up_terms.sum())
        after_visit_gradient = np.zeros_like(chain.generator)
        powers_gradient = np.zeros_like(series.powers)
        starts_gradient = np.zeros_like(chain.starts)
        first_evidence_gradient = np.zeros_like(evidence_table)  # Through the first reading of each spell.
        later_evidence_gradient = np.zeros_like(evidence_table)  # Through the reading at the end of each gap.

        for block in self._blocks:
            wear_times = block.wear_times(chain)
            wear_matrices = series.transition_matrices(wear_times)
            matrices = _with_repairs(chain, wear_matrices)
            evidence = evidence_table[block.end_readings]

            first_beliefs, first_chances = block.after_first_readings(chain)
            trace = block.forward(first_beliefs, matrices, evidence)
            log_likelihood += float(np.log(first_chances).sum() + np.log(trace.reading_chances).sum())

            # In each gap: joint = end belief * evidence, and end belief = start belief @ matrix.
            joint_gradient, first_beliefs_gradient = block.backward(trace.reading_chances, matrices, evidence)
            matrices_gradient = block.matrices_gradient(trace.start_beliefs, joint_gradient * evidence)
            if chain.after_visit is not None:  # Each matrix is then after_visit @ wear matrix.
                after_visit_gradient += np.tensordot(matrices_gradient, wear_matrices, axes=([0, 2], [0, 2]))
                matrices_gradient = chain.after_visit.T @ matrices_gradient
            powers_gradient += series.powers_gradient(wear_times, matrices_gradient)
            later_evidence_gradient += _sum_by_group(joint_gradient * trace.end_beliefs, block.end_readings, levels)

            if block.span_repairs.any():
                # The speed-up acts through the wear time, with which the end belief changes at the rate belief @ G.
                drift = trace.end_beliefs @ chain.generator
                wear_time_gradient = (drift * joint_gradient * evidence).sum(axis=1)
                time_per_speed_up = block.span_lengths * block.span_repairs
                speed_up_gradient += float(wear_time_gradient @ time_per_speed_up[block.span_of_gap])

            # At each spell's first visit: joint = start * evidence.
            first_joint_gradient = first_beliefs_gradient / first_chances[:, None]
            starts = chain.starts[block.origins]
            first_evidence = chain.emission.T[block.first_readings]
            first_evidence_gradient += _sum_by_group(first_joint_gradient * starts, block.first_readings, levels)
            starts_gradient += _sum_by_group(first_joint_gradient * first_evidence, block.origins, origins)

        generator_gradient = series.generator_gradient(powers_gradient)
        if self.exact_failures:  # The evidence of a failure is then the generator's last column.
            generator_gradient[:-1, -1] += later_evidence_gradient[-1, :-1]
        gradient = Chain(
            generator=generator_gradient,
            emission=(later_evidence_gradient + first_evidence_gradient).T,
            starts=starts_gradient,
            speed_up=speed_up_gradient,
            after_visit=after_visit_gradient,
        )
        return log_likelihood, gradient

    def forecasts(self, chain: Chain, blind: Bools | bool = False) -> Forecasts:
        """Forecast the reading at the end of each gap from the spell's earlier readings.

        From a gap that ``blind`` marks, later forecasts learn only that the unit did not fail in it.
        """
        series = self._series(chain)
        evidence_table = self._evidence_table(chain)
        blind_table = evidence_table.copy()  # A reading of any working level rules out failure, and nothing else.
        blind_table[:-1, :-1] = 1.0
        blind_table[:-1, -1] = 0.0
        evidence_tables = np.array([evidence_table, blind_table])

        states, levels = chain.emission.shape
        gap_count = len(self.gaps.lengths)
        table_of_gap = np.broadcast_to(blind, gap_count).astype(int)
        beliefs = np.empty((gap_count, states))
        readings = np.empty((gap_count, levels))
        log_likelihoods, _ = self._speed_up_terms(chain)

        for block in self._blocks:
            first_beliefs, _ = block.after_first_readings(chain)
            matrices = _with_repairs(chain, series.transition_matrices(block.wear_times(chain)))
            evidence = evidence_tables[table_of_gap[block.gap_indices], block.end_readings]
            trace = block.forward(first_beliefs, matrices, evidence)
            beliefs[block.gap_indices] = trace.start_beliefs
            readings[block.gap_indices] = trace.end_beliefs @ chain.emission
            log_likelihoods[block.gap_indices] += np.log(trace.reading_chances)
        return Forecasts(beliefs, readings, log_likelihoods)

    def _series(self, chain: Chain) -> Uniformised:
        """The series for exp(G t), with enough terms for the longest gap."""
        longest_time = max(float(block.wear_times(chain).max()) for block in self._blocks)
        return Uniformised(chain.generator, max(_SHORTEST_SERIES_TIME, longest_time))

    def _evidence_table(self, chain: Chain) -> Floats:
        """(levels, states): the evidence of each reading at the end of a gap."""
        table = chain.emission.T.copy()
        if self.exact_failures:
            table[-1] = chain.generator[:, -1]
        return table

    def _speed_up_terms(self, chain: Chain) -> tuple[Floats, float]:
        """Return what the speed-up adds to each gap's log likelihood at an exact failure, and their sum's derivative.

        The evidence table has the rates of failing before any repair. After k repairs they are 1 + speed_up * k times
        as high, and a gap's term is the log of that factor.
        """
        terms = np.zeros(len(self.gaps.lengths))
        if not self.exact_failures:
            return terms, 0.0
        ends_in_failure = self.gaps.after == chain.emission.shape[1] - 1
        repairs = self.gaps.repairs[ends_in_failure]
        factors = np.maximum(1 + chain.speed_up * repairs, _TINY)
        terms[ends_in_failure] = np.log(factors)
        return terms, float((repairs / factors).sum())


def _with_repairs(chain: Chain, wear_matrices: Floats) -> Floats:
    """The matrices of whole gaps: any unlogged repairs that follow a visit, and then wear."""
    if chain.after_visit is None:
        return wear_matrices
    return np.asarray(chain.after_visit @ wear_matrices)


class _ForwardTrace(NamedTuple):
    """What the forward algorithm computed, with a row for each gap of a block."""

    start_beliefs: Floats
    """(gaps, states): the belief at the gap's start."""
    end_beliefs: Floats
    """(gaps, states): the belief at its end, before the reading."""
    reading_chances: Floats
    """(gaps,): the chance of that reading, given the spell's earlier ones."""


class _Block:
    """The whole spells in ``gaps[start:stop]``, reordered so that they can be stepped through side by side.

    The first gaps of all spells come first, then the second gaps, and so on. Longer spells come first within each
    step, so a step's spells are the leading ones of the step before.

    Gaps of one length and repair count share a transition matrix. Each such combination is a *span*.

    Attributes:
        gap_indices: (gaps,), where each of the block's gaps stands in ``gaps``.
        steps: for each step, the slice of the block's gaps that belong to it.
        end_readings: (gaps,), the reading at the end of each gap.
        origins: (spells,), what came before each spell.
        first_readings: (spells,), the reading at each spell's first visit.
        span_of_gap: (gaps,), the index of each gap's span.
        span_repairs: (spans,), each span's repair count.
        span_lengths: (spans,), each span's length in periods.
    """

    def __init__(self, gaps: Gaps, start: int, stop: int) -> None:
        """Reorder the gaps, and find their spans."""
        opens_spell = ~gaps.follows[start:stop]
        spell_of_gap = np.cumsum(opens_spell) - 1
        spell_starts = np.flatnonzero(opens_spell)
        step_of_gap = np.arange(stop - start) - spell_starts[spell_of_gap]
        gaps_in_spell = np.bincount(spell_of_gap)[spell_of_gap]

        # The last key counts most: by step, then the longest spells first, then by spell.
        self.gap_indices = start + np.lexsort((spell_of_gap, -gaps_in_spell, step_of_gap))
        step_ends = np.cumsum(np.bincount(step_of_gap)).tolist()
        self.steps = [slice(first, end) for first, end in pairwise([0, *step_ends])]
        self.end_readings = gaps.after[self.gap_indices]

        first_gaps = self.gap_indices[self.steps[0]]
        self.origins = gaps.origins[first_gaps]
        self.first_readings = gaps.before[first_gaps]

        # A complex number sorts by both of its parts, so it serves as a pair.
        repairs_and_lengths = gaps.repairs[self.gap_indices] + 1j * gaps.lengths[self.gap_indices]
        spans, self.span_of_gap = np.unique(repairs_and_lengths, return_inverse=True)
        self.span_repairs = spans.real
        self.span_lengths = spans.imag

    def wear_times(self, chain: Chain) -> Floats:
        """(spans,): the time in which an unrepaired unit would wear as much as a unit does in each span."""
        speed_factors = np.maximum(1 + chain.speed_up * self.span_repairs, 0)
        return np.asarray(self.span_lengths * speed_factors)

    def after_first_readings(self, chain: Chain) -> tuple[Floats, Floats]:
        """Return each spell's belief after its first reading, and the chance of that reading."""
        joint = chain.starts[self.origins] * chain.emission.T[self.first_readings]
        chances = joint.sum(axis=1) + _TINY
        return joint / chances[:, None], chances

    def forward(self, first_beliefs: Floats, matrices: Floats, evidence: Floats) -> _ForwardTrace:
        """Run the forward algorithm: in each gap, move the belief by the matrix and then weigh it by the evidence.

        Args:
            first_beliefs: (spells, states), the beliefs after the first readings.
            matrices: (spans, states, states), the transition matrices.
            evidence: (gaps, states), the evidence of the reading at the end of each gap.
        """
        start_beliefs = np.empty_like(evidence)
        end_beliefs = np.empty_like(evidence)
        reading_chances = np.empty(len(evidence))

        beliefs = first_beliefs
        for step in self.steps:
            running_spells = step.stop - step.start
            start_beliefs[step] = beliefs[:running_spells]
            end_beliefs[step] = self._times_matrices(start_beliefs[step], matrices, step)
            joint = end_beliefs[step] * evidence[step]
            reading_chances[step] = joint.sum(axis=1) + _TINY
            beliefs = joint / reading_chances[step, None]
        return _ForwardTrace(start_beliefs, end_beliefs, reading_chances)

    def backward(self, reading_chances: Floats, matrices: Floats, evidence: Floats) -> tuple[Floats, Floats]:
        """Run the backward pass that belongs to `forward`.

        Returns:
            The log likelihood's gradient with respect to each gap's product of end belief and evidence, which is
            (gaps, states), and with respect to the first beliefs, which is (spells, states).
        """
        joint_gradient = np.empty_like(evidence)
        beliefs_gradient = np.ones_like(evidence[self.steps[0]])  # Each spell's product ends in a column of ones.
        transposed = matrices.transpose(0, 2, 1)

        for step in reversed(self.steps):
            running_spells = step.stop - step.start
            scaled = beliefs_gradient[:running_spells] / reading_chances[step, None]
            joint_gradient[step] = np.minimum(scaled, 1 / _TINY)  # A run of impossible readings must not overflow.
            end_beliefs_gradient = joint_gradient[step] * evidence[step]
            beliefs_gradient[:running_spells] = self._times_matrices(end_beliefs_gradient, transposed, step)
        return joint_gradient, beliefs_gradient

    def matrices_gradient(self, start_beliefs: Floats, end_beliefs_gradient: Floats) -> Floats:
        """(spans, states, states): for each span, the sum over its gaps of the outer product of the two arguments."""
        spans = len(self.span_lengths)
        if spans == 1:
            return (start_beliefs.T @ end_beliefs_gradient)[None]

        gap_count, states = start_beliefs.shape
        outer_products = start_beliefs[:, :, None] * end_beliefs_gradient[:, None, :]
        sums = _sum_by_group(outer_products.reshape(gap_count, -1), self.span_of_gap, spans)
        return sums.reshape(spans, states, states)

    def _times_matrices(self, vectors: Floats, matrices: Floats, step: slice) -> Floats:
        """Multiply the row vector of each gap in a step by the matrix of that gap's span."""
        if len(matrices) == 1:
            return np.asarray(vectors @ matrices[0])
        gap_matrices = matrices[self.span_of_gap[step]]
        return np.asarray(np.matmul(vectors[:, None], gap_matrices)[:, 0])


def _split_into_blocks(gaps: Gaps, states: int) -> list[_Block]:
    """Cut the gaps into blocks of about the largest allowed size, without cutting through a spell."""
    one_matrix_serves_all = np.ptp(gaps.lengths) == 0 and np.ptp(gaps.repairs) == 0
    entries_per_gap = states if one_matrix_serves_all else states**2
    block_size = min(_BLOCK_ENTRIES // entries_per_gap, _BLOCK_GAPS)

    spell_starts = np.flatnonzero(~gaps.follows)
    block_of_spell = spell_starts // block_size
    opens_block = np.diff(block_of_spell, prepend=-1) > 0
    boundaries = [*spell_starts[opens_block].tolist(), len(gaps.lengths)]
    return [_Block(gaps, start, stop) for start, stop in pairwise(boundaries)]


def _sum_by_group(rows: Floats, group_of_row: Ints, groups: int) -> Floats:
    """(groups, columns): the sum of the rows in each group."""
    row_count = len(rows)
    membership = csr_array((np.ones(row_count), (group_of_row, np.arange(row_count))), shape=(groups, row_count))
    return np.asarray(membership @ rows)
