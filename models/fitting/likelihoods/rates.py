"""Maximum likelihood for a chain's numbers, with 95% intervals for the rates of wear and their speed-up."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.records.gaps import FIRST_VISIT, Gaps

from .chain import Chain, Move, Structure
from .hidden import Spells
from .markov import Pairs
from .parameters import Given, Parameters

Z = 1.959964
_DROP = Z**2 / 2  # The fall in log likelihood at the end of a 95% interval.


class FittedNumber(NamedTuple):
    """A fitted number with its 95% confidence interval."""

    value: float
    interval: tuple[float, float] | None
    """None for a value that was given. The upper end is infinite where the records set no limit."""


class Rates(NamedTuple):
    moves: dict[Move, FittedNumber]
    """Per period."""
    speed_up: FittedNumber | None
    correlation: Floats
    """Of the errors in the moves' rates, in their order, and then in the speed-up."""


class Maximum:
    """The chain of this structure under which the gaps are likeliest.

    ``levels`` counts the failed one. A ``rough`` maximum is good enough to compare likelihoods.
    """

    def __init__(self, gaps: Gaps, levels: int, structure: Structure, given: Given, rough: bool = False) -> None:
        self.gaps, self.levels, self.structure, self.given = gaps, levels, structure, given
        self.parameters = Parameters(gaps, levels, structure, given)
        self._hidden = not structure.seen_whole
        self._data = self.spells(gaps) if self._hidden else Pairs(gaps)
        self.point = self._maximise(1e-2 if rough else 1e-4 if self._hidden else 1e-6)
        self.parameters.check_not_capped(self.point)
        self.chain: Chain = self.parameters.chain(self.point)
        self._least = self._objective(self.point)[0]
        # Where the first reading is sure, the likelihood is conditional on it. The chain gives each the same chance.
        openings = int((~gaps.follows).sum()) if self._hidden and not structure.misread else 0
        self.log_likelihood = openings * math.log(levels - 1) - self._least

    def spells(self, gaps: Gaps) -> Spells:
        return Spells(gaps, (self.levels - 1) * self.structure.stages + 1, self.structure.exact_failures)

    def first_states(self) -> Floats:
        """The chance of each working state at an asset's first visit."""
        chances = self.chain.starts[FIRST_VISIT, :-1].reshape(self.levels - 1, -1)
        if not self.structure.misread:
            seen = self.gaps.before[~self.gaps.follows & (self.gaps.origins == FIRST_VISIT)]
            chances = chances * np.bincount(seen if len(seen) else [0], minlength=self.levels - 1)[:, None]
        chances = np.where(chances < 1e-5 * chances.sum(), 0.0, chances)
        return np.asarray(chances.ravel() / chances.sum())

    def rates(self) -> Rates:
        parameters, (intervals, covariance) = self.parameters, self._intervals()
        moves = {move: FittedNumber(rate, None) for move, rate in parameters.given.items()}
        for index, move in enumerate(parameters.moves):
            rate = math.exp(self.point[index]) if self.point[index] > parameters.zero else 0.0
            moves[move] = FittedNumber(rate, (math.exp(intervals[index][0]), math.exp(intervals[index][1])))
        speed_up = None if self.given.speed_up is None else FittedNumber(self.given.speed_up, None)
        if parameters.fits_speed_up:
            low, high = (math.expm1(end) / parameters.most_repairs for end in intervals[-1])
            speed_up = FittedNumber(self.chain.speed_up, (low, high))
        places = [sorted(moves).index(move) for move in parameters.moves] + [len(moves)] * parameters.fits_speed_up
        errors, correlation = np.sqrt(covariance.diagonal()), np.eye(len(moves) + 1)
        correlation[np.ix_(places, places)] = covariance / np.outer(errors, errors)
        return Rates(dict(sorted(moves.items())), speed_up, correlation)

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        """Minus the log likelihood, and its gradient."""
        chain = self.parameters.chain(point)
        value, by_chain = self._data.log_likelihood(chain)
        return -value, -self.parameters.gradient(point, chain, by_chain)

    def _maximise(self, tolerance: float) -> Floats:
        # In units of about one standard error, so that one tolerance suits any amount of records.
        scales, limits = self.parameters.scales, self.parameters.limits
        if not len(scales):
            return np.zeros(0)

        def scaled(point: Floats) -> tuple[float, Floats]:
            value, gradient = self._objective(point / scales)
            return value, gradient / scales

        options = {"ftol": 1e-15, "gtol": tolerance, "maxiter": 1000, "maxcor": 40}
        point = self.parameters.start * scales
        for _ in range(3):  # A fresh start mends a line search that was misled.
            found = minimize(
                scaled, point, jac=True, method="L-BFGS-B", bounds=limits * scales[:, None], options=options
            )
            point, best = found.x, found.x / scales
            inside = (best > limits[:, 0] + 1e-6) & (best < limits[:, 1] - 1e-6)
            if np.abs(found.jac[inside]).max(initial=0) < 0.02:
                return np.asarray(best)
        raise InputError(f"The likelihood's maximum was not found ({found.message}). Try fewer levels or options.")

    def _intervals(self) -> tuple[list[tuple[float, float]], Floats]:
        """Wald intervals. For a parameter that is barely pinned down, the likelihood's own, with the rest fixed."""
        slope, steps = self._objective(self.point)[1], 1e-5 * np.eye(len(self.point))
        curvature = np.reshape([self._objective(self.point + step)[1] - slope for step in steps], steps.shape) / 1e-5
        held = (np.abs(slope) > 0.02 * self.parameters.scales) & (np.arange(len(slope)) >= self.parameters.reported)
        firm = np.flatnonzero((curvature.diagonal() > 0.25) & ~held)
        strengths, axes = np.linalg.eigh((curvature + curvature.T)[np.ix_(firm, firm)] / 2)
        covariance = np.eye(len(self.point))
        covariance[np.ix_(firm, firm)] = axes / np.maximum(strengths, 1e-12) @ axes.T
        found = []
        for index in range(self.parameters.reported):
            centre, error = float(self.point[index]), math.sqrt(covariance[index, index])
            if index not in firm:
                found.append((self._edge(index, 0), self._edge(index, 1)))
            else:
                found.append((centre - Z * error, centre + Z * error) if error < 10 else (-math.inf, math.inf))
        return found, covariance[: len(found), : len(found)]

    def _edge(self, index: int, side: int) -> float:
        def excess(value: float) -> float:
            point = np.where(np.arange(len(self.point)) == index, value, self.point)
            return self._objective(point)[0] - self._least - _DROP

        inner, limit = float(self.point[index]), float(self.parameters.limits[index, side])
        while inner != limit:  # In steps, since the fastest rates are the dearest to try.
            outer = min(max(inner, self.parameters.zero) + 3, limit) if side else limit
            if excess(outer) > 0:
                return float(brentq(excess, inner, outer, xtol=1e-3))
            inner = outer
        return math.inf if side else -math.inf
