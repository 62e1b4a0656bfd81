"""An algorithm's runs on one problem, and their aggregate over the seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from limited_repair.baselines.problems.base import AnyProblem

from .run_files import Run

_RESAMPLES = 10_000  # Of the bootstrap. They cost little beside one run.


class Aggregate(NamedTuple):
    """The interquartile mean of some runs' costs, with its 95% interval."""

    value: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Result:
    """One algorithm's runs on one problem."""

    problem: AnyProblem
    algorithm: str
    runs: tuple[Run, ...]
    track: str = "informed"

    @property
    def solution(self) -> Any:
        """The problem's solution, against which the runs were graded."""
        return self.problem.solution

    @property
    def cost(self) -> Aggregate:
        """The `aggregate` of the runs' costs."""
        return aggregate([run.objective for run in self.runs])


def aggregate(costs: Sequence[float]) -> Aggregate:
    """The interquartile mean of some runs' costs, with a 95% percentile bootstrap over the seeds."""
    from scipy.stats import bootstrap

    value = float(interquartile_mean(costs))
    if len(costs) == 1:  # SciPy refuses to resample a single value.
        return Aggregate(value, (value, value))
    resampled = bootstrap(
        (np.sort(costs),), interquartile_mean, n_resamples=_RESAMPLES, method="percentile", rng=np.random.default_rng(0)
    )
    low, high = resampled.confidence_interval
    return Aggregate(value, (float(low), float(high)))


def interquartile_mean(values: Any, axis: int = -1) -> Any:
    """The mean without the lowest and highest quarter, rounded down (Agarwal et al., NeurIPS 2021)."""
    from scipy.stats import trim_mean

    return trim_mean(values, 0.25, axis=axis)
