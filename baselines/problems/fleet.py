"""A fleet as a `Problem`."""

from typing import Any

from limited_repair._utils.arguments import refuse_arguments
from limited_repair.baselines.fleet.estimator import estimate_fleet
from limited_repair.baselines.fleet.results import FleetSolution
from limited_repair.baselines.fleet.solver import solve_fleet
from limited_repair.baselines.fleet.tuning import tune_fleet_rule, tune_fleet_rules
from limited_repair.baselines.fleet.views import Sight, fleet_view
from limited_repair.baselines.policies.preprocessing import Frames
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.envs import LimitedRepairFleetEnv, LimitedRepairFleetVectorEnv
from limited_repair.envs.aids.observations import checked_observation
from limited_repair.models import Fleet, load_fleet
from limited_repair.models.io.fleet.file import is_fleet

from .base import Measurement, Problem, ScoreOptions

INDEX = "index"
"""The name of the relaxed problem's policy. Where there is a better one, it counts among the rules."""


class FleetProblem(Problem[Fleet, FleetSolution]):
    """Units that are maintained together. The optimum lies between a proven bound and the cost of our best policy."""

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

    def make_vector_env(self, num_envs: int, **arguments: Any) -> LimitedRepairFleetVectorEnv:
        return LimitedRepairFleetVectorEnv(num_envs, self.model, **arguments)

    def frames_seen_by(self, policy: Policy, observation: str | None = None) -> Frames:
        return fleet_view(self.model, policy, Sight(observation))

    def solve(self) -> FleetSolution:
        return solve_fleet(self.model, time_limit=self.time_limit)

    @property
    def lower_bound(self) -> float:
        return self.solution.lower_bound

    @property
    def best_policy_name(self) -> str:
        return "lookahead" if self.solution.method == "joint" else INDEX

    @property
    def best_policy(self) -> Policy:
        return self.solution.policy

    def tuned_rules(self) -> dict[str, Policy]:
        return {INDEX: self.solution.index_policy, **tune_fleet_rules(self.model)}

    def tuned_rule(self, name: str) -> Policy:
        if name == INDEX:
            return self.solution.index_policy
        return tune_fleet_rule(self.model, name)

    def check_options(self, options: ScoreOptions) -> None:
        super().check_options(options)
        refuse_arguments("a fleet", episode_start=options.episode_start, wrap=options.wrap)
        if options.observation is not None:
            checked_observation(options.observation)

    def measure(self, policy: Policy, options: ScoreOptions) -> Measurement:
        """A fleet has too many states for an exact cost, so every policy is simulated."""
        run = estimate_fleet(
            self.solution,
            policy,
            periods=options.periods,
            seed=options.seed,
            deterministic=options.deterministic,
            observation=options.observation,
            show_group=options.show_group,
        )
        return Measurement(
            cost=run.cost,
            interval=run.interval,
            method="simulated",
            average_cost=run.average_cost,
            discounted_cost=run.discounted_cost,
            details=run,
        )
