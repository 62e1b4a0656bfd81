"""Calling any policy in the way that it expects, and reading its answer. It may be for one unit or for a fleet."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair._utils.errors import InputError, notify

from .networks import Network, is_bare_network, is_memory_name, network_answer, possible_memory_names

# How far a row of probabilities may be from summing to 1. They are often computed in float32.
_SUM_TOLERANCE = 1e-4
# The arguments of predict that we can supply, by stable-baselines3's names for them.
_STANDARD_KEYWORDS = ("state", "episode_start", "deterministic", "action_masks")
# NumPy's codes for booleans, signed and unsigned integers, and floats.
_NUMERIC_KINDS = "biuf"


class Caller:
    """Calls a function, a bare network or a ``predict`` with the arguments that it takes, and carries its memory.

    If ``deterministic`` is false, an agent is asked for the probabilities that it samples from, where it can tell.
    """

    def __init__(self, policy: Any, deterministic: bool) -> None:
        if not hasattr(policy, "predict") and not callable(policy):
            raise InputError(
                "A policy needs a predict method, or must be a function from observations to actions, "
                f"but this is a {type(policy).__name__}."
            )
        self._policy = policy
        self._deterministic = deterministic
        self.network = Network(policy) if is_bare_network(policy) else None
        """What calls the policy if it is a bare PyTorch network, and otherwise None."""
        self.state: Any = None
        """The memory that the policy last returned."""

        parameters = _predict_parameters(policy)
        self._keywords = _accepted_keywords(parameters)
        self._state_keyword = _state_keyword(self._keywords)
        unusual_parameters = [parameter for parameter in parameters if parameter.name not in _STANDARD_KEYWORDS]
        self._possible_memory = possible_memory_names(unusual_parameters)

    @property
    def takes_episode_start(self) -> bool:
        """Whether the start of an episode reaches the policy: through ``predict``, or by a network's fresh memory."""
        is_network_with_memory = self.network is not None and self.state is not None
        return "episode_start" in self._keywords or is_network_with_memory

    @property
    def cannot_restart_memory(self) -> bool:
        """Whether the policy gets its memory back at each call, but cannot be told to start it afresh."""
        gets_memory_back = self.state is not None and self._state_keyword in self._keywords
        return gets_memory_back and not self.takes_episode_start

    def __call__(self, observations: Observations, starting: Bools, masks: Callable[[], Bools] | None = None) -> Any:
        """Return the policy's answer, unchecked: its actions, or their probabilities. Any memory is kept in `state`.

        ``starting`` flags the rows in which an episode starts. ``masks`` computes the action masks, and is called only
        if the policy takes them.
        """
        if self.network is not None:
            output, self.state = self.network(observations, self.state, starting)
            return network_answer(output, self._deterministic)
        if not hasattr(self._policy, "predict"):
            return self._policy(observations)

        action_masks = None
        if masks is not None and "action_masks" in self._keywords:
            action_masks = masks()

        if not self._deterministic:
            chances = _sampling_probabilities(self._policy, observations, action_masks)
            if chances is not None:
                return chances
        return self._predict(observations, starting, action_masks)

    def _predict(self, observations: Observations, starting: Bools, action_masks: Bools | None) -> Any:
        """Call ``predict`` with those arguments that it takes, keep any state that it returns, and return the rest."""
        offered = {self._state_keyword: self.state, "episode_start": starting, "deterministic": self._deterministic}
        if action_masks is not None:
            offered["action_masks"] = action_masks
        accepted = {name: value for name, value in offered.items() if name in self._keywords}
        answer = self._policy.predict(observations, **accepted)

        if isinstance(answer, tuple) and len(answer) == 2:
            answer, self.state = answer
            self._warn_of_lost_state()
        return answer

    def _warn_of_lost_state(self) -> None:
        """Warn, once, if ``predict`` returned a state and may want it back under a name that we do not recognise."""
        state_is_lost = self.state is not None and self._state_keyword not in self._keywords
        if state_is_lost and self._possible_memory:
            notify(
                f"The policy's predict returns a state, but is called without its {self._possible_memory[0]!r}. "
                "If that is where the state goes back in, the score is wrong. Name it state."
            )
            self._possible_memory = []


def _predict_parameters(policy: Any) -> list[inspect.Parameter]:
    """Return the parameters of the policy's ``predict`` after the observations, or none if it has no such method."""
    if not hasattr(policy, "predict"):
        return []
    parameters = list(inspect.signature(policy.predict).parameters.values())
    return parameters[1:]


def _accepted_keywords(parameters: list[inspect.Parameter]) -> list[str]:
    """Return the keywords that we may pass to a ``predict`` with these parameters.

    They are the parameters' names. A ``**kwargs`` is taken to accept ``episode_start`` and ``deterministic`` too, and
    ``state`` unless another parameter is named as a memory.
    """
    names = [parameter.name for parameter in parameters]
    takes_any_keyword = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
    if takes_any_keyword:
        if not any(is_memory_name(name) for name in names):
            names.append("state")
        names += ["episode_start", "deterministic"]
    return names


def _state_keyword(keywords: list[str]) -> str:
    """Return the keyword for a policy's memory. It is "state", unless that is missing and another names a memory."""
    memory_names = [name for name in keywords if is_memory_name(name)]
    if memory_names and "state" not in keywords:
        return memory_names[0]
    return "state"


def _sampling_probabilities(agent: Any, observations: Observations, action_masks: Bools | None) -> Any:
    """Return the action probabilities that an agent samples from, or None if it does not tell them.

    They can be had from a method ``action_probabilities``, from an epsilon-greedy agent such as DQN, and from a
    stable-baselines3 actor that is not recurrent.
    """
    if hasattr(agent, "action_probabilities"):
        return agent.action_probabilities(observations)

    network = getattr(agent, "policy", agent)
    if hasattr(agent, "exploration_rate"):
        epsilon = agent.exploration_rate
        action_count = agent.action_space.n
        greedy_actions = network.predict(observations, deterministic=True)[0]
        greedy_chances = np.eye(action_count)[greedy_actions]
        return (1 - epsilon) * greedy_chances + epsilon / action_count

    is_recurrent = hasattr(network, "lstm_actor")
    if hasattr(network, "get_distribution") and not is_recurrent:
        return _actor_probabilities(network, observations, action_masks)
    return None


def _actor_probabilities(network: Any, observations: Observations, action_masks: Bools | None) -> Any:
    """Return the probabilities of a stable-baselines3 actor's actions, or None if its distribution lists none.

    There is a row for each observation. A fleet's actor gives a row for each unit, with a first axis for a batch.
    """
    inputs = network.obs_to_tensor(observations)[0]
    if action_masks is None:
        sb3_distribution = network.get_distribution(inputs)
    else:
        sb3_distribution = network.get_distribution(inputs, action_masks)

    # It holds one PyTorch distribution or, for a fleet, a list with one for each unit. The attribute's name varies.
    distribution = getattr(sb3_distribution, "distributions", None) or sb3_distribution.distribution
    if isinstance(distribution, list):
        chances = padded([unit.probs.detach().cpu().numpy() for unit in distribution]).swapaxes(0, 1)
        return chances[0] if len(chances) == 1 else chances
    if hasattr(distribution, "probs"):
        return distribution.probs.detach().cpu().numpy()
    return None


def padded(rows: list[Floats], filler: float = 0.0) -> Floats:
    """Return rows, or batches of rows, of several lengths as one array, with ``filler`` after each short row."""
    width = max(row.shape[-1] for row in rows)
    result = np.full((len(rows), *rows[0].shape[:-1], width), filler)
    for target, row in zip(result, rows, strict=True):
        target[..., : row.shape[-1]] = row
    return result


def as_array(answer: Any) -> Any:
    """Return a policy's answer as an array. Raise `InputError` if it is an array paired with something else."""
    is_pair = isinstance(answer, tuple) and len(answer) == 2
    if is_pair and np.ndim(answer[0]) > 0:  # A pair of plain numbers is just two actions.
        raise InputError(
            "The policy returned a pair. A function must return only actions or probabilities, and a policy with "
            "memory needs a method predict(observations, state, episode_start)."
        )
    return np.asarray(answer)


def as_chances(answer: Any, rows: int, count: int) -> Floats:
    """Check a policy's answer to ``rows`` observations, and return it as probabilities of the ``count`` actions.

    The answer is an action for each observation, or a row of probabilities for each. Anything else raises
    `InputError`. The result has the shape (rows, count).
    """
    values = as_array(answer)
    allowed_shapes = ((rows,), (rows, 1), (rows, count))
    if values.dtype.kind not in _NUMERIC_KINDS or values.shape not in allowed_shapes:
        raise InputError(
            f"For {rows} observations, the policy must return {rows} actions or ({rows}, {count}) "
            f"probabilities, but it returned {values.dtype} values in shape {values.shape}."
        )

    if values.shape == (rows, count):
        return _checked_probabilities(values)
    return _checked_one_hot(values.ravel(), count)


def _checked_probabilities(chances: Floats) -> Floats:
    """Return each row divided by its sum. Raise `InputError` if a row has a negative entry, or a sum far from 1."""
    sums = chances.sum(axis=1, dtype=float)
    sums_to_one = np.abs(sums - 1) < _SUM_TOLERANCE  # False for a row with a NaN.
    has_negative = (chances < 0).any(axis=1)
    faulty = ~sums_to_one | has_negative
    if faulty.any():
        raise InputError(f"The policy returned {chances[faulty][0].tolist()}, which is no distribution.")
    return np.asarray(chances / sums[:, None], dtype=float)


def _checked_one_hot(actions: Ints, count: int) -> Floats:
    """Return (n, count) probabilities with a 1 at each row's action. Raise `InputError` for an unknown action."""
    chances: Floats = (actions[:, None] == np.arange(count)).astype(float)
    if chances.sum() < len(actions):
        unknown_actions = actions[chances.sum(axis=1) == 0]
        raise InputError(
            f"The policy returned {unknown_actions[0]}, but the actions are the integers 0 to {count - 1}."
        )
    return chances


def real_chances(answer: Any, rows: int, count: int, meanings: Ints | None) -> Floats:
    """Return a policy's answer as (rows, count) probabilities of the model's actions, as `as_chances` does.

    A policy that was trained under an action wrapper numbers its actions in its own way. Then its action a stands for
    the model's action ``meanings[a]``, and the probabilities of those that stand for the same one are added.
    """
    if meanings is None:
        return as_chances(answer, rows, count)

    policy_chances = as_chances(answer, rows, len(meanings))
    to_model_actions = np.eye(count)[meanings]
    return policy_chances @ to_model_actions
