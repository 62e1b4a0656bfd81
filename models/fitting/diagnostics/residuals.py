"""What happened in each gap between visits, beside what the fitted chain forecast from the readings before.

Under the right chain those differences are a martingale, whatever decided the visits and repairs, so their sums are
about normal. The checks rest on that.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.models.fitting.likelihoods.maximum import Maximum
from limited_repair.models.fitting.records.gaps import Gaps

TINY = 1e-300
"""Added to a divisor that may be 0."""

_NEARLY_CERTAIN = 1 - 1e-12  # The highest chance of failing, so that its cumulative hazard is finite.


class Events(NamedTuple):
    """One kind of event, such as a failure, with an entry for each gap."""

    seen: Bools
    """Whether it happened."""
    expected: Floats
    """How often it was expected to."""
    variances: Floats
    """The variance of the difference between those two."""


class Residuals:
    """What happened in the gaps of a fit, beside the fit's forecasts.

    Attributes:
        gaps: the gaps. By default they are those that the chain was fitted to.
        readings: (gaps, levels), how often each gap was expected to end in each reading.
        failures: whether each gap ended in failure.
        worsenings: whether each gap ended at a worse level than it began at, failure included.
        observed: (working levels, levels), the number of gaps by their first and their second level.
        expected: the same numbers, as forecast.
    """

    def __init__(self, maximum: Maximum, gaps: Gaps | None = None, blind: Bools | bool = False) -> None:
        """Forecast the end of each gap, and set that beside what was seen. ``blind`` is as in `Spells.forecasts`."""
        if gaps is None:
            gaps = maximum.gaps
        levels = maximum.levels
        exact_failures = maximum.structure.exact_failures
        forecasts = maximum.forecasts(gaps, blind).readings

        self.gaps = gaps
        self.failures = failure_events(gaps, forecasts, exact_failures)

        if exact_failures:
            # A reading is then taken only of a unit that lasted until the visit, and failures are counted apart.
            chance_of_lasting = forecasts[:, :-1].sum(axis=1) + TINY
            forecasts *= (1 / chance_of_lasting)[:, None]
            forecasts[self.failures.seen] = 0.0
            forecasts[:, -1] = 0.0

        is_worse_level = np.arange(levels) > gaps.before[:, None]
        expected_worsenings = np.sum(forecasts, axis=1, where=is_worse_level)
        variances = np.abs(expected_worsenings * (1 - expected_worsenings))
        if exact_failures:
            expected_worsenings += self.failures.expected
            variances += self.failures.variances
        self.worsenings = Events(gaps.after > gaps.before, expected_worsenings, variances)

        forecasts[:, -1] = self.failures.expected
        self.readings = forecasts
        working_levels = levels - 1
        self.observed = np.zeros((working_levels, levels))
        self.expected = np.zeros((working_levels, levels))
        for level in range(levels):
            self.observed[:, level] = np.bincount(gaps.before[gaps.after == level], minlength=working_levels)
            self.expected[:, level] = np.bincount(gaps.before, weights=forecasts[:, level], minlength=working_levels)


def failure_events(gaps: Gaps, forecasts: Floats, exact_failures: bool) -> Events:
    """Set each gap's failure beside its forecast. ``forecasts`` is (gaps, levels), the chance of each reading."""
    failed_level = forecasts.shape[1] - 1
    failed = gaps.after == failed_level
    chances = np.minimum(forecasts[:, failed_level], _NEARLY_CERTAIN)
    if exact_failures:
        # The gap then ends when the unit fails, and what is expected is the hazard accumulated until then.
        cumulative_hazards = -np.log1p(-chances)
        return Events(failed, expected=cumulative_hazards, variances=cumulative_hazards)
    return Events(failed, expected=chances, variances=chances * (1 - chances))
