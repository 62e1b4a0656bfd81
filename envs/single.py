"""The environment, in plain Python. `LimitedRepairMaintenanceEnv.step` is the definition of the process."""

from operator import index
from typing import Any, Unpack

import gymnasium as gym
import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.models.io.loading import ModelLike

from .aids.formulation import Options
from .aids.unit import UnitAids
from .base import METADATA, EnvBase, bad_action, reading_keys, reset_needed, starting_state
from .draws import Stream, new_stream
from .rendering import Frame, History
from .step_cache import Node, step_cache_of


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
        self._cache, self._reading_keys = step_cache_of(self.model), reading_keys(self.model)
        self._history = History(self.model) if render_mode else None
        self._node: Node | None = None  # The belief state.
        self._level = self._periods = 0
        self._stream_source: np.random.Generator | None = None

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Pay for the action, draw what it does to the hidden level, and update the belief by what was seen."""
        node, action = self._checked(action)
        cache, formulation, draw, move = self._cache, self._formulation, self._stream.draw, node.moves[action]

        # The action: its price, the level that it leaves, and what is read of that level. Eqs. (4)-(7).
        cost, elapsed = move.cost[self._level], move.duration
        level = draw(move.effect[self._level])
        reading = draw(move.sensor[level])

        # A period of operation, which ends in failure or in the monitor's reading. Eq. (3).
        failed, signal = False, -1
        if move.runs:
            cost, elapsed = cost + cache.operating[level], elapsed + 1
            level = draw(move.wear[level])
            failed = level == cache.failed_level
            if failed:
                cost, elapsed, level = cost + cache.failure_cost, elapsed + cache.downtime, 0
            else:
                signal = draw(cache.monitor[level])

        # The belief, by Bayes' rule. Eq. (1).
        self._node = cache.new_unit if failed else cache.after(node, action, reading, signal)
        self._level, self._periods = level, self._periods + elapsed

        expected_cost = node.expected_costs[action]
        reward = formulation.cost_rate * elapsed - (expected_cost if formulation.expected_costs else cost)
        terminated = formulation.cycle and (failed or move.ends_cycle)
        truncated = self._periods >= formulation.horizon
        info = self._info(self._node, cost, expected_cost, elapsed, failed)
        if self._reading_keys:
            info.update(zip(self._reading_keys, (move.row.reports_reading * (reading + 1), signal + 1), strict=False))
        if self._history:
            self._history.add(self._node.state, level, move.row.name, info)
        result = self._node.observation.copy(), reward, terminated, truncated, info
        return self._aids.step(result, node, action, (reading, signal), self._stream) if self._aids else result

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode with a new unit, or at the known state that ``options`` gives."""
        super().reset(seed=seed)
        self._follow_generator()
        start = starting_state(self.model, options) if options else None
        if self._aids:
            start = self._aids.restart(start, self._stream, seed)
        self._level, self._node = (start[0], self._cache.known(*start)) if start else (0, self._cache.new_unit)
        self._periods = 0
        if self._history:
            self._history.restart(self._node.state, self._level)
        info = self._info(self._node, 0.0, 0.0, 0, False) | dict.fromkeys(self._reading_keys, 0)
        observation = self._node.observation.copy()
        return self._aids.observe(observation) if self._aids else observation, info

    def belief_states(self) -> tuple[Floats, Ints, Bools]:
        """The belief, the repair count and whether the inspection is spent, as a batch of one."""
        belief, repairs, spent = self._started().state
        return belief[None], np.array([repairs]), np.array([spent])

    @property
    def hidden_level(self) -> int:
        """The true level, counted from 1. It is for diagnostics only."""
        self._started()
        return self._level + 1

    def action_masks(self) -> Bools:
        """False for idle actions, as MaskablePPO asks for them."""
        return self._started().action_mask.astype(bool)

    def render(self) -> Frame | None:
        """The latest steps as text or as a picture, by the ``render_mode``."""
        if self._history is None:
            gym.logger.warn("render() needs a render_mode: pass render_mode='ansi' or 'rgb_array' to gym.make.")
            return None
        self._started()
        return self._history.render(self.render_mode)

    def _info(self, node: Node, cost: float, expected_cost: float, elapsed: int, failed: bool) -> dict[str, Any]:
        return {
            "cost": cost,
            "expected_cost": expected_cost,
            "elapsed": elapsed,
            "failed": failed,
            "hidden_level": self._level + 1,
            "action_mask": node.action_mask.copy(),
        }

    def _checked(self, action: Any) -> tuple[Node, int]:
        """The belief state and the action's number, once all is ready for a step."""
        node = self._node or self._started()
        try:
            number = index(action)
        except TypeError:
            given = np.asarray(action)
            number = given.item() if given.dtype.kind in "iu" and given.size == 1 else -1
        if number not in node.moves:
            raise bad_action(self.model, action)
        if self._stream_source is not self._np_random:
            self._follow_generator()
        return node, number

    def _started(self) -> Node:
        if self._node is None:
            raise reset_needed()
        return self._node

    def _follow_generator(self) -> None:
        """Start a new stream of draws whenever ``np_random`` is seeded or assigned."""
        if self._stream_source is not self.np_random:
            self._stream_source, self._stream = self.np_random, Stream(new_stream(self.np_random))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_node": self._node and self._node.state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _node=state["_node"] and state["_cache"].node(state["_node"]))
