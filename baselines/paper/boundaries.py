"""The action boundaries of Section III-B.

With b(e_1, 0) = 0, W the moves between working levels, f a period's expected cost and a the value of an
action at each level, every boundary is the sign of a closed form in the belief. Operating costs and early
replacement, which the paper does not have, fit the same forms.
"""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.errors import whole_number
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import dynamics
from limited_repair.models.bayes import normalised

from . import notation
from .assumptions import absorbing
from .notation import INSPECT, MAINTAIN, action_vectors
from .orders import is_tp2, less_in_likelihood_ratio


class Boundaries:
    """The boundaries for one repair count. A margin is positive where its statement's first action loses.

    Each method takes (n, m) beliefs. "Maintaining" is PM for k < K and PR for k = K.
    """

    def __init__(self, solution: Solution, repairs: int) -> None:
        model = self.model = solution.model
        dynamics.require_papers_model(model, "The paper's action boundaries")
        self.repairs = whole_number("repairs", repairs, 0, model.max_repairs)
        self.wear, self.hazards = notation.survival(model)[repairs], notation.hazards(model)[repairs]
        self.net_costs = notation.period_costs(model)[repairs] - solution.average_cost
        self.bias = solution.bias[repairs]
        vectors = action_vectors(model, solution.bias)[repairs]
        self.inspecting, self.maintaining = vectors[INSPECT - 1], vectors[MAINTAIN - 1 :]
        """Eq. (11) at each level; and Eq. (13) or (14), then early replacement if there is any."""
        # Repairing a unit known to be new is idle. If that would have paid, b is not concave at e_1.
        self.regular = repairs > 0 or bool(self.maintaining[0, 0] >= 0)
        steps = np.diff([*vectors, notation.operating_costs(model)])
        self.monotone = (
            self.regular
            and is_tp2(absorbing(model, repairs))
            and bool((steps >= -1e-12 * model.costs.failure).all())
            and bool(self.bias.max() <= model.costs.failure)
        )
        """Whether Lemma 1 applies, so that b(pi, k) rises in the likelihood-ratio order."""

    def maintenance_value(self, beliefs: Floats) -> Floats:
        """Eq. (12); with early replacement, the cheaper of repairing and replacing."""
        return np.asarray((beliefs @ self.maintaining.T).min(axis=1))

    def wait_over_maintain(self, beliefs: Floats) -> Floats:
        """Lemma 2(a), and the first halves of Lemma 2(b) and Corollary 1: at or below 0, NA beats PX."""
        later = self.maintenance_value(beliefs @ self.wear)
        return np.asarray(beliefs @ self.net_costs + later - self.maintenance_value(beliefs))

    def wait_is_ruled_out(self, beliefs: Floats) -> Floats:
        """The second halves of Lemma 2(b) and Corollary 1: above 0, NA is not optimal where `rises` holds."""
        later = self.maintenance_value(normalised(beliefs @ self.wear))
        return np.asarray(beliefs @ self.net_costs - (beliefs @ self.hazards) * later)

    def inspect_over_maintain(self, beliefs: Floats) -> Floats:
        """Lemma 3, which is exact: b_OB - b_PX."""
        return np.asarray(beliefs @ self.inspecting - self.maintenance_value(beliefs))

    def wait_over_inspect(self, beliefs: Floats) -> Floats:
        """Lemma 4: at or below 0, NA beats OB."""
        return np.asarray(beliefs @ (self.net_costs + self.wear @ self.inspecting - self.inspecting))

    def least_wait_value(self, beliefs: Floats) -> Floats:
        """A floor under b_NA from Lemma 5, which needs no order: b(pi', k) is at least pi' b_k."""
        return np.asarray(beliefs @ (self.net_costs + self.wear @ self.bias))

    def rises(self, beliefs: Floats) -> Bools:
        """Whether b(pi', k) >= b(pi, k) is assured: Lemma 1 applies, and pi is below pi' in likelihood ratio."""
        if not self.monotone:
            return np.zeros(len(beliefs), dtype=bool)
        survivors = beliefs @ self.wear
        return np.asarray(less_in_likelihood_ratio(beliefs, survivors) & survivors.any(axis=1))

    def replacement_region(self, beliefs: Floats) -> Bools:
        """Theorem 1's set, for k = K: PR is optimal in it where `rises` holds, and never needed outside it."""
        return (self.wait_over_maintain(beliefs) > 0) & (self.inspect_over_maintain(beliefs) >= 0)
