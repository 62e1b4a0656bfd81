"""Loading a plain stable-baselines3 ``.zip``. Such a file holds pickles, so loading it can run code."""

import json
import math
import pickle
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from limited_repair._utils.errors import InputNotice
from limited_repair._utils.extras import require_extra
from limited_repair.baselines.fleet.adapter import fleet_view
from limited_repair.baselines.policies.preprocessing import ROUNDING, Frames, distance_from_observations, newest_frames
from limited_repair.baselines.policies.views import view_of
from limited_repair.models import Fleet, InputError, UnitModel

_CHECKPOINT = re.compile(r"(?P<prefix>.+)_(?P<steps>\d+)_steps")
# Acting needs no schedules, and they often come from code that is not at hand, such as RL Zoo's.
_NO_SCHEDULES = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "delta_std", "delta_std_schedule"), 0.1)
_DRIFT = 0.01  # Statistics that were saved a little before or after the agent are about this far off.


def load_sb3(
    path: Path, problem: UnitModel | Fleet, statistics: Path | None = None, observation: str | None = None
) -> Any:
    """``statistics`` is a saved ``VecNormalize``; by default, one found beside the file, if it needs one."""
    learner = _open_sb3(path)
    observer: Frames
    if isinstance(problem, Fleet):
        observer = fleet_view(problem, learner)
    else:
        observer = view_of(problem, learner, observation).observer
    guessed = False
    if statistics is None:
        own, others = _statistics_beside(path)
        changed = distance_from_observations(observer, learner._last_obs) > ROUNDING
        # ARS keeps no last observations, so only a file that is certainly its own can tell that it needs one.
        statistics = (
            next(filter(Path.is_file, own + others * changed), None) if changed or learner._last_obs is None else None
        )
        if statistics is None and changed:
            raise InputError(
                f"{path} was trained on changed observations. If VecNormalize changed them, save it beside "
                f"the file as {own[0].name}, or name both as {path}+STATISTICS.pkl."
            )
        guessed = statistics not in own
    if statistics is not None:
        learner._vec_normalize_env = _statistics(statistics)
        _check_statistics(observer, learner, (path, statistics), guessed)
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
    final = [path for path in archives if (path.with_suffix("") / "config.yml").is_file()]
    checkpoints = {path: match for path in archives if (match := _CHECKPOINT.fullmatch(path.stem))}
    if not final and len({match["prefix"] for match in checkpoints.values()}) > 1:
        raise InputError(f"{folder} holds the checkpoints of several runs. Name one of its .zip files.")
    latest = sorted(checkpoints, key=lambda path: -int(checkpoints[path]["steps"]))
    return next(iter(final + latest + [path for path in archives if path.stem == "best_model"]), None)


def _statistics_beside(path: Path) -> tuple[list[Path], list[Path]]:
    """Where a VecNormalize may be: under names that tie it to the agent or its run, and under names that do not."""
    own = [path.with_name(f"{path.stem}_vecnormalize.pkl")]
    if match := _CHECKPOINT.fullmatch(path.stem):
        own.append(path.with_name(f"{match['prefix']}_vecnormalize_{match['steps']}_steps.pkl"))
    own += [config.with_name("vecnormalize.pkl") for config in path.parent.glob("*/config.yml")]  # RL Zoo's.
    return own, [path.with_name(name) for name in ("vecnormalize.pkl", "vec_normalize.pkl")]


def _algorithm(data: dict[str, Any]) -> Any:
    import sb3_contrib
    import stable_baselines3

    module = data["policy_class"]["__module__"]
    by_policy = {
        "maskable": sb3_contrib.MaskablePPO,
        "recurrent": sb3_contrib.RecurrentPPO,
        "qrdqn": sb3_contrib.QRDQN,
        ".ars.": sb3_contrib.ARS,
    }
    for word, algorithm in (by_policy | {"dqn": stable_baselines3.DQN}).items():
        if word in module:
            return algorithm
    if "cg_max_steps" in data:
        return sb3_contrib.TRPO
    return stable_baselines3.PPO if "clip_range" in data else stable_baselines3.A2C


def _check_statistics(observer: Frames, learner: Any, files: tuple[Path, Path], guessed: bool) -> None:
    """The agent's own statistics turn the last observations of its training back into real ones."""
    scaler, last = learner.get_vec_normalize_env(), learner._last_obs
    shape = scaler.observation_space.shape
    frame = observer.space().shape
    if shape not in (learner.observation_space.shape, frame, (math.prod(frame),)):
        raise InputError(f"{files[1]} is for observations of another size, so it does not belong to {files[0]}.")
    if last is None:
        return
    last = newest_frames(last, shape)  # Only the newest frame, if it was scaled before stacking.
    unclipped = last[(np.abs(last) < scaler.clip_obs).reshape(len(last), -1).all(axis=1)]
    distance = distance_from_observations(observer, scaler.unnormalize_obs(unclipped)) if len(unclipped) else _DRIFT
    doubt = f"{files[1]} does not match the last observations that {files[0]} was trained on"
    if guessed and distance > _DRIFT:
        raise InputError(f"{doubt}, so it seems to be another run's. Name the right one: {files[0]}+STATISTICS.pkl.")
    if distance > ROUNDING:
        warnings.warn(f"{doubt}. It is used, but may be from another run or another moment.", InputNotice, 3)


def _statistics(path: Path) -> Any:
    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:
        raise InputError(f"{path} cannot be loaded as a VecNormalize: {error}") from None
    if not hasattr(type(statistics), "normalize_obs"):
        raise InputError(f"{path} holds a {type(statistics).__name__}, not a VecNormalize.")
    return statistics
