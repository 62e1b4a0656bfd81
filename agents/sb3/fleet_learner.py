"""PPO (Schulman et al., 2017) for a fleet's shared agent, and reading its network out.

With an entropy bonus t and advantages that are not normalised, PPO's policy settles where each action's chance is
proportional to exp(advantage / t). So t times the logits are the actions' values up to a constant, which is what
sharing out the crew needs.
"""

from collections.abc import Callable, Mapping
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from limited_repair._utils.errors import finite_number
from limited_repair.agents.fleet.agent import FleetAgent
from limited_repair.agents.fleet.settings import OWN_SETTINGS, FleetSettings
from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.unit.settings import waiting_bias
from limited_repair.models.dynamics import unmaintained_life

from . import learning
from .priced_units import PricedUnits

# Reading values out of the logits rests on these, so a user cannot change them.
_FIXED = learning.SET_BY_US | {"ent_coef", "normalize_advantage", "policy_kwargs"}


class FleetLearner(BaseCallback):
    """One run of training. As its own callback, it adapts the price of work after each rollout."""

    def __init__(self, job: TrainingJob, settings: FleetSettings, report: Callable[[int], None]) -> None:
        super().__init__()
        self._settings = settings
        self._report = report
        self._units = PricedUnits(job.model, settings, job.seed)
        self._ppo = _build(self._units, job.seed, settings)

    @property
    def steps_done(self) -> int:
        return self._ppo.num_timesteps

    def learn(self) -> None:
        self._ppo.learn(self._settings.steps, self)
        self._ppo.logger.close()

    def snapshot(self, training: Mapping[str, Any]) -> FleetAgent:
        """The present policy, with its logits turned into values in the fleet's own money."""
        policy = self._ppo.policy
        layers = learning.dense_layers([*policy.mlp_extractor.policy_net, policy.action_net])
        cost_per_logit = -self._settings.temperature * self._settings.reward_scale
        weights, offsets = layers.pop()
        layers.append((weights * cost_per_logit, offsets * cost_per_logit))
        return FleetAgent(self._units.fleet, layers, self._units.price, training)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        # The price slows down with the learning rate, so that it never runs ahead of the policy.
        remaining = max(1 - self.num_timesteps / self._settings.steps, 0.0)
        self._units.adapt_price(self._settings.price_step * remaining)
        self.logger.record("fleet/price", self._units.price)
        self._report(min(self.num_timesteps, self._settings.steps))


def _build(units: PricedUnits, seed: int, settings: FleetSettings) -> PPO:
    """PPO on the priced units, seeded and ready to learn."""
    learning.refuse_unknown_settings("A fleet's agent", settings.algorithm, PPO, OWN_SETTINGS, _FIXED)
    arguments: dict[str, Any] = {"device": "cpu"} | settings.algorithm
    first_rate = finite_number("learning_rate", arguments["learning_rate"], above=True)
    arguments["learning_rate"] = learning.linear_decay(first_rate)
    with learning.blamed_on_settings("ppo", settings.algorithm):
        ppo = PPO("MlpPolicy", units, seed=seed, ent_coef=settings.temperature, normalize_advantage=False, **arguments)

    learning.silence(ppo)
    shortest_life = min(unmaintained_life(group.unit) for group in units.fleet.groups)
    learning.lean_towards_waiting(ppo.policy.action_net, waiting_bias(shortest_life))
    return ppo
