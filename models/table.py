"""The action table: a model's rules as arrays, indexed by repair count and action.

Environments, solvers, the evaluator, the simulator and everything built on them read this table, and know no
action by name. One step of the process is always the same:

1. Pay the action's `cost`, and let its `duration` pass.
2. Draw the level that the action leaves from its `effect`, and a reading of that level from its `sensor`.
3. If the action `runs`, one period of operation follows: pay its operating cost, and draw the wear. A unit that
   fails is paid for and renewed. One that survives gives a free reading from the `monitor`.

`idle_actions` is the one rule beside the table: an action that could only stall the clock acts as waiting does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations, frozen

from .actions import WAIT, Failure, NamedAction

# The first two of every table's `effects`.
UNCHANGED = 0
"""The action leaves the level as it is."""
RENEWED = 1
"""The action leaves a new unit."""

# The first two of every table's `sensors`.
UNSEEN = 0
"""There is a single reading, which tells nothing."""
EXACT = 1
"""The reading is the level."""

# What a belief state means for the idle rule. See `standing`. Each makes more actions idle than the one before.
UNCERTAIN = 0
"""The level is not known, and an inspection may still tell something."""
INFORMED = 1
"""The level is known, or this period's one inspection is spent."""
AS_NEW = 2
"""The unit is known to be at level 1, with no repairs."""
STANDINGS = (UNCERTAIN, INFORMED, AS_NEW)


class Rules(NamedTuple):
    """What a model hands over to be compiled into its `ActionTable`."""

    wear: Floats
    """(K+1, m, m): one period's moves between working levels. A row falls short of 1 by its hazard."""
    hazard: Floats
    """(K+1, m): the chance of failing in one period."""
    actions: Sequence[Sequence[NamedAction]]
    """For each repair count, the actions that follow waiting."""
    operating: Floats
    """(m,): the cost of a period that runs, by the level at its start."""
    failure: Failure | None
    """None if no level is an obvious failure."""
    monitoring: ArrayLike | None = None
    """The free reading after each period that runs: "exact", a matrix, or None."""
    one_action_per_period: bool = False


class Move(NamedTuple):
    """What one action does at one repair count, once the idle rule has been applied.

    Each field is one entry of the `ActionTable` array of the same name.
    """

    name: str
    cost: Floats
    effect: int
    sensor: int
    next_repairs: int
    duration: int
    runs: bool
    inspects: bool

    @property
    def reports_reading(self) -> bool:
        """Whether ``info["reading"]`` has this move's reading.

        The belief already shows what a repair was seen to leave.
        """
        if self.sensor == EXACT:
            return self.inspects
        return self.sensor != UNSEEN

    @property
    def ends_cycle(self) -> bool:
        """Whether the step is sure to end with a new unit."""
        return self.effect == RENEWED and not self.runs

    @property
    def runs_in(self) -> bool:
        """Whether the step replaces the unit, and then runs the new one's first period."""
        return self.effect == RENEWED and self.runs


@dataclass(frozen=True, eq=False)
class ActionTable:
    """The arrays of a model with m levels, at most K repairs and A actions. Get it as ``model.table``."""

    names: tuple[tuple[str, ...], ...]
    """``names[k][a]`` is what a person calls action a after k repairs."""
    cost: Floats
    """(K+1, A, m): the price, by the level at which the action starts."""
    effect: Ints
    """(K+1, A): which of `effects` gives the level that the action leaves."""
    sensor: Ints
    """(K+1, A): which of `sensors` gives the reading of that level."""
    next_repairs: Ints
    """(K+1, A): the repair count afterwards."""
    duration: Ints
    """(K+1, A): the periods that the action itself takes."""
    runs: Bools
    """(K+1, A): whether a period of operation follows in the same step."""
    used_up: Bools
    """(K+1, A): whether the action needs a repair where none is left."""
    effects: tuple[Floats, ...]
    """(m, m) matrices: the chance of each level after an action, with a row for each level before it."""
    sensors: tuple[Floats, ...]
    """(m, readings) matrices: the chance of each reading, with a row for each level."""
    monitor: int
    """Which of `sensors` reads the level after each period that runs."""
    wear: Floats
    """(K+1, m, m): one period's moves between working levels. A row falls short of 1 by its hazard."""
    hazard: Floats
    """(K+1, m): the chance of failing in one period."""
    operating: Floats
    """(m,): the cost of a period that runs, by the level at its start."""
    failure: Failure | None
    """None if no level is an obvious failure."""

    @cached_property
    def inspects(self) -> Bools:
        """(K+1, A): the actions that only look."""
        inspects: Bools = self.effect == UNCHANGED
        inspects[:, WAIT] = False
        return frozen(inspects)

    @cached_property
    def instant(self) -> Bools:
        """(K+1, A): the actions that take no time."""
        instant: Bools = (self.duration == 0) & ~self.runs
        return frozen(instant)

    @cached_property
    def idle(self) -> Bools:
        """(K+1, 3, A): the idle actions, by repair count and `standing`. `idle_actions` states the rule."""
        idle = np.repeat(self.used_up[:, None], len(STANDINGS), axis=1)
        idle[:, INFORMED] |= self.instant & self.inspects
        idle[:, AS_NEW] |= self.instant
        return frozen(idle)

    @cached_property
    def idle_cost(self) -> Floats:
        """(K+1, A, m): the price of an idle action. It is paid for, but it earns nothing."""
        return frozen(np.maximum(self.cost, 0.0))

    @cached_property
    def period_cost(self) -> Floats:
        """(K+1, m): the expected cost of one period of operation, with its risk of failure."""
        return frozen(self.operating + self.hazard * self.failure_cost)

    @cached_property
    def likelihoods(self) -> Floats:
        """(sensors, the most readings, m): the chance of each reading at each level, padded with zeros."""
        most_readings = max(sensor.shape[1] for sensor in self.sensors)
        levels = len(self.operating)
        padded = np.zeros((len(self.sensors), most_readings, levels))
        for number, sensor in enumerate(self.sensors):
            padded[number, : sensor.shape[1]] = sensor.T
        return frozen(padded)

    @property
    def failure_cost(self) -> float:
        """What a failure costs. It is 0 for a unit that cannot fail."""
        return self.failure.cost if self.failure else 0.0

    @property
    def downtime(self) -> int:
        """The periods out of service after a failure."""
        return self.failure.duration if self.failure else 0

    def move(self, repairs: int, action: int, idle: bool = False) -> Move:
        """Return what an action does at one repair count. An idle action is paid for, and then acts as waiting does."""
        if idle:
            cost = self.idle_cost[repairs, action]
            entry = (repairs, WAIT)
        else:
            cost = self.cost[repairs, action]
            entry = (repairs, action)
        return Move(
            name=self.names[repairs][action],
            cost=cost,
            effect=int(self.effect[entry]),
            sensor=int(self.sensor[entry]),
            next_repairs=int(self.next_repairs[entry]),
            duration=int(self.duration[entry]),
            runs=bool(self.runs[entry]),
            inspects=bool(self.inspects[entry]),
        )

    def expected_cost(self, move: Move, discount: float = 1.0) -> Floats:
        """(m,): the mean cost of the whole step, by the level at its start. A failure's cost falls a period later."""
        if not move.runs:
            return move.cost
        period_cost = self.operating + discount * self.hazard[move.next_repairs] * self.failure_cost
        if move.effect != UNCHANGED:
            # The period runs from the level that the action leaves.
            period_cost = self.effects[move.effect] @ period_cost
        return np.asarray(move.cost + period_cost)

    def expected_cost_terms(self, moves: Sequence[Move]) -> tuple[Floats, Floats]:
        """Split each move's `expected_cost` into its least over the levels, (moves,), and the rest, (m, moves).

        The expected costs under a belief are ``least + belief @ rest``. A price that is the same at every level then
        stays exact, even if rounding keeps the belief's sum from being 1.
        """
        costs = np.array([self.expected_cost(move) for move in moves]).T
        least = costs.min(axis=0)
        rest = np.ascontiguousarray(costs - least)
        return least, rest


def standing(beliefs: Floats | Observations, repairs: Ints | int, spent: Bools | bool) -> Ints:
    """Classify one belief state, or each of a batch, as `AS_NEW`, `INFORMED` or `UNCERTAIN`.

    A unit is as new if it is known to be at level 1 with no repairs. Otherwise its owner is informed if the level is
    known, or if this period's one inspection is ``spent``.
    """
    possible = beliefs > 0
    known = possible.sum(axis=-1) == 1
    may_be_at_first_level = possible.T[0]
    as_new = known & may_be_at_first_level & (repairs == 0)
    unless_as_new = np.where(known | spent, INFORMED, UNCERTAIN)
    return np.where(as_new, AS_NEW, unless_as_new)


def idle_actions(table: ActionTable, beliefs: Floats | Observations, repairs: Ints, spent: Bools | bool) -> Bools:
    """(n, A): which actions are idle in each belief state. This rule keeps any policy from stalling the clock.

    Of the actions that would take no time, an inspection is idle once the owner is informed, and all are idle on
    a unit that is as new. An action that uses a repair is idle once no repair is left.
    """
    return table.idle[repairs, standing(beliefs, repairs, spent)]


def compile_table(rules: Rules) -> ActionTable:
    """Lay out validated rules as arrays. This is the one place that says what each kind of action does."""
    repair_counts, levels = rules.hazard.shape
    max_repairs = repair_counts - 1
    shape = (repair_counts, 1 + len(rules.actions[0]))

    identity = np.eye(levels)
    to_first_level = np.zeros((levels, levels))
    to_first_level[:, 0] = 1.0
    effects = _NumberedMatrices({None: identity, "new": to_first_level})  # UNCHANGED, then RENEWED.
    sensors = _NumberedMatrices({"none": np.ones((levels, 1)), "exact": identity})  # UNSEEN, then EXACT.

    # Every entry starts as that of waiting, which is free, changes and shows nothing, and lets a period run.
    cost = np.zeros((*shape, levels))
    effect = np.full(shape, UNCHANGED, dtype=np.int64)
    sensor = np.full(shape, UNSEEN, dtype=np.int64)
    next_repairs = np.repeat(np.arange(repair_counts)[:, None], shape[1], axis=1)
    duration = np.zeros(shape, dtype=np.int64)
    runs = np.ones(shape, dtype=bool)
    used_up = np.zeros(shape, dtype=bool)

    names = []
    for repairs, actions in enumerate(rules.actions):
        names.append(("wait", *(action.name for action in actions)))
        for number, action in enumerate(actions, 1):
            entry = (repairs, number)
            cost[entry] = action.cost
            effect[entry] = effects.number_of(action.effect)
            duration[entry] = action.duration
            runs[entry] = _runs_a_period(action, rules.one_action_per_period)
            used_up[entry] = action.uses_repair and repairs == max_repairs
            if action.kind == "replacement":
                sensor[entry] = EXACT
                next_repairs[entry] = 0
            else:
                sensor[entry] = sensors.number_of(action.readings)
                if action.uses_repair:
                    next_repairs[entry] = min(repairs + 1, max_repairs)

    monitor = UNSEEN if rules.monitoring is None else sensors.number_of(rules.monitoring)
    return ActionTable(
        names=tuple(names),
        cost=frozen(cost),
        effect=frozen(effect),
        sensor=frozen(sensor),
        next_repairs=frozen(next_repairs),
        duration=frozen(duration),
        runs=frozen(runs),
        used_up=frozen(used_up),
        effects=tuple(frozen(matrix) for matrix in effects.matrices),
        sensors=tuple(frozen(matrix) for matrix in sensors.matrices),
        monitor=monitor,
        wear=rules.wear,
        hazard=rules.hazard,
        operating=frozen(rules.operating),
        failure=rules.failure,
    )


def _runs_a_period(action: NamedAction, one_action_per_period: bool) -> bool:
    """Whether a period of operation follows the action in the same step."""
    if action.duration > 0:
        return False
    # Only an action that cannot be repeated for ever may take no time.
    is_unlimited_repair = action.kind == "repair" and not action.uses_repair
    return is_unlimited_repair or one_action_per_period


class _NumberedMatrices:
    """A list of the matrices that the actions use, each once. The first few go by a word, such as "new"."""

    def __init__(self, by_word: dict[str | None, Floats]) -> None:
        self.matrices = list(by_word.values())
        self._numbers: dict[object, int] = {word: number for number, word in enumerate(by_word)}

    def number_of(self, matrix: ArrayLike | None) -> int:
        """Return the place in the list of a matrix or a word. A matrix is added unless that very object is there."""
        is_word = matrix is None or isinstance(matrix, str)
        key = matrix if is_word else id(matrix)
        if key not in self._numbers:
            self._numbers[key] = len(self.matrices)
            self.matrices.append(np.asarray(matrix, dtype=float))
        return self._numbers[key]
