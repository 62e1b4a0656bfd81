"""`estimate`: the cost of any policy, as the optimum plus the policy's mean regret."""

from dataclasses import dataclass
from typing import TypedDict, Unpack

import numpy as np

from limited_repair._utils.errors import InputError, whole_number
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.consistency import PROBE_ROWS
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.scoring.intervals import Interval
from limited_repair.baselines.scoring.simulation.simulator import MAX_PERIODS
from limited_repair.baselines.scoring.simulation.stepwise import units_at_once
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import wear_times
from limited_repair.models.io.loading import ModelLike, load_model

from .regrets import Regrets
from .steppers import RegretStepper, WrappedStepper
from .wrapped import Wrap, WrappedUnits

# The default length of a run. A longer one takes more time, and gives a narrower interval.
_PERIODS = 500_000
_WRAPPED_PERIODS = 100_000  # Fewer, since wrapped environments are stepped one by one.
_LIVES = 1_000  # Where wear is slow, a run by default is so many lives,
_MOST_TIMES_LONGER = 5  # within this limit.

_RELATIVE_ROUNDING = 1e-11  # Of the optimum. An interval allows for this much even if the regrets do not vary at all.


@dataclass(frozen=True)
class Estimate:
    """A policy's cost as `estimate` found it.

    Attributes:
        average_cost: the long-run cost per period.
        interval: the 95% confidence interval of the `objective`. So with a discount, it is that of ``discounted_cost``.
        periods: the periods that count. They are more than were asked for, and many more if the wear is slow.
        discounted_cost: the expected discounted cost from a new unit, or None if the model has no discount.
        average_interval: with a discount, the interval of the average cost. That is a plain simulation's, since regret
            then measures the discounted cost.
    """

    average_cost: float
    interval: tuple[float, float]
    periods: int
    discounted_cost: float | None = None
    average_interval: tuple[float, float] | None = None

    @property
    def objective(self) -> float:
        """The cost by the model's own aim: the discounted cost if it has a discount, and else the average cost."""
        return self.average_cost if self.discounted_cost is None else self.discounted_cost


class _Options(TypedDict, total=False):
    """The further keyword arguments of `estimate`."""

    deterministic: bool
    episode_start: str | None
    solution: Solution | None
    progress: bool


def estimate(
    model: ModelLike,
    policy: Policy,
    *,
    observation: str | None = None,
    wrap: Wrap | None = None,
    periods: int | None = None,
    seed: int = 0,
    **options: Unpack[_Options],
) -> Estimate:
    """The cost of any policy at all, from the regret of its steps. The better the policy, the narrower the interval.

    `score_policy` is the usual way to get a policy's cost, and it chooses this method where that is best.

    A policy's cost is the optimum plus its mean regret per period, and the regret of a good policy hardly varies. The
    interval can be too narrow if the policy errs only in states that the run meets a few times or never. The run
    is laid out as that of `simulate`, and warns in the same way if it is too short.

    Args:
        model: a model, a scenario's name or a model file.
        policy: anything that `simulate` takes, with or without memory.
        observation: "belief", "features", "last-seen" or "raw". By default it is the agent's own, or else "belief".
        wrap: a function that puts the wrappers of training around an environment, such as a frame stack or frozen
            normalisation. They may be for one Gymnasium environment, for a vector one, or for stable-baselines3.
        periods: how long to run; by default 500,000 periods, or 100,000 through wrappers. Where that is less than
            1,000 lives, the default is up to five times as long.
        seed: decides the random numbers.
        options: ``deterministic``, ``episode_start`` and ``progress``, as for `simulate`; and the model's
            ``solution``, if you have it. Otherwise the model is solved first.

    Returns:
        An `Estimate`. On a model with a discount, its ``interval`` belongs to ``discounted_cost``, and
        ``average_interval`` to ``average_cost``. Without a discount, ``interval`` belongs to ``average_cost``.

    Examples:
        >>> from limited_repair.baselines import AgeRule, estimate
        >>> run = estimate("wearout", AgeRule("wearout", periods=9), periods=10_000, seed=0)
        >>> round(run.average_cost, 1)
        17.0
        >>> [round(limit, 1) for limit in run.interval]
        [16.6, 17.3]
    """
    for name in options:
        if name not in _Options.__annotations__:
            raise TypeError(f"estimate() got an unexpected keyword argument {name!r}")
    deterministic = options.get("deterministic", True)
    episode_start = options.get("episode_start")
    progress = options.get("progress", True)

    model = load_model(model)
    seed = whole_number("seed", seed, 0)
    wrapped = wrap is not None
    if periods is None:
        periods = _default_periods(model, wrapped)
    periods = whole_number("periods", periods, 1, MAX_PERIODS)
    adapter = PolicyAdapter(model, policy, deterministic, observation, wrapped=wrapped)

    solution = options.get("solution") or solve_model(model)
    if solution.model != model:
        raise InputError(f"The solution is for {solution.model.name!r}, which is not the model that was given.")
    regrets = Regrets(solution)

    has_memory = wrapped or adapter.has_memory()
    restart = adapter.restarts(episode_start)
    if wrap is None:
        # Unknown code may keep a memory for each row, so it goes on getting batches of the size that it was probed on.
        units = PROBE_ROWS if has_memory and adapter.is_unknown_code else units_at_once(model, periods)
        stepper = RegretStepper(adapter, units, seed, restart, has_memory, regrets)
    else:
        wrapped_units = WrappedUnits(model, adapter.observer.name, wrap, PROBE_ROWS, restart)
        stepper = WrappedStepper(adapter, wrapped_units, seed, restart, regrets)

    with progress_bar("Estimating", periods, progress) as report:
        totals = stepper.average_cost(periods, report)
        if model.discount is None:
            regret = totals.charged
        else:
            regret = stepper.discounted_cost(periods, report)
    if has_memory:
        adapter.warn_of_assumed_episodes(episode_start)

    objective = _optimum_plus(solution, regret)
    if model.discount is None:
        return Estimate(average_cost=objective.value, interval=objective.limits, periods=totals.periods)
    return Estimate(
        average_cost=totals.charged.value,
        interval=objective.limits,
        periods=totals.periods,
        discounted_cost=objective.value,
        average_interval=totals.charged.limits,
    )


def _default_periods(model: UnitModel, wrapped: bool) -> int:
    """The length of a run if the caller gives none."""
    least = _WRAPPED_PERIODS if wrapped else _PERIODS
    enough_lives = _LIVES * wear_times(model)[0]
    return int(np.clip(enough_lives, least, _MOST_TIMES_LONGER * least))


def _optimum_plus(solution: Solution, regret: Interval) -> Interval:
    """The optimum plus a regret, with limits that allow for the solver's error too.

    An exact model's regrets are only as good as the solver's bounds. A noisy model's residuals hold for any rate, so
    there the bounds add nothing.
    """
    optimum = solution.objective
    slack = _RELATIVE_ROUNDING * abs(optimum)
    if not solution.model.noisy:
        lower_bound, upper_bound = solution.bounds
        slack += upper_bound - lower_bound

    low, high = regret.limits
    limits = (float(optimum + low - slack), float(optimum + high + slack))
    return Interval(float(optimum + regret.value), limits)
