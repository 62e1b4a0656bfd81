"""Arguments that make a valid model, but are more often a slip than meant. Each gets one notice."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from limited_repair._utils.errors import notify

from .actions import Failure, NamedAction

_LEAST_USUAL_DISCOUNT = 0.5  # A smaller number is more likely an interest rate.

# Stems of the words by which people name their actions.
_MENDING_WORDS = re.compile(r"(replac|renew|repair|overhaul|maintain|maintenance|fix|swap|rebuild|refurbish|patch)")
_LOOKING_WORDS = re.compile(r"(inspect|check|look|test|survey|measur|diagnos)")

# The doubts that get no notice at present. None stands for all doubts.
_already_told: ContextVar[Collection[str] | None] = ContextVar("already_told", default=())


def tell(name: str, doubts: Sequence[str]) -> None:
    """Give a notice for each doubt about the model of this name, unless it was `already_told`."""
    told = _already_told.get()
    if told is None:
        return
    for doubt in doubts:
        if doubt not in told:
            notify(f"The model {name!r}: {doubt}")


@contextmanager
def already_told(doubts: Collection[str] | None) -> Iterator[None]:
    """Within this block, give no notice of these doubts, or of any if they are None.

    A model is copied within it, so that the copy does not repeat what was said of the original.
    """
    token = _already_told.set(doubts)
    try:
        yield
    finally:
        _already_told.reset(token)


def doubts_of_discount(discount: float | None) -> list[str]:
    """Doubt a discount so small that it looks like an interest rate."""
    if discount is None or discount >= _LEAST_USUAL_DISCOUNT:
        return []
    return [
        f"a discount of {discount:g} means that the next period counts for only {100 * discount:g}% of this one. For "
        f"an interest rate of {100 * discount:g}% a period, the discount is {1 / (1 + discount):.4g}."
    ]


def doubts_of_failure(failure: Failure | None) -> list[str]:
    """Doubt a failure that earns money."""
    if failure is None or failure.cost >= 0:
        return []
    return ["a failure has a negative cost, so it earns money. Costs are positive, and only revenue is negative."]


def doubts_of_actions(actions: Sequence[NamedAction], max_repairs: int) -> list[str]:
    """Doubt a repair that can never be done, and an inspection that is named like a repair."""
    doubts = []
    for action in actions:
        if action.uses_repair and max_repairs == 0:
            doubts.append(
                f"action {action.name!r} uses a repair, but max_repairs is 0, so it can never be done. Raise "
                "max_repairs (in Python, give a wear matrix for each repair count), or leave out uses_repair."
            )
        if action.kind == "inspection" and _sounds_like_mending(action.name):
            doubts.append(
                f'action {action.name!r} has no effect, so it only inspects. Give it effect = "new" if it replaces '
                "the unit, or a matrix if it repairs it."
            )
    return doubts


def _sounds_like_mending(name: str) -> bool:
    """Whether the name starts with a word for mending, and has no word for looking as "repair check" has."""
    words = name.casefold()
    return _MENDING_WORDS.match(words) is not None and _LOOKING_WORDS.search(words) is None
