"""What every kind of problem offers. Scoring, training and the benchmark go through this interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, Self, TypeVar

import gymnasium as gym

from limited_repair._utils.arguments import refuse_arguments
from limited_repair._utils.errors import whole_number
from limited_repair.baselines.policies.preprocessing import Frames
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.scoring.exact.tallies import CostSplit
from limited_repair.baselines.solvers.optimum import DEFAULT_TIME_LIMIT

ModelType = TypeVar("ModelType")
SolutionType = TypeVar("SolutionType")
Method = Literal["exact", "bounded", "estimated", "simulated"]


@dataclass(frozen=True, kw_only=True)
class ScoreOptions:
    """How to run a policy. `score_policy` describes the first nine."""

    observation: str | None = None
    deterministic: bool = True
    episode_start: str | None = None
    wrap: Callable[[Any], Any] | None = None
    periods: int | None = None
    seed: int = 0
    split: str | None = None
    horizon: int | None = None
    context: bool | None = None
    show_group: bool | None = None
    """For a fleet, as in `estimate_fleet`."""
    quick: bool = False
    """Whether this is one of many scores during training, which must take little time and show no progress."""


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """A policy's cost, before it is set against any bound. `PolicyScore` describes the fields."""

    cost: float
    interval: tuple[float, float]
    method: Method
    average_cost: float | None
    discounted_cost: float | None = None
    split: CostSplit | None = field(default=None, repr=False)
    details: Any = field(default=None, repr=False)

    @property
    def uncertain_interval(self) -> tuple[float, float] | None:
        """The interval as JSON and stored runs give it, which is None for an exact cost."""
        return None if self.method == "exact" else self.interval


@dataclass(frozen=True, kw_only=True)
class PolicyScore(Measurement):
    """What a policy costs, and how far that is from the best that can be done.

    Attributes:
        cost: the expected discounted cost if the problem has a discount, and else the long-run cost per period.
        interval: the 95% interval of ``cost``. It has no width if the cost is exact.
        method: how the cost was found. "exact" follows every belief. "estimated" follows a sample of a noisy model's
            beliefs or regrets. "simulated" steps the process, as a fleet or a policy with memory needs. "bounded" is
            for a noisy model's solution that is scored with its own policy: ``interval`` is then its proven bounds.
        lower_bound: a proven bound that no policy's cost is below. With exact readings it is the optimum, up to
            rounding.
        excess: ``cost / lower_bound - 1``, which is the most that ``cost`` can be above the optimum. It is None where
            the bound is not positive. On a family it is the mean of each model's own excess, and ``cost`` and
            ``lower_bound`` are means over the models too.
        average_cost: the long-run cost per period, with or without a discount. A fleet with a discount has None.
        discounted_cost: the same as ``cost`` if the problem has a discount, and else None.
        split: a unit's average cost by kind, or None if the policy had to be simulated.
        details: the result of the method that was chosen: an `Evaluation`, an `Estimate`, a `FleetEstimate` or a
            `FamilyEstimate`.
    """

    lower_bound: float
    excess: float | None


class Problem(ABC, Generic[ModelType, SolutionType]):
    """A model, a fleet or a family, with all that can be asked of it. It is solved once, when first needed.

    Args:
        model: the immutable description of the problem.
        time_limit: the seconds allowed for solving one noisy model.
        solution: the model's solution, if it is at hand.
    """

    def __init__(
        self, model: ModelType, time_limit: float = DEFAULT_TIME_LIMIT, solution: SolutionType | None = None
    ) -> None:
        self.model = model
        self.time_limit = time_limit
        self._known_solution = solution

    @classmethod
    @abstractmethod
    def recognises(cls, source: object) -> bool:
        """Whether a name, a file or an object stands for a problem of this kind. It may still prove faulty."""

    @classmethod
    @abstractmethod
    def load(cls, source: Any) -> "Problem[ModelType, SolutionType]":
        """The problem that a recognised source stands for."""

    @abstractmethod
    def make_env(self, **arguments: Any) -> gym.Env[Any, Any]:
        """A Gymnasium environment of the problem."""

    @abstractmethod
    def make_vector_env(self, num_envs: int, **arguments: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        """A native Gymnasium vector environment of the problem."""

    @abstractmethod
    def frames_seen_by(self, policy: Policy, observation: str | None = None) -> Frames:
        """The observations that a policy was trained on. One that cannot be for this problem is refused."""

    @abstractmethod
    def solve(self) -> SolutionType:
        """Solve the problem afresh. `solution` keeps the result."""

    @property
    def solution(self) -> SolutionType:
        """The solver's result."""
        if self._known_solution is None:
            self._known_solution = self.solve()
        return self._known_solution

    def solved(self) -> Self:
        """This problem, once its solution is at hand. A copy of it then need not be solved again."""
        self._known_solution = self.solution
        return self

    @property
    @abstractmethod
    def lower_bound(self) -> float:
        """A proven bound that no policy's cost is below."""

    @property
    @abstractmethod
    def best_policy_name(self) -> str:
        """What the solver's policy is called in a comparison."""

    @property
    @abstractmethod
    def best_policy(self) -> Policy:
        """The solver's policy."""

    @abstractmethod
    def tuned_rules(self) -> dict[str, Policy]:
        """The rules that owners use today, by name, each at its best setting."""

    @abstractmethod
    def tuned_rule(self, name: str) -> Policy:
        """One of `tuned_rules`."""

    def check_options(self, options: ScoreOptions) -> None:
        """Refuse faulty options before any work is done. A kind also refuses those that mean nothing for it."""
        whole_number("seed", options.seed, 0)
        refuse_arguments("anything but a family", split=options.split, horizon=options.horizon, context=options.context)
        if options.periods is not None:
            whole_number("periods", options.periods, 1)

    @abstractmethod
    def measure(self, policy: Policy, options: ScoreOptions) -> Measurement:
        """A policy's cost, by the best method that the problem and the policy allow."""

    def score(self, policy: Policy, options: ScoreOptions | None = None) -> PolicyScore:
        """A policy's cost, set against the lower bound."""
        options = options or ScoreOptions()
        self.check_options(options)
        return self._graded(self.measure(policy, options))

    def further_figures(self, policy: Policy, options: ScoreOptions, score: PolicyScore) -> dict[str, Any]:
        """What a benchmark keeps of a policy beside its cost, as plain values. ``score`` is that of ``options``."""
        return {}

    def _graded(self, measurement: Measurement) -> PolicyScore:
        """A measurement with its lower bound and its excess."""
        excess = None
        if self.lower_bound > 0:
            excess = measurement.cost / self.lower_bound - 1
        return PolicyScore(**vars(measurement), lower_bound=self.lower_bound, excess=excess)


AnyProblem = Problem[Any, Any]
