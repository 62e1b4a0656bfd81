"""The built-in fleets, as the contents of their files."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from limited_repair.models.actions import NamedAction
from limited_repair.models.general import GeneralModel

Recipe = dict[str, Any]
"""What a fleet's file would hold. A group's model is a scenario's name, or the model itself."""

K_OUT_OF_N_SOURCE = (
    "From the k-out-of-4 systems of Bhustali, Morato, Papakonstantinou and Andriotis (2026), Reliability Engineering & "
    "System Safety 113536, with the inputs of their code imprl (Apache 2.0)."
)

_WORK = {"inspect": 1, "repair": 4, "replace": 8}
_DOWN_COST_PER_COMPONENT = 750 / 4  # The published systems pay 750. Our larger ones pay as much for each component.


class Component(NamedTuple):
    """One of the published components. It is intact, damaged or failed, and even a failure is hidden."""

    chance_of_damage: float
    chance_of_failure: float
    """In one period, for a component that is damaged."""
    replacement_cost: float
    replacement_succeeds: float
    inspection_cost: float
    accuracy: float
    accuracy_when_failed: float


_COMPONENTS = (
    Component(0.18, 0.13, 50, 0.95, 5, 0.8, 0.95),
    Component(0.28, 0.22, 30, 0.9, 3, 0.85, 0.9),
    Component(0.21, 0.15, 80, 0.98, 8, 0.9, 0.98),
    Component(0.28, 0.22, 90, 1.0, 4, 0.9, 1.0),
)


def _component_model(component: Component, name: str) -> GeneralModel:
    """A component wears during both its actions, and is read only afterwards. So their effects include that wear."""
    damage = component.chance_of_damage
    failure = component.chance_of_failure
    wear = np.array([[1 - damage, damage, 0], [0, 1 - failure, failure], [0, 0, 1]])

    success = component.replacement_succeeds
    to_intact = np.eye(3)[[0, 0, 0]]
    replacement = success * to_intact + (1 - success) * np.eye(3)

    right = component.accuracy
    wrong = 1 - right
    right_if_failed = component.accuracy_when_failed
    sensor = np.array([[right, wrong, 0], [wrong / 2, right, wrong / 2], [0, 1 - right_if_failed, right_if_failed]])

    def tidy(matrix: Any) -> Any:
        """Without the last bits of the arithmetic, so that every machine makes the same model."""
        return matrix.round(12)

    actions = [
        NamedAction("replace", component.replacement_cost, tidy(replacement @ wear), readings="none", duration=1),
        NamedAction("inspect", component.inspection_cost, tidy(wear), readings=tidy(sensor), duration=1),
    ]
    return GeneralModel(tidy(wear), actions, name=name, level_names=["intact", "damaged", "failed"])


def _k_out_of_n(needs: int, counts: tuple[int, ...]) -> Recipe:
    """A system with so many of each of the four components."""
    groups = []
    for number, (component, count) in enumerate(zip(_COMPONENTS, counts, strict=True), 1):
        group = {
            "model": _component_model(component, f"component-{number}"),
            "count": count,
            "start": [0.6, 0.4, 0],
            "down_levels": ["failed"],
            "works_during": ["replace", "inspect"],
        }
        groups.append(group)
    down_cost = _DOWN_COST_PER_COMPONENT * sum(counts)
    return {"discount": 0.8, "setup_cost": 4, "needs": needs, "down_cost": down_cost, "groups": groups}


def _wearout(count: int) -> Recipe:
    """This many units of the scenario "wearout", with a crew that can inspect half of them in a period."""
    return {"capacity": count // 2, "groups": [{"model": "wearout", "count": count, "work": _WORK}]}


def _mixed() -> Recipe:
    groups = [
        {"model": "wearout", "count": 40, "work": _WORK},
        {"model": "fine-grained", "count": 30, "work": {"inspect": 2, "repair": 5, "replace": 10}},
        {"model": "wearout-noisy", "count": 30, "work": _WORK},
    ]
    return {"capacity": 45, "groups": groups}


def _shared_setup() -> Recipe:
    """Three units of "wearout" at a remote site, where any visit costs as much as a repair."""
    return {"setup_cost": 30, "groups": [{"model": "wearout", "count": 3}]}


FLEET_RECIPES: dict[str, Callable[[], Recipe]] = {
    "fleet-20": partial(_wearout, 20),
    "fleet-100": partial(_wearout, 100),
    "fleet-1000": partial(_wearout, 1000),
    "fleet-mixed": _mixed,
    "setup-3": _shared_setup,
    "1-of-4": partial(_k_out_of_n, 1, (1, 1, 1, 1)),
    "2-of-4": partial(_k_out_of_n, 2, (1, 1, 1, 1)),
    "3-of-4": partial(_k_out_of_n, 3, (1, 1, 1, 1)),
    "4-of-4": partial(_k_out_of_n, 4, (1, 1, 1, 1)),
    "9-of-10": partial(_k_out_of_n, 9, (3, 3, 2, 2)),
    "45-of-50": partial(_k_out_of_n, 45, (13, 13, 12, 12)),
}
"""For each built-in fleet, a function that gives what its file would hold."""

FLEET_SCENARIOS = tuple(FLEET_RECIPES)
"""The names of the built-in fleets. `load_fleet` and the commands take one in place of a fleet file's path."""
