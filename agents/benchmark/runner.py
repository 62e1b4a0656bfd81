"""`benchmark`, for any kind of problem."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from limited_repair._utils.atomic import check_writable
from limited_repair._utils.errors import InputError, whole_number
from limited_repair._utils.extras import require_extra
from limited_repair._utils.jobs import run_jobs
from limited_repair.agents.kind import MAX_SEED, TrainingJob
from limited_repair.agents.kinds import kind_for_model
from limited_repair.baselines.problems.base import AnyProblem
from limited_repair.baselines.problems.loading import ProblemLike, load_problem

from .baselines import BASELINES, check_baseline
from .own_algorithm import is_own, read_algorithm, warn_if_over_budget
from .results import Result
from .run_files import RUN_FILE, is_finished, read_run, run_folder, save_run, warn_again
from .runs import make_run

MAX_RUNS = 10_000  # More is surely a slip, and would take weeks.


class _PlannedRun:
    """One cell of the benchmark's grid."""

    def __init__(self, problem: AnyProblem, job: TrainingJob, out: Path) -> None:
        self.problem = problem
        self.job = job
        self.folder = run_folder(out / "runs", job)


def benchmark(
    models: Sequence[ProblemLike | AnyProblem],
    algos: Sequence[str | None],
    seeds: Sequence[int],
    out: str | os.PathLike[str],
    *,
    track: str | None = None,
    settings: Mapping[str, Any] | None = None,
    report: Callable[[str], None] = lambda text: None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[Result]:
    """Train every combination that ``out`` does not hold yet.

    Args:
        models: problems of one kind.
        algos: any of `train`'s algorithms; "certainty-equivalent" or "q-learning"; or functions of (envs, seed, steps)
            named as module:function.
        seeds: the seeds of each algorithm's runs.
        out: the folder that keeps the runs.
        track: what the learners may use. By default it is "informed", and for a family "unknown-model".
        settings: changes to the training's settings.
        report: hears of each finished run.
        jobs: the number of local processes.
        scheduler: the address of a Dask cluster to use in their place.

    Returns:
        A result for each problem and algorithm.
    """
    problems = _distinct_problems(models)
    algos = list(dict.fromkeys(algos))
    if not 1 <= len(problems) * len(algos) * len(seeds) <= MAX_RUNS:
        raise InputError(f"A benchmark needs a model, an algorithm and a seed, and at most {MAX_RUNS:,} runs.")
    if len({type(problem) for problem in problems}) > 1:
        raise InputError("Problems of different kinds are scored differently, so give each kind its own benchmark.")
    track = kind_for_model(problems[0].model).track_name(track)
    algorithms = {problem: _distinct_algorithms(problem, algos, track) for problem in problems}
    seeds = list(dict.fromkeys(whole_number("seed", seed, 0, MAX_SEED) for seed in seeds))
    scripts = {algo: read_algorithm(algo) for algo in algos if algo is not None and is_own(algo)}

    grid: dict[tuple[AnyProblem, str], list[_PlannedRun]] = {}
    for problem in problems:
        for algo in algorithms[problem]:
            grid[problem, algo] = []
            for seed in seeds:
                job = TrainingJob(problem.model, algo, seed, track, dict(settings or {}), scripts.get(algo))
                grid[problem, algo].append(_PlannedRun(problem, job, Path(out)))
    planned = [run for runs in grid.values() for run in runs]

    missing = _missing_runs(planned)
    if scheduler is None and not all(is_own(run.job.algo) for run in missing):
        require_extra("agents", "The benchmark")
    finished = len(planned) - len(missing)
    report(f"{finished} of {len(planned)} runs are already in {out}.")

    # Each problem is solved once, here, and goes to the workers with its solution.
    work = [(run.job, run.problem.solved()) for run in missing]
    for position, (agent, record) in run_jobs(make_run, work, jobs, scheduler):
        run = missing[position]
        save_run(run.folder, agent, record)
        finished += 1
        cost = read_run(run.folder).objective
        report(f"{finished} of {len(planned)}: {record['model']}, {run.job.algo}, seed {run.job.seed}: {cost:.6g}")

    return [_result(runs) for runs in grid.values()]


def _distinct_problems(sources: Sequence[ProblemLike | AnyProblem]) -> list[AnyProblem]:
    """The problems, without any that repeats an earlier one under the same name."""
    problems: list[AnyProblem] = []
    for source in sources:
        problem = load_problem(source)
        namesakes = [earlier.model for earlier in problems if earlier.model.name == problem.model.name]
        if problem.model not in namesakes:
            problems.append(problem)
    return problems


def _distinct_algorithms(problem: AnyProblem, algos: Sequence[str | None], track: str) -> list[str]:
    kind = kind_for_model(problem.model)
    names = []
    for algo in algos:
        if algo is not None and is_own(algo):
            if algo in BASELINES:
                check_baseline(algo, problem.model, track)
            names.append(algo)
        else:
            names.append(kind.algorithm_name(problem.model, algo, track))
    return list(dict.fromkeys(names))


def _missing_runs(planned: list[_PlannedRun]) -> list[_PlannedRun]:
    """The runs that are still to be made. A damaged run or a folder that cannot be written is refused before any is."""
    missing = []
    for run in planned:
        if is_finished(run.folder, run.job):
            read_run(run.folder)
        else:
            check_writable(run.folder / RUN_FILE, overwrite=True)
            missing.append(run)
    return missing


def _result(planned: list[_PlannedRun]) -> Result:
    """One algorithm's finished runs on one problem. What was noticed of them is said again."""
    runs = []
    for each in planned:
        run = read_run(each.folder)
        warn_if_over_budget(each.job, run.steps)
        warn_again(each.folder, each.job)
        runs.append(run)
    first = planned[0]
    return Result(first.problem, first.job.algo, tuple(runs), first.job.track)
