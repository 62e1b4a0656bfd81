"""One run of a benchmark: making it, and keeping it in a folder of its own."""

import hashlib
import json
import math
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from limited_repair._utils.atomic import write_atomically
from limited_repair._utils.errors import InputNotice, notify
from limited_repair.baselines import Solution
from limited_repair.baselines.planning.comparison import standing
from limited_repair.models import InputError, UnitModel, load_model
from limited_repair.models.io.stored import read_json

from .agent import Agent
from .fleet_agent import FleetAgent
from .own_algorithm import is_own, own_settings, run_own
from .settings import settings_for
from .storage import AGENT_FILE, load_agent, save_agent
from .training import TrainingJob, json_safe, train

RUN_FILE, KIND, FORMAT = "run.json", "limited-repair run", 1
_EXACT_POINTS, _ESTIMATED_POINTS = 20, 6  # On a curve. An estimate takes far longer.
_ONE_RUN_AT_A_TIME = threading.RLock()  # The threads of a worker share its warnings, its modules and PyTorch's seed.


@dataclass(frozen=True)
class Run:
    """The figures of one finished run.

    Attributes:
        seed: the run's seed.
        average_cost: the final agent's.
        interval: where the `objective` is an estimate, its 95% interval.
        seconds: the time that training took by the clock.
        curve: the steps and the `objective` during training. Somebody's own algorithm has only the last point.
        folder: it holds the agent, and the run with its settings and versions.
        discounted_cost: the final agent's, or None if the model has no discount.
        steps: the environment steps that it took.
        cpu_seconds: the processor time that training took, without the curve's; None if the run's file lacks it.
    """

    seed: int
    average_cost: float
    interval: tuple[float, float] | None
    seconds: float
    curve: tuple[tuple[int, float], ...]
    folder: Path
    discounted_cost: float | None = None
    steps: int = 0
    cpu_seconds: float | None = None

    @property
    def objective(self) -> float:
        """The cost by the model's own aim."""
        return self.average_cost if self.discounted_cost is None else self.discounted_cost


def make_run(job: TrainingJob, solution: Solution) -> tuple[Agent | None, dict[str, Any]]:
    """The agent, if it is one of ours, and the content of the run's file. ``solution`` only grades it."""
    agent = None
    with _collected_notices() as notices:
        if is_own(job.algo):
            result, record = run_own(job, solution)
        else:
            agent, record = _train_and_watch(job, solution)
            notices.clear()  # The points of the curve are rough on purpose.
            result = standing(solution, job.algo, agent)
    figures = {name: getattr(result, name) for name in ("average_cost", "discounted_cost", "interval")}
    curve = [*record.pop("curve", [])[:-1], (record["steps"], result.objective)]
    heading = {"kind": KIND, "format": FORMAT, "model": solution.model.name}
    return agent, {**heading, **record, **figures, "curve": curve, "notices": list(dict.fromkeys(notices))}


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


def warn_again(folder: Path, job: TrainingJob) -> None:
    """Repeat what was noticed of a finished run, whenever its figures are used."""
    notices = read_json(folder / RUN_FILE, KIND, FORMAT).get("notices")
    if isinstance(notices, list):
        for notice in notices:
            notify(str(notice))
    elif is_own(job.algo):
        notify(
            f"{folder} was made by an earlier release, which could run outdated code on a Dask worker, and could "
            "misjudge a policy with memory. If either applies, remove the folder to repeat the run."
        )


def _train_and_watch(job: TrainingJob, solution: Solution) -> tuple[Agent, dict[str, Any]]:
    from .sb3.callbacks import ExactCostCallback

    model = solution.model
    points = _ESTIMATED_POINTS if model.noisy or job.track == "memory" else _EXACT_POINTS
    watcher = ExactCostCallback(model, -(-_settings(job)["steps"] // points), optimum=solution)
    agent = train(model, job.algo, job.seed, track=job.track, progress=False, callback=watcher, **job.changes)
    curve = [
        (point["steps"], point["discounted_cost" if model.discount else "average_cost"]) for point in watcher.history
    ]
    cpu_seconds = round(agent.training["cpu_seconds"] - watcher.cpu_seconds, 1)
    return agent, {**agent.training, "cpu_seconds": cpu_seconds, "curve": curve}


def save_run(folder: Path, agent: Agent | FleetAgent | None, record: Mapping[str, Any]) -> None:
    """The run's file comes last, so an agent without one is the remains of an interrupted save."""
    if agent is not None:
        save_agent(agent, folder, overwrite=True)
    write_atomically(folder / RUN_FILE, json.dumps(record, indent=1) + "\n", overwrite=True)


def read_run(folder: Path) -> Run:
    content = read_json(folder / RUN_FILE, KIND, FORMAT)

    def optional(name: str) -> float | None:
        return None if content.get(name) is None else float(content[name])

    try:
        interval = content["interval"] and (float(content["interval"][0]), float(content["interval"][1]))
        curve = tuple((int(steps), float(cost)) for steps, cost in content["curve"])
        figures = int(content["seed"]), float(content["average_cost"]), interval, float(content["seconds"]), curve
        return Run(*figures, folder, optional("discounted_cost"), int(content["steps"]), optional("cpu_seconds"))
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder / RUN_FILE} is damaged ({error!r}). Remove it to repeat that run.") from None


def is_finished(folder: Path, job: TrainingJob) -> bool:
    return (folder / RUN_FILE).exists() and (is_own(job.algo) or (folder / AGENT_FILE).exists())


def run_folder(runs: Path, job: TrainingJob) -> Path:
    """Where this run is, or will be. Any rounding has edges, so another machine may have given it another digest."""
    model, settings = load_model(job.model), _settings(job)
    folder = runs / _run_name(job, model, settings)
    if is_finished(folder, job):
        return folder
    others = (other for other in sorted(runs.glob(folder.name.rpartition("-")[0] + "-*")) if is_finished(other, job))
    return next((other for other in others if _holds_run(other, model, settings)), folder)


def _settings(job: TrainingJob) -> dict[str, Any]:
    if is_own(job.algo):
        return own_settings(job)
    return json_safe(settings_for(load_model(job.model), job.algo, job.changes, job.track).flat())


def _holds_run(folder: Path, model: UnitModel, settings: Mapping[str, Any]) -> bool:
    try:
        agent = load_agent(folder)
    except InputError:
        return False
    stored = agent.training.get("settings", {})

    def same(own: Any, other: Any) -> bool:
        both_floats = isinstance(own, float) and isinstance(other, float)
        return math.isclose(own, other, rel_tol=1e-9) if both_floats else bool(own == other)

    return (agent.model.name, agent.model, stored.keys()) == (model.name, model, settings.keys()) and all(
        same(value, stored[name]) for name, value in settings.items()
    )


def _run_name(job: TrainingJob, model: UnitModel, settings: Mapping[str, Any]) -> str:
    words = [model.name[:40], *[job.track] * (job.track != "informed"), job.algo[-40:], f"seed{job.seed}"]
    return named_by_content(words, [model.to_dict(), job.algo, settings])


def named_by_content(words: list[str], content: object) -> str:
    """Another model or setting gives another name, so an old run is neither reused wrongly nor lost."""
    # Rounded, so that the last bits of another machine's arithmetic do not count.
    rounded = json.loads(json.dumps(content), parse_float=lambda text: float(f"{float(text):.10g}"))
    digest = hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:10]
    return re.sub(r"[^A-Za-z0-9_-]+", "_", "-".join([*words, digest]))
