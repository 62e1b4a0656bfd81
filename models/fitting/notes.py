"""What a user should know of a fitted chain, beside its verdict."""

import math

import numpy as np

from .diagnostics.checks import count_level_changes
from .fit import positive_wear_rates
from .likelihoods.intervals import WearEstimates
from .likelihoods.maximum import Maximum
from .records.gaps import Gaps
from .records.visits import Records
from .repair_effect import LEAST_REPAIRS, RepairEffect


def improvement_notes(maximum: Maximum, all_gaps: Gaps) -> list[str]:
    """Return a note on what the chain takes improvements for, if that is healing or unlogged repairs."""
    structure = maximum.structure
    improvements, _ = count_level_changes(all_gaps)
    if structure.backward and improvements:
        return [
            f"The {improvements:,} improvements count as free healing, which lengthens the life. Can an asset get "
            "better with no work done on it? If not, use `unlogged_repairs=True` in place of `backward`."
        ]
    if structure.unlogged_repairs:
        timing = "just after a visit" if structure.repairs_follow_visits else "at any time"
        return [
            f"About {maximum.unlogged_repairs().sum():,.0f} repairs were not logged, and are taken to come {timing}. "
            "They are no part of the model's wear. One that left the level as it was cannot be seen, so the effect of "
            "a repair may be overstated."
        ]
    return []


def level_notes(records: Records, estimates: WearEstimates) -> list[str]:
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


def repair_notes(records: Records, estimates: WearEstimates, effect: RepairEffect | None) -> list[str]:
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
