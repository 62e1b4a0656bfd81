"""What is taken off the lower bound and added to the upper one, and why each amount is enough.

Both bounds rest on one argument (Odoni, 1969). Take a price g for a period, and values h *with 0 for a new unit*.
Suppose that every plan from every state s misses

    h(s) = cost - g time + E h(next state)

on one side by at most e (1 + t), where t is the periods that it waits. Add that up over the plans of a long run. The
values cancel, so the cost per period is within e (1 + plans per period) of g on that side. `lower_bound.py` goes
through this step by step. For the upper bound, the states are a controller's pairs of node and level, each with its one
plan.

A discounted model is the same problem with a chance of a free renewal in each period (`smdp/process.py`), so this
covers it too.

A renewal is counted as worth 0, so the values cancel only if a new unit's own value is 0 too. Otherwise the sum is off
by that value once in every cycle, and proves nothing.

A *restart* is a free renewal with the tiny chance RESTART in each period. It is added where a policy might otherwise
keep one unit for ever. That changes the problem a little, and `restart_below` and `restart_above` allow for it.

The other shortcuts in this folder need no allowance. The comment at each constant says why, and `idle_rule.py` covers
the idle rule. Costs here are in multiples of `Process.cost_scale`.
"""

import numpy as np

from limited_repair.baselines.solvers.smdp.policy_iteration import EPSILON, Limits, decisions_per_period
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.baselines.solvers.smdp.state_reduction import COST, TIME
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT

RESTART = 1e-8
"""The chance per period of a free restart, where nothing else ensures that a controller's cycle ends."""
_SECOND_ORDER = 1.1  # A step lasts at most 10^6 periods, so terms in RESTART² add about 1% to those in RESTART.


def plans_per_period(process: Process, limits: Limits, rate: float) -> float:
    """The most plans that can start in a period on average, under a policy that costs no more than ``rate``.

    `decisions_per_period` counts the plans that take time, and the instant repairs and replacements. Noisy readings add
    one more, since an inspection can follow another action at once.
    """
    return decisions_per_period(process, limits, rate) + 1


def rounding_of_sums(process: Process, size: float) -> float:
    """The error of valuing one period or one action, where no number involved is larger than ``size``.

    A sum of m products is off by at most about m ε times the size of its terms (Higham, 2002, 3.1). Following a wait
    adds that much for each of its periods, which the factor 1 + t above allows for.

    This is a first-order estimate, and not interval arithmetic. An action chains a few such sums, one of them over its
    readings, and they are not counted one by one. Callers give a generous ``size``, and ε is twice the unit roundoff.
    The same margin has to cover the error of `Process.alone`, and wear that counts as settled but still moves by 1e-14.
    """
    levels = process.bands.shape[1]
    return float((levels + 2) * EPSILON * size)


def rounding_of_backups(process: Process, rate: float, largest_value: float) -> float:
    """`rounding_of_sums` for a backup with a period priced at ``rate``.

    Costs and times count apart, since their difference can be far smaller than the error of either.
    """
    sizes_alone = np.abs(process.alone[..., COST]) + abs(rate) * process.alone[..., TIME]
    sizes_of_actions = np.abs(process.amounts[..., COST]) + abs(rate) * process.amounts[..., TIME]
    # A belief's value is a base, which is at most the largest value, plus a correction of at most twice that.
    size_of_next_value = 3 * largest_value
    size = float(sizes_alone.max() + sizes_of_actions.max()) + size_of_next_value
    return rounding_of_sums(process, size)


def restart_below(model: UnitModel, process: Process, rate: float, least_value: float) -> float:
    """The most by which restarts can have raised a lower bound of ``rate``.

    A belief's *worth* is the least expected cost up to the next renewal, with restarts, and with each period priced at
    ``rate``. Worths obey the Bellman equation in every single period, as `_restart_allowance` needs. Just after an
    action, a worth is at least ``least_value``: add up step 3 of the proof as far as the renewal. Since ``rate`` is
    below that step's g, the time pays for the shortfalls, however long the waits are. Only those of a few instant
    actions are left, and we neglect their product with RESTART.

    A restart does harm only where a belief is worth less than 0, so the *span* is how much less that can be. In the
    middle of a wait:

    1. A belief is worth at least what its owner could get on being told the level, with no idle rule for the next plan.
    2. A plan within the idle rule is worth at least ``least_value``, so it is at most ``below_new`` under 0.
    3. A plan may break the rule by inspecting a known level. That gains nothing, since the owner can skip the
       inspection and draw the reading for themselves.
    4. Or it takes an instant action on a unit that is known to be new. The action earns at most ``revenue``, and leads
       to a state that is at most ``below_new`` under. The span is the sum of these, and ``below_new`` once more for any
       wait before the action.

    The term for that wait is an estimate. It matters only where wear can heal a unit for certain, and it takes a new
    unit at the end of the wait to be worth 0, which is so once the bound has converged.

    ``rate`` may be any lower bound on the cost with restarts, since a rate less its allowance rises with the rate.
    """
    action_costs = process.amounts[:, WAIT + 1 :, :, COST]
    revenue = max(-float(action_costs.min()), 0.0)
    below_new = max(-least_value, 0.0)
    return _restart_allowance(model, process, rate, span=2 * below_new + revenue)


def restart_above(model: UnitModel, process: Process, rate: float, highest_value: float) -> float:
    """The most by which restarts can have lowered an upper bound of ``rate``.

    A restart helps only where a belief is worth more than a new unit. Just after an action, some node costs at most
    ``highest_value`` whatever the level. In the middle of a wait, the owner can get to such a moment by any one action,
    at its price and its time. If no action is left, the value is the mean of the known levels', which is no higher.
    """
    actions = process.amounts[:, WAIT + 1 :]
    dearest_action = float((actions[..., COST] - rate * actions[..., TIME]).max())
    span = max(highest_value, 0.0) + max(dearest_action, 0.0)
    return _restart_allowance(model, process, rate, span)


def _restart_allowance(model: UnitModel, process: Process, rate: float, span: float) -> float:
    """The most that restarts change in one period, if a restart moves the value by at most ``span``.

    Take the Bellman inequality that holds with a chance ε of a restart, and write it without one. Three terms change
    in each period. The next value moves by at most ε span. A step of d periods was cut short by at most ε d of its
    time, which is priced at the rate. And a failure's cost, which falls a period later, was discounted by ε.
    """
    if process.discount != 1 - RESTART:  # The process has no restarts.
        return 0.0
    table = model.table
    lost_time = abs(rate) * process.longest_step
    failures = float(table.hazard.max()) * abs(table.failure_cost) / process.cost_scale
    return _SECOND_ORDER * RESTART * (span + lost_time + failures)
