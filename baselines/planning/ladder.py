"""The references that an agent's cost is held against, from doing nothing to seeing everything."""

from collections.abc import Mapping
from typing import NamedTuple

from limited_repair.baselines.scoring.exact.evaluator import evaluate
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import GeneralModel, Model, UnitModel
from limited_repair.models.dynamics import do_nothing_cost, with_perfect_observation
from limited_repair.models.table import Rules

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
    """``rules`` is what `rule_costs` gives."""
    best, model = min(rules, key=rules.__getitem__), solution.model
    return Ladder(
        do_nothing_cost(model), rules[best], best, solution.objective, solve_model(fully_observed(model)).objective
    )


def fully_observed(model: UnitModel) -> UnitModel:
    """The Markov decision process that is left when the level is shown, free, after every action and period."""
    exact = with_perfect_observation(model)
    if isinstance(exact, GeneralModel):
        return exact.replace(monitoring="exact")
    return _Monitored(**exact._arguments())


class _Monitored(Model):
    """The paper's model with an exact monitor. A `GeneralModel` cannot forbid replacement before k = K."""

    def _rules(self) -> Rules:
        return super()._rules()._replace(monitoring="exact")

    def _structure(self) -> tuple[object, ...]:
        return (*super()._structure(), "monitored")
