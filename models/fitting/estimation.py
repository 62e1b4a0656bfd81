"""From a file of inspection records to a fitted chain with its verdict."""

import math
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, frozen
from limited_repair._utils.errors import InputError, finite_number, notify, suggestion
from limited_repair.models.io.tables import folded
from limited_repair.models.provenance import Source

from .diagnostics.residuals import Residuals
from .diagnostics.verdict import judge_chain, new_unit_notes
from .fit import Fit, positive_wear_rates
from .likelihoods.chain import Structure
from .likelihoods.intervals import WearEstimates, wear_estimates
from .likelihoods.maximum import Maximum
from .likelihoods.parameters import Given
from .records.dates import time_text
from .records.gaps import gaps_between, in_order
from .records.layout import Layout, Ledger
from .records.period import PeriodLength, read_period
from .records.visits import Records, read_records
from .repair_effect import LEAST_REPAIRS, RepairEffect, fit_repair_effect

# A fit's options either give a number that is known, or say what kind of chain to fit.
_GIVEN_OPTIONS = ("speed_up", "stays")
_STRUCTURE_OPTIONS = tuple(field.name for field in fields(Structure))

_LEAST_READING_CHANCE = 1e-6  # No reading is ruled out, or one surprise would leave a plan without an answer.


def fit_records(
    path: str | os.PathLike[str],
    layout: Layout,
    period: float | str,
    *,
    sudden: bool = False,
    speed_up: float | None = None,
    stays: Mapping[str, float] | None = None,
    **structure: Any,
) -> Fit:
    """Fit a continuous-time Markov chain to inspection records, by maximum likelihood. Warns if it fits poorly.

    Args:
        path: a CSV or xlsx file with a row for each visit.
        layout: its columns, and how to read them.
        period: the model's period: a number in the time column's unit, or text such as "6 months".
        sudden: whether a unit can also fail straight from any level.
        speed_up: the speed-up per repair, if it is known rather than to be fitted.
        stays: by a level's name, the mean periods until it wears on, if known rather than to be fitted.
        structure: the other arguments of `Structure`: backward, misread, exact_failures, stages and from_new.

    Returns:
        The fit: its rates of wear with their 95% intervals, and a verdict. `Fit.model` turns it into a model.

    Examples:
        Three pumps were inspected every year. Level 1 is the best, and level 3 is failure.

        >>> import tempfile
        >>> from pathlib import Path
        >>> from limited_repair import Costs
        >>> from limited_repair.models.fitting import Layout, fit_records
        >>> levels_by_pump = {"A": [1, 1, 2, 2, 3], "B": [1, 2, 2, 2, 3], "C": [1, 1, 1, 2, 2]}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "pumps.csv")
        ...     with path.open("w") as file:
        ...         print("pump,year,condition", file=file)
        ...         for pump, levels in levels_by_pump.items():
        ...             for year, level in enumerate(levels):
        ...                 print(pump, year, level, sep=",", file=file)
        ...     fit = fit_records(path, Layout("pump", "year", "condition"), period="1 year")
        >>> round(fit.mean_life, 1), fit.verdict.good
        (4.7, True)
        >>> model = fit.model(Costs(inspection=1, repair=10, replacement=50, failure=400), max_repairs=0)
        >>> model.levels, model.period_unit
        (2, 'year')
    """
    options = {"sudden": sudden, "speed_up": speed_up, "stays": stays, **structure}
    check_option_names(options)

    ledger = Ledger()
    records = read_records(path, layout, ledger)
    fit = Estimation(records, period, options, ledger).fit()
    for warning in fit.verdict.warnings:
        notify(warning)
    return fit


def check_option_names(options: Mapping[str, Any]) -> None:
    """Refuse a keyword argument that is no option of `fit_records`."""
    known = (*_GIVEN_OPTIONS, *_STRUCTURE_OPTIONS)
    for name in options:
        if name not in known:
            hint = "Use fit_groups for that." if name == "by" else suggestion(name, known)
            raise InputError(f"{name!r} is no option of a fit. {hint}")


def period_of(records: Records, period: float | str) -> PeriodLength:
    """Read a period, such as 2 or "6 months", as a length in the unit of the records' times."""
    clock = records.clock
    unit = "year" if clock.spelling == "fiscal" else records.layout.unit
    return read_period(period, clock.dated, unit, records.layout.time)


class Estimation:
    """The maximum of the likelihood for some records. `fit` adds the intervals and the verdict.

    Args:
        records: the records of a whole file, or of one group in it.
        period: the model's period, as for `fit_records`.
        options: the keyword arguments of `fit_records`.
        ledger: the account of what was done with the rows. More is added to it here.

    Attributes:
        all_gaps: the gaps between visits, with those that the chain is not fitted to.
        maximum: the likeliest chain for the gaps that show wear.
    """

    def __init__(self, records: Records, period: float | str, options: Mapping[str, Any], ledger: Ledger) -> None:
        """Turn the visits into gaps, and find the likeliest chain for those that show wear."""
        structure = Structure(**{name: options[name] for name in _STRUCTURE_OPTIONS if name in options})
        given = _read_given(options.get("stays") or {}, options.get("speed_up"), records.level_names)
        self.records = records
        self.ledger = ledger
        self.period = period_of(records, period)

        levels = len(records.level_names)
        failed_level = levels - 1
        visits = in_order(records.path, records.visits, records.layout.conflicts, ledger)
        self.all_gaps = gaps_between(visits, failed_level, self.period.length, structure.explains_improvements, ledger)
        wear_gaps = self.all_gaps.wear(structure.explains_improvements)
        if len(wear_gaps.lengths) == 0:
            causes = "".join(f" {count.kind.capitalize()}: {count.number:,}." for count in ledger.counts)
            raise InputError(
                f"{records.path}: no asset has two visits in a row that show wear, so there is nothing to fit.{causes}"
            )
        self.maximum = Maximum(wear_gaps, levels, structure, given)

    def fit(self, group: str = "") -> Fit:
        """Complete the fit. ``group`` names the part of the file, such as "material = steel", if not all of it."""
        maximum = self.maximum
        records = self.records
        source = self._source(group)
        estimates = wear_estimates(maximum)
        residuals = Residuals(maximum)

        repair_effect = None
        if self.all_gaps.repaired.any():
            repair_effect = fit_repair_effect(maximum, self.all_gaps)

        notes = (
            *self.ledger.notes,
            *_level_notes(records, estimates),
            *_repair_notes(records, estimates, repair_effect),
            *new_unit_notes(maximum, self.all_gaps),
        )
        verdict = judge_chain(maximum, residuals, self.all_gaps, records, self.ledger)
        return Fit(
            level_names=records.level_names,
            period_unit=self.period.label,
            rates=estimates.rates,
            speed_up=estimates.speed_up,
            repair_effect=repair_effect,
            log_likelihood=maximum.log_likelihood,
            observed=frozen(residuals.observed),
            expected=frozen(residuals.expected),
            rows=source.rows,
            assets=source.assets,
            counts=tuple(self.ledger.counts),
            notes=notes,
            structure=maximum.structure,
            verdict=verdict,
            readings=frozen(_reading_chances(maximum)),
            first_states=frozen(maximum.first_states()),
            correlation=frozen(estimates.correlation),
            source=source,
            layout=records.layout,
        )

    def _source(self, group: str) -> Source:
        """Describe the file, and how much it held."""
        records = self.records
        dated = records.clock.dated
        times = records.visits.times
        span = f"{time_text(times.min(), dated)} to {time_text(times.max(), dated)}"
        if not dated:
            span = f"{records.layout.time} {span}"

        failed_level = len(records.level_names) - 1
        return Source(
            file=records.path.name,
            rows=records.rows,
            assets=len(np.unique(records.visits.assets)),
            failures=int((self.all_gaps.after == failed_level).sum()),
            span=span,
            period=self.period.length,
            group=group,
        )


def _read_given(stays: Mapping[str, float], speed_up: float | None, level_names: tuple[str, ...]) -> Given:
    """Check the numbers that the user gave, and turn the names of levels into their indices."""
    working_names = level_names[:-1]
    level_by_name = {folded(name): level for level, name in enumerate(working_names)}

    stay_by_level = {}
    for name, stay in stays.items():
        level = level_by_name.get(folded(name))
        if level is None:
            raise InputError(f"`stays` names {name!r}, which is not a working level. {suggestion(name, working_names)}")
        stay_by_level[level] = finite_number(f"`stays` for {name}", stay, above=True)

    if speed_up is not None:
        speed_up = finite_number("`speed_up`", speed_up, -1.0, above=True)
    return Given(stay_by_level, speed_up)


def _reading_chances(maximum: Maximum) -> Floats:
    """(working levels, working levels): the chance of each reading, given the true level."""
    working_emission = maximum.chain.emission[:-1, :-1]
    readings = working_emission[:: maximum.structure.stages]  # All stages of a level are read alike.
    if maximum.structure.misread:
        readings = np.maximum(readings, _LEAST_READING_CHANCE)
        readings /= readings.sum(axis=1, keepdims=True)
    return readings


def _level_notes(records: Records, estimates: WearEstimates) -> list[str]:
    """Return a note for each level that is never seen, is never left, or is left too fast to measure."""
    notes = []
    seen_levels = set(np.unique(records.visits.levels).tolist())
    for level, name in enumerate(records.level_names):
        if level not in seen_levels:
            notes.append(f"Level {name} is never seen.")

    for level, name in enumerate(records.level_names[:-1]):
        rates = positive_wear_rates(estimates.rates, level)
        upper_ends = [rate.interval[1] for rate in rates if rate.interval is not None]
        if not rates:
            notes.append(f"Level {name} is never left, so the records do not tell how long it lasts (see `stays`).")
        elif math.inf in upper_ends:
            notes.append(f"The records set no upper limit on how fast level {name} is left (see `stays`).")
    return notes


def _repair_notes(records: Records, estimates: WearEstimates, effect: RepairEffect | None) -> list[str]:
    """Return notes on what the records do not tell of repairs, or tell against expectation."""
    notes = []
    if effect is not None:
        unknown_levels = np.flatnonzero(np.isnan(effect.matrix).any(axis=1))
        if len(unknown_levels):
            names = ", ".join(records.level_names[level] for level in unknown_levels)
            notes.append(
                f"Fewer than {LEAST_REPAIRS} repairs started from level {names}, so their effect is not estimated."
            )

    speed_up = estimates.speed_up
    if speed_up is None:
        if records.layout.repairs or records.layout.repaired:
            notes.append("All wear was seen at one repair count, so the speed-up is not estimated.")
    else:
        was_fitted = speed_up.interval is not None
        if was_fitted and speed_up.value < 0:
            notes.append("By these records, repairs slow wear down. If that is not credible, give `speed_up`.")
    return notes
