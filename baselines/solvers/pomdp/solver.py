"""Closing in on a noisy model's optimum from both sides.

Each stage solves the lower bound's problem on a grid of beliefs, improves the upper bound there, and then adds the
beliefs at which the two disagree most, weighted by how often the plan meets them. This is the idea of heuristic search
value iteration (Smith and Simmons, 2004) and SARSOP (Kurniawati, Hsu and Lee, 2008). Because waiting is one move, the
work follows the number of decisions in a renewal cycle rather than the number of periods.

This file decides only how the time is spent. `lower_bound.py` and `upper_bound.py` say why the bounds hold.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from limited_repair._utils.errors import InputError
from limited_repair._utils.jit import working_seconds
from limited_repair.baselines.solvers.smdp.policy_iteration import limits_of
from limited_repair.baselines.solvers.smdp.state_reduction import COST
from limited_repair.models import UnitModel
from limited_repair.models.table import EXACT
from limited_repair.models.validation import MAX_NOISY_LEVELS, MAX_NOISY_READINGS, MAX_NOISY_STATES

from .allowances import plans_per_period
from .backups import alone_values, longest_path
from .controller import Controller, restarting_process
from .faces import find_faces, joined, scattered
from .first_controllers import offer_rules
from .lookahead import LookaheadPolicy
from .lower_bound import LowerBound
from .upper_bound import UpperBound

# The gap that is allowed by default is the smaller of the first two, but never less than the third.
_GAP_SHARE_OF_COST = 1e-3
_GAP_SHARE_OF_SAVING = 0.02  # Of the saving over doing nothing.
_LEAST_GAP_SHARE = 1e-6  # Of the cost. Where acting never pays, the saving is 0.

# While a stage is cheap, the search aims at a narrower gap than is allowed.
_EXTRA_NARROWING = 10
_CHEAP_WORK = 50_000  # Points times periods.
_LEAST_PERIODS = 50.0  # A shorter life counts as this long in that product.

# The grid. Growing it faster takes fewer stages, but adds points that a better plan would not have chosen.
_GROWTH = 0.5  # The new points of a stage, as a share of those that there are.
_EXTRA_NEW_POINTS = 4  # So that a small grid grows too.
_MAX_POINTS = 40_000  # This and the next limit the memory.
_MAX_ENTRIES = 8_000_000  # Points, times readings, times the square of the largest face.

_NEXT_STAGE_TIME = 2.0  # A stage on the grown grid takes about this many times as long as the last.

# The grid grows only where the best plan goes. An action that it never takes leads elsewhere, and needs good values
# there too. So the upper bound also has some points that are scattered over all the faces.
_SCATTERED_PER_FACE = 60
_MAX_SCATTERED = 600

# To *settle* the lower bound is to iterate on a fixed grid, until the proven bound has caught up with the estimate.
_MAX_SETTLING_ROUNDS = 10
_SETTLED_LAGS_PER_GAP = 10  # It has caught up once its lag is this many times smaller than the gap.
_LEAST_SECONDS = 1.0  # Settling may take this long whatever the time limit, so that there is some lower bound.

# A step of growth looks one decision further ahead, and so does a round of the upper bound. So a stage has more of both
# where a renewal cycle has many decisions, as it has under a monitor. More would slow the models that need breadth.
_DECISIONS_PER_STEP = 6
_MAX_GROWTH_STEPS = 20
_LEAST_UPPER_ROUNDS = 3
_STEPS_PER_UPPER_ROUND = 3

# The search gives up once so many stages together have not narrowed the gap by this share of it.
_PATIENCE = 10
_LEAST_NARROWING = 0.01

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
    policy: LookaheadPolicy


def bracket(
    model: UnitModel, tolerance: float | None, time_limit: float, progress: Callable[[float, float], None] | None
) -> Bracket:
    """Narrow the bounds until they are within ``tolerance`` of each other, or the time or the memory is used up.

    It also stops if they no longer narrow. ``tolerance`` is a share of the cost, or None for the default. ``progress``
    is called with (low, high) after each stage. The time that numba takes to compile does not count.
    """
    _check_solvable(model)
    search = _Search(model, tolerance, deadline=working_seconds() + time_limit)

    gaps = []
    while True:
        search.do_stage()
        if progress is not None:
            progress(*search.bounds())
        gaps.append(search.gap())
        if search.is_closed() or _has_stalled(gaps) or not search.has_time_left():
            break
        search.grow()

    search.finish()
    return Bracket(
        bounds=search.bounds(),
        allowed_gap=search.allowed_gap() * search.process.cost_scale,
        out_of_time=search.was_cut_short,
        controller=search.upper.best.controller,
        policy=LookaheadPolicy(model, search.process, search.faces, search.upper.best, search.lower.points),
    )


def _has_stalled(gaps: list[float]) -> bool:
    """Whether the latest stages have hardly narrowed the gap. ``gaps`` has the gap after each stage."""
    if len(gaps) <= _PATIENCE:
        return False
    return gaps[-1] > (1 - _LEAST_NARROWING) * gaps[-1 - _PATIENCE]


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
        self._stage_seconds = 0.0
        self.was_cut_short = False  # Whether the time limit has kept the search from doing more.
        self.process = restarting_process(model)
        self.faces = find_faces(model, self.process)
        self._scattered = scattered(self.faces, _SCATTERED_PER_FACE, _MAX_SCATTERED)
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
        self._lower_deadline = max(deadline, working_seconds() + _LEAST_SECONDS)

    def bounds(self) -> tuple[float, float]:
        """The proven (low, high), in the model's units."""
        scale = self.process.cost_scale
        low = self._low() * scale + 0.0  # Adding 0 turns -0.0 into 0.0.
        return float(low), float(self.upper.proven * scale)

    def _low(self) -> float:
        """The lower bound: the grid's, or the cost of earning the most revenue and paying nothing if that is higher."""
        return max(self.lower.proven, self._least_possible_cost)

    def gap(self) -> float:
        """The distance between the proven bounds."""
        return self.upper.proven - self._low()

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
        work = len(self.lower.values) * max(longest_path(self.process), _LEAST_PERIODS)
        if self._tolerance is None and work < _CHEAP_WORK:
            return self.allowed_gap() / _EXTRA_NARROWING
        return self.allowed_gap()

    def is_closed(self) -> bool:
        """Whether the proven bounds are as close as the search aims for."""
        return self.gap() <= self._aimed_gap()

    def has_time_left(self) -> bool:
        """Whether the deadline is still ahead. If it is not, the search has been cut short."""
        if working_seconds() >= self._deadline:
            self.was_cut_short = True
            return False
        return True

    def do_stage(self) -> None:
        """Settle the lower bound on the present grid, and improve the upper bound on its points."""
        started = working_seconds()
        self._settle_lower_bound()
        points = joined(self.lower.points, self._scattered)
        for _ in range(_LEAST_UPPER_ROUNDS + self._depth() // _STEPS_PER_UPPER_ROUND):
            if working_seconds() < self._deadline:
                self.upper.iterate(points, self._tie(), self._deadline)
        self._stage_seconds = working_seconds() - started

    def _settle_lower_bound(self) -> None:
        """Iterate on the present grid until the proven lower bound has nearly caught up with its estimate."""
        for _ in range(_MAX_SETTLING_ROUNDS):
            finished_in_time = self.lower.iterate(self._tie(), self._lower_deadline)
            if not finished_in_time or self.is_closed() or self.lower.lag < self.gap() / _SETTLED_LAGS_PER_GAP:
                return

    def grow(self) -> None:
        """Add points to the grid, unless it is at its limit of memory, or there is no time to settle a larger one."""
        points, width = self.lower.points.masses.shape
        readings = self.faces.targets.shape[3]
        if points > _MAX_POINTS or points * width**2 * readings > _MAX_ENTRIES:
            return
        if self.was_cut_short or working_seconds() + _NEXT_STAGE_TIME * self._stage_seconds > self._deadline:
            self.was_cut_short = True
            return

        envelope = self.upper.envelope()
        wanted = _EXTRA_NEW_POINTS + int(_GROWTH * points)
        steps = min(self._depth(), wanted)
        for _ in range(steps):
            added = self.lower.grow(envelope, wanted // steps)
            if added == 0 or working_seconds() > self._deadline:
                return

    def _depth(self) -> int:
        """The steps in which the grid grows in one stage."""
        steps = self.lower.decisions_per_cycle() / _DECISIONS_PER_STEP
        return int(np.clip(steps, 1, _MAX_GROWTH_STEPS))

    def finish(self) -> None:
        """Take the latest controller if it ties with the best, unless even a tie would make the gap too wide."""
        room = self.allowed_gap() - self.gap()
        self.upper.prefer_latest(self._tie() if room < 0 else min(self._tie(), room))

    def _tie(self) -> float:
        """The least difference in value that is worth looking for."""
        tolerance = min(self._tolerance or 1.0, _COARSEST_TOLERANCE_FOR_TIES)
        return max(tolerance * abs(self.upper.proven) / _TIES_PER_TOLERANCE, _LEAST_TIE)
