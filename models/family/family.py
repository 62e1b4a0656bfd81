"""`Family`: the models that an owner's asset might follow, in named lists."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import FrozenInstanceError
from functools import wraps
from typing import Any, NamedTuple, NoReturn, Self, TypeVar

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.base import UnitModel
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.validation import label

from .numbers import ModelNumbers
from .shape import shape_difference, unfit_for_a_family

TRAIN = "train"
"""The split that learners may know."""
TEST = "test"
"""The split on which they are scored by default."""

Models = tuple[UnitModel, ...]
_Result = TypeVar("_Result")


class Family:
    """Named lists of models of one shape, which differ only in their chances and their prices.

    Each list is a *split*. Learners know "train" alone, and are scored on "test" unless you name another. The models
    need exact readings and no discount. A family is immutable. Two are equal if their splits have equal models.

    Args:
        splits: for each split's name, its models. Each is a model, a scenario's name or a model file.
        name: a label for output.

    Attributes:
        name: the label.
        splits: the names of the splits.

    Examples:
        The owner of a `wearout` unit does not know how well a repair works.

        >>> import limited_repair as lr
        >>> usual = lr.load_model("wearout")
        >>> perfect = usual.replace(repair_effect=[[1, 0, 0, 0, 0]] * 5)
        >>> family = lr.Family({"train": [usual, perfect], "test": [perfect]})
        >>> family.splits, len(family.models("train"))
        (('train', 'test'), 2)
    """

    name: str
    splits: tuple[str, ...]
    _models: dict[str, Models]
    _results: dict[object, Any]  # Of the functions that are `once_for_each_split`.

    def __init__(self, splits: Mapping[str, Iterable[ModelLike]], name: str = "family") -> None:
        if not isinstance(splits, Mapping) or not splits:
            raise InputError('A family needs named lists of models, as in {"train": [...], "test": [...]}.')
        members = {label("A split's name", split): _loaded(split, sources) for split, sources in splits.items()}
        _check_shapes([member for of_split in members.values() for member in of_split])
        models = {split: tuple(member.model for member in of_split) for split, of_split in members.items()}
        vars(self).update(name=label("name", name), splits=tuple(models), _models=models, _results={})

    def models(self, split: str) -> Models:
        """The models of one split, in order."""
        return self._models[self.checked_split(split)]

    def checked_split(self, split: object) -> str:
        """``split``, if the family has one of that name."""
        if not isinstance(split, str) or split not in self.splits:
            raise InputError(f"The family {self.name!r} has no split {split!r}. {suggestion(str(split), self.splits)}")
        return split

    @property
    def template(self) -> UnitModel:
        """The first model of the first split. It stands for the shape that all share, and never for their numbers."""
        return self.models(self.splits[0])[0]

    def to_dict(self) -> dict[str, Any]:
        """Return the family as plain JSON values. `load_family` takes them back."""
        splits = {split: [model.to_dict() for model in self.models(split)] for split in self.splits}
        return {"name": self.name, "splits": splits}

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if not isinstance(other, Family) or set(self.splits) != set(other.splits):
            return False
        return all(self.models(split) == other.models(split) for split in self.splits)

    def __hash__(self) -> int:
        return hash(frozenset(self.splits))

    def __repr__(self) -> str:
        return f"Family({self.name!r}, splits={self.splits})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Family, (self._models, self.name)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")


def once_for_each_split(function: Callable[[Family, str], _Result]) -> Callable[[Family, str], _Result]:
    """Decorate a function of a family and a split's name, so that the family keeps its result, as in `per_model`."""

    @wraps(function)
    def cached(family: Family, split: str) -> _Result:
        key = (function, split)
        if key not in family._results:
            family._results[key] = function(family, split)
        result: _Result = family._results[key]
        return result

    return cached


@once_for_each_split
def numbers_of(family: Family, split: str) -> ModelNumbers:
    """The chances and prices of one split's models."""
    return ModelNumbers.of(family.models(split))


class _Member(NamedTuple):
    model: UnitModel
    place: str
    """For a message: its number, its split, and its file or else its name."""


def _loaded(split: str, sources: Iterable[ModelLike]) -> list[_Member]:
    """The models of one split, each of which is fit for a family."""
    if isinstance(sources, str | Mapping) or not isinstance(sources, Iterable):
        raise InputError(f"The split {split!r} must be a list of models, not a {type(sources).__name__}.")

    members = []
    for number, source in enumerate(sources, 1):
        try:
            model = load_model(source)
        except InputError as error:
            raise InputError(f"Model {number} of the split {split!r}: {error}") from None
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else model.name
        place = f"model {number} of {split!r} ({name!r})"
        fault = unfit_for_a_family(model)
        if fault is not None:
            raise InputError(f"A family cannot have {place}. It {fault}.")
        members.append(_Member(model, place))

    if not members:
        raise InputError(f"The split {split!r} is empty. Give it a model, or leave it out.")
    return members


def _check_shapes(members: list[_Member]) -> None:
    """Refuse the first model whose shape is not that of the family's first."""
    first = members[0]
    for member in members:
        difference = shape_difference(member.model, first.model)
        if difference is not None:
            raise InputError(
                f"A family's models must have one shape. Unlike {first.place}, {member.place} {difference}."
            )
