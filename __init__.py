"""Maintenance with hidden wear and limited, imperfect repairs. Importing registers the environments."""

from . import _moved
from . import envs as envs
from .models import (
    Action,
    Costs,
    Failure,
    Family,
    Fleet,
    GeneralModel,
    Group,
    InputError,
    Model,
    NamedAction,
    load_family,
    load_fleet,
    load_model,
    save_model,
)

_moved.keep_former_paths()

__version__ = "0.1.0"
__all__ = [
    "Action",
    "Costs",
    "Failure",
    "Family",
    "Fleet",
    "GeneralModel",
    "Group",
    "InputError",
    "Model",
    "NamedAction",
    "load_family",
    "load_fleet",
    "load_model",
    "save_model",
]
