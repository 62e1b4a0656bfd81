"""Scenarios x algorithms x seeds. Each finished run is saved at once, and is never run again."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np

from limited_repair._utils.atomic import check_writable
from limited_repair._utils.errors import whole_number
from limited_repair._utils.extras import require_extra
from limited_repair._utils.jobs import run_jobs
from limited_repair.baselines import Solution, solve
from limited_repair.baselines.scoring.scores import NormalisedScore
from limited_repair.models import InputError
from limited_repair.models.io.loading import ModelLike, load_model

from .own_algorithm import is_own, read_algorithm, warn_if_over_budget
from .runs import RUN_FILE, Run, is_finished, make_run, read_run, run_folder, save_run, warn_again
from .settings import algorithm_name
from .tracks import track_name
from .training import MAX_SEED, TrainingJob

MAX_RUNS = 10_000


class Aggregate(NamedTuple):
    value: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Result:
    """One algorithm's runs on one model."""

    solution: Solution
    algorithm: str
    runs: tuple[Run, ...]
    track: str = "informed"

    @property
    def scale(self) -> NormalisedScore:
        return NormalisedScore.of(self.solution.model, self.solution.objective)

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
    generator = np.random.default_rng(0)
    found = bootstrap((np.sort(costs),), interquartile_mean, n_resamples=10_000, method="percentile", rng=generator)
    return Aggregate(value, (float(found.confidence_interval.low), float(found.confidence_interval.high)))


def interquartile_mean(values: Any, axis: int = -1) -> Any:
    """The mean without the lowest and highest quarter, rounded down (Agarwal et al., NeurIPS 2021)."""
    from scipy.stats import trim_mean

    return trim_mean(values, 0.25, axis=axis)


class Workers(TypedDict, total=False):
    """Where the runs are made: in so many local processes (``jobs``), or on the Dask cluster at ``scheduler``."""

    jobs: int | None
    scheduler: str | None


def benchmark(
    models: Sequence[ModelLike],
    algos: Sequence[str | None],
    seeds: Sequence[int],
    out: str | os.PathLike[str],
    *,
    track: str = "informed",
    settings: Mapping[str, Any] | None = None,
    report: Callable[[str], None] = lambda text: None,
    **workers: Unpack[Workers],
) -> list[Result]:
    """Train every combination that ``out`` does not hold yet. ``report`` hears of each finished run.

    An algorithm is one of `train`'s, or a function of (envs, seed, steps) named as module:function.
    """
    track, problems = track_name(track), list({(each.name, each): each for each in map(load_model, models)}.values())
    names = list(dict.fromkeys(algo if algo and is_own(algo) else algorithm_name(algo, track) for algo in algos))
    if not 1 <= len(problems) * len(names) * len(seeds) <= MAX_RUNS:
        raise InputError(f"A benchmark needs a model, an algorithm and a seed, and at most {MAX_RUNS:,} runs.")
    seeds = list(dict.fromkeys(whole_number("seed", seed, 0, MAX_SEED) for seed in seeds))
    keys = product(range(len(problems)), names, seeds)
    scripts = {algo: read_algorithm(algo) for algo in names if is_own(algo)}
    jobs = {
        (index, algo, seed): TrainingJob(problems[index], algo, seed, track, dict(settings or {}), scripts.get(algo))
        for index, algo, seed in keys
    }
    folders = {key: run_folder(Path(out) / "runs", job) for key, job in jobs.items()}
    runs = {key: read_run(folder) for key, folder in folders.items() if is_finished(folder, jobs[key])}
    missing = [key for key in folders if key not in runs]
    for key in missing:
        check_writable(folders[key] / RUN_FILE, overwrite=True)
    if not all(is_own(algo) for _, algo, _ in missing) and workers.get("scheduler") is None:
        require_extra("agents", "The benchmark")
    report(f"{len(runs)} of {len(folders)} runs are already in {out}.")
    solutions = [solve(model) for model in problems]
    work = [(jobs[key], solutions[key[0]]) for key in missing]
    for position, (agent, record) in run_jobs(make_run, work, workers.get("jobs"), workers.get("scheduler")):
        key = missing[position]
        save_run(folders[key], agent, record)
        runs[key] = read_run(folders[key])
        report(f"{len(runs)} of {len(folders)}: {record['model']}, {key[1]}, seed {key[2]}: {runs[key].objective:.6g}")
    for key, run in runs.items():
        warn_if_over_budget(jobs[key], run.steps)
        warn_again(run.folder, jobs[key])
    return [
        Result(solution, algo, tuple(runs[index, algo, seed] for seed in seeds), track)
        for index, solution in enumerate(solutions)
        for algo in names
    ]
