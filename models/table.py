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

UNCHANGED, RENEWED = 0, 1
"""The first two of every table's `effects`."""
UNSEEN, EXACT = 0, 1
"""The first two of every table's `sensors`."""
UNCERTAIN, INFORMED, AS_NEW = range(3)
"""What a belief state means for the idle rule. See `standing`."""


class Rules(NamedTuple):
    """What a model hands over to be compiled into its `ActionTable`."""

    wear: Floats
    """(K+1, m, m): one period's moves between working levels. A row falls short of 1 by its hazard."""
    hazard: Floats
    """(K+1, m): the chance of failing in one period."""
    actions: Sequence[Sequence[NamedAction]]
    """For each repair count, the actions that follow waiting."""
    operating: Floats
    failure: Failure | None
    monitoring: ArrayLike | None = None
    one_action_per_period: bool = False


class Move(NamedTuple):
    """What one action does at one repair count, once the idle rule has been applied."""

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
        return self.sensor > EXACT or (self.sensor == EXACT and self.inspects)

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
    """(m, m) matrices."""
    sensors: tuple[Floats, ...]
    """(m, readings) matrices."""
    monitor: int
    """Which of `sensors` reads the level after each period that runs."""
    wear: Floats
    hazard: Floats
    operating: Floats
    failure: Failure | None

    @cached_property
    def inspects(self) -> Bools:
        """(K+1, A): the actions that only look."""
        return frozen(np.asarray((self.effect == UNCHANGED) & (np.arange(self.effect.shape[1]) != WAIT), dtype=bool))

    @cached_property
    def instant(self) -> Bools:
        """(K+1, A): the actions that take no time."""
        return frozen(np.asarray((self.duration == 0) & ~self.runs, dtype=bool))

    @cached_property
    def idle(self) -> Bools:
        """(K+1, 3, A): the idle actions, by repair count and `standing`."""
        idle = np.repeat(self.used_up[:, None], 3, axis=1)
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
        """(sensors, the most readings, m): the chance of each reading at each level."""
        padded = np.zeros((len(self.sensors), max(sensor.shape[1] for sensor in self.sensors), len(self.operating)))
        for own, sensor in zip(padded, self.sensors, strict=True):
            own[: sensor.shape[1]] = sensor.T
        return frozen(padded)

    @property
    def failure_cost(self) -> float:
        return self.failure.cost if self.failure else 0.0

    @property
    def downtime(self) -> int:
        """The periods out of service after a failure."""
        return self.failure.duration if self.failure else 0

    def move(self, repairs: int, action: int, idle: bool = False) -> Move:
        """One row of the table. An idle action is paid for, and is then the same as waiting."""
        row = repairs, WAIT if idle else action
        return Move(
            name=self.names[repairs][action],
            cost=(self.idle_cost if idle else self.cost)[repairs, action],
            effect=int(self.effect[row]),
            sensor=int(self.sensor[row]),
            next_repairs=int(self.next_repairs[row]),
            duration=int(self.duration[row]),
            runs=bool(self.runs[row]),
            inspects=bool(self.inspects[row]),
        )

    def expected_cost(self, move: Move, discount: float = 1.0) -> Floats:
        """(m,): the mean cost of the whole step, by the level at its start. A failure's cost falls a period later."""
        if not move.runs:
            return move.cost
        period = self.operating + discount * self.hazard[move.next_repairs] * self.failure_cost
        return np.asarray(move.cost + (period if move.effect == UNCHANGED else self.effects[move.effect] @ period))

    def expected_cost_terms(self, moves: Sequence[Move]) -> tuple[Floats, Floats]:
        """Each move's `expected_cost` as its least and an (m, moves) remainder, so that a fixed price stays exact."""
        costs = np.array([self.expected_cost(move) for move in moves]).T
        return costs.min(axis=0), np.ascontiguousarray(costs - costs.min(axis=0))


def standing(beliefs: Floats | Observations, repairs: Ints | int, spent: Bools | bool) -> Ints:
    """For each belief state: `AS_NEW`, `INFORMED` or `UNCERTAIN`.

    A unit is as new if it is known to be at level 1 with no repairs. Its owner is informed if the level is known,
    or if this period's one inspection is ``spent``.
    """
    possible = beliefs > 0
    known = possible.sum(axis=-1) == 1
    as_new = known & possible.T[0] & (repairs == 0)
    informed = known | spent  # A unit that is as new is also informed, so each standing is a step above the last.
    return np.asarray(informed * INFORMED + as_new * (AS_NEW - INFORMED))


def idle_actions(table: ActionTable, beliefs: Floats | Observations, repairs: Ints, spent: Bools | bool) -> Bools:
    """(n, A): the idle rule, which keeps any policy from stalling the clock.

    Of the actions that would take no time, an inspection is idle once the owner is informed, and all are idle on
    a unit that is as new. An action that uses a repair is idle once no repair is left.
    """
    return table.idle[repairs, standing(beliefs, repairs, spent)]


def compile_table(rules: Rules) -> ActionTable:
    """Lay out validated rules as arrays. This is the one place that says what each kind of action does."""
    layers, levels = rules.hazard.shape
    effects = _Matrices({None: np.eye(levels), "new": np.eye(levels)[np.zeros(levels, dtype=int)]})
    sensors = _Matrices({"none": np.ones((levels, 1)), "exact": effects.found[UNCHANGED]})
    shape = (layers, 1 + len(rules.actions[0]))
    cost, (effect, sensor, duration) = np.zeros((*shape, levels)), np.zeros((3, *shape), dtype=np.int64)
    next_repairs = np.repeat(np.arange(layers)[:, None], shape[1], axis=1)
    runs, used_up = np.ones(shape, dtype=bool), np.zeros(shape, dtype=bool)
    for repairs, actions in enumerate(rules.actions):
        for number, action in enumerate(actions, 1):
            row, renews = (repairs, number), action.kind == "replacement"
            cost[row], duration[row], effect[row] = action.cost, action.duration, effects.index(action.effect)
            sensor[row] = EXACT if renews else sensors.index(action.readings)
            used_up[row] = action.uses_repair and repairs == layers - 1
            next_repairs[row] = 0 if renews else min(repairs + action.uses_repair, layers - 1)
            # Only an action that cannot be repeated for ever may take no time.
            may_be_instant = (action.kind != "repair" or action.uses_repair) and not rules.one_action_per_period
            runs[row] = action.duration == 0 and not may_be_instant
    monitor = sensors.index("none" if rules.monitoring is None else rules.monitoring)
    return ActionTable(
        names=tuple(("wait", *(action.name for action in actions)) for actions in rules.actions),
        cost=frozen(cost),
        effect=frozen(effect),
        sensor=frozen(sensor),
        next_repairs=frozen(next_repairs),
        duration=frozen(duration),
        runs=frozen(runs),
        used_up=frozen(used_up),
        effects=tuple(map(frozen, effects.found)),
        sensors=tuple(map(frozen, sensors.found)),
        monitor=monitor,
        wear=rules.wear,
        hazard=rules.hazard,
        operating=frozen(rules.operating),
        failure=rules.failure,
    )


class _Matrices:
    """Numbers the matrices that the actions use, each once. The first few go by a word."""

    def __init__(self, by_word: dict[str | None, Floats]) -> None:
        self.found = list(by_word.values())
        self._numbers: dict[object, int] = {word: number for number, word in enumerate(by_word)}

    def index(self, matrix: ArrayLike | None) -> int:
        key = matrix if matrix is None or isinstance(matrix, str) else id(matrix)
        if key not in self._numbers:
            self._numbers[key] = len(self.found)
            self.found.append(np.asarray(matrix, dtype=float))
        return self._numbers[key]
