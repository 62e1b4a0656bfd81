"""The runs behind docs/leaderboard.md."""

from typing import Any, NamedTuple

from limited_repair import Costs, Model, load_model
from limited_repair.models.scenarios.units import geometric_repair, synthetic_wear

SEEDS = range(1, 6)
"""Those of every row. Tuning used seeds from 100 up."""


class Entry(NamedTuple):
    """Runs that share their settings."""

    track: str
    algorithm: str
    models: tuple[str, ...]
    without: str = ""
    """The aid that an ablation takes away."""
    settings: dict[str, Any] | None = None


ABLATIONS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "renewal cycles": {"cycle": False},
    "own cost rate": {"cost_rate": None},
    "expected costs": {"expected_costs": False},
    "shaping": {"shaping": False},
    "features": {"observation": "belief"},
    "exploring starts": {"exploring_share": 0},
    "leaning towards waiting": {"wait_bias": 0},
    "annealing": {"anneal": False},
}
BOTH = ("paper", "wearout")
SHORT = {"steps": 4_000_000}
LONG_SCENARIOS = (*BOTH, "fine-grained", "paper-perfect-repair", "bridge", "paper-noisy", "wearout-noisy")
SHORT_SCENARIOS = ("tijms", "ellis-bridge")
SHIPPED = (
    Entry("informed", "ppo", LONG_SCENARIOS),
    Entry("informed", "ppo", SHORT_SCENARIOS, settings=SHORT),
)
"""The runs whose median seeds ship."""

BUDGETS = (10**4, 10**5, 10**6, 10**7)
MODELS_BY_TRACK = {
    "model-free": ("wearout", "fine-grained", "paper", "held-out-small", "held-out-large"),
    "memory": ("wearout", "paper"),
}
NETWORK_BY_TRACK = {"model-free": "ppo", "memory": "recurrent-ppo"}

# PPO's default rollout is longer than the least budget. Each of these was the best of four on wearout.
SMALL_BUDGET_SETTINGS: dict[tuple[str, int], dict[str, Any]] = {
    ("ppo", 10**4): {"envs": 13, "batch_size": 208, "n_epochs": 8, "learning_rate": 0.015},
    ("ppo", 10**5): {"envs": 32, "batch_size": 512, "n_epochs": 2, "learning_rate": 0.015},
    ("ppo", 10**6): {"envs": 128, "batch_size": 2048, "n_epochs": 1, "learning_rate": 0.004},
    ("recurrent-ppo", 10**4): {"envs": 13, "batch_size": 208, "n_epochs": 8, "learning_rate": 0.015},
    ("recurrent-ppo", 10**5): {"envs": 32, "batch_size": 512, "n_epochs": 2, "learning_rate": 0.015},
    ("recurrent-ppo", 10**6): {"envs": 256, "batch_size": 2048, "n_epochs": 2, "learning_rate": 0.015},
}


def by_budget(track: str) -> list[Entry]:
    """A track's network and the two tabular learners, each with the same steps."""
    entries = []
    for algorithm in ("certainty-equivalent", "q-learning", NETWORK_BY_TRACK[track]):
        for steps in BUDGETS:
            settings = {"steps": steps} | SMALL_BUDGET_SETTINGS.get((algorithm, steps), {})
            entries.append(Entry(track, algorithm, MODELS_BY_TRACK[track], settings=settings))
    return entries


PLAN = (
    *SHIPPED,
    *by_budget("model-free"),
    *by_budget("memory"),
    *(Entry("informed", "ppo", BOTH, without=aid, settings=SHORT | changes) for aid, changes in ABLATIONS.items()),
)

FAMILY = "wear"
FAMILY_PLAN = {"unknown-model": "recurrent-ppo", "any-model": "ppo"}
"""The agent of each of the family's tracks, with its default settings."""
FAMILY_SHIPPED = {"unknown-model": "wear", "any-model": "wear-any-model"}


def model_named(name: str) -> Model:
    """A scenario, or one of two models that no tuning has seen, with costs in very small and very large units."""
    if name == "held-out-small":
        wear = synthetic_wear(levels=8, leave=0.12, top_hazard=0.15, power=3, speed_up=0.2, max_repairs=4)
        return Model(wear.transitions(), geometric_repair(8, 0.4), Costs(4e-6, 2.5e-5, 1.5e-4, 1.2e-3), name=name)
    if name == "held-out-large":
        wear = synthetic_wear(levels=6, leave=0.25, top_hazard=0.3, power=4, speed_up=0.4, max_repairs=2)
        costs = Costs(2e6, 2e7, 9e7, 6e8, operating=(0, 0, 1e6, 2e6, 5e6, 1e7))
        return Model(wear.transitions(), geometric_repair(6, 0.2), costs, early_replacement=True, name=name)
    return load_model(name)
