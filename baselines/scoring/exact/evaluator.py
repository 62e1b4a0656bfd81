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

    `score_policy` is the usual way to get a policy's cost, and it chooses this method where that is best. Call this
    one for the details, such as where the money goes.

    With exact readings nothing is sampled. On a noisy model, a policy that meets too many beliefs is estimated instead,
    and `Evaluation.interval` says how well.

    A policy with memory, or one that tosses its own coin, is refused: `estimate` it. So is one whose answer for a unit
    depends on the rest of the batch, since that has no cost as the policy of one unit.

    Args:
        model: a model, a scenario's name or a model file.
        policy: anything with stable-baselines3's ``predict``, or a function from a batch of observations to actions.
            A stochastic policy returns probabilities in place of actions.
        observation: what the policy sees: by default the agent's own, or else "belief". "features" is also exact, and
            so is "last-seen" with exact readings. "raw" depends on the history, so it needs `estimate`.
        deterministic: for an agent, False evaluates the distribution that it samples from.
        seed: decides the random numbers, if any are needed. Estimates with the same seed share them.

    Returns:
        An `Evaluation`. Its ``interval`` is None if the cost is exact. On a model with a discount, ``interval`` belongs
        to ``discounted_cost``, and ``average_interval`` to ``average_cost``.

    Examples:
        >>> from limited_repair.baselines import AgeRule, evaluate
        >>> result = evaluate("wearout", AgeRule("wearout", periods=9))
        >>> round(result.average_cost, 2)
        17.03
        >>> result.exact
        True
    """
    model = load_model(model)
    adapter = PolicyAdapter(model, policy, deterministic, observation)
    process = process_of(model)  # This also refuses lives that are too long to follow.
    if model.discount is not None:
        process = process_with_discount(model, 1.0)

    tallies = _tallies(adapter, process, seed)
    undiscounted = summarise(tallies.mean(axis=0), _rate_limits(tallies))
    if model.discount is None:
        return undiscounted

    discounted_cost, interval = objective_of(adapter, seed)
    return replace(
        undiscounted, discounted_cost=discounted_cost, interval=interval, average_interval=undiscounted.interval
    )


def objective_of(
    adapter: PolicyAdapter, seed: int = 0, rough: bool = False
) -> tuple[float, tuple[float, float] | None]:
    """A policy's cost by the model's own aim, and its 95% interval, which is None if the cost is exact.

    Where the cost must be estimated, ``rough`` spends far less effort. That is for comparing many settings of a rule.
    """
    model = adapter.model
    tallies = _tallies(adapter, process_of(model), seed, rough)
    rate = float(total_cost(tallies).sum() / tallies[:, PERIODS].sum())
    cost = as_objective(model, rate)

    limits = _rate_limits(tallies)
    if limits is None:
        return cost, None
    low, high = limits
    return cost, (as_objective(model, low), as_objective(model, high))


def _tallies(adapter: PolicyAdapter, process: Process, seed: int, rough: bool = False) -> Floats:
    """The policy's tallies by the method that suits the model: one exact row, or a row for each independent sample."""
    if not adapter.model.noisy:
        return trace(adapter, process).tallies[None]
    with progress_bar("Evaluating", 1.0, enabled=not rough) as report:
        if process.may_never_renew:
            return sampled_tallies(adapter, process, np.random.default_rng(seed), rough, report)
        return cycle_tallies(adapter, process, seed, rough, report)


def _rate_limits(tallies: Floats) -> tuple[float, float] | None:
    """The 95% confidence limits of the cost per period, or None if the tallies are a single exact row."""
    if len(tallies) == 1:
        return None
    return ratio_interval(total_cost(tallies), tallies[:, PERIODS]).limits
