"""The shared agent's default settings, and a user's changes to them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from limited_repair._utils.errors import finite_number, whole_number
from limited_repair.agents.kind import MAX_ENVS
from limited_repair.models.dynamics import run_to_failure_cost
from limited_repair.models.fleet import Fleet

_DEFAULTS = {
    "steps": 6_000_000,
    "envs": 1024,
    "temperature": 0.03,
    "price_step": 0.1,
    "n_steps": 32,
    "batch_size": 2048,
    "n_epochs": 2,
    "gamma": 0.999,
    "gae_lambda": 0.3,
    "learning_rate": 0.003,
}
_REWARD_SCALE = 4  # Rewards are divided by so many periods' `cost_of_neglect`, which keeps values of order 1.


@dataclass(frozen=True)
class FleetSettings:
    """`docs/fleets.md` says what each of these does."""

    steps: int
    envs: int
    reward_scale: float
    temperature: float
    price_step: float
    algorithm: dict[str, Any]
    """Arguments of stable-baselines3's PPO."""

    def flat(self) -> dict[str, Any]:
        """All the settings by name, as they are stored."""
        return {name: getattr(self, name) for name in OWN_SETTINGS} | self.algorithm


OWN_SETTINGS = tuple(field.name for field in fields(FleetSettings) if field.name != "algorithm")


def cost_of_neglect(fleet: Fleet) -> float:
    """What a unit that is never maintained costs in a period, on average, over one that stays at its best level."""
    total = 0.0
    for group in fleet.groups:
        at_best = group.unit.table.period_cost.min()
        total += group.count * (run_to_failure_cost(group.unit) - at_best)
    if total == 0:
        return 1.0  # It serves as a scale.
    return abs(float(total)) / fleet.size


def fleet_settings(fleet: Fleet, changes: Mapping[str, Any]) -> FleetSettings:
    """The defaults with a user's changes, checked."""
    values: dict[str, Any] = dict(_DEFAULTS)
    values["reward_scale"] = _REWARD_SCALE * cost_of_neglect(fleet)
    values.update(changes)
    return FleetSettings(
        steps=whole_number("steps", values["steps"], 1),
        envs=whole_number("envs", values["envs"], 1, MAX_ENVS),
        reward_scale=finite_number("reward_scale", values["reward_scale"], above=True),
        temperature=finite_number("temperature", values["temperature"], above=True),
        price_step=finite_number("price_step", values["price_step"]),
        algorithm={name: value for name, value in values.items() if name not in OWN_SETTINGS},
    )
