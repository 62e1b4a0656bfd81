"""One interface to any policy on a family. It is given the environment's observations, and nothing else."""

from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Observations
from limited_repair._utils.errors import InputError
from limited_repair.envs.aids.observations import checked_observation
from limited_repair.envs.aids.sightings import known_sightings
from limited_repair.envs.family.observations import FamilyObserver
from limited_repair.models import Family, UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_periods
from limited_repair.models.family.shape import shape_difference

from .adapters import PolicyAdapter
from .calling import Caller, real_chances
from .preprocessing import Frames, Preprocessing, Shape, stack_depth
from .protocol import BeliefStates, Policy
from .training_envs import action_meanings, warn_of_unknown_wrappers
from .views import observation_of


class FamilyView(NamedTuple):
    """What a policy is to be shown."""

    observer: FamilyObserver
    """The observation that the environment must give."""
    frames: Frames
    """That observer itself, or just its "last-seen" part."""


def family_view(family: Family, policy: Any, observation: str | None = None, context: bool | None = None) -> FamilyView:
    """What a policy takes of a family's observations. One that was made for another shape is refused."""
    _check_shape(family, policy)
    observer = FamilyObserver(family, _takes_context(family, policy, context))
    has_own_model = isinstance(getattr(policy, "model", None), UnitModel)
    if has_own_model or _is_for_last_seen(family, policy, observation):
        return FamilyView(observer, observer.last_seen)
    return FamilyView(observer, observer)


class FamilyAdapter:
    """Gives any policy's action probabilities from a family's observations, and carries its memory along.

    A policy that has a unit's ``model``, as our rules and agents do, acts as if that model were true. One for
    "last-seen" gets only those columns. Any other gets the whole observation.

    Args:
        family: the family on which the policy acts.
        policy: anything that `PolicyAdapter` takes.
        deterministic: whether an agent takes its likeliest action, rather than sampling one.
        observation: "last-seen" for a unit's policy that does not tell so itself, or else None.
        context: whether the policy takes the model's numbers. By default it tells, or else it does not.

    Attributes:
        observer: the observation that the environment must give.
    """

    def __init__(
        self,
        family: Family,
        policy: Policy,
        deterministic: bool = True,
        observation: str | None = None,
        context: bool | None = None,
    ) -> None:
        view = family_view(family, policy, observation, context)
        self.observer = view.observer
        self._sees_only_last_seen = view.frames is not view.observer
        self._action_count = family.template.action_count
        self._unit_policy: _UnitPolicy | None = None
        if isinstance(getattr(policy, "model", None), UnitModel):
            self._unit_policy = _UnitPolicy(policy, deterministic, self.observer)
            return

        self._caller = Caller(policy, deterministic)
        self._preprocess = Preprocessing(view.frames, policy, _stack_taken_by(policy, view.frames))
        self._action_meanings = action_meanings(policy, self._action_count)
        warn_of_unknown_wrappers(policy)

    def __call__(self, observations: Observations, first: bool) -> Floats:
        """The (n, actions) probabilities. ``first`` says that every row starts an episode, with no memory."""
        if self._unit_policy is not None:
            return self._unit_policy(observations, first)

        if first:
            self._caller.state = None
        if self._sees_only_last_seen:
            observations = self.observer.last_seen_columns(observations)
        starting: Bools = np.full(len(observations), first)
        answer = self._caller(self._preprocess(observations, starting), starting)
        return real_chances(answer, len(observations), self._action_count, self._action_meanings)


class _UnitPolicy:
    """A policy for one model, which is shown the belief states that its own model would give."""

    def __init__(self, policy: Any, deterministic: bool, observer: FamilyObserver) -> None:
        self._adapter = PolicyAdapter(policy.model, policy, deterministic)
        if self._adapter.has_memory():
            raise InputError("A unit's agent with memory cannot act on a family. Train one on the family itself.")
        self._observer = observer
        self._clocks = np.zeros(0, dtype=np.int64)

    def __call__(self, observations: Observations, first: bool) -> Floats:
        seen = self._observer.read(observations)
        if first:
            self._clocks = np.zeros(len(observations), dtype=np.int64)
        else:
            only_waited = (seen.actions == WAIT) & ~seen.failed
            self._clocks = np.where(only_waited, self._clocks + 1, 0)

        model = self._adapter.model
        known = np.eye(model.levels)[seen.levels]
        beliefs, _ = after_periods(model.table, known, seen.repairs, seen.ages)
        # A unit may outlive all that the policy's own model allows. It is then taken to be at the worst level.
        beliefs[~beliefs.any(axis=1), -1] = 1.0

        spent = np.zeros(len(beliefs), dtype=bool)
        sightings = known_sightings(seen.levels, seen.ages)
        return self._adapter.ask(BeliefStates(beliefs, seen.repairs, spent, self._clocks, sightings))


def check_same_shape(family: Family, made_for: UnitModel) -> None:
    """Refuse a policy that was made for a model of another shape than the family's."""
    difference = "has readings that can be wrong" if made_for.noisy else shape_difference(made_for, family.template)
    if difference is not None:
        raise InputError(
            f"The policy does not fit the family {family.name!r}: it was made for {made_for.name!r}, "
            f"which {difference}."
        )


def _check_shape(family: Family, policy: Any) -> None:
    """`check_same_shape`, for a policy that tells its model or its family."""
    model = getattr(policy, "model", None)
    own_family = getattr(policy, "family", None)
    if isinstance(model, UnitModel):
        check_same_shape(family, model)
    elif isinstance(own_family, Family):
        check_same_shape(family, own_family.template)


def _takes_context(family: Family, policy: Any, given: bool | None) -> bool:
    """Whether to show the model's numbers: as the policy's ``context`` or its input tells, or else as ``given``."""
    stated = getattr(policy, "context", None)
    if isinstance(stated, bool):
        return stated
    shape = _input_shape(policy)
    if shape == FamilyObserver(family, context=True).space().shape:
        return True
    if shape == FamilyObserver(family, context=False).space().shape:
        return False
    return bool(given)


def _is_for_last_seen(family: Family, policy: Any, given: str | None) -> bool:
    """Whether the policy takes a unit's "last-seen" observation. One for a unit's other observations is refused."""
    name = observation_of(family.template, policy, given)
    if name is not None and checked_observation(name) != "last-seen":
        raise InputError(
            f"A family gives no {name!r} observation. A policy sees the family's own, or just its 'last-seen' part."
        )
    return name is not None


def _stack_taken_by(policy: Any, frames: Frames) -> Shape | None:
    """The shape of the policy's input, if that is a stack of frames. One that is no frame and no stack is refused."""
    shape = _input_shape(policy)
    frame_shape = frames.space().shape
    if shape is None or shape == frame_shape:
        return None
    if stack_depth(shape, frame_shape) == 0:
        raise InputError(f"The policy takes observations of shape {shape}, but the family's have shape {frame_shape}.")
    return shape


def _input_shape(policy: Any) -> Shape | None:
    return getattr(getattr(policy, "observation_space", None), "shape", None)
