"""A Weibull distribution fitted to lifetimes that may be censored and left-truncated (Meeker and Escobar, 1998).

With the cumulative hazard H(t) = (t / scale)^shape and the hazard h = H',

    log L = sum over failures of log h(age) - sum over all units of (H(age) - H(entry)).

For a given shape the best scale has a closed form, which leaves a search in one dimension.
"""

import math
import os
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, gamma

from limited_repair._utils.arrays import Floats, frozen
from limited_repair._utils.errors import InputError, finite_number, notify
from limited_repair.models.actions import Failure, NamedAction
from limited_repair.models.general import GeneralModel
from limited_repair.models.model import Model
from limited_repair.models.provenance import Source

from .ages import age_levels, age_transition
from .diagnostics.checks import SIGNIFICANCE, Check, deviances, matters
from .diagnostics.survival import Survival, compared_survival, product_limit
from .diagnostics.verdict import Verdict, check_losses
from .likelihoods.rates import FittedNumber, Z
from .records.layout import Count, Ledger
from .records.lives import LifetimeLayout, Lives, read_lives
from .records.period import read_period
from .uncertainty import estimates_table, summary

_SHAPES = (0.05, 200.0)


@dataclass(frozen=True, eq=False)
class LifetimeFit:
    """A Weibull distribution fitted to lifetimes. `model` turns it into a `Model` whose levels are ages."""

    shape: FittedNumber
    """Above 1, the risk of failure grows with age."""
    scale: FittedNumber
    """The age by which 63% have failed, in the unit of the file's ages."""
    correlation: float
    """Of the errors in the two."""
    log_likelihood: float
    period_unit: str
    counts: tuple[Count, ...]
    notes: tuple[str, ...]
    verdict: Verdict = field(repr=False)
    source: Source = field(repr=False)
    layout: LifetimeLayout = field(repr=False)

    @property
    def mean_life(self) -> float:
        """The mean periods until a new unit fails, if it is left alone."""
        return float(self.scale.value / self.source.period * gamma(1 + 1 / self.shape.value))

    def model(self, replacement: float, failure: float, *, name: str = "fitted") -> Model:
        """The age-replacement problem with these costs. ``failure`` includes the new unit."""
        scale = self.scale.value / self.source.period
        levels = age_levels(self.shape.value, scale)
        estimates = estimates_table([self.shape, self.scale], np.where(np.eye(2), 1.0, self.correlation))
        return GeneralModel(
            age_transition(self.shape.value, scale, levels),
            [NamedAction("replace", finite_number("The cost of replacement", replacement), "new")],
            failure=Failure(finite_number("The cost of failure", failure)),
            name=name,
            level_names=[*(f"age {age}" for age in range(levels - 1)), f"age {levels - 1} or more", "failed"],
            period_unit=self.period_unit,
            provenance=summary(self.source, self.verdict, self.layout, estimates, {}).as_table(),
        )


def fit_lifetimes(path: str | os.PathLike[str], layout: LifetimeLayout, period: float | str) -> LifetimeFit:
    """Fit a Weibull distribution to a file with a row for each unit, by maximum likelihood. Warns if it fits poorly.

    ``period`` is the model's period: a number in the ages' unit, or text such as "1 year".
    """
    ledger = Ledger()
    fit = fitted_lives(read_lives(path, layout, ledger), layout, period, ledger)
    for warning in fit.verdict.warnings:
        notify(warning)
    return fit


class Weibull(NamedTuple):
    shape: float
    scale: float

    def hazard_until(self, ages: Floats) -> Floats:
        return np.asarray((ages / self.scale) ** self.shape)

    def log_likelihood(self, lives: Lives) -> float:
        logs = math.log(self.shape / self.scale) + (self.shape - 1) * np.log(lives.ages[lives.failed] / self.scale)
        return float(logs.sum() - (self.hazard_until(lives.ages) - self.hazard_until(lives.entries)).sum())


def likeliest_weibull(lives: Lives) -> Weibull:
    if len(np.unique(lives.ages[lives.failed])) < 2:
        raise InputError(f"{lives.path}: a Weibull fit needs failures at two different ages at least.")
    oldest = float(lives.ages.max())

    def at(log_shape: float) -> Weibull:
        shape = math.exp(log_shape)
        exposure = ((lives.ages / oldest) ** shape - (lives.entries / oldest) ** shape).sum()
        return Weibull(shape, oldest * float(exposure / lives.failed.sum()) ** (1 / shape))

    found = minimize_scalar(lambda x: -at(x).log_likelihood(lives), bounds=np.log(_SHAPES), options={"xatol": 1e-9})
    if not 1.01 * _SHAPES[0] < math.exp(found.x) < 0.99 * _SHAPES[1]:
        raise InputError(f"{lives.path}: no Weibull shape from {_SHAPES[0]:g} to {_SHAPES[1]:g} suits these ages.")
    return at(found.x)


def fitted_lives(
    lives: Lives, layout: LifetimeLayout, period: float | str, ledger: Ledger, group: str = ""
) -> LifetimeFit:
    length, period_unit = read_period(period, False, layout.unit, layout.lifetime)
    best = likeliest_weibull(lives)
    covariance = _covariance(best, lives)
    errors = np.sqrt(covariance.diagonal())
    shape, scale = (
        FittedNumber(value, (value * math.exp(-Z * error), value * math.exp(Z * error)))
        for value, error in zip(best, np.minimum(errors, 100), strict=True)
    )
    if shape.value * math.exp(-Z * errors[0]) <= 1:
        ledger.notes.append("These lifetimes do not show that the risk grows with age, so replacing may not pay.")
    by_ages = _check_ages(best, lives)
    advice = "If the units are of several kinds, or fail in several ways, fit each apart with `by`."
    checks = (by_ages, check_losses(ledger, lives.rows))
    verdict = Verdict(checks, _survival(best, lives, length), advice=advice if by_ages.problem else "")
    span = f"ages {lives.entries.min():g} to {lives.ages.max():g}"
    source = Source(lives.path.name, lives.rows, len(lives.ages), int(lives.failed.sum()), span, length, group)
    correlation, counts, notes = float(covariance[0, 1] / errors.prod()), tuple(ledger.counts), tuple(ledger.notes)
    return LifetimeFit(
        shape, scale, correlation, best.log_likelihood(lives), period_unit, counts, notes, verdict, source, layout
    )


def _covariance(best: Weibull, lives: Lives) -> Floats:
    """Of the logs of the shape and the scale: the inverse of the observed information, at the maximum."""

    def moment(power: int) -> float:  # The sum of H log(H)^power over the time at risk.
        ends = (np.maximum(best.hazard_until(ages), 1e-300) for ages in (lives.ages, lives.entries))
        late, early = (float(hazards @ np.log(hazards) ** power) for hazards in ends)
        return late - early

    failures, mixed = float(lives.failed.sum()), -best.shape * moment(1)
    return np.asarray(np.linalg.inv([[failures + moment(2), mixed], [mixed, best.shape**2 * failures]]), dtype=float)


def _check_ages(best: Weibull, lives: Lives) -> Check:
    """Observed against expected failures in bands of age, as in Akritas (1988)."""
    deaths = lives.ages[lives.failed]
    inner = np.unique(np.quantile(deaths, np.linspace(0, 1, min(len(deaths) // 8, 8) + 1)[1:-1], method="lower"))
    inner = inner[inner < deaths.max()]
    if len(inner) < 2:
        return Check("failures by age", None, None)
    # Midway to the next failure, so that ages which were rounded fall into the band that they stand for.
    edges = np.array([0.0, *((edge + deaths[deaths > edge].min()) / 2 for edge in inner), np.inf])
    late, early = best.hazard_until(lives.ages), best.hazard_until(lives.entries)
    expected = np.diff([(np.minimum(late, edge) - np.minimum(early, edge)).sum() for edge in best.hazard_until(edges)])
    observed = np.histogram(deaths, edges)[0].astype(float)
    shares = deviances(observed, expected)
    p_value, worst = float(chdtrc(len(inner), shares.sum())), np.argmax(shares * matters(observed, expected))
    if p_value > 2 * SIGNIFICANCE or not matters(observed, expected).any():
        return Check("failures by age", p_value, None)
    ages = f"from {edges[worst]:.3g} to {min(edges[worst + 1], lives.ages.max()):.3g}"
    problem = f"{observed[worst]:,.0f} units failed at ages {ages}, where the model expects {expected[worst]:,.0f}."
    return Check("failures by age", p_value, problem)


def _survival(best: Weibull, lives: Lives, period: float) -> Survival:
    """Of the units that reached the earliest age at entry."""
    times, moments = np.unique(lives.ages, return_inverse=True)
    at_risk = (np.searchsorted(np.sort(lives.entries), times) - np.searchsorted(np.sort(lives.ages), times)).astype(
        float
    )
    observed = product_limit(np.bincount(moments, lives.failed).astype(float), at_risk)
    hazards = best.hazard_until(np.append(lives.entries.min(), times))
    fitted = frozen(np.exp(hazards[0] - hazards[1:]))
    return compared_survival(times / period, observed, fitted, at_risk, float(lives.entries.min()) / period)
