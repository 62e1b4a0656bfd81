"""The best setting of each classical rule, by its exact cost.

Every setting is tried where that is affordable. On a large, noisy or general model the search narrows in from a
coarse grid instead, and so may end at a local best.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import NEVER, BeliefPolicy
from limited_repair.baselines.policies.rules import (
    AgeRule,
    PeriodicInspection,
    RiskThreshold,
    RunToFailure,
    inspections,
    maintenance_actions,
    maintenance_by_count,
)
from limited_repair.baselines.policies.search import coordinate_search, least
from limited_repair.baselines.scoring.exact.evaluator import objective_of
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, plan_cost
from limited_repair.baselines.solvers.smdp.process import always_renews, process_of
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import normalised
from limited_repair.models.dynamics import as_objective, do_nothing_cost, risks_by_level, unmaintained_life
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.table import EXACT

_SURVIVAL = 1e-9  # A wait that fewer units outlast is as good as never.
_AFFORDABLE = 3e9  # Arithmetic operations for one rule's exhaustive search.
_RISK_POINTS = 4_000_000
_USUAL_TRIALS = 150


def tune_rules(model: ModelLike) -> dict[str, BeliefPolicy]:
    """The four classical rules by name, each at its best setting.

    A rule that cannot beat doing nothing comes back as `RunToFailure`, which is its limit.
    """
    model = load_model(model)
    with progress_bar("Tuning the classical rules", 1.0) as report:
        tuner = _Tuner(model, report)
        searches = {"age": tuner.age, "periodic inspection": tuner.periodic, "risk threshold": tuner.risk}
        tuned = {
            name: search() if maintenance_actions(model) else RunToFailure(model) for name, search in searches.items()
        }
    return {"run to failure": RunToFailure(model), **tuned}


class _Tuner:
    def __init__(self, model: UnitModel, report: Callable[[float], None]) -> None:
        self.model, self.process, self._report, self._trials = model, process_of(model), report, 0
        table, moves = model.table, model.table.wear > 0
        self.names, self.actions, self.shape = table.names[0], maintenance_actions(model), table.hazard.shape
        may_stay = np.diagonal(moves, axis1=1, axis2=2)
        self.stays = may_stay & (moves.sum(axis=2) == 1)
        # Then a level is known again only if it is never left, and a rule is a plain plan for the known states.
        self.planned = (
            bool((may_stay | ~moves.any(axis=2)).all()) and always_renews(table) and not self.process.monitored
        )
        self.blind_planned = self.planned and bool((table.sensor[:, self.actions] == EXACT).all())
        self.longest = _longest_wait(model) if self.planned or table.failure else int(4 * unmaintained_life(model)) + 8
        if self.process.monitored:
            self.longest = min(self.longest, int(4 * unmaintained_life(model)) + 8)
        self.effort = 3e4 + self.shape[0] * model.levels**3 * np.log2(self.longest + 1)

    def age(self) -> BeliefPolicy:
        def rule(periods: int, action: int) -> BeliefPolicy:
            return AgeRule(self.model, periods, action=self.names[action])

        def cost(periods: int, action: int) -> float:
            if not self.blind_planned:
                return self._evaluated(rule(periods, action))
            return self._plan_cost(np.full(self.shape, periods), self._maintaining(action))

        exhaustive = self._affordable(self.longest, self.blind_planned)
        return self._best(rule, cost, [range(1, self.longest + 1), self.actions], exhaustive)

    def periodic(self) -> BeliefPolicy:
        levels, looks = self.model.levels, inspections(self.model) if self.model.table.monitor != EXACT else ()
        planned = self.planned and not self.model.noisy and bool(looks)

        def rule(periods: int, level: int, action: int, look: int) -> BeliefPolicy:
            inspection = None if look == WAIT else self.names[look]
            return PeriodicInspection(self.model, periods, level, action=self.names[action], inspection=inspection)

        def cost(periods: int, level: int, action: int, look: int) -> float:
            if not planned:
                return self._evaluated(rule(periods, level, action, look))
            worn = (np.arange(1, levels + 1) >= level) & (self._maintaining(action) != WAIT)
            waits = np.where(worn, 0, np.where(self.stays, NEVER, periods))
            return self._plan_cost(waits, np.where(worn, self._maintaining(action), look))

        axes = [range(1, self.longest + 1 if looks else 2), range(2, levels + 1), self.actions, looks or (WAIT,)]
        return self._best(rule, cost, axes, self._affordable(len(axes[0]) * (levels - 1), planned))

    def risk(self) -> BeliefPolicy:
        ages = min(
            0 if self.model.table.monitor == EXACT else self.longest, _RISK_POINTS // (self.shape[0] * self.shape[1])
        )
        peaks = _peak_risks(self.model, ages)
        # Midway between the risks that occur, so that a float32 observation falls on the same side.
        seen = np.unique(peaks)
        apart = np.flatnonzero(np.diff(seen) > 1e-6 * seen[1:])
        thresholds, planned = (seen[apart] + seen[apart + 1]) / 2, self.blind_planned and ages == self.longest

        def rule(index: int, action: int) -> BeliefPolicy:
            return RiskThreshold(self.model, thresholds[index], action=self.names[action])

        def cost(index: int, action: int) -> float:
            waits = (peaks < thresholds[index]).sum(axis=0)
            if not planned or waits[0, 0] == 0:  # A new unit cannot be maintained, so its own risk does not count.
                return self._evaluated(rule(index, action))
            return self._plan_cost(np.where(waits == len(peaks), NEVER, waits), self._maintaining(action))

        exhaustive = self._affordable(len(thresholds) * (1 + peaks.size / self.effort), planned)
        return self._best(rule, cost, [range(len(thresholds)), self.actions], exhaustive)

    def _best(
        self,
        rule: Callable[..., BeliefPolicy],
        cost: Callable[..., float],
        axes: Sequence[Sequence[int]],
        exhaustive: bool,
    ) -> BeliefPolicy:
        if not all(axes):
            return RunToFailure(self.model)
        choices = np.prod([len(axis) for axis in axes if not isinstance(axis, range)])
        if (self.model.noisy and not exhaustive and (choices > 1 or len(axes) > 2)) or choices > 4:
            lowest, setting = coordinate_search(cost, axes)
        else:
            lowest, setting = _nested_search(cost, axes, exhaustive)
        doing_nothing = do_nothing_cost(self.model)
        return rule(*setting) if lowest < doing_nothing - 1e-8 * abs(doing_nothing) else RunToFailure(self.model)

    def _affordable(self, settings: float, planned: bool) -> bool:
        if planned:
            return bool(settings * self.effort < _AFFORDABLE)
        return not self.model.noisy and settings * 100 * self.effort < _AFFORDABLE

    def _maintaining(self, action: int) -> Ints:
        return np.repeat(maintenance_by_count(self.model, action)[:, None], self.shape[1], axis=1)

    def _plan_cost(self, waits: Ints, actions: Ints) -> float:
        if self.stays[0, 0]:
            return do_nothing_cost(self.model)
        plan = Plan(np.where(actions == WAIT, NEVER, waits)[:, None], actions[:, None])
        return as_objective(self.model, plan_cost(self.process, plan))

    def _evaluated(self, rule: BeliefPolicy) -> float:
        self._trials += 1
        self._report(self._trials / (self._trials + _USUAL_TRIALS))
        return objective_of(PolicyAdapter(self.model, rule), rough=True)[0]


def _nested_search(
    cost: Callable[..., float], axes: Sequence[Sequence[int]], exhaustive: bool
) -> tuple[float, tuple[int, ...]]:
    """Search along the last axis, and for each of its values along the others."""
    if not axes:
        return cost(), ()
    *inner, last = axes

    @cache
    def best_with(place: int) -> tuple[float, tuple[int, ...]]:
        return _nested_search(lambda *setting: cost(*setting, last[place]), inner, exhaustive)

    lowest, place = least(
        lambda place: best_with(place)[0], 0, len(last) - 1, exhaustive or not isinstance(last, range)
    )
    return lowest, (*best_with(place)[1], last[place])


def _longest_wait(model: UnitModel) -> int:
    longest = 1
    for power in model.table.wear:
        periods = 1
        while power.sum(axis=1).max() > _SURVIVAL:
            power, periods = power @ power, 2 * periods
        longest = max(longest, periods)
    return longest


def _peak_risks(model: UnitModel, ages: int) -> Floats:
    """(ages + 1, K+1, m): the highest risk so far on the path from each known level."""
    beliefs = np.tile(np.eye(model.levels), (model.max_repairs + 1, 1, 1))
    risks = np.empty((ages + 1, *beliefs.shape[:2]))
    for age in range(ages + 1):
        risks[age] = np.einsum("kij,kj->ki", beliefs, risks_by_level(model))
        beliefs = normalised(beliefs @ model.table.wear)
    return np.maximum.accumulate(risks)
