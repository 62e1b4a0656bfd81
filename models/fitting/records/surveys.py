"""Surveys by age, in which most assets are inspected once and the time column holds each one's age."""

import numpy as np

from limited_repair._utils.errors import InputError

from .layout import Ledger
from .visits import Records, Visits


def is_survey(visits: Visits) -> bool:
    """Whether most of the assets have only one visit, among visits that are all distinct."""
    _, visit_counts = np.unique(visits.assets, return_counts=True)
    return bool((visit_counts == 1).mean() > 0.5)


def with_new_units(records: Records, visits: Visits, ledger: Ledger) -> Visits:
    """Return the sorted visits with one more for each asset, at which it was at the best level at age 0."""
    column = records.layout.time
    if records.has_calendar_times:
        raise InputError(
            f"{records.path}: most assets have one visit, so `from_new` needs each one's age, but {column!r} holds "
            "dates or years. Add a column with the age at the visit, and name it with `time`."
        )
    if visits.times.min() < 0:
        line = visits.lines[visits.times.argmin()]
        raise InputError(
            f"{records.path}, line {line}: under `from_new`, {column!r} is an age, which cannot be negative."
        )
    ledger.notes.append(
        f"Most assets have one visit, so {column!r} is taken as the age, and each asset as at the best level at age 0. "
        "If worn assets were replaced before the survey, and so are missing from it, wear is understated."
    )

    first_rows = np.flatnonzero(np.diff(visits.assets, prepend=-1))
    first_rows = first_rows[visits.times[first_rows] > 0]
    zeros = np.zeros(len(first_rows), dtype=np.int64)
    new_units = visits.chosen(first_rows)._replace(times=zeros.astype(float), levels=zeros, repairs=zeros)
    return Visits._make(np.insert(old, first_rows, new) for old, new in zip(visits, new_units, strict=True))
