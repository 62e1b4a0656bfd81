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

_NEW_UNIT_HAZARD = 0.0005  # In the synthetic scenarios, the chance that a unit at level 1 fails in a period.

# One year's wear of a bridge, over four working levels and the failed one. Two scenarios share it.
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
        """Return the scenario's model under this name."""
        return Model(
            transitions=self.deterioration.transitions(),
            repair_effect=self.repair_effect,
            costs=self.costs,
            early_replacement=self.early_replacement,
            inspection_matrix=self.inspection_matrix,
            name=name,
            period_unit=self.period_unit,
        )


@dataclass(frozen=True, eq=False)
class GeneralScenario:
    """A scenario with its own list of actions, and where its numbers come from."""

    source: str
    unnamed: GeneralModel
    deterioration: None = None
    """Unlike a `Scenario`, it has no description of its wear by a few parameters."""

    def model(self, name: str) -> GeneralModel:
        """Return the scenario's model under this name."""
        return self.unnamed.replace(name=name)


def neighbour_sensor(levels: int, accuracy: float) -> Floats:
    """(m, m): a sensor that is right with ``accuracy``, and otherwise names either neighbouring level equally."""
    if levels == 1:
        return np.ones((1, 1))
    neighbours = np.eye(levels, k=1) + np.eye(levels, k=-1)
    misreadings = (1 - accuracy) * neighbours / neighbours.sum(axis=1, keepdims=True)
    sensor: Floats = accuracy * np.eye(levels) + misreadings
    return sensor


def synthetic_wear(
    levels: int,
    leave: float,
    top_hazard: float,
    power: float,
    speed_up: float,
    max_repairs: int,
    first_hazard: float = _NEW_UNIT_HAZARD,
) -> Deterioration:
    """Return made-up wear, in which a unit only gets worse and its hazard rises with its level.

    Args:
        levels: the number of working levels.
        leave: the chance of leaving a level in one period. One move in five is by two levels, and the rest by one.
        top_hazard: the chance of failing in one period at the worst level.
        power: the hazard rises as this power of the distance from level 1.
        speed_up: the share by which each repair raises the hazards.
        max_repairs: the number of repairs that one unit can have.
        first_hazard: the chance of failing in one period at level 1.
    """
    chance_by_jump = {0: 1 - leave, 1: 0.8 * leave, 2: 0.2 * leave}
    drift = np.zeros((levels, levels))
    for level in range(levels):
        for jump, chance in chance_by_jump.items():
            next_level = min(level + jump, levels - 1)
            drift[level, next_level] += chance

    rise = np.linspace(0, 1, levels) ** power
    hazard = first_hazard + (top_hazard - first_hazard) * rise
    return Deterioration(drift=drift, hazard=hazard, speed_up=speed_up, max_repairs=max_repairs)


def geometric_repair(levels: int, ratio: float) -> Floats:
    """(m, m): a repair that never does harm, and leaves each level ``ratio`` times as often as the next better one."""
    weight_by_outcome = ratio ** np.arange(levels)
    weights = np.tril(np.tile(weight_by_outcome, (levels, 1)))
    effect: Floats = weights / weights.sum(axis=1, keepdims=True)
    return effect


def _paper() -> Scenario:
    """The paper's numerical example, with imperfect repairs."""
    drift = [
        [0.895, 0.1, 0.00, 0.005],
        [0.000, 0.9, 0.01, 0.090],
        [0.000, 0.0, 0.90, 0.100],
        [0.000, 0.0, 0.00, 1.000],
    ]
    hazard = [0.05, 0.055, 0.06, 0.065]
    repair_effect = [
        [1.00, 0.000, 0.000, 0.00],
        [0.95, 0.050, 0.000, 0.00],
        [0.90, 0.075, 0.025, 0.00],
        [0.80, 0.100, 0.050, 0.05],
    ]
    return Scenario(
        source="Eqs. (19)-(21) of Fan, Wang, Wu and Tang, IEEE Access 7, 2019.",
        deterioration=Deterioration(drift=np.array(drift), hazard=np.array(hazard), speed_up=0.04, max_repairs=8),
        repair_effect=np.array(repair_effect),
        costs=Costs(inspection=1, repair=30, replacement=120, failure=500),
    )


def _paper_perfect_repair() -> Scenario:
    """The paper's example, with repairs that always leave level 1."""
    source = "Eqs. (19), (20) and (22) of Fan, Wang, Wu and Tang, IEEE Access 7, 2019."
    return replace(_paper(), source=source, repair_effect=geometric_repair(levels=4, ratio=0.0))


def _wearout() -> Scenario:
    return Scenario(
        source="A synthetic case of our own, in which policies differ by a lot.",
        deterioration=synthetic_wear(levels=5, leave=0.1, top_hazard=0.2, power=3, speed_up=0.5, max_repairs=3),
        repair_effect=geometric_repair(levels=5, ratio=0.3),
        costs=Costs(inspection=3, repair=30, replacement=120, failure=1000),
    )


def _fine_grained() -> Scenario:
    return Scenario(
        source="A synthetic case of our own, with twelve working levels.",
        deterioration=synthetic_wear(levels=12, leave=0.2, top_hazard=0.25, power=4, speed_up=0.3, max_repairs=5),
        repair_effect=geometric_repair(levels=12, ratio=0.5),
        costs=Costs(inspection=5, repair=40, replacement=200, failure=2000),
    )


def _bridge() -> Scenario:
    """A bridge as a model of the paper's kind, with an operating cost at its worst level and early replacement."""
    drift, hazard = split(np.array(_BRIDGE_WEAR))
    repair_effect = [
        [1.0, 0.0, 0.0, 0.0],
        [0.8, 0.2, 0.0, 0.0],
        [0.6, 0.3, 0.1, 0.0],
        [0.3, 0.4, 0.2, 0.1],
    ]
    return Scenario(
        source="Yearly wear from Corotis, Ellis and Jiang, 2005. Costs, speed-up and repair effect are our choice.",
        deterioration=Deterioration(drift=drift, hazard=hazard, speed_up=0.1, max_repairs=3),
        repair_effect=np.array(repair_effect),
        costs=Costs(inspection=18, repair=120, replacement=800, failure=4000, operating=(0, 0, 0, 300)),
        early_replacement=True,
        period_unit="year",
    )


def _tijms() -> GeneralScenario:
    """A machine whose level is seen each day. A repair takes one day, and a failure two."""
    daily_wear = [
        [0.9, 0.1, 0.0, 0.00, 0.00],
        [0.0, 0.8, 0.1, 0.05, 0.05],
        [0.0, 0.0, 0.7, 0.10, 0.20],
        [0.0, 0.0, 0.0, 0.50, 0.50],
        [0.0, 0.0, 0.0, 0.00, 1.00],
    ]
    repair = NamedAction("repair", cost=[7, 7, 7, 5], effect="new", duration=1)
    failure = Failure(cost=10, duration=2)
    model = GeneralModel(daily_wear, [repair], failure=failure, monitoring="exact", period_unit="day")
    source = "Example 6.1.1 of Tijms, A First Course in Stochastic Models, 2003. We chose the repair's cost at level 1."
    return GeneralScenario(source, model)


def _ellis_bridge() -> GeneralScenario:
    """A bridge that gets one of four treatments and one of three inspections each year, where one of each is none.

    Each pair is an action that takes the year, so a treatment's effect and costs include that year's wear and
    operation. Doing neither is waiting. The failed level is an ordinary, costly level that only a treatment leaves.
    """
    from_new = _BRIDGE_WEAR[0]
    from_failed = _BRIDGE_WEAR[-1]
    painted = [
        from_new,
        [0, 0.8, 0.1, 0.02, 0.08],
        [0, 0, 0.8, 0.1, 0.1],
        _BRIDGE_WEAR[3],
        from_failed,
    ]
    strengthened = [
        from_new,
        [0.19, 0.65, 0.08, 0.02, 0.06],
        [0.1, 0.2, 0.56, 0.08, 0.06],
        [0, 0.1, 0.25, 0.55, 0.1],
        from_failed,
    ]
    operating = [0, 0, 0, 300, 2000]
    treatments = {  # The costs by level, and the effect.
        "": (operating, _BRIDGE_WEAR),
        "clean-paint": ([5, 8, 15, 320, 2050], painted),
        "paint-strengthen": ([25, 80, 100, 450, 2500], strengthened),
        "structural-repair": ([40, 120, 550, 800, 4000], [from_new] * 5),
    }

    visual = [[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0.05, 0.7, 0.25], [0, 0.3, 0.7], [0, 0, 1]]
    ultrasonic = neighbour_sensor(levels=5, accuracy=0.9)
    ultrasonic[-1] = [0, 0, 0, 0, 1]  # A failed bridge is never misread.
    inspections: dict[str, tuple[int, Any]] = {  # The price, and the readings.
        "": (0, "none"),
        "visual-inspect": (4, visual),
        "ut-inspect": (18, ultrasonic),
    }

    actions = []
    for treatment, (treatment_costs, effect) in treatments.items():
        for inspection, (inspection_price, readings) in inspections.items():
            name = "+".join(part for part in (treatment, inspection) if part)
            if name:
                cost = np.add(treatment_costs, inspection_price)
                actions.append(NamedAction(name=name, cost=cost, effect=effect, readings=readings, duration=1))

    model = GeneralModel(
        _BRIDGE_WEAR,
        actions,
        operating=operating,
        discount=0.95,
        level_names=["less-5", "between-5-15", "between-15-25", "more-25", "failed"],
        period_unit="year",
    )
    source = "Ellis, Jiang and Corotis, Journal of Infrastructure Systems 1, 1995, as pomdp-solve's example has it."
    return GeneralScenario(source, model)


def _with_noise(scenario: Scenario) -> Scenario:
    """The same scenario with an inspection that can be wrong by one level."""
    levels = len(scenario.repair_effect)
    return replace(
        scenario,
        source=scenario.source + " We add readings that are right four times in five.",
        inspection_matrix=neighbour_sensor(levels, accuracy=0.8),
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
"""For each scenario's name, the function that makes it."""

SCENARIOS = tuple(RECIPES)
"""The names of the built-in models. `load_model`, `gym.make` and the commands take one in place of a file's path.

- "paper" and "paper-perfect-repair" are the paper's example, with imperfect and with perfect repairs.
- "wearout" and "fine-grained" are synthetic, with five and twelve working levels.
- "bridge" has published yearly wear, an operating cost and early replacement.
- "paper-noisy" and "wearout-noisy" have inspections that are right four times in five.
- "tijms" and "ellis-bridge" are general models from the literature. The second is noisy and discounted.
"""
