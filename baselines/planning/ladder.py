"""The references that an agent's cost is held against, from doing nothing to seeing everything."""

from collections.abc import Mapping
from typing import NamedTuple

from limited_repair.baselines.scoring.exact.evaluator import evaluate
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import do_nothing_cost
from limited_repair.models.kinds import fully_observed

from .tuning import tune_rules


class Ladder(NamedTuple):
    """Costs by the model's own aim, from the highest down."""

    run_to_failure: float
    best_rule: float
    best_rule_name: str
    optimum: float
    fully_observed: float
    """The optimum if the level could be seen for free. The gap to ``optimum`` is the price of partial observation."""


def rule_costs(model: UnitModel) -> dict[str, float]:
    """The cost of each tuned rule, by name."""
    return {name: evaluate(model, rule).objective for name, rule in tune_rules(model).items()}


def ladder(solution: Solution, rules: Mapping[str, float]) -> Ladder:
    """The ladder of a solved model. ``rules`` is what `rule_costs` gives."""
    model = solution.model
    best_rule = min(rules, key=lambda name: rules[name])
    return Ladder(
        run_to_failure=do_nothing_cost(model),
        best_rule=rules[best_rule],
        best_rule_name=best_rule,
        optimum=solution.objective,
        fully_observed=solve_model(fully_observed(model)).objective,
    )
