"""Building one of stable-baselines3's algorithms for a unit or a family, and reading its network out."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from limited_repair._utils.arrays import frozen
from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.network import ACTIVATIONS, Layer
from limited_repair.models import InputError

from . import learning
from .recurrent import QuickLstmPolicy

_CLASSES: dict[str, Any] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "recurrent-ppo": RecurrentPPO,
}
_SEEDS_OF_COPIES = 2**62  # The first copy's seed is drawn below this, which leaves an int64 room for the others.
_PARAMETERS_OF_ONE_LSTM = 4  # Two matrices and two offsets.


class AlgorithmSettings(Protocol):
    """The part of a job's settings that its algorithm is built from."""

    @property
    def anneal(self) -> bool: ...

    @property
    def wait_bias(self) -> float: ...

    @property
    def algorithm(self) -> dict[str, Any]: ...


class Network(NamedTuple):
    """A policy's network, as our agents keep it."""

    layers: tuple[Layer, ...]
    activation: str
    lstm: Layer | None


def build_algorithm(
    job: TrainingJob, env: VecEnv, settings: AlgorithmSettings, own_settings: Collection[str]
) -> BaseAlgorithm:
    """The job's algorithm on ``env``, seeded and ready to learn. ``own_settings`` names ours, for a hint."""
    algorithm_class = _CLASSES[job.algo]
    learning.refuse_unknown_settings(job.algo, settings.algorithm, algorithm_class, own_settings)
    policy = QuickLstmPolicy if job.algo == "recurrent-ppo" else "MlpPolicy"
    with learning.blamed_on_settings(job.algo, settings.algorithm):
        algorithm: BaseAlgorithm = algorithm_class(policy, env, seed=job.seed, **_arguments(job.algo, settings))

    # stable-baselines3 seeds copy i with seed + i, which neighbouring seeds would nearly all share.
    env.seed(int(np.random.default_rng(job.seed).integers(_SEEDS_OF_COPIES)))
    learning.silence(algorithm)
    if not isinstance(algorithm, DQN):  # Its outputs are values, and not logits.
        learning.lean_towards_waiting(_policy_modules(algorithm)[-1], settings.wait_bias)
    return algorithm


def read_network(algorithm: BaseAlgorithm, change_first_layer: Callable[[Layer], None] | None = None) -> Network:
    """A copy of the present policy's network. Its first layer, which may be its LSTM, can be changed on the way."""
    activation = str(getattr(algorithm.policy.activation_fn, "__name__", ""))
    lstm = getattr(algorithm.policy, "lstm_actor", None)
    _require_plain_network(algorithm, activation, lstm)

    layers = learning.dense_layers(_policy_modules(algorithm))
    if lstm is not None:
        layers.insert(0, learning.lstm_as_layer(lstm))
    if change_first_layer is not None:
        change_first_layer(layers[0])
    layers = [(frozen(weights), frozen(offsets)) for weights, offsets in layers]
    memory = None if lstm is None else layers.pop(0)
    return Network(tuple(layers), activation, memory)


def _arguments(algo: str, settings: AlgorithmSettings) -> dict[str, Any]:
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
