"""What a fitted model remembers of its data. It is kept as plain values in the model's ``provenance``."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from limited_repair._utils.errors import InputNotice

from .base import UnitModel, plain

FORMAT = 1
"""The version of the layout that `Provenance.as_table` writes."""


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
        """Return the plain values that are kept as a model's ``provenance``. `provenance_of` reads them back."""
        return {
            "fit_format": FORMAT,
            **self.source._asdict(),
            "verdict": "poor" if self.problems else "good",
            "problems": self.problems,
            "survival": plain(self.survival),
            "layout": plain(self.layout),
            "estimates": plain(self.estimates),
            "chain": plain(self.chain),
        }


def provenance_of(model: UnitModel) -> Provenance | None:
    """Return what a model remembers of its fit, or None if it was not fitted.

    A record that cannot be read also gives None, with a notice.
    """
    table = model.provenance or {}
    if "fit_format" not in table:
        return None
    if table["fit_format"] == FORMAT:
        with suppress(KeyError, TypeError, ValueError):
            return _from_table(table)

    message = f"The [provenance] of {model.name!r} is damaged or too new, so it is ignored."
    warnings.warn(message, InputNotice, stacklevel=2)
    return None


def _from_table(table: Mapping[str, Any]) -> Provenance:
    """The inverse of `Provenance.as_table`. Each value is converted to its type, so a damaged one raises."""
    source = Source(
        file=str(table["file"]),
        rows=int(table["rows"]),
        assets=int(table["assets"]),
        failures=int(table["failures"]),
        span=str(table["span"]),
        period=float(table["period"]),
        group=str(table["group"]),
    )
    return Provenance(
        source=source,
        problems=[str(problem) for problem in table["problems"]],
        survival=dict(table["survival"]),
        layout=dict(table["layout"]),
        estimates=dict(table["estimates"]),
        chain=dict(table["chain"]),
    )
