"""The model, its scenarios and its files."""

from .actions import Action
from .errors import InputError
from .loading import load_model
from .model import Costs, Model
from .saving import save_model
from .scenarios import SCENARIOS

__all__ = ["SCENARIOS", "Action", "Costs", "InputError", "Model", "load_model", "save_model"]
