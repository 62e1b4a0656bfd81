"""Turning whatever names a model into a model."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.base import UnitModel
from limited_repair.models.general import model_from_dict
from limited_repair.models.scenarios.families import FAMILY_RECIPES
from limited_repair.models.scenarios.fleets import FLEET_RECIPES
from limited_repair.models.scenarios.units import RECIPES

from .model_file import model_discount, read_model

ModelLike = UnitModel | str | os.PathLike[str] | Mapping[str, Any]
"""A model, a scenario's name, a model file's path, or the result of `Model.to_dict`."""


def load_model(source: ModelLike, *, discount: float | None = None) -> UnitModel:
    """Return the model of one unit that ``source`` names or describes.

    Args:
        source: a scenario's name, a model file's path, the result of `Model.to_dict`, or a model. A scenario is
            preferred to a file of the same name.
        discount: a discount factor that takes the place of the model's own. 1 stands for no discount.

    Returns:
        A `Model` or a `GeneralModel`. A model that is given without a ``discount`` is returned as it is.

    Raises:
        InputError: if ``source`` names nothing, names a fleet, or describes a model that is not valid.

    Examples:
        >>> import limited_repair as lr
        >>> model = lr.load_model("paper")
        >>> model.levels, model.max_repairs
        (4, 8)
        >>> lr.load_model("paper", discount=0.95).discount
        0.95
        >>> lr.load_model(model.to_dict()) == model
        True
    """
    if isinstance(source, UnitModel):
        model = source
    elif isinstance(source, Mapping):
        model = model_from_dict(source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"A model must be a Model, a scenario's name or a file's path, not {source!r}.")
    elif source in RECIPES:
        model = _scenario(source)
    elif os.path.isfile(source):
        return read_model(Path(source), discount)
    elif source in FLEET_RECIPES:
        raise InputError(f"{source!r} is a fleet, where the model of one unit is needed.")
    elif source in FAMILY_RECIPES:
        raise InputError(f"{source!r} is a family, where the model of one unit is needed.")
    else:
        hint = suggestion(str(source), [*RECIPES, *FLEET_RECIPES, *FAMILY_RECIPES])
        raise InputError(f"{str(source)!r} is neither a scenario nor a model file. {hint}")

    if discount is None:
        return model
    return model.replace(discount=model_discount(discount))


@cache
def _scenario(name: str) -> UnitModel:
    """Return a scenario's model. It is built only once, which is safe because a model cannot change."""
    recipe = RECIPES[name]()
    return recipe.model(name)
