"""A model with one or two of its parameters changed, for sensitivity analysis."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, finite_number, suggestion, whole_number

from .base import UnitModel
from .deterioration import combine, scaled_hazards, split
from .table import EXACT
from .validation import check_size

_OF_FAILURE = {"hazard": "factor on the chance of failure", "speed_up": "speed-up per repair"}


def parameters(model: UnitModel) -> dict[str, str]:
    """What can be varied in this model, with a label for each. `docs/commands.md` says what each does."""
    prices = {
        name: f"factor on the costs of {name}" if isinstance(price, tuple) else f"{name} cost"
        for name, price in prices_of(model).items()
    }
    others = {"operating": "factor on operating costs", "max_repairs": "repairs allowed (K)"}
    others |= _OF_FAILURE if model.table.failure else {}
    others |= {"accuracy": "accuracy of a reading", "discount": "discount per period"}
    return prices | {name: label for name, label in others.items() if name not in prices}


def prices_of(model: UnitModel) -> dict[str, Any]:
    """Each action's and the failure's price by name: one number, or a tuple with one for each level."""
    return model._prices()


def with_surcharges(model: UnitModel, surcharges: Mapping[str, float]) -> UnitModel:
    """Return the model with a surcharge on the price of some actions, at every level. The keys are actions' names."""
    prices = prices_of(model)
    for action, name in model._price_names().items():
        surcharge = surcharges.get(action, 0)
        if isinstance(prices[name], tuple):
            prices[name] = tuple(price + surcharge for price in prices[name])
        else:
            prices[name] += surcharge
    return model._revised(prices, model._operating_costs(), sensors={})


def parameter_name(model: UnitModel, name: str) -> str:
    """The parameter that a user means, whatever the letter case, hyphens and a "cost" before or after."""

    def plain(text: str) -> str:
        return text.strip().casefold().replace("-", "_")

    known = {"k": "max_repairs"} | {plain(each): each for each in parameters(model)}
    for guess in (plain(name), plain(name).removeprefix("costs.").removesuffix("_cost").removesuffix(".cost")):
        if guess in known:
            return known[guess]
    raise InputError(f"Cannot vary {name!r}. {suggestion(name, parameters(model))}")


def present_value(model: UnitModel, name: str) -> float | None:
    """None for a speed-up where the hazards do not follow Eq. (20), and for a discount where there is none."""
    if name in (prices := prices_of(model)):
        return 1.0 if isinstance(prices[name], tuple) else float(prices[name])
    if name == "speed_up":
        hazards = model.table.hazard
        hazards = hazards[:, (hazards[0] > 0) & (hazards[0] < 1)]
        slopes = (hazards[1:] / hazards[0] - 1) / np.arange(1, len(hazards))[:, None]
        return round(float(slopes.mean()), 12) if slopes.size and np.ptp(slopes) < 1e-9 else None
    if name == "accuracy":
        return round(float(_square_sensor(model)[1].diagonal().mean()), 12)
    return {"max_repairs": float(model.max_repairs), "discount": model.discount}.get(name, 1.0)


def varied(model: UnitModel, values: Mapping[str, float]) -> UnitModel:
    """The model with some of its `parameters` at other values."""
    prices = prices_of(model)
    others = {name: value for name, value in values.items() if name not in prices}
    for name in values.keys() & prices.keys():
        prices[name] = (
            [values[name] * each for each in prices[name]] if isinstance(prices[name], tuple) else values[name]
        )
    operating = model._operating_costs()
    if "operating" in others:
        if operating is None:
            raise InputError(f"{model.name!r} has no operating costs to vary.")
        operating = [others["operating"] * cost for cost in operating]
    changes: dict[str, Any] = {"discount": others.get("discount", model.discount)}
    if others.keys() & {"max_repairs", "hazard", "speed_up"}:
        changes["transitions"] = _transitions(model, others)
    sensors: dict[str, Any] = (
        {_square_sensor(model)[0]: _sensor(model, others["accuracy"])} if "accuracy" in others else {}
    )
    return model._revised(prices, operating, sensors, **changes)


def _transitions(model: UnitModel, values: Mapping[str, float]) -> Floats:
    max_repairs = whole_number("max_repairs", values.get("max_repairs", model.max_repairs), 0)
    check_size(model.levels, max_repairs)
    if model.table.failure is None:
        wear = _continued(model.transitions, max_repairs)
        return np.asarray(wear / wear.sum(axis=2, keepdims=True))
    drift, hazards = (_continued(part, max_repairs) for part in split(model.transitions))
    factors = np.full(max_repairs + 1, finite_number("hazard", values.get("hazard", 1.0), above=True))
    if "speed_up" in values:
        hazards, factors = hazards[0], factors * (1 + values["speed_up"] * np.arange(max_repairs + 1))
    return combine(drift / drift.sum(axis=2, keepdims=True), scaled_hazards(hazards, factors))


def _continued(stack: Floats, max_repairs: int) -> Floats:
    """Past the model's own K, each further repair changes the entries as much as its last one does."""
    step = stack[-1] - stack[max(len(stack) - 2, 0)]
    further = np.multiply.outer(np.arange(1, max_repairs + 2 - len(stack)), step) + stack[-1]
    return np.concatenate([stack[: max_repairs + 1], np.maximum(further, 0.0)])


def _square_sensor(model: UnitModel) -> tuple[str, Floats]:
    """The sensor whose accuracy is varied, and its owner: the first with a matrix, or else the first that is exact."""
    table = model.table
    found = [(table.names[0][action], table.sensor[0, action]) for action in np.flatnonzero(table.inspects[0])]
    found = sorted([*found, ("monitor", table.monitor)], key=lambda each: -min(each[1], EXACT + 1))
    owner, sensor = found[0][0], table.sensors[found[0][1]]
    if sensor.shape != (model.levels, model.levels) or model.levels < 2:
        raise InputError(
            "accuracy needs an inspection or a monitor, at least two working levels, and one reading for each."
        )
    return owner, sensor


def _sensor(model: UnitModel, accuracy: float) -> Floats | None:
    """The model's own sensor, mixed with a perfect one to raise its accuracy or a useless one to lower it."""
    own, useless = _square_sensor(model)[1], 1 / model.levels
    if not useless - 1e-3 <= accuracy <= 1:
        raise InputError(f"accuracy must be from {useless:.4g} (a reading at random) to 1, not {accuracy:g}.")
    if accuracy == 1:
        return None
    present, accuracy = float(own.diagonal().mean()), max(accuracy, useless)
    other, end = (np.eye(model.levels), 1.0) if accuracy >= present else (np.full_like(own, useless), useless)
    share = (accuracy - present) / (end - present)
    return np.asarray((1 - share) * own + share * other)
