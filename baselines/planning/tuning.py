"""The best setting of each classical rule, by its exact cost.

Every setting is tried where that is affordable. On a large, noisy or general model the search narrows in from a
coarse grid instead, and so may end at a local best.

A setting is costed in one of two ways. On many models the rule comes to a `Plan`, a wait and an action for each known
level, whose cost is one small linear solve. On the others the rule goes through the general evaluator, which is slower.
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
    maintenance_by_count,
)
from limited_repair.baselines.policies.search import coordinate_search, least
from limited_repair.baselines.scoring.exact.evaluator import objective_of
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, plan_cost
from limited_repair.baselines.solvers.smdp.process import always_renews, process_of
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_waiting
from limited_repair.models.dynamics import as_objective, do_nothing_cost, risks_by_level, unmaintained_life
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.kinds import maintenance_actions
from limited_repair.models.table import EXACT

Axes = Sequence[Sequence[int]]
"""The values to try for each of a rule's settings. A `range` is ordered, so that a search can narrow in on it.
Any other sequence is a set of unordered choices, such as actions."""

# The longest wait that is tried.
_NEGLIGIBLE_SURVIVAL = 1e-9  # A wait that fewer units outlast is as good as never.
_LIVES_TO_WAIT = 4  # Where survival gives no limit, it is this many unmaintained lives,
_SPARE_PERIODS = 8  # and these periods more, so that a very short life still leaves a choice.

# A rough count of the arithmetic, which trades the time of a search against the risk of a local best.
_AFFORDABLE_OPERATIONS = 3e9  # For one rule's exhaustive search.
_OVERHEAD_OPERATIONS = 3e4  # For costing any plan, however small the model.
_EVALUATOR_SLOWDOWN = 100  # The general evaluator counts as this many plans.
_MOST_NESTED_CHOICES = 4  # With more combinations of actions, a full search for each takes too long.

_MOST_RISKS = 4_000_000  # That are held at once, over all paths and ages.
_DISTINCT_RISKS = 1e-6  # Risks that are closer than this share are too close for a float32 observation to separate.
_LEAST_SAVING = 1e-8  # A rule that saves a smaller share than this counts as no better than doing nothing.
_USUAL_EVALUATIONS = 150  # The progress bar is half full after this many, since their total is not known ahead.


def tune_rules(model: ModelLike) -> dict[str, BeliefPolicy]:
    """Find the best setting of each of the four classical rules.

    Args:
        model: a model, a scenario's name or a model file.

    Returns:
        The tuned policies by name: "run to failure", "age", "periodic inspection" and "risk threshold". A rule that
        cannot beat doing nothing comes back as `RunToFailure`, which is its limit.

    Examples:
        >>> from limited_repair.baselines import evaluate, tune_rules
        >>> rules = tune_rules("wearout")
        >>> print(rules["age"])
        maintain every 6 periods
        >>> round(evaluate("wearout", rules["age"]).average_cost, 2)
        15.77
    """
    model = load_model(model)
    rules: dict[str, BeliefPolicy] = {"run to failure": RunToFailure(model)}
    with progress_bar("Tuning the classical rules", 1.0) as report:
        tuner = _Tuner(model, report)
        searches = {
            "age": tuner.best_age_rule,
            "periodic inspection": tuner.best_periodic_inspection,
            "risk threshold": tuner.best_risk_threshold,
        }
        for name, search in searches.items():
            if maintenance_actions(model):
                rules[name] = search()
            else:
                rules[name] = RunToFailure(model)
    return rules


class _Tuner:
    """Searches the settings of each rule on one model.

    Each ``best_...`` method says how to build its rule from a setting, how to cost a setting, and which to try.
    """

    def __init__(self, model: UnitModel, report: Callable[[float], None]) -> None:
        table = model.table
        self._model = model
        self._process = process_of(model)
        self._action_names = table.names[0]
        self._maintenance_actions = maintenance_actions(model)
        self._plan_shape = table.hazard.shape  # (K+1, m)
        self._report = report
        self._evaluations = 0

        can_move = table.wear > 0
        may_stay = np.diagonal(can_move, axis1=1, axis2=2)
        must_fail = ~can_move.any(axis=2)
        self._stays_until_failure = may_stay & (can_move.sum(axis=2) == 1)

        # If any level that can last may also stay, then waiting leaves a level known only where it is never left.
        # With instant actions and no monitor as well, a rule comes to a plain plan for the known states.
        waiting_reveals_nothing = bool((may_stay | must_fail).all())
        self._rules_are_plans = waiting_reveals_nothing and always_renews(table) and not self._process.monitored
        # A *blind* rule never inspects, so it also needs its maintenance to show the level that it leaves.
        maintenance_shows_level = bool((table.sensor[:, self._maintenance_actions] == EXACT).all())
        self._blind_rules_are_plans = self._rules_are_plans and maintenance_shows_level

        self._longest_wait = _longest_useful_wait(model)
        # Costing a plan squares each repair count's wear once for each doubling of the wait.
        operations_per_squaring = (model.max_repairs + 1) * model.levels**3
        self._operations_per_plan = _OVERHEAD_OPERATIONS + operations_per_squaring * np.log2(self._longest_wait + 1)

    def best_age_rule(self) -> BeliefPolicy:
        """Search the periods between maintenance, and the action to maintain by."""

        def rule(periods: int, action: int) -> BeliefPolicy:
            return AgeRule(self._model, periods, action=self._action_names[action])

        def cost(periods: int, action: int) -> float:
            if not self._blind_rules_are_plans:
                return self._evaluated_cost(rule(periods, action))
            waits = np.full(self._plan_shape, periods)
            return self._plan_cost(waits, self._maintenance_by_state(action))

        ages = range(1, self._longest_wait + 1)
        exhaustive = self._can_try_all(len(ages), self._blind_rules_are_plans)
        return self._best_rule(rule, cost, [ages, self._maintenance_actions], exhaustive)

    def best_periodic_inspection(self) -> BeliefPolicy:
        """Search the periods between inspections, the level from which to maintain, and the two actions to use."""
        model = self._model
        # An exact monitor leaves nothing for an inspection to find.
        useful_inspections = () if model.table.monitor == EXACT else inspections(model)
        is_plan = self._rules_are_plans and not model.noisy and len(useful_inspections) > 0

        def rule(periods: int, level: int, action: int, inspection: int) -> BeliefPolicy:
            inspection_name = None if inspection == WAIT else self._action_names[inspection]
            return PeriodicInspection(
                model, periods, level, action=self._action_names[action], inspection=inspection_name
            )

        def cost(periods: int, level: int, action: int, inspection: int) -> float:
            """As a plan, the rule maintains a worn level at once, and inspects any other after the interval."""
            if not is_plan:
                return self._evaluated_cost(rule(periods, level, action, inspection))
            maintenance = self._maintenance_by_state(action)
            is_worn = np.arange(1, model.levels + 1) >= level
            maintains_now = is_worn & (maintenance != WAIT)
            waits_to_inspect = np.where(self._stays_until_failure, NEVER, periods)
            waits = np.where(maintains_now, 0, waits_to_inspect)
            actions = np.where(maintains_now, maintenance, inspection)
            return self._plan_cost(waits, actions)

        if useful_inspections:
            intervals = range(1, self._longest_wait + 1)
            inspection_choices = useful_inspections
        else:  # The interval then has no effect, so one will do.
            intervals = range(1, 2)
            inspection_choices = (WAIT,)
        levels = range(2, model.levels + 1)
        exhaustive = self._can_try_all(len(intervals) * len(levels), is_plan)
        axes = [intervals, levels, self._maintenance_actions, inspection_choices]
        return self._best_rule(rule, cost, axes, exhaustive)

    def best_risk_threshold(self) -> BeliefPolicy:
        """Search the risk at which to maintain, and the action to maintain by."""
        model = self._model
        if model.table.monitor == EXACT:
            oldest_age = 0  # The level is always known, so only the levels' own risks occur.
        else:
            oldest_age = min(self._longest_wait, _MOST_RISKS // model.table.hazard.size)
        peak_risks = _peak_risks(model, oldest_age)
        thresholds = _thresholds_between(peak_risks)
        is_plan = self._blind_rules_are_plans and oldest_age == self._longest_wait

        def rule(threshold_index: int, action: int) -> BeliefPolicy:
            return RiskThreshold(model, thresholds[threshold_index], action=self._action_names[action])

        def cost(threshold_index: int, action: int) -> float:
            # Peaks never fall, so the number of ages below the threshold is the wait until it is reached.
            waits = (peak_risks < thresholds[threshold_index]).sum(axis=0)
            # A new unit cannot be maintained, so a plan that would do that at once is not what the rule does.
            if not is_plan or waits[0, 0] == 0:
                return self._evaluated_cost(rule(threshold_index, action))
            waits[waits == len(peak_risks)] = NEVER
            return self._plan_cost(waits, self._maintenance_by_state(action))

        plans_per_threshold = 1 + peak_risks.size / self._operations_per_plan  # Each also scans all the peaks.
        exhaustive = self._can_try_all(len(thresholds) * plans_per_threshold, is_plan)
        return self._best_rule(rule, cost, [range(len(thresholds)), self._maintenance_actions], exhaustive)

    def _best_rule(
        self, rule: Callable[..., BeliefPolicy], cost: Callable[..., float], axes: Axes, exhaustive: bool
    ) -> BeliefPolicy:
        """Return the rule at the cheapest setting that the search finds, or `RunToFailure` if that is no cheaper.

        ``rule`` and ``cost`` both take one value from each of the ``axes``.
        """
        if any(len(axis) == 0 for axis in axes):
            return RunToFailure(self._model)

        # A nested search is the more thorough. A coordinate search costs fewer settings.
        unordered_choices = np.prod([len(axis) for axis in axes if not isinstance(axis, range)])
        is_slow_to_cost = self._model.noisy and not exhaustive
        varies_several_settings = unordered_choices > 1 or len(axes) > 2
        if (is_slow_to_cost and varies_several_settings) or unordered_choices > _MOST_NESTED_CHOICES:
            lowest_cost, setting = coordinate_search(cost, axes)
        else:
            lowest_cost, setting = _nested_search(cost, axes, exhaustive)

        cost_of_nothing = do_nothing_cost(self._model)
        if lowest_cost < cost_of_nothing - _LEAST_SAVING * abs(cost_of_nothing):
            return rule(*setting)
        return RunToFailure(self._model)

    def _can_try_all(self, settings: float, as_plans: bool) -> bool:
        """Say whether this many settings can all be costed, either as plans or by the general evaluator."""
        if as_plans:
            return bool(settings * self._operations_per_plan < _AFFORDABLE_OPERATIONS)
        if self._model.noisy:
            return False
        return bool(settings * _EVALUATOR_SLOWDOWN * self._operations_per_plan < _AFFORDABLE_OPERATIONS)

    def _maintenance_by_state(self, action: int) -> Ints:
        """(K+1, m): ``action`` in every known state, or its stand-in where no repair is left."""
        by_count = maintenance_by_count(self._model, action)
        return np.repeat(by_count[:, None], self._model.levels, axis=1)

    def _plan_cost(self, waits: Ints, actions: Ints) -> float:
        """Return the cost of the plan with these (K+1, m) waits and actions, by the model's own aim."""
        if self._stays_until_failure[0, 0]:  # A working unit is then always as new, and no rule maintains it.
            return do_nothing_cost(self._model)
        waits = np.where(actions == WAIT, NEVER, waits)
        plan = Plan(waits[:, None], actions[:, None])  # The new axis is for the phase, of which these models have one.
        return as_objective(self._model, plan_cost(self._process, plan))

    def _evaluated_cost(self, rule: BeliefPolicy) -> float:
        """Return a rule's cost by the general evaluator, and move the progress bar on."""
        self._evaluations += 1
        self._report(self._evaluations / (self._evaluations + _USUAL_EVALUATIONS))
        cost, _ = objective_of(PolicyAdapter(self._model, rule), rough=True)
        return cost


def _nested_search(cost: Callable[..., float], axes: Axes, exhaustive: bool) -> tuple[float, tuple[int, ...]]:
    """Return the least cost found and its setting, by searching the other axes in full for each value of the last.

    An unordered axis is always tried in full. A `range` is narrowed in on, unless the search is ``exhaustive``.
    """
    if not axes:
        return cost(), ()
    inner_axes = axes[:-1]
    last_axis = axes[-1]

    @cache
    def inner_search(index: int) -> tuple[float, tuple[int, ...]]:
        def inner_cost(*inner_setting: int) -> float:
            return cost(*inner_setting, last_axis[index])

        return _nested_search(inner_cost, inner_axes, exhaustive)

    def least_cost_at(index: int) -> float:
        least_cost, _ = inner_search(index)
        return least_cost

    try_all = exhaustive or not isinstance(last_axis, range)
    lowest_cost, best_index = least(least_cost_at, 0, len(last_axis) - 1, try_all)
    _, best_inner_setting = inner_search(best_index)
    return lowest_cost, (*best_inner_setting, last_axis[best_index])


def _longest_useful_wait(model: UnitModel) -> int:
    """Return the longest wait that a rule is tried with.

    For a unit that can fail, it is a wait that hardly any unit outlasts. For one that cannot it is a few lives, and
    under a monitor it is never more than that.
    """
    if not model.table.failure:
        return _several_lives(model)
    if process_of(model).monitored:
        return min(_periods_until_all_fail(model), _several_lives(model))
    return _periods_until_all_fail(model)


def _several_lives(model: UnitModel) -> int:
    return int(_LIVES_TO_WAIT * unmaintained_life(model)) + _SPARE_PERIODS


def _periods_until_all_fail(model: UnitModel) -> int:
    """Return the least power of 2 of periods that hardly any untouched unit survives, from any state."""
    longest = 1
    for wear in model.table.wear:
        periods = 1
        power = wear
        while power.sum(axis=1).max() > _NEGLIGIBLE_SURVIVAL:
            power = power @ power
            periods *= 2
        longest = max(longest, periods)
    return longest


def _peak_risks(model: UnitModel, oldest_age: int) -> Floats:
    """(oldest_age + 1, K+1, m): the highest risk that a unit has had by each age, if left alone from a known state."""
    counts = model.max_repairs + 1
    level_risks = risks_by_level(model)
    every_count = slice(None)  # Each block of beliefs takes its own count's wear, all in one product.

    beliefs = np.tile(np.eye(model.levels), (counts, 1, 1))  # Indexed by [repair count, known level, level now].
    risks = np.empty((oldest_age + 1, counts, model.levels))
    for age in range(oldest_age + 1):
        risks[age] = np.einsum("kij,kj->ki", beliefs, level_risks)
        beliefs = after_waiting(model.table, beliefs, every_count)
    return np.maximum.accumulate(risks)


def _thresholds_between(risks: Floats) -> Floats:
    """Return a threshold in each gap between the risks that occur, in rising order.

    Each is midway across its gap, so that a float32 observation falls on the same side as the belief that it rounds.
    """
    distinct = np.unique(risks)
    lower = distinct[:-1]
    upper = distinct[1:]
    is_gap = upper - lower > _DISTINCT_RISKS * upper
    return np.asarray((lower[is_gap] + upper[is_gap]) / 2)
