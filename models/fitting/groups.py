"""A fit for each kind of asset, and a likelihood-ratio test of whether the kinds differ."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from limited_repair._utils.arrays import Bools
from limited_repair._utils.errors import InputError, notify
from limited_repair.models.io.tables import folded

from .estimation import Estimation, checked_options
from .fit import Fit
from .lifetimes import LifetimeFit, fitted_lives
from .records.columns import Column
from .records.layout import Layout, Ledger
from .records.lives import LifetimeLayout, read_lives
from .records.visits import read_records

MAX_GROUPS = 50


@dataclass(frozen=True, eq=False)
class Groups:
    """The fits to the groups of one file, and the test of the hypothesis that one model serves them all."""

    fits: dict[str, Fit | LifetimeFit]
    """By the group's name."""
    statistic: float
    """Twice the gain in log likelihood over one model for all."""
    degrees_of_freedom: int
    p_value: float

    @property
    def differ(self) -> bool:
        """Whether the groups differ by more than chance, at the 5% level."""
        return self.p_value < 0.05


class _Part(NamedTuple):
    log_likelihood: float
    parameters: int
    fit: Callable[[str], Fit | LifetimeFit]


def fit_groups(
    path: str | os.PathLike[str], layout: Layout | LifetimeLayout, period: float | str, by: str, **options: Any
) -> Groups:
    """As `fit_records` or `fit_lifetimes`, for each value of the column ``by``. Groups too small are left out."""
    if isinstance(layout, LifetimeLayout):
        if options:
            raise InputError(f"A fit to lifetimes takes no {', '.join(f'`{name}`' for name in options)}.")
        column, estimate = _of_lives(path, layout, period, by)
    else:
        column, estimate = _of_records(path, layout, period, by, checked_options(options))
    members, parts, causes = _members(column), {}, []
    for name, rows in members.items():
        try:
            parts[name] = estimate(rows)
        except InputError as error:
            causes.append(f"The group {name!r} is left out. {error}")
    if len(parts) < 2:
        raise InputError(" ".join([f"{path}: {by!r} must give at least two groups that can be fitted.", *causes[:1]]))
    pooled = estimate(np.any([members[name] for name in parts], axis=0))
    statistic = max(2 * (sum(part.log_likelihood for part in parts.values()) - pooled.log_likelihood), 0.0)
    freedom = max(sum(part.parameters for part in parts.values()) - pooled.parameters, 1)
    fits = {name: part.fit(f"{by} = {name}") for name, part in parts.items()}
    for warning in (*causes, *(f"{name}: {text}" for name, fit in fits.items() for text in fit.verdict.warnings)):
        notify(warning)
    return Groups(fits, statistic, freedom, float(chdtrc(freedom, statistic)))


def _members(column: Column) -> dict[str, Bools]:
    codes: dict[str, list[int]] = {}
    for code, text in enumerate(column.texts):
        codes.setdefault(folded(text), []).append(code)
    if blank := codes.pop("", None):
        notify(f"{np.isin(column.codes, blank).sum():,} rows have no {column.name!r}, and are left out.")
    if len(codes) > MAX_GROUPS:
        raise InputError(f"{column.name!r} has {len(codes):,} different values, and the limit is {MAX_GROUPS} groups.")
    return {column.texts[own[0]]: np.isin(column.codes, own) for own in codes.values()}


def _of_records(
    path: str | os.PathLike[str], layout: Layout, period: float | str, by: str, options: dict[str, Any]
) -> tuple[Column, Callable[[Bools], _Part]]:
    ledger = Ledger()
    records = read_records(path, layout, ledger, by=by)
    assert records.groups is not None
    # An asset that changes its group counts as one in each, in the pooled fit too, so that both see the same gaps.
    kinds = np.unique([folded(text) for text in records.groups.texts], return_inverse=True)[1][records.groups.codes]
    apart = records.visits._replace(assets=records.visits.assets * (kinds.max() + 1) + kinds)
    traits = {name: np.repeat(each, kinds.max() + 1) for name, each in records.traits.items()}

    def estimate(rows: Bools) -> _Part:
        part = records._replace(visits=apart.chosen(rows), rows=int(rows.sum()), traits=traits)
        found = Estimation(part, period, options, ledger.for_a_part())
        return _Part(found.maximum.log_likelihood, len(found.maximum.point), found.fit)

    return records.groups, estimate


def _of_lives(
    path: str | os.PathLike[str], layout: LifetimeLayout, period: float | str, by: str
) -> tuple[Column, Callable[[Bools], _Part]]:
    ledger = Ledger()
    lives = read_lives(path, layout, ledger, by)
    assert lives.groups is not None

    def estimate(rows: Bools) -> _Part:
        def fit(group: str) -> LifetimeFit:
            return fitted_lives(lives.chosen(rows), layout, period, ledger.for_a_part(), group)

        return _Part(fit("").log_likelihood, 2, fit)

    return lives.groups, estimate
