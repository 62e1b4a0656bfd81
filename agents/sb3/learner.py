"""Setting up a stable-baselines3 algorithm, and reading its network out as an `Agent`."""

import inspect
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecMonitor

from limited_repair._utils.arrays import frozen
from limited_repair._utils.errors import suggestion
from limited_repair.agents.agent import ACTIVATIONS, Agent, Layer
from limited_repair.agents.settings import OWN_SETTINGS, Settings
from limited_repair.envs.aids.features import Features
from limited_repair.models import InputError, UnitModel
from limited_repair.models.actions import WAIT

from .recurrent import QuickLstmPolicy
from .vec_env import LimitedRepairVecEnv

_CLASSES: dict[str, Any] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
    "recurrent-ppo": RecurrentPPO,
}
# stable-baselines3 draws from the process's global random numbers, which threads would mix up.
_ONE_RUN_AT_A_TIME = threading.RLock()


def build(model: UnitModel, algo: str, seed: int, settings: Settings) -> BaseAlgorithm:
    """A learner on the public environment, as `examples/train_recipe.py` makes one."""
    known = set(inspect.signature(_CLASSES[algo]).parameters) - {"policy", "env", "seed", "_init_setup_model"}
    for name in settings.algorithm.keys() - known:
        raise InputError(f"{algo} has no setting {name!r}. {suggestion(name, [*OWN_SETTINGS, *sorted(known)])}")
    env = VecMonitor(LimitedRepairVecEnv(settings.envs, model, infos=False, **settings.environment()))
    policy = QuickLstmPolicy if algo == "recurrent-ppo" else "MlpPolicy"
    try:
        learner: BaseAlgorithm = _CLASSES[algo](policy, env, seed=seed, **_arguments(algo, settings))
    except (AssertionError, AttributeError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{algo} refuses the settings {settings.algorithm}: {error}") from error
    # stable-baselines3 seeds copy i with seed + i, which neighbouring seeds would nearly all share.
    env.seed(int(np.random.default_rng(seed).integers(2**62)))
    if not learner.verbose and not learner.tensorboard_log:
        learner.set_logger(Logger(None, []))  # The default one leaves an empty folder behind.
    if not isinstance(learner, DQN):
        # A policy that starts out uniform uses up its repairs at once, and never sees a unit age.
        with torch.no_grad():
            _policy_modules(learner)[-1].bias[WAIT] += settings.wait_bias
    snapshot(learner, {})  # A network that cannot be saved is refused before it is trained.
    return learner


def _arguments(algo: str, settings: Settings) -> dict[str, Any]:
    arguments: dict[str, Any] = {"device": "cpu"} | settings.algorithm
    first_rate, network = arguments["learning_rate"], dict(arguments.get("policy_kwargs") or {})
    if settings.anneal and isinstance(first_rate, int | float):
        arguments["learning_rate"] = lambda remaining: first_rate * max(remaining, 0.0)
    if isinstance(network.get("activation_fn"), str):
        network["activation_fn"] = getattr(torch.nn, network["activation_fn"])
    if algo.endswith("ppo") and "optimizer_class" not in network:
        network.setdefault("optimizer_kwargs", {"eps": 1e-5, "fused": True})  # The usual Adam, in one call.
    return arguments | {"policy_kwargs": network}


def _policy_modules(learner: BaseAlgorithm) -> list[Any]:
    policy: Any = learner.policy
    if isinstance(learner, DQN):
        return list(policy.q_net.q_net)
    return [*policy.mlp_extractor.policy_net, policy.action_net]


def snapshot(learner: BaseAlgorithm, training: Mapping[str, Any]) -> Agent:
    """The learner's present policy, for a learner made by `build`."""
    env: Any = learner.get_env()
    activation = str(getattr(learner.policy.activation_fn, "__name__", ""))
    lstm: Any = getattr(learner.policy, "lstm_actor", None)
    unusual = "features_extractor_class" in learner.policy_kwargs or (lstm and len(list(lstm.parameters())) != 4)
    if activation not in ACTIVATIONS or unusual:
        raise InputError(
            f"policy_kwargs: only plain networks with {', '.join(ACTIVATIONS)} and at most one LSTM can be saved."
        )
    layers = [_layer(module.weight, module.bias) for module in _policy_modules(learner)[::2]]
    if lstm:
        layers.insert(
            0, _layer(torch.cat([lstm.weight_ih_l0, lstm.weight_hh_l0], 1), lstm.bias_ih_l0 + lstm.bias_hh_l0)
        )
    model, inputs = env.unwrapped.model, env.unwrapped.observation
    if inputs == "features":  # An agent keeps its own standardisation, folded into its first layer.
        (centre, spread), (weights, offsets) = Features(model).centre_and_spread, layers[0]
        weights[: len(spread)] /= spread[:, None]
        offsets -= centre @ weights[: len(spread)]
    fixed = [(frozen(weights), frozen(offsets)) for weights, offsets in layers]
    memory, kind = fixed.pop(0) if lstm else None, (isinstance(learner, MaskablePPO), isinstance(learner, DQN))
    return Agent(model, training, tuple(fixed), activation, *kind, inputs, memory)


def _layer(weights: torch.Tensor, offsets: torch.Tensor) -> Layer:
    return weights.detach().cpu().numpy().T.copy(), offsets.detach().cpu().numpy().copy()


@contextmanager
def one_core() -> Iterator[None]:
    """Networks this small are no faster on more threads, and a seed gives one result on any core count."""
    with _ONE_RUN_AT_A_TIME:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
