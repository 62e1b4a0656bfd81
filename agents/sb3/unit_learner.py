"""A stable-baselines3 algorithm that learns on a single unit, and reading its network out as an `Agent`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import VecMonitor

from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.network import Layer
from limited_repair.agents.unit.agent import Agent
from limited_repair.agents.unit.settings import OWN_SETTINGS, Settings
from limited_repair.envs.aids.features import Features
from limited_repair.models import UnitModel

from .algorithms import build_algorithm, read_network
from .callbacks import RolloutCallback, users_callbacks
from .vec_env import LimitedRepairVecEnv


class UnitLearner:
    """One run of training on the public environment, as `examples/train_recipe.py` makes one."""

    def __init__(self, job: TrainingJob, settings: Settings, report: Callable[[int], None], callback: Any) -> None:
        self._model: UnitModel = job.model
        self._settings = settings
        self._callbacks = [
            RolloutCallback(settings.steps, settings.anneal, report),
            *users_callbacks(callback, settings.observation),
        ]
        env = VecMonitor(LimitedRepairVecEnv(settings.envs, job.model, infos=False, **settings.environment()))
        self.algorithm = build_algorithm(job, env, settings, OWN_SETTINGS)
        self.snapshot({})  # A network that cannot be saved is refused before it is trained.

    @property
    def steps_done(self) -> int:
        return self.algorithm.num_timesteps

    def learn(self) -> None:
        self.algorithm.learn(self._settings.steps, self._callbacks)
        self.algorithm.logger.close()

    def snapshot(self, training: Mapping[str, Any]) -> Agent:
        """The present policy, copied out of PyTorch."""
        fold = None
        if self._settings.observation == "features":
            fold = partial(_fold_in_standardisation, features=Features(self._model))
        network = read_network(self.algorithm, fold)
        return Agent(
            model=self._model,
            training=training,
            layers=network.layers,
            activation=network.activation,
            masked=isinstance(self.algorithm, MaskablePPO),
            greedy=isinstance(self.algorithm, DQN),
            inputs=self._settings.observation,
            lstm=network.lstm,
        )


def _fold_in_standardisation(first_layer: Layer, features: Features) -> None:
    """Change the layer so that it takes unscaled features. An agent then keeps its own standardisation."""
    weights, offsets = first_layer
    centre, spread = features.centre_and_spread
    of_features = weights[: len(spread)]  # An LSTM has further rows, for its own output.
    of_features /= spread[:, None]
    offsets -= centre @ of_features
