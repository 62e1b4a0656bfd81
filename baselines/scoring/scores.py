"""How a cost is graded against the optimum."""

from typing import NamedTuple

from limited_repair.models import UnitModel
from limited_repair.models.dynamics import do_nothing_cost

_NO_SAVING = 1e-9  # A smaller share of the cost is within the solver's tolerance.


class NormalisedScore(NamedTuple):
    """The scale on which doing nothing scores 0 and the optimum 1. Costs are discounted if the model has a discount."""

    optimum: float
    run_to_failure: float

    @classmethod
    def of(cls, model: UnitModel, optimum: float) -> "NormalisedScore":
        return cls(optimum, do_nothing_cost(model))

    def excess(self, cost: float) -> float | None:
        """cost / optimum - 1. It is None where the optimum is not positive, unless both are free."""
        if self.optimum <= 0:
            return 0.0 if cost == self.optimum == 0 else None
        return cost / self.optimum - 1

    def score(self, cost: float) -> float | None:
        """The share of the possible saving. It is None where nothing can be saved."""
        possible_saving = self.run_to_failure - self.optimum
        if possible_saving <= _NO_SAVING * abs(self.run_to_failure):
            return None
        return (self.run_to_failure - cost) / possible_saving


def cost_by_aim(average_cost: float | None, discounted_cost: float | None) -> float:
    """The discounted cost of a problem that has one, and else the average cost."""
    cost = average_cost if discounted_cost is None else discounted_cost
    assert cost is not None
    return cost
