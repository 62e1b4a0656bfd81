"""Belief states: the chances of the hidden levels given all that has been seen. `bayes.py` moves them.

A belief state is a sufficient statistic of the history (Åström, 1965), so a policy needs nothing else.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair._utils.errors import InputError

from .base import UnitModel
from .bayes import normalised
from .table import Move, idle_actions
from .validation import NEGATIVE_DUST, as_numbers

_SUM_TOLERANCE = 1e-5  # How far a belief's sum may be from 1. It may have come from a float32 observation.


class BeliefState(NamedTuple):
    """All that the owner knows of one unit."""

    belief: Floats
    """(m,): the chance of each working level."""
    repairs: int
    """The repairs that the unit has had."""
    spent: bool = False
    """Whether this period's inspection is used up, in a noisy model."""


def is_spent_after(model: UnitModel, spent: bool, move: Move) -> bool:
    """Whether the period's inspection is used up after a move. Only a noisy model needs to keep track of that."""
    if not model.noisy:
        return False
    time_passes = move.duration > 0 or move.runs
    if time_passes:
        return False
    return spent or move.inspects


def active_actions(model: UnitModel, beliefs: Floats | Observations, repairs: Ints, spent: Bools | bool) -> Bools:
    """(n, actions): the action mask, which is False where an action is idle."""
    return ~idle_actions(model.table, beliefs, repairs, spent)


def observe(model: UnitModel, beliefs: Floats, repairs: Ints | int, spent: Bools | bool = False) -> Observations:
    """Return a row of the default observation for each belief state.

    A row has the belief, then k / K and, in a noisy model, whether the inspection is ``spent``.
    """
    observations = np.empty((len(beliefs), model.observation_size), dtype=np.float32)
    observations[:, : model.levels] = beliefs
    observations[:, model.levels] = repairs / max(model.max_repairs, 1)
    if model.noisy:
        observations[:, -1] = spent
    return observations


def read_observations(model: UnitModel, observations: ArrayLike) -> tuple[Floats, Ints, Bools]:
    """The inverse of `observe`, for one observation or a batch.

    Returns the (n, m) beliefs, the (n,) repair counts, and for each row whether the inspection is spent.
    """
    rows = np.atleast_2d(as_numbers("The observation", observations))
    if rows.ndim != 2 or rows.shape[1] != model.observation_size:
        raise InputError(
            f"The observation has shape {np.shape(observations)}, but this policy is for {model.name!r}, "
            f"whose {model.levels} working levels make observations of {model.observation_size} numbers."
        )

    repairs_seen = np.rint(rows[:, model.levels] * model.max_repairs)
    beliefs, repairs = checked_states(model, rows[:, : model.levels], repairs_seen)
    if model.noisy:
        spent = rows[:, -1] > 0.5
    else:
        spent = np.zeros(len(rows), dtype=bool)
    return beliefs, repairs, spent


def checked_states(model: UnitModel, beliefs: ArrayLike, repairs: ArrayLike) -> tuple[Floats, Ints]:
    """Check a user's belief or beliefs, and return them as (n, m) rows that sum to 1, with a repair count for each."""
    rows = np.atleast_2d(as_numbers("beliefs", beliefs))
    if rows.ndim != 2 or rows.shape[1] != model.levels:
        raise InputError(
            f"A belief needs {model.levels} entries, one for each working level, but the shape is {rows.shape}."
        )

    sums_to_one = np.abs(rows.sum(axis=1) - 1) <= _SUM_TOLERANCE  # False for a NaN too.
    has_negative_entry = (rows < NEGATIVE_DUST).any(axis=1)
    faulty = ~sums_to_one | has_negative_entry
    if faulty.any():
        row = int(np.argmax(faulty))
        raise InputError(f"Belief {row + 1} must be non-negative and sum to 1, but is {rows[row].tolist()}.")

    counts = as_numbers("repairs", repairs)
    if counts.shape not in ((), (1,), (len(rows),)):
        raise InputError(f"repairs must be one count, or one for each of the {len(rows)} beliefs.")
    in_range = (counts >= 0) & (counts <= model.max_repairs)
    whole = counts == np.rint(counts)
    if not (in_range & whole).all():
        raise InputError(f"repairs must be whole numbers from 0 to {model.max_repairs}.")

    return normalised(rows), np.broadcast_to(counts, len(rows)).astype(np.int64)
