"""General models: any list of named inspections, repairs and replacements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Bools, Floats, Ints, frozen
from limited_repair._utils.errors import InputError, finite_number, suggestion, whole_number

from . import doubts, validation
from .actions import Failure, NamedAction
from .base import Price, UnitModel
from .model import Costs, Model
from .table import RENEWED, ActionTable, Rules

MAX_ACTIONS = 100
MAX_DURATION = 1_000_000
_RESERVED_NAMES = (
    "wait",
    "never",
    "read",
    "monitor",
    "failure",
    "operating",
)  # Plans, histories and sweeps use these words.


class PaperOnlyError(InputError, AttributeError):
    """Something that belongs to the paper's model was asked of a general one."""


class StrandedError(InputError):
    """The refusal of a model whose average cost is not one number."""

    def __init__(self, cause: str, may_discount: bool = True) -> None:
        super().__init__(cause, may_discount)
        self.cause = cause
        self._may_discount = may_discount

    def __str__(self) -> str:
        other_way = ", or give a discount, such as discount = 0.99" if self._may_discount else ""
        return (
            f"The average cost depends on luck, because the unit can be stranded for good: {self.cause}. Add an action "
            f"that leads back, such as a replacement{other_way}."
        )


# It has none of the paper's fields, but users rely on ``isinstance(x, Model)`` to tell any unit's model from a fleet.
@Model.register
class GeneralModel(UnitModel):
    """A maintenance problem with its own list of actions. Action 0 is waiting, and the others follow in order.

    Args:
        transitions: one period's wear, as one matrix, or as a stack with a matrix for each repair count from 0 to K.
            With a ``failure`` each is (m+1, m+1), and its last level is "failed". Without one each is (m, m).
        actions: the inspections, repairs and replacements.
        failure: what a failure costs and how long it takes. Leave it out if no level is an obvious failure.
        operating: the cost of a period that runs, by the level at its start. A negative cost is revenue.
        monitoring: a free reading after each period that runs: "exact", or a matrix with a row for each level.
        discount: the factor by which a cost counts less for each period that it lies ahead. Without it, the aim is
            the least long-run average cost.
        one_action_per_period: whether a period runs after every action of duration 0, so that none is instant.
        name: a label for output.
        level_names: labels for the levels.
        period_unit: what one period is called in output.
        provenance: plain values that say where the model came from.

    It can be used wherever a `Model` can, but it has no ``costs``, ``repair_effect`` or ``inspection_matrix``.
    """

    lists_own_actions = True

    actions: tuple[NamedAction, ...]
    failure: Failure | None
    operating: tuple[float, ...] | None
    monitoring: Floats | Literal["exact"] | None

    def __init__(
        self,
        transitions: ArrayLike,
        actions: Sequence[NamedAction],
        *,
        failure: Failure | None = None,
        operating: Sequence[float] | Floats | None = None,
        monitoring: ArrayLike | Literal["exact"] | None = None,
        discount: float | None = None,
        one_action_per_period: bool = False,
        name: str = "model",
        level_names: Sequence[str] | None = None,
        period_unit: str = "period",
        provenance: Mapping[str, Any] | None = None,
    ) -> None:
        can_fail = failure is not None
        stack = frozen(validation.checked_transitions(_as_stack(transitions), can_fail))
        levels = stack.shape[1] - can_fail
        monitor = _readings("monitoring", "none" if monitoring is None else monitoring, levels, can_fail)
        self.__dict__.update(
            transitions=stack,
            actions=_checked_actions(actions, levels, can_fail),
            failure=None if failure is None else _checked_failure(failure),
            operating=None if operating is None else _by_level("operating", operating, levels),
            monitoring=None if isinstance(monitor, str) and monitor == "none" else monitor,
            discount=validation.checked_discount(discount),
            one_action_per_period=validation.flag("one_action_per_period", one_action_per_period),
            **validation.checked_labels(name, level_names, period_unit, provenance, levels),
        )
        if not can_fail and len(level_names or ()) > levels:
            raise InputError(f"level_names has {levels + 1} names, but there are {levels} levels and no failure.")
        if not can_fail and discount is None:
            _refuse_separate_fates(self.table)
        doubts.tell(self.name, self._doubts())

    def _doubts(self) -> list[str]:
        own = doubts.doubts_of_actions(self.actions, self.max_repairs) + doubts.doubts_of_failure(self.failure)
        return super()._doubts() + own

    @property
    def levels(self) -> int:
        """m, the number of working levels."""
        return int(self.transitions.shape[1]) - (self.failure is not None)

    def _rules(self) -> Rules:
        levels = self.levels
        return Rules(
            wear=self.transitions[:, :levels, :levels],
            hazard=frozen(self.transitions[:, :levels, levels:].sum(axis=2)),
            actions=[self.actions] * (self.max_repairs + 1),
            operating=np.array(self.operating or [0.0] * levels),
            failure=self.failure,
            monitoring=self.monitoring,
            one_action_per_period=self.one_action_per_period,
        )

    def _structure(self) -> tuple[object, ...]:
        table = self.table
        columns = (table.effect, table.sensor, table.next_repairs, table.duration, table.runs, table.used_up)
        return (self.transitions.shape, table.monitor, table.downtime, *(column.tobytes() for column in columns))

    def _numbers(self) -> tuple[ArrayLike | None, ...]:
        table = self.table
        prices = (table.cost[0], table.operating, table.failure_cost if self.failure else None)
        return (*prices, self.discount, *table.effects, *table.sensors, *self.transitions)

    def _action_verbs(self) -> tuple[str, ...]:
        return self.table.names[0]

    def _maintenance_actions(self) -> tuple[int, ...]:
        return tuple(number for number, action in enumerate(self.actions, 1) if action.kind != "inspection")

    def _price_names(self) -> dict[str, str]:
        return {action.name: action.name for action in self.actions}

    def _prices(self) -> dict[str, Price]:
        prices: dict[str, Any] = {action.name: action.cost for action in self.actions}
        if self.failure is not None:
            prices["failure"] = self.failure.cost
        return prices

    def _operating_costs(self) -> Sequence[float] | None:
        return self.operating

    def _revised(
        self,
        prices: Mapping[str, Any],
        operating: Sequence[float] | Floats | None,
        sensors: Mapping[str, Floats | None],
        **changes: Any,
    ) -> Self:
        """A copy in which each action, the failure and the monitor take the price and the sensor under their name."""
        new_readings: dict[str, ArrayLike] = {}
        for owner, sensor in sensors.items():
            new_readings[owner] = "exact" if sensor is None else sensor

        actions = []
        for action in self.actions:
            readings = new_readings.get(action.name, action.readings)
            actions.append(replace(action, cost=prices[action.name], readings=readings))

        failure = None if self.failure is None else replace(self.failure, cost=prices["failure"])
        monitoring = new_readings.get("monitor", self.monitoring)
        return self.replace(actions=actions, failure=failure, operating=operating, monitoring=monitoring, **changes)

    def _with_perfect_observation(self) -> Self:
        actions = [replace(action, readings="exact") for action in self.actions]
        monitoring = None if self.monitoring is None else "exact"
        return self.replace(actions=actions, monitoring=monitoring)

    def _with_exact_monitor(self) -> Self:
        return self.replace(monitoring="exact")

    def _missing_observation(self) -> str:
        return f"exact readings from every action and monitor, which {self.name!r} lacks"

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("costs", "repair_effect", "inspection_matrix", "repair_reveals_level", "early_replacement"):
            raise PaperOnlyError(f"{self.name!r} lists its own actions, and only the paper's model has {name}.")
        raise AttributeError(f"'GeneralModel' object has no attribute {name!r}")

    def __repr__(self) -> str:
        names = [action.name for action in self.actions]
        return f"GeneralModel({self.name!r}, levels={self.levels}, max_repairs={self.max_repairs}, actions={names})"


def model_from_dict(arguments: Mapping[str, Any]) -> UnitModel:
    """The inverse of `Model.to_dict`."""
    try:
        if "actions" not in arguments:
            return Model(**{**arguments, "costs": Costs(**arguments["costs"])})
        actions = [NamedAction(**action) for action in arguments["actions"]]
        failure = arguments.get("failure") and Failure(**arguments["failure"])
        return GeneralModel(**{**arguments, "actions": actions, "failure": failure})
    except (KeyError, TypeError) as error:
        raise InputError(f"This is not a model as Model.to_dict() gives it: {error}") from None


def _as_stack(transitions: Any) -> Any:
    try:
        return [transitions] if np.ndim(transitions[0][0]) == 0 else transitions
    except (LookupError, TypeError, ValueError):
        return transitions


def _checked_failure(failure: object) -> Failure:
    if not isinstance(failure, Failure):
        raise InputError(f"failure must be a limited_repair.Failure, not {type(failure).__name__}.")
    cost = finite_number("failure.cost", failure.cost, -math.inf)
    return Failure(cost, whole_number("failure.duration", failure.duration, 0, MAX_DURATION))


def _checked_actions(actions: object, levels: int, can_fail: bool) -> tuple[NamedAction, ...]:
    if not isinstance(actions, list | tuple) or not all(isinstance(action, NamedAction) for action in actions):
        raise InputError("actions must be a list of limited_repair.NamedAction.")
    if not 1 <= len(actions) < MAX_ACTIONS:
        raise InputError(
            f"There are {len(actions):,} actions besides waiting. A model needs at least one, and the limit is "
            f"{MAX_ACTIONS} with waiting."
        )
    numbers: dict[str, int] = {}
    for number, action in enumerate(actions, 1):
        name = validation.label(f"The name of action {number}", action.name).strip().casefold()
        if name in _RESERVED_NAMES:
            raise InputError(f"action {number} cannot be named {action.name!r}: plans use that word themselves.")
        if numbers.setdefault(name, number) != number:
            raise InputError(f"actions {numbers[name]} and {number} are both named {action.name!r}.")
    return tuple(_checked_action(action, levels, can_fail) for action in actions)


def _checked_action(action: NamedAction, levels: int, can_fail: bool) -> NamedAction:
    place, effect = f"action {action.name!r}", action.effect
    if isinstance(effect, str) and effect != "new":
        raise InputError(f'{place}: effect must be a matrix or "new", not {effect!r}.')
    if effect is not None and not isinstance(effect, str):
        effect = frozen(validation.checked_effect(f"{place}: effect", effect, levels, can_fail))
    if validation.flag(f"{place}: uses_repair", action.uses_repair) and action.kind != "repair":
        cause = "a new unit has had no repairs" if action.kind == "replacement" else "it has no effect"
        raise InputError(f"{place} cannot use a repair, since {cause}.")
    cost: float | tuple[float, ...]
    if isinstance(action.cost, list | tuple | np.ndarray):
        cost = _by_level(f"{place}: cost", action.cost, levels)
    else:
        cost = finite_number(f"{place}: cost", action.cost, -math.inf)
    readings = _readings(f"{place}: readings", action.readings, levels, can_fail)
    duration = whole_number(f"{place}: duration", action.duration, 0, MAX_DURATION)
    return NamedAction(action.name.strip(), cost, effect, readings, duration, bool(action.uses_repair))


def _by_level(place: str, costs: Any, levels: int) -> tuple[float, ...]:
    if not isinstance(costs, list | tuple | np.ndarray) or np.shape(np.asarray(costs, object)) != (levels,):
        raise InputError(
            f"{place} must be a list with one cost for each of the {levels} working levels, not {costs!r}."
        )
    return tuple(finite_number(f"{place}, level {level},", cost, -math.inf) for level, cost in enumerate(costs, 1))


def _readings(place: str, readings: ArrayLike, levels: int, can_fail: bool) -> Floats | str:
    if not isinstance(readings, str):
        return frozen(validation.checked_sensor(place, readings, levels, can_fail))
    if readings not in ("exact", "none"):
        hint = suggestion(readings, ("exact", "none"))
        raise InputError(f'{place} must be "exact", "none" or a matrix, not {readings!r}. {hint}')
    return readings


def reachable_states(table: ActionTable) -> Bools:
    """(K+1, m): the pairs of repair count and level that some sequence of actions can lead to from a new unit."""
    found = np.zeros(table.hazard.shape, dtype=bool)
    found[0, 0] = True
    for repairs, wear in enumerate(table.wear):
        usable = np.flatnonzero(~table.used_up[repairs])
        steps = [(table.next_repairs[repairs, each], table.effects[table.effect[repairs, each]]) for each in usable]
        within = sum((effect for after, effect in steps if after == repairs), wear)
        found[repairs] = validation.reachable(within > 0, found[repairs])
        for after, effect in steps:
            found[after] |= effect[found[repairs]].any(axis=0)
    return found


def _refuse_separate_fates(table: ActionTable) -> None:
    """Refuse a model with two sets of levels that the unit can enter, and that no action ever leaves."""
    if (table.effect == RENEWED).any():
        return
    # Without a replacement the repair count never falls, so only at K can the unit be without a way out.
    moves = sum((table.effects[effect] for effect in table.effect[-1, ~table.used_up[-1]]), table.wear[-1]) > 0
    fates = [levels for levels in _closed_classes(moves) if reachable_states(table)[-1, levels].any()]
    if len(fates) > 1:
        first, second = (int(levels[0]) + 1 for levels in fates[:2])
        raise StrandedError(f"no action leads from level {first} to level {second}, or back")


def _closed_classes(moves: Bools) -> list[Ints]:
    from scipy.sparse.csgraph import connected_components

    count, classes = connected_components(moves, connection="strong")
    members = (classes == each for each in range(count))
    return sorted((np.flatnonzero(own) for own in members if not moves[own][:, ~own].any()), key=min)
