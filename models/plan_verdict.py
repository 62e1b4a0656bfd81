"""Whether a fit's misfits matter for its plan, and how a model keeps that. `baselines.judge_plan` works it out."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from .base import UnitModel

MUCH_LOSS = 0.1
"""A plan does not hold if it costs this share more than the best plan for a credible case."""
MUCH_COST_CHANGE = 0.3
"""Its cost does not hold if such a case changes it by this share. Sampling error alone is often half as much."""

_KEY = "plan_verdict"  # In a model's provenance.
_SAME_MODEL = 1e-6  # The relative tolerance of a fingerprint.

_Model = TypeVar("_Model", bound=UnitModel)


class PlanCase(NamedTuple):
    """The fitted model's plan, if another account of the records were the truth."""

    case: str
    """That account, such as "wear with sudden failures" or "wear as in the records from 2006 on"."""
    loss: float
    """The share by which the plan would cost more than the best plan that was found for the case."""
    cost_change: float
    """The share by which it would cost more than the fitted model says. It is negative for less."""
    is_credible: bool
    """False for a part of the records that differs from the rest only as chance would have it."""
    is_for_all: bool
    """Whether the case may hold for all the assets from now on. If not, other parts make up for its cost."""


@dataclass(frozen=True)
class PlanVerdict:
    """What a fitted model's plan would lose under other accounts of the same records, as `judge_plan` finds it."""

    cases: tuple[PlanCase, ...]
    """The other kinds of model that fit about as well or better, and the worst-fitting part of the records."""

    @property
    def greatest_loss(self) -> PlanCase | None:
        """The credible case in which the plan loses most, or None if there is none."""
        return max((case for case in self.cases if case.is_credible), key=lambda case: case.loss, default=None)

    @property
    def greatest_cost_change(self) -> PlanCase | None:
        """Of the credible cases that may hold for all the assets, that which changes the cost most, or None."""
        cases = [case for case in self.cases if case.is_credible and case.is_for_all]
        return max(cases, key=lambda case: abs(case.cost_change), default=None)

    @property
    def plan_holds(self) -> bool:
        """Whether the plan loses at most 10% in every credible case."""
        return self.greatest_loss is None or self.greatest_loss.loss <= MUCH_LOSS

    @property
    def cost_holds(self) -> bool:
        """Whether `greatest_cost_change` is at most 30%."""
        return self.greatest_cost_change is None or abs(self.greatest_cost_change.cost_change) <= MUCH_COST_CHANGE

    @property
    def holds(self) -> bool:
        """Whether both the plan and its cost hold."""
        return self.plan_holds and self.cost_holds

    def kept_in(self, model: _Model) -> _Model:
        """Return the model that was judged, with this verdict in its provenance for `solve`, `advise` and `report`."""
        columns = {name: [getattr(case, name) for case in self.cases] for name in PlanCase._fields}
        table = columns | {"fingerprint": _fingerprint(model)}
        return model.replace(provenance={**(model.provenance or {}), _KEY: table})


def stored_verdict(model: UnitModel) -> PlanVerdict | None:
    """The verdict that a model keeps. It is None if there is none, or if the model's numbers have changed since."""
    table = (model.provenance or {}).get(_KEY)
    if table is None or not np.allclose(table["fingerprint"], _fingerprint(model), rtol=_SAME_MODEL, atol=0):
        return None
    cases = []
    for case, loss, change, is_credible, is_for_all in zip(*(table[name] for name in PlanCase._fields), strict=True):
        cases.append(PlanCase(str(case), float(loss), float(change), bool(is_credible), bool(is_for_all)))
    return PlanVerdict(tuple(cases))


def _fingerprint(model: UnitModel) -> list[float]:
    """A few sums that change with any of the model's prices or chances, but not with its discount."""
    table = model.table
    arrays = (table.cost, table.operating, table.failure_cost, table.wear, table.hazard, table.effects)
    return [float(np.ravel(array) @ np.arange(1, np.size(array) + 1)) for array in arrays]
