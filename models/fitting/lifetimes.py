"""From a file of lifetimes to a fitted Weibull distribution with its verdict, and the model that it gives."""

import math
import os
from dataclasses import dataclass, field

import numpy as np
from scipy.special import gamma

from limited_repair._utils.errors import finite_number, notify
from limited_repair.models.actions import Failure, NamedAction
from limited_repair.models.general import GeneralModel
from limited_repair.models.provenance import Source

from .ages import age_levels, age_transition
from .diagnostics.verdict import Verdict, judge_weibull
from .likelihoods.intervals import Z_95, FittedNumber
from .likelihoods.weibull import likeliest_weibull, log_covariance
from .records.layout import Count, Ledger
from .records.lives import LifetimeLayout, Lives, read_lives
from .records.period import read_period
from .stored_fit import provenance_table

_LARGEST_LOG_ERROR = 100  # A larger standard error of a log is cut to this, so that the interval does not overflow.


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
        ages = age_levels(self.shape.value, self._scale_in_periods)
        last_age = ages - 1
        level_names = [f"age {age}" for age in range(last_age)]
        level_names += [f"age {last_age} or more", "failed"]

        provenance = provenance_table(
            source=self.source,
            verdict=self.verdict,
            layout=self.layout,
            estimates=[self.shape, self.scale],
            correlation=np.array([[1.0, self.correlation], [self.correlation, 1.0]]),
            chain={},
        )
        return GeneralModel(
            transitions=age_transition(self.shape.value, self._scale_in_periods, ages),
            actions=[NamedAction("replace", finite_number("The cost of replacement", replacement), "new")],
            failure=Failure(finite_number("The cost of failure", failure)),
            name=name,
            level_names=level_names,
            period_unit=self.period_unit,
            provenance=provenance,
        )

    @property
    def _scale_in_periods(self) -> float:
        return self.scale.value / self.source.period


def fit_lifetimes(path: str | os.PathLike[str], layout: LifetimeLayout, period: float | str) -> LifetimeFit:
    r"""Fit a Weibull distribution to lifetimes, by maximum likelihood. Warns if it fits poorly.

    Args:
        path: a CSV or xlsx file with a row for each unit. The lives may be censored and left-truncated.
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
    lives = read_lives(path, layout, ledger)
    fit = fit_weibull(lives, layout, period, ledger)
    for warning in fit.verdict.warnings:
        notify(warning)
    return fit


def fit_weibull(
    lives: Lives, layout: LifetimeLayout, period: float | str, ledger: Ledger, group: str = ""
) -> LifetimeFit:
    """Fit lives that have been read already, and give no warning.

    ``group`` names the part of the file, such as "maker = a", if not all of it.
    """
    period_length, period_unit = read_period(period, dated=False, unit=layout.unit, column=layout.lifetime)
    weibull = likeliest_weibull(lives)

    covariance = log_covariance(weibull, lives)
    shape_error, scale_error = np.sqrt(covariance.diagonal())
    lowest_plausible_shape = weibull.shape * math.exp(-Z_95 * shape_error)
    if lowest_plausible_shape <= 1:
        ledger.notes.append("These lifetimes do not show that the risk grows with age, so replacing may not pay.")

    source = Source(
        file=lives.path.name,
        rows=lives.rows,
        assets=len(lives.ages),
        failures=int(lives.failed.sum()),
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
        verdict=judge_weibull(weibull, lives, period_length, ledger),
        source=source,
        layout=layout,
    )


def _with_interval(value: float, log_error: float) -> FittedNumber:
    """A positive estimate with its 95% Wald interval, from the standard error of its log."""
    log_margin = Z_95 * min(log_error, _LARGEST_LOG_ERROR)
    return FittedNumber(value, (value * math.exp(-log_margin), value * math.exp(log_margin)))
