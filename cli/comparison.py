"""Scoring several policies on one problem, for any kind of problem."""

from typing import NamedTuple

from limited_repair.baselines import FleetPolicy, PolicyScore, RunToFailure
from limited_repair.baselines.learning.posterior import PosteriorPolicy
from limited_repair.baselines.learning.single_plan import SinglePlan
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.policies.rules import MaintenanceRule
from limited_repair.baselines.problems.base import AnyProblem, ScoreOptions


class ScoredPolicy(NamedTuple):
    """One row of a comparison."""

    name: str
    score: PolicyScore
    description: str
    """The policy in words, if it is one of ours that has any."""


def reference_policies(problem: AnyProblem) -> dict[str, Policy]:
    """The solver's policy and the tuned rules, by name."""
    return {problem.best_policy_name: problem.best_policy, **problem.tuned_rules()}


def scored(problem: AnyProblem, name: str, policy: Policy, options: ScoreOptions | None = None) -> ScoredPolicy:
    """A policy as a row of a comparison."""
    description = ""
    if isinstance(policy, MaintenanceRule | RunToFailure | FleetPolicy | PosteriorPolicy | SinglePlan):
        description = str(policy)
    return ScoredPolicy(name, problem.score(policy, options), description)
