"""Training an agent, for any kind of problem."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, cast

from limited_repair._utils.atomic import check_writable, write_under_free_name
from limited_repair._utils.errors import Interrupted, notify, whole_number
from limited_repair._utils.extras import require_extra
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.problems.loading import load_problem
from limited_repair.models import load_fleet
from limited_repair.models.io.family_file import FamilyLike
from limited_repair.models.io.fleet.file import FleetLike
from limited_repair.models.io.loading import ModelLike

from .fleet.kind import AnyFleetAgent
from .kind import MAX_SEED, TrainingJob
from .kinds import AnyAgent, kind_for_model
from .records import Stopwatch, json_safe, training_command, versions
from .storage import AGENT_FILE, save_agent


def train(
    model: ModelLike | FleetLike | FamilyLike,
    algo: str | None = None,
    seed: int = 0,
    *,
    track: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    callback: Any = None,
    **settings: Any,
) -> AnyAgent:
    """Train on one core. Training never sees the solver's results.

    On Ctrl-C the agent so far is saved in ``out``, with ``training["unfinished"]`` set, and the
    `KeyboardInterrupt` carries it as ``partial``.

    Args:
        model: a model, a fleet or a family, or its name or file.
        algo: "ppo", "maskable-ppo", "a2c", "dqn" or "recurrent-ppo". The default is "ppo", and on the memory track
            "recurrent-ppo". A fleet has "ppo", "central-ppo" and "decentralised-ppo". A family has "recurrent-ppo",
            which is the default on the unknown-model track, and "ppo".
        seed: decides the whole run.
        track: what the learner may use. "informed", the default, uses the model. "model-free" sees only the last level
            seen and the costs as paid, and "memory" sees only what each step shows. A family has "unknown-model", its
            default, and "any-model", which is shown each model's numbers.
        out: a folder to save the agent in; one that holds an agent is refused unless ``overwrite``.
        overwrite: whether to replace an agent that ``out`` holds.
        progress: whether to show a progress bar.
        callback: a stable-baselines3 callback, a function of (locals, globals), or a list of them.
        settings: ``steps``, any other setting in the manual's pages on agents, fleets and families, or any argument of
            the algorithm.

    Returns:
        The final agent: an `Agent` for a unit, a `FleetAgent` or a `FleetActor` for a fleet, or a `FamilyAgent`.

    Examples:
        >>> from limited_repair.agents import train
        >>> agent = train("wearout", seed=1, steps=2048, envs=64, progress=False)
        >>> agent.training["algorithm"], agent.training["steps"]
        ('ppo', 2048)
    """
    job = new_job(load_problem(model).model, algo, seed, track, settings)
    learn = partial(run_job, job, model, progress, callback)
    return _learn_into(learn, out, overwrite)


def train_fleet(
    fleet: FleetLike,
    seed: int = 0,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> AnyFleetAgent:
    """`train`, for a fleet alone, with the default algorithm on the informed track.

    Returns:
        The final `FleetAgent` for a plain fleet, and a central `FleetActor` for any other.
    """
    job = new_job(load_fleet(fleet), None, seed, "informed", settings)
    learn = partial(run_job, job, fleet, progress)
    return cast(AnyFleetAgent, _learn_into(learn, out, overwrite))


def _learn_into(learn: Callable[[], AnyAgent], out: str | os.PathLike[str] | None, overwrite: bool) -> AnyAgent:
    if out is None:
        return learn()
    agent, _ = learn_and_save(learn, Path(out), overwrite)
    return agent


def new_job(model: Any, algo: str | None, seed: int, track: str | None, changes: Mapping[str, Any]) -> TrainingJob:
    """A job for one of our algorithms, with its track, its algorithm and its seed checked."""
    kind = kind_for_model(model)
    track = kind.track_name(track)
    return TrainingJob(
        model=model,
        algo=kind.algorithm_name(model, algo, track),
        seed=whole_number("seed", seed, 0, MAX_SEED),
        track=track,
        changes=changes,
    )


def run_job(job: TrainingJob, source: object = None, progress: bool = True, callback: Any = None) -> AnyAgent:
    """Train, and give the final agent. ``source`` is what the user gave for the model, for the agent's record."""
    kind = kind_for_model(job.model)
    settings = kind.settings(job)
    require_extra("agents", "Training")
    from .sb3.learning import one_core

    def agent_so_far(unfinished: bool) -> AnyAgent:
        """A copy of the learner's present policy, with the record of its training."""
        record = {
            "track": job.track,
            "algorithm": job.algo,
            "seed": job.seed,
            "command": training_command(job, _model_word(job, source)),
            "settings": json_safe(settings),
            "steps": learner.steps_done,
            **stopwatch.read(),
            "versions": versions(),
        }
        if unfinished:
            record["unfinished"] = True
        agent: AnyAgent = learner.snapshot(record)
        return agent

    with one_core(), progress_bar(f"Training {job.algo}", settings["steps"], progress) as report:
        stopwatch = Stopwatch()
        learner = kind.new_learner(job, report, callback)
        try:
            learner.learn()
        except KeyboardInterrupt:
            raise Interrupted(agent_so_far(unfinished=True)) from None
    return agent_so_far(unfinished=False)


def learn_and_save(learn: Callable[[], AnyAgent], out: Path, overwrite: bool) -> tuple[AnyAgent, Path]:
    """The agent and its folder, which is beside ``out`` if another run has taken that in the meantime."""

    def save(agent: AnyAgent, overwrite: bool) -> Path:
        return write_under_free_name(out, partial(save_agent, agent, overwrite=overwrite))

    check_writable(out / AGENT_FILE, overwrite)
    try:
        agent = learn()
    except Interrupted as stop:
        folder = save(stop.partial, overwrite=False)  # An unfinished agent never replaces another.
        steps = stop.partial.training["steps"]
        notify(f"Stopped after {steps:,} steps. The unfinished agent is saved in {folder}.")
        raise
    folder = save(agent, overwrite)
    if folder != out:
        notify(f"Another run has saved its agent in {out}, so this one is in {folder}.")
    return agent, folder


def _model_word(job: TrainingJob, source: object) -> str:
    """What stands for the job's model on a command line: its file, its built-in name, or else a placeholder."""
    if isinstance(source, str | os.PathLike):
        return Path(source).name
    kind = kind_for_model(job.model)
    name: str = job.model.name
    if name in kind.shipped and job.model == kind.load_model(name):
        return name
    return "MODEL"
