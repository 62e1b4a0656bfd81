"""A batch of independent units of one model: the state behind the vector environments and the stepwise simulator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.base import reading_keys
from limited_repair.envs.checks import bad_action, reset_needed, starting_state
from limited_repair.envs.draws import new_stream
from limited_repair.envs.moves import all_moves, are_idle, start_move_number
from limited_repair.envs.rendering import Frame, History
from limited_repair.envs.tracks import without_the_model
from limited_repair.models import UnitModel
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.table import EXACT

from . import bayes_filter, hidden, path_table
from .packed_table import every_period_shows_the_level, packed_table_of
from .results import (
    AMOUNT_ROWS,
    COUNT_ROWS_WITH_READINGS,
    COUNT_ROWS_WITHOUT_READINGS,
    EVENT_ROWS,
    HIDDEN_LEVEL,
    StepResults,
)
from .state import (
    KEPT_READING_SLOT,
    LEVEL_SLOT,
    OPERATIONS_PER_UNIT,
    RULES,
    SIGNAL_SLOT,
    STANDINGS,
    UNIT,
    BatchState,
    Episodes,
)

MOST_UNITS = 10_000_000
"""A larger batch is refused before its memory is asked for."""


class Batch:
    """Units that step side by side. Under the same stream, each follows the plain environment's trajectory.

    Seed the units, `restart` them and `show` them, and then `step`. Their beliefs come from the model's `PathTable`
    if it has one, and else from the Bayes `Filter`.

    Args:
        model: the maintenance problem.
        size: the number of units.
        formulation: the episodes and rewards. Later changes to it take effect at the next step.
        restart_ended: whether the step after an episode's end starts a new one, whatever the action.
        recorded: whether to keep the latest steps for `render`.
    """

    hides_model = False
    """Whether `info_columns` leaves out what comes from the model."""

    def __init__(
        self, model: UnitModel, size: int, formulation: Formulation, restart_ended: bool = False, recorded: bool = False
    ) -> None:
        self.model = model
        self.size = whole_number("num_envs", size, 1, MOST_UNITS)
        self.formulation = formulation
        self.restart_ended = restart_ended
        self.reading_keys = reading_keys(model)

        self.started = False
        self.seeded = np.zeros(self.size, dtype=bool)
        self.units = np.zeros(self.size, dtype=UNIT)
        self.episodes = Episodes(
            periods=np.zeros(self.size, dtype=np.int64),
            steps=np.zeros(self.size, dtype=np.int64),
            ended=np.zeros(self.size, dtype=bool),
        )
        self._histories = [History(model) for _ in range(self.size)] if recorded else []

        self._observations_shape = (self.size, model.observation_size)
        self._masks_shape = (self.size, model.action_count)
        self._uses_filter = path_table.path_table_of(model) is None
        self._prepare_kernels()

    def _prepare_kernels(self) -> None:
        """Choose the module of kernels, and make their arguments. None of this is pickled."""
        self._choose_tables()
        self._rules = np.zeros(1, dtype=RULES)
        self._state = BatchState(self.units, self.episodes, scratch=np.zeros(self.size, dtype=np.int64))
        self._bound_step: Callable[..., bool] | None = None

    def _choose_tables(self) -> None:
        """Choose the module of kernels, and all that they are told of the model."""
        self._kernels: Any
        self._tracker: Any  # What the kernels keep the beliefs in: a `Filter` or a `PathTable`.
        if self._uses_filter:
            self._kernels = bayes_filter
            self._tracker = bayes_filter.new_filter(self.model, self.size)
        else:
            self._kernels = path_table
            self._tracker = path_table.path_table_of(self.model)

        self._packed = packed_table_of(self.model)
        self._failure_cost = self.model.table.failure_cost

    # Seeding and starting.

    def seed(self, unit: int, generator: np.random.Generator) -> None:
        """Give a unit a new stream of draws."""
        self.units["stream"][unit] = new_stream(generator)
        self.seeded[unit] = True

    def seed_all(self, generator: Any) -> None:
        """Give every unit a new stream of draws, from a generator or from what stands in for one."""
        self.units["stream"] = generator.integers(2**64, size=self.size, dtype=np.uint64)
        self.seeded[:] = True

    def note_seed(self, seed: object) -> None:
        """Take note of the seed of a reset. This does nothing here, since only the aids depend on it."""

    def restart(self, chosen: Ints, options: Mapping[str, Any] | None = None) -> None:
        """Start a new episode for the chosen units: as new, or at the known state that `reset`'s ``options`` give.

        Follow it with `show` before the next step, since that brings their standings up to date.
        """
        level_count = self.model.levels
        start = starting_state(self.model, options)
        may_explore = not options
        hidden.restart(self.units, chosen, start, level_count, self.model.max_repairs + 1, may_explore)
        self.episodes.periods[chosen] = 0
        self.episodes.steps[chosen] = 0
        self.episodes.ended[chosen] = False
        self.started = True

        # An explorer has drawn a state of its own, so each unit's state is read back from its node.
        if self._uses_filter:
            repairs, levels = np.divmod(self.units["node"][chosen], level_count)
            self.units["standing_row"][chosen] = STANDINGS * repairs
            self._tracker.beliefs[chosen] = 0.0
            self._tracker.beliefs[chosen, levels] = 1.0
        if self._histories:
            for unit in chosen:
                self._record_restart(unit)

    def set_belief_states(self, beliefs: Floats, repairs: Ints, uniforms: Floats) -> None:
        """Give the units any (size, m) beliefs and repair counts, and hidden levels that ``uniforms`` draw from them.

        The path table holds only the beliefs that follow a known level, so from here on the batch uses the Bayes
        filter. That writes more rows of results, so an earlier outcome must not be used again: `show` the units in a
        new `blank_outcome` before the next step.
        """
        if not self._uses_filter:
            self._uses_filter = True
            self._prepare_kernels()
        self._tracker.beliefs[: self.size] = beliefs
        self.units["standing_row"] = STANDINGS * repairs

        upper_edges = beliefs.cumsum(axis=1)
        points = uniforms[:, None] * upper_edges[:, -1:]
        self.units["slots"][:, LEVEL_SLOT] = (upper_edges <= points).sum(axis=1)

    def require_started(self) -> None:
        """Raise Gymnasium's `ResetNeeded` unless `restart` has been called."""
        if not self.started:
            raise reset_needed()

    # Stepping.

    def step(self, actions: object) -> StepResults:
        """Check a user's actions, one for each unit, take them, and return the outcome in new arrays."""
        self.require_started()
        given = np.asarray(actions)
        if given.dtype.kind not in "iu" or given.shape not in ((self.size,), (self.size, 1)):
            raise InputError(
                f"Expected {self.size} integer actions, one for each environment, "
                f"but got {given.dtype} values in shape {given.shape}."
            )

        flat_actions = np.array(given, dtype=np.int64, order="C", copy=None).ravel()
        outcome = self.blank_outcome()
        self.step_into(flat_actions, outcome)
        return outcome

    def step_into(self, actions: Ints, outcome: StepResults) -> None:
        """Take one action for each unit, and write the results into ``outcome``, which `blank_outcome` has made.

        ``actions`` must be a contiguous int64 array with an entry for each unit. Only its values are checked.
        """
        formulation = self.formulation
        table = self.model.table
        self._rules[0] = (  # In the order of `RULES`.
            formulation.cost_rate,
            self._failure_cost,
            formulation.horizon,
            formulation.max_steps,
            table.downtime,
            formulation.cycle,
            formulation.expected_costs,
            self.restart_ended,
        )
        arguments = (self._packed, self._tracker, self._rules, self._state, actions, outcome)

        # Once the kernel is compiled, later steps call its code directly, without a check of the arguments' types.
        step = self._bound_step
        if step is None:
            step = self._kernels.step.for_work(self.size * OPERATIONS_PER_UNIT)
            self._bound_step = self._kernels.step.bound_to(*arguments)

        all_valid = step(*arguments)
        if not all_valid:
            invalid = (actions < 0) | (actions >= self.model.action_count)
            raise bad_action(self.model, int(actions[invalid][0]))
        if self._histories:
            self._record_step(outcome)

    def step_all_but(self, paused: Ints, actions: Ints, outcome: StepResults) -> None:
        """`step_into`, except that the ``paused`` units keep their states and streams, and pay and earn nothing.

        The kernels step every unit, so the paused ones are put back afterwards. That step still counts in their
        `episodes`, and shows in their entries of ``outcome.counts``.
        """
        saved_units = self.units[paused]
        saved_beliefs = self._tracker.beliefs[paused] if self._uses_filter else None

        self.step_into(actions, outcome)

        self.units[paused] = saved_units
        if saved_beliefs is not None:
            self._tracker.beliefs[paused] = saved_beliefs
        self.show(outcome)
        outcome.amounts[:, paused] = 0.0
        outcome.events[:, paused] = False

    # Outcomes.

    def blank_outcome(self) -> StepResults:
        """New arrays for the outcome of a step. Their entries are not set."""
        count_rows = COUNT_ROWS_WITH_READINGS if self._uses_filter else COUNT_ROWS_WITHOUT_READINGS
        observations = np.empty(self._observations_shape, dtype=np.float32)
        masks = np.empty(self._masks_shape, dtype=np.int8)
        amounts = np.empty((AMOUNT_ROWS, self.size))
        counts = np.empty((count_rows, self.size), dtype=np.int64)
        events = np.empty((EVENT_ROWS, self.size), dtype=bool)
        return StepResults(observations, masks, amounts, counts, events)

    def zero_outcome(self) -> StepResults:
        """A `blank_outcome` that is filled with zeros."""
        return StepResults._make(np.zeros_like(array) for array in self.blank_outcome())

    def outcome_at_rest(self) -> StepResults:
        """The present state, as the outcome of a step in which nothing happened."""
        outcome = self.zero_outcome()
        self.show(outcome)
        return outcome

    def info_columns(self, outcome: StepResults) -> dict[str, NDArray[Any]]:
        """The entries of ``info`` for an outcome, as views."""
        columns = outcome.columns(self.reading_keys)
        if self.hides_model:
            return without_the_model(columns)
        return columns

    def show(self, outcome: StepResults) -> None:
        """Write the present observations, masks and hidden levels into ``outcome``. The figures of its step stay."""
        show = self._kernels.show.for_work(self.size * OPERATIONS_PER_UNIT)
        show(self._packed, self._tracker, self.units, outcome.observations, outcome.masks)
        outcome.counts[HIDDEN_LEVEL] = self.levels + 1

    # The present state.

    @property
    def levels(self) -> Ints:
        """Each unit's hidden level, as an index."""
        return self.units["slots"][:, LEVEL_SLOT].astype(np.int64)

    @property
    def repairs(self) -> NDArray[np.uint32]:
        """Each unit's repair count."""
        return self.units["standing_row"] // STANDINGS  # type: ignore[no-any-return]

    @property
    def nodes(self) -> Ints | None:
        """Each unit's row of the path table, which numbers its belief state. It is None under the Bayes filter."""
        if self._uses_filter:
            return None
        return self.units["node"].astype(np.int64)

    @property
    def were_idle(self) -> Bools:
        """Whether each unit's latest action was idle."""
        return are_idle(self.units["move"])

    def readings(self) -> tuple[Ints, Ints]:
        """Each unit's reading from its latest action, and its signal from the monitor, both as indices.

        They mean nothing where there was none.
        """
        slots = self.units["slots"]
        readings = slots[:, KEPT_READING_SLOT]
        monitor_is_noisy = self.model.table.monitor > EXACT
        signals = slots[:, SIGNAL_SLOT if monitor_is_noisy else LEVEL_SLOT]
        return readings.astype(np.int64), signals.astype(np.int64)

    def masks(self) -> Bools:
        """(size, actions): False for idle actions."""
        self.require_started()
        standing_rows = self.units["standing_row"]
        return self._packed.masks[standing_rows, : self.model.action_count].astype(bool)

    def beliefs(self) -> Floats:
        """(size, m): each unit's belief. It may be a view, which the next step changes."""
        if self._uses_filter:
            return self._tracker.beliefs[: self.size]  # type: ignore[no-any-return]
        return self._tracker.beliefs.take(self.units["node"], axis=0)  # type: ignore[no-any-return]

    def state(self, chosen: Ints | slice = slice(None)) -> tuple[Floats, Ints, Bools]:
        """The chosen units' beliefs and repair counts, and whether this period's inspection is spent, as copies."""
        belief_rows = np.arange(self.size) if self._uses_filter else self.units["node"]
        beliefs = self._tracker.beliefs[belief_rows[chosen]]
        repairs = self.units["standing_row"][chosen] // STANDINGS
        spent = self.units["spent"][chosen] & self.model.noisy
        return beliefs, repairs.astype(np.int64), spent

    # Rendering.

    def render(self, unit: int, mode: str | None) -> Frame | None:
        """A unit's latest steps, or None if they are not recorded."""
        if not self._histories:
            return None
        self.require_started()
        return self._histories[unit].render(mode)

    def _record_restart(self, unit: int) -> None:
        """Start a unit's history anew, at the known state that `restart` has left in its node."""
        repairs, level = divmod(int(self.units["node"][unit]), self.model.levels)
        belief = np.zeros(self.model.levels)
        belief[level] = 1.0
        self._histories[unit].restart(BeliefState(belief, repairs), level)

    def _record_step(self, outcome: StepResults) -> None:
        """Add the latest step to each unit's history, or start the history anew if the step began an episode."""
        moves = all_moves(self.model)
        start_move = start_move_number(self.model)
        beliefs, repairs, spent = self.state()
        levels = self.levels.tolist()
        columns = outcome.columns()

        for unit, history in enumerate(self._histories):
            state = BeliefState(beliefs[unit], repairs[unit], spent[unit])
            move = self.units["move"][unit]
            if move == start_move:
                history.restart(state, levels[unit])
            else:
                info = {name: column[unit] for name, column in columns.items()}
                history.add(state, levels[unit], moves[move].name, info)

    # Pickling.

    def __getstate__(self) -> tuple[dict[str, Any], Floats | None]:
        """The attributes that `_prepare_kernels` does not make, and the Bayes filter's beliefs if there are any."""
        prepared = ("_kernels", "_tracker", "_packed", "_rules", "_state", "_bound_step")
        attributes = {name: value for name, value in vars(self).items() if name not in prepared}
        beliefs = self._tracker.beliefs if self._uses_filter else None
        return attributes, beliefs

    def __setstate__(self, state: tuple[dict[str, Any], Floats | None]) -> None:
        attributes, beliefs = state
        vars(self).update(attributes)
        self.units = self.units.astype(UNIT)  # The kernels are compiled for exactly this type.
        self._prepare_kernels()
        if beliefs is not None:
            self._tracker.beliefs[:] = beliefs
        elif every_period_shows_the_level(self.model):
            # Release 590e3a8 numbered some of these models' nodes by age too, and such a node is past the table's end.
            self.units["node"] = self.repairs * self.model.levels + self.levels
