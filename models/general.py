"""General models: any list of named inspections, repairs and replacements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, frozen
from limited_repair._utils.errors import InputError

from . import action_checks, doubts, validation
from .actions import Failure, NamedAction
from .base import Price, UnitModel
from .model import Costs, Model
from .reachability import refuse_stranding
from .table import Rules

_PAPER_ONLY_FIELDS = ("costs", "repair_effect", "inspection_matrix", "repair_reveals_level", "early_replacement")


class PaperOnlyError(InputError, AttributeError):
    """Something that belongs to the paper's model was asked of a general one."""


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

    Examples:
        A pump is good, worn or failed. A cheap look is sometimes wrong, and a swap takes two periods.

        >>> import limited_repair as lr
        >>> pump = lr.GeneralModel(
        ...     transitions=[[0.9, 0.1, 0.0], [0.0, 0.8, 0.2], [0.0, 0.0, 1.0]],
        ...     actions=[
        ...         lr.NamedAction("look", cost=1, readings=[[0.9, 0.1], [0.2, 0.8]]),
        ...         lr.NamedAction("swap", cost=40, effect="new", duration=2),
        ...     ],
        ...     failure=lr.Failure(cost=200),
        ...     name="pump",
        ... )
        >>> pump
        GeneralModel('pump', levels=2, max_repairs=0, actions=['look', 'swap'])
        >>> pump.action_count, pump.noisy
        (3, True)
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
        transitions = frozen(validation.checked_transitions(_as_stack(transitions), can_fail))
        levels = validation.working_levels(transitions.shape[1], can_fail)

        monitoring = action_checks.checked_monitoring(monitoring, levels, can_fail)
        actions = action_checks.checked_actions(actions, levels, can_fail)
        if failure is not None:
            failure = action_checks.checked_failure(failure)
        if operating is not None:
            operating = action_checks.checked_costs_by_level("operating", operating, levels)
        discount = validation.checked_discount(discount)
        one_action_per_period = validation.flag("one_action_per_period", one_action_per_period)

        labels = validation.checked_labels(name, level_names, period_unit, provenance, levels)
        if not can_fail and level_names is not None and len(level_names) > levels:
            raise InputError(f"level_names has {levels + 1} names, but there are {levels} levels and no failure.")

        # A model refuses assignment, so its attributes go straight into its dictionary.
        self.__dict__.update(
            transitions=transitions,
            actions=actions,
            failure=failure,
            operating=operating,
            monitoring=monitoring,
            discount=discount,
            one_action_per_period=one_action_per_period,
            **labels,
        )
        if not can_fail and discount is None:
            refuse_stranding(self.table)
        doubts.tell(self.name, self._doubts())

    @property
    def levels(self) -> int:
        """m, the number of working levels."""
        return validation.working_levels(self.transitions.shape[1], can_fail=self.failure is not None)

    def _doubts(self) -> list[str]:
        about_actions = doubts.doubts_of_actions(self.actions, self.max_repairs)
        about_failure = doubts.doubts_of_failure(self.failure)
        return super()._doubts() + about_actions + about_failure

    def _rules(self) -> Rules:
        """The wear among the working levels, and the same actions at every repair count."""
        levels = self.levels
        # Without a failed level this slice has no columns, so its sums are hazards of 0.
        to_failure = self.transitions[:, :levels, levels:]
        return Rules(
            wear=self.transitions[:, :levels, :levels],
            hazard=frozen(to_failure.sum(axis=2)),
            actions=[self.actions] * (self.max_repairs + 1),
            operating=np.array(self.operating or [0.0] * levels),
            failure=self.failure,
            monitoring=self.monitoring,
            one_action_per_period=self.one_action_per_period,
        )

    def _structure(self) -> tuple[object, ...]:
        table = self.table
        arrays = (table.effect, table.sensor, table.next_repairs, table.duration, table.runs, table.used_up)
        hashable_arrays = [array.tobytes() for array in arrays]
        return (self.transitions.shape, table.monitor, table.downtime, *hashable_arrays)

    def _numbers(self) -> tuple[ArrayLike | None, ...]:
        table = self.table
        failure_cost = None if self.failure is None else self.failure.cost
        matrices = (*table.effects, *table.sensors, *self.transitions)
        return (table.cost[0], table.operating, failure_cost, self.discount, *matrices)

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
        if name in _PAPER_ONLY_FIELDS:
            raise PaperOnlyError(f"{self.name!r} lists its own actions, and only the paper's model has {name}.")
        raise AttributeError(f"'GeneralModel' object has no attribute {name!r}")

    def __repr__(self) -> str:
        names = [action.name for action in self.actions]
        return f"GeneralModel({self.name!r}, levels={self.levels}, max_repairs={self.max_repairs}, actions={names})"


def model_from_dict(arguments: Mapping[str, Any]) -> UnitModel:
    """Return the model that `UnitModel.to_dict` described: a general one if it lists actions, or else the paper's."""
    try:
        is_general = "actions" in arguments
        keywords = {**arguments}
        if not is_general:
            keywords["costs"] = Costs(**arguments["costs"])
            return Model(**keywords)

        keywords["actions"] = [NamedAction(**action) for action in arguments["actions"]]
        if arguments.get("failure") is not None:
            keywords["failure"] = Failure(**arguments["failure"])
        return GeneralModel(**keywords)
    except (KeyError, TypeError) as error:
        raise InputError(f"This is not a model as Model.to_dict() gives it: {error}") from None


def _as_stack(transitions: Any) -> Any:
    """Return a single matrix as a stack of one. Anything else is left as it is, for `checked_transitions` to judge."""
    try:
        is_one_matrix = np.ndim(transitions[0][0]) == 0
    except (LookupError, TypeError, ValueError):
        return transitions
    return [transitions] if is_one_matrix else transitions
