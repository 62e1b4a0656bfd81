"""A model in Cassandra's .POMDP format. `docs/noisy.md` explains the mapping.

The format has steps of equal length, and observations that depend only on the action and the state that it leads to.
So a state is a repair count, a level and a *stage*, which says what has just happened.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from limited_repair._utils.errors import InputError, finite_number
from limited_repair.models.actions import WAIT, Action
from limited_repair.models.base import UnitModel
from limited_repair.models.general import GeneralModel
from limited_repair.models.table import AS_NEW, EXACT, INFORMED, RENEWED, UNCERTAIN, UNSEEN, Move

MAX_ENTRIES = 5_000_000
STEP_DISCOUNT = 0.9999
_RAN, _INSPECTED, _ACTED, _COMMITTED = "", "_inspected", "_acted", "_committed"


class _State(NamedTuple):
    repairs: int
    level: int
    stage: str

    def __str__(self) -> str:
        return f"k{self.repairs}_level{self.level + 1}{self.stage}"


def is_plainly_discounted(model: UnitModel) -> bool:
    """Whether the model has a discount and every step takes one period, so that the format holds it as it is."""
    table = model.table
    return model.discount is not None and bool((table.duration[:, 1:] == 1).all()) and not table.downtime


def check_exportable(model: UnitModel, discount: float) -> None:
    if finite_number("discount", discount, above=True) > 1:
        raise InputError(f"discount must be above 0 and at most 1, not {discount!r}.")
    table = model.table
    entries = sum(np.count_nonzero(matrix) for matrix in (*table.effects, *table.sensors)) * len(table.wear) * 2
    if entries + model.action_count * np.count_nonzero(model.transitions) > MAX_ENTRIES:
        raise InputError(f"{model.name!r} would take more than the limit of {MAX_ENTRIES:,} lines.")


def pomdp_text(model: UnitModel, cost_rate: float, discount: float) -> str:
    """One renewal cycle, in which a period earns ``cost_rate``. A plainly discounted model is written as it is."""
    check_exportable(model, discount)
    return "\n".join(_Export(model, finite_number("cost_rate", cost_rate, -np.inf)).lines(discount)) + "\n"


class _Export:
    def __init__(self, model: UnitModel, cost_rate: float) -> None:
        self._model, self._table, self._plain = model, model.table, is_plainly_discounted(model)
        self._cost_rate, self._renewed = (0.0, "new") if self._plain else (cost_rate, "ended")
        table, self._discount = model.table, model.discount or 1.0
        # Where only waiting lets time pass, the action itself shows whether a period has just run.
        simple = table.instant[:, 1:].all() and table.monitor == UNSEEN and not table.used_up.any()
        self._acted = _RAN if simple and not isinstance(model, GeneralModel) else _ACTED
        stages = [
            _RAN,
            *[_INSPECTED] * bool(table.instant.any()),
            self._acted,
            *[_COMMITTED] * bool(table.runs[:, 1:].any()),
        ]
        self._states = [
            _State(*each) for each in product(range(len(table.wear)), range(model.levels), dict.fromkeys(stages))
        ]

    def lines(self, discount: float) -> Iterator[str]:
        yield from self._heading(self._discount if self._plain else discount)
        for action, verb in enumerate(self._verbs()):
            yield from (
                "",
                f"T: {verb} : ended : ended 1.0",
                f"O: {verb} : ended : renewed 1.0",
                f"O: {verb} : new : nothing 1.0",
            )
            for name, state in [("new", _State(0, 0, _RAN)), *((str(state), state) for state in self._states)]:
                reward, moves = self._step(state, action, new=name == "new")
                yield from (
                    f"T: {verb} : {name} : {after} {_number(chance)}" for after, chance in moves.items() if chance > 0
                )
                yield f"R: {verb} : {name} : * : * {_number(reward)}"
            for state in self._states:
                yield from (
                    f"O: {verb} : {state} : {seen} {_number(chance)}" for seen, chance in self._seen(state, action)
                )

    def _verbs(self) -> list[str]:
        if not isinstance(self._model, GeneralModel):
            return [action.name.lower() for action in Action][: self._model.action_count]
        safe = (
            "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in name)
            for name in self._table.names[0]
        )
        return [f"a{number}_{name}" if number else name for number, name in enumerate(safe)]

    def _heading(self, discount: float) -> Iterator[str]:
        table = self._table
        used = {*table.sensor[:, 1:].ravel().tolist(), table.monitor}
        widths = (table.sensors[sensor].shape[1] for sensor in used if sensor != UNSEEN)
        readings = [f"reading{number + 1}" for number in range(max(widths, default=0))]
        shows_levels = ((table.sensor == EXACT) & (table.effect > RENEWED)).any() or (table.effect[:, 1:] == RENEWED)[
            table.runs[:, 1:]
        ].any()
        levels = [f"level{number + 1}" for number in range(self._model.levels * bool(shows_levels))]
        if self._plain:
            yield "# A discounted model from limited-repair (export format 1). A step earns minus its cost."
        else:
            yield "# One unit's life, from limited-repair (export format 1). A step earns cost_rate * elapsed - cost."
            yield f"# cost_rate = {self._cost_rate!r}. Undiscounted, the start's value is 0 at the least such cost."
        yield from (f"discount: {_number(discount)}", "values: reward")
        yield "states: " + " ".join(["new", *map(str, self._states), "ended"])
        yield "actions: " + " ".join(self._verbs())
        yield "observations: " + " ".join(["nothing", "renewed", *readings, *levels])
        yield "start: " + " ".join(["1.0", *["0.0"] * (len(self._states) + 1)])

    def _step(self, state: _State, action: int, new: bool) -> tuple[float, dict[str, float]]:
        """The reward and the moves. The idle rule applies as far as the state shows it."""
        known = AS_NEW if new else INFORMED if state.stage == _INSPECTED else UNCERTAIN
        idle = bool(self._table.idle[state.repairs, known, action])
        move = self._table.move(
            state.repairs, WAIT if state.stage == _COMMITTED else action, idle and state.stage != _COMMITTED
        )
        waits = idle or action == WAIT or state.stage == _COMMITTED
        reward, moves = self._period(state) if waits else self._jump(state, move)
        ended = 1 - sum(moves.values())
        return reward - float(move.cost[state.level]), moves | {self._renewed: ended if ended > 1e-14 else 0.0}

    def _period(self, state: _State) -> tuple[float, dict[str, float]]:
        table, failing = self._table, self._discount * float(self._table.hazard[state[:2]])
        earned = self._cost_rate * (1 + failing * self._periods(table.downtime))
        chances = self._going_on(1) * table.wear[state[:2]]
        moves = {
            str(_State(state.repairs, after, _RAN)): float(chances[after]) for after in np.flatnonzero(chances).tolist()
        }
        return earned - failing * table.failure_cost - float(table.operating[state.level]), moves

    def _jump(self, state: _State, move: Move) -> tuple[float, dict[str, float]]:
        spent = not move.duration and (move.inspects or state.stage == _INSPECTED)
        stage = _COMMITTED if move.runs else _INSPECTED if spent else self._acted
        chances = self._going_on(move.duration) * self._table.effects[move.effect][state.level] * (not move.ends_cycle)
        moves = {
            str(_State(move.next_repairs, after, stage)): float(chances[after])
            for after in np.flatnonzero(chances).tolist()
        }
        return self._cost_rate * self._periods(move.duration), moves

    def _going_on(self, periods: int) -> float:
        """In a renewal cycle, the model's own discount is a chance that the cycle ends."""
        return 1.0 if self._plain else self._discount**periods

    def _periods(self, periods: int) -> float:
        return periods if self._discount == 1 else (1 - self._discount**periods) / (1 - self._discount)

    def _seen(self, state: _State, action: int) -> Iterator[tuple[str, float]]:
        table = self._table
        repaired = bool(state.repairs and table.next_repairs[state.repairs - 1, action] == state.repairs)
        row = state.repairs - repaired, action
        acted = state.stage != _RAN or (self._acted == _RAN and repaired)
        sensor = (
            table.sensor[row] if acted and not (self._acted == _RAN and table.effect[row] == RENEWED) else table.monitor
        )
        if sensor == UNSEEN or (acted and table.effect[row] == RENEWED and not table.runs[row]):
            yield "nothing", 1.0
        elif sensor == EXACT and acted and not table.inspects[row]:
            yield f"level{state.level + 1}", 1.0
        else:
            chances = table.sensors[sensor][state.level].tolist()
            yield from ((f"reading{number}", chance) for number, chance in enumerate(chances, 1) if chance)


def _number(value: float) -> str:
    """Without an exponent, which not every reader takes."""
    return np.format_float_positional(value, trim="0")
