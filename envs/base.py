"""The settings and checks that the single, vector and stable-baselines3 environments share."""

import dataclasses
import inspect
import os
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, finite_number, notify, suggestion, whole_number
from limited_repair.models import Fleet, UnitModel
from limited_repair.models.dynamics import do_nothing_rate
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.table import EXACT
from limited_repair.models.wording import action_labels, level_index

from .aids.formulation import NO_LIMIT, OWN, Options, checked_formulation
from .aids.observations import Observer

RENDER_MODES = ["ansi", "rgb_array"]
METADATA: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 4}


class EnvBase:
    """A model and a `Formulation`, behind the attributes that users read and set."""

    render_mode: str | None

    def _set_up(self, model: ModelLike, render_mode: str | None) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise InputError(f"render_mode must be one of {RENDER_MODES} or None, not {render_mode!r}.")
        self._model, self.render_mode = load_model(model), render_mode

    def _formulate(
        self, horizon: int | None, cycle: bool, cost_rate: float | str | None, options: Options, copies: int = 1
    ) -> None:
        own = isinstance(cost_rate, str) and cost_rate == OWN
        self._formulation = checked_formulation(bool(cycle), own, whole_number("num_envs", copies, 1), options)
        self.horizon = horizon
        if own:
            self._formulation.cost_rate = do_nothing_rate(self._model) if self._formulation.expected_costs else 0.0
        elif cycle or cost_rate is not None:
            self.cost_rate = do_nothing_rate(self._model) if cost_rate is None else cost_rate  # type: ignore[assignment]

    def _spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        return Observer(self._model, self.observation).space(), gym.spaces.Discrete(self._model.action_count)

    def belief_states(self) -> tuple[Floats, Ints, Bools]:
        """Each copy's belief, its repair count and whether its inspection is spent, whatever the observation."""
        raise NotImplementedError

    @property
    def observation(self) -> str:
        """The kind of observation: "belief", "features", "last-seen" or "raw"."""
        return self._formulation.observation

    @property
    def model(self) -> UnitModel:
        """The maintenance problem."""
        return self._model

    @property
    def cycle(self) -> bool:
        """Whether an episode is one renewal cycle, as in `LimitedRepairCycle-v0`."""
        return self._formulation.cycle

    @property
    def horizon(self) -> int | None:
        """The periods in an episode, or None for no limit. It can be set at any time."""
        return None if self._formulation.horizon == NO_LIMIT else self._formulation.horizon

    @horizon.setter
    def horizon(self, periods: int | None) -> None:
        self._formulation.horizon = NO_LIMIT if periods is None else whole_number("horizon", periods, 1, NO_LIMIT)

    @property
    def cost_rate(self) -> float:
        """What a period of life earns in the renewal-cycle formulation. It can be set at any time."""
        return self._formulation.cost_rate

    @cost_rate.setter
    def cost_rate(self, rate: float) -> None:
        if not self.cycle:
            raise InputError("cost_rate belongs to LimitedRepairCycle-v0; here the reward is minus the cost.")
        self._formulation.cost_rate = finite_number("cost_rate", rate, -np.inf)
        self._formulation.follows_own_cost = False

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of how the environment was made."""
        return vars(self).get("_spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            warn_of_unreachable_step_limit(spec, self.horizon)
        self._spec = with_plain_argument(spec, "model")


def with_plain_argument(spec: EnvSpec | None, name: str) -> EnvSpec | None:
    """The spec, with a model or a fleet that was given as an object or a path as plain values, which survive JSON."""
    given = None if spec is None else spec.kwargs.get(name)
    if spec is None or not isinstance(given, UnitModel | Fleet | os.PathLike):
        return spec
    plain = os.fspath(given) if isinstance(given, os.PathLike) else given.to_dict()
    return dataclasses.replace(spec, kwargs=spec.kwargs | {name: plain})


def warn_of_unreachable_step_limit(spec: EnvSpec, horizon: int | None) -> None:
    """Say so if the default ``horizon`` would end an episode before the ``max_episode_steps`` that was asked for."""
    # gym.make keeps max_episode_steps for a wrapper, so only its own frame can tell what was asked for.
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not gym.make.__code__:
        frame = frame.f_back
    steps = frame.f_locals.get("max_episode_steps") if frame else spec.kwargs.get("max_episode_steps")
    if steps is not None and horizon is not None and "horizon" not in spec.kwargs and steps > horizon:
        notify(
            f"The default horizon of {horizon:,} periods can end an episode before max_episode_steps={steps} does. "
            "Pass horizon=None to count steps alone, or a horizon of your own."
        )


def starting_state(model: UnitModel, options: Mapping[str, Any] | None) -> tuple[int, int]:
    """The level's index and the repair count that `reset`'s options ask for."""
    if not options:
        return 0, 0
    for key in (key for key in options if key not in ("level", "repairs")):
        raise InputError(f"Unknown reset option {key!r}. {suggestion(str(key), ('level', 'repairs'))}")
    return (
        level_index(model, options.get("level", 1), "options['level']"),
        whole_number("options['repairs']", options.get("repairs", 0), 0, model.max_repairs),
    )


def bad_action(model: UnitModel, action: object) -> InputError:
    known = ", ".join(f"{number} ({label})" for number, label in enumerate(action_labels(model)))
    return InputError(f"{action!r} is not an action. The actions are the integers {known}.")


def reset_needed() -> gym.error.ResetNeeded:
    return gym.error.ResetNeeded("Call reset() before using the environment.")


def reading_keys(model: UnitModel) -> tuple[str, ...]:
    """The entries that ``info`` has for a noisy model's readings."""
    return ("reading",) * model.noisy + ("monitor_reading",) * (model.table.monitor > EXACT)
