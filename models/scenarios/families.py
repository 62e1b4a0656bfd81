"""The built-in family "wear": the scenario "wearout", with six of its numbers drawn at random.

Its splits are frozen. Scores in print depend on them, so nothing in this file may change a model. Python promises the
same `random.random` for a seed in every version, and each drawn number is rounded, so no machine's last bits matter.
"""

import math
import random
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from limited_repair.models.model import Costs, Model

from .units import geometric_repair, synthetic_wear

_LEVELS = 5
_MAX_REPAIRS = 3
_COSTS = Costs(inspection=3, repair=30, replacement=120, failure=1000)
_SIGNIFICANT_DIGITS = 4

Span = tuple[float, float]
Models = tuple[Model, ...]


class Range(NamedTuple):
    """How one number is drawn."""

    usual: Span
    outside: tuple[Span, ...]
    """Where it may lie in the split "beyond"."""
    logarithmic: bool = False


class Draw(NamedTuple):
    """The six numbers of one model. `synthetic_wear` and `geometric_repair` say what they mean."""

    leave: float
    first_hazard: float
    top_hazard: float
    power: float
    speed_up: float
    repair_ratio: float


RANGES = {
    "leave": Range((0.025, 0.4), outside=((0.008, 0.02), (0.5, 0.8)), logarithmic=True),
    "first_hazard": Range((0.0001, 0.0025), outside=((0.00002, 0.00008), (0.003, 0.01)), logarithmic=True),
    "top_hazard": Range((0.08, 0.35), outside=((0.03, 0.07), (0.4, 0.6)), logarithmic=True),
    "power": Range((1.5, 4.0), outside=((0.8, 1.3), (4.5, 7.0))),
    "speed_up": Range((0.0, 0.6), outside=((0.7, 1.2),)),
    "repair_ratio": Range((0.1, 0.9), outside=((0.0, 0.05), (1.0, 1.5))),
}
"""By the fields of `Draw`."""
_CHANCE_OUTSIDE = 0.5  # Of each number, in the split "beyond".


def draw_within(generator: random.Random) -> Draw:
    """Numbers that all lie in their usual ranges."""
    return Draw(**{name: _number(generator, span.usual, span.logarithmic) for name, span in RANGES.items()})


def draw_beyond(generator: random.Random) -> Draw:
    """Numbers of which at least one, and on average about half, lie outside their usual ranges."""
    while True:
        numbers = {}
        any_outside = False
        for name, ranges in RANGES.items():
            span = ranges.usual
            if generator.random() < _CHANCE_OUTSIDE:
                span = ranges.outside[int(generator.random() * len(ranges.outside))]
                any_outside = True
            numbers[name] = _number(generator, span, ranges.logarithmic)

        draw = Draw(**numbers)
        highest_hazard = draw.top_hazard * (1 + draw.speed_up * _MAX_REPAIRS)
        if any_outside and highest_hazard < 1:
            return draw


def _number(generator: random.Random, span: Span, logarithmic: bool) -> float:
    """A uniform or log-uniform number, rounded."""
    low, high = span
    share = generator.random()
    if logarithmic:
        number = low * math.exp(share * math.log(high / low))
    else:
        number = low + share * (high - low)
    return float(f"{number:.{_SIGNIFICANT_DIGITS}g}")


def _split(name: str, count: int, seed: int, draw: Callable[[random.Random], Draw]) -> Models:
    generator = random.Random(seed)
    return tuple(_model(f"wear-{name}-{task}", draw(generator)) for task in range(count))


def _model(name: str, draw: Draw) -> Model:
    wear = synthetic_wear(
        levels=_LEVELS,
        leave=draw.leave,
        top_hazard=draw.top_hazard,
        power=draw.power,
        speed_up=draw.speed_up,
        max_repairs=_MAX_REPAIRS,
        first_hazard=draw.first_hazard,
    )
    repair_effect = geometric_repair(_LEVELS, draw.repair_ratio)
    return Model(wear.transitions(), repair_effect, _COSTS, name=name, provenance={"drawn": draw._asdict()})


FAMILY_RECIPES: dict[str, dict[str, Callable[[], Models]]] = {
    "wear": {
        "train": partial(_split, "train", count=2000, seed=1, draw=draw_within),
        "test": partial(_split, "test", count=600, seed=2, draw=draw_within),
        "beyond": partial(_split, "beyond", count=600, seed=3, draw=draw_beyond),
    }
}
"""For each built-in family and each of its splits, the function that makes its models."""
