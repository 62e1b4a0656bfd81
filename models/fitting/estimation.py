"""From a file of inspection records to a fitted chain with its verdict."""

import math
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from limited_repair._utils.arrays import frozen
from limited_repair._utils.errors import InputError, finite_number, notify, suggestion
from limited_repair.models.io.tables import folded
from limited_repair.models.provenance import Source

from .diagnostics.checks import Residuals
from .diagnostics.verdict import judge, start_notes
from .fit import Fit
from .likelihoods.chain import Structure
from .likelihoods.parameters import Given
from .likelihoods.rates import Maximum, Rates
from .records.dates import time_text
from .records.gaps import gaps_between, in_order
from .records.layout import Layout, Ledger
from .records.period import read_period
from .records.visits import Records, read_records
from .repair_effect import LEAST_REPAIRS, RepairEffect, fit_repair_effect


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
    """
    ledger, options = Ledger(), checked_options({"sudden": sudden, "speed_up": speed_up, "stays": stays} | structure)
    fit = Estimation(read_records(path, layout, ledger), period, options, ledger).fit()
    for warning in fit.verdict.warnings:
        notify(warning)
    return fit


def checked_options(options: dict[str, Any]) -> dict[str, Any]:
    known = ["speed_up", "stays", *(field.name for field in fields(Structure))]
    for name in options.keys() - set(known):
        hint = "Use fit_groups for that." if name == "by" else suggestion(name, known)
        raise InputError(f"{name!r} is no option of a fit. {hint}")
    return options


class Estimation:
    """The maximum of the likelihood for some records. `fit` adds the intervals and the verdict."""

    def __init__(self, records: Records, period: float | str, options: Mapping[str, Any], ledger: Ledger) -> None:
        self.records, self.ledger = records, ledger
        layout, clock, levels = records.layout, records.clock, len(records.level_names)
        structure = Structure(**{name: value for name, value in options.items() if name not in ("speed_up", "stays")})
        given = _given(options.get("stays") or {}, options.get("speed_up"), records.level_names)
        unit = "year" if clock.spelling == "fiscal" else layout.unit
        self.period = read_period(period, clock.dated, unit, layout.time)
        visits = in_order(records.path, records.visits, layout.conflicts, ledger)
        self.gaps = gaps_between(visits, levels - 1, self.period.length, structure.explains_improvements, ledger)
        worn = self.gaps.wear(structure.explains_improvements)
        if not len(worn.lengths):
            found = "".join(f" {count.kind.capitalize()}: {count.number:,}." for count in ledger.counts)
            raise InputError(
                f"{records.path}: no asset has two visits in a row that show wear, so there is nothing to fit.{found}"
            )
        self.maximum = Maximum(worn, levels, structure, given)

    def fit(self, group: str = "") -> Fit:
        maximum, records, source = self.maximum, self.records, self._source(group)
        rates, residuals = maximum.rates(), Residuals(maximum)
        effect = fit_repair_effect(maximum, self.gaps) if self.gaps.repaired.any() else None
        readings = maximum.chain.emission[: -1 : maximum.structure.stages, :-1]
        if maximum.structure.misread:  # No reading is ruled out, or one surprise would leave a plan without an answer.
            readings = np.maximum(readings, 1e-6) / np.maximum(readings, 1e-6).sum(axis=1, keepdims=True)
        notes = _level_notes(records, rates) + _repair_notes(records, rates, effect)
        return Fit(
            level_names=records.level_names,
            period_unit=self.period.label,
            rates=rates.moves,
            speed_up=rates.speed_up,
            repair_effect=effect,
            log_likelihood=maximum.log_likelihood,
            observed=frozen(residuals.observed),
            expected=frozen(residuals.expected),
            rows=source.rows,
            assets=source.assets,
            counts=tuple(self.ledger.counts),
            notes=(*self.ledger.notes, *notes, *start_notes(maximum, self.gaps)),
            structure=maximum.structure,
            verdict=judge(maximum, residuals, self.gaps, records, self.ledger),
            readings=frozen(readings),
            first_states=frozen(maximum.first_states()),
            correlation=frozen(rates.correlation),
            source=source,
            layout=records.layout,
        )

    def _source(self, group: str) -> Source:
        records, visits = self.records, self.records.visits
        span = " to ".join(time_text(end, records.clock.dated) for end in (visits.times.min(), visits.times.max()))
        span = span if records.clock.dated else f"{records.layout.time} {span}"
        failures = int((self.gaps.after == len(records.level_names) - 1).sum())
        assets = len(np.unique(visits.assets))
        return Source(records.path.name, records.rows, assets, failures, span, self.period.length, group)


def _given(stays: Mapping[str, float], speed_up: float | None, names: tuple[str, ...]) -> Given:
    indices, known = {folded(name): index for index, name in enumerate(names[:-1])}, {}
    for name, stay in stays.items():
        if folded(name) not in indices:
            raise InputError(f"`stays` names {name!r}, which is not a working level. {suggestion(name, names[:-1])}")
        known[indices[folded(name)]] = finite_number(f"`stays` for {name}", stay, above=True)
    return Given(known, None if speed_up is None else finite_number("`speed_up`", speed_up, -1.0, above=True))


def _level_notes(records: Records, rates: Rates) -> list[str]:
    names, seen = records.level_names, set(np.unique(records.visits.levels).tolist())
    notes = [f"Level {name} is never seen." for index, name in enumerate(names) if index not in seen]
    for index, name in enumerate(names[:-1]):
        own = [rate for move, rate in rates.moves.items() if move[0] == index < move[1]]
        if not any(rate.value for rate in own):
            notes.append(f"Level {name} is never left, so the records do not tell how long it lasts (see `stays`).")
        elif any(rate.value and rate.interval and math.isinf(rate.interval[1]) for rate in own):
            notes.append(f"The records set no upper limit on how fast level {name} is left (see `stays`).")
    return notes


def _repair_notes(records: Records, rates: Rates, effect: RepairEffect | None) -> list[str]:
    notes, speed_up = [], rates.speed_up
    if effect and np.isnan(effect.matrix).any():
        rare = ", ".join(records.level_names[row] for row in np.flatnonzero(np.isnan(effect.matrix).any(axis=1)))
        notes.append(f"Fewer than {LEAST_REPAIRS} repairs started from level {rare}, so their effect is not estimated.")
    if (records.layout.repairs or records.layout.repaired) and speed_up is None:
        notes.append("All wear was seen at one repair count, so the speed-up is not estimated.")
    if speed_up and speed_up.interval and speed_up.value < 0:
        notes.append("By these records, repairs slow wear down. If that is not credible, give `speed_up`.")
    return notes
