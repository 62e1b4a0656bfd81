"""One interface to any policy of a single unit: it gives the policy's action probabilities, and checks them."""

import warnings
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, cast, get_args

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
from .training_envs import (
    action_meanings,
    package_of,
    training_env,
    training_model,
    warn_of_unknown_wrappers,
)
from .views import View, observation_of, stated_action_count, view_of

EpisodeStart = Literal["once", "renewal"]
"""When a policy with memory is told that an episode starts: only at the start of a run, or also at each renewal."""

_ASSUMED_ONCE = (
    "A policy with memory was told that an episode starts only once, so its memory ran on through renewals. If it was "
    'trained with an episode for each life, choose episode_start="renewal" (--episode-start renewal); else "once".'
)
_CANNOT_RESTART = (
    "Each renewal should start an episode, but the policy's predict takes no episode_start, so its memory ran on "
    "through renewals. Give it that parameter, and start the memory afresh in the rows where it is true."
)

# The networks of these packages treat each row alone, and keep any memory in the state that predict returns.
_KNOWN_PACKAGES = ("limited_repair", "stable_baselines3", "sb3_contrib")
# How often the first check repeats the probe for a policy of those packages. Any other gets `PROBE_CALLS` repeats.
_KNOWN_PACKAGE_REPEATS = 2


class OtherModelNotice(InputNotice):
    """The warning that an agent is evaluated on a model that it was not trained on."""


class _Probe(NamedTuple):
    """A fixed batch of states, and the action probabilities that the policy first gave for it."""

    states: BeliefStates
    chances: Floats


class PolicyAdapter:
    """Gives any policy's action probabilities, with the masks, memory and wrappers of training that it needs.

    There are two ways to ask. Calling the adapter checks that the policy is a function of one unit's observation, as
    an exact cost assumes. `ask` makes no such check and carries the policy's memory along, as a simulation needs.

    Args:
        model: the model on which the policy acts.
        policy: one of our own policies, an object with ``predict``, a bare PyTorch network or a function.
        deterministic: whether an agent takes its likeliest action, rather than sampling one.
        observation: the name of the observation that the policy takes, if the policy does not tell.
        wrapped: whether the caller runs the policy inside its owner's wrappers. Those prepare its observations and
            translate its actions, so the adapter leaves both alone.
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

        view = _choose_view(model, policy, observation, wrapped)
        self.observer = view.observer
        self._sees_stack = view.stack is not None

        self._preprocess: Preprocessing | None = None
        self._action_meanings: Ints | None = None
        if wrapped:
            self._action_count = stated_action_count(model, policy)
        else:
            self._action_count = model.action_count
            self._preprocess = Preprocessing(view.observer, policy, view.stack)
            self._action_meanings = action_meanings(policy, model.action_count)
            warn_of_unknown_wrappers(policy)

        self.is_unknown_code = package_of(type(policy)) not in _KNOWN_PACKAGES
        """Whether the policy's code is unknown to us, so that only asking can show what it depends on."""
        self._probe: _Probe | None = None
        self._batches_answered = 0

        trained_on = None if isinstance(policy, BeliefPolicy) else training_model(policy)
        if trained_on is not None and trained_on != model:
            warnings.warn(
                f"The agent was trained on another model of this shape ({trained_on.name!r}): "
                "its costs or wear differ.",
                OtherModelNotice,
                stacklevel=3,
            )

    def __call__(self, states: BeliefStates) -> Floats:
        """Return the policy's (n, actions) probabilities, and check that they depend on each unit's observation alone.

        Raises:
            HasMemoryError: if the policy has memory or hidden randomness, or its observation depends on the history.
            BatchDependenceError: if its answer for one unit depends on the rest of the batch.
        """
        if not self.sees_belief_state:
            raise HasMemoryError(f"sees {self.observer.name!r} observations, which depend on the unit's history here")
        if self._probe is None:
            self.check_memoryless()

        chances = self._ask_stateless(states)
        self._batches_answered += 1

        # Unknown code is checked after every batch. Code that we know is checked after batches 1, 2, 4, 8 and so on.
        if self.is_unknown_code:
            check_batch(self._ask_stateless, states, chances, self._batches_answered)
            self.check_memoryless()
        elif _is_power_of_two(self._batches_answered):
            self.check_memoryless()
        return chances

    def ask(self, states: BeliefStates, episode_start: Bools | bool = False) -> Floats:
        """Return the policy's (n, actions) probabilities from one call, which carries its memory along.

        Nothing is checked of what the answer depends on. ``episode_start`` is one flag for all rows, or one for each.
        """
        if isinstance(self.policy, BeliefPolicy):
            actions = self.policy.decide(states)
            return np.eye(self.model.action_count)[actions]  # One-hot rows: each action is certain.

        default_observations = states.observations(self.model)
        observations = self.observer(default_observations, states.sightings)
        starting = np.full(len(observations), episode_start)
        return self.ask_about(observations, lambda: states.active(self.model), starting)

    def ask_about(self, observations: Observations, masks: Callable[[], Bools], starting: Bools) -> Floats:
        """Return the policy's (n, actions) probabilities as `ask` does, for observations that the caller has made.

        ``masks`` computes the action masks, and is called only if the policy takes them. ``starting`` flags the rows
        in which an episode starts.
        """
        batch_size = len(observations)
        if self._preprocess is not None:
            observations = self._preprocess(observations, starting)
        answer = self._caller(observations, starting, masks)
        return real_chances(answer, batch_size, self._action_count, self._action_meanings)

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints] | None:
        """Return the waits and actions of `BeliefPolicy.plan`, or None if the policy must be asked in every period."""
        if isinstance(self.policy, BeliefPolicy):
            return self.policy.plan(states)
        return None

    @property
    def sees_belief_state(self) -> bool:
        """Whether the policy's observation follows from the belief's path, as an exact cost needs."""
        if not self.observer.needs_sightings:
            return True
        # With perfect observation, the level that was last seen and its age are what make the belief.
        return self.observer.name == "last-seen" and not self.model.noisy

    def check_memoryless(self) -> None:
        """Raise `HasMemoryError` if the policy shows memory or hidden randomness.

        The first call records the policy's answers to a fixed batch, the probe, and tests them at length. For unknown
        code it may also raise `BatchDependenceError`. Each later call asks about the probe once, and compares.
        Our own belief policies pass unasked, and a policy that sees a stack of frames always fails.
        """
        if isinstance(self.policy, BeliefPolicy):
            return
        if self._sees_stack:
            raise HasMemoryError("sees a stack of frames")

        if self._probe is not None:
            check_repeatable(self._ask_stateless, self._probe.states, self._probe.chances, repeats=1)
            return

        states = probe_states(self.model)
        chances = self._ask_stateless(states)
        self._probe = _Probe(states, chances)
        if self.is_unknown_code:
            check_repeatable(self._ask_stateless, states, chances, repeats=PROBE_CALLS)
            # The probe has just been repeated often, so it counts as a late batch, which is repeated little.
            check_batch(self._ask_stateless, states, chances, batch_number=PROBE_CALLS)
            check_rows_independent(self._ask_stateless, states)
        else:
            check_repeatable(self._ask_stateless, states, chances, repeats=_KNOWN_PACKAGE_REPEATS)

    def has_memory(self) -> bool:
        """Return whether `check_memoryless` finds that the policy has memory or hidden randomness."""
        try:
            self.check_memoryless()
        except HasMemoryError:
            return True
        return False

    def _ask_stateless(self, states: BeliefStates) -> Floats:
        """Return what `ask` does, but raise `HasMemoryError` if the policy hands back a state."""
        chances = self.ask(states)
        if self.state is not None:
            raise HasMemoryError("returns a state from predict")
        return chances

    @property
    def state(self) -> Any:
        """The memory that the policy last returned, or None."""
        return self._caller.state

    def forget(self) -> None:
        """Drop the policy's memory, before a new run."""
        self._caller.state = None

    def restarts(self, episode_start: str | None) -> bool:
        """Return whether each renewal starts an episode for the policy.

        The caller's ``episode_start`` decides. If that is None, the way that the policy was trained decides, and if
        that is unknown too, the answer is False.
        """
        choice = checked_episode_start(episode_start)
        if choice is None:
            choice = trained_episode_start(self.policy)
        return choice == "renewal"

    @property
    def heeds_episodes(self) -> bool:
        """Whether the policy's actions may depend on when its episodes start. Ask the policy before reading this."""
        if self._sees_stack:
            return True
        may_have_memory = self.is_unknown_code or self.state is not None
        return self._caller.takes_episode_start and may_have_memory

    def warn_of_assumed_episodes(self, episode_start: str | None) -> None:
        """After a run with memory, warn if the policy's episodes may not have started when they should.

        That is so if each renewal should have started one but the policy cannot be told. It is also so if the starts
        may matter, and neither the caller's ``episode_start`` nor the policy says when they are.
        """
        if self.restarts(episode_start) and self._caller.cannot_restart_memory:
            notify(_CANNOT_RESTART)
        if self.heeds_episodes and episode_start is None and trained_episode_start(self.policy) is None:
            warnings.warn(_ASSUMED_ONCE, InputNotice, stacklevel=3)


def _choose_view(model: UnitModel, policy: Policy, observation: str | None, wrapped: bool) -> View:
    """Return the observation to make for the policy, and the shape of its stack of frames if it takes one."""
    if wrapped:
        # The owner's wrappers do any stacking, so the shape of the policy's input need not fit the model.
        name = observation_of(model, policy, observation) or "belief"
        return View(Observer(model, name))

    if isinstance(policy, BeliefPolicy) and observation is not None:
        checked_observation(observation)
        observation = None  # Our rules and optimal policies are always given the belief state.
    return view_of(model, policy, observation)


def _is_power_of_two(number: int) -> bool:
    return number.bit_count() == 1


def trained_episode_start(policy: Any) -> EpisodeStart | None:
    """Return when the policy's episodes started in training, or None if neither it nor its environment tells."""
    stated = getattr(policy, "episode_start", None)
    if isinstance(stated, str):
        return checked_episode_start(stated)

    episode_is_one_life = getattr(training_env(policy), "cycle", None)
    if episode_is_one_life is None:
        return None
    return "renewal" if episode_is_one_life else "once"


def checked_episode_start(choice: str | None) -> EpisodeStart | None:
    """Return ``choice`` if it is None, "once" or "renewal". Raise `InputError` for anything else."""
    known = get_args(EpisodeStart)
    if choice is not None and choice not in known:
        raise InputError(f"Unknown episode_start {choice!r}. {suggestion(str(choice), known)}")
    return cast("EpisodeStart | None", choice)
