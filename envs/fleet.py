"""Any number of independent units of one model: the state behind every environment."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..models import Action, InputError, Model, dynamics
from ..models.arrays import Bools, Floats, Ints, Observations
from ..models.errors import finite_number, suggestion, whole_number
from ..models.wording import level_index
from . import kernel
from .draws import interval_edges

_NODE_BYTES = 1 << 22  # What the store of beliefs may take before it is cleared.
_NO_STARTS = np.zeros((0, 3), dtype=np.int64)


class Outcome(NamedTuple):
    """What one step gave, with an entry for each unit."""

    observations: Observations
    masks: NDArray[np.int8]
    amounts: Floats
    counts: Ints
    events: Bools

    def columns(self, noisy: bool) -> dict[str, NDArray[Any]]:
        """The entries of ``info``."""
        columns: dict[str, NDArray[Any]] = {
            "cost": self.amounts[kernel.COST],
            "expected_cost": self.amounts[kernel.EXPECTED_COST],
            "elapsed": self.counts[kernel.ELAPSED],
            "failed": self.events[kernel.FAILED],
            "hidden_level": self.counts[kernel.LEVEL],
            "action_mask": self.masks,
        }
        if noisy:
            columns["reading"] = self.counts[kernel.READING]
        return columns

    @property
    def rewards(self) -> Floats:
        return self.amounts[kernel.REWARD]  # type: ignore[no-any-return]

    @property
    def terminated(self) -> Bools:
        return self.events[kernel.TERMINATED]  # type: ignore[no-any-return]

    @property
    def truncated(self) -> Bools:
        return self.events[kernel.TRUNCATED]  # type: ignore[no-any-return]


class Fleet:
    def __init__(
        self,
        model: Model,
        size: int,
        horizon: int | None = None,
        cycle: bool = False,
        cost_rate: float | None = None,
    ) -> None:
        self.model = model
        self.size = whole_number("num_envs", size, 1, 10_000_000)
        self.cycle = bool(cycle)
        self.started = False
        self.seeded = np.zeros(self.size, dtype=bool)
        self.units = np.zeros(self.size, dtype=kernel.UNIT)
        self.rules = np.zeros(1, dtype=kernel.RULES)
        for name in ("inspection", "repair", "replacement", "failure"):
            self.rules[name] = getattr(model.costs, name)
        self.rules["horizon"] = 2**62 if horizon is None else whole_number("horizon", horizon, 1, 2**62)
        self.rules["noisy"], self.rules["repair_reveals"] = model.noisy, model.repair_reveals_level
        self.rules["cycle"] = self.rules["expected_reward"] = cycle
        if cycle or cost_rate is not None:
            self.cost_rate = dynamics.run_to_failure_cost(model) if cost_rate is None else cost_rate
        self._allocate()

    @property
    def cost_rate(self) -> float:
        return float(self.rules["cost_rate"][0])

    @cost_rate.setter
    def cost_rate(self, rate: float) -> None:
        if not self.cycle:
            raise InputError("cost_rate belongs to LimitedRepairCycle-v0; here the reward is minus the cost.")
        self.rules["cost_rate"] = finite_number("cost_rate", rate, -np.inf)

    def spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        observations = gym.spaces.Box(0.0, 1.0, (self.model.observation_size,), dtype=np.float32)
        return observations, gym.spaces.Discrete(self.model.action_count)

    def blank_outcome(self) -> Outcome:
        return Outcome(
            np.empty((self.size, self.model.observation_size), dtype=np.float32),
            np.empty((self.size, self.model.action_count), dtype=np.int8),
            np.empty((3, self.size)),
            np.empty((3, self.size), dtype=np.int64),
            np.empty((3, self.size), dtype=bool),
        )

    def outcome_at_rest(self) -> Outcome:
        """The present state, as the outcome of a step in which nothing happened."""
        outcome = self.blank_outcome()
        for array in outcome:
            array.fill(0)
        if self.started:
            outcome.observations[:], outcome.masks[:] = self._views[self.units["node"]], self.masks()
            outcome.counts[kernel.LEVEL] = self.units["level"] + 1
        return outcome

    def seed(self, unit: int, generator: np.random.Generator) -> None:
        self.units["stream"][unit] = generator.integers(2**64, dtype=np.uint64)
        self.seeded[unit] = True

    def restart(self, chosen: Ints, outcome: Outcome, options: Mapping[str, Any] | None = None) -> None:
        """Start a new episode for the chosen units, and write their entries of ``outcome``."""
        starts = np.empty((len(chosen), 3), dtype=np.int64)
        starts[:, 0], starts[:, 1:] = chosen, self._start(options)
        if len(chosen):
            self._advance(_NO_STARTS[:, 0].copy(), starts, outcome)
        self.started = True

    def restart_within(self, chosen: Ints, outcome: Outcome) -> None:
        """Restart units within the step that ended them: the state is new, the step's figures stay."""
        rest = self.blank_outcome()._replace(observations=outcome.observations, masks=outcome.masks)
        self.restart(chosen, rest)
        outcome.counts[kernel.LEVEL, chosen] = rest.counts[kernel.LEVEL, chosen]

    def step(self, actions: object) -> Outcome:
        self.require_started()
        given = np.asarray(actions)
        if given.dtype.kind not in "iu" or given.shape not in ((self.size,), (self.size, 1)):
            raise InputError(
                f"Expected {self.size} integer actions, one for each environment, "
                f"but got {given.dtype} values in shape {given.shape}."
            )
        outcome = self.blank_outcome()
        self.step_into(np.ascontiguousarray(given.ravel(), dtype=np.int64), outcome)
        return outcome

    def step_into(self, actions: Ints, outcome: Outcome) -> None:
        self._advance(actions, _NO_STARTS, outcome)

    def masks(self) -> Bools:
        self.require_started()
        active = self._nodes["active"][self.units["node"]]
        masks: Bools = (active[:, None] >> np.arange(self.model.action_count)) & 1 == 1
        return masks

    def state(self) -> tuple[Floats, Ints, Bools]:
        """Each unit's belief, repair count, and whether this period's inspection is spent."""
        at = self.units["node"]
        return self._beliefs[at], self._nodes["repairs"][at].astype(np.int64), self._nodes["spent"][at]

    def require_started(self) -> None:
        if not self.started:
            raise gym.error.ResetNeeded("Call reset() before using the environment.")

    def bad_action(self, action: object) -> InputError:
        known = ", ".join(f"{int(each)} ({each.name})" for each in list(Action)[: self.model.action_count])
        return InputError(f"{action!r} is not an action. The actions are the integers {known}.")

    def _advance(self, actions: Ints, starts: Ints, outcome: Outcome) -> None:
        status = kernel.advance(*self._arrays, actions, starts, *outcome)  # type: ignore[call-arg]
        if status == kernel.FULL:
            self._keep_only(*self.state())
            self._advance(actions, starts, outcome)
        elif status == kernel.BAD_ACTION:
            raise self.bad_action(int(actions[(actions < 0) | (actions >= self.model.action_count)][0]))

    def _start(self, options: Mapping[str, Any] | None) -> tuple[int, int]:
        if not options:
            return kernel.NONE, kernel.NONE
        for key in options:
            if key not in ("level", "repairs"):
                raise InputError(f"Unknown reset option {key!r}. {suggestion(str(key), ('level', 'repairs'))}")
        return (
            level_index(self.model, options.get("level", 1), "options['level']"),
            whole_number("options['repairs']", options.get("repairs", 0), 0, self.model.max_repairs),
        )

    def _allocate(self) -> None:
        model = self.model
        sensor = np.array(dynamics.sensor(model)) if model.noisy else np.zeros((model.levels, 0))
        capacity = 3 * self.size + _NODE_BYTES // (12 * model.levels + 4 * sensor.shape[1] + 40)
        self._nodes = np.zeros(capacity, dtype=kernel.NODE)
        self._beliefs = np.zeros((capacity, model.levels))
        self._views = np.zeros((capacity, model.observation_size), dtype=np.float32)
        self._posteriors = np.zeros((capacity, sensor.shape[1]), dtype=np.int32)
        self._certain = np.full((2, model.max_repairs + 1, model.levels), kernel.NONE, dtype=np.int32)
        self._operating = dynamics.operating_costs(model)
        repair = model.repair_effect[None].copy()
        self._arrays: tuple[Any, ...] = (
            *(
                self.rules,
                self.units,
                self._nodes,
                self._beliefs,
                self._views,
                self._posteriors,
                self._certain,
            ),
            *(model.transitions, interval_edges(model.transitions[:, :-1])),
            *(repair, interval_edges(repair), sensor, interval_edges(sensor[None]), self._operating),
        )

    def _keep_only(self, beliefs: Floats, repairs: Ints, spent: Bools) -> None:
        """Clear the store, but for one node for each unit's present state."""
        self._certain.fill(kernel.NONE)
        self._beliefs[: self.size] = beliefs
        store = (self.rules, self._nodes, self._beliefs, self._views, self._posteriors)
        kernel.refill(*store, self.model.transitions, self._operating, repairs, spent)
        self.units["node"] = np.arange(self.size)

    def __getstate__(self) -> tuple[dict[str, Any], tuple[Floats, Ints, Bools]]:
        return {name: value for name, value in vars(self).items() if name[0] != "_"}, self.state()

    def __setstate__(self, state: tuple[dict[str, Any], tuple[Floats, Ints, Bools]]) -> None:
        vars(self).update(state[0])
        self.rules, self.units = self.rules.astype(kernel.RULES), self.units.astype(kernel.UNIT)
        self._allocate()
        self._keep_only(*state[1])
