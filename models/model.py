"""The paper's model: how a unit wears, what its one inspection and one repair do, and what they cost."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from functools import cached_property, wraps
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, frozen, same_numbers
from limited_repair._utils.errors import InputError, finite_number

from . import doubts, validation
from .actions import Failure, NamedAction
from .table import EXACT, UNSEEN, ActionTable, Rules, compile_table

COST_NAMES = ("inspection", "repair", "replacement", "failure")
_Derived = TypeVar("_Derived")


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
        for name in COST_NAMES:
            object.__setattr__(self, name, finite_number(f"costs.{name}", getattr(self, name)))
        if self.operating is not None:
            if not isinstance(self.operating, list | tuple | range) and np.ndim(self.operating) != 1:
                raise InputError("costs.operating must be a list with one cost for each working level.")
            operating = tuple(
                finite_number(f"costs.operating, level {level},", cost) for level, cost in enumerate(self.operating, 1)
            )
            object.__setattr__(self, "operating", operating)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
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

    Two models are equal when they pose the same problem, whatever their labels. Their numbers may
    differ by rounding: one part in 10^12 of each.
    """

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
        stack = frozen(validation.checked_transitions(transitions))
        levels = stack.shape[1] - 1
        if not isinstance(costs, Costs):
            raise InputError(f"costs must be a limited_repair.Costs, not {type(costs).__name__}.")
        if costs.operating is not None and len(costs.operating) != levels:
            raise InputError(
                f"costs.operating has {len(costs.operating)} entries, but there are {levels} working levels."
            )
        if inspection_matrix is not None:
            inspection_matrix = frozen(validation.checked_sensor("inspection_matrix", inspection_matrix, levels))
        self.__dict__.update(
            transitions=stack,
            repair_effect=frozen(validation.checked_effect("repair_effect", repair_effect, levels)),
            costs=costs,
            early_replacement=validation.flag("early_replacement", early_replacement),
            inspection_matrix=inspection_matrix,
            repair_reveals_level=validation.flag("repair_reveals_level", repair_reveals_level),
            discount=validation.checked_discount(discount),
            one_action_per_period=validation.flag("one_action_per_period", one_action_per_period),
            **validation.checked_labels(name, level_names, period_unit, provenance, levels),
        )
        doubts.tell(self.name, self._doubts())

    def _doubts(self) -> list[str]:
        """What is valid, but seldom meant."""
        return doubts.doubts_of_discount(self.discount)

    def _rules(self) -> Rules:
        """The paper's actions: inspect, maintain (repair, or replace once no repair is left), and maybe replace."""
        costs, sensor = self.costs, self.inspection_matrix
        if sensor is None and not self.repair_reveals_level:
            sensor = np.eye(self.levels)  # Every inspection of a noisy model draws its reading, even a perfect one.
        inspection = NamedAction("inspect", costs.inspection, readings="exact" if sensor is None else sensor)
        seen = "exact" if self.repair_reveals_level else "none"
        repair = NamedAction("repair", costs.repair, self.repair_effect, seen, uses_repair=True)
        replacement = NamedAction("replace", costs.replacement, "new")
        early = [replacement] if self.early_replacement else []
        return Rules(
            wear=self.transitions[:, :-1, :-1],
            hazard=self.transitions[:, :-1, -1],
            actions=[[inspection, repair, *early]] * self.max_repairs + [[inspection, replacement, *early]],
            operating=np.array(costs.operating or [0.0] * self.levels),
            failure=Failure(costs.failure),
            one_action_per_period=self.one_action_per_period,
        )

    @cached_property
    def table(self) -> ActionTable:
        """The model's rules as arrays, which everything else reads."""
        return compile_table(self._rules())

    @property
    def levels(self) -> int:
        """m, the number of working levels."""
        return int(self.transitions.shape[1]) - 1

    @property
    def max_repairs(self) -> int:
        """K, the number of repairs that one unit can have."""
        return len(self.transitions) - 1

    @property
    def action_count(self) -> int:
        """The number of actions, waiting included."""
        return len(self.table.names[0])

    @cached_property
    def noisy(self) -> bool:
        """Whether the level can stay unknown after an action or a monitor's reading."""
        inexact = self.table.sensor[:, 1:] != EXACT
        return bool(inexact.any()) or self.table.monitor not in (UNSEEN, EXACT)

    @property
    def observation_size(self) -> int:
        """The length of the default observation."""
        return self.levels + 1 + self.noisy

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        with doubts.already_told(self._doubts()):
            return type(self)(**self._arguments() | changes)

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments as plain JSON values. `load_model` takes them back."""
        unused = [name for name in ("discount", "one_action_per_period", "provenance") if not getattr(self, name)]
        return {name: plain(value) for name, value in self._arguments().items() if name not in unused}

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def _structure(self) -> tuple[object, ...]:
        """What equal models share exactly."""
        return (self.transitions.shape, self.early_replacement, self.repair_reveals_level, self.one_action_per_period)

    def _numbers(self) -> tuple[ArrayLike | None, ...]:
        """What equal models share up to rounding."""
        prices = [getattr(self.costs, name) for name in COST_NAMES]
        matrices = (self.repair_effect, self.inspection_matrix, *self.transitions)
        return (prices, self.costs.operating, self.discount, *matrices)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Model)
            and self._structure() == other._structure()
            and all(map(same_numbers, self._numbers(), other._numbers()))
        )

    def __hash__(self) -> int:
        # Equal models must hash alike, so nothing that is compared with a tolerance may enter.
        return hash(self._structure())

    def __getstate__(self) -> dict[str, Any]:
        return self._arguments()

    def __setstate__(self, state: dict[str, Any]) -> None:
        with doubts.already_told(None):
            self.__dict__.update(vars(type(self)(**state)))  # Pickling drops the arrays' read-only flag.

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"Model({self.name!r}, levels={self.levels}, max_repairs={self.max_repairs}, {self.costs})"


def per_model(derive: Callable[[Model], _Derived]) -> Callable[[Model], _Derived]:
    """Keep a function's result with the model that it follows from, which cannot change."""
    key = f"{derive.__module__}.{derive.__qualname__}"

    @wraps(derive)
    def kept(model: Model) -> _Derived:
        if key not in vars(model):
            vars(model)[key] = derive(model)
        return vars(model)[key]  # type: ignore[no-any-return]

    return kept


def plain(value: Any) -> Any:
    """Arrays, tuples and dataclasses as lists and dictionaries."""
    if is_dataclass(value):
        return {name: plain(part) for name, part in vars(value).items()}
    if isinstance(value, Mapping):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [plain(part) for part in value] if isinstance(value, tuple | list) else value
