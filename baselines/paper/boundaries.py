"""The action boundaries of Section III-B.

With b(e_1, 0) = 0, every boundary is the sign of a closed form in the belief. It is made of the moves between working
levels, a period's expected cost, and the value of an action at each level. Operating costs and early replacement, which
the paper does not have, fit the same forms.
"""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.errors import whole_number
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models.bayes import normalised
from limited_repair.models.kinds import require_papers_model

from . import notation
from .orders import is_tp2, less_in_likelihood_ratio

_ROUNDING = 1e-12  # A value that falls by no more than this share of the cost of a failure does not count as falling.


class Boundaries:
    """The boundaries between the regions of the optimal actions, for one repair count.

    Each method takes (n, m) beliefs, and returns an array with an entry for each. A method named ``a_over_b`` returns a
    *margin*, which compares the cost of action a with that of b: at or below 0, a is at least as good.
    "Maintaining" is PM for k < K and PR for k = K.

    Args:
        solution: the solution of a model of the paper's kind, with perfect inspection.
        repairs: the repair count, k.

    Attributes:
        model: the solution's model.
        repairs: k.
        wear: (m, m), P_k between the working levels.
        hazards: (m,), the chance of failing in one period.
        net_costs: (m,), the expected cost of one period, less g.
        bias: (m,), b(e_i, k).
        inspecting: (m,), the value of inspecting at each level, by Eq. (11).
        maintaining: (1 or 2, m), the same for maintaining, by Eq. (13) or (14); then for any early replacement.
        regular: whether b is concave, as the closed forms take it to be.
        monotone: whether Lemma 1 applies, so that b(pi, k) rises in the likelihood-ratio order.
    """

    def __init__(self, solution: Solution, repairs: int) -> None:
        model = require_papers_model(solution.model, "The paper's action boundaries")
        self.model = model
        self.repairs = whole_number("repairs", repairs, 0, model.max_repairs)
        self.wear = notation.survival(model)[repairs]
        self.hazards = notation.hazards(model)[repairs]
        self.net_costs = notation.period_costs(model)[repairs] - solution.average_cost
        self.bias = solution.bias[repairs]
        self.inspecting = notation.inspection_values(model, solution.bias)[repairs]
        self.maintaining = notation.maintenance_values(model, solution.bias)[repairs]

        # Repairing a unit known to be new is idle. If that would have paid, b is not concave at e_1.
        self.regular = repairs > 0 or bool(self.maintaining[0, 0] >= 0)
        self.monotone = self.regular and self._meets_lemma_1()

    def _meets_lemma_1(self) -> bool:
        """Say whether P_k is TP2, no cost or action's value falls at a worse level, and failing is worst of all."""
        failure_cost = self.model.costs.failure
        by_level = np.vstack([self.inspecting, self.maintaining, notation.operating_costs(self.model)])
        values_rise = bool((np.diff(by_level) >= -_ROUNDING * failure_cost).all())
        failing_is_worst = bool(self.bias.max() <= failure_cost)
        wear_is_tp2 = is_tp2(notation.with_absorbing_failure(self.model, self.repairs))
        return wear_is_tp2 and values_rise and failing_is_worst

    def maintenance_value(self, beliefs: Floats) -> Floats:
        """Return b_PX by Eq. (12). With early replacement, it is the cheaper of repairing and replacing."""
        return np.asarray((beliefs @ self.maintaining.T).min(axis=1))

    def wait_over_maintain(self, beliefs: Floats) -> Floats:
        """Return what it costs to wait one period and then maintain, over maintaining now.

        At or below 0, NA beats PX. This is Lemma 2(a), and the first halves of Lemma 2(b) and Corollary 1.
        """
        survivors = beliefs @ self.wear
        maintaining_later = beliefs @ self.net_costs + self.maintenance_value(survivors)
        return np.asarray(maintaining_later - self.maintenance_value(beliefs))

    def wait_is_ruled_out(self, beliefs: Floats) -> Floats:
        """Return a period's net cost, less the next period's maintenance that a failure in it would spare.

        Above 0, NA is not optimal where `rises` holds. These are the second halves of Lemma 2(b) and Corollary 1.
        """
        next_beliefs = normalised(beliefs @ self.wear)
        chance_of_failing = beliefs @ self.hazards
        spared = chance_of_failing * self.maintenance_value(next_beliefs)
        return np.asarray(beliefs @ self.net_costs - spared)

    def inspect_over_maintain(self, beliefs: Floats) -> Floats:
        """Return b_OB - b_PX. This is Lemma 3, which is exact."""
        return np.asarray(beliefs @ self.inspecting - self.maintenance_value(beliefs))

    def wait_over_inspect(self, beliefs: Floats) -> Floats:
        """Return what it costs to wait one period and then inspect, over inspecting now.

        At or below 0, NA beats OB. This is Lemma 4.
        """
        inspecting_later = self.net_costs + self.wear @ self.inspecting
        return np.asarray(beliefs @ (inspecting_later - self.inspecting))

    def least_wait_value(self, beliefs: Floats) -> Floats:
        """Return a floor under b_NA: the value of waiting one period, if the level were then shown for free.

        It comes from Lemma 5, and needs no order: b is concave, so b(pi', k) is at least pi' b_k.
        """
        return np.asarray(beliefs @ (self.net_costs + self.wear @ self.bias))

    def rises(self, beliefs: Floats) -> Bools:
        """Return whether b(pi', k) >= b(pi, k) is assured: Lemma 1 applies, and pi is below pi' in likelihood ratio."""
        if not self.monotone:
            return np.zeros(len(beliefs), dtype=bool)
        survivors = beliefs @ self.wear
        return np.asarray(less_in_likelihood_ratio(beliefs, survivors) & survivors.any(axis=1))

    def replacement_region(self, beliefs: Floats) -> Bools:
        """Return whether each belief is in Theorem 1's set, for k = K.

        PR is optimal in that set where `rises` holds, and is never needed outside it.
        """
        return (self.wait_over_maintain(beliefs) > 0) & (self.inspect_over_maintain(beliefs) >= 0)
