"""A single unit as a `Problem`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from limited_repair._utils.arrays import ROUNDING
from limited_repair.baselines.planning.tuning import tune_rules
from limited_repair.baselines.policies.adapters import checked_episode_start
from limited_repair.baselines.policies.consistency import HasMemoryError
from limited_repair.baselines.policies.preprocessing import Frames
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.policies.rules import RunToFailure
from limited_repair.baselines.policies.views import view_of
from limited_repair.baselines.scoring.exact.evaluator import evaluate
from limited_repair.baselines.scoring.exact.tallies import CostSplit, Evaluation
from limited_repair.baselines.scoring.regret.estimator import Estimate, estimate
from limited_repair.baselines.scoring.scores import NormalisedScore
from limited_repair.baselines.solver import solve
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs import LimitedRepairMaintenanceEnv, LimitedRepairVectorEnv
from limited_repair.models import UnitModel, load_model

from .base import Measurement, Method, Problem, ScoreOptions


class Grade(NamedTuple):
    """A cost on the two scales of `NormalisedScore`."""

    excess: float | None
    score: float | None


class UnitProblem(Problem[UnitModel, Solution]):
    """One unit, whose optimum is known, or bracketed if its readings are noisy."""

    show_bounds: Callable[[float, float], None] | None = None
    """A function to call with each new pair of bounds, while a noisy model is solved."""

    @classmethod
    def recognises(cls, source: object) -> bool:
        """Whatever is of no other kind is taken for a unit, so that `load_model` can say what is wrong with it."""
        return True

    @classmethod
    def load(cls, source: Any) -> "UnitProblem":
        if isinstance(source, Solution):
            return cls(source.model, solution=source)
        return cls(load_model(source))

    def make_env(self, **arguments: Any) -> LimitedRepairMaintenanceEnv:
        return LimitedRepairMaintenanceEnv(self.model, **arguments)

    def make_vector_env(self, num_envs: int, **arguments: Any) -> LimitedRepairVectorEnv:
        return LimitedRepairVectorEnv(num_envs, self.model, **arguments)

    def frames_seen_by(self, policy: Policy, observation: str | None = None) -> Frames:
        return view_of(self.model, policy, observation).observer

    def solve(self) -> Solution:
        return solve(self.model, time_limit=self.time_limit, progress=self.show_bounds)

    @property
    def lower_bound(self) -> float:
        return self.solution.bounds[0]

    @property
    def best_policy_name(self) -> str:
        return "optimal"

    @property
    def best_policy(self) -> Policy:
        return self.solution.policy

    def tuned_rules(self) -> dict[str, Policy]:
        return dict(tune_rules(self.model))

    def tuned_rule(self, name: str) -> Policy:
        if name == "run to failure":
            return RunToFailure(self.model)  # It has no setting, so the others need not be tuned.
        return self.tuned_rules()[name]

    def check_options(self, options: ScoreOptions) -> None:
        super().check_options(options)
        checked_episode_start(options.episode_start)

    def measure(self, policy: Policy, options: ScoreOptions) -> Measurement:
        """The exact cost if there is one. Else the estimate with the narrower interval: from beliefs or from regret.

        The solution's own policy on a noisy model gets the solver's proven bounds in place of an estimate.
        """
        evaluation = self._follow_beliefs(policy, options)
        if evaluation is None:
            return _measurement(self._follow_regrets(policy, options), "simulated", split=None)

        method: Method = "exact" if evaluation.exact else "estimated"
        from_beliefs = _measurement(evaluation, method, evaluation.split)
        if self.model.noisy and policy is self.solution.policy:
            return self._as_bounded(from_beliefs)
        if evaluation.exact:
            return from_beliefs

        from_regrets = _measurement(self._follow_regrets(policy, options), method, evaluation.split)
        return min(from_beliefs, from_regrets, key=_width)

    def grade(self, measurement: Measurement) -> Grade:
        """The excess over the solver's own cost, and the normalised score, as the commands show them.

        On a noisy model the solver's cost is its upper bound, so this excess is less than that of `PolicyScore`.
        """
        optimum = self.solution.objective
        cost = measurement.cost
        if measurement.method == "exact" and not self.model.noisy and self._agrees_with_bounds(measurement):
            cost = optimum  # They differ only by rounding.
        scale = NormalisedScore.of(self.model, optimum)
        return Grade(scale.excess(cost), scale.score(cost))

    def _follow_beliefs(self, policy: Policy, options: ScoreOptions) -> Evaluation | None:
        """The result of `evaluate`, or None where that cannot serve."""
        if options.wrap is not None:
            return None
        if options.quick and self.model.noisy:  # A noisy model's beliefs can take far longer than its regrets.
            return None
        with suppress(HasMemoryError):
            return evaluate(
                self.model,
                policy,
                observation=options.observation,
                deterministic=options.deterministic,
                seed=options.seed,
            )
        return None

    def _follow_regrets(self, policy: Policy, options: ScoreOptions) -> Estimate:
        """Run the policy, and estimate its cost as the optimum plus the regret of its actions."""
        return estimate(
            self.model,
            policy,
            observation=options.observation,
            wrap=options.wrap,
            periods=options.periods,
            seed=options.seed,
            deterministic=options.deterministic,
            episode_start=options.episode_start,
            solution=self.solution,
            progress=not options.quick,
        )

    def _as_bounded(self, measurement: Measurement) -> Measurement:
        """The solver's proven figures for its own policy, but only if the measurement bears them out."""
        if not self._agrees_with_bounds(measurement):
            return measurement
        return replace(
            measurement,
            cost=self.solution.objective,
            interval=self.solution.bounds,
            method="bounded",
            average_cost=self.solution.average_cost,
            discounted_cost=self.solution.discounted_cost,
        )

    def _agrees_with_bounds(self, measurement: Measurement) -> bool:
        """Whether a cost lies within the solver's bounds. An estimate is allowed about four standard errors."""
        if measurement.method == "exact":
            slack = ROUNDING * abs(measurement.cost)
        else:
            slack = _width(measurement)
        low, high = self.solution.bounds
        return low - slack <= measurement.cost <= high + slack


def _measurement(result: Evaluation | Estimate, method: Method, split: CostSplit | None) -> Measurement:
    """Put either method's result in the one form. An exact cost is both ends of its own interval."""
    return Measurement(
        cost=result.objective,
        interval=result.interval or (result.objective, result.objective),
        method=method,
        average_cost=result.average_cost,
        discounted_cost=result.discounted_cost,
        split=split,
        details=result,
    )


def _width(measurement: Measurement) -> float:
    low, high = measurement.interval
    return high - low
