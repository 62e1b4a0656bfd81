"""The model of one unit, in general: wear, and a table of actions. The package reads every model through this class."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import FrozenInstanceError, is_dataclass
from functools import cached_property, wraps
from typing import Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, same_numbers

from . import doubts
from .table import EXACT, UNSEEN, ActionTable, Rules, compile_table

Price = float | tuple[float, ...]
"""One price, or a price for each level at which an action may start."""

_Result = TypeVar("_Result")

# `to_dict` leaves these arguments out unless they are set.
_OPTIONAL_ARGUMENTS = ("discount", "one_action_per_period", "provenance")


class UnitModel(ABC):
    """What every model of one unit has: m working levels, at most K repairs, and an action `table`.

    Make one as a `GeneralModel`, which lists any actions, or as a `Model`, which has the paper's.

    Two models are equal when they pose the same problem, whatever their labels. Their numbers may
    differ by rounding: one part in 10^12 of each.
    """

    lists_own_actions: ClassVar[bool]
    """True for a `GeneralModel`, and False for the paper's model."""

    transitions: Floats
    name: str
    level_names: tuple[str, ...] | None
    period_unit: str
    discount: float | None
    one_action_per_period: bool
    provenance: Mapping[str, Any] | None

    @property
    @abstractmethod
    def levels(self) -> int:
        """m, the number of working levels."""

    @property
    def max_repairs(self) -> int:
        """K, the number of repairs that one unit can have."""
        return len(self.transitions) - 1

    @cached_property
    def table(self) -> ActionTable:
        """The model's rules as arrays, which everything else reads."""
        return compile_table(self._rules())

    @property
    def action_count(self) -> int:
        """The number of actions, waiting included."""
        return len(self.table.names[0])

    @cached_property
    def noisy(self) -> bool:
        """Whether the level can stay unknown after an action or a monitor's reading."""
        action_sensors = self.table.sensor[:, 1:]  # Waiting reads nothing, in any model.
        has_inexact_action = bool((action_sensors != EXACT).any())
        has_inexact_monitor = self.table.monitor not in (UNSEEN, EXACT)
        return has_inexact_action or has_inexact_monitor

    @property
    def observation_size(self) -> int:
        """The length of the default observation.

        That has the belief and the repair count. In a noisy model it also says whether the inspection is spent.
        """
        if self.noisy:
            return self.levels + 2
        return self.levels + 1

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some of the constructor's arguments changed."""
        arguments = self._arguments() | changes
        with doubts.already_told(self._doubts()):
            return type(self)(**arguments)

    def to_dict(self) -> dict[str, Any]:
        """Return the constructor's arguments as plain JSON values. `load_model` takes them back."""
        unset = [name for name in _OPTIONAL_ARGUMENTS if not getattr(self, name)]
        return {name: plain(value) for name, value in self._arguments().items() if name not in unset}

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments that make this model. Each is kept in an attribute of the same name."""
        names = inspect.signature(type(self)).parameters
        return {name: getattr(self, name) for name in names}

    def _doubts(self) -> list[str]:
        """A sentence about each argument that is valid, but seldom meant."""
        return doubts.doubts_of_discount(self.discount)

    # Each kind of model defines its rules, and what is compared for equality.

    @abstractmethod
    def _rules(self) -> Rules:
        """The wear and the actions, as `compile_table` takes them."""

    @abstractmethod
    def _structure(self) -> tuple[object, ...]:
        """What equal models share exactly."""

    @abstractmethod
    def _numbers(self) -> tuple[ArrayLike | None, ...]:
        """What equal models share up to rounding."""

    # Each kind also has its own words for actions and prices, and its own way to change them. Only this folder calls
    # these methods. The rest of the package asks through the functions of `kinds.py` and `variation.py`.

    @abstractmethod
    def _action_verbs(self) -> tuple[str, ...]:
        """One word for each action's number, which holds at every repair count."""

    @abstractmethod
    def _maintenance_actions(self) -> tuple[int, ...]:
        """The numbers of the actions by which a simple rule may maintain the unit."""

    @abstractmethod
    def _price_names(self) -> dict[str, str]:
        """For the name of each action but waiting, the key of its price in `_prices`."""

    @abstractmethod
    def _prices(self) -> dict[str, Price]:
        """The price of each action, and that of a "failure" if the unit can fail."""

    @abstractmethod
    def _operating_costs(self) -> Sequence[float] | Floats | None:
        """The cost of a period at each working level, or None if the model was given none."""

    @abstractmethod
    def _revised(
        self,
        prices: Mapping[str, Price],
        operating: Sequence[float] | Floats | None,
        sensors: Mapping[str, Floats | None],
        **changes: Any,
    ) -> Self:
        """Like `replace`, but with costs and sensors in a form that is the same for every kind of model.

        Args:
            prices: the copy's `_prices`, all of them.
            operating: the copy's `_operating_costs`.
            sensors: the sensors that change, by the name of their inspection or as "monitor". None is an exact one.
            changes: other arguments of the constructor.
        """

    @abstractmethod
    def _with_perfect_observation(self) -> Self:
        """A copy with an exact reading after every action, and from its monitor if it has one."""

    @abstractmethod
    def _with_exact_monitor(self) -> "UnitModel":
        """A copy that shows the level, free, after every period that runs."""

    @abstractmethod
    def _missing_observation(self) -> str:
        """What this noisy model lacks, in words that follow "This method needs"."""

    # A model is an immutable value.

    def __eq__(self, other: object) -> bool:
        """Whether the two have the same structure, and the same numbers up to rounding."""
        if self is other:
            return True
        if not isinstance(other, UnitModel) or self._structure() != other._structure():
            return False
        pairs = zip(self._numbers(), other._numbers(), strict=False)
        return all(same_numbers(first, second) for first, second in pairs)

    def __hash__(self) -> int:
        # Equal models must hash alike, so nothing that is compared with a tolerance may enter.
        return hash(self._structure())

    def __getstate__(self) -> dict[str, Any]:
        return self._arguments()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling drops the arrays' read-only flag, so the constructor runs again.
        with doubts.already_told(None):
            rebuilt = type(self)(**state)
        self.__dict__.update(vars(rebuilt))

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __delattr__(self, name: str) -> NoReturn:
        raise FrozenInstanceError(f"cannot delete field {name!r}")


def per_model(function: Callable[[UnitModel], _Result]) -> Callable[[UnitModel], _Result]:
    """Decorate a function of a model alone, so that it runs only once for each model.

    The result is cached on the model itself. It never goes stale, because a model cannot change.
    """
    key = f"{function.__module__}.{function.__qualname__}"

    @wraps(function)
    def cached(model: UnitModel) -> _Result:
        cache = vars(model)
        if key not in cache:
            cache[key] = function(model)
        result: _Result = cache[key]
        return result

    return cached


def plain(value: Any) -> Any:
    """Return the value with its arrays and tuples as lists, and its dataclasses as dictionaries, at any depth."""
    if is_dataclass(value):
        return {name: plain(part) for name, part in vars(value).items()}
    if isinstance(value, Mapping):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [plain(part) for part in value]
    return value
