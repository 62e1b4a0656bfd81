"""The optimum of each model of a family."""

from dataclasses import dataclass

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.models import Family
from limited_repair.models.family.family import once_for_each_split

from .optimum import solve_model
from .solution import Solution


@dataclass(frozen=True, eq=False)
class FamilySolution:
    """The least average cost g* of each model of one split, if that model were known."""

    family: Family
    split: str
    optima: Floats
    lower_bound: float
    """The mean of the models' proven lower bounds."""


@once_for_each_split
def solutions_of(family: Family, split: str) -> tuple[Solution, ...]:
    """The solution of each of a split's models."""
    solutions = tuple(solve_model(model) for model in family.models(split))
    for number, solution in enumerate(solutions, 1):
        if solution.average_cost <= 0:
            raise InputError(
                f"Model {number} of the split {split!r} ({solution.model.name!r}) has a least cost of "
                f"{solution.average_cost:g}. Regret is measured as a share of that, so it must be above 0."
            )
    return solutions


def solve_family(family: Family, split: str) -> FamilySolution:
    """Solve each of a split's models."""
    solutions = solutions_of(family, split)
    optima = np.array([solution.average_cost for solution in solutions])
    lower_bound = float(np.mean([solution.bounds[0] for solution in solutions]))
    return FamilySolution(family, split, optima, lower_bound)
