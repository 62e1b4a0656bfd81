"""Tabular Q-learning (Watkins, 1989) on renewal cycles, whose rewards follow the learner's own cost rate.

That is the SMART algorithm for semi-Markov problems (Das, Gosavi, Mahadevan and Marchalleck, 1999), with the new unit
as its reference state.
"""

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import finite_number
from limited_repair.models.actions import WAIT

from .states import LearnerEnvs, StateReader, States, TablePolicy, copies_for

_STEPS_FOR_EACH_COPY = 4000  # Values spread back by one step for each update, so a copy needs many steps.
_AGES = 64  # Older sightings share the last row of the table.


def q_learning(
    envs: LearnerEnvs, seed: int, steps: int, exploration: float = 0.1, step_power: float = 0.55
) -> TablePolicy:
    """Learn action values for each state, and return the policy that is greedy for them.

    Args:
        envs: the environments of the model-free or the memory track.
        seed: decides the run.
        steps: the environment steps to take.
        exploration: the first chance of a random action. It falls evenly to 0.
        step_power: the n-th update of a value moves it by 1 / n to this power (Even-Dar and Mansour, 2003).
    """
    exploration = finite_number("exploration", exploration)
    env = envs.vector(copies_for(steps, _STEPS_FOR_EACH_COPY))
    generator = np.random.default_rng(seed)
    observations, _ = env.reset(seed=int(generator.integers(2**62)))
    reader = StateReader(envs.usual_arguments()["observation"], observations.shape[1])
    action_count = int(vars(env.single_action_space)["n"])
    table = _ValueTable(reader.level_count, action_count, finite_number("step_power", step_power, above=True))

    states = reader(observations, None)
    only_resets = np.zeros(env.num_envs, dtype=bool)  # The step after an episode's end just starts the next.
    rounds = steps // env.num_envs
    for done in range(rounds):
        explores = generator.random(env.num_envs) < exploration * (1 - done / rounds)
        random_actions = generator.integers(action_count, size=env.num_envs)
        actions = np.where(explores, random_actions, table.at(states).argmax(axis=1))

        observations, rewards, terminated, _, _ = env.step(actions)
        reader.note_repairs(observations)
        table.make_room(reader.max_repairs)
        after = reader(observations, states)
        targets = rewards + np.where(terminated, 0.0, table.at(after).max(axis=1))
        table.update(states, actions, targets, ~only_resets)
        states = after
        only_resets = terminated
    return TablePolicy(reader, table.greedy_actions())


class _ValueTable:
    """Action values by repair count, level, age and action, and how often each was updated."""

    def __init__(self, levels: int, action_count: int, step_power: float) -> None:
        self._values = np.zeros((1, levels, _AGES, action_count))
        self._updates = np.zeros(self._values.shape)
        self._step_power = step_power

    def make_room(self, max_repairs: int) -> None:
        """Add rows for the repair counts, once K is known."""
        missing = max_repairs + 1 - len(self._values)
        if missing:
            padding = ((0, missing), (0, 0), (0, 0), (0, 0))
            self._values = np.pad(self._values, padding)
            self._updates = np.pad(self._updates, padding)

    def at(self, states: States) -> Floats:
        """(n, actions)."""
        return np.asarray(self._values[_rows(states)])

    def update(self, states: States, actions: Ints, targets: Floats, counted: Bools) -> None:
        """Move values towards their ``counted`` targets. Several for one value make one step, towards their mean."""
        places = np.ravel_multi_index((*_rows(states), actions), self._values.shape)
        entries, of_entry, counts = np.unique(places[counted], return_inverse=True, return_counts=True)
        mean_targets = np.bincount(of_entry, targets[counted], minlength=len(entries)) / counts

        values = self._values.reshape(-1)
        updates = self._updates.reshape(-1)
        updates[entries] += counts
        step_sizes = 1 - (1 - updates[entries] ** -self._step_power) ** counts
        values[entries] += step_sizes * (mean_targets - values[entries])

    def greedy_actions(self) -> Ints:
        """(K+1, m, ages): the best action that was tried, or WAIT in a state that was never met."""
        was_tried = self._updates > 0
        best = np.where(was_tried, self._values, -np.inf).argmax(axis=-1)
        return np.where(was_tried.any(axis=-1), best, WAIT)


def _rows(states: States) -> tuple[Ints, Ints, Ints]:
    return states.repairs, states.levels, np.minimum(states.ages, _AGES - 1)
