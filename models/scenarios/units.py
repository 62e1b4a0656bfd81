"""The built-in scenarios, each made from its few parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.models.actions import Failure, NamedAction
from limited_repair.models.deterioration import Deterioration, split
from limited_repair.models.general import GeneralModel
from limited_repair.models.model import Costs, Model

_BRIDGE_WEAR = [
    [0.80, 0.13, 0.02, 0.00, 0.05],
    [0.00, 0.70, 0.17, 0.05, 0.08],
    [0.00, 0.00, 0.75, 0.15, 0.10],
    [0.00, 0.00, 0.00, 0.60, 0.40],
    [0.00, 0.00, 0.00, 0.00, 1.00],
]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario of the paper's kind, with where its numbers come from."""

    source: str
    deterioration: Deterioration
    repair_effect: Floats
    costs: Costs
    early_replacement: bool = False
    inspection_matrix: Floats | None = None
    period_unit: str = "period"

    def model(self, name: str) -> Model:
        return Model(
            self.deterioration.transitions(),
            self.repair_effect,
            self.costs,
            self.early_replacement,
            inspection_matrix=self.inspection_matrix,
            name=name,
            period_unit=self.period_unit,
        )


@dataclass(frozen=True, eq=False)
class GeneralScenario:
    """A scenario with its own list of actions."""

    source: str
    unnamed: GeneralModel
    deterioration: None = None

    def model(self, name: str) -> GeneralModel:
        return self.unnamed.replace(name=name)


def neighbour_sensor(levels: int, accuracy: float) -> Floats:
    """Readings that are right with ``accuracy``, and otherwise name either neighbouring level equally."""
    if levels == 1:
        return np.ones((1, 1))
    neighbours = np.eye(levels, k=1) + np.eye(levels, k=-1)
    matrix: Floats = accuracy * np.eye(levels) + (1 - accuracy) * neighbours / neighbours.sum(axis=1)[:, None]
    return matrix


def synthetic_wear(
    levels: int, leave: float, top_hazard: float, power: int, speed_up: float, max_repairs: int
) -> Deterioration:
    """A level is left with probability ``leave``, one time in five by two levels."""
    drift = np.zeros((levels, levels))
    for level in range(levels):
        for jump, chance in enumerate((1 - leave, 0.8 * leave, 0.2 * leave)):
            drift[level, min(level + jump, levels - 1)] += chance
    hazard = 0.0005 + (top_hazard - 0.0005) * np.linspace(0, 1, levels) ** power
    return Deterioration(drift, hazard, speed_up, max_repairs)


def geometric_repair(levels: int, ratio: float) -> Floats:
    """Each worse outcome is ``ratio`` times as likely, and a repair never does harm."""
    weights = np.tril(np.tile(ratio ** np.arange(levels), (levels, 1)))
    matrix: Floats = weights / weights.sum(axis=1, keepdims=True)
    return matrix


def _paper() -> Scenario:
    drift = np.array([[0.895, 0.1, 0, 0.005], [0, 0.9, 0.01, 0.09], [0, 0, 0.9, 0.1], [0, 0, 0, 1]])
    return Scenario(
        "Eqs. (19)-(21) of Fan, Wang, Wu and Tang, IEEE Access 7, 2019.",
        Deterioration(drift, (50 + 5 * np.arange(4, dtype=float)) / 1000, speed_up=0.04, max_repairs=8),
        np.array([[1, 0, 0, 0], [0.95, 0.05, 0, 0], [0.9, 0.075, 0.025, 0], [0.8, 0.1, 0.05, 0.05]]),
        Costs(inspection=1, repair=30, replacement=120, failure=500),
    )


def _paper_perfect_repair() -> Scenario:
    source = "Eqs. (19), (20) and (22) of Fan, Wang, Wu and Tang, IEEE Access 7, 2019."
    return replace(_paper(), source=source, repair_effect=geometric_repair(4, 0.0))


def _wearout() -> Scenario:
    return Scenario(
        "A synthetic case of our own, in which policies differ by a lot.",
        synthetic_wear(levels=5, leave=0.1, top_hazard=0.2, power=3, speed_up=0.5, max_repairs=3),
        geometric_repair(5, 0.3),
        Costs(inspection=3, repair=30, replacement=120, failure=1000),
    )


def _fine_grained() -> Scenario:
    return Scenario(
        "A synthetic case of our own, with twelve working levels.",
        synthetic_wear(levels=12, leave=0.2, top_hazard=0.25, power=4, speed_up=0.3, max_repairs=5),
        geometric_repair(12, 0.5),
        Costs(inspection=5, repair=40, replacement=200, failure=2000),
    )


def _bridge() -> Scenario:
    return Scenario(
        "Yearly wear from Corotis, Ellis and Jiang, 2005. Costs, speed-up and repair effect are our choice.",
        Deterioration(*split(np.array(_BRIDGE_WEAR)), speed_up=0.1, max_repairs=3),
        np.array([[1, 0, 0, 0], [0.8, 0.2, 0, 0], [0.6, 0.3, 0.1, 0], [0.3, 0.4, 0.2, 0.1]]),
        Costs(inspection=18, repair=120, replacement=800, failure=4000, operating=(0, 0, 0, 300)),
        early_replacement=True,
        period_unit="year",
    )


def _tijms() -> GeneralScenario:
    daily = [
        [0.9, 0.1, 0.0, 0.00, 0.00],
        [0.0, 0.8, 0.1, 0.05, 0.05],
        [0.0, 0.0, 0.7, 0.10, 0.20],
        [0.0, 0.0, 0.0, 0.50, 0.50],
        [0.0, 0.0, 0.0, 0.00, 1.00],
    ]
    repair = NamedAction("repair", cost=[7, 7, 7, 5], effect="new", duration=1)
    return GeneralScenario(
        "Example 6.1.1 of Tijms, A First Course in Stochastic Models, 2003. We chose the repair's cost at level 1.",
        GeneralModel(daily, [repair], failure=Failure(cost=10, duration=2), monitoring="exact", period_unit="day"),
    )


def _ellis_bridge() -> GeneralScenario:
    """Each year has one of four treatments and one of three inspections. Doing neither is waiting."""
    new, failed = _BRIDGE_WEAR[0], _BRIDGE_WEAR[-1]
    painted = [new, [0, 0.8, 0.1, 0.02, 0.08], [0, 0, 0.8, 0.1, 0.1], _BRIDGE_WEAR[3], failed]
    strengthened = [
        new,
        [0.19, 0.65, 0.08, 0.02, 0.06],
        [0.1, 0.2, 0.56, 0.08, 0.06],
        [0, 0.1, 0.25, 0.55, 0.1],
        failed,
    ]
    treatments = {
        "": ([0, 0, 0, 300, 2000], _BRIDGE_WEAR),
        "clean-paint": ([5, 8, 15, 320, 2050], painted),
        "paint-strengthen": ([25, 80, 100, 450, 2500], strengthened),
        "structural-repair": ([40, 120, 550, 800, 4000], [new] * 5),
    }
    visual = [[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0.05, 0.7, 0.25], [0, 0.3, 0.7], [0, 0, 1]]
    ultrasonic = np.vstack([neighbour_sensor(5, 0.9)[:-1], failed])
    inspections: dict[str, tuple[int, Any]] = {
        "": (0, "none"),
        "visual-inspect": (4, visual),
        "ut-inspect": (18, ultrasonic),
    }
    actions = [
        NamedAction("+".join(filter(None, (treatment, inspection))), np.add(costs, price), effect, readings, duration=1)
        for treatment, (costs, effect) in treatments.items()
        for inspection, (price, readings) in inspections.items()
        if treatment or inspection
    ]
    names = ["less-5", "between-5-15", "between-15-25", "more-25", "failed"]
    return GeneralScenario(
        "Ellis, Jiang and Corotis, Journal of Infrastructure Systems 1, 1995, as pomdp-solve's example has it.",
        GeneralModel(
            _BRIDGE_WEAR, actions, operating=treatments[""][0], discount=0.95, level_names=names, period_unit="year"
        ),
    )


def _with_noise(scenario: Scenario) -> Scenario:
    return replace(
        scenario,
        source=scenario.source + " We add readings that are right four times in five.",
        inspection_matrix=neighbour_sensor(len(scenario.repair_effect), 0.8),
    )


RECIPES: dict[str, Callable[[], Scenario | GeneralScenario]] = {
    "paper": _paper,
    "paper-perfect-repair": _paper_perfect_repair,
    "wearout": _wearout,
    "fine-grained": _fine_grained,
    "bridge": _bridge,
    "paper-noisy": lambda: _with_noise(_paper()),
    "wearout-noisy": lambda: _with_noise(_wearout()),
    "tijms": _tijms,
    "ellis-bridge": _ellis_bridge,
}
SCENARIOS = tuple(RECIPES)
"""The names of the built-in scenarios."""
