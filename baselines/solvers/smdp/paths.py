"""The best action at every point of a belief's path, in one backward pass.

While nothing is seen or done, a belief follows one path b0, b1, ... With q the value of each action by level, and s the
chance of getting through a period,

    V(e) = min( min over actions a of b_e q_a,   b_e q_wait + s_e V(e + 1) ).

So many units on a few paths cost no more than those paths, and a longest wait is simply where a path ends.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import normalised
from limited_repair.models.table import idle_actions

from .improvement import value_action
from .policy_evaluation import Plan
from .policy_iteration import plan_values
from .process import process_of
from .state_reduction import COST, TIME


class Outlook(NamedTuple):
    """What the plan holds for some belief states. The first axes count the states."""

    values: Floats
    """Of each action, relative to a new unit."""
    waits: Ints
    actions: Ints
    """The periods to wait, or NEVER, and the action to take then."""
    log_survival: Floats
    """Until that action."""
    period_risks: Floats

    def chosen(self, *index: Ints) -> "Outlook":
        return Outlook(*(part[index] for part in self))  # type: ignore[arg-type]


class Paths:
    """The paths of ``length`` periods from some beliefs, under the values of an optimal plan with exact readings."""

    def __init__(self, model: UnitModel, plan: Plan, beliefs: Floats, repairs: Ints, length: int) -> None:
        self.model, self.repairs, worth = model, repairs, _action_worth(model, plan)
        self.beliefs = np.empty((length + 1, *beliefs.shape))
        self.values = np.empty((length + 1, len(beliefs), model.action_count))
        self.risks = np.empty(self.values.shape[:2])
        for count in np.unique(repairs).tolist():
            own = repairs == count
            self.beliefs[:, own] = path = _followed(beliefs[own], model.table.wear[count], length)
            self.values[:, own], self.risks[:, own] = path @ worth[count].T, path @ model.table.hazard[count]

    def outlook(self, end: Outlook | None, due: bool = False) -> Outlook:
        """For each period and path. ``end`` is the outlook at the last period. Without it, waiting stops there.

        If the units are ``due``, they must act at once, and waiting only gets its value.
        """
        model, values, shape = self.model, self.values.copy(), self.risks.shape
        flat = self.beliefs.reshape(-1, model.levels)
        idle = idle_actions(model.table, flat, np.tile(self.repairs, shape[0]), False).reshape(values.shape)
        if end is None:  # A required inspection counts even where it shows nothing new.
            idle[0 if due else 1 :] &= ~model.table.inspects[self.repairs]
        acting = np.where(idle | (np.arange(model.action_count) == WAIT), np.inf, values)
        now, actions = acting.min(axis=2), acting.argmin(axis=2)
        waits, logs = np.zeros(shape, dtype=np.int64), np.zeros(shape)
        lasting = np.maximum(1 - self.risks, 1e-300)
        carried, steps, waiting = lasting * (model.discount or 1.0), np.log(lasting), values[:, :, WAIT]
        if end is None:
            waiting[-1] = np.inf
        else:
            waiting[-1], waits[-1], actions[-1], logs[-1] = end.values[:, WAIT], *end[1:4]
        best = np.nan_to_num(np.minimum(now[-1], waiting[-1]), posinf=0.0)
        for period in range(shape[0] - 2, -1, -1):
            waiting[period] += carried[period] * best
            best = np.minimum(now[period], waiting[period])
        # A state that waits takes its plan from the next one on its path that does not, or from the last.
        tie = 1e-11 * process_of(model).cost_scale  # Waiting wins a tie.
        stops, periods = (waiting > now + tie) | due, np.arange(shape[0])[:, None]
        stops[-1] = True
        until = np.minimum.accumulate(np.where(stops, periods, shape[0])[::-1])[::-1]
        at_stop, totals = (until, np.arange(shape[1])), np.cumsum(steps, axis=0) - steps
        prices = np.einsum("epl,pal->epa", self.beliefs, model.table.idle_cost[self.repairs])
        return Outlook(
            np.where(idle, prices + waiting[:, :, None], values),
            np.where(waits[at_stop] == NEVER, NEVER, waits[at_stop] + until - periods),
            actions[at_stop],
            logs[at_stop] + totals[at_stop] - totals,
            self.risks,
        )


def _followed(beliefs: Floats, wear: Floats, length: int) -> Floats:
    """(length + 1, n, m): Eq. (1) again and again. Each round takes as many periods as are done, up to 64."""
    path, power, span, done = np.empty((length + 1, *beliefs.shape)), wear, 1, 1
    path[0] = beliefs
    while done <= length:
        count = min(span, length + 1 - done)
        path[done : done + count] = normalised(path[done - span : done - span + count] @ power)
        done += count
        if span < 64 and (squared := power @ power)[squared > 0].min(initial=1.0) > 1e-140:
            power, span = squared, 2 * span
    return path


def _action_worth(model: UnitModel, plan: Plan) -> Floats:
    """(K+1, A, m): q in the model's units. For waiting it covers one period, without what follows it."""
    process, values = process_of(model), plan_values(model, plan)
    worth = np.empty(process.amounts.shape[:3])
    for repairs, action in np.ndindex(worth.shape[:2]):
        value_action(process, repairs, action, values.gain, values.relative, worth[repairs, action])
    worth[:, WAIT] = process.amounts[:, WAIT, :, COST] - values.gain * process.amounts[:, WAIT, :, TIME]
    return worth * process.cost_scale
