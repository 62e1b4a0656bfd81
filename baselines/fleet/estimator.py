"""`estimate_fleet`, the cost of any policy of a fleet. `runs.py` has the method."""

import numpy as np

from limited_repair._utils.errors import whole_number
from limited_repair.models.io.fleet.file import FleetLike

from .policies import AnyFleetPolicy
from .results import FleetEstimate, FleetSolution
from .runs import Runner, run_policy
from .solver import solve_fleet
from .views import Sight

_MOST_PERIODS = 10**10  # That a caller may ask for.


def estimate_fleet(
    fleet: FleetLike | FleetSolution,
    policy: AnyFleetPolicy,
    *,
    periods: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    observation: str | None = None,
    show_group: bool | None = None,
) -> FleetEstimate:
    """Score any policy of a fleet against the bound.

    The average cost comes from a long run, with its interval by batch means. A discounted one comes from many episodes.

    `score_policy` is the usual way in, for a fleet as for one unit. Call this for a fleet's further figures, such as
    its work, its refused requests and its failures.

    Args:
        fleet: a fleet, a built-in fleet's name or a fleet file; or the fleet's solution, which saves solving it again.
        policy: anything with ``predict``, a `torch.nn.Module`, or a function from an observation of
            `LimitedRepairFleet-v0` to an action or a row of probabilities for each unit. A learner with one discrete
            action is shared by the units. A list, or a dictionary by the names of the PettingZoo agents, has a policy
            for each unit. Any policy may have memory, and may toss coins.
        periods: about how many to measure. That is at least twice the warm-up, or at least 20 episodes.
        seed: decides the random numbers.
        deterministic: whether an agent takes its likeliest actions. If not, it samples them.
        observation: what the policy sees. By default it is the agent's own, or else "belief".
        show_group: whether the policy sees each unit's group. By default that goes by its observation space.

    Returns:
        A `FleetEstimate`: the whole fleet's cost with its 95% interval, the share by which that is above the
        bound, and the work, refusals and failures per period.

    Examples:
        >>> from limited_repair.baselines import estimate_fleet, solve_fleet
        >>> solution = solve_fleet("fleet-20")
        >>> result = estimate_fleet(solution, solution.policy, periods=2000)
        >>> result.lower_bound < result.average_cost < 1.1 * result.lower_bound
        True
        >>> result.refused
        0.0
    """
    solution = fleet if isinstance(fleet, FleetSolution) else solve_fleet(fleet)
    runner = Runner(solution.fleet, policy, deterministic, Sight(observation, show_group))
    generator = np.random.default_rng(whole_number("seed", seed, 0))
    if periods is not None:
        periods = whole_number("`periods`", periods, 1, _MOST_PERIODS)
    return run_policy(solution, runner, periods, generator)
