"""What a fitted model remembers of its data. It is kept as plain values in the model's ``provenance``."""

import warnings
from typing import Any, NamedTuple

from limited_repair._utils.errors import InputNotice

from .base import UnitModel, plain

FORMAT = 1


class Source(NamedTuple):
    """The file behind a fit, and how much it held."""

    file: str
    rows: int
    assets: int
    failures: int
    span: str
    """The times that it covers, such as "2019-01-03 to 2024-06-30"."""
    period: float
    """The length of the model's period, in the time column's unit or in days."""
    group: str = ""
    """The part of the file, such as "material = steel", if not all of it."""

    def __str__(self) -> str:
        part = f" ({self.group})" if self.group else ""
        return f"{self.rows:,} rows on {self.assets:,} assets in {self.file}{part}, with {self.failures:,} failures"


class Provenance(NamedTuple):
    """A fit, as far as `solve`, `advise` and `report` need it."""

    source: Source
    problems: list[str]
    """What speaks against the fit, in plain words. A good fit has none."""
    survival: dict[str, Any]
    layout: dict[str, Any]
    """How the file was read."""
    estimates: dict[str, Any]
    """The fitted numbers, the ends of their 95% intervals, and the correlation of their errors."""
    chain: dict[str, Any]
    """What else it takes to turn those numbers into the model. It is empty for a fit to lifetimes."""

    def as_table(self) -> dict[str, Any]:
        verdict = {"verdict": "poor" if self.problems else "good", "problems": self.problems}
        tables = {name: plain(getattr(self, name)) for name in ("survival", "layout", "estimates", "chain")}
        return {"fit_format": FORMAT, **self.source._asdict(), **verdict, **tables}


def provenance_of(model: UnitModel) -> Provenance | None:
    """None for a model that was not fitted."""
    table = model.provenance or {}
    if "fit_format" not in table:
        return None
    try:
        if table["fit_format"] == FORMAT:
            source = Source(*(kind(table[name]) for name, kind in Source.__annotations__.items()))
            tables = (dict(table[name]) for name in ("survival", "layout", "estimates", "chain"))
            return Provenance(source, [str(problem) for problem in table["problems"]], *tables)
    except (KeyError, TypeError, ValueError):
        pass
    warnings.warn(f"The [provenance] of {model.name!r} is damaged or too new, so it is ignored.", InputNotice, 2)
    return None
