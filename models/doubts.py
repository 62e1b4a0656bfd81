"""Arguments that make a valid model, but are more often a slip than meant. Each gets one notice."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from limited_repair._utils.errors import notify

from .actions import Failure, NamedAction

_LEAST_USUAL_DISCOUNT = 0.5  # A smaller number is more likely an interest rate.
_MENDING = re.compile(r"(replac|renew|repair|overhaul|maintain|maintenance|fix|swap|rebuild|refurbish|patch)")
_LOOKING = re.compile(r"(inspect|check|look|test|survey|measur|diagnos)")

_already_told: ContextVar[Collection[str] | None] = ContextVar("already_told", default=())


def tell(name: str, doubts: Sequence[str]) -> None:
    """Give a notice for each doubt about the model of this name."""
    told = _already_told.get()
    for doubt in doubts:
        if told is not None and doubt not in told:
            notify(f"The model {name!r}: {doubt}")


@contextmanager
def already_told(doubts: Collection[str] | None) -> Iterator[None]:
    """While a model is copied: do not repeat these doubts about the original, or any if that is None."""
    token = _already_told.set(doubts)
    try:
        yield
    finally:
        _already_told.reset(token)


def doubts_of_discount(discount: float | None) -> list[str]:
    if discount is None or discount >= _LEAST_USUAL_DISCOUNT:
        return []
    return [
        f"a discount of {discount:g} means that the next period counts for only {100 * discount:g}% of this one. For "
        f"an interest rate of {100 * discount:g}% a period, the discount is {1 / (1 + discount):.4g}."
    ]


def doubts_of_failure(failure: Failure | None) -> list[str]:
    if failure is None or failure.cost >= 0:
        return []
    return ["a failure has a negative cost, so it earns money. Costs are positive, and only revenue is negative."]


def doubts_of_actions(actions: Sequence[NamedAction], max_repairs: int) -> list[str]:
    doubts = []
    for action in actions:
        words = action.name.casefold()
        if action.uses_repair and max_repairs == 0:
            doubts.append(
                f"action {action.name!r} uses a repair, but max_repairs is 0, so it can never be done. Raise "
                "max_repairs (in Python, give a wear matrix for each repair count), or leave out uses_repair."
            )
        if action.kind == "inspection" and _MENDING.match(words) and not _LOOKING.search(words):
            doubts.append(
                f'action {action.name!r} has no effect, so it only inspects. Give it effect = "new" if it replaces '
                "the unit, or a matrix if it repairs it."
            )
    return doubts
