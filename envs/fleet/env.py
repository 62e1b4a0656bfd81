"""The Gymnasium environment of a fleet."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from limited_repair._utils.arrays import Observations
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.envs.base import METADATA
from limited_repair.envs.checks import check_render_mode, reset_needed
from limited_repair.envs.rendering import Frame
from limited_repair.envs.specs import warn_of_unreachable_step_limit, with_plain_argument
from limited_repair.models.io.fleet.file import FleetLike, load_fleet

from .process import FleetProcess, FleetStep
from .rendering import CrewLog
from .states import checked_actions, observation_width


class LimitedRepairFleetEnv(gym.Env[Observations, Any]):
    """Condition-based maintenance of many units by one crew. A step is one period.

    ## Actions

    One action for each unit, in the order of the groups, and numbered as in the unit's own model. Requests are served
    in a random order, and one that no longer fits the crew's capacity waits, unpaid. Work is charged when an action
    starts. A unit that is out of service ignores its action, and a failure's renewal takes none of the crew.

    ## Observations

    A float32 row for each unit: its belief, padded with zeros to the most levels of any group; k / K; and the periods
    for which it is still out of service, as a share of the longest that its kind can be.

    ## Rewards and the episode's end

    The reward is minus the whole fleet's cost. An episode is truncated after `horizon` periods, and never terminated.

    ## Info

    - `cost`: what was paid. `expected_cost` is its mean, given the beliefs and the requests that were served.
    - `work`: the work that was started.
    - `refused`: the number of requests that did not fit.
    - `failures`: the number of units that failed.
    - `elapsed`: the periods that passed, which is 1.

    Args:
        fleet: a built-in fleet's name, a fleet file's path or a `Fleet`.
        horizon: the periods in an episode, or None for no limit.
        render_mode: "ansi" or "rgb_array".

    Examples:
        Twenty new units run for one period, and then all ask for a repair. The crew cannot serve them all.

        >>> import gymnasium as gym
        >>> import limited_repair as lr
        >>> env = gym.make("LimitedRepairFleet-v0", fleet="fleet-20")
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape
        (20, 7)
        >>> observation, reward, terminated, truncated, info = env.step([lr.Action.WAIT] * 20)
        >>> observation, reward, terminated, truncated, info = env.step([lr.Action.MAINTAIN] * 20)
        >>> info["work"], info["refused"]
        (8.0, 18)
    """

    metadata = METADATA

    def __init__(
        self, fleet: FleetLike = "fleet-100", horizon: int | None = 1000, *, render_mode: str | None = None
    ) -> None:
        check_render_mode(render_mode)
        self.fleet = load_fleet(fleet)
        self.horizon = horizon
        self.render_mode = render_mode

        shape = (self.fleet.size, observation_width(self.fleet))
        self.observation_space = gym.spaces.Box(0.0, 1.0, shape, dtype=np.float32)
        self.action_space = gym.spaces.MultiDiscrete(self.fleet.action_counts)

        self._process = FleetProcess(self.fleet)
        self._started = False
        self._log = CrewLog(self.fleet) if render_mode else None
        self._stream_source: np.random.Generator | None = None  # The generator that seeded the units' streams.

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Serve the requests as far as the crew can, and run one period.

        Args:
            action: one requested action for each unit.

        Returns:
            The observation, the reward, False for "terminated", whether the episode is truncated, and ``info``.
        """
        period, truncated = self.run_period(action)
        cost = float(period.costs.sum())
        info = {
            "cost": cost,
            "expected_cost": float(period.expected_costs.sum()),
            "work": float(period.work.sum()),
            "refused": int(np.count_nonzero(period.refused)),
            "failures": int(np.count_nonzero(period.failed)),
            "elapsed": 1,
        }
        return self.observation(), -cost, False, truncated, info

    def run_period(self, action: Any) -> tuple[FleetStep, bool]:
        """Take the same step as `step`, but give each unit's own figures.

        Returns:
            What happened, in arrays of shape (1, units), and whether the horizon is reached.
        """
        self._require_started()
        actions = checked_actions(self.fleet, action)
        if self._stream_source is not self.np_random:  # It was assigned, so the units' futures must follow it.
            self._stream_source = self.np_random
            self._process.seed(self.np_random)

        period = self._process.step(actions[None], self.np_random)
        if self._log is not None:
            self._log.add(period)
        truncated = self._horizon is not None and self._process.period >= self._horizon
        return period, truncated

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode with new units. There are no ``options``.

        Returns:
            The observation, and an ``info`` in which every figure is 0.
        """
        if options:
            raise InputError(f"A fleet always starts with new units, and takes no reset options: {options!r}.")

        super().reset(seed=seed)
        self._process.start(self.np_random)
        self._stream_source = self.np_random
        self._started = True
        if self._log is not None:
            self._log.clear()

        info = {"cost": 0.0, "expected_cost": 0.0, "work": 0.0, "refused": 0, "failures": 0, "elapsed": 0}
        return self.observation(), info

    def observation(self) -> Observations:
        """The present observation."""
        self._require_started()
        return self._process.observations()[0]  # type: ignore[no-any-return]

    def render(self) -> Frame | None:
        """Each unit's risk and the crew's latest load, as text or as a picture, by the ``render_mode``."""
        if self._log is None:
            gym.logger.warn("render() needs a render_mode: pass render_mode='ansi' or 'rgb_array' to gym.make.")
            return None
        self._require_started()
        return self._log.render(self._process.state(), self.render_mode)

    @property
    def horizon(self) -> int | None:
        """The periods in an episode, or None for no limit. It can be set at any time."""
        return self._horizon

    @horizon.setter
    def horizon(self, periods: int | None) -> None:
        self._horizon = None if periods is None else whole_number("horizon", periods, 1)

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of how the environment was made."""
        return vars(self).get("_spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            warn_of_unreachable_step_limit(spec, self.horizon)
        self._spec = with_plain_argument(spec, "fleet")

    def _require_started(self) -> None:
        """Raise Gymnasium's `ResetNeeded` before the first reset."""
        if not self._started:
            raise reset_needed()
