"""Where each asset stands today, from the same file of records that a model is fitted to."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, notify
from limited_repair.models.actions import Action
from limited_repair.models.base import UnitModel
from limited_repair.models.bayes import after_effects, after_periods, normalised, with_readings
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.history import known
from limited_repair.models.io.work_list import OddRow, Sighting, UnitRow, Units, gathered
from limited_repair.models.model import Model
from limited_repair.models.provenance import Provenance, provenance_of
from limited_repair.models.wording import level_name

from .estimation import period_of
from .records.columns import Column
from .records.dates import time_text
from .records.gaps import in_order
from .records.layout import Layout, Ledger
from .records.life_layout import LifetimeLayout
from .records.surveys import with_new_units
from .records.visits import Records, Visits, read_records

AT_LAST_RECORD = "their last record"
"""The day of a work list that has no calendar."""

# When an asset counts as unseen for far longer than the rest. The quantiles keep a few odd rows from deciding that.
_LONG_GAP_QUANTILE = 0.95  # Of the gaps between visits.
LATEST_QUANTILE = 0.9  # Of the assets' last visits.
_LONG_GAPS_BEHIND = 2  # One visit may be missed.

_END_OF_DAY = 0.9999  # In days: a few seconds before midnight.
_ROOM_FOR_SURPRISE = 0.01  # The share of the prior that is spread over all levels, so that none is ruled out.


class _LastVisit(NamedTuple):
    """What an asset's belief state at its last visit follows from. Assets that agree in this share one."""

    level: int
    repairs: int
    asset_row: int | None
    """In a noisy model, where each asset has a belief of its own, the row of that belief. Otherwise None."""


class Present(NamedTuple):
    """How the assets of a file stand at one time."""

    units: Units
    """Each with its belief state at its last visit, and the periods since then."""
    day: str
    """The time, as text."""
    usual_limit: float = math.inf
    """An asset that has gone unseen for more periods than this has done so for far longer than the rest."""
    periods_unseen: Floats | None = None
    """For each unit, if that is not `Units.periods`. In a model of ages, those count from when it was new."""


def present_units(path: Path, model: UnitModel, on: str | None, options: Mapping[str, Any]) -> Present:
    """Work out from a file of inspection records how each asset stands at one time.

    Args:
        path: the file.
        model: the model. If it was fitted, the file is read as it was for the fit.
        on: the time, spelled as in the file. By default it is today.
        options: arguments of `Layout` that take the place of the fit's.
    """
    provenance = provenance_of(model)
    ledger = Ledger()
    layout = _layout(path, model, provenance, options)
    records = _read_model_group(path, layout, ledger, provenance)
    period_length = _period_length(model, provenance, records)
    is_survey = provenance is not None and provenance.chain.get("by_age") and not records.has_calendar_times
    if is_survey and on is not None:
        raise InputError(f"The times in {path} are ages, so each asset is advised as at its visit. Leave out `on`.")
    now = math.inf if is_survey else _read_present_time(on, records)
    now_text = AT_LAST_RECORD if is_survey else time_text(now, records.clock.dated)

    visits = in_order(path, records.visits, records.layout.conflicts, ledger)
    later_rows = int((visits.times > now).sum())
    if later_rows:
        notify(f"{later_rows:,} rows of {path.name} are later than {now_text}, and are left out.")
    visits, odd_rows = _without_doubtful_assets(records, visits.chosen(visits.times <= now), now)
    if is_survey and len(visits.times):  # As in the fit. An asset's age then tells how far its wear has gone unseen.
        visits = with_new_units(records, visits, ledger)

    failed_level = len(records.level_names) - 1
    times_ago = _times_before_last_visits(visits) if is_survey else now - visits.times
    periods_ago = np.rint(times_ago / period_length).astype(np.int64)
    last_rows = _last_visit_rows(visits)
    periods_unseen = periods_ago[last_rows].tolist()
    beliefs = _filtered_beliefs(model, provenance, visits, periods_ago, failed_level) if model.noisy else None

    def state_at(visit: _LastVisit) -> BeliefState | None:
        """The belief state just after an asset's last visit, or None if it had failed."""
        if visit.level == failed_level:
            return None
        if beliefs is None or visit.asset_row is None:
            return known(model, records.level_names[visit.level], visit.repairs)
        state = known(model, repairs=visit.repairs)  # This also checks the repair count.
        inspected_this_period = periods_unseen[visit.asset_row] == 0
        return state._replace(belief=beliefs[visit.asset_row], spent=inspected_this_period)

    is_calendar = records.has_calendar_times

    @cache
    def sighting(time: float, level: int) -> Sighting:
        when = time_text(time, records.clock.dated)
        if not is_calendar:
            when = f"{records.layout.time} {when}"
        return Sighting(when, records.level_names[level])

    last_visits = zip(*(column.tolist() for column in visits.chosen(last_rows)), strict=True)
    rows = []
    for row, (line, asset, time, level, repairs) in enumerate(last_visits):
        visit = _LastVisit(level, repairs, asset_row=None if beliefs is None else row)
        rows.append(UnitRow(line, records.asset_names[asset], visit, periods_unseen[row], sighting(time, level)))
    usual_limit = np.ceil(_usual_limit(visits, now) / period_length)
    return Present(gathered(rows, state_at, odd_rows), now_text, float(usual_limit))


def _times_before_last_visits(visits: Visits) -> Floats:
    """How long before its asset's last visit each visit was."""
    last_rows = _last_visit_rows(visits)
    last_times = np.repeat(visits.times[last_rows], np.diff(last_rows, prepend=-1))
    return np.asarray(last_times - visits.times)


def _usual_limit(visits: Visits, now: float) -> float:
    """The longest time since its last visit for which an asset is taken to be still there.

    It may lag behind the latest visits to the others by a few long gaps. Without any gaps, there is no limit.
    """
    gaps = np.diff(visits.times)[np.diff(visits.assets) == 0]
    if len(gaps) == 0:
        return math.inf
    long_gap = np.quantile(gaps, _LONG_GAP_QUANTILE, method="higher")
    latest = np.quantile(visits.times[_last_visit_rows(visits)], LATEST_QUANTILE, method="higher")
    return float(now - latest + _LONG_GAPS_BEHIND * long_gap)


def _last_visit_rows(visits: Visits) -> Ints:
    """The row of each asset's last visit, among visits that are sorted by asset and time."""
    return np.flatnonzero(np.diff(visits.assets, append=-1))


# Reading the file.


def _layout(path: Path, model: UnitModel, provenance: Provenance | None, options: Mapping[str, Any]) -> Layout:
    """Return how to read the file: as for the model's fit, or else by the model's levels. ``options`` override that."""
    arguments: dict[str, Any]
    if provenance is not None:
        arguments = arguments_of(Layout, provenance.layout)
        if path.name != provenance.source.file:  # Another file has the same columns, but need not be stored alike.
            arguments["sheet"] = None
            arguments["encoding"] = None
        if "repairs" in options:  # A column of counts takes the place of a column of flags.
            arguments.pop("repaired", None)
    else:
        working_names = [level_name(model, level) for level in range(model.levels)]
        if model.level_names:
            failed_names = level_name(model, model.levels).split("/")
        else:
            failed_names = [str(model.levels + 1), "failed"]
        arguments = {"levels": working_names + failed_names, "failed": failed_names, "unrepaired": 0}

    arguments.update(options)
    return Layout(**arguments)


def arguments_of(layout_class: type[Layout | LifetimeLayout], values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that this kind of layout takes as arguments."""
    return {field.name: values[field.name] for field in fields(layout_class) if field.name in values}


def _read_model_group(path: Path, layout: Layout, ledger: Ledger, provenance: Provenance | None) -> Records:
    """Read the records. A model that was fitted to one group gets only that group's rows."""
    records = read_records(path, layout, ledger, by=group_column(provenance), strict=False)
    if records.groups is None:
        return records
    return records._replace(visits=records.visits.chosen(rows_of_group(path, records.groups, provenance)))


def group_column(provenance: Provenance | None) -> str | None:
    """The column that names the groups, if the model was fitted to one of them."""
    if provenance is None:
        return None
    column, _, _ = provenance.source.group.partition(" = ")
    return column or None


def rows_of_group(path: Path, groups: Column, provenance: Provenance | None) -> Bools:
    """Mark the rows of the group that the model was fitted to, and give notice of the others."""
    assert provenance is not None
    _, _, group = provenance.source.group.partition(" = ")
    in_group = groups.among(frozenset([group.casefold()]))
    other_rows = (~in_group).sum()
    if other_rows:
        notify(
            f"This model is for {provenance.source.group}, so {other_rows:,} other rows of {path.name} are left out."
        )
    return in_group


def _period_length(model: UnitModel, provenance: Provenance | None, records: Records) -> float:
    """Return the length of the model's period, in the unit of the records' times."""
    if provenance is not None and provenance.chain.get("dated") == records.clock.dated:
        return provenance.source.period
    try:
        return period_of(records, model.period_unit).length
    except InputError:
        if records.clock.dated or provenance is not None:
            raise InputError(
                f"The times in {records.path} cannot be counted in the model's periods ({model.period_unit}). "
                'Give the model a period_unit such as "month", and the file dates.'
            ) from None
        return 1.0  # Plain numbers are taken to count periods.


def _read_present_time(on: str | None, records: Records) -> float:
    """Return the time ``on``, or else today, in the unit of the records' times."""
    clock = records.clock
    if on is None and not clock.dated:
        raise InputError(f"The times in {records.path} are no dates, so give the present time with `on`.")

    text = on or datetime.date.today().isoformat()
    now = clock.read(text)
    if now is None and clock.spelling == "fiscal" and text.isdecimal():
        now = float(text)
    if now is None:
        raise InputError(f"`on` is {text!r}, which is not {clock.expectation}.")

    # Where visits have a time of day, a bare date takes in all the visits of that day.
    is_bare_date = clock.dated and now % 1 == 0
    if is_bare_date and (records.visits.times % 1).any():
        return now + _END_OF_DAY
    return now


def _without_doubtful_assets(records: Records, visits: Visits, now: float) -> tuple[Visits, list[OddRow]]:
    """Leave out each asset whose latest row may be one that could not be read, since it cannot be advised.

    A visit without a reading tells nothing, and is passed over unless it brings news of a repair.

    Returns:
        The visits of the other assets, and the rows that could not be read and were not passed over.
    """
    last = visits.chosen(_last_visit_rows(visits))
    names = [records.asset_names[asset] for asset in last.assets.tolist()]
    last_time = dict(zip(names, last.times.tolist(), strict=True))
    last_repairs = dict(zip(names, last.repairs.tolist(), strict=True))

    # A fault's time or repair count is NaN where it is not known, and every comparison with NaN is false.
    reported_faults = []
    doubtful_names = set()
    for fault in records.faults:
        if fault.time > now:
            continue
        is_outdated = fault.time < last_time.get(fault.asset, -np.inf)
        lacks_only_reading = fault.repairs >= 0
        same_repair_count = fault.repairs == last_repairs.get(fault.asset)
        if lacks_only_reading and (same_repair_count or is_outdated):
            continue
        reported_faults.append(fault)
        if not is_outdated:
            doubtful_names.add(fault.asset)

    odd_rows = [
        OddRow(line=fault.line, asset=fault.asset, cause=fault.cause, advised=fault.asset not in doubtful_names)
        for fault in reported_faults
    ]
    is_doubtful = np.array([name in doubtful_names for name in records.asset_names])
    return visits.chosen(~is_doubtful[visits.assets]), odd_rows


# Noisy models, in which a reading leaves the level in doubt.


def _filtered_beliefs(
    model: UnitModel, provenance: Provenance | None, visits: Visits, periods_ago: Ints, failed_level: int
) -> Floats:
    """(assets, m): each asset's belief after its last reading, by Bayes' rule over all its readings.

    The assets are stepped through side by side: the first visits of all, then the second visits, and so on.
    """
    _check_readings(model, working_levels=failed_level)
    table = model.table
    sensor = int(table.sensor[0, Action.INSPECT])
    prior = _prior(model, provenance)

    first_rows = np.flatnonzero(np.diff(visits.assets, prepend=-1))
    visit_counts = np.diff(first_rows, append=len(visits.assets))
    repairs = np.minimum(visits.repairs, model.max_repairs)
    readings = np.minimum(visits.levels, failed_level - 1)  # The belief after a failure is never used.

    beliefs = np.tile(prior, (len(first_rows), 1))
    for step in range(visit_counts.max(initial=0)):
        assets = np.flatnonzero(visit_counts > step)
        rows = first_rows[assets] + step
        predicted = beliefs[assets]

        if step > 0:
            previous = rows - 1
            periods = periods_ago[previous] - periods_ago[rows]
            predicted = _between_visits(model, predicted, repairs[previous], repairs[rows], periods)
            was_renewed = (visits.levels[previous] == failed_level) | (repairs[rows] < repairs[previous])
            predicted[was_renewed] = prior

        # A reading can be impossible, as after work that nobody recorded. All that came before is then forgotten.
        reading_chances = with_readings(table, predicted, sensor, readings[rows]).sum(axis=1)
        predicted[reading_chances == 0] = 1.0
        beliefs[assets] = normalised(with_readings(table, predicted, sensor, readings[rows]))
    return beliefs


def _between_visits(
    model: UnitModel, beliefs: Floats, repairs_before: Ints, repairs_after: Ints, periods: Ints
) -> Floats:
    """Move each belief from one visit to the next. Any repairs are put midway, as in the fit."""
    table = model.table
    first_half = periods // 2
    beliefs, _ = after_periods(table, beliefs, repairs_before, first_half)

    repair_effect = int(table.effect[0, Action.MAINTAIN])
    new_repairs = repairs_after - repairs_before
    for repairs_done in range(new_repairs.max()):
        has_another = new_repairs > repairs_done
        beliefs[has_another] = after_effects(table, beliefs[has_another], repair_effect)

    beliefs, _ = after_periods(table, beliefs, repairs_after, periods - first_half)
    return beliefs


def _check_readings(model: UnitModel, working_levels: int) -> None:
    """Refuse a model whose inspection does not have one reading for each of the records' working levels.

    A `GeneralModel` is refused too: asking it for its ``inspection_matrix`` raises an `InputError`.
    """
    inspection_matrix = cast(Model, model).inspection_matrix
    readings = model.levels if inspection_matrix is None else inspection_matrix.shape[1]
    if readings != working_levels:
        raise InputError(
            f"The records have {working_levels} working levels, but the model's inspection has {readings}."
        )


def _prior(model: UnitModel, provenance: Provenance | None) -> Floats:
    """(m,): the belief before an asset's first reading: as the fit found it, with a little room for any other level.

    It is uniform for a model that was not fitted, or whose levels are no longer those of its fit.
    """
    stored = () if provenance is None else provenance.chain.get("first_states", ())
    first_states = np.array(stored, dtype=float)
    leading_levels = model.levels - len(first_states)  # 1 if the model starts with a level "new".
    if leading_levels not in (0, 1):
        return np.full(model.levels, 1 / model.levels)

    prior = (1 - _ROOM_FOR_SURPRISE) * first_states + _ROOM_FOR_SURPRISE / len(first_states)
    return np.pad(prior, (leading_levels, 0))
