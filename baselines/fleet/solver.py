"""`solve_fleet`, which chooses among the methods.

Every fleet is first relaxed, so that its units come apart: a plain one by `bound.py`, and any other by
`grid/relaxation.py`. That gives a bound and an index policy. A few units are then also solved together, by
`grid/joint.py`.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import finite_number
from limited_repair._utils.jit import working_seconds
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.solvers.optimum import WideBoundsWarning
from limited_repair.models.fleet import Fleet, crew_can_refuse, has_shared_costs, is_plain
from limited_repair.models.io.fleet.file import FleetLike, load_fleet

from .bound import TIME_LIMIT, best_relaxation
from .policies import FleetPolicy, IndexPolicy
from .results import FleetSolution
from .runs import run_own_policy
from .trials import trial_costs, trial_generator
from .warm_up import periods_to_settle

TOLERANCE = 1e-3
"""By default, grids stop growing once the bound seems to be within this share of their problem's optimum."""

_MOST_FEW_UNITS = 10  # With two actions each, more have too many joint actions.
_TRUSTED_SHORTFALL = 0.01  # If a joint bound seems further from the optimum, its policy must beat the index in a trial.

# Shares of the time limit. What is left over is for a trial, or for a last step that takes longer than foreseen.
_FOR_SOLVING = 0.8
_FOR_RELAXING_FEW = 0.1
_FOR_RELAXING_MANY = 0.4
_FOR_REVEALED_LEVELS = 0.3

# The size of a trial. Larger ones choose better, and take longer.
_UNIT_PERIODS_IN_TRIAL = 400_000
_MOST_TUNING_COPIES = 500
_MOST_CHOOSING_COPIES = 100  # The lookahead policy takes far longer for each.
_MOST_CHECKING_COPIES = 20  # Where that policy is trusted, and only a gross failure is looked for.
_STANDARD_ERRORS = 4  # By which it must then lose.
_LONGEST_TRIAL = 400  # In periods.


def solve_fleet(fleet: FleetLike, *, time_limit: float = TIME_LIMIT, tolerance: float = TOLERANCE) -> FleetSolution:
    """Prove a lower bound on a fleet's cost, and find a policy that comes as close to it as we can.

    A few units are solved together, on the product of a grid of beliefs for each, in at most 2.5 GB of arrays. For
    more, the bound is by Lagrangian relaxation, and the policy is an index policy.

    Args:
        fleet: a fleet, a built-in fleet's name or a fleet file.
        time_limit: the seconds allowed, compiling aside. The bound holds however short it is. For a plain fleet of many
            units, it is allowed for each noisy group at each price.
        tolerance: the grids stop growing once the bound seems to be within this share of their problem's optimum.

    Returns:
        A `FleetSolution`, with the bound on the whole fleet's cost, the policy and its cost, and the price of work.

    Examples:
        >>> from limited_repair.baselines import solve_fleet
        >>> solution = solve_fleet("fleet-20")
        >>> round(solution.lower_bound, 2), round(solution.price, 2)
        (224.45, 13.03)
    """
    fleet = load_fleet(fleet)
    time_limit = finite_number("time_limit", time_limit, above=True)
    tolerance = finite_number("tolerance", tolerance, above=True)
    jointly = _is_solved_jointly(fleet)
    if is_plain(fleet) and not jointly:
        return _relaxed_plain(fleet, time_limit)

    started = working_seconds()
    with progress_bar("Solving the fleet", time_limit) as show:

        def report() -> None:
            show(working_seconds() - started)

        if not jointly:
            return _solved_apart(fleet, tolerance, _FOR_SOLVING * time_limit, report)

        relaxing_time = _FOR_RELAXING_FEW * time_limit
        if is_plain(fleet):
            with warnings.catch_warnings(action="ignore", category=WideBoundsWarning):  # Little rests on this bound.
                relaxed = _relaxed_plain(fleet, relaxing_time, in_all=True)
        else:
            relaxed = _relaxed_system(fleet, tolerance, relaxing_time, report)
        seconds_left = started + _FOR_SOLVING * time_limit - working_seconds()
        return _solved_jointly(relaxed, tolerance, seconds_left, started + time_limit, report)


def _has_few_tied_units(fleet: Fleet) -> bool:
    """Whether something ties a fleet's units together, and they may be few enough to be taken together."""
    return fleet.size <= _MOST_FEW_UNITS and (has_shared_costs(fleet) or crew_can_refuse(fleet))


def _is_solved_jointly(fleet: Fleet) -> bool:
    if not _has_few_tied_units(fleet):
        return False
    from .grid.joint import has_few_units  # It loads scipy, which start-up must not.

    return has_few_units(fleet)


def _relaxed_plain(fleet: Fleet, time_limit: float, in_all: bool = False) -> FleetSolution:
    relaxed = best_relaxation(fleet, time_limit, in_all)
    policy = IndexPolicy(fleet, relaxed.solutions, relaxed.price)
    return FleetSolution(
        fleet=fleet,
        lower_bound=relaxed.bound,
        price=relaxed.price,
        policy=policy,
        groups=tuple(relaxed.solutions),
        index_policy=policy,
        _simulate=run_own_policy,
    )


def _relaxed_system(fleet: Fleet, tolerance: float, seconds: float, report: Callable[[], None]) -> FleetSolution:
    from .grid.priced import tuned_policy
    from .grid.relaxation import relax_system

    deadline = working_seconds() + seconds
    relaxed = relax_system(fleet, tolerance, _FOR_RELAXING_MANY * seconds, report)
    cost_of = partial(_trial_cost, most_copies=_MOST_TUNING_COPIES, deadline=deadline)
    policy = tuned_policy(fleet, relaxed.groups, cost_of, tolerance, deadline - working_seconds(), report)
    return FleetSolution(
        fleet=fleet,
        lower_bound=relaxed.lower_bound,
        price=relaxed.groups.prices.work,
        policy=policy,
        groups=(),
        index_policy=policy,
        _simulate=run_own_policy,
        values=policy.values,
    )


def _solved_apart(fleet: Fleet, tolerance: float, seconds: float, report: Callable[[], None]) -> FleetSolution:
    """The relaxed solution, with the bound from revealed levels where that can be had and is higher."""
    from .grid.joint import revealed_bound

    deadline = working_seconds() + seconds
    revealed = -math.inf
    if _has_few_tied_units(fleet):
        revealed = revealed_bound(fleet, tolerance, _FOR_REVEALED_LEVELS * seconds, report)
    relaxed = _relaxed_system(fleet, tolerance, deadline - working_seconds(), report)
    return replace(relaxed, lower_bound=max(relaxed.lower_bound, revealed))


def _solved_jointly(
    relaxed: FleetSolution, tolerance: float, seconds: float, deadline: float, report: Callable[[], None]
) -> FleetSolution:
    """The relaxed solution, with the bound and the policy of the units together wherever those are better.

    Solving takes about so many ``seconds``, and any trial of the two policies ends by the ``deadline``.
    """
    from .grid.joint import solve_jointly
    from .grid.lookahead import LookaheadPolicy

    joint = solve_jointly(relaxed.fleet, tolerance, seconds, report, to_beat=relaxed.lower_bound)
    solution = replace(relaxed, lower_bound=max(relaxed.lower_bound, joint.lower_bound))
    policy = LookaheadPolicy(joint.values)

    # The estimate of the shortfall can be far too low, as a higher bound from the relaxation then proves.
    shortfall = max(joint.shortfall, relaxed.lower_bound - joint.lower_bound)
    if shortfall <= _TRUSTED_SHORTFALL * abs(joint.lower_bound):
        is_better = not _clearly_loses(policy, relaxed.policy, deadline)
    else:
        costs = [_trial_cost(each, _MOST_CHOOSING_COPIES, deadline) for each in (relaxed.policy, policy)]
        index_cost, lookahead_cost = costs
        if math.isfinite(lookahead_cost):
            is_better = lookahead_cost <= index_cost
        else:  # There was no time for the trial, so the method with the higher bound is taken to be the better.
            is_better = joint.lower_bound > relaxed.lower_bound

    if is_better:
        return replace(solution, policy=policy, method="joint", values=joint.values)
    return solution


def _clearly_loses(policy: FleetPolicy, other: FleetPolicy, deadline: float) -> bool:
    """Whether a policy costs more than another in a small trial, by far more than chance. Without time, it does not."""
    own_costs = _costs_in_trial(policy, _MOST_CHECKING_COPIES, deadline)
    other_costs = _costs_in_trial(other, _MOST_CHECKING_COPIES, deadline)
    if not np.isfinite(own_costs + other_costs).all():
        return False
    losses = own_costs - other_costs
    standard_error = losses.std() / math.sqrt(len(losses))
    return bool(losses.mean() > _STANDARD_ERRORS * standard_error + _TRUSTED_SHORTFALL * abs(other_costs.mean()))


def _trial_cost(policy: FleetPolicy, most_copies: int, deadline: float) -> float:
    """A policy's rough cost, or inf if time runs out."""
    return float(_costs_in_trial(policy, most_copies, deadline).mean())


def _costs_in_trial(policy: FleetPolicy, most_copies: int, deadline: float) -> Floats:
    """The cost of each copy in a trial. Each policy meets the same random numbers."""
    fleet = policy.fleet
    periods = min(periods_to_settle(fleet), _LONGEST_TRIAL)
    copies = min(max(_UNIT_PERIODS_IN_TRIAL // (fleet.size * periods), 1), most_copies)
    return trial_costs(policy, copies, periods, trial_generator(), deadline)
