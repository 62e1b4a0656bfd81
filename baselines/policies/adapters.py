"""Asking anybody's policy what it does, and checking the answer."""

import warnings
from collections.abc import Callable
from typing import Any, Literal, cast, get_args

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair._utils.errors import InputNotice, notify, suggestion
from limited_repair.envs.aids.observations import Observer, checked_observation
from limited_repair.models import InputError, UnitModel

from .calling import Caller, real_chances
from .consistency import (
    PROBE_CALLS,
    HasMemoryError,
    check_batch,
    check_repeatable,
    check_rows_independent,
    probe_states,
)
from .preprocessing import Preprocessing
from .protocol import BeliefPolicy, BeliefStates, Policy
from .training_envs import action_meanings, training_env, training_model, warn_of_unknown_wrappers
from .views import View, observation_of, view_of

EpisodeStart = Literal["once", "renewal"]
_ASSUMED_ONCE = (
    "A policy with memory was told that an episode starts only once, so its memory ran on through renewals. If it was "
    'trained with an episode for each life, choose episode_start="renewal" (--episode-start renewal); else "once".'
)
_CANNOT_RESTART = (
    "Each renewal should start an episode, but the policy's predict takes no episode_start, so its memory ran on "
    "through renewals. Give it that parameter, and start the memory afresh in the rows where it is true."
)
# Their networks treat each row alone, and keep any memory in the state that predict returns.
_KNOWN_PACKAGES = ("limited_repair", "stable_baselines3", "sb3_contrib")


class OtherModelNotice(InputNotice):
    """An agent is evaluated on a model that it was not trained on."""


class PolicyAdapter:
    """Gives any policy's action probabilities, with the masks, memory and wrappers of training that it needs.

    ``observation`` names what the policy sees, if it does not tell. If it is ``wrapped``, its owner's wrappers prepare
    its observations and take its actions, so the adapter leaves both alone.
    """

    def __init__(
        self,
        model: UnitModel,
        policy: Policy,
        deterministic: bool = True,
        observation: str | None = None,
        wrapped: bool = False,
    ) -> None:
        self._caller = Caller(policy, deterministic)
        self.model = model
        self.policy: Any = policy
        self.observer, stack = _view(model, policy, observation, wrapped)
        self._sees_stack = stack is not None
        self._preprocess = None if wrapped else Preprocessing(self.observer, policy, stack)
        self._action_count = model.action_count
        self._meanings = None
        if wrapped:
            self._action_count = getattr(getattr(policy, "action_space", None), "n", model.action_count)
        else:
            self._meanings = action_meanings(policy, model.action_count)
            warn_of_unknown_wrappers(policy)
        self.foreign = type(policy).__module__.partition(".")[0] not in _KNOWN_PACKAGES
        """Whether the policy's code is unknown to us, so that only asking can show what it depends on."""
        self._probe: tuple[BeliefStates, Floats] | None = None
        self._batches = 0
        own = None if isinstance(policy, BeliefPolicy) else training_model(policy)
        if own is not None and own != model:
            message = f"The agent was trained on another model of this shape ({own.name!r}): its costs or wear differ."
            warnings.warn(message, OtherModelNotice, 3)

    def __call__(self, states: BeliefStates) -> Floats:
        """(n, actions) probabilities. A policy that is no function of one unit's observation is refused."""
        if not self.sees_belief_state:
            raise HasMemoryError(f"sees {self.observer.name!r} observations, which depend on the unit's history here")
        if self._probe is None:
            self.check_memoryless()
        chances = self._ask_stateless(states)
        self._batches += 1
        if self.foreign:
            check_batch(self._ask_stateless, states, chances, self._batches)
        if self.foreign or self._batches.bit_count() == 1:  # Code that we know is checked ever more seldom.
            self.check_memoryless()
        return chances

    @property
    def sees_belief_state(self) -> bool:
        """Whether the observation follows from the belief's path, as an exact cost needs."""
        return not self.observer.needs_sightings or (self.observer.name == "last-seen" and not self.model.noisy)

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints] | None:
        """`BeliefPolicy.plan`, or None for a policy that must be asked in every period."""
        return self.policy.plan(states) if isinstance(self.policy, BeliefPolicy) else None

    def check_memoryless(self) -> None:
        """Raise `HasMemoryError` if the policy's answers to a fixed batch ever change."""
        if isinstance(self.policy, BeliefPolicy):
            return
        if self._sees_stack:
            raise HasMemoryError("sees a stack of frames")
        if self._probe is not None:
            check_repeatable(self._ask_stateless, *self._probe, repeats=1)
            return
        probe = probe_states(self.model)
        self._probe = probe, self._ask_stateless(probe)
        check_repeatable(self._ask_stateless, *self._probe, repeats=PROBE_CALLS if self.foreign else 2)
        if self.foreign:
            check_batch(self._ask_stateless, *self._probe, number=PROBE_CALLS)
            check_rows_independent(self._ask_stateless, probe)

    def has_memory(self) -> bool:
        """Whether asking shows that the policy has memory, or a coin of its own."""
        try:
            self.check_memoryless()
        except HasMemoryError:
            return True
        return False

    @property
    def state(self) -> Any:
        """The memory that the policy last returned."""
        return self._caller.state

    def forget(self) -> None:
        """Drop the policy's memory, before a new run."""
        self._caller.state = None

    def restarts(self, episode_start: str | None) -> bool:
        """Whether each renewal starts an episode for the policy: as the caller chose, or else as it was trained."""
        return (checked_episode_start(episode_start) or own_episode_start(self.policy)) == "renewal"

    @property
    def heeds_episodes(self) -> bool:
        """Once the policy has been asked: whether it may matter when its episodes start."""
        may_have_memory = self.foreign or self.state is not None
        return self._sees_stack or (self._caller.takes_episode_start and may_have_memory)

    def warn_of_assumed_episodes(self, episode_start: str | None) -> None:
        """After a run with memory, say so if its episodes may not have started as they should."""
        if self.restarts(episode_start) and self._caller.remembers_for_good:
            notify(_CANNOT_RESTART)
        if self.heeds_episodes and episode_start is None and own_episode_start(self.policy) is None:
            warnings.warn(_ASSUMED_ONCE, InputNotice, 3)

    def _ask_stateless(self, states: BeliefStates) -> Floats:
        chances = self.ask(states)
        if self.state is not None:
            raise HasMemoryError("returns a state from predict")
        return chances

    def ask(self, states: BeliefStates, episode_start: Bools | bool = False) -> Floats:
        """One call without checks, which carries the policy's state along."""
        if isinstance(self.policy, BeliefPolicy):
            return np.eye(self.model.action_count)[self.policy.decide(states)]
        observations = self.observer(states.observations(self.model), states.sightings)
        return self.ask_about(
            observations, lambda: states.active(self.model), np.full(len(observations), episode_start)
        )

    def ask_about(self, observations: Observations, masks: Callable[[], Bools], starting: Bools) -> Floats:
        """`ask`, for observations that the caller has made."""
        rows = len(observations)
        if self._preprocess:
            observations = self._preprocess(observations, starting)
        answer = self._caller(observations, starting, masks)
        return real_chances(answer, rows, self._action_count, self._meanings)


def _view(model: UnitModel, policy: Policy, observation: str | None, wrapped: bool) -> View:
    if wrapped:
        return View(Observer(model, observation_of(model, policy, observation) or "belief"))
    if isinstance(policy, BeliefPolicy) and observation is not None:
        checked_observation(observation)
        observation = None  # Our rules and optimal policies are always given the belief state.
    return view_of(model, policy, observation)


def own_episode_start(policy: Any) -> EpisodeStart | None:
    """When the policy's episodes started in training, if it or the environment that it holds tells."""
    told = getattr(policy, "episode_start", None)
    if isinstance(told, str):
        return checked_episode_start(told)
    cycle = getattr(training_env(policy), "cycle", None)
    if cycle is None:
        return None
    return "renewal" if cycle else "once"


def checked_episode_start(choice: str | None) -> EpisodeStart | None:
    """``choice``, if it is None or a value of `EpisodeStart`."""
    if choice not in (None, *get_args(EpisodeStart)):
        raise InputError(f"Unknown episode_start {choice!r}. {suggestion(str(choice), get_args(EpisodeStart))}")
    return cast("EpisodeStart | None", choice)
