"""A policy's regret on a family: in each episode, against the optimum of that episode's own model.

The policy plays whole episodes, and sees only their observations. Its decisions are noted, and are priced afterwards by
each model's own solution. A step's regret is already a mean over all that the step can lead to, so the noise of
failures hardly enters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.family import FamilyAdapter
from limited_repair.baselines.policies.protocol import sample_actions, states_at
from limited_repair.baselines.scoring.intervals import Interval, stratified_mean
from limited_repair.baselines.solvers.family import FamilySolution, solutions_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.family.batch import FamilyBatch
from limited_repair.models.bayes import after_periods

from .regrets import Regrets

HORIZON = 1000
"""The periods of an episode, unless another number is asked for."""
MAX_HORIZON = 1_000_000

_EPISODES = 1200  # By default, over all the models. That puts our learners' excess on "wear" within 0.5 points.
_LEAST_EPISODES_EACH = 2  # One episode of a model would tell nothing of its noise.
# The episodes that are played side by side are limited, to bound the memory of the notes and of a learner's posteriors.
_MOST_PERIODS_AT_ONCE = 4_000_000
_MOST_EPISODES_AT_ONCE = 2048
_CURVE_POINTS = 100


@dataclass(frozen=True, eq=False)
class FamilyEstimate:
    """What a policy loses on one split of a family, against owners who know their models.

    Attributes:
        split: the split's name.
        horizon: the periods of an episode.
        episodes: how many were played with each model.
        context: whether the policy was shown the model's numbers.
        excess: the mean, over the models, of an episode's regret divided by horizon x g*.
        excess_interval: its 95% interval. It is for these very models, and not for others that might have been drawn.
        average_cost: the mean, over the models, of g* plus the regret per period.
        interval: its 95% interval.
        excess_by_model: each model's own excess, from its few episodes.
        curve: pairs of the periods so far, and the mean regret so far in multiples of g*.
    """

    split: str
    horizon: int
    episodes: int
    context: bool
    excess: float
    excess_interval: tuple[float, float]
    average_cost: float
    interval: tuple[float, float]
    excess_by_model: Floats = field(repr=False)
    curve: tuple[tuple[int, float], ...] = field(repr=False)


class _Decisions(NamedTuple):
    """What a policy did in some episodes. Each array is (steps, episodes)."""

    periods: Ints
    """The periods before the step. An episode is over where they reach the horizon."""
    cases: Ints
    """The sighting and the action, as a flat index into `_case_shape`."""


def estimate_on_family(
    solution: FamilySolution,
    adapter: FamilyAdapter,
    horizon: int,
    periods: int | None,
    seed: int,
    progress: bool = True,
) -> FamilyEstimate:
    """Play the same number of episodes with each model of a split, of about so many ``periods`` in all."""
    optima = solution.optima
    wanted_episodes = _EPISODES * min(HORIZON / horizon, 1) if periods is None else periods / horizon
    episodes_each = max(math.ceil(wanted_episodes / len(optima)), _LEAST_EPISODES_EACH)
    tasks = np.repeat(np.arange(len(optima)), episodes_each)

    generator = np.random.default_rng(seed)
    at_once = min(_MOST_PERIODS_AT_ONCE // horizon, _MOST_EPISODES_AT_ONCE)
    totals = np.zeros(len(tasks))
    relative_by_period = np.zeros(horizon)
    with progress_bar("Playing episodes", len(tasks) * horizon, progress) as report:
        for first in range(0, len(tasks), at_once):
            chosen = slice(first, first + at_once)
            earlier = first * horizon

            def report_all(done: int, earlier: int = earlier) -> None:
                report(earlier + done)

            decisions = _play(solution, adapter, tasks[chosen], horizon, generator, report_all)
            regrets = _price(solution, tasks[chosen], decisions, horizon)
            totals[chosen] = regrets.sum(axis=0)
            relative = regrets / optima[tasks[chosen]]
            periods_before = np.minimum(decisions.periods, horizon - 1)  # Later steps have no regret.
            relative_by_period += np.bincount(periods_before.ravel(), relative.ravel(), minlength=horizon)

    regret_rates = totals.reshape(len(optima), episodes_each) / horizon
    excesses = regret_rates / optima[:, None]
    excess: Interval = stratified_mean(excesses)
    cost: Interval = stratified_mean(optima[:, None] + regret_rates)
    return FamilyEstimate(
        split=solution.split,
        horizon=horizon,
        episodes=episodes_each,
        context=adapter.observer.context,
        excess=excess.value,
        excess_interval=excess.limits,
        average_cost=cost.value,
        interval=cost.limits,
        excess_by_model=excesses.mean(axis=1),
        curve=_curve(relative_by_period / len(tasks)),
    )


def _play(
    solution: FamilySolution,
    adapter: FamilyAdapter,
    tasks: Ints,
    horizon: int,
    generator: np.random.Generator,
    report: Callable[[int], None],
) -> _Decisions:
    """Play one episode for each of ``tasks``, side by side. Those that are over play on until the last one is."""
    observer = adapter.observer
    batch = FamilyBatch(
        solution.family, solution.split, observer.context, len(tasks), Formulation(), restart_ended=False
    )
    batch.seed_all(generator)
    batch.assign(np.arange(len(tasks)), tasks)
    observations = batch.outcome_at_rest().observations
    policy_generator = generator.spawn(1)[0]  # So that all policies meet the same streams of wear.

    periods_by_step: list[Ints] = []
    cases_by_step: list[Ints] = []
    while batch.episodes.periods.min() < horizon:
        seen = observer.read(observations)
        chances = adapter(observations, first=not periods_by_step)
        actions = sample_actions(chances, policy_generator)

        ages = np.minimum(seen.ages, horizon)  # Only an episode that is over can have more.
        cases = np.ravel_multi_index((ages, seen.repairs, seen.levels, actions), _case_shape(solution, horizon))
        periods_by_step.append(batch.episodes.periods.copy())
        cases_by_step.append(np.asarray(cases))

        observations = batch.step(actions).observations
        report(int(np.minimum(batch.episodes.periods, horizon).sum()))
    return _Decisions(np.array(periods_by_step), np.array(cases_by_step))


def _case_shape(solution: FamilySolution, horizon: int) -> tuple[int, ...]:
    """The number of ages, of repair counts, of levels and of actions."""
    model = solution.family.template
    return horizon + 1, model.max_repairs + 1, model.levels, model.action_count


def _price(solution: FamilySolution, tasks: Ints, decisions: _Decisions, horizon: int) -> Floats:
    """(steps, episodes): the regret of each decision under its episode's model. It is 0 once the episode is over."""
    solutions = solutions_of(solution.family, solution.split)
    regrets = np.zeros(decisions.cases.shape)
    for task in np.unique(tasks):
        episodes = np.flatnonzero(tasks == task)
        counts = decisions.periods[:, episodes] < horizon
        cases, places = np.unique(decisions.cases[:, episodes][counts], return_inverse=True)
        ages, repairs, levels, actions = np.unravel_index(cases, _case_shape(solution, horizon))

        of_task = np.zeros(counts.shape)
        of_task[counts] = _regrets_at_sightings(solutions[task], ages, repairs, levels, actions)[places]
        regrets[:, episodes] = of_task
    return regrets


def _regrets_at_sightings(solution: Solution, ages: Ints, repairs: Ints, levels: Ints, actions: Ints) -> Floats:
    model = solution.model
    beliefs, _ = after_periods(model.table, np.eye(model.levels)[levels], repairs, ages)
    return Regrets(solution)(states_at(beliefs, repairs), actions)


def _curve(regret_by_period: Floats) -> tuple[tuple[int, float], ...]:
    """The cumulative regret, at evenly spaced numbers of periods from 0 to the horizon."""
    cumulative = np.concatenate([[0.0], regret_by_period.cumsum()])
    periods = np.unique(np.linspace(0, len(regret_by_period), _CURVE_POINTS + 1).round().astype(int))
    return tuple(zip(periods.tolist(), cumulative[periods].tolist(), strict=True))
