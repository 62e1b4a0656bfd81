"""The former paths of modules that have moved, so that pickled agents, solutions and results still open.

A pickle names the module in which each of its classes was defined. Nothing else should use these paths.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "limited_repair"

_PRESENT_PATHS = {
    "agents.agent": "agents.unit.agent",
    "envs.features": "envs.aids.features",
    "baselines.solution": "baselines.solvers.solution",
    "baselines.max_gap": "baselines.solvers.max_gap",
    "baselines.smdp": "baselines.solvers.smdp",
    "baselines.smdp.greedy_policy": "baselines.solvers.smdp.greedy_policy",
    "baselines.smdp.policy_evaluation": "baselines.solvers.smdp.policy_evaluation",
    "baselines.smdp.policy_iteration": "baselines.solvers.smdp.policy_iteration",
    "baselines.smdp.process": "baselines.solvers.smdp.process",
    "baselines.pomdp": "baselines.solvers.pomdp",
    "baselines.pomdp.controller": "baselines.solvers.pomdp.controller",
    # The classes of these modules are all public.
    "baselines.analysis": "baselines",
    "baselines.analysis.gradients": "baselines",
    "baselines.analysis.regret": "baselines",
    "baselines.analysis.sensitivity": "baselines",
    "baselines.analysis.uncertainty": "baselines",
    "baselines.estimation": "baselines",
    "baselines.estimation.estimator": "baselines",
    "baselines.evaluation": "baselines",
    "baselines.evaluation.tallies": "baselines",
    "baselines.simulation": "baselines",
    "baselines.simulation.simulator": "baselines",
    "models.fitting.chain": "models.fitting",
    "models.fitting.checks": "models.fitting",
    "models.fitting.rates": "models.fitting",
    "models.fitting.survival": "models.fitting",
    "models.fitting.verdict": "models.fitting",
}


class _FormerPaths(MetaPathFinder, Loader):
    """Imports a former path as a module that looks each name up at the present path."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, former_path = name.partition(".")
        if package != _PACKAGE or former_path not in _PRESENT_PATHS:
            return None
        return ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        _, _, former_path = module.__name__.partition(".")
        present = import_module(f"{_PACKAGE}.{_PRESENT_PATHS[former_path]}")
        vars(module)["__getattr__"] = lambda name: getattr(present, name)


def keep_former_paths() -> None:
    """Let the former paths be imported. Every ordinary way of finding a module is tried first."""
    sys.meta_path.append(_FormerPaths())
