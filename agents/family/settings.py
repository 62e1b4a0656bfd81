"""The default settings of a family's agents, and a user's changes to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from limited_repair._utils.errors import finite_number, whole_number
from limited_repair.agents.kind import MAX_ENVS
from limited_repair.agents.unit.settings import BLIND_WAIT_BIAS, with_changes
from limited_repair.baselines.scoring.regret.family import HORIZON
from limited_repair.envs.tracks import ANY_MODEL, UNKNOWN_MODEL
from limited_repair.models.validation import flag

USUAL_ALGORITHM = {UNKNOWN_MODEL: "recurrent-ppo", ANY_MODEL: "ppo"}

_SHARED = {
    "steps": 20_000_000,
    "envs": 1024,
    "horizon": HORIZON,
    "anneal": True,
    "wait_bias": BLIND_WAIT_BIAS,
    "gamma": 1.0,
    "n_steps": 32,
    "n_epochs": 1,
    "gae_lambda": 0.85,
}
# These were tuned on models that were drawn as those of "wear" are, but are in none of its splits.
_BY_TRACK: dict[str, dict[str, Any]] = {
    UNKNOWN_MODEL: {"batch_size": 4096, "ent_coef": 0.03, "learning_rate": 0.012},
    ANY_MODEL: {"batch_size": 2048, "ent_coef": 0.05, "learning_rate": 0.006},
}
_NETWORKS: dict[str, dict[str, Any]] = {
    "ppo": {"activation_fn": "ReLU", "net_arch": [64, 64]},
    "recurrent-ppo": {"activation_fn": "ReLU", "lstm_hidden_size": 32, "net_arch": [32]},
}
ALGORITHMS = tuple(_NETWORKS)


@dataclass(frozen=True)
class FamilySettings:
    """`docs/families.md` says what each of these does."""

    steps: int
    envs: int
    horizon: int
    anneal: bool
    wait_bias: float
    algorithm: dict[str, Any]
    """Arguments of the stable-baselines3 constructor."""

    def flat(self) -> dict[str, Any]:
        """All the settings by name, as they are stored."""
        return {name: getattr(self, name) for name in OWN_SETTINGS} | self.algorithm


OWN_SETTINGS = tuple(field.name for field in fields(FamilySettings) if field.name != "algorithm")


def family_settings(algo: str, track: str, changes: Mapping[str, Any]) -> FamilySettings:
    """The defaults with a user's changes. Our own settings are checked here, and the rest by the algorithm."""
    defaults = _SHARED | _BY_TRACK[track] | {"policy_kwargs": _NETWORKS[algo]}
    values = with_changes(defaults, changes)
    return FamilySettings(
        steps=whole_number("steps", values["steps"], 1),
        envs=whole_number("envs", values["envs"], 1, MAX_ENVS),
        horizon=whole_number("horizon", values["horizon"], 1),
        anneal=flag("anneal", values["anneal"]),
        wait_bias=finite_number("wait_bias", values["wait_bias"], -math.inf),
        algorithm={name: value for name, value in values.items() if name not in OWN_SETTINGS},
    )
