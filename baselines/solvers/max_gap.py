"""The best plan when no unit may go unseen for longer than a given time.

With exact readings every action shows the level, so such a rule only caps the wait from each known state. The process
stays semi-Markov, and the same policy iteration solves it and proves its bounds. A required inspection is paid for
even where the level is certain.
"""

from dataclasses import dataclass, field

from limited_repair._utils.arrays import Floats, frozen
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.baselines.policies.schedule import Schedule
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import as_objective
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.table import UNSEEN

from .optimum import EXACT_TOLERANCE, bounds_on_objective, costs_of, schedule_of
from .smdp.policy_evaluation import Plan, doing_nothing, plan_cost
from .smdp.policy_iteration import bias_of, policy_iteration
from .smdp.process import MAX_LIFE, process_of


@dataclass(frozen=True, eq=False)
class GapSolution:
    """The least cost under a longest gap between inspections. Its attributes are as those of a `Solution`.

    It has no ``policy``: the plan depends on the time since the level was last seen, which a belief does not hold.
    """

    model: UnitModel
    max_gap: int
    """The most periods for which a unit may go unseen."""
    average_cost: float
    bounds: tuple[float, float]
    bias: Floats = field(repr=False)
    schedule: Schedule = field(repr=False)
    discounted_cost: float | None
    certificate: Plan = field(repr=False)
    method: str = "policy-iteration"

    @property
    def converged(self) -> bool:
        """Whether the bounds are as close as `solve` asks by default."""
        low, high = self.bounds
        return high - low <= EXACT_TOLERANCE * abs(self.objective)

    @property
    def objective(self) -> float:
        """The discounted cost if the model has a discount, and else the average cost."""
        return self.average_cost if self.discounted_cost is None else self.discounted_cost


def solve_with_max_gap(model: ModelLike, max_gap: int) -> GapSolution:
    """Find the best plan that sees the level at least every ``max_gap`` periods: by inspection, repair or renewal.

    Args:
        model: a model, a scenario's name or a model file. It needs exact readings, an inspection and no monitor.
        max_gap: the most periods for which a unit may go unseen.

    Returns:
        A `GapSolution`, with the least cost under that rule, its proven bounds and its schedule.

    Examples:
        >>> from limited_repair.baselines import solve, solve_with_max_gap
        >>> round(solve("wearout").average_cost, 2)
        8.35
        >>> solution = solve_with_max_gap("wearout", max_gap=2)
        >>> round(solution.average_cost, 2)
        8.44
        >>> max(entry.wait for entry in solution.schedule)
        2
    """
    model = load_model(model)
    max_gap = whole_number("`max_gap`", max_gap, 1, MAX_LIFE)
    if model.noisy:
        raise InputError(f"`max_gap` needs perfect inspection, but in {model.name!r} the level can stay unknown.")
    if model.table.monitor != UNSEEN:
        raise InputError(f"`max_gap` does not apply, since {model.name!r} is read in every period anyway.")
    if not model.table.inspects.any():
        raise InputError(f"`max_gap` does not apply, since {model.name!r} has no inspection.")

    optimum = policy_iteration(model, longest_wait=max_gap)
    average_cost, discounted_cost = costs_of(model, optimum)
    return GapSolution(
        model=model,
        max_gap=max_gap,
        average_cost=average_cost,
        bounds=bounds_on_objective(model, optimum.bounds),
        bias=frozen(bias_of(process_of(model), optimum.values)),
        schedule=schedule_of(model, optimum.plan),
        discounted_cost=discounted_cost,
        certificate=optimum.plan,
    )


def inspections_only_cost(model: UnitModel, max_gap: int) -> float:
    """The cost, by the model's own aim, of inspecting every ``max_gap`` periods and doing nothing else."""
    process = process_of(model)._replace(longest_wait=max_gap)
    return as_objective(model, plan_cost(process, doing_nothing(process)))
