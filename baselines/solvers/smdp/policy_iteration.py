"""Semi-Markov policy iteration (Howard, 1960; Jewell, 1963), whose last round is the proof of optimality.

With exact readings, every action leaves the unit at a known state s, from which the belief follows one fixed path. So
the POMDP is a semi-Markov decision process on the known states, and its Bellman equation is

    h(s) = min over waits l and actions a of   cost(s, l, a) - g time(s, l, a) + Σ P(s' | s, l, a) h(s').

**Why the bounds hold.** The upper bound is the cost of the final plan. For the lower bound, take any h and any price p
for a period. If no (l, a) makes the right side, with p for g, fall below h(s), then adding up that inequality over a
policy's decisions shows that the policy costs at least p a period (Odoni, 1969). The last round checks this for a price
just below the plan's cost. Whatever it falls short by, and an allowance for rounding, is taken off the bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.jit import in_place_kernel, kernel
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.models import UnitModel
from limited_repair.models.base import per_model
from limited_repair.models.reachability import StrandedError, reachable_states

from .improvement import FOREVER, SAME_GAIN, Choices, best_plans, fill_action_values, fill_alone_values, gain_penalty
from .policy_evaluation import Plan, doing_nothing, plan_totals
from .process import FREE, Process, process_of
from .state_reduction import COST, GAIN, TIME

EPSILON = float(np.finfo(float).eps)

_OTHER_GAIN = FOREVER * SAME_GAIN  # The `Values.noise` that marks a state whose own gain is not g.
_GAIN_ROUNDING = 1e-12  # The share of a gain that is put down to rounding.
_EXPECTED_ROUNDS = 8  # A rough count, which decides only whether the kernels are worth compiling.
_SLOW_WORK = 5e8  # A solve with this much `Process.work` takes about a second.

# The limit on the rounds is only a guard: the bounds hold after any round, and ten is a lot.
_MAX_ROUNDS = 100
_EXTRA_ROUNDS_PER_REPAIR_COUNT = 2


class Values(NamedTuple):
    """A plan's gain g and relative values h, in multiples of `Process.cost_scale`."""

    gain: float
    relative: Floats
    """(K+1, phases, m), with 0 for a new unit. A state whose own gain is another is charged the difference FOREVER."""
    offset: float
    """The relative value of an anchor."""
    noise: Floats
    """(K+1, phases, m): a bound on the rounding error of each relative value, or `_OTHER_GAIN` and more."""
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
    """`Process.work`, kept so that it is worked out once."""


def policy_iteration(
    model: UnitModel, longest_wait: int = 0, progress: Callable[[float, float], None] | None = None
) -> Optimum:
    """Find the optimal plan of a model with exact readings, and prove bounds on its cost.

    Start from never acting. Evaluate the plan, and improve it, until no state has a better one. If ``longest_wait`` is
    not 0, no plan may leave the unit unseen for more periods than that. If the model is large, ``progress`` is called
    with the (low, high) that each round but the last proves.
    """
    process = process_of(model)._replace(longest_wait=longest_wait)
    limits = limits_of(model)
    evaluate = plan_totals.for_work(_EXPECTED_ROUNDS * limits.work)
    improve = _improve.for_work(_EXPECTED_ROUNDS * limits.work)
    is_slow = limits.work > _SLOW_WORK

    improved = doing_nothing(process)
    for _ in range(_MAX_ROUNDS + _EXTRA_ROUNDS_PER_REPAIR_COUNT * len(improved.waits)):
        plan = improved
        values = _values_from_totals(process, evaluate(process, plan), limits.reachable, limits.revenue)
        improved = Plan(plan.waits.copy(), plan.actions.copy())
        changed, shortfall = improve(process, values, _slack(values), limits.reachable, improved)
        if not changed:
            break
        if progress is not None and is_slow and not _has_stranded_states(values, limits.reachable):
            progress(*_bounds(process, limits, values, shortfall))

    if process.may_never_renew and _has_stranded_states(values, limits.reachable):
        raise StrandedError("from some of its states, no plan reaches the least cost that others allow")
    return Optimum(
        rate=values.gain * process.cost_scale,
        bounds=_bounds(process, limits, values, shortfall),
        plan=plan,
        values=values,
    )


def plan_values(model: UnitModel, plan: Plan) -> Values:
    """The gain and the relative values of any plan."""
    process = process_of(model)
    limits = limits_of(model)
    totals = plan_totals.for_work(limits.work)(process, plan)
    return _values_from_totals(process, totals, limits.reachable, limits.revenue)


def bias_of(process: Process, values: Values) -> Floats:
    """(K+1, m): the known states' relative values in the model's units. A state that has another gain gets NaN."""
    bias = values.relative[:, FREE] * process.cost_scale
    if process.may_never_renew:
        bias[_has_other_gain(values)] = np.nan
    return bias


def _has_other_gain(values: Values) -> Bools:
    """(K+1, m): the free states from which the plan's long-run cost is not g."""
    return values.noise[:, FREE] >= _OTHER_GAIN


def _has_stranded_states(values: Values, reachable: Bools) -> bool:
    """Whether the plan's long-run cost depends on which state a new unit happens to come to."""
    return bool((reachable & _has_other_gain(values)).any())


def _slack(values: Values) -> float:
    """How far below the gain a period is priced, so that rounding cannot make a plan seem better than itself."""
    return max(_GAIN_ROUNDING * abs(values.gain), values.rounding)


def _bounds(process: Process, limits: Limits, values: Values, shortfall: float) -> tuple[float, float]:
    """The (low, high) that a round proves, in the model's units."""
    low, high = _scaled_bounds(process, limits, values, shortfall)
    return float(low * process.cost_scale), float(high * process.cost_scale)


def _scaled_bounds(process: Process, limits: Limits, values: Values, shortfall: float) -> tuple[float, float]:
    """`_bounds`, in multiples of `Process.cost_scale`.

    That round priced a period just below the gain, and showed that every plan is then worth at least h less
    ``shortfall``. So the lower bound is that price, less the errors of one period and of the decisions in it.
    """
    gain = values.gain
    slack = _slack(values)
    price = gain - slack
    error_per_period = values.rounding
    error_per_decision = shortfall + values.rounding
    low = price - error_per_period - decisions_per_period(process, limits, gain) * error_per_decision

    if process.may_never_renew and process.settling:
        # Never acting again was checked only up to SAME_GAIN, so its own least cost caps the bound.
        gain_if_left_alone = float(process.alone[..., GAIN][limits.reachable].min())
        low = min(low, gain_if_left_alone - _GAIN_ROUNDING * abs(gain_if_left_alone))

    if limits.revenue != 0:
        # Revenue may cancel costs, so the gain is only as precise as the totals that it came from.
        return low, gain + slack + float(values.noise[0].max())
    # Without revenue no policy costs less than 0.
    if gain == 0:
        return 0.0, 0.0
    return max(low, 0.0), gain + slack


def decisions_per_period(process: Process, limits: Limits, rate: float) -> float:
    """The most plans that can start in a period on average, under a policy that costs no more than ``rate``."""
    # Plans that take time: a wait, an action that a period follows, and a monitored period.
    taking_time = process.phases
    if process.monitored:
        taking_time += 1

    # The rest are repairs and replacements that take no time. The idle rule allows K + 1 of them in a row, and a policy
    # can pay for only so many.
    in_a_row = len(process.jumps)
    if limits.cheapest > 0:
        # All that it pays is at most its cost plus its revenue. Counting the revenue twice only adds a margin.
        affordable = (rate + 2 * limits.revenue) / limits.cheapest
    else:
        affordable = np.inf
    return taking_time + min(in_a_row, affordable)


@per_model
def limits_of(model: UnitModel) -> Limits:
    """Work out a model's `Limits`."""
    process = process_of(model)
    instant = process.jumps["instant"]
    least_costs = process.amounts[..., COST].min(axis=2)  # (K+1, A), at the level where each action is cheapest.

    # A period holds at most one step that takes time for each phase, and an inspection and K + 1 other instant actions.
    earnings = -np.minimum(least_costs, 0.0)
    from_steps_that_take_time = earnings[~instant].max() * process.phases
    from_instant_actions = earnings[instant].max(initial=0) * (len(process.jumps) + 1)

    instant_maintenance = instant & ~process.jumps["inspects"]
    if process.may_never_renew:
        reachable = reachable_states(model.table)
    else:  # Every state leads back to a new unit and has its gain, so it does no harm to count them all.
        reachable = np.ones(process.alone.shape[:2], dtype=bool)
    return Limits(
        reachable=reachable,
        revenue=float(from_steps_that_take_time + from_instant_actions),
        cheapest=float(least_costs[instant_maintenance].min(initial=np.inf)),
        work=process.work,
    )


@kernel
def _values_from_totals(process: Process, totals: Floats, reachable: Bools, revenue: float) -> Values:
    """Turn `plan_totals` into `Values`: g is the least gain that a reachable state has, and h = COST - g TIME.

    All relative values are then shifted by one offset, so that a new unit's is 0.
    """
    repair_counts, levels = reachable.shape
    gain = _least_gain(totals, reachable)
    from_new = totals[0, 0]
    offset = gain * from_new[TIME] - from_new[COST] - gain_penalty(from_new[GAIN], gain)

    relative = np.empty((repair_counts, process.phases, levels))
    noise = np.empty((repair_counts, process.phases, levels))
    for repairs in range(repair_counts):
        for phase in range(process.phases):
            for level in range(levels):
                from_state = totals[repairs, phase * levels + level]
                cost = from_state[COST]
                time = from_state[TIME]
                penalty = gain_penalty(from_state[GAIN], gain)
                relative[repairs, phase, level] = cost - gain * time + penalty + offset

                # Rounding goes by the size of the terms, before costs and revenue cancel.
                size_of_terms = abs(cost) + (abs(gain) + 2 * revenue) * time + abs(offset)
                noise[repairs, phase, level] = 2 * EPSILON * size_of_terms
                if penalty != 0:
                    noise[repairs, phase, level] += _OTHER_GAIN

    rounding = _period_rounding(process, gain, relative, noise)
    return Values(gain=gain, relative=relative, offset=offset, noise=noise, rounding=rounding)


@in_place_kernel
def _least_gain(totals: Floats, reachable: Bools) -> float:
    """The least gain of any reachable state. It is the new unit's, unless another is lower by over SAME_GAIN."""
    gain = totals[0, 0, GAIN]
    for repairs in range(reachable.shape[0]):
        for level in range(reachable.shape[1]):
            if reachable[repairs, level] and totals[repairs, level, GAIN] < gain - SAME_GAIN:
                gain = totals[repairs, level, GAIN]
    return float(gain)


@in_place_kernel
def _period_rounding(process: Process, gain: float, relative: Floats, noise: Floats) -> float:
    """A bound on the rounding error of valuing one period.

    A sum of w terms of size s is off by at most about w ε s (Higham, 2002, 3.1). Here w is the most levels that one
    period can lead to, and s bounds an advantage: a relative value, together with the value of leaving the unit alone.
    """
    most_terms = 0
    largest = 0.0
    for repairs in range(len(relative)):
        for level in range(relative.shape[2]):
            band = process.bands[repairs, level]
            most_terms = max(most_terms, int(band[1] - band[0]))

            alone = process.alone[repairs, level]
            size_alone = abs(alone[COST]) + abs(gain) * (1 + alone[TIME])
            for phase in range(process.phases):
                if noise[repairs, phase, level] < _OTHER_GAIN:
                    largest = max(largest, abs(relative[repairs, phase, level]) + size_alone)
    return (most_terms + 2) * EPSILON * largest


@kernel
def _improve(process: Process, values: Values, slack: float, reachable: Bools, plan: Plan) -> tuple[bool, float]:
    """Switch each state of ``plan``, in place, to its best wait and action, with a period priced at g - ``slack``.

    A state switches only if that saves more than rounding can explain. The result is whether any state switched, and
    the *shortfall*: the most by which a reachable state's best plan is worth less than its h.
    """
    repair_counts, phases, levels = plan.waits.shape
    price = values.gain - slack
    alone = np.empty(levels)
    present_advantages = np.empty((phases, levels))
    changed = False
    shortfall = 0.0

    for repairs in range(repair_counts):
        choices = action_advantages(process, repairs, price, values, alone)
        for phase in range(phases):
            for level in range(levels):
                present_advantages[phase, level] = values.relative[repairs, phase, level] - alone[level]
        best = best_plans(process, repairs, choices, present_advantages, values.rounding)

        for phase in range(phases):
            for level in range(levels):
                saving = present_advantages[phase, level] - best.advantages[phase, level]
                if reachable[repairs, level]:
                    shortfall = max(shortfall, saving)

                state = (repairs, phase, level)
                wait = best.waits[phase, level]
                action = best.actions[phase, level]
                if wait == NEVER:
                    saving -= values.rounding  # The head start that `best_plans` gave it, to break ties.
                is_different = wait != plan.waits[state] or action != plan.actions[state]
                if is_different and saving > slack + values.noise[state]:
                    plan.waits[state] = wait
                    plan.actions[state] = action
                    # A state out of reach that has another gain could switch to and fro for ever.
                    if reachable[repairs, level] or values.noise[state] < _OTHER_GAIN:
                        changed = True
    return changed, shortfall


@kernel
def action_advantages(process: Process, repairs: int, price: float, values: Values, alone: Floats) -> Choices:
    """The `Choices` at one repair count: q - u for each usable action, with a period priced at ``price``.

    This also writes u, the value of leaving the unit alone, into ``alone``, (m,).
    """
    levels = len(alone)
    action_count = process.jumps.shape[1]
    advantages = np.empty((action_count, levels))
    actions = np.empty(action_count, dtype=np.int64)
    drift = np.empty(levels)
    never = np.empty(levels)
    fill_alone_values(process, repairs, price, values.offset, alone, drift, never)

    usable = 0
    for action in range(action_count):
        if process.jumps[repairs, action]["usable"]:
            fill_action_values(process, repairs, action, price, values.relative, advantages[usable])
            for level in range(levels):
                advantages[usable, level] -= alone[level]
            actions[usable] = action
            usable += 1
    return Choices(advantages=advantages[:usable], actions=actions[:usable], drift=drift, never=never)
