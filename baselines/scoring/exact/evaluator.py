"""The cost of a policy: exact wherever its beliefs can all be followed, and otherwise estimated with an interval."""

from dataclasses import replace

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.scoring.intervals import ratio_interval
from limited_repair.baselines.solvers.smdp.process import Process, process_of, process_with_discount
from limited_repair.models.dynamics import as_objective
from limited_repair.models.io.loading import ModelLike, load_model

from .belief_tree import cycle_tallies
from .paths import trace
from .sampled import sampled_tallies
from .tallies import PERIODS, Evaluation, summarise, total_cost


def evaluate(
    model: ModelLike, policy: Policy, *, observation: str | None = None, deterministic: bool = True, seed: int = 0
) -> Evaluation:
    """The long-run average cost of any policy of the observation, and its discounted cost if the model has a discount.

    ``observation`` is what the policy sees: by default the agent's own, or else "belief". "features" is also exact, and
    so is "last-seen" with exact readings. "raw" depends on the history, so it needs `estimate`.

    A stochastic policy returns probabilities in place of actions. For an agent, ``deterministic=False`` evaluates the
    distribution that it samples from. A policy with memory, or one that tosses its own coin, is refused: `estimate` it.
    So is one whose answer for a unit depends on the rest of the batch, since that has no cost as the policy of one
    unit.

    With exact readings nothing is sampled. On a noisy model, a policy that meets too many beliefs is estimated instead,
    and `Evaluation.interval` says how well. Estimates with the same ``seed`` share their random numbers.
    """
    model = load_model(model)
    ask = PolicyAdapter(model, policy, deterministic, observation)
    process = process_of(model)
    tallies = _tallies(ask, process if model.discount is None else process_with_discount(model, 1.0), seed)
    average = summarise(tallies.mean(axis=0), _interval(tallies))
    if model.discount is None:
        return average
    cost, interval = objective_of(ask, seed)
    return replace(average, discounted_cost=cost, interval=interval, average_interval=average.interval)


def objective_of(ask: PolicyAdapter, seed: int = 0, rough: bool = False) -> tuple[float, tuple[float, float] | None]:
    """`Evaluation.objective` and its interval, alone. A ``rough`` estimate is for comparing many settings of a rule."""
    tallies = _tallies(ask, process_of(ask.model), seed, rough)
    cost, interval = (
        as_objective(ask.model, float(total_cost(tallies).sum() / tallies[:, PERIODS].sum())),
        _interval(tallies),
    )
    return cost, interval and (as_objective(ask.model, interval[0]), as_objective(ask.model, interval[1]))


def _tallies(ask: PolicyAdapter, process: Process, seed: int, rough: bool = False) -> Floats:
    """One row of exact tallies, or a row for each independent sample."""
    if not ask.model.noisy:
        return trace(ask, process).tallies[None]
    with progress_bar("Evaluating", 1.0, not rough) as report:
        if process.loops:
            return sampled_tallies(ask, process, np.random.default_rng(seed), rough, report)
        return cycle_tallies(ask, process, seed, rough, report)


def _interval(tallies: Floats) -> tuple[float, float] | None:
    return None if len(tallies) == 1 else ratio_interval(total_cost(tallies), tallies[:, PERIODS])[1]
