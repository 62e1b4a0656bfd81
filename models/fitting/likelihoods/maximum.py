"""The search for the chain under which the records are likeliest."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.errors import InputError
from limited_repair.models.fitting.records.gaps import FIRST_VISIT, Gaps

from .chain import Chain, Structure, state_count
from .hidden import Forecasts, Spells
from .markov import Pairs
from .parameters import Given, Parameters

FLAT_SLOPE = 0.02
"""The log likelihood counts as flat along an entry if it changes by less than this in about one standard error."""

# The search stops when no slope is steeper than its tolerance. A smaller one gives more digits, and takes more steps.
_TOLERANCE = 1e-6
_HIDDEN_TOLERANCE = 1e-4  # Each step is dearer with the hidden likelihood.
_ROUGH_TOLERANCE = 1e-2  # Enough to compare likelihoods.

_SEARCH_OPTIONS = {
    "ftol": 1e-15,  # Close to rounding, so that the slope decides when to stop, and not a small gain.
    "maxiter": 1000,
    "maxcor": 40,  # How many past steps L-BFGS keeps. More give it a better idea of the curvature.
}
_SEARCH_ATTEMPTS = 3  # A fresh start from where the search stopped mends a line search that was misled.

GAIN_FOR_REPAIRS_AT_ANY_TIME = 1.0
"""In log likelihood, over unlogged repairs that follow visits. Crews act on what they see, so that wins a tie."""

_NEGLIGIBLE_SHARE = 1e-5  # A first state that is rarer than this counts as impossible.


class Maximum:
    """The maximum-likelihood chain of one structure, for some gaps.

    Args:
        gaps: the gaps between visits that show wear.
        levels: the number of levels, with the failed one.
        structure: the kind of chain.
        given: the numbers that are known, and so are not fitted.
        rough: whether to stop as soon as the maximum is good enough to compare likelihoods.
        near: a maximum for gaps that include these. The search takes its parameters, and starts from its point.

    Attributes:
        parameters: the layout of the vector of unknown numbers.
        point: that vector at the maximum.
        chain: the chain at the maximum.
        least_objective: the value of `objective` there.
        log_likelihood: the log likelihood there. Where readings are sure, it is conditional on each spell's first one.
    """

    def __init__(
        self,
        gaps: Gaps,
        levels: int,
        structure: Structure,
        given: Given,
        rough: bool = False,
        near: "Maximum | None" = None,
    ) -> None:
        """Choose the likelihood that suits the structure, and search for its maximum."""
        self.gaps = gaps
        self.levels = levels
        self.structure = structure
        self.given = given
        self.parameters: Parameters = Parameters(gaps, levels, structure, given) if near is None else near.parameters

        self._likelihood: Pairs | Spells
        if structure.seen_whole:
            self._likelihood = Pairs(gaps)
            tolerance = _TOLERANCE
        else:
            self._likelihood = self.spells(gaps)
            tolerance = _HIDDEN_TOLERANCE

        start = self.parameters.start if near is None else near.point
        self.point: Floats = self._search(start, _ROUGH_TOLERANCE if rough else tolerance)
        self.parameters.check_not_capped(self.point)
        self.chain: Chain = self.parameters.chain(self.point)
        self.least_objective, _ = self.objective(self.point)

        # `Spells` includes the chance of each spell's first reading. Where readings are sure, the chain gives every
        # working level the same chance of that, and the chance is divided out again.
        conditioned_spells = 0
        if not structure.seen_whole and not structure.misread:
            conditioned_spells = int((~gaps.follows).sum())
        self.log_likelihood = conditioned_spells * math.log(levels - 1) - self.least_objective

    def objective(self, point: Floats) -> tuple[float, Floats]:
        """Return minus the log likelihood at a point, and the gradient of that."""
        chain = self.parameters.chain(point)
        log_likelihood, chain_gradient = self._likelihood.log_likelihood(chain)
        return -log_likelihood, -self.parameters.gradient(point, chain, chain_gradient)

    def forecasts(self, gaps: Gaps, blind: Bools | bool = False) -> Forecasts:
        """Forecast any gaps with the fitted chain, as `Spells.forecasts` does."""
        return self.spells(gaps).forecasts(self.chain, blind)

    def first_states(self) -> Floats:
        """(working states,): the chance of each working state at an asset's first visit."""
        working_levels = self.levels - 1
        weights = self.chain.starts[FIRST_VISIT, :-1].reshape(working_levels, self.structure.stages)

        if not self.structure.misread:
            # The chain then tells only the stage within a level, and the levels are counted in the records.
            is_first_visit = ~self.gaps.follows & (self.gaps.origins == FIRST_VISIT)
            assets_by_level = np.bincount(self.gaps.before[is_first_visit], minlength=working_levels)
            if not is_first_visit.any():
                assets_by_level[0] = 1  # With nothing to count, assets start at the best level.
            weights = weights * assets_by_level[:, None]

        weights = np.where(weights < _NEGLIGIBLE_SHARE * weights.sum(), 0.0, weights)
        return np.asarray(weights.ravel() / weights.sum())

    def unlogged_repairs(self) -> Floats:
        """(m, m): about how many unlogged repairs took a unit from each working level to each other."""
        start_states = self.forecasts(self.gaps).beliefs[:, :-1]
        start_levels = start_states.reshape(len(start_states), self.levels - 1, -1).sum(axis=2)
        values = self.point[self.parameters.unlogged_entries]
        return self.parameters.unlogged.expected_counts(values, start_levels, self.gaps.lengths)

    def spells(self, gaps: Gaps) -> Spells:
        """Any gaps, arranged for the forward algorithm in this kind of chain."""
        return Spells(gaps, state_count(self.levels, self.structure.stages), self.structure.exact_failures)

    def _search(self, start: Floats, tolerance: float) -> Floats:
        """Return the point that minimises `objective` within its limits, by L-BFGS-B.

        The search works in units of about one standard error, so that one tolerance suits any amount of records.
        """
        parameters = self.parameters
        scales = parameters.scales
        if len(scales) == 0:  # Every number is given.
            return np.zeros(0)

        def scaled_objective(scaled_point: Floats) -> tuple[float, Floats]:
            value, gradient = self.objective(scaled_point / scales)
            return value, gradient / scales

        bounds = np.column_stack([parameters.lower_limits * scales, parameters.upper_limits * scales])
        options = {**_SEARCH_OPTIONS, "gtol": tolerance}
        scaled_start = start * scales
        for _ in range(_SEARCH_ATTEMPTS):
            result = minimize(
                scaled_objective, scaled_start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
            point = result.x / scales
            slopes = result.jac[parameters.inside_limits(point)]  # At a limit, the slope need not be flat.
            if np.abs(slopes).max(initial=0) < FLAT_SLOPE:
                return np.asarray(point)
            scaled_start = result.x
        raise InputError(f"The likelihood's maximum was not found ({result.message}). Try fewer levels or options.")


def likeliest_chain(gaps: Gaps, levels: int, structure: Structure, given: Given) -> Maximum:
    """Return the `Maximum`. If the structure leaves the timing of its unlogged repairs open, both are tried."""
    if not structure.unlogged_repairs or structure.repairs_follow_visits is not None:
        return Maximum(gaps, levels, structure, given)

    after_visits = Maximum(gaps, levels, replace(structure, repairs_follow_visits=True), given)
    at_any_time = Maximum(gaps, levels, replace(structure, repairs_follow_visits=False), given)
    if at_any_time.log_likelihood > after_visits.log_likelihood + GAIN_FOR_REPAIRS_AT_ANY_TIME:
        return at_any_time
    return after_visits
