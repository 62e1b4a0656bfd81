"""What can be done to a unit, and what its failure costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats

WAIT = 0
"""In every model, action 0 is to wait: the unit runs for one period."""


class Action(IntEnum):
    """The numbers of the actions in the paper's model. A `GeneralModel` numbers its own in the order listed."""

    WAIT = 0
    """Run for one period (the paper's NA)."""
    INSPECT = 1
    """Pay to see the level (OB)."""
    MAINTAIN = 2
    """Repair while repairs are left (PM), and replace after that (PR)."""
    REPLACE = 3
    """Replace at any repair count. Only models with ``early_replacement`` have this action."""


@dataclass(frozen=True, eq=False)
class NamedAction:
    """An inspection, a repair or a replacement of a `GeneralModel`.

    Attributes:
        name: what plans and histories call the action.
        cost: one price, or one for each level at which the action may start. A negative cost is revenue.
        effect: an (m, m) matrix with the chances of the level that the action leaves, or "new" for a new unit
            with no repairs. An action without an effect is an inspection.
        readings: what is learned of the level that the action leaves: "exact", "none", or a matrix with a row
            for each level and a column for each reading.
        duration: the periods that the action takes, in which there is no other wear or cost.
        uses_repair: whether the action counts towards the limit of K repairs.
    """

    name: str
    cost: float | Sequence[float] | Floats
    effect: ArrayLike | Literal["new"] | None = None
    readings: ArrayLike | Literal["exact", "none"] = "exact"
    duration: int = 0
    uses_repair: bool = False

    @property
    def kind(self) -> Literal["inspection", "repair", "replacement"]:
        """An inspection has no effect, a repair has a matrix, and a replacement has the effect "new"."""
        if self.effect is None:
            return "inspection"
        if isinstance(self.effect, str):
            return "replacement"
        return "repair"


@dataclass(frozen=True)
class Failure:
    """What happens when a unit reaches the failed level: it is seen at once, and a new unit takes its place.

    Attributes:
        cost: what the failure costs, the new unit included.
        duration: the periods out of service before the new unit starts.
    """

    cost: float
    duration: int = 0
