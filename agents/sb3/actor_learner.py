"""PPO (Schulman et al., 2017) on a whole fleet, and reading its network out as a `FleetActor`.

The central and the decentralised agent learn alike, from the whole fleet's cost and with a critic that sees every unit.
They differ only in the actor. That of the decentralised agent is one network that each unit runs on its own row, which
is centralised training with decentralised execution, as in MAPPO (Yu et al., 2022).
"""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn, VecEnvWrapper

from limited_repair._utils.arrays import Floats, Ints, Observations
from limited_repair._utils.errors import finite_number
from limited_repair.agents.fleet.actor import ACTIVATION, FleetActor, network_inputs
from limited_repair.agents.fleet.actor_settings import CENTRAL, OWN_SETTINGS, ActorSettings
from limited_repair.agents.kind import TrainingJob
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet

from . import learning
from .callbacks import RolloutCallback, users_callbacks
from .fleet_vec_env import FleetVecEnv
from .recurrent import QuickLstmPolicy

_FIXED = learning.SET_BY_US | {"policy_kwargs"}  # Only the networks that we build can be saved.
_REWARD_MEMORY = 200  # The rewards' centre and spread follow about so many of the latest steps.


class ActorLearner:
    """One run of training on the public environment."""

    def __init__(self, job: TrainingJob, settings: ActorSettings, report: Callable[[int], None], callback: Any) -> None:
        self._fleet: Fleet = job.model
        self._settings = settings
        self._central = job.algo == CENTRAL
        self._envs = _PreparedFleets(self._fleet, settings, self._central)
        self._ppo = _build(self._envs, job, settings)
        self._callbacks = [
            _BootstrapCallback(self._envs),
            RolloutCallback(settings.steps, anneal=True, report=report),
            *users_callbacks(callback, observation=None),
        ]

    @property
    def steps_done(self) -> int:
        return int(self._ppo.num_timesteps)

    def learn(self) -> None:
        self._ppo.learn(self._settings.steps, self._callbacks)
        self._ppo.logger.close()

    def snapshot(self, training: Mapping[str, Any]) -> FleetActor:
        """The present policy, copied out of PyTorch."""
        policy = self._ppo.policy
        layers = learning.dense_layers([*policy.mlp_extractor.policy_net, policy.action_net])
        lstm = learning.lstm_as_layer(policy.lstm_actor) if self._settings.memory else None
        return FleetActor(self._fleet, layers, self._central, self._settings.observation, training, lstm)


class _PreparedFleets(VecEnvWrapper):
    """Copies of a fleet that give the network's inputs, and rewards that are standardised by their recent values.

    Attributes:
        last_inputs: those at the end of the episodes that the latest step ended.
    """

    def __init__(self, fleet: Fleet, settings: ActorSettings, central: bool) -> None:
        envs = FleetVecEnv(
            settings.envs,
            fleet,
            settings.horizon,
            infos=False,
            mask_in_info=False,
            observation=settings.observation,
            expected_costs=settings.expected_costs,
        )
        self._fleet = fleet
        self._central = central
        self._steps = 0
        self._mean_reward = 0.0
        self._reward_variance = 0.0

        self.last_inputs = self._inputs(np.zeros((1, *envs.observation_space.shape), dtype=np.float32))  # type: ignore[misc]
        space = gym.spaces.Box(-np.inf, np.inf, self.last_inputs.shape[1:], dtype=np.float32)
        super().__init__(envs, space)

    def reset(self) -> Observations:
        return self._inputs(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if dones[0]:  # `_BootstrapCallback` values these, and so stable-baselines3 must not.
            self.last_inputs = self._inputs(np.array([info.pop("terminal_observation") for info in infos]))
        return self._inputs(observations), self._standardised(rewards), dones, infos

    def _inputs(self, observations: Any) -> Observations:
        return network_inputs(self._fleet, observations, self._central)

    def _standardised(self, rewards: Floats) -> Floats:
        """An episode never terminates, so taking a constant off every reward changes no policy's rank."""
        self._steps += 1
        weight = 1 / min(self._steps, _REWARD_MEMORY)
        self._mean_reward += weight * (float(rewards.mean()) - self._mean_reward)
        deviations = rewards - self._mean_reward
        self._reward_variance += weight * (float(np.mean(deviations**2)) - self._reward_variance)
        spread: float = self._reward_variance**0.5 or 1.0
        return deviations / spread


class _BootstrapCallback(BaseCallback):
    """Adds the critic's value of the last state to an episode's last reward, for all the copies in one call.

    stable-baselines3 does that for one copy at a time, which would take most of the training's time.
    """

    def __init__(self, envs: _PreparedFleets) -> None:
        super().__init__()
        self._envs = envs

    def _on_step(self) -> bool:
        if not self.locals["dones"][0]:
            return True
        ppo: Any = self.model
        arguments = [torch.as_tensor(self._envs.last_inputs, device=ppo.device)]
        if isinstance(ppo, RecurrentPPO):
            none_starts = torch.zeros(self._envs.num_envs, device=ppo.device)
            arguments += [self.locals["lstm_states"].vf, none_starts]
        with torch.no_grad():
            values = ppo.policy.predict_values(*arguments)
        self.locals["rewards"] += ppo.gamma * values.cpu().numpy().ravel()
        return True


class _RowActorAndCritic(torch.nn.Module):
    """An actor that each unit runs on its own row, beside a critic that sees all the rows."""

    def __init__(self, inputs_shape: tuple[int, ...], action_counts: Ints, layers: list[int], activation: Any) -> None:
        super().__init__()
        units, row_inputs = inputs_shape
        most_actions = int(action_counts.max())
        self.policy_net = torch.nn.Sequential(*create_mlp(row_inputs, most_actions, layers, activation))
        self.value_net = torch.nn.Sequential(*create_mlp(units * row_inputs, 0, layers, activation))
        self.latent_dim_pi = int(action_counts.sum())
        self.latent_dim_vf = layers[-1]

        self._inputs_shape = inputs_shape
        has_action = np.arange(most_actions) < action_counts[:, None]
        self._places_of_actions = torch.as_tensor(np.flatnonzero(has_action))

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        """Each unit's logits in turn."""
        logits: torch.Tensor = self.policy_net(features.reshape(-1, *self._inputs_shape))
        return logits.flatten(1)[:, self._places_of_actions]

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        latent: torch.Tensor = self.value_net(features)
        return latent


class _DecentralisedPolicy(ActorCriticPolicy):
    """A policy whose actor gives the logits itself, so that no layer after it mixes the units."""

    def _build_mlp_extractor(self) -> None:
        spaces: Any = self
        networks = _RowActorAndCritic(
            spaces.observation_space.shape, spaces.action_space.nvec, spaces.net_arch, self.activation_fn
        )
        self.mlp_extractor = networks  # type: ignore[assignment]

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = torch.nn.Identity()
        self.init_weights(self.mlp_extractor.policy_net[-1], gain=learning.OUTPUT_GAIN)


def _build(envs: _PreparedFleets, job: TrainingJob, settings: ActorSettings) -> Any:
    """The algorithm with its environment, seeded and ready to learn."""
    algorithm_class: Any = PPO
    policy: Any = "MlpPolicy" if job.algo == CENTRAL else _DecentralisedPolicy
    network = {
        "net_arch": list(settings.layers),
        "activation_fn": getattr(torch.nn, ACTIVATION),
        "optimizer_kwargs": dict(learning.ADAM),
    }
    if settings.memory:
        algorithm_class = RecurrentPPO
        policy = QuickLstmPolicy
        network["lstm_hidden_size"] = settings.memory

    learning.refuse_unknown_settings(job.algo, settings.algorithm, algorithm_class, OWN_SETTINGS, _FIXED)
    arguments: dict[str, Any] = {"device": "cpu"} | settings.algorithm
    first_rate = finite_number("learning_rate", arguments["learning_rate"], above=True)
    arguments["learning_rate"] = learning.linear_decay(first_rate)
    with learning.blamed_on_settings(job.algo, settings.algorithm):
        ppo = algorithm_class(policy, envs, seed=job.seed, policy_kwargs=network, **arguments)
    learning.silence(ppo)

    if job.algo == CENTRAL:
        action_counts = job.model.action_counts
        first_actions = action_counts.cumsum() - action_counts
        learning.lean_towards_waiting(ppo.policy.action_net, settings.wait_bias, first_actions + WAIT)
    else:
        learning.lean_towards_waiting(ppo.policy.mlp_extractor.policy_net[-1], settings.wait_bias)
    return ppo
