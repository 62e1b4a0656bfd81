"""Training an agent."""

import json
import os
import platform
import shlex
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from limited_repair._utils.atomic import check_writable, write_under_free_name
from limited_repair._utils.errors import InputNotice, Interrupted, whole_number
from limited_repair._utils.extras import require_extra
from limited_repair._utils.progress import progress_bar
from limited_repair._utils.scripts import Script
from limited_repair.models import SCENARIOS, UnitModel
from limited_repair.models.io.loading import ModelLike, load_model

from .agent import Agent
from .fleet_agent import FleetAgent
from .settings import algorithm_name, settings_for
from .storage import AGENT_FILE, save_agent
from .tracks import track_name

MAX_SEED = 2**32 - 1
_AnyAgent = TypeVar("_AnyAgent", Agent, FleetAgent)


class TrainingJob(NamedTuple):
    """All that decides one run."""

    model: ModelLike
    algo: str
    seed: int
    track: str
    changes: Mapping[str, Any]
    script: Script | None = None
    """The code of somebody's own algorithm."""


def train(
    model: ModelLike,
    algo: str | None = None,
    seed: int = 0,
    *,
    track: str = "informed",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    callback: Any = None,
    **settings: Any,
) -> Agent:
    """Train on one core, and return the final agent. Training never sees the solver's results.

    Args:
        model: a model, a scenario's name or a model file.
        algo: "ppo", "maskable-ppo", "a2c", "dqn" or "recurrent-ppo". The default is "ppo", and on the memory track
            "recurrent-ppo".
        seed: decides the whole run.
        track: what the learner may use. "informed" uses the model, "model-free" sees only the last level seen and the
            costs as paid, and "memory" sees only what each step shows.
        out: a folder to save the agent in; one that holds an agent is refused unless ``overwrite``.
        progress: whether to show a progress bar.
        callback: a stable-baselines3 callback, a function of (locals, globals), or a list of them.
        settings: ``steps``, any other setting in `docs/agents.md`, or any argument of the algorithm.

    On Ctrl-C the agent so far is saved in ``out``, with ``training["unfinished"]`` set, and the
    `KeyboardInterrupt` carries it as ``partial``.
    """
    track = track_name(track)
    job = TrainingJob(model, algorithm_name(algo, track), whole_number("seed", seed, 0, MAX_SEED), track, settings)
    learn = partial(_learn, job, progress, callback)
    return learn() if out is None else learn_and_save(learn, Path(out), overwrite)[0]


def learn_and_save(learn: Callable[[], _AnyAgent], out: Path, overwrite: bool) -> tuple[_AnyAgent, Path]:
    """The agent and its folder, which is beside ``out`` if another run has taken that in the meantime."""

    def save(agent: _AnyAgent, overwrite: bool) -> Path:
        return write_under_free_name(out, partial(save_agent, agent, overwrite=overwrite))

    check_writable(out / AGENT_FILE, overwrite)
    try:
        agent = learn()
    except Interrupted as stop:
        folder = save(stop.partial, overwrite=False)  # An unfinished agent never replaces another.
        steps = stop.partial.training["steps"]
        warnings.warn(f"Stopped after {steps:,} steps. The unfinished agent is saved in {folder}.", InputNotice, 3)
        raise
    folder = save(agent, overwrite)
    if folder != out:
        warnings.warn(f"Another run has saved its agent in {out}, so this one is in {folder}.", InputNotice, 3)
    return agent, folder


def _learn(job: TrainingJob, progress: bool, callback: Any) -> Agent:
    model = load_model(job.model)
    chosen = settings_for(model, job.algo, job.changes, job.track)
    require_extra("agents", "Training")
    from .sb3.callbacks import RolloutCallback, users_callbacks
    from .sb3.learner import build, one_core, snapshot

    def agent_so_far(**marks: bool) -> Agent:
        record = {
            "track": job.track,
            "algorithm": job.algo,
            "seed": job.seed,
            "command": _command(job, model),
            "settings": json_safe(chosen.flat()),
            "steps": learner.num_timesteps,
            **stopwatch.read(),
            "versions": versions(),
        }
        return snapshot(learner, record | marks)

    others = users_callbacks(callback, chosen.observation)
    with one_core(), progress_bar(f"Training {job.algo}", chosen.steps, progress) as report:
        stopwatch, learner = Stopwatch(), build(model, job.algo, job.seed, chosen)
        try:
            learner.learn(chosen.steps, [RolloutCallback(chosen.steps, chosen.anneal, report), *others])
        except KeyboardInterrupt:
            raise Interrupted(agent_so_far(unfinished=True)) from None
    learner.logger.close()
    return agent_so_far()


class Stopwatch:
    """Measures a run by the clock, and by processor time, which depends less on what else the machine is doing."""

    def __init__(self) -> None:
        self._started = time.perf_counter(), time.process_time()

    def read(self) -> dict[str, float]:
        clock, processor = self._started
        return {
            "seconds": round(time.perf_counter() - clock, 1),
            "cpu_seconds": round(time.process_time() - processor, 1),
        }


def json_safe(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as they are stored: a function or a class becomes its name."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else getattr(value, "__qualname__", str(value))

    return dict(json.loads(json.dumps(settings, default=plain)))


def versions() -> dict[str, str]:
    from limited_repair import __version__

    found = {}
    for name in ("stable-baselines3", "sb3-contrib", "torch", "numpy"):
        with suppress(metadata.PackageNotFoundError):  # Somebody's own algorithm may need none of them.
            found[name] = metadata.version(name)
    return {"limited-repair": __version__, "python": platform.python_version()} | found


def _command(job: TrainingJob, model: UnitModel) -> str:
    source, algo, seed, track, changes, _ = job
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
    else:
        name = model.name if model.name in SCENARIOS and model == load_model(model.name) else "MODEL"
    words = ["limited-repair", "train", name, "--algo", algo, "--seed", str(seed), "--out", "DIR"]
    words += ["--track", track] * (track != "informed")
    return shlex.join(words + set_flags(changes))


def set_flags(changes: Mapping[str, Any]) -> list[str]:
    """Changed settings as the words of a command."""
    texts = {key: value if isinstance(value, str) else json.dumps(value) for key, value in json_safe(changes).items()}
    return [word for key, text in texts.items() for word in ("--set", f"{key}={text}")]
