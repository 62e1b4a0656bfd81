"""The best action at every point of a belief's path, in one backward pass.

While nothing is seen or done, a belief follows one path b_0, b_1, ... Let q_a be the value of action a by level, and
s_t the chance of getting through period t, times any discount. Then the value at period t of the path is

    V(t) = min( min over actions a of b_t q_a,   b_t q_wait + s_t V(t + 1) ).

So many units on a few paths cost no more than those paths, and a longest wait is simply where a path ends.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import belief_paths
from limited_repair.models.table import idle_actions

from .improvement import fill_action_values
from .policy_evaluation import Plan
from .policy_iteration import plan_values
from .process import process_of
from .state_reduction import COST, TIME

_TIE = 1e-11  # In multiples of `Process.cost_scale`. Acting must beat waiting by more, so that rounding cannot decide.
_LEAST_SURVIVAL = 1e-300  # Stands in for a chance of 0, so that its log is finite.


class Outlook(NamedTuple):
    """What the optimal plan holds for some belief states. The first axes of each array count the states."""

    values: Floats
    """The value of each action, relative to a new unit. The last axis counts the actions."""
    waits: Ints
    """The periods to wait, or NEVER."""
    actions: Ints
    """The action to take after that wait."""
    log_survival: Floats
    """The log of the chance of not failing until that action."""
    period_risks: Floats
    """The chance of failing in the next period."""

    def chosen(self, *index: Ints) -> "Outlook":
        """The outlook of the states at ``index``, which has an array for each axis that counts them."""
        return Outlook(
            values=self.values[index],
            waits=self.waits[index],
            actions=self.actions[index],
            log_survival=self.log_survival[index],
            period_risks=self.period_risks[index],
        )


class Paths:
    """The paths of ``length`` periods from n beliefs, valued by an optimal plan for exact readings.

    Attributes:
        repairs: (n,), each path's repair count.
        beliefs: (length + 1, n, m), the belief at each period of each path.
        values: (length + 1, n, A), b_t q_a. For waiting it covers one period, without what follows it.
        risks: (length + 1, n), the chance of failing in the next period.
    """

    def __init__(self, model: UnitModel, plan: Plan, beliefs: Floats, repairs: Ints, length: int) -> None:
        """Follow each of the (n, m) ``beliefs`` at its own repair count."""
        self.model = model
        self.repairs = repairs
        self.beliefs = np.empty((length + 1, *beliefs.shape))
        self.values = np.empty((length + 1, len(beliefs), model.action_count))
        self.risks = np.empty((length + 1, len(beliefs)))

        values_by_level = _action_values_by_level(model, plan)
        for repair_count in np.unique(repairs).tolist():
            chosen = repairs == repair_count
            paths = belief_paths(model.table, beliefs[chosen], repair_count, length)
            self.beliefs[:, chosen] = paths
            self.values[:, chosen] = paths @ values_by_level[repair_count].T
            self.risks[:, chosen] = paths @ model.table.hazard[repair_count]

    def outlook(self, end: Outlook | None, due: bool = False) -> Outlook:
        """The outlook at each period of each path, in arrays whose first axes are (length + 1, n).

        ``end`` is the outlook at the paths' last period. If it is None, that period is a longest wait, where the owner
        must act. If the units are ``due``, they must act at once at every period, and waiting only gets its value.
        """
        # The best action other than waiting, at each point.
        idle = self._idle_actions(has_longest_wait=end is None, due=due)
        is_waiting = np.arange(self.model.action_count) == WAIT
        acting_values = np.where(idle | is_waiting, np.inf, self.values)
        best_acting = acting_values.min(axis=2)

        # The plan of each point at which the backward pass stops: act at once or, at the last period, follow `end`.
        stop_actions = acting_values.argmin(axis=2)
        stop_waits = np.zeros(self.risks.shape, dtype=np.int64)
        stop_log_survival = np.zeros(self.risks.shape)
        if end is not None:
            stop_actions[-1] = end.actions
            stop_waits[-1] = end.waits
            stop_log_survival[-1] = end.log_survival

        survival = np.maximum(1 - self.risks, _LEAST_SURVIVAL)
        waiting_values = self._waiting_values(best_acting, survival, end)
        tie = _TIE * process_of(self.model).cost_scale
        acts_now = (waiting_values > best_acting + tie) | due

        # A point that waits takes its plan from the next one on its path that does not, or from the last.
        periods = np.arange(len(self.risks))[:, None]
        stop_periods = _next_stops(acts_now)
        stop = (stop_periods, np.arange(len(self.repairs)))
        waits = np.where(stop_waits[stop] == NEVER, NEVER, stop_waits[stop] + stop_periods - periods)

        log_steps = np.log(survival)
        log_survival_from_start = np.cumsum(log_steps, axis=0) - log_steps
        log_survival = stop_log_survival[stop] + log_survival_from_start[stop] - log_survival_from_start

        # An idle action is worth its price plus the value of waiting.
        values = self.values.copy()
        values[:, :, WAIT] = waiting_values
        idle_prices = np.einsum("tpl,pal->tpa", self.beliefs, self.model.table.idle_cost[self.repairs])
        return Outlook(
            values=np.where(idle, idle_prices + waiting_values[:, :, None], values),
            waits=waits,
            actions=stop_actions[stop],
            log_survival=log_survival,
            period_risks=self.risks,
        )

    def _idle_actions(self, has_longest_wait: bool, due: bool) -> Bools:
        """(length + 1, n, A): the actions that are idle at each point.

        Under a longest wait, a required inspection counts even where it shows nothing new. One can be required after
        any period of waiting, or at once if the units are ``due``.
        """
        table = self.model.table
        beliefs = self.beliefs.reshape(-1, self.model.levels)
        repairs = np.tile(self.repairs, len(self.beliefs))
        idle = idle_actions(table, beliefs, repairs, False).reshape(self.values.shape)
        if has_longest_wait:
            first_required = 0 if due else 1
            idle[first_required:] &= ~table.inspects[self.repairs]
        return idle

    def _waiting_values(self, best_acting: Floats, survival: Floats, end: Outlook | None) -> Floats:
        """(length + 1, n): the value of waiting at each point, b_t q_wait + s_t V(t + 1), from the last period back."""
        waiting_values = self.values[:, :, WAIT].copy()
        waiting_values[-1] = np.inf if end is None else end.values[:, WAIT]
        discounted_survival = survival * (self.model.discount or 1.0)

        # A last point at which nothing is allowed counts as 0, so that it does not make its whole path infinite.
        next_value = np.nan_to_num(np.minimum(best_acting[-1], waiting_values[-1]), posinf=0.0)
        for period in reversed(range(len(waiting_values) - 1)):
            waiting_values[period] += discounted_survival[period] * next_value
            next_value = np.minimum(best_acting[period], waiting_values[period])
        return waiting_values


def _next_stops(acts_now: Bools) -> Ints:
    """(length + 1, n): for each point, the first period from there on at which its path acts, or else the last."""
    last_period = len(acts_now) - 1
    periods = np.arange(len(acts_now))[:, None]
    stops = np.where(acts_now, periods, last_period)
    return np.minimum.accumulate(stops[::-1])[::-1]


def _action_values_by_level(model: UnitModel, plan: Plan) -> Floats:
    """(K+1, A, m): q in the model's units, if ``plan`` follows. For waiting it covers one period and nothing more."""
    process = process_of(model)
    values = plan_values(model, plan)
    action_values = np.empty(process.amounts.shape[:3])
    for repairs, action in np.ndindex(action_values.shape[:2]):
        fill_action_values(process, repairs, action, values.gain, values.relative, action_values[repairs, action])

    one_period = process.amounts[:, WAIT]
    action_values[:, WAIT] = one_period[..., COST] - values.gain * one_period[..., TIME]
    return action_values * process.cost_scale
