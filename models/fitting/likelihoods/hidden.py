"""The likelihood of a hidden Markov model in continuous time (Jackson, Sharples, Thompson, Duffy and Couto, 2003).

A spell with readings y0, y1, ... and gaps t1, t2, ... has the likelihood

    start D(y0) exp(G t1) D(y1) exp(G t2) D(y2) ... 1,

where D(y) is diagonal, with each state's chance of showing y. For a failure whose time is known, D has each state's
rate of failing instead. The forward algorithm multiplies this out, and the backward pass gives its gradient. Both
step through many spells side by side, so the work grows in step with the number of gaps.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.models.fitting.records.gaps import Gaps

from .chain import Chain
from .uniformisation import Uniformised

_TINY = 1e-100  # In place of a chance of 0, so that a search can back away from it.
_BLOCK_ENTRIES = 5_000_000


class Forecasts(NamedTuple):
    """What the chain makes of each gap, given the spell's earlier readings."""

    beliefs: Floats
    """(gaps, states) at the gap's start."""
    readings: Floats
    """(gaps, levels): the chance of each reading at its end."""
    log_likelihood: float
    """Given each spell's first reading."""


class _Pass(NamedTuple):
    """The forward algorithm's trace, with a row for each gap."""

    behind: Floats
    ahead: Floats
    """The beliefs at the gap's start, and at its end before the reading."""
    chances: Floats
    """Of the reading."""


class _Block:
    """Whole spells, reordered so that the first gaps of all come first, then the second gaps, and so on.

    Longer spells come first within each step, so a step's spells are the leading ones of the step before.
    """

    def __init__(self, gaps: Gaps, start: int, stop: int) -> None:
        opens = ~gaps.follows[start:stop]
        spells, firsts = np.cumsum(opens) - 1, np.flatnonzero(opens)
        steps = np.arange(stop - start) - firsts[spells]
        self.rows = start + np.lexsort((spells, -np.bincount(spells)[spells], steps))
        self.steps = [slice(*ends) for ends in pairwise([0, *np.cumsum(np.bincount(steps)).tolist()])]
        self.after, openers = gaps.after[self.rows], self.rows[self.steps[0]]
        self.origins, self.first_readings = gaps.origins[openers], gaps.before[openers]
        # Gaps of one length and repair count share a matrix. A complex number sorts by both.
        spans, self.span_of = np.unique(gaps.repairs[self.rows] + 1j * gaps.lengths[self.rows], return_inverse=True)
        self.repairs, self.lengths = spans.real, spans.imag

    def times(self, chain: Chain) -> Floats:
        return np.asarray(self.lengths * np.maximum(1 + chain.speed_up * self.repairs, 0))

    def opening(self, chain: Chain) -> tuple[Floats, Floats]:
        """Each spell's belief after its first reading, and the chance of that reading."""
        joint = chain.starts[self.origins] * chain.emission.T[self.first_readings]
        chances = joint.sum(axis=1) + _TINY
        return joint / chances[:, None], chances

    def forward(self, belief: Floats, matrices: Floats, evidence: Floats) -> _Pass:
        behind, ahead, chances = np.empty_like(evidence), np.empty_like(evidence), np.empty(len(evidence))
        for rows in self.steps:
            behind[rows] = belief[: rows.stop - rows.start]
            ahead[rows] = self._moved(behind[rows], matrices, rows)
            joint = ahead[rows] * evidence[rows]
            chances[rows] = joint.sum(axis=1) + _TINY
            belief = joint / chances[rows, None]
        return _Pass(behind, ahead, chances)

    def backward(self, chances: Floats, matrices: Floats, evidence: Floats) -> tuple[Floats, Floats]:
        """The derivatives of log L by each gap's product of belief and evidence, and by the opening beliefs."""
        by_joint, by_belief = np.empty_like(evidence), np.ones_like(evidence[self.steps[0]])
        reverse = matrices.transpose(0, 2, 1)
        for rows in reversed(self.steps):
            going = slice(rows.stop - rows.start)
            by_joint[rows] = np.minimum(by_belief[going] / chances[rows, None], 1 / _TINY)
            by_belief[going] = self._moved(by_joint[rows] * evidence[rows], reverse, rows)
        return by_joint, by_belief

    def by_matrices(self, behind: Floats, by_ahead: Floats) -> Floats:
        if len(self.lengths) == 1:
            return (behind.T @ by_ahead)[None]
        products = (behind[:, :, None] * by_ahead[:, None, :]).reshape(len(behind), -1)
        return _summed(products, self.span_of, len(self.lengths)).reshape(-1, behind.shape[1], behind.shape[1])

    def _moved(self, vectors: Floats, matrices: Floats, rows: slice) -> Floats:
        if len(matrices) == 1:
            return np.asarray(vectors @ matrices[0])
        return np.asarray(np.matmul(vectors[:, None], matrices[self.span_of[rows]])[:, 0])


def _summed(rows: Floats, groups: Ints, count: int) -> Floats:
    return np.asarray(csr_array((np.ones(len(rows)), (groups, np.arange(len(rows)))), (count, len(rows))) @ rows)


class Spells:
    """Gaps, arranged for the forward algorithm."""

    def __init__(self, gaps: Gaps, states: int, exact_failures: bool = False) -> None:
        self.gaps, self.exact_failures = gaps, exact_failures
        firsts, size = np.flatnonzero(~gaps.follows), min(_BLOCK_ENTRIES // states**2, 50_000)
        if not np.ptp(gaps.lengths) and not np.ptp(gaps.repairs):
            size = min(_BLOCK_ENTRIES // states, 50_000)  # One matrix serves them all.
        cuts = firsts[np.diff(firsts // size, prepend=-1) > 0].tolist()
        self.blocks = [_Block(gaps, start, stop) for start, stop in pairwise([*cuts, len(gaps.lengths)])]

    def log_likelihood(self, chain: Chain) -> tuple[float, Chain]:
        """The value, and its derivatives by the chain's numbers."""
        series, evidence = self._series(chain), self._evidence(chain)
        value, by_speed_up = self._failure_paces(chain)
        by_powers, by_evidence = np.zeros_like(series.powers), np.zeros_like(evidence)
        by_first, by_starts = np.zeros_like(evidence), np.zeros_like(chain.starts)
        for block in self.blocks:
            times, own, (belief, first_chances) = block.times(chain), evidence[block.after], block.opening(chain)
            matrices = series.matrices(times)
            behind, ahead, chances = block.forward(belief, matrices, own)
            value += float(np.log(first_chances).sum() + np.log(chances).sum())
            by_joint, by_belief = block.backward(chances, matrices, own)
            by_powers += series.by_powers(times, block.by_matrices(behind, by_joint * own))
            by_evidence += _summed(by_joint * ahead, block.after, len(evidence))
            if block.repairs.any():
                by_time = (ahead @ chain.generator * by_joint * own).sum(axis=1)
                by_speed_up += float(by_time @ (block.lengths * block.repairs)[block.span_of])
            by_opening = by_belief / first_chances[:, None]
            by_first += _summed(by_opening * chain.starts[block.origins], block.first_readings, len(evidence))
            by_starts += _summed(by_opening * chain.emission.T[block.first_readings], block.origins, len(by_starts))
        by_generator = series.by_generator(by_powers)
        if self.exact_failures:
            by_generator[:-1, -1] += by_evidence[-1, :-1]
        return value, Chain(by_generator, (by_evidence + by_first).T, by_starts, by_speed_up)

    def forecasts(self, chain: Chain, blind: bool = False) -> Forecasts:
        """A ``blind`` forecast knows only the spell's first reading, and that the unit has not failed since."""
        series, evidence = self._series(chain), self._evidence(chain)
        if blind:
            evidence[:-1] = np.arange(len(chain.generator)) < len(chain.generator) - 1
        beliefs, readings = (np.empty((len(self.gaps.after), size)) for size in chain.emission.shape)
        value = self._failure_paces(chain)[0]
        for block in self.blocks:
            trace = block.forward(block.opening(chain)[0], series.matrices(block.times(chain)), evidence[block.after])
            beliefs[block.rows], readings[block.rows] = trace.behind, trace.ahead @ chain.emission
            value += float(np.log(trace.chances).sum())
        return Forecasts(beliefs, readings, value)

    def _series(self, chain: Chain) -> Uniformised:
        return Uniformised(chain.generator, max(1e-9, *(float(block.times(chain).max()) for block in self.blocks)))

    def _evidence(self, chain: Chain) -> Floats:
        """(levels, states): the diagonal of D for each reading."""
        evidence = chain.emission.T.copy()
        if self.exact_failures:
            evidence[-1] = chain.generator[:, -1]
        return evidence

    def _failure_paces(self, chain: Chain) -> tuple[float, float]:
        """What the speed-up adds to log L through the rates of failing in D, and the derivative of that."""
        repairs = self.gaps.repairs[self.exact_failures & (self.gaps.after == chain.emission.shape[1] - 1)]
        paces = np.maximum(1 + chain.speed_up * repairs, _TINY)
        return float(np.log(paces).sum()), float((repairs / paces).sum())
