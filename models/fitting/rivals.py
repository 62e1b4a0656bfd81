"""Other accounts of the same records, in which a fitted model's plan can be put to the test.

A *rival* is another kind of model that fits about as well or better, or the wear that suits one part of the records.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import InputError
from limited_repair.models.base import UnitModel
from limited_repair.models.model import Model

from .choice import kind_phrase
from .diagnostics.parts import worst_parts
from .diagnostics.search import Search
from .diagnostics.trials import LARGE_SAMPLE, sample
from .likelihoods.maximum import Maximum
from .records.gaps import Gaps
from .records.visits import Records
from .wear import Wear, reading_chances, wear_of

_MOST_KINDS = 3  # Each is fitted again, and solved.


class Rival(NamedTuple):
    """One other account of inspection records."""

    case: str
    """What it is, in words."""
    wear: Wear
    readings: Floats | None
    """(m, m): the chance of each reading at each true level. None if readings are right."""
    is_credible: bool = True
    """False for a part of the records that differs from the rest only as chance would have it."""
    is_for_all: bool = True
    """Whether it may hold for all the assets from now on. If not, other parts of the records make up for its cost."""


class RivalModel(NamedTuple):
    """A rival as a model with the fitted one's costs and actions. Its other fields are those of `Rival`."""

    case: str
    model: UnitModel
    fitted_levels: Ints | None
    """For each of its levels, the fitted model's level at which that level of the records begins. None if the two
    models have the same levels and readings."""
    is_credible: bool = True
    is_for_all: bool = True


def find_rivals(
    maximum: Maximum, all_gaps: Gaps, records: Records, found: Search, time_text: Callable[[float], str]
) -> tuple[Rival, ...]:
    """Return the rivals of a fitted chain. ``time_text`` writes a time that is given in periods."""
    rivals = []
    kinds = [kind for kind in found.trials.about_as_good_as(found.best) if kind != maximum.structure]
    for kind in kinds[:_MOST_KINDS]:
        gaps = sample(all_gaps.wear(kind.explains_improvements), LARGE_SAMPLE)
        try:
            other = Maximum(gaps, maximum.levels, kind, maximum.given, rough=True)
        except InputError:
            continue
        rivals.append(Rival(kind_phrase(kind), wear_of(other, records.level_names), _wrong_readings(other)))

    wear = wear_of(maximum, records.level_names)
    for misfit in worst_parts(maximum, records, time_text):
        rival = Rival(
            case=f"wear as in {misfit.part.name}",
            wear=wear._replace(rates=misfit.rates),
            readings=_wrong_readings(maximum),
            is_credible=misfit.beyond_chance,
            is_for_all=misfit.part.is_latest,
        )
        rivals.append(rival)
    return tuple(rivals)


def _wrong_readings(maximum: Maximum) -> Floats | None:
    return reading_chances(maximum) if maximum.structure.misread else None


def as_models(rivals: Sequence[Rival], fitted_wear: Wear, fitted: Model) -> list[RivalModel]:
    """Give each rival the costs, the repair effect and the rules of the model that was made from ``fitted_wear``."""
    first_stages = fitted_wear.first_stages()
    repair_effect = fitted.repair_effect[np.ix_(first_stages, first_stages)]

    models = []
    for rival in rivals:
        wear = rival.wear.never_stopping(fitted.max_repairs)
        costs = fitted.costs
        if costs.operating is not None:
            costs = replace(costs, operating=wear.by_state(np.array(costs.operating)[first_stages]))

        # Wherever the model is noisy, its inspection must read the records' levels, and not its own.
        inspection_matrix = None
        if rival.readings is not None:
            inspection_matrix = wear.by_state(rival.readings)
        elif wear.stages > 1 or not fitted.repair_reveals_level:
            inspection_matrix = wear.by_state(np.eye(len(first_stages)))

        model = fitted.replace(
            transitions=wear.transitions(fitted.max_repairs),
            repair_effect=wear.repair_effect(repair_effect),
            costs=costs,
            inspection_matrix=inspection_matrix,
            level_names=wear.state_names(),
            provenance=None,
        )
        fitted_levels = first_stages[wear.levels_of_states()]
        models.append(RivalModel(rival.case, model, fitted_levels, rival.is_credible, rival.is_for_all))
    return models
