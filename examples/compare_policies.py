"""Compare a policy of your own with the classical rules, a trained agent and the optimum. Every cost is exact."""

import numpy as np

import limited_repair as lr
from limited_repair.agents import load_agent
from limited_repair.baselines import evaluate, explain, solve, tune_rules


def repair_when_probably_worn(observations):
    """A policy is a function that takes a batch of observations, and returns an action for each."""
    chance_of_level_1 = observations[:, 0]
    return np.where(chance_of_level_1 < 0.5, lr.Action.MAINTAIN, lr.Action.WAIT)


model = lr.load_model("wearout")
solution = solve(model)

policies = {
    "optimal": solution.policy,
    "PPO": load_agent("wearout"),
    "mine": repair_when_probably_worn,
}
policies.update(tune_rules(model))  # The classical rules, each at its best setting.

for name, policy in policies.items():
    cost = evaluate(model, policy).average_cost
    excess = cost / solution.average_cost - 1
    print(f"{name:20} cost {cost:8.4f}, {excess:7.2%} above the optimum")

# An explanation lists where a policy departs from the optimum, with the dearest departure first.
explanation = explain(model, repair_when_probably_worn)
worst = explanation.departures[0]
print(
    f"Mine loses most {worst.since} periods after level {worst.level} was seen, with {worst.repairs} repairs done. "
    f"It chooses to {worst.action}, where it is best to {worst.best_action}."
)
