"""Loading a plain stable-baselines3 ``.zip``. Such a file holds pickles, so loading it can run code."""

import json
import math
import pickle
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from limited_repair._utils.errors import notify
from limited_repair._utils.extras import require_extra
from limited_repair.baselines.policies.preprocessing import ROUNDING, Frames, distance_from_observations, newest_frames
from limited_repair.baselines.problems.base import AnyProblem
from limited_repair.models import InputError

_CHECKPOINT = re.compile(r"(?P<prefix>.+)_(?P<steps>\d+)_steps")
# Acting needs no schedules, and they often come from code that is not at hand, such as RL Zoo's.
_NO_SCHEDULES = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "delta_std", "delta_std_schedule"), 0.1)
_DRIFT = 0.01  # Statistics that were saved a little before or after the agent are about this far off.


def load_sb3(path: Path, problem: AnyProblem, statistics: Path | None = None, observation: str | None = None) -> Any:
    """The learner in a file, with the scaling of observations that it was trained with.

    ``statistics`` is a saved ``VecNormalize``. By default it is one found beside the file, if the learner needs one.
    """
    learner = _open_sb3(path)
    frames = problem.frames_seen_by(learner, observation)
    guessed = False
    if statistics is None:
        statistics = _find_statistics(path, learner, frames)
        guessed = statistics not in _own_statistics(path)
    if statistics is not None:
        learner._vec_normalize_env = _load_statistics(statistics)
        _check_statistics(frames, learner, path, statistics, guessed)
    return learner


def _open_sb3(path: Path) -> Any:
    """The learner in a file, as its own algorithm loads it."""
    require_extra("agents", "Loading a stable-baselines3 file")
    try:
        with zipfile.ZipFile(path) as archive:
            algorithm = _algorithm(json.loads(archive.read("data")))
        return algorithm.load(path, device="cpu", custom_objects=_NO_SCHEDULES)
    except Exception as error:  # Unpickling raises whatever the file's code does.
        raise InputError(f"{path} cannot be loaded as a stable-baselines3 agent: {error}") from None


def newest_zip(folder: Path) -> Path | None:
    """The final agent of an RL Zoo run, else the latest of CheckpointCallback's files, else EvalCallback's best."""
    archives = sorted(folder.glob("*.zip"))
    for path in archives:
        if (path.with_suffix("") / "config.yml").is_file():
            return path

    runs = set()
    steps_of = {}
    for path in archives:
        checkpoint = _CHECKPOINT.fullmatch(path.stem)
        if checkpoint:
            runs.add(checkpoint["prefix"])
            steps_of[path] = int(checkpoint["steps"])
    if len(runs) > 1:
        raise InputError(f"{folder} holds the checkpoints of several runs. Name one of its .zip files.")
    if steps_of:
        return max(steps_of, key=lambda path: steps_of[path])

    best = folder / "best_model.zip"
    return best if best in archives else None


def _find_statistics(path: Path, learner: Any, frames: Frames) -> Path | None:
    """The VecNormalize beside an agent's file, or None if the agent needs none. One that it needs must be there."""
    own = _own_statistics(path)
    if learner._last_obs is None:
        # ARS keeps no last observations, so only a file that is certainly its own can tell that it needs one.
        return _first_file(own)
    if distance_from_observations(frames, learner._last_obs) <= ROUNDING:
        return None
    unnamed = [path.with_name("vecnormalize.pkl"), path.with_name("vec_normalize.pkl")]
    statistics = _first_file(own + unnamed)
    if statistics is None:
        raise InputError(
            f"{path} was trained on changed observations. If VecNormalize changed them, save it beside "
            f"the file as {own[0].name}, or name both as {path}+STATISTICS.pkl."
        )
    return statistics


def _own_statistics(path: Path) -> list[Path]:
    """The names that would tie a VecNormalize to this agent, or to its run."""
    names = [path.with_name(f"{path.stem}_vecnormalize.pkl")]
    checkpoint = _CHECKPOINT.fullmatch(path.stem)
    if checkpoint:
        names.append(path.with_name(f"{checkpoint['prefix']}_vecnormalize_{checkpoint['steps']}_steps.pkl"))
    for config in path.parent.glob("*/config.yml"):  # RL Zoo's.
        names.append(config.with_name("vecnormalize.pkl"))
    return names


def _first_file(paths: list[Path]) -> Path | None:
    return next((path for path in paths if path.is_file()), None)


def _algorithm(data: dict[str, Any]) -> Any:
    """The class that saved a file, going by its policy's module and then by its settings."""
    import sb3_contrib
    import stable_baselines3

    module = data["policy_class"]["__module__"]
    by_policy = {
        "maskable": sb3_contrib.MaskablePPO,
        "recurrent": sb3_contrib.RecurrentPPO,
        "qrdqn": sb3_contrib.QRDQN,
        ".ars.": sb3_contrib.ARS,
        "dqn": stable_baselines3.DQN,  # After "qrdqn", which holds this word too.
    }
    for word, algorithm in by_policy.items():
        if word in module:
            return algorithm
    if "cg_max_steps" in data:
        return sb3_contrib.TRPO
    return stable_baselines3.PPO if "clip_range" in data else stable_baselines3.A2C


def _check_statistics(frames: Frames, learner: Any, agent_file: Path, statistics_file: Path, guessed: bool) -> None:
    """The agent's own statistics turn the last observations of its training back into real ones. Others do not."""
    scaler = learner.get_vec_normalize_env()
    shape = scaler.observation_space.shape
    frame_shape = frames.space().shape
    if shape not in (learner.observation_space.shape, frame_shape, (math.prod(frame_shape),)):
        raise InputError(
            f"{statistics_file} is for observations of another size, so it does not belong to {agent_file}."
        )
    if learner._last_obs is None:
        return

    last = newest_frames(learner._last_obs, shape)  # Only the newest frame, if it was scaled before stacking.
    within_limits = np.abs(last) < scaler.clip_obs
    unclipped = last[within_limits.reshape(len(last), -1).all(axis=1)]
    if len(unclipped) > 0:
        distance = distance_from_observations(frames, scaler.unnormalize_obs(unclipped))
    else:
        distance = _DRIFT  # Nothing can be told, which is worth a notice but no refusal.

    doubt = f"{statistics_file} does not match the last observations that {agent_file} was trained on"
    if guessed and distance > _DRIFT:
        raise InputError(f"{doubt}, so it seems to be another run's. Name the right one: {agent_file}+STATISTICS.pkl.")
    if distance > ROUNDING:
        notify(f"{doubt}. It is used, but may be from another run or another moment.")


def _load_statistics(path: Path) -> Any:
    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:
        raise InputError(f"{path} cannot be loaded as a VecNormalize: {error}") from None
    if not hasattr(type(statistics), "normalize_obs"):
        raise InputError(f"{path} holds a {type(statistics).__name__}, not a VecNormalize.")
    return statistics
