"""`solve` finds the least cost, and `score_policy` gives any policy's. The rest are their methods and their uses."""

from limited_repair.models.plan_verdict import PlanVerdict

from .fleet.estimator import estimate_fleet
from .fleet.policies import FleetPolicy
from .fleet.results import FleetEstimate, FleetSolution
from .fleet.solver import solve_fleet
from .fleet.tuning import tune_fleet_rules
from .learning.bayesian import BayesianLearner
from .planning.explanation import Departure, Explanation, explain
from .planning.gradients import Derivatives, derivatives
from .planning.rival_plans import judge_plan
from .planning.sensitivity import Sweep, SweepPoint, sweep
from .planning.tuning import tune_rules
from .planning.uncertainty import Uncertainty, uncertainty
from .policies.rules import AgeRule, PeriodicInspection, RiskThreshold, RunToFailure
from .policies.schedule import Entry, Schedule
from .problems.base import PolicyScore
from .scorer import score_policy
from .scoring.exact.evaluator import evaluate
from .scoring.exact.tallies import CostSplit, Evaluation
from .scoring.regret.estimator import Estimate, estimate
from .scoring.regret.family import FamilyEstimate
from .scoring.regret.wrappers import RecordRegret, VectorRecordRegret
from .scoring.simulation.simulator import Simulation, simulate
from .solver import solve
from .solvers.max_gap import GapSolution, solve_with_max_gap
from .solvers.optimum import WideBoundsWarning
from .solvers.solution import Solution

__all__ = [
    "AgeRule",
    "BayesianLearner",
    "CostSplit",
    "Departure",
    "Derivatives",
    "Entry",
    "Estimate",
    "Evaluation",
    "Explanation",
    "FamilyEstimate",
    "FleetEstimate",
    "FleetPolicy",
    "FleetSolution",
    "GapSolution",
    "PeriodicInspection",
    "PlanVerdict",
    "PolicyScore",
    "RecordRegret",
    "RiskThreshold",
    "RunToFailure",
    "Schedule",
    "Simulation",
    "Solution",
    "Sweep",
    "SweepPoint",
    "Uncertainty",
    "VectorRecordRegret",
    "WideBoundsWarning",
    "derivatives",
    "estimate",
    "estimate_fleet",
    "evaluate",
    "explain",
    "judge_plan",
    "score_policy",
    "simulate",
    "solve",
    "solve_fleet",
    "solve_with_max_gap",
    "sweep",
    "tune_fleet_rules",
    "tune_rules",
    "uncertainty",
]
