"""From a file of lifetimes to a fitted Weibull distribution with its verdict, and the model that it gives."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import gamma

from limited_repair._utils.errors import InputError, finite_number, notify
from limited_repair.models.actions import Failure, NamedAction
from limited_repair.models.base import UnitModel
from limited_repair.models.general import GeneralModel
from limited_repair.models.provenance import GIVEN_WEIBULL, BackTest, Source

from .ages import age_levels, age_names, age_transition, with_hazards_scaled
from .diagnostics.back_test import back_test_of_lives
from .diagnostics.lifetime_checks import AgeBands, failures_by_age
from .diagnostics.verdict import Verdict, judge_weibull
from .likelihoods.intervals import Z_95, FittedNumber
from .likelihoods.weibull import GREATEST_SHAPE, LEAST_SHAPE, likeliest_weibull, log_covariance, spread_over_intervals
from .records.layout import Count, Ledger
from .records.life_layout import LifetimeLayout
from .records.lives import Lives, followed_lives, read_lives
from .records.period import read_period
from .rivals import RivalModel
from .stored_fit import provenance_table

_LARGEST_LOG_ERROR = 100  # A larger standard error of a log is cut to this, so that the interval does not overflow.
_FEWEST_PERIODS = 5  # In the scale. Rounding up adds half a period to a life, which is then about a tenth.


@dataclass(frozen=True, eq=False)
class LifetimeFit:
    """A Weibull distribution fitted to lifetimes, as `fit_lifetimes` returns it.

    `model` turns it into a model whose levels are ages.
    """

    shape: FittedNumber
    """Above 1, the risk of failure grows with age."""
    scale: FittedNumber
    """The age by which 63% have failed, in the unit of the file's ages."""
    correlation: float
    """Of the errors in the shape and the scale."""
    log_likelihood: float
    period_unit: str
    """What one period is called, such as "year"."""
    counts: tuple[Count, ...]
    """Each kind of irregularity in the file, and what was done about it."""
    notes: tuple[str, ...]
    """What else a user should know."""
    verdict: Verdict = field(repr=False)
    """How well the distribution agrees with the lifetimes."""
    source: Source = field(repr=False)
    """The file, and how much it held."""
    layout: LifetimeLayout = field(repr=False)
    """How the file was read."""
    back_test: BackTest | None = field(default=None, repr=False)
    """A forecast of the later failures from the earlier ones, if the lifetimes have dates that span years."""
    _bands: AgeBands | None = field(default=None, repr=False)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The model's levels, which are ages."""
        return age_names(age_levels(self.shape.value, self._scale_in_periods))

    @property
    def mean_life(self) -> float:
        """The mean periods until a new unit fails, if it is left alone."""
        return float(self._scale_in_periods * gamma(1 + 1 / self.shape.value))

    def model(self, replacement: float, failure: float, *, name: str = "fitted") -> GeneralModel:
        """Turn the fitted distribution into an age-replacement problem.

        Args:
            replacement: the cost of replacing a unit that still works.
            failure: the cost of a failure, including the new unit.
            name: a label for output.

        Returns:
            A model whose levels are ages in whole periods, and whose one action is to replace. Its
            ``provenance`` holds the fit's source, verdict and estimates.
        """
        provenance = provenance_table(
            source=self.source,
            verdict=self.verdict,
            layout=self.layout,
            estimates=[self.shape, self.scale],
            correlation=np.array([[1.0, self.correlation], [self.correlation, 1.0]]),
            chain={},
            back_test=self.back_test,
        )
        return _age_model(
            self.shape.value, self._scale_in_periods, replacement, failure, name, self.period_unit, provenance
        )

    def _rival_models(self, model: UnitModel) -> list[RivalModel]:
        """For `judge_plan`: if the fit is poor, its model with each band's hazard as the lifetimes show it."""
        if self._bands is None or not self.verdict.problems or self.verdict.doubts_the_file:
            return []
        middle_ages = (np.arange(model.levels) + 0.5) * self.source.period
        band_of_age = np.searchsorted(self._bands.edges, middle_ages) - 1
        factors = (self._bands.observed / self._bands.expected)[band_of_age]
        rival = model.replace(transitions=with_hazards_scaled(model.transitions[0], factors), provenance=None)
        return [RivalModel("failures at the ages that the records show", rival, fitted_levels=None)]

    @property
    def _scale_in_periods(self) -> float:
        return self.scale.value / self.source.period


def fit_lifetimes(path: str | os.PathLike[str], layout: LifetimeLayout, period: float | str) -> LifetimeFit:
    r"""Fit a Weibull distribution to lifetimes, by maximum likelihood. Warns if it fits poorly.

    Args:
        path: a CSV or xlsx file with a row for each unit, or for each batch. The lives may be censored on the right or
            between two ages, and left-truncated.
        layout: its columns, and how to read them.
        period: the model's period: a number in the ages' unit, or text such as "1 year".

    Returns:
        The fit: its shape and scale with their 95% intervals, and a verdict. `LifetimeFit.model` turns it into a model.

    Examples:
        Four units failed, and one still worked at the age of 14.

        >>> import tempfile
        >>> from pathlib import Path
        >>> from limited_repair.models.fitting import LifetimeLayout, fit_lifetimes
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "lives.csv")
        ...     _ = path.write_text("age,failed\n6,yes\n9,yes\n11,yes\n13,yes\n14,no\n")
        ...     fit = fit_lifetimes(path, LifetimeLayout("age", event="failed"), period=1)
        >>> round(fit.shape.value, 1), round(fit.scale.value, 1)
        (3.6, 12.2)
        >>> fit.model(replacement=100, failure=600).level_names[:3]
        ('age 0', 'age 1', 'age 2')
    """
    ledger = Ledger()
    lives = followed_lives(read_lives(path, layout, ledger), ledger)
    fit = fit_weibull(lives, period, ledger)
    for warning in fit.verdict.warnings:
        notify(warning)
    return fit


def weibull_model(
    shape: float,
    scale: float,
    period: float | str = 1,
    *,
    replacement: float,
    failure: float,
    unit: str | None = None,
    name: str = "weibull",
) -> GeneralModel:
    """Make the age-replacement problem of a Weibull distribution that is already known.

    Args:
        shape: above 1, the risk of failure grows with age.
        scale: the age by which 63% of the units have failed.
        period: the model's period: a number in the scale's unit, or text such as "1 month".
        replacement: the cost of replacing a unit that still works.
        failure: the cost of a failure, including the new unit.
        unit: the scale's unit, such as "hour" or "year".
        name: a label for output.

    Returns:
        A model whose levels are ages in whole periods, as `LifetimeFit.model` gives.

    Examples:
        >>> from limited_repair.baselines import solve
        >>> from limited_repair.models.fitting import weibull_model
        >>> model = weibull_model(3, 40, replacement=4000, failure=15000, unit="year")
        >>> print(str(solve(model).schedule).splitlines()[0])
        level 1 (age 0): wait 23 years, then replace
    """
    shape = finite_number("`shape`", shape, LEAST_SHAPE)
    if shape > GREATEST_SHAPE:
        raise InputError(f"`shape` can be at most {GREATEST_SHAPE:g}, not {shape:g}. Is it swapped with `scale`?")
    scale = finite_number("`scale`", scale, above=True)
    period_length, period_unit = read_period(period, dated=False, unit=unit, column="scale")
    provenance = {GIVEN_WEIBULL: {"shape": shape, "scale": scale, "period": period_length}}
    return _age_model(shape, scale / period_length, replacement, failure, name, period_unit, provenance)


def _age_model(
    shape: float,
    scale_in_periods: float,
    replacement: float,
    failure: float,
    name: str,
    period_unit: str,
    provenance: dict[str, Any],
) -> GeneralModel:
    if scale_in_periods < _FEWEST_PERIODS:
        notify(
            f"Most units fail within {scale_in_periods:.2g} periods. The model rounds each life up to whole periods, "
            "so it understates the cost. Choose a shorter `period`."
        )
    ages = age_levels(shape, scale_in_periods)
    return GeneralModel(
        transitions=age_transition(shape, scale_in_periods, ages),
        actions=[NamedAction("replace", finite_number("The cost of replacement", replacement), "new")],
        failure=Failure(finite_number("The cost of failure", failure)),
        name=name,
        level_names=age_names(ages),
        period_unit=period_unit,
        provenance=provenance,
    )


def fit_weibull(lives: Lives, period: float | str, ledger: Ledger, group: str = "") -> LifetimeFit:
    """Fit lives that have been read already, and give no warning.

    ``group`` names the part of the file, such as "maker = a", if not all of it.
    """
    layout = lives.layout
    period_length, period_unit = read_period(period, dated=False, unit=layout.unit, column=layout.lifetime)
    weibull = likeliest_weibull(lives)

    covariance = log_covariance(weibull, lives)
    shape_error, scale_error = np.sqrt(covariance.diagonal())
    lowest_plausible_shape = weibull.shape * math.exp(-Z_95 * shape_error)
    if lowest_plausible_shape <= 1:
        ledger.notes.append("These lifetimes do not show that the risk grows with age, so replacing may not pay.")

    if lives.calendar is not None and layout.unit:
        ledger.notes.append(f"Ages are counted from {layout.installed!r}, and the scale is in {layout.unit}s.")
    known_ages = spread_over_intervals(weibull, lives)
    bands = failures_by_age(weibull, known_ages)

    source = Source(
        file=lives.path.name,
        rows=lives.rows,
        assets=int(lives.counts.sum()),
        failures=int(lives.counts @ lives.failed),
        span=f"ages {lives.entries.min():g} to {lives.ages.max():g}",
        period=period_length,
        group=group,
    )
    return LifetimeFit(
        shape=_with_interval(weibull.shape, shape_error),
        scale=_with_interval(weibull.scale, scale_error),
        correlation=float(covariance[0, 1] / (shape_error * scale_error)),
        log_likelihood=weibull.log_likelihood(lives),
        period_unit=period_unit,
        counts=tuple(ledger.counts),
        notes=tuple(ledger.notes),
        verdict=judge_weibull(weibull, known_ages, bands, period_length, ledger),
        source=source,
        layout=layout,
        back_test=back_test_of_lives(lives),
        _bands=bands,
    )


def _with_interval(value: float, log_error: float) -> FittedNumber:
    """A positive estimate with its 95% Wald interval, from the standard error of its log."""
    log_margin = Z_95 * min(log_error, _LARGEST_LOG_ERROR)
    return FittedNumber(value, (value * math.exp(-log_margin), value * math.exp(log_margin)))
