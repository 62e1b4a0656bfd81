"""From whatever names a problem to the problem, of whichever kind."""

import os
from collections.abc import Mapping
from typing import Any

from limited_repair.baselines.fleet.results import FleetSolution
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import Family, Fleet, UnitModel

from .base import AnyProblem, Problem
from .family import FamilyProblem
from .fleet import FleetProblem
from .unit import UnitProblem

ProblemLike = UnitModel | Fleet | Family | Solution | FleetSolution | str | os.PathLike[str] | Mapping[str, Any]
"""A model, a fleet or a family; its solution; its built-in name or its file; or the result of its ``to_dict``."""

PROBLEM_KINDS: tuple[type[AnyProblem], ...] = (FleetProblem, FamilyProblem, UnitProblem)
"""In the order in which they are asked. A unit comes last, since it takes whatever is left."""


def problem_kind(source: object) -> type[AnyProblem]:
    """The kind of problem that a source stands for. Nothing is loaded yet."""
    return next(kind for kind in PROBLEM_KINDS if kind.recognises(source))


def load_problem(source: ProblemLike | AnyProblem) -> AnyProblem:
    """The problem that a source stands for. A problem is returned as it is."""
    if isinstance(source, Problem):
        return source
    return problem_kind(source).load(source)
