"""Turning whatever names a model into a model."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.base import UnitModel
from limited_repair.models.general import model_from_dict
from limited_repair.models.scenarios.fleets import FLEET_RECIPES
from limited_repair.models.scenarios.units import RECIPES

from .model_file import read_model

ModelLike = UnitModel | str | os.PathLike[str] | Mapping[str, Any]
"""A model, a scenario's name, a model file's path, or the result of `Model.to_dict`."""


def load_model(source: ModelLike, *, discount: float | None = None) -> UnitModel:
    """The model of a scenario's name, a model file's path or `Model.to_dict`. A model is returned as it is.

    A ``discount`` takes the place of the model's own, and 1 stands for none.
    """
    if isinstance(source, UnitModel):
        model = source
    elif isinstance(source, Mapping):
        model = model_from_dict(source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"A model must be a UnitModel, a scenario's name or a file's path, not {source!r}.")
    elif source in RECIPES:
        model = _scenario(source)
    elif os.path.isfile(source):
        return read_model(Path(source), discount)
    elif source in FLEET_RECIPES:
        raise InputError(f"{source!r} is a fleet, where the model of one unit is needed.")
    else:
        hint = suggestion(str(source), [*RECIPES, *FLEET_RECIPES])
        raise InputError(f"{str(source)!r} is neither a scenario nor a model file. {hint}")
    return model if discount is None else model.replace(discount=None if discount == 1 else discount)


@cache
def _scenario(name: str) -> UnitModel:
    return RECIPES[name]().model(name)
