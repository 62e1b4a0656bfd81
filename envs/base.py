"""The settings that the single, vector and stable-baselines3 environments share."""

from typing import Any, cast

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, finite_number, whole_number
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import do_nothing_rate
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.table import EXACT

from .aids.formulation import NO_LIMIT, OWN, Formulation, Options, checked_formulation
from .aids.observations import Observer
from .checks import check_render_mode
from .rendering import RENDER_MODES
from .specs import KeepsSpec
from .tracks import NO_TRACK, check_allowed, rules_of, track_defaults

METADATA: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 4}


class EpisodeSettings(KeepsSpec):
    """An environment's `Formulation`, whose horizon users read and set."""

    _formulation: Formulation

    @property
    def horizon(self) -> int | None:
        """The periods in an episode, or None for no limit. It can be set at any time."""
        if self._formulation.horizon == NO_LIMIT:
            return None
        return self._formulation.horizon

    @horizon.setter
    def horizon(self, periods: int | None) -> None:
        if periods is None:
            self._formulation.horizon = NO_LIMIT
        else:
            self._formulation.horizon = whole_number("horizon", periods, 1, NO_LIMIT)


class EnvBase(EpisodeSettings):
    """A model and a `Formulation`, behind the attributes that users read and set.

    A subclass's constructor calls `_set_up` and then `_formulate`.
    """

    _problem_argument = "model"
    _track = NO_TRACK
    render_mode: str | None

    def _set_up(self, model: ModelLike, render_mode: str | None) -> None:
        """Check the render mode, and load the model."""
        check_render_mode(render_mode)
        self._model = load_model(model)
        self.render_mode = render_mode

    def _formulate(
        self, horizon: int | None, cycle: bool, cost_rate: float | str | None, options: Options, copies: int = 1
    ) -> None:
        """Check the constructor's other arguments, and keep them as the environment's `Formulation`."""
        self._track = rules_of(options.get("track"))
        options = cast(Options, track_defaults(self._track) | dict(options))
        if self._track.hides_model and cycle and cost_rate is None:
            cost_rate = OWN
        check_allowed(self._track.track, {**options, "cycle": cycle, "cost_rate": cost_rate})

        follows_own_cost = isinstance(cost_rate, str) and cost_rate == OWN
        copies = whole_number("num_envs", copies, 1)
        self._formulation = checked_formulation(bool(cycle), follows_own_cost, copies, options)
        self.horizon = horizon

        if follows_own_cost:
            # The rate starts at 0, unless the rewards use the model anyway.
            if self._formulation.expected_costs:
                self._formulation.cost_rate = do_nothing_rate(self._model)
        elif cost_rate is not None:
            self.cost_rate = cost_rate  # type: ignore[assignment]  # The setter refuses any other string.
        elif cycle:
            self.cost_rate = do_nothing_rate(self._model)

    def _spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """One unit's observation space and action space."""
        observation_space = Observer(self._model, self.observation).space()
        return observation_space, gym.spaces.Discrete(self._model.action_count)

    def belief_states(self) -> tuple[Floats, Ints, Bools]:
        """Each copy's belief, its repair count and whether its inspection is spent, whatever the observation."""
        self._track.check_beliefs()
        return self._belief_states()

    def _belief_states(self) -> tuple[Floats, Ints, Bools]:
        """`belief_states`, on any track. Regret needs them, and only watches."""
        raise NotImplementedError

    @property
    def observation(self) -> str:
        """The kind of observation: "belief", "features", "last-seen" or "raw"."""
        return self._formulation.observation

    @property
    def track(self) -> str | None:
        """The track whose rules the environment keeps, or None."""
        return self._track.track

    @property
    def model(self) -> UnitModel:
        """The maintenance problem."""
        return self._model

    @property
    def cycle(self) -> bool:
        """Whether an episode is one renewal cycle, as in `LimitedRepairCycle-v0`."""
        return self._formulation.cycle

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


def reading_keys(model: UnitModel) -> tuple[str, ...]:
    """The entries that ``info`` has for a noisy model's readings. Any other model has none."""
    if not model.noisy:
        return ()
    if model.table.monitor > EXACT:
        return ("reading", "monitor_reading")
    return ("reading",)
