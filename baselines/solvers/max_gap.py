"""The best plan when no unit may go unseen for longer than a given time.

With exact readings every action shows the level, so such a rule only caps the wait from each known state. The process
stays semi-Markov, and the same policy iteration solves it and proves its bounds. A required inspection is paid for
even where the level is certain.
"""

from dataclasses import dataclass, field

from limited_repair._utils.arrays import Floats, frozen
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.baselines.policies.schedule import Schedule
from limited_repair.baselines.solvers.optimum import EXACT_TOLERANCE
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import as_objective
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.table import UNSEEN

from .smdp.policy_evaluation import Plan, doing_nothing, plan_cost
from .smdp.policy_iteration import bias_of, policy_iteration
from .smdp.process import FREE, MAX_LIFE, process_of, process_with_discount


@dataclass(frozen=True, eq=False)
class GapSolution:
    """The least cost under a longest gap between inspections. Its attributes are as those of a `Solution`.

    It has no ``policy``: the plan depends on the time since the level was last seen, which a belief does not hold.
    """

    model: UnitModel
    max_gap: int
    """In periods."""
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
        return self.bounds[1] - self.bounds[0] <= EXACT_TOLERANCE * abs(self.objective)

    @property
    def objective(self) -> float:
        """The discounted cost if the model has a discount, and else the average cost."""
        return self.average_cost if self.discounted_cost is None else self.discounted_cost


def solve_with_max_gap(model: ModelLike, max_gap: int) -> GapSolution:
    """The best plan that sees the level at least every ``max_gap`` periods: by inspection, repair or renewal."""
    model, max_gap = load_model(model), whole_number("`max_gap`", max_gap, 1, MAX_LIFE)
    if model.noisy:
        raise InputError(f"`max_gap` needs perfect inspection, but in {model.name!r} the level can stay unknown.")
    if model.table.monitor != UNSEEN or not model.table.inspects.any():
        cause = "is read in every period anyway" if model.table.monitor != UNSEEN else "has no inspection"
        raise InputError(f"`max_gap` does not apply, since {model.name!r} {cause}.")
    rate, (low, high), plan, values = policy_iteration(model, max_gap)
    return GapSolution(
        model,
        max_gap,
        plan_cost(process_with_discount(model, 1.0), plan) if model.discount else rate,
        (as_objective(model, low), as_objective(model, high)),
        frozen(bias_of(process_of(model), values)),
        Schedule(model, frozen(plan.waits[:, FREE]), frozen(plan.actions[:, FREE])),
        model.discount and as_objective(model, rate),
        plan,
    )


def inspections_only_cost(model: UnitModel, max_gap: int) -> float:
    """The cost of keeping the rule and doing nothing else."""
    process = process_of(model)._replace(longest_wait=max_gap)
    return as_objective(model, plan_cost(process, doing_nothing(process)))
