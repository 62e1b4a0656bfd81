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
from .validation import as_numbers


class BeliefState(NamedTuple):
    """All that the owner knows of one unit."""

    belief: Floats
    repairs: int
    spent: bool = False
    """Whether this period's inspection is used up, in a noisy model."""


def is_spent_after(model: UnitModel, spent: bool, move: Move) -> bool:
    """Whether the period's inspection is used up after a move. Only a noisy model needs to keep track of that."""
    return model.noisy and not (move.duration or move.runs) and (spent or move.inspects)


def active_actions(model: UnitModel, beliefs: Floats | Observations, repairs: Ints, spent: Bools | bool) -> Bools:
    """(n, actions): the action mask, which is False where an action is idle."""
    return ~idle_actions(model.table, beliefs, repairs, spent)


def observe(model: UnitModel, beliefs: Floats, repairs: Ints | int, spent: Bools | bool = False) -> Observations:
    """The default observation: the belief, k / K and, in a noisy model, whether the inspection is ``spent``."""
    observations = np.empty((len(beliefs), model.observation_size), dtype=np.float32)
    observations[:, : model.levels] = beliefs
    observations[:, model.levels] = repairs / max(model.max_repairs, 1)
    if model.noisy:
        observations[:, -1] = spent
    return observations


def read_observations(model: UnitModel, observations: ArrayLike) -> tuple[Floats, Ints, Bools]:
    """The beliefs, repair counts and spent inspections in one observation or a batch."""
    rows = np.atleast_2d(as_numbers("The observation", observations))
    if rows.ndim != 2 or rows.shape[1] != model.observation_size:
        raise InputError(
            f"The observation has shape {np.shape(observations)}, but this policy is for {model.name!r}, "
            f"whose {model.levels} working levels make observations of {model.observation_size} numbers."
        )
    beliefs, repairs = checked_states(
        model, rows[:, : model.levels], np.rint(rows[:, model.levels] * model.max_repairs)
    )
    return beliefs, repairs, (rows[:, -1] > 0.5) & model.noisy


def checked_states(model: UnitModel, beliefs: ArrayLike, repairs: ArrayLike) -> tuple[Floats, Ints]:
    """A user's beliefs as (n, m) rows, with one repair count for each."""
    rows = np.atleast_2d(as_numbers("beliefs", beliefs))
    if rows.ndim != 2 or rows.shape[1] != model.levels:
        raise InputError(
            f"A belief needs {model.levels} entries, one for each working level, but the shape is {rows.shape}."
        )
    faulty = ~(np.abs(rows.sum(axis=1) - 1) <= 1e-5) | (rows < -1e-12).any(axis=1)
    if faulty.any():
        row = int(np.argmax(faulty))
        raise InputError(f"Belief {row + 1} must be non-negative and sum to 1, but is {rows[row].tolist()}.")
    counts = as_numbers("repairs", repairs)
    if counts.shape not in ((), (1,), (len(rows),)):
        raise InputError(f"repairs must be one count, or one for each of the {len(rows)} beliefs.")
    if not ((counts >= 0) & (counts <= model.max_repairs) & (counts == np.rint(counts))).all():
        raise InputError(f"repairs must be whole numbers from 0 to {model.max_repairs}.")
    return normalised(rows), np.broadcast_to(counts, len(rows)).astype(np.int64)
