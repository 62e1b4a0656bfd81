"""A fit for each kind of asset, and a likelihood-ratio test of whether the kinds differ."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from limited_repair._utils.arrays import Bools
from limited_repair._utils.errors import InputError, notify
from limited_repair.models.io.tables import folded

from .choice import Choice
from .diagnostics.search import Search
from .estimation import Estimation, check_option_names, choice_for, warnings_of
from .fit import Fit
from .lifetimes import LifetimeFit, fit_weibull
from .records.columns import Column
from .records.layout import Layout, Ledger
from .records.life_layout import LifetimeLayout
from .records.lives import followed_lives, read_lives
from .records.visits import read_records

MAX_GROUPS = 50  # Each group is a fit of its own, and a column with more values hardly names kinds of asset.

_SIGNIFICANCE = 0.05  # The usual level, since this is a single test.
_WEIBULL_PARAMETERS = 2  # The shape and the scale.


@dataclass(frozen=True, eq=False)
class Groups:
    """The fits to the groups of one file, and the test of the hypothesis that one model serves them all."""

    fits: dict[str, Fit | LifetimeFit]
    """By the group's name."""
    statistic: float
    """Twice the gain in log likelihood over one model for all."""
    degrees_of_freedom: int
    """How many more parameters the groups' models have than one model for all."""
    p_value: float
    """The chance of so large a statistic if one model serves them all."""

    @property
    def differ(self) -> bool:
        """Whether the groups differ by more than chance, at the 5% level."""
        return self.p_value < _SIGNIFICANCE


def fit_groups(
    path: str | os.PathLike[str], layout: Layout | LifetimeLayout, period: float | str, by: str, **options: Any
) -> Groups:
    r"""Fit a model to each group of a file, and test whether the groups differ.

    A group that cannot be fitted, such as one that is too small, is left out with a warning.

    Args:
        path: a CSV or xlsx file, as for `fit_records` or `fit_lifetimes`.
        layout: a `Layout` for inspection records, or a `LifetimeLayout` for lifetimes.
        period: the model's period: a number in the file's unit of time, or text such as "6 months".
        by: the column whose values name the groups.
        options: for inspection records, the keyword arguments of `fit_records`. With ``auto``, one kind of chain is
            chosen for all the groups.

    Returns:
        The fit to each group, and a likelihood-ratio test of those fits against one fit to all the groups together.

    Examples:
        >>> import tempfile
        >>> from pathlib import Path
        >>> from limited_repair.models.fitting import LifetimeLayout, fit_groups
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "lives.csv")
        ...     _ = path.write_text("age,material\n4,timber\n5,timber\n7,timber\n20,steel\n26,steel\n31,steel\n")
        ...     groups = fit_groups(path, LifetimeLayout("age"), period=1, by="material")
        >>> {name: round(fit.mean_life) for name, fit in groups.fits.items()}
        {'timber': 5, 'steel': 26}
        >>> groups.differ
        True
    """
    file: _GroupedRecords | _GroupedLives
    if isinstance(layout, LifetimeLayout):
        if options:
            names = ", ".join(f"`{name}`" for name in options)
            raise InputError(f"A fit to lifetimes takes no {names}.")
        file = _GroupedLives(path, layout, period, by)
    else:
        check_option_names(options)
        file = _GroupedRecords(path, layout, period, by, options)

    rows_by_group = _rows_by_group(file.group_column)
    if isinstance(file, _GroupedRecords) and options.get("auto"):
        file.choose(rows_by_group.values())

    maxima = {}
    omissions = []
    for name, rows in rows_by_group.items():
        try:
            maxima[name] = file.maximise(rows)
        except InputError as error:
            omissions.append(f"The group {name!r} is left out. {error}")
    if len(maxima) < 2:
        message = f"{path}: {by!r} must give at least two groups that can be fitted."
        if omissions:
            message += f" {omissions[0]}"
        raise InputError(message)

    pooled_rows = np.any([rows_by_group[name] for name in maxima], axis=0)
    statistic, degrees_of_freedom = _likelihood_ratio(maxima.values(), pooled=file.maximise(pooled_rows))
    fits = {name: maximum.complete(f"{by} = {name}") for name, maximum in maxima.items()}

    for omission in omissions:
        notify(omission)
    for name, fit in fits.items():
        for warning in warnings_of(fit) if isinstance(fit, Fit) else fit.verdict.warnings:
            notify(f"{name}: {warning}")
    return Groups(
        fits=fits,
        statistic=statistic,
        degrees_of_freedom=degrees_of_freedom,
        p_value=float(chdtrc(degrees_of_freedom, statistic)),
    )


class _GroupMaximum(NamedTuple):
    """The maximum of the likelihood for some of a file's rows."""

    log_likelihood: float
    parameter_count: int
    complete: Callable[[str], Fit | LifetimeFit]
    """Makes the whole fit, with its verdict, given a label such as "material = steel"."""


def _likelihood_ratio(separate: Collection[_GroupMaximum], pooled: _GroupMaximum) -> tuple[float, int]:
    """Return the likelihood-ratio statistic of separate fits against a pooled one, and its degrees of freedom."""
    gain = sum(maximum.log_likelihood for maximum in separate) - pooled.log_likelihood
    extra_parameters = sum(maximum.parameter_count for maximum in separate) - pooled.parameter_count
    return max(2 * gain, 0.0), max(extra_parameters, 1)


def _rows_by_group(column: Column) -> dict[str, Bools]:
    """Return a mask of the rows of each group, by the group's name as it is first spelled.

    Spellings that are the same once `folded` are one group. Rows with an empty cell are in none.
    """
    codes_by_group: dict[str, list[int]] = {}
    for code, text in enumerate(column.texts):
        codes_by_group.setdefault(folded(text), []).append(code)

    blank_codes = codes_by_group.pop("", None)
    if blank_codes:
        blank_rows = np.isin(column.codes, blank_codes).sum()
        notify(f"{blank_rows:,} rows have no {column.name!r}, and are left out.")
    if len(codes_by_group) > MAX_GROUPS:
        raise InputError(
            f"{column.name!r} has {len(codes_by_group):,} different values, and the limit is {MAX_GROUPS} groups."
        )
    return {column.texts[codes[0]]: np.isin(column.codes, codes) for codes in codes_by_group.values()}


class _GroupedRecords:
    """A file of inspection records with a column of groups. It is read once, and any of its rows can then be fitted."""

    def __init__(
        self, path: str | os.PathLike[str], layout: Layout, period: float | str, by: str, options: Mapping[str, Any]
    ) -> None:
        """Read the file, and number its assets so that each belongs to one group."""
        self._period = period
        self._options = options
        self._chosen: tuple[Choice, Search] | None = None
        self._ledger = Ledger()
        records = read_records(path, layout, self._ledger, by=by)
        assert records.groups is not None
        self.group_column = records.groups

        folded_texts = [folded(text) for text in self.group_column.texts]
        _, group_of_code = np.unique(folded_texts, return_inverse=True)
        group_of_row = group_of_code[self.group_column.codes]
        group_count = group_of_row.max() + 1

        # An asset that changes its group counts as one in each, in the pooled fit too, so that both see the same gaps.
        visits = records.visits._replace(assets=records.visits.assets * group_count + group_of_row)
        traits = {
            name: trait._replace(kinds=np.repeat(trait.kinds, group_count)) for name, trait in records.traits.items()
        }
        self._records = records._replace(visits=visits, traits=traits)

    def choose(self, groups: Iterable[Bools]) -> None:
        """Choose the kind of chain for all later fits, from those of these groups of rows that show any wear."""
        estimations = []
        for rows in groups:
            with suppress(InputError):  # `maximise` will say why.
                estimations.append(self._estimation(rows))
        if estimations:
            self._chosen = choice_for(estimations, self._options.get("max_repairs"))

    def maximise(self, rows: Bools) -> _GroupMaximum:
        """Find the likeliest chain for the marked rows."""
        estimation = self._estimation(rows)
        if self._chosen is not None:
            estimation.adopt(*self._chosen)
        maximum = estimation.maximum
        return _GroupMaximum(maximum.log_likelihood, len(maximum.point), estimation.fit)

    def _estimation(self, rows: Bools) -> Estimation:
        records = self._records._replace(visits=self._records.visits.chosen(rows), rows=int(rows.sum()))
        return Estimation(records, self._period, self._options, self._ledger.for_a_part())


class _GroupedLives:
    """A file of lifetimes with a column of groups. It is read once, and any of its rows can then be fitted."""

    def __init__(self, path: str | os.PathLike[str], layout: LifetimeLayout, period: float | str, by: str) -> None:
        self._period = period
        self._ledger = Ledger()
        self._lives = followed_lives(read_lives(path, layout, self._ledger, {"by": by}), self._ledger)
        self.group_column = self._lives.labels["by"]

    def maximise(self, rows: Bools) -> _GroupMaximum:
        """Find the likeliest Weibull distribution for the marked rows."""

        def complete(label: str) -> LifetimeFit:
            return fit_weibull(self._lives.chosen(rows), self._period, self._ledger.for_a_part(), label)

        unlabelled_fit = complete("")
        return _GroupMaximum(unlabelled_fit.log_likelihood, _WEIBULL_PARAMETERS, complete)
