"""The paper's model: how a unit wears, what its one inspection and one repair do, and what they cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, frozen
from limited_repair._utils.errors import InputError, finite_number

from . import doubts, validation
from .actions import Action, Failure, NamedAction
from .base import Price, UnitModel
from .table import Rules

COST_NAMES = ("inspection", "repair", "replacement", "failure")
"""The fields of `Costs` that are single prices."""


@dataclass(frozen=True)
class Costs:
    """What each event costs. ``failure`` includes the new unit.

    ``operating`` is a cost per period for each working level, charged by the level at the period's start.
    """

    inspection: float
    repair: float
    replacement: float
    failure: float
    operating: Sequence[float] | Floats | None = None

    def __post_init__(self) -> None:
        # The class is frozen, so the checked values are stored past its own __setattr__.
        for name in COST_NAMES:
            price = finite_number(f"costs.{name}", getattr(self, name))
            object.__setattr__(self, name, price)
        if self.operating is not None:
            object.__setattr__(self, "operating", _checked_operating_costs(self.operating))


def _checked_operating_costs(costs: Sequence[float] | Floats) -> tuple[float, ...]:
    if not isinstance(costs, list | tuple | range) and np.ndim(costs) != 1:
        raise InputError("costs.operating must be a list with one cost for each working level.")
    return tuple(finite_number(f"costs.operating, level {level},", cost) for level, cost in enumerate(costs, 1))


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model(UnitModel):
    """An immutable, validated maintenance problem with m working levels and at most K repairs.

    This is the partially observable Markov decision process (POMDP) of Fan, Wang, Wu and Tang (IEEE Access 7, 2019).
    `GeneralModel` takes any list of actions in place of the paper's.

    Args:
        transitions: (K+1, m+1, m+1), one period's wear after k repairs. The last level is "failed".
        repair_effect: (m, m) or (m+1, m+1), the level after a repair, given the level before.
        costs: the prices.
        early_replacement: whether a unit may be replaced before its repairs are used up.
        inspection_matrix: (m, readings), the chance of each reading. Without it, inspections show the level.
        repair_reveals_level: whether the level that a repair leaves is seen.
        discount: the factor by which a cost counts less for each period that it lies ahead. Without it, the aim is
            the least long-run average cost.
        one_action_per_period: whether a period runs after every action, so that no action is instant.
        name: a label for output.
        level_names: labels for the m working levels, or for all m+1.
        period_unit: what one period is called in output.
        provenance: plain values that say where the model came from, as `fit` records them.

    Examples:
        A pump is good, worn or failed. It can be repaired once, and wears faster after that.

        >>> import limited_repair as lr
        >>> unrepaired = [[0.9, 0.1, 0.0], [0.0, 0.8, 0.2], [0.0, 0.0, 1.0]]
        >>> repaired = [[0.8, 0.2, 0.0], [0.0, 0.7, 0.3], [0.0, 0.0, 1.0]]
        >>> pump = lr.Model(
        ...     transitions=[unrepaired, repaired],
        ...     repair_effect=[[1.0, 0.0], [0.9, 0.1]],
        ...     costs=lr.Costs(inspection=1, repair=10, replacement=40, failure=200),
        ... )
        >>> pump.levels, pump.max_repairs
        (2, 1)
        >>> pump.table.names
        (('wait', 'inspect', 'repair'), ('wait', 'inspect', 'replace'))
        >>> pump.replace(discount=0.95).discount
        0.95
    """

    lists_own_actions = False

    transitions: Floats
    repair_effect: Floats
    costs: Costs
    early_replacement: bool
    inspection_matrix: Floats | None
    repair_reveals_level: bool
    name: str
    level_names: tuple[str, ...] | None
    period_unit: str
    discount: float | None = None
    one_action_per_period: bool = False
    provenance: Mapping[str, Any] | None = None

    def __init__(
        self,
        transitions: ArrayLike,
        repair_effect: ArrayLike,
        costs: Costs,
        early_replacement: bool = False,
        *,
        inspection_matrix: ArrayLike | None = None,
        repair_reveals_level: bool = True,
        discount: float | None = None,
        one_action_per_period: bool = False,
        name: str = "model",
        level_names: Sequence[str] | None = None,
        period_unit: str = "period",
        provenance: Mapping[str, Any] | None = None,
    ) -> None:
        transitions = frozen(validation.checked_transitions(transitions))
        levels = transitions.shape[1] - 1

        if not isinstance(costs, Costs):
            raise InputError(f"costs must be a limited_repair.Costs, not {type(costs).__name__}.")
        if costs.operating is not None and len(costs.operating) != levels:
            raise InputError(
                f"costs.operating has {len(costs.operating)} entries, but there are {levels} working levels."
            )

        if inspection_matrix is not None:
            inspection_matrix = frozen(validation.checked_sensor("inspection_matrix", inspection_matrix, levels))
        repair_effect = frozen(validation.checked_effect("repair_effect", repair_effect, levels))
        early_replacement = validation.flag("early_replacement", early_replacement)
        repair_reveals_level = validation.flag("repair_reveals_level", repair_reveals_level)
        discount = validation.checked_discount(discount)
        one_action_per_period = validation.flag("one_action_per_period", one_action_per_period)
        labels = validation.checked_labels(name, level_names, period_unit, provenance, levels)

        # A model refuses assignment, so its attributes go straight into its dictionary.
        self.__dict__.update(
            transitions=transitions,
            repair_effect=repair_effect,
            costs=costs,
            early_replacement=early_replacement,
            inspection_matrix=inspection_matrix,
            repair_reveals_level=repair_reveals_level,
            discount=discount,
            one_action_per_period=one_action_per_period,
            **labels,
        )
        doubts.tell(self.name, self._doubts())

    @property
    def levels(self) -> int:
        """m, the number of working levels."""
        return int(self.transitions.shape[1]) - 1

    def _rules(self) -> Rules:
        """The paper's actions: inspect, maintain (repair, or replace once no repair is left), and maybe replace."""
        inspection = NamedAction("inspect", self.costs.inspection, readings=self._inspection_readings())
        repair = NamedAction(
            name="repair",
            cost=self.costs.repair,
            effect=self.repair_effect,
            readings="exact" if self.repair_reveals_level else "none",
            uses_repair=True,
        )
        replacement = NamedAction("replace", self.costs.replacement, effect="new")

        with_repairs_left = [inspection, repair]
        with_no_repair_left = [inspection, replacement]
        if self.early_replacement:
            with_repairs_left.append(replacement)
            with_no_repair_left.append(replacement)

        return Rules(
            wear=self.transitions[:, :-1, :-1],
            hazard=self.transitions[:, :-1, -1],
            actions=[with_repairs_left] * self.max_repairs + [with_no_repair_left],
            operating=np.array(self.costs.operating or [0.0] * self.levels),
            failure=Failure(self.costs.failure),
            one_action_per_period=self.one_action_per_period,
        )

    def _inspection_readings(self) -> Floats | Literal["exact"]:
        if self.inspection_matrix is not None:
            return self.inspection_matrix
        if not self.repair_reveals_level:
            return np.eye(self.levels)  # Every inspection of a noisy model draws its reading, even a perfect one.
        return "exact"

    def _structure(self) -> tuple[object, ...]:
        return (self.transitions.shape, self.early_replacement, self.repair_reveals_level, self.one_action_per_period)

    def _numbers(self) -> tuple[ArrayLike | None, ...]:
        prices = [getattr(self.costs, name) for name in COST_NAMES]
        matrices = (self.repair_effect, self.inspection_matrix, *self.transitions)
        return (prices, self.costs.operating, self.discount, *matrices)

    def _action_verbs(self) -> tuple[str, ...]:
        verbs = tuple(action.name.lower() for action in Action)
        return verbs[: self.action_count]

    def _maintenance_actions(self) -> tuple[int, ...]:
        return (int(Action.MAINTAIN),)

    def _price_names(self) -> dict[str, str]:
        return {"inspect": "inspection", "repair": "repair", "replace": "replacement"}

    def _prices(self) -> dict[str, Price]:
        return {name: getattr(self.costs, name) for name in COST_NAMES}

    def _operating_costs(self) -> Sequence[float] | Floats | None:
        return self.costs.operating

    def _revised(
        self,
        prices: Mapping[str, Any],
        operating: Sequence[float] | Floats | None,
        sensors: Mapping[str, Floats | None],
        **changes: Any,
    ) -> Self:
        """A copy with other `costs`. The only sensor that can change is that of "inspect"."""
        costs = replace(self.costs, **prices, operating=operating)
        inspection_matrix = sensors.get("inspect", self.inspection_matrix)
        return self.replace(costs=costs, inspection_matrix=inspection_matrix, **changes)

    def _with_perfect_observation(self) -> Self:
        return self.replace(inspection_matrix=None, repair_reveals_level=True)

    def _with_exact_monitor(self) -> "Model":
        return _MonitoredModel(**self._arguments())

    def _missing_observation(self) -> str:
        cause = "has an inspection_matrix" if self.repair_reveals_level else "hides what a repair leaves"
        return f"perfect inspection, with repairs that reveal the level, but {self.name!r} {cause}"

    def __repr__(self) -> str:
        return f"Model({self.name!r}, levels={self.levels}, max_repairs={self.max_repairs}, {self.costs})"


class _MonitoredModel(Model):
    """The paper's model with an exact monitor.

    A `GeneralModel` cannot stand in for it, because that cannot forbid replacement while repairs are left.
    """

    def _rules(self) -> Rules:
        return super()._rules()._replace(monitoring="exact")

    def _structure(self) -> tuple[object, ...]:
        return (*super()._structure(), "monitored")
