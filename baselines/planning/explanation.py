"""Why a policy costs more than the optimum, state by state."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import frozen
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import NEVER, Policy
from limited_repair.baselines.policies.schedule import Schedule
from limited_repair.baselines.scoring.exact import paths
from limited_repair.baselines.scoring.exact.evaluator import evaluate
from limited_repair.baselines.scoring.exact.tallies import total_cost
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.smdp.process import process_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models.actions import WAIT
from limited_repair.models.dynamics import as_objective
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.kinds import require_perfect_observation

_ROUNDING = 1e-13  # An advantage below this share of the largest values is rounding error, and no departure.


class Departure(NamedTuple):
    """A state in which the policy takes an action that is not the best."""

    level: int
    """The last known level, from 1."""
    repairs: int
    since: int
    """Periods since the level was known."""
    action: str
    best_action: str
    visit_rate: float
    """How often per period the policy takes this action in this state.

    With a discount, its discounted number of times.
    """
    advantage: float
    """What the action costs over the best one, each time."""

    @property
    def loss(self) -> float:
        """The part of the policy's excess cost that arises here."""
        return self.visit_rate * self.advantage


@dataclass(frozen=True, eq=False)
class Explanation:
    """Where a policy's regret arises, as `explain` gives it.

    Attributes:
        average_cost: the policy's long-run cost per period.
        optimum: the least `objective` of any policy.
        departures: from the largest loss down. The losses sum to ``objective - optimum``.
        schedule: from each known level, the policy's first likeliest action other than waiting.
        optimal_schedule: the same for the optimal policy.
        discounted_cost: the policy's discounted cost, or None if the model has no discount.
    """

    average_cost: float
    optimum: float
    departures: tuple[Departure, ...]
    schedule: Schedule
    optimal_schedule: Schedule
    discounted_cost: float | None = None

    @property
    def objective(self) -> float:
        """The policy's cost by the model's own aim."""
        return self.average_cost if self.discounted_cost is None else self.discounted_cost


def explain(model: ModelLike, policy: Policy, *, deterministic: bool = True) -> Explanation:
    """Split a policy's excess cost exactly over the states in which it departs from the optimum.

    This is the performance difference lemma (Kakade and Langford, 2002): the excess is the sum over the policy's
    decisions of how often each is made, times its advantage by the optimal values.

    Args:
        model: a model, a scenario's name or a model file. It must have exact readings.
        policy: the policy to explain, in any form that `evaluate` takes.
        deterministic: whether an agent takes its likeliest actions. If not, it samples them.

    Returns:
        An `Explanation`, with the policy's cost, the optimum, and the departures from the largest loss down.

    Examples:
        >>> from limited_repair.baselines import RunToFailure, explain
        >>> why = explain("paper", RunToFailure("paper"))
        >>> round(why.average_cost - why.optimum, 4)
        0.1089
        >>> round(sum(departure.loss for departure in why.departures), 4)
        0.1089
        >>> why.departures[0].action, why.departures[0].best_action
        ('wait', 'inspect')
    """
    model = load_model(model)
    require_perfect_observation(model, "Splitting the excess cost")
    solution = solve_model(model)

    recorder = _DecisionRecorder(solution)
    adapter = PolicyAdapter(model, policy, deterministic)
    trace = paths.trace(adapter, process_of(model), recorder.record, everywhere=True)
    objective = as_objective(model, float(total_cost(trace.tallies)))

    if model.discount is None:
        average_cost = objective
        discounted_cost = None
    else:
        average_cost = evaluate(model, policy, deterministic=deterministic).average_cost
        discounted_cost = objective

    return Explanation(
        average_cost=average_cost,
        optimum=solution.objective,
        departures=recorder.departures(trace),
        schedule=recorder.schedule(),
        optimal_schedule=solution.schedule,
        discounted_cost=discounted_cost,
    )


class _Mistakes(NamedTuple):
    """A batch of decisions that are worse than the best, with one entry of each list for each decision."""

    origins: list[int]
    """Where the decision's path began, numbered as in `paths.Stretch`."""
    ages: list[int]
    """The periods since then."""
    actions: list[int]
    best_actions: list[int]
    chances: list[float]
    """The chance that a path from that origin gets this far, and that the action is then taken."""
    advantages: list[float]


class _DecisionRecorder:
    """Watches the evaluator follow a policy's paths, and records the policy's mistakes and its schedule."""

    def __init__(self, solution: Solution) -> None:
        process = process_of(solution.model)
        self._solution = solution
        self._known_state_count = solution.bias.size
        self._mistakes: list[_Mistakes] = []

        # From each known state, the first action other than waiting. It stays WAIT until one is seen.
        self._first_actions = np.full(self._known_state_count, WAIT)
        self._first_waits = np.full(self._known_state_count, 0 if process.monitored else NEVER)

        largest_bias = float(np.nanmax(np.abs(solution.bias)))
        cost_ceiling = 2 * process.cost_scale  # No single cost of the model is larger.
        self._least_advantage = _ROUNDING * max(largest_bias, cost_ceiling)

    def record(self, stretch: paths.Stretch) -> None:
        """Take in one batch of the points at which the policy decides."""
        self._record_mistakes(stretch)
        self._record_first_actions(stretch)

    def schedule(self) -> Schedule:
        """Return the policy's first likeliest action other than waiting, from each known state."""
        shape = self._solution.bias.shape
        waits = frozen(self._first_waits.reshape(shape))
        actions = frozen(self._first_actions.reshape(shape))
        return Schedule(self._solution.model, waits, actions)

    def departures(self, trace: paths.Trace) -> tuple[Departure, ...]:
        """Weigh each mistake by how often its path starts, and return the departures from the largest loss down.

        Several origins can stand for one known level and repair count. Their mistakes are merged.
        """
        model = self._solution.model
        start_rates = dict(zip(trace.origins.tolist(), trace.rates.tolist(), strict=True))
        merged: dict[tuple[int, int, int, int], Departure] = {}
        for batch in self._mistakes:
            for origin, age, action, best_action, chance, advantage in zip(*batch, strict=True):
                visit_rate = as_objective(model, start_rates[origin] * chance)
                if visit_rate <= 0:
                    continue

                repairs, level_index = divmod(origin % self._known_state_count, model.levels)
                key = (repairs, level_index, age, action)
                if key in merged:
                    visit_rate += merged[key].visit_rate
                action_names = model.table.names[repairs]
                merged[key] = Departure(
                    level=level_index + 1,
                    repairs=repairs,
                    since=age,
                    action=action_names[action],
                    best_action=action_names[best_action],
                    visit_rate=visit_rate,
                    advantage=advantage,
                )
        return tuple(sorted(merged.values(), key=lambda departure: -departure.loss))

    def _record_mistakes(self, stretch: paths.Stretch) -> None:
        """Keep each pair of a point and an action that the policy may take there, although another is better."""
        values = self._solution.policy.action_values(stretch.states)
        best_actions = values.argmin(axis=1)
        advantages = values - values.min(axis=1, keepdims=True)
        chances = stretch.weights[:, None] * stretch.chances

        points, actions = np.nonzero((chances > 0) & (advantages > self._least_advantage))
        mistakes = _Mistakes(
            origins=stretch.origins[points].tolist(),
            ages=stretch.ages[points].tolist(),
            actions=actions.tolist(),
            best_actions=best_actions[points].tolist(),
            chances=chances[points, actions].tolist(),
            advantages=advantages[points, actions].tolist(),
        )
        self._mistakes.append(mistakes)

    def _record_first_actions(self, stretch: paths.Stretch) -> None:
        """For each known state that has no action yet, keep the first point at which acting is likeliest."""
        likeliest = stretch.chances.argmax(axis=1)
        from_known_state = stretch.origins < self._known_state_count
        acting_points = np.flatnonzero(from_known_state & (likeliest != WAIT))
        has_no_action_yet = self._first_actions[stretch.origins[acting_points]] == WAIT
        candidates = acting_points[has_no_action_yet]

        # The points come in order along each path, so an origin's first occurrence is its earliest.
        origins, first_occurrences = np.unique(stretch.origins[candidates], return_index=True)
        first_points = candidates[first_occurrences]
        self._first_waits[origins] = stretch.ages[first_points]
        self._first_actions[origins] = likeliest[first_points]
