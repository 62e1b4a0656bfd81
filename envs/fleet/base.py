"""What the fleet's single and vector environments share: their arguments, their process and a step's figures."""

from typing import Any, TypedDict, cast

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Floats, Ints, Observations
from limited_repair._utils.errors import InputError, suggestion, whole_number
from limited_repair.envs.checks import check_render_mode, reset_needed
from limited_repair.envs.rendering import Frame
from limited_repair.envs.specs import KeepsSpec
from limited_repair.envs.tracks import NO_TRACK, check_allowed, rules_of, track_defaults, without_the_model
from limited_repair.models.fleet import MAX_UNITS, is_plain, is_system
from limited_repair.models.io.fleet.file import FleetLike, load_fleet
from limited_repair.models.validation import flag

from .draws import Draws
from .observations import FleetObserver
from .process import FleetProcess, FleetStep
from .rendering import FleetLog

_MOST_UNITS = 10 * MAX_UNITS  # In all the copies together. More are refused before their memory is asked for.


class FleetOptions(TypedDict, total=False):
    """The keyword arguments that all of a fleet's environments share. `LimitedRepairFleetEnv` describes them."""

    track: str | None
    observation: str
    show_group: bool
    expected_costs: bool
    own_rewards: bool
    mask_in_info: bool


class FleetEnvBase(KeepsSpec):
    """Copies of a fleet's process, behind the attributes that users read and set. A constructor calls `_set_up`."""

    _problem_argument = "fleet"
    _track = NO_TRACK
    render_mode: str | None
    np_random: np.random.Generator

    def _set_up(
        self, fleet: FleetLike, copies: int, horizon: int | None, render_mode: str | None, options: FleetOptions
    ) -> None:
        """Check the constructor's arguments, and make the process."""
        known = FleetOptions.__annotations__
        unknown = [name for name in options if name not in known]
        if unknown:
            raise TypeError(f"The environment has no argument {unknown[0]!r}. {suggestion(unknown[0], known)}")
        check_render_mode(render_mode)

        self._track = rules_of(options.get("track"))
        options = cast(FleetOptions, track_defaults(self._track) | dict(options))
        check_allowed(self._track.track, options)

        self.fleet = load_fleet(fleet)
        self.horizon = horizon
        self.render_mode = render_mode
        self._expected_costs = flag("expected_costs", options.get("expected_costs", False))
        self._own_rewards = flag("own_rewards", options.get("own_rewards", False))
        # Programs that were written before there were masks may take every entry of `info` for a plain number.
        is_released_use = not options and is_plain(self.fleet) and not is_system(self.fleet)
        self._mask_in_info = flag("mask_in_info", options.get("mask_in_info", not is_released_use))
        if self._track.hides_model:
            if options.get("mask_in_info"):
                self._track.check_masks()
            self._mask_in_info = False

        copies = whole_number("num_envs", copies, 1, _MOST_UNITS // self.fleet.size)
        observer = FleetObserver(self.fleet, options.get("observation", "belief"), options.get("show_group", False))
        self._process = FleetProcess(self.fleet, copies, observer)
        self._started = False
        self._logs = [FleetLog(self.fleet, copy) for copy in range(copies)] if render_mode else []
        self._stream_source: Draws | None = None  # What seeded the units' streams.

    def _spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """One copy's observation space and action space."""
        return self._process.observer.space([self.fleet.size]), gym.spaces.MultiDiscrete(self.fleet.action_counts)

    def _draws(self) -> Draws:
        """The source of all chance."""
        return self.np_random

    def _start(self, options: dict[str, Any] | None = None) -> None:
        """Start an episode in every copy."""
        if options:
            raise InputError(f"A fleet starts as its groups say, and takes no reset options: {options!r}.")
        self._stream_source = self._draws()
        self._process.start(self._stream_source)
        self._started = True
        for log in self._logs:
            log.clear()

    def _run(self, actions: Ints) -> tuple[FleetStep, bool]:
        """Run one period with checked (copies, units) actions. Also return whether the horizon is reached."""
        draws = self._draws()
        if self._stream_source is not draws:  # `np_random` was assigned, so the units' futures must follow it.
            self._stream_source = draws
            self._process.seed(draws)

        period = self._process.step(actions, draws)
        for log in self._logs:
            log.add(period)
        truncated = self._horizon is not None and self._process.period >= self._horizon
        return period, truncated

    def _figures(self, period: FleetStep | None) -> dict[str, Any]:
        """The entries of ``info``, each with a row for each copy. Without a ``period``, they are those of a reset."""
        elapsed = 1
        if period is None:
            period = self._process.period_at_rest()
            elapsed = 0

        figures = {
            "cost": period.total_costs(expected=False),
            "expected_cost": period.total_costs(expected=True),
            "work": period.work.sum(axis=1),
            "refused": period.refused.sum(axis=1),
            "failures": period.failed.sum(axis=1),
            "elapsed": np.full(self._process.copies, elapsed),
        }
        if self._mask_in_info:
            figures["action_mask"] = self._process.masks().view(np.int8)
        if period.shared is not None:
            figures["setup_cost"] = period.shared.setup_costs
            figures["down"] = period.shared.is_down
        if self._own_rewards:
            figures["unit_rewards"] = -period.costs_with_shares(self._expected_costs)
        if self._track.hides_model:
            return without_the_model(figures)
        return figures

    def _rewards(self, figures: dict[str, Any]) -> Floats:
        """Each copy's reward, from the `_figures` of its period."""
        costs: Floats = figures["expected_cost" if self._expected_costs else "cost"]
        return -costs

    def _observations(self) -> Observations:
        """(copies, units, width): the present observations."""
        self._require_started()
        return self._process.observations()

    def _flat_masks(self) -> np.ndarray:
        """(copies, all the units' actions): the action masks, one unit's after another's, as sb3-contrib takes them."""
        self._require_started()
        self._track.check_masks()
        has_action = np.arange(self.fleet.action_count) < self.fleet.action_counts[:, None]
        return np.asarray(self._process.masks()[:, has_action])

    def _frames(self) -> list[Frame]:
        """Each copy's episode so far, by the ``render_mode``."""
        self._require_started()
        state = self._process.state()
        return [log.render(state, self.render_mode) for log in self._logs]

    @property
    def horizon(self) -> int | None:
        """The periods in an episode, or None for no limit. It can be set at any time."""
        return self._horizon

    @horizon.setter
    def horizon(self, periods: int | None) -> None:
        self._horizon = None if periods is None else whole_number("horizon", periods, 1)

    def _require_started(self) -> None:
        """Raise Gymnasium's `ResetNeeded` before the first reset."""
        if not self._started:
            raise reset_needed()
