"""The runs behind docs/leaderboard.md."""

from typing import Any, NamedTuple

from limited_repair import Costs, Model, load_model
from limited_repair.models.scenarios.units import geometric_repair, synthetic_wear

STOCK = "examples/stock_ppo.py:train"


class Entry(NamedTuple):
    """Runs that share their settings. The seeds are 1, 2 and so on; tuning used seeds from 100 up."""

    track: str
    algorithm: str
    models: tuple[str, ...]
    seeds: int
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
STOCK_BUDGET = {"steps": 100_000}


def ablation(aid: str) -> Entry:
    """The runs without one aid. Those without "nothing" are the reference for all, and so get a second seed."""
    seeds = 2 if aid == "nothing" else 1
    return Entry("informed", "ppo", BOTH, seeds, without=aid, settings=SHORT | ABLATIONS[aid])


PLAN = (
    Entry("informed", "ppo", (*BOTH, "fine-grained"), 5),
    Entry("informed", "ppo", ("tijms", "ellis-bridge"), 3, settings=SHORT),
    Entry("informed", "ppo", ("paper-perfect-repair", "bridge", "paper-noisy", "wearout-noisy"), 1),
    *(Entry("informed", algorithm, ("wearout",), 1) for algorithm in ("maskable-ppo", "a2c", "dqn")),
    Entry("informed", STOCK, BOTH, 1, settings=STOCK_BUDGET),
    Entry("model-free", "ppo", (*BOTH, "fine-grained", "held-out-small", "held-out-large"), 3),
    Entry("model-free", "ppo", ("bridge", "tijms"), 1),
    Entry("model-free", "examples/plain_pytorch_ppo.py:train", ("wearout",), 1, settings={"steps": 8_000_000}),
    Entry("model-free", STOCK, ("wearout",), 1, settings=STOCK_BUDGET),
    Entry("memory", "recurrent-ppo", BOTH, 3),
    Entry("memory", "ppo", ("wearout",), 3, settings=SHORT),
    Entry("memory", STOCK, ("wearout",), 1, settings=STOCK_BUDGET),
    *(ablation(aid) for aid in ABLATIONS),
)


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
