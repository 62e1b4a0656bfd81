"""Semi-Markov policy iteration (Howard, 1960; Jewell, 1963), whose last round is the proof of optimality.

With exact readings, every action leaves the unit at a known state s, from which the belief follows one fixed path. So
the POMDP is a semi-Markov decision process on the known states, and its Bellman equation is

    h(s) = min over waits l and actions a of   cost(s, l, a) - g time(s, l, a) + Σ P(s' | s, l, a) h(s').

**Why the bounds hold.** The upper bound is the cost of the final plan. For the lower bound, take any h and any price p
for a period. If no (l, a) makes the right side, with p for g, fall below h(s), then adding up that inequality over a
policy's decisions shows that the policy costs at least p a period (Odoni, 1969). The last round checks this for a price
just below the plan's cost. Whatever it falls short by, and an allowance for rounding, is taken off the bound.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.jit import in_place_kernel, kernel
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.general import StrandedError, reachable_states

from .improvement import FOREVER, SAME_GAIN, Choices, best_plans, gain_penalty, value_action, value_alone
from .policy_evaluation import Plan, doing_nothing, plan_totals
from .process import FREE, Process, process_of
from .state_reduction import COST, GAIN, TIME

EPSILON = float(np.finfo(float).eps)
_OTHER_GAIN = FOREVER * SAME_GAIN  # The noise of a state whose own gain is not g.


class Values(NamedTuple):
    """A plan's gain g and relative values h, in multiples of `Process.cost_scale`."""

    gain: float
    relative: Floats
    """(K+1, phases, m), with 0 for a new unit. A state whose own gain is another is charged the difference FOREVER."""
    offset: float
    """The relative value of an anchor."""
    noise: Floats
    """For each state, a bound on the rounding error of its relative value."""
    rounding: float
    """A bound on the rounding error of valuing one period."""


class Optimum(NamedTuple):
    """The least average cost of a `Process`, in the model's units, with its proven bounds and its plan."""

    rate: float
    bounds: tuple[float, float]
    plan: Plan
    values: Values


class Limits(NamedTuple):
    """What the bounds need to know of a model, in multiples of `Process.cost_scale`."""

    reachable: Bools
    """(K+1, m): the states that a new unit can come to."""
    revenue: float
    """The most that can be earned in a period."""
    cheapest: float
    """The least price of a repair or replacement that takes no time."""
    work: float


def policy_iteration(model: UnitModel, longest_wait: int = 0) -> Optimum:
    """Start from never acting. Evaluate the plan, and improve it, until no state has a better one."""
    process, limits = process_of(model)._replace(longest_wait=longest_wait), limits_of(model)
    totals_of, improve = plan_totals.for_work(8 * limits.work), _improve.for_work(8 * limits.work)
    plan = doing_nothing(process)
    for _ in range(100 + 2 * len(plan.waits)):  # The bounds hold after any round, and ten is a lot.
        values = _values(process, totals_of(process, plan), limits.reachable, limits.revenue)
        better = Plan(plan.waits.copy(), plan.actions.copy())
        changed, shortfall = improve(process, values, _slack(values), limits.reachable, better)
        if not changed:
            break
        plan, evaluated = better, plan
    else:
        plan = evaluated
    if process.loops:
        _refuse_luck(values, limits.reachable)
    low, high = (float(bound * process.cost_scale) for bound in _bounds(process, limits, values, shortfall))
    return Optimum(values.gain * process.cost_scale, (low, high), plan, values)


def plan_values(model: UnitModel, plan: Plan) -> Values:
    process, limits = process_of(model), limits_of(model)
    return _values(process, plan_totals.for_work(limits.work)(process, plan), limits.reachable, limits.revenue)


def bias_of(process: Process, values: Values) -> Floats:
    """(K+1, m): the known states' relative values in the model's units. A state that has another gain has none."""
    bias = values.relative[:, FREE] * process.cost_scale
    if process.loops:
        bias[values.noise[:, FREE] >= _OTHER_GAIN] = np.nan
    return bias


def _slack(values: Values) -> float:
    """How far below the gain a period is priced, so that rounding cannot make a plan seem better than itself."""
    return max(1e-12 * abs(values.gain), values.rounding)


def _bounds(process: Process, limits: Limits, values: Values, shortfall: float) -> tuple[float, float]:
    """The last round showed that every plan is worth at least h, less ``shortfall``, with a period at this price."""
    gain, slack = values.gain, _slack(values)
    price, period_error, decision_error = gain - slack, values.rounding, shortfall + values.rounding
    low = price - period_error - decisions_per_period(process, limits, gain) * decision_error
    if process.loops and process.settling:
        # Never acting again was checked only up to SAME_GAIN, so its own least cost caps the bound.
        left_alone = float(process.alone[..., GAIN][limits.reachable].min())
        low = min(low, left_alone - 1e-12 * abs(left_alone))
    if limits.revenue == 0:
        return (max(low, 0.0), gain + slack) if gain else (0.0, 0.0)
    return low, gain + slack + float(values.noise[0].max())


def decisions_per_period(process: Process, limits: Limits, rate: float) -> float:
    """The most plans that can start in a period on average, under a policy that costs no more than ``rate``."""
    taking_time = process.phases + process.monitored  # A wait, an action that a period follows, and a monitored period.
    # The rest are repairs and replacements that take no time. The idle rule allows K + 1 of them in a row, and a policy
    # can pay for only so many.
    affordable = (rate + 2 * limits.revenue) / limits.cheapest if limits.cheapest > 0 else np.inf
    return taking_time + min(len(process.jumps), affordable)


@per_model
def limits_of(model: UnitModel) -> Limits:
    process = process_of(model)
    costs, jumps = process.amounts[..., COST].min(axis=2), process.jumps
    earned = -np.minimum(costs, 0.0)
    revenue = earned[~jumps["instant"]].max() * process.phases + earned[jumps["instant"]].max(initial=0) * (
        len(jumps) + 1
    )
    cheapest = costs[jumps["instant"] & ~jumps["inspects"]].min(initial=np.inf)
    reachable = reachable_states(model.table) if process.loops else np.ones(process.alone.shape[:2], dtype=bool)
    return Limits(reachable, float(revenue), float(cheapest), process.work)


def _refuse_luck(values: Values, reachable: Bools) -> None:
    if (reachable & (values.noise[:, FREE] >= _OTHER_GAIN)).any():
        raise StrandedError("from some of its states, no plan reaches the least cost that others allow")


@kernel
def _values(process: Process, totals: Floats, reachable: Bools, revenue: float) -> Values:
    """h = COST - g TIME, where g is the least gain that a reachable state has."""
    (layers, levels), gain = reachable.shape, _least_gain(totals, reachable)
    relative, noise = np.empty((layers, process.phases, levels)), np.empty((layers, process.phases, levels))
    offset = gain * totals[0, 0, TIME] - totals[0, 0, COST] - gain_penalty(totals[0, 0, GAIN], gain)
    for repairs in range(layers):
        for state in range(process.phases * levels):
            place, own = (repairs, state // levels, state % levels), totals[repairs, state]
            penalty = gain_penalty(own[GAIN], gain)
            relative[place] = own[COST] - gain * own[TIME] + penalty + offset
            gross = abs(own[COST]) + (abs(gain) + 2 * revenue) * own[TIME] + abs(offset)
            noise[place] = 2 * EPSILON * gross + (_OTHER_GAIN if penalty else 0.0)
    return Values(gain, relative, offset, noise, _period_rounding(process, gain, relative, noise))


@in_place_kernel
def _least_gain(totals: Floats, reachable: Bools) -> float:
    gain = totals[0, 0, GAIN]
    for repairs in range(reachable.shape[0]):
        for level in range(reachable.shape[1]):
            if reachable[repairs, level] and totals[repairs, level, GAIN] < gain - SAME_GAIN:
                gain = totals[repairs, level, GAIN]
    return float(gain)


@in_place_kernel
def _period_rounding(process: Process, gain: float, relative: Floats, noise: Floats) -> float:
    """A sum of w terms of size s is off by at most about w ε s (Higham, 2002, 3.1)."""
    terms, size = 0, 0.0
    for repairs in range(len(relative)):
        for level in range(relative.shape[2]):
            band, alone = process.bands[repairs, level], process.alone[repairs, level]
            terms, size_alone = max(terms, int(band[1] - band[0])), abs(alone[COST]) + abs(gain) * (1 + alone[TIME])
            for phase in range(process.phases):
                if noise[repairs, phase, level] < _OTHER_GAIN:
                    size = max(size, abs(relative[repairs, phase, level]) + size_alone)
    return (terms + 2) * EPSILON * size


@kernel
def _improve(process: Process, values: Values, slack: float, reachable: Bools, plan: Plan) -> tuple[bool, float]:
    """Switch each state to its best plan, with a period priced at g - ``slack``.

    The result is whether any state switched, and the most by which a state's best plan is worth less than its h.
    """
    layers, phases, levels = plan.waits.shape
    price, changed, shortfall = values.gain - slack, False, 0.0
    alone, current = np.empty(levels), np.empty((phases, levels))
    for repairs in range(layers):
        choices = action_advantages(process, repairs, price, values, alone)
        for phase in range(phases):
            for level in range(levels):
                current[phase, level] = values.relative[repairs, phase, level] - alone[level]
        best = best_plans(process, repairs, choices, current, values.rounding)
        for phase in range(phases):
            for level in range(levels):
                place, wait, action = (repairs, phase, level), best.waits[phase, level], best.actions[phase, level]
                saving = current[phase, level] - best.advantages[phase, level]
                if reachable[repairs, level]:
                    shortfall = max(shortfall, saving)
                head_start = values.rounding if wait == NEVER else 0.0  # What `best_plans` gave it, to break ties.
                is_new = wait != plan.waits[place] or action != plan.actions[place]
                if is_new and saving - head_start > slack + values.noise[place]:
                    plan.waits[place], plan.actions[place] = wait, action
                    # A state out of reach that has another gain could switch to and fro for ever.
                    changed |= reachable[repairs, level] or values.noise[place] < _OTHER_GAIN
    return changed, shortfall


@kernel
def action_advantages(process: Process, repairs: int, price: float, values: Values, alone: Floats) -> Choices:
    """q - u for each usable action, with a period priced at ``price``. This also writes u into ``alone``."""
    levels, usable = len(alone), 0
    advantages, actions = np.empty((process.jumps.shape[1], levels)), np.empty(process.jumps.shape[1], dtype=np.int64)
    drift, never = np.empty(levels), np.empty(levels)
    value_alone(process, repairs, price, values.offset, alone, Choices(advantages, actions, drift, never))
    for action in range(len(actions)):
        if process.jumps[repairs, action]["usable"]:
            value_action(process, repairs, action, price, values.relative, advantages[usable])
            for level in range(levels):
                advantages[usable, level] -= alone[level]
            actions[usable], usable = action, usable + 1
    return Choices(advantages[:usable], actions[:usable], drift, never)
