"""A policy's cost, by the best means that it allows, graded against the optimum."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, TypedDict, Unpack

import numpy as np

from limited_repair._utils.arrays import ROUNDING
from limited_repair.baselines.policies.consistency import HasMemoryError
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.policies.rules import MaintenanceRule, RunToFailure
from limited_repair.baselines.scoring.exact.evaluator import evaluate
from limited_repair.baselines.scoring.exact.tallies import CostSplit, Evaluation
from limited_repair.baselines.scoring.regret.estimator import Estimate, estimate
from limited_repair.baselines.scoring.scores import NormalisedScore
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel

Method = Literal["exact", "bounded", "estimated", "simulated"]


@dataclass(frozen=True)
class Standing:
    """One row of a comparison. The excess, the score and the interval refer to the `objective`."""

    name: str
    average_cost: float
    excess: float | None
    score: float | None
    method: Method
    interval: tuple[float, float] | None
    """Proven bounds if ``method`` is "bounded", and otherwise a 95% interval."""
    split: CostSplit | None
    description: str
    discounted_cost: float | None = None

    @property
    def objective(self) -> float:
        return self.average_cost if self.discounted_cost is None else self.discounted_cost


class Asking(TypedDict, total=False):
    """How to run a policy. These are arguments of `estimate`."""

    observation: str | None
    periods: int | None
    episode_start: str | None


def exact_or_estimated(
    model: UnitModel, policy: Policy, solution: Callable[[], Solution], **asking: Unpack[Asking]
) -> Evaluation | Estimate:
    """A policy's exact cost if it has one that is quick to find, and otherwise an estimate from its regret."""
    if not model.noisy:
        with suppress(HasMemoryError):
            return evaluate(model, policy, observation=asking.get("observation"))
    return estimate(model, policy, solution=solution(), progress=False, **asking)


def standing(solution: Solution, name: str, policy: Policy, seed: int = 0, **asking: Unpack[Asking]) -> Standing:
    """Where there is no exact cost, this takes the estimate with the narrower interval: from beliefs or from regret."""
    model, found, split = solution.model, list[Evaluation | Estimate](), None
    with suppress(HasMemoryError):
        evaluation = evaluate(model, policy, observation=asking.get("observation"), seed=seed)
        found, split = [evaluation], evaluation.split
    if not found or (found[0].interval and policy is not solution.policy):
        found.append(estimate(model, policy, solution=solution, seed=seed, **asking))
    best = min(found, key=lambda each: np.ptp(each.interval or 0))
    average, discounted, cost, interval = best.average_cost, best.discounted_cost, best.objective, best.interval
    method: Method = "simulated" if split is None else "estimated" if interval else "exact"
    if model.noisy and policy is solution.policy and _agrees(solution.bounds, cost, interval):
        average, discounted, cost = solution.average_cost, solution.discounted_cost, solution.objective
        interval, method = solution.bounds, "bounded"
    # An exact cost within the bounds of an exact solution differs from the optimum only by rounding.
    graded = solution.objective if not (model.noisy or interval) and _agrees(solution.bounds, cost) else cost
    scale = NormalisedScore.of(model, solution.objective)
    description = str(policy) if isinstance(policy, MaintenanceRule | RunToFailure) else ""
    return Standing(
        name, average, scale.excess(graded), scale.score(graded), method, interval, split, description, discounted
    )


def _agrees(bounds: tuple[float, float], cost: float, interval: tuple[float, float] | None = None) -> bool:
    """Whether a cost lies within proven bounds, allowing an estimate about four standard errors."""
    slack = interval[1] - interval[0] if interval else ROUNDING * abs(cost)
    return bounds[0] - slack <= cost <= bounds[1] + slack
