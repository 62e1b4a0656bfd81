"""Closing in on a noisy model's optimum from both sides.

Each round improves the lower bound's plan and the upper bound's controller on one grid of beliefs, and then adds the
beliefs at which the two disagree most, weighted by how often the plan meets them. This is the idea of heuristic search
value iteration (Smith and Simmons, 2004) and SARSOP (Kurniawati, Hsu and Lee, 2008). Because waiting is one move, the
work follows the number of decisions in a renewal cycle rather than the number of periods.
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
from .backups import value_alone
from .controller import Controller, restarting_process
from .faces import find_faces
from .first_controllers import offer_rules
from .lower_bound import LowerBound
from .upper_bound import UpperBound

_MAX_POINTS, _MAX_ENTRIES = 40_000, 8_000_000
_GROWTH = 0.3
_CHEAP_WORK = 50_000  # Points times periods.
_SETTLING_ROUNDS = 4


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
    """Narrow the bounds until they are within ``tolerance`` of each other, or the time or the memory is used up."""
    _check_solvable(model)
    search = _Search(model, tolerance, time.monotonic() + time_limit)
    settled_at, idle_rounds = 0, 0
    while idle_rounds <= 2 * _SETTLING_ROUNDS and search.has_time_for(1):
        search.improve_both()
        points = len(search.lower.values)
        if search.looks_closed() or points > 2 * settled_at or not search.has_time_for(_SETTLING_ROUNDS):
            search.settle_lower_bound()
            progress(*search.bounds())
            settled_at = points
        if search.is_closed():
            break
        idle_rounds = 0 if search.has_time_for(_SETTLING_ROUNDS) and search.grow() else idle_rounds + 1
    policy = GreedyPolicy(model, search.process, search.upper.vectors(search.lower.points))
    return Bracket(
        search.bounds(),
        search.allowed_gap() * search.process.cost_scale,
        not search.has_time_for(_SETTLING_ROUNDS),
        search.upper.best.controller,
        policy,
    )


def _check_solvable(model: UnitModel) -> None:
    table = model.table
    readings = max((sensor.shape[1] for sensor in table.sensors[EXACT + 1 :]), default=0)
    if model.levels > MAX_NOISY_LEVELS or readings > MAX_NOISY_READINGS or table.hazard.size > MAX_NOISY_STATES:
        raise InputError(
            f"{model.name!r} is too large for the point-based method, whose limits are {MAX_NOISY_LEVELS} levels, "
            f"{MAX_NOISY_READINGS} readings, and {MAX_NOISY_STATES:,} pairs of level and repair count."
        )
    for action in np.flatnonzero(table.instant[0] & table.inspects[0] & (table.cost[0] < 0).any(axis=1)):
        raise InputError(
            f"The inspection {table.names[0][action]!r} earns money and takes no time, which the point-based method "
            "cannot bound. Give it a duration, or count its revenue among the operating costs."
        )


class _Search:
    """Both bounds, the clock and the gap that is allowed. Costs are in multiples of `Process.cost_scale`."""

    def __init__(self, model: UnitModel, tolerance: float | None, deadline: float) -> None:
        self.process, self._tolerance, self._deadline = restarting_process(model), tolerance, deadline
        self._faces, limits = find_faces(model, self.process), limits_of(model)
        self._least_cost = -limits.revenue
        most = float(self.process.amounts[..., COST].max())
        # Doing nothing costs no more than this, and a controller that costs more than that never gives the bound.
        ceiling = max(most, 0.0)
        self.upper = UpperBound(model, self.process, self._faces, plans_per_period(self.process, limits, ceiling))
        self._doing_nothing = offer_rules(model, self.process, self._faces, self.upper)
        rate = self.upper.proven
        start = np.minimum(value_alone(self.process, rate), most)
        self.lower = LowerBound(
            model, self.process, self._faces, start, rate, plans_per_period(self.process, limits, rate)
        )
        self._round_seconds = 0.0
        for _ in range(
            _SETTLING_ROUNDS
        ):  # On the corners alone this is quick, and it leaves a bound whatever the limit.
            self.lower.iterate(self._tie(), np.inf)
            self.upper.iterate(self.lower.points, self._tie(), self._deadline)

    def bounds(self) -> tuple[float, float]:
        low, high = self.lower.proven, self.upper.proven
        return float(max(low, self._least_cost) * self.process.cost_scale + 0), float(high * self.process.cost_scale)

    def allowed_gap(self) -> float:
        size = min(abs(max(self.lower.proven, self._least_cost)), abs(self.upper.proven))
        if self._tolerance is not None:
            return self._tolerance * size
        return max(min(1e-3 * size, 0.02 * (self._doing_nothing - self.upper.proven)), 1e-6 * size)

    def _aim(self) -> float:
        """Unless a tolerance was given, the gap is narrowed ten times further than is allowed while that is cheap."""
        periods = max(float(self.process.settling or self.process.alone[0, 0, TIME]), 50.0)
        cheap = self._tolerance is None and len(self.lower.values) * periods < _CHEAP_WORK
        return self.allowed_gap() / (10 if cheap else 1)

    def is_closed(self) -> bool:
        low, high = self.bounds()
        return high - low <= self._aim() * self.process.cost_scale

    def looks_closed(self) -> bool:
        return self.upper.proven - self.lower.estimate < 0.95 * self._aim()

    def has_time_for(self, rounds: float) -> bool:
        return time.monotonic() + rounds * self._round_seconds < self._deadline

    def improve_both(self) -> None:
        started = time.monotonic()
        self.lower.iterate(self._tie(), self._deadline)
        self.upper.iterate(self.lower.points, self._tie(), self._deadline)
        self._round_seconds = time.monotonic() - started

    def settle_lower_bound(self) -> None:
        """Iterate on the present grid until the proof has nearly caught up with the estimate."""
        for _ in range(2 * _SETTLING_ROUNDS):
            gap = self.upper.proven - self.lower.estimate
            if self.is_closed() or self.lower.estimate - self.lower.proven < gap / 50:
                return
            if not self.lower.iterate(self._tie(), self._deadline):
                return

    def grow(self) -> bool:
        points, width = self.lower.points.masses.shape
        if points > _MAX_POINTS or points * width**2 * self._faces.targets.shape[3] > _MAX_ENTRIES:
            return False
        return self.lower.grow(self.upper.envelope(), 4 + int(_GROWTH * points)) > 0

    def _tie(self) -> float:
        return max(min(self._tolerance or 1.0, 1e-6) * abs(self.upper.proven) / 100, 1e-15)
