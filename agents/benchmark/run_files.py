"""Keeping each run of a benchmark in a folder of its own, and finding it there again."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from limited_repair._utils.atomic import write_atomically
from limited_repair._utils.errors import InputError, notify
from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.kinds import AnyAgent, kind_for_model
from limited_repair.agents.records import json_safe
from limited_repair.agents.storage import AGENT_FILE, load_agent_of_kind, save_agent
from limited_repair.baselines.scoring.scores import cost_by_aim
from limited_repair.models.io.stored import read_json

from .own_algorithm import DIGEST_LENGTH, is_own, own_settings

RUN_FILE = "run.json"
KIND = "limited-repair run"
FORMAT = 1

# Stored runs are found by their names, so these two must never change.
_LONGEST_WORD = 40  # Of a model's or an algorithm's name, in a folder's.
_DIGITS = 10  # That count in a digest, so that the last bits of another machine's arithmetic do not.

_SAME_SETTING = 1e-9  # A number that only rounds to other digits is closer than this share.


@dataclass(frozen=True)
class Run:
    """The figures of one finished run.

    Attributes:
        seed: the run's seed.
        average_cost: the final agent's, or None for a fleet with a discount.
        interval: where the `objective` is an estimate, its 95% interval.
        seconds: the time that training took by the clock.
        curve: the steps and the `objective` during training. Somebody's own algorithm has only the last point.
        folder: it holds the agent, and the run with its settings and versions.
        discounted_cost: the final agent's, or None if the model has no discount.
        steps: the environment steps that it took.
        cpu_seconds: the processor time that training took, without the curve's; None if the run's file lacks it.
    """

    seed: int
    average_cost: float | None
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
        return cost_by_aim(self.average_cost, self.discounted_cost)


def save_run(folder: Path, agent: AnyAgent | None, record: Mapping[str, Any]) -> None:
    """The run's file comes last, so an agent without one is the remains of an interrupted save."""
    if agent is not None:
        save_agent(agent, folder, overwrite=True)
    content = {"kind": KIND, "format": FORMAT, **record}
    write_atomically(folder / RUN_FILE, json.dumps(content, indent=1) + "\n", overwrite=True)


def read_run(folder: Path) -> Run:
    """The figures of the run in a folder."""
    content = read_json(folder / RUN_FILE, KIND, FORMAT)

    def optional(name: str) -> float | None:
        return None if content.get(name) is None else float(content[name])

    try:
        interval = None
        if content["interval"]:
            interval = (float(content["interval"][0]), float(content["interval"][1]))
        average_cost = optional("average_cost")
        if average_cost is None and optional("discounted_cost") is None:
            raise KeyError("average_cost")
        return Run(
            seed=int(content["seed"]),
            average_cost=average_cost,
            interval=interval,
            seconds=float(content["seconds"]),
            curve=tuple((int(steps), float(cost)) for steps, cost in content["curve"]),
            folder=folder,
            discounted_cost=optional("discounted_cost"),
            steps=int(content["steps"]),
            cpu_seconds=optional("cpu_seconds"),
        )
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder / RUN_FILE} is damaged ({error!r}). Remove it to repeat that run.") from None


def read_further_figures(folder: Path, name: str) -> dict[str, Any]:
    """One entry of those that `Problem.further_figures` gave the run in a folder."""
    figures = read_json(folder / RUN_FILE, KIND, FORMAT).get(name)
    if not isinstance(figures, dict):
        raise InputError(f"{folder / RUN_FILE} is damaged: it has no {name!r}. Remove it to repeat that run.")
    return figures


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


def is_finished(folder: Path, job: TrainingJob) -> bool:
    """Whether a folder holds a whole run. Somebody's own algorithm leaves no agent."""
    if not (folder / RUN_FILE).exists():
        return False
    return is_own(job.algo) or (folder / AGENT_FILE).exists()


def run_folder(runs: Path, job: TrainingJob) -> Path:
    """Where this run is, or will be.

    The name ends in a digest of the model and the settings, so an old run is neither reused wrongly nor lost.
    """
    kind = kind_for_model(job.model)
    settings = own_settings(job) if is_own(job.algo) else json_safe(kind.settings(job))
    label = _label(job)
    folder = runs / f"{label}-{_digest(kind.run_identity(job, settings))}"
    if is_finished(folder, job):
        return folder

    # Any rounding has edges, so another machine may have given the same run another digest.
    for other in sorted(runs.glob(f"{label}-*")):
        if is_finished(other, job) and _holds_run(other, job, settings):
            return other
    return folder


def _label(job: TrainingJob) -> str:
    """The part of a folder's name that a person can read."""
    words = [job.model.name[:_LONGEST_WORD]]
    if job.track != "informed":
        words.append(job.track)
    words.append(job.algo[-_LONGEST_WORD:])
    words.append(f"seed{job.seed}")
    return re.sub(r"[^A-Za-z0-9_-]+", "_", "-".join(words))


def _digest(content: object) -> str:
    rounded = json.loads(json.dumps(content), parse_float=lambda text: float(f"{float(text):.{_DIGITS}g}"))
    text = json.dumps(rounded, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]


def _holds_run(folder: Path, job: TrainingJob, settings: Mapping[str, Any]) -> bool:
    """Whether the folder's agent was trained on the job's model with these settings, up to rounding."""
    kind = kind_for_model(job.model)
    try:
        agent = load_agent_of_kind(kind, folder)
    except InputError:
        return False
    stored_model = kind.trained_on(agent)
    if stored_model.name != job.model.name or stored_model != job.model:
        return False
    stored_settings = agent.training.get("settings", {})
    if stored_settings.keys() != settings.keys():
        return False
    return all(_same_setting(value, stored_settings[name]) for name, value in settings.items())


def _same_setting(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_SAME_SETTING)
    return bool(first == second)
