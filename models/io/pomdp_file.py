"""A model in Cassandra's .POMDP format. `docs/noisy.md` explains the mapping.

The format has steps of equal length, and observations that depend only on the action and the state that it leads to.
So a state is a repair count, a level and a *stage*, which says what has just happened.

Our actions may take no time, and our cost may be an average. So the file describes one renewal cycle: it starts in
the state "new", earns the cost rate for each period that passes, pays the costs, and stops in the state "ended".
Only a plainly discounted model is written as it is, with a renewal that leads back to "new".
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, finite_number
from limited_repair.models.actions import WAIT, Action
from limited_repair.models.base import UnitModel
from limited_repair.models.general import GeneralModel
from limited_repair.models.table import AS_NEW, EXACT, INFORMED, RENEWED, UNCERTAIN, UNSEEN, Move

MAX_ENTRIES = 5_000_000
"""The most lines that a file may be estimated to need. Its whole text is built in memory."""
STEP_DISCOUNT = 0.9999
"""The default discount for each step of a renewal cycle. 1 would be exact, but many solvers need less."""

_NEGLIGIBLE_CHANCE = 1e-14  # If a step's chances fall short of 1 by no more than this, it is rounding and no renewal.

# The stages. Each is the ending of its states' names.
_RAN = ""  # A period has just run. In a file that needs no _ACTED stage, a repair leads here too.
_INSPECTED = "_inspected"  # This period's inspection is spent, so another would be idle.
_ACTED = "_acted"  # Some other action has just been done.
_COMMITTED = "_committed"  # An action has just been done after which a period must run.


class _FileState(NamedTuple):
    """A state of the exported file. As text it is its name there, such as "k2_level3_inspected"."""

    repairs: int
    level: int
    stage: str

    def __str__(self) -> str:
        return f"k{self.repairs}_level{self.level + 1}{self.stage}"


class _FileStep(NamedTuple):
    """What one action does in one state of the exported file."""

    reward: float
    chances: dict[str, float]
    """The chance of each next state, by its name."""


def is_plainly_discounted(model: UnitModel) -> bool:
    """Return whether the model has a discount and every step takes one period, so that the format holds it as it is."""
    table = model.table
    actions_take_one_period = bool((table.duration[:, 1:] == 1).all())
    return model.discount is not None and actions_take_one_period and table.downtime == 0


def check_exportable(model: UnitModel, discount: float) -> None:
    """Refuse a step ``discount`` outside (0, 1], and a model whose file would need too many lines."""
    if finite_number("discount", discount, above=True) > 1:
        raise InputError(f"discount must be above 0 and at most 1, not {discount!r}.")

    # A chance that is not 0 takes a line. The estimate counts two stages for each repair count and level.
    table = model.table
    nonzero_chances = sum(np.count_nonzero(matrix) for matrix in (*table.effects, *table.sensors))
    action_lines = nonzero_chances * len(table.wear) * 2
    wear_lines = model.action_count * np.count_nonzero(model.transitions)
    if action_lines + wear_lines > MAX_ENTRIES:
        raise InputError(f"{model.name!r} would take more than the limit of {MAX_ENTRIES:,} lines.")


def pomdp_text(model: UnitModel, cost_rate: float, discount: float) -> str:
    """Return the text of a .POMDP file for one renewal cycle.

    A period earns ``cost_rate``, and each step is discounted by ``discount``. A plainly discounted model is written
    as it is, and uses neither.
    """
    check_exportable(model, discount)
    cost_rate = finite_number("cost_rate", cost_rate, -np.inf)
    writer = _PomdpWriter(model, cost_rate, discount)
    return "\n".join(writer.lines()) + "\n"


class _PomdpWriter:
    """Works out the states, transitions, rewards and observations of one model's file, and gives its lines."""

    def __init__(self, model: UnitModel, cost_rate: float, step_discount: float) -> None:
        table = model.table
        self._model = model
        self._table = table
        self._is_general = isinstance(model, GeneralModel)
        self._period_discount = model.discount or 1.0

        self._is_plainly_discounted = is_plainly_discounted(model)
        if self._is_plainly_discounted:
            self._cost_rate = 0.0
            self._step_discount = self._period_discount
            self._after_renewal = "new"
        else:
            self._cost_rate = cost_rate
            self._step_discount = step_discount
            self._after_renewal = "ended"

        # Where only waiting lets time pass, the action itself shows whether a period has just run.
        only_waiting_takes_time = table.instant[:, 1:].all() and table.monitor == UNSEEN and not table.used_up.any()
        self._has_acted_stage = self._is_general or not only_waiting_takes_time

        combinations = product(range(model.max_repairs + 1), range(model.levels), self._stages())
        self._states = [_FileState(repairs, level, stage) for repairs, level, stage in combinations]

    def _stages(self) -> list[str]:
        """Return the stages that this model's file needs."""
        stages = [_RAN]
        if self._table.instant.any():
            stages.append(_INSPECTED)
        if self._has_acted_stage:
            stages.append(_ACTED)
        if self._table.runs[:, 1:].any():
            stages.append(_COMMITTED)
        return stages

    def lines(self) -> Iterator[str]:
        """Yield the file's lines: the preamble, and each action's transitions (T), rewards (R) and observations (O)."""
        yield from self._preamble()

        states_by_name = {"new": _FileState(repairs=0, level=0, stage=_RAN)}
        states_by_name.update((str(state), state) for state in self._states)

        for action, action_name in enumerate(self._action_names()):
            yield ""
            yield f"T: {action_name} : ended : ended 1.0"
            yield f"O: {action_name} : ended : renewed 1.0"
            yield f"O: {action_name} : new : nothing 1.0"

            for state_name, state in states_by_name.items():
                step = self._step(state, action, is_new=state_name == "new")
                for next_name, chance in step.chances.items():
                    if chance > 0:
                        yield f"T: {action_name} : {state_name} : {next_name} {_number_text(chance)}"
                yield f"R: {action_name} : {state_name} : * : * {_number_text(step.reward)}"

            for state in self._states:
                for observation, chance in self._observations(state, action).items():
                    yield f"O: {action_name} : {state} : {observation} {_number_text(chance)}"

    def _preamble(self) -> Iterator[str]:
        """Yield the opening lines, which declare the discount, the states, actions and observations, and the start."""
        if self._is_plainly_discounted:
            yield "# A discounted model from limited-repair (export format 1). A step earns minus its cost."
        else:
            yield "# One unit's life, from limited-repair (export format 1). A step earns cost_rate * elapsed - cost."
            yield f"# cost_rate = {self._cost_rate!r}. Undiscounted, the start's value is 0 at the least such cost."

        state_names = ["new", *(str(state) for state in self._states), "ended"]
        start_chances = ["1.0" if name == "new" else "0.0" for name in state_names]
        yield f"discount: {_number_text(self._step_discount)}"
        yield "values: reward"
        yield "states: " + " ".join(state_names)
        yield "actions: " + " ".join(self._action_names())
        yield "observations: " + " ".join(self._observation_names())
        yield "start: " + " ".join(start_chances)

    def _action_names(self) -> list[str]:
        """Return each action's name in the file. A general model's names get a number, which keeps them distinct."""
        if not self._is_general:
            paper_names = [action.name.lower() for action in Action]
            return paper_names[: self._model.action_count]

        names = []
        for action, name in enumerate(self._table.names[0]):
            safe_name = "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in name)
            names.append(safe_name if action == WAIT else f"a{action}_{safe_name}")
        return names

    def _observation_names(self) -> list[str]:
        """Return all observations: "nothing", "renewed", the sensors' readings, and the levels if any is shown."""
        table = self._table
        names = ["nothing", "renewed"]

        used_sensors = set(table.sensor[:, 1:].ravel().tolist())
        used_sensors.add(table.monitor)
        used_sensors.discard(UNSEEN)
        most_readings = max((table.sensors[sensor].shape[1] for sensor in used_sensors), default=0)
        names += [f"reading{reading + 1}" for reading in range(most_readings)]

        is_repair = table.effect > RENEWED
        repair_shows_level = (is_repair & (table.sensor == EXACT)).any()
        replacement_runs_on = ((table.effect == RENEWED) & table.runs).any()
        if repair_shows_level or replacement_runs_on:
            names += [f"level{level + 1}" for level in range(self._model.levels)]
        return names

    def _step(self, state: _FileState, action: int, is_new: bool) -> _FileStep:
        """Return the reward and the next states of one action, with its price and the chance of a renewal.

        The idle rule applies as far as the state shows it. ``is_new`` says that the state is "new".
        """
        if is_new:
            standing = AS_NEW
        elif state.stage == _INSPECTED:
            standing = INFORMED
        else:
            standing = UNCERTAIN

        if state.stage == _COMMITTED:  # The period must run, whatever action is chosen.
            action = WAIT
            is_idle = False
        else:
            is_idle = bool(self._table.idle[state.repairs, standing, action])
        move = self._table.move(state.repairs, action, is_idle)

        if is_idle or action == WAIT:
            reward, chances = self._run_period(state)
        else:
            reward, chances = self._do_action(state, move)

        renewal_chance = 1 - sum(chances.values())
        if renewal_chance > _NEGLIGIBLE_CHANCE:
            chances[self._after_renewal] = renewal_chance
        price = float(move.cost[state.level])
        return _FileStep(reward - price, chances)

    def _run_period(self, state: _FileState) -> _FileStep:
        """Return the expected reward of one period of operation, and the chances of the states of a survivor."""
        table = self._table
        # A failure falls at the period's end, so its cost and the earnings of its downtime are discounted once.
        discounted_hazard = self._period_discount * float(table.hazard[state.repairs, state.level])
        elapsed = 1 + discounted_hazard * self._discounted_length(table.downtime)
        operating_cost = float(table.operating[state.level])
        reward = self._cost_rate * elapsed - discounted_hazard * table.failure_cost - operating_cost

        level_chances = self._chance_to_continue(1) * table.wear[state.repairs, state.level]
        return _FileStep(reward, _by_state_name(level_chances, state.repairs, _RAN))

    def _do_action(self, state: _FileState, move: Move) -> _FileStep:
        """Return what an action's duration earns, and the chances of the states in which the cycle then goes on."""
        reward = self._cost_rate * self._discounted_length(move.duration)
        if move.ends_cycle:
            return _FileStep(reward, {})

        inspection_is_spent = move.duration == 0 and (move.inspects or state.stage == _INSPECTED)
        if move.runs:
            next_stage = _COMMITTED
        elif inspection_is_spent:
            next_stage = _INSPECTED
        elif self._has_acted_stage:
            next_stage = _ACTED
        else:
            next_stage = _RAN

        effect = self._table.effects[move.effect]
        level_chances = self._chance_to_continue(move.duration) * effect[state.level]
        return _FileStep(reward, _by_state_name(level_chances, move.next_repairs, next_stage))

    def _chance_to_continue(self, periods: int) -> float:
        """Return the chance that the cycle outlasts these periods. The model's own discount acts as that chance."""
        if self._is_plainly_discounted:
            return 1.0
        return self._period_discount**periods

    def _discounted_length(self, periods: int) -> float:
        """Return 1 + d + d^2 + ... with a term for each of these periods, where d is the model's discount."""
        if self._period_discount == 1:
            return periods
        return (1 - self._period_discount**periods) / (1 - self._period_discount)

    def _observations(self, state: _FileState, action: int) -> dict[str, float]:
        """Return the chance of each observation, by its name, when ``action`` has led to ``state``."""
        table = self._table

        # The action's row of the table is that of the repair count before it.
        used_repair = state.repairs > 0 and table.next_repairs[state.repairs - 1, action] == state.repairs
        repairs_before = state.repairs - 1 if used_repair else state.repairs
        row = (repairs_before, action)
        replaces = table.effect[row] == RENEWED

        # If the action was done, its own sensor is read. If a period ran in its place, the monitor is.
        if self._has_acted_stage:
            was_done = state.stage != _RAN
            reads_own_sensor = was_done
        else:
            was_done = state.stage != _RAN or used_repair
            reads_own_sensor = was_done and not replaces
        sensor = table.sensor[row] if reads_own_sensor else table.monitor

        ended_cycle = was_done and replaces and not table.runs[row]
        if sensor == UNSEEN or ended_cycle:
            return {"nothing": 1.0}
        if sensor == EXACT and was_done and not table.inspects[row]:
            return {f"level{state.level + 1}": 1.0}

        reading_chances = table.sensors[sensor][state.level].tolist()
        return {f"reading{reading}": chance for reading, chance in enumerate(reading_chances, 1) if chance != 0}


def _by_state_name(level_chances: Floats, repairs: int, stage: str) -> dict[str, float]:
    """Return the levels' chances that are not 0, by the name of the state with this repair count and stage."""
    chances = {}
    for level in np.flatnonzero(level_chances).tolist():
        state = _FileState(repairs, level, stage)
        chances[str(state)] = float(level_chances[level])
    return chances


def _number_text(value: float) -> str:
    """Return a number's text without an exponent, which not every reader of the format takes."""
    return np.format_float_positional(value, trim="0")
