"""Closing in on a noisy model's optimum from both sides.

Each round improves the lower bound's plan and the upper bound's controller on one grid of beliefs, and then adds the
beliefs at which the two disagree most, weighted by how often the plan meets them. This is the idea of heuristic search
value iteration (Smith and Simmons, 2004) and SARSOP (Kurniawati, Hsu and Lee, 2008). Because waiting is one move, the
work follows the number of decisions in a renewal cycle rather than the number of periods.

This file decides only how the time is spent. `lower_bound.py` and `upper_bound.py` say why the bounds hold.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from limited_repair._utils.errors import InputError
from limited_repair.baselines.solvers.smdp.greedy_policy import GreedyPolicy
from limited_repair.baselines.solvers.smdp.policy_iteration import limits_of
from limited_repair.baselines.solvers.smdp.state_reduction import COST, TIME
from limited_repair.models import UnitModel
from limited_repair.models.table import EXACT
from limited_repair.models.validation import MAX_NOISY_LEVELS, MAX_NOISY_READINGS, MAX_NOISY_STATES

from .allowances import plans_per_period
from .backups import alone_values
from .controller import Controller, restarting_process
from .faces import find_faces
from .first_controllers import offer_rules
from .lower_bound import LowerBound
from .policy_vectors import policy_vectors
from .upper_bound import UpperBound

# The gap that is allowed by default is the smaller of the first two, but never less than the third.
_GAP_SHARE_OF_COST = 1e-3
_GAP_SHARE_OF_SAVING = 0.02  # Of the saving over doing nothing.
_LEAST_GAP_SHARE = 1e-6  # Of the cost. Where acting never pays, the saving is 0.

# While a round is cheap, the search aims at a narrower gap than is allowed.
_EXTRA_NARROWING = 10
_CHEAP_WORK = 50_000  # Points times periods.
_LEAST_PERIODS = 50.0  # A shorter life counts as this long in that product.

# The grid. Growing it faster takes fewer rounds, but adds points that a better plan would not have chosen.
_GROWTH = 0.3  # The new points of a round, as a share of those that there are.
_EXTRA_NEW_POINTS = 4  # So that a small grid grows too.
_MAX_POINTS = 40_000  # This and the next limit the memory.
_MAX_ENTRIES = 8_000_000  # Points, times readings, times the square of the largest face.

# To *settle* the lower bound is to iterate on a fixed grid, until the proven bound has caught up with the estimate.
_SETTLING_ROUNDS = 4  # The rounds that are kept in hand for this before the deadline.
_MAX_SETTLING_ROUNDS = 2 * _SETTLING_ROUNDS
_SETTLED_LAGS_PER_GAP = 50  # It has caught up once its lag is this many times smaller than the gap.
_NEARLY_CLOSED = 0.95  # It is worth trying once the estimate's gap is this share of the aim, which leaves room to lag.

# A tie, the least saving that a backup looks for, is far below the gap so that it cannot keep the gap open.
_COARSEST_TOLERANCE_FOR_TIES = 1e-6
_TIES_PER_TOLERANCE = 100
_LEAST_TIE = 1e-15  # Above 0 even if the cost is 0, so that a scan over waits ends.


class Bracket(NamedTuple):
    """Bounds on the least average cost of a `Process`, in the model's units, with the controller of the upper one."""

    bounds: tuple[float, float]
    allowed_gap: float
    out_of_time: bool
    controller: Controller
    policy: GreedyPolicy


def bracket(
    model: UnitModel, tolerance: float | None, time_limit: float, progress: Callable[[float, float], None]
) -> Bracket:
    """Narrow the bounds until they are within ``tolerance`` of each other, or the time or the memory is used up.

    ``tolerance`` is a share of the cost, or None for the default. ``progress`` is called with (low, high) each time
    that the lower bound has been settled.
    """
    _check_solvable(model)
    search = _Search(model, tolerance, deadline=time.monotonic() + time_limit)

    points_when_settled = 0
    rounds_without_growth = 0
    while rounds_without_growth <= _MAX_SETTLING_ROUNDS and search.has_time_for(1):
        search.improve_both()

        points = len(search.lower.values)
        grid_has_doubled = points > 2 * points_when_settled
        if search.looks_closed() or grid_has_doubled or not search.has_time_for(_SETTLING_ROUNDS):
            search.settle_lower_bound()
            progress(*search.bounds())
            points_when_settled = points
        if search.is_closed():
            break

        new_points = search.grow() if search.has_time_for(_SETTLING_ROUNDS) else 0
        if new_points > 0:
            rounds_without_growth = 0
        else:
            rounds_without_growth += 1

    vectors = policy_vectors(search.process, search.faces, search.upper.best, search.lower.points)
    return Bracket(
        bounds=search.bounds(),
        allowed_gap=search.allowed_gap() * search.process.cost_scale,
        out_of_time=not search.has_time_for(_SETTLING_ROUNDS),
        controller=search.upper.best.controller,
        policy=GreedyPolicy(model, search.process, vectors),
    )


def _check_solvable(model: UnitModel) -> None:
    """Refuse a model that is too large, or that has an instant inspection which earns money (see `idle_rule.py`)."""
    table = model.table
    noisy_sensors = table.sensors[EXACT + 1 :]
    readings = max((sensor.shape[1] for sensor in noisy_sensors), default=0)
    if model.levels > MAX_NOISY_LEVELS or readings > MAX_NOISY_READINGS or table.hazard.size > MAX_NOISY_STATES:
        raise InputError(
            f"{model.name!r} is too large for the point-based method, whose limits are {MAX_NOISY_LEVELS} levels, "
            f"{MAX_NOISY_READINGS} readings, and {MAX_NOISY_STATES:,} pairs of level and repair count."
        )

    earns_money = (table.cost[0] < 0).any(axis=1)
    earning_inspections = np.flatnonzero(table.instant[0] & table.inspects[0] & earns_money)
    if earning_inspections.size:
        name = table.names[0][earning_inspections[0]]
        raise InputError(
            f"The inspection {name!r} earns money and takes no time, which the point-based method "
            "cannot bound. Give it a duration, or count its revenue among the operating costs."
        )


class _Search:
    """Both bounds, the clock and the gap that is allowed. Costs are in multiples of `Process.cost_scale`."""

    def __init__(self, model: UnitModel, tolerance: float | None, deadline: float) -> None:
        """Start the upper bound at the best classical rule, and the lower bound on the corners of the faces."""
        self._tolerance = tolerance
        self._deadline = deadline
        self._round_seconds = 0.0
        self.process = restarting_process(model)
        self.faces = find_faces(model, self.process)
        limits = limits_of(model)
        self._least_possible_cost = -limits.revenue

        dearest_step = float(self.process.amounts[..., COST].max())
        # Doing nothing costs no more than this, and a controller that costs more than that never gives the bound.
        cost_ceiling = max(dearest_step, 0.0)
        self.upper = UpperBound(model, self.process, self.faces, plans_per_period(self.process, limits, cost_ceiling))
        self._doing_nothing_cost = offer_rules(model, self.process, self.faces, self.upper)

        # The optimal policy costs no more than the best rule, which limits how often it can act.
        rule_cost = self.upper.proven
        self.lower = LowerBound(
            model,
            self.process,
            self.faces,
            first_values=np.minimum(alone_values(self.process, rule_cost), dearest_step),
            first_estimate=rule_cost,
            plans_per_period=plans_per_period(self.process, limits, rule_cost),
        )

        # On the corners alone this is quick, and it leaves a lower bound whatever the time limit.
        for _ in range(_SETTLING_ROUNDS):
            self.lower.iterate(self._tie(), deadline=np.inf)
            self.upper.iterate(self.lower.points, self._tie(), self._deadline)

    def bounds(self) -> tuple[float, float]:
        """The proven (low, high), in the model's units."""
        scale = self.process.cost_scale
        low = self._low() * scale + 0.0  # Adding 0 turns -0.0 into 0.0.
        return float(low), float(self.upper.proven * scale)

    def _low(self) -> float:
        """The lower bound: the grid's, or the cost of earning the most revenue and paying nothing if that is higher."""
        return max(self.lower.proven, self._least_possible_cost)

    def allowed_gap(self) -> float:
        """The widest gap between the bounds that counts as converged."""
        cost = min(abs(self._low()), abs(self.upper.proven))
        if self._tolerance is not None:
            return self._tolerance * cost
        saving = self._doing_nothing_cost - self.upper.proven
        gap = min(_GAP_SHARE_OF_COST * cost, _GAP_SHARE_OF_SAVING * saving)
        return max(gap, _LEAST_GAP_SHARE * cost)

    def _aimed_gap(self) -> float:
        """The gap at which the search stops. By default it is narrower than is allowed, while that is cheap."""
        life = float(self.process.settling or self.process.alone[0, 0, TIME])
        work = len(self.lower.values) * max(life, _LEAST_PERIODS)
        if self._tolerance is None and work < _CHEAP_WORK:
            return self.allowed_gap() / _EXTRA_NARROWING
        return self.allowed_gap()

    def is_closed(self) -> bool:
        """Whether the proven bounds are as close as the search aims for."""
        low, high = self.bounds()
        return high - low <= self._aimed_gap() * self.process.cost_scale

    def looks_closed(self) -> bool:
        """Whether they would be, if the proven lower bound caught up with its estimate."""
        return self.upper.proven - self.lower.estimate < _NEARLY_CLOSED * self._aimed_gap()

    def has_time_for(self, rounds: float) -> bool:
        """Whether so many rounds, each as long as the latest, would end before the deadline."""
        return time.monotonic() + rounds * self._round_seconds < self._deadline

    def improve_both(self) -> None:
        """Do one round for each bound on the present grid, and time it."""
        started = time.monotonic()
        self.lower.iterate(self._tie(), self._deadline)
        self.upper.iterate(self.lower.points, self._tie(), self._deadline)
        self._round_seconds = time.monotonic() - started

    def settle_lower_bound(self) -> None:
        """Iterate on the present grid until the proven lower bound has nearly caught up with its estimate."""
        for _ in range(_MAX_SETTLING_ROUNDS):
            gap = self.upper.proven - self.lower.estimate
            lag = self.lower.estimate - self.lower.proven
            if self.is_closed() or lag < gap / _SETTLED_LAGS_PER_GAP:
                return
            finished_in_time = self.lower.iterate(self._tie(), self._deadline)
            if not finished_in_time:
                return

    def grow(self) -> int:
        """Add points to the grid, unless it is at its limit of memory, and return how many were added."""
        points, width = self.lower.points.masses.shape
        readings = self.faces.targets.shape[3]
        if points > _MAX_POINTS or points * width**2 * readings > _MAX_ENTRIES:
            return 0
        return self.lower.grow(self.upper.envelope(), _EXTRA_NEW_POINTS + int(_GROWTH * points))

    def _tie(self) -> float:
        """The least difference in value that is worth looking for."""
        tolerance = min(self._tolerance or 1.0, _COARSEST_TOLERANCE_FOR_TIES)
        return max(tolerance * abs(self.upper.proven) / _TIES_PER_TOLERANCE, _LEAST_TIE)
