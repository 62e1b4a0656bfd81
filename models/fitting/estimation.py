"""From a file of inspection records to a fitted chain with its verdict."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from limited_repair._utils.arrays import frozen
from limited_repair._utils.errors import InputError, finite_number, notify, suggestion
from limited_repair.models.io.tables import folded
from limited_repair.models.provenance import BackTest, Source

from .choice import Choice, choose
from .diagnostics import checks
from .diagnostics.back_test import back_test_in_time, back_test_on_assets, spans_years
from .diagnostics.residuals import Residuals
from .diagnostics.search import Search, search
from .diagnostics.trials import Trials, sample
from .diagnostics.verdict import judge_chain, new_unit_notes
from .fit import Fit
from .likelihoods.chain import Structure
from .likelihoods.intervals import covariance_at, wear_estimates
from .likelihoods.maximum import Maximum, likeliest_chain
from .likelihoods.parameters import Given
from .notes import improvement_notes, level_notes, repair_notes
from .records.dates import time_text
from .records.gaps import IMPROVEMENTS, gaps_between, in_order
from .records.layout import Count, Layout, Ledger
from .records.period import PeriodLength, read_period
from .records.surveys import is_survey, with_new_units
from .records.visits import Records, read_records
from .repair_effect import fit_repair_effect
from .rivals import Rival, find_rivals
from .wear import reading_chances

# A fit's options give a number that is known, say what kind of chain to fit, or leave that to the fit.
_GIVEN_OPTIONS = ("speed_up", "stays")
_STRUCTURE_OPTIONS = tuple(field.name for field in fields(Structure))
_AUTO_OPTIONS = ("auto", "max_repairs")

_SAMPLE_FOR_ADVICE = 4_000  # Gaps. A larger sample tells the kinds of chain apart more surely, and takes longer.
_SURVEY_HINT = "Most assets have one visit. If its time is the asset's age, add `from_new=True`, which uses them all."


def fit_records(
    path: str | os.PathLike[str],
    layout: Layout,
    period: float | str,
    *,
    sudden: bool = False,
    speed_up: float | None = None,
    stays: Mapping[str, float] | None = None,
    auto: bool = False,
    max_repairs: int | None = None,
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
        auto: whether to choose the kind of chain, by the likelihood of held-out assets. Any options that are given
            stay on, and `Fit.choice` says what was chosen.
        max_repairs: with ``auto``, the repairs that the model will allow. No chain is then too large for the solver.
        structure: the other arguments of `Structure`, such as unlogged_repairs, misread, stages and from_new.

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
    options = {"sudden": sudden, "speed_up": speed_up, "stays": stays, "auto": auto, "max_repairs": max_repairs}
    options |= structure
    check_option_names(options)

    ledger = Ledger()
    records = read_records(path, layout, ledger)
    estimation = Estimation(records, period, options, ledger)
    if auto:
        estimation.adopt(*choice_for([estimation], max_repairs))
    fit = estimation.fit()
    for warning in warnings_of(fit):
        notify(warning)
    return fit


def warnings_of(fit: Fit) -> tuple[str, ...]:
    """All that a user should be told of a fit. After ``auto``, no option is left to try, so a misfit gets few words."""
    verdict = fit.verdict
    if fit.choice is None or not verdict.problems or verdict.doubts_the_file or verdict.options:
        return verdict.warnings
    return ("Even the best kind of model misses something in the records. That may not matter for the plan.",)


def check_option_names(options: Mapping[str, Any]) -> None:
    """Refuse a keyword argument that is no option of `fit_records`."""
    known = (*_GIVEN_OPTIONS, *_STRUCTURE_OPTIONS, *_AUTO_OPTIONS)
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
    """Some records on their way to a fit: their gaps, then the `maximum` of the likelihood, and then the whole `fit`.

    Args:
        records: the records of a whole file, or of one group in it.
        period: the model's period, as for `fit_records`.
        options: the keyword arguments of `fit_records`.
        ledger: the account of what was done with the rows. More is added to it here.

    Attributes:
        all_gaps: the gaps between visits, with those that the chain is not fitted to.
        structure: the kind of chain to fit. `adopt` may change it.
        given: the numbers that the user gave.
        by_age: whether the records are a survey by age.
    """

    def __init__(self, records: Records, period: float | str, options: Mapping[str, Any], ledger: Ledger) -> None:
        """Turn the visits into gaps."""
        self.structure = Structure(**{name: options[name] for name in _STRUCTURE_OPTIONS if name in options})
        self.given = _read_given(options.get("stays") or {}, options.get("speed_up"), records.level_names)
        self.records = records
        self.ledger = ledger
        self.period = period_of(records, period)
        self.levels = len(records.level_names)
        self._choice: Choice | None = None
        self._found: Search | None = None

        visits = in_order(records.path, records.visits, records.layout.conflicts, ledger)
        seen_once = is_survey(visits)
        self.by_age = seen_once and self.structure.from_new
        if self.by_age:
            visits = with_new_units(records, visits, ledger)
        elif seen_once:
            ledger.notes.append(_SURVEY_HINT)
        self.all_gaps = gaps_between(visits, self.levels - 1, self.period.length, ledger)

        if len(self.all_gaps.wear(self.structure.explains_improvements).lengths) == 0:
            causes = "".join(f" {count.kind.capitalize()}: {count.number:,}." for count in ledger.counts)
            hint = f" {_SURVEY_HINT}" if seen_once and not self.by_age else ""
            raise InputError(
                f"{records.path}: no asset has two visits in a row that show wear, so there is nothing to fit."
                f"{causes}{hint}"
            )

    def adopt(self, choice: Choice, found: Search) -> None:
        """Take the kind of chain that was chosen. The whole records settle the timing of any unlogged repairs."""
        self.structure = replace(found.best, repairs_follow_visits=self.structure.repairs_follow_visits)
        self._choice = choice
        self._found = found

    @cached_property
    def maximum(self) -> Maximum:
        """The likeliest chain for the gaps that show wear."""
        gaps = self.all_gaps.wear(self.structure.explains_improvements)
        return likeliest_chain(gaps, self.levels, self.structure, self.given)

    def fit(self, group: str = "") -> Fit:
        """Complete the fit. ``group`` names the part of the file, such as "material = steel", if not all of it."""
        maximum = self.maximum
        records = self.records
        source = self._source(group)
        covariance = covariance_at(maximum)
        estimates = wear_estimates(maximum, covariance)
        residuals = Residuals(maximum)
        repair_effect = fit_repair_effect(maximum, covariance, self.all_gaps)

        notes = (
            *self.ledger.notes,
            *level_notes(records, estimates),
            *improvement_notes(maximum, self.all_gaps),
            *repair_notes(records, estimates, repair_effect),
            *new_unit_notes(maximum, self.all_gaps),
        )
        verdict = judge_chain(
            maximum, residuals, self.all_gaps, records, self.ledger, by_age=self.by_age, search=self._search
        )
        rivals: tuple[Rival, ...] = ()
        if (self._choice or verdict.problems) and not verdict.doubts_the_file:
            rivals = find_rivals(maximum, self.all_gaps, records, self._search(), self._time_text)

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
            counts=self._counts(),
            notes=notes,
            structure=maximum.structure,
            verdict=verdict,
            readings=frozen(reading_chances(maximum)),
            first_states=frozen(maximum.first_states()),
            correlation=frozen(estimates.correlation),
            source=source,
            layout=records.layout,
            choice=self._choice,
            back_test=self._back_test(),
            by_age=self.by_age,
            _rivals=rivals,
        )

    def _search(self) -> Search:
        """The search for the best kind of chain: that of the automatic choice, or else a quicker one, made once."""
        if self._found is None:
            least = self.maximum.structure
            set_aside_many = checks.check_improvements(least, self.all_gaps).problem is not None
            gaps = sample(self.all_gaps.wear(set_aside_many or least.explains_improvements), _SAMPLE_FOR_ADVICE)
            self._found = search(Trials([gaps], self.levels, self.given, hold_out=False), least, set_aside_many)
        return self._found

    def _back_test(self) -> BackTest | None:
        """The back-test in time, where the records span years. Otherwise ``auto`` has one on other assets."""
        records = self.records
        if records.has_calendar_times and spans_years(records.visits.times, records.clock):
            return back_test_in_time(self.maximum, self.all_gaps, records.level_names, self._time_text)
        if self._choice:
            return back_test_on_assets(self.maximum, self.all_gaps, records.level_names)
        return None

    def _counts(self) -> tuple[Count, ...]:
        """The ledger's counts, with what this kind of chain did with the improvements."""
        counts = []
        for count in self.ledger.counts:
            is_used = count.kind == IMPROVEMENTS and self.structure.explains_improvements
            counts.append(count._replace(treatment="used") if is_used else count)
        return tuple(counts)

    def _time_text(self, periods: float) -> str:
        """A time of the gaps, as the file would give it. The rounding undoes that of the division into periods."""
        return time_text(round(periods * self.period.length, 6), self.records.clock.dated)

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


def choice_for(estimations: Sequence[Estimation], max_repairs: int | None) -> tuple[Choice, Search]:
    """Choose one kind of chain for the groups of a file, or for the whole of it."""
    first = estimations[0]
    groups = [estimation.all_gaps for estimation in estimations]
    return choose(groups, first.levels, first.structure, first.given, max_repairs, first.by_age)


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
