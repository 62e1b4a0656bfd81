"""Making one run of a benchmark. This is what a worker does."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from limited_repair._utils.errors import InputNotice
from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.kinds import AnyAgent, kind_for_model
from limited_repair.agents.training import run_job
from limited_repair.baselines.problems.base import AnyProblem, ScoreOptions

from .own_algorithm import is_own, run_own

_ONE_RUN_AT_A_TIME = threading.RLock()  # The threads of a worker share its warnings, its modules and PyTorch's seed.

Curve = list[tuple[int, float]]
"""The steps so far, and the policy's cost then."""


def make_run(job: TrainingJob, problem: AnyProblem) -> tuple[AnyAgent | None, dict[str, Any]]:
    """The agent, if it is one of ours, and the record for the run's file. The problem's solution only grades it."""
    agent = None
    curve: Curve = []
    with _collected_notices() as notices:
        if is_own(job.algo):
            score, training = run_own(job, problem)
        else:
            agent, training, curve = _train_and_watch(job, problem)
            notices.clear()  # The points of the curve are rough on purpose.
            score = problem.score(agent)
            training |= problem.further_figures(agent, ScoreOptions(), score)

    curve = [*curve[:-1], (training["steps"], score.cost)]  # The final score takes the place of the last rough one.
    record = {
        "model": job.model.name,
        **training,
        "average_cost": score.average_cost,
        "discounted_cost": score.discounted_cost,
        "interval": score.uncertain_interval,
        "curve": curve,
        "notices": list(dict.fromkeys(notices)),
    }
    return agent, record


def _train_and_watch(job: TrainingJob, problem: AnyProblem) -> tuple[AnyAgent, dict[str, Any], Curve]:
    """The agent, the record of its training, and its learning curve if its kind has one."""
    watcher = kind_for_model(job.model).cost_watcher(job, problem)
    agent = run_job(job, progress=False, callback=watcher)
    training = dict(agent.training)
    if watcher is None:
        return agent, training, []
    training["cpu_seconds"] = round(training["cpu_seconds"] - watcher.cpu_seconds, 1)
    curve = [(point["steps"], point["cost"]) for point in watcher.history]
    return agent, training, curve


@contextmanager
def _collected_notices() -> Iterator[list[str]]:
    """A worker's warnings reach nobody, so its notices are kept with the run. Other warnings are shown as ever."""
    notices: list[str] = []
    with _ONE_RUN_AT_A_TIME, warnings.catch_warnings(action="always", category=InputNotice):
        show = warnings.showwarning

        def keep(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, InputNotice):
                notices.append(str(message))
            else:
                show(message, category, *place, **more)

        warnings.showwarning = keep
        yield notices
