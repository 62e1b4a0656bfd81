"""The algorithms' default settings on each track, and a user's changes to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from limited_repair._utils.errors import finite_number, suggestion, whole_number
from limited_repair.agents.kind import MAX_ENVS
from limited_repair.agents.tracks import horizon_of, recipe
from limited_repair.envs.aids.formulation import OWN, RUNNING
from limited_repair.envs.aids.observations import checked_observation
from limited_repair.envs.tracks import check_allowed
from limited_repair.models import InputError, UnitModel, dynamics
from limited_repair.models.validation import flag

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

_OTHERS = "benchmark also takes certainty-equivalent, q-learning and your own."

_MOST_EXPLORING = 0.99  # A few episodes must start new, or nothing would tell the agent's own cost.
_GAMMA_WITHOUT_CYCLES = 0.99  # An episode with no end needs a discount. A renewal cycle needs none.
_LARGER_REWARD_SCALE = 10  # DQN and the discounted posing get rewards that are so many times smaller.
_RATE_MEMORY = 500  # The most steps of each copy that the agent's own cost rate follows.
_ENVIRONMENTS_NAMES = {"exploring_starts": "exploring_share"}  # Our setting for an argument of the environments.
BLIND_WAIT_BIAS = 2.0
"""The ``wait_bias`` where the track may not read a life from the model."""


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
        """All the settings by name, as they are stored."""
        return {name: getattr(self, name) for name in OWN_SETTINGS} | self.algorithm

    def environment(self) -> dict[str, Any]:
        """The keyword arguments of the environment to train on."""
        return {
            "observation": self.observation,
            "cycle": self.cycle,
            "cost_rate": self.cost_rate,
            "expected_costs": self.expected_costs,
            "shaping": self.shaping,
            "reward_scale": self.reward_scale,
            "rate_memory": self.rate_memory,
            "horizon": horizon_of(self.cycle),
            "exploring_starts": min(self.exploring_share, _MOST_EXPLORING),
        }


OWN_SETTINGS = tuple(field.name for field in fields(Settings) if field.name != "algorithm")


def algorithm_name(algo: str | None, track: str = "informed") -> str:
    """The name as `ALGORITHMS` spells it. None stands for the track's usual algorithm."""
    if algo is None:
        return "recurrent-ppo" if track == "memory" else "ppo"
    by_letters = {name.replace("-", ""): name for name in ALGORITHMS}
    letters = str(algo).casefold().replace("_", "").replace("-", "")
    if letters not in by_letters:
        raise InputError(f"Unknown algorithm {algo!r}. {suggestion(str(algo), ALGORITHMS)} {_OTHERS}")
    name = by_letters[letters]
    if name == "maskable-ppo" and track != "informed":
        raise InputError(f"Action masks come from the model, so the {track} track cannot use maskable-ppo.")
    return name


def algorithm_defaults(algo: str, track: str) -> dict[str, Any]:
    """The budget and the constructor's arguments, which never depend on the model."""
    defaults = dict(DEFAULTS[algo])
    if track != "informed":
        defaults.update(_WITHOUT_THE_MODEL.get(algo, {}))
    return defaults


def waiting_bias(life: float) -> float:
    """What to add to the logit of waiting, so that a new policy acts a few times in a unit's life.

    A policy that starts out uniform uses up its repairs at once, and never sees a unit age.
    """
    return math.log(1 + life / 2)


def settings_for(model: UnitModel, algo: str, changes: Mapping[str, Any], track: str = "informed") -> Settings:
    """The defaults with a user's changes, checked."""
    renamed = {_ENVIRONMENTS_NAMES.get(name, name): value for name, value in changes.items()}
    settings = _checked(with_changes(_defaults(model, algo, track, changes), renamed))
    check_allowed(track, settings.environment())
    return settings


def with_changes(defaults: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults with a user's changes. A change to ``policy_kwargs`` keeps the entries that it does not name."""
    values = dict(defaults)
    for name, value in changes.items():
        if name == "policy_kwargs" and isinstance(value, dict) and name in values:
            values[name] = values[name] | value
        else:
            values[name] = value
    return values


def _defaults(model: UnitModel, algo: str, track: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting's default. Some follow from the ``posing`` and the ``cycle`` that the user chose."""
    informed = track == "informed"
    values = recipe(model, track)
    values["exploring_share"] = values.pop("exploring_starts")

    posing = changes.get("posing", "shaped" if informed else "cycle")
    if not isinstance(posing, str) or posing not in POSINGS:
        raise InputError(f"Unknown posing {posing!r}. {suggestion(str(posing), POSINGS)}")
    values["posing"] = posing
    values.update(POSINGS[posing])

    if informed and (algo == "dqn" or posing == "discounted"):
        values["reward_scale"] *= _LARGER_REWARD_SCALE
    cycle = changes.get("cycle", values["cycle"])
    values["gamma"] = 1.0 if cycle else _GAMMA_WITHOUT_CYCLES
    values["rate_memory"] = _RATE_MEMORY
    values["anneal"] = True
    if informed:
        values["wait_bias"] = waiting_bias(dynamics.unmaintained_life(model))
    else:
        values["wait_bias"] = BLIND_WAIT_BIAS
    return values | algorithm_defaults(algo, track)


def _checked(values: dict[str, Any]) -> Settings:
    """Our own settings are checked here. The rest are left for the algorithm to judge."""
    if finite_number("exploring_share", values["exploring_share"]) > 1:
        raise InputError(f"exploring_share must be from 0 to 1, not {values['exploring_share']!r}.")
    cost_rate = values["cost_rate"]
    if cost_rate not in (None, OWN):
        cost_rate = finite_number("cost_rate", cost_rate, -math.inf)
    reward_scale = values["reward_scale"]
    if reward_scale != RUNNING:
        reward_scale = finite_number("reward_scale", reward_scale, above=True)
    return Settings(
        steps=whole_number("steps", values["steps"], 1),
        envs=whole_number("envs", values["envs"], 1, MAX_ENVS),
        posing=values["posing"],
        observation=checked_observation(values["observation"]),
        cycle=flag("cycle", values["cycle"]),
        cost_rate=cost_rate,
        expected_costs=flag("expected_costs", values["expected_costs"]),
        shaping=flag("shaping", values["shaping"]),
        exploring_share=values["exploring_share"],
        reward_scale=reward_scale,
        rate_memory=finite_number("rate_memory", values["rate_memory"], 1),
        anneal=flag("anneal", values["anneal"]),
        wait_bias=finite_number("wait_bias", values["wait_bias"], -math.inf),
        algorithm={name: value for name, value in values.items() if name not in OWN_SETTINGS},
    )
