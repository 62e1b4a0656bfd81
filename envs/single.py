"""The environment, in plain Python. `LimitedRepairMaintenanceEnv.step` is the definition of the process."""

from operator import index
from typing import Any, Unpack

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.models.io.loading import ModelLike

from .aids.formulation import Options
from .aids.unit import StepReturn, UnitAids
from .base import METADATA, EnvBase, reading_keys
from .checks import bad_action, reset_needed, starting_state
from .draws import Stream, new_stream
from .rendering import Frame, History
from .step_cache import Node, step_cache_of
from .tracks import without_the_model

_NO_SIGNAL = -1  # Readings are reported from 1, so this is reported as 0.


class LimitedRepairMaintenanceEnv(EnvBase, gym.Env[Observations, Any]):
    """Condition-based maintenance of one unit, as a partially observable Markov decision process (POMDP).

    The unit wears through hidden levels, and only failure is obvious. The process is that of Fan, Wang, Wu and
    Tang (IEEE Access 7, 2019), Eqs. (1)-(7).

    ## Actions

    - 0, `WAIT`: run for one period. A failure is paid for, and the unit renewed, in the same step.
    - 1, `INSPECT`: pay to see the level, or a reading of it. This takes no time.
    - 2, `MAINTAIN`: repair while fewer than K repairs are done, and else replace. This takes no time.
    - 3, `REPLACE`: replace now. Only models with `early_replacement` have it.

    In a `GeneralModel`, action 0 is waiting, and the others are those that it lists.

    Inspecting a known level, and maintaining or replacing a unit known to be as new, are *idle*: they are
    paid for, change nothing, and the period then runs. In a noisy model, so is a period's second inspection.

    ## Observations

    The observation is the belief state as float32: the chances of the m working levels, then k / K (0 where K = 0).
    A noisy model adds a last entry, which is 1 once this period's inspection is spent.

    ## Rewards and the episode's end

    - `LimitedRepairMaintenance-v0` pays minus the cost. It is truncated after `horizon` periods, and never terminated.
    - `LimitedRepairCycle-v0` pays `cost_rate * elapsed - expected_cost`. A step that ends with a new unit, by
      failure or replacement, terminates it. If the model has a discount b, so does each period with chance 1 - b, which
      makes the undiscounted return the right one to maximise.

    ## Info

    - `cost`: what was paid. The average cost is sum(cost) / sum(elapsed), never the cost per step.
    - `elapsed`: the periods that passed.
    - `expected_cost`: the mean of `cost`, given the belief.
    - `failed`: whether the unit failed.
    - `action_mask`: int8, with 0 for idle actions. `action_masks()` gives the same as booleans.
    - `hidden_level`: the true level, from 1. It is for diagnostics only.
    - `reading`: in noisy models, the action's reading from 1, or 0 if there was none.
    - `monitor_reading`: in models with a noisy monitor, its reading from 1, or 0 if there was none.

    `reset(options={"level": 3, "repairs": 1})` starts at a known level, counted from 1.

    Args:
        model: a scenario's name, a model file's path or a `Model`.
        horizon: the periods in an episode, or None for no limit, which is the default under the cycle id.
        cycle: whether an episode is one renewal cycle. The id sets it.
        cost_rate: what a period earns in a cycle. By default it is the cost of running to failure. With "own" it
            follows the cost per period of the agent that is playing, which makes the best policy the one of least
            average cost.
        render_mode: "ansi" or "rgb_array".
        options: any of the following.

    Keyword Args:
        track (str): "informed", "model-free" or "memory". The last two set the track's observation, pay costs as they
            fall, and have `cost_rate="own"` in a cycle. They leave `expected_cost`, `hidden_level` and `action_mask`
            out of `info`, and refuse masks, beliefs, chosen starts and every argument that uses the model.
        observation (str): "belief" (the default); "features", which is the belief prepared for a network;
            "last-seen", which needs no model; or "raw", which needs memory.
        expected_costs (bool): whether the reward charges `expected_cost` in place of `cost`. By default only a cycle
            does.
        shaping (bool): whether to add the expected fall in what the unit would cost if left alone. It changes no
            policy's rank.
        exploring_starts (float): the chance that an episode starts at a random known level and repair count.
        reward_scale (float | str): a number to divide rewards by, or "running" for their root mean square so far.
        rate_memory (float): the most steps over which "own" averages. By default it is 500,000, shared out among the
            copies.

    Examples:
        Start at level 2, wait for one period, and then inspect.

        >>> import gymnasium as gym
        >>> import limited_repair as lr
        >>> env = gym.make("LimitedRepairMaintenance-v0", model="paper")
        >>> observation, info = env.reset(seed=0, options={"level": 2})
        >>> observation.tolist()
        [0.0, 1.0, 0.0, 0.0, 0.0]
        >>> observation, reward, terminated, truncated, info = env.step(lr.Action.WAIT)
        >>> [round(entry, 2) for entry in observation.tolist()]
        [0.0, 0.9, 0.01, 0.09, 0.0]
        >>> observation, reward, terminated, truncated, info = env.step(lr.Action.INSPECT)
        >>> reward, info["elapsed"]
        (-1.0, 0)
    """

    metadata = METADATA

    def __init__(
        self,
        model: ModelLike = "paper",
        horizon: int | None = 1000,
        *,
        cycle: bool = False,
        cost_rate: float | str | None = None,
        render_mode: str | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._set_up(model, render_mode)
        self._formulate(horizon, cycle, cost_rate, options)
        self._aids = UnitAids(self.model, self._formulation) if self._formulation.needs_aids(self.model) else None
        self.observation_space, self.action_space = self._spaces()
        self._cache = step_cache_of(self.model)
        self._reading_keys = reading_keys(self.model)
        self._history = History(self.model) if render_mode else None

        self._node: Node | None = None  # The belief state. It is None until the first reset.
        self._level = 0  # The hidden level, as an index.
        self._periods = 0  # Of this episode so far.
        self._stream_source: np.random.Generator | None = None  # The generator that seeded the stream of draws.

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Pay for the action, draw what it does to the hidden level, and update the belief by what was seen.

        Returns:
            The observation, the reward, whether the episode is terminated, whether it is truncated, and ``info``.
        """
        node, action = self._checked(action)
        move = node.moves[action]
        cache = self._cache
        formulation = self._formulation
        draw = self._stream.draw

        # The action: its price, the level that it leaves, and what is read of that level. Eqs. (4)-(7).
        cost = move.cost[self._level]
        elapsed = move.duration
        level = draw(move.effect[self._level])
        reading = draw(move.sensor[level])

        # A period of operation, which ends in failure or in the monitor's reading. Eq. (3).
        failed = False
        signal = _NO_SIGNAL
        if move.runs:
            cost += cache.operating[level]
            elapsed += 1
            level = draw(move.wear[level])
            failed = level == cache.failed_level
            if failed:
                cost += cache.failure_cost
                elapsed += cache.downtime
                level = 0
            else:
                signal = draw(cache.monitor[level])

        # The belief, by Bayes' rule. Eq. (1).
        if failed:
            next_node = cache.new_unit
        else:
            next_node = cache.node_after(node, action, reading, signal)
        self._node = next_node
        self._level = level
        self._periods += elapsed

        # The reward, and the episode's end.
        expected_cost = node.expected_costs[action]
        charged = expected_cost if formulation.expected_costs else cost
        reward = formulation.cost_rate * elapsed - charged
        terminated = formulation.cycle and (failed or move.ends_cycle)
        truncated = self._periods >= formulation.horizon

        # What the agent is told.
        info = self._info(next_node, cost, expected_cost, elapsed, failed)
        if self._reading_keys:
            info["reading"] = reading + 1 if move.original.reports_reading else 0
            if "monitor_reading" in self._reading_keys:
                info["monitor_reading"] = signal + 1
        if self._history is not None:
            self._history.add(next_node.state, level, move.original.name, info)

        result = (next_node.observation.copy(), reward, terminated, truncated, info)
        if self._aids is not None:
            return self._on_track(self._aids.step(result, node, action, reading, signal, self._stream))
        return result

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode with a new unit, or at the known state that ``options`` gives.

        Args:
            seed: a seed for all later draws. Without one, the draws go on from where they were.
            options: the "level" to start at, counted from 1, and the "repairs" that are already done.

        Returns:
            The observation, and an ``info`` in which nothing is paid and no time has passed.
        """
        self._track.check_start(options)
        super().reset(seed=seed)
        self._follow_generator()

        start = starting_state(self.model, options) if options else None
        if self._aids is not None:
            start = self._aids.restart(start, self._stream, seed)
        if start is None:
            level = 0
            node = self._cache.new_unit
        else:
            level, repairs = start
            node = self._cache.known_node(level, repairs)

        self._node = node
        self._level = level
        self._periods = 0
        if self._history is not None:
            self._history.restart(node.state, level)

        info = self._info(node, cost=0.0, expected_cost=0.0, elapsed=0, failed=False)
        for key in self._reading_keys:
            info[key] = 0
        observation = node.observation.copy()
        if self._aids is not None:
            observation = self._aids.observe(observation)
        if self._track.hides_model:
            info = without_the_model(info)
        return observation, info

    def _belief_states(self) -> tuple[Floats, Ints, Bools]:
        """The belief, the repair count and whether the inspection is spent, as a batch of one."""
        belief, repairs, spent = self._require_node().state
        return belief[None].copy(), np.array([repairs]), np.array([spent])

    @property
    def hidden_level(self) -> int:
        """The true level, counted from 1. It is for diagnostics only."""
        self._require_node()
        return self._level + 1

    def action_masks(self) -> Bools:
        """(actions,): False for idle actions, as MaskablePPO asks for them."""
        self._track.check_masks()
        return self._require_node().action_mask.astype(bool)

    def render(self) -> Frame | None:
        """The latest steps as text or as a picture, by the ``render_mode``."""
        if self._history is None:
            gym.logger.warn("render() needs a render_mode: pass render_mode='ansi' or 'rgb_array' to gym.make.")
            return None
        self._require_node()
        return self._history.render(self.render_mode)

    def _info(self, node: Node, cost: float, expected_cost: float, elapsed: int, failed: bool) -> dict[str, Any]:
        """The entries of ``info`` that every model has, for a step that led to ``node``."""
        return {
            "cost": cost,
            "expected_cost": expected_cost,
            "elapsed": elapsed,
            "failed": failed,
            "hidden_level": self._level + 1,
            "action_mask": node.action_mask.copy(),
        }

    def _on_track(self, result: StepReturn) -> StepReturn:
        """A step's result, without what the track may not see.

        Only a step with aids comes here. Those tracks always have them, since their observations are made by the aids.
        """
        if not self._track.hides_model:
            return result
        observation, reward, terminated, truncated, info = result
        return observation, reward, terminated, truncated, without_the_model(info)

    def _checked(self, action: Any) -> tuple[Node, int]:
        """Make ready for a step, and return the present node and the action as an int.

        This refuses a step before the first reset, and anything but one of the model's actions. It also starts a new
        stream of draws if ``np_random`` has been assigned.
        """
        node = self._node
        if node is None:
            raise reset_needed()

        try:
            number = index(action)
        except TypeError:  # It may still be an array of one integer.
            given = np.asarray(action)
            is_one_integer = given.dtype.kind in "iu" and given.size == 1
            number = given.item() if is_one_integer else -1
        if number not in node.moves:
            raise bad_action(self.model, action)

        if self._stream_source is not self._np_random:
            self._follow_generator()
        return node, number

    def _require_node(self) -> Node:
        """The present node. Before the first reset there is none, and this raises `ResetNeeded`."""
        if self._node is None:
            raise reset_needed()
        return self._node

    def _follow_generator(self) -> None:
        """Start a new stream of draws whenever ``np_random`` is seeded or assigned."""
        if self._stream_source is not self.np_random:
            self._stream_source = self.np_random
            self._stream = Stream(new_stream(self.np_random))

    def __getstate__(self) -> dict[str, Any]:
        """The attributes, with only the belief state in place of its node, which belongs to the shared cache."""
        attributes = dict(vars(self))
        if self._node is not None:
            attributes["_node"] = self._node.state
        return attributes

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        belief_state = state["_node"]
        if belief_state is not None:
            self._node = self._cache.node_of(belief_state)
