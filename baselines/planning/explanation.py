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
from limited_repair.models.dynamics import as_objective, require_perfect_observation
from limited_repair.models.io.loading import ModelLike, load_model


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
    """
    model = load_model(model)
    require_perfect_observation(model, "Splitting the excess cost")
    watcher = _Watcher(solution := solve_model(model))
    trace = paths.trace(PolicyAdapter(model, policy, deterministic), process_of(model), watcher.see, everywhere=True)
    cost = as_objective(model, float(total_cost(trace.tallies)))
    return Explanation(
        evaluate(model, policy, deterministic=deterministic).average_cost if model.discount else cost,
        solution.objective,
        watcher.departures(trace),
        Schedule(model, *(frozen(part.reshape(solution.bias.shape)) for part in (watcher.waits, watcher.actions))),
        solution.schedule,
        model.discount and cost,
    )


class _Watcher:
    """Notes each point of a policy's paths at which it takes a worse action, and its first action on each path."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._model, process = solution, solution.model, process_of(solution.model)
        self.waits = np.full(solution.bias.size, 0 if process.monitored else NEVER)
        self.actions = np.full(solution.bias.size, WAIT)
        self._found: list[tuple[int, int, int, int, float, float]] = []
        self._dust = 1e-13 * max(float(np.nanmax(np.abs(solution.bias))), 2 * process.cost_scale)

    def see(self, stretch: paths.Stretch) -> None:
        values = self._solution.policy.action_values(stretch.states)
        best, advantages = values.argmin(axis=1), values - values.min(axis=1, keepdims=True)
        taken = stretch.weights[:, None] * stretch.chances
        points, wrong = np.nonzero((taken > 0) & (advantages > self._dust))
        columns = (stretch.origins[points], stretch.ages[points], wrong, best[points])
        figures = (taken[points, wrong], advantages[points, wrong])
        self._found.extend(zip(*(column.tolist() for column in (*columns, *figures)), strict=True))
        likeliest, known = stretch.chances.argmax(axis=1), stretch.origins < len(self.waits)
        acting = np.flatnonzero(known & (likeliest != WAIT) & (self.actions[stretch.origins * known] == WAIT))
        origins, firsts = np.unique(stretch.origins[acting], return_index=True)
        self.waits[origins], self.actions[origins] = stretch.ages[acting[firsts]], likeliest[acting[firsts]]

    def departures(self, trace: paths.Trace) -> tuple[Departure, ...]:
        starts, merged = (
            dict(zip(trace.origins.tolist(), trace.rates.tolist(), strict=True)),
            dict[tuple[int, ...], Departure](),
        )
        for origin, age, action, best, chance, advantage in self._found:
            if (rate := as_objective(self._model, starts[origin] * chance)) > 0:
                repairs, index = divmod(origin % len(self.waits), self._model.levels)
                names, key = self._model.table.names[repairs], (repairs, index, age, action)
                rate += merged[key].visit_rate if key in merged else 0.0
                merged[key] = Departure(index + 1, repairs, age, names[action], names[best], rate, advantage)
        return tuple(sorted(merged.values(), key=lambda departure: -departure.loss))
