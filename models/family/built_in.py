"""The built-in families, which are stored by their names alone."""

from functools import cache
from typing import Any

from limited_repair.models.scenarios.families import FAMILY_RECIPES

from .family import Family, Models


class _BuiltInFamily(Family):
    """It makes each split when that is first needed."""

    def __init__(self, name: str) -> None:
        vars(self).update(name=name, splits=tuple(FAMILY_RECIPES[name]), _models={}, _results={})

    def models(self, split: str) -> Models:
        if self.checked_split(split) not in self._models:
            self._models[split] = FAMILY_RECIPES[self.name][split]()
        return self._models[split]

    def to_dict(self) -> dict[str, Any]:
        return {"built_in": self.name}

    def __reduce__(self) -> tuple[Any, ...]:
        return built_in_family, (self.name,)


@cache
def built_in_family(name: str) -> Family:
    """The family of one of `FAMILY_RECIPES`. There is only one of each, so that its models are solved only once."""
    return _BuiltInFamily(name)
