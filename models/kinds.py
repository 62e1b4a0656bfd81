"""What differs between the paper's model and a general one, and the refusal of a model that a method cannot take.

The action table says what actions do, and is the same for both kinds. These functions answer the few other questions,
so that no caller needs to ask for a model's class.
"""

from typing import cast

from limited_repair._utils.errors import InputError

from .base import UnitModel
from .general import PaperOnlyError
from .model import Model


def action_verbs(model: UnitModel) -> tuple[str, ...]:
    """Return one word for each action's number, which holds at every repair count.

    In a general model these are the actions' names. The paper's are "wait", "inspect", "maintain" and maybe "replace".
    """
    return model._action_verbs()


def maintenance_actions(model: UnitModel) -> tuple[int, ...]:
    """Return the numbers of the actions by which a simple rule may maintain the unit.

    In a general model these are all its repairs and replacements. The paper's has one, which repairs or replaces.
    """
    return model._maintenance_actions()


def price_names(model: UnitModel) -> dict[str, str]:
    """Return what each action's price is called, by the action's name. Waiting has no price.

    A general model calls a price after its action. In the paper's, "inspect" has the price "inspection", and so on.
    """
    return model._price_names()


def with_perfect_observation(model: UnitModel) -> UnitModel:
    """Return the same model, with an exact reading wherever it has a reading, and after every action."""
    return model._with_perfect_observation()


def fully_observed(model: UnitModel) -> UnitModel:
    """Return the Markov decision process that is left when the level is shown, free, after every action and period."""
    return with_perfect_observation(model)._with_exact_monitor()


def departure_from_paper(model: UnitModel) -> str | None:
    """Say what sets a model apart from the paper's kind, other than noise. Return None if nothing does."""
    if model.lists_own_actions:
        return "lists its own actions"
    if model.discount:
        return "has a discount"
    if model.one_action_per_period:
        return "takes one action a period"
    return None


def require_perfect_observation(model: UnitModel, what: str) -> None:
    """Refuse a noisy model. ``what`` names the method that cannot take it, and starts the message."""
    if model.noisy:
        raise InputError(f"{what} needs {model._missing_observation()}.")


def require_papers_model(model: UnitModel, what: str, noisy: bool = False) -> Model:
    """Return the model itself, typed as the paper's `Model`, or refuse it if it departs from the paper's kind.

    ``what`` names the method that needs it, and starts the message. A noisy model passes only if ``noisy`` is True.
    """
    departure = departure_from_paper(model)
    if departure is not None:
        raise PaperOnlyError(f"{what} belongs to the paper's model alone, but {model.name!r} {departure}.")
    if not noisy:
        require_perfect_observation(model, what)
    return cast(Model, model)
