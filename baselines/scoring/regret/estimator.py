"""`estimate`: the cost of any policy, as the optimum plus the policy's mean regret."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, whole_number
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.consistency import PROBE_ROWS
from limited_repair.baselines.policies.protocol import Policy, sample_actions, states_at
from limited_repair.baselines.scoring.intervals import Interval
from limited_repair.baselines.scoring.sampling import Ends
from limited_repair.baselines.scoring.simulation.simulator import MAX_PERIODS, units_at_once
from limited_repair.baselines.scoring.simulation.stepwise import Stepped, Stepper
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import wear_times
from limited_repair.models.io.loading import ModelLike, load_model

from .regrets import Regrets
from .wrapped import Wrap, WrappedUnits, states_before

_PERIODS, _WRAPPED_PERIODS = 500_000, 100_000
_LIVES, _MOST_TIMES_LONGER = 1_000, 5  # Where wear is slow, a run by default is so many lives, within this limit.
_STATES_AT_ONCE = 8_192  # Whose regrets are worked out together.


@dataclass(frozen=True)
class Estimate:
    """A policy's cost as `estimate` found it.

    Attributes:
        average_cost: the long-run cost per period.
        interval: the 95% confidence interval of the `objective`.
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
            ``solution``, if you have it.
    """
    for name in options.keys() - _Options.__annotations__.keys():
        raise TypeError(f"estimate() got an unexpected keyword argument {name!r}")
    model, seed = load_model(model), whole_number("seed", seed, 0)
    if periods is None:
        periods = _usual_periods(model, wrapped=wrap is not None)
    periods = whole_number("periods", periods, 1, MAX_PERIODS)
    ask = PolicyAdapter(model, policy, options.get("deterministic", True), observation, wrapped=wrap is not None)
    solution, episode_start = options.get("solution") or solve_model(model), options.get("episode_start")
    if solution.model != model:
        raise InputError(f"The solution is for {solution.model.name!r}, which is not the model that was given.")
    memory = wrap is not None or ask.has_memory()
    size = PROBE_ROWS if memory and (ask.foreign or wrap) else units_at_once(model, periods)
    arguments = (ask, size, seed, ask.restarts(episode_start), memory)
    stepper = _RegretStepper(*arguments) if wrap is None else _WrappedStepper(*arguments, wrap)
    stepper.regrets = Regrets(solution)
    with progress_bar("Estimating", periods, options.get("progress", True)) as report:
        totals = stepper.average_cost(periods, report)
        regret = stepper.discounted_cost(periods, report) if model.discount else totals.smooth
    if memory:
        ask.warn_of_assumed_episodes(episode_start)
    cost, interval = _on_top_of(solution, regret)
    if model.discount:
        return Estimate(totals.smooth[0], interval, totals.periods, cost, totals.smooth[1])
    return Estimate(cost, interval, totals.periods)


def _usual_periods(model: UnitModel, wrapped: bool) -> int:
    least = _WRAPPED_PERIODS if wrapped else _PERIODS
    return int(np.clip(_LIVES * wear_times(model)[0], least, _MOST_TIMES_LONGER * least))


def _on_top_of(solution: Solution, regret: Interval) -> Interval:
    """A noisy model's residuals hold for any rate. An exact model's regrets are as good as the solver's bounds."""
    (value, (low, high)), optimum = regret, solution.objective
    slack = 1e-11 * abs(optimum) + (0.0 if solution.model.noisy else solution.bounds[1] - solution.bounds[0])
    return float(optimum + value), (float(optimum + low - slack), float(optimum + high + slack))


class _RegretStepper(Stepper):
    """Charges each step its regret, in the run that measures the model's own aim."""

    regrets: Regrets

    def _start(self, discount: float) -> None:
        super()._start(discount)
        self._charges_regret = discount == (self._ask.model.discount or 1.0)

    def _steps_from_new(self, discount: float) -> Iterator[Stepped]:
        """Regrets are quicker for many steps together. The blocks start small, so that a short run wastes little."""
        self._start(discount)
        count = 1
        while True:
            yield from self._block(count)
            if 2 * count * self._size <= _STATES_AT_ONCE:
                count *= 2

    def _block(self, count: int) -> list[Stepped]:
        if not self._charges_regret:
            return [self._step() for _ in range(count)]
        states, actions, steps = [], [], []
        for _ in range(count):
            states.append(self._walk.batch.state(np.arange(self._size)))
            steps.append(self._step())
            actions.append(self._walk.actions)
        beliefs, repairs, spent = (np.concatenate(parts) for parts in zip(*states, strict=True))
        regrets = self.regrets(states_at(beliefs, repairs, spent), np.concatenate(actions)).reshape(count, self._size)
        return [step._replace(smooth=own) for step, own in zip(steps, regrets, strict=True)]


class _WrappedStepper(_RegretStepper):
    """The same for units inside a user's wrappers."""

    def __init__(self, ask: PolicyAdapter, size: int, seed: int, restart: bool, memory: bool, wrap: Wrap) -> None:
        super().__init__(ask, size, seed, restart, memory)
        self._units = WrappedUnits(ask.model, ask.observer.name, wrap, size, restart)

    def _start(self, discount: float) -> None:
        super()._start(discount)
        self._units.reset(self._generator)

    def _block(self, count: int) -> list[Stepped]:
        return [self._step() for _ in range(count)]

    def _step(self) -> Stepped:
        units = self._units
        chances = self._ask.ask_about(units.observations, units.masks, units.starting)
        steps = units.step(sample_actions(chances, self._generator))
        owners = np.array([step.unit for step in steps], dtype=np.int64)

        def by_unit(amounts: ArrayLike) -> Floats:
            return np.bincount(owners, np.asarray(amounts, dtype=float), self._size).astype(float)

        smooth = by_unit([step.info["expected_cost"] for step in steps])
        if self._charges_regret and steps:
            smooth = by_unit(self.regrets(states_before(steps), np.array([step.action for step in steps])))
        ends = Ends(
            elapsed=by_unit([step.info["elapsed"] for step in steps]),
            new=by_unit([step.renewed for step in steps]) > 0,
            run_in=by_unit([step.run_in for step in steps]) > 0,
        )
        failed = by_unit([step.info["failed"] for step in steps]) > 0
        return Stepped(by_unit([step.info["cost"] for step in steps]), smooth, failed, ends)

    def _may_hide_a_coin(self) -> bool:
        return self._ask.foreign and self._ask.state is None
