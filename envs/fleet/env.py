"""The Gymnasium environment of a fleet."""

from typing import Any, Unpack

import gymnasium as gym

from limited_repair._utils.arrays import Bools, Observations
from limited_repair.envs.base import METADATA
from limited_repair.envs.rendering import Frame
from limited_repair.models.io.fleet.file import FleetLike

from .base import FleetEnvBase, FleetOptions
from .process import FleetStep
from .states import checked_actions


class LimitedRepairFleetEnv(FleetEnvBase, gym.Env[Observations, Any]):
    """Condition-based maintenance of several units together. A step is one period.

    ## Actions

    One action for each unit, in the order of the groups, and numbered as in the unit's own model. Requests are served
    in a random order, and one that no longer fits the crew's capacity waits, unpaid. Work is charged when an action
    starts. A unit that is out of service ignores its action, and a failure's renewal takes none of the crew.

    ## Observations

    A float32 row for each unit. By default that has its belief, padded with zeros to the most levels of any group;
    k / K; and the periods for which it is still out of service, as a share of the longest that its kind can be.
    `docs/fleets.md` describes the other observations.

    ## Rewards and the episode's end

    The reward is minus the whole fleet's cost, with any set-up cost and down cost. If the fleet has a discount, the
    return at that gamma is minus its discounted cost. An episode is truncated after `horizon` periods, and never
    terminated.

    ## Info

    - `cost`: what was paid. `expected_cost` is its mean, given the beliefs and the requests that were served.
    - `work`: the work that was started.
    - `refused`: the number of requests that did not fit.
    - `failures`: the number of units that failed.
    - `elapsed`: the periods that passed, which is 1.
    - `action_mask`: an int8 row for each unit, with 0 for an action that would now be idle or ignored.
    - `setup_cost` and `down`, if the fleet has a set-up cost or `needs`: what was paid for the set-up, and whether too
      few units worked.

    Args:
        fleet: a built-in fleet's name, a fleet file's path or a `Fleet`.
        horizon: the periods in an episode, or None for no limit.
        render_mode: "ansi" or "rgb_array".
        options: any of the following.

            - ``track``: "informed", "model-free" or "memory", as for a single unit.
            - ``observation``: "belief", "features", "last-seen" or "raw", as for a single unit.
            - ``show_group``: whether each row ends in a one-hot of the unit's group.
            - ``expected_costs``: whether rewards charge ``expected_cost`` in place of ``cost``.
            - ``own_rewards``: whether ``info["unit_rewards"]`` splits the reward among the units. Each gets its own
              costs, and a part of the shared costs that it brought about.
            - ``mask_in_info``: whether ``info`` has ``action_mask``. By default it does, unless the fleet is a plain
              one and no option is given. `action_masks` always works.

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
        self,
        fleet: FleetLike = "fleet-100",
        horizon: int | None = 1000,
        *,
        render_mode: str | None = None,
        **options: Unpack[FleetOptions],
    ) -> None:
        self._set_up(fleet, 1, horizon, render_mode, options)
        self.observation_space, self.action_space = self._spaces()

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Serve the requests as far as the crew can, and run one period.

        Args:
            action: one requested action for each unit.

        Returns:
            The observation, the reward, False for "terminated", whether the episode is truncated, and ``info``.
        """
        period, truncated = self.run_period(action)
        figures = self._figures(period)
        reward = float(self._rewards(figures)[0])
        return self.observation(), reward, False, truncated, _of_only_copy(figures)

    def run_period(self, action: Any) -> tuple[FleetStep, bool]:
        """Take the same step as `step`, but give each unit's own figures.

        Returns:
            What happened, in arrays of shape (1, units), and whether the horizon is reached.
        """
        self._require_started()
        return self._run(checked_actions(self.fleet, action)[None])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode, with new units or at the groups' ``start``. There are no ``options``.

        Returns:
            The observation, and an ``info`` in which every figure is 0.
        """
        super().reset(seed=seed)
        self._start(options)
        return self.observation(), _of_only_copy(self._figures(None))

    def observation(self) -> Observations:
        """The present observation."""
        return self._observations()[0]  # type: ignore[no-any-return]

    def action_masks(self) -> Bools:
        """False for each action that would be idle or ignored, unit after unit, as MaskablePPO takes them."""
        return self._flat_masks()[0]  # type: ignore[no-any-return]

    def render(self) -> Frame | None:
        """Each unit's risk and the latest periods, as text or as a picture, by the ``render_mode``."""
        if not self.render_mode:
            gym.logger.warn("render() needs a render_mode: pass render_mode='ansi' or 'rgb_array' to gym.make.")
            return None
        return self._frames()[0]


def _of_only_copy(figures: dict[str, Any]) -> dict[str, Any]:
    """The first row of each figure. A single number becomes a plain one."""
    return {name: rows.item() if rows.ndim == 1 else rows[0] for name, rows in figures.items()}
