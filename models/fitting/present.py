"""Where each asset stands today, from the same file of records that a model is fitted to."""

import datetime
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import InputError, notify
from limited_repair.models.bayes import after_periods, normalised
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.history import known
from limited_repair.models.io.work_list import OddRow, Units, gathered
from limited_repair.models.model import Model
from limited_repair.models.provenance import Provenance, provenance_of
from limited_repair.models.wording import level_name

from .records.dates import time_text
from .records.gaps import in_order
from .records.layout import Layout, Ledger
from .records.lives import LifetimeLayout, read_lives
from .records.period import read_period
from .records.visits import Records, Visits, read_records


def present_units(path: Path, model: Model, on: str | None, options: Mapping[str, Any]) -> tuple[Units, str]:
    """The assets as they stand at the time ``on``, and that time as text. By default it is today.

    The file is read as it was for the model's fit, but for the arguments of `Layout` in ``options``.
    """
    fitted, ledger = provenance_of(model), Ledger()
    if fitted and not fitted.chain:
        return _units_by_age(path, model, fitted, options), "their last record"
    column, _, group = fitted.source.group.partition(" = ") if fitted else ("", "", "")
    records = _records(path, _layout(path, model, fitted, options), ledger, column, group)
    period = _period(model, fitted, records)
    now, visits = _moment(on, records), in_order(path, records.visits, records.layout.conflicts, ledger)
    if later := int((visits.times > now).sum()):
        notify(f"{later:,} rows of {path.name} are later than {time_text(now, records.clock.dated)}, and are left out.")
    visits, odd = _without_doubtful(records, visits.chosen(visits.times <= now), now)
    lasts = np.flatnonzero(np.diff(visits.assets, append=-1))
    last, failed = visits.chosen(lasts), len(records.level_names) - 1
    periods = np.rint((now - last.times) / period).astype(np.int64)
    beliefs = _filtered(model, fitted, visits, np.rint((visits.times - now) / period).astype(np.int64), failed)

    def state(key: tuple[int, int, int]) -> BeliefState | None:
        level, repairs, row = key
        if level == failed:
            return None
        if beliefs is None:
            return known(model, records.level_names[level], repairs)
        return known(model, 1, repairs)._replace(belief=beliefs[row], spent=not periods[row])

    keys = zip(last.levels.tolist(), last.repairs.tolist(), (np.arange(len(lasts)) * model.noisy).tolist(), strict=True)
    names = (records.asset_names[asset] for asset in last.assets.tolist())
    rows = list(zip(last.lines.tolist(), names, keys, periods.tolist(), strict=True))
    return gathered(rows, state, odd), time_text(now, records.clock.dated)


def _layout(path: Path, model: Model, fitted: Provenance | None, options: Mapping[str, Any]) -> Layout:
    if fitted:
        stored = _arguments(Layout, fitted.layout)
        if path.name != fitted.source.file:  # Another file has the same columns, but need not be stored alike.
            stored |= {"sheet": None, "encoding": None}
        if "repairs" in options:
            stored.pop("repaired", None)
        return Layout(**stored | dict(options))
    names = [level_name(model, index) for index in range(model.levels + 1)]
    worst = names[-1].split("/") if model.level_names else [str(model.levels + 1), "failed"]
    return Layout(**{"levels": names[:-1] + worst, "failed": worst, "unrepaired": 0} | dict(options))  # type: ignore[arg-type]


def _arguments(kind: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: values[field.name] for field in fields(kind) if field.name in values}


def _records(path: Path, layout: Layout, ledger: Ledger, column: str, group: str) -> Records:
    """A model that was fitted to one group gets only that group's rows."""
    records = read_records(path, layout, ledger, by=column or None, strict=False)
    if records.groups is None:
        return records
    own = records.groups.among(frozenset([group.casefold()]))
    if not own.all():
        notify(f"This model is for {column} = {group}, so {(~own).sum():,} other rows of {path.name} are left out.")
    return records._replace(visits=records.visits.chosen(own))


def _period(model: Model, fitted: Provenance | None, records: Records) -> float:
    if fitted and fitted.chain.get("dated") == records.clock.dated:
        return fitted.source.period
    unit = "year" if records.clock.spelling == "fiscal" else records.layout.unit
    try:
        return read_period(model.period_unit, records.clock.dated, unit, records.layout.time).length
    except InputError:
        if records.clock.dated or fitted:
            raise InputError(
                f"The times in {records.path} cannot be counted in the model's periods ({model.period_unit}). "
                'Give the model a period_unit such as "month", and the file dates.'
            ) from None
        return 1.0


def _moment(on: str | None, records: Records) -> float:
    clock = records.clock
    if on is None and not clock.dated:
        raise InputError(f"The times in {records.path} are no dates, so give the present time with `on`.")
    text = on or datetime.date.today().isoformat()
    moment = clock.read(text)
    if moment is None and clock.spelling == "fiscal" and text.isdecimal():
        moment = float(text)
    if moment is None:
        raise InputError(f"`on` is {text!r}, which is not {clock.expectation}.")
    return moment + 0.9999 * (clock.dated and moment % 1 == 0 and bool((records.visits.times % 1).any()))


def _without_doubtful(records: Records, visits: Visits, now: float) -> tuple[Visits, list[OddRow]]:
    """An asset is not advised if a row that could not be read may be its latest.

    A visit without a reading tells nothing, and is passed over unless it brings news of a repair.
    """
    last = visits.chosen(np.flatnonzero(np.diff(visits.assets, append=-1)))
    names = (records.asset_names[asset] for asset in last.assets.tolist())
    latest = dict(zip(names, zip(last.times.tolist(), last.repairs.tolist(), strict=True), strict=True))
    faults, doubtful = [], set()
    for fault in (fault for fault in records.faults if not fault.time > now):
        time, repairs = latest.get(fault.asset, (-np.inf, -1))
        if fault.repairs != repairs and not (fault.repairs >= 0 and fault.time < time):
            faults.append(fault)
            doubtful |= set() if fault.time < time else {fault.asset}
    odd = [OddRow(fault.line, fault.asset, fault.cause, fault.asset not in doubtful) for fault in faults]
    return visits.chosen(~np.array([name in doubtful for name in records.asset_names])[visits.assets]), odd


def _filtered(model: Model, fitted: Provenance | None, visits: Visits, periods: Ints, failed: int) -> Floats | None:
    """Where a reading leaves the level in doubt: each asset's belief after its last, by Bayes' rule over them all."""
    if not model.noisy:
        return None
    sensor, prior = _sensor(model, failed), _prior(model, fitted)
    firsts = np.flatnonzero(np.diff(visits.assets, prepend=-1))
    lengths, counts = np.diff(firsts, append=len(periods)), np.minimum(visits.repairs, model.max_repairs)
    beliefs = np.tile(prior, (len(firsts), 1))
    for step in range(lengths.max(initial=0)):
        going = np.flatnonzero(lengths > step)
        rows, ahead = firsts[going] + step, beliefs[going]
        if step:
            ahead = _between_visits(model, ahead, counts[rows - 1], counts[rows], periods[rows] - periods[rows - 1])
            ahead[(visits.levels[rows - 1] == failed) | (counts[rows] < counts[rows - 1])] = prior
        evidence = sensor.T[np.minimum(visits.levels[rows], failed - 1)]
        impossible = (ahead * evidence).sum(axis=1) == 0  # As after work that nobody recorded.
        beliefs[going] = normalised(np.where(impossible[:, None], 1.0, ahead) * evidence)
    return beliefs


def _between_visits(model: Model, beliefs: Floats, before: Ints, after: Ints, periods: Ints) -> Floats:
    """Repairs are put midway, as in the fit."""
    beliefs = after_periods(model.table, beliefs, before, periods // 2)[0]
    for done in range((after - before).max()):
        beliefs[after - before > done] @= model.repair_effect
    return after_periods(model.table, beliefs, after, periods - periods // 2)[0]


def _sensor(model: Model, readings: int) -> Floats:
    sensor = np.eye(model.levels) if model.inspection_matrix is None else model.inspection_matrix
    if sensor.shape[1] != readings:
        raise InputError(
            f"The records have {readings} working levels, but the model's inspection has {sensor.shape[1]}."
        )
    return sensor


def _prior(model: Model, fitted: Provenance | None) -> Floats:
    """The level before an asset's first reading: as the fit found it, with a little room for any other."""
    first = np.array(fitted.chain.get("first_states", ()) if fitted else (), dtype=float)
    if not 0 <= model.levels - len(first) <= 1:
        return np.full(model.levels, 1 / model.levels)
    return np.pad(0.99 * first + 0.01 / len(first), (model.levels - len(first), 0))


def _units_by_age(path: Path, model: Model, fitted: Provenance, options: Mapping[str, Any]) -> Units:
    """The units of a file of lifetimes that are still working, each at the age of its row."""
    layout = LifetimeLayout(**_arguments(LifetimeLayout, {**fitted.layout, **options}))
    lives = read_lives(path, layout, Ledger(), options.get("asset"))
    names = [lives.groups.texts[code] for code in lives.groups.codes] if lives.groups else None
    ages = np.rint(lives.ages / fitted.source.period).astype(int).tolist()
    rows = [
        (line, names[row] if names else f"line {line}", 0, ages[row])
        for row, line in enumerate(lives.lines.tolist())
        if not lives.failed[row]
    ]
    return gathered(rows, lambda _: known(model), [])
