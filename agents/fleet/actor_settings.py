"""The default settings of a fleet's central and decentralised agents, and a user's changes to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from limited_repair._utils.errors import InputError, finite_number, whole_number
from limited_repair.agents.kind import MAX_ENVS
from limited_repair.envs.tracks import TRACKS, check_allowed
from limited_repair.models.fleet import Fleet
from limited_repair.models.validation import flag

CENTRAL = "central-ppo"
DECENTRALISED = "decentralised-ppo"

_DEFAULTS = {
    "layers": [64, 64],
    "wait_bias": 1.0,
    "n_steps": 16,
    "n_epochs": 1,
    "gae_lambda": 0.5,
    "ent_coef": 0.1,
    "learning_rate": 0.003,
}
_UNIT_STEPS = 20_000_000  # A run has this many steps of single units, so its time hardly depends on the fleet's size.
_LONGER_IF_DECENTRALISED = 2  # Units that cannot see one another take longer to agree on who does what.
_UNITS_AT_ONCE = 4096  # In all the copies together,
_FEWEST_ENVS = 8  # but there are at least this many copies.
_FEWEST_UNITS = 4  # A smaller fleet gets the steps and the copies of one of this size, which are plenty.
_BATCHES = 8  # In each rollout.
_MEMORY = 64  # The size of the LSTM on the memory track.
_MOST_UNITS = 10_000  # A rollout of more does not fit in memory.

_AVERAGE_GAMMA = 0.98  # Stands in for the average cost.
_AVERAGE_HORIZON = 1000
_DISCOUNTED_HORIZONS = 3.2  # An episode lasts so many times 1 / (1 - discount), so that the start is met often.


@dataclass(frozen=True)
class ActorSettings:
    """`docs/fleet-agents.md` says what each of these does."""

    steps: int
    envs: int
    horizon: int
    observation: str
    expected_costs: bool
    layers: tuple[int, ...]
    memory: int
    wait_bias: float
    algorithm: dict[str, Any]
    """Arguments of stable-baselines3's PPO."""

    def flat(self) -> dict[str, Any]:
        """All the settings by name, as they are stored."""
        return {name: getattr(self, name) for name in OWN_SETTINGS} | self.algorithm


OWN_SETTINGS = tuple(field.name for field in fields(ActorSettings) if field.name != "algorithm")


def usual_steps(fleet: Fleet) -> int:
    """The central agent's default budget, in steps of the whole fleet."""
    return _UNIT_STEPS // max(fleet.size, _FEWEST_UNITS)


def usual_horizon(fleet: Fleet) -> int:
    """The periods in an episode of training."""
    if fleet.discount is None:
        return _AVERAGE_HORIZON
    return round(_DISCOUNTED_HORIZONS / (1 - fleet.discount))


def actor_settings(fleet: Fleet, algo: str, track: str, changes: Mapping[str, Any]) -> ActorSettings:
    """The defaults with a user's changes, checked."""
    if fleet.size > _MOST_UNITS:
        raise InputError(f"{algo} takes at most {_MOST_UNITS:,} units, and {fleet.name!r} has {fleet.size:,}.")
    informed = track == "informed"
    values: dict[str, Any] = _DEFAULTS | {
        "steps": usual_steps(fleet) * (1 if algo == CENTRAL else _LONGER_IF_DECENTRALISED),
        "envs": max(_UNITS_AT_ONCE // max(fleet.size, _FEWEST_UNITS), _FEWEST_ENVS),
        "horizon": usual_horizon(fleet),
        "observation": "belief" if informed else TRACKS[track],
        "expected_costs": informed,
        "memory": _MEMORY if track == "memory" and algo == CENTRAL else 0,
        "gamma": fleet.discount or _AVERAGE_GAMMA,
    }
    values.update(changes)
    envs = whole_number("envs", values["envs"], 1, MAX_ENVS)
    rollout = envs * whole_number("n_steps", values["n_steps"], 1)
    values.setdefault("batch_size", max(rollout // _BATCHES, 2))

    check_allowed(track, values)
    if values["observation"] not in ("belief", "last-seen", "raw"):
        raise InputError(f'{algo} takes the observation "belief", "last-seen" or "raw", not {values["observation"]!r}.')
    if values["memory"] and algo != CENTRAL:
        raise InputError(f"Only {CENTRAL} can have a memory.")
    if not isinstance(values["layers"], list | tuple) or not values["layers"]:
        raise InputError(f"layers must list the sizes of the hidden layers, as in [64, 64], not {values['layers']!r}.")

    return ActorSettings(
        steps=whole_number("steps", values["steps"], 1),
        envs=envs,
        horizon=whole_number("horizon", values["horizon"], 1),
        observation=values["observation"],
        expected_costs=flag("expected_costs", values["expected_costs"]),
        layers=tuple(whole_number("layers", size, 1) for size in values["layers"]),
        memory=whole_number("memory", values["memory"], 0),
        wait_bias=finite_number("wait_bias", values["wait_bias"], -math.inf),
        algorithm={name: value for name, value in values.items() if name not in OWN_SETTINGS},
    )
