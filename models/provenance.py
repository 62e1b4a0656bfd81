"""What a fitted model remembers of its data. It is kept as plain values in the model's ``provenance``."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from limited_repair._utils.errors import InputNotice

from .base import UnitModel, plain
from .plan_verdict import PlanVerdict, stored_verdict

FORMAT = 1
"""The version of the layout that `Provenance.as_table` writes."""
GIVEN_WEIBULL = "weibull"
"""The key under which a model keeps a Weibull distribution that was given, and not fitted."""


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


class BackTest(NamedTuple):
    """A forecast from a fit to some of the records, beside what the others show."""

    fitted_to: str
    """Such as "the records up to 2009"."""
    outcomes: list[str]
    """The levels. For lifetimes they are "working" and "failed"."""
    forecast: list[float]
    """How many of the later visits, or units, were expected to have each outcome."""
    seen: list[float]
    """How many had it."""
    forecast_fall: float | None = None
    """By how many levels a later visit was expected to lie below the last reading that was known, on average."""
    seen_fall: float | None = None
    """By how many it did."""
    one_visit_ahead: bool = False
    """Whether each forecast knew the visit before, since recorded repairs cut too many lives short for a longer one."""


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
    back_test: BackTest | None = None
    plan_verdict: PlanVerdict | None = None
    """None if the plan was not judged, or if the model has been changed since."""

    @property
    def is_unreliable(self) -> bool:
        """Whether a misfit changes the plan or its cost by much, or has not been shown not to."""
        if self.plan_verdict is None:
            return bool(self.problems)
        return not self.plan_verdict.holds

    def as_table(self) -> dict[str, Any]:
        """Return the plain values that are kept as a model's ``provenance``. `provenance_of` reads them back.

        A `PlanVerdict` is added to them later, since it needs the model.
        """
        table = {
            "fit_format": FORMAT,
            **self.source._asdict(),
            "verdict": "poor" if self.problems else "good",
            "problems": self.problems,
            "survival": plain(self.survival),
            "layout": plain(self.layout),
            "estimates": plain(self.estimates),
            "chain": plain(self.chain),
        }
        if self.back_test is not None:
            table["back_test"] = {name: value for name, value in self.back_test._asdict().items() if value is not None}
        return table


def provenance_of(model: UnitModel) -> Provenance | None:
    """Return what a model remembers of its fit, or None if it was not fitted.

    A record that cannot be read also gives None, with a notice.
    """
    table = model.provenance or {}
    if "fit_format" not in table:
        return None
    if table["fit_format"] == FORMAT:
        with suppress(KeyError, TypeError, ValueError):
            return _from_table(table)._replace(plan_verdict=stored_verdict(model))

    message = f"The [provenance] of {model.name!r} is damaged or too new, so it is ignored."
    warnings.warn(message, InputNotice, stacklevel=2)
    return None


def period_of_ages(model: UnitModel) -> float | None:
    """For a model of a Weibull distribution, fitted or given, its period in the ages' unit. For any other, None."""
    fitted = provenance_of(model)
    if fitted is not None:
        return None if fitted.chain else fitted.source.period
    with suppress(KeyError, TypeError, ValueError):
        return float((model.provenance or {})[GIVEN_WEIBULL]["period"])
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
        back_test=_back_test_from(table["back_test"]) if "back_test" in table else None,
    )


def _back_test_from(table: Mapping[str, Any]) -> BackTest:
    rows = list(zip(table["outcomes"], table["forecast"], table["seen"], strict=True))
    if not rows:
        raise ValueError("The back-test is empty.")
    has_falls = "forecast_fall" in table
    return BackTest(
        fitted_to=str(table["fitted_to"]),
        outcomes=[str(outcome) for outcome, _, _ in rows],
        forecast=[float(forecast) for _, forecast, _ in rows],
        seen=[float(seen) for _, _, seen in rows],
        forecast_fall=float(table["forecast_fall"]) if has_falls else None,
        seen_fall=float(table["seen_fall"]) if has_falls else None,
        one_visit_ahead=bool(table["one_visit_ahead"]),
    )
