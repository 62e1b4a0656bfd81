"""Calling anybody's policy in the way that it expects, whether it is for one unit or for a fleet."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair._utils.errors import InputError, notify

from .networks import Network, is_bare_network, left_out, names_memory, network_answer

_SUM_TOLERANCE = 1e-4  # For probabilities in float32.
_OFFERED = ("state", "episode_start", "deterministic", "action_masks")


class Caller:
    """Calls a function, a bare network or a ``predict`` with the arguments that it takes, and carries its memory."""

    def __init__(self, policy: Any, deterministic: bool) -> None:
        if not hasattr(policy, "predict") and not callable(policy):
            raise InputError(
                "A policy needs a predict method, or must be a function from observations to actions, "
                f"but this is a {type(policy).__name__}."
            )
        self._policy = policy
        self._deterministic = deterministic
        self.network = Network(policy) if is_bare_network(policy) else None
        self._keywords = _keywords(policy.predict) if hasattr(policy, "predict") else []
        self._state_keyword = "state"
        if "state" not in self._keywords:
            self._state_keyword = next(filter(names_memory, self._keywords), "state")
        others = _parameters(policy.predict) if hasattr(policy, "predict") else []
        self._left_out = left_out([each for each in others if each.name not in _OFFERED])
        self.state: Any = None
        """The memory that the policy last returned."""

    @property
    def takes_episode_start(self) -> bool:
        """Whether the policy is told when an episode starts."""
        return "episode_start" in self._keywords or (self.network is not None and self.state is not None)

    @property
    def remembers_for_good(self) -> bool:
        """Whether the policy has been given memory back, but cannot be told to start it afresh."""
        return self.state is not None and self._state_keyword in self._keywords and not self.takes_episode_start

    def __call__(self, observations: Observations, starting: Bools, masks: Callable[[], Bools] | None = None) -> Any:
        """The policy's actions or probabilities, unchecked."""
        if self.network:
            values, self.state = self.network(observations, self.state, starting)
            return network_answer(values, self._deterministic)
        if not hasattr(self._policy, "predict"):
            return self._policy(observations)

        offered = {self._state_keyword: self.state, "episode_start": starting, "deterministic": self._deterministic}
        if masks is not None and "action_masks" in self._keywords:
            offered["action_masks"] = masks()
        if not self._deterministic:
            chances = self._distribution(observations, offered.get("action_masks"))
            if chances is not None:
                return chances
        keywords = {name: value for name, value in offered.items() if name in self._keywords}
        answer = self._policy.predict(observations, **keywords)
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, self.state = answer
            if self.state is not None and self._state_keyword not in self._keywords and self._left_out:
                notify(
                    f"The policy's predict returns a state, but is called without its {self._left_out[0]!r}. If that "
                    "is where the state goes back in, the score is wrong. Name it state."
                )
                self._left_out = []
        return answer

    def _distribution(self, observations: Observations, masks: Bools | None) -> Any:
        """The probabilities that an agent samples from, or None if it does not tell."""
        policy = self._policy
        if hasattr(policy, "action_probabilities"):
            return policy.action_probabilities(observations)
        network = getattr(policy, "policy", policy)
        if hasattr(policy, "exploration_rate"):
            count = policy.action_space.n
            greedy = np.eye(count)[network.predict(observations, deterministic=True)[0]]
            return (1 - policy.exploration_rate) * greedy + policy.exploration_rate / count
        if not hasattr(network, "get_distribution") or hasattr(network, "lstm_actor"):
            return None
        arguments = (network.obs_to_tensor(observations)[0], *(() if masks is None else (masks,)))
        found = network.get_distribution(*arguments)
        parts = getattr(found, "distributions", None) or found.distribution
        if isinstance(parts, list):  # One for each unit of a fleet.
            return padded([part.probs[0].detach().cpu().numpy() for part in parts])
        return parts.probs.detach().cpu().numpy() if hasattr(parts, "probs") else None


def padded(rows: list[Floats], filler: float = 0.0) -> Floats:
    """Rows of several lengths as one array."""
    width = max(map(len, rows))
    return np.array([np.pad(row, (0, width - len(row)), constant_values=filler) for row in rows])


def as_array(answer: Any) -> Any:
    """A policy's answer as an array. One that comes with something beside it is refused."""
    if isinstance(answer, tuple) and answer and np.ndim(answer[0]) > 0 and len(answer) == 2:
        raise InputError(
            "The policy returned a pair. A function must return only actions or probabilities, and a policy with "
            "memory needs a method predict(observations, state, episode_start)."
        )
    return np.asarray(answer)


def as_chances(answer: Any, rows: int, count: int) -> Floats:
    """(rows, count) probabilities, from a policy's actions or probabilities."""
    given = as_array(answer)
    if given.dtype.kind not in "biuf" or given.shape not in ((rows,), (rows, 1), (rows, count)):
        raise InputError(
            f"For {rows} observations, the policy must return {rows} actions or ({rows}, {count}) "
            f"probabilities, but it returned {given.dtype} values in shape {given.shape}."
        )
    if given.shape == (rows, count):
        sums = given.sum(axis=1, dtype=float)
        faulty = ~(np.abs(sums - 1) < _SUM_TOLERANCE) | (given < 0).any(axis=1)
        if faulty.any():
            raise InputError(f"The policy returned {given[faulty][0].tolist()}, which is no distribution.")
        return np.asarray(given / sums[:, None], dtype=float)
    chances: Floats = (given.reshape(rows, 1) == np.arange(count)).astype(float)
    if chances.sum() < rows:
        wrong = given.ravel()[chances.sum(axis=1) == 0][0]
        raise InputError(f"The policy returned {wrong}, but the actions are the integers 0 to {count - 1}.")
    return chances


def real_chances(answer: Any, rows: int, count: int, meanings: Ints | None) -> Floats:
    """`as_chances` over the ``count`` real actions, for a policy whose own actions may stand for other ones."""
    if meanings is None:
        return as_chances(answer, rows, count)
    return as_chances(answer, rows, len(meanings)) @ np.eye(count)[meanings]


def _parameters(method: Any) -> list[inspect.Parameter]:
    """Those after the observations."""
    return list(inspect.signature(method).parameters.values())[1:]


def _keywords(method: Any) -> list[str]:
    """The names by which the method can be given anything."""
    parameters = _parameters(method)
    names = [parameter.name for parameter in parameters]
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        if not any(map(names_memory, names)):
            names.append("state")
        names += ["episode_start", "deterministic"]
    return names
