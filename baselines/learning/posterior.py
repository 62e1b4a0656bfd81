"""Policies that learn a family's model as they maintain, by Bayes' rule over its training models.

Each starts an episode with all the training models equally likely. Whenever it sees a level or a failure, it updates
that posterior and picks a plan. They differ only in how they pick.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.baselines.policies.protocol import NEVER, sample_actions, shaped_like
from limited_repair.envs.family.observations import NO_ACTION, FamilyObserver, Seen, steps_between
from limited_repair.models.family.family import TRAIN
from limited_repair.models.io.family_file import FamilyLike, load_family

from .evidence import Evidence
from .plans import PlanTable, plan_table, planned_actions

_LEAST_LOG_WEIGHT = -40.0  # A model that is less likely than this is held here, so no arithmetic runs on subnormals.


@dataclass
class Memory:
    """What a policy keeps of each of a batch of episodes. `predict` changes it in place."""

    log_weights: NDArray[np.float32]
    """(n, models): the log of the posterior, up to a constant for each row."""
    seen: Seen
    """The latest observation."""
    renewed: Bools
    """(n,): whether that observation is the first of a new unit."""
    plans: Ints
    """(n,): the plan that is being followed, as a place in the `PlanTable`."""
    followed: Ints
    """(n,): the model whose plans are followed, for a policy that picks one."""


class PosteriorPolicy(ABC):
    """The base class of the policies that keep a posterior. They know the "train" models, and never which is true.

    By default, a plan's regret in a model is against that model's optimum. Another ``table`` can be given.
    """

    context = False

    def __init__(self, family: FamilyLike, table: PlanTable | None = None) -> None:
        self.family = load_family(family)
        self._observer = FamilyObserver(self.family, context=False)
        self._evidence = Evidence(self.family, TRAIN)
        self._table = table or plan_table(self.family, TRAIN)

    def predict(
        self, observation: Any, state: Memory | None = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Memory]:
        """The action for one observation of `LimitedRepairFamily-v0`, or the actions for a batch; and the memory.

        Pass the memory back as ``state`` at each step. It starts afresh where ``episode_start`` is true, and where the
        observation is an episode's first.
        """
        seen = self._observer.read(self._observer.checked(observation))
        starting = seen.actions == NO_ACTION
        if state is None:
            if not starting.all() and episode_start is None:
                raise InputError("This policy learns as it goes. Pass the state that predict returned back to it.")
            state = self._new_memory(seen)
            starting[:] = True
        elif len(state.plans) != len(starting):
            raise InputError(f"The state is for {len(state.plans)} observations, but there are {len(starting)}.")
        if episode_start is not None:
            starting |= np.asarray(episode_start, dtype=bool).ravel()

        # Learn from the stretches that have just ended.
        steps = steps_between(self.family.template, state.seen, seen)
        ended = np.flatnonzero(steps.showed & ~starting)
        if ended.size:
            before = state.seen.chosen(ended)
            state.log_weights[ended] += self._evidence.log_likelihoods(before, seen.chosen(ended), steps.actions[ended])
        state.log_weights[starting] = 0.0
        state.renewed = starting | steps.renewed
        state.seen = seen

        # Plan for those that begin.
        beginning = np.union1d(ended, np.flatnonzero(starting))
        if beginning.size:
            state.plans[beginning] = self._best_plans(state, beginning)

        actions = planned_actions(self._table.waits[state.plans], self._table.actions[state.plans], seen.ages)
        return shaped_like(observation, actions), state

    def _new_memory(self, seen: Seen) -> Memory:
        count = len(seen.ages)
        return Memory(
            log_weights=np.zeros((count, self._evidence.model_count), dtype=np.float32),
            seen=seen,
            renewed=np.ones(count, dtype=bool),
            plans=np.zeros(count, dtype=np.int64),
            followed=np.zeros(count, dtype=np.int64),
        )

    def _best_plans(self, memory: Memory, rows: Ints) -> Ints:
        """For some rows, the plan of least `_regrets` among those that are not idle, and whose wait has not passed."""
        seen = memory.seen.chosen(rows)
        waits = self._table.waits
        has_passed = (waits != NEVER) & (waits < seen.ages[:, None])
        is_ruled_out = has_passed | self._table.always_idle[seen.repairs, seen.levels]
        return np.asarray(np.where(is_ruled_out, np.inf, self._regrets(memory, rows)).argmin(axis=1))

    @abstractmethod
    def _regrets(self, memory: Memory, rows: Ints) -> Floats:
        """(rows, plans): what the policy takes each plan to lose, at the level that has just been seen."""

    def _regrets_in_followed_models(self, memory: Memory, rows: Ints) -> Floats:
        seen = memory.seen.chosen(rows)
        return np.asarray(self._table.regrets[seen.repairs, seen.levels, memory.followed[rows]])


class LikeliestModel(PosteriorPolicy):
    """Follows the optimal plan of whichever training model is likeliest so far."""

    def _regrets(self, memory: Memory, rows: Ints) -> Floats:
        memory.followed[rows] = memory.log_weights[rows].argmax(axis=1)
        return self._regrets_in_followed_models(memory, rows)

    def __str__(self) -> str:
        return "the likeliest model's optimal plan"


class PosteriorSampling(PosteriorPolicy):
    """Draws a model from its posterior for each new unit, and follows that model's optimal plan.

    This is the method of Strens (2000), and of Osband, Russo and Van Roy (2013), with a renewal cycle as the episode.
    """

    def __init__(self, family: FamilyLike, seed: int = 0) -> None:
        super().__init__(family)
        self._generator = np.random.default_rng(whole_number("seed", seed, 0))

    def _regrets(self, memory: Memory, rows: Ints) -> Floats:
        renewed = rows[memory.renewed[rows]]
        if renewed.size:
            memory.followed[renewed] = sample_actions(posterior_weights(memory.log_weights[renewed]), self._generator)
        return self._regrets_in_followed_models(memory, rows)

    def __str__(self) -> str:
        return "the optimal plan of a model that is drawn for each new unit"


def posterior_weights(log_weights: NDArray[np.float32]) -> Any:
    """The posterior, scaled so that each row's likeliest model has the weight 1."""
    relative = log_weights - log_weights.max(axis=1, keepdims=True)
    return np.exp(np.maximum(relative, _LEAST_LOG_WEIGHT))
