"""Showing a stable-baselines3 agent observations as it saw them in training, or refusing where that is unknown.

A *frame* is one plain observation, as our environments give it. A *stack* is a unit's latest few frames in one array.
"""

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
"""The largest `Frames.distance` that float32 rounding can explain. Beyond it, the observations have been changed."""

_REMEDY = (
    "For VecNormalize, load the agent with env=VecNormalize.load(STATISTICS, env). For any other wrapper, pass a "
    "function that changes the observations in the same way and then calls predict or, for one unit, give `wrap` to "
    "estimate."
)

Shape = tuple[int, ...]


class Frames(Protocol):
    """One kind of plain observation, of a unit or of a fleet."""

    def space(self) -> Box:
        """Return the space of one frame."""
        ...

    def distance(self, rows: Observations) -> float:
        """Return how far the worst of ``rows`` is from a valid frame: about 0 for plain ones, and more if rescaled."""
        ...


class _Transform(NamedTuple):
    """One change that the training environment made to its observations."""

    input_shape: Shape
    """The shape in which ``function`` takes each observation of a batch."""
    function: Callable[[Observations], Observations]

    def apply(self, observations: Observations) -> Observations:
        """Return the changed batch."""
        return self.function(observations.reshape(-1, *self.input_shape))


class Preprocessing:
    """Does to a batch of plain observations what the agent's environment did. Statistics are read, never updated.

    Args:
        frames: the kind of plain observation.
        learner: the agent. If it holds no environment, nothing but stacking is done.
        stack: the shape of the agent's input if that is a stack of frames, and otherwise None.
    """

    def __init__(self, frames: Frames, learner: Any, stack: Shape | None) -> None:
        frame_shape = frames.space().shape

        # A transform that takes as many numbers as one frame has must have come before the stacking.
        self._before_stacking: list[_Transform] = []
        self._after_stacking: list[_Transform] = []
        for transform in _training_transforms(frames, learner):
            if math.prod(transform.input_shape) == math.prod(frame_shape):
                self._before_stacking.append(transform)
            else:
                self._after_stacking.append(transform)

        self._stack = FrameStack(frame_shape, stack, learner) if stack else None

    def __call__(self, observations: Observations, starting: Bools) -> Observations:
        """Return the batch as the agent takes it. ``starting`` flags the rows whose stack of frames starts afresh."""
        for transform in self._before_stacking:
            observations = transform.apply(observations)
        if self._stack is not None:
            observations = self._stack(observations, starting)
        for transform in self._after_stacking:
            observations = transform.apply(observations)
        return observations


class FrameStack:
    """Keeps the latest frames of each unit, oldest first, and gives them in the ``stack_shape`` that an agent takes.

    A stack without an axis of its own starts an episode with zeros, as stable-baselines3's VecFrameStack does. One with
    an axis for the frames starts with copies of the first, as Gymnasium's FrameStackObservation does. If the learner
    still holds that wrapper, its own padding is used.
    """

    def __init__(self, frame_shape: Shape, stack_shape: Shape, learner: Any) -> None:
        self._frame_shape = frame_shape
        self._stack_shape = stack_shape
        self._depth = math.prod(stack_shape) // math.prod(frame_shape)

        self._pads_with_first_frame = len(stack_shape) > len(frame_shape)
        for wrapper in wrappers_of(learner, FrameStackObservation):
            self._pads_with_first_frame = wrapper.padding_type == "reset"

        self._history: Observations = np.zeros(0, dtype=np.float32)
        """(n, depth, *frame_shape), once a batch has shown what n is."""

    def __call__(self, observations: Observations, starting: Bools) -> Observations:
        """Add each unit's new frame, drop its oldest, and return the (n, *stack_shape) stacks.

        The rows that are ``starting`` an episode first have their history replaced by padding.
        """
        new_frames = observations.reshape(-1, 1, *self._frame_shape)
        batch_size = len(new_frames)
        if len(self._history) != batch_size:
            self._history = np.zeros((batch_size, self._depth, *self._frame_shape), dtype=np.float32)

        if self._pads_with_first_frame:
            self._history[starting] = new_frames[starting]
        else:
            self._history[starting] = 0.0
        self._history = np.concatenate([self._history[:, 1:], new_frames], axis=1, dtype=np.float32)

        stacks = self._history
        if _is_joined_along_last_axis(self._stack_shape, self._frame_shape):
            stacks = np.moveaxis(stacks, 1, -2)  # Next to the last axis, with which the reshape merges it.
        return stacks.reshape(batch_size, *self._stack_shape).copy()


def stack_depth(shape: Shape, frame: Shape) -> int:
    """Return how many frames of the shape ``frame`` make an input of the shape ``shape``, or 0 if it is no stack.

    Frames may be stacked along a new first axis, joined along their last axis, or flattened into one vector.
    """
    depth, remainder = divmod(math.prod(shape), math.prod(frame))
    if remainder != 0:
        return 0

    along_new_axis = (depth, *frame)
    along_last_axis = (*frame[:-1], depth * frame[-1])
    flattened = (depth * math.prod(frame),)
    if shape in (along_new_axis, along_last_axis, flattened):
        return depth
    return 0


def newest_frames(stacks: Observations, frame: Shape) -> Observations:
    """Return the newest frame of each of a batch of stacks, in the shape (n, *frame)."""
    if _is_joined_along_last_axis(stacks.shape[1:], frame):
        frame_width = frame[-1]
        return stacks[..., -frame_width:]

    frame_size = math.prod(frame)
    flat_stacks = stacks.reshape(len(stacks), -1)
    return flat_stacks[:, -frame_size:].reshape(-1, *frame)


def distance_from_observations(frames: Frames, rows: Any) -> float:
    """Return `Frames.distance` for the newest frame of each of ``rows``, or 0 if ``rows`` is no batch or is empty."""
    if not isinstance(rows, np.ndarray) or rows.ndim < 2 or len(rows) == 0:
        return 0.0
    return frames.distance(newest_frames(rows, frames.space().shape))


def _is_joined_along_last_axis(stack_shape: Shape, frame_shape: Shape) -> bool:
    """Return whether a stack has a frame's shape on every axis but the last."""
    return len(stack_shape) == len(frame_shape) and stack_shape[:-1] == frame_shape[:-1]


def _training_transforms(frames: Frames, learner: Any) -> list[_Transform]:
    """Return what the agent's environment does to an observation, in order, but for any stacking.

    That is its Gymnasium observation wrappers from the innermost out, and then its VecNormalize if it has one.
    """
    wrappers = wrappers_of(learner, ObservationWrapper)
    wrappers.reverse()
    vec_normalize = learner.get_vec_normalize_env() if hasattr(learner, "get_vec_normalize_env") else None
    _check_no_transform_is_lost(frames, learner, wrappers, vec_normalize)

    transforms = []
    for wrapper in wrappers:
        _warn_if_not_repeatable(wrapper)
        transforms.append(_Transform(wrapper.env.observation_space.shape, partial(_apply_wrapper, wrapper)))
    if vec_normalize is not None:
        transforms.append(_Transform(vec_normalize.observation_space.shape, vec_normalize.normalize_obs))
    return transforms


def _check_no_transform_is_lost(frames: Frames, learner: Any, wrappers: list[Any], vec_normalize: Any) -> None:
    """Raise `InputError` if the agent was trained on changed observations, but holds nothing that makes the change.

    A stable-baselines3 agent keeps the last observations of its training. Those must be plain frames, unless
    ``wrappers`` or ``vec_normalize`` explain them. If they are gone, but VecNormalize left a trace, this only warns.
    """
    last_seen = getattr(learner, "_last_obs", None)
    last_before_normalising = getattr(learner, "_last_original_obs", None)  # It is set only under VecNormalize.

    wrappers_only_reshape = all(isinstance(wrapper, FlattenObservation) for wrapper in wrappers)
    should_be_plain = last_seen if vec_normalize is None else last_before_normalising
    if wrappers_only_reshape and distance_from_observations(frames, should_be_plain) > ROUNDING:
        raise InputError(f"The agent was trained on changed observations, and no longer holds the change. {_REMEDY}")

    if vec_normalize is None and last_seen is None and last_before_normalising is not None:
        notify(
            "The agent was trained under VecNormalize, but is shown plain observations, which is right only if "
            f"norm_obs was off. {_REMEDY}"
        )


def _warn_if_not_repeatable(wrapper: Any) -> None:
    """Warn if an observation wrapper gives two results for one observation, with another observation in between.

    One wrapper serves all the units of a batch, so it would mix them up if it remembers what it has seen.
    """
    space = wrapper.env.observation_space
    sample = np.linspace(0, 1, math.prod(space.shape), dtype=space.dtype).reshape(1, *space.shape)

    first_result = _apply_wrapper(wrapper, sample)
    _apply_wrapper(wrapper, sample / 2)
    second_result = _apply_wrapper(wrapper, sample)
    if not np.array_equal(first_result, second_result, equal_nan=True):
        notify(
            f"{type(wrapper).__name__} changes the same observation differently each time. If that is by chance, the "
            "score is right. If it has memory, the score is wrong: give `wrap` to estimate."
        )


def _apply_wrapper(wrapper: Any, observations: Observations) -> Observations:
    """Return what a Gymnasium observation wrapper makes of each observation of a batch."""
    if isinstance(wrapper, NormalizeObservation):  # Its own method would update its statistics with our batch.
        statistics = wrapper.obs_rms
        normalised = (observations - statistics.mean) / np.sqrt(statistics.var + wrapper.epsilon)
        return np.asarray(normalised, dtype=np.float32)
    return np.array([wrapper.observation(row) for row in observations])
