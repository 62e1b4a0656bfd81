"""A family as a `Problem`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from limited_repair._utils.arguments import refuse_arguments
from limited_repair._utils.errors import whole_number
from limited_repair.baselines.learning.bayesian import BayesianLearner
from limited_repair.baselines.learning.posterior import LikeliestModel, PosteriorSampling
from limited_repair.baselines.learning.single_plan import best_single_plan
from limited_repair.baselines.policies.family import FamilyAdapter, family_view
from limited_repair.baselines.policies.preprocessing import Frames
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.scoring.regret.family import HORIZON, MAX_HORIZON, estimate_on_family
from limited_repair.baselines.scoring.simulation.simulator import MAX_PERIODS
from limited_repair.baselines.solvers.family import FamilySolution, solve_family
from limited_repair.envs import LimitedRepairFamilyEnv, LimitedRepairFamilyVectorEnv
from limited_repair.models import Family, load_family
from limited_repair.models.family.family import TEST, TRAIN
from limited_repair.models.io.family_file import is_family
from limited_repair.models.validation import flag

from .base import Measurement, PolicyScore, Problem, ScoreOptions

REFERENCES: dict[str, Callable[[Family], Policy]] = {
    "best single plan": best_single_plan,
    "posterior sampling": PosteriorSampling,
    "likeliest model": LikeliestModel,
}
"""What a learner is set beside, apart from `BayesianLearner`."""


class FamilyProblem(Problem[Family, FamilySolution]):
    """An asset whose model is unknown. A policy is held against each model's own optimum, which no learner can reach.

    Its `solution` is that of the usual split: "test", or else the first but "train", or else "train".
    """

    @classmethod
    def recognises(cls, source: object) -> bool:
        return is_family(source)

    @classmethod
    def load(cls, source: Any) -> "FamilyProblem":
        return cls(load_family(source))

    def make_env(self, **arguments: Any) -> LimitedRepairFamilyEnv:
        return LimitedRepairFamilyEnv(self.model, **arguments)

    def make_vector_env(self, num_envs: int, **arguments: Any) -> LimitedRepairFamilyVectorEnv:
        return LimitedRepairFamilyVectorEnv(num_envs, self.model, **arguments)

    def frames_seen_by(self, policy: Policy, observation: str | None = None) -> Frames:
        return family_view(self.model, policy, observation).frames

    @property
    def usual_split(self) -> str:
        """The split on which a policy is scored, unless another is named."""
        splits = self.model.splits
        if TEST in splits:
            return TEST
        return next((split for split in splits if split != TRAIN), TRAIN)

    @property
    def scored_splits(self) -> list[str]:
        """The usual split, and then every other that a learner has not met."""
        others = [split for split in self.model.splits if split not in (self.usual_split, TRAIN)]
        return [self.usual_split, *others]

    def solve(self) -> FamilySolution:
        return solve_family(self.model, self.usual_split)

    @property
    def lower_bound(self) -> float:
        return self.solution.lower_bound

    @property
    def best_policy_name(self) -> str:
        return "Bayesian learner"

    @property
    def best_policy(self) -> Policy:
        return BayesianLearner(self.model)

    def tuned_rules(self) -> dict[str, Policy]:
        return {name: self.tuned_rule(name) for name in REFERENCES}

    def tuned_rule(self, name: str) -> Policy:
        return REFERENCES[name](self.model)

    def check_options(self, options: ScoreOptions) -> None:
        super().check_options(replace(options, split=None, horizon=None, context=None))
        refuse_arguments("a family", episode_start=options.episode_start, wrap=options.wrap)
        if options.periods is not None:
            whole_number("periods", options.periods, 1, MAX_PERIODS)
        if options.split is not None:
            self.model.checked_split(options.split)
        if options.horizon is not None:
            whole_number("`horizon`", options.horizon, 1, MAX_HORIZON)
        if options.context is not None:
            flag("context", options.context)

    def measure(self, policy: Policy, options: ScoreOptions) -> Measurement:
        """Play episodes with each of the split's models, and price the policy's decisions by their regret."""
        run = estimate_on_family(
            solve_family(self.model, options.split or self.usual_split),
            FamilyAdapter(self.model, policy, options.deterministic, options.observation, options.context),
            horizon=int(options.horizon or HORIZON),
            periods=options.periods,
            seed=int(options.seed),
            progress=not options.quick,
        )
        return Measurement(
            cost=run.average_cost, interval=run.interval, method="simulated", average_cost=run.average_cost, details=run
        )

    def further_figures(self, policy: Policy, options: ScoreOptions, score: PolicyScore) -> dict[str, Any]:
        """The excess on each of the `scored_splits`."""
        splits = {}
        for split in self.scored_splits:
            run = score.details
            if split != run.split:
                run = self.measure(policy, replace(options, split=split)).details
            splits[split] = {"excess": run.excess, "excess_interval": run.excess_interval}
        return {"splits": splits}

    def _graded(self, measurement: Measurement) -> PolicyScore:
        """The excess is a mean over the models, and not the ratio of the two means."""
        run = measurement.details
        lower_bound = solve_family(self.model, run.split).lower_bound
        return PolicyScore(**vars(measurement), lower_bound=lower_bound, excess=run.excess)
