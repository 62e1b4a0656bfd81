"""A fleet as a `Problem`."""

from typing import Any

from limited_repair._utils.arguments import refuse_arguments
from limited_repair.baselines.fleet.adapter import fleet_view
from limited_repair.baselines.fleet.estimator import estimate_fleet
from limited_repair.baselines.fleet.solver import FleetSolution, solve_fleet
from limited_repair.baselines.fleet.tuning import tune_fleet_rule, tune_fleet_rules
from limited_repair.baselines.policies.preprocessing import Frames
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.envs import LimitedRepairFleetEnv
from limited_repair.models import Fleet, load_fleet
from limited_repair.models.io.fleet.file import is_fleet

from .base import Measurement, Problem, ScoreOptions


class FleetProblem(Problem[Fleet, FleetSolution]):
    """Units that share a crew. The optimum lies between the Lagrangian bound and the cost of the index policy."""

    best_policy_name = "index"

    @classmethod
    def recognises(cls, source: object) -> bool:
        return isinstance(source, FleetSolution) or is_fleet(source)

    @classmethod
    def load(cls, source: Any) -> "FleetProblem":
        if isinstance(source, FleetSolution):
            return cls(source.fleet, solution=source)
        return cls(load_fleet(source))

    def make_env(self, **arguments: Any) -> LimitedRepairFleetEnv:
        return LimitedRepairFleetEnv(self.model, **arguments)

    def frames_seen_by(self, policy: Policy, observation: str | None = None) -> Frames:
        return fleet_view(self.model, policy)

    def solve(self) -> FleetSolution:
        return solve_fleet(self.model, time_limit=self.time_limit)

    @property
    def lower_bound(self) -> float:
        return self.solution.lower_bound

    @property
    def best_policy(self) -> Policy:
        return self.solution.policy

    def tuned_rules(self) -> dict[str, Policy]:
        return dict(tune_fleet_rules(self.model))

    def tuned_rule(self, name: str) -> Policy:
        return tune_fleet_rule(self.model, name)

    def check_options(self, options: ScoreOptions) -> None:
        super().check_options(options)
        refuse_arguments(
            "a fleet", episode_start=options.episode_start, observation=options.observation, wrap=options.wrap
        )

    def measure(self, policy: Policy, options: ScoreOptions) -> Measurement:
        """A fleet has too many states for an exact cost, so every policy is simulated."""
        run = estimate_fleet(
            self.solution, policy, periods=options.periods, seed=options.seed, deterministic=options.deterministic
        )
        return Measurement(
            cost=run.average_cost, interval=run.interval, method="simulated", average_cost=run.average_cost, details=run
        )
