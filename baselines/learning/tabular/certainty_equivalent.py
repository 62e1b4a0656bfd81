"""Certainty equivalence (Kumar and Varaiya, 1986): estimate the model by counting, and plan as if that were true.

It assumes the paper's actions, and spends its whole budget on exploring. The solver only ever sees its estimate.
"""

import warnings

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, finite_number
from limited_repair.baselines.learning.plans import planned_actions
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.models import Action, Costs, Model

from .states import LearnerEnvs, StateReader, States, TablePolicy, copies_for

_STEPS_FOR_EACH_COPY = 2000  # Many lives, so that the later repair counts are reached.
_MOST_REPAIR_COUNTS = 64  # That are counted apart. A unit with more is taken to wear as at the last of them.
_SMALLEST_COUNT = 1e-3  # Of any move, so that the estimate rules nothing out.
_LEAST_HAZARD = 1e-5  # A model in which a unit all but never fails would be refused.
_PRICES = ("inspection", "repair", "replacement", "failure")


def certainty_equivalent(
    envs: LearnerEnvs, seed: int, steps: int, maintain_chance: float = 0.1, pooling: float = 30.0
) -> TablePolicy:
    """Inspect after every period and maintain at random, count what happens, and solve the model that this gives.

    Args:
        envs: the environments of the model-free or the memory track.
        seed: decides the run.
        steps: the environment steps to take.
        maintain_chance: the chance of maintaining a unit that is not new, in place of running it for a period.
        pooling: the wear after each number of repairs starts from so many periods of the wear of all of them together.
    """
    maintain_chance = finite_number("maintain_chance", maintain_chance)
    if maintain_chance >= 1:
        raise InputError(f"maintain_chance is a chance, so it must be below 1, not {maintain_chance:g}.")
    pooling = finite_number("pooling", pooling, above=True)
    env = envs.vector(copies_for(steps, _STEPS_FOR_EACH_COPY), aids=False, horizon=None)
    generator = np.random.default_rng(seed)
    observations, _ = env.reset(seed=int(generator.integers(2**62)))
    reader = StateReader(envs.usual_arguments()["observation"], observations.shape[1])
    counts = _Counts(reader.level_count)

    states = reader(observations, None)
    just_waited = np.zeros(env.num_envs, dtype=bool)
    for _ in range(steps // env.num_envs):
        is_new = (states.repairs == 0) & (states.levels == 0)
        maintains = (generator.random(env.num_envs) < maintain_chance) & ~is_new
        actions = np.select([just_waited, maintains], [Action.INSPECT, Action.MAINTAIN], Action.WAIT)

        observations, _, _, _, info = env.step(actions)
        reader.note_repairs(observations)
        after = reader(observations, states)
        counts.add(states, actions, after, info["cost"], info["elapsed"] > 0, info["failed"])
        states = after
        just_waited = (actions == Action.WAIT) & ~info["failed"]

    can_replace_early = env.single_action_space.contains(int(Action.REPLACE))
    with warnings.catch_warnings(action="ignore"):  # A rough estimate may be an odd model.
        schedule = solve_model(counts.model(reader.max_repairs, can_replace_early, pooling)).schedule
    ages = np.arange(max(int(schedule.waits.max()), 0) + 1)
    return TablePolicy(reader, planned_actions(schedule.waits[..., None], schedule.actions[..., None], ages))


class _Counts:
    """The moves that were seen, and the costs that were paid."""

    def __init__(self, levels: int) -> None:
        self._wear = np.zeros((_MOST_REPAIR_COUNTS, levels, levels + 1))  # The last column is for failures.
        self._repairs = np.zeros((levels, levels))
        self._operating = np.zeros((2, levels))  # The sums of the costs, and the numbers of periods.
        self._failure_levels = np.zeros(levels)
        self._prices = {name: np.zeros(2) for name in _PRICES}  # The sum of the costs, and their number.

    def add(self, before: States, actions: Ints, after: States, costs: Floats, ran: Bools, failed: Bools) -> None:
        """Count one step of each copy."""
        repairs = np.minimum(before.repairs, _MOST_REPAIR_COUNTS - 1)
        waited = actions == Action.WAIT
        inspected = actions == Action.INSPECT
        repaired = (actions == Action.MAINTAIN) & (after.repairs > before.repairs)
        replaced = (actions == Action.MAINTAIN) & ~repaired & ~ran

        # An inspection tells where the last period led. One that was idle, and so ran a period, means no change.
        seen_levels = np.where(ran, before.levels, after.levels)
        np.add.at(self._wear, (repairs[inspected], before.levels[inspected], seen_levels[inspected]), 1)
        failures = waited & failed
        np.add.at(self._wear, (repairs[failures], before.levels[failures], -1), 1)
        np.add.at(self._failure_levels, before.levels[failures], 1)
        np.add.at(self._repairs, (before.levels[repaired], after.levels[repaired]), 1)

        operated = waited & ~failed
        np.add.at(self._operating[0], before.levels[operated], costs[operated])
        np.add.at(self._operating[1], before.levels[operated], 1)
        for name, paid in zip(_PRICES, (inspected & ~ran, repaired, replaced, failures), strict=True):
            self._prices[name] += (costs[paid].sum(), paid.sum())

    def model(self, max_repairs: int, early_replacement: bool, pooling: float) -> Model:
        """The model that the counts suggest."""
        levels = len(self._repairs)
        pooled = _as_chances(self._wear.sum(axis=0))
        counted = self._wear[np.minimum(np.arange(max_repairs + 1), _MOST_REPAIR_COUNTS - 1)]
        transitions = np.zeros((max_repairs + 1, levels + 1, levels + 1))
        transitions[:, :levels] = (1 - _LEAST_HAZARD) * _as_chances(counted + pooling * pooled)
        transitions[:, :levels, levels] += _LEAST_HAZARD
        transitions[:, levels, levels] = 1.0

        # A price that was never paid is taken to be the highest that was. A failure's cost came with a period's.
        operating = self._operating[0] / np.maximum(self._operating[1], 1)
        sums = {name: float(total) for name, (total, _) in self._prices.items()}
        sums["failure"] = max(sums["failure"] - float(self._failure_levels @ operating), 0.0)
        means = {name: sums[name] / count for name, (_, count) in self._prices.items() if count}
        highest = max(means.values(), default=1.0)
        costs = Costs(**{name: means.get(name, highest) for name in _PRICES}, operating=operating)
        return Model(transitions, _as_chances(self._repairs), costs, early_replacement)


def _as_chances(counts: Floats) -> Floats:
    """Each row of counts as a distribution. An empty row is uniform."""
    smoothed = counts + _SMALLEST_COUNT
    return np.asarray(smoothed / smoothed.sum(axis=-1, keepdims=True))
