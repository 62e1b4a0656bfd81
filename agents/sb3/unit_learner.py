"""A stable-baselines3 algorithm that learns on a single unit, and reading its network out as an `Agent`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecMonitor

from limited_repair._utils.arrays import frozen
from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.network import ACTIVATIONS, Layer
from limited_repair.agents.unit.agent import Agent
from limited_repair.agents.unit.settings import OWN_SETTINGS, Settings
from limited_repair.envs.aids.features import Features
from limited_repair.models import InputError, UnitModel

from . import learning
from .callbacks import RolloutCallback, users_callbacks
from .recurrent import QuickLstmPolicy
from .vec_env import LimitedRepairVecEnv

_CLASSES: dict[str, Any] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "recurrent-ppo": RecurrentPPO,
}
_SEEDS_OF_COPIES = 2**62  # The first copy's seed is drawn below this, which leaves an int64 room for the others.
_PARAMETERS_OF_ONE_LSTM = 4  # Two matrices and two offsets.


class UnitLearner:
    """One run of training on the public environment, as `examples/train_recipe.py` makes one."""

    def __init__(self, job: TrainingJob, settings: Settings, report: Callable[[int], None], callback: Any) -> None:
        self._model: UnitModel = job.model
        self._settings = settings
        self._callbacks = [
            RolloutCallback(settings.steps, settings.anneal, report),
            *users_callbacks(callback, settings.observation),
        ]
        self.algorithm = _build(job, settings)
        self.snapshot({})  # A network that cannot be saved is refused before it is trained.

    @property
    def steps_done(self) -> int:
        return self.algorithm.num_timesteps

    def learn(self) -> None:
        self.algorithm.learn(self._settings.steps, self._callbacks)
        self.algorithm.logger.close()

    def snapshot(self, training: Mapping[str, Any]) -> Agent:
        """The present policy, copied out of PyTorch."""
        algorithm = self.algorithm
        activation = str(getattr(algorithm.policy.activation_fn, "__name__", ""))
        lstm = getattr(algorithm.policy, "lstm_actor", None)
        _require_plain_network(algorithm, activation, lstm)

        layers = learning.dense_layers(_policy_modules(algorithm))
        if lstm is not None:
            layers.insert(0, learning.lstm_as_layer(lstm))
        if self._settings.observation == "features":
            _fold_in_standardisation(layers[0], Features(self._model))
        layers = [(frozen(weights), frozen(offsets)) for weights, offsets in layers]
        memory = None if lstm is None else layers.pop(0)
        return Agent(
            model=self._model,
            training=training,
            layers=tuple(layers),
            activation=activation,
            masked=isinstance(algorithm, MaskablePPO),
            greedy=isinstance(algorithm, DQN),
            inputs=self._settings.observation,
            lstm=memory,
        )


def _build(job: TrainingJob, settings: Settings) -> BaseAlgorithm:
    """The algorithm with its environment, seeded and ready to learn."""
    algorithm_class = _CLASSES[job.algo]
    learning.refuse_unknown_settings(job.algo, settings.algorithm, algorithm_class, OWN_SETTINGS)
    env = VecMonitor(LimitedRepairVecEnv(settings.envs, job.model, infos=False, **settings.environment()))
    policy = QuickLstmPolicy if job.algo == "recurrent-ppo" else "MlpPolicy"
    with learning.blamed_on_settings(job.algo, settings.algorithm):
        algorithm: BaseAlgorithm = algorithm_class(policy, env, seed=job.seed, **_arguments(job.algo, settings))

    # stable-baselines3 seeds copy i with seed + i, which neighbouring seeds would nearly all share.
    env.seed(int(np.random.default_rng(job.seed).integers(_SEEDS_OF_COPIES)))
    learning.silence(algorithm)
    if not isinstance(algorithm, DQN):  # Its outputs are values, and not logits.
        learning.lean_towards_waiting(_policy_modules(algorithm)[-1], settings.wait_bias)
    return algorithm


def _arguments(algo: str, settings: Settings) -> dict[str, Any]:
    """The settings as the algorithm's constructor takes them."""
    arguments: dict[str, Any] = {"device": "cpu"} | settings.algorithm
    if settings.anneal and isinstance(arguments["learning_rate"], int | float):
        arguments["learning_rate"] = learning.linear_decay(arguments["learning_rate"])

    network = dict(arguments.get("policy_kwargs") or {})
    if isinstance(network.get("activation_fn"), str):
        network["activation_fn"] = getattr(torch.nn, network["activation_fn"])
    if algo.endswith("ppo") and "optimizer_class" not in network:
        network.setdefault("optimizer_kwargs", dict(learning.ADAM))
    arguments["policy_kwargs"] = network
    return arguments


def _policy_modules(algorithm: BaseAlgorithm) -> list[torch.nn.Module]:
    """The layers and activations that lead to the action's choice, in order. Any LSTM comes before them."""
    policy: Any = algorithm.policy
    if isinstance(algorithm, DQN):
        return list(policy.q_net.q_net)
    return [*policy.mlp_extractor.policy_net, policy.action_net]


def _require_plain_network(algorithm: BaseAlgorithm, activation: str, lstm: torch.nn.LSTM | None) -> None:
    has_extractor = "features_extractor_class" in algorithm.policy_kwargs
    has_unusual_lstm = lstm is not None and len(list(lstm.parameters())) != _PARAMETERS_OF_ONE_LSTM
    if activation not in ACTIVATIONS or has_extractor or has_unusual_lstm:
        raise InputError(
            f"policy_kwargs: only plain networks with {', '.join(ACTIVATIONS)} and at most one LSTM can be saved."
        )


def _fold_in_standardisation(first_layer: Layer, features: Features) -> None:
    """Change the layer so that it takes unscaled features. An agent then keeps its own standardisation."""
    weights, offsets = first_layer
    centre, spread = features.centre_and_spread
    of_features = weights[: len(spread)]  # An LSTM has further rows, for its own output.
    of_features /= spread[:, None]
    offsets -= centre @ of_features
