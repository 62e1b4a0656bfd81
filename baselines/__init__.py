"""The exact solver, exact evaluation, simulation and the classical rules."""

from .evaluation import Evaluation, evaluate
from .regret import Explanation, explain
from .rules import AgeRule, PeriodicInspection, RiskThreshold, RunToFailure
from .sensitivity import sweep
from .simulation import Simulation, simulate
from .slopes import derivatives
from .solver import Solution, WideBoundsWarning, solve
from .tuning import tune_rules

__all__ = [
    "AgeRule",
    "Evaluation",
    "Explanation",
    "PeriodicInspection",
    "RiskThreshold",
    "RunToFailure",
    "Simulation",
    "Solution",
    "WideBoundsWarning",
    "derivatives",
    "evaluate",
    "explain",
    "simulate",
    "solve",
    "sweep",
    "tune_rules",
]
