"""`score_policy`, the one way to ask what any policy costs on any problem."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from .policies.protocol import Policy
from .problems.base import PolicyScore, ScoreOptions
from .problems.loading import ProblemLike, load_problem


def score_policy(
    problem: ProblemLike,
    policy: Policy | Sequence[Policy] | Mapping[str, Policy],
    *,
    observation: str | None = None,
    deterministic: bool = True,
    episode_start: str | None = None,
    wrap: Callable[[Any], Any] | None = None,
    periods: int | None = None,
    seed: int = 0,
    split: str | None = None,
    horizon: int | None = None,
    context: bool | None = None,
) -> PolicyScore:
    """What a policy costs, and how far that is from the optimum, by the best method that the two allow.

    A policy of the observation gets its exact cost from `evaluate`. On a noisy model that may be an estimate, and then
    `estimate` is run too, and the narrower interval counts. A policy with memory, with a coin of its own or with
    wrappers goes to `estimate`, and a fleet's policy goes to `estimate_fleet`.

    On a family, the policy plays episodes with each model of a split, and its memory starts afresh with each. Its
    excess is the mean, over the models, of an episode's expected regret divided by horizon x g*.

    Args:
        problem: a model, a fleet or a family, or its name or file. The result of `solve` or `solve_fleet` also serves,
            and saves solving it again.
        policy: anything with stable-baselines3's ``predict``, a `torch.nn.Module`, or a function from a batch of
            observations to their actions or to rows of probabilities. A fleet also takes a list with one for each unit.
        observation: what the policy sees: "belief", "features", "last-seen" or "raw". By default it is the agent's
            own, or else "belief". On a family it is the family's own observation, or only its "last-seen" part.
        deterministic: whether an agent takes its likeliest action. If not, it samples one.
        episode_start: when a unit's policy with memory is told that an episode starts: at each "renewal", or only
            "once". By default it is as in the agent's training, or else "once".
        wrap: a function that puts the wrappers of training around a unit's environment, such as a frame stack.
        periods: how long to run where there is no exact cost. The default suits the problem's size and its lives.
        seed: decides the random numbers of an estimate.
        split: on a family, the models to score on. By default it is "test", or else the first that is not "train".
        horizon: on a family, the periods of an episode. By default it is 1,000.
        context: on a family, whether a policy that does not tell is shown the model's numbers. By default it is not.

    Returns:
        A `PolicyScore`. Its ``cost`` is discounted if the problem is, and its ``interval`` always belongs to that cost.

    Examples:
        >>> from limited_repair.baselines import RunToFailure, score_policy, solve
        >>> solution = solve("wearout")
        >>> score = score_policy(solution, RunToFailure(solution.model))
        >>> print(f"{score.cost:.2f} ({score.method}), {score.excess:.0%} above {score.lower_bound:.2f}")
        32.82 (exact), 293% above 8.35
    """
    options = ScoreOptions(
        observation=observation,
        deterministic=deterministic,
        episode_start=episode_start,
        wrap=wrap,
        periods=periods,
        seed=seed,
        split=split,
        horizon=horizon,
        context=context,
    )
    return load_problem(problem).score(cast(Policy, policy), options)
