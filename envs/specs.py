"""What an environment does with the `EnvSpec` that `gym.make` gives it, which records how it was made."""

import dataclasses
import inspect
import os
from typing import ClassVar

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from limited_repair._utils.errors import notify
from limited_repair.models import Family, Fleet, UnitModel


class KeepsSpec:
    """Gives an environment its ``spec``, in which the argument named `_problem_argument` survives JSON."""

    _problem_argument: ClassVar[str]

    @property
    def horizon(self) -> int | None:
        """The periods in an episode, or None for no limit."""
        raise NotImplementedError

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of how the environment was made."""
        return vars(self).get("_spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            warn_of_unreachable_step_limit(spec, self.horizon)
        self._spec = with_plain_argument(spec, self._problem_argument)


def with_plain_argument(spec: EnvSpec | None, name: str) -> EnvSpec | None:
    """The spec, with its argument ``name`` in a form that survives JSON.

    A path becomes a string, and a model, a fleet or a family becomes a dictionary. Anything else is left as it is.
    """
    if spec is None:
        return None

    argument = spec.kwargs.get(name)
    plain: object
    if isinstance(argument, os.PathLike):
        plain = os.fspath(argument)
    elif isinstance(argument, UnitModel | Fleet | Family):
        plain = argument.to_dict()
    else:
        return spec
    return dataclasses.replace(spec, kwargs=spec.kwargs | {name: plain})


def warn_of_unreachable_step_limit(spec: EnvSpec, horizon: int | None) -> None:
    """Say so if the default ``horizon`` could end an episode before the ``max_episode_steps`` that was asked for."""
    if horizon is None or "horizon" in spec.kwargs:
        return

    step_limit = _requested_step_limit(spec)
    if step_limit is not None and step_limit > horizon:
        notify(
            f"The default horizon of {horizon:,} periods can end an episode before "
            f"max_episode_steps={step_limit} does. "
            "Pass horizon=None to count steps alone, or a horizon of your own."
        )


def _requested_step_limit(spec: EnvSpec) -> int | None:
    """The ``max_episode_steps`` that was passed to `gym.make` or `gym.make_vec`, if any."""
    # gym.make keeps the limit for a wrapper, so only its own frame on the stack can tell what was asked for.
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not gym.make.__code__:
        frame = frame.f_back

    arguments = spec.kwargs if frame is None else frame.f_locals
    return arguments.get("max_episode_steps")
