"""The built-in fleets, as the contents of their files."""

from typing import Any

_WORK = {"inspect": 1, "repair": 4, "replace": 8}


def _wearout(count: int) -> dict[str, Any]:
    """This many units of the scenario "wearout", with a crew that can inspect half of them in a period."""
    return {"capacity": count // 2, "groups": [{"model": "wearout", "count": count, "work": _WORK}]}


FLEET_RECIPES: dict[str, dict[str, Any]] = {
    "fleet-20": _wearout(20),
    "fleet-100": _wearout(100),
    "fleet-1000": _wearout(1000),
    "fleet-mixed": {
        "capacity": 45,
        "groups": [
            {"model": "wearout", "count": 40, "work": _WORK},
            {"model": "fine-grained", "count": 30, "work": {"inspect": 2, "repair": 5, "replace": 10}},
            {"model": "wearout-noisy", "count": 30, "work": _WORK},
        ],
    },
}
"""For each built-in fleet, what its file would hold."""

FLEET_SCENARIOS = tuple(FLEET_RECIPES)
"""The names of the built-in fleets. `load_fleet` and the commands take one in place of a fleet file's path."""
