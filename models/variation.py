"""A model with some of its parameters changed, for sensitivity analysis. `docs/commands.md` says what each does.

The value of most parameters is the quantity itself. That of "operating", of "hazard", and of a price that differs by
level is a factor on what the model has.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, finite_number, suggestion, whole_number

from .base import UnitModel
from .deterioration import combine, scaled_hazards, speed_up_factors, split
from .table import EXACT
from .validation import check_size

_WEAR_PARAMETERS = ("max_repairs", "hazard", "speed_up")

_DECIMALS = 12  # A value that is worked out from matrices is rounded to these, which hides its rounding error.
_SAME_SPEED_UP = 1e-9  # Hazards follow Eq. (20) if all the speed-ups that they imply are closer together than this.
_ACCURACY_ROUNDING = 1e-3  # So that 0.333 passes for the accuracy of a random reading among three levels.


def parameters(model: UnitModel) -> dict[str, str]:
    """Return the names of the parameters that can be varied in this model, with a label for each."""
    labels = {}
    for name, price in prices_of(model).items():
        if isinstance(price, tuple):
            labels[name] = f"factor on the costs of {name}"
        else:
            labels[name] = f"{name} cost"

    # If an action has one of these names, the name means that action's price.
    labels.setdefault("operating", "factor on operating costs")
    labels.setdefault("max_repairs", "repairs allowed (K)")
    if model.table.failure:
        labels.setdefault("hazard", "factor on the chance of failure")
        labels.setdefault("speed_up", "speed-up per repair")
    labels.setdefault("accuracy", "accuracy of a reading")
    labels.setdefault("discount", "discount per period")
    return labels


def prices_of(model: UnitModel) -> dict[str, Any]:
    """Return each action's and the failure's price by name: one number, or a tuple with one for each level."""
    return model._prices()


def parameter_name(model: UnitModel, name: str) -> str:
    """Return the parameter that a user means, whatever the letter case, hyphens and a "cost" before or after."""
    by_spelling = {"k": "max_repairs"}
    for parameter in parameters(model):
        by_spelling[_standard_spelling(parameter)] = parameter

    spelling = _standard_spelling(name)
    without_cost = spelling.removeprefix("costs.").removesuffix("_cost").removesuffix(".cost")
    for guess in (spelling, without_cost):
        if guess in by_spelling:
            return by_spelling[guess]
    raise InputError(f"Cannot vary {name!r}. {suggestion(name, parameters(model))}")


def _standard_spelling(name: str) -> str:
    return name.strip().casefold().replace("-", "_")


def present_value(model: UnitModel, name: str) -> float | None:
    """Return the value that a parameter has in the model as it is. That of a factor is 1.

    It is None for a speed-up where the hazards do not follow Eq. (20), and for a discount where there is none.
    """
    prices = prices_of(model)
    if name in prices:
        is_factor = isinstance(prices[name], tuple)
        return 1.0 if is_factor else float(prices[name])
    if name == "speed_up":
        return _present_speed_up(model)
    if name == "accuracy":
        _, sensor = _sensor_to_vary(model)
        return round(_accuracy_of(sensor), _DECIMALS)
    if name == "max_repairs":
        return float(model.max_repairs)
    if name == "discount":
        return model.discount
    return 1.0


def _present_speed_up(model: UnitModel) -> float | None:
    """Return the s for which the hazards after k repairs are 1 + s * k times the unrepaired ones, if there is one."""
    hazards = model.table.hazard
    can_be_scaled = (hazards[0] > 0) & (hazards[0] < 1)
    hazards = hazards[:, can_be_scaled]

    repairs = np.arange(1, len(hazards))[:, None]
    speed_ups = (hazards[1:] / hazards[0] - 1) / repairs
    if speed_ups.size and np.ptp(speed_ups) < _SAME_SPEED_UP:
        return round(float(speed_ups.mean()), _DECIMALS)
    return None


def varied(model: UnitModel, values: Mapping[str, float]) -> UnitModel:
    """Return the model with some of its `parameters` at other values."""
    prices = prices_of(model)
    other_values = {}
    for name, value in values.items():
        if name not in prices:
            other_values[name] = value
        elif isinstance(prices[name], tuple):
            prices[name] = [value * price for price in prices[name]]
        else:
            prices[name] = value

    operating = model._operating_costs()
    if "operating" in other_values:
        if operating is None:
            raise InputError(f"{model.name!r} has no operating costs to vary.")
        operating = [other_values["operating"] * cost for cost in operating]

    changes: dict[str, Any] = {}
    if "discount" in other_values:
        changes["discount"] = other_values["discount"]
    if any(name in other_values for name in _WEAR_PARAMETERS):
        changes["transitions"] = _varied_transitions(model, other_values)

    sensors = {}
    if "accuracy" in other_values:
        owner, sensor = _sensor_to_vary(model)
        sensors[owner] = _with_accuracy(sensor, other_values["accuracy"])

    return model._revised(prices, operating, sensors, **changes)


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


def with_failure_cost(model: UnitModel, cost: float) -> UnitModel:
    """Return a model that can fail, with another cost of failure."""
    prices = prices_of(model) | {"failure": cost}
    return model._revised(prices, model._operating_costs(), sensors={})


def _varied_transitions(model: UnitModel, values: Mapping[str, float]) -> Floats:
    """Return the model's transitions for the given values of "max_repairs", "hazard" and "speed_up"."""
    max_repairs = whole_number("max_repairs", values.get("max_repairs", model.max_repairs), 0)
    check_size(model.levels, max_repairs)
    if model.table.failure is None:
        return _rows_summing_to_one(_resized(model.transitions, max_repairs))

    drift, hazards = split(model.transitions)
    drift = _rows_summing_to_one(_resized(drift, max_repairs))
    hazards = _resized(hazards, max_repairs)

    hazard_factor = finite_number("hazard", values.get("hazard", 1.0), above=True)
    factors = np.full(max_repairs + 1, hazard_factor)
    if "speed_up" in values:
        # Eq. (20) takes the place of the model's own hazards after a repair.
        hazards = hazards[0]
        factors = factors * speed_up_factors(values["speed_up"], max_repairs)
    return combine(drift, scaled_hazards(hazards, factors))


def _resized(stack: Floats, max_repairs: int) -> Floats:
    """Cut or extend an array that is indexed by repair count, so that it ends at ``max_repairs``.

    Past the model's own K, each further repair changes the entries as much as its last one does, but not below 0.
    """
    last = stack[-1]
    before_last = stack[-2] if len(stack) > 1 else last
    further_repairs = np.arange(1, max_repairs + 2 - len(stack))
    extension = np.multiply.outer(further_repairs, last - before_last) + last
    return np.concatenate([stack[: max_repairs + 1], np.maximum(extension, 0.0)])


def _rows_summing_to_one(stack: Floats) -> Floats:
    return np.asarray(stack / stack.sum(axis=2, keepdims=True))


def _sensor_to_vary(model: UnitModel) -> tuple[str, Floats]:
    """Return the owner, which is an inspection's name or "monitor", and the matrix of the sensor that "accuracy" means.

    That is the first sensor that was given as a matrix, or else the first exact one. The monitor comes last.
    """
    table = model.table
    sensor_by_owner = {}
    for action in np.flatnonzero(table.inspects[0]):
        sensor_by_owner[table.names[0][action]] = table.sensor[0, action]
    sensor_by_owner["monitor"] = table.monitor

    with_matrix = [owner for owner, sensor in sensor_by_owner.items() if sensor > EXACT]
    exact = [owner for owner, sensor in sensor_by_owner.items() if sensor == EXACT]
    candidates = with_matrix + exact
    if candidates and model.levels >= 2:
        owner = candidates[0]
        matrix = table.sensors[sensor_by_owner[owner]]
        if matrix.shape == (model.levels, model.levels):
            return owner, matrix
    raise InputError(
        "accuracy needs an inspection or a monitor, at least two working levels, and one reading for each."
    )


def _accuracy_of(sensor: Floats) -> float:
    """Return the chance that a square sensor names the right level, as a mean over the levels."""
    return float(sensor.diagonal().mean())


def _with_accuracy(sensor: Floats, accuracy: float) -> Floats | None:
    """Mix a square sensor with a perfect one to raise its accuracy, or with one that reads at random to lower it.

    Returns the new matrix, or None for an accuracy of 1, which is an exact sensor.
    """
    levels = len(sensor)
    random_accuracy = 1 / levels
    if not random_accuracy - _ACCURACY_ROUNDING <= accuracy <= 1:
        raise InputError(f"accuracy must be from {random_accuracy:.4g} (a reading at random) to 1, not {accuracy:g}.")
    if accuracy == 1:
        return None

    accuracy = max(accuracy, random_accuracy)
    present_accuracy = _accuracy_of(sensor)
    if accuracy >= present_accuracy:
        other_sensor = np.eye(levels)
        other_accuracy = 1.0
    else:
        other_sensor = np.full_like(sensor, random_accuracy)
        other_accuracy = random_accuracy
    other_share = (accuracy - present_accuracy) / (other_accuracy - present_accuracy)
    return np.asarray((1 - other_share) * sensor + other_share * other_sensor)
