"""PPO on a family's "train" split, and reading its network out as a `FamilyAgent`."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn, VecEnvWrapper

from limited_repair._utils.arrays import Bools, Floats, Observations
from limited_repair.agents.family.agent import FamilyAgent
from limited_repair.agents.family.inputs import ContextInputs, EpisodeInputs, Tallies, principal_components
from limited_repair.agents.family.rewards import EpisodeRates, shaped_costs
from limited_repair.agents.family.settings import OWN_SETTINGS, FamilySettings
from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.network import Layer
from limited_repair.envs.family.observations import FamilyObserver, steps_between
from limited_repair.envs.tracks import ANY_MODEL
from limited_repair.models import Family
from limited_repair.models.family.family import TRAIN, numbers_of

from .algorithms import build_algorithm, read_network
from .callbacks import RolloutCallback, users_callbacks
from .family_vec_env import FamilyVecEnv


class FamilyLearner:
    """One run of training, on either track."""

    def __init__(
        self, job: TrainingJob, settings: FamilySettings, report: Callable[[int], None], callback: Any
    ) -> None:
        self._family: Family = job.model
        self._settings = settings
        envs = FamilyVecEnv(settings.envs, self._family, TRAIN, settings.horizon, track=job.track, infos=False)

        self._summary: Layer | None = None
        posed: _PosedEnvs
        if job.track == ANY_MODEL:
            self._summary = principal_components(self._family, numbers_of(self._family, TRAIN).as_contexts())
            posed = _AnyModelEnvs(envs, ContextInputs(self._family, self._summary))
        else:
            posed = _UnknownModelEnvs(envs, EpisodeInputs(self._family))

        self._callbacks = [
            _ReturnsByLife(posed),
            RolloutCallback(settings.steps, settings.anneal, report),
            *users_callbacks(callback, observation=None),
        ]
        self.algorithm = build_algorithm(job, posed, settings, OWN_SETTINGS)
        self.snapshot({})  # A network that cannot be saved is refused before it is trained.

    @property
    def steps_done(self) -> int:
        return self.algorithm.num_timesteps

    def learn(self) -> None:
        self.algorithm.learn(self._settings.steps, self._callbacks)
        self.algorithm.logger.close()

    def snapshot(self, training: Mapping[str, Any]) -> FamilyAgent:
        """The present policy, copied out of PyTorch."""
        network = read_network(self.algorithm)
        return FamilyAgent(self._family, training, network.layers, network.activation, network.lstm, self._summary)


class _PosedEnvs(VecEnvWrapper):
    """A family's environments, with the agent's inputs in place of the observations, and its own rewards.

    Attributes:
        new_lives: whether each copy's latest step brought a new unit, or began a new episode.
    """

    def __init__(self, envs: FamilyVecEnv, observer: FamilyObserver, input_count: int) -> None:
        super().__init__(envs, observation_space=gym.spaces.Box(-np.inf, np.inf, (input_count,), np.float32))
        self._envs = envs
        self._observer = observer
        self._rates = EpisodeRates(envs.num_envs)
        self.new_lives = np.ones(envs.num_envs, dtype=bool)

    def reset(self) -> Observations:
        """Start the episodes. The first ones are cut to all lengths, so that a rollout has every stage of learning."""
        rows = self._envs.reset()
        self._envs.stagger_episodes()
        self._seen = self._observer.read(rows)
        return self._inputs(rows, np.ones(self.num_envs, dtype=bool))

    def step_wait(self) -> VecEnvStepReturn:
        """An episode's end is passed on as a termination, since a life's rewards are about 0 on average."""
        rows, paid_rewards, dones, _ = self._envs.step_wait()
        assert isinstance(rows, np.ndarray)
        seen = self._observer.read(rows)
        steps = steps_between(self._envs.family.template, self._seen, seen)
        self.new_lives = steps.renewed | dones

        costs = self._costs(-paid_rewards.astype(float))
        rewards = self._rates.rewards(costs, self._envs.latest_elapsed)
        self._end_episodes(dones)
        self._seen = seen
        return self._inputs(rows, dones), rewards.astype(np.float32), dones, [{} for _ in range(self.num_envs)]

    def _inputs(self, rows: Observations, starting: Bools) -> Observations:
        raise NotImplementedError

    def _costs(self, paid: Floats) -> Floats:
        """The costs to learn from, for the step that has just been taken."""
        return paid

    def _end_episodes(self, ended: Bools) -> None:
        self._rates.restart(ended)


class _UnknownModelEnvs(_PosedEnvs):
    """The inputs and the rewards come from the observations, the costs as paid and the periods, and nothing else."""

    def __init__(self, envs: FamilyVecEnv, inputs: EpisodeInputs) -> None:
        super().__init__(envs, inputs.observer, inputs.size)
        self._episode_inputs = inputs
        self._tallies: Tallies | None = None

    def _inputs(self, rows: Observations, starting: Bools) -> Observations:
        inputs, self._tallies = self._episode_inputs(rows, self._tallies, starting)
        return inputs


class _AnyModelEnvs(_PosedEnvs):
    """The costs are expected ones, with shaping. An episode's rate starts where its model's last episode left it."""

    def __init__(self, envs: FamilyVecEnv, inputs: ContextInputs) -> None:
        super().__init__(envs, inputs.observer, inputs.size)
        self._context_inputs = inputs
        self._shaped_costs = shaped_costs(envs.family)
        self._rate_by_task = np.full(len(self._shaped_costs), np.nan)

    def _inputs(self, rows: Observations, starting: Bools) -> Observations:
        inputs, self._beliefs = self._context_inputs(rows)
        self._tasks = self._envs.tasks
        self._rates.guesses[starting] = self._rate_by_task[self._tasks[starting]]
        return inputs

    def _costs(self, paid: Floats) -> Floats:
        by_level = self._shaped_costs[self._tasks, self._envs.latest_moves]
        return np.asarray(np.einsum("nl,nl->n", self._beliefs, by_level))

    def _end_episodes(self, ended: Bools) -> None:
        self._rate_by_task[self._tasks[ended]] = self._rates.rates()[ended]
        super()._end_episodes(ended)


class _ReturnsByLife(BaseCallback):
    """Ends each return at the next renewal, while the episode and the agent's memory go on.

    stable-baselines3 has one flag for both, so the advantages are worked out again after each rollout.
    """

    def __init__(self, envs: _PosedEnvs) -> None:
        super().__init__()
        self._envs = envs

    def _on_rollout_start(self) -> None:
        self._new_lives = [self._envs.new_lives]

    def _on_step(self) -> bool:
        self._new_lives.append(self._envs.new_lives)
        return True

    def _on_rollout_end(self) -> None:
        buffer = vars(self.model)["rollout_buffer"]
        episode_starts = buffer.episode_starts
        buffer.episode_starts = np.array(self._new_lives[:-1], dtype=np.float32)
        buffer.compute_returns_and_advantage(last_values=self.locals["values"], dones=self._new_lives[-1])
        buffer.episode_starts = episode_starts
