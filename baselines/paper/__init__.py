"""The paper, part by part: Fan, Wang, Wu and Tang, IEEE Access 7, 2019, doi:10.1109/ACCESS.2019.2920513.

Its solution method is ``solve(model, method="value-iteration")``. The docstrings here use its notation:

- NA is waiting, OB inspection, PM repair and PR replacement. PX is PM while repairs are left, and then PR.
- pi is a belief, pi' that belief after a period without failure, and e_i the belief that is sure of level i.
- k is the number of repairs so far, of at most K. P_k is the wear after k repairs, and Q the effect of a repair.
- g is the least average cost, and b(pi, k) the relative value, or *bias*: what a state costs over a new unit.
"""

from .algorithms import Decisions, StructuralPolicy
from .assumptions import Finding, check_assumptions
from .boundaries import Boundaries
from .finite_horizon import FiniteHorizon, finite_horizon
from .orders import is_ifr, is_tp2, less_in_likelihood_ratio, stochastically_less
from .regions import Region, has_four_region_order, regions_along

__all__ = [
    "Boundaries",
    "Decisions",
    "Finding",
    "FiniteHorizon",
    "Region",
    "StructuralPolicy",
    "check_assumptions",
    "finite_horizon",
    "has_four_region_order",
    "is_ifr",
    "is_tp2",
    "less_in_likelihood_ratio",
    "regions_along",
    "stochastically_less",
]
