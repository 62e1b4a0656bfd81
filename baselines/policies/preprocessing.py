"""Showing a stable-baselines3 agent observations as it saw them in training, or refusing where that is unknown."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import ObservationWrapper
from gymnasium.spaces import Box
from gymnasium.wrappers import FlattenObservation, FrameStackObservation, NormalizeObservation

from limited_repair._utils.arrays import Bools, Observations
from limited_repair._utils.errors import InputError, notify

from .training_envs import wrappers_of

ROUNDING = 1e-4
"""How far float32 arithmetic may take a real observation from being one."""

_REMEDY = (
    "For VecNormalize, load the agent with env=VecNormalize.load(STATISTICS, env). For any other wrapper, pass a "
    "function that changes the observations in the same way and then calls predict or, for one unit, give `wrap` to "
    "estimate."
)
Shape = tuple[int, ...]


class Frames(Protocol):
    """One kind of plain observation, of a unit or of a fleet. A stack is made of several such frames."""

    def space(self) -> Box: ...

    def distance(self, rows: Observations) -> float:
        """How far the worst of a batch is from being an observation of this kind, as normalised ones are."""
        ...


class _Step(NamedTuple):
    """One change of a batch of observations, with the shape that it takes each of them in."""

    shape: Shape
    apply: Callable[[Observations], Observations]


class Preprocessing:
    """Does to a batch of plain observations what the agent's environment did. Statistics are read, never updated.

    ``stack`` is the shape of the agent's input, if that is a stack of frames.
    """

    def __init__(self, frames: Frames, learner: Any, stack: Shape | None) -> None:
        frame = frames.space().shape
        steps = _training_steps(frames, learner)
        self._before_stacking = [step for step in steps if math.prod(step.shape) == math.prod(frame)]
        self._after_stacking = [step for step in steps if step not in self._before_stacking]
        self._stack = FrameStack(frame, stack, learner) if stack else None

    def __call__(self, observations: Observations, starting: Bools) -> Observations:
        for step in self._before_stacking:
            observations = step.apply(observations.reshape(-1, *step.shape))
        if self._stack:
            observations = self._stack(observations, starting)
        for step in self._after_stacking:
            observations = step.apply(observations.reshape(-1, *step.shape))
        return observations


class FrameStack:
    """The latest frames of each unit, oldest first, in the ``shape`` that an agent takes.

    A stack without an axis of its own starts an episode with zeros, as stable-baselines3's VecFrameStack does. One with
    an axis for the frames starts with copies of the first, as Gymnasium's FrameStackObservation does. If the learner
    still holds that wrapper, its own padding is used.
    """

    def __init__(self, frame: Shape, shape: Shape, learner: Any) -> None:
        self._frame = frame
        self._shape = shape
        self._depth = math.prod(shape) // math.prod(frame)
        self._repeats = len(shape) > len(frame)
        for wrapper in wrappers_of(learner, FrameStackObservation):
            self._repeats = wrapper.padding_type == "reset"
        self._frames: Observations = np.zeros(0, dtype=np.float32)

    def __call__(self, observations: Observations, starting: Bools) -> Observations:
        newest = observations.reshape(-1, 1, *self._frame)
        if len(self._frames) != len(newest):
            self._frames = np.zeros((len(newest), self._depth, *self._frame), dtype=np.float32)
        self._frames[starting] = newest[starting] if self._repeats else 0.0
        self._frames = np.concatenate([self._frames[:, 1:], newest], axis=1, dtype=np.float32)
        frames = self._frames
        if _is_along_last_axis(self._shape, self._frame):
            frames = np.moveaxis(frames, 1, -2)
        return frames.reshape(len(newest), *self._shape).copy()


def stack_depth(shape: Shape, frame: Shape) -> int:
    """How many frames make an input of this shape, in one of the ways that they are stacked; or 0 if none does."""
    depth, rest = divmod(math.prod(shape), math.prod(frame))
    ways = ((depth, *frame), (*frame[:-1], depth * frame[-1]), (depth * math.prod(frame),))
    return depth if not rest and shape in ways else 0


def newest_frames(stacks: Observations, frame: Shape) -> Observations:
    """The last frame of each of a batch of stacks."""
    if _is_along_last_axis(stacks.shape[1:], frame):
        return stacks[..., -frame[-1] :]
    return stacks.reshape(len(stacks), -1)[:, -math.prod(frame) :].reshape(-1, *frame)


def distance_from_observations(frames: Frames, rows: Any) -> float:
    """`Frames.distance` for the newest frame of each of ``rows``; 0 where there are none."""
    if not isinstance(rows, np.ndarray) or rows.ndim < 2 or not len(rows):
        return 0.0
    return frames.distance(newest_frames(rows, frames.space().shape))


def _is_along_last_axis(shape: Shape, frame: Shape) -> bool:
    return len(shape) == len(frame) and shape[:-1] == frame[:-1]


def _training_steps(frames: Frames, learner: Any) -> list[_Step]:
    """What the agent's environment does to an observation, in order, but for any stacking."""
    wrappers = wrappers_of(learner, ObservationWrapper)[::-1]
    statistics = getattr(learner, "get_vec_normalize_env", lambda: None)()
    last = getattr(learner, "_last_obs", None)
    last_unscaled = getattr(learner, "_last_original_obs", None)

    only_reshaped = all(isinstance(wrapper, FlattenObservation) for wrapper in wrappers)
    if only_reshaped and distance_from_observations(frames, last if statistics is None else last_unscaled) > ROUNDING:
        raise InputError(f"The agent was trained on changed observations, and no longer holds the change. {_REMEDY}")
    if statistics is None and last is None and last_unscaled is not None:
        notify(
            "The agent was trained under VecNormalize, but is shown plain observations, which is right only if "
            f"norm_obs was off. {_REMEDY}"
        )

    for wrapper in wrappers:
        _warn_if_changeable(wrapper)
    steps = [_Step(wrapper.env.observation_space.shape, partial(_apply, wrapper)) for wrapper in wrappers]
    if statistics is not None:
        steps.append(_Step(statistics.observation_space.shape, statistics.normalize_obs))
    return steps


def _warn_if_changeable(wrapper: Any) -> None:
    """One wrapper serves all the units, which mixes them up if it remembers what it has seen."""
    space = wrapper.env.observation_space
    shown = np.linspace(0, 1, math.prod(space.shape), dtype=space.dtype).reshape(1, *space.shape)
    answers = [_apply(wrapper, each) for each in (shown, shown / 2, shown)]
    if not np.array_equal(answers[0], answers[-1], equal_nan=True):
        notify(
            f"{type(wrapper).__name__} changes the same observation differently each time. If that is by chance, the "
            "score is right. If it has memory, the score is wrong: give `wrap` to estimate."
        )


def _apply(wrapper: Any, observations: Observations) -> Observations:
    if isinstance(wrapper, NormalizeObservation):  # Its own method would learn from our questions.
        scaled = (observations - wrapper.obs_rms.mean) / np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
        return np.asarray(scaled, dtype=np.float32)
    return np.array([wrapper.observation(row) for row in observations])
