"""A batch of independent units of one model: the state behind the vector environments and the stepwise simulator."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.base import bad_action, reading_keys, reset_needed, starting_state
from limited_repair.envs.draws import new_stream
from limited_repair.envs.moves import all_moves
from limited_repair.envs.rendering import Frame, History
from limited_repair.models import UnitModel
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.table import EXACT

from . import bayes_filter, hidden, path_table
from .packed_table import KEPT_READING, LEVEL, SIGNAL, UNIT, Episodes, packed_table_of

_STEPS_EXPECTED = 5_000  # Operations for each unit, by which a large batch is compiled at once.


class StepResults(NamedTuple):
    """What one step gave, with an entry for each unit."""

    observations: Observations
    masks: NDArray[np.int8]
    amounts: Floats
    counts: Ints
    events: Bools

    def columns(self, readings: tuple[str, ...] = ()) -> dict[str, NDArray[Any]]:
        """The entries of ``info``, with those `reading_keys` that are asked for."""
        columns: dict[str, NDArray[Any]] = {
            "cost": self.amounts[hidden.COST],
            "expected_cost": self.amounts[hidden.EXPECTED_COST],
            "elapsed": self.counts[hidden.ELAPSED],
            "failed": self.events[hidden.FAILED],
            "hidden_level": self.counts[hidden.HIDDEN_LEVEL],
            "action_mask": self.masks,
        }
        return columns | dict(zip(readings, self.counts[hidden.READING :], strict=False)) if readings else columns

    @property
    def rewards(self) -> Floats:
        return self.amounts[hidden.REWARD]  # type: ignore[no-any-return]

    @property
    def terminated(self) -> Bools:
        return self.events[hidden.TERMINATED]  # type: ignore[no-any-return]

    @property
    def truncated(self) -> Bools:
        return self.events[hidden.TRUNCATED]  # type: ignore[no-any-return]


class Batch:
    """Units that step side by side. Under the same stream, each follows the plain environment's trajectory.

    Args:
        model: the maintenance problem.
        size: the number of units.
        formulation: the episodes and rewards. Later changes to it take effect at the next step.
        restart_ended: whether the step after an episode's end starts a new one, whatever the action.
        recorded: whether to keep the latest steps for `render`.
    """

    def __init__(
        self, model: UnitModel, size: int, formulation: Formulation, restart_ended: bool = False, recorded: bool = False
    ) -> None:
        self.model, self.formulation, self.reading_keys = model, formulation, reading_keys(model)
        self.size = whole_number("num_envs", size, 1, 10_000_000)
        self.started, self.seeded = False, np.zeros(self.size, dtype=bool)
        self.units = np.zeros(self.size, dtype=UNIT)
        self.episodes = Episodes(*(np.zeros(self.size, dtype=kind) for kind in (np.int64, np.int64, bool)))
        self._restart_ended = restart_ended
        self._histories = [History(model) for _ in range(self.size)] if recorded else []
        self._prepare()

    def _prepare(self) -> None:
        self._layout, self._rules = packed_table_of(self.model), np.zeros(1, dtype=hidden.RULES)
        paths = path_table.path_table_of(self.model)
        self._tracker: Any = paths or bayes_filter.new_filter(self.model, self.size)
        self._kernels: Any = path_table if paths else bayes_filter
        self._state = self.units, self.episodes, np.zeros(self.size, dtype=np.int64)
        self._bound_step: Callable[..., bool] | None = None
        self._shapes = (self.size, self.model.observation_size), (self.size, self.model.action_count)

    def seed(self, unit: int, generator: np.random.Generator) -> None:
        """Give a unit a new stream of draws."""
        self.units["stream"][unit], self.seeded[unit] = new_stream(generator), True

    def seed_all(self, generator: np.random.Generator) -> None:
        """Give every unit a new stream of draws."""
        self.units["stream"] = generator.integers(2**64, size=self.size, dtype=np.uint64)
        self.seeded[:] = True

    def note_seed(self, seed: object) -> None:
        """Hear of the seed of a reset. Only the aids have anything that depends on it."""

    def restart(self, chosen: Ints, options: Mapping[str, Any] | None = None) -> None:
        """Start a new episode for the chosen units. Follow it with `show` before the next step."""
        level, repairs = starting_state(self.model, options)
        shape = self.model.table.hazard.shape
        hidden.restart(self.units, chosen, (repairs, level), shape, not options)
        for array in self.episodes:
            array[chosen] = 0
        if self._kernels is bayes_filter:
            counts, levels = np.divmod(self.units["node"][chosen], shape[1])
            self._tracker.beliefs[chosen], self.units["situation"][chosen] = 0.0, 3 * counts
            self._tracker.beliefs[chosen, levels] = 1.0
        self.started = True
        for unit in chosen if self._histories else ():
            counts, level = divmod(int(self.units["node"][unit]), shape[1])
            self._histories[unit].restart(BeliefState(np.eye(1, shape[1], level)[0], counts), level)

    def blank_outcome(self) -> StepResults:
        return StepResults(
            np.empty(self._shapes[0], dtype=np.float32),
            np.empty(self._shapes[1], dtype=np.int8),
            np.empty((3, self.size)),
            np.empty((4 if self._kernels is bayes_filter else 2, self.size), dtype=np.int64),
            np.empty((3, self.size), dtype=bool),
        )

    def outcome_at_rest(self) -> StepResults:
        """The present state, as the outcome of a step in which nothing happened."""
        outcome = self.zero_outcome()
        self.show(outcome)
        return outcome

    def zero_outcome(self) -> StepResults:
        return StepResults._make(map(np.zeros_like, self.blank_outcome()))

    def show(self, outcome: StepResults) -> None:
        """Write the present state into ``outcome``. The figures of its step stay."""
        show = self._kernels.show.for_work(self.size * _STEPS_EXPECTED)
        show(self._layout, self._tracker, self.units, outcome.observations, outcome.masks)
        outcome.counts[hidden.HIDDEN_LEVEL] = self.levels + 1

    def step(self, actions: object) -> StepResults:
        """Take one action for each unit."""
        self.require_started()
        given = np.asarray(actions)
        if given.dtype.kind not in "iu" or given.shape not in ((self.size,), (self.size, 1)):
            raise InputError(
                f"Expected {self.size} integer actions, one for each environment, "
                f"but got {given.dtype} values in shape {given.shape}."
            )
        outcome = self.blank_outcome()
        self.step_into(np.array(given, dtype=np.int64, order="C", copy=None).ravel(), outcome)
        return outcome

    def step_into(self, actions: Ints, outcome: StepResults) -> None:
        """`step` without its checks: ``actions`` must be a contiguous int64 array with an entry for each unit."""
        rules, table = self.formulation, self.model.table
        limits = rules.horizon, rules.max_steps, table.downtime
        self._rules[0] = (
            rules.cost_rate,
            table.failure_cost,
            *limits,
            rules.cycle,
            rules.expected_costs,
            self._restart_ended,
        )
        arguments = self._layout, self._tracker, self._rules, self._state, actions, tuple(outcome)
        step = self._bound_step
        if step is None:
            step = self._kernels.step.for_work(self.size * _STEPS_EXPECTED)
            self._bound_step = self._kernels.step.bound_to(*arguments)
        if not step(*arguments):
            raise bad_action(self.model, int(actions[(actions < 0) | (actions >= self.model.action_count)][0]))
        if self._histories:
            self._record(outcome)

    @property
    def levels(self) -> Ints:
        """Each unit's hidden level, as an index."""
        return self.units["slots"][:, LEVEL].astype(np.int64)

    @property
    def were_idle(self) -> Bools:
        """Whether each unit's latest action was idle."""
        return np.asarray(self.units["move"] & 1, dtype=bool)

    def readings(self) -> tuple[Ints, Ints]:
        """Each unit's reading from its latest action, and from the monitor. They mean nothing where there was none."""
        slots, noisy_monitor = self.units["slots"], self.model.table.monitor > EXACT
        read = slots[:, KEPT_READING] if self._kernels is bayes_filter else self.units["node"] % self.model.levels
        return read.astype(np.int64), slots[:, SIGNAL if noisy_monitor else LEVEL].astype(np.int64)

    def masks(self) -> Bools:
        """(size, actions): False for idle actions."""
        self.require_started()
        return self._layout.masks[self.units["situation"], : self.model.action_count].astype(bool)

    def state(self, chosen: Ints | slice = slice(None)) -> tuple[Floats, Ints, Bools]:
        """The chosen units' beliefs and repair counts, and whether this period's inspection is spent."""
        rows = np.arange(self.size) if self._kernels is bayes_filter else self.units["node"]
        repairs, spent = self.units["situation"][chosen] // 3, self.units["spent"][chosen] & self.model.noisy
        return self._tracker.beliefs[rows[chosen]], repairs.astype(np.int64), spent

    def render(self, unit: int, mode: str | None) -> Frame | None:
        """A unit's latest steps, or None if they are not recorded."""
        if not self._histories:
            return None
        self.require_started()
        return self._histories[unit].render(mode)

    def require_started(self) -> None:
        if not self.started:
            raise reset_needed()

    def _record(self, outcome: StepResults) -> None:
        moves, columns, levels = all_moves(self.model), outcome.columns(), self.levels.tolist()
        for unit, (history, *state) in enumerate(zip(self._histories, *self.state(), strict=True)):
            move = moves[self.units["move"][unit]]
            if move is moves[-1]:
                history.restart(BeliefState(*state), levels[unit])
            else:
                info = {name: column[unit] for name, column in columns.items()}
                history.add(BeliefState(*state), levels[unit], move.name, info)

    def __getstate__(self) -> tuple[dict[str, Any], Floats | None]:
        derived = ("_layout", "_rules", "_tracker", "_kernels", "_state", "_bound_step")
        beliefs = self._tracker.beliefs if self._kernels is bayes_filter else None
        return {name: value for name, value in vars(self).items() if name not in derived}, beliefs

    def __setstate__(self, state: tuple[dict[str, Any], Floats | None]) -> None:
        vars(self).update(state[0], units=state[0]["units"].astype(UNIT))
        self._prepare()
        if state[1] is not None:
            self._tracker.beliefs[:] = state[1]
