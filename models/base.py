"""The model of one unit, in general: wear, and a table of actions. The package reads every model through this class."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import FrozenInstanceError, is_dataclass
from functools import cached_property, wraps
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, same_numbers

from . import doubts
from .table import EXACT, UNSEEN, ActionTable, Rules, compile_table

_Derived = TypeVar("_Derived")


class UnitModel(ABC):
    """What every model of one unit has: m working levels, at most K repairs, and an action `table`.

    Make one as a `GeneralModel`, which lists any actions, or as a `Model`, which has the paper's.

    Two models are equal when they pose the same problem, whatever their labels. Their numbers may
    differ by rounding: one part in 10^12 of each.
    """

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

    @abstractmethod
    def _rules(self) -> Rules:
        """The wear and the actions, as `compile_table` takes them."""

    @abstractmethod
    def _structure(self) -> tuple[object, ...]:
        """What equal models share exactly."""

    @abstractmethod
    def _numbers(self) -> tuple[ArrayLike | None, ...]:
        """What equal models share up to rounding."""

    def _doubts(self) -> list[str]:
        """What is valid, but seldom meant."""
        return doubts.doubts_of_discount(self.discount)

    @cached_property
    def table(self) -> ActionTable:
        """The model's rules as arrays, which everything else reads."""
        return compile_table(self._rules())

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

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, UnitModel)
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

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __delattr__(self, name: str) -> NoReturn:
        raise FrozenInstanceError(f"cannot delete field {name!r}")


def per_model(derive: Callable[[UnitModel], _Derived]) -> Callable[[UnitModel], _Derived]:
    """Keep a function's result with the model that it follows from, which cannot change."""
    key = f"{derive.__module__}.{derive.__qualname__}"

    @wraps(derive)
    def kept(model: UnitModel) -> _Derived:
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
