"""The model, its scenarios and its files."""

from limited_repair._utils.errors import InputError

from .actions import Action, Failure, NamedAction
from .base import UnitModel
from .family.family import Family
from .fleet import Fleet, Group
from .general import GeneralModel
from .io.family_file import load_family
from .io.fleet.file import load_fleet
from .io.loading import load_model
from .io.saving import save_model
from .model import Costs, Model
from .scenarios.fleets import FLEET_SCENARIOS
from .scenarios.units import SCENARIOS

__all__ = [
    "FLEET_SCENARIOS",
    "SCENARIOS",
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
    "UnitModel",
    "load_family",
    "load_fleet",
    "load_model",
    "save_model",
]
