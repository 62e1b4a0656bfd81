"""The algorithms' default settings on each track, and a user's changes to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from limited_repair._utils.errors import finite_number, suggestion, whole_number
from limited_repair.envs.aids.formulation import OWN, RUNNING
from limited_repair.envs.aids.observations import checked_observation
from limited_repair.models import InputError, UnitModel, dynamics
from limited_repair.models.validation import flag

from .tracks import check_allowed, recipe

POSINGS: dict[str, dict[str, Any]] = {
    "discounted": {
        "cycle": False,
        "cost_rate": None,
        "expected_costs": False,
        "shaping": False,
        "exploring_share": 0.0,
    },
    "cycle": {"expected_costs": False, "shaping": False},
    "expected-cost": {"expected_costs": True, "shaping": False},
    "shaped": {"expected_costs": True, "shaping": True},
}
"""Shorthands for several settings at once."""

_PPO = {
    "steps": 12_000_000,
    "envs": 1024,
    "n_steps": 32,
    "batch_size": 2048,
    "n_epochs": 1,
    "gae_lambda": 0.6,
    "ent_coef": 0.3,
    "learning_rate": 0.003,
    "policy_kwargs": {"activation_fn": "ReLU"},
}
DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": _PPO,
    "maskable-ppo": _PPO,
    "a2c": {
        "steps": 8_000_000,
        "envs": 1024,
        "n_steps": 8,
        "gae_lambda": 0.6,
        "ent_coef": 0.1,
        "learning_rate": 0.003,
        "normalize_advantage": True,
    },
    "dqn": {
        "steps": 5_000_000,
        "envs": 256,
        "buffer_size": 500_000,
        "learning_starts": 10_000,
        "batch_size": 1024,
        "train_freq": 2,
        "target_update_interval": 10_000,
        "exploration_initial_eps": 0.3,
        "exploration_final_eps": 0.01,
        "exploration_fraction": 0.5,
        "learning_rate": 0.001,
    },
    "recurrent-ppo": _PPO
    | {
        "steps": 4_000_000,
        "envs": 512,
        "ent_coef": 0.1,
        "learning_rate": 0.015,
        "policy_kwargs": {"activation_fn": "ReLU", "lstm_hidden_size": 32, "net_arch": []},
    },
}
# Costs as paid are far noisier than shaped ones, and the entropy bonus is weighed against that noise.
_WITHOUT_THE_MODEL: dict[str, dict[str, Any]] = {
    "ppo": {"steps": 8_000_000, "batch_size": 4096, "ent_coef": 0.05, "learning_rate": 0.004},
    "a2c": {"ent_coef": 0.03},
}
ALGORITHMS = tuple(DEFAULTS)


@dataclass(frozen=True)
class Settings:
    """`docs/agents.md` says what each of these does."""

    steps: int
    envs: int
    posing: str
    observation: str
    cycle: bool
    cost_rate: float | str | None
    expected_costs: bool
    shaping: bool
    exploring_share: float
    reward_scale: float | str
    rate_memory: float
    anneal: bool
    wait_bias: float
    algorithm: dict[str, Any]
    """Arguments of the stable-baselines3 constructor."""

    def flat(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in OWN_SETTINGS} | self.algorithm

    def environment(self) -> dict[str, Any]:
        """The keyword arguments of the environment to train on."""
        names = ("observation", "cycle", "cost_rate", "expected_costs", "shaping", "reward_scale", "rate_memory")
        # A few episodes must start new, or nothing would tell the agent's own cost.
        starts = {"horizon": None if self.cycle else 1000, "exploring_starts": min(self.exploring_share, 0.99)}
        return {name: getattr(self, name) for name in names} | starts


OWN_SETTINGS = tuple(field.name for field in fields(Settings) if field.name != "algorithm")


def algorithm_name(algo: str | None, track: str = "informed") -> str:
    """The name as `ALGORITHMS` spells it. None stands for the track's usual algorithm."""
    if algo is None:
        return "recurrent-ppo" if track == "memory" else "ppo"
    for name in ALGORITHMS:
        if str(algo).casefold().replace("_", "").replace("-", "") == name.replace("-", ""):
            if name == "maskable-ppo" and track != "informed":
                raise InputError(f"Action masks come from the model, so the {track} track cannot use maskable-ppo.")
            return name
    raise InputError(f"Unknown algorithm {algo!r}. {suggestion(str(algo), ALGORITHMS)}")


def algorithm_defaults(algo: str, track: str) -> dict[str, Any]:
    """The budget and the constructor's arguments, which never depend on the model."""
    return DEFAULTS[algo] | ({} if track == "informed" else _WITHOUT_THE_MODEL.get(algo, {}))


def settings_for(model: UnitModel, algo: str, changes: Mapping[str, Any], track: str = "informed") -> Settings:
    """The defaults with a user's changes, checked."""
    values = _defaults(model, algo, track, changes)
    networks = [each["policy_kwargs"] for each in (values, changes) if isinstance(each.get("policy_kwargs"), dict)]
    values |= {"exploring_share" if name == "exploring_starts" else name: value for name, value in changes.items()}
    if len(networks) == 2:
        values["policy_kwargs"] = networks[0] | networks[1]
    if finite_number("exploring_share", values["exploring_share"]) > 1:
        raise InputError(f"exploring_share must be from 0 to 1, not {values['exploring_share']!r}.")
    rate, scale = values["cost_rate"], values["reward_scale"]
    checked = {
        "steps": whole_number("steps", values["steps"], 1),
        "envs": whole_number("envs", values["envs"], 1, 100_000),
        "observation": checked_observation(values["observation"]),
        "cost_rate": rate if rate in (None, OWN) else finite_number("cost_rate", rate, -math.inf),
        "reward_scale": scale if scale == RUNNING else finite_number("reward_scale", scale, above=True),
        "rate_memory": finite_number("rate_memory", values["rate_memory"], 1),
        "wait_bias": finite_number("wait_bias", values["wait_bias"], -math.inf),
    }
    values |= checked | {name: flag(name, values[name]) for name in ("cycle", "expected_costs", "shaping", "anneal")}
    settings = Settings(**{name: values.pop(name) for name in OWN_SETTINGS}, algorithm=values)
    check_allowed(track, settings.environment())
    return settings


def _defaults(model: UnitModel, algo: str, track: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    informed, values = track == "informed", recipe(model, track)
    posing = changes.get("posing", "shaped" if informed else "cycle")
    if not isinstance(posing, str) or posing not in POSINGS:
        raise InputError(f"Unknown posing {posing!r}. {suggestion(str(posing), POSINGS)}")
    values |= {"exploring_share": values.pop("exploring_starts"), "posing": posing} | POSINGS[posing]
    if informed and (algo == "dqn" or posing == "discounted"):
        values["reward_scale"] *= 10
    values |= {
        "gamma": 1.0 if changes.get("cycle", values["cycle"]) else 0.99,
        "rate_memory": 500,
        "anneal": True,
        "wait_bias": math.log(1 + dynamics.unmaintained_life(model) / 2) if informed else 2.0,
    }
    return values | algorithm_defaults(algo, track)
